"""One tick of the disease on a lattice: which kernels run, on which arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.readings import Readings
from mesa_sir.epidemic.states import BYSTANDER
from mesa_sir.epidemic.table import Table, shorten
from mesa_sir.epidemic.terms import Value
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import contacts, infection, plain_sir
from mesa_sir.lattice.infection import INFECTION, DiseaseArrays, Records, Traits, arrays_of
from mesa_sir.lattice.isolation import Isolation
from mesa_sir.lattice.motion import Mover
from mesa_sir.lattice.periods import Periods, Timers, end_periods, periods_of
from mesa_sir.lattice.state import Column, Lattice
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import in_parts

INTRODUCED = BYSTANDER
"""In the transmission tree, the source of an `Introduce`'s cases. No real source has this word."""


class Changes(NamedTuple):
    """What the disease did in one tick, in the order of people's numbers."""

    numbers: Array
    old: Array
    new: Array
    infected: Array
    """Whether the change was an infection."""
    sources: Array
    """The number of whoever infected them, or 0."""


class ChangeLog:
    """Who changed, and who infected whom. It is kept only for hooks and the transmission tree."""

    def __init__(self, lattice: Lattice, keeps_tree: bool) -> None:
        self.lattice = lattice
        self.watching = keeps_tree
        self.before = Column(lattice.numbering, 0, np.uint8)
        """Kernels write here the state that a person left, and in `sources` the source's word."""
        self.sources = Column(lattice.numbering, 0, np.uint32)
        self.changes: list[Changes] = []
        """The changes of the last step."""
        self.tree: list[Array] | None = [] if keeps_tree else None
        """Rows of step, number, source (0 if none), cell, new state and the source's state."""

    def collect(self, step: int) -> None:
        """Read what the kernels recorded in one tick, and clear it."""
        before = self.before.values
        sources = self.sources.values
        numbers = np.flatnonzero(before)
        notes = before[numbers]
        new = self.lattice.states[numbers]
        infected = notes >= INFECTION
        words = sources[numbers]
        changes = Changes(numbers, notes % INFECTION, new, infected, words >> self.lattice.shift)
        before[numbers] = sources[numbers] = 0
        self.changes.append(changes)
        self.record(step, numbers[infected], words[infected])

    def record(self, step: int, numbers: Array, sources: Array | int = 0) -> None:
        """Add infections to the tree, if one is kept. `sources` are words, or 0 for nobody."""
        if self.tree is not None and len(numbers):
            lattice = self.lattice
            cells = lattice.slots[numbers] % lattice.grid.cells
            entered = lattice.states[numbers]
            columns = (
                step,
                numbers,
                sources >> lattice.shift,
                cells,
                entered,
                sources & lattice.mask,
            )
            self.tree.append(np.column_stack(np.broadcast_arrays(*columns)).astype(np.int32))


def _choose(weights: Array, rng: np.random.Generator) -> Array:
    """For each row, draw a column in proportion to its weight."""
    ends = weights.cumsum(axis=1)
    return (rng.random(len(ends))[:, None] * ends[:, -1:] >= ends).sum(axis=1)


class Exposures(NamedTuple):
    """Contacts that a user has given, for the disease to decide in each tick."""

    pairs: Array
    """Rows of a person's number and their source's."""
    weights: Array
    ticks_left: int


class PendingInfections:
    """Infections by a user's own rule. They take effect with the step's other infections."""

    def __init__(self, lattice: Lattice, table: Table, readings: Readings | None) -> None:
        self.lattice = lattice
        self.table = table
        self.readings = readings
        self.pending: list[Array] = []
        """Rows of a person's number, the source's number (0 for none), the person's old and new
        states, and the source's state."""
        self.exposures: list[Exposures] = []
        self.used = False
        """Whether anybody has been infected outright."""
        self.without_source = False
        """Whether any such infection had no source."""

    def add(self, numbers: Array, sources: Array, step: int) -> Array:
        """Queue infections, each by a route that suits the source. Returns who can be infected."""
        self.used = True
        states = self.lattice.states
        routes = (self.readings.table_now() if self.readings else self.table).routes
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

    def take(self) -> Array:
        rows = np.concatenate(self.pending)
        self.pending = []
        return rows

    def take_exposures(self) -> tuple[Array, Array]:
        """The pairs and weights of one tick."""
        pairs, weights, _ = zip(*self.exposures, strict=True)
        self.exposures = [
            each._replace(ticks_left=each.ticks_left - 1)
            for each in self.exposures
            if each.ticks_left > 1
        ]
        return np.concatenate(pairs), np.concatenate(weights)

    def spared(self, rows: Array) -> tuple[Array, Array, Array]:
        """The numbers, sources' words and new states of the people whom no contact has infected."""
        numbers, sources, old, new, theirs = rows[np.unique(rows[:, 0], return_index=True)[1]].T
        table = self.table
        now = self.lattice.states[numbers]
        # Infection comes first, so it overrules a transition that was made in the same step.
        overruled = table.links[old, now] & ~table.flags(table.entered | table.away)[now]
        spared = (now == old) | overruled
        return numbers[spared], (sources << self.lattice.shift | theirs)[spared], new[spared]


TRAITS = ("susceptibility", "infectiousness")
_ALIKE = np.zeros(0)
_BY_CELLMATES = np.zeros((0, 0), np.uint32)


def _with_terms(table: Table, alpha_in_a_step: Value) -> tuple[DiseaseArrays, Periods, Array]:
    """The kernels' arrays, and the checks that a tick is short enough."""
    live = table.live or table
    leaving = live.within_a_step(live.chances).ravel()
    return arrays_of(live), periods_of(live), np.array([alpha_in_a_step, *leaving], object)


class DiseaseStep:
    """A tick is one step of the lattice. Each of the epidemic's steps has `substeps` of them."""

    def __init__(
        self,
        epidemic: Epidemic,
        mover: Mover,
        isolation: Isolation,
        change_log: ChangeLog,
        readings: Readings | None,
    ) -> None:
        self.epidemic = epidemic
        self.mover = mover
        self.lattice = mover.lattice
        self.isolation = isolation
        self.change_log = change_log
        self.table = epidemic.table.shortened(epidemic.substeps, epidemic.is_log)
        self.timers = Timers(self.lattice.numbering)
        self.susceptibility = Column(self.lattice.numbering, 1.0, np.float64)
        self.infectiousness = Column(self.lattice.numbering, 1.0, np.float64)
        self.dosed = Column(self.lattice.numbering, False, bool)
        """The susceptibles in whom a vaccine has failed, until their next transition."""
        self.contacts = contacts.contacts_of(epidemic.contact_rule, epidemic.grid)
        self.is_plain = plain_sir.suits(self.table) and self.contacts.are_cellmates
        self._readings = readings
        self._arrays = arrays_of(self.table), periods_of(self.table)
        if readings:
            readings.need(arrays=(_with_terms, self.table, epidemic.alpha_in_a_step))
        self._gathered: tuple[tuple[object, ...], Records] | None = None
        self._away = sorted(self.table.away)
        self._for_ever = [state for state in self._away if not self.table.links[state].any()]
        self.some_return = self._away != self._for_ever
        """Whether anybody can return from a state that is away."""

    @property
    def arrays(self) -> tuple[DiseaseArrays, Periods]:
        """The disease as the kernels read it, with the present values of any formulas."""
        return self._readings.arrays[:2] if self._readings else self._arrays

    def tick(self, tick: int, alpha: float | Array) -> None:
        """Make the mover's deferred movement, and then infect and recover."""
        lattice = self.lattice
        alpha = self._in_a_tick(alpha)
        # The absent come first, so that whoever leaves now does not change again.
        if lattice.absent_count and self._absent_can_change():
            self._change_absent(tick)
        are_alike = not (self.susceptibility.made or self.infectiousness.made)
        if (
            self.is_plain
            and are_alike
            and isinstance(alpha, float)
            and not self.change_log.watching
        ):
            grid = lattice.grid
            rules = self.mover.promised(), *plain_sir.chances_of(self.arrays[0], alpha), tick
            in_parts(plain_sir.advance, grid.cells, grid.slots, *rules, tally=lattice.tally)
            return
        with self._counting_the_absent():
            self._change_lattice(tick, self.traits(alpha))
        if self.table.timers:
            self._end_periods(tick)

    def _in_a_tick(self, alpha: float | Array) -> float | Array:
        if self.table.stretch > 1:
            return shorten(alpha, self.table.stretch, self.epidemic.is_log)  # type: ignore[type-var]
        return alpha

    def expose(self, pairs: Array, weights: Array, tick: int, alpha: float | Array) -> Array:
        """The infections that a user's own contacts make in a tick, as pending rows."""
        lattice = self.lattice
        self.mover.catch_up()
        places = lattice.flat, lattice.slots, lattice.cells, lattice.zones
        rules = self.arrays[0], self.traits(self._in_a_tick(alpha))
        rows = contacts.expose(pairs, weights, *places, *rules, lattice.seed, tick)
        return rows[rows[:, -1].argsort(), :-1]

    def _absent_can_change(self) -> bool:
        """False if all absent people are in states that never end, such as Dead."""
        lattice = self.lattice
        return lattice.absent_count > 0 and lattice.absent_count > self.table.total(
            lattice.counts, self._for_ever
        )

    def traits(self, alpha: float | Array) -> Traits:
        by_cell = np.array(alpha, float, ndmin=3)
        by_cell = by_cell.reshape(len(by_cell), -1)
        most = alpha if isinstance(alpha, float) else float(by_cell.max())
        susceptibility = self.susceptibility.if_made
        infectiousness = self.infectiousness.if_made
        for name, values in zip(TRAITS, (susceptibility, infectiousness), strict=True):
            if len(values):
                most *= _highest(name, values)
        return Traits(self.lattice.group.if_made, susceptibility, infectiousness, by_cell, most)

    def records(self) -> Records:
        """The arrays are gathered again only if people were added, or another column is needed."""
        columns = self.dosed, self.isolation.reasons, self.isolation.waiting
        moment = self.lattice.numbering.people, self.change_log.watching, *(c.made for c in columns)
        if self._gathered is None or self._gathered[0] != moment:
            self._gathered = moment, self._gather_records()
        return self._gathered[1]

    def forget_records(self) -> None:
        """Call this after the columns have been replaced."""
        self._gathered = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_gathered": None}  # copies of views would not be views

    def _gather_records(self) -> Records:
        def column(each: Column, needed: object) -> Array:
            return each.values if needed else np.zeros(0, each.dtype)

        isolation = self.isolation
        some_leave = self._away or isolation.reasons.made
        return Records(
            due=column(self.timers.due, self.table.timers),
            before=column(self.change_log.before, self.change_log.watching),
            sources=column(self.change_log.sources, self.change_log.watching),
            absent=column(self.lattice.absent, some_leave),
            last_slots=column(self.lattice.last_slots, some_leave),
            waiting=column(isolation.waiting, self.some_return or isolation.waiting.made),
            dosed=self.dosed.if_made,
            reasons=isolation.reasons.if_made,
        )

    def without_contacts(self) -> Traits:
        """The traits of people who meet nobody."""
        return Traits(self.lattice.group.if_made, _ALIKE, _ALIKE, np.zeros((1, 1)), 0.0)

    def _change_absent(self, tick: int) -> None:
        traits = self.without_contacts()
        absent = self.lattice.absent.values
        nobody_moves = self.mover.at_rest(absent.reshape(1, -1))
        rules = nobody_moves, True, self.arrays[0], traits, _BY_CELLMATES, self.records()
        size = len(absent)
        in_parts(infection.advance, size, size, *rules, tick, tally=self.lattice.tally)

    def _change_lattice(self, tick: int, traits: Traits) -> None:
        lattice = self.lattice
        grid = lattice.grid
        disease = self.arrays[0]
        records = self.records()
        routes = _BY_CELLMATES
        if not self.contacts.are_cellmates:  # contacts at a distance need everybody to have moved
            self.mover.catch_up()
            routes = self.mover.spare
            exposed = lattice.counts[:, [route.source for route in self.table.routes]].sum()
            work = grid.slots + exposed * (20 + 2 * self.epidemic.contacts)
            if self.epidemic.network:  # a case can reach any node, so this needs one thread
                work = 0
            people = lattice.words, lattice.zones, disease, traits, records.sources
            in_parts(
                contacts.meet, grid.cells, work, self.contacts, *people, routes, lattice.seed, tick
            )
        rules = self.mover.promised(), False, disease, traits, routes, records, tick
        in_parts(infection.advance, grid.cells, 2 * grid.slots, *rules, tally=lattice.tally)

    def _end_periods(self, tick: int) -> None:
        lattice = self.lattice
        disease, periods = self.arrays
        rules = periods, disease, lattice.group.if_made, self.records()
        if self._absent_can_change():
            end_periods(lattice.absent.values, True, *rules, lattice.seed, tick, lattice.tally)
        with self._counting_the_absent():
            end_periods(lattice.flat, False, *rules, lattice.seed, tick, lattice.tally)

    @contextmanager
    def _counting_the_absent(self) -> Iterator[None]:
        """Whoever enters a state that is away during the block has left the lattice."""
        before = self.table.total(self.lattice.counts, self._away)
        yield
        self.lattice.absent_count += int(self.table.total(self.lattice.counts, self._away) - before)


def _highest(name: str, values: Array) -> float:
    """Read as integers, non-negative floats keep their order, and all other floats are larger."""
    highest = float(values.view(np.uint64).max().view(np.float64))
    if 0 < highest < np.inf:
        return highest
    if len(wrong := values[~(np.isfinite(values) & (values >= 0))]):
        raise InputError(f"{name}={brief(wrong[0])}: must be a finite number, 0 or more")
    return float(values.max())
