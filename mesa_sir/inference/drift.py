"""A fit whose transmission drifts: its logarithm is a random walk.

Transmission is constant within short spans, each with its own unknown, and the walk is a prior on
their differences. Two more numbers are unknown: the *size* of the walk, which is its standard
deviation over one unit of time, and the noise of the counts. For each pair of those on a grid, the
posterior of the rest is taken to be normal (Laplace's approximation). The pairs are weighted by
their marginal likelihoods.
"""

import math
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

USUAL_SIZE = 0.1
"""The median of the lognormal prior of the walk's size, over one infectious time."""
_SIZE_SPREAD = 1
"""That prior's standard deviation, in the logarithm."""
_JUMP = 1
"""The standard deviation that a change of the user's adds to the walk."""
_VAGUE = 3
"""The most that the other unknowns may vary, as a standard deviation of their logarithms."""
_ROUGH_NOISE = 0.3
_POISSON_NOISE = 1e-4
_ROUNDS = 3
_GRID = 10
_NEGLIGIBLE = 6
"""A pair whose log marginal likelihood is this far below the best has no weight to speak of."""


def _usual_size(problem: FitProblem, logs: Array) -> float:
    return USUAL_SIZE * math.sqrt(problem.quantities(logs)["recovery_rate"])


def _spans(problem: FitProblem) -> Array:
    """Indexed [span, unknown]: 1 for the span's own. A scenario's first factor is no unknown."""
    names = np.array([unknown.name for unknown in problem.unknowns])
    return (np.array(problem.hypothesis.by_span)[:, None] == names).astype(float)


def _step_sizes(problem: FitProblem, size: float) -> Array:
    """The standard deviation of each step of the walk."""
    is_given = np.isin(problem.hypothesis.changes, problem.changes)
    return np.sqrt(size**2 * problem.drift + _JUMP**2 * is_given)


def _increments(problem: FitProblem, size: float) -> Array:
    """The matrix that turns the unknowns' logarithms into the steps, in standard deviations."""
    return np.diff(_spans(problem), axis=0) / _step_sizes(problem, size)[:, None]


class Normal(NamedTuple):
    """The posterior of the unknowns' logarithms, for one size and one dispersion."""

    size: float
    dispersion: float
    centre: Array
    root: Array
    """The upper Cholesky factor of its precision."""
    weights: Array
    """The precision of each count's logarithm."""
    evidence: float
    """The logarithm of the pair's marginal likelihood times its prior, up to a constant."""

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
    def _size_prior(self) -> tuple[float, float]:
        return math.log(_usual_size(self.problem, self.logs)), _SIZE_SPREAD

    def normal(self, log_size: float, log_noise: float) -> Normal:
        """A few of Newton's steps find the mode, since the counts are linear in the logarithms."""
        seen = self.problem.data.seen
        size = math.exp(log_size)
        k = math.exp(-2 * log_noise)
        increments = _increments(self.problem, size)
        walk = increments.T @ increments
        is_other = np.arange(len(walk)) < len(walk) - len(increments)
        prior = walk + np.diag(is_other / _VAGUE**2)
        logs = self.logs
        for _ in range(4):
            mean = np.exp(self.at(logs).clip(max=30))
            weights = (seen + k) * k * mean / (mean + k) ** 2
            root = linalg.cholesky(self.slopes.T * weights @ self.slopes + prior)
            pull = self.slopes.T @ (k * (seen - mean) / (mean + k)) - walk @ logs
            pull -= is_other * (logs - self.logs) / _VAGUE**2
            step = linalg.cho_solve((root, False), pull)
            logs = logs + step / max(abs(self.slopes @ step).max() / 2, 1)
        fitted = log_likelihood(seen, np.exp(self.at(logs).clip(max=30)), k)
        walked = -np.sum(np.log(_step_sizes(self.problem, size)) + (increments @ logs) ** 2 / 2)
        centre, spread = self._size_prior
        prior_of_size = -(((log_size - centre) / spread) ** 2) / 2
        evidence = fitted + walked - np.log(np.diag(root)).sum() + prior_of_size
        return Normal(size, k, logs, root, weights, float(evidence))

    def mixture(self) -> list[Normal]:
        """A grid of pairs, narrowed to where the weight lies."""
        centre, spread = self._size_prior
        noises = [_POISSON_NOISE] * 2 if self.is_poisson else [NOISE.low, NOISE.high]
        box = np.array([[centre - 4 * spread, centre + 4 * spread], np.log(noises)])
        for _ in range(2):
            axes = (np.unique(np.linspace(low, high, _GRID)) for low, high in box)
            pairs = np.array(list(product(*axes)))
            normals = [self.normal(*pair) for pair in pairs]
            evidences = np.array([each.evidence for each in normals])
            likely = pairs[evidences > evidences.max() - _NEGLIGIBLE]
            margins = np.ptp(box, axis=1) / (_GRID - 1)
            ends = likely.min(axis=0) - margins, likely.max(axis=0) + margins
            box = np.column_stack(ends).clip(box[:, :1], box[:, 1:])
        return normals


def estimate_drift(problem: FitProblem, likelihood: str, weekdays: bool) -> Estimate:
    """The mode of the posterior. The walk and its size are found in turns."""
    is_poisson = likelihood == "poisson"
    logs = starts_for(problem, gaps_in_logs)[0]
    rough = _ROUGH_NOISE * _increments(problem, _usual_size(problem, logs))
    logs = descend(problem, logs, gaps_in_logs, rough).x
    dispersion = _ROUGH_NOISE**-2
    for _ in range(_ROUNDS):
        if weekdays:
            problem = with_weekdays(problem, logs, dispersion)
        best = max(Linearised(problem, logs, is_poisson).mixture(), key=lambda each: each.evidence)
        dispersion = math.inf if is_poisson else best.dispersion

        def misfit(seen: Array, expected: Array, k: float = dispersion) -> Array:
            return residuals(seen, expected + BACKGROUND, k)

        logs = descend(problem, logs, misfit, _increments(problem, best.size)).x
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
    sizes = np.repeat([each.size for each in normals], shares)
    dispersions = np.repeat([each.dispersion for each in normals], shares)
    if problem.weekdays is not None:  # the factors of the weekdays took up some of the noise
        dispersions *= 1 - 6 / len(problem.data.seen)
    if target.is_poisson:
        dispersions[:] = math.inf

    later = len(target.unknowns) - len(best.logs)
    steps = rng.normal(0, sizes[:, None] * math.sqrt(problem.drift), (budget, later))
    logs = np.hstack([logs, logs[:, -1:] + steps.cumsum(axis=1)]).clip(*target.limits)
    by_row = target.run_all(logs, executor)
    kept = rng.permutation(np.flatnonzero(~np.isnan(by_row).any(axis=1)))
    if len(kept) < 0.9 * budget:
        raise target.too_many_impossible()
    check = "by Laplace's approximation"
    draws = Draws(logs[kept], dispersions[kept, None], by_row[kept], budget, check)
    return draws._replace(sizes=sizes[kept])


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
    gaps = (draws[:, : len(best.logs)] - best.logs) @ _spans(problem).T
    ratios = np.exp(gaps - gaps[:, :1]) * r0s[:, None] / best.quantities["reproduction_number"]
    return fitted * ratios[:, np.searchsorted(changes, steps, "right")]
