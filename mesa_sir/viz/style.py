"""The look that every figure shares. Nothing here touches Matplotlib's global state."""

import io
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from cycler import cycler
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mesa_sir.atomic import FIGURES, PathLike, atomic_path, check_writable
from mesa_sir.epidemic.disease import State

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = {
    State.SUSCEPTIBLE: "#56B4E9",
    State.INFECTED: "#D55E00",
    State.RECOVERED: "#009E73",
    State.INCUBATING: "#CC79A7",
}
INK, GREY = "#222222", "#777777"
SERIES = (INK, "#0072B2", "#E69F00", "#CC79A7", GREY, "#009E73", "#D55E00", "#56B4E9")
"""For things that are not states, such as methods."""


def to_png(figure: Figure, dpi: float = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


class _Shown(Figure):
    """Shows in a notebook without pyplot."""

    _repr_png_ = to_png


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.2), **layout: Any
) -> tuple[Figure, Any]:
    """A figure and its axes, as `subplots` gives them, in the package's style."""
    figure = _Shown(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **layout)
    for ax in np.ravel(axes):
        ax.spines[["top", "right"]].set_visible(False)
        ax.grid(color="#E8E8E8", linewidth=0.7)
        ax.set_axisbelow(True)
        ax.set_prop_cycle(cycler(color=SERIES))
    return figure, axes


def footnote(ax: Axes, notes: Sequence[str]) -> None:
    """Write caveats beneath a plot, so that they travel with the picture."""
    lines = [textwrap.fill(f"{note[0].upper()}{note[1:]}.", 105) for note in notes]
    if lines:
        ax.annotate(
            literal("\n".join(lines)),
            xy=(0, 0),
            xycoords=("axes fraction", ax.xaxis.label),
            xytext=(0, -5),
            textcoords="offset points",
            va="top",
            fontsize=8,
            color=GREY,
        )


def literal(text: Any) -> str:
    """A user's text, which Matplotlib must not take for a formula."""
    return (f"{text:.6g}" if isinstance(text, float) else str(text)).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a PNG, PDF or SVG file."""
    with atomic_path(check_writable(path, FIGURES)) as draft:
        figure.savefig(draft, dpi=200)
