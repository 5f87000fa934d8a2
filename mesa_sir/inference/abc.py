"""The posterior of any stochastic method, by ABC-SMC.

Each generation draws points from a proposal and runs the epidemic once for each. A run's weight is
the likelihood of the counts around it. The *tolerance* is the least observation noise that is
assumed: a higher one gives weight to more runs, and widens the posterior. At the lowest tolerance,
the weighted runs are the exact posterior of the stochastic model.

The runs of all generations stay in use, weighted by the mixture of all proposals. The next
proposal is fitted to them at the lowest tolerance that leaves enough.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from mesa_sir.inference.posterior import DRAWS, NOISE, Draws, Proposal, Target
from mesa_sir.inference.search import Estimate
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Advance
from mesa_sir.sweeps.executor import Executor, in_order

PLENTY = 10_000
"""The effective size of the sample at which sampling stops."""
ENOUGH = 150
"""The effective size that the tolerance is raised to reach."""
MOST_TOLERANCE = 1
_NOISES = np.geomspace(NOISE.low, NOISE.high, 37)
_LEVELS = int(np.sum(_NOISES <= MOST_TOLERANCE * 1.001))
"""How many of the lowest noises may be the tolerance."""
_GENERATIONS = 20
_LARGEST_GENERATION = 8000
_TASKS = 20
_EXTRA_SPREAD = 0.15
_WIDENING = 1.3


class Weighing(NamedTuple):
    weights: Array
    level: int
    """The place of its tolerance among the noises."""
    size: float
    """The effective size."""


class Population:
    """All the runs so far."""

    def __init__(self, unknowns: int) -> None:
        self.points = np.empty((0, unknowns))
        self._scores = np.empty((_LEVELS, 0))
        self._by_row: list[Array] = []
        self._proposals: list[Proposal] = []
        self._log_mixture = np.empty(0)

    @property
    def possible(self) -> int:
        return int(np.isfinite(self._scores[-1]).sum())

    def add(self, proposal: Proposal, points: Array, scores: Array, by_row: Array) -> None:
        """Add a generation. All are of one size."""
        self._proposals.append(proposal)
        old = np.logaddexp(self._log_mixture, proposal.log_density(self.points))
        new = np.logaddexp.reduce([each.log_density(points) for each in self._proposals])
        self._log_mixture = np.append(old, new)
        self.points = np.vstack([self.points, points])
        self._scores = np.hstack([self._scores, scores])
        self._by_row.append(by_row)

    def by_row(self, runs: Array) -> Array:
        size = len(self._by_row[0])
        return np.array([self._by_row[run // size][run % size] for run in runs], float)

    def weigh(self, wanted: float) -> Weighing:
        """At the lowest tolerance with the `wanted` effective sample size, or else at the best."""
        tried = []
        for level, scores in enumerate(self._scores):
            logs = scores - self._log_mixture
            weights = np.exp(logs - logs.max())
            weights /= weights.sum()
            tried.append(Weighing(weights, level, 1 / float(weights @ weights)))
            if tried[-1].size >= wanted:
                break
        return max(tried, key=lambda each: each.size)


def sample_populations(
    target: Target,
    best: Estimate,
    budget: int,
    rng: np.random.Generator,
    executor: Executor,
    advance: Advance,
) -> Draws:
    """Add generations until the exact posterior has plenty of runs, or the `budget` is spent."""
    size = int(np.clip(budget // _GENERATIONS, 250, _LARGEST_GENERATION))
    population = Population(len(target.unknowns))
    proposal = Proposal.near(best, target, _EXTRA_SPREAD)
    fewest = 25 + 5 * len(target.unknowns)
    for _ in range(budget // size):
        points = proposal.draw(size, rng)
        tasks = [
            partial(_run_and_score, target, part, int(rng.integers(2**48)))
            for part in np.array_split(points, _TASKS)
        ]
        outcomes = in_order(executor, list(tasks), lambda: advance(size / _TASKS))
        scores, by_row = zip(*outcomes, strict=True)
        population.add(proposal, points, np.hstack(scores), np.vstack(by_row))
        if population.possible < fewest:
            raise target.too_many_impossible()
        weighing = population.weigh(fewest)
        if weighing.level == 0 and weighing.size >= PLENTY:
            break
        proposal = _next_proposal(population.points, weighing.weights, fewest)
    return _draws(target, population, rng)


def _next_proposal(points: Array, weights: Array, least: int) -> Proposal:
    """The largest weights are clipped, so that no single run dominates (Koblents and Míguez)."""
    ceiling = max(np.partition(weights, -least)[-least], 1e-300)
    fitted = Proposal.like(points, np.minimum(weights, ceiling) / ceiling)
    return Proposal(fitted.centre, _WIDENING * fitted.root)


def _dispersions(target: Target) -> Array:
    """The k of each noise. For Poisson counts the lowest noise is none."""
    dispersions = _NOISES**-2
    if target.is_poisson:
        dispersions[0] = math.inf
    return dispersions


def _run_and_score(target: Target, points: Array, seed: int) -> tuple[Array, Array]:
    """Each run's log-likelihood at each tolerance, indexed [level, run], and what it expects."""
    by_row = target.run(points, seed)
    scores = np.array([target.scores(by_row, k) for k in _dispersions(target)])
    if not target.is_poisson:  # any noise from the tolerance upwards may be the true one
        scores = np.logaddexp.accumulate(scores[::-1])[::-1]
    return scores[:_LEVELS], by_row.astype(np.float32)


def _draw_dispersions(target: Target, by_row: Array, rng: np.random.Generator) -> Array:
    """For each run, a dispersion that is drawn from its posterior."""
    if target.is_poisson:
        return np.full((len(by_row), 1), math.inf)
    choices = _dispersions(target)
    scores = np.array([target.scores(by_row, k) for k in choices])
    return choices[np.argmax(scores + rng.gumbel(size=scores.shape), axis=0), None]


def _draws(target: Target, population: Population, rng: np.random.Generator) -> Draws:
    weights, level, size = population.weigh(ENOUGH)
    evenly = (np.arange(DRAWS) + rng.random()) / DRAWS
    runs = rng.permutation(np.searchsorted(weights.cumsum() / weights.sum(), evenly))
    by_row = population.by_row(runs)
    dispersions = _draw_dispersions(target, by_row, rng)
    tolerance = f"{_NOISES[level]:.0%}" if level else "none"
    check = f"effective sample size {size:,.0f}, tolerance {tolerance}"
    draws = Draws(population.points[runs], dispersions, by_row, len(weights), check)
    if size < ENOUGH:
        return draws._replace(failure=f"too few of its runs came near the counts ({check})")
    if level:
        return draws._replace(
            caveat=f"the counts were assumed to have at least {tolerance} noise, so that enough "
            "runs came near them; that widens the intervals, and more --simulations narrow them"
        )
    return draws
