"""Equations whose rates follow formulas, and the kernels that keep those rates up to date."""

import math
from copy import copy
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.equations import Equations, MassAction
from mesa_sir.continuous.forces import Linear
from mesa_sir.epidemic import readings
from mesa_sir.epidemic.readings import COUNTS, NO_PROGRAM, TIME, Program
from mesa_sir.epidemic.schedule import Factor, Schedule, product_by_group
from mesa_sir.epidemic.terms import Value, parts_of
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import inlined, inner_kernel


class Live(NamedTuple):
    """What a compiled kernel needs to evaluate the formulas of a well-mixed run."""

    program: Program
    changes_rates: bool
    """If not, the formulas only fire interventions."""
    reads_time: bool
    places: Array
    """For each row of the people, its place in the flat counts."""
    kinds: Array
    """For each row, its kind of contagious person, or −1."""
    weights: Array
    """Indexed [force, kind]."""
    factors: Array
    """The formulas' factor on each group's α."""
    gammas: Array
    """Each force's γ without that factor."""
    log_meeting: float
    """γ is this × −ln(1 − α) under the `log` identification. Otherwise it is 0."""
    watch: Array
    history: Array
    conditions: Array
    """The registers of the conditions that would begin or end an intervention."""


_NO_PLACES = np.zeros(0, np.int64)
_NO_TABLE = np.zeros((0, 0))
NOT_LIVE = Live(
    program=NO_PROGRAM,
    changes_rates=False,
    reads_time=False,
    places=_NO_PLACES,
    kinds=_NO_PLACES,
    weights=_NO_TABLE,
    factors=np.zeros(0),
    gammas=np.zeros(0),
    log_meeting=0.0,
    watch=_NO_TABLE,
    history=_NO_TABLE,
    conditions=_NO_PLACES,
)


# These two are called at every stage of a solver, and after every event. Handing a kernel the whole
# of a `Live` would take longer than its work.


@inlined
def refresh(live: Live, people: Array, time: float) -> int:
    """Evaluate the rates, weights and factors at one time. Returns any formula's fault."""
    program = live.program
    return _refresh(program.code, program.registers, program.places, live.places, people, time)


@inlined
def write_forces(live: Live, force_per_person: Array) -> None:
    """Write `MassAction.force_per_person` from the last `refresh`."""
    _write_forces(
        live.gammas, live.factors, live.log_meeting, live.weights, live.kinds, force_per_person
    )


@inner_kernel
def _refresh(
    code: Array, registers: Array, size: int, places: Array, people: Array, time: float
) -> int:
    registers[TIME] = time
    _count(registers, size, places, people)
    return readings.run(code, registers)


@inlined
def _count(registers: Array, size: int, places: Array, people: Array) -> None:
    for place in range(size):
        registers[COUNTS + place] = 0
    for row in range(len(places)):
        registers[COUNTS + places[row]] += max(people[row], 0.0)  # a solver's trial can be negative


@inner_kernel
def _write_forces(
    gammas: Array, factors: Array, log_meeting: float, weights: Array, kinds: Array, out: Array
) -> None:
    for force in range(len(out)):
        gamma = gammas[force]
        factor = factors[force % len(factors)]
        if log_meeting and factor != 1:  # the factor is on α
            gamma = -log_meeting * math.log1p(factor * math.expm1(-gamma / log_meeting))
        else:
            gamma *= factor
        for row in range(len(kinds)):
            out[force, row] = gamma * weights[force, kinds[row]] if kinds[row] >= 0 else 0.0


@inner_kernel
def read_row(live: Live, row: int, people: Array, infections: Array) -> int:
    """As `EquationRun.read_row`. Returns 1 if an intervention is to begin or end."""
    _count(live.program.registers, live.program.places, live.places, people)
    for column in range(len(live.watch)):
        entries = 0.0
        for slot in range(live.watch.shape[1]):
            entries += live.watch[column, slot] * infections[slot]
        live.history[row, column] = entries
    readings.read_row(live.program, row, live.program.registers[COUNTS:], live.history)
    for register in live.conditions:
        if live.program.registers[register] != 0:
            return 1
    return 0


def _with_terms(
    compartments: Compartments, factors: tuple[Factor, ...], alpha_in_a_step: Value
) -> tuple[Array, ...]:
    rates, weights, checks = compartments.terms
    groups = len(compartments.table.shares)
    by_group = product_by_group(factors, np.array([each.term for each in factors], object), groups)
    return rates, weights, by_group, np.array([alpha_in_a_step, *checks], object)


class LiveEquations:
    """A run's equations on arrays that its formulas write to."""

    def __init__(self, equations: Equations, schedule: Schedule) -> None:
        assert schedule.readings is not None
        self.schedule = schedule
        self.readings = formulas = schedule.readings
        self._fixed = equations
        fixed = equations.compartments
        force = equations.force
        limit = 0.0 if isinstance(force, Linear) else schedule.alpha_in_a_step
        formulas.need(arrays=(_with_terms, fixed, tuple(schedule.factors), limit))
        self._arrays = formulas.arrays
        self.rates, weights, factors, _ = self._arrays
        """The rates of the infections, and then of the transitions."""
        compartments = copy(fixed)
        first = len(fixed.infections.rate)
        compartments.infections = fixed.infections._replace(rate=self.rates[:first])
        compartments.transitions = fixed.transitions._replace(rate=self.rates[first:])
        compartments.weights = weights
        self.equations = replace(equations, compartments=compartments)
        forces = np.empty((len(weights), len(fixed)))
        self.flows = MassAction(compartments.infections, compartments.transitions, forces)
        terms = parts_of([*fixed.table.formulas, *(each.term for each in schedule.factors)])
        is_log = isinstance(force, Linear) and force.log and np.ndim(force.scale) == 0
        self.live = Live(
            formulas.program,
            schedule.has_live_rates,
            any(term.operation == "time" for term in terms),
            fixed.places,
            fixed.kinds,
            weights,
            factors,
            np.empty(len(weights)),
            float(force.scale) if is_log else 0.0,  # type: ignore[attr-defined]
            fixed.watch,
            _NO_TABLE,
            _NO_PLACES,
        )

    def is_for(self, equations: Equations, schedule: Schedule) -> bool:
        """Whether these arrays are still valid. A copy or an added intervention invalidates
        them."""
        is_same = equations is self._fixed and schedule.readings is self.readings
        return is_same and self.readings.arrays is self._arrays

    def at(self, time: float, people: Array, is_strict: bool = True) -> Equations:
        """The equations at this time, with these people."""
        in_rows = people.reshape(len(people), -1).sum(axis=1).clip(min=0)
        counts = np.bincount(self.live.places, in_rows, self.live.program.places)
        self.readings.at(time, counts, is_strict)
        return self.equations

    def reading_rows(self, last: int) -> Live:
        """For a kernel that reads the rows up to `last` itself."""
        self.readings.make_room(last)
        conditions = np.array(
            list(map(self.readings.register, self.schedule.conditions())), np.int64
        )
        return self.live._replace(history=self.readings.history, conditions=conditions)

    def refuse_any_fault(self) -> None:
        if fault := int(self.live.program.registers[readings.FAULT]):
            raise self.readings.refusal(fault)
