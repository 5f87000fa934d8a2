"""Running some of a folder's runs again, so that a resumed sweep never mixes unlike results."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError
from mesa_sir.progress import progress_bar
from mesa_sir.sweeps.chunks import run_chunk
from mesa_sir.sweeps.identity import holds_own_code
from mesa_sir.sweeps.plan import Chunk, Plan
from mesa_sir.sweeps.release import THIS_RELEASE, Release, contrast
from mesa_sir.sweeps.store import Store

Row = dict[str, float | str | list[float] | None]
Sample = dict[int, list[tuple[int, int]]]
"""For a chunk's number, the (case, run) of each run that is chosen from it."""

_LEAST_SAMPLE = 32
"""Another release is tried on this many runs, or on two chunks' worth if that is more."""
_OWN_CODE_SAMPLE = 8
_ROUNDING = 1e-7
"""Solvers differ by less than this from one machine or library to the next."""


def require_same_results(plan: Plan, store: Store, progress: bool) -> None:
    """Refuse a folder whose runs would come out otherwise now. Nothing is written."""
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
                    f"now differs in {column}; choose another folder, or go back to what it was "
                    "run with"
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
                return  # code that draws numbers of its own never repeats, so this proves nothing
            raise InputError(
                f"{store.folder} holds a different sweep (with your own code, run {run} of case "
                f"{case} now differs in {column}); choose another folder"
            )


def _choose_sample(plan: Plan, store: Store, most: int) -> Sample:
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
    sample: Sample = defaultdict(list)
    for case in cases:
        for run in _evenly_spaced(stored[case], most // len(cases)):
            sample[(first_row[case] + run) // size].append((case, run))
    return sample


def _varied_cases(parameters: pd.DataFrame, most: int) -> list[int]:
    """A correction usually concerns one value of one setting, so each value gets a case first."""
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


def _stored_rows(store: Store, sample: Sample) -> Iterator[tuple[int, int, Row]]:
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
    parts = [(case, plan.jobs[case], range(run, run + 1))]
    return run_chunk(Chunk(0, plan.seed, plan.curves, parts)).to_pylist()[0]


def _differing_column(old: Row, new: Row) -> str | None:
    """The first column that both rows fill and that differs. Wording and caveats do not count."""
    if (old["error"] is None) != (new["error"] is None):
        return "error"
    for name, value in new.items():
        if name not in ("error", "note", "so_far") and not _agree(old.get(name), value):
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
