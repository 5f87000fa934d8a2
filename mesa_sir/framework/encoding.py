"""Values as JSON and arrays, and back, without pickle.

A tagged value is a list whose first item names its type. Classes are looked up by name among those
that the program has already defined, so reading imports nothing and runs nothing from the file.
"""

import inspect
import random
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from datetime import date
from enum import Enum
from functools import lru_cache, partial
from types import MemberDescriptorType, MethodType
from typing import Any

import numpy as np
from mesa import Agent, Model
from mesa.agent import AgentSet

from mesa_sir.epidemic.states import DeclaredState, Named, declared_state
from mesa_sir.errors import InputError
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Settings, is_ours

# What a user's object holds, whether its class keeps that in a dict or in `__slots__`.


@lru_cache(maxsize=64)
def _slots(kind: Any) -> dict[str, MemberDescriptorType]:
    return {
        name: member
        for base in reversed(kind.__mro__)
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if isinstance(member, MemberDescriptorType)
    }


def held_by(owner: Any) -> dict[str, Any]:
    values = dict(getattr(owner, "__dict__", {}))
    for name, slot in _slots(owner.__class__).items():
        with suppress(AttributeError):  # a slot may be empty
            values[name] = slot.__get__(owner)
    return values


def put_into(owner: Any, values: dict[str, Any]) -> None:
    """Set attributes without running the class's properties or its `__setattr__`."""
    slots = _slots(owner.__class__)
    for name, value in values.items():
        if name in slots:
            slots[name].__set__(owner, value)
        else:
            vars(owner)[name] = value


_FACTORIES = {kind.__name__: kind for kind in (int, float, bool, str, list, set, dict)}
_AGENT_SETS = AgentSet, type(Model(rng=0).agents)
_BIT_GENERATORS = ("PCG64", "PCG64DXSM", "MT19937", "Philox", "SFC64")


class UnsavableError(InputError):
    """A value that is code, or of a type that a checkpoint does not hold."""


def is_code(value: object) -> bool:
    return inspect.isroutine(value) or isinstance(value, partial | type)


def is_method_of(value: Any, owner: Any) -> bool:
    """Whether a name is enough to find this code again."""
    bound = inspect.ismethod(value) and value.__self__ is owner
    return bound and getattr(type(owner), value.__name__, None) is value.__func__


def class_name(kind: type) -> str:
    return f"{kind.__module__}:{kind.__qualname__}"


def _descendants(base: type) -> Iterator[type]:
    yield base
    children: list[type] = type.__subclasses__(base)
    for child in children:
        yield from _descendants(child)


def find_class(name: str, base: type, preferred: tuple[type, ...] = ()) -> Any:
    """The latest subclass of `base` with this name, in the same module if there is one."""
    defined = [*_descendants(base), *(kind for kind in preferred if issubclass(kind, base))]
    namesakes = [kind for kind in defined if kind.__qualname__ == name.partition(":")[2]]
    if not namesakes:
        raise InputError(f"it needs the class {name}; define or import that first")
    if name.startswith("mesa_sir."):  # an older release may have had it in another module
        same = [kind for kind in namesakes if is_ours(kind)]
    else:
        same = [kind for kind in namesakes if class_name(kind) == name]
    return (same or namesakes)[-1]


class Encoder:
    """`fixtures` are objects that are stored by name alone, such as the model."""

    def __init__(self, fixtures: dict[str, Any], arrays: list[Array]) -> None:
        self.arrays = arrays
        self.agents: list[Agent] = []
        self._seen: dict[int, Any] = {id(item): ["fixture", key] for key, item in fixtures.items()}
        self._alive: list[Any] = []

    def __call__(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, float, str):
            return value
        if id(value) in self._seen:
            return self._seen[id(value)]
        if isinstance(value, Agent):
            self._seen[id(value)] = ["agent", len(self.agents)]
            self.agents.append(value)
            return self._seen[id(value)]
        if isinstance(value, Enum):
            self._seen[id(value)] = ["enum", class_name(kind), self(value.value)]
            return self._seen[id(value)]
        if kind is DeclaredState:
            return ["state", int(value), value.column]
        if kind is Named:
            return self(dict(value))
        if kind is date:
            return ["date", value.isoformat()]
        if kind is np.datetime64:
            return ["scalar", value.dtype.str, str(value)]
        if kind in (tuple, frozenset):
            return [kind.__name__, *map(self, value)]
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            return ["scalar", value.dtype.str, value.item()]
        if isinstance(value, type) and issubclass(value, Agent):
            return ["class", class_name(value)]
        if is_method_of(value, getattr(value, "__self__", None)):
            return ["method", self(value.__self__), value.__name__]
        if isinstance(value, Settings):
            return ["settings", class_name(kind), self(value.chosen())]
        if kind is CollisionRule:
            return self(value.table)
        # What can change is numbered, so that two names for one object stay one object.
        number = len(self._alive)
        self._alive.append(value)
        self._seen[id(value)] = ["again", number]
        return self._mutable(value, number)

    def _mutable(self, value: Any, number: int) -> list[Any]:
        kind = type(value)
        if kind in (list, set, deque):
            return [kind.__name__, number, getattr(value, "maxlen", None), *map(self, value)]
        factory = getattr(value, "default_factory", None)
        if kind in (dict, Counter, defaultdict) and factory in (None, *_FACTORIES.values()):
            pairs = [[self(key), self(item)] for key, item in value.items()]
            return [kind.__name__, number, factory and factory.__name__, *pairs]
        if kind is np.ndarray and not value.dtype.hasobject:
            self.arrays.append(value)
            return ["array", number, len(self.arrays) - 1]
        if kind is random.Random:
            return ["random", number, self(value.getstate())]
        if kind is np.random.Generator:
            return ["generator", number, self(value.bit_generator.state)]
        if isinstance(value, _AGENT_SETS):
            return ["agents", number, self(value.random), *map(self, value)]
        raise UnsavableError("code" if is_code(value) else f"a {kind.__name__}")


class Decoder:
    def __init__(
        self,
        fixtures: dict[str, Any],
        arrays: Callable[[int], Array],
        classes: tuple[type, ...] = (),
    ):
        self.fixtures = fixtures
        self.arrays = arrays
        self.classes = classes
        self.agents: list[Agent] = []
        self._made: dict[int, Any] = {}
        self._found: dict[tuple[str, type], Any] = {}

    def find(self, name: str, base: type) -> Any:
        if (name, base) not in self._found:
            self._found[name, base] = find_class(name, base, self.classes)
        return self._found[name, base]

    def each(self, saved: dict[str, Any]) -> dict[str, Any]:
        return {name: self(data) for name, data in saved.items()}

    def __call__(self, data: object) -> Any:
        if not isinstance(data, list):
            return data
        match data:
            case ["tuple", *items]:
                return tuple(map(self, items))
            case ["frozenset", *items]:
                return frozenset(map(self, items))
            case ["enum", name, value]:
                return self.find(name, Enum)(self(value))
            case ["state", number, name]:
                return declared_state(number, name)
            case ["date", text]:
                return date.fromisoformat(text)
            case ["agent", number]:
                return self.agents[number]
            case ["again", number]:
                return self._made[number]
            case ["fixture", name]:
                return self.fixtures[name]
            case ["scalar", dtype, value]:
                return np.dtype(dtype).type(value)
            case ["class", name]:
                return self.find(name, Agent)
            case ["method", owner, name]:
                owner = self(owner)
                return MethodType(getattr(type(owner), name), owner)
            case ["settings", name, values]:
                return self.find(name, Settings)(**self(values))
        return self._mutable(*data)

    def _mutable(self, tag: str, number: int, head: Any, *items: Any) -> Any:
        made: Any
        if tag in ("list", "set", "deque"):
            made = self._made[number] = deque(maxlen=head) if tag == "deque" else _FACTORIES[tag]()
            (made.update if tag == "set" else made.extend)(map(self, items))
        elif tag in ("dict", "Counter", "defaultdict"):
            made = {"dict": {}, "Counter": Counter()}.get(tag, defaultdict(_FACTORIES.get(head)))
            self._made[number] = made
            for key, item in items:
                key = self(key)
                made[key] = self(item)
        elif tag == "array":
            made = self.arrays(head)
        elif tag == "random":
            made = random.Random()
            made.setstate(self(head))
        elif tag == "generator" and (state := self(head))["bit_generator"] in _BIT_GENERATORS:
            made = np.random.Generator(getattr(np.random, state["bit_generator"])())
            made.bit_generator.state = state
        elif tag == "agents":
            generator = self(head)
            made = AgentSet([self(item) for item in items], random=generator)
        else:
            raise ValueError(f"unknown type {tag!r}")
        self._made[number] = made
        return made
