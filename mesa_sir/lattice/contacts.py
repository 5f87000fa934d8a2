"""Each susceptible's risk where a table by cell will not do: with traits, regions or a kernel.

A contact infects with probability α × susceptibility × infectiousness, at most 1. An empty array
stands for a trait that is 1 for everyone, and an array of one α for one that holds everywhere.
"""

from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from mesa_sir.compiled import inlined, kernel, list_flags
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.regions import paint
from mesa_sir.lattice import streams
from mesa_sir.lattice.streams import CERTAIN, bits31, bits64, stream_key, threshold, uniform
from mesa_sir.lattice.words import INFECTED, NUMBER_SHIFT, STATE, SUSCEPTIBLE

_REDRAWS = 1000


class Reach(NamedTuple):
    """A kernel, ready to draw from."""

    width: int
    height: int
    periodic: bool
    offsets: Array
    """[2i] is offset i, and [2i + 1] the one that Walker's alias method gives in its place."""
    keep: Array
    """The 32-bit threshold for keeping offset i."""
    level: Array
    """For each cell, its row in the next two."""
    contacts: Array
    circles: Array
    """For sampling by radii: how many of the offsets each contact chooses from."""


def reach_of(epidemic: Epidemic) -> Reach:
    assert epidemic.kernel is not None
    grid = epidemic.grid
    offsets, weights = epidemic.kernel.weights(grid)
    if grid.periodic:
        offsets = offsets % (grid.width, grid.height)
    contacts, level = np.array([epidemic.contacts]), np.zeros(grid.cells, np.intp)
    if epidemic.local_contacts:
        painted = paint(grid, epidemic.contacts, epidemic.local_contacts)
        contacts, level = np.unique(painted.ravel(), return_inverse=True)
    by_radii = epidemic.kernel.sampling == "radii"
    circles = np.zeros((len(contacts), int(contacts.max()) * by_radii), np.int64)
    for row, count in zip(circles, contacts.astype(int) * by_radii, strict=True):
        row[:count] = np.searchsorted(-weights, -(np.arange(count) + 0.5) / count * weights[0])
    keep, alias = _alias_table(np.ones(len(weights)) if by_radii else weights * len(weights))
    pairs = np.stack([offsets, offsets[alias]], axis=1).reshape(-1, 2).astype(np.int32)
    domain = grid.width, grid.height, grid.periodic
    return Reach(*domain, pairs, keep, level.astype(np.int32), contacts, circles)


def _alias_table(shares: Array) -> tuple[Array, Array]:
    """Vose's construction, for `shares` with mean 1."""
    left, alias = shares.tolist(), list(range(len(shares)))
    small, large = np.flatnonzero(shares < 1).tolist(), np.flatnonzero(shares >= 1).tolist()
    while small and large:
        poor, rich = small.pop(), large.pop()
        alias[poor] = rich
        left[rich] -= 1 - left[poor]
        (small if left[rich] < 1 else large).append(rich)
    return (np.clip(left, 0, 1) * 2**32).astype(np.int64), np.array(alias)


@inlined
def _trait(values: Array, word: int) -> float:
    return values[uint64(word >> NUMBER_SHIFT)] if len(values) else 1.0


@inlined
def _expose(
    word: int, met: Array, chance: float, infectiousness: Array, sources: Array, key: int
) -> int:
    """The threshold of infection from meeting the contagious people `met`.

    If `sources` are wanted, one of them is noted, in proportion to their chance of infecting.
    """
    escape, total = 1.0, 0.0
    for i in range(len(met)):
        p = min(chance * _trait(infectiousness, met[i]), 1.0)
        escape *= 1 - p
        total += p
        if len(sources) and uniform(bits64(key, word >> NUMBER_SHIFT), i) * total < p:
            sources[word >> NUMBER_SHIFT] = met[i] >> NUMBER_SHIFT
    return threshold(1 - escape)


@kernel
def expose_cellmates(
    words: Array,
    risk: Array,
    alpha: Array,
    susceptibility: Array,
    infectiousness: Array,
    sources: Array,
    seed: int,
    step: int,
    first: int,
    last: int,
) -> None:
    """Everyone meets everyone else in their cell."""
    key, met = stream_key(seed, streams.SOURCE, step), np.empty(8, np.uint32)
    for cell in range(first, last):
        count = 0
        for channel in range(len(words)):
            met[count] = words[channel, cell]
            count += met[count] & STATE == INFECTED
            risk[channel, cell] = 0
        for channel in range(len(words) if count else 0):
            word = words[channel, cell]
            if word & STATE == SUSCEPTIBLE:
                chance = alpha[min(cell, len(alpha) - 1)] * _trait(susceptibility, word)
                risk[channel, cell] = _expose(
                    word, met[:count], chance, infectiousness, sources, key
                )


@inlined
def _meet(reach: Reach, x: int, y: int, choices: int, key: int, contact: int) -> tuple[int, int]:
    """The cell of one contact, and 32 spare bits. A draw past a closed edge is made again."""
    width, height, low = reach.width, reach.height, uint64(2**32 - 1)
    for attempt in range(_REDRAWS):
        bits = bits64(key, (attempt << 32) + contact + 1)
        spot = (bits >> uint64(32)) * uint64(choices)
        i = spot >> uint64(32)
        i += i + uint64(np.int64(spot & low) >= reach.keep[i])
        u, v = x + reach.offsets[i, 0], y + reach.offsets[i, 1]
        if reach.periodic:
            return (v - height * (v >= height)) * width + u - width * (u >= width), bits & low
        if 0 <= u < width and 0 <= v < height:
            return v * width + u, bits & low
    return -1, low


@kernel
def expose_at_a_distance(
    reach: Reach,
    zones: Array,
    words: Array,
    risk: Array,
    alpha: Array,
    susceptibility: Array,
    infectiousness: Array,
    sources: Array,
    seed: int,
    step: int,
    first: int,
    last: int,
) -> None:
    """Each susceptible draws λ cells, and one slot in each. The risk is then 0 or certain.

    A fraction of λ is the chance of one more. A contact that crosses a cordon is lost. Each
    contact's luck is drawn first, so those that could not infect anyway are never looked up.
    """
    step_key = stream_key(seed, streams.CONTACT, step)
    highest = infectiousness.max() if len(infectiousness) else 1.0
    luck, potent = np.empty((2, int(reach.contacts.max()) + 9), np.uint32)
    exposed, flags = np.empty(last - first, np.uint32), np.empty((last - first | 7) + 65, np.uint8)
    for channel in range(len(words)):
        row = words[channel, first:last]
        for i in range(len(row)):
            flags[i] = row[i] & STATE == SUSCEPTIBLE
        for place in exposed[: list_flags(flags, len(row), exposed)]:
            cell = uint32(first + place)
            word, level = row[place], reach.level[cell]
            y, x = divmod(cell, uint32(reach.width))
            chance = alpha[min(cell, len(alpha) - 1)] * _trait(susceptibility, word)
            key = bits64(step_key, word >> NUMBER_SHIFT)
            contacts = int(reach.contacts[level] + uniform(key, 0))
            for contact in range(contacts + 7 & ~7):  # whole vectors
                luck[contact] = bits31(key, contact)
            bound, found, best = threshold(min(chance * highest, 1.0)), 0, 2.0
            for contact in range(contacts):
                potent[uint64(found)] = contact
                found += luck[contact] < bound
            risk[channel, cell] = 0
            for contact in potent[:found]:
                by_radii = reach.circles.shape[1] > 0
                choices = reach.circles[level, contact] if by_radii else len(reach.keep)
                there, bits = _meet(reach, x, y, choices, key, contact)
                other = words[bits * uint64(len(words)) >> uint64(32), there]
                if other & STATE != INFECTED or there < 0:
                    continue
                needed = threshold(min(chance * _trait(infectiousness, other), 1.0))
                if luck[contact] < needed and (len(zones) == 0 or zones[there] == zones[cell]):
                    risk[channel, cell] = CERTAIN
                    if len(sources) == 0:
                        break
                    if luck[contact] < best * needed:  # the luckiest hit: a fair choice among them
                        best = luck[contact] / needed
                        sources[word >> NUMBER_SHIFT] = other >> NUMBER_SHIFT
