"""How much demographic stochasticity would widen the ODE's confidence interval of R0.

That interval allows only for observation noise. If the counts have little of that, stochasticity
matters in a population of any size, since both kinds of noise shrink alike as the cases grow.
"""

import math

import numpy as np
from scipy import stats

from mesa_sir.inference.observations import variance
from mesa_sir.inference.search import Estimate
from mesa_sir.notes import Note

_SMALL_OUTBREAK = 10_000
"""Below this many infections, stochasticity always matters."""
_MUCH_WIDER = 1.25
"""A 95% interval that should be wider by this factor holds the truth 88% of the time."""
_RUNS = 20
_BATCH = 5
"""After each batch of runs, the rest are skipped if the factor is surely below `_MUCH_WIDER`."""
_MOST_FOR_GILLESPIE = 1_000_000
"""Above this many infections, time steps cost less than single events."""
_NEGLIGIBLE = 0.002
"""If the epidemic's own variance is less than this share of the counts', no runs are made."""
_EXTINCT = 0.1
"""A run with less than this share of the fitted counts is a stochastic extinction."""


def omitted_stochasticity(best: Estimate, infections: float) -> str:
    """Why the intervals of a deterministic method are too narrow; empty if they are not."""
    if best.problem.drift:  # the random walk absorbs the stochasticity
        return ""
    if infections < _SMALL_OUTBREAK:
        return f"the stochasticity of an outbreak of only {infections:,.0f} infections"
    if (factor := _widening(best, infections)) < _MUCH_WIDER:
        return ""
    r0 = best.quantities["reproduction_number"]
    low, high = (r0 * (end / r0) ** factor for end in best.intervals()["reproduction_number"])
    return (
        "the epidemic's stochasticity, which matters when the counts have so little noise, and "
        f"with which R0 would lie from about {low:.4g} to {high:.4g}"
    )


def on_narrow_intervals(label: str, omitted: str, others: list[str]) -> str:
    remedy = (
        f"use the intervals of {others[0]}" if others else "include it with --methods gillespie"
    )
    fact = f"the intervals of the {label} are too narrow, because they leave out {omitted}"
    return Note(fact, remedy=remedy)


def _widening(best: Estimate, infections: float) -> float:
    """Fit again to stochastic runs that have no observation noise, and see how R0 varies.

    Returns:
        The factor on the interval's width, in the logarithms; 1 if it cannot be estimated.
    """
    low, high = best.intervals()["reproduction_number"]
    if not 0 < low < high < math.inf or _stochastic_share(best) < _NEGLIGIBLE:
        return 1.0
    of_counting = math.log(high / low) / 2
    method = "gillespie" if infections <= _MOST_FOR_GILLESPIE else "chain-binomial"
    rng = np.random.default_rng(0)  # so that the same counts always get the same warning
    found: list[float] = []
    for _ in range(_RUNS // _BATCH):
        found += _refitted(best, method, rng)
        if len(found) >= _BATCH and math.hypot(1, _upper_bound(found) / of_counting) < _MUCH_WIDER:
            break
    if len(found) < _BATCH:
        return 1.0
    of_stochasticity = stats.t.ppf(0.975, len(found) - 1) * np.std(found, ddof=1)
    return math.hypot(1, of_stochasticity / of_counting)


def _refitted(best: Estimate, method: str, rng: np.random.Generator) -> list[float]:
    """The logarithm of R0 from each run of a batch that did not die out."""
    problem = best.problem
    rows = problem.by_row(np.tile(best.logs, (_BATCH, 1)), method, rng)
    least = _EXTINCT * problem.expected(best.logs).sum()
    runs = [run for run in problem.data.as_seen(rows) if run.sum() > least]
    return [math.log(best.refitted(run)["reproduction_number"]) for run in runs]


def _upper_bound(sample: list[float]) -> float:
    """The upper 95% confidence bound on 1.96 standard deviations of these values."""
    freedom = len(sample) - 1
    largest_variance = np.var(sample, ddof=1) * freedom / stats.chi2.ppf(0.05, freedom)
    return float(stats.norm.ppf(0.975) * math.sqrt(largest_variance))


def _stochastic_share(best: Estimate) -> float:
    """Roughly the share of a count's variance that comes from the epidemic's stochasticity."""
    fitted = best.problem.expected(best.logs)[0]
    if best.dispersion is None:
        return float(best.reporting * fitted.mean() / max(best.scatter, 1))
    return float(best.reporting * np.mean(fitted / variance(fitted, best.dispersion)))
