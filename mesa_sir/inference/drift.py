"""A fit whose transmission drifts: its logarithm is a random walk, with a pull towards R = 1.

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
from mesa_sir.inference.observations import log_likelihood, residuals
from mesa_sir.inference.posterior import BACKGROUND, DRAWS, NOISE, Draws, Target
from mesa_sir.inference.problem import FitProblem, options_for
from mesa_sir.inference.search import (
    Estimate,
    at_limit,
    descend,
    gaps_in_logs,
    slopes_of,
    starts_for,
    with_weekdays,
)
from mesa_sir.run import Request
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Advance
from mesa_sir.sweeps.executor import Executor, in_order

_USUAL_SIZE = 0.1
"""The median of the lognormal prior of the walk's size, over one infectious time."""
_SIZE_SPREAD = 1
"""That prior's standard deviation, in the logarithm."""
_PULLS = 0, 0.05, 0.1, 0.2, 0.4
"""The pulls that are equally likely beforehand, per infectious time."""
_JUMP = 1
"""The standard deviation that a change of the user's adds to the walk."""
_VAGUE = 3
"""The most that the other unknowns may vary, as a standard deviation of their logarithms."""
_ROUGH_NOISE = 0.3
_POISSON_NOISE = 1e-4
_ROUNDS = 3
_GRIDS = (7, _PULLS[::3]), (7, _PULLS[::3]), (9, _PULLS)
"""The points along the sizes and the noises, and the pulls. Each grid lies within the last."""
_NEGLIGIBLE = 6
"""A point whose log marginal likelihood is this far below the best has no weight to speak of."""


class Walk(NamedTuple):
    """The prior of transmission in each span, given that in the one before."""

    size: float
    """The standard deviation of its steps, over one unit of time."""
    pull: float
    """The rate at which it is drawn towards the transmission that makes R = 1."""


@dataclass(frozen=True, eq=False)
class Spans:
    """What a walk needs to know of a problem, whose unknowns are near `logs`."""

    problem: FitProblem
    logs: Array

    @cached_property
    def places(self) -> Array:
        """Indexed [span, unknown]: 1 for its own. A scenario's first factor is no unknown."""
        names = np.array([unknown.name for unknown in self.problem.unknowns])
        return (np.array(self.problem.hypothesis.by_span)[:, None] == names).astype(float)

    @cached_property
    def infectious_time(self) -> float:
        return 1 / self.problem.quantities(self.logs)["recovery_rate"]

    @property
    def usual_size(self) -> float:
        return _USUAL_SIZE / math.sqrt(self.infectious_time)

    @cached_property
    def neutral(self) -> float:
        """The logarithm of the transmission that makes R = 1 among the people at the start."""
        problem = self.problem
        r0 = problem.quantities(self.logs)["reproduction_number"]
        first = r0 * (1 - problem.hypothesis.immune / problem.hypothesis.population)
        return float(self.places[0] @ self.logs - math.log(first))

    @cached_property
    def _is_given(self) -> Array:
        return np.isin(self.problem.hypothesis.changes, self.problem.changes)

    def steps(self, walk: Walk) -> tuple[Array, Array, Array]:
        """`matrix @ logs − means` are the walk's steps, in their standard deviations, which are
        the third result."""
        length = self.problem.drift
        kept = math.exp(-walk.pull * length)
        sizes = np.sqrt(walk.size**2 * length + _JUMP**2 * self._is_given)
        matrix = (self.places[1:] - kept * self.places[:-1]) / sizes[:, None]
        return matrix, (1 - kept) * self.neutral / sizes, sizes

    def penalty(self, walk: Walk) -> Callable[[Array], Array]:
        matrix, means, _ = self.steps(walk)
        return lambda logs: logs @ matrix.T - means

    def onwards(self, logs: Array, walks: Array, count: int, rng: np.random.Generator) -> Array:
        """Each row of `logs` with so many more spans, by its own row of `walks`."""
        length = self.problem.drift
        sizes, pulls = walks.T
        columns = [logs]
        gaps = logs[:, -1] - self.neutral
        for _ in range(count):
            gaps = rng.normal(gaps * np.exp(-pulls * length), sizes * math.sqrt(length))
            columns.append(self.neutral + gaps)
        return np.column_stack(columns)


class Normal(NamedTuple):
    """The posterior of the unknowns' logarithms, for one walk and one dispersion."""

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


@dataclass(frozen=True, eq=False)
class Linearised:
    """The logarithms of the expected counts, as a linear function of the unknowns' near `logs`."""

    problem: FitProblem
    logs: Array
    is_poisson: bool

    def exactly(self, logs: Array) -> Array:
        """Those of the ODE itself, indexed [run, count]."""
        return np.log(np.maximum(self.problem.expected(logs), 0) + BACKGROUND)

    def at(self, logs: Array) -> Array:
        return self._middle + (logs - self.logs) @ self.slopes.T

    @cached_property
    def _middle(self) -> Array:
        return self.exactly(self.logs)[0]

    @cached_property
    def slopes(self) -> Array:
        return slopes_of(self.exactly, self.logs, self.problem.limits)

    @cached_property
    def spans(self) -> Spans:
        return Spans(self.problem, self.logs)

    def normal(self, walk: Walk, k: float) -> Normal:
        """A few of Newton's steps find the mode, since the counts are linear in the logarithms."""
        seen = self.problem.data.seen
        matrix, means, sizes = self.spans.steps(walk)
        is_other = np.arange(len(self.logs)) < len(self.logs) - len(matrix)
        prior = matrix.T @ matrix + np.diag(is_other / _VAGUE**2)
        logs = self.logs
        for _ in range(3):
            mean = np.exp(self.at(logs).clip(max=30))
            weights = (seen + k) * k * mean / (mean + k) ** 2
            precision = self.slopes.T * weights @ self.slopes + prior
            root = linalg.cholesky(precision, check_finite=False)
            slope = self.slopes.T @ (k * (seen - mean) / (mean + k))
            slope -= matrix.T @ (matrix @ logs - means) + is_other * (logs - self.logs) / _VAGUE**2
            step = linalg.cho_solve((root, False), slope, check_finite=False)
            logs = logs + step / max(abs(self.slopes @ step).max() / 2, 1)
        fitted = log_likelihood(seen, np.exp(self.at(logs).clip(max=30)), k)
        walked = -np.sum(np.log(sizes) + (matrix @ logs - means) ** 2 / 2)
        of_size = -((math.log(walk.size / self.spans.usual_size) / _SIZE_SPREAD) ** 2) / 2
        evidence = fitted + walked + of_size - np.log(np.diag(root)).sum()
        return Normal(walk, k, logs, root, weights, float(evidence))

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
    covariance = best.solve(np.eye(len(logs)))
    quantile = float(stats.norm.ppf(0.975))
    stuck = at_limit(problem, logs)
    return Estimate(problem, logs, covariance, quantile, dispersion, scatter, stuck)


def walks_for(problem: FitProblem) -> int:
    """How many are drawn."""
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
    chances = np.exp(evidences - evidences.max())
    shares = rng.multinomial(budget, chances / chances.sum())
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
    return draws._replace(walks=walks[kept])


def _draw(linearised: Linearised, normal: Normal, count: int, seed: int) -> Array:
    """The ODE is not linear, so a draw's counts stray from those that the approximation gave it.
    Gauss–Newton steps bring them back, which keeps a forecast at the level of the last counts."""
    limits = linearised.problem.limits
    noise = np.random.default_rng(seed).standard_normal((len(normal.centre), count))
    logs = (normal.centre + linalg.solve_triangular(normal.root, noise).T).clip(*limits)
    wanted = linearised.at(logs)
    gain = normal.solve(linearised.slopes.T * normal.weights)
    gaps = wanted - linearised.exactly(logs)
    for _ in range(2):
        trials = (logs + np.nan_to_num(gaps) @ gain.T).clip(*limits)
        left = wanted - linearised.exactly(trials)
        is_better = left**2 @ normal.weights < gaps**2 @ normal.weights
        logs[is_better] = trials[is_better]
        gaps[is_better] = left[is_better]
    return logs


def effective_numbers(best: Estimate, epidemic: Epidemic, draws: Array, r0s: Array) -> Array:
    """The effective R halfway through each row's time, indexed [draw, row].

    It is that of the fitted `epidemic`, times each draw's R over the fitted one.
    """
    problem = best.problem
    hypothesis = problem.hypothesis
    times = problem.data.times
    middles = times - np.diff(times, prepend=0) / 2
    steps = (middles / hypothesis.step).astype(int)
    request = Request(epidemic, "ode", steps[-1], options=options_for("ode", hypothesis.options))
    fitted = ensemble_of(request).effective_reproduction_number.to_numpy()[steps]
    changes = np.round(np.divide(hypothesis.changes, hypothesis.step))
    gaps = (draws[:, : len(best.logs)] - best.logs) @ Spans(problem, best.logs).places.T
    ratios = np.exp(gaps - gaps[:, :1]) * r0s[:, None] / best.quantities["reproduction_number"]
    return fitted * ratios[:, np.searchsorted(changes, steps, "right")]
