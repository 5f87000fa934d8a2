"""The figure of where an epidemic is, step by step."""

import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import timedelta

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mesa_sir.analysis.spatial import Maps, spread_out
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS
from mesa_sir.support.display import summary_of
from mesa_sir.viz.figures.annotations import caption_of_several, legend_below, legend_beside
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.canvas import Land, canvas_for, land_of
from mesa_sir.viz.pictures.colours import Palette
from mesa_sir.viz.style import literal, new_figure

_MOST_STEPS = 12
_FEW_STEPS = 5
_PIXELS = 600
_INCHES = 2.5


def _palette(maps: Maps) -> Palette:
    if maps.epidemic:
        return Palette.of(maps.epidemic.table)
    return Palette(maps.states, frozenset(maps.contagious), frozenset())


def _land(maps: Maps) -> Land | None:
    return land_of(maps.epidemic) if maps.epidemic else None


def _plot_row(axes: Sequence[Axes], maps: Maps, as_people: bool) -> None:
    land = _land(maps)
    if land and as_people:
        land = land._replace(densest=1)
    palette = _palette(maps)
    for index, (ax, step) in enumerate(zip(axes, maps.steps, strict=False)):
        fields = np.array([maps[state][index] for state in maps.states])
        shown = raster.as_people(fields) if as_people else fields
        ax.imshow(raster.density_image(maps.grid, shown, palette, _PIXELS, land=land))
        start = maps.epidemic and maps.epidemic.start_date
        ax.set_title(str(start + timedelta(step)) if start else f"step {step}", fontsize=10)


def _patches(rows: Sequence[Maps]) -> list[Patch]:
    """A legend entry for each state that shows in these maps of one disease."""
    return [
        Patch(color=colour, label=literal(state.column))
        for state, colour in _palette(rows[0]).colours.items()
        if any(maps[state].any() for maps in rows)
    ]


def plot_maps(
    results: Maps | Sequence[Maps] | Mapping[str, Maps],
    as_people: bool = False,
) -> Figure:
    """A row of maps for each result.

    Args:
        results: What `maps` gives; or a list of such results, or a dict that names them.
        as_people: Give each cell one state, drawn at random from its densities.

    Returns:
        The Matplotlib figure.
    """
    if isinstance(results, Mapping):
        names = list(results)
        rows = list(results.values())
    else:
        rows = [results] if isinstance(results, Maps) else list(results)
        names = [METHODS[maps.method].label for maps in rows]
    columns = max((len(maps.steps) for maps in rows), default=0)
    if not 0 < columns <= _MOST_STEPS:
        raise InputError(
            f"a figure holds 1 to {_MOST_STEPS} steps, not {columns}; for more, make a movie"
        )
    canvas = canvas_for(rows[0].grid, _PIXELS, _land(rows[0]))
    height = _INCHES * min(canvas.height / canvas.width, 1.2)
    size = _INCHES * columns + 0.5, (height + 0.3) * len(rows)
    is_one_disease = len({tuple(state.column for state in maps.states) for maps in rows}) == 1
    # One colour can mean different states in different diseases, so each row needs a legend then.
    # It hangs on a sliver of empty axes, which keeps its place however the maps are shaped.
    widths = [1.0] * columns + ([] if is_one_disease else [0.01])
    figure, axes = new_figure(len(rows), len(widths), size, squeeze=False, width_ratios=widths)
    for ax in axes.ravel():
        ax.set(xticks=[], yticks=[], frame_on=False)
    for row, name, maps in zip(axes, names, rows, strict=True):
        row[0].set_ylabel(textwrap.fill(literal(name), 16), fontsize=10)
        _plot_row(row, maps, as_people)
    if is_one_disease:
        legend_below(figure, _patches(rows))
    else:
        longest = max(rows, key=lambda maps: len(maps.states))
        for row, maps in zip(axes, rows, strict=True):
            legend_beside(row[-1], _patches([maps]), widen=maps is longest)
    unlike = len(set(names)) == len(names)
    keys = names if unlike else [f"row {place}" for place in range(1, len(rows) + 1)]
    caption_of_several(figure, dict(zip(keys, map(summary_of, rows), strict=True)))
    return figure


def plot_some_maps(maps: Maps, as_people: bool = False) -> Figure:
    """One result's maps. If they are too many for a figure, a few from the first to the last."""
    if len(maps.steps) > _MOST_STEPS:
        places = spread_out(len(maps.steps), _FEW_STEPS)
        steps = tuple(maps.steps[place] for place in places)
        maps = replace(maps, steps=steps, fields=maps.fields[places])
    return plot_maps(maps, as_people)
