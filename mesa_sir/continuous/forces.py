"""Forces of infection: the rate at which each route infects each group.

A force is given the contagious, indexed [kind, y, x], and gives an array indexed [force, y, x].
`Compartments` says what the kinds are, and how much each weighs in each force.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.support.arrays import Array

Alpha = float | Array
Force = Callable[[Compartments, Array, Alpha], Array]


def _weighted(weights: Array, contagious: Array) -> Array:
    if weights.shape == (1, 1):
        return contagious if weights.item() == 1 else weights.item() * contagious
    return np.dot(weights, contagious.reshape(len(contagious), -1)).reshape(
        -1, *contagious.shape[1:]
    )


@dataclass(frozen=True)
class Linear:
    """scale·α·operator(Σ weight·I), with −ln(1 − α) for α under the `log` identification."""

    scale: float | Array
    log: bool = False
    operator: Callable[[Array], Array] | None = None

    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array:
        pressure = _weighted(compartments.weights, contagious)
        if self.operator:
            pressure = np.stack(list(map(self.operator, pressure)))
        return self.rate(alpha) * pressure

    def rate(self, alpha: Alpha) -> Alpha:
        return self.scale * (-np.log1p(-alpha) if self.log else alpha)


@dataclass(frozen=True)
class Capped:
    """Another force, but nobody is infected more than once in a step of 1."""

    force: Force

    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array:
        forces = self.force(compartments, contagious, alpha)
        return forces / np.maximum(_weighted(compartments.rivals * 1.0, forces), 1)


class Saturating:
    """A well-mixed risk, in which somebody who meets several cases is infected only once.

    Routes that act on the same people share that risk in proportion to their summed chances.
    """

    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array:
        people = contagious.ravel()
        rivals = compartments.rivals
        chances = np.minimum(np.reshape(alpha, (-1, 1)) * compartments.weights, 1)
        escapes = np.where(rivals[:, :, None], 1 - chances, 1).prod(axis=1)
        pressure = chances @ people
        share = pressure / np.maximum(rivals @ pressure, 1e-300)
        return (self.risk(people, 1 - escapes) * share).reshape(-1, 1, 1)

    def risk(self, people: Array, chances: Array) -> Array:
        """From the `people` of each kind, and the `chances` [force, kind] that one infects."""
        raise NotImplementedError


@dataclass(frozen=True)
class Power(Saturating):
    """1 − (1 − α)^(I/cells) in a whole step (Hötzendorfer eq. 2)."""

    meeting: float
    time_step: float

    def risk(self, people: Array, chances: Array) -> Array:
        exponent = special.xlog1py(people * self.meeting * self.time_step, -chances).sum(axis=1)
        return -np.expm1(exponent) / self.time_step


@dataclass(frozen=True)
class Hypergeometric(Saturating):
    """1 − E[Π(1 − chance)] over the `others` in a cell, drawn from all slots (Miksch eq. 3)."""

    others: int
    slots: float

    def risk(self, people: Array, chances: Array) -> Array:
        # symmetric[j] sums the product of the chances over all sets of j people. Newton's
        # identities give it from the sums of their powers.
        powers = [chances**m @ people for m in range(self.others + 1)]
        symmetric = [np.ones(len(chances))]
        risk = np.zeros(len(chances))
        for j in range(1, self.others + 1):
            terms = ((-1) ** (m - 1) * symmetric[j - m] * powers[m] for m in range(1, j + 1))
            symmetric.append(sum(terms, np.zeros(len(chances))) / j)
            in_the_cell = math.prod((self.others - i) / (self.slots - 1 - i) for i in range(j))
            risk -= (-1) ** j * in_the_cell * symmetric[j]
        return risk.clip(0, 1)  # between whole numbers of people, the polynomial can stray


@dataclass(frozen=True)
class Binomial(Saturating):
    """The same for λ independent `draws`, each of which meets a given person with `chance`."""

    draws: float
    chance: float

    def risk(self, people: Array, chances: Array) -> Array:
        each = np.minimum(chances @ people * self.chance, 1)
        return 1 - (1 - each) ** (self.draws // 1) * (1 - self.draws % 1 * each)
