"""Contacts that are not with cellmates: at a distance, on a network, and a user's own.

`meet` decides who is infected, and by which route. `infection.advance` then applies that result,
and does the rest of the step as it does for cellmates.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from mesa_sir.epidemic.contacts import AtADistance, ContactRule, Neighbours
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.network import Network
from mesa_sir.lattice.infection import (
    ROUTE_BITS,
    DiseaseArrays,
    Traits,
    alpha_at,
    group_of,
    place_of,
    trait,
)
from mesa_sir.lattice.placing import has
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined, inner_kernel, list_flags
from mesa_sir.support.streams import below, bits31, bits64, stream_key, threshold, uniform

_REDRAWS = 1000
_BLOCK = 4096


class Reach(NamedTuple):
    """A contact kernel, as tables to sample from."""

    width: int
    height: int
    periodic: bool
    offsets: Array
    """[2i] is offset i, and [2i + 1] the one that Walker's alias method gives in its place."""
    keep: Array
    """The 32-bit threshold for keeping offset i."""
    level: Array
    """For each cell, its row in the next two arrays."""
    contacts: Array
    circles: Array
    """For sampling by radii: how many of the offsets each contact chooses from."""


class Graph(NamedTuple):
    """A network's `Links` as arrays. Node i has slot i."""

    first: Array
    targets: Array
    weights: Array
    ranks: Array
    """Empty, unless neighbours are redrawn in each tick. `targets` is then shuffled within each
    class of weights, and this array has each link's rank in its class."""
    class_ends: Array


class Contacts(NamedTuple):
    """A `ContactRule` as arrays. The arrays that the rule does not need are empty."""

    are_cellmates: bool
    reach: Reach
    graph: Graph


_NONE = np.zeros(0, np.int64)
_NO_LINKS = np.zeros(0, np.uint32)
_NO_GRAPH = Graph(_NO_LINKS, _NO_LINKS, np.zeros(0), _NO_LINKS, _NONE)
_NO_REACH = Reach(
    0,
    0,
    False,
    np.zeros((0, 2), np.int32),
    _NONE,
    np.zeros(0, np.int32),
    np.zeros(0),
    _NONE.reshape(0, 0),
)


@lru_cache(4)
def contacts_of(rule: ContactRule, grid: Grid) -> Contacts:
    return Contacts(
        rule.follows_density,
        _reach_of(rule, grid) if isinstance(rule, AtADistance) else _NO_REACH,
        _graph_of(rule.network) if isinstance(rule, Neighbours) else _NO_GRAPH,
    )


def _graph_of(network: Network) -> Graph:
    links = network.links
    graph = Graph(links.first, links.targets, links.weights, _NO_LINKS, _NONE)
    if not network.is_annealed:
        return graph
    classes = links.class_of_each()
    order = np.argsort(classes, kind="stable")
    shuffled = np.lexsort([np.random.default_rng(0).random(len(classes)), classes])
    return graph._replace(
        targets=links.targets[shuffled],
        ranks=np.argsort(order).astype(np.uint32),
        class_ends=np.append(0, np.bincount(classes).cumsum()),
    )


def _reach_of(rule: AtADistance, grid: Grid) -> Reach:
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


@inlined
def _risk_of_contact(
    disease: DiseaseArrays,
    traits: Traits,
    word: int,
    other: int,
    chance: float,
    key: int,
    draw: int,
) -> tuple[float, int]:
    """The probability that `other` infects `word` in one contact, and the route if they do.
    `chance` is α × the susceptibility × any weight of the contact."""
    shift = disease.shift
    mask = (1 << shift) - 1
    strength = chance * trait(traits.infectiousness, other >> shift)
    group = group_of(traits.group, word >> shift)
    theirs = group_of(traits.group, other >> shift)
    risk = 0.0
    total = 0.0
    route = 0
    for each in range(disease.first_route[word & mask], disease.first_route[(word & mask) + 1]):
        p = min(strength * disease.weights[each, group, theirs, other & mask], 1.0)
        risk = risk + p - risk * p
        total = total + p
        if p == total or uniform(~key, draw << ROUTE_BITS | each) * total < p:
            route = each
    return risk, route


@fixed_kernel
def meet(
    contacts: Contacts,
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
    """Write 1 + the route of each slot's infection, or 0, to `routes`. With a contact kernel this
    covers the cells first…last, and on a network all nodes."""
    key = stream_key(seed, streams.CONTACT, tick)
    if len(contacts.graph.first):
        _along_links(contacts.graph, words[0], disease, traits, sources, routes[0], key)
    else:
        people = words, zones, disease, traits, sources
        _at_a_distance(contacts.reach, *people, routes, key, first, last)


@inner_kernel
def _along_links(
    graph: Graph,
    words: Array,
    disease: DiseaseArrays,
    traits: Traits,
    sources: Array,
    routes: Array,
    key: int,
) -> None:
    """Each case meets each of its neighbours.

    Most links draw a random number that is too large to infect anybody. The remaining links are
    listed first, and only their neighbours are looked up.

    An infection has a random priority above its route's bits. The highest wins, so that the
    choice of the source is unbiased.
    """
    shift = disease.shift
    mask = (1 << shift) - 1
    first, targets, weights, ranks, class_ends = graph
    most = traits.most * disease.most_weight.max()
    bound = threshold(min(most, 1.0))
    cases = np.empty(_BLOCK + 4, np.uint32)
    flags = np.empty(_BLOCK + 64, np.uint8)
    potent = np.empty((2, _BLOCK), np.uint32)
    routes[:] = 0
    for start in range(0, len(words), _BLOCK):
        block = words[start : start + _BLOCK]
        for i in range(len(block)):
            flags[i] = has(disease.contagious, block[i] & mask)
        listed = cases[: list_flags(flags, len(block), cases)]
        listed += uint32(start)
        links = np.int64(0)
        for case in listed:
            links += first[case + uint32(1)] - first[case]
        if links >= potent.shape[1]:
            potent = np.empty((2, 2 * links), np.uint32)
        found = uint64(0)
        for case in listed:
            for link in range(first[case], first[case + uint32(1)]):
                if len(weights):
                    bound = threshold(min(most * weights[link], 1.0))
                potent[0, found] = case
                potent[1, found] = link
                found += uint64(bits31(key, link) < bound)
        for i in range(found):
            link = potent[1, i]
            node = targets[_rewired(ranks[link], class_ends, key) if len(ranks) else np.int64(link)]
            word = words[node]
            if not has(disease.infectable, word & mask):
                continue
            other = words[potent[0, i]]
            number = word >> shift
            chance = alpha_at(traits.alpha, group_of(traits.group, number), 0)
            chance *= trait(traits.susceptibility, number) * trait(weights, link)
            risk, route = _risk_of_contact(disease, traits, word, other, chance, key, link)
            hit = uint32(bits64(key, link) << uint64(ROUTE_BITS)) + route + 1
            if bits31(key, link) < threshold(risk) and hit > routes[node] and other != word:
                routes[node] = hit
                if len(sources):
                    sources[number] = other


@inlined
def _rewired(rank: int, class_ends: Array, key: int) -> int:
    """In each tick, the shuffled targets of a class are shifted against its links."""
    end = 1
    while class_ends[end] <= rank:
        end += 1
    size = class_ends[end] - class_ends[end - 1]
    return class_ends[end - 1] + (rank + below(~key, -end, size)) % size


@inner_kernel
def _at_a_distance(
    reach: Reach,
    words: Array,
    zones: Array,
    disease: DiseaseArrays,
    traits: Traits,
    sources: Array,
    routes: Array,
    tick_key: int,
    first: int,
    last: int,
) -> None:
    """Whoever can be infected draws λ cells, and one slot in each.

    A fraction of λ is the probability of one more. A contact that crosses a cordon is lost. Each
    contact's random number is drawn first, so those that could not infect anyway are never looked
    up.
    """
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    first_route = disease.first_route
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
            has_one_route = first_route[state + 1] == first_route[state] + 1
            lowest = 2.0
            for contact in potent[:found]:
                choices = reach.circles[level, contact] if by_radii else len(reach.keep)
                there, bits = _draw(reach, x, y, choices, key, contact)
                other = words[bits * uint64(len(words)) >> uint64(32), there]
                if not has(disease.contagious, other & mask) or there < 0 or other == row[place]:
                    continue
                if len(zones) and zones[there] != zones[cell]:
                    continue
                risk, route = _risk_of_contact(
                    disease, traits, row[place], other, chance, key, contact
                )
                needed = threshold(risk)
                if uniform_draws[contact] < needed and uniform_draws[contact] < lowest * needed:
                    lowest = uniform_draws[contact] / needed  # an unbiased choice among the hits
                    infected[place] = route + 1
                    if len(sources):
                        sources[number] = other
                    elif has_one_route:
                        break


@fixed_kernel
def expose(
    exposures: Array,
    weights: Array,
    words: Array,
    slots: Array,
    cells: int,
    zones: Array,
    disease: DiseaseArrays,
    traits: Traits,
    seed: int,
    tick: int,
) -> Array:
    """Decide a user's own contacts, for one tick.

    `exposures` has rows of a person's number and their source's, and `words` is flat. Returns rows
    as `PendingInfections` keeps them, each with a random priority among that person's infections.
    """
    shift = disease.shift
    mask = (1 << shift) - 1
    tick_key = stream_key(seed, streams.EXPOSE, tick)
    ends, states = disease.entries
    tries = np.zeros(len(slots), np.int32)
    infections = np.empty((len(exposures), 6), np.int64)
    count = 0
    for i, (number, source) in enumerate(exposures):
        other = words[slots[source]]
        if other >> shift != source or not has(disease.contagious, other & mask):
            continue
        word = words[slots[number]]
        if word >> shift != number or not has(disease.infectable, word & mask) or word == other:
            continue
        cell = slots[number] % cells
        if len(zones) and zones[cell] != zones[slots[source] % cells]:
            continue
        group = group_of(traits.group, number)
        chance = alpha_at(traits.alpha, group, cell) * trait(traits.susceptibility, number)
        key = bits64(bits64(tick_key, number), tries[number])
        tries[number] += 1
        risk, route = _risk_of_contact(disease, traits, word, other, chance * weights[i], key, 0)
        if uniform(key, 0) < risk:
            new = states[route, place_of(ends, route, group, 1 - uniform(key, 1))]
            for column, value in enumerate(
                (number, source, word & mask, np.int64(new), other & mask)
            ):
                infections[count, column] = value
            infections[count, 5] = below(key, 2, 2**31)
            count += 1
    return infections[:count]
