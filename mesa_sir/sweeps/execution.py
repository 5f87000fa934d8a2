"""Running a sweep, or what is left of it."""

import math
import tempfile
import warnings
from contextlib import ExitStack, closing
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
import pyarrow as pa

from mesa_sir.analysis.running import sort_keywords
from mesa_sir.atomic import PathLike
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.seeds import Seed
from mesa_sir.epidemic.settings import Length, several
from mesa_sir.errors import InputError
from mesa_sir.progress import progress_bar
from mesa_sir.sweeps.chunks import run_chunk
from mesa_sir.sweeps.crew import crew_for
from mesa_sir.sweeps.designs import Design, as_design
from mesa_sir.sweeps.plan import FIXED_R0, Plan
from mesa_sir.sweeps.recheck import require_same_results
from mesa_sir.sweeps.results import load_sweep
from mesa_sir.sweeps.store import Store


class Tally(NamedTuple):
    runs: int
    resumed: int
    """The runs that the folder already held."""
    failed: int
    first_error: str


def make_plan(
    store: Store,
    epidemic: Epidemic | None,
    design: object,
    runs: int,
    rng: Seed,
    curves: bool,
    keywords: dict[str, Any],
) -> Plan:
    if rng is None and keywords.get("seed") is None and store.exists():
        rng = store.manifest()["sweep"]["seed"]  # so that the same command resumes
    run = {key: keywords.pop(key) for key in ("method", "against", "steps")}
    design = as_design(design)
    methods = run["method"], run["against"], *several(design.axes.get("method"))
    epidemic, seed, options = sort_keywords(epidemic, rng, keywords, *methods)
    plan = Plan(epidemic, design, run | options, runs, seed, bool(curves))
    if not curves and any(job.options.get("model_reporters") for job in plan.jobs):
        warnings.warn(
            "model_reporters are stored only as curves, and this sweep keeps none; "
            "give out= and leave curves=True",
            stacklevel=3,
        )
    if FIXED_R0 in (plan.jobs[0].note or ""):
        warnings.warn(FIXED_R0, stacklevel=3)
    return plan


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
        crew = stack.enter_context(crew_for(workers, scheduler))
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
        finished = crew(sorted(left), lambda number: partial(run_chunk, plan.chunk(number, size)))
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
    with ExitStack() as stack:
        store = Store(stack.enter_context(tempfile.TemporaryDirectory()) if out is None else out)
        keywords = {"method": method, "against": against, "steps": steps} | kwargs
        plan = make_plan(store, epidemic, design, runs, rng, curves and out is not None, keywords)
        tally = execute(plan, store, workers, scheduler, progress)
        if tally.failed:
            warnings.warn(
                f"{tally.failed} runs failed, first with {tally.first_error}", stacklevel=2
            )
        return load_sweep(store.folder)
