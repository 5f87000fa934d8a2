"""Who meets whom: cellmates, people at a distance, or neighbours on a network.

A `ContactRule` answers all that the description of an epidemic asks about its contacts. The lattice
draws them in `lattice/contacts.py`, and the equations average them in `continuous/problems.py`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction
from typing import ClassVar

import numpy as np

from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.kernels import Kernel
from mesa_sir.epidemic.network import Network
from mesa_sir.epidemic.regions import Local, paint
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import exact


@dataclass(frozen=True)
class ContactRule(ABC):
    contacts: float
    """The requested contacts per person and step."""
    follows_density: ClassVar[bool]
    """Whether the lattice's size is what sets the contacts."""

    @property
    def most_draws(self) -> float:
        """The most contacts that anybody has to draw at random in a step."""
        return 0

    def slots_for(self, population: int, channels: int) -> Fraction:
        """The fewest slots on which people have at most these contacts."""
        return Fraction(population)

    def slots_met(self, grid: Grid) -> float:
        """The slots that somebody looks at in a step, their own included."""
        return self.contacts

    @abstractmethod
    def when_even(self, grid: Grid, others: float) -> float:
        """A person's contacts per step, if this share of all other slots is taken."""

    @abstractmethod
    def in_each_cell(self, grid: Grid, others: Array) -> Array:
        """A person's contacts per step in each cell, where that share differs between cells."""

    @abstractmethod
    def require_lattice(self, grid: Grid) -> None:
        """Refuse contacts that the equations accept but a lattice cannot give."""


class Cellmates(ContactRule):
    """Everybody meets all the others in their cell."""

    follows_density = True

    def __str__(self) -> str:
        return "within the cell"

    def slots_for(self, population: int, channels: int) -> Fraction:
        if population > 1 and self.contacts == 0:
            raise InputError("contacts=0 would need an infinite lattice; give a size instead")
        needed = (channels - 1) * (population - 1) / exact(self.contacts or 1) + 1
        return max(Fraction(population), needed)

    def slots_met(self, grid: Grid) -> float:
        return grid.channels

    def when_even(self, grid: Grid, others: float) -> float:
        return (grid.channels - 1) * others

    def in_each_cell(self, grid: Grid, others: Array) -> Array:
        return (grid.channels - 1) * others

    def require_lattice(self, grid: Grid) -> None:
        if self.contacts > (most := grid.channels - 1):
            raise InputError(
                f"contacts={self.contacts:g}: a {grid.lattice} cell holds only {most} others; "
                "use fewer contacts, or a kernel"
            )


@dataclass(frozen=True)
class AtADistance(ContactRule):
    """Everybody draws cells by a contact kernel, and meets whoever is in one slot of each."""

    kernel: Kernel
    local_contacts: tuple[Local, ...]
    follows_density = False

    def __str__(self) -> str:
        return f"drawn by {self.kernel!r}"

    def _draws(self) -> list[float]:
        return [self.contacts, *(patch.value for patch in self.local_contacts)]

    @property
    def most_draws(self) -> float:
        return max(self._draws())

    def draws(self, grid: Grid) -> Array:
        """The contacts that are drawn in each cell."""
        return paint(grid, self.contacts, self.local_contacts)

    def own_slot(self, grid: Grid) -> float:
        """The probability that a person draws their own slot."""
        offsets, weights = self.kernel.contact_weights(grid, self.contacts)
        home = offsets % (grid.width, grid.height) if grid.periodic else offsets
        return float(weights[~home.any(axis=1)].sum()) / grid.channels

    def when_even(self, grid: Grid, others: float) -> float:
        return self.contacts * (1 - self.own_slot(grid)) * others

    def in_each_cell(self, grid: Grid, others: Array) -> Array:
        return self.draws(grid) * (self._around(grid, others) - self.own_slot(grid) * others)

    def _around(self, grid: Grid, field: Array) -> Array:
        """The kernel's average of a field around each cell. It is renormalised at closed edges."""
        from scipy import signal

        offsets, weights = self.kernel.contact_weights(grid, self.contacts)
        reach = int(abs(offsets).max())
        image = np.zeros((2 * reach + 1, 2 * reach + 1))
        image[offsets[:, 1] + reach, offsets[:, 0] + reach] = weights

        def spread(values: Array) -> Array:
            padded = np.pad(values, reach, "wrap" if grid.periodic else "constant")
            return signal.fftconvolve(padded, image, "valid")

        return spread(field) / np.maximum(spread(np.ones(grid.shape)), 1e-300)

    def require_lattice(self, grid: Grid) -> None:
        for draws in self._draws():
            if draws > 10**6:
                raise InputError(
                    f"contacts={draws:g}: a lattice draws at most a million; use fewer"
                )
            if self.kernel.sampling == "radii" and draws % 1:
                raise InputError(f"contacts={draws:g}: sampling by radii needs whole contacts")


@dataclass(frozen=True)
class Neighbours(ContactRule):
    """Everybody meets all their neighbours on a network. Its grid has one slot for each node."""

    network: Network
    follows_density = False

    def __str__(self) -> str:
        return "the mean weighted degree" if len(self.network.links.weights) else "the mean degree"

    @property
    def most_draws(self) -> float:
        return len(self.network.links.targets) / len(self.network.nodes)

    def when_even(self, grid: Grid, others: float) -> float:
        return self.contacts

    def in_each_cell(self, grid: Grid, others: Array) -> Array:
        return np.full(grid.shape, self.contacts)

    def require_lattice(self, grid: Grid) -> None:
        """Any network can be run."""
