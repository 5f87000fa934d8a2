"""One method against another, over many runs."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import pandas as pd

from mesa_sir.analysis.distances import area_between, distance
from mesa_sir.analysis.ensembles import (
    Ensemble,
    died_out_in,
    ensemble_of,
    notes_on_all,
    outcome_table,
)
from mesa_sir.comparison_model import baseline_seed
from mesa_sir.epidemic.calendar import length_of_run
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.methods import METHODS, method_name
from mesa_sir.run import Request, equalised, side_by_side, sort_keywords
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import (
    Displayed,
    Progress,
    Summary,
    TextTable,
    extent,
    progress_bar,
    with_spread,
)
from mesa_sir.support.settings import Length, Runs, Seed, checked


def _sd(values: Any) -> float:
    return float(values.std(ddof=1)) if len(values) > 1 else math.nan


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """The runs of a method, and of the baseline that it is compared against."""

    _drawn_by: ClassVar = "curves:plot_comparison"

    simulated: Ensemble
    """The `Ensemble` of the method."""
    baseline: Ensemble
    """The `Ensemble` of the baseline."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What each side leaves out, and whether its epidemic is not over."""
        return tuple(notes_on_all(self.simulated, self.baseline))

    @property
    def distances(self) -> Array:
        """Each single run's distance to the baseline."""
        population = self.simulated.epidemic.population
        return area_between(self.simulated.prevalence, self.baseline.prevalence, population)

    @property
    def distance_mean(self) -> float:
        """The mean of the runs' distances."""
        return float(self.distances.mean())

    @property
    def distance_sd(self) -> float:
        """The standard deviation of the runs' distances."""
        return _sd(self.distances)

    @property
    def table(self) -> pd.DataFrame:
        """For both methods: each outcome with its sd, R0, the doubling time, and the number of
        runs that are `unfinished`."""
        sides = self.simulated, self.baseline
        return pd.DataFrame([_summary(side) for side in sides]).set_index("method")

    @property
    def curves(self) -> pd.DataFrame:
        """The mean curves, the band that holds 95% of the runs, and the baseline."""
        low = self.simulated.quantile(0.025)
        high = self.simulated.quantile(0.975)
        mean = self.simulated.mean()
        baseline = self.baseline.mean()
        if self.simulated.epidemic.start_date:
            low, high, baseline = (each.drop(columns="Date") for each in (low, high, baseline))
        parts = [
            mean,
            low.add_suffix("Low"),
            high.add_suffix("High"),
            baseline.add_prefix("Baseline"),
        ]
        prevalence = self.simulated.epidemic.table.prevalence
        return pd.concat(parts, axis=1).assign(
            Difference=mean[prevalence] - baseline[prevalence],
            EffectiveR=self.simulated.effective_reproduction_number,
            BaselineEffectiveR=self.baseline.effective_reproduction_number,
        )

    def to_dict(self) -> dict[str, Any]:
        """Turn the result into plain data.

        Returns:
            What the command prints with `--json`.
        """
        epidemic = self.simulated.epidemic
        simulated = self.simulated
        on_grid = METHODS[simulated.method].spatial or METHODS[self.baseline.method].spatial
        has_cells = on_grid and not epidemic.network
        return {
            "method": simulated.method,
            "against": self.baseline.method,
            "runs": len(self.distances),
            "steps": simulated.steps,
            "seed": simulated.seed,
            "distance_mean": self.distance_mean,
            "distance_sd": self.distance_sd,
            "distance_of_means": distance(simulated, self.baseline),
            "size": [epidemic.grid.width, epidemic.grid.height] if has_cells else None,
            "realised_contacts": epidemic.realised_contacts if on_grid else None,
            "died_out": simulated.died_out,
            "simulated": _summary(simulated),
            "baseline": _summary(self.baseline),
            "notes": list(self.notes),
            "population": epidemic.population,
        }

    def _as_summary(self) -> Summary:
        simulated = self.simulated
        baseline = self.baseline
        table = outcome_table(simulated, baseline)
        gap = f"Distance: {with_spread(self.distance_mean, self.distance_sd, '.3f')}"
        if METHODS[simulated.method].stochastic:
            gap += f" (mean ± sd of {len(self.distances)} runs, seed {simulated.seed})"
        parts: list[TextTable | str] = [table, gap]
        if network := simulated.epidemic.network:
            contacts = simulated.epidemic.realised_contacts
            parts.append(f"Network: {network.links}, {contacts:.5g} contacts per step")
        elif METHODS[simulated.method].spatial or METHODS[baseline.method].spatial:
            grid = simulated.epidemic.grid
            contacts = simulated.epidemic.realised_contacts
            size = f"{grid.width} × {grid.height} cells"
            parts.append(f"Lattice: {size}, {contacts:.5g} realised contacts per step")
        parts.append(died_out_in(simulated))
        title = f"The {table.header[1]} and the {table.header[2]}"
        title += f": {extent(simulated.epidemic.population, simulated.steps)}"
        parameters = {**baseline.parameters, **simulated.parameters, "against": baseline.method}
        return Summary(title, parts, self.notes, parameters)


def _summary(runs: Ensemble) -> dict[str, Any]:
    summary: dict[str, Any] = {"method": runs.method}
    for name, values in runs.outcomes().drop(columns=["seed", "over"], errors="ignore").items():
        summary |= {str(name): float(values.mean()), f"{name}_sd": _sd(values)}
    pace = {"reproduction_number": runs.reproduction_number, "doubling_time": runs.doubling_time}
    classic = [
        f"{name}{end}" for name in ("peak", "peak_step", "final_size") for end in ("", "_sd")
    ]
    first = {name: summary[name] for name in ("method", *classic)}
    return first | pace | summary | {"unfinished": runs.unfinished}


def compare(
    epidemic: Epidemic | None = None,
    against: str | type = "ode",
    steps: Length = 100,
    rng: Seed = None,
    *,
    runs: int = 100,
    method: str | type = "lattice",
    progress: bool = False,
    **kwargs: object,
) -> Comparison:
    """Run two methods on one epidemic, and measure how far apart they are.

    Args:
        epidemic: What to simulate. Any `Epidemic` keyword changes it.
        against: The baseline: any method.
        steps: The length of a run, or "end" to run until every epidemic is over.
        rng: The seed from which the runs' seeds derive.
        runs: How many runs a stochastic method makes.
        method: The method that is compared with the baseline. Either can be your own subclass
            of a model.
        progress: Whether to show a progress bar.
        kwargs: Keywords of the models. Each method takes those that it can honour.

    Returns:
        Both sides' runs, with their outcomes, their distance and notes on how to read them.
    """
    epidemic, seed, options = sort_keywords(epidemic, rng, kwargs, method, against)
    method = method_name(method)
    against = method_name(against)
    runs = checked("runs", runs, Runs)
    epidemic = common_ground(epidemic, method, against)
    asked = Request(
        epidemic, method, length_of_run(steps, epidemic.start_date), seed, runs, options
    )
    return comparison_of(asked, against, partial(progress_bar, show=progress))


def comparison_of(asked: Request, against: str, progress: Progress) -> Comparison:
    first, second = side_by_side(asked, asked.method, against)
    second = second._replace(seed=baseline_seed(asked.seed, asked.method, against))
    with progress("Finding the end", 0) as advance:
        first, second = equalised(first, second, advance=advance)
    with progress("Comparing", first.effort + second.effort) as advance:
        baseline = ensemble_of(second, advance)
        return Comparison(ensemble_of(first, advance), baseline)


def common_ground(epidemic: Epidemic, method: str, against: str | None) -> Epidemic:
    """The epidemic as the method prepares it, which a baseline without agents must then share."""
    has_own_lattice = against is not None and METHODS[against].individuals and against != method
    return epidemic if has_own_lattice else METHODS[method].prepare(epidemic)
