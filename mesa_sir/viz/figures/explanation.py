"""The figure of why the lattice and the ODE differ, with words beside each plot."""

import math
import textwrap
from collections.abc import Mapping
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mesa_sir.analysis.explanation import CAUSES, PARTS, Explanation
from mesa_sir.viz.figures.annotations import small_print, time_axis
from mesa_sir.viz.style import INK, blank_figure, literal, style_axes

# Each colour has one meaning throughout the figure.
GAP = "#E69F00"
CAUSE = "#0072B2"
PART = "#8FC1DE"
REMEDY = "#009E73"
NOISE = "#D9D9D9"
_QUIET = "#555555"

# All in inches.
_WIDTH = 9.6
_MARGIN = 0.2
_PLOTS_FROM = 4.45
_BETWEEN = 0.2
_TITLE = 0.4
_HEADING = 0.4
_AXIS = 0.5
_NOTE_LINE = 0.15
_CURVES = 1.5
_CAUSE_ROW = 0.37
_REMEDY_ROW = 0.26
_INDENT = 0.2
_PLOTS_WIDTH = _WIDTH - _MARGIN - _PLOTS_FROM

_REMEDY_LETTERS = 66  # as many as fit to the left of the bars


class _Row(NamedTuple):
    name: str
    words: str
    colour: str
    values: Mapping[str, float]


class _Sheet:
    """A figure that is filled from the top down. Places are in inches from its top left corner."""

    def __init__(self, height: float) -> None:
        self.figure = blank_figure((_WIDTH, height))
        self.height = height
        self.top = _TITLE

    def write(
        self,
        text: str,
        down: float,
        left: float = _MARGIN,
        size: float = 9,
        colour: str = INK,
        bold: bool = False,
    ) -> None:
        self.figure.text(
            left / _WIDTH,
            1 - down / self.height,
            literal(text),
            va="center",
            fontsize=size,
            color=colour,
            fontweight="bold" if bold else "normal",
        )

    def panel(self, heading: str, height: float, columns: int = 1) -> tuple[float, list[Axes]]:
        """The top of the next row of plots, and its axes."""
        self.write(heading, self.top + _HEADING / 2, size=10.5, bold=True)
        top = self.top + _HEADING
        self.top = top + height + _AXIS
        width = (_PLOTS_WIDTH - _BETWEEN * (columns - 1)) / columns
        bottom = 1 - (top + height) / self.height
        axes = []
        for column in range(columns):
            left = _PLOTS_FROM + column * (width + _BETWEEN)
            ax = self.figure.add_axes((left / _WIDTH, bottom, width / _WIDTH, height / self.height))
            style_axes(ax)
            ax.tick_params(labelsize=8.5)
            axes.append(ax)
        return top, axes


def _cause_rows(explanation: Explanation) -> list[_Row]:
    parts = explanation.clustering
    is_split = len(parts) > 0 and parts.distance.iloc[:-1].any()
    rows = []
    for cause, values in explanation.table.to_dict("index").items():
        rows.append(_Row(cause, CAUSES[cause], CAUSE, values))
        if cause == "clustering" and is_split:
            for part, its_values in parts.to_dict("index").items():
                rows.append(_Row(part, PARTS[part], PART, its_values))
    words = "the changes add up to this, but the distances do not"
    return [*rows, _Row("all together", words, GAP, explanation.total)]


def _label(value: float, is_change: bool) -> str:
    if not is_change:
        return f"{value:.2f}"
    return f"{value:+,.0f}".replace("-", "−") if round(value) else "0"


def _bars(ax: Axes, rows: list[_Row], measure: str, label: str) -> None:
    """A bar for each row, with its error and its number."""
    is_change = measure != "distance"
    values = [row.values[measure] for row in rows]
    errors = [row.values[f"{measure.removesuffix('_change')}_error"] for row in rows]
    ax.barh(range(len(rows)), values, height=0.6, color=[row.colour for row in rows])
    for place, (value, error) in enumerate(zip(values, errors, strict=True)):
        ax.plot([value - error, value + error], [place, place], color=INK, linewidth=0.9)
        ax.annotate(
            _label(value, is_change),
            (max(value + error, 0), place),
            xytext=(3, 0),
            textcoords="offset points",
            va="center",
            fontsize=8.5,
            bbox={"facecolor": "white", "edgecolor": "none", "pad": 0.6, "alpha": 0.8},
        )
    low = min(0, *(value - error for value, error in zip(values, errors, strict=True)))
    high = max(0, *(value + error for value, error in zip(values, errors, strict=True)))
    low = low if is_change else 0
    span = high - low or 1
    # The numbers stand to the right of the bars, and need about half an inch.
    inches = ax.get_position().width * _WIDTH
    ax.set_xlim(low - 0.04 * span * is_change, low + span * inches / (inches - 0.5))
    ax.set(ylim=(len(rows) - 0.5, -0.5), yticks=[])
    ax.set_xlabel(label, fontsize=9)
    ax.axvline(0, color=INK, linewidth=0.8)
    ax.spines["left"].set_visible(False)
    ax.locator_params(axis="x", nbins=round(2 * inches))
    ax.grid(False)


def _plot_gap(sheet: _Sheet, explanation: Explanation) -> None:
    top, (ax,) = sheet.panel("a  The gap", _CURVES)
    ode = explanation.curves.iloc[:, 0]
    lattice = explanation.curves.iloc[:, -1]
    gap = f"the gap: its area per person is the distance, {explanation.total['distance']:.2f}"
    ax.plot(ode, "--", color=INK, linewidth=1.2, label="the ODE")
    ax.plot(
        lattice,
        color=INK,
        linewidth=1.2,
        label=f"the {explanation.space}, mean of {explanation.runs} runs",
    )
    ax.fill_between(ode.index, ode, lattice, color=GAP, linewidth=0, label=gap)
    time_axis(ax, explanation.epidemic.start_date, fontsize=9)
    ax.set_ylabel(literal(explanation.epidemic.table.prevalence), fontsize=9)
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    sheet.figure.legend(
        handles=ax.get_legend_handles_labels()[0],
        loc="upper left",
        bbox_to_anchor=(_MARGIN / _WIDTH, 1 - top / sheet.height),
        borderaxespad=0,
        borderpad=0,
        handlelength=1.5,
        frameon=False,
        fontsize=8.5,
    )
    died = f"{explanation.died_out or 'None'} of the {explanation.runs} runs died out."
    if explanation.died_out:
        died += " The mean includes them."
    sheet.write(died, top + 0.8, size=8.5)


def _plot_causes(sheet: _Sheet, explanation: Explanation, rows: list[_Row]) -> None:
    top, axes = sheet.panel("b  Its causes", _CAUSE_ROW * len(rows), columns=3)
    for place, row in enumerate(rows):
        middle = top + (place + 0.5) * _CAUSE_ROW
        left = _MARGIN + _INDENT * (row.colour == PART)
        is_main = row.name == explanation.main_cause
        sheet.write(
            row.name + (" (the main cause)" if is_main else ""), middle - 0.07, left, bold=is_main
        )
        sheet.write(row.words, middle + 0.08, left, size=8, colour=_QUIET)
    for ax, (name, title) in zip(axes, explanation.titles().items(), strict=True):
        _bars(ax, rows, name, title)


def _plot_remedies(sheet: _Sheet, explanation: Explanation) -> None:
    remedies = explanation.remedies.to_dict("index")
    rows = [_Row("", "change nothing", GAP, explanation.total)]
    rows += [_Row(name, each["change"], REMEDY, each) for name, each in remedies.items()]
    top, (ax,) = sheet.panel("c  What is left if you …", _REMEDY_ROW * len(rows))
    for place, row in enumerate(rows):
        is_best = row.name == explanation.best_method
        words = textwrap.fill(row.words, _REMEDY_LETTERS)
        sheet.write(words, top + (place + 0.5) * _REMEDY_ROW, size=8, bold=is_best)
    _bars(ax, rows, "distance", "Distance left")
    ax.axvline(explanation.total["distance"], color=GAP, linewidth=1.2, zorder=0.9)
    handles: list[Line2D | Patch] = [Line2D([], [], color=GAP, label="the gap")]
    if math.isfinite(noise := explanation.noise):
        label = f"the {explanation.space}'s noise: one run is {noise:.2f} from the mean"
        handles.append(ax.axvspan(0, noise, color=NOISE, linewidth=0, zorder=0, label=label))
        ax.set_xlim(right=max(ax.get_xlim()[1], 1.05 * noise))
    ax.legend(
        handles=handles,
        loc="lower left",
        bbox_to_anchor=(0, 1),
        borderaxespad=0.3,
        borderpad=0,
        ncols=2,
        frameon=False,
        fontsize=8.5,
    )


def _note_lines(explanation: Explanation) -> list[str]:
    notes = [*explanation.notes, "the thin lines on the bars are Monte Carlo errors"]
    if explanation.best_method and len(explanation.remedies):
        within = f"within the {explanation.space}'s noise"
        notes.append(f"the simplest method {within} is {explanation.best_method}")
    return small_print(notes, {"": explanation.parameters}, 160)


def plot_explanation(explanation: Explanation) -> Figure:
    """The gap between the lattice and the ODE, its causes, and what each remedy leaves of it.

    Args:
        explanation: What `explain` gives.

    Returns:
        The Matplotlib figure.
    """
    causes = _cause_rows(explanation)
    notes = _note_lines(explanation)
    panels = [_CURVES, _CAUSE_ROW * len(causes)]
    if tried := len(explanation.remedies):
        panels.append(_REMEDY_ROW * (tried + 1))
    height = sum(_HEADING + panel + _AXIS for panel in panels)
    sheet = _Sheet(_TITLE + height + _NOTE_LINE * len(notes) + _MARGIN)
    sheet.write(f"Why the {explanation.space} and the ODE differ", _TITLE * 0.6, size=13, bold=True)
    _plot_gap(sheet, explanation)
    _plot_causes(sheet, explanation, causes)
    if tried:
        _plot_remedies(sheet, explanation)
    for place, line in enumerate(notes, start=1):
        sheet.write(line, sheet.top + place * _NOTE_LINE, size=7.5, colour=_QUIET)
    return sheet.figure
