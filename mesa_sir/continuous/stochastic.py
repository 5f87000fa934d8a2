"""The stochastic well-mixed methods, in which integer counts move between the compartments.

Gillespie's process makes one event at a time, at the ODE's rates. The chain binomial takes whole
steps, with the mean-field map's probabilities.
"""

import copy
import math
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mesa_sir.continuous.events import (
    PARTS,
    Events,
    draw_steps,
    events_of,
    jump,
    jump_through_steps,
    ways_out_of,
)
from mesa_sir.continuous.forces import Linear
from mesa_sir.continuous.live import NOT_LIVE, Live
from mesa_sir.continuous.run import EquationRun
from mesa_sir.epidemic.course import Course, Horizon
from mesa_sir.epidemic.layout import apportion
from mesa_sir.epidemic.schedule import INSTANT, Schedule, Stretch, product_by_group
from mesa_sir.epidemic.table import shorten
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import Advance

MOST_EVENTS = 10**9


def too_many_events(cause: str) -> InputError:
    return InputError(
        f"{cause}, and a run of gillespie makes at most {MOST_EVENTS:,} events; use "
        "chain-binomial, whose cost does not grow with the population"
    )


class Rows(NamedTuple):
    """What some steps gave: counts [step, group, state], and α that broadcasts to [step, group]."""

    counts: Array
    alphas: Array


class WholeRun(EquationRun):
    """A run with integer counts. A subclass defines how people move between two rows."""

    is_whole = True
    rng: np.random.Generator

    def reseed(self, seed: int) -> None:
        self.rng = np.random.default_rng(seed)

    def twin(self, seed: int, schedule: Schedule) -> Self:
        """Another run from time 0, which is faster than building a new one."""
        twin = copy.copy(self)
        twin.people = self.people.copy()
        twin.schedule = schedule
        twin.reseed(seed)
        twin.read_row()
        return twin

    def _divide(self, people: Array, shares: Array) -> Array:
        return apportion(int(people.item()), shares).reshape(-1, 1, 1)

    def _events(self, last: int) -> tuple[Events, Live]:
        """The arrays for a kernel that runs up to the row `last` at most."""
        events = events_of(self.equations.compartments)
        if not self.schedule.readings:
            return events, NOT_LIVE
        return events._replace(rate=self.live.rates), self.live.reading_rows(last)

    def _count(self, infections: Array) -> Array:
        return super()._count(infections).astype(np.int64)

    def ahead(self, last: int, stops_without_cases: bool) -> Rows:
        """Fire what is due, and take one step or more at once, to the row `last` at most."""
        raise NotImplementedError

    def course(self, horizon: Horizon, advance: Advance) -> Course:
        """Make the whole run, with the rows that single steps would give."""
        counts = [self.counts[None]]
        alphas = [np.empty((1, len(self.counts)))]
        while self.time < horizon.last:
            seeks_the_end = self.time >= horizon.first
            if seeks_the_end and self.schedule.is_over(self.counts):
                break
            rows = self.ahead(horizon.last if seeks_the_end else horizon.first, seeks_the_end)
            counts.append(rows.counts)
            alphas.append(rows.alphas * np.ones(len(self.counts)))
            advance(len(rows.counts))
        in_force = np.concatenate(alphas)
        if (readings := self.schedule.readings) and (factors := self.schedule.factors):
            values = readings.recorded[1:, -len(factors) :]
            in_force[1:] *= product_by_group(factors, values, len(self.counts))
        return Course(np.concatenate(counts), in_force, self.schedule)

    def _room_for(self, stretch: Stretch) -> tuple[Array, Array]:
        """Allocate the infections and the rows for a kernel to write. Flows that are not infections
        count in the last entry of the infections."""
        infections = np.append(self._infections, 0)
        size = len(self.people) + len(self._infections)
        return infections, np.empty((stretch.last - self.time, size))

    def _take(self, rows: Array, before: Array) -> Array:
        """Take a kernel's rows for the next steps, and return their counts. `before` has the
        infections at the last row."""
        infections = rows[:, len(self.people) :]
        new = infections - np.concatenate([before[None], infections])[:-1]
        counts = self._counts_of(rows[:, : len(self.people)], new).astype(np.int64)
        self.time += len(rows)
        self.counts = counts[-1] if len(rows) else self.counts
        if self.schedule.readings and len(rows):
            self.schedule.read_row(self.time, self.counts)
        return counts


class ChainBinomialRun(WholeRun):
    def step(self, length: int = 1) -> None:
        end = self.time + length
        while self.time < end:
            self.ahead(end, stops_without_cases=False)

    def ahead(self, last: int, stops_without_cases: bool) -> Rows:
        before = self._infections
        self._intervene()
        equations = self.live.equations if self.schedule.readings else self.equations
        compartments = equations.compartments
        stretch = self.schedule.stretch(self.time, last, equations.substeps, stops_without_cases)
        infections, rows = self._room_for(stretch)
        steps = draw_steps(
            *self._events(stretch.last),
            self.time,
            equations.log,
            ways_out_of(self.equations.compartments),
            equations.force,
            (compartments.contagious, compartments.weights, compartments.rivals),
            self.people.ravel(),
            infections,
            shorten(stretch.alphas, equations.substeps, equations.log),
            stretch.levels,
            self.rng,
            rows,
        )
        if steps < 0:
            self.live.refuse_any_fault()
        self._infections = infections[:-1]
        counts = self._take(rows[:steps], before)
        self._now = self.time
        return Rows(counts, stretch.alphas[equations.substeps - 1 :: equations.substeps][:steps])


class GillespieRun(WholeRun):
    events = 0

    def _integrate(self, target: float) -> None:
        schedule = self.schedule
        start = float(self._now)
        end = float(min(target, schedule.next_change(start)))
        times = np.linspace(start, end, PARTS + 1) if schedule.is_changing(start) else [start]
        alphas = [np.ravel(schedule.without_formulas(time, start + INSTANT)) for time in times]
        infections = np.append(self._infections, 0)
        self._now, made = jump(
            *self._events(self.time),
            self.people.ravel(),
            infections,
            self._gammas(np.transpose(alphas)[None])[0],
            (start, end),
            schedule.levels(),
            self.rng,
        )
        self._add(infections, made)

    def _gammas(self, alphas: Array) -> Array:
        """Each force's γ, indexed [step, force, time], from α by [step, group, time]."""
        force = self.equations.force
        assert isinstance(force, Linear)
        steps, _, times = alphas.shape
        gammas = np.empty((steps, len(self.table.routes), len(self.table.shares), times))
        gammas[:] = force.rate(alphas[:, None])
        return gammas.reshape(steps, -1, times)

    def _add(self, infections: Array, made: int) -> None:
        if made < 0:
            self.live.refuse_any_fault()
        self._infections = infections[:-1]
        self.events += made
        if self.events > MOST_EVENTS:
            raise too_many_events(f"the epidemic is still going at step {int(self._now):,}")

    def ahead(self, last: int, stops_without_cases: bool) -> Rows:
        schedule = self.schedule
        before = self._infections
        self._intervene()
        first = self.time
        last = math.floor(min(last, schedule.next_change(first)))
        if last == first:  # something changes within this step
            self._integrate(first + 1)
            return self._finish_step(before)
        parts = PARTS if schedule.is_changing(first) else 1
        stretch = schedule.stretch(first, last, parts, stops_without_cases)
        alphas = stretch.alphas[:1, :, None]
        if parts > 1:  # each step begins where the one before has ended
            at_first = np.reshape(schedule.without_formulas(first, first + INSTANT), (1, -1))
            samples = np.concatenate([at_first, stretch.alphas])
            alphas = sliding_window_view(samples, parts + 1, axis=0)[::parts]
        infections, rows = self._room_for(stretch)
        self._now, made = jump_through_steps(
            *self._events(stretch.last),
            self.people.ravel(),
            infections,
            self._gammas(alphas),
            first,
            schedule.levels(),
            stretch.levels,
            parts > 1 or schedule.reads_prevalence(),
            self.rng,
            rows,
        )
        self._add(infections, made)
        steps = int(self._now) - first
        whole = Rows(self._take(rows[:steps], before), stretch.alphas[parts - 1 :: parts][:steps])
        if self._now == self.time:
            self._now = self.time  # a whole number again, as the log shows it
            return whole
        rest = self._finish_step(rows[steps - 1, -len(before) :] if steps else before)
        alphas = np.broadcast_to(whole.alphas, whole.counts.shape[:2])
        return Rows(np.concatenate([whole.counts, rest.counts]), np.vstack([alphas, rest.alphas]))

    def _finish_step(self, before: Array) -> Rows:
        self._integrate_to(self.time + 1)
        self._now = self.time = self.time + 1
        self.counts = self._count(self._infections - before)
        self.read_row()
        alphas = np.ravel(self.schedule.without_formulas(self.time)) * np.ones(len(self.counts))
        return Rows(self.counts[None], alphas[None])
