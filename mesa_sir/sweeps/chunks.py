"""What a worker does: a chunk of runs in, a table out. It touches no disk."""

from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa

from mesa_sir.analysis.ensembles import outcomes_of, run_once
from mesa_sir.analysis.measures import area_between
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.seeds import run_seed
from mesa_sir.sweeps.plan import Chunk, Job

OUTCOMES = ("peak", "peak_step", "final_size", "distance")
_FIELDS = [
    *((name, pa.int64()) for name in ("case", "run", "seed")),
    *((name, pa.float64()) for name in OUTCOMES),
    ("error", pa.string()),
]


@lru_cache(8)
def _baseline(epidemic: Epidemic, method: str, steps: int, options: tuple[Any, ...]) -> Array:
    return np.array(run_once(epidemic, method, steps, 0, dict(options)).columns["Infected"])


def _run(job: Job, seed: int, curves: bool) -> dict[str, Any]:
    columns = run_once(job.epidemic, job.method, job.steps, seed, job.options).columns
    arrays = {name: np.array(values) for name, values in columns.items() if name != "Seed"}
    row = {name: float(value) for name, value in outcomes_of(arrays).items()}
    if job.against:
        options = tuple(job.baseline_options.items())
        baseline = arrays["BaselineInfected"] = _baseline(
            job.epidemic, job.against, job.steps, options
        )
        row["distance"] = area_between(arrays["Infected"], baseline, job.epidemic.population)
    numeric = {name: a for name, a in arrays.items() if a.dtype.kind in "biuf" and a.ndim == 1}
    return row | {f"curve.{name}": a.astype(float) for name, a in numeric.items() if curves}


def run_chunk(chunk: Chunk) -> pa.Table:
    rows = []
    for case, job, runs in chunk.parts:
        for run in runs:
            seed = run_seed(chunk.seed, run)
            try:
                result = _run(job, seed, chunk.curves)
            except Exception as error:
                result = {"error": " ".join(f"{type(error).__name__}: {error}".split())[:500]}
            rows.append({"case": case, "run": run, "seed": seed, **result})
    curves = dict.fromkeys(name for row in rows for name in row if name.startswith("curve."))
    fields = [*_FIELDS, *((name, pa.list_(pa.float64())) for name in curves)]
    return pa.Table.from_pylist(rows, pa.schema(fields))
