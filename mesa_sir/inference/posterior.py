"""What the samplers share: the target posterior, their proposals, and their result.

A *point* holds the logarithms of the unknowns. Negative-binomial counts have one more, the *noise*
1/√k, which is their relative scatter beyond that of Poisson counts. Each prior is
log-uniform between its limits.
"""

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg

from mesa_sir.errors import InputError
from mesa_sir.inference.observations import log_likelihood
from mesa_sir.inference.problem import FitProblem, Unknown, log_limits
from mesa_sir.inference.search import Estimate
from mesa_sir.methods import METHODS
from mesa_sir.support.arrays import Array
from mesa_sir.sweeps.executor import Executor, in_order

NOISE = Unknown("noise", 0.01, 10)
DRAWS = 2000
BACKGROUND = 0.05
"""The least that a row is expected to count, so that one stray case does not rule out a run."""
_DEGREES_OF_FREEDOM = 7


class Draws(NamedTuple):
    """Equally likely points of a posterior."""

    logs: Array
    dispersions: Array
    """A column with the k of each."""
    by_row: Array
    """Indexed [draw, row]: what the run of each point expects."""
    simulations: int
    check: str
    """What the check of convergence measured."""
    failure: str = ""
    """Why the draws cannot be trusted; empty if they can."""
    caveat: str = ""
    walks: Array | None = None
    """With drift, the size and the pull of each one's random walk."""


@dataclass(frozen=True, eq=False)
class Target:
    problem: FitProblem
    method: str
    is_poisson: bool

    @cached_property
    def unknowns(self) -> tuple[Unknown, ...]:
        """Only the ODE can start from a fraction of a person."""
        unknowns = self.problem.unknowns
        if self.method != "ode":
            unknowns = tuple(u._replace(low=max(u.low, 1)) if u.whole else u for u in unknowns)
        return unknowns

    @property
    def with_noise(self) -> tuple[Unknown, ...]:
        return self.unknowns if self.is_poisson else (*self.unknowns, NOISE)

    @property
    def priors(self) -> dict[str, tuple[float, float]]:
        return {unknown.name: (unknown.low, unknown.high) for unknown in self.with_noise}

    @cached_property
    def limits(self) -> tuple[Array, Array]:
        return log_limits(self.unknowns)

    @property
    def is_stochastic(self) -> bool:
        return METHODS[self.method].stochastic

    def too_many_impossible(self) -> InputError:
        return InputError(
            f"--methods {self.method}: it cannot run most epidemics near the best fit; free fewer "
            "keywords, or give more --contacts"
        )

    def run(self, logs: Array, seed: int = 0) -> Array:
        """What one run for each row of `logs` expects, by row. It is NaN outside the prior."""
        low, high = self.limits
        inside = ((low <= logs) & (logs <= high)).all(axis=1)
        by_row = np.full((len(logs), len(self.problem.data.times)), math.nan)
        if inside.any():
            rng = np.random.default_rng(seed) if self.is_stochastic else None
            by_row[inside] = self.problem.by_row(logs[inside], self.method, rng)
        return by_row

    def run_all(self, logs: Array, executor: Executor) -> Array:
        """Like `run`, for a deterministic method, on all the executor's cores."""
        runs = [partial(self.run, part) for part in np.array_split(logs, 16)]
        return np.concatenate(in_order(executor, list(runs), lambda: None))

    def scores(self, by_row: Array, dispersions: Array | float) -> Array:
        """The log-likelihood of the counts around each run."""
        data = self.problem.data
        expected = np.maximum(data.as_seen(by_row), BACKGROUND)
        scores = log_likelihood(data.seen, expected, dispersions)
        return np.where(np.isnan(scores), -math.inf, scores)


@dataclass(frozen=True, eq=False)
class Proposal:
    """A multivariate t distribution, whose tails are heavier than the posterior's should be."""

    centre: Array
    root: Array
    """The Cholesky factor of its scale."""

    @classmethod
    def near(cls, best: Estimate, target: Target, extra_spread: float = 0) -> Self:
        """The ODE's estimate and its errors, with this standard deviation added to each unknown."""
        variances, axes = np.linalg.eigh(best.covariance)
        scale = axes * variances.clip(1e-10, 1) @ axes.T + extra_spread**2 * np.eye(len(axes))
        return cls(best.logs.clip(*target.limits), np.linalg.cholesky(scale))

    def with_another(self, centre: float, spread: float) -> Self:
        """With one more unknown, which is independent of the others."""
        return type(self)(np.append(self.centre, centre), linalg.block_diag(self.root, spread))

    @classmethod
    def like(cls, points: Array, weights: Array | None = None) -> Self:
        scale = np.atleast_2d(np.cov(points.T, aweights=weights)) + 1e-12 * np.eye(points.shape[1])
        return cls(np.average(points, 0, weights), np.linalg.cholesky(scale))

    def draw(self, count: int, rng: np.random.Generator | np.random.RandomState) -> Array:
        normal = rng.standard_normal((count, len(self.centre))) @ self.root.T
        return self.centre + normal / np.sqrt(
            rng.chisquare(_DEGREES_OF_FREEDOM, (count, 1)) / _DEGREES_OF_FREEDOM
        )

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.root).T

    def log_density(self, points: Array) -> Array:
        """Up to a constant that all proposals of one size share."""
        squares = np.sum(((points - self.centre) @ self._whitening) ** 2, axis=1)
        power = (_DEGREES_OF_FREEDOM + len(self.centre)) / 2
        return -power * np.log1p(squares / _DEGREES_OF_FREEDOM) - np.log(np.diag(self.root)).sum()
