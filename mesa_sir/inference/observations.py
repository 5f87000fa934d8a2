"""Counts, and how they arise from a model's curve.

A model gives one *tally* over time: the people in a state or, for new and cumulative counts,
all who have been in it so far.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np
from scipy import optimize, special

from mesa_sir.support.arrays import Array

_MOST_POINTS = 2000


@dataclass(frozen=True, eq=False)
class Observations:
    """Cumulative counts are fitted by their increments, whose errors are independent."""

    times: Array
    counts: Array
    """NaN where nothing was counted."""
    kind: str
    from_outset: bool = True
    """Whether a first cumulative count is fitted. If not, it is only where the total starts."""
    weekdays: Array | None = None
    """For daily counts, the day of the week of each row, from Monday as 0."""

    @property
    def are_entries(self) -> bool:
        return self.kind != "prevalence"

    @cached_property
    def _known(self) -> Array:
        known = ~np.isnan(self.counts)
        known[0] &= self.kind != "incidence"  # nobody knows how long a time the first row covers
        return np.flatnonzero(known)

    @cached_property
    def rows(self) -> Array:
        """The rows that the likelihood sees."""
        return self._known[self.kind == "cumulative" and not self.from_outset :]

    @cached_property
    def seen(self) -> Array:
        return self.used(self.counts)

    @property
    def spacing(self) -> float:
        """The usual time from one row to the next."""
        return float(np.median(np.diff(self.times)))

    def per_time(self, counts: Array) -> Array:
        """Counts like those that are seen, each divided by the time that it covers."""
        if not self.are_entries:
            return counts
        lengths = np.diff(self.times, prepend=-np.inf)[self.rows]
        if self.kind == "cumulative":
            lengths[1:] = np.diff(self.times[self.rows])
        return counts / lengths

    def used(self, counts: Array) -> Array:
        """What the likelihood sees of such counts, whose last axis is the rows."""
        known = counts[..., self._known]
        if self.kind != "cumulative":
            return known
        return np.diff(known, prepend=0) if self.from_outset else np.diff(known)

    def by_row(self, tally: Array) -> Array:
        """What each row adds or, for a prevalence, holds."""
        return np.diff(tally, prepend=0) if self.are_entries else tally

    def as_counted(self, by_row: Array) -> Array:
        """Values by row, turned into this table's kind of count."""
        if self.kind == "prevalence":
            return by_row
        if self.kind == "incidence":
            return np.where(self.times > 0, by_row, np.nan)
        totals = by_row.cumsum(axis=-1)
        return totals if self.from_outset else self.through(totals, self._known[0])

    def as_seen(self, by_row: Array) -> Array:
        """The counterpart of `seen` for a model that expects these values by row."""
        return self.used(self.as_counted(by_row))

    def through(self, totals: Array, row: int) -> Array:
        """Running totals, shifted so that they agree with the count of this row."""
        return totals - totals[..., row, None] + self.counts[row]

    def predicted(self, by_row: Array) -> Array:
        """Like `as_counted`, but future totals continue from the last known total."""
        counts = self.as_counted(by_row)
        if self.kind == "cumulative":
            last = self.rows[-1]
            counts[..., last + 1 :] = self.through(counts, last)[..., last + 1 :]
        return counts

    def with_future(self, times: Array) -> Self:
        """With more rows, at which nothing has been counted."""
        weekdays = self.weekdays
        later = np.rint(times).astype(int)
        return replace(
            self,
            times=np.append(self.times, times),
            counts=np.append(self.counts, np.full(len(times), np.nan)),
            weekdays=None if weekdays is None else np.append(weekdays, (weekdays[0] + later) % 7),
        )


class Delay(NamedTuple):
    """The time from a case's entry into the tally until it is counted."""

    quantiles: tuple[float, ...]
    """Equally likely delays, in rising order."""
    label: str
    is_assumed: bool
    """Whether only its mean was given."""

    @property
    def mean(self) -> float:
        return float(np.mean(self.quantiles))

    @lru_cache(maxsize=8)  # noqa: B019 (a delay is small)
    def convolution(self, times: tuple[float, ...]) -> tuple[Array, Array]:
        """An even grid of times, and the weights [grid, time] that turn a tally on that grid into
        what has been counted at these `times`."""
        longest = self.quantiles[-1]
        step = min(float(np.median(np.diff(times))), self.mean / 4)
        step = max(step, (times[-1] + longest) / _MOST_POINTS)
        grid = step * np.arange(-math.ceil(longest / step), math.ceil(times[-1] / step) + 2)
        places, parts = np.divmod((np.subtract.outer(times, self.quantiles) - grid[0]) / step, 1)
        below = places.astype(int)
        columns = np.arange(len(times))[:, None]
        weights = np.zeros((len(grid), len(times)))
        np.add.at(weights, (below, columns), 1 - parts)
        np.add.at(weights, (below + 1, columns), parts)
        return grid, weights / len(self.quantiles)


# How counts scatter around what a model expects.
# A dispersion is the k of a negative binomial, whose variance is μ + μ²/k. It is infinite for
# Poisson counts, and None for least squares.

TINY = 1e-9


def residuals(seen: Array, expected: Array, dispersion: float | None) -> Array:
    """The deviance residuals, whose sum of squares is least where the likelihood is highest."""
    if dispersion is None:
        return seen - expected
    mean = np.maximum(expected, TINY)
    k = dispersion
    rest = seen - mean if math.isinf(k) else (seen + k) * np.log1p((seen - mean) / (mean + k))
    deviance = 2 * (special.xlogy(seen, seen / mean) - rest)
    return np.sign(seen - mean) * np.sqrt(np.maximum(deviance, 0))


def variance(mean: Array, dispersion: float | None) -> Array:
    if dispersion is None:
        return np.ones_like(mean)
    return np.maximum(mean + mean**2 / dispersion, TINY)


def log_likelihood(seen: Array, expected: Array, dispersion: Array | float) -> Array:
    """Summed over the last axis, without the terms that depend on the counts alone."""
    mean = np.maximum(expected, TINY)
    k = dispersion
    if np.isinf(k).all():
        return np.sum(seen * np.log(mean) - mean, axis=-1)
    ways = special.gammaln(seen + k) - special.gammaln(k)
    return np.sum(ways - k * np.log1p(mean / k) + seen * np.log(mean / (mean + k)), axis=-1)


def best_dispersion(seen: Array, mean: Array) -> float:
    def cost(log_k: float) -> float:
        return -float(log_likelihood(seen, mean, math.exp(log_k)))

    return math.exp(optimize.minimize_scalar(cost, bounds=(-4, 14)).x)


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
