"""Figures of a sweep's outcomes."""

import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mesa_sir.epidemic.settings import several
from mesa_sir.errors import InputError
from mesa_sir.sweeps.results import notes_on, parameters_of, summarise
from mesa_sir.viz.style import INK, figure_of, footnote, literal, new_figure

_MOST_LABELS = 60


def _require_few(name: str, count: int) -> None:
    if count > _MOST_LABELS:
        raise InputError(f"{name} has {count} values, and a figure holds {_MOST_LABELS}")


def plot_bars(
    table: pd.DataFrame,
    outcome: str = "distance",
    by: str | Sequence[str] | None = None,
    ax: Axes | None = None,
) -> Figure:
    """An outcome's mean with its 95% confidence interval, for each case or each group `by`."""
    keys = list(several(by)) or parameters_of(table) or ["case"]
    summary = summarise(table, outcome, by)
    _require_few(" × ".join(keys), len(summary))
    rows = summary[keys].itertuples(index=False)
    labels = ["\n".join(textwrap.fill(literal(value), 22) for value in row) for row in rows]
    if by is None and "varied" in keys:
        keys = ["varied"]
        labels = [f"{literal(row[row.varied])}\n{row.varied}" for _, row in summary.iterrows()]
    widest = max(len(line) for label in labels for line in label.split("\n"))
    ax = ax or new_figure(size=(max(7, len(labels) * (0.15 + 0.085 * widest)), 4.2))[1]
    margins = (summary.high - summary["mean"]).fillna(0)
    ax.bar(
        range(len(labels)), summary["mean"], yerr=margins, color="#0072B2", ecolor=INK, capsize=3
    )
    ax.set_xticks(range(len(labels)), labels)
    ax.set(xlabel=literal(" / ".join(keys)), ylabel=literal(outcome))
    ax.grid(False, axis="x")
    footnote(ax, notes_on(table, outcome))
    return figure_of(ax)


def plot_heatmap(table: pd.DataFrame, x: str, y: str, outcome: str = "distance") -> Figure:
    """An outcome's mean over two axes."""
    if x == y:
        raise InputError(f"x and y are both {x!r}; a heat map needs two axes")
    means = summarise(table, outcome, [y, x]).pivot(index=y, columns=x, values="mean")
    _require_few(y, means.shape[0])
    _require_few(x, means.shape[1])
    figure, ax = new_figure(size=(7, 5))
    image = ax.imshow(means, origin="lower", aspect="auto", cmap="cividis")
    figure.colorbar(image, label=literal(outcome))
    ax.set_xticks(
        range(means.shape[1]),
        list(map(literal, means.columns)),
        rotation=90 * (means.shape[1] > 10),
    )
    ax.set_yticks(range(means.shape[0]), list(map(literal, means.index)))
    ax.set(xlabel=literal(x), ylabel=literal(y))
    ax.grid(False)
    footnote(ax, notes_on(table, outcome))
    for (row, column), mean in np.ndenumerate(means.to_numpy()) if max(means.shape) <= 10 else ():
        if not np.isnan(mean):
            text = f"{mean:,.0f}" if abs(mean) >= 100 else f"{mean:.2f}"
            colour = "white" if image.norm(mean) < 0.55 else INK
            ax.text(column, row, text, ha="center", va="center", color=colour)
    return figure
