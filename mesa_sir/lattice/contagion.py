"""One tick of the disease on a lattice: which kernels run, on which arrays."""

import numpy as np

from mesa_sir.compiled import in_parts, with_fixed_types
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.table import shorten
from mesa_sir.errors import InputError, brief
from mesa_sir.lattice import contacts, health, plain_sir
from mesa_sir.lattice.change_log import ChangeLog
from mesa_sir.lattice.columns import Column
from mesa_sir.lattice.disease_arrays import Records, Traits, arrays_of
from mesa_sir.lattice.isolation import Isolation
from mesa_sir.lattice.timers import Timers, end_periods
from mesa_sir.lattice.traffic import Traffic

TRAITS = ("susceptibility", "infectiousness")
_ALIKE = np.zeros(0)
_BY_CELLMATES = np.zeros((0, 0), np.uint32)
_advance_plain, _advance_any, _end_periods = map(
    with_fixed_types, (plain_sir.advance, health.advance, end_periods)
)


class Contagion:
    """A tick is one step of the lattice. Each of the epidemic's steps has `substeps` of them."""

    def __init__(
        self, epidemic: Epidemic, traffic: Traffic, isolation: Isolation, change_log: ChangeLog
    ) -> None:
        self.epidemic = epidemic
        self.traffic = traffic
        self.lattice = traffic.lattice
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
            movement = self.traffic.begin(moving, moving)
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
        nobody_moves = self.traffic.at_rest(absent.reshape(1, -1))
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
            self.traffic.move(moving, moving)
            routes = self.traffic.spare
            moving = False
            lattice = self.lattice
            exposed = lattice.counts[:, [route.source for route in self.table.routes]].sum()
            work = grid.slots + exposed * (20 + 2 * self.epidemic.contacts)
            people = lattice.words, lattice.zones, disease, traits, records.sources
            in_parts(
                contacts.meet, grid.cells, work, self._reach, *people, routes, lattice.seed, tick
            )
        movement = self.traffic.begin(moving, moving)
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
