"""The geometry that lattices and fields share.

A cell is (x, y), and an array over the cells is indexed [y, x]. The hexagonal grid is a rhombus in
axial coordinates, so any side length wraps correctly. Neighbours are 1 apart on both grids.
"""

import math
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array, memory_limit

Cell = tuple[int, int]

HEADINGS: dict[str, tuple[Cell, ...]] = {
    "hex": ((1, 0), (0, 1), (-1, 1), (-1, 0), (0, -1), (1, -1)),
    "square": ((1, 0), (0, 1), (-1, 0), (0, -1)),
}
"""The move along each channel, numbered anticlockwise from east."""


@dataclass(frozen=True)
class Grid:
    """A domain of `width` × `height` cells, each with `channels` slots for people."""

    lattice: str
    width: int
    height: int
    periodic: bool
    channels: int

    @property
    def shape(self) -> tuple[int, int]:
        return self.height, self.width

    @cached_property
    def cells(self) -> int:
        return self.width * self.height

    @cached_property
    def slots(self) -> int:
        return self.channels * self.cells

    @property
    def headings(self) -> tuple[Cell, ...]:
        return HEADINGS[self.lattice]

    @property
    def unit_vectors(self) -> Array:
        """Each heading as a row (right, up) in the Euclidean plane."""
        return np.array([self.plane(*heading) for heading in self.headings], float)

    @property
    def centre(self) -> Cell:
        return self.width // 2, self.height // 2

    def __str__(self) -> str:
        return f"{self.width} × {self.height}"

    def coordinates(self) -> tuple[Array, Array]:
        """Every cell's x and y, as arrays that broadcast to `shape`."""
        return np.arange(self.width)[None, :], np.arange(self.height)[:, None]

    def plane(self, x: Any, y: Any) -> tuple[Any, Any]:
        """Where cells lie in the Euclidean plane."""
        return (x + y / 2, y * (math.sqrt(3) / 2)) if self.lattice == "hex" else (x, y)

    def length(self, dx: Any, dy: Any) -> Any:
        """The Euclidean length of an offset; equal lengths compare equal."""
        return np.sqrt(dx * dx + dy * dy + (dx * dy if self.lattice == "hex" else 0))

    def distance_from(self, cell: tuple[float, float]) -> Array:
        """Every cell's distance from one cell, the short way round on a periodic grid."""
        x, y = self.coordinates()
        dx, dy = x - cell[0], y - cell[1]
        if not self.periodic:
            return self.length(dx, dy)
        dx, dy = dx % self.width, dy % self.height
        # On a long thin rhombus the nearest image can lie several periods along the short side.
        images = []
        for across in (dy, dy - self.height):
            along = (dx + across // 2) % self.width - across // 2 if self.lattice == "hex" else dx
            images += [(along, across), (along - self.width, across)]
        if self.lattice == "hex":
            for along in (dx, dx - self.width):
                across = (dy + along // 2) % self.height - along // 2
                images += [(along, across), (along, across - self.height)]
        nearest = np.full(self.shape, np.inf)
        for image in images:
            np.minimum(nearest, self.length(*image), out=nearest)
        return nearest

    def distance_to(self, inside: Array) -> Array:
        """Every cell's distance to the nearest cell of a mask that is not empty."""
        from scipy.spatial import KDTree

        rim = np.zeros(self.shape, bool)
        for dx, dy in self.headings:
            rim |= inside & ~(np.roll(inside, (-dy, -dx), (0, 1)) & self.leads_inside(dx, dy))
        distance = np.zeros(self.shape)
        if not inside.all():
            y, x = np.nonzero(rim)
            turns = (-1, 0, 1) if self.periodic else (0,)
            images = [
                self.plane(x + i * self.width, y + j * self.height) for i in turns for j in turns
            ]
            y, x = np.nonzero(~inside)
            tree = KDTree(np.hstack(images).T)
            distance[y, x] = tree.query(np.column_stack(self.plane(x, y)))[0].round(6)
        return distance

    def leads_inside(self, dx: int, dy: int) -> Array:
        """The cells from which this move does not run into an edge."""
        if self.periodic:
            return np.ones(self.shape, bool)
        x, y = self.coordinates()
        return (x + dx >= 0) & (x + dx < self.width) & (y + dy >= 0) & (y + dy < self.height)

    def open_links(self, dx: int, dy: int, zones: Array | None = None) -> Array:
        """The cells from which this move meets neither an edge nor a wall between `zones`."""
        links = self.leads_inside(dx, dy)
        return links if zones is None else links & (zones == np.roll(zones, (-dy, -dx), (0, 1)))

    @lru_cache(32)  # noqa: B019 (a grid is five small values)
    def offsets_within(self, radius: float) -> tuple[Array, Array]:
        """Every offset (dx, dy) no longer than `radius`, nearest first, with its length."""
        reach = math.ceil(radius * 2 / math.sqrt(3))
        dy, dx = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
        length = self.length(dx, dy)
        order = np.argsort(length, kind="stable")[: np.count_nonzero(length <= radius)]
        return np.column_stack([dx[order], dy[order]]), length[order]

    @lru_cache(32)  # noqa: B019
    def cells_within(self, radius: float) -> tuple[Array, Array]:
        """As `offsets_within`, but only the offsets that can lead to a cell. On a small torus, each
        cell counts once, by its shortest offset."""
        offsets, lengths = self.offsets_within(min(radius, self.width + self.height))
        size = self.width, self.height
        if self.periodic:
            kept = np.sort(np.unique(offsets % size, axis=0, return_index=True)[1])
        else:
            kept = np.flatnonzero((abs(offsets) < size).all(axis=1))
        return offsets[kept], lengths[kept]

    def require_memory(self, bytes_per_cell: int) -> None:
        """Refuse a grid whose arrays this machine, or its container, could not hold."""
        needed = int(self.cells * bytes_per_cell)
        if needed > 2**27 and needed > (memory := memory_limit()):
            gigabytes = Decimal(needed) / 10**9  # a float could overflow
            raise InputError(
                f"a grid of {self} cells needs {gigabytes:,.1f} GB of memory and there are "
                f"{memory / 1e9:,.1f} GB; use more contacts, fewer people or a smaller size"
            )
