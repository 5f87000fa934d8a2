"""What every method's run offers to the models, the analysis and the pictures."""

from typing import Protocol

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.schedule import Schedule


class Run(Protocol):
    """One epidemic on its way, by one method."""

    schedule: Schedule
    """Its interventions, with the log of those that have fired."""

    @property
    def time(self) -> int:
        """The steps completed."""

    @property
    def counts(self) -> Array:
        """The people, indexed [group, state]. At `NEW` are the infections of the last step."""

    def field(self, state: int) -> Array:
        """The people with one state in each cell, indexed [y, x]."""

    def step(self) -> None:
        """Fire the interventions that are due, and advance by one step."""

    def reseed(self, seed: int) -> None:
        """Take all further chance from this seed."""
