"""A contact matrix in the groups' order, and whether its contacts are reciprocal."""

from collections.abc import Sequence

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.labels import are_automatic, places
from mesa_sir.readers.matrices import Matrix

Mixing = tuple[tuple[float, ...], ...]


def names_in(matrix: Matrix) -> list[str]:
    """The names that the labels give the groups; none if the labels only count."""
    both = matrix.row_labels, matrix.column_labels
    sides = [labels for labels in both if not are_automatic(labels)]
    if len(sides) == 2 and places(*sides) != list(range(len(sides[0]))):
        raise InputError(
            f"the rows are {brief(sides[0])} and the columns are {brief(sides[1])}; "
            "label them alike and in one order, or give the shares with their names"
        )
    return sides[0] if sides else []


def in_order(matrix: Matrix, names: Sequence[str] | None) -> Mixing:
    """The values in the order of `names`, if any. A side with no labels follows the other side."""
    values = np.array(matrix.values)
    if not values.any():
        raise InputError("every entry is 0, so nobody meets anybody; give some contacts")
    if names is not None:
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
