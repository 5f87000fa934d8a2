"""What a run's rows say about its epidemic."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array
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
        **{f"final_{name}": np.asarray(rows[name])[..., -1] for name in endings(table)},
    }


def endings(table: Table) -> list[str]:
    """The declared states in which people are neither ill nor susceptible."""
    others = table.ill | table.susceptible | set(State)
    return [state.column for state in table.states if state not in others]


def spread_by(epidemic: Epidemic, method: str, alpha: float | None = None) -> Spread:
    alpha = epidemic.infection_probability if alpha is None else alpha
    return METHODS[method].model.spread_of(epidemic, alpha)


def effective_numbers(epidemic: Epidemic, method: str, rows: Rows, alphas: Array) -> Array:
    """The runs' mean effective R at each step. `alphas` is indexed [run, step, group]."""
    table = epidemic.table
    others = max(epidemic.population - 1, 1)
    values, places = np.unique(alphas, return_inverse=True)
    forces = np.array([spread_by(epidemic, method, value).force for value in values.tolist()])
    forces = forces[places].reshape(alphas.shape)
    exposed = np.zeros((alphas.shape[1], len(table.shares), table.size))
    for state in {table.state(route.source) for route in table.routes}:
        for i, suffix in enumerate([f"_{group}" for group in table.groups] or [""]):
            exposed[:, i, state] = (forces[..., i] * rows[state.column + suffix]).mean(
                axis=0
            ) / others
    spread = spread_by(epidemic, method)
    return Spread(spread.table, 1.0, spread.clock).effective(exposed)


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
