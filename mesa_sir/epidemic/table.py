"""A disease as arrays: the one table that every method reads.

States are known by their numbers, which index the arrays. Without groups there is one group.

If formulas read the run, a table holds their initial values, and its `live` copy holds their terms.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from difflib import get_close_matches
from functools import cached_property, lru_cache, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mesa_sir.epidemic.disease import ByGroup, Disease, Infection, Rule, Transition, check_names
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.formulas import AMOUNT, NEARLY_NOTHING, PROBABILITY, Formula, Kind, Scope
from mesa_sir.epidemic.groups import Groups
from mesa_sir.epidemic.states import (
    BYSTANDER,
    NEW,
    AnyState,
    Named,
    State,
    find,
    folded,
    numbered,
    state_among,
)
from mesa_sir.epidemic.terms import Range, Term, as_numbers, elementwise, or_one, within
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array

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
    """Indexed [group, from, to]: each transition's probability in one step, or its rate."""
    timers: tuple[Timer, ...]
    contagious: States
    away: States
    first_susceptible: AnyState
    """The state that the keyword `susceptible` fills."""
    first_contagious: AnyState
    """The state that the keyword `infected` fills."""
    stretch: int = 1
    """How many of this table's steps one step of a period takes."""
    apart: tuple[Array, Array] | None = None
    """If there are rates: the `chances` that are probabilities, and those that are rates."""
    live: "Table | None" = None
    """The copy whose arrays hold terms in place of the formulas' values."""
    formulas: tuple[Term, ...] = ()
    """The disease's formulas that read the run."""
    values: tuple[float, ...] = ()
    """The values that the `formulas` have in this table."""
    sums: tuple[Term, ...] = ()
    """The checks on sums of such formulas."""

    @property
    def size(self) -> int:
        """The length of an array that is indexed by state."""
        return self.chances.shape[1]

    def state(self, wanted: object) -> AnyState:
        """One of the states, from itself, its number or its name."""
        return state_among(self.states, wanted)

    def state_or_first(self, wanted: object) -> AnyState:
        """As `state`, but the default "susceptible" works even if no state has that name."""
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
        if substeps == 1 and not (log and self.apart):
            return self
        return _shortened(self, substeps, log)

    def rates(self, log: bool) -> Array:
        """The transitions' rates in the ODE. With `log`, those of a state share −ln(1 − Σp)."""
        if not log:
            return self.chances
        probabilities, rates = self.apart or (self.chances, 0)
        leaving = probabilities.sum(axis=2, keepdims=True)
        return probabilities / or_one(leaving) * -elementwise("log1p", -leaving) + rates

    def at(self, values: tuple[float, ...]) -> "Table":
        """Turn a table of terms into a table of numbers, given the values of its `formulas`."""
        numbers = partial(as_numbers, known=dict(zip(self.formulas, values, strict=True)))
        return replace(
            self,
            values=values,
            routes=tuple(
                Route(r.source, numbers(r.targets), numbers(r.weights)) for r in self.routes
            ),
            chances=numbers(self.chances),
            timers=tuple(each._replace(targets=numbers(each.targets)) for each in self.timers),
            apart=self.apart and (numbers(self.apart[0]), numbers(self.apart[1])),
        )

    def with_values(self, values: tuple[float, ...]) -> "Table":
        """This table where its `formulas` have these values."""
        return _with_values(self, values) if self.live else self

    def __deepcopy__(self, memo: object) -> "Table":
        return self

    def within_a_step(self, chances: Array, time_step: float = 1) -> Array:
        """Check that nobody would leave a state more than once in a whole step, at these rates."""
        leaving = chances.sum(axis=2) * time_step
        remedy = "use substeps={substeps} or more"
        if time_step < 1:
            remedy = "use time_step=1/{substeps} or less"
        for state in self.states:
            what = f"in a discrete-time method, the probability of leaving {state.column!r}"
            allowed = Range(what, 0, 1, remedy, self.stretch / time_step)
            own = leaving[:, state]
            order = range(len(own)) if own.dtype == object else [own.argmax()]  # the worst alone
            for group in order:
                own[group] = within(own[group], allowed)
        return leaving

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
        """The states of healthy people who can be infected."""
        return frozenset(route.source for route in self.routes) - self.contagious - self.entered

    @cached_property
    def carriers(self) -> States:
        """The states of people who are contagious, or are infected and may become contagious."""
        infected = reach(self.links, self.entered | self.contagious, self.susceptible)
        return infected & reach(self.links.T, self.contagious, self.susceptible)

    @cached_property
    def ill(self) -> States:
        """The carriers' states, and the states whose outcome is still open, such as a hospital."""
        infected = reach(self.links, self.entered | self.contagious, self.susceptible)
        return self.carriers | set(filter(self._is_open_ended, infected)) - {State.RECOVERED}

    def _is_open_ended(self, state: int) -> bool:
        """Whether a state has an exit besides waning, and exits that the susceptible have too."""
        own = (self.chances[:, state] != self.chances[:, self.first_susceptible]).any(axis=0)
        for timer in self.timers:
            own |= timer.targets.any(axis=0) & (timer.source == state)
        return bool(set(np.flatnonzero(own & self.links[state])) - self.susceptible)

    @cached_property
    def unsettled(self) -> States:
        """The epidemic is over once these are empty: the ill, and all who can fall ill unaided."""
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
        """The healthy states that lead to another state that can be infected."""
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
        """Whether the infected can become susceptible again, so that the epidemic may never end."""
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

    @cached_property
    def places(self) -> dict[str, list[int]]:
        """For each column that counts people, its indices in the flattened [group, state]."""
        sums: dict[str, Iterable[int]] = {state.column: [int(state)] for state in self.states}
        sums |= {self.prevalence: sorted(self.contagious), "NewInfections": [NEW]}
        parts: dict[str, Iterable[int]] = {"": range(len(self.shares))}
        parts |= {f"_{name}": [group] for group, name in enumerate(self.groups)}
        return {
            name + suffix: [group * self.size + state for group in groups for state in states]
            for suffix, groups in parts.items()
            for name, states in sums.items()
        }


@lru_cache(8)
def _with_values(table: Table, values: tuple[float, ...]) -> Table:
    assert table.live is not None
    return table.live.at(tuple(max(value, NEARLY_NOTHING) for value in values))


@lru_cache(256)
def _shortened(table: Table, substeps: int, log: bool) -> Table:
    if log and table.apart:
        chances = within_time(table.rates(log), 1 / substeps) / substeps
        chances *= 1 - 1e-15  # however high a rate is, its probability must stay below 1
    else:
        leaving = table.chances.sum(axis=2, keepdims=True)
        chances = table.chances * (shorten(leaving, substeps, log) / or_one(leaving))
    live = table.live and _shortened(table.live, substeps, log)
    return replace(table, chances=chances, stretch=substeps, apart=None, live=live)


def within_time(rates: Array, time: float) -> Array:
    """Lower rates, with which one forward step of this length empties states as the ODE does."""
    leaving = rates.sum(axis=2, keepdims=True)
    return rates * (-elementwise("expm1", -leaving * time) / time / or_one(leaving))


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

    def __init__(self, names: tuple[str, ...], groups: Groups | None, scope: Scope | None) -> None:
        self.states = numbered(names)
        self.groups = tuple(groups.shares) if groups else ()
        self.mixing = groups.weights if groups else np.ones((1, 1))
        self.size = max(*self.states, BYSTANDER) + 1
        self.scope = scope
        self.formulas: list[Term] = []
        self.sums: list[Term] = []

    def number(self, name: str) -> int:
        return int(state_among(self.states, name))

    def zeros(self, states: int) -> Array:
        """Indexed by group, and then `states` times by state."""
        shape = len(self.mixing), *[self.size] * states
        return np.full(shape, 0.0, object if self.scope else float)

    def by_group(self, value: Any) -> list[Any]:
        if not isinstance(value, Named):
            return [value] * len(self.mixing)
        if not self.groups:
            raise InputError(
                f"the disease has the values {brief(value)} by group, and the epidemic has no "
                "groups; give it groups="
            )
        found = {find("group", name, self.groups): each for name, each in value.items()}
        if missing := [group for group in self.groups if group not in found]:
            raise InputError(f"{brief(value)} has no value for the group {missing[0]!r}; add one")
        return [found[group] for group in self.groups]

    def values(self, value: ByGroup, what: str, kind: Kind) -> Array:
        """For each group, a number or a formula's term."""
        given = self.by_group(value)
        read = {each: self._value(each, what, kind) for each in dict.fromkeys(given)}
        return self.zeros(0) + np.array([read[each] for each in given])

    def _value(self, value: float | Formula, what: str, kind: Kind) -> float | Term:
        if not isinstance(value, Formula):
            return value
        term = self.scope.checked(value, what, kind) if self.scope else NEARLY_NOTHING
        self.formulas += [term] if isinstance(term, Term) else []
        return term

    def by_state(self, values: Named[ByGroup], what: str, kind: Kind) -> Array:
        array = self.zeros(1)
        for name, value in values.items():
            array[:, self.number(name)] = self.values(value, what.replace("*", name, 1), kind)
        return array

    def shares(self, rule: Rule) -> Array:
        array = self.by_state(rule.target, f"the share of * in {rule.way}", PROBABILITY)
        totals = array.sum(axis=1)
        if self.scope:
            what = f"the sum of the shares of {rule.way}"
            self.check_sums(totals, Range(what, 1 - 1e-6, 1 + 1e-6, "make them add up to 1"))
        return array / np.array([1.0 if isinstance(t, Term) else t for t in totals])[:, None]

    def check_sums(self, totals: Array, allowed: Range) -> None:
        checked = (within(total, allowed) for total in totals)
        self.sums += [each for each in checked if isinstance(each, Term)]

    def routes(self, infection: Infection) -> list[Route]:
        factor = self.values(infection.factor, f"the factor of {infection.way}", AMOUNT)
        by = self.by_state(infection.by, f"the weight of * in {infection.way}", AMOUNT)
        weights = (factor[:, None] * self.mixing)[:, :, None] * by
        targets = self.shares(infection)
        return [Route(self.number(name), targets, weights) for name in infection.source]

    def timers(self, transition: Transition) -> list[Timer]:
        period = tuple(self.by_group(transition.period)), self.shares(transition)
        return [Timer(self.number(name), *period) for name in transition.source]

    def chances(self, transitions: Iterable[Transition], pace: str, kind: Kind) -> Array:
        """The array of the transitions that give this `pace`: a "probability" or a "rate"."""
        chances = self.zeros(2)
        for each in transitions:
            if (value := getattr(each, pace)) is not None:
                values = self.values(value, f"the {pace} of {each.way}", kind)
                onward = values[:, None] * self.shares(each)
                for source in map(self.number, each.source):
                    chances[:, source] += onward
        return chances


@lru_cache(256)
def table_of(
    disease: Disease,
    groups: Groups | None = None,
    more: tuple[str, ...] = (),
    scope: Scope | None = None,
) -> Table:
    """`more` are states that the disease does not know, and an intervention leads to.

    Without a `scope` formulas are not read, and the table shows only what leads where.
    """
    for name in more:
        close = get_close_matches(folded(name), map(folded, disease.states), 1, 0.88)
        if close and name.isalpha():
            raise InputError(f"{name!r} is not a state of the disease; did you mean {close[0]!r}?")
    read = _Reader((*disease.states, *more), groups, scope)
    if more or groups:
        check_names(tuple(state.column for state in read.states), read.groups)
    routes = tuple(route for each in disease.infections for route in read.routes(each))
    timers = [read.timers(each) for each in disease.transitions if each.period is not None]
    probabilities = read.chances(disease.transitions, "probability", PROBABILITY)
    rates = read.chances(disease.transitions, "rate", AMOUNT)
    for state in read.states if scope else ():
        what = f"the sum of the probabilities of leaving {state.column!r}"
        allowed = Range(what, 0, 1, "lower them to 1 at most, or give rate= in their place")
        read.check_sums(probabilities[:, state].sum(axis=1), allowed)
    first = disease.infections[0]
    table = Table(
        states=read.states,
        groups=read.groups,
        shares=groups.fractions if groups else np.ones(1),
        routes=routes,
        chances=probabilities + rates,
        timers=tuple(timer for each in timers for timer in each),
        contagious=frozenset(read.number(n) for each in disease.infections for n in each.by),
        away=frozenset(map(read.number, disease.away)),
        first_susceptible=state_among(read.states, first.source[0]),
        first_contagious=state_among(read.states, next(iter(first.by))),
        apart=(probabilities, rates) if rates.astype(bool).any() else None,
        formulas=tuple(read.formulas),
        sums=tuple(read.sums),
    )
    if not scope:
        return table
    for total in table.sums:
        scope.at_first(total)
    at_first = table.at(tuple(map(scope.at_first, table.formulas)))
    return replace(at_first, live=table if table.formulas else None)
