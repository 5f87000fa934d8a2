"""Figures of the states over time: of runs, and of a comparison."""

from collections.abc import Mapping
from datetime import date
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType
from pandas.api.types import is_datetime64_dtype

from mesa_sir.analysis.averted import Averted
from mesa_sir.analysis.comparison import Comparison, compare
from mesa_sir.analysis.distances import as_frame, curve_of
from mesa_sir.analysis.ensembles import Ensemble, ensemble
from mesa_sir.analysis.frames import about_frame
from mesa_sir.comparison_model import ComparisonModel
from mesa_sir.continuous.solvers import Solution
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.methods import METHODS, method_label
from mesa_sir.outcomes import PREVALENCE, column_in, state_columns
from mesa_sir.scenario import Scenario
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Displayed, Summary, summary_of
from mesa_sir.support.settings import Length
from mesa_sir.viz.figures.annotations import (
    Spell,
    caption,
    caption_of_several,
    legend_beside,
    mark_spells,
    spells_in,
    time_axis,
)
from mesa_sir.viz.style import (
    DASHES,
    GREY,
    INK,
    colours_besides,
    colours_of,
    figure_of,
    literal,
    new_figure,
)

Result: TypeAlias = pd.DataFrame | Ensemble | EpidemicModel
_CONTAGIOUS = "Contagious"
_GAP = "#E69F00"


def _band(ax: Axes, runs: Array, colour: ColorType) -> None:
    """Shade the central 95% of the runs, which are indexed [run, step]."""
    if len(runs) > 1:
        low, high = np.quantile(runs, (0.025, 0.975), axis=0)
        ax.fill_between(range(len(low)), low, high, color=colour, alpha=0.25, linewidth=0)


def _colours(result: Result) -> dict[str, str]:
    """The colour of each state that a result counts."""
    if isinstance(result, Ensemble | EpidemicModel):
        return colours_of([state.column for state in result.epidemic.states])
    frame = as_frame(result)
    if not (names := state_columns(frame)):
        raise InputError(
            f"none of the columns {brief(list(frame.columns))} is known as a state; "
            'give a whole run, or plot one column with plot_curves({"run": rows}, column)'
        )
    colours = colours_of(frame.attrs.get("states", names))  # it may have lost some columns
    return {name: colours[name] for name in names}


def _curve_colours(result: Result) -> dict[str, str]:
    """The colours of the states, and of their contagious sum if several are contagious."""
    colours = _colours(result)
    frame = as_frame(result)
    if isinstance(result, Ensemble | EpidemicModel):
        has_several = len(result.epidemic.table.contagious) > 1
    else:
        has_several = not any(frame[name].equals(frame.get(_CONTAGIOUS)) for name in colours)
    if has_several and _CONTAGIOUS in frame:
        colours.setdefault(_CONTAGIOUS, INK)
    return colours


def _plot_states(ax: Axes, result: Result) -> list[Line2D]:
    frame = as_frame(result)
    lines = []
    for name, colour in _curve_colours(result).items():
        lines += ax.plot(frame[name].to_numpy(), color=colour, linewidth=2, label=literal(name))
        if isinstance(result, Ensemble):
            _band(ax, result[name], colour)
    ax.set(ylabel="People", xlim=(0, max(len(frame) - 1, 1)))
    return lines


def _plot_column(ax: Axes, results: Mapping[str, Result], column: str) -> list[Line2D]:
    lines = []
    counted = set()
    for i, (name, result) in enumerate(results.items()):
        frame = as_frame(result)
        lines += ax.plot(curve_of(frame, column), DASHES[i % 4], label=literal(name))
        counted.add(own_column := column_in(frame, column))
        if isinstance(result, Ensemble):
            _band(ax, result[own_column], lines[-1].get_color())
    ax.set_ylabel(literal(_CONTAGIOUS if _CONTAGIOUS in counted else column))
    ax.margins(x=0)
    return lines


def _spells(result: Result) -> dict[str, list[Spell]]:
    """The interventions' spells in a run, or in an ensemble's first run."""
    if isinstance(result, EpidemicModel):
        return spells_in(result.intervention_log, result.epidemic.interventions)
    if not isinstance(result, Ensemble):
        frame = as_frame(result)
        still_on = [str(name) for name, column in frame.items() if column.iloc[-1:].eq(1).any()]
        return spells_in(pd.DataFrame(frame.attrs.get("interventions", [])), (), still_on)
    log = result.interventions
    interventions = result.epidemic.interventions
    first, *others = [spells_in(rows, interventions) for _, rows in log.groupby("run")] or [{}]
    return {
        label if all(run.get(label) == own for run in others) else f"{label} (first run)": own
        for label, own in first.items()
    }


def _start_date(*results: Result) -> date | None:
    """The date of the first row, if the results agree on one."""
    columns = (as_frame(each).get("Date") for each in results)
    firsts = {
        days.iloc[0].date() if is_datetime64_dtype(days) and len(days) else None for days in columns
    }
    return firsts.pop() if len(firsts) == 1 else None


def _summary(result: Result) -> Summary:
    return summary_of(result) if isinstance(result, Displayed) else about_frame(as_frame(result))


def plot_curves(
    result: Result | Mapping[str, Result], column: str = PREVALENCE, ax: Axes | None = None
) -> Figure:
    """The states of one run, model or ensemble; or one column of each in a dict of them.

    If several states are contagious, their sum is drawn too, in black. Interventions are marked
    above the curves, for an ensemble as in its first run. `Seasons` and `VaryTransmission` have no
    mark. In the rows of `simulate`, an unnamed campaign that is still on shows only its start.

    Args:
        result: What to plot. An ensemble is its mean, in a band that holds 95% of its runs.
        column: The one column to draw. For a dict, the default is everyone contagious.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The figure that holds the axes.
    """
    is_own_figure = ax is None
    ax = ax or new_figure(size=(6.4, 4.2))[1]
    if isinstance(result, Mapping):
        lines = _plot_column(ax, result, column)
    else:
        is_one = column is not PREVALENCE
        lines = _plot_column(ax, {column: result}, column) if is_one else _plot_states(ax, result)
        mark_spells(ax, _spells(result), now=ax.get_xlim()[1])
    time_axis(ax, _start_date(*(result.values() if isinstance(result, Mapping) else [result])))
    ax.set_ylim(bottom=0)
    labelled = ax.get_legend_handles_labels()[0]  # with what the caller has drawn before
    earlier = [handle for handle in labelled if handle not in lines]
    legend_beside(ax, [*earlier, *lines], widen=is_own_figure)
    if is_own_figure:
        if isinstance(result, Ensemble) and len(result) > 1:
            died = f" ({sum(result.minor):,} died out)" if any(result.minor) else ""
            title = f"The mean of {len(result):,} runs{died}; a band holds 95% of them"
            ax.set_title(title, loc="left")
        named = result if isinstance(result, Mapping) else {"": result}
        caption_of_several(figure_of(ax), {name: _summary(each) for name, each in named.items()})
    return figure_of(ax)


def plot_with_baseline(model: ComparisonModel, ax: Axes | None = None) -> Figure:
    """A model's states, with its baseline's states dashed."""
    figure = plot_curves(model, ax=ax)
    ax = ax or figure.axes[0]
    baseline = as_frame(model.baseline)
    for name, colour in _curve_colours(model.baseline).items():
        ax.plot(baseline[name].to_numpy(), "--", color=colour, linewidth=1.3)
    label = METHODS[model.against].label
    ax.set_title(f"The {label} is dashed: distance {model.distance:.2f}", loc="left")
    return figure


def plot_columns(rows: pd.DataFrame) -> Figure:
    """What `simulate(...).plot()` draws: the states, and in thin lines the run's other numbers."""
    figure, ax = new_figure(size=(6.4, 4.2))
    states = _curve_colours(rows) if state_columns(rows) else {}
    named = {row["intervention"] for row in rows.attrs.get("interventions", [])}  # they have lanes
    lines = []
    others = colours_besides(states.values())
    for name, values in rows.select_dtypes("number").items():
        if name in states:
            lines += ax.plot(values, color=states[name], linewidth=2, label=literal(name))
        elif name not in ("Seed", *named):
            colour = GREY if name == "NewInfections" else next(others)
            lines += ax.plot(values, color=colour, linewidth=1, label=literal(name))
    ax.margins(x=0)
    ax.set(xlabel=literal(rows.index.name or ""), ylabel="People")
    ax.set_ylim(bottom=min(0, ax.dataLim.y0))
    if rows.index.name == "Step":
        time_axis(ax, _start_date(rows))
        mark_spells(ax, _spells(rows), now=ax.get_xlim()[1])
    legend_beside(ax, lines, widen=True)
    about = about_frame(rows)
    caption(figure, about.parameters, about.notes)
    return figure


def plot_solution(solution: Solution) -> Figure:
    """Each state's sum over the cells."""
    figure = plot_curves(pd.DataFrame(solution.totals()))
    figure.axes[0].set(
        xlabel="Row", ylabel="Sum over the cells" if solution.infected.ndim > 1 else ""
    )
    return figure


def plot_averted(averted: Averted) -> Figure:
    """The infections so far, with the interventions and without. The gap is what they avert."""
    if (curves := averted.curves) is None:
        raise InputError("this estimate has no curves; plot what infections_averted returned")
    figure, ax = new_figure(size=(6.4, 4.2))
    lines = ax.plot(curves.Without, "--", color=INK, label="without the\ninterventions")
    lines += ax.plot(curves.With, color=INK, label="with them")
    gap = ax.fill_between(
        curves.index, curves.With, curves.Without, color=_GAP, linewidth=0, label="averted"
    )
    title = f"{averted.mean:,.0f} infections averted{' so far' * averted.so_far}"
    if averted.low < averted.high:
        title += f" (95% interval {averted.low:,.0f} to {averted.high:,.0f})"
    ax.set_title(title, loc="left")
    time_axis(ax, _start_date(curves))
    ax.set_ylabel("Infections so far")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    legend_beside(ax, [*lines, gap], widen=True)
    caption(figure, averted.parameters, averted.notes)
    return figure


def _colour_of_the_contagious(epidemic: Epidemic) -> str:
    """The contagious state's colour, or black if there are several."""
    colours = colours_of([state.column for state in epidemic.states])
    table = epidemic.table
    return colours[table.first_contagious.column] if len(table.contagious) == 1 else INK


def plot_comparison(comparison: Comparison) -> Figure:
    """The mean curves in their bands, the baseline dashed, and the difference in the contagious.

    Args:
        comparison: What `compare` gives.

    Returns:
        The Matplotlib figure.
    """
    simulated = comparison.simulated
    baseline = comparison.baseline
    first = method_label(simulated.method, simulated.epidemic)
    second = method_label(baseline.method, baseline.epidemic)
    figure, (top, bottom) = new_figure(2, 1, (7, 5.6), sharex=True, height_ratios=(2.6, 1))

    lines = _plot_states(top, simulated)
    for name, colour in _curve_colours(baseline).items():
        top.plot(baseline[name].mean(axis=0), "--", color=colour, linewidth=1.3)
    runs = f", mean and\n95% of {len(simulated)} runs" if len(simulated) > 1 else ""
    solid = Line2D([], [], color=GREY, linewidth=2, label=first + runs)
    dashed = Line2D([], [], color=GREY, linestyle="--", linewidth=1.3, label=second)
    legend_beside(top, [*lines, solid, dashed], widen=True)
    spread = f" ± {comparison.distance_sd:.2f}" if len(comparison.distances) > 1 else ""
    title = f"The {first} and the {second}: distance {comparison.distance_mean:.2f}{spread}"
    top.set_title(title, loc="left")
    top.set_ylim(bottom=0)
    names = tuple(filter(None, (each.name for each in simulated.epidemic.interventions)))
    named = {label: own for label, own in _spells(simulated).items() if label.startswith(names)}
    mark_spells(top, named, now=simulated.steps)

    gaps = simulated.prevalence - baseline.prevalence
    colour = _colour_of_the_contagious(simulated.epidemic)
    _band(bottom, gaps, colour)
    bottom.plot(gaps.mean(axis=0), color=colour, linewidth=2)
    bottom.axhline(0, color=INK, linewidth=0.8)
    counted = simulated.epidemic.table.prevalence
    time_axis(bottom, simulated.epidemic.start_date)
    bottom.set_ylabel(f"Excess {counted.lower()}\nover the {second}")
    caption(figure, summary_of(comparison).parameters, comparison.notes)
    figure.align_ylabels()
    return figure


# Figures of what has not been run yet.


def plot_epidemic(epidemic: Epidemic, steps: Length = 100, ax: Axes | None = None) -> Figure:
    """The ODE's curves, which need no seed and are quick for any population."""
    figure = plot_curves(ensemble(epidemic, "ode", steps), ax=ax)
    if ax is None:
        figure.axes[0].set_title("The ODE of this epidemic", loc="left")
    return figure


def plot_scenario(scenario: Scenario) -> Figure:
    """Run a scenario and draw it, beside its baseline if it names one."""
    run: dict[str, Any] = {
        "steps": scenario.steps,
        "rng": scenario.seed,
        "runs": scenario.runs or 1,
    }
    run |= {"method": scenario.method, **scenario.options}
    if scenario.against:
        return plot_comparison(compare(scenario.epidemic, scenario.against, **run))
    return plot_curves(ensemble(scenario.epidemic, **run))
