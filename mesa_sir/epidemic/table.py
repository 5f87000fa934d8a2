"""A disease as arrays: the one table that every method reads.

States are known by their numbers, which index the arrays. Without groups there is one group.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache
from typing import NamedTuple, TypeVar

import numpy as np

from mesa_sir.epidemic.disease import ByGroup, Disease, check_names
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.groups import Groups
from mesa_sir.epidemic.states import (
    BYSTANDER,
    AnyState,
    Named,
    State,
    find,
    folded,
    numbered,
    state_among,
)
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array

Value = TypeVar("Value", float, Duration)
Chance = TypeVar("Chance", float, Array)
States = frozenset[int]


class Route(NamedTuple):
    """One infection of one state."""

    source: int
    targets: Array
    """Indexed [group, state]: the share of the infected that enters each state."""
    weights: Array
    """Indexed [group, contact's group, contact's state]: the factor on α."""


class Timer(NamedTuple):
    """The period of one state."""

    source: int
    durations: tuple[Duration, ...]
    """For each group."""
    targets: Array
    """Indexed [group, state]."""


@dataclass(frozen=True, eq=False)
class Table:
    states: tuple[AnyState, ...]
    """In the order of the results' columns."""
    groups: tuple[str, ...]
    """Empty if people are not divided."""
    shares: Array
    """Each group's share of the people."""
    routes: tuple[Route, ...]
    chances: Array
    """Indexed [group, from, to]: the probability of each transition in one step."""
    timers: tuple[Timer, ...]
    contagious: States
    away: States
    first_susceptible: AnyState
    """The state that the keyword `susceptible` fills."""
    first_contagious: AnyState
    """The state that the keyword `infected` fills."""
    stretch: int = 1
    """How many of this table's steps one step of a period takes."""

    @property
    def size(self) -> int:
        """The length of an array that is indexed by state."""
        return self.chances.shape[1]

    def state(self, wanted: object) -> AnyState:
        """One of the states, from itself, its number or its name."""
        return state_among(self.states, wanted)

    def state_or_first(self, wanted: object) -> AnyState:
        """The same, where "susceptible" is the default, and so must do for any disease."""
        default = isinstance(wanted, str | State) and wanted == State.SUSCEPTIBLE
        if default and State.SUSCEPTIBLE not in self.states:
            return self.first_susceptible
        return self.state(wanted)

    def group(self, wanted: object) -> int:
        """A group's place, from its name."""
        if not self.groups:
            raise InputError(f"group={brief(wanted)}: the epidemic has no groups; give it groups=")
        return self.groups.index(find("group", wanted, self.groups))

    def shortened(self, substeps: int, log: bool) -> "Table":
        """The table of a step that is `substeps` times shorter, and has the same ODE."""
        if substeps == 1:
            return self
        return _shortened(self, substeps, log)

    def rates(self, log: bool) -> Array:
        """The transitions' rates in the ODE. With `log`, those of a state share −ln(1 − Σp)."""
        if not log:
            return self.chances
        leaving = self.chances.sum(axis=2, keepdims=True)
        return self.chances / np.where(leaving > 0, leaving, 1) * -np.log1p(-leaving)

    @cached_property
    def heaviest(self) -> float:
        """The largest factor on α that a contact can have."""
        return max(float(route.weights.max()) for route in self.routes)

    # What the states mean, as far as their links tell

    @cached_property
    def links(self) -> Array:
        """Indexed [from, to]: whether anybody can go that way without being infected."""
        links = self.chances.any(axis=0)
        for timer in self.timers:
            links[timer.source] |= timer.targets.any(axis=0)
        np.fill_diagonal(links, False)
        return links

    @cached_property
    def entered(self) -> States:
        """The states that an infection leads to."""
        return frozenset(int(s) for route in self.routes for s in np.nonzero(route.targets)[1])

    @cached_property
    def susceptible(self) -> States:
        """The states of those who are well and can be infected."""
        return frozenset(route.source for route in self.routes) - self.contagious - self.entered

    @cached_property
    def carriers(self) -> States:
        """The states of those who are contagious, or are infected and may become so."""
        infected = reach(self.links, self.entered | self.contagious, self.susceptible)
        return infected & reach(self.links.T, self.contagious, self.susceptible)

    @cached_property
    def ill(self) -> States:
        """The carriers, and those whose outcome is still open, as in a hospital."""
        infected = reach(self.links, self.entered | self.contagious, self.susceptible)
        return self.carriers | set(filter(self._is_open_ended, infected)) - {State.RECOVERED}

    def _is_open_ended(self, state: int) -> bool:
        """Whether it has a way out besides losing immunity, and what befalls the well alike."""
        own = (self.chances[:, state] != self.chances[:, self.first_susceptible]).any(axis=0)
        for timer in self.timers:
            own |= timer.targets.any(axis=0) & (timer.source == state)
        return bool(set(np.flatnonzero(own & self.links[state])) - self.susceptible)

    @cached_property
    def unsettled(self) -> States:
        """The epidemic is over once these are empty: the ill, and those who can fall ill alone."""
        return self.ill | reach(self.links.T, self.contagious)

    @cached_property
    def endings(self) -> tuple[AnyState, ...]:
        """The declared states in which people are neither ill nor susceptible."""
        others = self.ill | self.susceptible | set(State)
        return tuple(state for state in self.states if state not in others)

    @cached_property
    def leads_to(self) -> Array:
        """Indexed [from, to]: 1 if transitions alone lead that way, or the two are one state."""
        return np.array([self.flags(reach(self.links, [s])) for s in range(self.size)], float)

    @cached_property
    def waning(self) -> States:
        """The states of those who are not ill, and can enter another that can be infected."""
        elsewhere = self.leads_to - np.eye(self.size)
        sources = [route.source for route in self.routes]
        return frozenset(np.flatnonzero(elsewhere[:, sources].any(axis=1)).tolist()) - self.ill

    @cached_property
    def ways(self) -> Array:
        """Indexed [from, to]: whether anybody can go that way, by a transition or an infection."""
        ways = self.links.copy()
        for route in self.routes:
            ways[route.source] |= route.targets.any(axis=0)
        return ways

    @cached_property
    def returns(self) -> list[bool]:
        """For each route, whether its infected can come back to its source."""
        return [
            route.source in reach(self.ways, np.nonzero(route.targets)[1]) for route in self.routes
        ]

    @cached_property
    def can_return(self) -> bool:
        """Whether the infected can become susceptible as at first, so that there may be no end."""
        return any(self.returns)

    def able_to_catch(self, state: int) -> list[int]:
        """The susceptible states from which an infection leads to this one, in the order in which
        the infections first name them."""
        leading = reach(self.links.T, [state], self.susceptible)
        able = {route.source for route in self.routes if route.targets[:, list(leading)].any()}
        in_order = dict.fromkeys(route.source for route in self.routes)
        return [source for source in in_order if source in able & self.susceptible]

    def is_infection(self, old: int, new: int) -> bool:
        """Whether a change that needed no contact counts as a new infection."""
        return old in self.susceptible and new in self.carriers

    @cached_property
    def recoveries(self) -> Array:
        """Indexed [old, new]: whether a transition ends an illness that the person survives."""
        return np.outer(self.flags(self.ill), self.flags(self._after_illness))

    @cached_property
    def _after_illness(self) -> States:
        """Where the disease has a state Recovered, other ends (deaths, births) are no recovery."""
        if any(self.links[state, State.RECOVERED] for state in self.ill):
            return self.susceptible - {self.first_susceptible} | {int(State.RECOVERED)}
        return frozenset(map(int, self.states)) - self.ill - self.away

    def flags(self, states: States) -> Array:
        """For each state number, whether it is one of these."""
        return np.array([state in states for state in range(self.size)])

    def columns(self, states: States) -> list[str]:
        """The columns of these states, in the order of the results."""
        return [state.column for state in self.states if state in states]

    def total(self, counts: Array, states: Iterable[int]) -> float:
        """The people with any of these states, from `counts` that are indexed [group, state]."""
        return sum(sum(counts[:, state].tolist()) for state in states)

    def meant_by(self, classic: State) -> States:
        """The state of that name or, in a disease without one, the states that play its part."""
        if classic in self.states:
            return frozenset([int(classic)])
        return {
            State.SUSCEPTIBLE: frozenset([int(self.first_susceptible)]),
            State.INFECTED: self.contagious,
            State.INCUBATING: self.carriers - self.contagious,
        }.get(classic, frozenset())

    @property
    def prevalence(self) -> str:
        """The column that counts everyone contagious."""
        return "Infected" if self.contagious == {State.INFECTED} else "Contagious"


@lru_cache(256)
def _shortened(table: Table, substeps: int, log: bool) -> Table:
    leaving = table.chances.sum(axis=2, keepdims=True)
    scale = shorten(leaving, substeps, log) / np.where(leaving > 0, leaving, 1)
    return replace(table, chances=table.chances * scale, stretch=substeps)


def shorten(probability: Chance, substeps: int, log: bool) -> Chance:
    """The probability in one of `substeps` parts of a step that leaves the ODE as it is."""
    if substeps == 1:
        return probability
    return 1 - (1 - probability) ** (1 / substeps) if log else probability / substeps


def reach(links: Array, starts: Iterable[int], barred: States = frozenset()) -> States:
    """`starts`, and the states that links lead to from them without entering the `barred`."""
    found = set(map(int, starts))
    waiting = list(found)
    while waiting:
        new = set(np.flatnonzero(links[waiting.pop()]).tolist()) - found - barred
        found |= new
        waiting += new
    return frozenset(found)


class _Reader:
    """Turns a declaration's names into numbers, and its values into arrays over the groups."""

    def __init__(self, names: tuple[str, ...], groups: tuple[str, ...]) -> None:
        self.states = numbered(names)
        self.groups = groups
        self.size = max(*self.states, BYSTANDER) + 1

    def number(self, name: str) -> int:
        return int(state_among(self.states, name))

    def by_group(self, value: Value | Named[Value]) -> list[Value]:
        if not isinstance(value, Named):
            return [value] * max(len(self.groups), 1)
        if not self.groups:
            raise InputError(
                f"the disease has the values {brief(value)} by group, and the epidemic has no "
                "groups; give it groups="
            )
        found = {find("group", name, self.groups): each for name, each in value.items()}
        if missing := [group for group in self.groups if group not in found]:
            raise InputError(f"{brief(value)} has no value for the group {missing[0]!r}; add one")
        return [found[group] for group in self.groups]

    def by_state(self, values: Named[ByGroup]) -> Array:
        array = np.zeros((max(len(self.groups), 1), self.size))
        for name, value in values.items():
            array[:, self.number(name)] = self.by_group(value)
        return array

    def shares(self, targets: Named[ByGroup]) -> Array:
        array = self.by_state(targets)
        return array / array.sum(axis=1, keepdims=True)


@lru_cache(256)
def table_of(disease: Disease, groups: Groups | None = None, more: tuple[str, ...] = ()) -> Table:
    """`more` are states that the disease does not know, and an intervention leads to."""
    for name in more:
        close = get_close_matches(folded(name), map(folded, disease.states), 1, 0.88)
        if close and name.isalpha():
            raise InputError(f"{name!r} is no state of the disease; did you mean {close[0]!r}?")
    read = _Reader((*disease.states, *more), tuple(groups.shares) if groups else ())
    if more or groups:
        check_names(tuple(state.column for state in read.states), read.groups)
    mixing = groups.weights if groups else np.ones((1, 1))
    routes = []
    for infection in disease.infections:
        factor = np.array(read.by_group(infection.factor))[:, None] * mixing
        weights = factor[:, :, None] * read.by_state(infection.by)
        targets = read.shares(infection.target)
        routes += [Route(read.number(name), targets, weights) for name in infection.source]
    chances = np.zeros((len(mixing), read.size, read.size))
    timers = []
    for transition in disease.transitions:
        targets = read.shares(transition.target)
        for source in map(read.number, transition.source):
            if transition.period is not None:
                timers.append(Timer(source, tuple(read.by_group(transition.period)), targets))
            elif transition.probability is not None:
                chances[:, source] += np.c_[read.by_group(transition.probability)] * targets
    first = disease.infections[0]
    return Table(
        states=read.states,
        groups=read.groups,
        shares=groups.fractions if groups else np.ones(1),
        routes=tuple(routes),
        chances=chances,
        timers=tuple(timers),
        contagious=frozenset(read.number(n) for each in disease.infections for n in each.by),
        away=frozenset(map(read.number, disease.away)),
        first_susceptible=state_among(read.states, first.source[0]),
        first_contagious=state_among(read.states, next(iter(first.by))),
    )
