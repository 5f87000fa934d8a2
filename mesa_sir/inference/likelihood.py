"""How counts scatter around what a model expects.

A dispersion is the k of a negative binomial, whose variance is μ + μ²/k. It is infinite for
Poisson counts, and None for least squares.
"""

import math

import numpy as np
from scipy import optimize, special

from mesa_sir.epidemic.grid import Array

TINY = 1e-9


def residuals(seen: Array, expected: Array, dispersion: float | None) -> Array:
    """The deviance residuals, whose sum of squares is least where the likelihood is highest."""
    if dispersion is None:
        return seen - expected
    mean, k = np.maximum(expected, TINY), dispersion
    rest = seen - mean if math.isinf(k) else (seen + k) * np.log1p((seen - mean) / (mean + k))
    deviance = 2 * (special.xlogy(seen, seen / mean) - rest)
    return np.sign(seen - mean) * np.sqrt(np.maximum(deviance, 0))


def variance(mean: Array, dispersion: float | None) -> Array:
    if dispersion is None:
        return np.ones_like(mean)
    return np.maximum(mean + mean**2 / dispersion, TINY)


def log_likelihood(seen: Array, expected: Array, dispersion: Array | float) -> Array:
    """Summed over the last axis, without the terms that depend on the counts alone."""
    mean, k = np.maximum(expected, TINY), dispersion
    if np.isinf(k).all():
        return np.sum(seen * np.log(mean) - mean, axis=-1)
    ways = special.gammaln(seen + k) - special.gammaln(k)
    return np.sum(ways - k * np.log1p(mean / k) + seen * np.log(mean / (mean + k)), axis=-1)


def likeliest_dispersion(seen: Array, mean: Array) -> float:
    def unlikelihood(log_k: float) -> float:
        return -float(log_likelihood(seen, mean, math.exp(log_k)))

    return math.exp(optimize.minimize_scalar(unlikelihood, bounds=(-4, 14)).x)


def weekday_factors(seen: Array, mean: Array, weekdays: Array, dispersion: float | None) -> Array:
    """By how much each day of the week is over- or under-reported. The seven average 1."""
    weights = mean / variance(mean, dispersion)
    found = np.bincount(weekdays, weights * seen, 7)
    expected = np.bincount(weekdays, weights * mean, 7)
    factors = np.divide(found, expected, out=np.ones(7), where=expected > 0)
    return factors / factors.mean()


def draw_counts(mean: Array, dispersion: Array, rng: np.random.Generator) -> Array:
    """Counts as they might be reported."""
    mean = np.maximum(mean, 0)
    if not np.isinf(dispersion).all():
        mean = mean * rng.gamma(dispersion, 1 / dispersion, mean.shape)
    return rng.poisson(mean).astype(float)
