"""Forces of infection: the rate at which each route infects each group.

A force is given the contagious, indexed [kind, y, x], and gives an array indexed [force, y, x].
`Compartments` says what the kinds are, and how much each weighs in each force.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined

Alpha = float | Array


class Force(Protocol):
    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array: ...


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
    """A force that is capped, so that nobody is infected more than once in a step of 1."""

    force: Force

    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array:
        forces = self.force(compartments, contagious, alpha)
        return forces / np.maximum(_weighted(compartments.rivals * 1.0, forces), 1)


_POWER, _HYPERGEOMETRIC, _BINOMIAL = range(3)


class Saturating(NamedTuple):
    """A well-mixed risk, in which somebody who meets several cases is infected only once.

    Routes that act on the same people share that risk in proportion to their summed probabilities.
    """

    law: int
    contacts: float
    scale: float

    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array:
        risks = np.empty(len(compartments.weights))
        alphas = np.array(alpha, float).ravel()
        weights = compartments.weights
        saturate(self, weights, compartments.rivals, contagious.ravel(), alphas, risks)
        return risks.reshape(-1, 1, 1)


def power(meeting: float, time_step: float) -> Saturating:
    """1 − (1 − α)^(I/cells) in a whole step (Hötzendorfer eq. 2)."""
    return Saturating(_POWER, meeting * time_step, float(time_step))


def hypergeometric(others: int, slots: float) -> Saturating:
    """1 − E[Π(1 − p)] over the `others` in a cell, drawn from all slots (Miksch eq. 3)."""
    return Saturating(_HYPERGEOMETRIC, float(others), slots)


def binomial(draws: float, chance: float) -> Saturating:
    """The risk from λ independent `draws`, each of which meets a given person with `chance`."""
    return Saturating(_BINOMIAL, float(draws), chance)


@fixed_kernel
def saturate(
    rule: Saturating, weights: Array, rivals: Array, people: Array, alphas: Array, risks: Array
) -> None:
    """Write each force's risk, from the contagious `people` of each kind and each group's α."""
    by_any_route = np.empty(len(people))
    for force in range(len(risks)):
        own = together = 0.0
        for kind in range(len(people)):
            escape = 1.0
            for rival in range(len(risks)):
                if rivals[force, rival]:
                    chance = min(alphas[rival % len(alphas)] * weights[rival, kind], 1.0)
                    escape *= 1 - chance
                    together += chance * people[kind]
                    own += chance * people[kind] * (rival == force)
            by_any_route[kind] = 1 - escape
        risks[force] = _risk(rule, people, by_any_route) * (own / max(together, 1e-300))


@inlined
def _risk(rule: Saturating, people: Array, chances: Array) -> float:
    """From the `people` of each kind, and the `chances` that one of them infects."""
    law, contacts, scale = rule
    if law == _POWER:
        exponent = 0.0
        for kind in range(len(people)):
            if people[kind] * contacts:
                exponent += people[kind] * contacts * math.log1p(-chances[kind])
        return -math.expm1(exponent) / scale
    powers = np.zeros(6)  # the sums of the probabilities' powers over all people
    for kind in range(len(people)):
        term = people[kind]
        for m in range(1, len(powers)):
            term *= chances[kind]
            powers[m] += term
    if law == _BINOMIAL:
        each = min(powers[1] * scale, 1.0)
        return 1 - (1 - each) ** (contacts // 1) * (1 - contacts % 1 * each)
    # sets[j] sums the product of `chances` over all sets of j people, by Newton's identities.
    sets = np.zeros(6)
    sets[0] = in_the_cell = 1.0
    risk = 0.0
    for j in range(1, int(contacts) + 1):
        for m in range(1, j + 1):
            sets[j] += (1 if m % 2 else -1) * sets[j - m] * powers[m] / j
        in_the_cell *= (contacts - j + 1) / (scale - j)
        risk += (1 if j % 2 else -1) * in_the_cell * sets[j]
    return min(max(risk, 0.0), 1.0)  # between whole numbers of people, the polynomial can overshoot
