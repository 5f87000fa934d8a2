"""What a worker does: a chunk of runs in, a table out. It touches no disk."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from mesa_sir.analysis.batches import goes_ahead, run_batch
from mesa_sir.analysis.measures import area_between
from mesa_sir.analysis.outcomes import outcomes_of
from mesa_sir.analysis.running import Result, run_once
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import run_seed
from mesa_sir.epidemic.settings import Length
from mesa_sir.errors import InputError
from mesa_sir.models import outlook
from mesa_sir.sweeps.plan import Chunk, Job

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
    so_far = ", ".join(outlook.so_far(result.to_come, row))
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
