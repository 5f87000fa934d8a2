"""Figures of a sweep's outcomes, and of a table of distances."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from pandas.api.types import is_bool_dtype, is_numeric_dtype

from mesa_sir.analysis.frames import about_frame
from mesa_sir.errors import InputError
from mesa_sir.support.display import Summary
from mesa_sir.support.settings import several
from mesa_sir.sweeps.results import own_outcomes_in, parameters_of, summarise
from mesa_sir.viz.figures.annotations import caption, legend_beside
from mesa_sir.viz.style import (
    INK,
    figure_of,
    footnote,
    literal,
    method_style,
    new_figure,
    series_colour,
)

_MOST_LABELS = 60
_FEW_BARS = 16
_FEW_LINES = 8
_BLUE = "#0072B2"
_ORANGE = "#E69F00"


def _require_few(name: str, count: int) -> None:
    if count > _MOST_LABELS:
        raise InputError(f"{name} has {count} values, and a figure holds {_MOST_LABELS}")


_CALL = re.compile(r"(?<![\w=])([A-Z]\w*)\(((?:[^()]|\((?:[^()]|\([^()]*\))*\))*)(?:\)|.*$)")
_ARGUMENT = re.compile(r"""\w+=(?:'[^']*'|"[^"]*"|\((?:[^()]|\([^()]*\))*\)|\{[^}]*\}|[^,])+""")


def _names(values: Iterable[object]) -> list[str]:
    """Short names for an axis's values, with only the arguments that tell them apart. So
    `Vaccinate(at_step=5, fraction=0.2)` becomes "Vaccinate", or "Vaccinate fraction=0.2"."""
    texts = list(map(literal, values))
    shared: dict[str, set[str]] = {}
    for kind, arguments in (call for text in texts for call in _CALL.findall(text)):
        own = set(_ARGUMENT.findall(arguments))
        shared[kind] = shared.get(kind, own) & own

    def shortened(call: re.Match[str]) -> str:
        telling = [each for each in _ARGUMENT.findall(call[2]) if each not in shared[call[1]]]
        return " ".join([re.sub("(?<=[a-z])(?=[A-Z])", " ", call[1]).capitalize(), *telling])

    names = [_CALL.sub(shortened, text) for text in texts]
    return names if len(set(names)) == len(set(texts)) else texts


def _is_numeric(values: pd.Series) -> bool:
    return is_numeric_dtype(values) and not is_bool_dtype(values) and values.name != "case"


def plot_bars(
    table: pd.DataFrame,
    outcome: str = "distance",
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """Draw a sweep's mean outcomes as bars, with their 95% confidence intervals.

    Args:
        table: What `sweep` or `load_sweep` gives.
        outcome: A column such as peak, final_size or distance.
        by: Columns by which to group the runs. The default is their case.
        ax: The axes to draw on. The default is a new figure.

    Returns:
        The Matplotlib figure.
    """
    keys = list(several(by)) or parameters_of(table) or ["case"]
    return _bars(summarise(table, outcome, by), outcome, keys, ax, names_varied=by is None)


def _wrapped(name: str) -> str:
    return textwrap.fill(name, 22, break_long_words=False, break_on_hyphens=False)


def _bars(
    summary: pd.DataFrame, outcome: str, keys: list[str], ax: Axes | None, names_varied: bool
) -> Figure:
    is_own_figure = ax is None
    about = about_frame(summary)
    _require_few(" × ".join(keys), len(summary))
    names = pd.DataFrame({key: _names(summary[key]) for key in keys})
    labels = ["\n".join(map(_wrapped, row)) for row in names.itertuples(index=False)]
    if names_varied and "varied" in keys:
        keys = ["varied"]
        labels = [f"{_wrapped(row[row.varied])}\n{row.varied}" for _, row in names.iterrows()]
    widest = max(len(line) for label in labels for line in label.split("\n"))
    ax = ax or new_figure(size=(max(7, len(labels) * (0.15 + 0.085 * widest)), 4.2))[1]
    margins = (summary.high - summary["mean"]).fillna(0)
    ax.bar(range(len(labels)), summary["mean"], yerr=margins, color=_BLUE, ecolor=INK, capsize=3)
    ax.set_xticks(range(len(labels)), labels)
    ax.set(xlabel=literal(" / ".join(keys)), ylabel=literal(outcome))
    ax.grid(False, axis="x")
    if is_own_figure:
        caption(figure_of(ax), about.parameters, about.notes)
    else:
        footnote(ax, about.notes)
    return figure_of(ax)


def plot_heatmap(table: pd.DataFrame, x: str, y: str, outcome: str = "distance") -> Figure:
    """Draw a sweep's mean outcome over two of its axes.

    Args:
        table: What `sweep` or `load_sweep` gives.
        x: The axis that runs across.
        y: The axis that runs up.
        outcome: A column such as peak, final_size or distance.

    Returns:
        The Matplotlib figure.
    """
    if x == y:
        raise InputError(f"x and y are both {x!r}; a heat map needs two axes")
    summary = summarise(table, outcome, [y, x])
    means = summary.pivot(index=y, columns=x, values="mean")
    _require_few(y, means.shape[0])
    _require_few(x, means.shape[1])
    return _heatmap(means, outcome, about_frame(summary))


def plot_distances(distances: pd.DataFrame) -> Figure:
    """A heat map of what `distance_matrix` gives."""
    return _heatmap(distances, "distance", about_frame(distances))


def _heatmap(means: pd.DataFrame, outcome: str, about: Summary) -> Figure:
    figure, ax = new_figure(size=(7, 5))
    image = ax.imshow(means, origin="lower", aspect="auto", cmap="cividis")
    figure.colorbar(image, label=literal(outcome))
    ax.set_xticks(
        range(means.shape[1]),
        list(map(_wrapped, _names(means.columns))),
        rotation=90 * (means.shape[1] > 10),
    )
    ax.set_yticks(range(means.shape[0]), list(map(_wrapped, _names(means.index))))
    ax.set(xlabel=literal(means.columns.name or ""), ylabel=literal(means.index.name or ""))
    ax.grid(False)
    caption(figure, about.parameters, about.notes)
    if max(means.shape) <= 10:
        for (row, column), mean in np.ndenumerate(means.to_numpy()):
            if not np.isnan(mean):
                text = f"{mean:,.0f}" if abs(mean) >= 100 else f"{mean:.2f}"
                colour = "white" if image.norm(mean) < 0.55 else INK
                ax.text(column, row, text, ha="center", va="center", color=colour)
    return figure


def plot_means(summary: pd.DataFrame, outcome: str, keys: list[str]) -> Figure:
    """What `summarise` gives: lines along a numeric axis, or else a few means as bars, and many as
    points against each key."""
    numeric = [key for key in keys if _is_numeric(summary[key]) and summary[key].nunique() > 1]
    if numeric and "varied" not in keys:
        across = max(numeric, key=lambda key: summary[key].nunique())
        others = [key for key in keys if key != across and summary[key].nunique() > 1]
        lines = len(summary[others].drop_duplicates()) if others else 1
        if lines <= min(_FEW_LINES, len(summary) / 2):
            return _lines(summary, outcome, across, others)
    is_one_by_one = "varied" in keys and "method" not in keys
    if len(summary) <= _FEW_BARS and not (is_one_by_one and len(numeric) == len(keys) - 1):
        return _bars(summary, outcome, keys, None, names_varied=len(keys) > 1)
    keys = [key for key in keys if key != "varied"]
    columns = min(len(keys), 3)
    rows = math.ceil(len(keys) / columns)
    size = max(6.4, 3.2 * columns), 3.4 * rows
    figure, axes = new_figure(rows, columns, size, sharey=True, squeeze=False)
    for ax, key in zip(axes.flat, keys, strict=False):
        known = summary[summary.varied == key] if is_one_by_one else summary.dropna(subset=key)
        is_line = is_one_by_one and key in numeric
        known = known.sort_values(key) if is_line else known
        places = known[key] if is_numeric_dtype(known[key]) else _names(known[key])
        margins = (known.high - known["mean"]).fillna(0)
        ax.errorbar(
            places,
            known["mean"],
            margins,
            fmt="o-" if is_line else "o",
            color=_BLUE,
            ms=3,
            elinewidth=0.7,
        )
        ax.set_xlabel(literal(key))
    for ax in axes.flat[len(keys) :]:
        ax.remove()
    for ax in axes[:, 0]:
        ax.set_ylabel(literal(outcome))
    about = about_frame(summary)
    caption(figure, about.parameters, about.notes)
    return figure


def _lines(summary: pd.DataFrame, outcome: str, across: str, others: list[str]) -> Figure:
    """A colour for each value of the `others`, and a style for each method."""
    figure, ax = new_figure(size=(6.4, 4.2))
    names = pd.DataFrame({key: _names(summary[key]) for key in others}, summary.index)
    for key in filter(lambda key: _is_numeric(summary[key]), others):
        names[key] = f"{literal(key)} = " + names[key]
    methods = names.pop("method") if "method" in names else pd.Series("", summary.index)
    cases = pd.Series([", ".join(row) for row in names.to_numpy()], summary.index)
    handles = []
    for (case, method), rows in summary.groupby([cases, methods], sort=False):
        rows = rows.sort_values(across)
        colour = series_colour(list(cases.unique()).index(case) + (cases.nunique() == 1))
        style = method_style(list(methods.unique()).index(method))
        ax.fill_between(rows[across], rows.low, rows.high, color=colour, alpha=0.2, linewidth=0)
        ax.plot(rows[across], rows["mean"], color=colour, **style)
        label = _wrapped(", ".join(filter(None, (case, method))))
        handles.append(Line2D([], [], color=colour, label=label, **style))
    ax.set(xlabel=literal(across), ylabel=literal(outcome))
    if summary.low.lt(summary.high).any():
        ax.set_title("The mean, in its 95% confidence interval", loc="left")
    if others:
        legend_beside(ax, handles, widen=True)
    about = about_frame(summary)
    caption(figure, about.parameters, about.notes)
    return figure


def plot_sweep(table: pd.DataFrame) -> Figure:
    """The first of the user's outcomes, or else the distance, or without a baseline the final size.
    A grid of two axes is a heat map, unless just one of them is numeric."""
    has_distance = "distance" in table and table.distance.notna().any()
    outcome, *_ = *own_outcomes_in(table), "distance" if has_distance else "final_size"
    keys = parameters_of(table)
    is_grid = table.attrs.get("sweep", {}).get("design", {}).get("kind") == "grid"
    is_flat = len(keys) == 2 and _is_numeric(table[keys[0]]) == _is_numeric(table[keys[1]])
    if is_grid and is_flat and table[keys].nunique().max() <= _MOST_LABELS:
        return plot_heatmap(table, keys[0], keys[1], outcome)
    return plot_means(summarise(table, outcome), outcome, keys or ["case"])


def plot_indices(indices: pd.DataFrame) -> Figure:
    """What `sensitivity` gives: two bars for each axis, with their intervals."""
    figure, ax = new_figure(size=(6.4, 1.4 + 0.6 * len(indices)))
    bars = []
    for name, label, colour, shift in (
        ("first", "first order", _BLUE, -0.2),
        ("total", "total", _ORANGE, 0.2),
    ):
        places = np.arange(len(indices)) + shift
        ax.barh(places, indices[name], height=0.38, color=colour)
        ax.hlines(places, indices[f"{name}_low"], indices[f"{name}_high"], INK, linewidth=1)
        bars.append(Patch(color=colour, label=label))
    ax.set_yticks(range(len(indices)), list(map(literal, indices.index)))
    ax.invert_yaxis()
    ax.grid(False, axis="y")
    about = about_frame(indices)
    ax.set_xlabel(literal(about.title))
    legend_beside(ax, bars, widen=True)
    caption(figure, about.parameters, about.notes)
    return figure
