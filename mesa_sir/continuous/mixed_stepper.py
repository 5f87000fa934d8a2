"""DOP853 wholly in compiled code, for well-mixed flows whose rates do not change with time."""

import math

import numpy as np

from mesa_sir.compiled import kernel, with_fixed_types
from mesa_sir.continuous import dop853
from mesa_sir.continuous.dop853 import END, STAGES, TERMS
from mesa_sir.continuous.mass_action import MassAction, write_slope
from mesa_sir.continuous.steppers import Curve, Polynomials, Span
from mesa_sir.epidemic.grid import Array

STEPS_AT_ONCE = 64


@kernel
def take_steps(
    flows: MassAction,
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
    new = np.empty(len(values))
    scratch = np.empty(len(values))
    forces = np.empty(len(flows.force_per_person))
    stages = np.arange(STAGES)
    taken = 0
    retried = False
    while taken < len(terms) and bounds[taken] < end:
        start = bounds[taken]
        shortest = dop853.shortest_length(start)
        if retried and length < shortest:
            break
        stop = min(start + max(length, shortest), end)
        length = stop - start
        for stage in range(STAGES):
            at = new if stage == END else scratch
            weights = dop853.WEIGHTS[stage, :stage]
            dop853.stage_values(values, length, weights, stages, slopes, at)
            write_slope(flows, at, forces, slopes[stage])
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


_take_steps = with_fixed_types(take_steps)


class MixedStepper:
    """Solves many steps at once, and hands them out one by one.

    The steps depend only on the flows and the span, and never on the times that are read.
    """

    def __init__(self, flows: MassAction, first_length: float, span: Span) -> None:
        self._flows = flows
        self._span = span
        self._length = first_length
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
