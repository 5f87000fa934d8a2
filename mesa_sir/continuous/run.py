"""One solution of the equations, step by step, with its interventions."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mesa_sir.continuous.compartments import make_round, mark_of
from mesa_sir.continuous.equations import Equations
from mesa_sir.continuous.integrator import (
    STIFF_FROM,
    ExplicitStepper,
    Integrator,
    MixedStepper,
    Span,
    Stepper,
    StiffStepper,
)
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.schedule import INSTANT, Effect, Schedule
from mesa_sir.epidemic.states import NEW
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array

FASTEST_FIELD = 5000
DEEPEST_TROUGH = 1e-50
ROWS_AHEAD = 128
MOST_STOPS = 2000
"""How often interventions may interrupt the integrator within one step."""

Row = tuple[Array, Array, Array]
"""The people, the infections since the start, and the counts, at one whole time."""


class EquationRun:
    """`build(zones, marks)` gives the equations, and `start` the people by [state, y, x].

    In continuous time an intervention fires at the instant of its trigger; with forward steps,
    after the first step that meets it.
    """

    rng: np.random.Generator | None = None
    """Only a run of whole people has one."""

    def __init__(
        self,
        build: Callable[[Array | None, frozenset[str]], Equations],
        start: Array,
        schedule: Schedule,
        preference: Callable[[Region | str | None], Array | None] | None = None,
        tolerance: float | None = None,
    ) -> None:
        self.schedule = schedule
        self._build = build
        self._preference = preference
        self._cordons: tuple[Region, ...] = ()
        self._marks: frozenset[str] = frozenset()
        self._exits_of: frozenset[int] = frozenset()
        self.equations = build(None, self._marks)
        compartments = self.equations.compartments
        self.table = compartments.table
        self.people = np.zeros((len(compartments), *start.shape[1:]))
        for state in self.table.states:
            for group, people in enumerate(self._divide(start[state])):
                self.people[compartments.first(group, state)] = people
        self.time = 0
        self._now: float = 0
        """The time, between steps too."""
        self._infections = np.zeros(len(self.table.shares))
        """Each group's, since the start."""
        self.counts = self._count(self._infections)
        self._cells = start[0].size
        self._tolerance = tolerance or (1e-10 if self._cells == 1 else 1e-8)
        self._slack = 1e3 * self._tolerance
        """How far below 0 the integrator may stray, as a share of the fullest cell."""
        self._scale = float(start.sum(axis=0).max()) or 1.0
        self._integrator: Integrator | None = None
        self._rows_ahead: deque[Row] = deque()
        """The next steps, should no intervention come first."""
        if not self.equations.time_step and self._cells > 1 and self._fastest() > FASTEST_FIELD:
            raise InputError(
                f"a rate of {self._fastest():.3g} per step is too fast for a field, which allows "
                f"{FASTEST_FIELD}; use fewer contacts or less diffusion"
            )

    def field(self, state: int) -> Array:
        people = self.equations.compartments.total(self.people, state)
        return people if people.ndim == 2 else people.sum(axis=0)

    def carriers_at_large(self) -> float:
        """Those who are in no quarantine."""
        return sum(
            float(self.people[rows].sum())
            for place, rows in self.equations.compartments.rows.items()
            if place.state in self.table.carriers and place.mark != "quarantined"
        )

    def reseed(self, seed: int) -> None:
        """There is no chance in it."""

    def watch_exits(self, states: frozenset[int]) -> None:
        """They take the place of the infections, at `NEW`."""
        self._exits_of = states
        self._rebuild()

    def exits(self) -> float:
        return self.counts[:, NEW].sum()

    def _divide(self, people: Array) -> Array:
        """Each group's part of the people of one state."""
        return np.multiply.outer(self.table.shares, people)

    def _count(self, infections: Array) -> Array:
        in_rows = self.people.reshape(len(self.people), -1).sum(axis=1)
        return self._counts_of(in_rows, infections)

    def _counts_of(self, in_rows: Array, infections: Array) -> Array:
        """Counts [group, state] from people [row] and infections [group], or a stack of each."""
        compartments = self.equations.compartments
        counts = np.zeros((*infections.shape, self.table.size))
        np.add.at(counts.T, (compartments.states, compartments.groups), in_rows.T)
        counts[..., NEW] = np.maximum(infections, 0)
        return counts

    def step(self, length: int = 1) -> None:
        """Advance by whole units of time."""
        before = self._infections
        end = self.time + length
        equations = self.equations
        if equations.time_step:
            parts = round(equations.substeps / equations.time_step)
            for part in range(length * parts):
                if part % equations.substeps == 0:  # triggers count in steps, not in substeps
                    self._intervene()
                self._forward(self.time + (part + 1) / parts)
        else:
            self._intervene()
            if length == 1 and self._take_row_ahead():
                return
            self._integrate(end)
            self._integrate_to(end)
        self._now = self.time = end
        self.counts = self._count(self._infections - before)
        self._rows_ahead = deque(self._look_ahead() if length == 1 else ())

    def _integrate_to(self, end: int) -> None:
        """Go on from wherever an intervention has stopped the integrator."""
        stops = 0
        while self._now < end:
            stops += 1
            if stops > MOST_STOPS * (end - self.time) and not self.rng:  # whole people cannot stall
                raise self._stalled()
            self._intervene()
            self._integrate(end)

    def _stalled(self) -> InputError:
        intervention = self.schedule.interventions[self.schedule.firings[-1][0]]
        return InputError(
            f"{intervention!r} switches on and off over {MOST_STOPS // 2:,} times in step "
            f"{self.time + 1:,}; put until_infected further below when_infected, or use a method "
            "in whole steps"
        )

    def _take_row_ahead(self) -> bool:
        """Take the next step from the rows that are solved already, if they still hold."""
        if not self._rows_ahead or self._integrator is None or self._awaits_level():
            return False
        self.people, self._infections, self.counts = self._rows_ahead.popleft()
        self._now = self.time = self.time + 1
        return True

    def _look_ahead(self) -> list[Row]:
        """The rows that the integrator has ready, bit for bit as single steps would give them."""
        if self._integrator is None or self._awaits_level():
            return []
        values = self._integrator.rows_after(self.time, ROWS_AHEAD)
        if values is None or not len(values):
            return []
        people = values[:, : len(self.people)]
        infections = values[:, len(self.people) :]
        if not people.min() >= -self._slack * self._scale:
            return []  # single steps refuse it when they get there
        people = np.maximum(people, 0)
        earlier = np.concatenate([self._infections[None], infections[:-1]])
        counts = self._counts_of(people, infections - earlier)
        return list(zip(people.reshape(-1, *self.people.shape), infections, counts, strict=True))

    def _awaits_level(self) -> bool:
        """Whether an intervention would switch if the prevalence crossed some level."""
        if self.schedule.is_idle:
            return False
        off, on = self.schedule.levels()
        return off > 0 or on < math.inf

    def _forward(self, target: float) -> None:
        alpha = self.schedule.probability(target)
        tick = round(target * self.equations.substeps)
        people, infections = self.equations.forward(self.people, alpha, tick)
        self._accept(target, people, self._infections + infections, 1e-12)
        if self.equations.rounding:
            self.people = self.equations.rounded(self.people)

    def _integrate(self, target: float) -> None:
        if self._integrator is None or self._integrator.end <= self._now:
            self._integrator = self._new_integrator()
        off, on = self.schedule.levels()
        level = partial(self._beyond, off, on) if self._awaits_level() else None
        stop = min(target, self._integrator.end)
        time, values, crossed = self._integrator.advance(self._now, stop, level)
        self._accept(time, *self._split(values), self._slack)
        if crossed:  # the prevalence is at a level to within round-off, and counts as past it
            prevalence = self._prevalence(self.people)
            rising = prevalence - on >= off - prevalence
            self._intervene(
                max(prevalence, on) if rising else min(prevalence, math.nextafter(off, 0))
            )

    def _new_integrator(self) -> Integrator:
        """An integrator from now until an intervention that is on next changes."""
        fastest = self._fastest()
        span = Span(
            self._now,
            self.schedule.next_change(self._now),
            np.append(self.people, self._infections),
            self._tolerance,
            self._negligible(fastest),
            longest_step=math.inf if self._cells == 1 else 3 / max(fastest, 1e-3),
        )
        return Integrator(self._best_stepper(fastest), span)

    def _best_stepper(self, fastest: float) -> Callable[[Span], Stepper]:
        equations = self.equations
        just_after = self._now + INSTANT
        derivative = partial(self._derivative, just_after)
        if self._cells > 1:
            return partial(ExplicitStepper, derivative)
        if fastest > STIFF_FROM:
            return partial(StiffStepper, derivative)
        flows = equations.mass_action(self.schedule.probability(just_after))
        if flows is None or self.schedule.is_changing(self._now):
            return partial(ExplicitStepper, derivative)
        # Nobody can move within one cell, so the flows are all that there is.
        first_length = 0.1 / max(fastest, 1e-3)
        return partial(MixedStepper, flows, first_length)

    def _negligible(self, fastest: float) -> Array:
        """The integrator's absolute errors. The next wave starts from whatever tiny number of the
        ill is left after a trough, so a well-mixed model follows that down to DEEPEST_TROUGH."""
        usual = self._tolerance * 1e-3 * min(self._scale, 1)
        errors = np.full(self.people.size + len(self._infections), usual)
        if self._cells == 1 and fastest <= STIFF_FROM:
            ill = self.equations.compartments.has_state(self.table.carriers)
            self._split(errors)[0][ill] = self._tolerance * DEEPEST_TROUGH
        return errors

    def _split(self, values: Array) -> tuple[Array, Array]:
        """The people and the infections, which the integrator holds as one vector."""
        size = self.people.size
        return values[:size].reshape(self.people.shape), values[size:]

    def _derivative(self, piece: float, time: float, values: Array, out: Array) -> None:
        alpha = self.schedule.probability(time, piece)
        self.equations.derivative(self._split(values)[0], alpha, *self._split(out))

    def _prevalence(self, people: Array) -> float:
        return float(self.equations.compartments.total(people, *self.table.contagious).sum())

    def _beyond(self, off: float, on: float, values: Array) -> float:
        """Negative while the prevalence is between the levels at which interventions switch."""
        prevalence = self._prevalence(self._split(values)[0])
        return max(prevalence - on, off - prevalence)

    def _fastest(self) -> float:
        everyone = self.people.sum(axis=0)
        return self.equations.fastest_rate(everyone, self.schedule.infection_probability)

    def _accept(self, time: float, people: Array, infections: Array, slack: float) -> None:
        """Take on a new state. Only what is negative within the method's error becomes 0."""
        if not (lowest := people.min()) >= -slack * self._scale:
            raise InputError(
                f"the scheme would leave {lowest:.3g} people in a group at step {math.ceil(time)}; "
                f"{self.equations.remedy}"
            )
        self._now = time
        self._infections = infections
        self.people = np.maximum(people, 0) if lowest < 0 else people

    def _intervene(self, prevalence: float | None = None) -> None:
        schedule = self.schedule
        if schedule.is_idle:
            return
        prevalence = self._prevalence(self.people) if prevalence is None else prevalence
        if schedule.update(self._now, prevalence, self):
            self._integrator = None
        if (cordons := schedule.cordons(self._now + INSTANT)) != self._cordons:
            self._cordons = cordons
            self._rebuild()

    def _rebuild(self) -> None:
        before = self.equations.compartments
        people = self.people
        self.equations = self._build(self.schedule.zones(self._cordons), self._marks)
        if self._exits_of:
            counting = self.equations.compartments.counting_exits(self._exits_of)
            self.equations = replace(self.equations, compartments=counting)
        self.people = np.zeros((len(self.equations.compartments), *people.shape[1:]))
        for place, rows in before.rows.items():
            self.people[self.equations.compartments.rows[place]] = people[rows]

    def count_among(self, affected: Array | None) -> float:
        if affected is not None and len(affected) > 1:
            affected = affected[self.equations.compartments.groups]
        in_cells = self.people.reshape(len(self.people), -1, *self.people.shape[-2:]).sum(axis=1)
        return float(in_cells.sum(where=True if affected is None else affected))

    def make_round(self, index: int) -> Effect:
        round_ = self.schedule.rounds[index]
        assert round_ is not None and self._preference is not None
        if (mark := mark_of(round_)) and mark not in self._marks:
            self._marks |= {mark}
            self._rebuild()
        order = self._preference(self.schedule.interventions[index].region)
        if order is not None:
            order = np.broadcast_to(order, self.people.shape[1:])
        self.people, infections = self.people.copy(), np.zeros_like(self._infections)
        effect = make_round(
            round_, self.equations.compartments, self.people, order, infections, self.rng
        )
        if not self._exits_of:
            self._infections = self._infections + infections
        return effect
