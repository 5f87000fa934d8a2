"""The step: stream, collide, infect and recover.

`words` is indexed [channel, cell]. Each rule is a short loop over one block of cells, and `advance`
takes a block through all of them before it touches the next, so memory is crossed once a step.
Numba widens every operation to 64 bits; the casts narrow them again so that eight fit a vector.
"""

import numpy as np
from numba import int32, uint32, uint64

from mesa_sir.compiled import inlined, kernel, list_flags
from mesa_sir.epidemic.grid import Array
from mesa_sir.lattice import streams
from mesa_sir.lattice.streams import below, bits31, stream_key
from mesa_sir.lattice.words import CHANGED, INCUBATING, INFECTED, RECOVERED, STATE, SUSCEPTIBLE

BLOCK = 4096
"""Cells that pass through every rule together, while their slots are in the core's own cache."""

Exits = tuple[int, int, int, int]
"""How many people left each state, in the order of `State`."""

# A disease is one array of integers for the kernels. It holds each state's threshold for leaving it
# at the state's own position, then these:
SUCCESSORS = 0  # four bits for each state: the one that follows it
RISK = 8  # from here on: the threshold of infection with 0, 1, … 5 contagious cellmates

_BITS = 1 << np.arange(6, dtype=np.uint32)


@inlined
def _copy(source: Array, target: Array) -> None:
    for i in range(len(target)):
        target[i] = source[i]


@inlined
def stream(
    source: Array, target: Array, width: int, headings: Array, walls: Array, start: int, stop: int
) -> None:
    """Fill cells start…stop of `target` with the people who arrive there from `source`."""
    channels, cells = source.shape
    for channel in range(channels):
        dx, dy = headings[channel, 0], headings[channel, 1]
        origin = (start - dy * width - dx) % cells
        run = min(stop - start, cells - origin)
        _copy(source[channel, origin:], target[channel, start : start + run])
        _copy(source[channel], target[channel, start + run : stop])
        if dx:  # the flat copy took those who cross the side seam from the wrong row
            seam = start + ((0 if dx > 0 else width - 1) - start) % width
            for cell in range(seam, stop, width):
                origin = cell - dy * width + dx * (width - 1)
                origin += cells if origin < 0 else -cells if origin >= cells else 0
                target[channel, cell] = source[channel, origin]
    # A wall is cell * 8 + channel. Whoever faces one stays in the cell and turns round.
    for wall in walls[_first_from(walls, start * 8) : _first_from(walls, stop * 8)]:
        cell, channel = wall >> 3, wall & 7
        target[(channel + channels // 2) % channels, cell] = source[channel, cell]


@inlined
def _first_from(ordered: Array, value: int) -> int:
    low, high = 0, len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


@inlined
def survey(words: Array, start: int, census: Array) -> None:
    """For each cell: its pattern of occupied channels, plus 256 for each contagious person."""
    for i in range(len(census)):
        census[i] = 0
    for channel in range(len(words)):
        row, bit = words[channel, start:], _BITS[channel]
        for i in range(len(census)):
            state = uint32(row[i] & STATE)
            census[i] |= uint32(uint32(uint32(state + STATE) >> 3) * bit)  # the bit, unless empty
            census[i] += uint32(uint32(state == INFECTED) << 8)


@inlined
def collide(
    words: Array, start: int, census: Array, choices: Array, outcomes: Array, key: int, spare: Array
) -> None:
    """Turn the people in each cell whose pattern the rule lists."""
    patterns, flags, before = uint64(0), spare[BLOCK + 8 :].view(np.uint8), spare[BLOCK:]
    for pattern in range(64):
        patterns |= uint64(choices[1, pattern] > 0) << uint64(pattern)
    for i in range(len(census)):
        flags[i] = patterns >> uint64(census[i] & 63) & uint64(1)
    for i in spare[: list_flags(flags, len(census), spare)]:
        cell, pattern = uint64(start + i), uint64(census[i] & 63)
        outcome = uint64(choices[0, pattern] + below(key, cell, choices[1, pattern]))
        for channel in range(len(words)):
            before[channel] = words[channel, cell]
        for channel in range(len(words)):
            words[outcomes[outcome, channel], cell] = before[channel]


@inlined
def assess(census: Array, disease: Array, risk: Array) -> None:
    """The threshold of infection in each cell: 1 − (1 − α)ᵏ for k contagious people."""
    one, two, three = disease[RISK + 1], disease[RISK + 2], disease[RISK + 3]
    four, five = disease[RISK + 4], disease[RISK + 5]
    for i in range(len(census)):
        k = int32(census[i] >> 8)
        few = two if k == 2 else one if k == 1 else uint32(0)
        many = three if k == 3 else four if k == 4 else five
        risk[i] = few if k < 3 else many


@inlined
def _change(words: Array, risk: Array, disease: Array, key: int, four_states: bool) -> Exits:
    successors, recovery = disease[SUCCESSORS], disease[INFECTED]
    waning, onset = disease[RECOVERED], disease[INCUBATING]
    infections = recoveries = losses = onsets = uint32(0)
    for i in range(len(words)):
        word, exposure = uint32(words[i] & ~CHANGED), risk[i]
        state = uint32(word & STATE)
        draw = bits31(key, word)
        infects = (state == SUSCEPTIBLE) & (draw < exposure)
        recovers = (state == INFECTED) & (draw < recovery)
        wanes = four_states & (state == RECOVERED) & (draw < waning)
        begins = four_states & (state == INCUBATING) & (draw < onset)
        if four_states:
            successor = uint32(uint32(successors >> uint32(state << 2)) & STATE)
        else:
            successor = uint32(state + 1)
        changed = uint32(uint32(word ^ state) | successor | CHANGED)
        words[i] = changed if infects | recovers | wanes | begins else word
        infections = uint32(infections + infects)
        recoveries = uint32(recoveries + recovers)
        losses = uint32(losses + wanes)
        onsets = uint32(onsets + begins)
    return infections, recoveries, losses, onsets


_PLAIN_SIR = INFECTED << 4 * SUSCEPTIBLE | RECOVERED << 4 * INFECTED


@kernel
def infect_and_recover(words: Array, risk: Array, disease: Array, key: int) -> Exits:
    """Move people on to their next state, each by one draw keyed by their number and state."""
    if disease[SUCCESSORS] == _PLAIN_SIR:  # compiled apart, so that it pays for two states only
        return _change(words, risk, disease, key, False)
    return _change(words, risk, disease, key, True)


@inlined
def _add(a: Exits, b: Exits) -> Exits:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@kernel
def advance(
    source: Array,
    target: Array,
    width: int,
    headings: Array,
    walls: Array,
    choices: Array,
    outcomes: Array,
    disease: Array,
    seed: int,
    collision: int,
    step: int,
    first: int,
    last: int,
) -> Exits:
    """Cells first…last of one movement and one step of the disease.

    Empty `headings` skip the streaming, `collision` 0 the collisions, and `step` 0 the disease.
    """
    scratch = np.empty((2, BLOCK * 3 // 2 + 256), np.uint32)
    exits = (0, 0, 0, 0)
    collision_key = stream_key(seed, streams.COLLIDE, collision)
    change_key = stream_key(seed, streams.CHANGE, step)
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        census, spare = scratch[0, : stop - start], scratch[1]
        if len(headings):
            stream(source, target, width, headings, walls, start, stop)
        survey(target, start, census)
        if collision:
            collide(target, start, census, choices, outcomes, collision_key, spare)
        if step:
            assess(census, disease, spare)
            for channel in range(len(target)):
                row = target[channel, start:stop]
                exits = _add(exits, infect_and_recover(row, spare, disease, change_key))
    return exits


@kernel
def advance_disease(
    words: Array, risk: Array, disease: Array, seed: int, step: int, first: int, last: int
) -> Exits:
    """One step of the disease alone, for a flat array of words that each have their own risk."""
    key = stream_key(seed, streams.CHANGE, step)
    return _add((0, 0, 0, 0), infect_and_recover(words[first:last], risk[first:last], disease, key))


@kernel
def mix(words: Array, seed: int, collision: int) -> None:
    """Place everyone anew, uniformly: a Fisher-Yates shuffle of the slots."""
    key = stream_key(seed, streams.MIX, collision)
    for slot in range(len(words) - 1, 0, -1):
        other = below(key, slot, slot + 1)
        words[slot], words[other] = words[other], words[slot]
