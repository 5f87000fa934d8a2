"""Infections by a user's own rule. They take effect, and count, with the step's others."""

import numpy as np

from mesa_sir import streams
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.table import Table
from mesa_sir.lattice.lattice import Lattice


def _choose(weights: Array, rng: np.random.Generator) -> Array:
    """For each row, a column in proportion to its weight."""
    ends = weights.cumsum(axis=1)
    return (rng.random(len(ends))[:, None] * ends[:, -1:] >= ends).sum(axis=1)


class OwnRoutes:
    def __init__(self, lattice: Lattice, table: Table) -> None:
        self.lattice = lattice
        self.table = table
        self.pending: list[Array] = []
        """Rows of a person's number, their source's (0 for none), their state, their next one and
        the source's."""
        self.used = False
        self.without_source = False
        """Whether the rule has ever been applied with nobody as the source."""

    def add(self, numbers: Array, sources: Array, step: int) -> Array:
        """Note infections, each by a route that suits the source. Returns who could be infected."""
        self.used = True
        states = self.lattice.states
        routes = self.table.routes
        suits = states[numbers, None] == [route.source for route in routes]
        able = suits.any(axis=1)
        numbers = numbers[able]
        sources = sources[able]
        suits = suits[able]
        if len(numbers):
            rng = np.random.default_rng(
                [self.lattice.seed, streams.TARGET, step, len(self.pending)]
            )
            group = self.lattice.groups_of(numbers)
            theirs = self.lattice.groups_of(sources)
            weights = np.stack([r.weights[group, theirs, states[sources]] for r in routes], axis=1)
            weights *= suits
            route = suits.argmax(axis=1)  # the first, if the source is nobody or not contagious
            known = weights.any(axis=1)
            route[known] = _choose(weights[known], rng)
            new = _choose(np.array([each.targets for each in routes])[route, group], rng)
            self.pending.append(
                np.column_stack([numbers, sources, states[numbers], new, states[sources]])
            )
        return able

    def take(self) -> tuple[Array, Array, Array]:
        """The numbers, sources' words and new states of those whom the lattice has spared."""
        rows = np.concatenate(self.pending)
        self.pending = []
        numbers, sources, old, new, theirs = rows[np.unique(rows[:, 0], return_index=True)[1]].T
        table = self.table
        now = self.lattice.states[numbers]
        # Infection comes first, so it overrules a transition that was made in the same step.
        overruled = table.links[old, now] & ~table.flags(table.entered | table.away)[now]
        spared = (now == old) | overruled
        return numbers[spared], (sources << self.lattice.shift | theirs)[spared], new[spared]
