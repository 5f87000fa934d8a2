"""A fit whose transmission drifts: √R is a random walk, with mean reversion (*pull*) towards 1.

The rate of growth is nearly linear in √R. So the logarithms of the counts are nearly linear in the
walk, and a forecast's upper end does not explode as it does if log R walks.

Transmission is constant within short spans, each with its own unknown, and the walk is the prior of
those. The walk's size and pull are unknown too, and so is the noise of the counts. For each point
of a grid of those three, the posterior of the rest is taken to be normal, which is Laplace's
approximation. The points are weighted by their marginal likelihoods.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import linalg, stats

from mesa_sir.analysis.ensembles import ensemble_of
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.inference.observations import log_likelihood, residuals, variance
from mesa_sir.inference.posterior import BACKGROUND, DRAWS, NOISE, Draws, Target
from mesa_sir.inference.problem import FitProblem
from mesa_sir.inference.search import (
    Estimate,
    at_limit,
    descend,
    gaps_in_logs,
    slopes_of,
    starts_for,
    with_weekdays,
)
from mesa_sir.methods import options_for
from mesa_sir.run import Request
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Advance
from mesa_sir.sweeps.executor import Executor, in_order

_USUAL_SIZE = 0.05
"""The median of the lognormal prior of the walk's size, over one infectious time."""
_SIZE_SPREAD = 1
"""That prior's standard deviation, in the logarithm."""
_PULLS = 0, 0.05, 0.1, 0.2, 0.4
"""The pulls that have equal prior probability, per infectious time."""
_JUMP = 0.5
"""The standard deviation that each of the user's `changes` adds to the walk."""
_VAGUE = 3
"""The most that the other unknowns may vary, as a standard deviation of their logarithms."""
_ROUGH_NOISE = 0.3
_POISSON_NOISE = 1e-4
_ROUNDS = 3
_GRIDS = (7, _PULLS[::3]), (7, _PULLS[::3]), (9, _PULLS)
"""The points along the sizes and the noises, and the pulls. Each grid lies within the last."""
_NEGLIGIBLE = 6
"""A point whose log marginal likelihood is this far below the best has negligible weight."""


class Walk(NamedTuple):
    """The prior of √R in each span, given that in the one before."""

    size: float
    """The standard deviation of its steps, over one unit of time."""
    pull: float
    """The rate at which it is drawn towards 1."""


@dataclass(frozen=True, eq=False)
class Spans:
    """The spans of a problem whose unknowns' logarithms are near `logs`.

    A *point* is like `logs`, but has √R − 1 for each span. That R allows for the initial immune.
    """

    problem: FitProblem
    logs: Array

    @cached_property
    def places(self) -> Array:
        """Indexed [span, unknown]: 1 for the span's unknown. A scenario's first span has none."""
        names = np.array([unknown.name for unknown in self.problem.unknowns])
        return (np.array(self.problem.hypothesis.by_span)[:, None] == names).astype(float)

    @cached_property
    def infectious_time(self) -> float:
        return 1 / self.problem.quantities(self.logs)["recovery_rate"]

    @property
    def usual_size(self) -> float:
        return _USUAL_SIZE / math.sqrt(self.infectious_time)

    @cached_property
    def _neutral(self) -> float:
        """The logarithm of a span's unknown at which R is 1."""
        hypothesis = self.problem.hypothesis
        r0 = self.problem.quantities(self.logs)["reproduction_number"]
        first = r0 * (1 - hypothesis.immune / hypothesis.population)
        return float(self.places[0] @ self.logs - math.log(first))

    def as_points(self, logs: Array) -> Array:
        return np.where(self.places.any(axis=0), np.expm1((logs - self._neutral) / 2), logs)

    def as_logs(self, points: Array) -> Array:
        logs = np.where(self.places.any(axis=0), self._log_of(points), points)
        return logs.clip(*self.problem.limits)

    def _log_of(self, roots: Array) -> Array:
        return self._neutral + 2 * np.log(np.maximum(1 + roots, 1e-9))

    @property
    def stretch(self) -> Array:
        """The derivative of each part of a point with respect to its logarithm."""
        return np.where(self.places.any(axis=0), (1 + self.as_points(self.logs)) / 2, 1)

    @cached_property
    def _is_given(self) -> Array:
        return np.isin(self.problem.hypothesis.changes, self.problem.changes)

    def steps(self, walk: Walk) -> tuple[Array, Array, Array]:
        """`matrix @ point − means` are the walk's steps, in their standard deviations, which are
        the third result."""
        length = self.problem.drift
        kept = math.exp(-walk.pull * length)
        sizes = np.sqrt(walk.size**2 * length + _JUMP**2 * self._is_given)
        matrix = (self.places[1:] - kept * self.places[:-1]) / sizes[:, None]
        means = np.zeros(len(sizes))
        if not self.places[0].any():
            means[0] = kept * math.expm1(-self._neutral / 2) / sizes[0]
        return matrix, means, sizes

    def penalty(self, walk: Walk) -> Callable[[Array], Array]:
        matrix, means, _ = self.steps(walk)
        return lambda logs: self.as_points(logs) @ matrix.T - means

    def onwards(self, logs: Array, walks: Array, count: int, rng: np.random.Generator) -> Array:
        """Each row of `logs` with `count` more spans, by its own row of `walks`."""
        length = self.problem.drift
        sizes, pulls = walks.T
        columns = [logs]
        roots = self.as_points(logs)[:, -1]
        for _ in range(count):
            roots = rng.normal(roots * np.exp(-pulls * length), sizes * math.sqrt(length))
            roots = abs(1 + roots) - 1  # it is reflected at R = 0
            columns.append(self._log_of(roots))
        return np.column_stack(columns)


class Normal(NamedTuple):
    """The posterior of the points, for one walk and one dispersion."""

    walk: Walk
    dispersion: float
    centre: Array
    root: Array
    """The upper Cholesky factor of its precision."""
    weights: Array
    """The precision of each count's logarithm."""
    evidence: float
    """The logarithm of their marginal likelihood times their prior, up to a constant."""

    def solve(self, vectors: Array) -> Array:
        """The covariance times these."""
        return linalg.cho_solve((self.root, False), vectors, check_finite=False)


class Linearised:
    """The logarithms of the expected counts, as a linear function of the points near `logs`."""

    def __init__(self, problem: FitProblem, logs: Array, is_poisson: bool) -> None:
        self.problem = problem
        self.is_poisson = is_poisson
        self.spans = Spans(problem, logs)
        self._middle = self.spans.as_points(logs)
        (self._at_middle,) = self._of_logs(logs)
        self.slopes = slopes_of(self._of_logs, logs, problem.limits) / self.spans.stretch

    def _of_logs(self, logs: Array) -> Array:
        return np.log(np.maximum(self.problem.expected(logs), 0) + BACKGROUND)

    def exactly(self, points: Array) -> Array:
        """The same logarithms from the ODE itself, indexed [run, count]."""
        return self._of_logs(self.spans.as_logs(points))

    def at(self, points: Array) -> Array:
        return self._at_middle + (points - self._middle) @ self.slopes.T

    def normal(self, walk: Walk, k: float) -> Normal:
        """A few of Newton's steps find the mode."""
        seen = self.problem.data.seen
        matrix, means, sizes = self.spans.steps(walk)
        point = self._middle
        vague = (np.arange(len(point)) < len(point) - len(matrix)) / _VAGUE**2
        prior = matrix.T @ matrix + np.diag(vague)
        for _ in range(3):
            mean = np.exp(self.at(point).clip(max=30))
            weights = (seen + k) * k * mean / (mean + k) ** 2
            precision = self.slopes.T * weights @ self.slopes + prior
            root = linalg.cholesky(precision, check_finite=False)
            slope = self.slopes.T @ (k * (seen - mean) / (mean + k))
            slope -= matrix.T @ (matrix @ point - means) + vague * (point - self._middle)
            step = linalg.cho_solve((root, False), slope, check_finite=False)
            point = point + step / max(abs(self.slopes @ step).max() / 2, 1)
        fitted = log_likelihood(seen, np.exp(self.at(point).clip(max=30)), k)
        walked = -np.sum(np.log(sizes) + (matrix @ point - means) ** 2 / 2)
        of_size = -((math.log(walk.size / self.spans.usual_size) / _SIZE_SPREAD) ** 2) / 2
        evidence = fitted + walked + of_size - np.log(np.diag(root)).sum()
        return Normal(walk, k, point, root, weights, float(evidence))

    def mixture(self) -> list[Normal]:
        """A grid of walks and noises, narrowed to where the weight lies."""
        sizes = math.log(self.spans.usual_size) + _SIZE_SPREAD * np.array([-4, 4])
        noises = [_POISSON_NOISE] * 2 if self.is_poisson else [NOISE.low, NOISE.high]
        box = np.array([sizes, np.log(noises)])
        for count, pulls in _GRIDS:
            axes = (np.unique(np.exp(np.linspace(low, high, count))) for low, high in box)
            rates = np.divide(pulls, self.spans.infectious_time)
            points = np.array(list(product(*axes, rates)))
            normals = [self.normal(Walk(size, pull), noise**-2) for size, noise, pull in points]
            evidences = np.array([each.evidence for each in normals])
            likely = np.log(points[evidences > evidences.max() - _NEGLIGIBLE, :2])
            margins = np.ptp(box, axis=1) / (count - 1)
            ends = likely.min(axis=0) - margins, likely.max(axis=0) + margins
            box = np.column_stack(ends).clip(box[:, :1], box[:, 1:])
        return normals


def estimate_drift(problem: FitProblem, likelihood: str, weekdays: bool) -> Estimate:
    """The mode of the posterior. The walk and its size are found in turns."""
    is_poisson = likelihood == "poisson"
    logs = starts_for(problem, gaps_in_logs)[0]
    spans = Spans(problem, logs)
    rough = spans.penalty(Walk(spans.usual_size / _ROUGH_NOISE, 0))
    logs = descend(problem, logs, gaps_in_logs, rough).x
    dispersion = _ROUGH_NOISE**-2
    for _ in range(_ROUNDS):
        if weekdays:
            problem = with_weekdays(problem, logs, dispersion)
        best = max(Linearised(problem, logs, is_poisson).mixture(), key=lambda each: each.evidence)
        dispersion = math.inf if is_poisson else best.dispersion

        def misfit(seen: Array, expected: Array, k: float = dispersion) -> Array:
            return residuals(seen, expected + BACKGROUND, k)

        logs = descend(problem, logs, misfit, Spans(problem, logs).penalty(best.walk)).x
    seen = problem.data.seen
    scatter = float(np.mean(misfit(seen, problem.expected(logs)) ** 2))
    stretch = Spans(problem, logs).stretch
    covariance = best.solve(np.eye(len(logs))) / np.outer(stretch, stretch)
    quantile = float(stats.norm.ppf(0.975))
    stuck = at_limit(problem, logs)
    return Estimate(problem, logs, covariance, quantile, dispersion, scatter, stuck)


def walks_for(problem: FitProblem) -> int:
    """The number of random walks to draw."""
    return DRAWS if problem.hypothesis.is_compiled("ode") else DRAWS // 5


def sample_walks(
    target: Target,
    best: Estimate,
    budget: int,
    rng: np.random.Generator,
    executor: Executor,
    advance: Advance,
) -> Draws:
    """Draws whose walks go on through the target's future."""
    problem = best.problem
    linearised = Linearised(problem, best.logs, target.is_poisson)
    normals = linearised.mixture()
    evidences = np.array([each.evidence for each in normals])
    weights = np.exp(evidences - evidences.max())
    shares = rng.multinomial(budget, weights / weights.sum())
    tasks = [
        partial(_draw, linearised, normal, share, int(rng.integers(2**48)))
        for normal, share in zip(normals, shares, strict=True)
        if share
    ]
    logs = np.vstack(in_order(executor, list(tasks), lambda: advance(budget / len(tasks))))
    walks = np.repeat([each.walk for each in normals], shares, axis=0)
    dispersions = np.repeat([each.dispersion for each in normals], shares)
    if problem.weekdays is not None:  # the factors of the weekdays took up some of the noise
        dispersions *= 1 - 6 / len(problem.data.seen)
    if target.is_poisson:
        dispersions[:] = math.inf

    later = len(target.unknowns) - len(best.logs)
    logs = linearised.spans.onwards(logs, walks, later, rng).clip(*target.limits)
    by_row = target.run_all(logs, executor)
    kept = rng.permutation(np.flatnonzero(~np.isnan(by_row).any(axis=1)))
    if len(kept) < 0.9 * budget:
        raise target.too_many_impossible()
    check = "by Laplace's approximation"
    draws = Draws(logs[kept], dispersions[kept, None], by_row[kept], budget, check)
    return draws._replace(walks=walks[kept], failure=_failure(best, draws))


def _failure(best: Estimate, draws: Draws) -> str:
    """Where the approximation is poor, the draws stray from the best-fit curve."""
    data = best.problem.data
    mode = np.maximum(best.problem.expected(best.logs)[0], 0) + 1
    drawn = data.as_seen(draws.by_row[:, : len(data.times)])
    gaps = np.log(np.median(drawn, axis=0) + 1) - np.log(mode)
    noise = np.sqrt(variance(mode, best.dispersion)) / mode
    return "the draws of the drift stray from the best-fit curve" * any(abs(gaps) > 2 * noise)


def _draw(linearised: Linearised, normal: Normal, count: int, seed: int) -> Array:
    """The ODE is not linear, so a draw's counts stray from those that the approximation gave it.
    Gauss–Newton steps bring them back, which keeps a forecast at the level of the last counts."""
    noise = np.random.default_rng(seed).standard_normal((len(normal.centre), count))
    points = normal.centre + linalg.solve_triangular(normal.root, noise).T
    wanted = linearised.at(points)
    gain = normal.solve(linearised.slopes.T * normal.weights)
    gaps = wanted - linearised.exactly(points)
    for _ in range(2):
        trials = points + np.nan_to_num(gaps) @ gain.T
        left = wanted - linearised.exactly(trials)
        is_better = left**2 @ normal.weights < gaps**2 @ normal.weights
        points[is_better] = trials[is_better]
        gaps[is_better] = left[is_better]
    return linearised.spans.as_logs(points)


def effective_numbers(best: Estimate, epidemic: Epidemic, draws: Array, r0s: Array) -> Array:
    """The effective R halfway through each row's time up to the last count, indexed [draw, row].

    It is the fitted `epidemic`'s effective R, times the ratio of each draw's R to the fitted R.
    """
    problem = best.problem
    hypothesis = problem.hypothesis
    times = problem.data.times[: problem.data.rows[-1] + 1]
    middles = times - np.diff(times, prepend=0) / 2
    steps = np.ceil(middles / hypothesis.step).astype(int)
    request = Request(epidemic, "ode", steps[-1], options=options_for("ode", hypothesis.options))
    fitted = ensemble_of(request).effective_reproduction_number.to_numpy()[steps]
    changes = np.round(np.divide(hypothesis.changes, hypothesis.step))
    gaps = (draws[:, : len(best.logs)] - best.logs) @ Spans(problem, best.logs).places.T
    ratios = np.exp(gaps - gaps[:, :1]) * r0s[:, None] / best.quantities["reproduction_number"]
    return fitted * ratios[:, np.searchsorted(changes, steps)]
