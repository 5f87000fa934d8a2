"""Groups of people, such as ages, and how much each meets each other."""

import math
import os
import warnings
from typing import Annotated, ClassVar

import numpy as np
from pydantic import PlainValidator

from mesa_sir.epidemic.bands import added_up, as_bands
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.mixing import (
    Mixing,
    bands_in,
    in_order,
    named_as,
    names_in,
    reciprocity_notes,
)
from mesa_sir.epidemic.names import Named, as_names
from mesa_sir.epidemic.settings import Settings
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.labels import as_label, as_list
from mesa_sir.readers.matrices import read_matrix
from mesa_sir.readers.numbers import read_numbers
from mesa_sir.readers.pairs import read_names_and_shares
from mesa_sir.readers.text import naming

MOST_GROUPS = 100
_MOST_IN_REPR = 4


class Groups(Settings):
    """Groups of people, such as ages, and how much each meets each other.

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
