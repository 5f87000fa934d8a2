"""The same models as a careful NumPy user writes them: one byte per slot, and no identities."""

from itertools import pairwise

import numpy as np
from numpy.random import Generator

from experiments.speed.plain_mesa import HEADINGS

EMPTY, SUSCEPTIBLE, INFECTED, RECOVERED, INCUBATING = range(5)
_BITS = (1 << np.arange(6, dtype=np.uint8))[:, None]
_HEAD_ON, _TRIPLE = 1, 2
_KIND = np.zeros(64, np.uint8)
_KIND[[0b001001, 0b010010, 0b100100]], _KIND[[0b010101, 0b101010]] = _HEAD_ON, _TRIPLE


def populate(shape: tuple[int, int], susceptible: int, infected: int, rng: Generator) -> np.ndarray:
    """States indexed [heading, y, x]."""
    slots = np.zeros(6 * shape[0] * shape[1], np.uint8)
    slots[:susceptible], slots[susceptible : susceptible + infected] = SUSCEPTIBLE, INFECTED
    rng.shuffle(slots)
    return slots.reshape(6, *shape)


def move(lattice: np.ndarray, rng: Generator) -> None:
    """Stream and collide. Any value but 0 is a person."""
    for plane, (dx, dy) in zip(lattice, HEADINGS, strict=True):
        plane[:] = np.roll(plane, (dy, dx), (0, 1))
    flat = lattice.reshape(6, -1)
    kinds = _KIND.take(np.bitwise_or.reduce((flat > 0) * _BITS))
    cells = np.flatnonzero(kinds)
    left = (kinds[cells] == _HEAD_ON) & (rng.random(len(cells)) < 0.5)
    for turn, turning in ((1, cells[left]), (-1, cells[~left])):
        flat[:, turning] = np.roll(flat[:, turning], turn, axis=0)


def run_sir(lattice: np.ndarray, steps: int, rng: Generator) -> list[tuple[int, int]]:
    """The default probabilities. Returns the susceptible and the infected after each step."""
    risks, rows = (1 - 0.9 ** np.arange(7)).astype(np.float32), []
    for _ in range(steps):
        move(lattice, rng)
        ill, draws = lattice == INFECTED, rng.random(lattice.shape, np.float32)
        risk = risks.take(ill.sum(axis=0, dtype=np.uint8))
        lattice += (lattice == SUSCEPTIBLE) & (draws < risk) | ill & (draws < 0.1)
        rows.append(tuple(np.count_nonzero(lattice == s) for s in (SUSCEPTIBLE, INFECTED)))
    return rows


def run_extended(
    lattice: np.ndarray, offsets: np.ndarray, weights: np.ndarray, steps: int, rng: Generator
) -> list[int]:
    """Schneckenreither's SICRS model. A slot holds the state, and above it the stage's last step.
    Returns the infected after each step."""
    stages = {INCUBATING: (6, 1), INFECTED: (14, 2), RECOVERED: (21, 5**0.5)}
    order = INCUBATING, INFECTED, RECOVERED, SUSCEPTIBLE
    lattice = lattice.astype(np.int16)
    flat, (_, height, width), rows = lattice.reshape(-1), lattice.shape, []
    # Padding makes an offset one addition, and a long table of them makes a draw one integer.
    pad = abs(offsets).max()
    jumps = offsets[:, 1] * (width + 2 * pad) + offsets[:, 0]
    planes = np.arange(6)[:, None] * (height + 2 * pad) * (width + 2 * pad)
    table = (planes + np.repeat(jumps, (weights * 10_000).round().astype(int))).ravel()

    def enter(slots: np.ndarray, state: int, step: int) -> None:
        lengths = rng.normal(*stages[state], len(slots)).round().clip(1) if state in stages else 0
        flat[slots] = (step + lengths) * 8 * (state in stages) + state

    enter(np.flatnonzero(flat == INFECTED), INFECTED, 0)
    for step in range(1, steps + 1):
        for _ in range(0 if step % 10 else 5):
            move(lattice, rng)
        ill = np.pad(lattice & 7 == INFECTED, ((0, 0), (pad, pad), (pad, pad)), "wrap").ravel()
        exposed = np.flatnonzero(flat == SUSCEPTIBLE)
        y, x = np.divmod(exposed % (height * width), width)
        here = (y + pad) * (width + 2 * pad) + x + pad
        met = ill[here[:, None] + table[rng.integers(len(table), size=(len(exposed), 39))]]
        due = np.flatnonzero(flat >> 3 == step)
        leaving = flat[due] & 7
        enter(exposed[rng.random(len(exposed)) > 0.8 ** met.sum(axis=1)], INCUBATING, step)
        for state, successor in pairwise(order):
            enter(due[leaving == state], successor, step)
        rows.append(np.count_nonzero(flat & 7 == INFECTED))
    return rows
