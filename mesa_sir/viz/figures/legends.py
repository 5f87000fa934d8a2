"""Legends that lie beside the plot, fit the figure, and show any name as it was typed."""

import math
from collections.abc import Sequence

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend

from mesa_sir.viz.fonts import family_for
from mesa_sir.viz.style import figure_of

_FONT_SIZE = 9
_ROW_HEIGHT = 0.2  # inches
_GAP = 0.15  # inches


def _write_labels(legend: Legend, handles: Sequence[Artist]) -> None:
    """Matplotlib leaves out a label that starts with an underscore, unless it is set afterwards."""
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        label = str(handle.get_label())
        text.set_text(label)
        if not label.isascii():
            text.set_fontfamily([*text.get_fontfamily(), family_for(label)])


def _inches(artist: Artist) -> tuple[float, float]:
    """An artist's width and height."""
    assert artist.figure is not None
    box = artist.get_window_extent()
    return box.width / artist.figure.dpi, box.height / artist.figure.dpi


def legend_beside(ax: Axes, handles: Sequence[Artist], widen: bool) -> None:
    """List the handles' labels to the right of the axes, in as many columns as they need.

    With `widen` the figure grows to make room, and otherwise the axes shrink.
    """
    figure = figure_of(ax)
    rows = max(int(_inches(ax)[1] / _ROW_HEIGHT), 1)
    is_first = ax.get_legend() is None
    legend = ax.legend(
        handles,
        [""] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=max(math.ceil(len(handles) / rows), 1),
        frameon=False,
        fontsize=_FONT_SIZE,
    )
    _write_labels(legend, handles)
    room = _inches(legend)[0] + _GAP
    if widen:
        figure.set_figwidth(figure.get_figwidth() + room)
    elif is_first and figure.get_layout_engine() is None:
        left, bottom, width, height = ax.get_position().bounds
        kept = max(1 - room / _inches(ax)[0], 0.3)
        ax.set_position((left, bottom, width * kept, height))


def legend_below(figure: Figure, handles: Sequence[Artist]) -> None:
    """List the handles' labels at the foot of the figure, which grows to make room."""
    for rows in range(1, len(handles) + 1):
        legend = figure.legend(
            handles,
            [""] * len(handles),
            loc="outside lower center",
            ncols=math.ceil(len(handles) / rows),
            frameon=False,
            fontsize=_FONT_SIZE,
        )
        _write_labels(legend, handles)
        width, height = _inches(legend)
        if width + _GAP <= figure.get_figwidth() or rows == len(handles):
            wide_enough = max(figure.get_figwidth(), width + _GAP)
            figure.set_size_inches(wide_enough, figure.get_figheight() + height + _GAP)
            return
        legend.remove()
