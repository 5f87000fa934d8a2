"""The step of any disease: `screen`, `decide` and `enter`.

Each person draws one number u in each step. They are infected if u is at most their risk, and the
rest of the way to 1 is shared out among their transitions. Few change in any one step, so `screen`
first lists, by vector arithmetic and a generous bound, those whose u is small enough to matter.
"""

import math

import numpy as np
from numba import uint32, uint64

from mesa_sir.compiled import inlined, kernel, list_flags
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.states import NEW
from mesa_sir.lattice import streams
from mesa_sir.lattice.course import Course, Records, Traits
from mesa_sir.lattice.motion import BLOCK, CONTAGIOUS_SHIFT, SCRATCH, Movement, move_block
from mesa_sir.lattice.streams import CERTAIN, bits31, bits64, stream_key, uniform
from mesa_sir.lattice.words import has

INFECTION = 128
"""Added to a state's number, this marks a change as an infection."""
JUST_CHANGED = -1
"""In place of the tick at which a period ends: it has not begun to run."""
_COARSE = 2**15
"""The bounds are multiples of 1/_COARSE, so that two fit a word."""


@inlined
def trait(values: Array, number: int) -> float:
    return values[uint64(number)] if len(values) else 1.0


@inlined
def group_of(groups: Array, number: int) -> int:
    return uint64(groups[uint64(number)] if len(groups) else 0)


@inlined
def place_of(ends: Array, row: int, group: int, u: float) -> int:
    """The place that u chooses in a row of `Choices`."""
    place = 0
    for i in range(ends.shape[2]):
        place += u > ends[row, group, i]
    return uint64(place)


@kernel
def bounds_of(course: Course, most: float) -> Array:
    """For each state: a bound on the chance of a transition, above one on a contact's infecting."""
    bounds = np.zeros(32, np.uint32)
    for state in range(len(course.most_leaving)):
        leaving = math.ceil(course.most_leaving[state] * _COARSE)
        contact = math.ceil(min(course.most_weight[state] * most, 1.0) * _COARSE)
        bounds[state] = leaving << 16 | contact
    return bounds


@kernel
def screen(row: Array, census: Array, mask: int, bounds: Array, key: int, spare: Array) -> int:
    """List in `spare` the places of those in `row` who may change, and count them."""
    flags = spare[BLOCK + 8 :].view(np.uint8)
    for i in range(len(row)):
        spare[i] = bounds[uint64(row[i] & mask)]
    for i in range(len(row)):
        contacts = uint32(census[i] >> CONTAGIOUS_SHIFT)
        bound = uint32(uint32(spare[i] >> 16) + uint32(contacts * uint32(spare[i] & 0xFFFF)))
        flags[i] = uint32(bits31(key, row[i]) >> 16) < bound
    return list_flags(flags, len(row), spare)


@kernel
def blame(
    words: Array, channel: int, cell: int, course: Course, traits: Traits, key: int, sources: Array
) -> int:
    """The route by which somebody was infected. It and the source are chosen together, in
    proportion to their chances of infecting."""
    shift, mask = course.shift, (1 << course.shift) - 1
    number, state = words[channel, cell] >> shift, words[channel, cell] & mask
    group = group_of(traits.group, number)
    chance = traits.alpha[min(cell, len(traits.alpha) - 1)] * trait(traits.susceptibility, number)
    own_key, tried, total, found = bits64(key, number), 0, 0.0, 0
    for other in words[:, cell]:
        if has(course.contagious, other & mask) and other >> shift != number:
            strength = chance * trait(traits.infectiousness, other >> shift)
            theirs = group_of(traits.group, other >> shift)
            for route in range(course.first_route[state], course.first_route[state + 1]):
                p = min(strength * course.weights[route, group, theirs, other & mask], 1.0)
                total += p
                if uniform(own_key, tried) * total < p:
                    found = route
                    if len(sources):
                        sources[number] = other >> shift
                tried += 1
    return found


@kernel
def decide(
    words: Array,
    channel: int,
    start: int,
    places: Array,
    course: Course,
    traits: Traits,
    routes: Array,
    sources: Array,
    keys: tuple[int, int, int],
    changes: Array,
) -> int:
    """Write to `changes` the slot and the new state of each who does change, and count them.

    `routes` is empty if cellmates infect. If not, it holds 1 + the route of each slot's infection.
    """
    change_key, source_key, target_key = keys
    shift, mask = course.shift, (1 << course.shift) - 1
    first_route, weights, contagious = course.first_route, course.weights, course.contagious
    groups, susceptibility, infectiousness, alpha, _ = traits
    exit_ends, exit_states = course.exits
    entry_ends, entry_states = course.entries
    count = 0
    for place in places:
        cell = uint64(start + place)
        word = words[channel, cell]
        number, state = word >> shift, uint64(word & mask)
        group = group_of(groups, number)
        u = (bits31(change_key, word) + 0.5) / CERTAIN
        route, last_route = first_route[state], first_route[state + uint64(1)]
        escape = 1.0
        if len(routes):
            escape = 0.0 if routes[channel, cell] else 1.0
        elif route < last_route:
            chance = alpha[min(np.int64(cell), len(alpha) - 1)] * trait(susceptibility, number)
            for each in range(route, last_route):
                for beside in range(len(words)):
                    # Whoever cannot infect counts as an empty slot, whose weight is 0.
                    other = words[beside, cell]
                    other *= has(contagious, other & mask) & (beside != channel)
                    weight = weights[each, group, group_of(groups, other >> shift), other & mask]
                    escape *= 1 - min(chance * trait(infectiousness, other >> shift) * weight, 1.0)
        if u <= 1 - escape:
            if len(routes):
                route = routes[channel, cell] - 1
            elif len(sources) or last_route > route + 1:
                route = blame(words, channel, start + place, course, traits, source_key, sources)
            share = 1 - uniform(target_key, number)
            new = entry_states[route, place_of(entry_ends, route, group, share)] | INFECTION
        else:
            share = u if escape == 1 else 1 - (1 - u) / escape
            new = exit_states[state, place_of(exit_ends, state, group, share)]
        changes[count, 0], changes[count, 1] = channel * words.shape[1] + start + place, new
        count += new != 0
    return count


@kernel
def enter(
    words: Array,
    in_ward: bool,
    changes: Array,
    course: Course,
    groups: Array,
    records: Records,
    tally: Array,
) -> None:
    """Put people into their new states. `words` is flat: the lattice's, or else the ward's."""
    shift, mask = course.shift, (1 << course.shift) - 1
    due, before, _, ward, last_slots, waiting = records
    for i in range(len(changes)):
        slot, new = changes[i, 0], changes[i, 1] & mask
        number, old = words[slot] >> shift, words[slot] & mask
        uncaused = has(course.susceptible, old) & has(course.carriers, new)
        infected = (changes[i, 1] >= INFECTION) | uncaused
        group = group_of(groups, number)
        tally[group, old] -= 1
        tally[group, new] += 1
        tally[group, NEW] += infected
        words[slot] = number << shift | new
        if len(due):
            due[number] = JUST_CHANGED
        if len(before):
            before[number] = old | infected * INFECTION
        if in_ward:
            if len(waiting) and has(course.away, old):
                waiting[number] = not has(course.away, new)
        elif has(course.away, new):
            ward[number], last_slots[number], words[slot] = words[slot], slot, 0


@kernel
def advance(
    movement: Movement,
    in_ward: bool,
    course: Course,
    traits: Traits,
    routes: Array,
    records: Records,
    tick: int,
    first: int,
    last: int,
) -> Array:
    """Cells first…last of one movement and one step of the disease. Returns the counts' change."""
    words, seed, mask = movement.target, movement.seed, (1 << course.shift) - 1
    keys = (
        stream_key(seed, streams.CHANGE, tick),
        stream_key(seed, streams.SOURCE, tick),
        stream_key(seed, streams.TARGET, tick),
    )
    bounds = bounds_of(course, 1e300 if len(routes) else traits.most)
    scratch = np.empty((2, SCRATCH), np.uint32)
    changes = np.empty((len(words) * min(BLOCK, last - first) + 1, 2), np.uint32)
    tally = np.zeros((course.weights.shape[1], len(course.most_leaving)), np.int64)
    for start in range(first, last, BLOCK):
        stop, count = min(start + BLOCK, last), 0
        census, spare = scratch[0, : stop - start], scratch[1]
        move_block(movement, mask, course.contagious, start, census, spare)
        for channel in range(len(words)):
            if len(routes):
                for i, route in enumerate(routes[channel, start:stop]):
                    census[i] = (route > 0) << CONTAGIOUS_SHIFT
            listed = screen(words[channel, start:stop], census, mask, bounds, keys[0], spare)
            people = words, channel, start, spare[:listed]
            count += decide(*people, course, traits, routes, records.sources, keys, changes[count:])
        # Only now does anybody change, so that all was decided from the states before.
        enter(words.reshape(-1), in_ward, changes[:count], course, traits.group, records, tally)
    return tally
