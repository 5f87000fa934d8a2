"""How full each cell of a landscape is, and the size of the grid that it gets."""

import math
from bisect import bisect_left
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.landscape import Landscape
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array

if TYPE_CHECKING:
    from mesa_sir.epidemic.epidemic import Epidemic

FULLEST = 0.99
"""The largest share of a cell's slots that a landscape may fill. A full cell would never empty."""


def _wanted(landscape: Landscape, population: int, grid: Grid) -> Array:
    """The share f of each cell's slots that are taken, indexed [y, x]."""
    density = landscape.on(grid)
    return density * (population / grid.channels / (density.sum() or 1))


def mean_contacts(grid: Grid, taken: Array) -> float:
    """(b − 1) Σf²/Σf: more people live where there are more to meet."""
    return (grid.channels - 1) * float((taken**2).sum() / (taken.sum() or 1))


def grid_for(epidemic: "Epidemic", channels: int) -> Grid:
    """The landscape's own size, or the given one; or else the smallest on which people have at
    most `contacts` or, if a kernel gives those, on which the densest place just has room."""
    landscape = epidemic.landscape
    periodic = epidemic.boundary == "periodic"
    assert landscape is not None
    if size := epidemic.size or landscape.size:
        return Grid(epidemic.lattice, *size, periodic, channels)
    if not (epidemic.kernel or epidemic.contacts):
        raise InputError("contacts=0 would need an endless lattice; give a size instead")
    contacts = None if epidemic.kernel else epidemic.contacts
    return _smallest(landscape, epidemic.population, contacts, epidemic.lattice, periodic, channels)


@lru_cache(32)
def _smallest(
    landscape: Landscape,
    population: int,
    contacts: float | None,
    lattice: str,
    periodic: bool,
    channels: int,
) -> Grid:
    """The search resamples the map many times, and a fit or a sweep asks for it again and again."""

    def grid(rows: int) -> Grid:
        return Grid(lattice, *landscape.size_for(lattice, rows), periodic, channels)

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


def checked(epidemic: "Epidemic") -> Array:
    """The same as `_wanted` on the epidemic's grid, which must have room in its densest place."""
    assert epidemic.landscape is not None
    grid = epidemic.grid
    taken = _wanted(epidemic.landscape, epidemic.population, grid)
    if (excess := taken.max() / FULLEST) > 1:
        if epidemic.landscape.size:
            remedy = (
                f"use at most {int(epidemic.population / excess):,} people, or a finer landscape"
            )
        elif epidemic.size:
            width, height = (math.ceil(side * excess**0.5 * 1.02) for side in epidemic.size)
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
    """For the link by which each [channel, y, x] is entered, the chance that a lone person is
    turned back: positive for one who comes that way, and negative for one who leaves against it.

    With z = f/(1 − f), somebody crosses from x to y with probability min(1, z(y)/z(x)). That is
    Metropolis's rule, and leaves independent slots with the occupancy f at rest.
    """
    here = taken / (1 - taken)
    there = np.array([np.roll(here, (dy, dx), (0, 1)) for dx, dy in grid.headings])
    return (there - here) / np.maximum(np.maximum(there, here), 1e-300)
