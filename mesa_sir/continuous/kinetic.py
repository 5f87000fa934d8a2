"""The lattice gas's own Boltzmann equation: the probability of each state in each slot.

`people` is indexed [compartment, channel, y, x], and slots are taken to be independent. A step
streams the probabilities, turns them and applies the disease, as the lattice does with people.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from mesa_sir.continuous.compartments import Compartments
from mesa_sir.continuous.forces import Alpha
from mesa_sir.continuous.operators import Convolution
from mesa_sir.epidemic import occupancy
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.lattice.collisions import Turns
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import kernel
from mesa_sir.support.settings import PositiveAmount, checked

_BLOCK = 256


@kernel
def stream(people: Array, taken: Array, origins: Array, refusals: Array, out: Array) -> None:
    """Stream the probabilities along each link, or reflect them. An origin of −1 is a wall."""
    rows, channels, cells = people.shape
    for channel in range(channels):
        back = (channel + channels // 2) % channels
        for cell in range(cells):
            origin = origins[channel, cell]
            refusal = refusals[channel, cell]
            crosses = 1 - max(refusal, 0.0) * (1 - taken[back, cell]) if origin >= 0 else 0.0
            turns = max(-refusal, 0.0) * (1 - taken[channel, origin]) if origin >= 0 else 1.0
            for row in range(rows):
                arriving = crosses * people[row, channel, origin]
                out[row, channel, cell] = arriving + turns * people[row, back, cell]


@kernel
def collide(people: Array, taken: Array, turns: Array, shares: Array, out: Array) -> None:
    """Each row of `turns` is a pattern, a channel in it and the channel that its `share` turns to.

    It happens with the probability that the cell's other slots have that pattern; pattern 0 is any.
    """
    rows, channels, cells = people.shape
    chance = np.empty(_BLOCK)
    for start in range(0, cells, _BLOCK):
        stop = min(start + _BLOCK, cells)
        for row in range(rows):
            for channel in range(channels):
                source = people[row, channel, start:stop]
                target = out[row, channel, start:stop]
                for i in range(stop - start):
                    target[i] = source[i]
        for turn, share in enumerate(shares):
            pattern, old, new = turns[turn]
            chance[:] = share
            for other in range(channels if pattern else 0):
                if other != old:
                    full = pattern >> other & 1
                    theirs = taken[other, start:stop]
                    for i in range(stop - start):
                        chance[i] *= theirs[i] if full else 1 - theirs[i]
            for row in range(rows):
                source = people[row, old, start:stop]
                losing = out[row, old, start:stop]
                gaining = out[row, new, start:stop]
                for i in range(stop - start):
                    losing[i] -= chance[i] * source[i]
                    gaining[i] += chance[i] * source[i]


@kernel
def risks(threats: Array) -> Array:
    """1 − Π(1 − threat) over the cell's other slots. `threats` is by force, channel and cell."""
    found = np.zeros_like(threats)
    for force in range(len(threats)):
        for channel in range(threats.shape[1]):
            risk = found[force, channel]
            for other in range(threats.shape[1]):
                threat = threats[force, other]
                for cell in range(len(risk) if other != channel else 0):
                    risk[cell] += threat[cell] - risk[cell] * threat[cell]
    return found


def turning_chances(table: Turns) -> tuple[Array, Array]:
    """A collision table as the rows and shares that `collide` takes."""
    channels = table.outcomes.shape[1]
    first, count = table.choices[:, 1 : 2**channels]
    alike = (first == first[0]).all() and (count == count[0]).all()  # as in random motion
    turns = []
    shares = []
    for pattern in [1] if alike else range(1, 2**channels):
        outcomes = table.outcomes[first[pattern - 1] :][: count[pattern - 1]]
        for old in (c for c in range(channels) if alike or pattern >> c & 1):
            for new in set(outcomes[:, old].tolist()) - {old}:
                turns.append((0 if alike else pattern, old, new))
                shares.append(np.mean(outcomes[:, old] == new))
    return np.array(turns, np.int64).reshape(-1, 3), np.array(shares, float)


class KineticMovement:
    """The movements of one tick, for the mobile compartments."""

    def __init__(self, epidemic: Epidemic, table: Turns, zones: Array | None) -> None:
        grid = epidemic.grid
        self.moves = 0 if epidemic.motion == "none" else epidemic.moves
        self.every = epidemic.move_every
        self.turns = turning_chances(table)
        cells = np.arange(grid.cells).reshape(grid.shape)
        origins = [
            np.where(grid.open_links(-dx, -dy, zones), np.roll(cells, (dy, dx), (0, 1)), -1)
            for dx, dy in grid.headings
        ]
        self.origins = np.reshape(origins, (len(origins), -1))
        self.refusals = np.zeros(self.origins.shape)
        if epidemic.landscape:
            self.refusals[:] = occupancy.refusals(grid, epidemic.occupancy).reshape(
                len(origins), -1
            )

    def __call__(self, people: Array, tick: int) -> None:
        chances = people.reshape(*people.shape[:2], -1)
        for _ in range(0 if tick % self.every else self.moves):
            streamed = np.empty_like(chances)
            stream(chances, _taken(chances), self.origins, self.refusals, streamed)
            collide(streamed, _taken(streamed), *self.turns, chances)


def _taken(chances: Array) -> Array:
    return np.minimum(chances.sum(axis=0), 1)  # those who come back from away may overfill a slot


@dataclass(frozen=True)
class SlotRisk:
    """The risk in each slot: from the cell's other slots or, if there is a `kernel`, from `draws`
    contacts at a distance."""

    kernel: Convolution | None = None
    draws: float | Array = 0
    own_slot: float = 0
    """The probability that a draw hits the drawing person's own slot."""

    def __call__(self, compartments: Compartments, contagious: Array, alpha: Alpha) -> Array:
        alpha = np.array(alpha, ndmin=3)
        highest = alpha.max(axis=(1, 2))
        chances = np.minimum(highest[:, None] * compartments.weights, 1)
        rivals = compartments.rivals
        any_route = 1 - np.where(rivals[:, :, None], 1 - chances, 1).prod(axis=1)
        local = (alpha / np.maximum(highest, 1e-300)[:, None, None])[:, None]
        risk = self._risk(np.tensordot(any_route, contagious, 1), local)
        if rivals.sum() == len(rivals):
            return risk
        pressure = self._risk(np.tensordot(chances * 1e-9, contagious, 1), local)  # linear limit
        return risk * pressure / np.maximum(np.tensordot(rivals, pressure, 1), 1e-300)

    def _risk(self, threats: Array, local: Array) -> Array:
        """`threats` is the probability that each slot infects, at the highest α of any cell."""
        if self.kernel is None:
            threats = threats if local.shape[2:] == (1, 1) else threats * local
            return risks(threats.reshape(*threats.shape[:2], -1)).reshape(threats.shape)
        around = np.stack([self.kernel(field.mean(axis=0)) for field in threats])[:, None]
        each = np.clip((around - self.own_slot * threats) * local, 0, 1 - 1e-16)
        spared = self.draws // 1 * np.log1p(-each) + np.log1p(-(self.draws % 1) * each)
        return -np.expm1(spared)


def fhp_diffusion(density: float) -> float:
    """Compute FHP-I's diffusion coefficient over long times.

    D = ¼ Re[(1 + λ)/(1 − λ)], where a collision multiplies a person's heading on average by
    λ = 1 − ½p₂ − p₃(1 − e^(−iπ/3)). At the density f, the two kinds of collision have the
    probabilities p₂ = f(1 − f)⁴ and p₃ = f²(1 − f)³.

    Args:
        density: The share of the slots that are taken.

    Returns:
        D, in square cells per movement.
    """
    f = checked("density", density, Annotated[PositiveAmount, Field(lt=1)])
    pair = f * (1 - f) ** 4
    triple = f**2 * (1 - f) ** 3
    memory = 1 - pair / 2 - triple * (1 - cmath.exp(-1j * math.pi / 3))
    return ((1 + memory) / (1 - memory)).real / 4
