"""The step of any disease: `screen`, `decide` and `enter`.

Each person draws one uniform number u in each step. They are infected if u is at most their risk,
and the interval from the risk to 1 is divided among their transitions. Few people change in a step,
so `screen` first lists those whose u is below an upper bound, by vector arithmetic.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from mesa_sir.epidemic.states import NEW
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import highest_in_rows
from mesa_sir.lattice.motion import BLOCK, CONTAGIOUS_SHIFT, SCRATCH, Movement, move_block
from mesa_sir.lattice.placing import ENTERED, PRESENT, as_bits, has, shift_for
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined, inner_kernel, list_flags
from mesa_sir.support.streams import CERTAIN, bits31, bits64, stream_key, uniform

# A disease's table, and what is known of each person, in the form that the kernels read.


class StateChoices(NamedTuple):
    """Rows of states to choose from. A number u from 0 to 1 chooses the first whose end is ≥ u."""

    ends: Array
    """Indexed [row, group, place]. A row has three places or more; its last is never passed."""
    states: Array
    """Indexed [row, place]. Past a row's last state is 0, for no change."""


class DiseaseArrays(NamedTuple):
    """A disease's table as arrays. A set of states is an integer, with a bit for each state."""

    shift: int
    contagious: int
    infectable: int
    susceptible: int
    carriers: int
    away: int
    first_route: Array
    """The routes of state s are those from first_route[s] up to first_route[s + 1]."""
    weights: Array
    """Indexed [route, group, contact's group, contact's state]."""
    entries: StateChoices
    """For each route, where it leads."""
    exits: StateChoices
    """For each state, its transitions that have a probability."""
    most_leaving: Array
    """For each state, the highest probability of a transition in any group."""
    most_weight: Array
    """For each state, the highest weight of one contact, summed over the state's routes."""


class Traits(NamedTuple):
    """What decides a contact besides the two states. An empty array means the same for everyone."""

    group: Array
    susceptibility: Array
    infectiousness: Array
    alpha: Array
    """Indexed [group, cell], where either may have length 1."""
    most: float
    """The highest α × susceptibility × infectiousness."""


class Records(NamedTuple):
    """The arrays, by number, that follow a change of state. Those that are not needed are empty."""

    due: Array
    before: Array
    sources: Array
    absent: Array
    last_slots: Array
    waiting: Array
    dosed: Array
    reasons: Array


def choices(chances: Array, certain: bool) -> StateChoices:
    """From `chances` that are indexed [row, group, state]. If `certain`, one is always chosen."""
    used = chances.astype(bool).any(axis=1)
    width = int(used.sum(axis=1).max(initial=2)) + 1
    ends = np.full((*chances.shape[:2], width), 2.0, chances.dtype)
    states = np.zeros((len(chances), width), np.uint8)
    for row, targets in enumerate(map(np.flatnonzero, used)):
        states[row, : len(targets)] = targets
        sums = chances[row][:, targets].cumsum(axis=1)
        ends[row, :, : len(targets)] = sums / sums[:, -1:] if certain else sums
    return StateChoices(ends, states)


@lru_cache(64)
def arrays_of(table: Table) -> DiseaseArrays:
    routes = sorted(table.routes, key=lambda route: route.source)
    sources = [route.source for route in routes]
    weights = np.array([route.weights for route in routes])
    summed = np.zeros((table.size, *weights.shape[1:]), weights.dtype)
    np.add.at(summed, sources, weights)
    return DiseaseArrays(
        shift=shift_for(table.size),
        contagious=as_bits(table.contagious),
        infectable=as_bits(sources),
        susceptible=as_bits(table.susceptible),
        carriers=as_bits(table.carriers),
        away=as_bits(table.away),
        first_route=np.searchsorted(sources, np.arange(table.size + 1)),
        weights=weights,
        entries=choices(np.array([route.targets for route in routes]), certain=True),
        exits=choices(table.chances.swapaxes(0, 1), certain=False),
        most_leaving=highest_in_rows(table.chances.sum(axis=2).T),
        most_weight=highest_in_rows(summed),
    )


INFECTION = 128
"""Added to a state's number, this marks a change as an infection."""
ROUTE_BITS = 10
"""The bits of a word in `routes` that hold 1 + the route."""
JUST_CHANGED = -1
"""In place of the tick at which a period ends, this means that it has not begun."""
_COARSE = 2**15
"""The bounds are multiples of 1/_COARSE, so that two fit a word."""


@inlined
def trait(values: Array, number: int) -> float:
    return values[uint64(number)] if len(values) else 1.0


@inlined
def group_of(groups: Array, number: int) -> int:
    return uint64(groups[uint64(number)] if len(groups) else 0)


@inlined
def alpha_at(alpha: Array, group: int, cell: int) -> float:
    return alpha[uint64(group * (alpha.shape[0] > 1)), uint64(cell * (alpha.shape[1] > 1))]


@inlined
def place_of(ends: Array, row: int, group: int, u: float) -> int:
    """The place that u chooses in a row of `StateChoices`."""
    row = uint64(row)
    place = uint64((u > ends[row, group, 0]) + (u > ends[row, group, 1]))  # most rows end here
    while u > ends[row, group, place]:
        place += uint64(1)
    return place


@inner_kernel
def bounds_of(disease: DiseaseArrays, most: float) -> Array:
    """Rows of four states that can change, and their four bounds. A bound is the highest
    probability of a transition, in the bits above the highest probability that one contact
    infects."""
    bounds = np.zeros((8, 2, 4), np.uint32)
    found = 0
    for state in range(len(disease.most_leaving)):
        leaving = math.ceil(disease.most_leaving[state] * _COARSE)
        contact = math.ceil(min(disease.most_weight[state] * most, 1.0) * _COARSE)
        if leaving or contact:
            bounds[found // 4, 0, found % 4] = state
            bounds[found // 4, 1, found % 4] = leaving << 16 | contact
            found += 1
    return bounds[: max((found + 3) // 4, 1)]


@inlined
def _in_registers(four: Array) -> tuple[int, ...]:
    (a, b, c, d), (of_a, of_b, of_c, of_d) = four[0], four[1]
    return a, b, c, d, of_a, of_b, of_c, of_d


@inlined
def _bound_of(state: int, four: tuple[int, ...]) -> int:
    """Comparing with four states vectorises, and looking one up in a table does not."""
    a, b, c, d, of_a, of_b, of_c, of_d = four
    state = uint32(state)
    none = uint32(0)
    first = uint32((of_a if state == a else none) | (of_b if state == b else none))
    return uint32(first | (of_c if state == c else none) | (of_d if state == d else none))


@inner_kernel
def screen(row: Array, census: Array, mask: int, bounds: Array, key: int, spare: Array) -> int:
    """List in `spare` the indices of the people in `row` who may change, and count them."""
    flags = spare[BLOCK + 8 :].view(np.uint8)
    own = spare[: len(row)]
    own[:] = 0
    for more in range(1, len(bounds)):
        four = _in_registers(bounds[more])
        for i in range(len(row)):
            own[i] |= _bound_of(row[i] & uint32(mask), four)
    four = _in_registers(bounds[0])
    for i in range(len(row)):
        both = uint32(own[i] | _bound_of(row[i] & uint32(mask), four))
        contacts = uint32(census[i] >> CONTAGIOUS_SHIFT)
        bound = uint32(uint32(both >> 16) + uint32(contacts * uint32(both & 0xFFFF)))
        flags[i] = uint32(bits31(key, row[i]) >> 16) < bound
    return list_flags(flags, len(row), spare)


@inner_kernel
def choose_source(
    words: Array,
    channel: int,
    cell: int,
    disease: DiseaseArrays,
    traits: Traits,
    key: int,
    sources: Array,
) -> int:
    """Draw the route and the source of an infection together, in proportion to their probabilities
    of infecting. Returns the route."""
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    number = words[channel, cell] >> shift
    state = words[channel, cell] & mask
    group = group_of(traits.group, number)
    chance = alpha_at(traits.alpha, group, cell) * trait(traits.susceptibility, number)
    own_key = bits64(key, number)
    tried = 0
    total = 0.0
    found = 0
    for other in words[:, cell]:
        if has(disease.contagious, other & mask) and other >> shift != number:
            strength = chance * trait(traits.infectiousness, other >> shift)
            theirs = group_of(traits.group, other >> shift)
            for route in range(disease.first_route[state], disease.first_route[state + 1]):
                p = min(strength * disease.weights[route, group, theirs, other & mask], 1.0)
                total += p
                if uniform(own_key, tried) * total < p:
                    found = route
                    if len(sources):
                        sources[number] = other
                tried += 1
    return found


@inner_kernel
def expose(
    words: Array, channel: int, cells: Array, disease: DiseaseArrays, traits: Traits, escapes: Array
) -> None:
    """For the person in `channel` of each cell, the probability that no cellmate infects them."""
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    first_route = disease.first_route
    weights = disease.weights
    contagious = disease.contagious
    groups, susceptibility, infectiousness, alpha, _ = traits
    if len(groups) + len(susceptibility) + len(infectiousness) + alpha.size == 1:
        spared = 1 - np.minimum(alpha[0, 0] * weights[:, 0, 0], 1.0)  # fast path: identical people
        for i, cell in enumerate(cells):
            state = uint64(words[channel, cell] & mask)
            escape = 1.0
            for route in range(first_route[state], first_route[state + uint64(1)]):
                for beside in range(6):  # a fixed length, so that it is unrolled
                    if beside != channel and beside < len(words):
                        escape *= spared[uint64(route), uint64(words[beside, cell] & mask)]
            escapes[i] = escape
        return
    for i, cell in enumerate(cells):
        number = words[channel, cell] >> shift
        state = uint64(words[channel, cell] & mask)
        group = group_of(groups, number)
        escape = 1.0
        chance = alpha_at(alpha, group, cell) * trait(susceptibility, number)
        for route in range(first_route[state], first_route[state + uint64(1)]):
            for beside in range(len(words)):
                # Whoever cannot infect counts as an empty slot, whose weight is 0.
                other = words[beside, cell]
                other *= has(contagious, other & mask) & (beside != channel)
                theirs = group_of(groups, other >> shift)
                weight = weights[uint64(route), group, theirs, uint64(other & mask)]
                escape *= 1 - min(chance * trait(infectiousness, other >> shift) * weight, 1.0)
        escapes[i] = escape


@inner_kernel
def decide(
    words: Array,
    channel: int,
    start: int,
    places: Array,
    census: Array,
    disease: DiseaseArrays,
    traits: Traits,
    routes: Array,
    sources: Array,
    keys: tuple[int, int, int],
    changes: Array,
) -> int:
    """Write the slot and the new state of each person who changes to `changes`, and count them.

    `routes` is empty if cellmates infect. If not, it holds 1 + the route of each slot's infection.
    People are sorted into lists without branches, because branches would be mispredicted.
    """
    change_key, source_key, target_key = keys
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    row = words[channel]
    first_route = disease.first_route
    groups = traits.group
    first_slot = channel * words.shape[1]
    cells, infected = np.empty((2, len(places) + 1), np.uint32)
    draws, escapes = np.empty((2, len(places) + 1))

    # The exposed go to the front of `cells`, and the others to the back.
    exposed = 0
    others = len(places)
    for place in places:
        cell = uint32(start + place)
        meets = has(disease.infectable, row[cell] & mask) & (census[place] >= 1 << CONTAGIOUS_SHIFT)
        cells[uint64(exposed)] = cells[uint64(others - 1)] = cell
        exposed = exposed + meets
        others = others - 1 + meets
    cells = cells[: len(places)]
    for i, cell in enumerate(cells):
        draws[i] = (bits31(change_key, row[cell]) + 0.5) / CERTAIN

    escapes[:exposed] = 0
    if not len(routes):
        expose(words, channel, cells[:exposed], disease, traits, escapes)
    count = 0
    for i in range(exposed):
        infected[uint64(count)] = cells[i]
        caught = draws[i] <= 1 - escapes[i]
        count += caught
        # People who escape infection use the rest of the interval for their transitions.
        draws[i] = 1.5 if caught else 1 - (1 - draws[i]) / escapes[i]

    ends, states = disease.entries
    for i, cell in enumerate(infected[:count]):
        number = row[cell] >> shift
        state = uint64(row[cell] & mask)
        route = first_route[state]
        place = uint64(0)
        if len(routes):
            route = (routes[channel, cell] & (1 << ROUTE_BITS) - 1) - 1
        elif len(sources) or first_route[state + uint64(1)] > route + 1:
            route = choose_source(
                words, channel, np.int64(cell), disease, traits, source_key, sources
            )
        if states[uint64(route), 1]:
            place = place_of(ends, route, group_of(groups, number), 1 - uniform(target_key, number))
        changes[i, 0], changes[i, 1] = first_slot + cell, states[uint64(route), place] | INFECTION

    ends, states = disease.exits
    for i, cell in enumerate(cells):
        state = uint64(row[cell] & mask)
        group = group_of(groups, row[cell] >> shift)
        new = states[state, place_of(ends, state, group, draws[i])]
        changes[uint64(count), 0], changes[uint64(count), 1] = first_slot + cell, new
        count += new != 0
    return count


@inner_kernel
def enter(
    words: Array,
    are_absent: bool,
    changes: Array,
    disease: DiseaseArrays,
    groups: Array,
    records: Records,
    tally: Array,
) -> None:
    """Put people into their new states. `words` is flat, and holds the present or the absent."""
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    due, before, _, absent, last_slots, waiting, dosed, _ = records
    for i in range(len(changes)):
        slot = changes[i, 0]
        new = uint64(changes[i, 1] & mask)
        number = uint64(words[slot] >> shift)
        old = uint64(words[slot] & mask)
        uncaused = has(disease.susceptible, old) & has(disease.carriers, new)
        infected = (changes[i, 1] >= INFECTION) | uncaused
        group = group_of(groups, number)
        tally[PRESENT, group, old] -= 1
        tally[PRESENT, group, new] += 1
        tally[PRESENT, group, NEW] += infected
        tally[ENTERED, group, new] += 1
        words[slot] = number << shift | new
        if len(due):
            due[number] = JUST_CHANGED
        if len(dosed):  # also if the state stays the same, as when a birth replaces a susceptible
            dosed[number] = False
        if len(before):
            before[number] = old | infected * INFECTION
        if are_absent:
            if len(waiting) and has(disease.away, old):
                waiting[number] = not has(disease.away, new)
        elif has(disease.away, new):
            absent[number] = words[slot]
            last_slots[number] = slot
            words[slot] = 0


@fixed_kernel
def advance(
    movement: Movement,
    are_absent: bool,
    disease: DiseaseArrays,
    traits: Traits,
    routes: Array,
    records: Records,
    tick: int,
    tally: Array,
    first: int,
    last: int,
) -> None:
    """Cells first…last of one movement and one step of the disease."""
    words = movement.target
    seed = movement.seed
    mask = (1 << disease.shift) - 1
    keys = (
        stream_key(seed, streams.CHANGE, tick),
        stream_key(seed, streams.SOURCE, tick),
        stream_key(seed, streams.TARGET, tick),
    )
    bounds = bounds_of(disease, 1e300 if len(routes) else traits.most)
    scratch = np.empty((2, SCRATCH), np.uint32)
    changes = np.empty((len(words) * min(BLOCK, last - first) + 1, 2), np.uint32)
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        count = 0
        census = scratch[0, : stop - start]
        spare = scratch[1]
        move_block(movement, mask, disease.contagious, start, census, spare)
        for channel in range(len(words)):
            if len(routes):
                for i, route in enumerate(routes[channel, start:stop]):
                    census[i] = (route > 0) << CONTAGIOUS_SHIFT
            listed = screen(words[channel, start:stop], census, mask, bounds, keys[0], spare)
            people = words, channel, start, spare[:listed], census
            count += decide(
                *people, disease, traits, routes, records.sources, keys, changes[count:]
            )
        # States change only now, so every decision used the old states.
        enter(words.reshape(-1), are_absent, changes[:count], disease, traits.group, records, tally)
