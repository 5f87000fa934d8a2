"""From the fitted ODE to an epidemic of whole people: its start, and its α on a lattice."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize

from mesa_sir.analysis.ensembles import ensemble_of
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import Introduce
from mesa_sir.inference.observations import Observations, residuals
from mesa_sir.inference.problem import CountedStates, FitProblem
from mesa_sir.notes import Note
from mesa_sir.run import Request
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import progress_bar

# The ODE can start from a fraction of a person, and an `Epidemic` cannot.

_NEAR_ENOUGH = 0.05
"""The gap to the fitted curve that rounding may make, as a share of that curve's highest point."""


def in_whole_people(problem: FitProblem, logs: Array) -> tuple[Epidemic, list[str]]:
    """The epidemic whose ODE follows the fitted one, and a warning if the gap stays large.

    Where rounding the first cases would move the curve, they are rounded down. The missing cases
    are then introduced at the step that brings the curve back.
    """
    hypothesis = problem.hypothesis
    values = problem.values(logs)
    times = problem.data.times
    columns = {each.name: np.array([values[each.name]]) for each in hypothesis.unknowns}
    (fitted,) = hypothesis.tallies("ode", columns, times, None)
    height = max(fitted.max() - fitted[0] * problem.data.are_entries, 1 / _NEAR_ENOUGH)

    def tried(epidemic: Epidemic) -> tuple[float, float, Epidemic]:
        """Its largest gap, and by how much it is ahead in all."""
        gaps = (hypothesis.tally_of(epidemic, "ode", times) - fitted) / height
        return abs(gaps).max(), gaps.sum(), epidemic

    gap, _, best = tried(hypothesis.epidemic(values))
    if not gap > _NEAR_ENOUGH:
        return best, []
    fewer = hypothesis.epidemic(values, uniform_draw=1e-9)
    missing = max(fewer.susceptible - hypothesis.epidemic(values, 1 - 1e-9).susceptible, 1)

    # Bisection, which begins at the step at which the fitted ODE first has so many ill.
    steps = range(math.ceil(times[-1] / hypothesis.step))
    of_the_ill = replace(hypothesis, tally=CountedStates(fewer.table.ill, exits=False))
    (ill,) = of_the_ill.tallies("ode", columns, hypothesis.step * np.array(steps, float), None)
    step = int(np.argmax(ill >= missing))
    while steps and gap > _NEAR_ENOUGH / 2:
        later = (*fewer.interventions, Introduce(missing, at_step=step))
        its_gap, ahead, epidemic = tried(fewer.replace(interventions=later))
        if its_gap < gap:
            gap, best = its_gap, epidemic
        steps = range(step + 1, steps.stop) if ahead > 0 else range(steps.start, step)
        step = (steps.start + steps.stop) // 2
    if gap <= 2 * _NEAR_ENOUGH:
        return best, []
    fact = f"the saved epidemic has whole people, and misses the fitted curve by {gap:.0%}"
    return best, [Note(fact, remedy="start where there are more cases with --start")]


# The infection probability with which a lattice fits the counts best.

_TRIALS = 12
_USUAL_WORK = 5e9  # people × steps
_MOST_WORK = 2e11


@dataclass(frozen=True, eq=False)
class LatticeFit:
    infection_probability: float
    factor: float
    """The ratio of that probability to the one that the ODE's rate implies."""
    runs: int
    died_out: int
    seed: int
    band: Array
    """The mean, and the 2.5% and 97.5% quantiles, of the runs that took off."""


def refine(
    epidemic: Epidemic,
    step: float,
    data: Observations,
    dispersion: float | None,
    runs: int | None,
    seed: int,
    progress: bool,
    warnings: list[str],
) -> LatticeFit | None:
    """The α with which the mean of the runs that take off fits best. Trials share their seeds."""
    steps = math.ceil(data.times[-1] / step - 1e-9)
    alpha = epidemic.infection_probability
    work = (epidemic.grid.slots + 5000) * steps * _TRIALS
    if runs is None and 3 * work > _MOST_WORK:
        warnings.append(
            Note("a lattice of this size would take long, so it was not run", remedy="give --runs")
        )
        return None
    size = runs or int(np.clip(_USUAL_WORK / work, 3, 100))
    trials: dict[float, tuple[float, Array, int]] = {}

    def misfit(log_factor: float) -> float:
        trial = epidemic.replace(infection_probability=min(alpha * math.exp(log_factor), 1))
        result = ensemble_of(Request(trial, "lattice", steps, seed, size), advance)
        infected = result["Infected"]
        ever = infected[:, :1] + result["NewInfections"].cumsum(axis=1)
        # Stochastic extinctions are left out, since nobody would have recorded such an outbreak.
        took_off = ever[:, -1] >= 0.1 * np.nanmax(data.counts)
        kept = took_off if took_off.any() else ~took_off
        tallies = (ever if data.are_entries else infected)[kept]
        at_times = [np.interp(data.times / step, np.arange(steps + 1), run) for run in tallies]
        counted = data.as_counted(data.by_row(np.array(at_times)))
        gaps = residuals(data.seen, data.used(counted.mean(axis=0)), dispersion)
        trials[log_factor] = float(gaps @ gaps), counted, int((~took_off).sum())
        return trials[log_factor][0]

    ends = math.log(0.5), min(math.log(8), -math.log(alpha))
    with progress_bar("Refining on the lattice", _TRIALS * size * steps, progress) as advance:
        grid = np.linspace(*ends, 6)
        best = int(np.argmin([misfit(point) for point in grid]))
        near = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
        optimize.minimize_scalar(misfit, bounds=near, options={"maxiter": 7, "xatol": 0.005})
    log_factor = min(trials, key=lambda point: trials[point][0])
    _, counted, died_out = trials[log_factor]
    if min(abs(log_factor - end) for end in ends) < 0.05 or died_out == size:
        warnings.append(
            "no infection probability that was tried makes this lattice follow the data"
        )
    band = np.vstack([counted.mean(axis=0), np.quantile(counted, (0.025, 0.975), axis=0)])
    factor = math.exp(log_factor)
    return LatticeFit(min(alpha * factor, 1), factor, size, died_out, seed, band)
