"""How full each cell is where people live unevenly, and the grid that a landscape gets."""

import math
from bisect import bisect_left
from functools import lru_cache

import numpy as np

from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.landscape import Landscape
from mesa_sir.epidemic.regions import Local, paint
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array

FULLEST = 0.99
"""The largest share of a cell's slots that a landscape may fill. A full cell would never empty."""


def districts(grid: Grid, population: int, patches: tuple[Local, ...]) -> tuple[Array, Array]:
    """A label for each cell, shared by cells of equal density, and the people in each district."""
    if not patches:
        return np.zeros(grid.shape, np.int32), np.array([population])
    density, labels, cells = np.unique(
        paint(grid, 1, patches), return_inverse=True, return_counts=True
    )
    if not density.any():
        raise InputError("local_density is 0 everywhere, so there is nowhere to live")
    quota = population * density * cells / (density @ cells)
    people = np.floor(quota).astype(np.int64)
    people[np.argsort(people - quota, kind="stable")[: population - people.sum()]] += 1
    for value, count, room in zip(density, people, cells * grid.channels, strict=True):
        if count > room:
            raise InputError(
                f"local_density puts {count:,} people into the {room:,} slots of density "
                f"{value:g}; use a larger size or fewer contacts"
            )
    return labels.reshape(grid.shape).astype(np.int32), people


def _wanted(landscape: Landscape, population: int, grid: Grid) -> Array:
    """The share f of each cell's slots that are taken, indexed [y, x]."""
    density = landscape.on(grid)
    return density * (population / grid.channels / (density.sum() or 1))


def mean_contacts(grid: Grid, taken: Array) -> float:
    """(b − 1) Σf²/Σf: more people live where there are more to meet."""
    return (grid.channels - 1) * float((taken**2).sum() / (taken.sum() or 1))


@lru_cache(32)
def smallest_grid(
    landscape: Landscape,
    population: int,
    contacts: float | None,
    lattice: str,
    periodic: bool,
    channels: int,
) -> Grid:
    """The smallest grid on which people have at most `contacts` or, if that is None, on which the
    densest place has room. It is cached, because it resamples the map many times."""
    if contacts == 0:
        raise InputError("contacts=0 would need an infinite lattice; give a size instead")

    def grid(rows: int) -> Grid:
        width, height = landscape.size_for(lattice, rows)
        return Grid(lattice, width, height, periodic, channels)

    def is_roomy(rows: int) -> bool:
        grid(rows).require_memory(8 * channels + 8)
        taken = _wanted(landscape, population, grid(rows))
        if contacts is None:
            return 0 < taken.max() <= FULLEST
        return 0 < mean_contacts(grid(rows), taken) <= contacts

    most = 2
    while not is_roomy(most):
        most *= 2
    return grid(bisect_left(range(most), True, most // 2, key=is_roomy))


def checked(landscape: Landscape, population: int, grid: Grid, has_size: bool) -> Array:
    """The share of each cell's slots that are taken. Refuses a place that is too dense."""
    taken = _wanted(landscape, population, grid)
    if (excess := taken.max() / FULLEST) > 1:
        if landscape.size:
            remedy = f"use at most {int(population / excess):,} people, or a finer landscape"
        elif has_size:
            width, height = (math.ceil(side * excess**0.5 * 1.02) for side in grid.shape[::-1])
            remedy = f"use size=({width}, {height}) or more, or fewer people"
        else:
            enough = math.floor(mean_contacts(grid, taken) / excess * 0.95 * 100) / 100
            remedy = f"use contacts={enough:g} or fewer, with a higher infection probability"
        raise InputError(
            f"the landscape's densest place would put {taken.max() * grid.channels:.3g} people "
            f"into cells of {grid.channels} slots; {remedy}"
        )
    return taken


def refusals(grid: Grid, taken: Array) -> Array:
    """For the link by which each [channel, y, x] is entered, the probability that a lone person is
    turned back: positive for a person who enters by it, and negative for one who leaves by it.

    With z = f/(1 − f), somebody crosses from x to y with probability min(1, z(y)/z(x)). That is
    the Metropolis rule, under which independent slots with the occupancy f are stationary.
    """
    here = taken / (1 - taken)
    there = np.array([np.roll(here, (dy, dx), (0, 1)) for dx, dy in grid.headings])
    return (there - here) / np.maximum(np.maximum(there, here), 1e-300)
