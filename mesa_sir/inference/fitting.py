"""From case counts to an epidemic: the ODE first, and then the lattice."""

import math
import os
from contextlib import nullcontext
from dataclasses import dataclass
from importlib import resources
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import SPATIAL_KEYWORDS, Epidemic
from mesa_sir.epidemic.seeds import as_seed, one_seed
from mesa_sir.epidemic.settings import Count, PositiveAmount, PositiveCount, checked, one_of
from mesa_sir.errors import InputError, brief
from mesa_sir.files.cases import Cases, CountsKind, read_cases
from mesa_sir.files.reading import Reading
from mesa_sir.files.scenario import Scenario
from mesa_sir.inference import likelihood as inference
from mesa_sir.inference.refinement import LatticeFit, refine, to_epidemic
from mesa_sir.readers.text import naming

Likelihood = Literal["least-squares", "poisson", "negative-binomial"]
EXAMPLE = "boarding-school"
_CONTRASTS = {
    "transmission_rate": (1, 0, 0),
    "recovery_rate": (0, 1, 0),
    "reproduction_number": (1, -1, 0),
    "initial_infected": (0, 0, 1),
}


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """Rates are per unit of the time column, or per day for dates."""

    transmission_rate: float
    recovery_rate: float
    reproduction_number: float
    initial_infected: float
    intervals: dict[str, tuple[float, float]]
    """The 95% interval of each of those four."""
    population: int
    counts: str
    likelihood: str
    time_unit: str
    dispersion: float | None
    curves: pd.DataFrame
    """By Time: Data and ODE, and with a lattice its mean and the band of 95% of its runs."""
    step_length: float
    """The time that one step of `epidemic` stands for."""
    epidemic: Epidemic
    """The same epidemic on a lattice, with the refined infection probability if there is one."""
    lattice: LatticeFit | None
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    """The choices that were made in reading the table."""

    @property
    def scenario(self) -> Scenario:
        steps = math.ceil(self.curves.index[-1] / self.step_length - 1e-9)
        return Scenario(
            self.epidemic, steps=steps, seed=self.lattice.seed if self.lattice else None
        )

    def to_dict(self) -> dict[str, Any]:
        skipped = ("curves", "epidemic", "lattice")
        values = {name: value for name, value in vars(self).items() if name not in skipped}
        lattice = self.lattice and {k: v for k, v in vars(self.lattice).items() if k != "band"}
        return values | {"epidemic": self.epidemic.to_dict(), "lattice": lattice}

    def __repr__(self) -> str:
        lines = [
            f"{name:20} {getattr(self, name):.4g} ({low:.4g} to {high:.4g})"
            for name, (low, high) in self.intervals.items()
        ]
        return "\n".join([*lines, *(f"warning: {text}" for text in self.warnings)])


def _with_times(frame: pd.DataFrame) -> pd.DataFrame:
    """The index as a column, unless it only numbers the rows of a table that has its own times."""
    index = frame.index
    if frame.shape[1] > 1 and index.name is None and index.dtype.kind in "iu":
        return frame
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp()
    elif isinstance(index, pd.TimedeltaIndex):
        index = index / pd.Timedelta(days=1)
    frame = frame.set_axis([n if isinstance(n, str) else f"column {n}" for n in frame], axis=1)
    return frame.set_axis(index.rename(index.name or "time")).reset_index(allow_duplicates=True)


def _read(data: Any, population: int, counts: str, reading: Reading) -> Cases:
    if isinstance(data, str) and data == EXAMPLE and not Path(data).exists():
        data = resources.files("mesa_sir.files") / "boarding_school.csv"
    elif isinstance(data, pd.Series | pd.DataFrame):
        data = _with_times(pd.DataFrame(data))
    elif not isinstance(data, str | os.PathLike):
        raise InputError(f"data={brief(data)}: must be a file's path, a DataFrame or a Series")
    with nullcontext() if isinstance(data, pd.DataFrame) else naming(data):
        return read_cases(data, population, counts, reading)


def fit(
    data: Any,
    population: int,
    *,
    counts: str = "prevalence",
    likelihood: str = "least-squares",
    infected: float | None = None,
    runs: int | None = None,
    rng: Any = None,
    progress: bool = False,
    **kwargs: Any,
) -> Fit:
    """Fit the SIR ODE to a table of times and counts, then refine α against lattice ensembles.

    Args:
        data: A CSV, TSV or Excel file, a DataFrame, a Series, or "boarding-school".
        counts: prevalence, incidence (new cases since the row before) or cumulative.
        likelihood: least-squares, poisson or negative-binomial.
        infected: The number infected at the first row, if it is known.
        runs: The size of each lattice ensemble; 0 for none. By default up to 100, as size allows.
        kwargs: time_column, count_column, dates, decimal or sheet, to settle an ambiguous table;
            and the lattice's contacts, lattice, motion, boundary, outbreak or kernel.
    """
    Reading.check_keywords(kwargs, also=(*SPATIAL_KEYWORDS, "seed"))
    seed = as_seed(one_seed(kwargs.pop("seed", None), rng))
    space = {name: kwargs.pop(name) for name in SPATIAL_KEYWORDS if name in kwargs}
    population = checked("population", population, PositiveCount)
    counts = checked("counts", counts, Annotated[CountsKind, one_of(CountsKind)])
    likelihood = checked("likelihood", likelihood, Annotated[Likelihood, one_of(Likelihood)])
    infected, runs = (
        checked("infected", infected, PositiveAmount | None),
        checked("runs", runs, Count | None),
    )
    if population < 2 or (infected or 0) >= population:
        raise InputError(f"population={population} leaves nobody to be infected")
    Epidemic(susceptible=population, infected=0, **space).require_lattice()

    cases = _read(data, population, counts, Reading(**kwargs))
    observed = inference.Observations(cases.times, cases.counts, counts)
    seen, needed = observed.used(cases.counts), 5 if infected is None else 4
    if len(seen) < needed or not seen.any():
        found = f"{len(seen)} usable counts" if seen.any() else "no case"
        raise InputError(f"the table has {found}, and a fit needs {needed} counts, not all 0")
    found_best = inference.estimate(observed, population, likelihood, infected)
    values, intervals = _intervals(found_best)
    transmission, recovery, first = np.exp(found_best.logs)
    epidemic, step = to_epidemic(transmission, recovery, first, population, cases.times[-1], space)
    ode = observed.as_counted(*inference.solve(found_best.logs, population, cases.times))
    curves = pd.DataFrame({"Data": cases.counts, "ODE": ode}, pd.Index(cases.times, name="Time"))
    warnings = _doubts(observed, found_best, intervals, ode, likelihood)
    lattice = None
    if runs != 0:
        target = observed, found_best.dispersion
        lattice = refine(epidemic, step, *target, runs, seed, progress, warnings)
    if lattice and first < 0.5:
        warnings.append(
            f"the ODE starts from {first:.2g} infected and the lattice needs a whole one, so its "
            "infection probability comes out too low; leave out the rows before the first case"
        )
    if lattice:
        epidemic = epidemic.replace(infection_probability=lattice.infection_probability)
        curves[["Lattice", "LatticeLow", "LatticeHigh"]] = lattice.band.T
    return Fit(
        **values,
        intervals=intervals,
        population=population,
        counts=counts,
        likelihood=likelihood,
        time_unit="day" if cases.start else "unit of time",
        dispersion=found_best.dispersion if likelihood == "negative-binomial" else None,
        curves=curves,
        step_length=step,
        epidemic=epidemic,
        lattice=lattice,
        warnings=tuple(warnings),
        notes=cases.notes,
    )


def _intervals(best: inference.Estimate) -> tuple[dict[str, Any], dict[str, Any]]:
    values, intervals = {}, {}
    for name, contrast in _CONTRASTS.items():
        centre = np.dot(contrast, best.logs)
        margin = best.quantile * math.sqrt(max(np.dot(contrast, best.covariance @ contrast), 0))
        with np.errstate(over="ignore"):
            values[name], *ends = np.exp([centre, centre - margin, centre + margin]).tolist()
        intervals[name] = tuple(ends)
    return values, intervals


def _doubts(
    data: inference.Observations,
    best: inference.Estimate,
    intervals: Any,
    ode: Any,
    likelihood: str,
) -> list[str]:
    doubts = []
    ends = list(intervals.items())[:3]
    if vague := [name for name, (low, high) in ends if not high < 4 * low or best.at_limit]:
        doubts.append(f"the data cannot pin down {', '.join(vague).replace('_', ' ')}")
    seen, fitted = data.used(data.counts), data.used(ode)
    if data.kind == "cumulative":
        seen, fitted = seen[1:], fitted[1:]
    if data.kind == "prevalence" and (np.diff(seen) >= 0).all():
        doubts.append("the counts never fall; if they are totals so far, say --counts cumulative")
    if fitted.argmax() == len(fitted) - 1:
        doubts.append("the counts end before the peak, so they pin down only the rate of growth")
    if np.sum((seen - fitted) ** 2) > 0.5 * np.sum((seen - seen.mean()) ** 2):
        doubts.append(
            "the ODE follows the counts badly; check the population and the kind of count"
        )
    if likelihood == "poisson" and best.scatter > 2:
        doubts.append(
            f"the counts scatter {best.scatter:.1f} times more than Poisson counts would, so the "
            "intervals are too narrow; use the negative-binomial likelihood"
        )
    gaps = np.diff(data.times)
    if data.kind == "incidence" and gaps.max() > 1.5 * gaps.min():
        doubts.append(
            "the times are uneven, and each count was taken for new cases since the row before; "
            "give a time that went unreported its own row, with an empty count"
        )
    return doubts
