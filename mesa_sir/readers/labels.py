"""What labels say about the groups that they stand for, and the ages among them."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from mesa_sir.errors import InputError

_AUTOMATIC = re.compile(r"(?:v|x|col|column|row|var|\.\.\.|\[,?)? ?(\d+)(?:,?\])?", re.IGNORECASE)
_WHOLE = re.compile(r"\d+[.,]0+|\d(\.\d+)?e\+\d\d", re.IGNORECASE)
"""A whole number as a program writes a float."""
_AGE_WORDS = re.compile(
    r"\b(age[ds]?|old)\b|^y_|(?<![a-z])(years?|yrs?|y|ans?|años?|jahre?)(?![a-z]| más)"
)
_BETWEEN = re.compile(r"(?:x\.?|\[)?(\d+) ?(?:[-–—_.,]|to|bis) ?(under |unter )?(\d+) ?([\]).]?)")
_AND_OLDER = r"(?:and|or|&|et|ou|und|y) (?:over|older|more|above|plus|älter|mehr|más)"
_FROM = re.compile(
    rf"(?:x\.?|\[)?(\d+) ?(?:[+.]|plus|{_AND_OLDER}|[-_.,]inf[\]).]?)|(?:≥|>=|ge) ?(\d+)"
)
_UNDER = re.compile(r"(?:under|<|lt) ?(\d+)|(\d+) (?:and|or) (?:under|younger)")


class Ages(NamedTuple):
    youngest: int
    oldest: float | None
    """Infinite for 75+, and None for a bare 75, which reaches to the next label."""


def as_list(values: object) -> list[object] | None:
    """The items of a list, a tuple, an array or the like; None for anything else."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        return None
    return list(values)


def as_label(cell: object) -> str:
    """The text of a label, in which the number 5.0 is "5"."""
    if cell is None or str(cell) == "nan":
        raise InputError("a label is empty, or is a word for no value such as NA; write a name")
    if isinstance(cell, date):
        raise InputError(
            f"the label {cell:%Y-%m-%d} is a date, which is what Excel makes of 5-9; "
            "format the labels as text and type them again"
        )
    text = str(cell).strip()
    if _WHOLE.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return f"{number:.0f}"
    return text


def are_automatic(labels: Sequence[str]) -> bool:
    """Whether they only count, as R's V1, V2, … and pandas' 0, 1, … do."""
    counted = [int(found[1]) for label in labels if (found := _AUTOMATIC.fullmatch(label))]
    return any(counted == list(range(first, first + len(labels))) for first in (0, 1))


def as_ages(label: str) -> Ages | None:
    """One reading for 0-4, 0 to 4 years, under 5, [0,5) and R's X0.4, and one for 65+."""
    text = " ".join(_AGE_WORDS.sub("", label.casefold()).split())
    if found := _BETWEEN.fullmatch(text):
        youngest, under, end, bracket = found.groups()
        leaves_out_end = bool(under) or bracket in (")", ".")  # R writes [0,5) as X.0.5.
        return Ages(int(youngest), int(end) - leaves_out_end)
    if found := _FROM.fullmatch(text):
        return Ages(int(found[1] or found[2]), math.inf)
    if found := _UNDER.fullmatch(text):
        return Ages(0, int(found[2] or int(found[1]) - 1))
    found = re.fullmatch(r"x?(\d+)", text)
    return Ages(int(found[1]), None) if found else None


def places(names: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels; None unless the two match one to one."""
    spellings = [_words, _span]
    if all(label.isdecimal() for label in labels):
        spellings.append(lambda label: _span(label).partition("-")[0])
    for spelt in spellings:
        wanted = list(map(spelt, names))
        present = list(map(spelt, labels))
        if sorted(wanted) == sorted(present) and len(set(present)) == len(present):
            return [present.index(name) for name in wanted]
    return None


def _words(label: str) -> str:
    return " ".join(re.sub(r"[-–—_.]", " ", label.casefold()).split())


def _span(label: str) -> str:
    if not (ages := as_ages(label)):
        return _words(label)
    is_open = ages.oldest in (None, math.inf)
    return str(ages.youngest) if is_open else f"{ages.youngest}-{ages.oldest}"
