"""How much the chance in an epidemic's own course would widen the ODE's interval of R0.

That interval allows only for the noise of counting. Where counts scatter little, the other noise
matters in a population of any size, since both shrink alike as the cases grow.
"""

import math

import numpy as np
from scipy import stats

from mesa_sir.inference.observations import variance
from mesa_sir.inference.search import Estimate
from mesa_sir.notes import Note

_SMALL_OUTBREAK = 10_000
"""Below so many infections, the chance in an outbreak's own course always matters."""
_MUCH_WIDER = 1.25
"""A 95% interval that should be wider by this factor holds the truth 88% of the time."""
_RUNS = 20
_BATCH = 5
"""After every so many runs, the rest are spared if the factor is surely below `_MUCH_WIDER`."""
_MOST_FOR_GILLESPIE = 1_000_000
"""Past so many infections, whole steps cost less than single events."""
_NEGLIGIBLE = 0.002
"""If the epidemic's own variance is less than this share of the counts', no runs are made."""
_EXTINCT = 0.1
"""A run with less than this share of the fitted counts died out, which the real one did not."""


def omitted_stochasticity(best: Estimate, infections: float) -> str:
    """Why the intervals of a method without chance are too narrow; empty if they are not."""
    if best.problem.drift:  # the random walk takes that chance up
        return ""
    if infections < _SMALL_OUTBREAK:
        return f"the chance in the course of an outbreak of only {infections:,.0f} infections"
    if (factor := _widening(best, infections)) < _MUCH_WIDER:
        return ""
    r0 = best.quantities["reproduction_number"]
    low, high = (r0 * (end / r0) ** factor for end in best.intervals()["reproduction_number"])
    return (
        "the chance in the epidemic's course, which matters where counts scatter as little as "
        f"these, and with which R0 would lie from about {low:.4g} to {high:.4g}"
    )


def on_narrow_intervals(label: str, chance: str, others: list[str]) -> str:
    remedy = f"trust those of {others[0]}" if others else "get honest ones with --methods gillespie"
    fact = f"the intervals of the {label} are too narrow, because they leave out {chance}"
    return Note(fact, remedy=remedy)


def _widening(best: Estimate, infections: float) -> float:
    """Fit again to runs that have chance but are counted without noise, and see how R0 varies.

    Returns:
        The factor on the interval's width, in the logarithms; 1 where it cannot be told.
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
    """The logarithm of R0 from each run of a batch that did not fizzle out."""
    problem = best.problem
    rows = problem.by_row(np.tile(best.logs, (_BATCH, 1)), method, rng)
    least = _EXTINCT * problem.expected(best.logs).sum()
    runs = [run for run in problem.data.as_seen(rows) if run.sum() > least]
    return [math.log(best.refitted(run)["reproduction_number"]) for run in runs]


def _upper_bound(sample: list[float]) -> float:
    """With 95% confidence, the most that half of the 95% range of such values can be."""
    freedom = len(sample) - 1
    largest_variance = np.var(sample, ddof=1) * freedom / stats.chi2.ppf(0.05, freedom)
    return float(stats.norm.ppf(0.975) * math.sqrt(largest_variance))


def _stochastic_share(best: Estimate) -> float:
    """About how much of a count's variance is that of the infections themselves."""
    fitted = best.problem.expected(best.logs)[0]
    if best.dispersion is None:
        return float(best.reporting * fitted.mean() / max(best.scatter, 1))
    return float(best.reporting * np.mean(fitted / variance(fitted, best.dispersion)))
