"""Continuous time, for as long as the equations stay smooth."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import integrate, optimize

from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError

STIFF_FROM = 100
"""The fastest rate at which an explicit method is still the cheaper."""


class Integrator:
    """SciPy's DOP853 (eighth order), or Radau when `stiff`, from `start` to at most `end`."""

    def __init__(
        self,
        derivative: Callable[[float, Array], Array],
        start: float,
        end: float,
        values: Array,
        stiff: bool,
        **options: Any,
    ) -> None:
        self.end = end
        self._method = integrate.Radau if stiff else integrate.DOP853
        self._problem, self._options = (derivative, start, values, end), options
        self._solver: Any = None
        self._piece: Any = None

    def __getstate__(self) -> dict[str, Any]:
        # SciPy's solvers cannot be copied. A copy starts again and takes the very same steps.
        return vars(self) | {"_solver": None, "_piece": None}

    def advance(
        self, time: float, target: float, level: Callable[[Array], float] | None
    ) -> tuple[float, Array, bool]:
        """Go on from `time` to `target`, unless `level` of the values reaches 0 before that."""
        self._solver = solver = self._solver or self._method(*self._problem, **self._options)
        while True:
            while solver.t <= time or (level is None and solver.t < target):
                self._piece = None
                if failure := solver.step():
                    raise InputError(
                        f"the rates are too large to integrate past {time:g}: {failure}"
                    )
            stop = min(solver.t, target)
            self._piece = piece = self._piece or solver.dense_output()
            if level and (crossing := _crossing(piece, level, time, stop)) is not None:
                return crossing, piece(crossing), True
            if stop == target:
                return stop, piece(stop), False
            time = stop


def _crossing(piece: Any, level: Callable[[Array], float], start: float, stop: float) -> Any:
    """The first instant at which the level is 0, even if it is negative again by `stop`."""

    def height(time: float) -> float:
        return level(piece(time))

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
