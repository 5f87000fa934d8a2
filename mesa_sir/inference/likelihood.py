"""Estimating the ODE's rates from counts.

The parameters are the logarithms of the transmission rate b, the recovery rate g and the initial
number infected, in S′ = −bSI/N, I′ = bSI/N − gI. Every likelihood is minimised as a sum of squared
(deviance) residuals.
"""

import math
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, optimize, special, stats

from mesa_sir.epidemic.grid import Array

_TINY = 1e-9


def solve(logs: Array, population: int, times: Array) -> tuple[Array, Array]:
    """The infected, and those ever infected, at `times`, which start at 0."""
    transmission, recovery, initial = np.exp(logs)

    def slopes(state: Array, time: float) -> tuple[float, float]:  # of ln(S/N) and ln(I/N)
        susceptible, infected = math.exp(min(state[0], 0)), math.exp(min(state[1], 0))
        return -transmission * infected, transmission * susceptible - recovery

    share = min(initial / population, 1 - _TINY)
    with warnings.catch_warnings(action="ignore"):
        start = math.log1p(-share), math.log(share)
        path = integrate.odeint(slopes, start, times, rtol=1e-10, atol=1e-13, mxstep=5000)
    path = np.nan_to_num(path).clip(max=0)
    return population * np.exp(path[:, 1]), -population * np.expm1(path[:, 0])


@dataclass(frozen=True)
class Observations:
    """Counts as the likelihood sees them: cumulative ones by their increments, whose errors,
    unlike their own, are independent."""

    times: Array
    counts: Array
    kind: str

    def as_counted(self, infected: Array, ever: Array) -> Array:
        """Curves at `times`, along the last axis, as this kind of count."""
        if self.kind == "incidence":  # the first row's interval is unknown
            return np.diff(ever, prepend=np.nan)
        return infected if self.kind == "prevalence" else ever

    def used(self, counts: Array) -> Array:
        known = ~np.isnan(self.counts)
        known[0] &= self.kind != "incidence"
        return np.diff(counts[known], prepend=0) if self.kind == "cumulative" else counts[known]


def residuals(seen: Array, expected: Array, dispersion: float | None) -> Array:
    """`dispersion` is None for least squares, infinite for Poisson, and otherwise the k of a
    negative binomial with variance μ + μ²/k."""
    if dispersion is None:
        return seen - expected
    mean, k = np.maximum(expected, _TINY), dispersion
    rest = seen - mean if math.isinf(k) else (seen + k) * np.log1p((seen - mean) / (mean + k))
    return np.sign(seen - mean) * np.sqrt(
        np.maximum(2 * (special.xlogy(seen, seen / mean) - rest), 0)
    )


class Estimate(NamedTuple):
    logs: Array
    covariance: Array
    quantile: float
    """How many standard errors make half of a 95% interval."""
    dispersion: float | None
    scatter: float
    """Pearson's χ² per degree of freedom."""
    at_limit: bool


def estimate(
    data: Observations, population: int, likelihood: str, infected: float | None
) -> Estimate:
    seen, span, free = data.used(data.counts), data.times[-1], 3 if infected is None else 2

    def complete(logs: Array) -> Array:
        return logs if infected is None else np.append(logs, math.log(infected))

    def expected(logs: Array) -> Array:
        return data.used(data.as_counted(*solve(complete(logs), population, data.times)))

    def misfit(logs: Array, dispersion: float | None) -> Array:
        return residuals(seen, expected(logs), dispersion)

    low = np.log([1e-3 / span, 1e-3 / span, 1e-6])[:free]
    high = np.log([2e3 / span, 2e3 / span, population])[:free]

    def descend(start: Array, dispersion: float | None) -> Any:
        start = start.clip(low + 1e-6, high - 1e-6)
        return optimize.least_squares(
            misfit, start, _slopes_of(misfit), (low, high), args=(dispersion,), max_nfev=150
        )

    dispersion = None if likelihood == "least-squares" else math.inf
    starts = [start[:free] for start in _starts(data, population)]
    starts.sort(key=lambda start: np.sum(misfit(start.clip(low, high), dispersion) ** 2))
    logs = min((descend(s, dispersion) for s in starts[:4]), key=lambda found: found.cost).x
    for _ in range(4 if likelihood == "negative-binomial" else 0):
        dispersion = _dispersion(seen, expected(logs))
        logs = descend(logs, dispersion).x

    mean, slopes, spare = expected(logs), _slopes_of(expected)(logs), len(seen) - free
    variance = 1 if dispersion is None else np.maximum(mean + mean**2 / dispersion, _TINY)
    inverse = _inverse(slopes.T / variance @ slopes)
    if dispersion is None:
        # Counts scatter more where they are large, so use the HC3 sandwich (MacKinnon and White).
        leverage = np.einsum("ij,jk,ik->i", slopes, inverse, slopes).clip(0, 0.99)
        pulls = inverse @ slopes.T * (seen - mean) / (1 - leverage)
        inverse = pulls @ pulls.T
    elif likelihood == "negative-binomial":
        inverse *= len(seen) / spare  # the most likely dispersion is too small by about this
    covariance = np.zeros((3, 3))
    covariance[:free, :free] = inverse
    quantile = stats.norm.ppf(0.975) if likelihood == "poisson" else stats.t.ppf(0.975, spare)
    scatter = float(np.sum((seen - mean) ** 2 / variance) / spare)
    at_limit = bool((np.minimum(logs - low, high - logs) < 0.05).any())
    return Estimate(complete(logs), covariance, float(quantile), dispersion, scatter, at_limit)


def _starts(data: Observations, population: int) -> list[Array]:
    """Slow and fast epidemics, mild and severe, from few cases and from as many as first seen."""
    first = max(data.used(data.counts)[0], 1)
    return [
        np.log([growth * r0 / abs(r0 - 1), growth / abs(r0 - 1), min(initial, population / 2)])
        for growth, r0, initial in product(
            np.array([2, 5, 10, 20, 40, 80]) / data.times[-1],
            (0.5, 1.2, 2, 5),
            {1, first, 5 * first},
        )
    ]


def _slopes_of(function: Any) -> Any:
    """Central differences, with a step well above the integrator's own error."""

    def slopes(logs: Array, *args: Any) -> Array:
        nudges = 1e-4 * np.eye(len(logs))
        changes = [function(logs + h, *args) - function(logs - h, *args) for h in nudges]
        return np.column_stack(changes) / 2e-4

    return slopes


def _inverse(information: Array) -> Array:
    """A direction about which the data say nothing gets an enormous variance, not none."""
    values, vectors = np.linalg.eigh(information)
    return vectors / np.maximum(values, max(values.max() * 1e-14, 1e-30)) @ vectors.T


def _dispersion(seen: Array, mean: Array) -> float:
    mean = np.maximum(mean, _TINY)

    def unlikelihood(log_k: float) -> float:
        k = math.exp(log_k)
        ways = special.gammaln(seen + k) - special.gammaln(k)
        return -float(np.sum(ways - k * np.log1p(mean / k) + seen * np.log(mean / (mean + k))))

    return math.exp(optimize.minimize_scalar(unlikelihood, bounds=(-4, 14)).x)
