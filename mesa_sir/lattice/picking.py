"""Picking people at random: for the start, and for vaccines, quarantines and imports."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.lattice import placing
from mesa_sir.lattice.placing import as_bits
from mesa_sir.lattice.state import EVERYBODY, Lattice
from mesa_sir.support.arrays import Array


class Pool(NamedTuple):
    """People on the lattice from whom some are picked."""

    lattice: Lattice
    states: Collection[int]
    order: Array | None = None
    """The order in which cells are served, as `layout.preference` gives it."""
    allowed: Array = EVERYBODY
    """A mask by number, if not all of them qualify."""

    def _in_cells(self) -> Array:
        return self.lattice.count_in_cells(*self.states, among=self.allowed)

    def size(self) -> int:
        if self.order is None and not (self.lattice.absent_count or len(self.allowed)):
            return sum(int(self.lattice.counts[:, state].sum()) for state in self.states)
        served = True if self.order is None else np.isfinite(self.order)
        return int(self._in_cells().sum(where=served))

    def pick(self, wanted: int, step: int, draw: int) -> Array:
        """The slots of `wanted` of them. `draw` tells this draw from the step's others."""
        lattice = self.lattice
        chosen = np.empty(wanted, np.uint32)
        if self.order is None:
            tiers = [(np.ones(lattice.grid.shape, bool), self.size())]
        else:
            people = self._in_cells()
            tiers = [
                (cells, int(people.sum(where=cells)))
                for cells in layout.nearest_first(self.order, people, wanted)
            ]
        rest, keys = chosen, (lattice.seed, step, draw)
        for cells, eligible in tiers:
            among = cells.ravel(), as_bits(self.states), self.allowed, eligible
            placing.pick(lattice.flat, lattice.shift, *among, keys, rest[:eligible])
            rest = rest[eligible:]
        return chosen
