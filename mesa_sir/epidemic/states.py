"""States of health, and the names that users give to states and groups."""

import re
from collections.abc import Callable, Iterable, Mapping
from difflib import SequenceMatcher, get_close_matches
from enum import IntEnum
from functools import cache, lru_cache
from typing import TypeVar

import numpy as np

from mesa_sir.errors import InputError, brief, unknown

# The names that users give to states and groups, and values that are looked up by them.

LONGEST_NAME = 40
Value = TypeVar("Value")


class Named(dict[str, Value]):
    """A dict that a frozen setting can hold: it is hashable, and its order counts."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(tuple(self.items()))

    def __eq__(self, other: object) -> bool:
        if isinstance(other, Named):
            return list(self.items()) == list(other.items())
        return dict(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __reduce__(self) -> tuple[type, tuple[dict[str, Value]]]:
        return type(self), (dict(self),)

    def _refuse(self, *args: object, **kwargs: object) -> None:
        raise TypeError("a setting cannot be changed in place; use replace()")

    __setitem__ = __delitem__ = update = pop = popitem = clear = setdefault = _refuse  # type: ignore[assignment]


def folded(name: object) -> str:
    """A name without regard to letter case, or to spaces, hyphens and underscores."""
    return _folded(str(name))


@lru_cache(4096)
def _folded(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").replace("-", " ").split())


def as_name(value: object) -> str:
    """A name from text, a whole number or a state."""
    name = getattr(value, "column", value)
    if isinstance(name, int) and not isinstance(name, bool):
        name = str(name)
    if not (isinstance(name, str) and name.strip() and name.strip().isprintable()):
        raise InputError(f"{brief(value)} is not a name; give text on one line")
    if len(name.strip()) > LONGEST_NAME:
        raise InputError(f"the name {brief(name)} is too long; use at most {LONGEST_NAME} letters")
    return name.strip()


def as_names(value: object) -> tuple[str, ...]:
    """One name or several."""
    listed = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    names = tuple(map(as_name, sorted(listed) if isinstance(listed, set) else listed))
    keys = list(map(folded, names))
    for name in names:
        if keys.count(folded(name)) > 1:
            raise InputError(f"{name!r} is given twice; name it once")
    return names


def as_named(values: object, read: Callable[[object], Value]) -> Named[Value]:
    """A value for each name, from a dict or a pandas Series."""
    if not hasattr(values, "items"):
        raise InputError(f"{brief(values)} is not a dict from names to values")
    pairs = list(values.items())
    names = as_names([name for name, _ in pairs])
    return Named(zip(names, (read(value) for _, value in pairs), strict=True))


def find(what: str, name: object, known: Mapping[str, Value] | Iterable[str]) -> str:
    """The one of the `known` names that is meant; if none, an error that names the nearest."""
    spelt = {folded(each): each for each in known}
    if folded(name) in spelt:
        return spelt[folded(name)]
    raise unknown(what, name, spelt.values())


def nearest(name: object, known: Iterable[str]) -> str | None:
    spelt = {folded(each): each for each in known}
    return next((spelt[key] for key in get_close_matches(folded(name), spelt, 1)), None)


def is_slip(first: str, second: str) -> bool:
    """Whether two names differ by a likely typing error: one letter inside one long word.
    Exposed1 and Exposed2 do not, and nor do Symptomatic and Asymptomatic."""
    words = [re.findall(r"[A-Z]?[^\W\dA-Z_]+|[A-Z]+|\d+|\S", name) for name in (first, second)]
    if len(words[0]) != len(words[1]):
        return False
    pairs = [(a.casefold(), b.casefold()) for a, b in zip(*words, strict=True)]
    different = [(a, b) for a, b in pairs if a != b]
    if len(different) != 1:
        return False
    a, b = different[0]
    if max(len(a), len(b)) < 7 or a[0] != b[0] or not (a + b).isalpha():
        return False
    shared = sum(block.size for block in SequenceMatcher(None, a, b).get_matching_blocks())
    return shared == max(len(a), len(b)) - 1


# A person's state of health: a small number with a name.
# The four classic states always have the same numbers, so `State.INFECTED` means the same in every
# disease that has a state of that name.

NEW = 0
"""No state has this number. An array of counts holds the last step's new infections there."""
BYSTANDER = 5
"""The number of an agent that is not a `Person`: it fills a slot, and is never infected."""
FIRST_DECLARED = 6
MOST_STATES = 32 - FIRST_DECLARED


class _Named:
    """Equal to its number, and to its name in any letter case."""

    column: str
    _answers: dict[str, bool]
    """A cache of comparisons with text, which agents repeat millions of times."""

    def __eq__(self, other: object) -> bool:
        if isinstance(other, str):
            try:
                return self._answers[other]
            except (AttributeError, KeyError):
                answer = folded(other) == folded(self.column)
                known = getattr(self, "_answers", {})
                self._answers = (known if len(known) < 100 else {}) | {other: answer}
                return answer
        return super().__eq__(other)

    def __ne__(self, other: object) -> bool:
        equal = self.__eq__(other)
        return equal if equal is NotImplemented else not equal

    __hash__ = int.__hash__  # type: ignore[assignment]


class State(_Named, IntEnum):
    """The classic states of health: `SUSCEPTIBLE`, `INFECTED`, `RECOVERED` and `INCUBATING`.

    Each one equals its name, in any letter case.
    """

    SUSCEPTIBLE = 1
    INFECTED = 2
    RECOVERED = 3
    INCUBATING = 4

    @property
    def column(self) -> str:  # type: ignore[override]
        """The name of the column that counts this state."""
        return self.name.capitalize()

    @classmethod
    def parse(cls, state: object) -> "State":
        """A state, from itself, its number or its name."""
        return cls(state_among(cls, state))


class DeclaredState(_Named, int):
    """Any other state of a disease. It has the attributes of a `State`."""

    @property
    def name(self) -> str:
        return self.column.upper()

    @property
    def value(self) -> int:
        return int(self)

    def __repr__(self) -> str:
        return f"<State {self.column}: {int(self)}>"

    def __str__(self) -> str:
        return self.column

    def __reduce__(self) -> tuple[object, tuple[int, str]]:
        return declared_state, (int(self), self.column)


AnyState = State | DeclaredState


@cache
def declared_state(number: int, column: str) -> DeclaredState:
    """There is one object for each, so that `is` works as it does for a `State`."""
    state = DeclaredState(number)
    state.column = column
    return state


def numbered(names: Iterable[str]) -> tuple[AnyState, ...]:
    """The states with these names."""
    classic = {folded(state.name): state for state in State}
    numbers = iter(range(FIRST_DECLARED, 2**8))
    return tuple(classic.get(folded(n)) or declared_state(next(numbers), n) for n in names)


def state_among(states: Iterable[AnyState], wanted: object) -> AnyState:
    """The one of `states` that is meant by a state, a number or a name."""
    by_name = {state.column: state for state in states}
    if isinstance(wanted, str | _Named):
        return by_name[find("state", getattr(wanted, "column", wanted), by_name)]
    for state in by_name.values():
        if np.isscalar(wanted) and int(state) == wanted:
            return state
    raise InputError(f"unknown state {brief(wanted)}; choose from {', '.join(by_name)}")
