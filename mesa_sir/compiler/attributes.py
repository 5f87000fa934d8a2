"""The class attributes of a compiled agent, each of which is an array with an entry per person."""

import ast
import inspect
import re
from collections.abc import Iterator
from enum import Enum
from numbers import Integral, Real
from typing import Any

import numpy as np

from mesa_sir.compiler.source import Sources, definition_of
from mesa_sir.compiler.values import BOOL, FLOAT, INT, LARGEST, Refusal, Type, join
from mesa_sir.epidemic.states import AnyState
from mesa_sir.errors import InputError, brief
from mesa_sir.support.settings import is_users

DTYPES = {BOOL: np.dtype(bool), INT: np.dtype(np.int64), FLOAT: np.dtype(float)}
_ZEROS = {BOOL: False, INT: 0, FLOAT: 0.0}
_ANNOTATED = {"bool": BOOL, "int": INT, "float": FLOAT}
_ACCEPTED: dict[Type, Any] = {
    BOOL: np.bool_ | bool,
    INT: np.bool_ | Integral,
    FLOAT: np.bool_ | Real,
}
_WHOLE = (
    "int",
    "len",
    "round",
    "randint",
    "randrange",
    "integers",
    "poisson",
    "geometric",
    "binomial",
)
"""The functions whose result is assumed to be an integer."""


class Attribute:
    """A descriptor for one of the engine's columns. On the class, it gives its default."""

    is_derived = False
    """Whether it stands for a base class's plain value, or for what an `__init__` assigns."""

    def __init__(self, name: str, type_: Type, default: object) -> None:
        self.name = name
        self.type = type_
        self.column = f"agent.{name}" if name.startswith("_") else name
        self.default = self.checked(default)

    def checked(self, value: Any) -> Any:
        if not isinstance(value, _ACCEPTED[self.type]) or isinstance(value, Enum | AnyState):
            raise InputError(f"{self.name}={brief(value)}: {self.remedy}")
        if self.type == INT and abs(value) > LARGEST:
            raise InputError(f"{self.name}={value}: a whole number must lie within ±{LARGEST:.0e}")
        return value

    @property
    def remedy(self) -> str:
        """The advice for a value of a wrong type."""
        holds = f"{self.name} holds {self.type}"
        if self.type == FLOAT:
            return f"{holds}; store a number, such as a person's unique_id or a state's value"
        return f"{holds}; for any number, declare it in the class as `{self.name}: float = 0.0`"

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

    is_derived = False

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


def _inferred_type(node: ast.expr, init: Any) -> Type | None:
    """The type of a value that an `__init__` assigns. If that is not evident, it is float."""
    match node:
        case ast.Constant(value):
            return _type_for(value)
        case ast.Name(name) if name in (parameters := inspect.signature(init).parameters):
            return _type_for(parameters[name].default) or FLOAT
        case ast.Compare() | ast.UnaryOp(ast.Not()):
            return BOOL
        case ast.UnaryOp(_, operand):
            return _inferred_type(operand, init)
        case ast.BinOp(
            left, ast.Add() | ast.Sub() | ast.Mult() | ast.Mod() | ast.FloorDiv(), right
        ):
            return (
                INT if _inferred_type(left, init) == _inferred_type(right, init) == INT else FLOAT
            )
        case ast.Attribute(_, "unique_id" | "heading" | "steps"):
            return INT
        case ast.Call(ast.Name(name) | ast.Attribute(_, name)) if name in _WHOLE:
            return INT
    return FLOAT


def _set_by_init(base: type, sources: Sources) -> Iterator[tuple[str, Type | None]]:
    """Each attribute that a class's own `__init__` assigns, with its type if it can be a number."""
    if not inspect.isfunction(init := vars(base).get("__init__")):
        return
    try:
        definition = definition_of(init.__code__, sources)
    except Refusal:  # the translation will say why
        return
    typed: list[tuple[ast.expr, Type | None]]
    for node in ast.walk(definition):
        match node:
            case ast.AnnAssign(target, annotation):
                typed = [(target, _ANNOTATED.get(ast.unparse(annotation), FLOAT))]
            case ast.Assign([ast.Tuple(targets)]):
                typed = [(target, FLOAT) for target in targets]
            case ast.Assign(targets, value):
                typed = [(target, _inferred_type(value, init)) for target in targets]
            case _:
                continue
        for each, type_ in typed:
            if isinstance(each, ast.Attribute) and ast.unparse(each.value) == "self":
                yield each.attr, type_


def _type_for(value: object) -> Type | None:
    accepting = (each for each in DTYPES if isinstance(value, _ACCEPTED[each]))
    return None if isinstance(value, Enum | AnyState) else next(accepting, None)


def _is_built_in(kind: type, name: str) -> bool:
    if name in ("node", "contacts"):  # a user's attribute may override these
        return False
    bases = (base for base in kind.__mro__ if not is_users(base))
    return name in ("unique_id", "model") or any(name in vars(base) for base in bases)


def declare(kind: Any, sources: Sources) -> dict[str, Attribute]:
    """Turn the class's plain attributes into `Attribute`s and `Constant`s, and list the former.

    This is repeated for each model, because assigning to the class puts a plain value back.
    """
    annotations: dict[str, str] = {}
    members: dict[str, Any] = {}
    guesses: dict[str, Type] = {}
    for base in filter(is_users, reversed(kind.__mro__)):
        for name, type_ in _set_by_init(base, sources):
            if type_ and not _is_built_in(kind, name):
                guesses[name] = join(guesses.get(name, type_), type_)
        for name, given in inspect.get_annotations(base).items():
            annotations[name] = given.__name__ if given in (bool, int, float) else str(given)
        members |= {
            n: each for n, each in vars(base).items() if not getattr(each, "is_derived", False)
        }
    zeros = {
        name: _ZEROS[_ANNOTATED.get(annotations.get(name, ""), type_)]
        for name, type_ in guesses.items()
    }
    for name, value in (zeros | members).items():
        annotation = annotations.get(name, "")
        is_shared = re.search(r"\b(ClassVar|Final)\b", annotation)
        made: Attribute | Constant
        if name.startswith("__") or name in ("_compiled", "_sources"):
            continue
        if (own := _type_for(value)) and not is_shared:
            made = Attribute(name, _ANNOTATED.get(annotation, own), value)
        elif isinstance(value, Real | str | Enum | tuple | list | dict | set | np.ndarray):
            made = Constant(name, value)
        else:
            continue
        old = vars(kind).get(name)
        if not (type(old) is type(made) and old.default is value):  # type: ignore[union-attr]
            made.is_derived = old is not value
            setattr(kind, name, made)
    found = {name: inspect.getattr_static(kind, name) for name in zeros | members}
    return {name: each for name, each in found.items() if isinstance(each, Attribute)}
