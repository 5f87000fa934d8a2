"""Groups of people, such as ages, and their contact matrix."""

import math
import os
import warnings
from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from mesa_sir.epidemic.states import Named, as_names
from mesa_sir.errors import InputError, brief
from mesa_sir.io.matrices import Matrix, read_matrix
from mesa_sir.io.numbers import read_numbers
from mesa_sir.io.pairs import (
    are_automatic,
    as_ages,
    as_label,
    as_list,
    places,
    read_names_and_shares,
)
from mesa_sir.io.text import naming
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import Settings

# Bands of ages, and a population that is added up into them.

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
            cause = "is given twice" if label in ages else "is not an age"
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


# A contact matrix in the groups' order, and whether its contacts are reciprocal.

Mixing = tuple[tuple[float, ...], ...]


def names_in(matrix: Matrix) -> list[str]:
    """The names that the labels give the groups; none if the labels are only serial numbers."""
    sides = _named_sides(matrix)
    if len(sides) == 2 and places(*sides) != list(range(len(sides[0]))):
        raise InputError(
            f"the rows are {brief(sides[0])} and the columns are {brief(sides[1])}; "
            "label them alike and in one order, or give the shares with their names"
        )
    return sides[0] if sides else []


def bands_in(matrix: Matrix, labels: Sequence[str]) -> list[str]:
    """The matrix's bands of ages, if a population with these labels must be added up into them."""
    sides = _named_sides(matrix)
    if not sides or not labels or places(labels, sides[0]):
        return []
    is_by_age = len(labels) > len(sides[0]) or all(map(as_ages, labels))
    return sides[0] if is_by_age and all(map(as_ages, sides[0])) else []


def _named_sides(matrix: Matrix) -> list[list[str]]:
    return [side for side in (matrix.row_labels, matrix.column_labels) if not are_automatic(side)]


def named_as(matrix: Matrix, bands: Sequence[str]) -> Matrix:
    """The matrix in which each label has the name of the band that starts at the same age."""
    names = {ages.youngest: band for band in bands if (ages := as_ages(band))}

    def renamed(labels: list[str]) -> list[str]:
        starts = [ages.youngest for ages in map(as_ages, labels) if ages]
        return [names[age] for age in starts] if names and set(starts) == set(names) else labels

    return Matrix(matrix.values, renamed(matrix.row_labels), renamed(matrix.column_labels))


def in_order(matrix: Matrix, names: Sequence[str], groups: int) -> Mixing:
    """The values in the order of `names`, if any. A side with no labels follows the other side."""
    values = np.array(matrix.values)
    if len(values) != groups:
        remedy = (
            f"list the youngest age of each of its {len(values)} bands, as in bands=[0, 5, 10, …]"
            if len(values) < len(names) and all(map(as_ages, names))
            else "give a row and a column for each group, since a matrix is never added up"
        )
        raise InputError(
            f"the matrix is {len(values)} × {len(values)}, and there are {groups} groups; {remedy}"
        )
    if not values.any():
        raise InputError("every entry is 0, so nobody meets anybody; give some contacts")
    if names:
        rows = _order(matrix.row_labels, names)
        columns = _order(matrix.column_labels, names)
        if rows or columns:
            values = values[np.ix_(rows or columns, columns or rows)]
    return tuple(map(tuple, values.tolist()))


def _order(labels: list[str], names: Sequence[str]) -> list[int]:
    if order := places(names, labels):
        return order
    if are_automatic(labels):
        return []
    strangers = [label for label in labels if not any(places([n], [label]) for n in names)]
    cause = f"the label {strangers[0]!r} is none of" if strangers else "a label repeats one of"
    raise InputError(
        f"{cause} the groups {brief(list(names))}; use each group's name once, "
        "or give the shares as a plain list in the matrix's order"
    )


def reciprocity_notes(names: Sequence[str], fractions: Array, mixing: Array) -> list[str]:
    """A caveat if nᵢ Mᵢⱼ is far from nⱼ Mⱼᵢ, which counts the same contacts from the other side."""
    contacts = fractions[:, None] * mixing
    gap = _gap(contacts)
    # Among few groups, a survey's noise alone can make the transpose fit.
    beyond_chance = 0.16 if len(names) < 4 else 0.08
    seems_transposed = gap > beyond_chance and _gap(fractions[:, None] * mixing.T) < gap / 2
    if gap <= 0.25 and not seems_transposed:
        return []
    i, j = np.unravel_index(np.argmax(contacts - contacts.T), contacts.shape)
    remedy = (
        "its transpose fits far better, so transpose it unless its rows are the people who report "
        "the contacts"
        if seems_transposed
        else "check the shares, and that entry [i][j] is the contacts of one person in i with j"
    )
    return [
        f"the mixing matrix is far from reciprocal: per head of the population, "
        f"{names[int(i)]!r} has {contacts[i, j]:.3g} contacts with {names[int(j)]!r}, "
        f"which has {contacts[j, i]:.3g} in return; {remedy}"
    ]


def _gap(contacts: Array) -> float:
    """The share of the contacts between different groups that are not returned, from 0 to 1."""
    between = np.triu(contacts + contacts.T, 1).sum()
    return float(np.triu(abs(contacts - contacts.T), 1).sum() / between) if between else 0.0


MOST_GROUPS = 100
_MOST_IN_REPR = 4


class Groups(Settings):
    """Groups of people, such as age groups, with their contact matrix.

    In a matrix, the labels `0-4`, `0 to 4`, `[0,5)` and `X0.4` are the same, and labels such as
    `V1` are ignored. Ages are written as `7`, `5-9`, `5 to under 10`, `under 5`, `85+`,
    `85 and over` or `Y_GE85`. Empty rows, totals and constant columns are left out of a file, and
    columns such as Male and Female are added up.

    Args:
        shares: Each group's share of the people, or its head count: a dict, a Series, or a file of
            names and numbers. A plain list takes its names from the matrix's labels, or else
            "1", "2" and so on.
        mixing: Entry [i][j] is the contacts of one person in group i with group j: a list of rows,
            an array, a DataFrame, or a CSV, TSV or Excel file. It gives only the pattern, and the
            epidemic's `contacts` gives the level. Without it, everyone meets everyone alike.
        bands: The bands of ages into which the shares are added up: the youngest age of each, as
            in [0, 20, 65], or their names. A matrix whose labels are ages gives them itself.
    """

    _positional: ClassVar = ("shares", "mixing")
    shares: Annotated[Named[float], PlainValidator(Named)]
    mixing: Mixing | None = None

    def __init__(
        self,
        shares: object = None,
        mixing: object = None,
        *,
        bands: object = None,
        **others: object,
    ) -> None:
        self.check_keywords(others, also=("bands",))
        with naming("shares"):
            labels, numbers = _read_shares(shares)
        with naming("bands"):
            chosen = [] if bands is None else as_bands(bands)
        with naming("mixing"):
            matrix = None if mixing is None else named_as(read_matrix(mixing, labels), chosen)
            if matrix and not chosen:
                chosen = bands_in(matrix, labels)
        with naming("shares"):
            if chosen:
                numbers = _in_bands(labels, numbers, chosen)
            _check_count(len(numbers))
            given = as_names(chosen or labels)
            names = given or tuple(str(i + 1) for i in range(len(numbers)))
            numbers = _normalised(names, numbers)
        if matrix:
            with naming("mixing"), naming(mixing):
                mixing = in_order(matrix, given, len(names))
                names = given or as_names(names_in(matrix)) or names
        super().__init__(shares=dict(zip(names, numbers, strict=True)), mixing=mixing)
        for note in self.notes:
            warnings.warn(note, stacklevel=2)

    @property
    def fractions(self) -> Array:
        """The shares nⱼ, which add up to 1."""
        return np.array(list(self.shares.values()))

    @property
    def weights(self) -> Array:
        """The factor on a contact of an i with a j: wᵢⱼ = Mᵢⱼ / (nⱼ M̄), with M̄ = Σᵢ nᵢ Σⱼ Mᵢⱼ."""
        if self.mixing is None:
            return np.ones((len(self.shares), len(self.shares)))
        mixing = np.array(self.mixing)
        mean_contacts = self.fractions @ mixing.sum(axis=1)
        return mixing / (self.fractions * mean_contacts)

    @property
    def notes(self) -> list[str]:
        """The caveats about the matrix."""
        if self.mixing is None:
            return []
        return reciprocity_notes(list(self.shares), self.fractions, np.array(self.mixing))

    def __repr__(self) -> str:
        names = list(self.shares)
        if len(names) <= _MOST_IN_REPR:
            return super().__repr__()
        mixing = f", mixing=<{len(names)} × {len(names)}>" if self.mixing else ""
        return f"Groups(shares=<{len(names)} from {names[0]!r} to {names[-1]!r}>{mixing})"

    __str__ = __repr__


def _read_shares(shares: object) -> tuple[list[str], list[float]]:
    """The labels, if there are any, and the numbers."""
    if isinstance(shares, str | os.PathLike):
        pairs = read_names_and_shares(shares)
    elif len(getattr(shares, "columns", ())) == 2:
        pairs = shares.to_numpy(dtype=object).tolist()  # type: ignore[attr-defined]
    elif hasattr(shares, "items") and not hasattr(shares, "columns"):
        pairs = list(shares.items())
    elif not hasattr(shares, "columns") and (listed := as_list(shares)) is not None:
        return [], read_numbers([(f"item {i}", n) for i, n in enumerate(listed, 1)], "proportions")
    else:
        raise InputError(
            f"{brief(shares)} gives no shares; give a dict such as "
            "{'young': 0.7, 'old': 0.3}, a Series, a list or a file's name"
        )
    numbers = read_numbers([(brief(name), number) for name, number in pairs], "proportions")
    return [as_label(name) for name, _ in pairs], numbers


def _in_bands(labels: list[str], numbers: list[float], bands: list[str]) -> list[float]:
    if labels:
        return added_up(labels, numbers, bands)
    if len(numbers) != len(bands):
        raise InputError(
            f"there are {len(numbers)} numbers for {len(bands)} bands; give one for each band, "
            "or a dict from each age to its people"
        )
    return numbers


def _check_count(count: int) -> None:
    if not 2 <= count <= MOST_GROUPS:
        remedy = ", or add up ages with bands, as in [0, 20, 65]" if count > MOST_GROUPS else ""
        raise InputError(f"the number of groups is {count}; give from 2 to {MOST_GROUPS}{remedy}")


def _normalised(names: tuple[str, ...], numbers: list[float]) -> list[float]:
    for name, number in zip(names, numbers, strict=True):
        if number <= 0:
            raise InputError(
                f"the group {name!r} has {number:g}; give more than 0, or leave it out"
            )
    total = math.fsum(numbers)
    if abs(total - 1) < 1e-12:
        return numbers  # Dividing again could change the last digit of shares that were saved.
    if round(abs(total - 1), 9) > 0.01 and min(numbers) <= 1:
        raise InputError(
            f"{brief(numbers)} add up to {total:g}; make them add up to 1, "
            "or give head counts or percentages that are all above 1"
        )
    return [number / total for number in numbers]
