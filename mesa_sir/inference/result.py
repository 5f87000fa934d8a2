"""`Fit`, the result of `fit`, and its printed summary."""

import math
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.inference.backtest import BASELINES
from mesa_sir.inference.problem import of_span
from mesa_sir.inference.refinement import LatticeFit
from mesa_sir.io.clocks import Clock, NumberClock
from mesa_sir.methods import METHODS
from mesa_sir.notes import as_note, not_on
from mesa_sir.scenario import Scenario
from mesa_sir.support.display import Displayed, Parameters, Summary, TextTable, as_sentence

_NOT_IN_JSON = ("curves", "smooth", "posterior", "clock", "options", "parameters", "counted")


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Displayed):
    """An epidemic that was fitted to counts.

    Rates are per unit of the time column, or per day for dates, and times count from the first
    row. With a posterior, the estimates are medians, and otherwise maximum likelihood estimates.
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
    """The 95% confidence or credible interval of each estimate; NaN at a limit of the search."""
    population: int
    """The total number of people."""
    counts: str
    """prevalence, incidence or cumulative."""
    likelihood: str
    """least-squares, poisson or negative-binomial."""
    time_unit: str
    """"day" for a table with dates, and otherwise "unit of time"."""
    dispersion: float | None
    """The negative binomial's k, with which a count's variance is μ + μ²/k."""
    curves: pd.DataFrame
    """By Time: Data and the best-fit ODE. A posterior adds Median, Low and High, between which
    95% of counts should lie. A refined lattice adds its mean and the band of 95% of its runs."""
    step_length: float
    """The length of one time step of `epidemic`. Without a scenario, rate × step is at most 0.1."""
    epidemic: Epidemic
    """The fitted epidemic in whole people, for any method. If rounding the first cases would move
    the curve by over 5% of its height, the missing cases are introduced at a later step."""
    lattice: LatticeFit | None
    """The refinement of the infection probability on the lattice, if any; see its `factor`."""
    warnings: tuple[str, ...]
    """Reasons to doubt the answer, each with what to try."""
    notes: tuple[str, ...]
    """The choices that were made in reading the table and in fitting it."""
    estimates: dict[str, float] = field(default_factory=dict)
    """Every estimate by name, including R after each change and the free keywords. An estimate is
    NaN if its interval reaches past 30 times its value."""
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
    """The limits of each unknown's log-uniform prior."""
    converged: bool | None = None
    """Whether the sampler converged; None without a posterior. MCMC needs chains of 20
    autocorrelation times and an R-hat of at most 1.05. ABC-SMC needs an effective sample size of
    150."""
    convergence: str = ""
    """The sampler's convergence diagnostics, as text."""
    caveat: str = ""
    """What is wrong with the intervals, in a few words. The `warnings` say more."""
    forecast: pd.DataFrame | None = None
    """By Time: the Median of the counts to come, the Low and High of 95% of them, any Date."""
    effective_reproduction_number: pd.DataFrame | None = None
    """With drift, by Time: the Median of the effective R, its 95% Low and High, and any Date."""
    backtest: pd.DataFrame | None = None
    """By Time, for the forecast from each earlier Origin: the Data, the Median, Low and High,
    whether the band Held, and the weighted interval Score, LastWeekScore and LogLinearScore."""
    by_method: dict[str, "Fit"] = field(default_factory=dict)
    """The fit of each of the `methods`. This `Fit` holds the first method's results."""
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

    @property
    def drifts(self) -> bool:
        """Whether transmission was fitted as a random walk."""
        return self.effective_reproduction_number is not None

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
        for name in ("forecast", "effective_reproduction_number", "backtest"):
            if values[name] is not None:
                values[name] = values[name].reset_index().to_dict("records")
        return values | {
            "epidemic": self.epidemic.to_dict(),
            "lattice": lattice,
            "by_method": {method: each.to_dict() for method, each in self.by_method.items()},
        }

    def _as_summary(self) -> Summary:
        return summarise(self)


# A fit in words and tables, for a terminal or a notebook.

_SHOWN_ROWS = 8
ON_EACH_R = "each R is as if everyone were susceptible, so cases can fall while it is above 1"


def labels_of(fit: Fit) -> dict[str, str]:
    """What each of the estimates is called."""
    last = fit.clock.label(fit.curves.Data.dropna().index[-1])
    labels = {
        "transmission_rate": f"Transmission rate per {fit.time_unit}",
        "recovery_rate": f"Recovery rate per {fit.time_unit}",
        "reproduction_number": "R0",
        "initial_infected": "Infected at first",
        "reporting": "Reported share",
        "drift": f"Drift in one {fit.time_unit}",
        "effective_reproduction_number": f"Effective R at {last}",
    }
    when = "just after" if fit.drifts else "from"
    for span, time in enumerate(fit.changes, 1):
        labels[of_span("reproduction_number", span)] = f"R {when} {fit.clock.label(time)}"
    return {name: labels.get(name, name) for name in fit.estimates}


def number(value: float, digits: int = 4) -> str:
    if math.isnan(value):
        return "unknown"
    return f"{value:,.0f}" if 10**digits <= value < 1e12 else f"{value:.{digits}g}"


def interval_of(fit: Fit, name: str, digits: int = 4) -> str:
    low, high = fit.intervals[name]
    if math.isnan(fit.estimates[name]):
        return "none, not determined by the counts"
    if math.isnan(low):
        return "none, at the search's limit"
    return f"{number(low, digits)} to {number(high, digits)}" if low < high else "given"


def assumptions(fit: Fit) -> list[str]:
    """The notes on the assumptions behind R, which are shown beside the estimates."""
    return [note for note in fit.notes if as_note(note).subject == "R0"]


def summarise(fit: Fit) -> Summary:
    parts: list[TextTable | str] = [_table(fit), *map(as_sentence, assumptions(fit))]
    parts += _sentences(fit)
    if (numbers := fit.effective_reproduction_number) is not None:
        header = ["Effective R", "Median", _heading(fit, "95% interval")]
        parts.append(_band(fit, numbers, header, "{:.2f}"))
    if fit.forecast is not None:
        parts += _forecast(fit, fit.forecast)
    if fit.backtest is not None:
        parts += _backtest(fit)
    parts += [f"Warning: {warning}." for warning in fit.warnings]
    title = f"The fitted epidemic: {fit.population:,} people"
    return Summary(title, parts, not_on(fit.notes, "R0"), fit.parameters)


def _heading(fit: Fit, text: str) -> str:
    return f"{text} ({fit.caveat})" if fit.caveat else text


def _table(fit: Fit) -> TextTable:
    labels = labels_of(fit)
    if len(fit.by_method) < 2:
        rows = [[labels[n], number(fit.estimates[n]), interval_of(fit, n)] for n in labels]
        return TextTable(rows, ["", "Estimate", _heading(fit, "95% interval")])
    fits = fit.by_method.values()
    rows = [
        [label, *(f"{number(f.estimates[name], 3)} ({interval_of(f, name, 3)})" for f in fits)]
        for name, label in labels.items()
    ]
    headings = (_heading(each, each.method) for each in fits)
    return TextTable(rows, ["Median (95% interval)", *headings])


def _sentences(fit: Fit) -> list[str]:
    lines = [_on_the_choice_of_model(fit)]
    if fit.changes and not fit.drifts:
        lines.append(as_sentence(ON_EACH_R))
    if "latent_time" in fit.parameters:
        exposed = sum(n for state, n in fit.epidemic.initial.items() if "Exposed" in state)
        if exposed:
            lines.append(f"The fit also assumes {exposed:,} exposed people at the first row.")
    if fit.drifts and fit.posterior is not None:
        pull = 1 - np.exp(-fit.posterior.pull).mean()
        lines += [
            "R0 is R at the first row, and depends on the first few counts alone.",
            "The drift is the standard deviation of the change in the square root of R. That root "
            f"also moves {pull:.1%} of the way towards 1 in the same time.",
        ]
    if fit.weekdays:
        factors = ", ".join(f"{day[:3]} {factor:.2f}" for day, factor in fit.weekdays.items())
        lines.append(f"The counts by weekday are these multiples of the mean: {factors}.")
    for each in fit.by_method.values():
        lines.append(f"The posterior of the {METHODS[each.method].label}: {each.convergence}.")
    if fit.priors:
        limits = (
            f"{name} {low:.2g} to {number(high, 2)}" for name, (low, high) in fit.priors.items()
        )
        lines.append(f"The priors are log-uniform: {', '.join(limits)}.")
    grid = fit.epidemic.grid
    step = fit.step_length
    lines.append(f"One step of the lattice ({grid} cells) is {step:.4g} × one {fit.time_unit}.")
    if lattice := fit.lattice:
        lines.append(
            f"The lattice fits best with an infection probability of "
            f"{lattice.infection_probability:.4g}, {lattice.factor:.2f} times what the ODE "
            f"implies\n({lattice.runs} runs, seed {lattice.seed}; {lattice.died_out} died out and "
            "were left out)."
        )
    return lines


def _on_the_choice_of_model(fit: Fit) -> str:
    fits = [each for each in fit.by_method.values() if each.converged]
    if len(fits) < 2:
        return ""
    lowest, *_, highest = sorted(fits, key=lambda each: each.reproduction_number)
    gap = highest.reproduction_number - lowest.reproduction_number
    widest = max(high - low for low, high in (f.intervals["reproduction_number"] for f in fits))
    if not widest:
        return ""
    return (
        f"The choice of model moves R0 by {gap / lowest.reproduction_number:.0%}, from "
        f"{lowest.reproduction_number:.3g} ({lowest.method}) to {highest.reproduction_number:.3g} "
        f"({highest.method}). That is {gap / widest:.0%} of the widest interval."
    )


def on_the_forecast(fit: Fit) -> str:
    """The forecast's assumptions, which the counts cannot check."""
    said = "the forecast assumes that transmission "
    said += "goes on drifting from its last value" if fit.drifts else "stays at its last value"
    if fit.epidemic.recovered or "scenario" in fit.parameters:
        return said
    return f"{said}, and that nobody was immune at first; if some were, give --immune"


def _band(fit: Fit, band: pd.DataFrame, header: list[str], form: str) -> TextTable:
    """A table of evenly spaced rows of the band, including the last."""
    some = band.iloc[:: -math.ceil(len(band) / _SHOWN_ROWS)].iloc[::-1]
    rows = [
        [fit.clock.label(time), form.format(median), f"{form} to {form}".format(low, high)]
        for time, median, low, high in some[["Median", "Low", "High"]].itertuples()
    ]
    return TextTable(rows, header)


def _forecast(fit: Fit, band: pd.DataFrame) -> list[TextTable | str]:
    by = f" by {fit.method}" if len(fit.by_method) > 1 else ""
    table = _band(fit, band, [f"Forecast{by}", "Median", _heading(fit, "95% of counts")], "{:,.0f}")
    shown = len(table.rows)
    on_the_rows = f"These are {shown} of the forecast's {len(band)} rows." * (shown < len(band))
    return [table, on_the_rows, as_sentence(on_the_forecast(fit))]


def _backtest(fit: Fit) -> list[TextTable | str]:
    assert fit.backtest is not None
    fits = fit.by_method.values() if len(fit.by_method) > 1 else [fit]
    rows = [
        [
            f"By {each.method}" if len(fits) > 1 else "This forecast",
            number(each.backtest.Score.mean(), 3),
            f"{each.backtest.Held.mean():.0%} of {len(each.backtest)}",
        ]
        for each in fits
        if each.backtest is not None
    ]
    for column, name in BASELINES.items():
        rows.append([name.capitalize(), number(fit.backtest[column].mean(), 3), ""])
    has_weeks = fit.time_unit == "day" and np.median(np.diff(fit.curves.index)) <= 7
    origins = fit.backtest.Origin.unique()
    first, last = (
        fit.clock.label(t) if "Date" not in fit.backtest else t for t in origins[[0, -1]]
    )
    dates = f"{len(origins)} forecasts from {first} to {last}" if first != last else f"from {last}"
    return [
        TextTable(rows, [f"Backtest, {dates}", "Score", "Counts in the 95% band"]),
        "The score is the mean weighted interval score, and lower is better.",
        "" if has_weeks else "In this table, last week means the last row.",
    ]
