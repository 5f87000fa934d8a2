"""Which colour stands for which value, and how that stays the same from frame to frame."""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib import colormaps
from PIL import ImageColor

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.settings import Real, checked
from mesa_sir.errors import InputError, brief
from mesa_sir.models.base import EpidemicModel
from mesa_sir.viz.pictures.values import STATE, Values, label_of
from mesa_sir.viz.style import distinct_colour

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
    """For `colour_by`: a column or an attribute, on a scale with fixed ends.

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
    return InputError(f"ColourScale({brief(name)}): its values are no numbers; give the name alone")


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
    """The distinct ones; of many numbers, only enough to show that they are many."""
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
    """It learns the values of each frame. A name keeps its colour, and a scale only widens."""

    def __init__(self, colour_by: ColourBy) -> None:
        self.name = name_in(colour_by)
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
            self._colours[label] = distinct_colour(len(self._colours))

    @property
    def ends(self) -> tuple[float, float] | None:
        """Those of the scale; None if each value has a colour of its own."""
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
    return _KEYS.setdefault(model, {}).setdefault(colour_by, ColourKey(colour_by))
