"""DOP853 wholly in compiled code, for well-mixed flows whose rates do not change with time."""

import math
from typing import NamedTuple

import numpy as np

from mesa_sir.compiled import fixed_kernel, inlined
from mesa_sir.continuous import dop853
from mesa_sir.continuous.compartments import Flows
from mesa_sir.continuous.dop853 import END, STAGES, TERMS
from mesa_sir.continuous.steppers import Curve, Polynomials, Span
from mesa_sir.epidemic.grid import Array

STEPS_AT_ONCE = 32


class MixedFlows(NamedTuple):
    """The values that they act on are the people of each row, and then each group's infections."""

    infections: Flows
    transitions: Flows
    force_per_person: Array
    """Indexed [force, row]."""


@inlined
def _add_flows(flows: Flows, values: Array, forces: Array, rows: int, slope: Array) -> None:
    for i in range(len(flows.rate)):
        amount = flows.rate[i] * values[flows.source[i]]
        if flows.force[i] >= 0:
            amount *= forces[flows.force[i]]
        slope[flows.source[i]] -= amount
        slope[flows.target[i]] += amount
        if flows.counted[i] >= 0:
            slope[rows + flows.counted[i]] += amount


@inlined
def _find_slope(flows: MixedFlows, values: Array, forces: Array, slope: Array) -> None:
    """Write the `forces` of infection at these values, and the `slope`."""
    rows = flows.force_per_person.shape[1]
    for force in range(len(forces)):
        total = 0.0
        for row in range(rows):
            total += flows.force_per_person[force, row] * values[row]
        forces[force] = total
    for i in range(len(slope)):
        slope[i] = 0
    _add_flows(flows.infections, values, forces, rows, slope)
    _add_flows(flows.transitions, values, forces, rows, slope)


@fixed_kernel
def _take_steps(
    flows: MixedFlows,
    values: Array,
    length: float,
    end: float,
    relative_error: float,
    absolute_errors: Array,
    bounds: Array,
    terms: Array,
) -> tuple[int, float]:
    """Advance `values` from the time `bounds[0]`, filling in `bounds` and `terms` for each step.

    Returns the number of steps taken, and the length to try next.
    """
    slopes = np.empty((STAGES, len(values)))
    new, scratch = np.empty(len(values)), np.empty(len(values))
    forces = np.empty(len(flows.force_per_person))
    taken, retried = 0, False
    while taken < len(terms) and bounds[taken] < end:
        start = bounds[taken]
        shortest = dop853.shortest_length(start)
        if retried and length < shortest:
            break
        stop = min(start + max(length, shortest), end)
        length = stop - start
        for stage in range(STAGES):
            at = new if stage == END else scratch
            dop853.stage_values(stage, values, length, slopes, at)
            _find_slope(flows, at, forces, slopes[stage])
        error = dop853.step_error(values, new, length, slopes, relative_error, absolute_errors)
        if error < 1:
            dop853.fit_polynomial(values, new, length, slopes, terms[taken])
            for i in range(len(values)):
                values[i] = new[i]
            taken += 1
            bounds[taken] = stop
        length = dop853.next_length(length, error, retried)
        retried = not error < 1
    return taken, length


class MixedStepper:
    """Solves many steps at once, and hands them out one by one.

    The steps depend only on the flows and the span, and never on the times that are read.
    """

    def __init__(self, flows: MixedFlows, first_length: float, span: Span) -> None:
        self._flows, self._span, self._length = flows, span, first_length
        self._values = span.values.copy()
        """At the end of the steps that are solved."""
        self.time = float(span.start)
        self._solved = Polynomials(np.array([self.time]), np.empty((0, TERMS, len(span.values))))
        self._handed_out = 0

    def step(self) -> str | None:
        if self._handed_out == len(self._solved.terms):
            self._solve_more()
            if not len(self._solved.terms):
                return dop853.TOO_SHORT
        self._handed_out += 1
        self.time = self._solved.bounds.item(self._handed_out)
        return None

    def _solve_more(self) -> None:
        span = self._span
        bounds = np.full(STEPS_AT_ONCE + 1, self.time)
        terms = np.empty((STEPS_AT_ONCE, TERMS, len(self._values)))
        taken, self._length = _take_steps(
            self._flows,
            self._values,
            self._length,
            float(span.end),
            span.relative_error,
            span.absolute_errors,
            bounds,
            terms,
        )
        self._solved = Polynomials(bounds[: taken + 1], terms[:taken])
        self._handed_out = 0

    def curve(self) -> Curve:
        return self._solved.at

    def rows_after(self, time: int, most: int) -> Array:
        """The values at the whole times after `time` that are solved already."""
        last = math.floor(min(self._solved.bounds.item(-1), time + most))
        return self._solved.rows(np.arange(time + 1, last + 1, dtype=float))
