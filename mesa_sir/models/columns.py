"""The columns that every model reports."""

import warnings
from collections.abc import Iterable
from functools import lru_cache, partial, reduce
from typing import Protocol

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.runs import Run
from mesa_sir.epidemic.states import NEW, State
from mesa_sir.epidemic.table import Table
from mesa_sir.errors import InputError


class Running(Protocol):
    epidemic_run: Run


def _count(weights: Array, model: Running) -> float:
    return (weights @ model.epidemic_run.counts.ravel()).item()


@lru_cache(64)
def _counting(table: Table) -> tuple[tuple[str, ...], Array]:
    """The names of the columns that count people, and a row of 0 and 1 over the counts for each."""
    sums: dict[str, Iterable[int]] = {state.column: [state] for state in table.states}
    sums |= {table.prevalence: table.contagious, "NewInfections": [NEW]}
    parts = {"": slice(None)} | {f"_{name}": slice(i, i + 1) for i, name in enumerate(table.groups)}
    names = tuple(name + suffix for suffix in parts for name in sums)
    weights = np.zeros((len(parts), len(sums), len(table.shares), table.size), np.int64)
    for rows, groups in zip(weights, parts.values(), strict=True):
        for row, states in zip(rows, sums.values(), strict=True):
            row[groups, list(states)] = 1
    return names, weights.reshape(len(names), -1)


def count_columns(table: Table) -> tuple[str, ...]:
    """The names of the columns that count people."""
    return _counting(table)[0]


def columns_of(table: Table, counts: Array) -> dict[str, Array]:
    """The columns that count people, from `counts` that are indexed [..., group, state]."""
    flat = counts.reshape(*counts.shape[:-2], -1)
    return {
        name: reduce(np.add, (flat[..., i] for i in np.flatnonzero(weights))).copy()
        for name, weights in zip(*_counting(table), strict=True)
    }


class Columns:
    """The states, NewInfections and the same by group; then the `attributes` of the model."""

    def __init__(self, table: Table, attributes: dict[str, str]) -> None:
        self.states = tuple(state.column for state in table.states)
        names, self._weights = _counting(table)
        self._attributes = list(attributes.values())
        self.reporters: dict[str, object] = {
            name: partial(_count, weights)
            for name, weights in zip(names, self._weights, strict=True)
        }
        self.reporters |= attributes

    def row(self, model: Running) -> list[float]:
        """All the columns at once."""
        row = self._weights.dot(model.epidemic_run.counts.ravel()).tolist()
        for attribute in self._attributes:
            row.append(getattr(model, attribute))
        return row

    def check_clashes(self, reporters: Iterable[tuple[str, object]]) -> None:
        """Refuse a reporter with the name of a declared state. One that replaces any other column
        gets only a warning, since released programs may do that on purpose."""
        classic = {state.column for state in State}
        taken = {*self.reporters, "Step", "Run"}
        for name, reporter in reporters:
            if name in set(self.states) - classic:
                raise InputError(f"the state {name!r} clashes with a reporter's column; rename one")
            is_the_same = isinstance(reporter, str) and reporter.replace("_", "") == name.lower()
            if name in taken and not is_the_same:
                warnings.warn(
                    f"the reporter {name!r} replaces another column of that name, in summaries "
                    "too; rename it",
                    stacklevel=2,
                )
            taken.add(name)
