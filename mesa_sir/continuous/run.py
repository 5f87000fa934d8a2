"""One solution of the equations, step by step, with its interventions."""

import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from mesa_sir.continuous.compartments import Marks, make_round, marks_of
from mesa_sir.continuous.dop853 import TERMS
from mesa_sir.continuous.equations import Equations, MassAction
from mesa_sir.continuous.forces import Linear
from mesa_sir.continuous.integrator import (
    STEPS_AT_ONCE,
    STIFF_FROM,
    ExplicitStepper,
    Integrator,
    MixedStepper,
    Span,
    Stepper,
    StiffStepper,
    solve_rows,
    take_steps,
)
from mesa_sir.continuous.live import Live, LiveEquations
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
    `shares` [group, state] divide those people, if the groups' own do not.

    In continuous time an intervention fires at the instant of its trigger; with forward steps,
    after the first step that meets it.
    """

    is_whole = False
    """Whether the counts are integers."""
    rng: np.random.Generator | None = None
    """Only a stochastic run has a generator."""

    def __init__(
        self,
        build: Callable[[Array | None, Marks], Equations],
        start: Array,
        schedule: Schedule,
        preference: Callable[[Region | str | None], Array | None] | None = None,
        tolerance: float | None = None,
        shares: Array | None = None,
    ) -> None:
        self.schedule = schedule
        self._build = build
        self._preference = preference
        self._cordons: tuple[Region, ...] = ()
        self._marks: Marks = frozenset()
        self._exits_of: frozenset[int] = frozenset()
        self.equations = build(None, self._marks)
        compartments = self.equations.compartments
        self.table = compartments.table
        self.people = np.zeros((len(compartments), *start.shape[1:]))
        for state in self.table.states:
            own = self.table.shares if shares is None else shares[:, state]
            for group, people in enumerate(self._divide(start[state], own)):
                self.people[compartments.first(group, state)] = people
        self.time = 0
        self._now: float = 0
        """The time, which can lie between steps."""
        self._infections = np.zeros(len(compartments.infections_in))
        """The sum in each of the compartments' slots, since the start."""
        self.counts = self._count(self._infections)
        self._cells = start[0].size
        self._tolerance = tolerance or (1e-10 if self._cells == 1 else 1e-8)
        self._slack = 1e3 * self._tolerance
        """How far below 0 the integrator may go, as a share of the fullest cell."""
        self._scale = float(start.sum(axis=0).max()) or 1.0
        self._integrator: Integrator | None = None
        self._rows_ahead: deque[Row] = deque()
        """The next rows, which hold unless an intervention comes first."""
        self._live: LiveEquations | None = None
        self.read_row()
        if not self.equations.time_step and self._cells > 1 and self._fastest() > FASTEST_FIELD:
            raise InputError(
                f"a rate of {self._fastest():.3g} per step is too fast for a field, which allows "
                f"{FASTEST_FIELD}; use fewer contacts or less diffusion"
            )

    def field(self, state: int) -> Array:
        people = self.equations.compartments.total(self.people, state)
        return people if people.ndim == 2 else people.sum(axis=0)

    def carriers_at_large(self) -> float:
        """The carriers who are not in quarantine."""
        return sum(
            float(self.people[rows].sum())
            for place, rows in self.equations.compartments.rows.items()
            if place.state in self.table.carriers and place.mark != "quarantined"
        )

    def reseed(self, seed: int) -> None:
        """A deterministic run has nothing to reseed."""

    @property
    def live(self) -> LiveEquations:
        """Only for a run with formulas."""
        if not (self._live and self._live.is_for(self.equations, self.schedule)):
            self._live = LiveEquations(self.equations, self.schedule)
        return self._live

    def read_row(self) -> None:
        if self.schedule.readings:
            self.schedule.read_row(self.time, self.counts, self.live.live.watch @ self._infections)

    def _equations_at(self, time: float, people: Array, is_strict: bool = True) -> Equations:
        """Call this before the schedule is asked for α, which formulas may change too."""
        if not self.schedule.has_live_rates:
            return self.equations
        return self.live.at(time, people, is_strict)

    def watch_exits(self, states: frozenset[int]) -> None:
        """Count the exits from these states at `NEW`, in place of the infections."""
        readings = self.schedule.readings
        if readings and any(name.startswith("NewInfections") for name in readings.needs.watched):
            raise InputError(
                "these entries cannot be counted while a formula reads NewInfections; write "
                "new(State) there, with the state that infections lead to"
            )
        self._exits_of = states
        self._rebuild()

    def exits(self) -> float:
        return self.counts[:, NEW].sum()

    def _divide(self, people: Array, shares: Array) -> Array:
        """Each group's part of the people of one state."""
        return np.multiply.outer(shares, people)

    def _count(self, infections: Array) -> Array:
        in_rows = self.people.reshape(len(self.people), -1).sum(axis=1)
        return self._counts_of(in_rows, infections)

    def _counts_of(self, in_rows: Array, infections: Array) -> Array:
        """Counts [group, state] from people [row] and infections [slot], or a stack of each."""
        compartments = self.equations.compartments
        if len(compartments.watch):
            infections = infections @ compartments.infections_in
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
                self.read_row()
                return
            self._integrate(end)
            self._integrate_to(end)
        self._now = self.time = end
        self.counts = self._count(self._infections - before)
        self._rows_ahead = deque(self._look_ahead() if length == 1 else ())
        self.read_row()

    def _integrate_to(self, end: int) -> None:
        """Go on from wherever an intervention has stopped the integrator."""
        stops = 0
        while self._now < end:
            stops += 1
            if (
                stops > MOST_STOPS * (end - self.time) and not self.rng
            ):  # stochastic runs cannot stall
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
        if not self._rows_ahead or self._awaits_level():
            return False
        self.people, self._infections, self.counts = self._rows_ahead.popleft()
        self._now = self.time = self.time + 1
        return True

    def _look_ahead(self) -> list[Row]:
        """The rows that can be solved at once, as single steps would give them."""
        if self.schedule.has_live_rates and not self.is_whole:
            values = self._rows_with_formulas()
        elif self._integrator and not self._awaits_level():
            values = self._integrator.rows_after(self.time, ROWS_AHEAD)
        else:
            return []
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
        equations = self._equations_at(target, self.people)
        tick = round(target * equations.substeps)
        people, infections = equations.forward(self.people, self.schedule.probability(target), tick)
        self._accept(target, people, self._infections + infections, 1e-12)
        if self.equations.rounding:
            self.people = self.equations.rounded(self.people)

    def _with_formulas(self) -> tuple[MassAction, Live, Array, float, Array] | None:
        """The flows, formulas, values and tolerances with which compiled code can continue a run
        that has only flows."""
        schedule = self.schedule
        force = self.equations.force
        if self._cells > 1 or not isinstance(force, Linear) or force.operator:
            return None
        if self._awaits_level() or schedule.is_changing(self._now):
            return None
        live = self.live.reading_rows(self.time + ROWS_AHEAD)
        alpha = schedule.without_formulas(self._now + INSTANT)
        live.gammas.reshape(-1, len(self.table.shares))[:] = np.ravel(force.rate(alpha))
        values = np.append(self.people, self._infections)
        return self.live.flows, live, values, self._tolerance, self._negligible(0)

    def _solve_with_formulas(self, target: float) -> bool:
        """Returns whether compiled code reached `target`, or a change of an intervention. It does
        not if the equations are stiff."""
        if not (problem := self._with_formulas()):
            return False
        flows, live, values, *errors = problem
        end = float(min(target, self.schedule.next_change(self._now)))
        bounds = np.full(STEPS_AT_ONCE + 1, float(self._now))
        terms = np.empty((STEPS_AT_ONCE, TERMS, len(values)))
        taken, _ = take_steps(flows, live, values, 1.0, end, *errors, bounds, terms)
        self._accept(bounds.item(taken), *self._split(values), self._slack)
        self.live.refuse_any_fault()
        return self._now == end

    def _rows_with_formulas(self) -> Array | None:
        """The values at the next rows, for as long as no intervention changes."""
        count = min(self.schedule.steady_until(self.time) - self.time, ROWS_AHEAD)
        if count < 2 or self.equations.time_step or not (problem := self._with_formulas()):
            return None
        rows = np.empty((int(count), len(problem[2])))
        return rows[: solve_rows(*problem, self.time, rows)]

    def _integrate(self, target: float) -> None:
        is_ended = self._integrator is None or self._integrator.end <= self._now
        check = None
        if self.schedule.has_live_rates:
            if is_ended and self._solve_with_formulas(target):
                return
            check = self._check_formulas
            self._equations_at(self._now, self.people)
        if self._integrator is None or is_ended:
            self._integrator = self._new_integrator()
        off, on = self.schedule.levels()
        level = partial(self._beyond, off, on) if self._awaits_level() else None
        stop = min(target, self._integrator.end)
        time, values, crossed = self._integrator.advance(self._now, stop, level, check)
        self._accept(time, *self._split(values), self._slack)
        if crossed:  # the prevalence is at a level to within round-off, and counts as past it
            prevalence = self._prevalence(self.people)
            rising = prevalence - on >= off - prevalence
            self._intervene(
                max(prevalence, on) if rising else min(prevalence, math.nextafter(off, 0))
            )

    def _check_formulas(self, time: float, values: Array) -> None:
        self._equations_at(time, self._split(values)[0])

    def _new_integrator(self) -> Integrator:
        """An integrator from now until the next change of an active intervention or of a
        formula."""
        fastest = self._fastest()
        next_row = self.time + 1 if self.schedule.has_live_rates else math.inf
        span = Span(
            self._now,
            min(self.schedule.next_change(self._now), next_row),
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
        if flows is None or self.schedule.has_live_rates or self.schedule.is_changing(self._now):
            return partial(ExplicitStepper, derivative)
        # Nobody can move within one cell, so the flows are all that there is.
        first_length = 0.1 / max(fastest, 1e-3)
        return partial(MixedStepper, flows, first_length)

    def _negligible(self, fastest: float) -> Array:
        """The integrator's absolute tolerances. The next wave starts from the tiny number of ill
        people left after a trough, so a well-mixed model resolves that down to DEEPEST_TROUGH."""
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
        people = self._split(values)[0]
        equations = self._equations_at(time, people, is_strict=False)  # it may be a trial stage
        equations.derivative(people, self.schedule.probability(time, piece), *self._split(out))

    def _prevalence(self, people: Array) -> float:
        return float(people[self.equations.compartments.is_contagious].sum(axis=0).sum())

    def _beyond(self, off: float, on: float, values: Array) -> float:
        """Negative while the prevalence is between the levels at which interventions switch."""
        prevalence = self._prevalence(self._split(values)[0])
        return max(prevalence - on, off - prevalence)

    def _fastest(self) -> float:
        everyone = self.people.sum(axis=0)
        equations = self._equations_at(self._now, self.people, is_strict=False)
        alpha = self.schedule.infection_probability
        if self.schedule.factors:
            alpha = max(alpha, np.max(self.schedule.probability(self._now)))
        return equations.fastest_rate(everyone, alpha)

    def _accept(self, time: float, people: Array, infections: Array, slack: float) -> None:
        """Accept a new state. Negative values become 0 only if they are within the method's
        error."""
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
            self._rows_ahead.clear()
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
        round_ = round_.with_amount(self.schedule.amount_now(index))
        if not (marks := marks_of(round_)) <= self._marks:
            self._marks |= marks
            self._rebuild()
        order = self._preference(self.schedule.interventions[index].region)
        if order is not None:
            order = np.broadcast_to(order, self.people.shape[1:])
        self.people, infections = self.people.copy(), np.zeros_like(self._infections)
        compartments = self.equations.compartments
        effect = make_round(
            round_, compartments, self.people, order, infections, self.rng, not self._exits_of
        )
        self._infections = self._infections + infections
        return effect
