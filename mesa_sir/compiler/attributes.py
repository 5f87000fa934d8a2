"""The class attributes of a compiled agent, each of which is an array with an entry per person."""

import inspect
import re
from numbers import Integral, Real
from typing import Any

import numpy as np

from mesa_sir.compiler.values import BOOL, FLOAT, INT, LARGEST, Type
from mesa_sir.epidemic.states import AnyState
from mesa_sir.errors import InputError, brief
from mesa_sir.support.settings import is_users

DTYPES = {BOOL: np.dtype(bool), INT: np.dtype(np.int64), FLOAT: np.dtype(float)}
_ANNOTATED = {"bool": BOOL, "int": INT, "float": FLOAT}
_ACCEPTED: dict[Type, Any] = {
    BOOL: np.bool_ | bool,
    INT: np.bool_ | Integral,
    FLOAT: np.bool_ | Real,
}


class Attribute:
    """It reads and writes one of the engine's columns. On the class it reads as its default."""

    def __init__(self, name: str, type_: Type, default: object) -> None:
        self.name = name
        self.type = type_
        self.column = f"agent.{name}" if name.startswith("_") else name
        self.default = self.checked(default)

    def checked(self, value: Any) -> Any:
        if not isinstance(value, _ACCEPTED[self.type]):
            raise InputError(f"{self.name}={brief(value)}: {self.remedy}")
        if self.type == INT and abs(value) > LARGEST:
            raise InputError(f"{self.name}={value}: a whole number must lie within ±{LARGEST:.0e}")
        return value

    @property
    def remedy(self) -> str:
        """For a value of a wrong type."""
        holds = f"{self.name} holds {self.type}"
        if self.type == FLOAT:
            return f"{holds}; give it a number"
        return f"{holds}; for any number, declare it as `{self.name}: float = 0.0`"

    def __get__(self, person: Any, owner: type | None = None) -> Any:
        if person is None:
            return self.default
        column = person.model.epidemic_run.columns[self.column]
        try:
            return column.entries[person.unique_id]
        except IndexError:
            return column.one_by_one()[person.unique_id]

    def __set__(self, person: Any, value: object) -> None:
        column = person.model.epidemic_run.columns[self.column]
        if type(value) is float and self.type is FLOAT and person.unique_id < len(column.entries):
            column.entries[person.unique_id] = value
        else:
            column.values[person.unique_id] = self.checked(value)


class Constant:
    """Any other plain class attribute. Compiled code reads it from the class, so no person can
    have a value of their own."""

    def __init__(self, name: str, default: object) -> None:
        self.name = name
        self.default = default

    @property
    def remedy(self) -> str:
        return (
            f"{self.name} is the same for the whole class; only numbers and truth values can "
            "differ between compiled agents, so use one of those"
        )

    def __get__(self, person: Any, owner: type | None = None) -> Any:
        return self.default if person is None else vars(person).get(self.name, self.default)

    def __set__(self, person: Any, value: object) -> None:
        raise InputError(f"{self.name}={brief(value)}: {self.remedy}")


def declare(kind: type) -> dict[str, Attribute]:
    """Turn the class's plain attributes into `Attribute`s and `Constant`s, and list the former.

    It is done again for each model, because assigning to the class puts a plain value back.
    """
    annotations: dict[str, str] = {}
    members: dict[str, object] = {}
    for base in filter(is_users, reversed(kind.__mro__)):
        for name, annotation in inspect.get_annotations(base).items():
            annotations[name] = (
                annotation.__name__ if annotation in (bool, int, float) else str(annotation)
            )
        members |= vars(base)
    for name, annotation in annotations.items():
        if annotation in _ANNOTATED and not (hasattr(kind, name) or name == "unique_id"):
            members[name] = DTYPES[_ANNOTATED[annotation]].type(0).item()
    for name, value in members.items():
        if name.startswith("__") or name in ("_compiled", "_sources", "_abc_impl"):
            continue
        annotation = annotations.get(name, "")
        is_number = isinstance(value, Real | np.bool_) and not isinstance(value, AnyState)
        if is_number and not re.search(r"\b(ClassVar|Final)\b", annotation):
            narrowest = next(each for each in DTYPES if isinstance(value, _ACCEPTED[each]))
            members[name] = Attribute(name, _ANNOTATED.get(annotation, narrowest), value)
        elif isinstance(value, Real | str | tuple | list | dict | set | np.ndarray):
            members[name] = Constant(name, value)
        else:
            continue
        setattr(kind, name, members[name])
    return {name: member for name, member in members.items() if isinstance(member, Attribute)}
