"""Where people are and how they move, as arrays: the spatial half of `People`."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mesa_sir.epidemic.grid import Array, Grid
from mesa_sir.epidemic.settings import Amount, checked
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import crowd
from mesa_sir.lattice.lattice import Lattice


@dataclass(frozen=True)
class Around:
    """A map of people, and the offsets that count as near."""

    grid: Grid
    people: Array
    radius: float

    def _offsets(self) -> Array:
        grid = self.grid
        radius = min(checked("radius", self.radius, Amount), grid.width + grid.height)
        offsets = grid.offsets_within(radius)[0]
        if not grid.periodic:
            return offsets[(abs(offsets) < (grid.width, grid.height)).all(axis=1)]
        # On a small torus, a cell counts once: where it is nearest.
        first = np.unique(offsets % (grid.width, grid.height), axis=0, return_index=True)[1]
        return offsets[np.sort(first)]

    def _shifted(self, dtype: type) -> list[tuple[int, int, Array]]:
        """For each offset, the map of the people who are that far away."""
        offsets = self._offsets()
        (height, width) = self.grid.shape
        reach = int(abs(offsets).max())
        padded: Array = np.pad(
            self.people.astype(dtype), reach, "wrap" if self.grid.periodic else "constant"
        )
        return [
            (dx, dy, padded[reach + dy :, reach + dx :][:height, :width])
            for dx, dy in offsets.tolist()
        ]

    def count(self) -> Array:
        """Indexed [cell, 0]. A last row of 0 stands for being off the lattice."""
        total = np.zeros((self.grid.cells + 1, 1), np.int32)
        as_map = total[:-1].reshape(self.grid.shape)
        for _, _, people in self._shifted(np.int32):
            as_map += people
        return total

    def direction(self) -> Array:
        """The same for the sum of the unit vectors towards those people."""
        right, up = np.zeros((2, *self.grid.shape), np.float32)
        for dx, dy, people in self._shifted(np.float32)[1:]:
            x, y = np.divide(self.grid.plane(dx, dy), self.grid.length(dx, dy)).tolist()
            right += x * people
            up += y * people
        total = np.zeros((self.grid.cells + 1, 2), np.float32)
        total[:-1, 0], total[:-1, 1] = right.ravel(), up.ravel()
        total[abs(total) < 1e-4] = 0  # pulls that cancel leave no direction
        return total


def pairs(name: str, values: ArrayLike, chosen: Array, everybody: int, dtype: type) -> Array:
    """A row of two numbers for each of the entries `chosen`, from one pair for all of them, a pair
    for each, or a pair for everybody."""
    array = np.asarray(values)
    kinds = "iu" if dtype is np.int64 else "iuf"
    if array.dtype.kind not in kinds or array.shape not in ((2,), (len(chosen), 2), (everybody, 2)):
        numbers = "whole numbers" if dtype is np.int64 else "numbers"
        raise InputError(
            f"{name}={brief(values)}: give two {numbers}, or a row of two for each of the "
            f"{len(chosen):,} chosen or for everybody"
        )
    if array.shape == (2,):
        array = np.broadcast_to(array, (len(chosen), 2))
    elif len(array) != len(chosen):
        array = array.take(chosen, axis=0)
    return np.ascontiguousarray(array, dtype)


def move(lattice: Lattice, numbers: Array, pos: Array) -> Array:
    grid, (x, y) = lattice.grid, pos.T
    if (
        not grid.periodic
        and (outside := (x < 0) | (x >= grid.width) | (y < 0) | (y >= grid.height)).any()
    ):
        raise InputError(f"pos={tuple(pos[outside][0].tolist())} lies outside the {grid} grid")
    targets = y % grid.height * grid.width + x % grid.width
    if len(lattice.occupancy):
        targets[lattice.occupancy[targets] == 0] = -1
    return crowd.move(lattice.flat, lattice.shift, lattice.slots, numbers, targets, grid.cells)


def steer(lattice: Lattice, numbers: Array, directions: Array) -> None:
    if not np.isfinite(directions).all():
        raise InputError("direction holds nan or inf; give (0, 0) for whoever is not to turn")
    headings = lattice.grid.unit_vectors[: lattice.grid.channels].astype(np.float32)
    crowd.steer(lattice.flat, lattice.shift, lattice.slots, numbers, directions, headings)
