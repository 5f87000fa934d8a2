"""What a slot holds: one 32-bit word, which is 0 if the slot is empty.

    word = number << shift | state

A person's number counts from 1. `shift` is 4, or 5 for a disease with many states. Slot
`channel * cells + y * width + x` is that channel of cell (x, y).
"""

from collections.abc import Iterable

from mesa_sir.compiled import inlined

MOST_SLOTS = 2**29


def shift_for(states: int) -> int:
    """The bits that hold one of so many state numbers."""
    return 4 if states <= 16 else 5


def as_bits(states: Iterable[int]) -> int:
    """A set of states as one integer, for `has`."""
    return sum(1 << int(state) for state in set(states))


@inlined
def has(states: int, state: int) -> int:
    """1 if the set holds the state, and 0 if not."""
    return states >> state & 1
