"""Contacts that are drawn, in place of meeting cellmates.

`meet` decides who is infected, and by which route. `infection.advance` then takes its word for it,
and does all the rest as it does for cellmates.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from mesa_sir.epidemic.contacts import AtADistance, ContactRule
from mesa_sir.epidemic.grid import Grid
from mesa_sir.lattice.infection import DiseaseArrays, Traits, alpha_at, group_of, trait
from mesa_sir.lattice.placing import has
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined, list_flags
from mesa_sir.support.streams import bits31, bits64, stream_key, threshold, uniform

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


_NONE = np.zeros(0, np.int64)
CELLMATES = Reach(
    0,
    0,
    False,
    np.zeros((0, 2), np.int32),
    _NONE,
    np.zeros(0, np.int32),
    np.zeros(0),
    _NONE.reshape(0, 0),
)
"""Nothing is drawn."""


@lru_cache(4)
def reach_of(rule: ContactRule, grid: Grid) -> Reach:
    if not isinstance(rule, AtADistance):
        return CELLMATES
    offsets, weights = rule.kernel.weights(grid)
    if grid.periodic:
        offsets = offsets % (grid.width, grid.height)
    contacts = np.array([rule.contacts], float)
    level = np.zeros(grid.cells, np.intp)
    if rule.local_contacts:
        contacts, level = np.unique(rule.draws(grid).ravel(), return_inverse=True)
    by_radii = rule.kernel.sampling == "radii"
    circles = np.zeros((len(contacts), int(contacts.max()) * by_radii), np.int64)
    for row, count in zip(circles, contacts.astype(int) * by_radii, strict=True):
        row[:count] = np.searchsorted(-weights, -(np.arange(count) + 0.5) / count * weights[0])
    keep, alias = _alias_table(np.ones(len(weights)) if by_radii else weights * len(weights))
    pairs = np.stack([offsets, offsets[alias]], axis=1).reshape(-1, 2).astype(np.int32)
    domain = grid.width, grid.height, grid.periodic
    return Reach(*domain, pairs, keep, level.astype(np.int32), contacts, circles)


def _alias_table(shares: Array) -> tuple[Array, Array]:
    """Vose's construction, for `shares` with mean 1."""
    left = shares.tolist()
    alias = list(range(len(shares)))
    small = np.flatnonzero(shares < 1).tolist()
    large = np.flatnonzero(shares >= 1).tolist()
    while small and large:
        poor = small.pop()
        rich = large.pop()
        alias[poor] = rich
        left[rich] -= 1 - left[poor]
        (small if left[rich] < 1 else large).append(rich)
    return (np.clip(left, 0, 1) * 2**32).astype(np.int64), np.array(alias)


@inlined
def _draw(reach: Reach, x: int, y: int, choices: int, key: int, contact: int) -> tuple[int, int]:
    """The cell of one contact, and 32 spare bits. A draw past a closed edge is made again."""
    width = reach.width
    height = reach.height
    low = uint64(2**32 - 1)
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


@fixed_kernel
def meet(
    reach: Reach,
    words: Array,
    zones: Array,
    disease: DiseaseArrays,
    traits: Traits,
    sources: Array,
    routes: Array,
    seed: int,
    tick: int,
    first: int,
    last: int,
) -> None:
    """Whoever can be infected draws λ cells, and one slot in each. `routes` then holds 1 + the
    route of each slot's infection, or 0.

    A fraction of λ is the chance of one more. A contact that crosses a cordon is lost. Each
    contact's random number is drawn first, so those that could not infect anyway are never looked
    up.
    """
    tick_key = stream_key(seed, streams.CONTACT, tick)
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    first_route = disease.first_route
    weights = disease.weights
    most_weight = disease.most_weight
    groups, susceptibility, infectiousness, alpha, _ = traits
    highest = infectiousness.max() if len(infectiousness) else 1.0
    by_radii = reach.circles.shape[1] > 0
    uniform_draws, potent = np.empty((2, int(reach.contacts.max()) + 9), np.uint32)
    exposed = np.empty(last - first + 4, np.uint32)
    flags = np.empty((last - first | 7) + 65, np.uint8)
    for channel in range(len(words)):
        row = words[channel, first:last]
        infected = routes[channel, first:last]
        for i in range(len(row)):
            flags[i] = has(disease.infectable, row[i] & mask)
            infected[i] = 0
        for place in exposed[: list_flags(flags, len(row), exposed)]:
            cell = uint32(first + place)
            number = row[place] >> shift
            state = row[place] & mask
            level = reach.level[cell]
            y, x = divmod(cell, uint32(reach.width))
            group = group_of(groups, number)
            key = bits64(tick_key, number)
            chance = alpha_at(alpha, group, cell) * trait(susceptibility, number)
            contacts = int(reach.contacts[level] + uniform(key, 0))
            for contact in range(contacts + 7 & ~7):  # whole vectors
                uniform_draws[contact] = bits31(key, contact)
            bound = threshold(min(chance * highest * most_weight[state], 1.0))
            found = 0
            for contact in range(contacts):
                potent[uint64(found)] = contact
                found += uniform_draws[contact] < bound
            its_routes = range(first_route[state], first_route[state + 1])
            lowest = 2.0
            for contact in potent[:found]:
                choices = reach.circles[level, contact] if by_radii else len(reach.keep)
                there, bits = _draw(reach, x, y, choices, key, contact)
                other = words[bits * uint64(len(words)) >> uint64(32), there]
                if not has(disease.contagious, other & mask) or there < 0 or other == row[place]:
                    continue
                if len(zones) and zones[there] != zones[cell]:
                    continue
                strength = chance * trait(infectiousness, other >> shift)
                theirs = group_of(groups, other >> shift)
                risk = 0.0
                total = 0.0
                route = 0
                for each in its_routes:
                    p = min(strength * weights[each, group, theirs, other & mask], 1.0)
                    risk = risk + p - risk * p
                    total = total + p
                    if p == total or uniform(~key, contact << 10 | each) * total < p:
                        route = each
                needed = threshold(risk)
                if uniform_draws[contact] < needed and uniform_draws[contact] < lowest * needed:
                    lowest = (
                        uniform_draws[contact] / needed
                    )  # which is a fair choice among the hits
                    infected[place] = route + 1
                    if len(sources):
                        sources[number] = other
                    elif len(its_routes) == 1:
                        break
