"""How fast a disease spreads: R0, the effective R and the doubling time.

All three come from the next-generation matrix (Diekmann, Heesterbeek and Metz). Its entry [i, j] is
the number of infections of kind i that one of kind j causes, and a kind is a route and a group.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.table import Table, reach, shorten

if TYPE_CHECKING:
    from mesa_sir.epidemic.epidemic import Epidemic

Clock = Literal["linear", "log", "whole steps"]
"""How people leave a state: in the ODE under one of its identifications, or step by step."""

_NO_END = 1e-13
"""The discount that stands in for none where somebody stays contagious for ever."""


@dataclass(frozen=True)
class Spread:
    """`force` is the infections that one contagious person of weight 1 causes in one of the table's
    steps, if everyone else is susceptible."""

    table: Table
    force: float
    clock: Clock

    @property
    def reproduction_number(self) -> float:
        """R0: the matrix's largest eigenvalue when everyone is susceptible."""
        return self.force * _per_force(self.table, self.clock) if self.force else 0.0

    def effective(self, shares: Array) -> Array:
        """R for `shares` of the people, which are indexed [..., group, state]."""
        return (
            self.force * _largest(self.table, self.clock, shares)
            if self.force
            else 0 * shares[..., 0, 0]
        )

    def starting_from(self, states: frozenset[int]) -> "Spread":
        """Without the strains that people in these states cannot lead to."""
        return Spread(_only_from(self.table, states), self.force, self.clock)

    @property
    def doubling_time(self) -> float:
        """In steps, while everyone is susceptible; infinite if the epidemic does not grow."""
        return _doubling_time(self)


def in_whole_steps(epidemic: "Epidemic", alpha: float, force: Callable[[float], float]) -> Spread:
    """For the lattice or a map. `force` gives a substep's force from that substep's α."""
    substeps = epidemic.substeps
    log = epidemic.is_log
    table = epidemic.table.shortened(substeps, log)
    return Spread(table, force(shorten(alpha, substeps, log)), "whole steps")


@lru_cache(64)
def _only_from(table: Table, states: frozenset[int]) -> Table:
    onward = table.links.copy()
    for route in table.routes:  # a contagious state leads to wherever its infections do
        onward[route.weights.any(axis=(0, 1))] |= route.targets.any(axis=0)
    if (possible := reach(onward, states)) >= table.contagious:
        return table
    routes = [each._replace(weights=each.weights * table.flags(possible)) for each in table.routes]
    return replace(table, routes=tuple(routes))


def _everyone_susceptible(table: Table) -> Array:
    shares = np.zeros((len(table.shares), table.size))
    shares[:, table.first_susceptible] = table.shares
    return shares


@lru_cache(256)
def _per_force(table: Table, clock: Clock) -> float:
    return float(_largest(table, clock, _everyone_susceptible(table)))


@lru_cache(256)
def _doubling_time(spread: Spread) -> float:
    """The growth rate r is that at which a case, discounted by e^(−rt), just replaces itself."""
    from scipy import optimize

    if spread.reproduction_number <= 1 + 1e-9:
        return math.inf
    table = spread.table
    everyone = _everyone_susceptible(spread.table)

    def surplus(rate: float) -> float:
        return spread.force * float(_largest(table, spread.clock, everyone, rate)) - 1

    highest = 1.0
    while surplus(highest) > 0:
        highest *= 2
    return math.log(2) / optimize.brentq(surplus, _NO_END * 1e3, highest) / table.stretch


def _largest(table: Table, clock: Clock, shares: Array, discount: float = 0) -> Array:
    """The matrix's largest eigenvalue for a force of 1."""
    sources = [route.source for route in table.routes]
    exposed = np.swapaxes(shares[..., sources], -1, -2).reshape(*shares.shape[:-2], -1)
    matrix = exposed[..., None] * _generation(table, clock, discount)
    largest = abs(np.linalg.eigvals(matrix)).max(axis=-1)
    return np.where(largest > 1e-2 / _NO_END, np.inf, largest)


@lru_cache(256)
def _generation(table: Table, clock: Clock, discount: float) -> Array:
    """The next-generation matrix if every source state held everybody."""
    carriers = sorted(table.carriers)
    stay, onward = _stays(table, clock, discount)
    onward = onward[:, carriers][:, :, carriers]
    if discount == 0 and (
        np.isinf(stay[:, carriers]).any() or abs(np.linalg.eigvals(onward)).max() > 1 - 1e-12
    ):
        return _generation(table, clock, _NO_END)
    visits = np.linalg.inv(np.eye(len(carriers)) - onward)
    targets = np.array([route.targets[:, carriers] for route in table.routes])
    weights = np.array([route.weights[:, :, carriers] for route in table.routes])
    # The time that somebody of group h, infected by route n, spends in each state s.
    time = np.einsum("nht,hts,hs->nhs", targets, visits, stay[:, carriers])
    matrix = np.einsum("mghs,nhs->mgnh", weights, time)
    return matrix.reshape(len(table.routes) * len(table.shares), -1)


def _stays(table: Table, clock: Clock, discount: float) -> tuple[Array, Array]:
    """The mean stay in each [group, state], and the chance of each [group, state, next state]."""
    exits = table.chances if clock == "whole steps" else table.rates(clock == "log")
    leaving = exits.sum(axis=2)
    # In whole steps, a discount by e^(−r) a step acts as one more exit of size e^r − 1.
    loss = leaving + (math.expm1(discount) if clock == "whole steps" else discount)
    with np.errstate(divide="ignore"):
        stay = 1 / loss
    timed = np.zeros_like(exits)
    for timer in table.timers:
        for group, duration in enumerate(timer.durations):
            where = group, timer.source
            lasts = _outlasts(duration, table.stretch, clock, leaving[where], discount)
            mean = duration.moments()[0] * table.stretch
            stay[where] = (1 - lasts) / loss[where] if loss[where] > 1e-9 else mean
            timed[where] = lasts * timer.targets[group]
    return stay, exits * np.where(leaving > 0, stay, 0)[:, :, None] + timed


def _outlasts(duration: Duration, stretch: int, clock: Clock, leaving: float, r: float) -> float:
    """The discounted chance of staying until a period ends, despite other exits."""
    if clock == "whole steps":
        chances = np.diff(duration.cumulative, prepend=0)
        lengths = np.arange(1, len(chances) + 1) * stretch
        return float(chances @ (max(1 - leaving, 0) * math.exp(-r)) ** lengths)
    parts, mean = duration.erlang()
    return (1 + (leaving + r) * mean / parts) ** -parts
