"""One run of an `Epidemic` on a lattice: every individual-based method is this engine."""

from collections.abc import Collection

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Intervention, Quarantine, Vaccinate, allot
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.schedule import Firing, Schedule
from mesa_sir.epidemic.states import NEW
from mesa_sir.lattice import seating
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.lattice.columns import Column
from mesa_sir.lattice.contagion import TRAITS, Contagion
from mesa_sir.lattice.isolation import Isolation
from mesa_sir.lattice.lattice import Lattice
from mesa_sir.lattice.traffic import Traffic
from mesa_sir.lattice.witness import Witness
from mesa_sir.lattice.words import as_bits

_FIRST_MEASURE = 7
"""Draws of people are told apart by a number: a state's, or this plus a measure's place."""


class Engine:
    """A step is `intervene`, then whatever people decide to do, then `advance`."""

    def __init__(
        self,
        epidemic: Epidemic,
        seed: int,
        rule: CollisionRule | None = None,
        record: bool = False,
    ) -> None:
        epidemic.require_lattice()
        self.epidemic, self.table = epidemic, epidemic.table
        self.lattice = Lattice(epidemic.grid, self.table.states, len(self.table.shares), seed)
        self.traffic = Traffic(self.lattice, epidemic.motion, rule)
        self.isolation = Isolation(self.lattice, self.table)
        self.witness = Witness(self.lattice, record)
        self.contagion = Contagion(epidemic, self.traffic, self.isolation, self.witness)
        self.columns: dict[str, Column] = {name: getattr(self.contagion, name) for name in TRAITS}
        """The arrays that users write to, by name."""
        self.schedule = Schedule.of(epidemic, epidemic.grid)
        self.time = 0
        self.imported = np.zeros(len(self.table.shares), np.int64)
        """People who were made infected since the last step, and count as new in the next."""
        self._cordons: tuple[Region, ...] = ()
        self._populate()

    @property
    def counts(self) -> Array:
        return self.lattice.counts

    def field(self, state: int) -> Array:
        return self.lattice.count_in_cells(state).astype(int)

    def reseed(self, seed: int) -> None:
        self.lattice.seed = seed

    def step(self) -> None:
        self.intervene()
        self.advance()

    # The start

    def _populate(self) -> None:
        epidemic, lattice, well = self.epidemic, self.lattice, [self.table.first_susceptible]
        lattice.populate(well[0], *layout.districts(epidemic))
        for state, wanted, order in layout.draws(epidemic):
            if wanted > (available := self._eligible(well, order)):
                raise layout.too_few(epidemic, state, wanted, available)
            draw = int(state) if state < _FIRST_MEASURE else -state
            numbers = self._put_into(state, self._choose(well, wanted, order, draw))
            if state in self.table.carriers:
                self.witness.record(0, numbers)

    def _eligible(self, states: Collection[int], order: Array | None) -> int:
        """How many people on the lattice have one of the states, in the cells that are served."""
        if order is None and not self.lattice.in_ward:
            return int(self.table.total(self.counts, states))
        people = self.lattice.count_in_cells(*states)
        return int(people.sum(where=True if order is None else np.isfinite(order)))

    def _choose(
        self, states: Collection[int], wanted: int, order: Array | None, draw: int
    ) -> Array:
        """The slots of `wanted` random people with one of the states, serving cells in `order`."""
        lattice, chosen = self.lattice, np.empty(wanted, np.uint32)
        tiers = [(np.ones(lattice.grid.shape, bool), self._eligible(states, None))]
        if order is not None:
            people = lattice.count_in_cells(*states)
            tiers = [
                (cells, int(people.sum(where=cells)))
                for cells in layout.nearest_first(order, people, wanted)
            ]
        rest, keys = chosen, (lattice.seed, self.time, draw)
        for cells, eligible in tiers:
            among = cells.ravel(), as_bits(states), eligible
            seating.pick(lattice.flat, lattice.shift, *among, keys, rest[:eligible])
            rest = rest[eligible:]
        return chosen

    def _put_into(self, state: int, slots: Array) -> Array:
        """Give the people in these slots a state. Returns their numbers."""
        numbers = self.lattice.flat[slots] >> self.lattice.shift
        self.lattice.set_state_in(slots, state)
        self.contagion.timers.restart(numbers)
        if state in self.table.away:
            self.lattice.lift(numbers.astype(np.int64))
        return numbers

    # Interventions

    def intervene(self) -> None:
        """Fire what the present row triggers."""
        if not self.schedule.interventions:
            return
        prevalence = self.table.total(self.counts, self.table.contagious)
        for index, measure in self.schedule.due(self.time, prevalence):
            self.schedule.record(index, self._fire(measure, draw=_FIRST_MEASURE + index))
        self.build_walls()

    def build_walls(self) -> None:
        """Those of the cordons that hold in the next step."""
        if (cordons := self.schedule.cordons(self.time + 1)) != self._cordons:
            self._cordons = cordons
            self.traffic.set_zones(self.schedule.zones(cordons))

    def _fire(self, measure: Intervention, draw: int) -> Firing:
        lattice, table = self.lattice, self.table
        if not isinstance(measure, Vaccinate | Quarantine):
            region = getattr(measure, "region", None)
            inside = self.schedule.mask(region).ravel() if region else slice(None)
            return Firing(self.time, int(np.count_nonzero(lattice.words[:, inside])))
        states = [table.first_susceptible] if isinstance(measure, Vaccinate) else table.contagious
        order = layout.preference(self.epidemic, measure.region)
        wanted, shortfall = allot(measure, self._eligible(states, order))
        slots = self._choose(states, wanted, order, draw)
        numbers = np.sort(lattice.flat[slots] >> lattice.shift)
        if isinstance(measure, Vaccinate):
            self._put_into(table.state(measure.fills()[0]), slots)
        else:
            self.isolation.quarantine(numbers.astype(np.int64))
        return Firing(self.time, wanted, shortfall, numbers)

    # The step

    def advance(self) -> None:
        """Move, infect and recover, once for each substep."""
        epidemic, substeps = self.epidemic, self.epidemic.substeps
        self.lattice.counts[:, NEW] = self.imported
        self.imported.fill(0)
        self.witness.changes.clear()
        for part in range(1, substeps + 1):
            tick = self.time * substeps + part
            moves = 0 if tick % epidemic.move_every else epidemic.moves
            for _ in range(moves - 1):
                self.traffic.move()
            alpha = self.schedule.probability(self.time + part / substeps)
            self.contagion.tick(tick, alpha, moving=moves > 0)
            if self.witness.watching:
                self.witness.collect(self.time + 1)
            if self.lattice.in_ward:
                self.isolation.after_tick()
        self.time += 1

    def create(self, count: int) -> Array:
        """New susceptibles, who are off the lattice until they are placed."""
        return self.lattice.create(count, self.table.first_susceptible)

    def set_state(self, numbers: Array, state: int) -> None:
        """A change that is not the disease's own. It counts as an infection if it is one."""
        before = self.lattice.set_state(numbers, state)
        self.contagion.timers.restart(numbers[before != state])
        self.isolation.follow_states(numbers, before, state)
        if state in self.table.carriers:
            cases = numbers[self.table.flags(self.table.susceptible)[before]]
            np.add.at(self.imported, self.lattice.groups_of(cases), 1)
            self.witness.record(self.time, cases)
