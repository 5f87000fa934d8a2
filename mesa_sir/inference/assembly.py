"""Building a `Fit` from the maximum likelihood estimate, a lattice refinement or posteriors."""

import calendar
import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mesa_sir.analysis.ensembles import simulate
from mesa_sir.inference import backtest as backtests
from mesa_sir.inference import diagnostics
from mesa_sir.inference.drift import effective_numbers
from mesa_sir.inference.posterior import Draws
from mesa_sir.inference.problem import FitProblem, Values, of_span
from mesa_sir.inference.refinement import in_whole_people, refine
from mesa_sir.inference.request import FitRequest
from mesa_sir.inference.result import Fit
from mesa_sir.inference.sampling import Posterior, SamplingPlan, band_of
from mesa_sir.inference.search import Estimate
from mesa_sir.inference.stochasticity import on_narrow_intervals
from mesa_sir.io.cases import CaseCounts
from mesa_sir.methods import METHODS
from mesa_sir.support.arrays import Array

_SMOOTH_POINTS = 400
_NOT_CONVERGED = "not converged"


def from_estimate(best: Estimate, cases: CaseCounts, request: FitRequest) -> Fit:
    problem = best.problem
    data = problem.data
    hypothesis = problem.hypothesis
    ode = data.as_counted(problem.by_row(best.logs))[0]
    likelihood = request.chosen_likelihood
    epidemic, on_the_epidemic = in_whole_people(problem, best.logs)
    return Fit(
        **_fields_for(best.quantities, problem.changes),
        reporting=best.reporting,
        intervals=best.intervals(),
        population=hypothesis.population,
        counts=data.kind,
        likelihood=likelihood,
        time_unit="day" if cases.start else "unit of time",
        dispersion=best.dispersion if likelihood == "negative-binomial" else None,
        curves=pd.DataFrame({"Data": data.counts, "ODE": ode}, pd.Index(data.times, name="Time")),
        step_length=hypothesis.step,
        epidemic=epidemic,
        lattice=None,
        warnings=(*cases.warnings, *on_the_epidemic),
        notes=cases.notes,
        changes=problem.changes,
        weekdays=_by_weekday(problem),
        smooth=_smooth(best, ode),
        clock=cases.clock,
        counted=" and ".join(request.observe),
        options=hypothesis.options,
    )


def _by_weekday(problem: FitProblem) -> dict[str, float] | None:
    """The factors of the days that have counts."""
    data = problem.data
    if problem.weekdays is None or data.weekdays is None:
        return None
    days = np.unique(data.weekdays[data.rows])
    return {calendar.day_name[day]: float(problem.weekdays[day]) for day in days}


def _fields_for(estimates: Values, changes: tuple[float, ...]) -> dict[str, Any]:
    """The fields of a `Fit` that hold or repeat its estimates."""
    names = "transmission_rate", "recovery_rate", "reproduction_number", "initial_infected"
    spans = range(len(changes) + 1)
    return {name: estimates[name] for name in names} | {
        "estimates": estimates,
        "reproduction_numbers": tuple(estimates[of_span("reproduction_number", n)] for n in spans),
    }


def _with_estimates(fit: Fit, estimates: Values) -> Fit:
    reporting = estimates.get("reporting", fit.reporting)
    return replace(fit, **_fields_for(estimates, fit.changes), reporting=reporting)


def _smooth(best: Estimate, at_rows: Array) -> pd.Series:
    """The fitted curve at many times. New cases are per usual row, with no weekday pattern."""
    problem = best.problem
    data = best.problem.data
    gaps = np.diff(data.times)
    if data.kind == "incidence" and gaps.max() > 1.5 * gaps.min():
        return pd.Series(at_rows, data.times)
    start = data.spacing if data.kind == "incidence" else 0
    times = np.linspace(start, data.times[-1], max(_SMOOTH_POINTS, len(data.times)))
    tally = problem.tallies(best.logs, times)[0]
    if data.kind == "incidence":
        tally -= problem.tallies(best.logs, times - start)[0]
    elif data.kind == "cumulative":
        tally += at_rows[0] - tally[0]
    return pd.Series(tally, times)


def infections_in(fit: Fit) -> float:
    """The total infections of the fitted ODE, in the time that the table covers."""
    steps = fit.scenario.steps
    return float(fit.initial_infected + simulate(fit.epidemic, "ode", steps).NewInfections.sum())


def with_the_lattice(fit: Fit, best: Estimate, runs: int | None, seed: int, progress: bool) -> Fit:
    """The plain fit, with its infection probability refined against lattice ensembles."""
    warnings = list(fit.warnings)
    data = best.problem.data
    lattice = refine(
        fit.epidemic, fit.step_length, data, best.dispersion, runs, seed, progress, warnings
    )
    if lattice is None:
        return replace(fit, warnings=tuple(warnings))
    mean, low, high = lattice.band
    return replace(
        fit,
        epidemic=fit.epidemic.replace(infection_probability=lattice.infection_probability),
        curves=fit.curves.assign(Lattice=mean, LatticeLow=low, LatticeHigh=high),
        lattice=lattice,
        warnings=tuple(warnings),
    )


def with_posterior(
    fit: Fit, best: Estimate, plan: SamplingPlan, posterior: Posterior, seed: int
) -> Fit:
    target = plan.target
    draws = posterior.draws
    table = posterior.quantities
    problem = target.problem
    method = target.method
    epidemic = fit.epidemic
    over_time = None
    if problem.drift:
        r0s = table.reproduction_number.to_numpy()
        numbers = effective_numbers(best, epidemic, draws.logs, r0s)
        over_time = fit.with_dates(band_of(numbers, problem.data.times[: numbers.shape[1]]))
        table = table.assign(effective_reproduction_number=numbers[:, -1])
    elif target.is_stochastic:
        epidemic = problem.hypothesis.epidemic(problem.values(posterior.centre))
    else:
        epidemic, _ = in_whole_people(best.problem, posterior.centre)
    ends = table.drop(columns=["dispersion", "pull"], errors="ignore").quantile([0.5, 0.025, 0.975])
    future = posterior.band.iloc[len(fit.curves) :]
    return replace(
        _with_estimates(fit, ends.iloc[0].to_dict()),
        intervals={name: (ends[name].iloc[1].item(), ends[name].iloc[2].item()) for name in ends},
        dispersion=None if target.is_poisson else float(table.dispersion.median()),
        curves=fit.curves.join(posterior.band),
        epidemic=epidemic,
        warnings=(*fit.warnings, *_posterior_warnings(fit, plan, posterior)),
        notes=(*fit.notes, *plan.notes, *_about(method, draws.caveat)),
        method=method,
        posterior=table,
        priors={} if problem.drift else target.priors,
        converged=not draws.failure,
        convergence=f"{draws.simulations:,} runs, {draws.check}",
        caveat=_caveat_of(fit, draws),
        forecast=fit.with_dates(future) if len(future) else None,
        effective_reproduction_number=over_time,
        seed=seed,
    )


def _caveat_of(fit: Fit, draws: Draws) -> str:
    if draws.failure:
        return _NOT_CONVERGED
    return fit.caveat or ("a little wide" if draws.caveat else "")


def _about(method: str, text: str) -> list[str]:
    return [f"for the {METHODS[method].label}, {text}"] if text else []


def _posterior_warnings(fit: Fit, plan: SamplingPlan, posterior: Posterior) -> list[str]:
    method = plan.target.method
    found = []
    if failure := posterior.draws.failure:
        more = f"--simulations {min(5 * plan.budget, 10**7)}"
        if plan.target.problem.drift:
            more = "a shorter time with --start, and check --population and --reporting"
        found += _about(method, f"{failure}, so do not trust its intervals; try {more}")
    if names := ", ".join(posterior.at_a_limit).replace("_", " "):
        found += _about(method, f"the prior, not the data, limits the interval of {names}")
    if method != "ode" and fit.initial_infected < 0.5:
        found += _about(
            method,
            f"a whole case is needed at the first row, where the ODE has "
            f"{fit.initial_infected:.2g}, so R0 comes out too low; leave out the rows before the "
            "first case with --start",
        )
    return found


def with_stochasticity_warning(fit: Fit, omitted: str, methods: tuple[str, ...]) -> Fit:
    """Warn if the method is deterministic. `omitted` is from `omitted_stochasticity`."""
    if METHODS[fit.method].stochastic or not omitted or math.isnan(fit.reproduction_number):
        return fit
    others = [method for method in methods if METHODS[method].stochastic]
    warning = on_narrow_intervals(METHODS[fit.method].label, omitted, others)
    caveat = _NOT_CONVERGED if fit.converged is False else diagnostics.TOO_NARROW
    return replace(fit, warnings=(*fit.warnings, warning), caveat=caveat)


def without_the_undetermined(fit: Fit) -> Fit:
    """A copy with NaN for the undetermined estimates. A drifting R may truly be near 0."""
    if fit.drifts:
        return fit
    open_ones = diagnostics.undetermined(fit.estimates, fit.intervals)
    estimates = fit.estimates | dict.fromkeys(open_ones, math.nan)
    fit = _with_estimates(fit, estimates)
    is_degenerate = math.isnan(fit.reproduction_number)
    return replace(fit, caveat=diagnostics.SEE_THE_WARNINGS) if is_degenerate else fit


def with_backtest(fit: Fit, records: list[pd.DataFrame], is_alone: bool) -> Fit:
    rows = fit.with_dates(pd.concat(records))
    if "Date" in rows:
        rows["Origin"] = list(map(fit.clock.label, rows.Origin))
    name = "this forecast" if is_alone else f"the forecast by {fit.method}"
    return replace(fit, backtest=rows, warnings=(*fit.warnings, *backtests.warnings_on(rows, name)))


def together(fits: dict[str, Fit]) -> Fit:
    """The first method's fit, with all the fits in `by_method` and all their warnings and notes."""
    return replace(
        next(iter(fits.values())),
        by_method=fits,
        warnings=tuple(dict.fromkeys(text for each in fits.values() for text in each.warnings)),
        notes=tuple(dict.fromkeys(text for each in fits.values() for text in each.notes)),
    )
