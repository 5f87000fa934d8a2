"""What a fit assumes: a family of epidemics, and the unknowns that choose one of them."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError
from mesa_sir.inference.observations import Observations
from mesa_sir.inference.tallies import Tally, run_tally

Values = dict[str, float]


class Unknown(NamedTuple):
    """A positive number that is sought, in its logarithm, between two limits."""

    name: str
    low: float
    high: float
    whole: bool = False
    """Whether it counts people or steps."""


def of_span(name: str, span: int) -> str:
    """The name of a quantity in one of the spans between changes, which are counted from 0."""
    return f"{name}_{span + 1}" if span else name


@dataclass(frozen=True, eq=False, kw_only=True)
class Hypothesis(ABC):
    population: int
    changes: tuple[float, ...]
    """The times at which transmission changes."""
    tally: Tally
    unknowns: tuple[Unknown, ...]
    known: Values = field(default_factory=dict)
    step: float = 1
    """The time that one step of its epidemics stands for."""
    options: dict[str, object] = field(default_factory=dict)
    """The behaviours, and the other keywords of the methods."""

    @abstractmethod
    def starts(self, data: Observations, share: float) -> list[Values]:
        """Where a search may begin, if this share of the cases is reported."""

    @abstractmethod
    def quantities(self, values: Values) -> Values:
        """What a fit reports, from the values of the unknowns."""

    @abstractmethod
    def epidemic(self, values: Values, luck: float = 0.5) -> Epidemic:
        """Whole numbers are rounded up if their fraction and `luck` make 1."""

    def paced_for(self, values: Values, span: float) -> Self:
        """A copy whose step suits an epidemic with about these values."""
        return self

    def is_compiled(self, method: str) -> bool:
        """Whether many runs of this method take one compiled call."""
        return False

    def tallies(
        self, method: str, columns: dict[str, Array], times: Array, rng: np.random.Generator | None
    ) -> Array:
        """A run for each row of the unknowns' `columns`, indexed [run, time].

        `rng` is None for a method without chance. An impossible epidemic gives NaN.
        """
        rows = np.column_stack(list(columns.values())).tolist()
        tallies = np.zeros((len(rows), len(times)))
        for tally, row in zip(tallies, rows, strict=True):
            values = dict(zip(columns, row, strict=True))
            seed = int(rng.integers(2**48)) if rng else 0
            for weight, luck in [(1, rng.random())] if rng else self.roundings(values):
                tally += weight * self._run(method, values, luck, times, seed)
        return tallies

    def _run(self, method: str, values: Values, luck: float, times: Array, seed: int) -> Array:
        try:
            epidemic = self.epidemic(values, luck)
            return run_tally(epidemic, method, self.options, seed, self.tally, times / self.step)
        except InputError:
            return np.full(len(times), math.nan)

    def roundings(self, values: Values) -> list[tuple[float, float]]:
        """Each way in which the whole unknowns may be rounded, as its chance and a luck for it.

        The mean over these lets a curve change steadily with a number that must be whole.
        """
        fractions = [values[unknown.name] % 1 for unknown in self.unknowns if unknown.whole]
        cuts = np.unique([0, 1, *(1 - fraction for fraction in fractions)])
        return list(zip(np.diff(cuts).tolist(), ((cuts[1:] + cuts[:-1]) / 2).tolist(), strict=True))


def rounded(number: float, luck: float) -> int:
    return round(number + (luck - 0.5))
