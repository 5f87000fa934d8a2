"""The maximum likelihood estimate under the ODE, and its 95% confidence intervals."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import optimize, stats

from mesa_sir.errors import InputError
from mesa_sir.inference.observations import best_dispersion, residuals, variance, weekday_factors
from mesa_sir.inference.problem import FitProblem, Values
from mesa_sir.support.arrays import Array

Misfit = Callable[[Array, Array], Array]
"""Residuals, from the counts that are seen and those that are expected."""
Interval = tuple[float, float]

_DIFFERENCE_STEP = 1e-4
"""The step of central differences, which is well above the integrator's own error."""
_NEAR = 0.05
_IMPOSSIBLE = 1e20


@dataclass(frozen=True, eq=False)
class Estimate:
    problem: FitProblem
    """With the weekday factors that were found, if any."""
    logs: Array
    covariance: Array
    quantile: float
    """How many standard errors make half of a 95% interval."""
    dispersion: float | None
    scatter: float
    """Pearson's χ² per degree of freedom."""
    at_limit: Array
    """For each unknown, whether the search ended on one of its limits."""

    @property
    def quantities(self) -> Values:
        return self.problem.quantities(self.logs)

    @property
    def reporting(self) -> float:
        """The reported share, whether given or fitted."""
        return self.problem.reporting or self.quantities["reporting"]

    def intervals(self) -> dict[str, Interval]:
        """By the delta method, on the logarithms. What depends on a limit has NaN for its ends."""
        problem = self.problem
        values = self.quantities
        ceilings = {each.name: each.high for each in problem.unknowns if each.high == 1}
        gradients = slopes_of(self._log_quantities, self.logs, problem.limits)
        intervals = {}
        for (name, value), gradient in zip(values.items(), gradients, strict=True):
            gradient = np.where(abs(gradient) < 1e-7, 0, gradient)
            margin = self.quantile * math.sqrt(max(gradient @ self.covariance @ gradient, 0))
            if gradient[self.at_limit].any():
                margin = math.nan
            with np.errstate(over="ignore", invalid="ignore"):
                low, high = (value * np.exp([-margin, margin])).tolist()
            intervals[name] = low, min(high, ceilings.get(name, math.inf))
        return intervals

    def refitted(self, counts: Array) -> Values:
        """The quantities if these counts had been seen, by a search that starts from here."""

        def misfit(_: Array, expected: Array) -> Array:
            return residuals(counts, expected, self.dispersion)

        return self.problem.quantities(descend(self.problem, self.logs, misfit).x)

    def _log_quantities(self, points: Array) -> Array:
        rows = np.full((len(points), len(self.quantities)), math.nan)
        for row, logs in zip(rows, points, strict=True):
            try:
                row[:] = list(self.problem.quantities(logs).values())
            except InputError:
                continue
        return np.log(np.maximum(rows, 1e-300))


def slopes_of(
    function: Callable[[Array], Array], logs: Array, limits: tuple[Array, Array]
) -> Array:
    """Central differences, indexed [result, unknown]. `function` takes many points at once."""
    nudges = _DIFFERENCE_STEP * np.eye(len(logs))
    above = (logs + nudges).clip(*limits)
    below = (logs - nudges).clip(*limits)
    higher, lower = np.split(function(np.vstack([above, below])), 2)
    return np.nan_to_num((higher - lower).T / np.diag(above - below))


def estimate(problem: FitProblem, likelihood: str, weekdays: bool, rough_first: bool) -> Estimate:
    """Search from many starts.

    With `rough_first`, the logarithms of the counts are fitted first. Those are almost linear in
    the unknowns, so the search finds its way even with many changes of transmission.
    """
    data = problem.data
    dispersion = None if likelihood == "least-squares" else math.inf
    misfit = gaps_in_logs if rough_first else partial(residuals, dispersion=dispersion)
    ends = (descend(problem, start, misfit) for start in starts_for(problem, misfit)[:4])
    logs = min(ends, key=lambda end: end.cost).x

    refits = 4 if likelihood == "negative-binomial" or weekdays else int(rough_first)
    for _ in range(refits):
        if likelihood == "negative-binomial":
            dispersion = best_dispersion(data.seen, problem.expected(logs)[0])
        if weekdays:
            problem = with_weekdays(problem, logs, dispersion)
        logs = descend(problem, logs, partial(residuals, dispersion=dispersion)).x
    return _with_errors(problem, logs, likelihood, dispersion)


def gaps_in_logs(seen: Array, expected: Array) -> Array:
    return np.log1p(seen) - np.log1p(np.maximum(expected, 0))


def starts_for(problem: FitProblem, misfit: Misfit) -> Array:
    """The possible starts of a search, the best first."""
    starts = problem.starts()
    costs = np.sum(misfit(problem.data.seen, problem.expected(starts)) ** 2, axis=1)
    if np.isnan(costs).all():
        problem.hypothesis.epidemic(
            problem.values(starts[0])
        )  # this raises the error that names the cause
        raise InputError("the ODE cannot be solved for this scenario; try it with mesa-sir run")
    return starts[np.argsort(costs, kind="stable")[: np.isfinite(costs).sum()]]


def with_weekdays(problem: FitProblem, logs: Array, dispersion: float | None) -> FitProblem:
    """With the factors of the weekdays that suit this curve."""
    data = problem.data
    assert data.weekdays is not None
    even = replace(problem, weekdays=None).expected(logs)[0]
    factors = weekday_factors(data.seen, even, data.weekdays[data.rows], dispersion)
    return replace(problem, weekdays=factors)


def descend(
    problem: FitProblem,
    start: Array,
    misfit: Misfit,
    penalty: Callable[[Array], Array] | None = None,
) -> optimize.OptimizeResult:
    """A `penalty` makes more residuals from the unknowns' logarithms."""
    low, high = problem.limits

    def gaps(logs: Array) -> Array:
        found = misfit(problem.data.seen, problem.expected(logs))
        return found if penalty is None else np.hstack([found, penalty(logs)])

    return optimize.least_squares(
        lambda logs: np.nan_to_num(gaps(logs[None])[0], nan=_IMPOSSIBLE),
        start.clip(low + 1e-6, high - 1e-6),
        lambda logs: slopes_of(gaps, logs, problem.limits),
        (low, high),
        max_nfev=150,
    )


def _with_errors(
    problem: FitProblem, logs: Array, likelihood: str, dispersion: float | None
) -> Estimate:
    seen = problem.data.seen
    mean = problem.expected(logs)[0]
    slopes = slopes_of(problem.expected, logs, problem.limits)
    spread = variance(mean, dispersion)
    spare = len(seen) - len(logs) - 6 * (problem.weekdays is not None)
    covariance = _inverse(slopes.T / spread @ slopes)
    if dispersion is None:
        # Counts scatter more where they are large, so use the HC3 sandwich (MacKinnon and White).
        leverage = np.einsum("ij,jk,ik->i", slopes, covariance, slopes).clip(0, 0.99)
        pulls = covariance @ slopes.T * (seen - mean) / (1 - leverage)
        covariance = pulls @ pulls.T
    elif likelihood == "negative-binomial":
        covariance *= len(seen) / spare  # the most likely dispersion is too small by about this
    quantile = stats.norm.ppf(0.975) if likelihood == "poisson" else stats.t.ppf(0.975, spare)
    scatter = float(np.sum((seen - mean) ** 2 / spread) / spare)
    stuck = at_limit(problem, logs)
    return Estimate(problem, logs, covariance, float(quantile), dispersion, scatter, stuck)


def at_limit(problem: FitProblem, logs: Array) -> Array:
    """Near a limit of the search, or near an epidemic that is impossible."""
    low, high = problem.limits
    nearby = (logs + _NEAR * np.vstack([np.eye(len(logs)), -np.eye(len(logs))])).clip(low, high)
    impossible = np.isnan(problem.expected(nearby)).any(axis=1).reshape(2, -1).any(axis=0)
    return (np.minimum(logs - low, high - logs) < _NEAR) | impossible


def _inverse(information: Array) -> Array:
    """A direction about which the data say nothing gets an enormous variance, not none."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(values, max(values.max() * 1e-14, 1e-30)) @ vectors.T
