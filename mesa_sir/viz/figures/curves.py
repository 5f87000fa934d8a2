"""Figures of runs, comparisons, explanations, maps and fits."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from mesa_sir.analysis.comparison import Comparison
from mesa_sir.analysis.ensembles import Ensemble
from mesa_sir.analysis.explanation import Explanation
from mesa_sir.analysis.measures import as_frame, curve_of
from mesa_sir.analysis.spatial import Maps
from mesa_sir.epidemic.disease import State
from mesa_sir.errors import InputError
from mesa_sir.inference.fitting import Fit
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.style import COLOURS, GREY, INK, footnote, literal, new_figure

_DASHES = ("-", "--", "-.", ":")


def _band(ax: Any, result: Any, column: str, colour: str) -> None:
    if isinstance(result, Ensemble) and len(result) > 1:
        low, high = np.quantile(result[column], (0.025, 0.975), axis=0)
        ax.fill_between(range(len(low)), low, high, color=colour, alpha=0.25, linewidth=0)


def _states(ax: Any, result: Any, dashed: bool = False) -> None:
    frame = as_frame(result)
    for state in (state for state in State if state.column in frame):
        style: dict[str, Any] = (
            {"linestyle": "--", "linewidth": 1.3} if dashed else {"linewidth": 2}
        )
        label = None if dashed else state.column
        ax.plot(frame[state.column].to_numpy(), color=COLOURS[state], label=label, **style)
        if not dashed:
            _band(ax, result, state.column, COLOURS[state])
    ax.set(ylabel="People", xlim=(0, max(len(frame) - 1, 1)))


def plot_curves(result: Any, column: str = "Infected", ax: Any = None) -> Figure:
    """The states of one run, model or ensemble; or one `column` of each in a dict of them.

    An ensemble is its mean, in a band that holds 95% of its runs.
    """
    ax = ax or new_figure()[1]
    if isinstance(result, Mapping):
        for i, (name, each) in enumerate(result.items()):
            (line,) = ax.plot(curve_of(each, column), _DASHES[i % 4], label=literal(name))
            _band(ax, each, column, line.get_color())
        ax.set_ylabel(literal(column))
        ax.margins(x=0)
    else:
        _states(ax, result)
        log = result.interventions if isinstance(result, Ensemble) else None
        records = (
            as_frame(result).attrs.get("interventions", [])
            if log is None
            else log[log.run == 0].to_dict("records")
        )
        for record in records:
            if record["fired_at"] is not None and not np.isnan(record["fired_at"]):
                mark_firing(ax, record["fired_at"], record["intervention"])
    ax.set_xlabel("Step")
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False)
    return ax.figure


def mark_firing(ax: Any, time: float, name: str) -> list[Any]:
    line = ax.axvline(time, color=GREY, linestyle=":", linewidth=1.2)
    where = {"transform": ax.get_xaxis_transform(), "rotation": 90, "ha": "right", "va": "top"}
    return [line, ax.text(time, 0.98, name.replace("-", " "), color=GREY, fontsize=9, **where)]


def plot_comparison(comparison: Comparison) -> Figure:
    """The mean curves in their bands, the baseline dashed, and the difference in the infected."""
    simulated, baseline = comparison.simulated, comparison.baseline
    first, second = METHODS[simulated.method].label, METHODS[baseline.method].label
    figure, (top, bottom) = new_figure(2, 1, (7, 5.6), sharex=True, height_ratios=(2.6, 1))
    _states(top, simulated)
    _states(top, baseline, dashed=True)
    runs = f", mean and 95% of {len(simulated)} runs" if len(simulated) > 1 else ""
    handles = [
        *top.get_legend_handles_labels()[0],
        Line2D([], [], color=INK, linewidth=2, label=first + runs),
        Line2D([], [], color=INK, linestyle="--", linewidth=1.3, label=second),
    ]
    top.legend(handles=handles, frameon=False, fontsize=9)
    spread = f" ± {comparison.distance_sd:.2f}" if len(comparison.distances) > 1 else ""
    title = f"The {first} and the {second}: distance {comparison.distance_mean:.2f}{spread}"
    top.set_title(title, loc="left")
    top.set_ylim(bottom=0)
    gaps, colour = simulated["Infected"] - baseline["Infected"], COLOURS[State.INFECTED]
    low, high = np.quantile(gaps, (0.025, 0.975), axis=0)
    bottom.fill_between(range(len(low)), low, high, color=colour, alpha=0.25, linewidth=0)
    bottom.plot(gaps.mean(axis=0), color=colour, linewidth=2)
    bottom.axhline(0, color=INK, linewidth=0.8)
    bottom.set(xlabel="Step", ylabel=f"Infected, less\nthe {second}'s")
    footnote(bottom, comparison.notes)
    figure.align_ylabels()
    return figure


def plot_explanation(explanation: Explanation) -> Figure:
    """What each cause does to the curve of the infected, to its peak and to the final size."""
    table, curves = explanation.table, explanation.curves
    figure, axes = new_figure(1, 4, (12.5, 4.2), width_ratios=(1, 1, 1, 1.7))
    colours = ["#E69F00" if cause == explanation.main_cause else "#0072B2" for cause in table.index]
    size = "final size" if explanation.over else "size so far"
    panels = {
        "Distance from the rung before": ("distance", "distance_error"),
        "Change in the peak": ("peak_change", "peak_error"),
        f"Change in the {size}": ("final_size_change", "final_size_error"),
    }
    for ax, (title, (value, error)) in zip(axes, panels.items(), strict=False):
        bars = ax.barh(table.index, table[value], xerr=table[error], color=colours, ecolor=INK)
        ax.bar_label(
            bars, fmt="{:.2f}" if value == "distance" else "{:+,.0f}", padding=3, fontsize=9
        )
        ax.axvline(0, color=INK, linewidth=0.8)
        ax.use_sticky_edges = value == "distance"
        ax.margins(x=0.3 if value == "distance" else 0.55)
        ax.invert_yaxis()
        ax.set_xlabel(title)
        ax.tick_params(labelleft=ax is axes[0], left=False)
        ax.locator_params(axis="x", nbins=4)
    changes = curves.diff(axis=1).iloc[:, 1:]
    for i, (cause, change) in enumerate(zip(table.index, changes.T.to_numpy(), strict=True)):
        axes[3].plot(change, _DASHES[i % 4], label=cause)
    axes[3].set(xlabel="Step", ylabel="Change in the infected")
    axes[3].legend(frameon=False, fontsize=9)
    figure.suptitle(textwrap.fill(explanation.sentence, 135), x=0.01, ha="left", fontsize=11.5)
    return figure


def plot_maps(
    results: Maps | Sequence[Maps] | Mapping[str, Maps], as_people: bool = False
) -> Figure:
    """A row of maps for each result. `as_people` gives each cell one state, drawn by its shares."""
    listed = [results] if isinstance(results, Maps) else results
    rows = (
        list(listed.items())
        if isinstance(listed, Mapping)
        else [(METHODS[m.method].label, m) for m in listed]
    )
    if not 0 < (columns := max((len(maps.steps) for _, maps in rows), default=0)) <= 12:
        raise InputError(f"a figure holds 1 to 12 steps, not {columns}; for more, make a movie")
    shape = raster.canvas_for(rows[0][1].grid, 600)
    height = 2.5 * min(shape.height / shape.width, 1.2)
    size = 2.5 * columns + 0.5, (height + 0.3) * len(rows) + 0.4
    figure, axes = new_figure(len(rows), columns, size, squeeze=False)
    for ax in axes.ravel():
        ax.set(xticks=[], yticks=[], frame_on=False)
    for row, (name, maps) in zip(axes, rows, strict=True):
        row[0].set_ylabel(textwrap.fill(literal(name), 16), fontsize=10)
        for ax, step, fields in zip(row, maps.steps, maps.fields, strict=False):
            shown = raster.as_people(fields) if as_people else fields
            ax.imshow(raster.density_image(maps.grid, list(shown), 600))
            ax.set_title(f"step {step}", fontsize=10)
    seen = [state for state in State if any(maps[state].any() for _, maps in rows)]
    handles = [Patch(color=colour, label=name) for name, colour in raster.legend_of(seen)]
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False)
    return figure


def plot_fit(fit: Fit) -> Figure:
    """The data, the ODE, and the lattice in the band that holds 95% of its runs."""
    figure, ax = new_figure()
    curves, colour = fit.curves, COLOURS[State.INFECTED]
    if fit.lattice:
        ax.fill_between(
            curves.index,
            curves.LatticeLow,
            curves.LatticeHigh,
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
        runs = fit.lattice.runs - fit.lattice.died_out or fit.lattice.runs
        ax.plot(
            curves.Lattice, color=colour, linewidth=2, label=f"lattice, mean and 95% of {runs} runs"
        )
    ax.plot(curves.ODE, "--", color=INK, label="ODE")
    ax.plot(curves.Data, "o", color=INK, markersize=5, label="data")
    low, high = fit.intervals["reproduction_number"]
    ax.set_title(
        f"R0 = {fit.reproduction_number:.3g} (95% interval {low:.3g} to {high:.3g})", loc="left"
    )
    labels = {"prevalence": "Infected", "incidence": "New cases", "cumulative": "Cases so far"}
    ax.set(xlabel="Day" if fit.time_unit == "day" else "Time", ylabel=labels[fit.counts])
    ax.set_ylim(0, 1.2 * ax.get_ylim()[1])
    ax.legend(frameon=False)
    return figure
