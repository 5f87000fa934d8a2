"""Who is kept off the lattice, and why."""

import numpy as np

from mesa_sir.epidemic.table import Table
from mesa_sir.lattice.state import Column, Lattice
from mesa_sir.support.arrays import Array

# Each reason is a bit: first quarantine, then one for each behaviour, then a person's own choice.
QUARANTINE = 1
OWN_CHOICE = 2**31
EVERY_REASON = 2**32 - 1


class Isolation:
    """Somebody returns once no reason holds them, their state is not away, and there is room."""

    def __init__(self, lattice: Lattice, table: Table) -> None:
        self.lattice = lattice
        self.reasons = Column(lattice.numbering, 0, np.uint32)
        self.waiting = Column(lattice.numbering, False, bool)
        """The people who may be free to return."""
        self.quarantined = np.zeros(0, np.int64)
        self.is_away = table.flags(table.away)
        self._is_contagious = table.flags(table.contagious)

    def _states_of_absent(self, numbers: Array) -> Array:
        return self.lattice.absent.values[numbers] & self.lattice.mask

    def hold(self, numbers: Array, reason: int) -> None:
        self.reasons.values[numbers] |= reason
        self.lattice.take_off(numbers)

    def recount(self) -> None:
        """Update the records after a kernel has taken people off the lattice, or put them back."""
        if self.lattice.absent.made:
            self.lattice.absent_count = int(np.count_nonzero(self.lattice.absent.values))
        if self.reasons.made:
            self.quarantined = np.flatnonzero(self.reasons.values & QUARANTINE)

    def release(self, numbers: Array, reason: int) -> None:
        """Remove one reason. People who have no other return as soon as there is room."""
        reasons = self.reasons.values
        reasons[numbers] = left = reasons[numbers] & (EVERY_REASON ^ reason)
        free = (left == 0) & ~self.is_away[self._states_of_absent(numbers)]
        unplaced = self.lattice.place_nearby(numbers[free])
        if len(unplaced) or self.waiting.made:
            self.waiting.values[numbers] = False
            self.waiting.values[unplaced] = True

    def forget(self, number: int) -> None:
        """Clear all reasons of a person whom the user has put on the lattice."""
        if self.reasons.made:
            self.reasons.values[number] = 0

    def follow_states(self, numbers: Array, before: Array, state: int) -> None:
        """Take off the people who entered a state that is away, and release those who left one."""
        if self.is_away[state]:
            self.lattice.take_off(numbers)
        elif (were_away := self.is_away[before]).any():
            self.release(numbers[were_away], 0)

    def readmit(self) -> None:
        """End the quarantines that have expired, and place the people who wait."""
        if len(self.quarantined):
            contagious = self._is_contagious[self._states_of_absent(self.quarantined)]
            self.release(self.quarantined[~contagious], QUARANTINE)
            self.quarantined = self.quarantined[contagious]
        if self.waiting.made and self.waiting.values.any():
            self.release(np.flatnonzero(self.waiting.values), 0)
