"""Deciding when a deterministic epidemic is over, although its ill never reach exactly 0."""

import copy
import math
from collections import deque
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.schedule import Run
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.states import NEW
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import reads_time
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array

LARGEST = 0.5
"""Fewer ill people than this are a remnant."""
_LONGEST_CYCLE = 100  # steps
_LOOK_AHEAD = 730  # steps
_STEADY = 1e-3  # people


class Remnant:
    """Watches a run, to tell whether its remaining ill people can start another wave."""

    def __init__(self, run: Run, table: Table) -> None:
        self.run = run
        self.table = table
        self._is_alive_until = 0
        self._earlier_counts: deque[Array] = deque(maxlen=_LONGEST_CYCLE)
        self._earlier_waning: deque[Array] = deque(maxlen=_LONGEST_CYCLE)

    @property
    def size(self) -> float:
        return self.table.total(self.run.counts, self.table.unsettled)

    def remember(self) -> None:
        """Call this before each step."""
        self._earlier_counts.append(self.run.counts)
        if self.table.waning and self.size < LARGEST:
            self._earlier_waning.append(self._waning())
        else:
            self._earlier_waning.clear()

    def is_harmless(self, spread_at: Callable[[float], Spread]) -> bool:
        """Whether no wave can follow, under the interventions that are on or planned."""
        run = self.run
        schedule = run.schedule
        if any(each.adds_susceptibles(self.table) for each in schedule.rounds_to_come()):
            return False
        cannot_grow = self._cannot_grow(spread_at, run.counts @ self.table.leads_to)
        if cannot_grow and schedule.has_fixed_limit:
            return True  # even once all protection has waned
        if schedule.readings:
            is_settled = not (
                schedule.has_plans() or self.table.total(run.counts, self.table.waning) > _STEADY
            )
            return (cannot_grow or is_settled) and self._declines_under_formulas()
        if schedule.has_own_factor() and self._declines_under_own_factor(spread_at):
            return True
        # R ignores quarantine, and counts susceptibles who are out of reach, as behind a cordon.
        if isinstance(run, EquationRun) and not run.carriers_at_large():
            return True
        if self.table.total(run.counts, self.table.waning) > _STEADY:
            if not (cycle := self._steady_cycle()):
                return False
            if self._cannot_grow(spread_at, np.max(list(self._earlier_counts)[-cycle:], axis=0)):
                return True
        has_rounds = any(each.is_endless for each in schedule.interventions)
        return (has_rounds or schedule.grid is not None) and self._is_dwindling()

    def _cannot_grow(self, spread_at: Callable[[float], Spread], counts: Array) -> bool:
        """Whether R stays below 1 among these people. With seasons, the mean R is enough, provided
        that one high season cannot bring the remnant back."""
        schedule = self.run.schedule
        present = frozenset(np.flatnonzero(self.run.counts.any(axis=0)).tolist())
        shares = counts / schedule.population
        highest = schedule.highest_probability(self.run.time)
        spread = spread_at(highest).starting_from(present)
        if spread.effective(shares) < 1:
            return True
        if not (seasons := schedule.seasons()):
            return False
        mean = highest / math.prod(1 + each.amplitude for each in seasons)
        if spread_at(mean).starting_from(present).effective(shares) >= 1:
            return False
        high_season = max(each.period for each in seasons) / 2
        return spread.growth_rate(shares) * high_season < math.log(LARGEST / self.size)

    def _declines_under_own_factor(self, spread_at: Callable[[float], Spread]) -> bool:
        """Whether the remnant stays small under the coming values of α, and falls in their second
        half. A user's factor depends only on time, so its values are enough, without a
        simulation."""
        run = self.run
        schedule = run.schedule
        present = frozenset(np.flatnonzero(run.counts.any(axis=0)).tolist())
        shares = run.counts @ self.table.leads_to / schedule.population
        times = range(run.time + 1, run.time + _LOOK_AHEAD + 1)
        alphas = [np.max(schedule.probability(time)) for time in times]
        known = np.linspace(min(alphas), max(alphas), 5)
        spreads = [spread_at(alpha).starting_from(present) for alpha in known]
        surplus = np.interp(alphas, known, [each.effective(shares) - 1 for each in spreads])
        if surplus.max() <= 0:
            return bool(surplus.max() < 0)
        # The rate of growth is taken to be in proportion to R − 1, as it is for SIR.
        growth = surplus.cumsum() * spreads[-1].growth_rate(shares) / surplus.max()
        is_falling = growth[-1] < growth[len(growth) // 2]
        return bool(is_falling and growth.max() < math.log(LARGEST / self.size))

    def _declines_under_formulas(self) -> bool:
        """Whether the remnant stays small in a copy of the run, and falls in that copy's second
        half. A formula can read the counts, so only a simulation gives its values."""
        if self.run.time < self._is_alive_until:
            return False
        twin = Remnant(copy.deepcopy(self.run), self.table)
        readings = self.run.schedule.readings
        assert readings is not None and isinstance(twin.run, EquationRun)
        needs = readings.needs
        steps = _LOOK_AHEAD
        if not reads_time(*needs.recorded, *needs.always, *needs.at_use):
            steps = _LONGEST_CYCLE // 2 + readings.program.windows[:, 2].max(initial=0)
        steps += 2 * self.run.schedule.longest_renewal()  # a renewal falls in the first half
        sizes = [self.size]
        with suppress(InputError):  # a formula need not hold after the last step
            while len(sizes) <= steps and sizes[-1] < LARGEST:
                twin.run.step()
                sizes.append(twin.size)
        if sizes[-1] < LARGEST and sizes[-1] <= sizes[len(sizes) // 2]:
            return True
        self._is_alive_until = self.run.time + len(sizes) // 2
        return False

    def _waning(self) -> Array:
        """The people in each compartment whose protection wanes."""
        run = self.run
        if not isinstance(run, EquationRun):
            return run.counts[:, sorted(self.table.waning)]
        people = run.people[run.equations.compartments.has_state(self.table.waning)]
        return people.reshape(len(people), -1).sum(axis=1)

    def _steady_cycle(self) -> int | None:
        """The steps in a cycle of the campaigns, if they now just make up for what wanes."""
        cycle = self.run.schedule.round_cycle()
        if cycle is None or cycle > len(self._earlier_waning):
            return None
        now = self._waning()
        before = self._earlier_waning[-cycle]
        return cycle if now.shape == before.shape and abs(now - before).max() < _STEADY else None

    def _is_dwindling(self) -> bool:
        """Whether the ill and their infections fall under interventions that will stay as they
        are."""
        run = self.run
        table = self.table
        cycle = run.schedule.settled_cycle(run.time)
        if cycle is None or cycle > len(self._earlier_counts):
            return False
        before = self._earlier_counts[-cycle]
        are_fewer = self.size < table.total(before, table.unsettled)
        return are_fewer and table.total(run.counts, [NEW]) <= table.total(before, [NEW])
