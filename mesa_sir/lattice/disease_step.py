"""One tick of the disease on a lattice: which kernels run, on which arrays."""

from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.states import BYSTANDER
from mesa_sir.epidemic.table import Table, shorten
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import contacts, infection, plain_sir
from mesa_sir.lattice.infection import INFECTION, Records, Traits, arrays_of
from mesa_sir.lattice.isolation import Isolation
from mesa_sir.lattice.motion import Mover
from mesa_sir.lattice.periods import Timers, end_periods
from mesa_sir.lattice.state import Column, Lattice
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import in_parts, with_fixed_types

# Who changed, and who infected whom: kept only if a hook or the transmission tree asks.

INTRODUCED = BYSTANDER
"""In the tree, the source's word for the cases of an `Introduce`. No real source has it."""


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
    def __init__(self, lattice: Lattice, keeps_tree: bool) -> None:
        self.lattice = lattice
        self.watching = keeps_tree
        self.before = Column(lattice.numbering, 0, np.uint8)
        """Kernels note here the state that somebody left, and in `sources` their source's word."""
        self.sources = Column(lattice.numbering, 0, np.uint32)
        self.changes: list[Changes] = []
        """Those of the last step."""
        self.tree: list[Array] | None = [] if keeps_tree else None
        """Rows of step, number, source (0 if none), cell, new state and the source's state."""

    def collect(self, step: int) -> None:
        """Read the kernels' notes of one tick, and wipe them."""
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


# Infections by a user's own rule. They take effect, and count, with the step's others.


def _choose(weights: Array, rng: np.random.Generator) -> Array:
    """For each row, a column in proportion to its weight."""
    ends = weights.cumsum(axis=1)
    return (rng.random(len(ends))[:, None] * ends[:, -1:] >= ends).sum(axis=1)


class PendingInfections:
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


TRAITS = ("susceptibility", "infectiousness")
_ALIKE = np.zeros(0)
_BY_CELLMATES = np.zeros((0, 0), np.uint32)
_advance_plain, _advance_any, _end_periods = map(
    with_fixed_types, (plain_sir.advance, infection.advance, end_periods)
)


class DiseaseStep:
    """A tick is one step of the lattice. Each of the epidemic's steps has `substeps` of them."""

    def __init__(
        self, epidemic: Epidemic, mover: Mover, isolation: Isolation, change_log: ChangeLog
    ) -> None:
        self.epidemic = epidemic
        self.mover = mover
        self.lattice = mover.lattice
        self.isolation = isolation
        self.change_log = change_log
        self.table = epidemic.table.shortened(epidemic.substeps, epidemic.is_log)
        self.timers = Timers(self.table, self.lattice.numbering)
        self.susceptibility = Column(self.lattice.numbering, 1.0, np.float64)
        self.infectiousness = Column(self.lattice.numbering, 1.0, np.float64)
        self.dosed = Column(self.lattice.numbering, False, bool)
        """The susceptibles in whom a vaccine has failed, until their next transition."""
        self._reach = contacts.reach_of(epidemic) if epidemic.kernel else None
        self.is_plain = plain_sir.suits(self.table) and not epidemic.kernel
        self._gathered: tuple[tuple[int, bool, bool], Records] | None = None
        self._away = sorted(self.table.away)
        self._for_ever = [state for state in self._away if not self.table.links[state].any()]

    def tick(self, number: int, alpha: float | Array, moving: bool) -> None:
        """Make the last movement, if people are `moving`, and then infect and recover."""
        lattice = self.lattice
        if self.table.stretch > 1:
            alpha = shorten(alpha, self.table.stretch, self.epidemic.is_log)  # type: ignore[type-var]
        # The absent come first, so that whoever leaves now does not change again.
        if lattice.absent_count and self._absent_can_change():
            self._change_absent(number)
        if (
            self.is_plain
            and isinstance(alpha, float)
            and not (
                self.susceptibility.made or self.infectiousness.made or self.change_log.watching
            )
        ):
            movement = self.mover.begin(moving, moving)
            grid = lattice.grid
            rules = plain_sir.thresholds(self.table, alpha)
            for tally in in_parts(_advance_plain, grid.cells, grid.slots, movement, rules, number):
                lattice.counts += tally
        else:
            self._change_lattice(number, self.traits(alpha), moving)
        if self.timers.periods:
            self._end_periods(number)

    def _absent_can_change(self) -> bool:
        """Not if it holds only those, such as the dead, whose state never ends."""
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
        """They are gathered anew only if people were added, or another column is needed."""
        moment = self.lattice.numbering.people, self.change_log.watching, self.dosed.made
        if self._gathered is None or self._gathered[0] != moment:
            self._gathered = moment, self._gather_records()
        return self._gathered[1]

    def forget_records(self) -> None:
        """Say that the columns have been replaced."""
        self._gathered = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_gathered": None}  # copies of views would not be views

    def _gather_records(self) -> Records:
        def column(each: Column, needed: object) -> Array:
            return each.values if needed else np.zeros(0, each.dtype)

        return Records(
            due=column(self.timers.due, self.timers.periods),
            before=column(self.change_log.before, self.change_log.watching),
            sources=column(self.change_log.sources, self.change_log.watching),
            absent=column(self.lattice.absent, self._away),
            last_slots=column(self.lattice.last_slots, self._away),
            waiting=column(self.isolation.waiting, self._away != self._for_ever),
            dosed=self.dosed.if_made,
        )

    def _change_absent(self, tick: int) -> None:
        traits = Traits(self.lattice.group.if_made, _ALIKE, _ALIKE, np.zeros((1, 1)), 0.0)
        absent = self.lattice.absent.values
        nobody_moves = self.mover.at_rest(absent.reshape(1, -1))
        rules = arrays_of(self.table), traits, _BY_CELLMATES, self.records()
        for tally in in_parts(
            _advance_any, len(absent), len(absent), nobody_moves, True, *rules, tick
        ):
            self.lattice.counts += tally

    def _change_lattice(self, tick: int, traits: Traits, moving: bool) -> None:
        disease = arrays_of(self.table)
        records = self.records()
        grid = self.lattice.grid
        routes = _BY_CELLMATES
        if self._reach:  # contacts at a distance need everybody to have moved
            self.mover.move(moving, moving)
            routes = self.mover.spare
            moving = False
            lattice = self.lattice
            exposed = lattice.counts[:, [route.source for route in self.table.routes]].sum()
            work = grid.slots + exposed * (20 + 2 * self.epidemic.contacts)
            people = lattice.words, lattice.zones, disease, traits, records.sources
            in_parts(
                contacts.meet, grid.cells, work, self._reach, *people, routes, lattice.seed, tick
            )
        movement = self.mover.begin(moving, moving)
        arguments = movement, False, disease, traits, routes, records, tick
        for tally in in_parts(_advance_any, grid.cells, 2 * grid.slots, *arguments):
            self._count(tally)

    def _end_periods(self, tick: int) -> None:
        lattice = self.lattice
        disease = arrays_of(self.table)
        rules = self.timers.periods, disease, lattice.group.if_made, self.records()
        if self._absent_can_change():
            lattice.counts += _end_periods(lattice.absent.values, True, *rules, lattice.seed, tick)
        self._count(_end_periods(lattice.flat, False, *rules, lattice.seed, tick))

    def _count(self, tally: Array) -> None:
        """Take on the changes of people on the lattice, which some of them have left."""
        self.lattice.counts += tally
        for state in self._away:
            self.lattice.absent_count += sum(tally[:, state].tolist())


def _highest(name: str, values: Array) -> float:
    """As whole numbers, the bits of floats from 0 on are in order, and all others come after."""
    highest = float(values.view(np.uint64).max().view(np.float64))
    if 0 < highest < np.inf:
        return highest
    if len(wrong := values[~(np.isfinite(values) & (values >= 0))]):
        raise InputError(f"{name}={brief(wrong[0])}: must be a finite number, 0 or more")
    return float(values.max())
