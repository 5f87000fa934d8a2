"""Continuous time, for as long as the equations stay smooth."""

from collections.abc import Callable

import numpy as np
from scipy import optimize

from mesa_sir.continuous.mixed_stepper import MixedStepper
from mesa_sir.continuous.steppers import Curve, Span, Stepper
from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError

STIFF_FROM = 100
"""The fastest rate at which an explicit method is still the cheaper."""

Level = Callable[[Array], float]


class Integrator:
    """Reads the solution over a `span` from the steps of `make_stepper(span)`."""

    def __init__(self, make_stepper: Callable[[Span], Stepper], span: Span) -> None:
        self.end = span.end
        self._make_stepper = make_stepper
        self._span = span
        self._stepper: Stepper | None = None
        self._curve: Curve | None = None

    def __getstate__(self) -> dict[str, object]:
        # SciPy's solvers cannot be copied. A copy starts again and takes the very same steps.
        return vars(self) | {"_stepper": None, "_curve": None}

    def advance(self, time: float, target: float, level: Level | None) -> tuple[float, Array, bool]:
        """Go on from `time` to `target`, unless `level` of the values reaches 0 before that."""
        self._stepper = stepper = self._stepper or self._make_stepper(self._span)
        while True:
            while stepper.time <= time or (level is None and stepper.time < target):
                self._curve = None
                if failure := stepper.step():
                    raise InputError(
                        f"the rates are too large to integrate past {time:g}: {failure}"
                    )
            stop = min(stepper.time, target)
            self._curve = curve = self._curve or stepper.curve()
            if level and (crossing := _crossing(curve, level, time, stop)) is not None:
                return crossing, curve(crossing), True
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
