"""Asking whether space changes the plain fit: the infection probability that suits a lattice."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from mesa_sir.analysis.ensembles import run_many
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.inference.likelihood import residuals
from mesa_sir.inference.observations import Observations
from mesa_sir.progress import progress_bar

_TRIALS = 12
_USUAL_WORK = 5e9  # people × steps
_MOST_WORK = 2e11


@dataclass(frozen=True, eq=False)
class LatticeFit:
    infection_probability: float
    factor: float
    """That probability over the one that the ODE's rate implies."""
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
        warnings.append("a lattice of this size would take long, so it was left out; give --runs")
        return None
    size = runs or int(np.clip(_USUAL_WORK / work, 3, 100))
    trials: dict[float, tuple[float, Array, int]] = {}

    def misfit(log_factor: float) -> float:
        trial = epidemic.replace(infection_probability=min(alpha * math.exp(log_factor), 1))
        result = run_many(trial, "lattice", size, steps, seed, {}, advance)
        infected = result["Infected"]
        ever = infected[:, :1] + result["NewInfections"].cumsum(axis=1)
        # An outbreak that fizzles out is not one that anybody would have recorded.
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
