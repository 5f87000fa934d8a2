"""Adaptive steps through continuous time, for equations that are given as a Python function."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy.integrate import Radau

from mesa_sir.continuous import dop853
from mesa_sir.epidemic.grid import Array

Derivative = Callable[[float, Array, Array], None]
"""`derivative(time, values, out)` writes the rates of change to `out`."""
Curve = Callable[[float], Array]
"""The values at any time within one step."""


class Span(NamedTuple):
    """The time to be crossed, the values at its start, and the errors allowed in each step."""

    start: float
    end: float
    values: Array
    relative_error: float
    absolute_errors: Array
    longest_step: float = math.inf


class Stepper(Protocol):
    @property
    def time(self) -> float:
        """The end of the last step."""

    def step(self) -> str | None:
        """Take one step, or say why that is impossible."""

    def curve(self) -> Curve:
        """The solution within the last step. It is valid until the next one."""


class Polynomials(NamedTuple):
    """The solution over consecutive steps."""

    bounds: Array
    """The start of the first step, and then the end of each."""
    terms: Array
    """Indexed [step, term, value]."""

    def rows(self, times: Array) -> Array:
        """The values at these rising times, indexed [time, value]."""
        rows = np.empty((len(times), self.terms.shape[2]))
        dop853.read_polynomials(self.bounds, self.terms, times, rows)
        return rows

    def at(self, time: float) -> Array:
        return self.rows(np.array([time], float))[0]


class StiffStepper:
    """SciPy's implicit method Radau."""

    def __init__(self, derivative: Derivative, span: Span) -> None:
        def slope(time: float, values: Array) -> Array:
            change = np.empty(len(values))
            derivative(time, np.ascontiguousarray(values), change)  # Radau passes strided columns
            return change

        errors = {"rtol": span.relative_error, "atol": span.absolute_errors}
        self._solver = Radau(slope, span.start, span.values, span.end, **errors)

    @property
    def time(self) -> float:
        return self._solver.t

    def step(self) -> str | None:
        return self._solver.step()

    def curve(self) -> Curve:
        return self._solver.dense_output()


class ExplicitStepper:
    """DOP853, with its arithmetic compiled and its arrays made once."""

    def __init__(self, derivative: Derivative, span: Span) -> None:
        self._derivative = derivative
        self._span = span
        self.time = self._step_start = float(span.start)
        self._values = span.values.copy()
        self._before = np.empty_like(self._values)
        """The values at the start of the last step."""
        self._scratch = np.empty_like(self._values)
        self._slopes = np.zeros((dop853.STAGES, len(self._values)))
        derivative(self.time, self._values, self._slopes[dop853.END])
        self._length = self._first_length()

    def _first_length(self) -> float:
        """Hairer, Nørsett and Wanner's guess, from the slope and from how fast it changes."""
        span = self._span
        slope = self._slopes[dop853.END]
        allowed = span.absolute_errors + span.relative_error * np.abs(span.values)

        def norm(vector: Array) -> float:
            return math.sqrt(np.mean(np.square(vector / allowed)))

        size = norm(span.values)
        speed = norm(slope)
        trial = 1e-6 if min(size, speed) < 1e-5 else 0.01 * size / speed
        trial = min(trial, span.end - span.start)
        later_slope = np.empty_like(slope)
        self._derivative(span.start + trial, span.values + trial * slope, later_slope)
        fastest = max(speed, norm(later_slope - slope) / trial)
        length = (0.01 / fastest) ** (1 / 8) if fastest > 1e-15 else max(1e-6, trial * 1e-3)
        return min(100 * trial, length)

    def step(self) -> str | None:
        span = self._span
        slopes = self._slopes
        self._step_start = start = self.time
        self._before, self._values = self._values, self._before
        slopes[0] = slopes[dop853.END]
        shortest = dop853.shortest_length(start)
        self._length = max(min(self._length, span.longest_step), shortest)
        retried = False
        while self._length >= shortest:
            self.time = min(start + self._length, span.end)
            length = self.time - start
            for stage in range(1, dop853.END):
                self._find_slope(stage, self._scratch)
            self._find_slope(dop853.END, self._values)
            errors = span.relative_error, span.absolute_errors
            error = dop853.step_error(self._before, self._values, length, slopes, *errors)
            self._length = dop853.next_length(length, error, retried)
            if error < 1:
                return None
            retried = True
        self.time, self._values, self._before = start, self._before, self._values
        slopes[dop853.END] = slopes[0]
        return dop853.TOO_SHORT

    def _find_slope(self, stage: int, values: Array) -> None:
        """Write a stage's `values`, and the slope at them."""
        length = self.time - self._step_start
        slope = self._slopes[stage]
        weights, earlier = dop853.NONZERO_WEIGHTS[stage]
        dop853.stage_values(self._before, length, weights, earlier, self._slopes, values)
        self._derivative(self._step_start + dop853.NODES[stage] * length, values, slope)

    def curve(self) -> Curve:
        for stage in range(dop853.END + 1, dop853.STAGES):
            self._find_slope(stage, self._scratch)
        length = self.time - self._step_start
        terms = np.empty((1, dop853.TERMS, len(self._values)))
        dop853.fit_polynomial(self._before, self._values, length, self._slopes, terms[0])
        return Polynomials(np.array([self._step_start, self.time]), terms).at
