"""Running a sweep, or what is left of it."""

import math
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.formulas import names_in
from mesa_sir.errors import InputError
from mesa_sir.methods import as_reporters
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.display import number_of, progress_bar
from mesa_sir.support.settings import Length, Runs, Seed, checked, several
from mesa_sir.sweeps.designs import Design, as_design
from mesa_sir.sweeps.executor import executor_for
from mesa_sir.sweeps.identity import THIS_RELEASE, Release, contrast, holds_own_code
from mesa_sir.sweeps.jobs import Setup
from mesa_sir.sweeps.own_outcomes import Outcomes, read_outcomes
from mesa_sir.sweeps.plan import FIXED_R0, Plan, plan_of
from mesa_sir.sweeps.results import load_sweep
from mesa_sir.sweeps.rows import run_chunk
from mesa_sir.sweeps.store import Store

# Repeating some of a folder's runs, so that a resumed sweep never mixes different results.

Row = dict[str, float | str | list[float] | None]
ChosenRuns = dict[int, list[tuple[int, int]]]
"""For a chunk's number, the (case, run) of each run that is chosen from it."""

_LEAST_SAMPLE = 32
"""Runs stored by another release are checked on this many runs, or two chunks if more."""
_OWN_CODE_SAMPLE = 8
_ROUNDING = 1e-7
"""Solvers differ by less than this from one machine or library to the next."""
_CAVEATS = ("error", "note", "notes", "so_far", "to_come")


def require_same_results(plan: Plan, store: Store, progress: bool) -> None:
    """Refuse a folder whose stored runs would give other results now. Nothing is written."""
    releases = store.releases()
    if others := [release for release in releases if release != THIS_RELEASE]:
        _check_release(plan, store, others[-1], progress)
    elif releases and holds_own_code(plan.jobs):
        _check_own_code(plan, store)


def _check_release(plan: Plan, store: Store, other: Release, progress: bool) -> None:
    size = store.manifest()["chunk_size"]
    sample = _choose_sample(plan, store, max(_LEAST_SAMPLE, 2 * size))
    with progress_bar("Checking", sum(map(len, sample.values())), progress) as advance:
        for case, run, stored in _stored_rows(store, sample):
            if column := _differing_column(stored, _run_again(plan, case, run)):
                raise InputError(
                    f"{store.folder} was run with {contrast(other)}, and run {run} of case {case} "
                    f"now differs in {column}; choose another folder, or go back to those "
                    "versions"
                )
            advance(1)


def _check_own_code(plan: Plan, store: Store) -> None:
    """What the user's code calls or reads can change while its source stays the same."""
    for case, run, stored in _stored_rows(store, _choose_sample(plan, store, _OWN_CODE_SAMPLE)):
        if stored["error"] is not None:
            continue  # its cause may have passed, as a lack of memory does
        now = _run_again(plan, case, run)
        if column := _differing_column(stored, now):
            if any(_differing_column(now, _run_again(plan, case, run)) for _ in range(2)):
                return  # code with its own random generator never repeats, so this proves nothing
            raise InputError(
                f"{store.folder} holds a different sweep (with your own code, run {run} of case "
                f"{case} now differs in {column}); choose another folder"
            )


def _choose_sample(plan: Plan, store: Store, most: int) -> ChosenRuns:
    """At most `most` stored runs, shared equally among as many cases as possible."""
    size = store.manifest()["chunk_size"]
    stored: dict[int, list[range]] = defaultdict(list)
    first_row: dict[int, int] = {}
    for number in store.numbers():
        row = number * size
        if row >= plan.runs:
            break
        for case, _, runs in plan.chunk(number, size).parts:
            stored[case].append(runs)
            first_row[case] = row - runs.start
            row += len(runs)
    cases = _varied_cases(plan.parameters.iloc[list(stored)], most)
    sample: ChosenRuns = defaultdict(list)
    for case in cases:
        for run in _evenly_spaced(stored[case], most // len(cases)):
            sample[(first_row[case] + run) // size].append((case, run))
    return sample


def _varied_cases(parameters: pd.DataFrame, most: int) -> list[int]:
    """A change of code often affects one value of one axis, so each value gets a case first."""
    shuffled = parameters.sample(frac=1, random_state=0)
    axes = shuffled.nunique().sort_values().index  # those with the fewest values come first
    firsts = [case for axis in axes for case in shuffled.drop_duplicates(axis).index]
    return sorted(list(dict.fromkeys([*firsts, *shuffled.index]))[:most])


def _evenly_spaced(pieces: list[range], count: int) -> list[int]:
    """Up to `count` of the numbers in these ranges, from the last back to the first."""
    ends = np.cumsum([len(piece) for piece in pieces])
    places = np.unique(np.linspace(ends[-1] - 1, 0, count).round().astype(int))
    owners = np.searchsorted(ends, places, "right")
    return [pieces[owner][place - ends[owner]] for owner, place in zip(owners, places, strict=True)]


def _stored_rows(store: Store, sample: ChosenRuns) -> Iterator[tuple[int, int, Row]]:
    for number, chosen in sample.items():
        try:
            table = store.read(number, curves=True)
        except InputError:
            continue  # a damaged chunk is run again
        keys = zip(table["case"].to_pylist(), table["run"].to_pylist(), strict=True)
        for place, (case, run) in enumerate(keys):
            if (case, run) in chosen:
                yield case, run, table.slice(place, 1).to_pylist()[0]


def _run_again(plan: Plan, case: int, run: int) -> Row:
    return run_chunk(plan.chunk_of((case, range(run, run + 1)))).to_pylist()[0]


def _differing_column(old: Row, new: Row) -> str | None:
    """The first column that both rows fill and that differs. Wording and caveats do not count."""
    if (old["error"] is None) != (new["error"] is None):
        return "error"
    for name, value in new.items():
        if name not in _CAVEATS and not _agree(old.get(name), value):
            return name
    return None


def _agree(old: object, new: object) -> bool:
    if old is None or new is None:
        return True
    if not isinstance(new, float | list):
        return old == new
    before = np.asarray(old, float)
    after = np.asarray(new, float)
    if before.shape != after.shape:
        return False
    return np.allclose(before, after, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)


class Tally(NamedTuple):
    runs: int
    resumed: int
    """The runs that the folder already held."""
    failed: int
    first_error: str

    @property
    def failures(self) -> str:
        return f"{number_of(self.failed, 'run')} failed, first with {self.first_error}"


@contextmanager
def store_in(out: PathLike | None) -> Iterator[Store]:
    """The store in `out`, or else in a temporary folder that lasts for this block."""
    with ExitStack() as stack:
        yield Store(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)


def seed_for(store: Store, rng: Seed, keywords: dict[str, Any]) -> Seed:
    """The given seed, or else the stored sweep's seed, so that the same command resumes."""
    is_open = rng is None and keywords.get("seed") is None
    return store.manifest()["sweep"]["seed"] if is_open and store.exists() else rng


def make_plan(
    store: Store,
    epidemic: Epidemic | None,
    design: object,
    runs: int,
    rng: Seed,
    keywords: dict[str, Any],
    *,
    outcomes: Outcomes,
    paired: bool | None,
    curves: bool,
) -> Plan:
    design = as_design(design)
    methods = several(design.axes.get("method"))
    plan = plan_of(
        Setup.of(epidemic, seed_for(store, rng, keywords), keywords, methods),
        design,
        runs=checked("runs", runs, Runs),
        outcomes=read_outcomes(outcomes),
        curves=bool(curves),
        paired=design.is_paired if paired is None else checked("paired", paired, bool),
    )
    reporters = (job.request.options.get("model_reporters") for job in plan.jobs)
    read = {name for each in plan.jobs[0].outcomes for name in names_in(each.text)}
    if not curves and any(set(as_reporters("model_reporters", r)) - read for r in reporters):
        warnings.warn(
            "model_reporters are stored only as curves, and this sweep keeps none; "
            "give out= and leave curves=True",
            stacklevel=3,
        )
    return plan


def warn_of_fixed_r0(plan: Plan) -> None:
    if FIXED_R0 in plan.jobs[0].notes:
        warnings.warn(FIXED_R0, stacklevel=3)


def execute(plan: Plan, store: Store, workers: int | None, scheduler: Any, progress: bool) -> Tally:
    failed = 0
    first_error = ""
    resumed = 0

    def count_errors(table: pa.Table) -> None:
        nonlocal failed, first_error
        errors = table["error"].drop_null()
        failed += len(errors)
        first_error = first_error or (errors[0].as_py() if len(errors) else "")

    with ExitStack() as stack:
        executor = stack.enter_context(executor_for(workers, scheduler))
        store.check(plan)
        require_same_results(plan, store, progress)
        size = stack.enter_context(store.claim(plan))
        left = set(range(math.ceil(plan.runs / size)))
        for number in store.numbers():
            try:
                count_errors(table := store.read(number, curves=True))
            except InputError:
                continue  # a damaged chunk is run again
            resumed += len(table)
            left.discard(number)
        finished = executor(
            sorted(left), lambda number: partial(run_chunk, plan.chunk(number, size))
        )
        advance = stack.enter_context(progress_bar("Sweeping", plan.runs, progress, resumed))
        parameters = pa.Table.from_pandas(plan.parameters, preserve_index=False)
        for number, table in stack.enter_context(closing(finished)):
            for place, name in enumerate(parameters.column_names, 1):
                table = table.add_column(place, name, parameters[name].take(table["case"]))
            store.write(number, table)
            count_errors(table)
            advance(len(table))
    return Tally(plan.runs, resumed, failed, first_error)


def sweep(
    epidemic: Epidemic | None = None,
    design: Design | dict[str, Any] | list[dict[str, Any]] | None = None,
    *,
    out: PathLike | None = None,
    runs: int = 10,
    steps: Length = 100,
    rng: Seed = None,
    method: str | type = "lattice",
    against: str | type | None = "ode",
    outcomes: Outcomes = None,
    paired: bool | None = None,
    curves: bool = True,
    workers: int | None = None,
    scheduler: object = None,
    progress: bool = False,
    **kwargs: object,
) -> pd.DataFrame:
    """Run every case of a design several times.

    Args:
        epidemic: What the cases start from.
        design: A dict of axes for a full grid, a list of cases, or a design object.
        out: The folder for the results. The same call resumes there. Without it nothing is kept.
        runs: How many runs to make of each case.
        steps: The length of a run, or "end" to run until the epidemic is over.
        rng: The seed from which the runs' seeds derive.
        method: A method's name, or your own subclass of a model.
        against: The baseline for the column distance, or None.
        outcomes: Formulas by name, such as `{"deaths": "final(Dead)"}`. Each adds a column.
        paired: Whether run r has the same seed in every case. The default is True, unless the
            design draws from a distribution without Sobol indices.
        curves: Whether to store every run's curves too.
        workers: The processes to use on this machine; by default one for each core.
        scheduler: A Dask scheduler's address, or a Dask client.
        progress: Whether to show a progress bar.
        kwargs: Keywords of `Epidemic` or of the models, which hold for every case.

    Returns:
        A DataFrame with a row for each run, as `load_sweep` gives it.
    """
    if design is None and not isinstance(epidemic, Epidemic):
        epidemic, design = None, epidemic
    if isinstance(curves, str):
        raise InputError(f"curves={curves!r}: must be True or False")
    with store_in(out) as store:
        keywords = {"method": method, "against": against, "steps": steps} | kwargs
        curves = curves and out is not None
        asked = store, epidemic, design, runs, rng, keywords
        plan = make_plan(*asked, outcomes=outcomes, paired=paired, curves=curves)
        warn_of_fixed_r0(plan)
        tally = execute(plan, store, workers, scheduler, progress)
        if tally.failed:
            warnings.warn(tally.failures, stacklevel=2)
        return load_sweep(store.folder)
