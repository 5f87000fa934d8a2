"""Kernels that put people into slots, find them, and take them out.

`words` is flat here. `index` and `ward` are indexed by a person's number; the ward holds the words
of those who are off the lattice, and the index keeps the slot that they left.
"""

import numpy as np
from numba import uint32, uint64

from mesa_sir.compiled import inlined, kernel
from mesa_sir.epidemic.grid import Array
from mesa_sir.lattice import streams
from mesa_sir.lattice.streams import below, bits64, stream_key, uniform
from mesa_sir.lattice.words import NUMBER_SHIFT, SLOT_SHIFT, STATE, SUSCEPTIBLE


@kernel
def populate(words: Array, district: Array, people: Array, stride: int, seed: int) -> None:
    """Seat exactly `people[d]` susceptibles uniformly in each district (Knuth's algorithm S).

    Numbers advance by `stride`, so that a range of numbers is spread over the whole lattice.
    """
    key, population = stream_key(seed, streams.PLACE, 0), people.sum()
    left, room = people.copy(), np.zeros_like(people)
    for d in district:
        room[d] += len(words) // len(district)
    slot, row = 0, below(key, len(words), population)
    while slot < len(words):
        for d in district:
            taken = uniform(key, slot) * room[d] < left[d]
            words[slot] = taken * ((row + 1) << NUMBER_SHIFT | SUSCEPTIBLE)
            row += taken * stride
            row -= population * (row >= population)
            left[d] -= taken
            room[d] -= 1
            slot += 1


@kernel
def count_in_cells(words: Array, state: int, counts: Array) -> None:
    for row in words.reshape(-1, len(counts)):
        for cell in range(len(counts)):
            counts[cell] += row[cell] & STATE == state


@kernel
def pick(
    words: Array,
    inside: Array,
    state: int,
    new_state: int,
    eligible: int,
    seed: int,
    step: int,
    draw: int,
    chosen: Array,
) -> None:
    """Fill `chosen` uniformly from the `eligible` people with `state` in the cells `inside`."""
    key = bits64(stream_key(seed, streams.PICK, step), draw)
    slot, left = 0, len(chosen)
    while left and slot < len(words):
        for allowed in inside:
            word = words[slot]
            candidate = allowed & (word & STATE == state)
            if candidate & (uniform(key, slot) * eligible < left):
                left -= 1
                chosen[left] = word >> NUMBER_SHIFT
                words[slot] = word >> NUMBER_SHIFT << NUMBER_SHIFT | new_state
            eligible -= candidate
            slot += 1


@kernel
def locate(words: Array, ward: Array, index: Array) -> None:
    """Bring the index up to date. Empty slots write to entry 0, which is nobody's."""
    for number in range(len(ward)):
        index[number] = uint32(index[number] & ~STATE) | uint32(ward[number] & STATE)
    for slot in range(len(words)):
        word = words[slot]
        index[uint64(word >> NUMBER_SHIFT)] = slot << SLOT_SHIFT | word & STATE
    index[0] = 0


@inlined
def _on_lattice(index: Array, ward: Array, number: int) -> bool:
    return index[number] & STATE != 0 and ward[number] == 0


@kernel
def restate(
    words: Array, ward: Array, index: Array, numbers: Array, state: int, before: Array
) -> None:
    """Give people a new state, noting the old. State 0 removes them for good."""
    for i, number in enumerate(numbers):
        slot, before[i] = index[number] >> SLOT_SHIFT, index[number] & STATE
        word = number << NUMBER_SHIFT | state if state else 0
        if ward[number]:
            ward[number] = word
        elif before[i]:
            words[slot] = word
        if before[i]:
            index[number] = slot << SLOT_SHIFT | state


@kernel
def lift(words: Array, ward: Array, index: Array, numbers: Array) -> int:
    """Move people to the ward, and say how many were not there already."""
    lifted = 0
    for number in numbers:
        if _on_lattice(index, ward, number):
            ward[number] = number << NUMBER_SHIFT | index[number] & STATE
            words[index[number] >> SLOT_SHIFT] = 0
            lifted += 1
    return lifted


@inlined
def _seat(words: Array, ward: Array, index: Array, number: int, slot: int) -> None:
    words[slot], ward[number] = ward[number], 0
    index[number] = slot << SLOT_SHIFT | words[slot] & STATE


@kernel
def seat_nearby(
    words: Array,
    ward: Array,
    index: Array,
    numbers: Array,
    width: int,
    height: int,
    periodic: bool,
    zones: Array,
    offsets: Array,
) -> int:
    """Return people from the ward to the first free slot along `offsets`, on their side of any
    wall and with their old heading if they can. Say how many came back."""
    cells, seated = width * height, 0
    for number in numbers:
        left = uint32(index[number] >> SLOT_SHIFT)
        home = uint32(left % uint32(cells))
        for i in range(len(offsets)):
            if not ward[number]:
                break
            cell = np.int64(home)
            if i:
                x, y = home % width + offsets[i, 0], home // width + offsets[i, 1]
                if not (periodic or (0 <= x < width and 0 <= y < height)):
                    continue
                cell = y % height * width + x % width
                if len(zones) and zones[cell] != zones[home]:
                    continue
            for turn in range(0, len(words), cells):
                slot = np.int64(left) - np.int64(home) + cell + turn
                slot -= len(words) * (slot >= len(words))
                if words[slot] == 0:
                    _seat(words, ward, index, number, slot)
                    seated += 1
                    break
    return seated


@kernel
def seat_anywhere(words: Array, ward: Array, index: Array, numbers: Array, seed: int) -> None:
    """Seat people from the ward in uniformly random free slots, of which there must be enough."""
    for number in numbers:
        key, attempt = stream_key(seed, streams.PLACE, number), 0
        while words[below(key, attempt, len(words))]:
            attempt += 1
        _seat(words, ward, index, number, below(key, attempt, len(words)))


@kernel
def turn(
    words: Array, ward: Array, index: Array, numbers: Array, headings: Array, cells: int, ok: Array
) -> None:
    """Turn people, one after another, into channels of their own cell that are free."""
    for i, number in enumerate(numbers):
        if _on_lattice(index, ward, number):
            old = np.int64(index[number] >> SLOT_SHIFT)
            new = headings[i] * cells + old % cells
            ok[i] = new == old or words[new] == 0
            if ok[i]:
                ward[number], words[old] = words[old], 0
                _seat(words, ward, index, number, new)
