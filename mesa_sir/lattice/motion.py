"""How people move: `stream`, then `collide`.

`words` is indexed [channel, cell]. Each rule is a short loop over one block of cells, and a step
takes a block through all of them before it touches the next, so memory is crossed once a step.
Numba widens every operation to 64 bits; the casts narrow them again so that more fit a vector.
"""

from typing import NamedTuple

import numpy as np
from numba import int32, uint32, uint64

from mesa_sir import streams
from mesa_sir.compiled import inlined, kernel, list_flags
from mesa_sir.epidemic.grid import Array
from mesa_sir.streams import below, bits31, stream_key

BLOCK = 4096
"""Cells that pass through every rule together, while their slots are in the core's own cache."""
SCRATCH = BLOCK * 3 // 2 + 256
"""The words of scratch space that a block needs."""
CONTAGIOUS_SHIFT = 8
"""A cell's census is its pattern of occupied channels, and from this bit on its contagious."""

_BITS = 1 << np.arange(6, dtype=np.uint32)


class Movement(NamedTuple):
    """One movement of everybody, for the kernels."""

    source: Array
    target: Array
    """The words after it. Without streaming they are the same as `source`."""
    width: int
    headings: Array
    """Empty if nobody streams."""
    walls: Array
    refusals: Array
    """On a landscape, `occupancy.refusals` in units of 2⁻³⁰; otherwise empty."""
    choices: Array
    outcomes: Array
    seed: int
    number: int
    """Which movement this is, counted from 1."""
    collides: bool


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
        cell = wall >> 3
        channel = wall & 7
        target[(channel + channels // 2) % channels, cell] = source[channel, cell]


@inlined
def keep_density(
    source: Array, target: Array, refusals: Array, key: int, start: int, stop: int
) -> None:
    """After `stream`, turn back some of those who crossed a link alone towards a thinner place."""
    channels = len(source)
    for channel in range(channels):
        arrived = target[channel, start:stop]
        refusal = refusals[channel, start:stop]
        left = source[(channel + channels // 2) % channels, start:stop]
        for i in range(len(arrived)):
            came = arrived[i]
            went = left[i]
            draw = int32(bits31(key, arrived[i] | left[i]) >> 1)
            refused = (went == 0) & (draw < refusal[i])
            returns = (came == 0) & (draw < -refusal[i])
            arrived[i] = uint32(0) if refused else went if returns else came


@inlined
def _first_from(ordered: Array, value: int) -> int:
    low = 0
    high = len(ordered)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if ordered[middle] < value else (low, middle)
    return low


@inlined
def survey(words: Array, start: int, mask: int, contagious: int, census: Array) -> None:
    """Take the census of each cell from `start` on."""
    for i in range(len(census)):
        census[i] = 0
    for channel in range(len(words)):
        row = words[channel, start:]
        bit = _BITS[channel]
        for i in range(len(census)):
            state = uint32(row[i] & uint32(mask))
            taken = uint32(uint32(state + 31) >> 5)
            infects = uint32(uint32(uint32(contagious) >> state) & 1)
            census[i] += uint32(uint32(taken * bit) | uint32(infects << CONTAGIOUS_SHIFT))


@inlined
def collide(
    words: Array, start: int, census: Array, choices: Array, outcomes: Array, key: int, spare: Array
) -> None:
    """Turn the people in each cell whose pattern the rule lists."""
    patterns = uint64(0)
    flags = spare[BLOCK + 8 :].view(np.uint8)
    before = spare[BLOCK:]
    for pattern in range(64):
        patterns |= uint64(choices[1, pattern] > 0) << uint64(pattern)
    for i in range(len(census)):
        flags[i] = patterns >> uint64(census[i] & 63) & uint64(1)
    for i in spare[: list_flags(flags, len(census), spare)]:
        cell = uint64(start + i)
        pattern = uint64(census[i] & 63)
        outcome = uint64(choices[0, pattern] + below(key, cell, choices[1, pattern]))
        for channel in range(len(words)):
            before[channel] = words[channel, cell]
        for channel in range(len(words)):
            words[outcomes[outcome, channel], cell] = before[channel]


@kernel
def move_block(
    movement: Movement, mask: int, contagious: int, start: int, census: Array, spare: Array
) -> None:
    """Stream into the cells from `start` on, take their `census`, and collide."""
    words = movement.target
    stop = start + len(census)
    if len(movement.headings):
        stream(
            movement.source, words, movement.width, movement.headings, movement.walls, start, stop
        )
        if len(movement.refusals):
            key = stream_key(movement.seed, streams.CROSS, movement.number)
            keep_density(movement.source, words, movement.refusals, key, start, stop)
    survey(words, start, mask, contagious, census)
    if movement.collides:
        key = stream_key(movement.seed, streams.COLLIDE, movement.number)
        collide(words, start, census, movement.choices, movement.outcomes, key, spare)


@kernel
def move(movement: Movement, mask: int, first: int, last: int) -> None:
    """Cells first…last of one movement, with no disease."""
    scratch = np.empty((2, SCRATCH), np.uint32)
    for start in range(first, last, BLOCK):
        census = scratch[0, : min(BLOCK, last - start)]
        move_block(movement, mask, 0, start, census, scratch[1])


@kernel
def mix(words: Array, seed: int, collision: int) -> None:
    """Place everyone anew, uniformly: a Fisher-Yates shuffle of the slots."""
    key = stream_key(seed, streams.MIX, collision)
    for slot in range(len(words) - 1, 0, -1):
        other = below(key, slot, slot + 1)
        words[slot], words[other] = words[other], words[slot]
