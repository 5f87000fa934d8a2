"""Who changed, and who infected whom: kept only if a hook or the transmission tree asks."""

from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.states import BYSTANDER
from mesa_sir.lattice.columns import Column
from mesa_sir.lattice.health import INFECTION
from mesa_sir.lattice.lattice import Lattice

INTRODUCED = BYSTANDER
"""In the tree, the source's word for the cases of an `Introduce`. No real source has it."""


class Changes(NamedTuple):
    """What the disease did in one tick, in the order of people's numbers."""

    numbers: Array
    old: Array
    new: Array
    infected: Array
    """Whether the change was an infection."""
    sources: Array
    """The number of whoever infected them, or 0."""


class ChangeLog:
    def __init__(self, lattice: Lattice, keeps_tree: bool) -> None:
        self.lattice = lattice
        self.watching = keeps_tree
        self.before = Column(lattice.numbering, 0, np.uint8)
        """Kernels note here the state that somebody left, and in `sources` their source's word."""
        self.sources = Column(lattice.numbering, 0, np.uint32)
        self.changes: list[Changes] = []
        """Those of the last step."""
        self.tree: list[Array] | None = [] if keeps_tree else None
        """Rows of step, number, source (0 if none), cell, new state and the source's state."""

    def collect(self, step: int) -> None:
        """Read the kernels' notes of one tick, and wipe them."""
        before = self.before.values
        sources = self.sources.values
        numbers = np.flatnonzero(before)
        notes = before[numbers]
        new = self.lattice.states[numbers]
        infected = notes >= INFECTION
        words = sources[numbers]
        changes = Changes(numbers, notes % INFECTION, new, infected, words >> self.lattice.shift)
        before[numbers] = sources[numbers] = 0
        self.changes.append(changes)
        self.record(step, numbers[infected], words[infected])

    def record(self, step: int, numbers: Array, sources: Array | int = 0) -> None:
        """Add infections to the tree, if one is kept. `sources` are words, or 0 for nobody."""
        if self.tree is not None and len(numbers):
            lattice = self.lattice
            cells = lattice.slots[numbers] % lattice.grid.cells
            entered = lattice.states[numbers]
            columns = (
                step,
                numbers,
                sources >> lattice.shift,
                cells,
                entered,
                sources & lattice.mask,
            )
            self.tree.append(np.column_stack(np.broadcast_arrays(*columns)).astype(np.int32))
