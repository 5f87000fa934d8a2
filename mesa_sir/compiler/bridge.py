"""What passes between Python and one program's compiled code: inputs, requests and errors."""

import ast
import struct
import textwrap
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from types import CodeType
from typing import Any, NamedTuple, Protocol

import numpy as np

from mesa_sir.compiler.source import Sources
from mesa_sir.compiler.values import (
    BOOL,
    FLOAT,
    INT,
    LARGEST,
    NONE,
    NOTHING,
    PERSON,
    STATE,
    TEXT,
    Refusal,
    Type,
    is_shared,
    join,
    type_of,
)
from mesa_sir.epidemic.states import folded
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.state import Column
from mesa_sir.support.arrays import Array

STATE_BITS = 31
"""A text's number has the state that it names, or 0, in its lowest five bits."""
GROUP_SHIFT = 5
GROUP_BITS = 511
"""The next nine bits hold the index of the group that the text names, counted from 1."""
_FLOAT_BYTES, _INT_BYTES = struct.Struct("d"), struct.Struct("q")


class Population(Protocol):
    """What the compiler needs of a model's `AgentRegistry`."""

    model: Any
    engine: Engine
    classes: list[Any]
    kinds: Column
    parameters: dict[Any, dict[str, Any]]

    def everyone(self) -> dict[int, Any]: ...

    def remove_number(self, number: int) -> None: ...


class Widened(Exception):
    """A variable or input needs a wider type, so the translation must start again."""


@dataclass
class Input:
    """A Python value that is copied in before compiled agents act."""

    slot: int
    """Its place in `world.inputs`. The next place says whether compiled code has assigned it."""
    type: Type
    read: Callable[[], object]
    write: Callable[[object], None] | None = None
    last: object = ...
    """The value that was copied in, if it cannot have changed since."""
    arrays: list[Array] = field(default_factory=list)
    """The memory that its address refers to."""


class Request(NamedTuple):
    """A Python function that compiled code calls, or one that makes the error that it raises."""

    function: Callable[..., Any]
    parameters: tuple[Type, ...]
    returns: Type = NONE


class Bridge:
    """The data that a translation collects, and that the program reads whenever it runs."""

    def __init__(
        self, population: Population, types: dict[Hashable, Type], requests: list[Request]
    ) -> None:
        self.population = population
        self.table = population.engine.table
        self.types = types
        """The types of the variables and inputs. They only widen, and outlast this translation."""
        self.requests = requests
        self.sources: Sources = {}
        self.inputs: dict[Hashable, Input] = {}
        self.columns: dict[Column, int] = {}
        """Each column, with the index of its address in `world.inputs`."""
        self.slots = 0
        self.assumptions: list[tuple[Callable[[], object], object]] = []
        """Values that were built into the code, such as which function a name stands for."""
        self.places: list[tuple[CodeType, Any]] = []
        """The pieces of the user's code, each as its function and its node."""
        self.functions: dict[Hashable, tuple[str, Type] | None] = {}
        """Each translated function's name and result type; None during its translation."""
        self.listing: list[tuple[str, tuple[Type, ...], str]] = []
        """Each function's name, the storage types of its result and parameters, and its source.
        Callees come before their callers."""
        self.primitives: set[str] = set()
        """The names of the primitives that the code calls."""
        self._texts: dict[str, int] = {}

    def describe(self, place: int) -> str:
        code, node = self.places[place]
        first_line = ast.unparse(node).partition("\n")[0]
        text = textwrap.shorten(first_line, 70, placeholder=" …")
        function = code.co_qualname.rpartition("<locals>.")[2]
        return f"`{text}` in {function} ({code.co_filename}, line {node.lineno})"

    def widen(self, key: Hashable, type_: Type) -> Type:
        """Widen the type stored under `key` so that it can hold `type_`."""
        known = self.types.setdefault(key, type_)
        if (wider := join(known, type_)) != known:
            self.types[key] = wider
            raise Widened
        return known

    def input(self, key: Hashable, type_: Type, read: Callable[[], object]) -> Input:
        type_ = self.widen(key, type_)
        if key not in self.inputs:
            self.inputs[key] = Input(self.slots, type_, read)
            self.slots += 2
        return self.inputs[key]

    def column(self, column: Column) -> int:
        if column not in self.columns:
            self.columns[column] = self.slots
            self.slots += 1
        return self.columns[column]

    def text(self, text: str) -> int:
        if text not in self._texts:
            state = next((int(each) for each in self.table.states if each == text), 0)
            groups = [folded(name) for name in self.table.groups]
            group = groups.index(folded(text)) + 1 if folded(text) in groups else 0
            self._texts[text] = (len(self._texts) * (GROUP_BITS + 1) + group) << GROUP_SHIFT | state
        return self._texts[text]

    def encode(self, value: Any, type_: Type, arrays: list[Array]) -> int:
        """The bits of a Python value. The arrays that they refer to are added to `arrays`."""
        if join(type_, type_of(value, is_writable=type_.name == "array")) != type_:
            raise Refusal(f"it is {type_of(value)}, where {type_} was expected")
        return self._bits(value, type_, arrays)

    def _bits(self, value: Any, type_: Type, arrays: list[Array]) -> int:
        if value is None:
            return NOTHING
        if type_.item is None:
            return self._bits_of_scalar(value, type_.plain)
        if isinstance(value, np.ndarray) and value.ndim == 1:
            in_full = np.int64 if value.dtype == bool else None
            items = value if is_shared(value) else np.ascontiguousarray(value, in_full)
        else:
            items = np.array([self._bits(each, type_.item, arrays) for each in value], np.int64)
        header = np.array([len(items), len(items), items.ctypes.data], np.int64)
        arrays += items, header
        return header.ctypes.data

    def _bits_of_scalar(self, value: Any, type_: Type) -> int:
        if type_ == FLOAT:
            return _INT_BYTES.unpack(_FLOAT_BYTES.pack(value))[0]
        if type_ == TEXT:
            return self.text(value)
        if abs(int(value)) > LARGEST:
            raise Refusal(f"{value} is not within ±{LARGEST:.0e}; use a float")
        return int(value)

    def decode(self, bits: int, type_: Type) -> object:
        if bits == NOTHING:
            return None
        if type_.plain == FLOAT:
            return _FLOAT_BYTES.unpack(_INT_BYTES.pack(bits))[0]
        if type_.plain == TEXT:
            return next(text for text, number in self._texts.items() if number == bits)
        if type_.plain == STATE:
            return next((state for state in self.table.states if state == bits), bits)
        if type_.plain == PERSON:
            return self.population.everyone().get(bits)
        return {BOOL: bool, INT: int}[type_.plain](bits)
