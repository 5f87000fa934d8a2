"""What a run's rows say about its epidemic."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.regions import paint
from mesa_sir.epidemic.runs import Run
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.states import State
from mesa_sir.epidemic.table import Table
from mesa_sir.models.methods import METHODS

Rows = Mapping[str, Array | list[float]]
"""Each column's values, indexed [step] or [run, step]."""


def carriers_in(table: Table, rows: Rows) -> Array:
    """Those who are contagious or on their way to it."""
    columns = [np.asarray(rows[name]) for name in table.columns(table.carriers)]
    return np.sum(columns, axis=0)


def outcomes_of(epidemic: Epidemic, rows: Rows) -> dict[str, Array]:
    """The peak of the contagious and its step; the final size, which is all infections with the
    initial ones; the same per person; and the people in states, such as Dead, that end a case."""
    table = epidemic.table
    contagious = np.asarray(rows[table.prevalence])
    size = carriers_in(table, rows)[..., 0] + np.sum(rows["NewInfections"], axis=-1)
    return {
        "peak": contagious.max(axis=-1),
        "peak_step": contagious.argmax(axis=-1),
        "final_size": size,
        "attack_rate": size / epidemic.population,
        **{
            f"final_{each.column}": np.asarray(rows[each.column])[..., -1] for each in table.endings
        },
    }


def died_out(epidemic: Epidemic, rows: Rows, minor_share: float) -> Array:
    """For each run that is over, whether it infected less than `minor_share` of those at risk.

    They are its cases and the susceptibles whom it left, but no more than there were at the start.
    """
    table = epidemic.table
    size = outcomes_of(epidemic, rows)["final_size"]
    has_cases = carriers_in(table, rows) > 0
    last_row = has_cases.shape[1] - 1
    ended = np.where(has_cases, np.arange(last_row + 1) + 1, 0).max(axis=1).clip(max=last_row)
    at_first = sum(count for state, count in epidemic.start.items() if state in table.ill)
    left = 0
    for (group, state), weight in np.ndenumerate(_susceptibility(table)):
        if weight:
            people = np.asarray(rows[_column(table, state, group)])
            at_first = at_first + weight * people[:, 0]
            left = left + weight * people[np.arange(len(people)), ended]
    return size < minor_share * np.minimum(at_first, size + left)


def _susceptibility(table: Table) -> Array:
    """Indexed [group, state]: how easily the well are infected, from 0 to 1. It is relative to the
    first infection by the same contacts, so that a host is not compared with a vector."""
    susceptibility = np.zeros((len(table.shares), table.size))
    first = np.zeros_like(susceptibility)
    for route in table.routes:
        if route.source in table.susceptible:
            by_contact = route.weights.max(axis=1)
            first = np.where(first > 0, first, by_contact)
            susceptibility[:, route.source] += (by_contact / np.where(first, first, 1)).max(axis=1)
    return np.minimum(susceptibility, 1)


def _column(table: Table, state: int, group: int) -> str:
    name = table.state(state).column
    return f"{name}_{table.groups[group]}" if table.groups else name


def spread_by(
    epidemic: Epidemic, method: str, alpha: float | None = None, time_step: float | None = None
) -> Spread:
    alpha = epidemic.infection_probability if alpha is None else alpha
    return METHODS[method].model.spread_of(epidemic, alpha, time_step)


def probability_in_force(epidemic: Epidemic, run: Run) -> Array:
    """Each group's infection probability at the run's time. Where it differs from place to place,
    this is its mean over the contacts that the susceptibles have."""
    table = epidemic.table
    alpha = np.array(run.schedule.probability(run.time), ndmin=3)
    if alpha[0].size == 1:
        return alpha[:, 0, 0] * np.ones(len(table.shares))
    sources = {route.source for route in table.routes}
    contacts = np.sum([run.field(state) for state in sources], axis=0, dtype=float)
    if epidemic.landscape or epidemic.local_density:
        contacts *= layout.density(epidemic)
    if epidemic.local_contacts:
        contacts *= paint(epidemic.grid, epidemic.contacts, epidemic.local_contacts)
    mean = (alpha * contacts).sum(axis=(1, 2)) / (contacts.sum() or 1)
    return mean * np.ones(len(table.shares))


def effective_numbers(
    epidemic: Epidemic, spread_at: Callable[[float], Spread], rows: Rows, alphas: Array
) -> Array:
    """The runs' mean effective R at each step. `alphas` is indexed [run, step, group]."""
    values, places = np.unique(alphas, return_inverse=True)
    forces = np.array([spread_at(value).force for value in values.tolist()])
    forces = forces[places].reshape(alphas.shape)
    spread = spread_at(epidemic.infection_probability)
    table = spread.table
    exposed = np.zeros((alphas.shape[1], len(table.shares), table.size))
    for state in {route.source for route in table.routes}:
        for group in range(len(table.shares)):
            people = rows[_column(table, state, group)]
            exposed[:, group, state] = (forces[..., group] * people).mean(axis=0)
    return replace(spread, force=1.0).effective(exposed / max(spread.population - 1, 1))


def state_columns(frame: pd.DataFrame) -> list[str]:
    """The columns of a run's table that count its states."""
    if "states" in frame.attrs:
        return [name for name in frame.attrs["states"] if name in frame]
    names = [str(name) for name in frame.columns]
    if "NewInfections" not in names or "RunId" in names:
        return [state.column for state in State if state.column in names]
    leading = names[: names.index("NewInfections")]  # as in a file that was written from a run
    others = ("Run", "Step", "Contagious")
    return [name for name in leading if name not in others and not name.startswith("Unnamed: ")]


class _Prevalence(str):
    """The default column, told apart from an "Infected" that a user asks for by name."""


PREVALENCE = _Prevalence("Infected")
"""Everyone contagious: the column Contagious where there is one, and otherwise Infected."""


def column_in(frame: pd.DataFrame, column: str) -> str:
    names = list(frame.columns)
    # A user's own reporter may have that name too, but ours comes before NewInfections.
    ours = names[: names.index("NewInfections")] if "NewInfections" in names else names
    return "Contagious" if column is PREVALENCE and "Contagious" in ours else str(column)
