"""A person's state of health: a small number with a name.

The four classic states always have the same numbers, so `State.INFECTED` means the same in every
disease that has a state of that name.
"""

from collections.abc import Iterable
from enum import IntEnum
from functools import cache

import numpy as np

from mesa_sir.epidemic.names import find, folded
from mesa_sir.errors import InputError, brief

NEW = 0
"""No state has this number. An array of counts holds the last step's new infections there."""
BYSTANDER = 5
"""The number of an agent that is no `Person`: it fills a slot, and the disease passes it by."""
FIRST_DECLARED = 6
MOST_STATES = 32 - FIRST_DECLARED


class _Named:
    """Equal to its number, and to its name in any letter case."""

    column: str

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            return folded(other) == folded(self.column)
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else not equal

    __hash__ = int.__hash__  # type: ignore[assignment]


class State(_Named, IntEnum):
    """The classic states of health: `SUSCEPTIBLE`, `INFECTED`, `RECOVERED` and `INCUBATING`.

    Each one equals its name, in any letter case.
    """

    SUSCEPTIBLE = 1
    INFECTED = 2
    RECOVERED = 3
    INCUBATING = 4

    @property
    def column(self) -> str:  # type: ignore[override]
        """The name of the column that counts this state."""
        return self.name.capitalize()

    @classmethod
    def parse(cls, state: object) -> "State":
        """A state, from itself, its number or its name."""
        return cls(state_among(cls, state))


class DeclaredState(_Named, int):
    """Any other state of a disease. It has the attributes of a `State`."""

    @property
    def name(self) -> str:
        return self.column.upper()

    @property
    def value(self) -> int:
        return int(self)

    def __repr__(self) -> str:
        return f"<State {self.column}: {int(self)}>"

    def __str__(self) -> str:
        return self.column

    def __reduce__(self) -> tuple[object, tuple[int, str]]:
        return declared_state, (int(self), self.column)


AnyState = State | DeclaredState


@cache
def declared_state(number: int, column: str) -> DeclaredState:
    """There is one object for each, so that `is` works as it does for a `State`."""
    state = DeclaredState(number)
    state.column = column
    return state


def numbered(names: Iterable[str]) -> tuple[AnyState, ...]:
    """The states with these names."""
    classic = {folded(state.name): state for state in State}
    numbers = iter(range(FIRST_DECLARED, 2**8))
    return tuple(classic.get(folded(n)) or declared_state(next(numbers), n) for n in names)


def state_among(states: Iterable[AnyState], wanted: object) -> AnyState:
    """The one of `states` that is meant by a state, a number or a name."""
    by_name = {state.column: state for state in states}
    if isinstance(wanted, str | _Named):
        return by_name[find("state", getattr(wanted, "column", wanted), by_name)]
    for state in by_name.values():
        if np.isscalar(wanted) and int(state) == wanted:
            return state
    raise InputError(f"unknown state {brief(wanted)}; choose from {', '.join(by_name)}")
