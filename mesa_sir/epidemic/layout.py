"""How many people, and which, start where. Lattices draw from it; fields take its expectation."""

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.regions import Region, paint
from mesa_sir.errors import InputError


def districts(epidemic: Epidemic) -> tuple[Array, Array]:
    """A label for each cell, shared by cells of equal density, and the people in each district."""
    grid, population = epidemic.grid, epidemic.population
    if not epidemic.local_density:
        return np.zeros(grid.shape, np.int32), np.array([population])
    density, labels, cells = np.unique(
        paint(grid, 1, epidemic.local_density), return_inverse=True, return_counts=True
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


def nearest_first(distance: Array, people: Array, wanted: float) -> tuple[Array, Array]:
    """To take `wanted` people nearest first: the cells taken whole, and the rim taken in part."""
    finite = np.isfinite(distance)
    radius, farthest = 1.0, distance.max(where=finite, initial=0)
    while radius < farthest and people.sum(where=distance <= radius) < wanted:
        radius *= 2  # sort no more of a large grid than is needed
    near = distance <= radius
    order = np.argsort(distance[near], kind="stable")
    if len(order) == 0:
        return near, near
    last = min(int(np.searchsorted(np.cumsum(people[near][order]), wanted)), len(order) - 1)
    rim = distance[near][order[last]]
    return distance < rim, distance == rim


def outbreak_cells(epidemic: Epidemic) -> Array:
    """The outbreak's region; for `"centre"`, the disc that is expected to hold the infected."""
    grid = epidemic.grid
    if isinstance(epidemic.outbreak, Region):
        return epidemic.outbreak.cells(grid)
    whole, rim = nearest_first(
        grid.distance_from(grid.centre), density(epidemic), epidemic.infected
    )
    return whole | rim


def density(epidemic: Epidemic) -> Array:
    """The expected number of people in each cell."""
    labels, people = districts(epidemic)
    return (people / np.bincount(labels.ravel()))[labels]


def preference(epidemic: Epidemic, region: Region | str | None) -> Array | None:
    """The order in which cells are served: equal numbers alike, infinity never, None all alike."""
    grid = epidemic.grid
    if region is None:
        return None
    if isinstance(region, Region):
        return np.where(region.cells(grid), 0, np.inf)
    if region == "centre":
        return grid.distance_from(grid.centre)
    outbreak = outbreak_cells(epidemic)
    if region == "outbreak":
        return np.where(outbreak, 0, np.inf)
    return np.where(outbreak, np.inf, grid.distance_to(outbreak))


def too_few(name: str, wanted: int, available: float) -> InputError:
    """The error for a region that cannot hold the infected or the recovered."""
    region = "outbreak" if name == "infected" else "immunity"
    return InputError(
        f"{name}={wanted}, but the {region} region has only {available:,.0f} people to draw from"
    )
