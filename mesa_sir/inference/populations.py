"""The posterior of any stochastic method, by ABC-SMC.

Each generation draws points from a proposal and runs the epidemic once for each. A run's
closeness to the counts is their likelihood around it, raised to the power 1/tolerance. At a
tolerance of 1 the weighted runs are the exact posterior, chance of the outbreak and all. The runs
of all generations stay in use, weighted by the mixture of all proposals, and the next proposal
is fitted to them at the lowest tolerance that leaves enough.
"""

import math
from functools import partial

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.inference.posterior import DRAWS, Draws, Proposal, Target
from mesa_sir.inference.search import Estimate
from mesa_sir.progress import Advance
from mesa_sir.sweeps.crew import Crew, in_order

PLENTY, ENOUGH = 400, 150
"""Effective sizes: sampling stops at the first, and the tolerance is raised to reach the second."""
MOST_TOLERANCE = 10
_TOLERANCES = 1.25 ** np.arange(60)
_GENERATIONS = 20
_LARGEST_GENERATION = 8000
_TASKS = 20
_VAGUENESS = 0.15


class Population:
    """All the runs so far."""

    def __init__(self, unknowns: int) -> None:
        self.points = np.empty((0, unknowns))
        self.scores = np.empty(0)
        self._by_row: list[Array] = []
        self._proposals: list[Proposal] = []
        self._log_mixture = np.empty(0)

    def add(self, proposal: Proposal, points: Array, scores: Array, by_row: Array) -> None:
        """Add a generation. All are of one size."""
        self._proposals.append(proposal)
        old = np.logaddexp(self._log_mixture, proposal.log_density(self.points))
        new = np.logaddexp.reduce([each.log_density(points) for each in self._proposals])
        self._log_mixture = np.append(old, new)
        self.points = np.vstack([self.points, points])
        self.scores = np.append(self.scores, scores)
        self._by_row.append(by_row)

    def by_row(self, runs: Array) -> Array:
        size = len(self._by_row[0])
        return np.array([self._by_row[run // size][run % size] for run in runs])

    def weights(self, wanted: float) -> tuple[Array, float]:
        """At the lowest tolerance that leaves so large an effective size, and that tolerance.

        If there is none, the closest runs count alike, and the tolerance is infinite.
        """
        for tolerance in _TOLERANCES:
            logs = self.scores / tolerance - self._log_mixture
            weights = np.exp(logs - logs.max())
            if effective_size(weights) >= wanted:
                return weights / weights.sum(), tolerance
        weights = np.zeros(len(self.scores))
        weights[np.argsort(-self.scores, kind="stable")[: int(wanted)]] = 1
        weights *= np.isfinite(self.scores)
        return weights / weights.sum(), math.inf


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def sample_populations(
    target: Target,
    best: Estimate,
    budget: int,
    rng: np.random.Generator,
    crew: Crew,
    advance: Advance,
) -> Draws:
    """Add generations until the exact posterior has plenty of runs, or the `budget` is spent."""
    size = int(np.clip(budget // _GENERATIONS, 250, _LARGEST_GENERATION))
    population = Population(len(target.unknowns))
    proposal = Proposal.near(best, target, _VAGUENESS)
    to_steer = 25 + 5 * len(target.unknowns)
    for _ in range(budget // size):
        points = proposal.draw(size, rng)
        tasks = [
            partial(target.weigh, part, int(rng.integers(2**48)))
            for part in np.array_split(points, _TASKS)
        ]
        scores, by_row = zip(
            *in_order(crew, list(tasks), lambda: advance(size / _TASKS)), strict=True
        )
        population.add(proposal, points, np.concatenate(scores), np.concatenate(by_row))
        if np.isfinite(population.scores).sum() < to_steer:
            raise target.too_many_impossible()
        weights, tolerance = population.weights(to_steer)
        if tolerance == 1 and effective_size(weights) >= PLENTY:
            break
        proposal = Proposal.like(population.points, weights)
    return _draws(population, rng)


def _draws(population: Population, rng: np.random.Generator) -> Draws:
    weights, tolerance = population.weights(ENOUGH)
    evenly = (np.arange(DRAWS) + rng.random()) / DRAWS
    runs = rng.permutation(np.searchsorted(weights.cumsum() / weights.sum(), evenly))
    check = f"effective size {effective_size(weights):.0f}, tolerance {tolerance:.2g}"
    draws = Draws(population.points[runs], population.by_row(runs), len(weights), check)
    if tolerance > MOST_TOLERANCE:
        return draws._replace(failure=f"too few of its runs came near the counts ({check})")
    if tolerance > 1:
        wider = f"up to {math.sqrt(tolerance):.2g} times as wide as the exact ones"
        return draws._replace(caveat=f"its intervals are {wider} ({check})")
    return draws
