"""A sweep, checked and cut into chunks of runs. The cuts depend on nothing but the sweep."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from mesa_sir.analysis.comparison import common_ground
from mesa_sir.analysis.distances import area_between
from mesa_sir.behaviours import parse_behaviours
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.paths import changed_at, path_of, value_at
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.methods import (
    METHODS,
    OPTIONS,
    OwnMethod,
    Scheme,
    method_name,
    own_keywords,
    share_out,
)
from mesa_sir.notes import left_out
from mesa_sir.outcomes import count_columns, outcomes_of, still_open
from mesa_sir.run import (
    Result,
    Series,
    as_the_model_has_it,
    goes_ahead,
    run_batch,
    run_once,
    running,
)
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Length, Runs, checked, run_seed, several, steps_or_end
from mesa_sir.sweeps.designs import Case, Design, LatinHypercube
from mesa_sir.sweeps.identity import digest, identity, label, labels

FIXED_R0 = (
    "every case has the given R0, so its α makes up for what the axes change; "
    "give infection_probability to see their effect"
)
FEW_SEEDS = (
    "all draws share the seeds of their few runs, so their spread leaves out most of the "
    "epidemic's own chance; give runs=10 or more"
)
MOST_RUNS = 10**8
_LONGEST_CHUNK = 200  # runs
_CHUNK_WORK = 4e8  # people × steps, which is about half a second
_MODEL_KEYS = ("model_reporters", *OPTIONS)
_RUN_KEYS = ("method", "against", "steps", *_MODEL_KEYS)


class Job(NamedTuple):
    """One case, ready to run."""

    epidemic: Epidemic
    method: str
    against: str | None
    steps: Length
    options: dict[str, Any]
    baseline_options: dict[str, Any]
    note: str | None = None
    """What the method or its baseline leaves out. It is no part of what a sweep is known by."""

    def with_note(self, note: str) -> "Job":
        return self._replace(note=f"{self.note}; {note}" if self.note else note)


class Chunk(NamedTuple):
    number: int
    seed: int
    curves: bool
    parts: list[tuple[int, Job, range]]
    """Cases by number, each with some of its runs."""


class Plan:
    def __init__(
        self,
        epidemic: Epidemic,
        design: Design,
        settings: dict[str, Any],
        runs: int,
        seed: int,
        curves: bool,
    ) -> None:
        """`settings` holds method, against, steps, and the models' keywords."""
        self.epidemic = epidemic
        self.settings = settings
        self.seed = seed
        self.curves = curves
        named = [settings["method"], settings["against"], *several(design.axes.get("method"))]
        classes = [method_name(method) for method in named if isinstance(method, type)]
        self._own = [keyword for method in classes for keyword in own_keywords(method)]
        """The keywords that users' own models add."""
        if seeds := {"seed", "rng", "runs"} & set(design.axes):
            raise InputError(f"{min(seeds)} cannot be an axis: each case has all the sweep's runs")
        Epidemic.check_keywords(
            {axis.split(".")[0]: None for axis in design.axes}, (*_RUN_KEYS, *self._own)
        )
        cases = design.cases(seed, self._is_whole)
        runs = checked("runs", runs, Runs)
        if len(cases) * runs > MOST_RUNS:
            raise InputError(f"{len(cases) * runs:,} runs are past the limit of {MOST_RUNS:,}")
        shown = [self._resolve(case) for case in cases]
        self.jobs = [self._job(case, *pair) for case, pair in zip(cases, shown, strict=True)]
        self._refuse_the_unused(design, shown)
        for case, job in zip(cases, self.jobs, strict=True):
            self._try(case, job)
            if curves and (twice := set(design.axes) & set(count_columns(job.epidemic.table))):
                raise InputError(f"the state {min(twice)!r} clashes with that axis; rename it")
        if self._r0_hides_the_axes(design):
            self.jobs = [job.with_note(FIXED_R0) for job in self.jobs]
        if (
            isinstance(design, LatinHypercube)
            and runs < 10
            and not design.describe().get("indices")
        ):
            self.jobs = [
                job.with_note(FEW_SEEDS) if METHODS[job.method].stochastic else job
                for job in self.jobs
            ]
        self.parameters = self._table(design, cases, shown)
        counts = [runs if METHODS[job.method].stochastic else 1 for job in self.jobs]
        self._ends = np.cumsum(counts)
        self.runs = int(self._ends[-1])
        self.chunk_size = int(np.clip(_CHUNK_WORK / max(map(_work, self.jobs)), 1, _LONGEST_CHUNK))
        self.description = {
            "design": design.describe(),
            "epidemic": identity(epidemic),
            "settings": identity(dict(sorted(settings.items()))),
            "cases": len(cases),
            "runs_per_case": runs,
            "seed": seed,
            "curves": curves,
            "digest": digest([identity(list(job[:-1])) for job in self.jobs]),
        }

    def _refuse_the_unused(
        self, design: Design, shown: list[tuple[Epidemic, dict[str, Any]]]
    ) -> None:
        if "contacts" in design.axes and all(epidemic.size_sets_contacts for epidemic, _ in shown):
            raise InputError("the axis contacts would change nothing: size sets the contacts")
        given = {*self.settings, *design.axes} & set(OPTIONS)
        used = {name for job in self.jobs for name in job.options | job.baseline_options}
        methods = {name for job in self.jobs for name in (job.method, job.against or "ode")}
        _, last_settings = shown[-1]
        for name in given - used:
            share_out({name: last_settings.get(name)}, *sorted(methods))

    def _r0_hides_the_axes(self, design: Design) -> bool:
        """Whether α differs between the cases only so that they all keep a given R0."""
        if {"reproduction_number", "infection_probability"} & set(design.axes):
            return False
        alphas = {job.epidemic.infection_probability for job in self.jobs}
        return "reproduction_number" in self.epidemic.chosen() and len(alphas) > 1

    def _resolve(self, case: Case) -> tuple[Epidemic, dict[str, Any]]:
        try:
            whole = {axis: value for axis, value in case.items() if "." not in axis}
            changes = {key: whole.pop(key) for key in case if key in Epidemic.model_fields}
            epidemic = self.epidemic.replace(**changes)
            settings = self.settings | whole
            for axis in (axis for axis in case if "." in axis):
                if (path := path_of(axis, epidemic))[0] == "behaviours":
                    behaviours = parse_behaviours(settings.get("behaviours"))
                    settings["behaviours"] = changed_at(behaviours, path[1:], case[axis], axis)
                else:
                    epidemic = changed_at(epidemic, path, case[axis], axis)
            settings["steps"] = steps_or_end(settings["steps"])
            return epidemic, settings
        except InputError as error:
            raise _in_case(case, error) from None

    def _is_whole(self, axis: str, fraction: float) -> bool:
        try:
            self._resolve({axis: fraction})
        except InputError as error:
            return "whole number" in str(error)
        return axis == "order"

    def _job(self, case: Case, epidemic: Epidemic, settings: dict[str, Any]) -> Job:
        options = {name: settings[name] for name in (*_MODEL_KEYS, *self._own) if name in settings}
        method = method_name(settings["method"])
        against = (
            None if settings["against"] in (None, "none") else method_name(settings["against"])
        )
        if against and METHODS[against].stochastic:
            raise InputError(f"against={against!r} is random; make method an axis instead")
        taken = ("model_reporters", *METHODS[method].options)
        own = {name: value for name, value in options.items() if name in taken}
        theirs = {n: v for n, v in options.items() if against and n in METHODS[against].options}
        if "collision_rule" in theirs:  # baselines are cached by their options, which must hash
            theirs["collision_rule"] = CollisionRule.parse(theirs["collision_rule"])
        try:
            if isinstance(method, OwnMethod):
                epidemic = as_the_model_has_it(epidemic, method, own)
            epidemic = common_ground(epidemic, method, against)
        except InputError as error:
            raise _in_case(case, error) from None
        sides = dict.fromkeys(filter(None, (method, against)))
        notes = [note for side in sides for note in left_out(epidemic, options, side, *sides)]
        return Job(
            epidemic, method, against, settings["steps"], own, theirs, "; ".join(notes) or None
        )

    def _try(self, case: Case, job: Job) -> None:
        """Build the case's models, since they alone know all that they would refuse."""
        for method, options in ((job.method, job.options), (job.against, job.baseline_options)):
            try:
                if method:
                    Series(job.epidemic, method, 1, self.seed, options).check_size(job.steps)
                if method and (options or method != "ode"):
                    with running(job.epidemic, method, self.seed, options):
                        pass
            except InputError as error:
                raise _in_case(case, error) from None
            except Exception:  # a fault in the user's own code fails its runs, not the sweep
                continue

    def _table(self, design: Design, cases: list[Case], shown: list[Any]) -> pd.DataFrame:
        def default(axis: str, epidemic: Epidemic, settings: Mapping[str, Any]) -> Any:
            head, *rest = path_of(axis, epidemic)
            known = vars(Scheme()) | vars(epidemic) | dict(settings)
            return label(value_at(epidemic if head == "disease" else known, [head, *rest]))

        table = {}
        for axis in design.axes:
            given = iter(labels([case[axis] for case in cases if axis in case]))
            values = [
                next(given) if axis in case else default(axis, *pair)
                for case, pair in zip(cases, shown, strict=True)
            ]
            numeric = not any(isinstance(each, str) for each in values)
            table[axis] = values if numeric else list(map(str, values))
        if design.kind == "one-at-a-time":
            table["varied"] = [next(iter(case)) for case in cases]
        return pd.DataFrame(table | {"method": [str(job.method) for job in self.jobs]})

    def chunk(self, number: int, size: int) -> Chunk:
        start = number * size
        stop = min((number + 1) * size, self.runs)
        first, last = np.searchsorted(self._ends, (start, stop - 1), "right")
        parts = []
        for case in range(first, last + 1):
            begins = int(self._ends[case - 1]) if case else 0
            ends = int(self._ends[case])
            runs = range(max(start, begins) - begins, min(stop, ends) - begins)
            parts.append((case, self.jobs[case], runs))
        return Chunk(number, self.seed, self.curves, parts)


def _work(job: Job) -> float:
    """Very roughly what one run costs, in people × steps of the plain lattice."""
    entry = METHODS[job.method]
    epidemic = job.epidemic
    rows = 400 if job.steps == "end" else job.steps * epidemic.substeps + 1
    if not entry.individuals:
        return rows * (1e5 + entry.spatial * 2e3 * epidemic.population)
    slower = 200 if "agent_class" in job.options else 10 if job.options or epidemic.kernel else 1
    return rows * (epidemic.grid.slots + 5000) * slower


def _in_case(case: Case, error: InputError) -> InputError:
    return InputError(f"in the case {brief(label(case), 80)}: {error}")


# What a worker does: a chunk of runs in, a table out. It touches no disk.

OUTCOMES = ("peak", "peak_step", "final_size", "distance")
_FIELDS = [
    *((name, pa.int64()) for name in ("case", "run", "seed")),
    *((name, pa.float64()) for name in OUTCOMES),
    ("error", pa.string()),
    ("over", pa.bool_()),
    ("note", pa.string()),
    ("attack_rate", pa.float64()),
    ("so_far", pa.string()),
]


@lru_cache(8)
def _baseline(epidemic: Epidemic, method: str, steps: Length, options: tuple[Any, ...]) -> Array:
    columns = run_once(epidemic, method, steps, 0, dict(options)).columns
    return np.array(columns[epidemic.table.prevalence])


def _run(job: Job, seed: int, curves: bool, result: Result | None = None) -> dict[str, Any]:
    """One run's row. The run is made now, unless its `result` is given."""

    def baseline(steps: Length) -> Array:
        return _baseline(job.epidemic, job.against, steps, tuple(job.baseline_options.items()))

    # With "end", a run goes on until its baseline is over too, as it does in `compare`.
    at_least = len(baseline("end")) - 1 if job.against and job.steps == "end" else 0
    result = result or run_once(
        job.epidemic, job.method, job.steps, seed, job.options, at_least=at_least
    )
    arrays = {name: np.array(values) for name, values in result.columns.items() if name != "Seed"}
    row: dict[str, Any] = {
        name: float(value) for name, value in outcomes_of(job.epidemic, arrays).items()
    }
    so_far = ", ".join(still_open(result.to_come, row))
    for note in result.notes:
        if getattr(note, "subject", None) == "outcomes":
            job = job.with_note(note)
    row |= {"over": result.over, "note": job.note, "so_far": so_far}
    if job.against:
        # Runs of many lengths share a few baselines, each twice as long as the last.
        enough = 2 ** result.steps.bit_length() if job.steps == "end" else job.steps
        prevalence = job.epidemic.table.prevalence
        theirs = arrays[f"Baseline{prevalence}"] = baseline(enough)[: result.steps + 1]
        row["distance"] = area_between(arrays[prevalence], theirs, job.epidemic.population)
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim == 1}
    return row | {f"curve.{name}": a.astype(float) for name, a in numeric.items() if curves}


def run_chunk(chunk: Chunk) -> pa.Table:
    rows = []
    for case, job, runs in chunk.parts:
        seeds = [run_seed(chunk.seed, run) for run in runs]
        batch = None
        if job.steps != "end" and goes_ahead(job.epidemic, job.method, job.steps, job.options):
            with suppress(InputError):  # one by one, only the runs that it concerns fail
                batch = run_batch(job.epidemic, job.method, job.steps, seeds, job.options)
        for place, (run, seed) in enumerate(zip(runs, seeds, strict=True)):
            try:
                result = _run(job, seed, chunk.curves, batch and batch.result(place))
            except Exception as error:
                result = {"error": " ".join(f"{type(error).__name__}: {error}".split())[:500]}
            rows.append({"case": case, "run": run, "seed": seed, **result})
    fields = dict(_FIELDS)
    for name in dict.fromkeys(name for row in rows for name in row if name not in fields):
        fields[name] = pa.list_(pa.float64()) if name.startswith("curve.") else pa.float64()
    return pa.Table.from_pylist(rows, pa.schema(fields))
