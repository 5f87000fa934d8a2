"""Running some of a folder's runs again, so that a resumed sweep never mixes unlike results."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError
from mesa_sir.progress import progress_bar
from mesa_sir.sweeps.chunks import run_chunk
from mesa_sir.sweeps.plan import Chunk, Plan
from mesa_sir.sweeps.release import THIS_RELEASE, contrast
from mesa_sir.sweeps.store import Store

Row = dict[str, float | str | list[float] | None]
Sample = dict[int, list[tuple[int, int]]]
"""For a chunk's number, the (case, run) of each run that is chosen from it."""

_LEAST_SAMPLE = 32
"""A sample has this many runs, or two chunks' worth if that is more."""
_ROUNDING = 1e-7
"""Solvers differ by less than this from one machine or library to the next."""


def require_same_results(plan: Plan, store: Store, progress: bool) -> None:
    """Refuse a folder whose runs would come out otherwise now. Nothing is written."""
    others = [release for release in store.releases() if release != THIS_RELEASE]
    if not others:
        return
    size = store.manifest()["chunk_size"]
    sample = choose_sample(plan, store.numbers(), size, max(_LEAST_SAMPLE, 2 * size))
    with progress_bar("Checking", sum(map(len, sample.values())), progress) as advance:
        for case, run, stored in _stored_rows(store, sample):
            if column := differing_column(stored, _run_again(plan, case, run)):
                raise InputError(
                    f"{store.folder} was run with {contrast(others[-1])}, and run {run} of case "
                    f"{case} now gives another {column}; choose another folder, or go back to "
                    "what it was run with"
                )
            advance(1)


def choose_sample(plan: Plan, numbers: list[int], size: int, most: int) -> Sample:
    """At most `most` runs of these chunks, shared equally among as many cases as possible."""
    stored: dict[int, list[range]] = defaultdict(list)
    first_row: dict[int, int] = {}
    for number in numbers:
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


def differing_column(old: Row, new: Row) -> str | None:
    """The first column that both rows fill and that differs. An error's wording does not count."""
    if (old["error"] is None) != (new["error"] is None):
        return "error"
    for name, value in new.items():
        if name != "error" and not _agree(old.get(name), value):
            return name
    return None


def _agree(old: object, new: object) -> bool:
    if old is None or new is None:
        return True
    if not isinstance(new, float | list):
        return old == new
    before, after = np.asarray(old, float), np.asarray(new, float)
    if before.shape != after.shape:
        return False
    return np.allclose(before, after, rtol=_ROUNDING, atol=_ROUNDING, equal_nan=True)
