"""One run of an `Epidemic` on a lattice: every individual-based method is this engine."""

from collections.abc import Callable

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.interventions import Campaign, Intervention, Introduce, Quarantine, Vaccinate
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.schedule import Effect, Schedule
from mesa_sir.epidemic.states import NEW
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.lattice.disease_step import (
    INTRODUCED,
    TRAITS,
    ChangeLog,
    Changes,
    DiseaseStep,
    PendingInfections,
)
from mesa_sir.lattice.isolation import Isolation
from mesa_sir.lattice.motion import Mover
from mesa_sir.lattice.picking import Pool
from mesa_sir.lattice.state import EVERYBODY, Column, Lattice
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array

_FIRST_INTERVENTION = 7
"""Draws of people are told apart by a number: a state's, or this plus a measure's place."""


def draw_of(state: int) -> int:
    return int(state) if state < _FIRST_INTERVENTION else -state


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
        self.epidemic = epidemic
        self.table = epidemic.table
        landscape = [epidemic.occupancy] if epidemic.landscape else []
        self.lattice = Lattice(
            epidemic.grid, self.table.states, len(self.table.shares), seed, *landscape
        )
        self.mover = Mover(self.lattice, epidemic.motion, rule)
        self.isolation = Isolation(self.lattice, self.table)
        self.change_log = ChangeLog(self.lattice, record)
        self.disease_step = DiseaseStep(epidemic, self.mover, self.isolation, self.change_log)
        self.columns: dict[str, Column] = {
            name: getattr(self.disease_step, name) for name in TRAITS
        }
        """The arrays that users write to, by name."""
        self.pending_infections = PendingInfections(self.lattice, self.table)
        self.schedule = Schedule.of(epidemic, epidemic.grid)
        self.time = 0
        self.imported: list[int] = []
        """The groups of those who were made infected since the last row, and count in the next."""
        self._cordons: tuple[Region, ...] = ()
        self._populate()

    @property
    def counts(self) -> Array:
        return self.lattice.counts

    def field(self, state: int) -> Array:
        """Those who are away count in the cell that they left."""
        lattice = self.lattice
        grid = self.lattice.grid
        if state not in self.table.away:
            return lattice.count_in_cells(state).astype(int)
        left = lattice.last_slots.values[lattice.absent.values & lattice.mask == int(state)]
        return np.bincount(left % grid.cells, minlength=grid.cells).reshape(grid.shape)

    def reseed(self, seed: int) -> None:
        self.lattice.seed = seed

    def step(self) -> None:
        self.intervene()
        self.advance()

    # The start

    def _populate(self) -> None:
        epidemic = self.epidemic
        lattice = self.lattice
        well = self.table.first_susceptible
        if epidemic.landscape:  # the taken slots are one district, which is then full
            taken = layout.taken_slots(epidemic, self._generator(streams.PLACE))
            lattice.populate(well, taken.astype(np.int32), np.array([0, epidemic.population]))
        else:
            lattice.populate(well, *layout.districts(epidemic))
        for state, wanted, order in layout.draws(epidemic):
            pool = Pool(lattice, [well], order)
            if wanted > (available := pool.size()):
                raise layout.too_few(epidemic, state, wanted, available)
            numbers = self._put_into(state, pool.pick(wanted, 0, draw_of(state)))
            if state in self.table.carriers:
                self.change_log.record(0, numbers)
        if self.table.groups:
            self._divide_into_groups()

    def _divide_into_groups(self) -> None:
        """Each group gets its share of each state, as nearly as whole people allow."""
        rng = self._generator(streams.GROUP)
        shares = self.table.shares
        for state, count in self.epidemic.start.items():
            self.counts[:, state] = counts = layout.apportion(count, shares)
            labels = np.repeat(np.arange(len(shares), dtype=np.uint8), counts)
            self.lattice.group.values[self.lattice.states == int(state)] = rng.permutation(labels)

    def _generator(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.lattice.seed, self.time, *keys])

    def _put_into(self, state: int, slots: Array) -> Array:
        """Give the people in these slots a state. Returns their numbers."""
        numbers = self.lattice.flat[slots] >> self.lattice.shift
        self.lattice.set_state_in(slots, state)
        self.disease_step.timers.restart(numbers)
        if state in self.table.away:
            self.lattice.take_off(numbers.astype(np.int64))
        return numbers

    # Interventions

    def intervene(self) -> None:
        """Fire what the present row triggers."""
        if not self.schedule.is_idle:
            prevalence = self.table.total(self.counts, self.table.contagious)
            if self.schedule.update(self.time, prevalence, self._act):
                self.build_walls()

    def build_walls(self) -> None:
        """Those of the cordons that hold in the next step."""
        if (cordons := self.schedule.cordons(self.time + 1)) != self._cordons:
            self._cordons = cordons
            self.mover.set_zones(self.schedule.zones(cordons))

    def _act(self, index: int, intervention: Intervention) -> Effect:
        lattice = self.lattice
        if not isinstance(intervention, Campaign):
            return Effect(self._reached_by(intervention))
        slots, shortfall = self._pick_for(intervention, _FIRST_INTERVENTION + index)
        numbers = (lattice.flat[slots] >> lattice.shift).astype(np.int64)
        if isinstance(intervention, Quarantine):
            self.isolation.quarantine(np.sort(numbers))
        elif isinstance(intervention, Introduce):
            self._put_into(intervention.target(self.table), slots)
            self._count_imported(np.sort(numbers), INTRODUCED)
        elif isinstance(intervention, Vaccinate):
            if intervention.efficacy < 1:
                failed = (
                    self._generator(streams.PICK, index).random(len(slots)) >= intervention.efficacy
                )
                self.disease_step.dosed.values[numbers[failed]] = True
                slots = slots[~failed]
            self._put_into(self.table.state(intervention.into), slots)
        return Effect(len(numbers), shortfall, np.sort(numbers).astype(np.uint32))

    def _reached_by(self, intervention: Intervention) -> int:
        """The people on the lattice for whom a measure holds."""
        lattice = self.lattice
        if (affected := self.schedule.affected_by(intervention)) is None:
            return lattice.habitable - lattice.free_slots
        affected = np.broadcast_to(affected, (len(self.counts), *lattice.grid.shape))
        cells = np.nonzero(lattice.words)
        groups = lattice.groups_of(lattice.words[cells] >> lattice.shift)
        return int(affected.reshape(len(affected), -1)[groups, cells[1]].sum())

    def _pick_for(self, intervention: Campaign, draw: int) -> tuple[Array, str]:
        """The slots of those whom one round reaches, and any shortfall."""
        lattice = self.lattice
        table = self.table
        order = layout.preference(self.epidemic, getattr(intervention, "region", None))
        masks = [lattice.group.values == table.group(name) for name in intervention.groups]
        if isinstance(intervention, Vaccinate) and self.disease_step.dosed.made:
            dosed = self.disease_step.dosed.values
            dosed[lattice.states != int(table.first_susceptible)] = False
            masks = [mask & ~dosed for mask in masks or [np.True_]]
        pools = [
            Pool(lattice, states, order, mask)
            for states in intervention.sources(table)
            for mask in masks or [EVERYBODY]
        ]
        sizes = [pool.size() for pool in pools]
        wanted, shortfall = intervention.allot(
            sum(sizes), self._generator(streams.LENGTH, draw).random()
        )
        picked = []
        left = int(wanted)
        for pool, size in zip(pools, sizes, strict=True):
            picked.append(pool.pick(min(left, size), self.time, draw))
            left -= len(picked[-1])
        return np.concatenate(picked), shortfall

    # The step

    def advance(self, after_move: Callable[[], None] | None = None) -> None:
        """Move, infect and recover, once for each substep.

        `after_move` is called between the step's last movement and the disease.
        """
        epidemic = self.epidemic
        substeps = self.epidemic.substeps
        self.lattice.counts[:, NEW] = 0
        self.change_log.changes.clear()
        for part in range(1, substeps + 1):
            tick = self.time * substeps + part
            moves = 0 if tick % epidemic.move_every else epidemic.moves
            if epidemic.travel:
                self.mover.travel(epidemic.travel / substeps, tick)
            for _ in range(moves - 1):
                self.mover.move()
            if after_move and part == substeps:
                self.mover.move(moves > 0, moves > 0)
                after_move()
                moves = 0
            alpha = self.schedule.probability(self.time + part / substeps)
            self.disease_step.tick(tick, alpha, moving=moves > 0)
            if self.change_log.watching:
                self.change_log.collect(self.time + 1)
            if self.lattice.absent_count:
                self.isolation.after_tick()
        self.time += 1
        if self.imported:
            self.counts[:, NEW] += np.bincount(self.imported, minlength=len(self.counts))
            self.imported = []
        if self.pending_infections.pending:
            self._apply_pending_infections()

    def _apply_pending_infections(self) -> None:
        numbers, sources, new = self.pending_infections.take()
        old = self.lattice.states[numbers]
        for state in np.unique(new).tolist():
            self._change_state(numbers[new == state], state)
        self.disease_step.timers.restart(numbers)
        np.add.at(self.counts[:, NEW], self.lattice.groups_of(numbers), 1)
        self.change_log.record(self.time, numbers, sources)
        if self.change_log.watching:
            sources = sources >> self.lattice.shift
            self.change_log.changes.append(
                Changes(numbers, old, new, np.ones(len(old), bool), sources)
            )

    # What users do between steps

    def create(self, count: int, group: int | None = None) -> Array:
        """New susceptibles, who are off the lattice until they are placed. By default their groups
        are drawn by the shares."""
        groups: Array | int = group or 0
        if group is None and self.table.groups:
            rng = self._generator(streams.GROUP, self.lattice.numbering.people)
            groups = rng.choice(len(self.table.shares), count, p=self.table.shares)
        return self.lattice.create(count, self.table.first_susceptible, groups)

    def set_state(self, numbers: Array, state: int) -> None:
        """A change that is not the disease's own. It counts as an infection if it is one."""
        before = self._change_state(numbers, state)
        if state in self.table.carriers:
            self._count_imported(numbers[self.table.flags(self.table.susceptible)[before]])

    def _change_state(self, numbers: Array, state: int) -> Array:
        before = self.lattice.set_state(numbers, state)
        self.disease_step.timers.restart(numbers[before != state])
        self.isolation.follow_states(numbers, before, state)
        return before

    def _count_imported(self, numbers: Array, source: int = 0) -> None:
        self.imported += self.lattice.groups_of(numbers).tolist()
        self.change_log.record(self.time, numbers, source)
