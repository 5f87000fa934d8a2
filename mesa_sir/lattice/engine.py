"""One run of an `Epidemic` on a lattice: every individual-based method is this engine."""

from typing import Any

import numpy as np

from mesa_sir.compiled import in_parts
from mesa_sir.epidemic import layout
from mesa_sir.epidemic.disease import SUCCESSORS, State
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Quarantine, Vaccinate, allot
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.schedule import Firing, Schedule
from mesa_sir.lattice import contacts, rules, seating
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.lattice.columns import NOBODY
from mesa_sir.lattice.lattice import Lattice
from mesa_sir.lattice.stages import disease_table, end_stages, length_table
from mesa_sir.lattice.words import (
    CHANGED,
    INFECTED,
    NUMBER_SHIFT,
    RECOVERED,
    SLOT_SHIFT,
    STATE,
    SUSCEPTIBLE,
)

TRAITS = ("susceptibility", "infectiousness")

# Reasons for isolation are bits: each behaviour has one between a quarantine's and a person's own.
QUARANTINE, OWN_CHOICE, EVERY_REASON = 1, 2**31, 2**32 - 1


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
        self.lattice = Lattice(epidemic.grid, epidemic.motion, rule, seed)
        self.schedule = Schedule(epidemic.infection_probability, epidemic.population, epidemic.grid)
        for intervention in epidemic.interventions:
            self.schedule.add(intervention)
        self.time = 0
        self.new_infections = 0
        self.imported = 0
        """People who were made infected since the last step, and count as new in the next."""
        self.quarantined = np.zeros(0, np.int64)
        self.tracing = record
        """Whether the column `_source` says who infected each of the newly infected."""
        self.transmissions: list[Array] | None = [] if record else None
        """Rows of step, number, source (0 if none) and cell."""
        self._successors = {int(a): int(b) for a, b in SUCCESSORS[epidemic.disease].items()}
        self._lengths = length_table(epidemic.stages)
        self._reach = contacts.reach_of(epidemic) if epidemic.kernel else None
        self._cordons: tuple[Region, ...] = ()
        self._set_probability(epidemic.infection_probability)
        self._populate()

    def _populate(self) -> None:
        self.lattice.populate(*layout.districts(self.epidemic))
        for state, wanted, order in layout.groups(self.epidemic):
            if wanted > (available := self._eligible(SUSCEPTIBLE, order)):
                raise layout.too_few(state, wanted, available)
            chosen = self._choose(SUSCEPTIBLE, int(state), wanted, order, draw=int(state))
            if state is State.INFECTED:
                self._record(chosen, 0)

    def _eligible(self, state: int, order: Array | None) -> int:
        if order is None and not self.lattice.isolated:
            return self.lattice.counts[state]
        people = self.lattice.count_in_cells(state)
        return int(people.sum(where=True if order is None else np.isfinite(order)))

    def _choose(self, state: int, new: int, wanted: int, order: Array | None, draw: int) -> Array:
        """Give `wanted` random people of one state a new one, serving the cells in `order`."""
        lattice, chosen = self.lattice, np.empty(wanted, np.uint32)
        tiers = [(np.ones(lattice.grid.shape, bool), self._eligible(state, None))]
        if order is not None:
            people = lattice.count_in_cells(state)
            tiers = [
                (cells, int(people.sum(where=cells)))
                for cells in layout.nearest_first(order, people, wanted)
            ]
        rest = chosen
        for cells, eligible in tiers:
            keys = lattice.seed, self.time, draw
            seating.pick(lattice.flat, cells.ravel(), state, new, eligible, *keys, rest[:eligible])
            rest = rest[eligible:]
        lattice.counts[state] -= wanted
        lattice.counts[new] += wanted
        lattice.changed()
        return chosen

    def intervene(self) -> None:
        """Fire what the present row triggers."""
        if not self.schedule.interventions:
            return
        for index, measure in self.schedule.due(self.time, self.lattice.counts[INFECTED]):
            if isinstance(measure, Vaccinate | Quarantine):
                firing = self._treat(measure, draw=STATE + index)
            else:
                region = getattr(measure, "region", None)
                inside = self.schedule.mask(region).ravel() if region else slice(None)
                firing = Firing(self.time, int(np.count_nonzero(self.lattice.words[:, inside])))
            self.schedule.record(index, firing)
        self.apply_measures()

    def apply_measures(self) -> None:
        """Set the infection probability and the walls that the next step has."""
        self._set_probability(self.schedule.probability(self.time + 1))
        if (cordons := self.schedule.cordons(self.time + 1)) != self._cordons:
            self._cordons = cordons
            self.lattice.set_zones(self.schedule.zones(cordons))

    def _treat(self, measure: Vaccinate | Quarantine, draw: int) -> Firing:
        vaccine = isinstance(measure, Vaccinate)
        state, new = (SUSCEPTIBLE, RECOVERED) if vaccine else (INFECTED, INFECTED)
        order = layout.preference(self.epidemic, measure.region)
        wanted, shortfall = allot(measure, self._eligible(state, order))
        chosen = np.sort(self._choose(state, new, wanted, order, draw))
        if not vaccine:
            self.isolate(chosen.astype(np.int64), QUARANTINE)
            self.quarantined = np.union1d(self.quarantined, chosen)
        return Firing(self.time, wanted, shortfall, chosen)

    def _set_probability(self, alpha: Any) -> None:
        self._alpha = np.array(alpha, float).reshape(-1)
        self._table = disease_table(self.epidemic.disease, self.epidemic.stages, self._alpha[0])

    def advance(self) -> None:
        """Move, infect and recover."""
        lattice, epidemic = self.lattice, self.epidemic
        self.time += 1
        moves = 0 if self.time % epidemic.move_every else epidemic.moves
        for _ in range(moves - 1):
            lattice.advance(True, True)
        if self._risk_is_by_cell():
            exits = lattice.advance(moves > 0, moves > 0, self._table, self.time)
        else:
            lattice.advance(moves > 0, moves > 0)
            exits = self._change(lattice.flat, self._expose())
        if lattice.isolated:
            exits += self._change(lattice.ward, lattice.columns.get("_no_risk", 0, np.uint32))
        if self._lengths.size:
            exits += self._end_stages()
        self.new_infections, self.imported = self.imported, 0
        for left in exits:
            self.new_infections += left[SUSCEPTIBLE - 1]
            for state, successor in self._successors.items():
                lattice.counts[state] -= left[state - 1]
                lattice.counts[successor] += left[state - 1]
        if self.transmissions is not None:
            self._record(*self.infections())
        if len(self.quarantined):
            ill = lattice.ward[self.quarantined] & STATE == INFECTED
            self.release(self.quarantined[~ill], QUARANTINE)
            self.quarantined = self.quarantined[ill]
        if "_waiting" in lattice.columns.arrays:
            self.release(np.flatnonzero(lattice.columns.get("_waiting", False, bool)), 0)

    def _risk_is_by_cell(self) -> bool:
        columns = self.lattice.columns.arrays
        traits = columns and any(trait in columns for trait in TRAITS)
        return not (traits or self.tracing or self._reach or len(self._alpha) > 1)

    def _expose(self) -> Array:
        lattice, columns = self.lattice, self.lattice.columns
        traits = [columns.if_made(trait, np.float64) for trait in TRAITS]
        sources = columns.get("_source", 0, np.uint32) if self.tracing else NOBODY[np.uint32]
        common = (
            lattice.words,
            lattice.spare,
            self._alpha,
            *traits,
            sources,
            lattice.seed,
            self.time,
        )
        cells, slots = lattice.grid.cells, lattice.grid.slots
        if self._reach:
            work = slots + lattice.counts[SUSCEPTIBLE] * (20 + 2 * self.epidemic.contacts)
            in_parts(
                contacts.expose_at_a_distance, cells, work, self._reach, lattice.zones, *common
            )
        else:
            in_parts(contacts.expose_cellmates, cells, 5 * slots, *common)
        return lattice.spare.reshape(-1)

    def _change(self, words: Array, risk: Array) -> list[rules.Exits]:
        arguments = words, risk, self._table, self.lattice.seed, self.time
        return in_parts(rules.advance_disease, len(words), len(words) / 2, *arguments)

    def _end_stages(self) -> list[rules.Exits]:
        due = self.lattice.columns.get("_due", 0, np.int32)
        rule = self._lengths, self._table, self.lattice.seed, self.time
        return [end_stages(words, due, *rule) for words in self._everyone()]

    def _everyone(self) -> list[Array]:
        lattice = self.lattice
        return [lattice.flat, lattice.ward] if lattice.isolated else [lattice.flat]

    def _just_left(self, state: int) -> Array:
        mark = CHANGED | self._successors[state]
        words = [words[words & (CHANGED | STATE) == mark] for words in self._everyone()]
        return np.sort(np.concatenate(words) >> NUMBER_SHIFT)

    def infections(self) -> tuple[Array, Array]:
        """Who was infected in the last step, and by whom. Needs `tracing`."""
        numbers = self._just_left(SUSCEPTIBLE)
        return numbers, self.lattice.columns.get("_source", 0, np.uint32)[numbers]

    def recoveries(self) -> Array:
        """Who recovered in the last step."""
        return self._just_left(INFECTED)

    def set_state(self, numbers: Array, state: State) -> None:
        before = self.lattice.set_state(numbers, state)
        if self._lengths.size:
            self.lattice.columns.get("_due", 0, np.int32)[numbers[before != state]] = 0
        if state in (State.INFECTED, State.INCUBATING):
            cases = numbers[before == SUSCEPTIBLE]
            self.imported += len(cases)
            self._record(cases, 0)

    def isolate(self, numbers: Array, reason: int) -> None:
        self.lattice.columns.get("_reasons", 0, np.uint32)[numbers] |= reason
        self.lattice.isolate(numbers)

    def release(self, numbers: Array, reason: int) -> None:
        """Lift one reason for isolation. Whoever has no other returns, as soon as there is room."""
        lattice, columns = self.lattice, self.lattice.columns
        reasons = columns.get("_reasons", 0, np.uint32)
        reasons[numbers] = left = reasons[numbers] & (EVERY_REASON ^ reason)
        waiting = lattice.release(numbers[left == 0])
        if len(waiting) or "_waiting" in columns:
            columns.get("_waiting", False, bool)[numbers] = np.isin(numbers, waiting)

    def _record(self, numbers: Array, sources: Any) -> None:
        if self.transmissions is not None and len(numbers):
            cells = (
                np.asarray(self.lattice.index)[numbers] >> SLOT_SHIFT
            ) % self.lattice.grid.cells
            rows = np.broadcast_arrays(self.time, numbers, sources, cells)
            self.transmissions.append(np.column_stack(rows).astype(np.int32))
