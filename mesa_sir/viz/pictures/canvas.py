"""Which cell and slot each pixel shows. Worked out once, this makes a frame one table look-up."""

import math
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.links import Links
from mesa_sir.support.arrays import Array
from mesa_sir.viz.pictures import graph

# What a picture needs to know of a landscape.


class Land(NamedTuple):
    bits: bytes
    """One for each cell, set where people can live. As bytes, they can be the key of a cache."""
    densest: float
    """The mean number of people in the fullest cell."""

    def cells(self, grid: Grid) -> Array:
        """1 on land and 0 at sea, indexed [y, x]."""
        bits = np.frombuffer(self.bits, np.uint8)
        return np.unpackbits(bits, count=grid.cells).reshape(grid.shape)


def land_of(epidemic: Epidemic) -> Land | None:
    """None without a landscape."""
    if not epidemic.landscape or not (taken := epidemic.occupancy).any():
        return None
    return Land(np.packbits(taken > 0).tobytes(), float(taken.max()) * epidemic.grid.channels)


MOST_ACROSS = 160
"""A grid with more cells than this along a side is drawn in blocks of cells."""
_PEOPLE_FROM, _ARROWS_FROM = 9, 26  # pixels per cell, at 1200 pixels' width
_MARGIN = 0.7  # cells


class Canvas:
    """x runs to the right and y upwards. `coarse` is the grid of what is drawn.

    With `land`, the picture is cropped to it, and the sea counts as outside.
    """

    def __init__(self, grid: Grid, width: int, land: Land | None = None) -> None:
        self.grid = grid
        self.land = land
        self.block = k = math.ceil(max(grid.width, grid.height) / MOST_ACROSS)
        across = math.ceil(grid.width / k)
        up = math.ceil(grid.height / k)
        self.coarse = coarse = Grid(grid.lattice, across, up, grid.periodic, grid.channels)
        self.is_land = np.ones(coarse.shape, bool)
        if land:
            self.is_land = self.pooled(land.cells(grid)) > 0
        y, x = np.nonzero(self.is_land)
        centres = np.array(coarse.plane(x, y))
        self._corner = (centres.min(axis=1) - _MARGIN).tolist()
        span = np.ptp(centres, axis=1) + 2 * _MARGIN
        self.scale = min(width / span[0], 0.62 * width / span[1])
        self.width, self.height = (2 * np.ceil(span * self.scale / 2)).astype(int).tolist()
        self.shows_arrows = self.scale >= _ARROWS_FROM
        has_room = k == 1 and self.scale * 1200 / width >= _PEOPLE_FROM
        self.shows_people = has_room and grid.channels > 1

    def _nearest(self, right: Array, down: Array) -> tuple[Array, ...]:
        """For points in pixels: the nearest coarse cell's x and y, and the offset from it."""
        px = right / self.scale + self._corner[0]
        py = (self.height - down) / self.scale + self._corner[1]
        if self.grid.lattice == "square":
            x, y = np.round(px), np.round(py)
        else:  # round in cube coordinates, and mend the one that rounding moved most
            v = py * (2 / math.sqrt(3))
            u = px - v / 2
            x = np.round(u)
            y = np.round(v)
            z = np.round(-u - v)
            dx = abs(x - u)
            dy = abs(y - v)
            dz = abs(z + u + v)
            x, y = (
                np.where((dx > dy) & (dx > dz), -y - z, x),
                np.where((dy >= dx) & (dy > dz), -x - z, y),
            )
        cx, cy = self.coarse.plane(x, y)
        return tuple(np.broadcast_arrays(x.astype(int), y.astype(int), px - cx, py - cy))

    def _pixels(self) -> tuple[Array, ...]:
        down, right = np.ogrid[: self.height, : self.width]
        return self._nearest((right + 0.5).astype(np.float32), (down + 0.5).astype(np.float32))

    @cached_property
    def cells(self) -> Array:
        """Each pixel's coarse cell. One past the last is the outside."""
        (x, y, _, _) = self._pixels()
        coarse = self.coarse
        inside = (x >= 0) & (x < coarse.width) & (y >= 0) & (y < coarse.height)
        inside[inside] = self.is_land[y[inside], x[inside]]
        return np.where(inside, y * coarse.width + x, coarse.cells).astype(np.int32)

    @cached_property
    def slots(self) -> Array:
        """Each pixel's slot. After the last come the outside, a cell's border and its floor."""
        grid = self.grid
        (_, _, dx, dy) = self._pixels()
        sector = 2 * math.pi / grid.channels
        channel = np.round(np.arctan2(dy, dx) / sector).astype(np.int32) % grid.channels
        cos = np.cos(channel * sector)
        sin = np.sin(channel * sector)
        along = dx * cos + dy * sin
        aside = abs(dy * cos - dx * sin)
        slots = channel * grid.cells + self.cells
        if self.shows_arrows:  # a kite that points along the heading
            hub = (along - 0.03) * math.tan(sector / 2)
            slots[(aside > hub) | (aside > (0.48 - along) * 0.8)] = grid.slots + 2
        slots[along > 0.5 - 0.6 / self.scale] = grid.slots + 1
        slots[self.cells == grid.cells] = grid.slots
        return slots.astype(np.int32)

    def outline(self, labels: Array, outside: int | None, thickness: int) -> Array:
        """The flat indices of the pixels along which the cells' `labels` change. With `outside`
        None, the edge of the domain is not one of those."""
        picked = labels[:: self.block, :: self.block].astype(np.int32)
        picture = np.append(picked, -1 if outside is None else outside)[self.cells]
        line = np.zeros(picture.shape, bool)
        for axis in (0, 1):
            for shift in {thickness // 2 or 1, -(thickness // 2)}:
                other = np.roll(picture, shift, axis)
                line |= (picture != other) & (outside is not None or (picture >= 0) & (other >= 0))
        return np.flatnonzero(line)

    def pooled(self, field: Array) -> Array:
        """The mean of a field over each block."""
        if (k := self.block) == 1:
            return field
        rows, columns = (np.arange(0, side, k) for side in self.grid.shape)
        total = np.zeros((len(rows), field.shape[1]), np.float32)
        for first in range(k):
            part = field[first::k]
            total[: len(part)] += part
        sizes = [
            np.diff(cuts, append=side)
            for cuts, side in zip((rows, columns), field.shape, strict=True)
        ]
        return np.add.reduceat(total, columns, axis=1) / np.outer(*sizes)


class GraphCanvas(Canvas):
    """A network. Each node is a slot, and its links are drawn as the borders of cells are."""

    def __init__(self, grid: Grid, width: int, links: Links) -> None:
        self.grid = self.coarse = grid
        self.links = links
        self.land = None
        self.is_land = np.ones(grid.shape, bool)
        self.block = 1
        self.width, self.height = (2 * math.ceil(width * side / 2) for side in (1, graph.HEIGHT))
        self.shows_arrows = self.shows_people = True

    @cached_property
    def slots(self) -> Array:
        centres, radius, lines = graph.layout_of(self.links)
        outside, border = self.grid.slots, self.grid.slots + 1
        image = Image.new("I", (self.width, self.height), outside)
        pen = ImageDraw.Draw(image)
        for line in (lines * self.width).tolist():
            pen.line(line, border)
        boxes = np.hstack([centres - radius, centres + radius]) * self.width
        for node, box in enumerate(boxes.tolist()):
            pen.ellipse(box, node, border)
        return np.asarray(image)


canvas_for = lru_cache(12)(Canvas)
_graph_canvas_for = lru_cache(12)(GraphCanvas)


def canvas_of(epidemic: Epidemic, width: int) -> Canvas:
    if epidemic.network:
        return _graph_canvas_for(epidemic.grid, width, epidemic.network.links)
    return canvas_for(epidemic.grid, width, land_of(epidemic))
