"""A contact matrix in the groups' order, and whether its contacts are reciprocal."""

from collections.abc import Sequence

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.labels import are_automatic, as_ages, places
from mesa_sir.readers.matrices import Matrix

Mixing = tuple[tuple[float, ...], ...]


def names_in(matrix: Matrix) -> list[str]:
    """The names that the labels give the groups; none if the labels only count."""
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
    # Among few groups, a survey's noise can make the transpose fit by chance.
    beyond_chance = 0.16 if len(names) < 4 else 0.08
    seems_transposed = gap > beyond_chance and _gap(fractions[:, None] * mixing.T) < gap / 2
    if gap <= 0.25 and not seems_transposed:
        return []
    i, j = np.unravel_index(np.argmax(contacts - contacts.T), contacts.shape)
    remedy = (
        "its transpose fits far better, so transpose it if its rows are not those who report "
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
