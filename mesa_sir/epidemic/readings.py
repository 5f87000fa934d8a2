"""Evaluating a run's formulas in compiled code.

Their terms are laid out as a list of instructions on one array of registers. One compiled kernel,
`run`, interprets any such list, so no formula needs compiling. A method's arrays that depend on
formulas are views of the registers, and are up to date whenever `run` has been called.
"""

import math
from collections.abc import Callable, Hashable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numba import uint64

from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import OPERATIONS, ROUND_OFF, Range, Term, Value, parts_of
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined

FAULT, TIME, ROW, COUNTS = range(4)
"""The first registers. `FAULT` holds the register of a check that has failed, or 0. From `COUNTS`
on are the counts [group, state] of the instant, and then the counts of the last row."""

_CODES = {name: code for code, name in enumerate([*OPERATIONS, "copy", "table"])}
_ADD, _SUBTRACT, _MULTIPLY, _DIVIDE, _POWER, _LESS, _AT_MOST, _EQUAL, _UNEQUAL, _IF = range(10)
_MIN, _MAX, _ABS, _EXP, _LOG, _SQRT, _SIN, _COS, _LOG1P, _EXPM1, _CHECK, _COPY, _TABLE = range(
    10, 23
)


class Program(NamedTuple):
    code: Array
    """Rows of an operation, the register of its result, and three operands."""
    registers: Array
    places: int
    """The length of the counts."""
    windows: Array
    """For each `new`: its register, its column in the history, and its steps."""
    recorded: Array
    """The registers whose values the history keeps."""


NO_PROGRAM = Program(
    np.zeros((0, 5), np.int64),
    np.zeros(COUNTS),
    0,
    np.zeros((0, 3), np.int64),
    np.zeros(0, np.int64),
)


@fixed_kernel
def run(code: Array, registers: Array) -> int:
    """Follow the instructions. Returns the `FAULT`."""
    fault = 0
    for i in range(len(code)):
        operation = code[i, 0]
        if operation == _TABLE:
            value = _in_table(registers, code[i, 2], code[i, 3])
        else:
            a = registers[uint64(code[i, 2])]
            b = registers[uint64(code[i, 3])]
            c = registers[uint64(code[i, 4])]
            value = _result(operation, a, b, c)
            if operation == _CHECK and not (fault or is_within(a, b, c)):
                fault = code[i, 1]
        registers[uint64(code[i, 1])] = value
    registers[FAULT] = fault
    return fault


@inlined
def is_within(value: float, low: float, high: float) -> bool:
    """As `Range.holds`."""
    return low - ROUND_OFF <= value <= high + ROUND_OFF and abs(value) < np.inf


@inlined
def _result(operation: int, a: float, b: float, c: float) -> float:
    """As `OPERATIONS` has them. A check gives the nearest value within its range, b to c."""
    if operation == _ADD:
        return a + b
    if operation == _SUBTRACT:
        return a - b
    if operation == _MULTIPLY:
        return a * b
    if operation == _DIVIDE:
        return a / b
    if operation == _POWER:
        return a**b
    if operation == _COPY:
        return a
    if operation == _CHECK:
        return min(max(a, b), c) if abs(a) < np.inf else b
    if operation == _IF:
        return a if a != a else b if a else c
    if _LESS <= operation <= _UNEQUAL or operation in (_MIN, _MAX):
        return np.nan if a != a or b != b else _of_two_numbers(operation, a, b)
    if operation == _ABS:
        return abs(a)
    if operation == _EXP:
        return np.exp(a)
    if operation == _LOG:
        return np.log(a)
    if operation == _SQRT:
        return np.sqrt(a)
    if operation == _SIN:
        return np.sin(a)
    if operation == _COS:
        return np.cos(a)
    return np.log1p(a) if operation == _LOG1P else np.expm1(a)


@inlined
def _of_two_numbers(operation: int, a: float, b: float) -> float:
    if operation == _LESS:
        return 1.0 * (a < b)
    if operation == _AT_MOST:
        return 1.0 * (a <= b)
    if operation in (_EQUAL, _UNEQUAL):
        return 1.0 * ((a == b) == (operation == _EQUAL))
    return min(a, b) if operation == _MIN else max(a, b)


@inlined
def _in_table(registers: Array, first: int, length: int) -> float:
    """Look up the current row. From `first` on are `length` sorted rows, and then their values."""
    low, high = first, first + length - 1
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if registers[middle] < registers[ROW] else (low, middle)
    return registers[low + length] if registers[low] == registers[ROW] else 0.0


@fixed_kernel
def run_at(program: Program, time: float, counts: Array) -> int:
    """Work out the formulas for an instant, and its flat `counts`. Returns the `FAULT`."""
    registers = program.registers
    registers[TIME] = time
    for place in range(program.places):
        registers[COUNTS + place] = counts[place]
    return run(program.code, registers)


@fixed_kernel
def read_row(program: Program, row: int, counts: Array, history: Array) -> None:
    """Take a row's counts, and its entries so far, which are at the head of `history[row]`."""
    registers = program.registers
    registers[ROW] = row
    for place in range(program.places):
        registers[COUNTS + program.places + place] = counts[place]
    for i in range(len(program.windows)):
        column = program.windows[i, 1]
        earlier = max(row - program.windows[i, 2], 0)
        registers[program.windows[i, 0]] = max(history[row, column] - history[earlier, column], 0.0)
    run_at(program, float(row), counts)
    first = history.shape[1] - len(program.recorded)
    for i in range(len(program.recorded)):
        history[row, first + i] = registers[program.recorded[i]]


# From terms to instructions


class _Block(NamedTuple):
    """The registers that an array is a view of."""

    first: int
    shape: tuple[int, ...]


def _mapped(change: Callable[[Any], Any], value: Any) -> Any:
    """The same nested tuples, with `change` applied to each leaf."""
    if not isinstance(value, tuple) or isinstance(value, _Block):
        return change(value)
    parts = [_mapped(change, each) for each in value]
    return getattr(value, "_make", tuple)(parts)


class _Layout:
    """The instructions and the registers for some terms. Runs share it, so it never changes."""

    def __init__(self, table: Table, watched: tuple[str, ...]) -> None:
        self.table = table
        self.watched = watched
        self.places = len(table.shares) * table.size
        self.values = [0.0] * (COUNTS + 2 * self.places)
        """What each register holds at first."""
        self.code: list[tuple[int, ...]] = []
        self.windows: list[tuple[int, int, int]] = []
        self.flags: dict[int, int] = {}
        """For each intervention that a formula names, the register that says if it is in force."""
        self.registers: dict[Term, int] = {}
        self._known: dict[Hashable, int] = {}

    def _new(self, *values: float) -> int:
        self.values += values
        return len(self.values) - len(values)

    def _instruction(self, operation: str, *operands: int, result: int | None = None) -> int:
        result = self._new(0) if result is None else result
        self.code.append((_CODES[operation], result, *operands, 0, 0)[:5])
        return result

    def _shared(self, operation: str, *operands: int) -> int:
        if (key := (operation, *operands)) not in self._known:
            self._known[key] = self._instruction(operation, *operands)
        return self._known[key]

    def register(self, value: Value, checks_at_use: bool = False) -> int:
        """The register that will hold a value."""
        if not isinstance(value, Term):
            key = "number", float(value).hex()
            if key not in self._known:
                self._known[key] = self._new(value)
            return self._known[key]
        if value not in self.registers:
            self.registers[value] = self._lay_out(value, checks_at_use)
        return self.registers[value]

    def _lay_out(self, term: Term, checks_at_use: bool) -> int:
        operands = list(map(self.register, term.operands))
        if term.operation != "check":
            return self._shared(term.operation, *operands) if operands else self._reading(term)
        if checks_at_use:
            return self._instruction("copy", *operands)
        bounds = self.register(term.about.low), self.register(term.about.high)
        return self._instruction("check", *operands, *bounds)

    def _reading(self, term: Term) -> int:
        match term.operation:
            case "time" | "row time":
                return TIME if term.operation == "time" else ROW
            case "count" | "row count":
                first = COUNTS if term.operation == "count" else COUNTS + self.places
                total, *others = (first + place for place in self.table.places[term.about])
                for other in others:
                    total = self._shared("+", total, other)
                return total
            case "new":
                column, steps = term.about
                self.windows.append((self._new(0), self.watched.index(column), steps))
                return self.windows[-1][0]
            case "in force":
                return self.flags.get(term.about) or self.flags.setdefault(term.about, self._new(0))
        rows, numbers = zip(*term.about, strict=True)
        return self._instruction("table", self._new(*rows, *numbers), len(rows))

    def block(self, array: object) -> object:
        """Give registers to an array that may hold terms."""
        if not (isinstance(array, np.ndarray) and array.dtype == object):
            return array
        first = self._new(*(0.0 if isinstance(each, Term) else each for each in array.flat))
        for place, each in enumerate(array.flat, first):
            if isinstance(each, Term):
                self._instruction("copy", self.register(each), result=place)
        return _Block(first, array.shape)


class Needs(NamedTuple):
    """The terms that a run evaluates."""

    table: Table
    watched: tuple[str, ...]
    """The columns whose entries it counts."""
    recorded: tuple[Term, ...]
    """The terms whose value in each row is kept."""
    always: tuple[Term, ...] = ()
    """The terms that stop the run whenever they are out of range."""
    at_use: tuple[Term, ...] = ()
    """The terms whose range is checked only when they are used."""
    arrays: tuple[Any, ...] = (tuple,)
    """A function that gives the method's arrays of terms, in nested tuples; and its arguments."""


@lru_cache(32)
def _laid_out(needs: Needs) -> tuple[_Layout, Program, Any]:
    layout = _Layout(needs.table, needs.watched)
    recorded = list(map(layout.register, needs.recorded))
    for term in (*needs.table.sums, *needs.always):
        layout.register(term)
    for term in needs.at_use:
        layout.register(term, checks_at_use=True)
    make, *arguments = needs.arrays
    blocks = _mapped(layout.block, make(*arguments))
    program = Program(
        np.array(layout.code, np.int64).reshape(-1, 5),
        np.array(layout.values, float),
        layout.places,
        np.array(layout.windows, np.int64).reshape(-1, 3),
        np.array(recorded, np.int64),
    )
    return layout, program, blocks


class _Built(NamedTuple):
    layout: _Layout
    program: Program
    arrays: Any


class Readings:
    """One run's formulas, and what they read."""

    def __init__(self, needs: Needs) -> None:
        self.needs = needs
        self.row = 0
        self.history = np.zeros((16, len(needs.watched) + len(needs.recorded)))
        """For each row, the entries so far into each watched column, and the recorded values."""
        self.counts = np.zeros(len(needs.table.shares) * needs.table.size)
        """The counts of the last row."""
        self._in_force: dict[int, bool] = {}
        self._built: _Built | None = None

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_built": None}  # copies of views would not be views

    def need(self, **changes: Any) -> None:
        """Change some of its `needs`."""
        if (needs := self.needs._replace(**changes)) != self.needs:
            self.needs = needs
            self._built = None

    def _build(self) -> _Built:
        layout, shared, blocks = _laid_out(self.needs)
        program = shared._replace(registers=shared.registers.copy())

        def view(block: object) -> object:
            if not isinstance(block, _Block):
                return block
            return program.registers[block.first :][: math.prod(block.shape)].reshape(block.shape)

        self._built = _Built(layout, program, _mapped(view, blocks))
        for index, register in layout.flags.items():
            program.registers[register] = self._in_force.get(index, False)
        read_row(program, self.row, self.counts, self.history.copy())
        return self._built

    @property
    def program(self) -> Program:
        return (self._built or self._build()).program

    @property
    def arrays(self) -> Any:
        """The method's arrays, with numbers in place of their terms."""
        return (self._built or self._build()).arrays

    @property
    def flags(self) -> dict[int, int]:
        return (self._built or self._build()).layout.flags

    def register(self, term: Term | None) -> int:
        """Where a term's value is, or 0 for no term."""
        return (self._built or self._build()).layout.registers[term] if term else 0

    # Reading the run

    def make_room(self, row: int) -> None:
        if row >= len(self.history):
            self.history = np.concatenate(
                [self.history, np.zeros((row + 1, self.history.shape[1]))]
            )

    def read_row(self, row: int, counts: Array, entries: Array | None = None) -> None:
        """`entries` are the cumulative entries, unless the history has them already."""
        program = self.program
        self.make_room(row)
        self.row = row
        self.counts = counts.astype(float).ravel()
        if entries is not None:
            self.history[row, : len(entries)] = entries
        read_row(program, row, self.counts, self.history)

    def set_in_force(self, is_in_force: Callable[[int], bool]) -> None:
        in_force = {index: is_in_force(index) for index in self.flags}
        if in_force != self._in_force:
            self._in_force = in_force
            program = self.program
            program.registers[list(self.flags.values())] = list(in_force.values())
            run(program.code, program.registers)

    def at(self, time: float, counts: Array, is_strict: bool = True) -> None:
        """Evaluate the formulas at an instant. Unless `is_strict`, clip out-of-range values."""
        fault = run_at(self.program, float(time), counts.astype(float).ravel())
        if fault and is_strict:
            raise self.refusal(fault)

    def __getitem__(self, term: Term) -> float:
        return self.program.registers.item(self.register(term))

    def checked(self, term: Term) -> float:
        """The value of one of the terms that are checked `at_use`."""
        if isinstance(term.about, Range) and not term.about.holds(self[term]):
            raise self.refusal(self.register(term))
        return self[term]

    @property
    def recorded(self) -> Array:
        """The recorded values, indexed [row, term]."""
        return self.history[: self.row + 1, len(self.needs.watched) :]

    def table_now(self) -> Table:
        table = self.needs.table
        return table.with_values(tuple(map(self.__getitem__, table.formulas)))

    def refusal(self, register: int) -> InputError:
        """The error for a check that has failed."""
        layout, program, _ = self._built or self._build()
        check = next(term for term, own in layout.registers.items() if own == register)
        registers = program.registers
        value = registers[layout.register(check.operands[0])]
        parts = list(parts_of(check.operands))
        formulas = (each.about.formula for each in parts if each.operation == "check")
        cause = "".join(f", by {brief(each, 200)}" for each in dict.fromkeys(formulas) if each)
        counts = ", ".join(f"{name}={count:.6g}" for name, count in self._counts_in(parts))
        step = math.ceil(registers[TIME] - ROUND_OFF)
        return check.about.refusal(value, f" at step {step:,}{cause}, where {counts}")

    def _counts_in(self, terms: Iterable[Term]) -> Iterable[tuple[str, float]]:
        """Every state's count, and whatever else these terms read."""
        table = self.needs.table
        now = self.program.registers[COUNTS:]
        counts = {s.column: now[table.places[s.column]].sum() for s in table.states}
        for term in terms:
            if term.operation in ("count", "row count"):
                counts[term.about] = now[table.places[term.about]].sum()
            elif term.operation == "new":
                counts["new({}, {})".format(*term.about)] = self[term]
        return counts.items()
