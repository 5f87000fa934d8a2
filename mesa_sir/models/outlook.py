"""How much the outcomes of an unfinished run can still change."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.table import Table

if TYPE_CHECKING:
    from mesa_sir.models.base import EpidemicModel

NOTICEABLE = 0.001
"""The share of an outcome by which it must change for a reader to care; half a person at least."""
_RUNS_AT_ONCE = 256
_FOLLOWERS = {"peak": "peak_step", "final_size": "attack_rate"}


def changes_to_come(
    table: Table, spread: Spread | None, counts: Array, peaks: Array
) -> dict[str, Array]:
    """How much each run's peak, final size and final states may still rise. It errs upwards.

    `counts` are the last, indexed [run, group, state]. `spread` is the fastest that the disease can
    spread from now on. Without one, anybody who is or becomes susceptible may still be infected.
    """
    people = counts.sum(axis=1)
    carriers = people[:, list(table.carriers)].sum(axis=1)
    sources = [route.source for route in table.routes]
    infections = (people @ table.leads_to)[:, sources].sum(axis=1)
    if table.can_return:
        infections += np.inf
    most_contagious = carriers + infections
    ill = people[:, list(table.ill)].sum(axis=1)
    entries = np.repeat((ill + infections)[:, None], table.size, axis=1)
    if spread:
        spread = spread.starting_from(frozenset(np.flatnonzero(people.any(axis=0)).tolist()))
        parts = np.array_split(counts, len(counts) // _RUNS_AT_ONCE + 1)
        cases, arrivals = map(np.concatenate, zip(*map(spread.remainder, parts), strict=True))
        infections = np.minimum(infections, cases)
        entries = np.minimum(entries, arrivals)
        most_contagious = carriers + infections
        if len(table.routes) == 1:  # with R below 1, the carriers then rise only by chance
            by_chance = np.where(cases < np.inf, carriers + 2 * np.sqrt(carriers), np.inf)
            most_contagious = np.minimum(most_contagious, by_chance)
    return {
        "peak": np.maximum(most_contagious - peaks, 0),
        "final_size": infections,
        **{f"final_{state.column}": entries[:, state] for state in table.endings},
    }


def changes_in(model: "EpidemicModel") -> dict[str, float]:
    """The same for one model whose epidemic is not over."""
    table = model.epidemic.table
    peak = max(model.datacollector.model_vars.get(table.prevalence, ()), default=0)
    counts = model.epidemic_run.counts[None]
    changes = changes_to_come(table, model.worst_spread(), counts, np.array([peak]))
    return {name: float(values[0]) for name, values in changes.items()}


def so_far(changes: Mapping[str, float], outcomes: Mapping[str, float]) -> tuple[str, ...]:
    """The names of the outcomes that can still change noticeably."""
    names = [
        name
        for name, change in changes.items()
        if change > max(0.5, NOTICEABLE * abs(outcomes.get(name, 0)))
    ]
    return (*names, *(_FOLLOWERS[name] for name in names if name in _FOLLOWERS))
