"""The arithmetic of Dormand and Prince's eighth-order Runge-Kutta method, DOP853.

A step of length h from the values y finds one slope after another:

    slopes[s] = derivative(t + NODES[s]·h, y + h·Σ WEIGHTS[s, j]·slopes[j])

Stage `END` is at the new values. The stages after it serve only for dense output.
The coefficients are the published ones, read from SciPy.
"""

from collections.abc import Sequence

import numpy as np
from numba import uint64
from scipy.integrate import DOP853

from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined, kernel

END = 12
STAGES = 16
TERMS = 8
"""The rows of a step's polynomial."""
TOO_SHORT = "the step would be shorter than the spacing of floating-point numbers"

NODES = np.concatenate([DOP853.C, [1], DOP853.C_EXTRA])
WEIGHTS = np.zeros((STAGES, STAGES))
WEIGHTS[:END, :END] = DOP853.A
WEIGHTS[END, :END] = DOP853.B
WEIGHTS[END + 1 :] = DOP853.A_EXTRA

_FIFTH_ORDER_ERROR = np.array(DOP853.E5[:END])
_THIRD_ORDER_ERROR = np.array(DOP853.E3[:END])
_HIGHER_TERMS = np.array(DOP853.D)
_LANES = 256
"""A long sum has this many partial sums, so that its additions need not wait for each other."""


def _without_zeros(weights: Array) -> tuple[tuple[float, ...], tuple[int, ...]]:
    stages = np.flatnonzero(weights)
    return tuple(weights[stages].tolist()), tuple(stages.tolist())


NONZERO_WEIGHTS = tuple(map(_without_zeros, WEIGHTS))
"""For each stage, its weights that are not 0, and the earlier stages that they are for."""


@kernel
def stage_values(
    values: Array,
    length: float,
    weights: Sequence[float],
    stages: Sequence[int],
    slopes: Array,
    out: Array,
) -> None:
    """out = values + length·Σ weights[j]·slopes[stages[j]].

    Given tuples, Numba unrolls the sum, and a large field then passes through memory only once.
    """
    for i in range(len(values)):
        total = 0.0
        for j in range(len(weights)):
            total += weights[j] * slopes[uint64(stages[j]), i]
        out[i] = values[i] + length * total


@fixed_kernel
def step_error(
    values: Array, new: Array, length: float, slopes: Array, relative: float, absolute: Array
) -> float:
    """A step's estimated error, in units of the error that is allowed."""
    lanes = min(_LANES, len(values))
    fifth_squares = np.zeros(lanes)
    third_squares = np.zeros(lanes)
    for start in range(0, len(values), lanes):
        for lane in range(min(lanes, len(values) - start)):
            i = uint64(start + lane)
            fifth = third = 0.0
            for stage in range(END):
                if _FIFTH_ORDER_ERROR[stage] or _THIRD_ORDER_ERROR[stage]:
                    fifth += _FIFTH_ORDER_ERROR[stage] * slopes[stage, i]
                    third += _THIRD_ORDER_ERROR[stage] * slopes[stage, i]
            allowed = absolute[i] + relative * max(abs(values[i]), abs(new[i]))
            fifth_squares[lane] += (fifth / allowed) ** 2
            third_squares[lane] += (third / allowed) ** 2
    fifth = third = 0.0
    for lane in range(lanes):
        fifth += fifth_squares[lane]
        third += third_squares[lane]
    if fifth == 0:
        return 0.0
    return length * fifth / np.sqrt((fifth + 0.01 * third) * len(values))


@inlined
def next_length(length: float, error: float, retried: bool) -> float:
    """The length to try after a step with this error. It does not grow just after a retry."""
    ideal = 0.9 * error ** (-1 / 8) if error else np.inf
    if not ideal > 0.2:  # also if the error is not a number
        return 0.2 * length
    return length * min(ideal, 1.0 if retried else 10.0)


@inlined
def shortest_length(time: float) -> float:
    """The shortest step that still changes the time in floating-point arithmetic."""
    return 10 * (np.nextafter(time, np.inf) - time)


@fixed_kernel
def fit_polynomial(values: Array, new: Array, length: float, slopes: Array, terms: Array) -> None:
    """Write the `terms` [term, value] of the polynomial that follows the solution in a step."""
    for i in range(len(values)):
        change = new[i] - values[i]
        terms[0, i] = values[i]
        terms[1, i] = change
        terms[2, i] = length * slopes[0, i] - change
        terms[3, i] = 2 * change - length * (slopes[0, i] + slopes[END, i])
        for term in range(len(_HIGHER_TERMS)):
            total = 0.0
            for stage in range(STAGES):
                total += _HIGHER_TERMS[term, stage] * slopes[stage, i]
            terms[4 + term, i] = length * total


@inlined
def _polynomial_at(terms: Array, i: int, share: float) -> float:
    """Value i when this `share` x of the step has passed: T₀ + x·(T₁ + (1 − x)·(T₂ + x·(…)))."""
    total = 0.0
    for term in range(TERMS - 1, 0, -1):
        total = (total + terms[term, i]) * (share if term % 2 else 1 - share)
    return terms[0, i] + total


@fixed_kernel
def read_polynomials(bounds: Array, polynomials: Array, times: Array, out: Array) -> None:
    """Write a row of values for each of the rising `times`.

    Polynomial k holds from just after `bounds[k]` up to `bounds[k + 1]`.
    """
    step = 0
    for row in range(len(times)):
        while step < len(polynomials) - 1 and bounds[step + 1] < times[row]:
            step += 1
        share = (times[row] - bounds[step]) / (bounds[step + 1] - bounds[step])
        terms = polynomials[step]
        for i in range(out.shape[1]):
            out[row, i] = _polynomial_at(terms, i, share)
