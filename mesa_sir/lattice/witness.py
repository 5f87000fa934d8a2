"""Who changed, and who infected whom: kept only if a hook or the transmission tree asks."""

from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.lattice.columns import Column
from mesa_sir.lattice.health import INFECTION
from mesa_sir.lattice.lattice import Lattice


class Changes(NamedTuple):
    """What the disease did in one tick, in the order of people's numbers."""

    numbers: Array
    old: Array
    new: Array
    infected: Array
    """Whether the change was an infection."""
    sources: Array
    """The number of whoever infected them, or 0."""


class Witness:
    def __init__(self, lattice: Lattice, keeps_tree: bool) -> None:
        self.lattice = lattice
        self.watching = keeps_tree
        self.before = Column(lattice.roll, 0, np.uint8)
        """Kernels note here the state that somebody left, and in `sources` who infected them."""
        self.sources = Column(lattice.roll, 0, np.uint32)
        self.changes: list[Changes] = []
        """Those of the last step."""
        self.tree: list[Array] | None = [] if keeps_tree else None
        """Rows of step, number, source (0 if none), cell and the state entered."""

    def collect(self, step: int) -> None:
        """Read the kernels' notes of one tick, and wipe them."""
        before, sources = self.before.values, self.sources.values
        numbers = np.flatnonzero(before)
        notes, new = before[numbers], self.lattice.states[numbers]
        changes = Changes(numbers, notes % INFECTION, new, notes >= INFECTION, sources[numbers])
        before[numbers] = sources[numbers] = 0
        self.changes.append(changes)
        self.record(step, numbers[changes.infected], changes.sources[changes.infected])

    def record(self, step: int, numbers: Array, sources: Array | int = 0) -> None:
        """Add infections to the tree, if one is kept."""
        if self.tree is not None and len(numbers):
            cells = self.lattice.slots[numbers] % self.lattice.grid.cells
            rows = np.broadcast_arrays(step, numbers, sources, cells, self.lattice.states[numbers])
            self.tree.append(np.column_stack(rows).astype(np.int32))
