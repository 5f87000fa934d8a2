"""Where people start, by state. Lattices sample this layout, and fields take its expectation."""

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.states import AnyState, State
from mesa_sir.errors import InputError
from mesa_sir.support.arrays import Array


def taken_slots(epidemic: Epidemic, rng: np.random.Generator) -> Array:
    """A mask of the slots in which a landscape's people start: each with its cell's occupancy, and
    then a few more or fewer, so that there are exactly as many as there are people."""
    chances = np.tile(epidemic.occupancy.ravel(), epidemic.grid.channels)
    taken = rng.random(len(chances)) < chances
    if (missing := epidemic.population - np.count_nonzero(taken)) < 0:
        taken[rng.choice(np.flatnonzero(taken), -missing, replace=False)] = False
    elif missing:
        chances[taken] = 0
        taken[rng.choice(len(chances), missing, replace=False, p=chances / chances.sum())] = True
    return taken


def nearest_first(distance: Array, people: Array, wanted: float) -> tuple[Array, Array]:
    """To take `wanted` people nearest first: the cells taken whole, and the rim taken in part."""
    finite = np.isfinite(distance)
    radius = 1.0
    farthest = distance.max(where=finite, initial=0)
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
    cases = sum(n for state, n in epidemic.start.items() if state in epidemic.table.carriers)
    whole, rim = nearest_first(grid.distance_from(grid.centre), density(epidemic), cases)
    return whole | rim


def density(epidemic: Epidemic) -> Array:
    """The expected number of people in each cell."""
    if epidemic.landscape:
        return epidemic.occupancy * epidemic.grid.channels
    labels, people = epidemic.districts()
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


def shares(order: Array | None, people: Array, wanted: float) -> Array:
    """The share of each cell's `people` to take, so as to have `wanted` in that `order`."""
    if order is None:
        order = np.zeros(people.shape)
    whole, rim = nearest_first(order, people, wanted)
    rest = wanted - people.sum(where=whole)
    there = people.sum(where=rim)
    return whole + rim * (min(max(rest / there, 0), 1) if there else 0.0)


def draws(epidemic: Epidemic) -> list[tuple[AnyState, int, Array | None]]:
    """The states to draw from among the susceptible, how many of each, and the order of cells."""
    table = epidemic.table
    drawn = [
        (state, count, _region_of(epidemic, state)[1])
        for state, count in epidemic.start.items()
        if state != table.first_susceptible
    ]
    # People who may be anywhere come last, so that they do not crowd out the others.
    drawn.sort(
        key=lambda each: (each[2] is None, (each[0] in table.carriers) == (not epidemic.outbreak))
    )
    return [(state, count, preference(epidemic, region)) for state, count, region in drawn]


def _region_of(epidemic: Epidemic, state: AnyState) -> tuple[str, Region | str | None]:
    """The keyword that says where people in a state start, and its value."""
    if state in epidemic.table.carriers:
        return "outbreak", epidemic.outbreak
    return "immunity", epidemic.immunity if state is State.RECOVERED else None


def expected_fields(epidemic: Epidemic) -> Array:
    """The expected people at the start, indexed [state, y, x]."""
    fields = np.zeros((epidemic.table.size, *epidemic.grid.shape))
    rest = fields[epidemic.table.first_susceptible]
    rest[:] = density(epidemic)
    for state, wanted, order in draws(epidemic):
        available = rest.sum(where=True if order is None else np.isfinite(order))
        if wanted > available * (1 + 1e-9):
            raise too_few(epidemic, state, wanted, available)
        fields[state] = rest * shares(order, rest, wanted)
        rest -= fields[state]
    return fields


def too_few(epidemic: Epidemic, state: AnyState, wanted: int, available: float) -> InputError:
    """The error for a region that cannot hold the people who are to start in it."""
    return InputError(
        f"{state.column.lower()}={wanted}, but the {_region_of(epidemic, state)[0]} region has "
        f"only {available:,.0f} people to draw from; use a larger region"
    )


def apportion(total: int, weights: Array) -> Array:
    """Whole numbers in proportion to `weights` that add up to `total`, by largest remainder."""
    quota = total * weights / weights.sum()
    counts = np.floor(quota).astype(np.int64)
    counts[np.argsort(counts - quota, kind="stable")[: total - counts.sum()]] += 1
    return counts
