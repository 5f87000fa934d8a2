"""A disease's table, and what is known of each person, in the form that the kernels read."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.table import Table
from mesa_sir.lattice.words import as_bits, shift_for


class Choices(NamedTuple):
    """Rows of states to choose from. A number u from 0 to 1 chooses the first whose end is ≥ u."""

    ends: Array
    """Indexed [row, group, place]. A row has three places or more; its last is never passed."""
    states: Array
    """Indexed [row, place]. Past a row's last state is 0, for no change."""


class DiseaseArrays(NamedTuple):
    """The sets of states are integers, with a bit for each."""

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
    entries: Choices
    """For each route, where it leads."""
    exits: Choices
    """For each state, its transitions by chance."""
    most_leaving: Array
    """For each state, the highest chance of a transition in any group."""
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


def choices(chances: Array, certain: bool) -> Choices:
    """From `chances` that are indexed [row, group, state]. If `certain`, one is always chosen."""
    used = chances.any(axis=1)
    width = int(used.sum(axis=1).max(initial=2)) + 1
    ends = np.full((*chances.shape[:2], width), 2.0)
    states = np.zeros((len(chances), width), np.uint8)
    for row, targets in enumerate(map(np.flatnonzero, used)):
        states[row, : len(targets)] = targets
        sums = chances[row][:, targets].cumsum(axis=1)
        ends[row, :, : len(targets)] = sums / sums[:, -1:] if certain else sums
    return Choices(ends, states)


@lru_cache(64)
def arrays_of(table: Table) -> DiseaseArrays:
    routes = sorted(table.routes, key=lambda route: route.source)
    sources = [route.source for route in routes]
    weights = np.array([route.weights for route in routes])
    summed = np.zeros((table.size, *weights.shape[1:]))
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
        most_leaving=table.chances.sum(axis=2).max(axis=0),
        most_weight=summed.max(axis=(1, 2, 3)),
    )
