"""One round of a vaccine, a quarantine or an import, among compartments."""

from collections.abc import Callable, Iterator

import numpy as np

from mesa_sir.continuous.compartments import Compartments, Place
from mesa_sir.epidemic import layout
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.interventions import Campaign, Intervention, Introduce, Quarantine, Vaccinate
from mesa_sir.epidemic.schedule import Effect


def mark_of(measure: Intervention) -> str:
    """The copy of compartments that a measure needs, if it needs one."""
    if isinstance(measure, Vaccinate) and measure.efficacy < 1:
        return "dosed"
    return "quarantined" if isinstance(measure, Quarantine) else ""


def _ways(
    measure: Campaign, compartments: Compartments, source: Place
) -> Iterator[tuple[int, int, int]]:
    """Each row of a group and state that a measure takes people from, the row that they go to, and
    the one that they go to if a vaccine fails."""
    table = compartments.table
    rows = compartments.rows
    dosed = rows.get(source._replace(mark="dosed"))
    if isinstance(measure, Quarantine):
        held = rows[source._replace(mark="quarantined")]
        yield from zip(rows[source], held, held, strict=True)
    elif isinstance(measure, Vaccinate):
        immune = compartments.first(source.group, table.state(measure.into))
        for row, failed in zip(rows[source], dosed or rows[source], strict=True):
            yield row, immune, failed
    elif isinstance(measure, Introduce):
        ill = compartments.first(source.group, measure.target(table))
        yield from ((row, ill, ill) for row in (*rows[source], *(dosed or ())))


def make_round(
    measure: Campaign,
    compartments: Compartments,
    people: Array,
    order: Array | None,
    infections: Array,
    rng: np.random.Generator | None = None,
) -> Effect:
    """Move `people`, serving cells in `order`, and add any imported cases to `infections`.

    With `rng` they are whole people in one cell, and are drawn at random.
    """
    table = compartments.table
    served = True if order is None else np.isfinite(order)
    everybody = [list(range(len(table.shares)))]
    tiers = [
        [Place(group, state) for group in groups for state in sorted(states)]
        for states in measure.sources(table)
        for groups in [[table.group(name)] for name in measure.groups] or everybody
    ]
    ways = [
        np.array([way for place in tier for way in _ways(measure, compartments, place)]).T
        for tier in tiers
    ]
    number: Callable[[float], float] = int if rng else float
    sizes = [number(people[source].sum(axis=0).sum(where=served)) for source, _, _ in ways]
    wanted, shortfall = measure.allot(sum(sizes), rng.random() if rng else 0)
    left = wanted
    efficacy = getattr(measure, "efficacy", 1.0)
    for (source, target, failure), size in zip(ways, sizes, strict=True):
        taken = min(left, size)
        left -= taken
        moved: Array
        succeeded: Array
        if rng:
            counts = people[source].ravel().astype(np.int64)
            if size < 10**9:  # NumPy's limit, past which chance no longer shows
                moved = rng.multivariate_hypergeometric(counts, int(taken)).reshape(-1, 1, 1)
            else:
                moved = layout.apportion(int(taken), counts * 1.0).reshape(-1, 1, 1)
            succeeded = rng.binomial(moved, efficacy)
        else:
            moved = people[source] * layout.shares(order, people[source].sum(axis=0), taken)
            succeeded = efficacy * moved
        people[source] -= moved
        np.add.at(people, target, succeeded)
        np.add.at(people, failure, moved - succeeded)
        if isinstance(measure, Introduce):
            np.add.at(
                infections, compartments.groups[source], moved.reshape(len(moved), -1).sum(axis=1)
            )
    return Effect(wanted, shortfall)
