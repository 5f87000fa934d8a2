"""Contact kernels: how the likelihood of a contact falls with distance r."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from mesa_sir.epidemic.grid import Grid
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import PositiveAmount, Settings, about, one_of

Sampling = Literal["kernel", "radii"]
Radius = Annotated[PositiveAmount, Field(le=1000)]


class Kernel(Settings):
    """A radial profile. It is always normalised, so its height has no effect.

    With `sampling="radii"`, contact j of λ is drawn uniformly from the cells where the profile
    exceeds (j + ½)/λ of its maximum: Schneckenreither's λ growing circles.
    """

    sampling: Annotated[Sampling, one_of(Sampling)] = about(
        "kernel", '"kernel", or "radii" to draw each contact within a growing circle of its own.'
    )

    @property
    @abstractmethod
    def reach(self) -> float:
        """The distance beyond which there are no contacts."""

    @abstractmethod
    def profile(self, r: Array) -> Array:
        """The likelihood at distances no larger than `reach`."""

    def weights(self, grid: Grid) -> tuple[Array, Array]:
        """The cell offsets (dx, dy) in reach, likeliest first, and their probabilities."""
        offsets, r = grid.offsets_within(self.reach)
        weights = self.profile(r)
        if not (np.isfinite(weights).all() and weights.min() >= 0 and weights.max() > 0):
            raise InputError(
                f"kernel={brief(self)}: its values must be finite, not negative, and not all zero"
            )
        order = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights)]
        return offsets[order], weights[order] / weights.sum()

    def contact_weights(self, grid: Grid, contacts: float) -> tuple[Array, Array]:
        """As `weights`, but the probabilities that `contacts` draws by `sampling` realise."""
        offsets, weights = self.weights(grid)
        if self.sampling == "kernel" or contacts < 1:
            return offsets, weights
        levels = (np.arange(round(contacts)) + 0.5) / round(contacts) * weights[0]
        circles = weights > levels[:, None]
        return offsets, (circles / circles.sum(axis=1, keepdims=True)).mean(axis=0)

    def coefficients(self, order: int) -> tuple[float, ...]:
        """Expand the kernel as the series that the PDE uses (Schneckenreither eq. 26).

        Args:
            order: The order of the last term.

        Returns:
            γ₀, γ₂ and so on, where γ₂ₖ = E[r²ᵏ] / (4ᵏ k!²).
        """
        nodes, shares = np.polynomial.legendre.leggauss(400)
        r = (nodes + 1) / 2 * self._support(order)
        mass = shares * r * self.profile(r)
        return tuple(
            float((mass * (r * r / 4) ** k).sum() / mass.sum()) / math.factorial(k) ** 2
            for k in range(order // 2 + 1)
        )

    def _support(self, order: int) -> float:
        return self.reach


class Gaussian(Kernel):
    """exp(−r² / 4·width²): one step of diffusion with coefficient width²."""

    kind: ClassVar = "gaussian"
    _positional: ClassVar = ("width",)
    width: Annotated[PositiveAmount, Field(le=100)] = about(1.0, "The scale, in cells.")

    @property
    def reach(self) -> float:
        return 8 * self.width  # all but 1e-7 of the mass

    def profile(self, r: Array) -> Array:
        return np.exp(-((r / (2 * self.width)) ** 2))

    def _support(self, order: int) -> float:
        return (12 + order) * self.width  # high moments live in the tail


class Bump(Kernel):
    """exp(r² / (decay·(r² − radius²))) for r < radius (Schneckenreither eq. 34)."""

    kind: ClassVar = "bump"
    _positional: ClassVar = ("radius", "decay")
    radius: Radius = about(5.0, "The distance beyond which there are no contacts.")
    decay: PositiveAmount = about(0.4, "A larger value makes the bump flatter.")

    @property
    def reach(self) -> float:
        return self.radius

    def profile(self, r: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.exp(-(r**2) / (self.decay * np.abs(self.radius**2 - r**2)))


class Uniform(Kernel):
    """The uniform disc: every cell within `radius` is equally likely."""

    kind: ClassVar = "disc"
    _positional: ClassVar = ("radius",)
    radius: Radius = about(2.0, "The distance beyond which there are no contacts.")

    @property
    def reach(self) -> float:
        return self.radius

    def profile(self, r: Array) -> Array:
        return np.ones_like(r)


class CustomKernel(Kernel):
    """Your own `function` of one distance, cut off beyond `radius`.

    In a file, where there can be no code, `function` is a list of its values at evenly spaced
    distances from 0 to `radius`.
    """

    kind: ClassVar = "custom"
    _positional: ClassVar = ("function", "radius")
    function: Annotated[tuple[float, ...], Field(min_length=2)] | Callable[[float], Any] = about(
        ..., "The likelihood of a contact at one distance."
    )
    radius: Radius = about(..., "The distance beyond which there are no contacts.")

    @property
    def reach(self) -> float:
        return self.radius

    def profile(self, r: Array) -> Array:
        if callable(self.function):
            return np.array([self.function(distance) for distance in r], float)
        return np.interp(r, np.linspace(0, self.radius, len(self.function)), self.function)
