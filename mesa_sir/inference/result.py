"""What a fit gives."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import pandas as pd

from mesa_sir.display import Displayed, Parameters, Summary
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.files.scenario import Scenario
from mesa_sir.inference.refinement import LatticeFit
from mesa_sir.readers.clocks import Clock, NumberClock

_NOT_IN_JSON = ("curves", "smooth", "posterior", "clock", "options", "parameters", "counted")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """An epidemic that was fitted to counts.

    Rates are per unit of the time column, or per day for dates, and times count from the first
    row. With a posterior, the estimates are its medians, and otherwise the likeliest values.
    """

    _drawn_by: ClassVar = "fit:plot_fit"

    transmission_rate: float
    """The infections that one case causes in a unit of time, if everyone is susceptible."""
    recovery_rate: float
    """One over the mean infectious time."""
    reproduction_number: float
    """R0, before any change of transmission."""
    initial_infected: float
    """The people who are infected at the first row, whether or not they were counted."""
    intervals: dict[str, tuple[float, float]]
    """The 95% interval of each of the `estimates`. One at a limit of the search has NaN for it."""
    population: int
    """How many people there are in all."""
    counts: str
    """prevalence, incidence or cumulative."""
    likelihood: str
    """least-squares, poisson or negative-binomial."""
    time_unit: str
    """"day" for a table with dates, and otherwise "unit of time"."""
    dispersion: float | None
    """The negative binomial's k, with which a count's variance is μ + μ²/k."""
    curves: pd.DataFrame
    """By Time: Data and the likeliest ODE. A posterior adds Median, Low and High, between which
    95% of counts should lie. A refined lattice adds its mean and the band of 95% of its runs."""
    step_length: float
    """The time that one step of `epidemic` stands for."""
    epidemic: Epidemic
    """The same epidemic on a lattice, with the refined infection probability if there is one."""
    lattice: LatticeFit | None
    """The refinement of the infection probability on the lattice, if one was made."""
    warnings: tuple[str, ...]
    """Reasons to doubt the answer, each with what to try."""
    notes: tuple[str, ...]
    """The choices that were made in reading the table and in fitting it."""
    estimates: dict[str, float] = field(default_factory=dict)
    """The first four values, R after each change, a fitted reported share, and free keywords."""
    reproduction_numbers: tuple[float, ...] = ()
    """R in each span between the changes, as it would be if everyone were susceptible."""
    changes: tuple[float, ...] = ()
    """The times at which transmission changes."""
    reporting: float = 1
    """The share of the cases that is counted."""
    weekdays: dict[str, float] | None = None
    """The factor on the counts of each day of the week, if those were fitted."""
    method: str = "ode"
    """The method that these estimates are for."""
    posterior: pd.DataFrame | None = None
    """Equally likely draws, with a column for each of the `estimates`."""
    priors: dict[str, tuple[float, float]] = field(default_factory=dict)
    """The limits between which the logarithm of each unknown is uniform."""
    converged: bool | None = None
    """Whether the posterior passed its check; None without a posterior."""
    convergence: str = ""
    """What that check measured."""
    caveat: str = ""
    """What is wrong with the intervals, in a few words. The `warnings` say more."""
    forecast: pd.DataFrame | None = None
    """By Time: the Median of the counts to come, the Low and High of 95% of them, any Date."""
    by_method: dict[str, "Fit"] = field(default_factory=dict)
    """The fit of each of the `methods`. This one is that of the first."""
    seed: int | None = None
    """The seed that repeats a posterior."""
    smooth: pd.Series | None = None
    """The ODE's counts at many times, for a figure."""
    clock: Clock = field(default_factory=NumberClock)
    """Turns a time into the table's own terms, by `clock.label(time)`."""
    counted: str = ""
    """The states that were counted, if they were named."""
    options: dict[str, object] = field(default_factory=dict)
    """The behaviours and other options of the scenario that was fitted."""
    parameters: Parameters = field(default_factory=dict)
    """The keywords that made the fit, as text for a caption."""

    @property
    def scenario(self) -> Scenario:
        """The fitted epidemic, with the steps that the table covers, to run or to save."""
        steps = math.ceil(self.curves.index[-1] / self.step_length - 1e-9)
        seed = self.lattice.seed if self.lattice else self.seed
        return Scenario(self.epidemic, steps=steps, seed=seed, options=self.options)

    def with_dates(self, table: pd.DataFrame) -> pd.DataFrame:
        """A table that is indexed by Time, with a column Date if the counts had dates.

        Args:
            table: The `curves`, or any other with their index.

        Returns:
            A copy with that column, or the table itself.
        """
        if isinstance(self.clock, NumberClock):
            return table
        return table.assign(Date=list(map(self.clock.label, table.index)))

    def to_dict(self) -> dict[str, object]:
        """The fit as plain data.

        Returns:
            What `mesa-sir fit --json` prints: everything but the curves and the draws.
        """
        values = {name: value for name, value in vars(self).items() if name not in _NOT_IN_JSON}
        lattice = self.lattice and {k: v for k, v in vars(self.lattice).items() if k != "band"}
        forecast = self.forecast
        return values | {
            "epidemic": self.epidemic.to_dict(),
            "lattice": lattice,
            "forecast": None if forecast is None else forecast.reset_index().to_dict("records"),
            "by_method": {method: each.to_dict() for method, each in self.by_method.items()},
        }

    def _as_summary(self) -> Summary:
        from mesa_sir.inference.wording import summarise

        return summarise(self)
