"""One run of an `Epidemic` on a lattice: every individual-based method is this engine."""

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.rounds import Round
from mesa_sir.epidemic.schedule import Effect, Schedule
from mesa_sir.epidemic.states import NEW
from mesa_sir.lattice import transfers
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
from mesa_sir.lattice.placing import ENTERED
from mesa_sir.lattice.state import EVEN, Column, Lattice
from mesa_sir.lattice.timetable import watch_of
from mesa_sir.lattice.transfers import FIRST_INTERVENTION
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array


class Engine:
    """The state of one run, with a method for each phase of `SIRModel.step`."""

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
        occupancy = epidemic.occupancy if epidemic.landscape else EVEN
        kinds = self.table.states, len(self.table.shares)
        self.lattice = Lattice(epidemic.grid, *kinds, seed, occupancy, epidemic.network)
        self.mover = Mover(self.lattice, epidemic.motion, rule)
        self.isolation = Isolation(self.lattice, self.table)
        self.change_log = ChangeLog(self.lattice, record)
        self.schedule = Schedule.of(epidemic, epidemic.grid)
        readings = self.schedule.readings
        self.disease_step = DiseaseStep(
            epidemic, self.mover, self.isolation, self.change_log, readings
        )
        self.columns: dict[str, Column] = {
            name: getattr(self.disease_step, name) for name in TRAITS
        }
        """The arrays that users write to, by name."""
        self.pending_infections = PendingInfections(self.lattice, self.table, readings)
        self.time = 0
        self.imported: list[int] = []
        """The groups of the people who were set to infected since the last row. The next row counts
        them."""
        self._cordons: tuple[Region, ...] = ()
        self._populate()
        self.read_row()

    @property
    def counts(self) -> Array:
        return self.lattice.counts

    def field(self, state: int) -> Array:
        """The people of one state in each cell. People who are away count in the cell that they
        left."""
        lattice = self.lattice
        grid = self.lattice.grid
        if state not in self.table.away:
            return lattice.count_in_cells(state).astype(int)
        left = lattice.last_slots.values[lattice.absent.values & lattice.mask == int(state)]
        return np.bincount(left % grid.cells, minlength=grid.cells).reshape(grid.shape)

    def reseed(self, seed: int) -> None:
        self.lattice.seed = seed

    def watch_exits(self, states: frozenset[int]) -> None:
        self.change_log.watching = True
        self._inside = self.table.flags(states)

    def exits(self) -> float:
        changes = self.change_log.changes
        return sum(
            int((self._inside[each.old] & ~self._inside[each.new]).sum()) for each in changes
        )

    # The start

    def _populate(self) -> None:
        epidemic = self.epidemic
        lattice = self.lattice
        well = self.table.first_susceptible
        if epidemic.landscape:  # the taken slots are one district, which is then full
            taken = layout.taken_slots(epidemic, self._generator(streams.PLACE))
            lattice.populate(well, taken.astype(np.int32), np.array([0, epidemic.population]))
        else:
            lattice.populate(well, *epidemic.districts())
        for draw, round_, order in self.starting_rounds():
            state = self.table.state(round_.target)
            numbers, eligible = self._transfer(draw, round_, order)
            if round_.number > eligible:
                raise layout.too_few(epidemic, state, int(round_.number), eligible)
            if state in self.table.carriers:
                self.change_log.record(0, numbers)
        if self.table.groups:
            self._divide_into_groups()

    def starting_rounds(self) -> list[tuple[int, Round, Array | None]]:
        """Everybody is susceptible at first, and these rounds fill the other states."""
        well = ((frozenset([int(self.table.first_susceptible)]), None),)
        return [
            (
                int(state) if state < FIRST_INTERVENTION else -state,
                Round(well, int(state), None, wanted, None, imports=False, recurs=False),
                order,
            )
            for state, wanted, order in layout.draws(self.epidemic)
        ]

    def _divide_into_groups(self) -> None:
        """Each group gets its part of each state, as nearly as whole people allow."""
        rng = self._generator(streams.GROUP)
        self.counts[:] = self.epidemic.start_in_groups(layout.apportion)
        for state in self.epidemic.start:
            labels = np.repeat(np.arange(len(self.counts), dtype=np.uint8), self.counts[:, state])
            self.lattice.group.values[self.lattice.states == int(state)] = rng.permutation(labels)

    def _generator(self, *keys: int) -> np.random.Generator:
        return np.random.default_rng([self.lattice.seed, self.time, *keys])

    # Formulas and interventions

    def read_row(self) -> None:
        if readings := self.schedule.readings:
            tally = self.lattice.tally
            watch = watch_of(self.table, readings.needs.watched)
            earlier = readings.history[readings.row, : len(watch)]
            entries = earlier + (watch @ tally.ravel() if self.time > readings.row else 0)
            self.schedule.read_row(self.time, self.counts, entries)
            tally[ENTERED] = 0

    def intervene(self) -> None:
        """Fire the interventions that the present row triggers."""
        if not self.schedule.is_idle:
            prevalence = self.table.total(self.counts, self.table.contagious)
            if self.schedule.update(self.time, prevalence, self):
                self.build_walls()

    def build_walls(self) -> None:
        """Build the walls of the cordons that are active in the next step."""
        if (cordons := self.schedule.cordons(self.time + 1)) != self._cordons:
            self._cordons = cordons
            self.mover.set_zones(self.schedule.zones(cordons))

    def count_among(self, affected: Array | None) -> int:
        """Count the affected people who are on the lattice."""
        lattice = self.lattice
        if affected is None:
            return lattice.habitable - lattice.free_slots
        affected = np.broadcast_to(affected, (len(self.counts), *lattice.grid.shape))
        cells = np.nonzero(lattice.words)
        groups = lattice.groups_of(lattice.words[cells] >> lattice.shift)
        return int(affected.reshape(len(affected), -1)[groups, cells[1]].sum())

    def prepare_round(self, index: int) -> tuple[int, Round, Array | None]:
        """Make the columns that a round needs. Returns its draw, the round and its order of
        cells."""
        round_ = self.schedule.rounds[index]
        assert round_ is not None
        if round_.efficacy is not None and round_.efficacy < 1:
            self.disease_step.dosed.make()
        if round_.target is None:
            self.isolation.reasons.make()
        order = layout.preference(self.epidemic, self.schedule.interventions[index].region)
        return FIRST_INTERVENTION + index, round_, order

    def make_round(self, index: int) -> Effect:
        draw, round_, order = self.prepare_round(index)
        dosed = self.disease_step.dosed
        if round_.efficacy is not None and dosed.made:  # users may have changed their states
            vaccines = (each for each in self.schedule.rounds if each and each.efficacy is not None)
            sources = frozenset().union(*(each.sources for each in vaccines))
            dosed.values[~self.table.flags(sources)[self.lattice.states]] = False
        amount = self.schedule.amount_now(index)
        numbers, eligible = self._transfer(draw, round_, order, amount)
        numbers.sort()
        if round_.imports:
            self._note_imported(numbers, INTRODUCED)
        return Effect(len(numbers), round_.with_amount(amount).shortfall(eligible), numbers)

    def _transfer(
        self, draw: int, round_: Round, order: Array | None, amount: float | None = None
    ) -> tuple[Array, int]:
        """Make one round. Returns the numbers of the people reached, and how many were eligible."""
        lattice = self.lattice
        rounds = transfers.as_arrays(self.table, (draw, round_, order))
        if amount is not None:
            rounds.rules["amount"] = amount
        people = lattice.flat, lattice.shift, lattice.group.if_made, self.disease_step.records()
        picked = np.empty(lattice.grid.slots, np.uint32)
        transfers.make_round(rounds, 0, *people, lattice.seed, self.time, lattice.tally, picked)
        eligible, reached = rounds.rules[["eligible", "reached"]].item()
        lattice.changed()
        if round_.target is None or round_.target in self.table.away:
            self.isolation.recount()
        return picked[:reached].copy(), eligible

    # The phases of a step

    def begin_step(self) -> range:
        """Returns the step's ticks: one for each substep, counted from the start of the run."""
        self.lattice.counts[:, NEW] = 0
        self.change_log.changes.clear()
        substeps = self.epidemic.substeps
        return range(self.time * substeps + 1, (self.time + 1) * substeps + 1)

    def travel(self, tick: int) -> None:
        """Some people make a long journey, by `motion.travel`."""
        if chance := self.epidemic.travel:
            self.mover.travel(chance / self.epidemic.substeps, tick)

    def move(self, tick: int) -> None:
        """Everybody streams and collides, by `motion.move_block`."""
        self.mover.move_lazily(0 if tick % self.epidemic.move_every else self.epidemic.moves)

    def infect_and_recover(self, tick: int) -> None:
        """Everybody meets their contacts and may change state, by `infection.advance`."""
        substeps = self.epidemic.substeps
        end = self.time + (tick - self.time * substeps) / substeps
        if readings := self.schedule.readings:
            readings.at(end, self.counts)
        alpha = self.schedule.probability(end)
        caught = None
        if self.pending_infections.exposures:
            exposures = self.pending_infections.take_exposures()
            caught = self.disease_step.expose(*exposures, tick, alpha)
        self.disease_step.tick(tick, alpha)
        if self.change_log.watching:
            self.change_log.collect(self.time + 1)
        if caught is not None and len(caught):
            self._infect(caught, self.time + 1)

    def readmit(self) -> None:
        """Return people to the lattice when their isolation or time away has ended."""
        if self.lattice.absent_count:
            self.isolation.readmit()

    def end_step(self) -> None:
        """Count the infections that were not by a contact."""
        self.time += 1
        if self.imported:
            self.counts[:, NEW] += np.bincount(self.imported, minlength=len(self.counts))
            self.imported = []
        if self.pending_infections.pending:
            self._infect(self.pending_infections.take(), self.time)

    def _infect(self, rows: Array, step: int) -> None:
        """Apply infections that were pending."""
        numbers, sources, new = self.pending_infections.spared(rows)
        old = self.lattice.states[numbers]
        for state in np.unique(new).tolist():
            self._change_state(numbers[new == state], state)
        self.disease_step.timers.restart(numbers)
        np.add.at(self.counts[:, NEW], self.lattice.groups_of(numbers), 1)
        self.change_log.record(step, numbers, sources)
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
        """Change states from outside the disease. A change that is an infection is counted as
        one."""
        before = self._change_state(numbers, state)
        if state in self.table.carriers:
            self._note_imported(numbers[self.table.flags(self.table.susceptible)[before]])

    def _change_state(self, numbers: Array, state: int) -> Array:
        before = self.lattice.set_state(numbers, state)
        self.disease_step.timers.restart(numbers[before != state])
        self.isolation.follow_states(numbers, before, state)
        return before

    def _note_imported(self, numbers: Array, source: int = 0) -> None:
        self.imported += self.lattice.groups_of(numbers).tolist()
        self.change_log.record(self.time, numbers, source)
