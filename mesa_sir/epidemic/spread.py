"""How fast a disease spreads: R0, the effective R and the doubling time.

All three come from the next-generation matrix (Diekmann, Heesterbeek and Metz). Its entry [i, j] is
the number of infections of kind i that one of kind j causes, and a kind is a route and a group.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, Self

import numpy as np

from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.formulas import NEARLY_NOTHING
from mesa_sir.epidemic.links import WeightClasses
from mesa_sir.epidemic.states import AnyState
from mesa_sir.epidemic.table import Table, reach
from mesa_sir.support.arrays import Array

TimeScale = Literal["linear", "log", "whole steps", "forward steps"]
"""How people leave a state: in the ODE under one of its identifications, or step by step. In whole
steps a period is exact, and in shorter forward steps it is an Erlang chain."""
Shares = tuple[float, ...]
"""The share of the population in each state."""

_NO_END = 1e-13
"""A tiny discount that keeps sums finite when somebody stays contagious for ever."""


@dataclass(frozen=True)
class Spread:
    """`force` is the infections that one contagious person of weight 1 causes in one of the table's
    steps, if everyone else is susceptible."""

    table: Table
    force: float
    clock: TimeScale
    population: int
    start: Shares
    """The people among whom R0 and the doubling time hold."""

    @property
    def reproduction_number(self) -> float:
        """R0: the matrix's largest eigenvalue among the people of `start`."""
        r0 = self.force * _per_force(self.table, self.clock, self.start) if self.force else 0.0
        return 0.0 if r0 < NEARLY_NOTHING**0.5 else r0

    @property
    def within_groups(self) -> Array:
        """The part of R0 that each group has by itself."""
        matrix = _matrix(self.table, self.clock, np.outer(self.table.shares, self.start))
        return self.force * matrix.diagonal().reshape(len(self.table.routes), -1).max(axis=0)

    def effective(self, shares: Array) -> Array:
        """R for `shares` of the people, which are indexed [..., group, state]."""
        return (
            self.force * _largest(self.table, self.clock, shares)
            if self.force
            else 0 * shares[..., 0, 0]
        )

    def starting_from(self, states: frozenset[int]) -> "Spread":
        """A copy without the strains that cases in these states cannot cause."""
        return replace(self, table=_only_from(self.table, states))

    @property
    def doubling_time(self) -> float:
        """In steps, among the people of `start`; infinite if the epidemic does not grow."""
        return _doubling_time(self)

    def growth_rate(self, shares: Array) -> float:
        """Per step, among `shares` [group, state] of the people; 0 if cases do not grow.

        It is the rate r at which a case, discounted by e^(−rt), just replaces itself.
        """
        from scipy import optimize

        def surplus(rate: float) -> float:
            return self._discounted(shares, rate) - 1

        lowest = _NO_END * 1e3
        if surplus(lowest) <= 0:
            return 0.0
        highest = 1.0
        while surplus(highest) > 0:
            highest *= 2
        return optimize.brentq(surplus, lowest, highest) * self.table.stretch

    def _discounted(self, shares: Array, rate: float) -> float:
        return self.force * float(_largest(self.table, self.clock, shares, rate))

    def remainder(self, counts: Array) -> tuple[Array, Array]:
        """The infections that the ill still cause over all generations, and how many of all those
        cases enter each state. Both are infinite unless R is below 1.

        `counts` are indexed [run, group, state]. Anybody who can become susceptible counts as such,
        and the ill count as if they had only just entered their state.
        """
        table = self.table
        causes, enters, exits = _courses(table, self.clock)
        exposed = self.force * _exposed(table, counts @ table.leads_to) / self.population
        ill = counts[..., sorted(table.ill)].reshape(len(counts), -1)
        matrix = np.eye(len(causes)) - (1 + 1e-9) * exposed[..., None] * (causes @ enters.T)
        first = np.stack([exposed * (ill @ causes.T), np.ones_like(exposed)], axis=-1)
        cases, probe = np.moveaxis(np.linalg.solve(matrix, first), -1, 0)
        endless = np.where((probe > 0).all(axis=1), 0, np.inf)  # all are positive just if R < 1
        return cases.sum(axis=1) + endless, (ill + cases @ enters) @ exits + endless[:, None]


@dataclass(frozen=True)
class NetworkSpread(Spread):
    """A case meets the same neighbours in every step, and can infect each only once. One neighbour
    is its own source, and a node with more links is the likelier to become a case. So R0 is
    T(⟨k²⟩ − ⟨k⟩)/⟨k⟩, where T is the probability that a case ever infects a neighbour (Newman).

    `force` is chosen to give this R0, so the effective R is R0 × the susceptible share.
    """

    chances: tuple[float, ...] = ()
    """For each class of links, α × its weight."""
    onward: tuple[tuple[float, ...], ...] = ()
    """As in `WeightClasses`."""

    @classmethod
    def of(cls, on_one_link: Spread, classes: WeightClasses) -> Self:
        chances = tuple((on_one_link.force * classes.weights).tolist())
        onward = tuple(map(tuple, classes.onward.tolist()))
        spread = cls(**vars(on_one_link), chances=chances, onward=onward)
        per_force = _per_force(spread.table, spread.clock, spread.start)
        force = spread.reproduction_number / per_force if 0 < per_force < math.inf else 0.0
        return replace(spread, force=force)

    @property
    def reproduction_number(self) -> float:
        return self._discounted(np.outer(self.table.shares, self.start), _NO_END)

    def _discounted(self, shares: Array, rate: float) -> float:
        exposed = _exposed(self.table, shares)[:, None]
        matrices = [exposed * _along_a_link(self.table, each, rate) for each in self.chances]
        transmissibilities = abs(np.linalg.eigvals(np.array(matrices))).max(axis=-1)
        return float(abs(np.linalg.eigvals(np.array(self.onward) * transmissibilities)).max())


@lru_cache(256)
def _along_a_link(table: Table, alpha: float, discount: float) -> Array:
    """As `_generation`, for the probability that a case ever infects one neighbour.

    Each contact that the neighbour escapes discounts the case's later ones.
    """
    carriers = sorted(table.carriers)
    chances = np.array([np.minimum(alpha * each.weights, 1 - 1e-12) for each in table.routes])
    sources = np.array([route.source for route in table.routes])
    rows = []
    for route, group in np.ndindex(chances.shape[:2]):
        rivals = chances[sources == sources[route], group]
        escape = np.log1p(-rivals).sum(axis=0)
        odds = np.expm1(-escape) * chances[route, group] / np.maximum(rivals.sum(axis=0), 1e-300)
        time = _time_in_states(table, *_stays(table, "whole steps", discount - escape))
        rows.append((odds[:, carriers] * time).sum(axis=2).ravel())
    return np.array(rows)


def before_the_disease(
    table: Table, start: Mapping[AnyState, int], only: AnyState | None = None
) -> Shares:
    """The people of the start, had nobody been infected or vaccinated yet.

    The susceptible stay in their states, such as a host's and a vector's. The ill and the immune
    go back to the states that they can have come from. The away are left out. With `only`,
    the shares are of the people of that state alone.
    """
    first = int(table.first_susceptible)
    homes = sorted(table.susceptible | {first}, key=lambda state: state != first)
    counts = np.zeros(table.size)
    counts[list(map(int, start))] = list(start.values())
    people = np.zeros(table.size)
    states = list(map(int, start if only is None else [only]))
    for state in set(states) - table.away:
        origins = [state] if state in homes else []
        origins = origins or [h for h in homes if state in reach(table.ways, [h])] or [first]
        weights = counts[origins] if counts[origins].any() else np.eye(len(origins))[0]
        people[origins] += counts[state] * (weights / weights.sum())
    return tuple((people / counts[states].sum()).tolist())


@lru_cache(64)
def _only_from(table: Table, states: frozenset[int]) -> Table:
    onward = table.links.copy()
    for route in table.routes:  # a contagious state leads to wherever its infections do
        onward[route.weights.any(axis=(0, 1))] |= route.targets.any(axis=0)
    if (possible := reach(onward, states)) >= table.contagious:
        return table
    routes = [each._replace(weights=each.weights * table.flags(possible)) for each in table.routes]
    return replace(table, routes=tuple(routes))


@lru_cache(256)
def _per_force(table: Table, clock: TimeScale, start: Shares) -> float:
    return float(_largest(table, clock, np.outer(table.shares, start)))


@lru_cache(256)
def _doubling_time(spread: Spread) -> float:
    if spread.reproduction_number <= 1 + 1e-9:
        return math.inf
    rate = spread.growth_rate(np.outer(spread.table.shares, spread.start))
    return math.log(2) / rate if rate else math.inf


def _exposed(table: Table, people: Array) -> Array:
    """From people [..., group, state], the people at risk of each kind of infection."""
    sources = [route.source for route in table.routes]
    return np.swapaxes(people[..., sources], -1, -2).reshape(*people.shape[:-2], -1)


def _matrix(table: Table, clock: TimeScale, shares: Array, discount: float = 0) -> Array:
    """The next-generation matrix for a force of 1."""
    return _exposed(table, shares)[..., None] * _generation(table, clock, discount)


def _largest(table: Table, clock: TimeScale, shares: Array, discount: float = 0) -> Array:
    """The matrix's largest eigenvalue for a force of 1."""
    largest = abs(np.linalg.eigvals(_matrix(table, clock, shares, discount))).max(axis=-1)
    return np.where(largest > 1e-2 / _NO_END, np.inf, largest)


@lru_cache(256)
def _generation(table: Table, clock: TimeScale, discount: float) -> Array:
    """The next-generation matrix if every source state held everybody."""
    carriers = sorted(table.carriers)
    stay, onward = _stays(table, clock, discount)
    among = onward[:, carriers][:, :, carriers]
    if discount == 0 and (
        np.isinf(stay[:, carriers]).any() or abs(np.linalg.eigvals(among)).max() > 1 - 1e-12
    ):
        return _generation(table, clock, _NO_END)
    weights = np.array([route.weights[:, :, carriers] for route in table.routes])
    matrix = np.einsum("mghs,nhs->mgnh", weights, _time_in_states(table, stay, onward))
    return matrix.reshape(len(table.routes) * len(table.shares), -1)


def _time_in_states(table: Table, stay: Array, onward: Array) -> Array:
    """A case's time in each of the carriers' states, indexed [route, group, state]."""
    carriers = sorted(table.carriers)
    visits = np.linalg.inv(np.eye(len(carriers)) - onward[:, carriers][:, :, carriers])
    targets = np.array([route.targets[:, carriers] for route in table.routes])
    return np.einsum("nht,hts,hs->nhs", targets, visits, stay[:, carriers])


@lru_cache(64)
def _courses(table: Table, clock: TimeScale) -> tuple[Array, Array, Array]:
    """What follows from a case, which is a group and a state of the ill.

    These are the infections that it causes [kind, case] if every source state held everybody, the
    cases that an infection makes [kind, case], and the states that it goes on to [case, state].
    """
    ill = sorted(table.ill)
    groups = len(table.shares)
    stay, onward = _stays(table, clock, _NO_END)
    visits = np.linalg.inv(np.eye(len(ill)) - onward[:, ill][:, :, ill])
    weights = np.array([route.weights[:, :, ill] for route in table.routes])
    targets = np.array([route.targets[:, ill] for route in table.routes])
    causes = np.einsum("mghs,hts->mght", weights, visits * stay[:, None, ill])
    enters = np.einsum("mgt,gh->mght", targets, np.eye(groups))
    shape = len(table.routes) * groups, -1
    exits = visits @ onward[:, ill]
    return causes.reshape(shape), enters.reshape(shape), exits.reshape(-1, table.size)


def _stays(table: Table, clock: TimeScale, discount: float | Array) -> tuple[Array, Array]:
    """The mean stay in each [group, state], and the probability of each [group, state, next].
    There may be a discount for each."""
    in_steps = clock in ("whole steps", "forward steps")
    exits = table.chances if in_steps else table.rates(clock == "log")
    leaving = exits.sum(axis=2)
    discounts = np.broadcast_to(discount, leaving.shape)
    # In steps, a discount by e^(−r) a step acts as one more exit of size e^r − 1.
    loss = leaving + (np.expm1(discounts) if in_steps else discounts)
    with np.errstate(divide="ignore"):
        stay = 1 / loss
    timed = np.zeros_like(exits)
    for timer in table.timers:
        for group, duration in enumerate(timer.durations):
            where = group, timer.source
            lasts = _outlasts(duration, table.stretch, clock, leaving[where], discounts[where])
            mean = duration.moments()[0] * table.stretch
            stay[where] = (1 - lasts) / loss[where] if loss[where] > 1e-9 else mean
            timed[where] = lasts * timer.targets[group]
    return stay, exits * np.where(leaving > 0, stay, 0)[:, :, None] + timed


def _outlasts(
    duration: Duration, stretch: int, clock: TimeScale, leaving: float, r: float
) -> float:
    """The discounted probability of staying until a period ends, despite other exits."""
    if clock == "whole steps":
        chances = np.diff(duration.cumulative, prepend=0)
        lengths = np.arange(1, len(chances) + 1) * stretch
        return float(chances @ (max(1 - leaving, 0) * math.exp(-r)) ** lengths)
    parts, mean = duration.erlang()
    if clock == "forward steps":
        mean *= stretch
        parts = min(parts, int(mean))
        r = math.expm1(r)
    return (1 + (leaving + r) * mean / parts) ** -parts
