"""Linear operators on fields, which are indexed [y, x]. Nothing crosses between `zones`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import fft

from mesa_sir.epidemic.grid import HEADINGS, Cell, Grid
from mesa_sir.epidemic.kernels import Kernel
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import inlined
from mesa_sir.support.compiled import kernel as compiled

MOORE = ((1, 0), (1, 1), (0, 1), (-1, 1), (-1, 0), (-1, -1), (0, -1), (1, -1))
_DIRECT_UP_TO = 24
_ROUND_OFF = 1e-14


def moves_of(grid: Grid, neighbourhood: str) -> tuple[Cell, ...]:
    if neighbourhood == "moore" and grid.lattice == "hex":
        raise InputError("neighbourhood='moore' needs lattice='square': hexagons share no corners")
    return MOORE if neighbourhood == "moore" else grid.headings


@compiled
def _add_differences(fields: Array, links: Array, weight: float, out: Array) -> None:
    """out += weight × Σ over open links of (neighbour − self).

    Bit d of `links` is the hexagonal heading d; on the square grid two of them are never open.
    """
    height, width = fields.shape[1:]
    for f in range(len(fields)):
        for y in range(height):
            below = fields[f, y - 1]
            here = fields[f, y]
            above = fields[f, (y + 1) % height]
            link = links[y]
            total = out[f, y]
            for x in range(width - 2):
                own = here[x + 1]
                open_ = link[x + 1]
                near = here[x + 2], above[x + 1], above[x], here[x], below[x + 1], below[x + 2]
                total[x + 1] += weight * _sum_open(near, own, open_)
            for x in range(0, width, max(width - 1, 1)):
                right = (x + 1) % width
                near = here[right], above[x], above[x - 1], here[x - 1], below[x], below[right]
                total[x] += weight * _sum_open(near, here[x], link[x])


@inlined
def _sum_open(near: tuple[float, ...], own: float, link: int) -> float:
    total = 0.0
    for d in range(6):
        total += near[d] - own if link >> d & 1 else 0.0
    return total


class Laplacian:
    """Δf = (4/b)·Σ(neighbour − f) over b neighbours, with no flux through walls. Second order."""

    def __init__(self, grid: Grid, zones: Array | None = None) -> None:
        self.scale = 4 / len(grid.headings)
        bits = (grid.open_links(*h, zones) << HEADINGS["hex"].index(h) for h in grid.headings)
        self.links = np.bitwise_or.reduce(list(bits)).astype(np.uint8)

    def add_to(self, out: Array, fields: Array, coefficient: float) -> None:
        _add_differences(fields, self.links, coefficient * self.scale, out)


@compiled
def _add_exchanges(
    shares: Array, neighbours: Array, links: Array, weight: float, out: Array
) -> None:
    """out += weight × Σ link × (the neighbour's share − one's own). All are flat over the cells."""
    for field in range(len(shares)):
        share = shares[field]
        total = out[field]
        for heading in range(len(neighbours)):
            beyond = neighbours[heading]
            link = links[heading]
            for cell in range(len(share)):
                total[cell] += weight * link[cell] * (share[beyond[cell]] - share[cell])


class LandscapeLaplacian:
    """Diffusion whose equilibrium is `density`. Where that is uniform, it is the plain Laplacian.

    As on the lattice, the less dense of a link's two cells sets the flow in both directions.
    """

    def __init__(self, grid: Grid, density: Array, zones: Array | None = None) -> None:
        self.scale = 4 / len(grid.headings)
        cells = np.arange(grid.cells, dtype=np.uint32).reshape(grid.shape)
        here = density.ravel()
        self.neighbours = np.array(
            [np.roll(cells, (-dy, -dx), (0, 1)).ravel() for dx, dy in grid.headings]
        )
        is_open = np.array([grid.open_links(dx, dy, zones).ravel() for dx, dy in grid.headings])
        self.links = is_open * np.minimum(here, here[self.neighbours])
        self.per_person = 1 / np.where(here > 0, here, np.inf)

    def add_to(self, out: Array, fields: Array, coefficient: float) -> None:
        shares = fields.reshape(len(fields), -1) * self.per_person
        flat = out.reshape(shares.shape)
        _add_exchanges(shares, self.neighbours, self.links, coefficient * self.scale, flat)


class Travel:
    """Long journeys: a cell's travellers are replaced by the average of all travellers on their
    side of any wall."""

    def __init__(self, rate: float, zones: Array | None) -> None:
        self.rate = rate
        self.parts = [np.True_] if zones is None else [zones == label for label in np.unique(zones)]

    def add_to(self, out: Array, fields: Array) -> None:
        for part in self.parts:
            there = fields * part
            totals = there.reshape(len(fields), -1).sum(axis=1)
            arriving = np.multiply.outer(totals / (totals.sum() or 1), there.sum(axis=0))
            out += self.rate * (arriving - there)


class Series:
    """Σₖ γ₂ₖ Δᵏf (Schneckenreither eq. 25)."""

    def __init__(self, grid: Grid, coefficients: Sequence[float], zones: Array | None = None):
        self.grid = grid
        self.coefficients = tuple(coefficients)
        self.laplacian = Laplacian(grid, zones)

    def __call__(self, field: Array) -> Array:
        total = self.coefficients[-1] * field
        for coefficient in reversed(self.coefficients[:-1]):  # Horner's rule
            inner = total
            total = coefficient * field
            self.laplacian.add_to(total[None], inner[None], 1.0)
        return total

    def stencil(self) -> Array:
        """The weights around one cell, which is in the middle."""
        side = 2 * len(self.coefficients) - 1
        pulse = np.zeros((side, side))
        pulse[side // 2, side // 2] = 1
        return Series(Grid(self.grid.lattice, side, side, True, 1), self.coefficients)(pulse)

    def require_stable(self, time_step: float | None, delayed: bool = False) -> None:
        """`delayed` says that the field is uneven and its infections pass through stages."""
        weights = self.stencil()
        order = 2 * len(self.coefficients) - 2
        centre = np.sign(weights[order // 2, order // 2].round(12))
        weights[order // 2, order // 2] = 0
        if weights.min() < -1e-12:
            raise InputError(
                f"order={order}: the series gives neighbours the weight {weights.min():.3g}, so it "
                "would blow up; use order 2, the integral model, or a narrower kernel "
                "(a Gaussian of width 0.5 or less)"
            )
        if delayed and centre < 0:
            raise InputError(
                "this kernel gives a cell's own cases a negative weight, which would empty an "
                "incubating or timed stage below 0; use the integral model or a narrower kernel"
            )
        if time_step == 1 and centre < 0:
            raise InputError(
                f"time_step=1 needs γ₀ ≥ 4γ₂ or so, and γ₂/γ₀ is "
                f"{self.coefficients[1] / (self.coefficients[0] or 1e-300):.3g}, so densities "
                "would turn negative; use continuous time, a smaller time_step or a narrower kernel"
            )


class Neighbourhood:
    """f + Σⱼ weightⱼ·f(cell + offsetⱼ) over the open links, where a weight can be a field."""

    def __init__(
        self, grid: Grid, weights: dict[Cell, Any], own: float = 1, zones: Array | None = None
    ) -> None:
        self.own = own
        self.weights = {move: grid.open_links(*move, zones) * w for move, w in weights.items()}

    def __call__(self, field: Array) -> Array:
        total = self.own * field
        for (dx, dy), weight in self.weights.items():
            total += weight * np.roll(field, (-dy, -dx), (0, 1))
        return total


class Convolution:
    """kernel ∗ f (Schneckenreither eq. 33), with the kernel renormalised at closed edges."""

    def __init__(self, grid: Grid, kernel: Kernel, contacts: float, zones: Array | None = None):
        offsets, weights = kernel.contact_weights(grid, contacts)
        self.shape = self.padded = grid.shape
        self.direct = None
        if len(weights) <= _DIRECT_UP_TO:
            self.direct = Neighbourhood(
                grid, dict(zip(map(tuple, offsets), weights, strict=True)), 0
            )
        else:
            if not grid.periodic:
                reach = int(offsets.max())
                self.padded = tuple(fft.next_fast_len(side + reach, True) for side in grid.shape)
            image = np.zeros(self.padded)
            np.add.at(image, tuple((-offsets[:, ::-1] % self.padded).T), weights)
            self.spectrum = fft.rfft2(image)
        self.inside = np.maximum(self._everywhere(np.ones(grid.shape)), 1e-300)
        self.parts = [] if zones is None else [zones == label for label in np.unique(zones)]

    def __call__(self, field: Array) -> Array:
        if self.parts:
            return sum(part * self._everywhere(part * field) for part in self.parts) / self.inside
        return self._everywhere(field) / self.inside

    def _everywhere(self, field: Array) -> Array:
        if self.direct:
            return self.direct(field)
        spread = fft.irfft2(fft.rfft2(field, self.padded) * self.spectrum, self.padded)
        spread = spread[: self.shape[0], : self.shape[1]]
        # The FFT leaves round-off in every cell, and each such value would start an outbreak.
        return np.where(spread > _ROUND_OFF * field.max(), spread, 0.0)
