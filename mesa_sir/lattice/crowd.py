"""Compiled kernels that read many people's positions, or move many people, for behaviours.

`words` is flat here, and `slots` is indexed by a person's number.
"""

from dataclasses import dataclass

import numpy as np
from numba import int32, uint32, uint64
from numpy.typing import ArrayLike

from mesa_sir.epidemic.grid import Grid
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice.state import Lattice
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import in_parts, inlined, kernel
from mesa_sir.support.settings import Amount, checked


@inlined
def _channel_of(slot: int, cells: int) -> int:
    """Divide by comparisons, which vectorise better than a division."""
    channel = uint32(0)
    for i in range(1, 6):
        channel = uint32(channel + (uint32(slot) >= uint32(i * cells)))
    return channel


@kernel
def split_slots(slots: Array, present: Array, cells: int, want_cell: bool) -> Array:
    """Each slot's cell or else its channel, and −1 for whoever is not present."""
    parts = np.empty(len(slots), np.int32)
    for i in range(len(slots)):
        channel = _channel_of(slots[i], cells)
        part = int32(slots[i] - uint32(channel * uint32(cells))) if want_cell else int32(channel)
        parts[i] = part if present[i] else int32(-1)
    return parts


@kernel
def look_up(values: Array, cells: Array) -> Array:
    """The rows of `values` for these cells, where the last row stands for cell −1."""
    found = np.empty((len(cells), values.shape[1]), values.dtype)
    last = uint32(len(values) - 1)
    for i in range(len(cells)):
        row = min(uint32(cells[i]), last)
        for j in range(values.shape[1]):
            found[i, j] = values[row, j]
    return found


@kernel
def shortest_ways(
    cells: Array, targets: Array, width: int, height: int, wraps: bool, skew: float
) -> Array:
    """The vector in the plane from each cell to its target (x, y); 0 for cell −1.

    `skew` is how far a row is shifted against the one below: ½ on hexagons, and 0 on squares.
    """
    ways = np.empty(2 * len(cells), np.float32)
    goals = targets.reshape(-1)  # flat arrays let the loop vectorise
    rise = np.sqrt(1 - skew * skew)
    per_width = 1 / width
    per_height = 1 / height
    for i in range(len(cells)):
        y = np.floor((cells[i] + 0.5) * per_width)
        dx = goals[2 * i] - (cells[i] - y * width)
        dy = goals[2 * i + 1] - y
        right = dx + skew * dy
        up = rise * dy
        if wraps:  # the nearest image is in the nearest row of images above, or in the one below
            dy -= height * np.floor((dy + 0.5) * per_height)
            above = dx + skew * dy
            below = dx + skew * (dy - height)
            above -= width * np.floor((above + 0.25) * per_width + 0.5)
            below -= width * np.floor((below + 0.25) * per_width + 0.5)
            over = rise * dy
            under = rise * (dy - height)
            nearer = below * below + under * under < above * above + over * over
            right = below if nearer else above
            up = under if nearer else over
        ways[2 * i] = right if cells[i] >= 0 else 0
        ways[2 * i + 1] = up if cells[i] >= 0 else 0
    return ways.reshape(-1, 2)


@kernel
def _steer(
    words: Array, shift: int, slots: Array, numbers: Array, directions: Array, headings: Array
) -> None:
    """Turn people, one after another, to the free channel of their cell that is nearest to their
    direction. All leave their slots first, so that they can exchange them."""
    channels = len(headings)
    cells = len(words) // len(headings)
    held = np.empty(len(numbers), np.uint32)
    for i, number in enumerate(numbers):
        word = words[slots[uint64(number)]]
        turns = (word >> shift == number) & ((directions[i, 0] != 0) | (directions[i, 1] != 0))
        held[i] = word * turns
        words[slots[uint64(number)]] = word * (not turns)
    for i, number in enumerate(numbers):
        if held[i]:
            slot = slots[uint64(number)]
            cell = slot - _channel_of(slot, cells) * cells
            best = np.float32(-np.inf)
            chosen = cell
            for channel in range(6):  # a fixed length, so that it is unrolled
                if channel < channels:
                    along = (
                        directions[i, 0] * headings[channel, 0]
                        + directions[i, 1] * headings[channel, 1]
                    )
                    better = (words[uint64(cell + channel * cells)] == 0) & (along > best)
                    best = along if better else best
                    chosen = cell + channel * cells if better else chosen
            words[uint64(chosen)] = held[i]
            slots[uint64(number)] = chosen


@kernel
def _move(
    words: Array, shift: int, slots: Array, numbers: Array, targets: Array, cells: int
) -> Array:
    """Move people, one after another, to a free slot of their target cell, with their own heading
    if they can. Returns who found one. A target of −1 is no cell."""
    moved = np.zeros(len(numbers), np.bool_)
    for i, number in enumerate(numbers):
        old = np.int64(slots[number])
        word = words[old]
        if word >> shift != number or targets[i] < 0:
            continue
        words[old] = 0
        for turn in range(0, len(words), cells):
            new = (old // cells * cells + turn) % len(words) + targets[i]
            if words[new] == 0:
                slots[number] = new
                moved[i] = True
                break
        words[slots[number]] = word
    return moved


@kernel
def mark_cellmates(cells: Array, cases: Array, size: int, met: Array) -> None:
    """Mark everybody whose cell is that of one of the `cases`. Cell −1 is nobody's."""
    visited = np.zeros(size + 1, np.bool_)
    for case in cases:
        visited[cells[case]] = True
    visited[size] = False
    for i in range(len(cells)):
        met[i] |= visited[min(uint32(cells[i]), uint32(size))]


@kernel
def mark_neighbours(cells: Array, cases: Array, first: Array, targets: Array, met: Array) -> None:
    """Mark everybody who is a network neighbour of one of the `cases`."""
    for case in cases:
        for other in targets[first[case] : first[case + 1]]:
            met[other] |= cells[case] >= 0 and cells[other] >= 0


@kernel
def _apply_caution(
    cells: Array,
    is_ill: Array,
    near: Array,
    strength: float,
    susceptibility: Array,
    care: Array,
    start: int,
    stop: int,
) -> None:
    """`near` has the people around each cell in its low half, and the ill in its high half."""
    last = uint32(len(near) - 1)
    for i in range(uint64(start), uint64(stop)):
        counts = near[min(uint32(cells[i]), last)]
        others = max(int32(counts & 0xFFFF) - 1, 1)
        ill = int32(counts >> 16) - (is_ill[i] & (cells[i] >= 0))
        now = 1 + strength * (ill / others)
        susceptibility[i] *= care[i] / now
        care[i] = now


# The spatial methods of `People`


@dataclass(frozen=True)
class Around:
    """A map of people, and the offsets that count as near."""

    grid: Grid
    people: Array
    radius: float

    def _offsets(self) -> Array:
        return self.grid.cells_within(checked("radius", self.radius, Amount))[0]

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
        """The number of people near each cell, indexed [cell, 0]. A last row of 0 is for cell
        −1."""
        dtype = np.uint8 if 6 * len(self._offsets()) < 256 else np.int32
        total = np.zeros((self.grid.cells + 1, 1), dtype)
        as_map = total[:-1].reshape(self.grid.shape)
        for _, _, people in self._shifted(dtype):
            as_map += people
        return total

    def direction(self) -> Array:
        """Like `count`, but the sum of the unit vectors towards those people."""
        right, up = np.zeros((2, *self.grid.shape), np.float32)
        for dx, dy, people in self._shifted(np.float32)[1:]:
            x, y = np.divide(self.grid.plane(dx, dy), self.grid.length(dx, dy)).tolist()
            right += x * people
            up += y * people
        total = np.zeros((self.grid.cells + 1, 2), np.float32)
        total[:-1, 0], total[:-1, 1] = right.ravel(), up.ravel()
        total[abs(total) < 1e-4] = 0  # vectors that cancel leave no direction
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


def apply_caution(
    lattice: Lattice,
    contagious: frozenset[int],
    cells: Array,
    is_ill: Array,
    radius: float,
    strength: float,
    susceptibility: Array,
    care: Array,
) -> None:
    """Divide each susceptibility by 1 + `strength` × the share contagious nearby, and undo the
    previous divisor, which `care` holds. The radius must hold fewer than 2¹⁶ people."""
    maps = (lattice.count_in_cells(*states) for states in (lattice.kinds, contagious))
    people, ill = (
        Around(lattice.grid, each, radius).count().ravel().astype(np.uint32) for each in maps
    )
    rule = cells, is_ill, people | ill << 16, strength, susceptibility, care
    in_parts(_apply_caution, len(care), 2 * len(care), *rule)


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
    lattice.rearranged()
    return _move(lattice.flat, lattice.shift, lattice.slots, numbers, targets, grid.cells)


def steer(lattice: Lattice, numbers: Array, directions: Array) -> None:
    if not np.isfinite(directions).all():
        raise InputError("direction holds nan or inf; give (0, 0) for people who should not turn")
    headings = lattice.grid.unit_vectors[: lattice.grid.channels].astype(np.float32)
    lattice.rearranged()
    _steer(lattice.flat, lattice.shift, lattice.slots, numbers, directions, headings)
