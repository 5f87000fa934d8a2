"""The posterior of a deterministic method, by MCMC with emcee's ensembles of walkers."""

import math
from functools import partial

import emcee
import numpy as np

from mesa_sir.inference.posterior import DRAWS, NOISE, Draws, Proposal, Target
from mesa_sir.inference.problem import log_limits
from mesa_sir.inference.search import Estimate
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Advance
from mesa_sir.sweeps.executor import Executor, in_order

ENSEMBLES = 4
"""The ensembles are independent, so that they can share the cores and be compared."""
LEAST_LENGTH = 20
"""In autocorrelation times: the length that the half of each chain that is kept must have."""
MOST_R_HAT = 1.05
_STRETCH = 50
_TRIES = 10


def sample_chains(
    target: Target,
    best: Estimate,
    budget: int,
    rng: np.random.Generator,
    executor: Executor,
    advance: Advance,
) -> Draws:
    """Walk in stretches until the chains agree, or the `budget` of runs is spent."""
    proposal = Proposal.near(best, target)
    if not target.is_poisson:
        noise = max(1 / math.sqrt(best.dispersion or 1), 3 * NOISE.low)
        proposal = proposal.with_another(math.log(noise), 0.5)
    walkers = max(2 * len(proposal.centre) + 2, 8)
    everybody = ENSEMBLES * walkers
    steps = int(np.clip((budget // everybody - _TRIES) // 2, 2, _STRETCH))
    chain = _first_points(target, proposal, everybody, rng)[None]
    spent = _TRIES * everybody
    while True:
        tasks = [
            partial(_walk, target, proposal, points, steps, int(rng.integers(2**32)))
            for points in np.split(chain[-1], ENSEMBLES)
        ]
        stretches = in_order(executor, list(tasks), lambda: advance(steps * walkers))
        chain = np.concatenate([chain, np.concatenate(stretches, axis=1)])
        spent += steps * everybody
        kept = chain[len(chain) // 2 :]
        length = _length_in_autocorrelation_times(kept)
        r_hat = _r_hat(kept)
        converged = length >= LEAST_LENGTH and r_hat <= MOST_R_HAT and len(kept) >= 2 * _STRETCH
        if converged or spent + steps * everybody > budget:
            break
        proposal = Proposal.like(kept.reshape(-1, kept.shape[2]))

    logs, dispersions = _split(target, rng.permutation(kept.reshape(-1, kept.shape[2]))[:DRAWS])
    by_row = target.run_all(logs, executor)
    check = f"{everybody} chains of {length:.0f} autocorrelation times, R-hat {r_hat:.2f}"
    failure = f"its chains did not converge ({check})"
    return Draws(logs, dispersions, by_row, spent, check, "" if converged else failure)


def _split(target: Target, points: Array) -> tuple[Array, Array]:
    """The logarithms of the model's own unknowns, and a column of dispersions."""
    if target.is_poisson:
        return points, np.full((len(points), 1), math.inf)
    return points[:, :-1], np.exp(-2 * points[:, -1:])


def _log_posterior(target: Target, points: Array) -> Array:
    low, high = log_limits(target.with_noise)
    inside = ((low <= points) & (points <= high)).all(axis=1)
    logs, dispersions = _split(target, points[inside])
    scores = np.full(len(points), -math.inf)
    scores[inside] = target.scores(target.run(logs), dispersions)
    return scores


def _first_points(
    target: Target, proposal: Proposal, count: int, rng: np.random.Generator
) -> Array:
    """Some of many proposals, chosen by their importance weights."""
    points = proposal.draw(_TRIES * count, rng)
    low, high = log_limits(target.with_noise)
    points = high - abs(high - (low + abs(points - low)))  # reflected at the limits
    weights = _log_posterior(target, points) - proposal.log_density(points)
    chosen = np.argsort(-(weights + rng.gumbel(size=len(points))))[:count]
    if np.isinf(weights[chosen]).any():
        raise target.too_many_impossible()
    return rng.permutation(points[chosen])


def _walk(target: Target, proposal: Proposal, points: Array, steps: int, seed: int) -> Array:
    """One ensemble's next steps, indexed [step, walker, unknown]."""

    def anywhere(old: Array, rng: np.random.RandomState) -> tuple[Array, Array]:
        new = proposal.draw(len(old), rng)
        return new, proposal.log_density(old) - proposal.log_density(new)

    # Independence proposals suit a round posterior, and differential evolution follows ridges.
    moves = [(emcee.moves.MHMove(anywhere), 0.6), (emcee.moves.DEMove(), 0.4)]
    sampler = emcee.EnsembleSampler(
        *points.shape, partial(_log_posterior, target), moves=moves, vectorize=True
    )
    state = emcee.State(points.copy(), random_state=np.random.RandomState(seed).get_state())
    sampler.run_mcmc(state, steps, skip_initial_state_check=True)
    return sampler.get_chain()


def _length_in_autocorrelation_times(chain: Array) -> float:
    with np.errstate(invalid="ignore"):  # a walker that never moved has no autocorrelation
        longest = emcee.autocorr.integrated_time(chain, tol=0).max()
    return 0 if math.isnan(longest) else len(chain) / max(longest, 1)


def _r_hat(chain: Array) -> float:
    """Gelman and Rubin's ratio of the whole spread to that within each half of a chain."""
    half = len(chain) // 2
    halves = np.concatenate([chain[:half], chain[half : 2 * half]], axis=1)
    within = halves.var(axis=0).mean(axis=0)
    return float(np.sqrt(halves.var(axis=(0, 1)) / np.maximum(within, 1e-300)).max())
