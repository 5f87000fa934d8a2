"""Terms: arithmetic on numbers that are known only while an epidemic runs.

A formula becomes a term. Arithmetic on terms gives terms, also within NumPy's arrays of objects. So
the code that derives a method's arrays from a disease's numbers derives them from formulas too.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array

ROUND_OFF = 1e-9
"""How far past its range a value may be, and still count as within it."""


@dataclass(frozen=True, eq=False, slots=True)
class Term:
    """One of the `OPERATIONS` on its operands or, if it has none, a reading of the run.

    | Reading | `about` |
    |---|---|
    | "count", "row count" | A column |
    | "time", "row time" | |
    | "new" | A column, and a number of steps |
    | "in force" | An intervention's place in the list |
    | "table" | Pairs of a row and its number. Other rows have 0 |
    | "final", "peak", "peak_step", "total" | The value that an outcome sums up over the rows |
    """

    operation: str
    operands: tuple["Value", ...] = ()
    about: Any = None

    def _with(self, operation: str, first: Any, second: Any) -> Any:
        if isinstance(first, np.ndarray) or isinstance(second, np.ndarray):
            return NotImplemented
        return apply(operation, first, second)

    def __add__(self, other: Any) -> Any:
        return self if _is(other, 0) else self._with("+", self, other)

    def __mul__(self, other: Any) -> Any:
        if _is(other, 0):
            return 0.0
        return self if _is(other, 1) else self._with("*", self, other)

    __radd__ = __add__

    def __rmul__(self, other: Any) -> Any:
        return self * other if _is(other, 0) or _is(other, 1) else self._with("*", other, self)

    def __sub__(self, other: Any) -> Any:
        return self._with("-", self, other)

    def __rsub__(self, other: Any) -> Any:
        return self._with("-", other, self)

    def __neg__(self) -> Any:
        return -1.0 * self

    def __truediv__(self, other: Any) -> Any:
        return self if _is(other, 1) else self._with("/", self, other)

    def __rtruediv__(self, other: Any) -> Any:
        return 0.0 if _is(other, 0) else self._with("/", other, self)

    def __pow__(self, other: Any) -> Any:
        return self._with("**", self, other)

    def __deepcopy__(self, memo: object) -> Self:
        return self


Value = float | Term


def _is(value: object, number: int) -> bool:
    return not isinstance(value, Term | np.ndarray) and value == number


def _compared(compare: Callable[..., Any], first: Any, second: Any) -> Any:
    return np.where(np.isnan(first) | np.isnan(second), np.nan, compare(first, second))


def _chosen(condition: Any, if_true: Any, if_false: Any) -> Any:
    return np.where(np.isnan(condition), np.nan, np.where(condition, if_true, if_false))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "<": partial(_compared, np.less),
    "<=": partial(_compared, np.less_equal),
    "==": partial(_compared, np.equal),
    "!=": partial(_compared, np.not_equal),
    "if": _chosen,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "log1p": np.log1p,
    "expm1": np.expm1,
    "check": np.positive,
}
"""All of them propagate NaN. `readings.run` has the same operations in compiled code."""


def apply(operation: str, *operands: Value) -> Value:
    """A term, or a number if that is known already."""
    if operation == "if" and not isinstance(operands[0], Term) and not math.isnan(operands[0]):
        return operands[1] if operands[0] else operands[2]
    if any(isinstance(each, Term) for each in operands):
        return Term(operation, operands)
    with np.errstate(all="ignore"):
        return float(OPERATIONS[operation](*np.array(operands, float)))


def elementwise(operation: str, *arrays: Any) -> Array:
    """Apply an operation to each element of arrays, which may hold terms."""
    if all(np.asarray(each).dtype != object for each in arrays):
        return OPERATIONS[operation](*arrays)
    return np.frompyfunc(partial(apply, operation), len(arrays), 1)(*arrays)


def or_one(values: Array) -> Array:
    """Replace 0 by 1 in a divisor whose numerators are then 0 too."""
    return elementwise("if", values, values, 1.0)


def highest_in_rows(values: Array) -> Array:
    """The highest value for each first index."""
    if values.dtype != object:
        return values.reshape(len(values), -1).max(axis=1)
    return np.array([_highest(list(dict.fromkeys(row.flat))) for row in values], object)


def _highest(values: Sequence[Value]) -> Value:
    """The maximum, taken by halves to keep the term shallow."""
    half = len(values) // 2
    return apply("max", _highest(values[:half]), _highest(values[half:])) if half else values[0]


def evaluate(value: Value, known: dict[Term, Any], read: Callable[[Term], Any]) -> Any:
    """Evaluate a term in NumPy, so a reading may be an array. Results are cached in `known`."""
    if not isinstance(value, Term):
        return value
    if value not in known:
        operands = [evaluate(each, known, read) for each in value.operands]
        with np.errstate(all="ignore"):
            known[value] = OPERATIONS[value.operation](*operands) if operands else read(value)
    return known[value]


def as_numbers(array: Array, known: dict[Term, Any]) -> Array:
    """Evaluate an array that may hold terms. Every reading must lie within a `known` term."""
    numbers = [evaluate(value, known, known.__getitem__) for value in array.flat]
    return np.array(numbers, float).reshape(array.shape)


def parts_of(values: Iterable[object]) -> Iterator[Term]:
    """Every term among these values and within them, once."""
    seen = set()
    waiting = list(values)[::-1]
    while waiting:
        if isinstance(term := waiting.pop(), Term) and term not in seen:
            seen.add(term)
            waiting += term.operands[::-1]
            yield term


def reads_time(*values: object) -> bool:
    return any(term.operation in ("time", "row time", "table") for term in parts_of(values))


# Ranges


class Range(NamedTuple):
    """What a value is, where it must lie, and what to do if it does not."""

    what: str
    low: float
    high: float
    remedy: str
    """It may hold {substeps}, for the value × `substeps_per_unit`, rounded up."""
    substeps_per_unit: float = 0
    formula: str = ""
    """The formula's text, if the value comes from one formula."""

    def holds(self, value: float) -> bool:
        return self.low - ROUND_OFF <= value <= self.high + ROUND_OFF and math.isfinite(value)

    def refusal(self, value: float, where: str = "") -> InputError:
        shown = "not a number" if math.isnan(value) else f"{value:.6g}"
        if not math.isfinite(value):
            remedy = "guard any division or logarithm, as in x / max(y, 1)"
        else:
            remedy = self.remedy.format(substeps=math.ceil(value * self.substeps_per_unit - 1e-9))
        subject = f"{self.what}, {brief(self.formula, 200)}," if self.formula else self.what
        return InputError(f"{subject} is {shown}{where}; {remedy}")


def within(value: Value, allowed: Range) -> Value:
    """A number is checked at once, and a term whenever it is worked out."""
    if isinstance(value, Term):
        return Term("check", (value,), allowed)
    if not allowed.holds(value):
        raise allowed.refusal(value)
    return min(max(value, allowed.low), allowed.high)
