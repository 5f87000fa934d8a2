"""The figure of a comparison of policies: fan charts, and the outcomes beside them."""

import math
import textwrap
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from mesa_sir.errors import printable
from mesa_sir.policies.result import PolicyComparison
from mesa_sir.viz.figures.annotations import caption, legend_below, time_axis
from mesa_sir.viz.style import (
    GREY,
    INK,
    ShownFigure,
    family_for,
    literal,
    method_style,
    series_colour,
    style_axes,
)

_BANDS = {("low", "high"): 0.18, ("lower_quartile", "upper_quartile"): 0.3}
"""The ends of each band, and its opacity."""


class _Look(NamedTuple):
    colours: dict[str, str]
    """For each policy."""
    styles: dict[str, dict[str, Any]]
    """For each method, the keywords of a line."""


def _text(words: object, width: int) -> dict[str, Any]:
    """The keywords that show a user's name as it was typed."""
    text = textwrap.fill(printable(str(words)), width, max_lines=3, placeholder="…")
    return {"label": literal(text), "fontfamily": family_for(text)}


def plot_policies(comparison: PolicyComparison, column: str | None = None) -> Figure:
    """Draw a fan chart of each policy, with the outcomes beside them.

    A policy has one colour, and a method has one style.

    Args:
        comparison: What `compare_policies` gives.
        column: What the fan charts show. The default is the comparison's `column`.

    Returns:
        The Matplotlib figure.
    """
    table = comparison.table
    outcomes, policies, methods = (list(table.index.unique(name)) for name in table.index.names)
    curves = comparison.curves(column)
    look = _Look(
        {policy: series_colour(place) for place, policy in enumerate(policies)},
        {method: method_style(place) for place, method in enumerate(methods)},
    )
    fan_columns = math.ceil(len(policies) / 6)
    fan_rows = math.ceil(len(policies) / fan_columns)
    panel = 0.6 + len(policies) * (0.1 + 0.1 * len(methods))  # inches
    dot_columns = 1 if len(outcomes) * panel < 9 else 2
    dot_rows = math.ceil(len(outcomes) / dot_columns)
    widths = 1.2 + 3.8 * fan_columns, 1.2 + 3 * dot_columns
    height = 0.3 + max(0.5 + 1.45 * fan_rows, dot_rows * panel)
    figure = ShownFigure(figsize=(sum(widths), height), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=widths)[0]
    fans = left.subplots(fan_rows, fan_columns, sharex=True, sharey=True, squeeze=False).T.ravel()
    dots = right.subplots(dot_rows, dot_columns, sharey=True, squeeze=False).T.ravel()
    for ax in (*fans, *dots):
        style_axes(ax)
    for ax, policy in zip(fans, policies, strict=False):
        _draw_fan(
            ax,
            curves[curves.index.get_level_values("policy") == policy],
            look.colours[policy],
            look,
        )
        ax.set_title(**_text(policy, 50), loc="left", fontsize=10, pad=3)
    start = curves.Date.iloc[0].date() if "Date" in curves else None
    for ax in {*fans[fan_rows - 1 : len(policies) : fan_rows], fans[len(policies) - 1]}:
        time_axis(ax, start)
        ax.tick_params(labelbottom=True)
    fans[0].set(xlim=(0, _last_change(curves)), ylim=(min(0, curves.low.min()), None))
    name = _text(curves.attrs["column"], 60)
    left.supylabel(name.pop("label"), fontsize=10, **name)
    for ax, outcome in zip(dots, outcomes, strict=False):
        _draw_outcome(ax, table.xs(outcome), comparison, look)
        more = " (more is better)" * (outcome in comparison.maximise)
        ax.set_title(**_text(outcome + more, 40), loc="left", fontsize=10, pad=3)
    for ax in (*fans[len(policies) :], *dots[len(outcomes) :]):
        ax.remove()
    if (curves.low < curves.high).any():
        left.suptitle("Median, and ranges of 50% and 95% of runs", fontsize=10, color=GREY)
        right.suptitle("Mean, and range of 95% of runs", fontsize=10, color=GREY)
    keys = [
        Line2D([], [], color=INK, label=literal(comparison.labels[method]), **style)
        for method, style in look.styles.items()
    ]
    if (curves.low < curves.high).drop(methods[0], level="method").any():
        keys.append(Line2D([], [], color=INK, linewidth=0.6, ls="--", label="thin: 95% of runs"))
    legend_below(figure, keys)
    caption(figure, comparison.parameters, comparison.notes)
    return figure


def _last_change(curves: pd.DataFrame) -> int:
    """The step after which nothing changes visibly, since runs to the end have long tails."""
    by_step = curves[["median", "high"]].unstack("Step").to_numpy()
    by_step = by_step.reshape(2 * len(by_step), -1)
    changing = np.flatnonzero((np.abs(by_step - by_step[:, -1:]) > 0.02 * np.ptp(by_step)).any(0))
    last = by_step.shape[1] - 1
    return max(min(round(1.1 * changing[-1]) + 1, last) if len(changing) else last, 1)


def _draw_fan(ax: Axes, curves: pd.DataFrame, colour: str, look: _Look) -> None:
    """The first method has shaded bands. The others' ranges are thin lines."""
    for method, rows in curves.groupby("method", sort=False):
        steps = rows.index.get_level_values("Step")
        line: dict[str, Any] = {"color": colour, "linestyle": look.styles[str(method)]["linestyle"]}
        if method == next(iter(look.styles)):
            for (low, high), alpha in _BANDS.items():
                ax.fill_between(steps, rows[low], rows[high], color=colour, alpha=alpha, lw=0)
        elif (rows.low < rows.high).any():
            ax.plot(steps, rows[["low", "high"]].to_numpy(), linewidth=0.6, **line)
        ax.plot(steps, rows["median"], linewidth=1.7, **line)


def _draw_outcome(ax: Axes, rows: pd.DataFrame, comparison: PolicyComparison, look: _Look) -> None:
    policies = list(look.colours)
    methods = list(look.styles)
    for (policy, method), row in rows.iterrows():
        shift = (methods.index(method) + 0.5) / len(methods) - 0.5
        place = policies.index(policy) + 0.7 * shift
        if row.note:
            words = literal(f"the {comparison.labels[method]} cannot run it")
            across = ax.get_yaxis_transform()
            ax.text(0.02, place, words, transform=across, va="center", fontsize=7.5, color=GREY)
            continue
        ends = row.low, row["mean"], row.high
        style: dict[str, Any] = look.styles[method] | {"markevery": [1], "linewidth": 1.3}
        ax.plot(ends, [place] * 3, color=look.colours[policy], clip_on=False, **style)
    labels = [_text(policy, 22) for policy in policies]
    ax.set_yticks(range(len(policies)), [each["label"] for each in labels], fontsize=9)
    for tick, each in zip(ax.get_yticklabels(), labels, strict=False):
        tick.set_fontfamily(each["fontfamily"])
    ax.set_ylim(len(policies) - 0.45, -0.55)
    low, high = ax.get_xlim()
    ax.set_xlim(min(low, -0.02 * high), max(high, 0))
    ax.tick_params(axis="y", length=0)
    ax.grid(False, axis="y")
