"""Putting a `Fit` together: from the likeliest ODE, and then from a lattice or from posteriors."""

import calendar
from dataclasses import replace

import numpy as np
import pandas as pd

from mesa_sir.analysis.ensembles import simulate
from mesa_sir.epidemic.grid import Array
from mesa_sir.files.cases import Cases
from mesa_sir.inference import doubts
from mesa_sir.inference.chance import on_narrow_intervals
from mesa_sir.inference.hypothesis import Values, of_span
from mesa_sir.inference.posterior import Draws
from mesa_sir.inference.question import Question
from mesa_sir.inference.refinement import refine
from mesa_sir.inference.request import Request
from mesa_sir.inference.result import Fit
from mesa_sir.inference.sampling import Plan, Posterior
from mesa_sir.inference.search import Estimate
from mesa_sir.models.methods import METHODS

_SMOOTH_POINTS = 400
_NOT_CONVERGED = "not converged"


def likeliest(best: Estimate, cases: Cases, request: Request) -> Fit:
    question = best.question
    data = question.data
    hypothesis = question.hypothesis
    ode = data.as_counted(question.by_row(best.logs))[0]
    likelihood = request.chosen_likelihood
    estimates = best.quantities
    return Fit(
        transmission_rate=estimates["transmission_rate"],
        recovery_rate=estimates["recovery_rate"],
        reproduction_number=estimates["reproduction_number"],
        initial_infected=estimates["initial_infected"],
        estimates=estimates,
        reproduction_numbers=_by_span(estimates, hypothesis.changes),
        reporting=question.reporting or estimates["reporting"],
        intervals=best.intervals(),
        population=hypothesis.population,
        counts=data.kind,
        likelihood=likelihood,
        time_unit="day" if cases.start else "unit of time",
        dispersion=best.dispersion if likelihood == "negative-binomial" else None,
        curves=pd.DataFrame({"Data": data.counts, "ODE": ode}, pd.Index(data.times, name="Time")),
        step_length=hypothesis.step,
        epidemic=hypothesis.epidemic(question.values(best.logs)),
        lattice=None,
        warnings=cases.warnings,
        notes=cases.notes,
        changes=hypothesis.changes,
        weekdays=_by_weekday(question),
        smooth=_smooth(best, ode),
        clock=cases.clock,
        counted=" and ".join(request.observe),
        options=hypothesis.options,
    )


def _by_weekday(question: Question) -> dict[str, float] | None:
    """The factors of the days that have counts."""
    data = question.data
    if question.weekdays is None or data.weekdays is None:
        return None
    days = np.unique(data.weekdays[data.rows])
    return {calendar.day_name[day]: float(question.weekdays[day]) for day in days}


def _by_span(estimates: Values, changes: tuple[float, ...]) -> tuple[float, ...]:
    spans = range(len(changes) + 1)
    return tuple(estimates[of_span("reproduction_number", span)] for span in spans)


def _smooth(best: Estimate, at_rows: Array) -> pd.Series:
    """New cases are those of the usual time between rows, and have no weekday pattern."""
    question = best.question
    data = best.question.data
    gaps = np.diff(data.times)
    if data.kind == "incidence" and gaps.max() > 1.5 * gaps.min():
        return pd.Series(at_rows, data.times)
    start = data.spacing if data.kind == "incidence" else 0
    times = np.linspace(start, data.times[-1], max(_SMOOTH_POINTS, len(data.times)))
    tally = question.tallies(best.logs, times)[0]
    if data.kind == "incidence":
        tally -= question.tallies(best.logs, times - start)[0]
    elif data.kind == "cumulative":
        tally += at_rows[0] - tally[0]
    return pd.Series(tally, times)


def infections_in(fit: Fit) -> float:
    """All those of the fitted ODE, in the time that the table covers."""
    steps = fit.scenario.steps
    return float(fit.initial_infected + simulate(fit.epidemic, "ode", steps).NewInfections.sum())


def with_the_lattice(fit: Fit, best: Estimate, runs: int | None, seed: int, progress: bool) -> Fit:
    """The plain fit, with its infection probability refined against lattice ensembles."""
    warnings = list(fit.warnings)
    data = best.question.data
    lattice = refine(
        fit.epidemic, fit.step_length, data, best.dispersion, runs, seed, progress, warnings
    )
    if lattice is None:
        return replace(fit, warnings=tuple(warnings))
    if fit.initial_infected < 0.5:
        warnings.append(
            f"the ODE starts from {fit.initial_infected:.2g} infected and the lattice needs a "
            "whole one, so its infection probability comes out too low; leave out the rows before "
            "the first case with --start"
        )
    mean, low, high = lattice.band
    return replace(
        fit,
        epidemic=fit.epidemic.replace(infection_probability=lattice.infection_probability),
        curves=fit.curves.assign(Lattice=mean, LatticeLow=low, LatticeHigh=high),
        lattice=lattice,
        warnings=tuple(warnings),
    )


def with_posterior(fit: Fit, plan: Plan, posterior: Posterior, seed: int) -> Fit:
    target = plan.target
    draws = posterior.draws
    table = posterior.quantities
    question = target.question
    method = target.method
    ends = table[list(fit.estimates)].quantile([0.5, 0.025, 0.975])
    future = posterior.band.iloc[len(fit.curves) :]
    medians = ends.iloc[0].to_dict()
    return replace(
        fit,
        transmission_rate=medians["transmission_rate"],
        recovery_rate=medians["recovery_rate"],
        reproduction_number=medians["reproduction_number"],
        initial_infected=medians["initial_infected"],
        estimates=medians,
        reproduction_numbers=_by_span(medians, fit.changes),
        reporting=question.reporting or medians["reporting"],
        intervals={name: (ends[name].iloc[1].item(), ends[name].iloc[2].item()) for name in ends},
        dispersion=None if target.is_poisson else float(table.dispersion.median()),
        curves=fit.curves.join(posterior.band),
        epidemic=question.hypothesis.epidemic(question.values(posterior.centre)),
        warnings=(*fit.warnings, *_doubts_of_posterior(fit, plan, posterior)),
        notes=(*fit.notes, *plan.notes, *_about(method, draws.caveat)),
        method=method,
        posterior=table,
        priors=target.priors,
        converged=not draws.failure,
        convergence=f"{draws.simulations:,} runs, {draws.check}",
        caveat=_caveat_of(fit, draws),
        forecast=fit.with_dates(future) if len(future) else None,
        seed=seed,
    )


def _caveat_of(fit: Fit, draws: Draws) -> str:
    if draws.failure:
        return _NOT_CONVERGED
    return fit.caveat or ("a little wide" if draws.caveat else "")


def _about(method: str, text: str) -> list[str]:
    return [f"for the {METHODS[method].label}, {text}"] if text else []


def _doubts_of_posterior(fit: Fit, plan: Plan, posterior: Posterior) -> list[str]:
    method = plan.target.method
    found = []
    if failure := posterior.draws.failure:
        more = f"--simulations {min(5 * plan.budget, 10**7)}"
        found += _about(method, f"{failure}, so do not trust its intervals; try {more}")
    if names := ", ".join(posterior.at_a_limit).replace("_", " "):
        found += _about(method, f"the prior and not the data ends the interval of {names}")
    if method != "ode" and fit.initial_infected < 0.5:
        found += _about(
            method,
            f"a whole case is needed at the first row, where the ODE has "
            f"{fit.initial_infected:.2g}, so R0 comes out too low; leave out the rows before the "
            "first case with --start",
        )
    return found


def with_chance_in_mind(fit: Fit, chance: str, methods: tuple[str, ...]) -> Fit:
    """Say so if the fit's method leaves out this `chance`, which is empty if none matters."""
    if METHODS[fit.method].stochastic or not chance:
        return fit
    others = [method for method in methods if METHODS[method].stochastic]
    warning = on_narrow_intervals(METHODS[fit.method].label, chance, others)
    caveat = _NOT_CONVERGED if fit.converged is False else doubts.TOO_NARROW
    return replace(fit, warnings=(*fit.warnings, warning), caveat=caveat)


def together(fits: dict[str, Fit]) -> Fit:
    """The first, with the others beside it and the caveats of all."""
    return replace(
        next(iter(fits.values())),
        by_method=fits,
        warnings=tuple(dict.fromkeys(text for each in fits.values() for text in each.warnings)),
        notes=tuple(dict.fromkeys(text for each in fits.values() for text in each.notes)),
    )
