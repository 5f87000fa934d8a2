"""People coloured by something other than their state.

A view holds a frame's values and no colours, so a movie can choose those once it has seen them all.
"""

from typing import NamedTuple, Self

import numpy as np
from PIL import Image

from mesa_sir.epidemic.grid import Array
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.sir import SIRModel
from mesa_sir.viz.pictures import raster
from mesa_sir.viz.pictures.canvas import Canvas, canvas_of
from mesa_sir.viz.pictures.colour_key import ColourKey, Found
from mesa_sir.viz.pictures.values import Values, values_of

_SCRAMBLE = np.uint32(2654435761)
"""Multiplying by it puts ids in an order that has nothing to do with anybody's values."""


def _blocks_of(canvas: Canvas, slots: Array) -> Array:
    """The coarse cell that each slot lies in."""
    y, x = np.divmod(slots % canvas.grid.cells, canvas.grid.width)
    return y // canvas.block * canvas.coarse.width + x // canvas.block


def _one_from_each(blocks: Array, ids: Array) -> Array:
    """A mask that picks one person in each block, and draws no random number to do so."""
    lots = ids.astype(np.uint32) * _SCRAMBLE
    highest = np.zeros(blocks.max(initial=0) + 1, np.uint32)
    np.maximum.at(highest, blocks, lots)
    return lots == highest[blocks]


def _means(blocks: Array, numbers: Array, size: int) -> Array:
    """Each block's mean; NaN where nobody has a value."""
    known = np.isfinite(numbers)
    totals = np.bincount(blocks[known], numbers[known], size)
    counts = np.bincount(blocks[known], minlength=size)
    return np.divide(totals, counts, out=np.full(size, np.nan), where=counts > 0)


class View(NamedTuple):
    canvas: Canvas
    outlines: raster.Outlines
    found: Found
    places: Array
    """The slots that are taken or, on a map, the blocks."""
    values: Values
    """For each place, the value of one person in it."""
    means: Values | None = None
    """For each block of a map, the mean of its people's values."""

    @classmethod
    def of(cls, model: EpidemicModel, name: str, width: int, density: bool = False) -> Self:
        assert isinstance(model, SIRModel)
        canvas = canvas_of(model.epidemic, width)
        outlines = raster.outlines_of(model)
        slots = np.flatnonzero(model.space.states())
        ids = model.space.numbers().ravel()[slots]
        everyone = values_of(model, name)
        numbers = everyone.numbers[ids - 1].astype(float)
        if model.space.bystanders:
            numbers[np.isin(ids, list(model.space.bystanders))] = np.nan
        values = everyone._replace(numbers=numbers)
        found = Found.among(values)
        if canvas.shows_people and not density:
            return cls(canvas, outlines, found, slots.astype(np.int32), values)
        blocks = _blocks_of(canvas, slots)
        picked = _one_from_each(blocks, ids)
        places = blocks[picked]
        sample = values._replace(numbers=numbers[picked])
        means = Values(_means(blocks, numbers, canvas.coarse.cells)[places])
        return cls(canvas, outlines, found, places, sample, means)

    def colours(self, key: ColourKey) -> Array:
        """Red, green and blue for each place. The key must have learnt what was `found`."""
        return key.colours(self.means if self.means is not None and key.ends else self.values)

    def image(self, key: ColourKey) -> Image.Image:
        colours = self.colours(key)
        is_map = self.means is not None
        return raster.painted_image(self.canvas, self.places, colours, self.outlines, is_map)

    def description(self, key: ColourKey) -> str:
        """What the colours stand for."""
        if self.means is None:
            return key.name
        block = self.canvas.block
        place = "each cell" if block == 1 else f"each {block} × {block} cells"
        return f"{key.name}, {'the mean of' if key.ends else 'for one person from'} {place}"
