"""What a slot holds: one 32-bit word, which is 0 if the slot is empty.

    word = number << shift | state

A person's number counts from 1. `shift` is 4, or 5 for a disease with many states. Slot
`channel * cells + y * width + x` is that channel of cell (x, y).
"""

from collections.abc import Iterable

import numpy as np
from numba import uint32, uint64

from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined, kernel
from mesa_sir.support.streams import below, stream_key, uniform

MOST_SLOTS = 2**29
IN_ORDER = -1
"""In place of a stride: the first slot gets number 1, and so on."""
PRESENT, ENTERED = range(2)
"""The two halves of a lattice's `tally`."""


def shift_for(states: int) -> int:
    """The number of bits that so many states need."""
    return 4 if states <= 16 else 5


def as_bits(states: Iterable[int]) -> int:
    """A set of states as one integer, for `has`."""
    return sum(1 << int(state) for state in set(states))


@inlined
def has(states: int, state: int) -> int:
    """1 if the set holds the state, and 0 if not."""
    return states >> state & 1


# Kernels that put people into slots, find them, and take them out.
# `words` is flat here. `slots` and `absent` are indexed by a person's number. `absent` holds the
# words of those who are off the lattice, and `slots` then keeps the slot that they left.


@fixed_kernel
def populate(
    words: Array, shift: int, state: int, district: Array, people: Array, stride: int, seed: int
) -> None:
    """Place exactly `people[d]` people uniformly in each district (Knuth's algorithm S).

    Numbers advance by `stride`, so that a range of numbers is spread over the whole lattice.
    """
    key = stream_key(seed, streams.PLACE, 0)
    left, room = np.zeros((2, len(people)), np.int64)
    population = 0
    for d in range(len(people)):
        left[d] = people[d]
        population += people[d]
    for d in district:
        room[d] += len(words) // len(district)
    slot = 0
    row = 0 if stride == IN_ORDER else below(key, len(words), population)
    while slot < len(words):
        for d in district:
            taken = uniform(key, slot) * room[d] < left[d]
            words[slot] = taken * ((row + 1) << shift | state)
            row += taken * abs(stride)
            row -= population * (row >= population)
            left[d] -= taken
            room[d] -= 1
            slot += 1


@kernel
def count_in_cells(words: Array, shift: int, states: int, among: Array, counts: Array) -> None:
    """Count the people in each cell who have one of `states` and are in `among`, unless it is
    empty."""
    mask = uint32((1 << shift) - 1)
    for row in words.reshape(-1, len(counts)):
        if len(among):
            for cell in range(len(counts)):
                counts[cell] += has(states, row[cell] & mask) & among[uint64(row[cell] >> shift)]
        else:
            for cell in range(len(counts)):
                counts[cell] += uint32(uint32(states) >> uint32(row[cell] & mask)) & 1


@kernel
def locate(words: Array, shift: int, absent: Array, states: Array, slots: Array) -> None:
    """Look up everybody's state and, unless `slots` is empty, their slot.

    Empty slots write to entry 0, which is nobody's.
    """
    mask = (1 << shift) - 1
    for number in range(len(absent)):
        states[number] = absent[number] & mask
    for slot in range(len(words)):
        number = uint64(words[slot] >> shift)
        states[number] = words[slot] & mask
        if len(slots):
            slots[number] = slot


@kernel
def set_states(
    words: Array, shift: int, absent: Array, slots: Array, numbers: Array, state: int, before: Array
) -> None:
    """Give people a new state, and record the old one. State 0 removes them permanently."""
    mask = (1 << shift) - 1
    for i, number in enumerate(numbers):
        word = number << shift | state if state else 0
        before[i] = 0
        if absent[number]:
            before[i] = absent[number] & mask
            absent[number] = word
        elif words[slots[number]] >> shift == number:
            before[i] = words[slots[number]] & mask
            words[slots[number]] = word


@kernel
def take_off(words: Array, shift: int, absent: Array, slots: Array, numbers: Array) -> int:
    """Take people off the lattice. Returns how many were on it."""
    taken_off = 0
    for number in numbers:
        if words[slots[number]] >> shift == number:
            absent[number] = words[slots[number]]
            words[slots[number]] = 0
            taken_off += 1
    return taken_off


@inlined
def _place(words: Array, absent: Array, slots: Array, number: int, slot: int) -> None:
    words[slot] = absent[number]
    absent[number] = 0
    slots[number] = slot


@fixed_kernel
def place_nearby(
    words: Array,
    absent: Array,
    slots: Array,
    numbers: Array,
    width: int,
    height: int,
    periodic: bool,
    zones: Array,
    occupancy: Array,
    offsets: Array,
) -> int:
    """Return absent people to the first free slot along `offsets`, on their side of any
    wall and with their old heading if they can. Returns how many were placed."""
    cells = width * height
    placed = 0
    for number in numbers:
        left = slots[number]
        home = uint32(left % uint32(cells))
        for i in range(len(offsets)):
            if not absent[number]:
                break
            cell = np.int64(home)
            if i:
                x = home % width + offsets[i, 0]
                y = home // width + offsets[i, 1]
                if not (periodic or (0 <= x < width and 0 <= y < height)):
                    continue
                cell = y % height * width + x % width
                if len(zones) and zones[cell] != zones[home]:
                    continue
            if len(occupancy) and not occupancy[cell]:
                continue
            for turn in range(0, len(words), cells):
                slot = np.int64(left) - np.int64(home) + cell + turn
                slot -= len(words) * (slot >= len(words))
                if words[slot] == 0:
                    _place(words, absent, slots, number, slot)
                    placed += 1
                    break
    return placed


@kernel
def place_anywhere(
    words: Array, absent: Array, slots: Array, numbers: Array, occupancy: Array, seed: int
) -> None:
    """Put absent people in random free slots, of which there must be enough. On a landscape, denser
    cells are more likely."""
    for number in numbers:
        key = stream_key(seed, streams.PLACE, number)
        attempt = 0
        while True:
            slot = below(key, attempt, len(words))
            accept = occupancy[slot % len(occupancy)] if len(occupancy) else 1.0
            if not words[slot] and uniform(~key, attempt) < accept:
                break
            attempt += 1
        _place(words, absent, slots, number, slot)


@kernel
def turn(
    words: Array, shift: int, slots: Array, numbers: Array, headings: Array, cells: int, ok: Array
) -> None:
    """Turn people, one after another, into channels of their own cell that are free."""
    for i, number in enumerate(numbers):
        old = np.int64(slots[number])
        if words[old] >> shift == number:
            new = headings[i] * cells + old % cells
            ok[i] = new == old or words[new] == 0
            if ok[i]:
                words[old], words[new] = words[new], words[old]
                slots[number] = new
