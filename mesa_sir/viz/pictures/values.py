"""What people can be coloured by, and each person's value of it."""

from collections.abc import Callable, Iterable
from enum import Enum
from functools import cached_property
from numbers import Real
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError, brief
from mesa_sir.models.attributes import held_by
from mesa_sir.models.base import EpidemicModel
from mesa_sir.models.behaviours import Behaviour
from mesa_sir.models.methods import METHODS
from mesa_sir.models.people import People
from mesa_sir.models.person import Person
from mesa_sir.models.sir import SIRModel

STATE = "state"
GROUP = "group"
_TRUTHS = ("False", "True")
_PLAIN = (str, Real, Enum, np.bool_, type(None))
_MESAS_OWN = {"model", "unique_id"}
_EVERYBODY_HAS: dict[str, Callable[[People], Array]] = {
    "susceptibility": lambda people: np.ones(len(people)),
    "infectiousness": lambda people: np.ones(len(people)),
    "heading": lambda people: people.heading,
    "unique_id": lambda people: np.arange(1, len(people) + 1),
}
"""Attributes that need no agent objects. The first two are 1 until they are columns."""


class Values(NamedTuple):
    numbers: Array
    """Entry i is that of the person with `unique_id` i + 1. NaN stands for no value."""
    names: tuple[str, ...] = ()
    """If there are any, each number is a place among them."""
    is_complete: bool = False
    """Whether no other name can turn up."""


def label_of(value: object) -> str:
    """A value as a legend writes it."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, bool | np.bool_) or not isinstance(value, Real):
        return str(value)
    number = float(value)
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else f"{number:.6g}"


def _agents(model: SIRModel) -> list[Person]:
    """None are made for the sake of a picture, since new ones would hold nothing of the user's."""
    agents = list(model.agents) if model.people.have_objects else []
    return [agent for agent in agents if isinstance(agent, Person)]


def _attribute_names(agents: list[Person]) -> list[str]:
    """The properties and plain values that a user has given to the agents or their classes."""
    classes = {base for kind in set(map(type, agents)) for base in kind.__mro__}
    holders = [*(vars(kind) for kind in classes - set(Person.__mro__)), *map(held_by, agents)]
    kinds = {(name, type(value)) for held in holders for name, value in held.items()}
    usable = (*_PLAIN, property, cached_property)
    unusable = {name for name, kind in kinds if not issubclass(kind, usable)}
    slots = {name for kind in classes for name in vars(kind).get("__slots__", ())}
    names = {name for name, _ in kinds} - (unusable - slots) - _MESAS_OWN
    return sorted(name for name in names if not name.startswith("_"))


def choices_of(model: EpidemicModel) -> list[str]:
    """The names to offer. The bookkeeping of the ready-made behaviours is not among them."""
    if not isinstance(model, SIRModel):
        return [STATE]
    kept = tuple(f"{each}." for each in model.behaviours if isinstance(each, Behaviour))
    columns = [name for name in model.people.column_names if not name.startswith(kept)]
    groups = [GROUP] if model.epidemic.groups else []
    return list(dict.fromkeys([STATE, *groups, *columns, *_attribute_names(_agents(model))]))


def offers(model: EpidemicModel, name: str) -> bool:
    """Whether the model's people can be coloured by this name now."""
    if not isinstance(model, SIRModel):
        return name == STATE
    return name in (*_EVERYBODY_HAS, *model.people.column_names) or name in choices_of(model)


def may_come(model: EpidemicModel) -> bool:
    """Whether a name may only be missing because code makes it in the first step."""
    return isinstance(model, SIRModel) and model.epidemic_run.time == 0


def require(model: EpidemicModel, name: str) -> None:
    """Refuse a name that the model does not offer."""
    if offers(model, name):
        return
    if isinstance(model, SIRModel):
        step = model.epidemic_run.time
        cause = f"at step {step}, people have no such column, nor such a number or text as agents"
        cause = "the epidemic has no groups" if name == GROUP else cause
    else:
        cause = f"the {METHODS[model.method].label} has no individuals, as the lattice has"
    choices = ", ".join(map(repr, choices_of(model)))
    raise InputError(f"colour_by={brief(name)}: {cause}; choose from {choices}")


def require_soon(spare: EpidemicModel, name: str) -> None:
    """Refuse a name that is not there by the first step. This may step the model."""
    if may_come(spare) and not offers(spare, name):
        spare.step()
    require(spare, name)


def _is_missing(value: object) -> bool:
    return value is None or (isinstance(value, float | np.floating) and np.isnan(value))


def _from_objects(name: str, objects: Iterable[object]) -> Values:
    objects = [None if _is_missing(each) else each for each in objects]
    kinds = set(map(type, objects)) - {type(None)}
    if odd := sorted(kind.__name__ for kind in kinds if not issubclass(kind, _PLAIN)):
        raise InputError(
            f"colour_by={brief(name)}: a value of type {odd[0]} has no colour; "
            "choose something that holds numbers, text or truth values"
        )
    if kinds and kinds <= {bool, np.bool_}:
        return Values(np.array(objects, float), _TRUTHS, is_complete=True)
    if all(issubclass(kind, Real) and not issubclass(kind, Enum) for kind in kinds):
        return Values(np.array(objects, float))
    labels = [None if each is None else label_of(each) for each in objects]
    names = sorted({label for label in labels if label is not None})
    places: dict[str | None, int] = {label: place for place, label in enumerate(names)}
    return Values(np.array([places.get(label) for label in labels], float), tuple(names))


def _from_array(name: str, array: Array) -> Values:
    if array.dtype == bool:
        return Values(array, _TRUTHS, is_complete=True)
    return Values(array) if array.dtype.kind in "iuf" else _from_objects(name, array.tolist())


def values_of(model: SIRModel, name: str) -> Values:
    """The group, or else the column, or else the attribute of that name. People may lack it."""
    people = model.people
    if name == GROUP and model.epidemic.groups:
        return Values(np.asarray(people.group), model.epidemic.table.groups, is_complete=True)
    if name in people.column_names:
        return _from_array(name, people.column(name))
    if name in _EVERYBODY_HAS:
        return Values(_EVERYBODY_HAS[name](people))
    held = {agent.unique_id: getattr(agent, name, None) for agent in _agents(model)}
    if not held:
        return Values(np.full(len(people), np.nan))
    return _from_objects(name, map(held.get, range(1, len(people) + 1)))
