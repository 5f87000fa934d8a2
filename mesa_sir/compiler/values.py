"""What an expression can stand for while it is translated, and how values are stored.

A `Value` exists when the compiled code runs. All the other kinds exist only during translation.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.epidemic.states import AnyState

HOOKS = ("step", "on_infected", "on_recovered", "on_change")
NOTHING = 2**63 - 1
"""The 64 bits that stand for None."""
LARGEST = 4 * 10**18
"""The largest whole number. The sum of two of them still fits 64 bits."""


class Refusal(Exception):
    """Code that cannot be compiled. The text gives the cause and the remedy."""

    place = ""
    """The user's file, line and code."""


@dataclass(frozen=True)
class Type:
    """Truth values and floats are stored as such, and all else as a 64-bit integer."""

    name: str
    item: "Type | None" = None
    """The type of the items, if this is a sequence."""
    optional: bool = False
    """Whether it may also be None. An optional float is stored as its bits."""
    kind: type | None = None
    """A person's class, if it is known."""

    def __str__(self) -> str:
        article = "an" if self.name[0] in "aeiou" else "a"
        text = self.name if self.name in ("None", "text") else f"{article} {self.name}"
        holding = f" that holds {self.item}" if self.item and self.item != EMPTY else ""
        return text + holding + " or None" * self.optional

    @property
    def plain(self) -> "Type":
        return Type(self.name, self.item)


BOOL, INT, FLOAT = NUMBERS = Type("truth value"), Type("whole number"), Type("float")
TEXT, STATE, PERSON, NONE = Type("text"), Type("state"), Type("person"), Type("None")
EMPTY = Type("nothing")
"""The type of the items of an empty sequence."""


def maybe(type_: Type) -> Type:
    return replace(type_, optional=True)


def list_of(item: Type, name: str = "list") -> Type:
    return Type(name, replace(item, kind=None))


def join(first: Type, second: Type) -> Type:
    """The narrowest type that holds both."""
    if first == second or second == EMPTY:
        return first
    if first == EMPTY:
        return second
    if NONE in (first, second):
        return maybe(second if first == NONE else first)
    optional = first.optional or second.optional
    if first.plain in NUMBERS and second.plain in NUMBERS:
        return replace(max(first.plain, second.plain, key=NUMBERS.index), optional=optional)
    if first.name != second.name:
        raise Refusal(f"it mixes {first} with {second}; keep to one type")
    item = first.item and second.item and join(first.item, second.item)
    return Type(first.name, item, optional, first.kind if first.kind is second.kind else None)


def type_of(value: object, is_writable: bool = False) -> Type:
    """The type that a Python value has in compiled code."""
    if isinstance(value, Enum) and not isinstance(value, AnyState):
        raise Refusal(f"{value!r} is a member of an enum; use plain numbers, as in CALM = 0")
    for kinds, type_ in _SCALARS:
        if isinstance(value, kinds):
            return type_
    if isinstance(value, np.ndarray) and value.ndim and value.dtype in _ITEMS:
        is_writable = is_writable and is_shared(value) and value.flags.writeable
        name = "array" if is_writable else "read-only array"
        return reduce(list_of, [name] * value.ndim, _ITEMS[value.dtype])  # type: ignore[arg-type]
    if isinstance(value, np.ndarray | np.generic):
        raise Refusal(f"it holds {value.dtype}; use an array of float or of int")
    for kinds, name in _SEQUENCES:
        if isinstance(value, kinds):
            return list_of(reduce(join, map(type_of, value), EMPTY), name)  # type: ignore[call-overload]
    raise Refusal(f"it is a {type(value).__name__}; use numbers, text, lists or arrays")


def is_shared(array: np.ndarray) -> bool:
    """Whether compiled code works on the array itself, and not on a copy."""
    return array.flags.c_contiguous and array.dtype != bool


_SCALARS: list[tuple[Any, Type]] = [
    (type(None), NONE),
    (AnyState, STATE),
    (bool | np.bool_, BOOL),
    (int | np.int64, INT),
    (float, FLOAT),
    (str, TEXT),
]
_ITEMS = {np.dtype(bool): BOOL, np.dtype(np.int64): INT, np.dtype(float): FLOAT}
_SEQUENCES = [(tuple | range, "tuple"), (list, "read-only list"), (set | frozenset, "set")]


class Value(NamedTuple):
    code: str
    """A name or a literal in the generated source."""
    type: Type
    constant: Any = ...
    """The value, if it is known during translation."""

    def __str__(self) -> str:
        return self.code


NO_VALUE = Value("NOTHING", NONE, None)


class Items(NamedTuple):
    """A tuple or list that is written out, and may never need to be stored."""

    values: tuple["Anything", ...]
    name: str = "tuple"


class Loop(NamedTuple):
    """A range, a generator expression or the like."""

    each: Callable[[Value | None], Iterator["Anything"]]
    """Works as `Writer.each` does."""
    is_range: bool = False


class Function(NamedTuple):
    """A lambda or a method. Calling it writes the code of the call."""

    call: Callable[..., "Anything"]


class Outside(NamedTuple):
    """A Python object that the code refers to, such as the model, a module or a function."""

    value: Any


Anything = Value | Items | Loop | Function | Outside


def described(value: Anything) -> str:
    if isinstance(value, Value):
        return str(value.type)
    if isinstance(value, Outside):
        return f"a {type(value.value).__name__}"
    return f"a {value.name}" if isinstance(value, Items) else f"a {type(value).__name__.lower()}"
