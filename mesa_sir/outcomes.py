"""What the rows of a run say about its epidemic."""

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from mesa_sir.epidemic.calendar import dates_from
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.schedule import Run, Schedule
from mesa_sir.epidemic.spread import Spread
from mesa_sir.epidemic.states import State
from mesa_sir.epidemic.table import Table
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS
from mesa_sir.support.arrays import Array

# The columns that every model reports.


class Running(Protocol):
    epidemic_run: Run


def _count(weights: Array, model: Running) -> float:
    return (weights @ model.epidemic_run.counts.ravel()).item()


def _in_force(index: int, model: Running) -> int:
    run = model.epidemic_run
    return int(run.schedule.was_in_force(index, run.time))


def _date(start: np.datetime64, model: Running) -> np.datetime64:
    return start + np.timedelta64(model.epidemic_run.time, "D")


def other_columns(epidemic: Epidemic, schedule: Schedule, rows: int) -> dict[str, Array]:
    """The columns of the named interventions and of the date, for a finished run."""
    named = ((index, each.name) for index, each in enumerate(epidemic.interventions))
    columns = {name: schedule.in_force_by_row(index, rows) for index, name in named if name}
    if epidemic.start_date:
        columns["Date"] = dates_from(epidemic.start_date, rows)
    return columns


@lru_cache(64)
def _counting(table: Table) -> tuple[tuple[str, ...], Array]:
    """The names of the columns that count people, and a row of 0 and 1 over the counts for each."""
    weights = np.zeros((len(table.places), len(table.shares) * table.size), np.int64)
    for row, places in zip(weights, table.places.values(), strict=True):
        row[places] = 1
    return tuple(table.places), weights


def columns_of(table: Table, counts: Array) -> dict[str, Array]:
    """The columns that count people, from `counts` that are indexed [..., group, state]. They may
    share its memory."""
    flat = counts.reshape(*counts.shape[:-2], -1)
    return {
        name: reduce(np.add, [flat[..., i] for i in places])
        for name, places in table.places.items()
    }


class Columns:
    """The states, NewInfections and the same by group; then the `attributes` of the model, the
    named interventions and the date."""

    def __init__(self, epidemic: Epidemic, attributes: dict[str, str]) -> None:
        table = epidemic.table
        self.states = tuple(state.column for state in table.states)
        names, self._weights = _counting(table)
        self._attributes = list(attributes.values())
        self.reporters: dict[str, object] = {
            name: partial(_count, weights)
            for name, weights in zip(names, self._weights, strict=True)
        }
        self._others: dict[str, Callable[[Running], Any]] = {
            each.name: partial(_in_force, index)
            for index, each in enumerate(epidemic.interventions)
            if each.name
        }
        if epidemic.start_date:
            self._others["Date"] = partial(_date, dates_from(epidemic.start_date, 1)[0])
        self.reporters |= attributes | self._others

    def row(self, model: Running) -> list[float]:
        """All the columns at once."""
        row = self._weights.dot(model.epidemic_run.counts.ravel()).tolist()
        for attribute in self._attributes:
            row.append(getattr(model, attribute))
        for reporter in self._others.values():
            row.append(reporter(model))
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


# Outcomes

MINOR_SHARE = 0.1
"""An outbreak that infects less than this share of those at risk has died out."""
_MOST_ALPHAS = 4096
"""Formulas can change α in every row. With more values than this, the force is interpolated."""

ByColumn = Mapping[str, Array | list[float]]
"""Each column's values, indexed [step] or [run, step]."""


def carriers_in(table: Table, rows: ByColumn) -> Array:
    """The number of people who are contagious or incubating."""
    columns = [np.asarray(rows[name]) for name in table.columns(table.carriers)]
    return np.sum(columns, axis=0)


def outcomes_of(epidemic: Epidemic, rows: ByColumn) -> dict[str, Array]:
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


def died_out(epidemic: Epidemic, rows: ByColumn, minor_share: float) -> Array:
    """For each run that is over, whether it infected less than `minor_share` of those at risk.

    Those at risk are its cases and the remaining susceptibles, but no more than at the start.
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
    """Indexed [group, state]: the susceptibility of the healthy, from 0 to 1. It is relative to the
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


def effective_numbers(
    epidemic: Epidemic,
    spread_at: Callable[[float], Spread],
    rows: ByColumn,
    alphas: Array,
    formulas: Array | None = None,
) -> Array:
    """The runs' mean effective R at each step. `alphas` is indexed [run, step, group], and the
    values of the disease's `formulas` [run, step, formula]. It takes their means."""
    values, places = np.unique(alphas, return_inverse=True)
    most = _MOST_ALPHAS // 64 if epidemic.network else _MOST_ALPHAS  # a network's R0 takes longer
    known = values if len(values) <= most else np.linspace(values[0], values[-1], most)
    forces = np.interp(values, known, [spread_at(value).force for value in known.tolist()])
    forces = forces[places].reshape(alphas.shape)
    spread = spread_at(epidemic.infection_probability)
    table = spread.table
    exposed = np.zeros((alphas.shape[1], len(table.shares), table.size))
    for state in {route.source for route in table.routes}:
        for group in range(len(table.shares)):
            people = rows[_column(table, state, group)]
            exposed[:, group, state] = (forces[..., group] * people).mean(axis=0)
    shares = exposed / max(spread.population - 1, 1)
    if formulas is None or not table.live:
        return replace(spread, force=1.0).effective(shares)
    tables = (table.with_values(tuple(row)) for row in formulas.mean(axis=0).tolist())
    spreads = (replace(spread, force=1.0, table=each) for each in tables)
    return np.array([each.effective(row) for each, row in zip(spreads, shares, strict=True)])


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


# How much the outcomes of an unfinished run can still change.

NOTICEABLE = 0.001
"""The share of an outcome by which it must change for a reader to care; half a person at least."""
_RUNS_AT_ONCE = 256
_FOLLOWERS = {"peak": "peak_step", "final_size": "attack_rate"}


class Outlook(NamedTuple):
    """What is known of a run's future."""

    counts: Array
    """Its present people, indexed [group, state]."""
    highest_alpha: float | None
    """The most that α can be from now on, if that limits the spread. It does not with users' code,
    with cases from outside, or where the last susceptibles may be crowded into one place."""
    is_unbounded: bool
    """Whether people can become susceptible again, so that there is no limit to the infections."""

    @classmethod
    def of(
        cls, epidemic: Epidemic, method: str, schedule: Schedule, time: int, counts: Array
    ) -> Self:
        table = epidemic.table
        rounds = schedule.possible_rounds()
        has_imports = schedule.brings_cases() or table.unsettled != table.ill
        has_moves = any(r.target and r.efficacy is None and not r.imports for r in rounds)
        is_unknown = has_imports or has_moves or not schedule.has_fixed_limit
        is_unknown = is_unknown or (METHODS[method].spatial and epidemic.has_places)
        return cls(
            counts.copy(),
            None if is_unknown else schedule.highest_probability(time),
            table.can_return or any(each.adds_susceptibles(table) for each in rounds),
        )


def changes_to_come(
    spread_at: Callable[[float], Spread],
    table: Table,
    outlooks: Sequence[Outlook | None],
    peaks: Sequence[float] | Array,
) -> dict[str, Array]:
    """How much each run's peak, final size and final states may still rise. It is an upper bound.

    A run that is over has no outlook. If all are, the result is empty.
    """
    alike = defaultdict(list)
    for run, each in enumerate(outlooks):
        if each:
            present = frozenset(np.flatnonzero(each.counts.any(axis=0)).tolist())
            alike[each.highest_alpha, each.is_unbounded, present].append((run, each.counts))
    changes: dict[str, Array] = defaultdict(lambda: np.zeros(len(outlooks)))
    for (alpha, is_unbounded, present), pairs in alike.items():
        runs, counts = map(np.array, zip(*pairs, strict=True))
        spread = None if alpha is None else spread_at(alpha).starting_from(present)
        bounds = _bounds(table, spread, is_unbounded, counts, np.take(peaks, runs))
        for name, values in bounds.items():
            changes[name][runs] = values
    return dict(changes)


def _bounds(
    table: Table, spread: Spread | None, is_unbounded: bool, counts: Array, peaks: Array
) -> dict[str, Array]:
    """`counts` are indexed [run, group, state]. `spread` is the fastest that the disease can
    spread. Without one, anybody who is or becomes susceptible may still be infected."""
    people = counts.sum(axis=1)
    carriers = people[:, list(table.carriers)].sum(axis=1)
    sources = [route.source for route in table.routes]
    infections = (people @ table.leads_to)[:, sources].sum(axis=1)
    if is_unbounded:
        infections += np.inf
    most_contagious = carriers + infections
    ill = people[:, list(table.ill)].sum(axis=1)
    entries = np.repeat((ill + infections)[:, None], table.size, axis=1)
    if spread:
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


def still_open(changes: Mapping[str, float], outcomes: Mapping[str, float]) -> tuple[str, ...]:
    """The names of the outcomes that can still change noticeably."""
    names = [
        name
        for name, change in changes.items()
        if change > max(0.5, NOTICEABLE * abs(outcomes.get(name, 0)))
    ]
    return (*names, *(_FOLLOWERS[name] for name in names if name in _FOLLOWERS))
