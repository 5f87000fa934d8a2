"""Integrating through continuous time, for as long as the equations stay smooth."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from scipy import optimize
from scipy.integrate import Radau

from mesa_sir.continuous import dop853
from mesa_sir.continuous.dop853 import END, STAGES, TERMS
from mesa_sir.continuous.equations import MassAction, write_slope
from mesa_sir.continuous.live import NOT_LIVE, Live, read_row, refresh, write_forces
from mesa_sir.epidemic.readings import FAULT
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel

# Adaptive steps through continuous time, for equations that are given as a Python function.

Derivative = Callable[[float, Array, Array], None]
"""`derivative(time, values, out)` writes the rates of change to `out`."""
Curve = Callable[[float], Array]
"""The values at any time within one step."""


class Span(NamedTuple):
    """The time interval, the values at its start, and the tolerances of each step."""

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
        """Take one step, or return the reason why that is impossible."""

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


# DOP853 wholly in compiled code, for well-mixed flows whose rates change only by formulas.

STEPS_AT_ONCE = 64


@fixed_kernel
def take_steps(
    flows: MassAction,
    live: Live,
    values: Array,
    length: float,
    end: float,
    relative_error: float,
    absolute_errors: Array,
    bounds: Array,
    terms: Array,
) -> tuple[int, float]:
    """Advance `values` from the time `bounds[0]`, filling in `bounds` and `terms` for each step.

    Returns the number of steps taken, and the length to try next. It stops after a step at whose
    end a formula is out of range, and leaves the formulas as they are at the end of the last step.
    """
    slopes = np.empty((STAGES, len(values)))
    new = np.empty(len(values))
    scratch = np.empty(len(values))
    forces = np.empty(len(flows.force_per_person))
    stages = np.arange(STAGES)
    taken = 0
    retried = False
    fault = refresh(live, values, bounds[0]) if live.changes_rates else 0
    while taken < len(terms) and bounds[taken] < end and not fault:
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
            if live.changes_rates:
                refresh(live, at, start + dop853.NODES[stage] * length)
                write_forces(live, flows.force_per_person)
            write_slope(flows, at, forces, slopes[stage])
        error = dop853.step_error(values, new, length, slopes, relative_error, absolute_errors)
        if error < 1:
            dop853.fit_polynomial(values, new, length, slopes, terms[taken])
            for i in range(len(values)):
                values[i] = new[i]
            taken += 1
            bounds[taken] = stop
            fault = refresh(live, values, stop) if live.changes_rates else 0
        length = dop853.next_length(length, error, retried)
        retried = not error < 1
    return taken, length


@fixed_kernel
def solve_rows(
    flows: MassAction,
    live: Live,
    values: Array,
    relative_error: float,
    absolute_errors: Array,
    first: int,
    rows: Array,
) -> int:
    """Fill in the `rows` after the row `first`, at each of which formulas may jump.

    Returns how many came before an intervention was due, a formula failed or the rates grew stiff.
    """
    bounds = np.empty(STEPS_AT_ONCE + 1)
    terms = np.empty((STEPS_AT_ONCE, TERMS, len(values)))
    errors = relative_error, absolute_errors
    for i in range(len(rows)):
        if read_row(live, first + i, values, values[len(live.places) :]):
            return i
        bounds[0] = first + i
        taken, _ = take_steps(flows, live, values, 1.0, first + i + 1.0, *errors, bounds, terms)
        if bounds[taken] < first + i + 1 or live.program.registers[FAULT]:
            return i
        for j in range(len(values)):
            rows[i, j] = values[j]
    return len(rows)


class MixedStepper:
    """Solves many steps of a well-mixed ODE at once, and returns them one by one.

    The steps depend only on the flows and the span, and never on the times that are read.
    """

    def __init__(self, flows: MassAction, first_length: float, span: Span) -> None:
        self._flows = flows
        self._span = span
        self._length = first_length
        self._values = span.values.copy()
        """The values at the end of the last solved step."""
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
        taken, self._length = take_steps(
            self._flows,
            NOT_LIVE,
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


# Continuous time, for as long as the equations stay smooth.

STIFF_FROM = 100
"""The fastest rate at which an explicit method is still cheaper than an implicit one."""

Level = Callable[[Array], float]
Check = Callable[[float, Array], object]


class Integrator:
    """Reads the solution over a `span` from the steps of `make_stepper(span)`."""

    def __init__(self, make_stepper: Callable[[Span], Stepper], span: Span) -> None:
        self.end = span.end
        self._make_stepper = make_stepper
        self._span = span
        self._stepper: Stepper | None = None
        self._curve: Curve | None = None

    def __getstate__(self) -> dict[str, object]:
        # SciPy's solvers cannot be copied. A copy starts again and takes the same steps.
        return vars(self) | {"_stepper": None, "_curve": None}

    def advance(
        self, time: float, target: float, level: Level | None, check: Check | None = None
    ) -> tuple[float, Array, bool]:
        """Go on from `time` to `target`, unless `level` of the values reaches 0 before that.
        `check` is given the time and the values at the end of each step."""
        self._stepper = stepper = self._stepper or self._make_stepper(self._span)
        while True:
            while stepper.time <= time or (not (level or check) and stepper.time < target):
                self._curve = None
                if failure := stepper.step():
                    raise InputError(
                        f"the rates are too large to integrate past {time:g}: {failure}"
                    )
            stop = min(stepper.time, target)
            self._curve = curve = self._curve or stepper.curve()
            if level and (crossing := _crossing(curve, level, time, stop)) is not None:
                return crossing, curve(crossing), True
            if check:
                check(stop, curve(stop))
            if stop == target:
                return stop, curve(stop), False
            time = stop

    def rows_after(self, time: int, most: int) -> Array | None:
        """What `advance` would give at the next whole times, if those are solved already."""
        if isinstance(self._stepper, MixedStepper):
            return self._stepper.rows_after(time, most)
        return None


def _crossing(curve: Curve, level: Level, start: float, stop: float) -> float | None:
    """The first instant at which the level is 0, even if it is negative again by `stop`."""

    def height(time: float) -> float:
        return level(curve(time))

    if height(start) >= 0:
        return start
    if (last := height(stop)) < 0:
        nudge = (stop - start) * 1e-6
        if not (height(start + nudge) > height(start) and height(stop - nudge) > last):
            return None
        peak = optimize.minimize_scalar(
            lambda time: -height(time), bounds=(start, stop), options={"xatol": 1e-10}
        )
        if peak.fun > 0:
            return None
        stop = peak.x
    return optimize.brentq(height, start, stop, xtol=4 * np.finfo(float).eps)
