"""What a slot holds: one 32-bit word, which is 0 if the slot is empty.

    bits 4-31  the person's number, from 1
    bit  3     set if the state changed in the last step
    bits 0-2   the state

Slot `channel * cells + y * width + x` is that channel of cell (x, y). The index, which finds a
person by number, holds `slot << 3 | state`.
"""

from mesa_sir.epidemic.disease import State

STATE = 7
CHANGED = 8
NUMBER_SHIFT = 4
SLOT_SHIFT = 3

MOST_PEOPLE = 2 ** (32 - NUMBER_SHIFT) - 1
MOST_SLOTS = 2 ** (32 - SLOT_SHIFT)

SUSCEPTIBLE, INFECTED, RECOVERED, INCUBATING = map(int, State)
BYSTANDER = 5
"""An agent that is not a `Person`: it fills a slot and moves, and the disease passes it by."""
