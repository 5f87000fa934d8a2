"""Forces of infection: a susceptible's rate of infection, given the contagious and α."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mesa_sir.epidemic.grid import Array

Force = Callable[[Array, Any], Array]


@dataclass(frozen=True)
class Linear:
    """scale·α·operator(I), with −ln(1 − α) for α under the `log` identification."""

    scale: Any
    log: bool = False
    operator: Callable[[Array], Array] | None = None

    def __call__(self, infected: Array, alpha: Any) -> Array:
        rate = self.scale * (-np.log1p(-alpha) if self.log else alpha)
        return rate * (self.operator(infected) if self.operator else infected)


@dataclass(frozen=True)
class Capped:
    """Another force, but nobody is infected more than once in a step of 1."""

    force: Force

    def __call__(self, infected: Array, alpha: Any) -> Array:
        return np.minimum(self.force(infected, alpha), 1)


@dataclass(frozen=True)
class Power:
    """1 − (1 − α)^(I/cells) in a whole step (Hötzendorfer eq. 2)."""

    meeting: float
    time_step: float

    def __call__(self, infected: Array, alpha: Any) -> Array:
        return (1 - (1 - alpha) ** (infected * self.meeting * self.time_step)) / self.time_step


@dataclass(frozen=True)
class Hypergeometric:
    """1 − E[(1 − α)ᵏ], when k of the `others` in a cell are contagious (Miksch eq. 3)."""

    others: int
    slots: int

    def __call__(self, infected: Array, alpha: Any) -> Array:
        risk, falling = np.zeros_like(infected), np.ones_like(infected)
        for j in range(1, self.others + 1):
            falling = falling * (infected - j + 1) / (self.slots - j)
            risk -= math.comb(self.others, j) * (-alpha) ** j * falling
        return risk.clip(0, 1)  # between whole numbers of people, the polynomial can stray


@dataclass(frozen=True)
class Binomial:
    """The same for λ independent `draws`, each of which meets a given person with `chance`."""

    draws: float
    chance: float

    def __call__(self, infected: Array, alpha: Any) -> Array:
        each = np.minimum(alpha * self.chance * infected, 1)
        return 1 - (1 - each) ** (self.draws // 1) * (1 - self.draws % 1 * each)
