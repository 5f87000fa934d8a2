"""The one system of equations that every continuous method is a case of.

    S′ = −S·Ψ(I) + flows + k·ΔS,     first stage′ = S·Ψ(I) + flows + k·Δ(first stage),   …

`people` is indexed [compartment, y, x]; a well-mixed model has one cell.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.forces import Force
from mesa_sir.continuous.operators import Laplacian
from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError


@dataclass(frozen=True)
class Equations:
    compartments: Compartments
    force: Force
    time_step: float | None = None
    """The length of a forward step; None for continuous time."""
    diffusion: float = 0
    laplacian: Laplacian | None = None
    rounding: bool = False
    remedy: str = "use a smaller time_step or continuous time"

    def __post_init__(self) -> None:
        if self.time_step and self.diffusion * self.time_step > 0.25:
            raise InputError(
                f"diffusion={self.diffusion:g} is unstable at time_step={self.time_step:g}: their "
                f"product must not pass 1/4; {self.remedy}"
            )

    def derivative(self, people: Array, alpha: Any, out: Array) -> float:
        """Write the rates of change to `out`, and return the total rate of infection."""
        compartments = self.compartments
        contagious = people[compartments.contagious]
        infected = contagious[0] if len(contagious) == 1 else contagious.sum(axis=0)
        infections = self.force(infected, alpha) * people[0]
        rows = people.reshape(len(people), -1)
        if isinstance(compartments.flows, np.ndarray):
            np.dot(compartments.flows, rows, out=out.reshape(rows.shape))
        else:
            out[:] = (compartments.flows @ rows).reshape(out.shape)
        out[0] -= infections
        out[1] += infections
        if self.laplacian:
            free = slice(compartments.free)
            self.laplacian.add_to(out[free], people[free], self.diffusion)
        return infections.sum()

    def forward(self, people: Array, alpha: Any) -> tuple[Array, float]:
        """One forward (Euler) step, of first order: the people after it, and the infections."""
        assert self.time_step is not None
        change = np.empty_like(people)
        infections = self.derivative(people, alpha, change) * self.time_step
        return people + self.time_step * change, infections

    def rounded(self, people: Array) -> Array:
        """I and R to hundredths of each cell's population, and S the rest."""
        population = people.sum(axis=0)
        shares = np.floor(people / np.maximum(population, 1e-300) * 100 + 0.5 + 1e-9)
        shares[2] = np.minimum(shares[2], 100 - shares[1])
        shares[0] = 100 - shares[1] - shares[2]
        return shares / 100 * population
