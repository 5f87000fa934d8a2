"""Where a map lies on a grid, and how its pixels are shared among the cells.

Each cell stands for a brick around its centre, one cell wide and one row high. The bricks tile the
plane on both lattices, so every pixel is counted exactly once.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from mesa_sir.epidemic.grid import Array, Grid
from mesa_sir.readers.rasters import Extent

_ROW_HEIGHT = {"hex": math.sqrt(3) / 2, "square": 1.0}
_RAGGED = {"hex": 0.5, "square": 0.0}
"""The width, in cells, that is lost because the rows' ends form a staircase."""


class Outline(NamedTuple):
    """The bounds of a map's inhabited part, in the map's own coordinates.

    The slanted bounds are those of x − north / √3, which is constant along the rhombus's sides.
    """

    left: float
    right: float
    bottom: float
    top: float
    slanted_left: float
    slanted_right: float

    @classmethod
    def of(cls, values: Array, extent: Extent, pixel: float) -> Self:
        left, top, _, bottom = extent
        north = math.copysign(1, top - bottom)
        rows = np.flatnonzero(values.any(axis=1))
        inhabited = values[rows] > 0
        starts = left + pixel * inhabited.argmax(axis=1)
        ends = left + pixel * (values.shape[1] - inhabited[:, ::-1].argmax(axis=1))
        tops = top - north * pixel * rows
        bottoms = tops - north * pixel
        slanted_left = (starts - north * tops / math.sqrt(3)).min()
        slanted_right = (ends - north * bottoms / math.sqrt(3)).max()
        bounds = starts.min(), ends.max(), bottoms[-1], tops[0], slanted_left, slanted_right
        return cls(*map(float, bounds))

    @property
    def north(self) -> float:
        """1 if y grows northwards, and −1 if it grows downwards as in a picture."""
        return math.copysign(1, self.top - self.bottom)

    @property
    def height(self) -> float:
        return abs(self.top - self.bottom)

    def sides(self, lattice: str) -> tuple[float, float]:
        if lattice == "hex":
            return self.slanted_left, self.slanted_right
        return self.left, self.right

    def columns_for(self, lattice: str, rows: int) -> int:
        """The fewest columns that hold the outline when it fills this many rows."""
        spacing = self.height / (rows * _ROW_HEIGHT[lattice])
        left, right = self.sides(lattice)
        return max(1, math.ceil((right - left) / spacing + _RAGGED[lattice] - 1e-9))

    def spacing(self, grid: Grid) -> float:
        """The least distance between neighbours, in map units, at which the outline fits."""
        left, right = self.sides(grid.lattice)
        across = (right - left) / (grid.width - _RAGGED[grid.lattice])
        return max(across, self.height / (grid.height * _ROW_HEIGHT[grid.lattice]))

    def centres(self, grid: Grid) -> tuple[Array, Array]:
        """Every cell's x and y on the map, as arrays that broadcast to the grid's shape."""
        middle_y = (self.bottom + self.top) / 2
        middle_x = sum(self.sides(grid.lattice)) / 2
        if grid.lattice == "hex":
            middle_x += self.north * middle_y / math.sqrt(3)
        x, y = grid.coordinates()
        right, up = grid.plane(x - (grid.width - 1) / 2, y - (grid.height - 1) / 2)
        spacing = self.spacing(grid)
        return middle_x + spacing * right, middle_y + self.north * spacing * up


def resample(values: Array, extent: Extent, pixel: float, grid: Grid) -> Array:
    """The map's mean over each cell, indexed [y, x]."""
    outline = Outline.of(values, extent, pixel)
    x, y = outline.centres(grid)
    left, top = extent[:2]
    # From here on, lengths are in pixels from the map's top left corner.
    width = outline.spacing(grid) / pixel
    height = width * _ROW_HEIGHT[grid.lattice]
    first_row_top = outline.north * (top - y[-1, 0]) / pixel - height / 2
    row_lefts = (np.broadcast_to(x, grid.shape)[:, 0] - left) / pixel - width / 2

    bands = _sums_between(values, first_row_top + height * np.arange(grid.height + 1))[::-1]
    edges = width * np.arange(grid.width + 1)
    sums = [
        _sums_between(band, start + edges) for band, start in zip(bands, row_lefts, strict=True)
    ]
    return np.array(sums) / (width * height)


def _sums_between(values: Array, edges: Array) -> Array:
    """Sums along the first axis, in which a pixel that an edge cuts counts in part."""
    edges = edges.round(6).clip(0, len(values))  # Rounding errors must not wet the shore.
    pixels = np.minimum(edges.astype(int), len(values) - 1)
    parts = (edges - pixels).reshape(-1, *[1] * (values.ndim - 1))
    before = np.insert(values.cumsum(axis=0), 0, 0, axis=0)
    return np.diff(before[pixels] + parts * values[pixels], axis=0)
