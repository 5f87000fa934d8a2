"""The figure of a fit."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter
from scipy.interpolate import PchipInterpolator

from mesa_sir.epidemic.states import State
from mesa_sir.inference.result import ON_EACH_R, Fit, assumptions, interval_of, on_the_forecast
from mesa_sir.io.clocks import DateClock
from mesa_sir.support.arrays import Array
from mesa_sir.viz.figures.annotations import caption, legend_below
from mesa_sir.viz.style import COLOURS, GREY, INK, SERIES, literal, new_figure

_FITTED = COLOURS[State.INFECTED]
_AHEAD = SERIES[1]
_THIN: dict[str, Any] = {"linewidth": 0.9, "markersize": 2, "zorder": 1.5}
_HEADROOM = 3
"""A band is cut off at so many times the highest count or median."""
_COUNTS = {"prevalence": "Infected", "incidence": "New cases", "cumulative": "Cases so far"}
_OF_STATES = {"prevalence": "{}", "incidence": "Newly {}", "cumulative": "{} so far"}


def plot_fit(fit: Fit) -> Figure:
    """Draw the counts, the fitted curve, the changes of transmission and any forecast.

    Args:
        fit: What `fit` returned. With several methods, a second panel compares their R0. With
            drift, it shows the effective R.

    Returns:
        The figure, with the fit's warnings beneath it.
    """
    if len(fit.by_method) > 1:
        figure, (ax, beside) = new_figure(1, 2, (10, 4.4), width_ratios=(3, 1))
        _draw_methods(beside, fit)
    elif (numbers := fit.effective_reproduction_number) is not None:
        figure, (ax, below) = new_figure(2, 1, (8, 6), height_ratios=(5, 2), sharex=True)
        _draw_effective_r(below, fit, numbers)
    else:
        figure, ax = new_figure(size=(8, 4.4))
    _draw_curves(ax, fit)
    _draw_changes(ax, fit)
    _label(ax, fit)
    _draw_backtest(ax, fit)
    legend_below(figure, ax.get_legend_handles_labels()[0])
    notes = [ON_EACH_R] if fit.changes and not fit.drifts else []
    notes += [] if fit.forecast is None else [on_the_forecast(fit)]
    caption(figure, fit.parameters, [*fit.warnings, *notes, *assumptions(fit)])
    return figure


def _places(fit: Fit, times: Array | pd.Index) -> Array:
    """Where times lie on the axis: as Matplotlib's dates, or as the table's own numbers."""
    if isinstance(fit.clock, DateClock):
        return np.asarray(times, float) + dates.date2num(fit.clock.start)
    return np.asarray(times, float) + fit.clock.origin


def _draw_band(ax: Axes, fit: Fit, band: pd.DataFrame, colour: str, label: str) -> None:
    """The columns are the middle, the low end and the high end."""
    band = band.dropna()
    times = band.index.to_numpy(float)
    values = band.to_numpy(float)
    if 1 < len(band) < 100:
        curve = PchipInterpolator(times, values)
        times = np.linspace(times[0], times[-1], 400)
        values = curve(times)
    places = _places(fit, times)
    (middle, low, high) = values.T
    ax.fill_between(places, low, high, color=colour, alpha=0.2, linewidth=0)
    ax.plot(
        places, middle, color=colour, linewidth=1.2 if fit.weekdays else 2, label=literal(label)
    )


def _draw_curves(ax: Axes, fit: Fit) -> None:
    curves = fit.curves
    ends = ["Median", "Low", "High"]
    if lattice := fit.lattice:
        runs = lattice.runs - lattice.died_out or lattice.runs
        band = curves[["Lattice", "LatticeLow", "LatticeHigh"]]
        _draw_band(ax, fit, band, _FITTED, f"lattice, mean and 95% of {runs} runs")
    if fit.posterior is not None:
        _draw_band(ax, fit, curves[ends], _FITTED, f"{fit.method}, median and 95% of counts")
    if fit.forecast is not None:
        last = curves[ends].tail(1)
        if fit.counts == "cumulative":
            last = curves[["Data"] * 3].dropna().tail(1).set_axis(ends, axis=1)
        _draw_band(ax, fit, pd.concat([last, fit.forecast[ends]]), _AHEAD, "forecast")
    ode = curves.ODE if fit.smooth is None else fit.smooth
    ax.plot(_places(fit, ode.index), ode, "--", color=INK, label="best-fitting ODE")
    size = 5 if len(curves) < 60 else 2.5
    ax.plot(_places(fit, curves.index), curves.Data, "o", color=INK, markersize=size, label="data")


def _draw_effective_r(ax: Axes, fit: Fit, numbers: pd.DataFrame) -> None:
    _draw_band(ax, fit, numbers[["Median", "Low", "High"]], _FITTED, "")
    ax.axhline(1, color=GREY, linewidth=0.8)
    ax.set_ylabel("Effective R,\nwith 95% interval")
    ax.set_ylim(0, max(min(1.05 * numbers.High.max(), 2 * numbers.High.quantile(0.75)), 1.2))


def _draw_backtest(ax: Axes, fit: Fit) -> None:
    if fit.backtest is None:
        return
    for number, (_, rows) in enumerate(fit.backtest.groupby("Origin")):
        label = None if number else "earlier forecasts, median"
        ax.plot(_places(fit, rows.index), rows.Median, ".-", color=GREY, label=label, **_THIN)


def _draw_changes(ax: Axes, fit: Fit) -> None:
    if not fit.changes:
        return
    edges = _places(fit, np.array([0, *fit.changes, fit.curves.index[-1]]))
    for edge in edges[1:-1]:
        ax.axvline(edge, color=GREY, linewidth=0.8, linestyle=":")
    if fit.drifts:
        return
    is_tight = np.diff(edges).min() < 0.1 * (edges[-1] - edges[0])
    for middle, r in zip((edges[1:] + edges[:-1]) / 2, fit.reproduction_numbers, strict=True):
        ax.text(
            middle,
            0.98,
            "R unknown" if np.isnan(r) else f"R = {r:.2f}",
            transform=ax.get_xaxis_transform(),
            ha="center",
            va="top",
            rotation=90 * is_tight,
            fontsize=9,
        )


def _title(fit: Fit) -> str:
    name = "effective_reproduction_number" if fit.drifts else "reproduction_number"
    label = "The last effective R" if fit.drifts else "R0"
    if np.isnan([fit.estimates[name], *fit.intervals[name]]).any():
        return f"{label} is unknown; see the warnings"
    interval = interval_of(fit, name, 3) + (f"; {fit.caveat}" if fit.caveat else "")
    return f"{label} = {fit.estimates[name]:.3g} (95% interval: {interval})"


def _label(ax: Axes, fit: Fit) -> None:
    ax.set_title(_title(fit), loc="left")
    counted = _OF_STATES[fit.counts].format(fit.counted) if fit.counted else _COUNTS[fit.counts]
    ax.set_ylabel(literal(counted) + (" (reported)" if fit.reporting < 1 else ""))
    highest = ax.get_ylim()[1]
    if fit.forecast is not None:
        highest = min(highest, _HEADROOM * max(fit.curves.Data.max(), fit.forecast.Median.max()))
    ax.set_ylim(0, (1.25 if fit.changes and not fit.drifts else 1.05) * highest)
    if ax.get_ylim()[1] >= 1000:
        ax.yaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
    if not isinstance(fit.clock, DateClock):
        ax.figure.axes[fit.drifts].set_xlabel("Time")
        return
    locator = dates.AutoDateLocator()
    ax.xaxis.set_major_locator(locator)
    has_years = fit.clock.start.year > 1000  # a table without years is given an early one
    formatter = dates.ConciseDateFormatter(locator) if has_years else dates.DateFormatter("%d %b")
    ax.xaxis.set_major_formatter(formatter)


def _draw_methods(ax: Axes, fit: Fit) -> None:
    names = []
    for place, each in enumerate(fit.by_method.values()):
        ax.plot(each.intervals["reproduction_number"], [place, place], color=INK)
        ax.plot(each.reproduction_number, place, "o", color=INK)
        names.append(literal(each.method) + (f"\n({each.caveat})" if each.caveat else ""))
    ax.set_yticks(range(len(names)), names)
    ax.set(xlabel="R0, median and 95% interval", ylim=(len(names) - 0.5, -0.5))
    ax.set_title("By method", loc="left")
