"""One method against another, over many runs."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd

from mesa_sir.analysis.ensembles import (
    Ensemble,
    Series,
    effort,
    length_of,
    run_beside,
    running,
    share_between,
    sort_keywords,
)
from mesa_sir.analysis.measures import area_between, distance
from mesa_sir.continuous.identification import meeting_by_density, rates
from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.settings import Length, Runs, checked
from mesa_sir.models.comparison import baseline_seed
from mesa_sir.models.methods import METHODS, method_name
from mesa_sir.progress import progress_bar


def reproduction_number(epidemic: Epidemic, method: str) -> float:
    """R0 or its analogue: the infections that one case's contacts would cause if all were with
    different susceptibles. Repeated contacts make a lattice's true number smaller."""
    epidemic = epidemic.as_automaton() if method == "stochastic-ca" else epidemic
    alpha, others = epidemic.infection_probability, epidemic.population - 1
    # A field's force of infection is stronger where more people live, as the lattice's is.
    crowding = 1.0
    if METHODS[method].spatial and method != "density-ca" and epidemic.even_contacts:
        crowding = epidemic.realised_contacts / epidemic.even_contacts
    if METHODS[method].stochastic:
        per_step = alpha * epidemic.realised_contacts
    elif method == "mean-field":
        per_step = alpha * epidemic.even_contacts
    elif method == "power":
        per_step = (1 - (1 - alpha) ** meeting_by_density(epidemic)) * others
    elif method in ("euler", "density-ca"):
        per_step = rates(epidemic).infection * others
    else:
        return rates(epidemic).reproduction_number * crowding
    ill = next(stage for stage in epidemic.stages if stage.state is State.INFECTED)
    return per_step * ill.mean_length if per_step else 0.0


def _spread(values: Any) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """The runs of a method, and of the baseline that it is compared against."""

    simulated: Ensemble
    baseline: Ensemble

    @property
    def notes(self) -> tuple[str, ...]:
        """What each side leaves out, and whether its epidemic is not over."""
        return tuple(dict.fromkeys(self.simulated.notes + self.baseline.notes))

    @property
    def distances(self) -> Array:
        """Each single run's distance to the baseline."""
        population = self.simulated.epidemic.population
        return area_between(self.simulated["Infected"], self.baseline["Infected"], population)

    @property
    def distance_mean(self) -> float:
        return float(self.distances.mean())

    @property
    def distance_sd(self) -> float:
        return _spread(self.distances)

    @property
    def table(self) -> pd.DataFrame:
        """For both methods: peak, peak_step and final_size with their sd, R0, and the number of
        runs that are `unfinished`."""
        sides = self.simulated, self.baseline
        return pd.DataFrame([_summary(side) for side in sides]).set_index("method")

    @property
    def curves(self) -> pd.DataFrame:
        """The mean curves, the band that holds 95% of the runs, and the baseline."""
        low, high = self.simulated.quantile(0.025), self.simulated.quantile(0.975)
        mean, baseline = self.simulated.mean(), self.baseline.mean()
        parts = [
            mean,
            low.add_suffix("Low"),
            high.add_suffix("High"),
            baseline.add_prefix("Baseline"),
        ]
        return pd.concat(parts, axis=1).assign(Difference=mean.Infected - baseline.Infected)

    def to_dict(self) -> dict[str, Any]:
        epidemic, simulated = self.simulated.epidemic, self.simulated
        on_grid = METHODS[simulated.method].spatial or METHODS[self.baseline.method].spatial
        return {
            "method": simulated.method,
            "against": self.baseline.method,
            "runs": len(self.distances),
            "steps": simulated.steps,
            "seed": simulated.seed,
            "distance_mean": self.distance_mean,
            "distance_sd": self.distance_sd,
            "distance_of_means": distance(simulated, self.baseline),
            "size": [epidemic.grid.width, epidemic.grid.height] if on_grid else None,
            "realised_contacts": epidemic.realised_contacts if on_grid else None,
            "died_out": simulated.died_out,
            "simulated": _summary(simulated),
            "baseline": _summary(self.baseline),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        spread = f" ± {self.distance_sd:.3f}" if len(self.distances) > 1 else ""
        lines = [self.table.round(2).to_string(), f"distance {self.distance_mean:.3f}{spread}"]
        return "\n".join([*lines, *(f"note: {note}" for note in self.notes)])


def _summary(runs: Ensemble) -> dict[str, Any]:
    summary: dict[str, Any] = {"method": runs.method}
    for name, values in runs.outcomes().drop(columns=["seed", "over"], errors="ignore").items():
        summary |= {str(name): float(values.mean()), f"{name}_sd": _spread(values)}
    summary["reproduction_number"] = reproduction_number(runs.epidemic, runs.method)
    return summary | {"unfinished": runs.unfinished}


def compare(
    epidemic: Epidemic | None = None,
    against: str = "ode",
    steps: Length = 100,
    rng: Any = None,
    *,
    runs: int = 100,
    method: str = "lattice",
    progress: bool = False,
    **kwargs: Any,
) -> Comparison:
    """Run `method` and `against` on one epidemic. Each takes the `kwargs` that it can honour."""
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs)
    method, against = method_name(method), method_name(against)
    runs = checked("runs", runs, Runs)
    epidemic = common_ground(epidemic, method, against)
    own, theirs = share_between(epidemic, options, method, against)
    first = Series(epidemic, method, runs, seed, own)
    second = Series(epidemic, against, runs, baseline_seed(seed, method, against), theirs)
    with running(epidemic, method, seed, own):
        pass  # its complaints come before the baseline's work
    steps = length_of(steps, first, second)
    with progress_bar("Comparing", effort(runs, steps, method, against), progress) as advance:
        baseline = run_beside(second, options, steps, advance)
        return Comparison(run_beside(first, options, steps, advance), baseline)


def common_ground(epidemic: Epidemic, method: str, against: str | None) -> Epidemic:
    """A baseline of the stochastic automaton must use the automaton's grid and kernel."""
    return (
        epidemic.as_automaton() if method == "stochastic-ca" and against != "lattice" else epidemic
    )
