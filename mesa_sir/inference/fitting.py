"""`fit`, which estimates an epidemic from case counts."""

import math
import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import SPATIAL_KEYWORDS, Epidemic
from mesa_sir.errors import InputError, brief
from mesa_sir.inference import backtest as backtests
from mesa_sir.inference import diagnostics
from mesa_sir.inference.assembly import (
    from_estimate,
    infections_in,
    together,
    with_backtest,
    with_posterior,
    with_stochasticity_warning,
    with_the_lattice,
    without_the_undetermined,
)
from mesa_sir.inference.drift import estimate_drift
from mesa_sir.inference.problem import FitProblem
from mesa_sir.inference.request import Default, FitRequest, future_times, problem_of
from mesa_sir.inference.result import Fit
from mesa_sir.inference.sampling import plan_for, sample
from mesa_sir.inference.search import Estimate, estimate
from mesa_sir.inference.stochasticity import omitted_stochasticity
from mesa_sir.io.cases import CaseCounts, read_cases
from mesa_sir.io.reading import Reading
from mesa_sir.io.text import naming
from mesa_sir.methods import METHODS
from mesa_sir.notes import left_out
from mesa_sir.scenario import Scenario
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.display import Parameters, as_parameters, progress_bar
from mesa_sir.support.settings import PositiveCount, as_seed, checked, one_seed
from mesa_sir.sweeps.executor import Executor, Scheduler, executor_for

__all__ = ["Fit", "fit"]

EXAMPLE = "boarding-school"
_PREVALENCE = Default("prevalence")
_LEAST_SQUARES = Default("least-squares")


def fit(
    data: PathLike | pd.DataFrame | pd.Series,
    population: int,
    *,
    counts: str = _PREVALENCE,
    likelihood: str = _LEAST_SQUARES,
    infected: float | None = None,
    latent_time: float | None = None,
    infectious_time: float | None = None,
    stages: int | None = None,
    immune: int | None = None,
    reporting: float | str | None = None,
    delay: object = None,
    changes: object = None,
    drift: bool = False,
    weekdays: bool | None = None,
    scenario: PathLike | Scenario | Epidemic | None = None,
    free: str | Iterable[str] | None = None,
    observe: str | Iterable[str] | None = None,
    methods: str | type | Iterable[str | type] | None = None,
    forecast: object = None,
    backtest: int | None = None,
    simulations: int | None = None,
    runs: int | None = None,
    rng: object = None,
    workers: int | None = None,
    scheduler: Scheduler = None,
    progress: bool = False,
    **kwargs: object,
) -> Fit:
    """Fit an epidemic to a table of times and counts.

    The plain fit is SIR with constant rates and every case counted. The keywords from
    `latent_time` to `backtest` extend it. Times are in the table's unit, or days for dates.

    Args:
        data: A text table or a workbook, a DataFrame, a Series, or "boarding-school".
        population: The total number of people.
        counts: prevalence, incidence (new cases since the row before), cumulative or line-list.
        likelihood: least-squares, poisson or negative-binomial. The default is least-squares for
            the plain fit, and negative-binomial otherwise.
        infected: The number infected at the first row, if it is known.
        latent_time: The mean time from infection until somebody is infectious. It makes the model
            SEIR, whose new cases are the onsets. The number exposed at the first row is that of
            steady exponential growth.
        infectious_time: The mean time for which somebody is infectious, if it is known.
        stages: The number of exponential stages in each of those periods, from 1 (the default) to
            10. With k stages, a period's standard deviation is its mean ÷ √k.
        immune: The number of people who are immune at the first row. By default nobody is.
        reporting: The share of the cases that is counted, or "fit". By default all are.
        delay: The reporting delay, as a distribution of `scipy.stats` or a mean. A mean stands for
            a gamma distribution whose standard deviation is half of it. By default there is none.
        changes: The dates or times at which transmission changes.
        drift: Whether transmission follows a random walk, whose step size is estimated.
        weekdays: Whether to fit a factor for each day of the week. By default every fit but the
            plain one does so if daily counts show such a pattern.
        scenario: Your own epidemic in place of SIR. One step is one unit of time, and step 0 is the
            first row. Its susceptibles are changed to make up the population.
        free: The scenario's keywords or dotted paths to fit; by default infected, and
            reproduction_number or the scenario's transmission_rate.
        observe: The states that are counted; by default the contagious states. New and cumulative
            counts are the entries into them.
        methods: The methods for which to sample a posterior, such as ode, gillespie and lattice.
        forecast: How far to forecast: a time after the last row, or a date. It uses the
            posterior of each of the `methods`, or else of the ODE.
        backtest: The number of earlier dates from which to repeat the forecast and score it. They
            are a week apart, but at least one row and at most the forecast's length.
        simulations: The most runs for each posterior; by default half a minute's work for one
            core, but at least 8,000.
        runs: The size of the lattice ensembles that refine the plain fit; 0 for none. By default
            it is up to 100, as the lattice's size allows.
        rng: The seed of the posteriors and the lattice. `seed` means the same.
        workers: The processes for a posterior; by default one for each core.
        scheduler: A Dask scheduler's address or a Dask client, in place of `workers`.
        progress: Whether to show progress bars.
        kwargs: How to read the table, such as where, start, end and count_column; and the
            lattice's contacts, lattice, motion, boundary, outbreak or kernel.

    Returns:
        The estimates, their intervals, the curves, any forecast, and the warnings.
    """
    given = locals()
    Reading.check_keywords(kwargs, also=(*SPATIAL_KEYWORDS, *FitRequest.model_fields, "seed"))
    said = {name: given[name] for name in FitRequest.model_fields if _is_given(given[name])}
    request = FitRequest(**said)
    if request.delay:
        said["delay"] = request.delay.label
    if not request.drift:
        said.pop("drift", None)
    seed = as_seed(one_seed(kwargs.pop("seed", None), rng))
    space = {name: kwargs.pop(name) for name in SPATIAL_KEYWORDS if name in kwargs}
    population = checked("population", population, PositiveCount)
    if population < 2 or (request.infected or 0) + (request.immune or 0) >= population:
        raise InputError(f"population={population} leaves nobody to be infected")
    if (workers is not None or scheduler is not None) and not request.sampled:
        raise InputError(
            "--workers and --scheduler are for a posterior; ask for one with --methods"
        )
    if not request.scenario:
        Epidemic(susceptible=population, infected=0, **space).require_lattice()

    can_recur = request.scenario and request.scenario.epidemic.table.can_return
    kind = counts if _is_given(counts) else None
    read = partial(_read, data, None if can_recur else population, kind, Reading(**kwargs))
    cases = read(math.inf)
    problem = problem_of(cases, population, request, space)
    future = np.empty(0)
    if forecast is not None:
        future = future_times(cases, problem.data, forecast)

    def problem_until(time: float) -> FitProblem:
        earlier = read(cases.first + time)
        return problem_of(earlier, population, request.known_by(earlier), space)

    trials = []
    if request.backtest:
        horizon = future[-1] - problem.data.times[-1]
        trials = backtests.trials(cases, problem.data, horizon, request.backtest, problem_until)

    with executor_for(workers, scheduler) as executor:
        best = _best_ode(problem, request)
        found = from_estimate(best, cases, request)
        infections = infections_in(found)
        diagnosed = diagnostics.diagnose(best, request, infections, cases)
        found = replace(
            found,
            warnings=(*found.warnings, *diagnosed.warnings),
            caveat=diagnosed.caveat,
            notes=(*found.notes, *diagnosed.notes, *_notes_on(found, request)),
            parameters=_parameters(found, said | kwargs | space, seed if request.sampled else None),
        )
        if not request.sampled:
            if request.is_plain and runs != 0:
                found = with_the_lattice(found, best, request.runs, seed, progress)
            omitted = omitted_stochasticity(best, infections)
            return with_stochasticity_warning(without_the_undetermined(found), omitted, ())
        plans = [plan_for(best, method, future, request.simulations) for method in request.sampled]
        all_stochastic = all(METHODS[method].stochastic for method in request.sampled)
        omitted = "" if all_stochastic else omitted_stochasticity(best, infections)
        fits = {}
        for plan in plans:
            posterior = sample(plan, best, seed, executor, progress)
            sampled = without_the_undetermined(with_posterior(found, best, plan, posterior, seed))
            sampled = with_stochasticity_warning(sampled, omitted, request.sampled)
            if trials:
                records = _records(trials, request, sampled.method, seed, executor, progress)
                sampled = with_backtest(sampled, records, is_alone=len(plans) == 1)
            fits[sampled.method] = sampled
        return together(fits)


def _records(
    trials: list[backtests.Trial],
    request: FitRequest,
    method: str,
    seed: int,
    executor: Executor,
    progress: bool,
) -> list[pd.DataFrame]:
    """The scored forecast of each trial, made in the same way as the real forecast."""
    records = []
    with progress_bar("Backtesting", len(trials), progress) as advance:
        for trial in trials:
            best = _best_ode(trial.problem, request)
            plan = plan_for(best, method, trial.later.index.to_numpy(), request.simulations)
            posterior = sample(plan, best, seed, executor, progress=False)
            records.append(backtests.record(trial, best, posterior, seed))
            advance(1)
    return records


def _is_given(value: object) -> bool:
    return value is not None and not isinstance(value, Default)


def _best_ode(problem: FitProblem, request: FitRequest) -> Estimate:
    """The maximum likelihood estimate, with a time step that suits it."""
    weekdays = request.weekdays
    if weekdays is None:
        weekdays = not request.is_plain and diagnostics.has_weekday_pattern(problem.data)
    if problem.drift:
        best = estimate_drift(problem, request.chosen_likelihood, weekdays)
    else:
        best = estimate(problem, request.chosen_likelihood, weekdays, not request.is_plain)
    values = problem.values(best.logs)
    span = problem.data.times[-1]
    hypothesis = problem.hypothesis.with_step_for(values, span)
    return replace(best, problem=replace(best.problem, hypothesis=hypothesis))


def _notes_on(fit: Fit, request: FitRequest) -> list[str]:
    if scenario := request.scenario:
        notes = [f"one step of the scenario is one {fit.time_unit}, and step 0 is the first row"]
        if scenario.epidemic.population != fit.population:
            notes.append(
                f"the scenario's susceptibles were changed to make {fit.population:,} people"
            )
        if scenario.epidemic.interventions:
            notes.append("R leaves out the effect of the scenario's interventions")
        if not request.sampled:
            notes += left_out(fit.epidemic, scenario.options, "ode")
        return notes
    return []


def _parameters(fit: Fit, keywords: Mapping[str, object], seed: int | None) -> Parameters:
    shown = {"population": fit.population, "counts": fit.counts, "likelihood": fit.likelihood}
    shown |= keywords
    if isinstance(scenario := shown.get("scenario"), Scenario | Epidemic):
        epidemic = scenario.epidemic if isinstance(scenario, Scenario) else scenario
        shown["scenario"] = epidemic.caption()
    elif isinstance(scenario, str | os.PathLike):
        shown["scenario"] = Path(scenario).name
    if fit.changes:
        shown["changes"] = list(map(fit.clock.label, fit.changes))
    return as_parameters(shown | ({} if seed is None else {"seed": seed}))


def _with_times(frame: pd.DataFrame, counts: str | None) -> pd.DataFrame:
    """The index as a column, unless it only numbers the rows of a table that has its own times."""
    index = frame.index
    if frame.shape[1] > 1 and index.name is None and index.dtype.kind in "iu":
        return frame
    if isinstance(index, pd.PeriodIndex):
        adds_up = counts not in (None, "prevalence")
        is_long = (index.asfreq("D", "start") != index.asfreq("D", "end")).any()
        index = (index.asfreq("D", "end") if adds_up and is_long else index).to_timestamp()
    elif isinstance(index, pd.TimedeltaIndex):
        index = index / pd.Timedelta(days=1)
    frame = frame.set_axis([n if isinstance(n, str) else f"column {n}" for n in frame], axis=1)
    return frame.set_axis(index.rename(index.name or "time")).reset_index(allow_duplicates=True)


def _read(
    data: object, population: int | None, counts: str | None, reading: Reading, last: float
) -> CaseCounts:
    if isinstance(data, str) and data == EXAMPLE and not Path(data).exists():
        data = str(resources.files("mesa_sir.io") / "boarding_school.csv")
        counts = counts or "prevalence"
    if isinstance(data, pd.Series | pd.DataFrame):
        table = _with_times(pd.DataFrame(data), counts)
        return read_cases(table, population, counts, reading, last)
    if not isinstance(data, str | os.PathLike):
        raise InputError(f"data={brief(data)}: must be a file's path, a DataFrame or a Series")
    with naming(data):
        return read_cases(data, population, counts, reading, last)
