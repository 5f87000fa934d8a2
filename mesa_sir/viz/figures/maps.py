"""The figure of where an epidemic is, step by step."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from mesa_sir.analysis.spatial import Maps
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.states import State
from mesa_sir.errors import InputError, brief
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.figures.legends import legend_below, legend_beside
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.canvas import canvas_for
from mesa_sir.viz.pictures.land import Land, land_of
from mesa_sir.viz.pictures.palette import Palette
from mesa_sir.viz.style import literal, new_figure

_MOST_STEPS = 12
_PIXELS = 600
_INCHES = 2.5


def _palette(maps: Maps) -> Palette:
    """Maps do not record which states are latent, so those are known by their names."""
    names = (State.INCUBATING.column.casefold(), "exposed", "latent")
    latent = [state for state in maps.states if state.column.casefold().startswith(names)]
    return Palette(maps.states, frozenset(maps.contagious), frozenset(latent))


def _land_under(rows: Sequence[Maps], epidemic: Epidemic | None) -> Land | None:
    if epidemic is None:
        return None
    if not isinstance(epidemic, Epidemic):
        raise InputError(f"epidemic={brief(epidemic)}: must be the Epidemic that the maps show")
    land = land_of(epidemic)
    if land and any(maps.grid.shape != epidemic.grid.shape for maps in rows):
        raise InputError(f"epidemic: its {epidemic.grid} cells are not those of every map")
    return land


def _plot_row(axes: Sequence[Axes], maps: Maps, as_people: bool, land: Land | None) -> None:
    if land and as_people:
        land = land._replace(densest=1)
    palette = _palette(maps)
    for index, (ax, step) in enumerate(zip(axes, maps.steps, strict=False)):
        fields = np.array([maps[state][index] for state in maps.states])
        shown = raster.as_people(fields) if as_people else fields
        ax.imshow(raster.density_image(maps.grid, shown, palette, _PIXELS, land=land))
        ax.set_title(f"step {step}", fontsize=10)


def _patches(rows: Sequence[Maps]) -> list[Patch]:
    """One for each state that shows in these maps of one disease."""
    return [
        Patch(color=colour, label=literal(state.column))
        for state, colour in _palette(rows[0]).colours.items()
        if any(maps[state].any() for maps in rows)
    ]


def plot_maps(
    results: Maps | Sequence[Maps] | Mapping[str, Maps],
    as_people: bool = False,
    epidemic: Epidemic | None = None,
) -> Figure:
    """A row of maps for each result.

    Args:
        results: What `maps` gives; or a list of those, or a dict that names them.
        as_people: Give each cell one state, drawn by its shares.
        epidemic: The one that the maps show. With it, a landscape gets its coast and its towns.
    """
    if isinstance(results, Mapping):
        names, rows = list(results), list(results.values())
    else:
        rows = [results] if isinstance(results, Maps) else list(results)
        names = [METHODS[maps.method].label for maps in rows]
    columns = max((len(maps.steps) for maps in rows), default=0)
    if not 0 < columns <= _MOST_STEPS:
        raise InputError(
            f"a figure holds 1 to {_MOST_STEPS} steps, not {columns}; for more, make a movie"
        )
    land = _land_under(rows, epidemic)
    canvas = canvas_for(rows[0].grid, _PIXELS, land)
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
        _plot_row(row, maps, as_people, land)
    if is_one_disease:
        legend_below(figure, _patches(rows))
    else:
        longest = max(rows, key=lambda maps: len(maps.states))
        for row, maps in zip(axes, rows, strict=True):
            legend_beside(row[-1], _patches([maps]), widen=maps is longest)
    return figure
