"""Bands of ages, and a population that is added up into them."""

import math
from collections.abc import Sequence
from itertools import pairwise

from mesa_sir.errors import InputError, brief
from mesa_sir.readers.labels import as_ages, as_label, as_list

Span = tuple[int, float]
"""The youngest and the oldest age."""
_OLDEST = 130
"""Anything older is a code, as 999 is for a total."""


def as_bands(given: object) -> list[str]:
    """The bands' names, from those names or from each band's youngest age."""
    labels = [as_label(each) for each in as_list(given) or []]
    if not labels or not all(map(as_ages, labels)):
        raise InputError(
            f"{brief(given)} names no ages; list each band's youngest age, as in [0, 20, 65], "
            "or its name, as in ['0-19', '20-64', '65+']"
        )
    if not all(label.isdecimal() for label in labels):
        return labels
    return [_name(*span) for span in _spans(labels)]


def _name(youngest: int, oldest: float) -> str:
    if oldest == math.inf:
        return f"{youngest}+"
    return str(youngest) if oldest == youngest else f"{youngest}-{oldest}"


def added_up(labels: Sequence[str], people: Sequence[float], bands: Sequence[str]) -> list[float]:
    """The people in each band, from a population by single years or by narrower bands."""
    spans = _spans(bands)
    last = max(spans)
    parts: list[list[float]] = [[] for _ in bands]
    given = _spans(labels)
    is_by_year = 2 * sum(youngest == oldest for youngest, oldest in given) > len(given)
    if (first := min(given)[0]) > min(spans)[0]:
        raise InputError(f"the ages below {first} are missing; add them")
    for label, (youngest, oldest), number in zip(labels, given, people, strict=True):
        if number < 0:
            raise InputError(f"the age {label!r} has {number:g}; give 0 or more")
        band = next((i for i, (low, high) in enumerate(spans) if low <= youngest <= high), None)
        if label.isdecimal() and oldest == math.inf:
            oldest = youngest  # The last of a table of single years.
        if youngest >= last[0] and oldest > last[1]:
            starts = sorted(low for low, _ in spans)
            raise InputError(
                f"the age {label!r} goes past the last band, {_name(*last)}; "
                f"to count everybody older in that band, give bands={starts}"
            )
        skips_years = is_by_year and oldest > youngest
        if label.isdecimal() and (skips_years or (band is not None and oldest > spans[band][1])):
            raise InputError(f"the ages between {label} and {oldest + 1} are missing; add them")
        if band is None or oldest > spans[band][1]:
            raise InputError(
                f"the age {label!r} lies within none of the bands {brief(list(bands))}; "
                "give the population by single years, or bands that hold all its ages"
            )
        parts[band].append(number)
    return list(map(math.fsum, parts))


def _spans(labels: Sequence[str]) -> list[Span]:
    """A bare number reaches up to the next label, and so does the 0-5 that 5-10 follows."""
    ages = {}
    for label in labels:
        if label in ages or not (found := as_ages(label)) or found.youngest > _OLDEST:
            cause = "is given twice" if label in ages else "is no age"
            raise InputError(f"{label!r} {cause}; give each age once, as 7, 5-9 or 85+")
        ages[label] = found
    in_order = sorted(labels, key=lambda label: ages[label].youngest)
    last = ages[in_order[-1]]
    spans = {in_order[-1]: (last.youngest, math.inf if last.oldest is None else last.oldest)}
    for label, following in pairwise(in_order):
        youngest, oldest = ages[label]
        start = ages[following].youngest
        if start == youngest or (oldest or 0) > start:
            raise InputError(f"the ages {label!r} and {following!r} overlap; remove one of them")
        if oldest is not None and oldest < start - 1:
            raise InputError(f"the ages between {label!r} and {following!r} are missing; add them")
        spans[label] = youngest, start - 1
    return [spans[label] for label in labels]
