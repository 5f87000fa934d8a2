"""Which colour stands for which state or value, and what people can be coloured by."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from PIL import ImageColor

from mesa_sir.agent import Person
from mesa_sir.behaviours import Behaviour
from mesa_sir.compiler.attributes import Attribute, Constant
from mesa_sir.epidemic.states import AnyState
from mesa_sir.epidemic.table import States, Table
from mesa_sir.errors import InputError, brief
from mesa_sir.framework.base import EpidemicModel
from mesa_sir.framework.encoding import held_by
from mesa_sir.methods import METHODS
from mesa_sir.model import SIRModel
from mesa_sir.people import People
from mesa_sir.registry import AgentRegistry
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Real, checked
from mesa_sir.viz.style import colours_besides, colours_of

# How each state of a disease looks in a picture.


class Palette(NamedTuple):
    states: tuple[AnyState, ...]
    contagious: States
    latent: States

    @classmethod
    def of(cls, table: Table) -> Self:
        return cls(table.states, table.contagious, table.carriers - table.contagious)

    @property
    def colours(self) -> dict[AnyState, str]:
        by_name = colours_of([state.column for state in self.states])
        return {state: by_name[state.column] for state in self.states}

    def emphasis(self, state: AnyState) -> int:
        """A state's weight in a mixed colour. A front is seldom more than a fifth contagious."""
        if state in self.contagious:
            return 4
        return 2 if state in self.latent else 1


def legend_of(model: EpidemicModel) -> dict[str, str]:
    """The name and colour of each state that a model's picture can show.

    Agents who are away have left the lattice. A field keeps them where they were.
    """
    table = model.epidemic.table
    unseen = table.away if METHODS[model.method].individuals else frozenset()
    colours = Palette.of(table).colours
    return {state.column: colour for state, colour in colours.items() if state not in unseen}


# What people can be coloured by, and each person's value of it.

STATE = "state"
GROUP = "group"
_TRUTHS = ("False", "True")
_PLAIN = (str, numbers.Real, Enum, np.bool_, type(None))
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
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        return str(value)
    number = float(value)
    return str(int(number)) if number.is_integer() and abs(number) < 1e15 else f"{number:.6g}"


def _registry(model: SIRModel) -> AgentRegistry:
    return model._registry  # noqa: SLF001


def _attribute_names(model: SIRModel) -> list[str]:
    """The properties and plain values that a user has given to the agents or their classes."""
    registry = _registry(model)
    classes = {base for kind in registry.classes for base in kind.__mro__}
    holders: list[Any] = [vars(kind) for kind in classes - set(Person.__mro__)]
    holders += map(held_by, registry.people.values())
    kinds = {
        (name, type(value.default if isinstance(value, Constant | Attribute) else value))
        for held in holders
        for name, value in held.items()
    }
    usable = (*_PLAIN, property, cached_property)
    unusable = {name for name, kind in kinds if not issubclass(kind, usable)}
    slots = {name for kind in classes for name in vars(kind).get("__slots__", ())}
    names = {name for name, _ in kinds} - (unusable - slots) - _MESAS_OWN
    return sorted(name for name in names if not name.startswith("_"))


def choices_of(model: EpidemicModel) -> list[str]:
    """The names to offer. The bookkeeping of the ready-made behaviours is not among them."""
    if not isinstance(model, SIRModel):
        return [STATE]
    kept = (*(f"{each}." for each in model.behaviours if isinstance(each, Behaviour)), "agent._")
    columns = [name for name in model.people.column_names if not name.startswith(kept)]
    groups = [GROUP] if model.epidemic.groups else []
    return list(dict.fromkeys([STATE, *groups, *columns, *_attribute_names(model)]))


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
        cause = f"at step {step}, people have no such column, and agents no such attribute"
        cause = "the epidemic has no groups" if name == GROUP else cause
    else:
        cause = f"the {METHODS[model.method].label} has no individuals"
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
    if all(issubclass(kind, numbers.Real) and not issubclass(kind, Enum) for kind in kinds):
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
    registry = _registry(model)
    if name in people.column_names:
        values = _from_array(name, people.column(name))
        lacking = registry.lacking(name)
        if lacking is None or not lacking.any():
            return values
        numbers = np.where(lacking, np.nan, values.numbers)
        for number in np.flatnonzero(lacking).tolist() if registry.made else ():
            own = getattr(registry.people.get(number + 1), name, None)  # of a class in Python
            numbers[number] = own if isinstance(own, int | float) else np.nan
        return values._replace(numbers=numbers)
    if name in _EVERYBODY_HAS:
        return Values(_EVERYBODY_HAS[name](people))
    if any(hasattr(kind, name) for kind in registry.classes if kind is not Person):
        registry.everyone()  # such as a compiled class's property
    held = {number: getattr(agent, name, None) for number, agent in registry.people.items()}
    if not held:
        return Values(np.full(len(people), np.nan))
    return _from_objects(name, map(held.get, range(1, len(people) + 1)))


# Which colour stands for which value, and how that stays the same from frame to frame.

MOST_NUMBERS = 10
"""More distinct numbers than this get a scale."""
MOST_TEXTS = 24
"""Further texts share one colour."""
SCALE = colormaps["viridis"](np.linspace(0, 1, 64), bytes=True)[:, :3]
"""Red, green and blue from the low end to the high. They are few enough for a GIF."""
_NO_VALUE, _ANY_OTHER = ("(no value)", "#BBBBBB"), ("(any other)", "#000000")
_GLANCE = 1000


@dataclass(frozen=True)
class ColourScale:
    """For `colour_by`: a column or an attribute, on a scale with fixed ends. Without it, up to 10
    distinct numbers get a colour each, and more get a scale that widens as they grow.

    Args:
        name: The column or the attribute.
        low: The value at the bottom of the scale.
        high: The value at its top.
    """

    name: str
    low: float
    high: float

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            object.__setattr__(self, end, checked(end, getattr(self, end), Real))
        if self.low >= self.high:
            raise InputError(f"low={self.low:g}: must be less than high={self.high:g}")


ColourBy: TypeAlias = str | ColourScale


def name_in(colour_by: ColourBy | None) -> str:
    """The name that a keyword `colour_by` asks for."""
    if colour_by is None:
        return STATE
    name = colour_by.name if isinstance(colour_by, ColourScale) else colour_by
    if not isinstance(name, str):
        raise InputError(
            f"colour_by={brief(name)}: give 'group', or the name of a column or an attribute"
        )
    if name == STATE and isinstance(colour_by, ColourScale):
        raise _not_numbers(name)
    return name


def _not_numbers(name: str) -> InputError:
    return InputError(f"ColourScale({brief(name)}): its values are not numbers; give only the name")


class Legend(NamedTuple):
    """What stands beneath a picture."""

    title: str = ""
    entries: tuple[tuple[str, str], ...] = ()
    """Names with their colours."""
    ends: tuple[str, str] | None = None
    """The labels of the scale, if there is one."""


class Found(NamedTuple):
    """The values in one frame, in short."""

    labels: tuple[str, ...]
    """The distinct values. Of many numbers, only enough are kept to show that they are many."""
    ends: tuple[float, float] | None
    """The least and the greatest, if they are numbers."""
    is_complete: bool
    has_gaps: bool

    @classmethod
    def among(cls, values: Values) -> Self:
        known = values.numbers[np.isfinite(values.numbers)]
        has_gaps = len(known) < len(values.numbers)
        if values.is_complete or not len(known):
            return cls(values.names if values.is_complete else (), None, True, has_gaps)
        if values.names:
            names = tuple(values.names[int(place)] for place in np.unique(known))
            return cls(names, None, False, has_gaps)
        distinct = np.unique(known[:_GLANCE])  # which mostly saves sorting millions
        if len(distinct) <= MOST_NUMBERS:
            distinct = np.union1d(distinct, known[~np.isin(known, distinct)])
        labels = tuple(map(label_of, distinct[:_GLANCE].tolist()))
        return cls(labels, (float(known.min()), float(known.max())), False, has_gaps)


def _rounded_outwards(low: float, high: float) -> tuple[float, float]:
    """Round ends, so that a scale seldom has to widen."""
    unit = 10.0 ** math.floor(math.log10(high - low or 1))
    first = math.floor(low / unit + 1e-6)
    last = math.ceil(high / unit - 1e-6)
    return first * unit, max(last, first + 1) * unit


class ColourKey:
    """The colours of the values seen so far. A name keeps its colour, and a scale only widens."""

    def __init__(self, colour_by: ColourBy, models: Iterable[EpidemicModel]) -> None:
        self.name = name_in(colour_by)
        palettes = (Palette.of(model.epidemic.table) for model in models)
        self._free = colours_besides(each for own in palettes for each in own.colours.values())
        self._fixed = (colour_by.low, colour_by.high) if not isinstance(colour_by, str) else None
        self._colours: dict[str, str] = {}
        self._low = math.inf
        self._high = -math.inf
        self._has_text = self._has_gaps = self._has_others = False

    def learn(self, found: Found) -> None:
        self._has_gaps |= found.has_gaps
        if found.ends:
            self._low, self._high = min(self._low, found.ends[0]), max(self._high, found.ends[1])
        elif found.labels:
            if self._fixed:
                raise _not_numbers(self.name)
            self._has_text = True
        for label in found.labels:
            if label in self._colours:
                continue
            if len(self._colours) >= MOST_TEXTS and not found.is_complete:
                self._has_others = True
                break
            self._colours[label] = next(self._free)

    @property
    def ends(self) -> tuple[float, float] | None:
        """The ends of the scale; None if each value has a colour of its own."""
        if self._fixed or self._has_text or len(self._colours) <= MOST_NUMBERS:
            return self._fixed
        return _rounded_outwards(self._low, self._high)

    def colours(self, values: Values) -> Array:
        """A row of red, green and blue for each value."""
        known = np.isfinite(values.numbers)
        rows = np.full((len(known), 3), ImageColor.getrgb(_NO_VALUE[1]), np.uint8)
        if ends := self.ends:
            heights = np.interp(values.numbers[known], ends, (0, len(SCALE) - 1))
            rows[known] = SCALE[heights.round().astype(int)]
        elif known.any():
            distinct, places = np.unique(values.numbers[known], return_inverse=True)
            labels = [values.names[int(n)] if values.names else label_of(n) for n in distinct]
            colours = [self._colours.get(label, _ANY_OTHER[1]) for label in labels]
            rows[known] = np.array(list(map(ImageColor.getrgb, colours)))[places]
        return rows

    @property
    def legend(self) -> Legend:
        gaps = [_NO_VALUE] if self._has_gaps else []
        if ends := self.ends:
            low, high = map(label_of, ends)
            if self._fixed:
                low, high = f"≤ {low}", f"≥ {high}"
            return Legend(self.name, tuple(gaps), (low, high))
        entries = list(self._colours.items())
        if not self._has_text:
            entries.sort(key=lambda entry: float(entry[0]))
        others = [_ANY_OTHER] if self._has_others else []
        return Legend(self.name, (*entries, *others, *gaps))


_KEYS: WeakKeyDictionary[EpidemicModel, dict[ColourBy, ColourKey]] = WeakKeyDictionary()


def key_for(model: EpidemicModel, colour_by: ColourBy) -> ColourKey:
    """The key that all the single pictures of one model share."""
    keys = _KEYS.setdefault(model, {})
    if colour_by not in keys:
        keys[colour_by] = ColourKey(colour_by, [model])
    return keys[colour_by]
