"""A worker's task: it runs a chunk and returns a table, without touching the disk."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mesa_sir.analysis.distances import area_between
from mesa_sir.analysis.ensembles import minor_outbreaks
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import prefixed
from mesa_sir.notes import Note, as_note, each_once, not_on, on_unfired
from mesa_sir.outcomes import outcomes_of, still_open
from mesa_sir.run import Request, Results, run, run_apart, runs_ahead
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Length, run_seed
from mesa_sir.sweeps.jobs import Job
from mesa_sir.sweeps.own_outcomes import OutcomeReader

Row = dict[str, Any]
CURVE = "curve."
"""The prefix of a stored curve's column."""
FIELDS = {
    **dict.fromkeys(("case", "run", "seed"), pa.int64()),
    **dict.fromkeys(("peak", "peak_step", "final_size", "distance"), pa.float64()),
    "error": pa.string(),
    "over": pa.bool_(),
    "note": pa.string(),
    "attack_rate": pa.float64(),
    "so_far": pa.string(),
}
DETAILS = {"died_out": pa.bool_(), "to_come": pa.float64(), "notes": pa.string()}
"""The further fields of a run of a policy: whether it died out, how much its final size may still
rise, and all its notes as JSON."""

_GROWING = Note(
    "a run ends with its epidemic, and that cuts off the total in",
    "outcomes",
    consequence="a shorter epidemic has a smaller total",
    remedy="give a number of steps to compare equal times",
)


class Chunk(NamedTuple):
    parts: list[tuple[int, Job, range]]
    """Cases by number, each with some of its runs."""
    curves: bool
    of_policies: bool
    """Whether rows have the `DETAILS`. A failed run then stops the work, because a comparison
    without it would be biased."""


def run_chunk(chunk: Chunk) -> pa.Table:
    rows = []
    for case, job, runs in chunk.parts:
        seed = job.request.seed
        first = job.request.first_run
        for number, row in zip(runs, _rows_or_errors(job, runs, chunk), strict=True):
            rows.append({"case": case, "run": number, "seed": run_seed(seed, first + number)} | row)
    fields = FIELDS | (DETAILS if chunk.of_policies else {})
    for name in dict.fromkeys(name for row in rows for name in row if name not in fields):
        fields[name] = pa.list_(pa.float64()) if name.startswith(CURVE) else pa.float64()
    return pa.Table.from_pylist(rows, pa.schema(fields))


def _rows_or_errors(job: Job, runs: range, chunk: Chunk) -> list[Row]:
    """Make the runs together. After a failure, make the rest one by one, so that fewer fail."""
    if chunk.of_policies:
        with prefixed(job.title):
            return list(_rows(job, runs, chunk))
    rows: list[Row] = []
    try:
        for row in _rows(job, runs, chunk):
            rows.append(row)
    except Exception as error:
        if len(runs) == 1:
            return [{"error": " ".join(f"{type(error).__name__}: {error}".split())[:500]}]
    left = (range(number, number + 1) for number in runs[len(rows) :])
    return rows + [_rows_or_errors(job, one, chunk)[0] for one in left]


@lru_cache(8)
def _solved(epidemic: Epidemic, method: str, steps: Length, options: tuple[Any, ...]) -> Array:
    request = Request(epidemic, method, steps, options=dict(options), only_rows=True)
    return run(request).columns[epidemic.table.prevalence][0]


def _baseline(request: Request, steps: Length) -> Array:
    return _solved(request.epidemic, request.method, steps, tuple(request.options.items()))


def _rows(job: Job, runs: range, chunk: Chunk) -> Iterator[Row]:
    request = job.request._replace(first_run=job.request.first_run + runs.start, runs=len(runs))
    if job.baseline and request.steps == "end":  # it waits for the baseline, as in `compare`
        request = request._replace(at_least=len(_baseline(job.baseline, "end")) - 1)
    are_alike = request.steps != "end" and runs_ahead(request)  # in their lengths and their notes
    for results in [run(request)] if are_alike else run_apart(request):
        yield from _rows_of(job, results, chunk)


def _rows_of(job: Job, results: Results, chunk: Chunk) -> list[Row]:
    epidemic = job.request.epidemic
    prevalence = epidemic.table.prevalence
    columns = {name: values for name, values in results.columns.items() if name != "Seed"}
    standard = outcomes_of(epidemic, columns)
    reader = OutcomeReader(prevalence, columns, standard)
    own = {each.name: reader.values_of(each) for each in job.outcomes}
    cut_off = job.outcomes if job.request.steps == "end" else ()
    if growing := [repr(each.name) for each in cut_off if reader.grows_with_length(each)]:
        job = job.with_note(_GROWING.but(things=growing))
    if job.baseline:
        # Runs of many lengths share a few baselines, each twice as long as the last.
        enough = 2 ** results.steps.bit_length() if job.request.steps == "end" else results.steps
        baseline = _baseline(job.baseline, enough)[: results.steps + 1]
        columns[f"Baseline{prevalence}"] = np.broadcast_to(baseline, columns[prevalence].shape)
        standard["distance"] = area_between(columns[prevalence], baseline, epidemic.population)
    notes = [*job.notes, *(each for each in results.notes if as_note(each).subject == "outcomes")]
    table: dict[str, Any] = {name: each.astype(float) for name, each in (standard | own).items()}
    table["over"] = results.over
    table["note"] = ["; ".join(notes) or None] * len(results.over)
    table["so_far"] = [_so_far(results, standard, own, run) for run in range(len(results.over))]
    if chunk.of_policies:
        table |= _details(job, results)
    for name, values in columns.items() if chunk.curves else ():
        if values.dtype.kind in "biuf" and values.ndim == 2:
            table[CURVE + name] = values.astype(float)
    return [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]


def _so_far(results: Results, standard: dict[str, Array], own: dict[str, Array], run: int) -> str:
    """The outcomes that can still change. A user's outcomes can while any standard one can."""
    to_come = {name: values[run] for name, values in results.to_come.items()}
    names = still_open(to_come, {name: standard[name][run] for name in to_come})
    return ", ".join(dict.fromkeys([*names, *own])) if names else ""


def _details(job: Job, results: Results) -> dict[str, Any]:
    epidemic, method, *_ = job.request
    died = minor_outbreaks(job.request, results)
    notes = not_on(results.notes, "R0", "the end", "parameters")
    shared = tuple(each_once([*notes, *job.notes]))
    return {
        "died_out": died,
        "to_come": results.to_come.get("final_size", np.zeros(len(died))),
        "notes": [_as_json((*shared, *on_unfired(epidemic, method, log))) for log in results.logs],
    }


@lru_cache(64)
def _as_json(notes: tuple[Note, ...]) -> str:
    return json.dumps([vars(note) for note in notes])


def notes_in(text: str) -> list[Note]:
    return [Note(**parts) for parts in json.loads(text)]
