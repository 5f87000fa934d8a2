"""A posterior for one method, and the counts that it predicts."""

import math
import zlib
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError
from mesa_sir.inference.abc import sample_populations
from mesa_sir.inference.drift import sample_walks, walks_for
from mesa_sir.inference.mcmc import sample_chains
from mesa_sir.inference.observations import draw_counts
from mesa_sir.inference.posterior import Draws, Target
from mesa_sir.inference.search import Estimate
from mesa_sir.methods import METHODS, options_for
from mesa_sir.notes import left_out
from mesa_sir.run import Request
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import progress_bar
from mesa_sir.sweeps.executor import Executor

USUAL_SECONDS = 30
"""The work on one core that sets a posterior's runs by default."""
MOST_SECONDS = 3600
"""More work than this is refused."""
FEWEST_RUNS = 8000
MOST_RUNS = 400_000
_SECONDS_A_STEP = {"chain-binomial": 2e-4, "mean-field": 2e-4, "gillespie": 8e-5, "euler": 5e-5}
"""For a model that is stepped in Python, whatever its size. The other methods take about 2e-5."""


class SamplingPlan(NamedTuple):
    target: Target
    budget: int
    """The most runs that it may take."""
    notes: list[str]
    """What the method leaves out."""


class Posterior(NamedTuple):
    draws: Draws
    quantities: pd.DataFrame
    centre: Array
    """The median of each unknown's logarithm."""
    counts: Array
    """Indexed [draw, row]: the counts that the draws predict."""
    band: pd.DataFrame
    """By Time: their Median, Low and High."""
    at_a_limit: list[str]
    """The unknowns whose intervals reach the end of their priors."""


def plan_for(best: Estimate, method: str, future: Array, simulations: int | None) -> SamplingPlan:
    """Refuse what the method cannot run, or would take too long over."""
    problem = best.problem.with_future(future)
    target = Target(problem, method, is_poisson=best.dispersion == math.inf)
    if problem.drift:
        return SamplingPlan(target, walks_for(problem), [])
    hypothesis = problem.hypothesis
    epidemic = hypothesis.epidemic(problem.values(best.logs))
    Request(epidemic, method, 0, options=options_for(method, hypothesis.options)).check()
    notes = left_out(epidemic, hypothesis.options, method)
    seconds = _seconds_for_a_run(target, best.logs)
    if simulations is None and seconds * FEWEST_RUNS > MOST_SECONDS:
        quickest = min(
            ("gillespie", "chain-binomial"),
            key=lambda other: _seconds_for_a_run(Target(problem, other, False), best.logs),
        )
        others = "ode" if quickest == method else f"ode or {quickest}"
        raise InputError(
            f"--methods {method}: with {epidemic.population:,} people a posterior would take about "
            f"{seconds * FEWEST_RUNS / 3600:,.1f} hours of one core; use {others}, or "
            f"insist with --simulations {FEWEST_RUNS}"
        )
    usual = int(np.clip(USUAL_SECONDS / seconds, FEWEST_RUNS, MOST_RUNS))
    return SamplingPlan(target, simulations or usual, notes)


def _seconds_for_a_run(target: Target, logs: Array) -> float:
    """Estimated and not timed, so that a seed gives the same posterior on every machine."""
    problem = target.problem
    method = target.method
    hypothesis = problem.hypothesis
    entry = METHODS[method]
    epidemic = hypothesis.epidemic(problem.values(logs))
    steps = math.ceil(problem.data.times[-1] / hypothesis.step)
    seconds = 4e-8 * epidemic.population if method == "gillespie" else 0.0
    if hypothesis.is_compiled(method):
        return seconds + 1e-4
    if entry.spatial:
        each_slot = 1e-9 if entry.individuals else 2e-8
        seconds += each_slot * epidemic.grid.slots * steps * epidemic.substeps
    # This sets the number of simulations, so a seed's posterior changes if it does.
    table = epidemic.table
    has_extras = epidemic.interventions or epidemic.travel or epidemic.kernel
    is_bare = not (has_extras or table.links[list(table.away)].any() or hypothesis.tally.exits)
    has_rules = any(v for name, v in hypothesis.options.items() if name != "collision_rule")
    is_quick = method == "lattice" and is_bare and not has_rules
    if (
        is_quick
        and (epidemic.grid.slots + 1000) * (steps * epidemic.substeps * epidemic.moves + 20) <= 2e9
    ):
        return seconds + 1e-3
    return seconds + 1e-3 + _SECONDS_A_STEP.get(method, 2e-5) * steps


def sample(
    plan: SamplingPlan, best: Estimate, seed: int, executor: Executor, progress: bool
) -> Posterior:
    target = plan.target
    method = plan.target.method
    rng = np.random.default_rng([seed, zlib.crc32(method.encode())])
    sampler = sample_populations if target.is_stochastic else sample_chains
    sampler = sample_walks if target.problem.drift else sampler
    with progress_bar(f"Sampling {method}", plan.budget, progress) as advance:
        draws = sampler(target, best, plan.budget, rng, executor, advance)
    logs = draws.logs
    distinct, places = np.unique(logs, axis=0, return_inverse=True)
    quantities = pd.DataFrame(map(target.problem.quantities, distinct))
    quantities = quantities.iloc[places.ravel()].reset_index(drop=True)
    if draws.walks is not None:
        quantities[["drift", "pull"]] = draws.walks
    if not target.is_poisson:
        quantities["dispersion"] = draws.dispersions[:, 0]
    counts = _predicted(target, draws, rng)
    band = band_of(counts, target.problem.data.times)
    centre = np.median(logs, axis=0)
    at_a_limit = [] if target.problem.drift else _at_a_limit(target, logs)
    return Posterior(draws, quantities, centre, counts, band, at_a_limit)


def _predicted(target: Target, draws: Draws, rng: np.random.Generator) -> Array:
    repeats = 5  # more draws of the noise steady the band's ends
    expected = np.tile(draws.by_row.astype(float), (repeats, 1))
    dispersions = np.tile(draws.dispersions, (repeats, 1))
    return target.problem.data.predicted(draw_counts(expected, dispersions, rng))


def band_of(draws: Array, times: Array) -> pd.DataFrame:
    """The median and the ends of 95% of these values, which are indexed [draw, time]."""
    ends = np.quantile(draws, (0.5, 0.025, 0.975), axis=0).T
    return pd.DataFrame(ends, pd.Index(times, name="Time"), ["Median", "Low", "High"])


def _at_a_limit(target: Target, logs: Array) -> list[str]:
    """A limit of 1, as of a share or of one person, is natural, and so is not reported."""
    lows, highs = np.quantile(logs, (0.025, 0.975), axis=0)
    return [
        unknown.name
        for unknown, low, high in zip(target.unknowns, lows, highs, strict=True)
        if (unknown.low != 1 and low < math.log(unknown.low) + 0.5)
        or (unknown.high != 1 and high > math.log(unknown.high) - 0.5)
    ]
