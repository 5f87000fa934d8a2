"""From a table's rows to one count for each time."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError
from mesa_sir.files.cases import columns, headings, places
from mesa_sir.files.cases.columns import TimeColumns
from mesa_sir.files.cases.layout import Table, find_table
from mesa_sir.files.cases.series import read_counts
from mesa_sir.files.cases.times import read_times
from mesa_sir.files.reading import Reading
from mesa_sir.readers.clocks import Clock


class Found(NamedTuple):
    """A series in order of time, as `series` describes it, and what it counts."""

    series: pd.DataFrame
    clock: Clock
    kind: str
    name: str = ""
    """The heading of the counts."""


def read_series(
    source: PathLike | pd.DataFrame,
    kind: str | None,
    reading: Reading,
    notes: list[str],
    warnings: list[str],
) -> Found:
    """The counts of the wanted places, or the tally of a line list."""
    table = find_table(source, reading.sheet, kind == "line-list", notes)
    table, summed = places.select(table, reading.where or {}, notes)
    if table.across:
        _check_wide(kind, reading)
        table.check_cells(dict(table.across), labels=())
        summed = [table.columns.index(i) for i in summed if i in table.columns]
        table = table.turned()
        times = TimeColumns(len(table.names) - 2)
        count = len(table.names) - 1
        return _counts(table, times, count, [], summed, kind, reading, notes)
    if reading.count_column is None and kind != "line-list":
        table.check_cells((), labels=table.columns)  # Any column could be the counts.
    times = columns.find_times(table, reading, kind == "line-list")
    table.check_cells((), labels=times.all)
    options = columns.count_options(table, times)
    if reading.count_column is not None:
        count = columns.named_count(table, reading.count_column)
        if kind == "line-list":
            return _tally(table, times, count, reading, notes)
    elif kind == "line-list":
        if counts := [i for i in options if table.names[i] in headings.COUNT]:
            warnings.append(
                f"each row was counted as one case; if {table.titles(counts)} says how many it "
                "stands for, name that with --count-column"
            )
        return _tally(table, times, None, reading, notes)
    elif columns.is_line_list(table, times, options):
        if kind != "incidence":
            raise InputError(
                "it seems to have a row for each case, and no column of counts; say --counts "
                "line-list to tally them, or give --count-column one of "
                + table.titles(table.columns)
            )
        return _tally(table, times, None, reading, notes)
    else:
        count = columns.choose_count(table, options, notes)
    others = [i for i in options if i != count]
    return _counts(table, times, count, others, summed, kind, reading, notes)


def _check_wide(kind: str | None, reading: Reading) -> None:
    for name in ("time_column", "count_column", "year_column"):
        if getattr(reading, name) is not None:
            raise InputError(
                f"the times stand across the header, so --{name.replace('_', '-')} has no "
                "meaning; choose a row with --where"
            )
    if kind == "line-list":
        raise InputError(
            "the times stand across the header, so it is no line list; "
            "say --counts prevalence, incidence or cumulative"
        )


def _counts(
    table: Table,
    times: TimeColumns,
    count: int,
    others: list[int],
    summed: list[int],
    kind: str | None,
    reading: Reading,
    notes: list[str],
) -> Found:
    kind = kind or "prevalence"
    taken = [*times.all, count]
    has_time = table.grid.codes[:, times.all].all(axis=1)
    for row in table.grid.numbers[~has_time & (table.grid.codes[:, count] != 0)]:
        raise InputError(f"row {row} has a count but no time; fill it in, or delete the row")
    table = _having(table, has_time, times)
    if reading.add_up:
        table = places.without_totals(table, times.index(table), taken, notes)
    time, clock = read_times(table, times, reading, kind, notes)
    index = pd.factorize(time)[0]
    if not reading.add_up:
        places.check_one_row_each(table, index, taken, summed)
    series = read_counts(table, count, others, reading, notes).assign(time=time)
    if index.max() + 1 < len(index):
        parts = places.find_parts(table, index, taken, notes)
        series = places.add_up(series, parts, kind == "cumulative")
    elif (np.diff(time) < 0).any():
        notes.append("the rows were put in order of time")
    return Found(series.sort_values("time", ignore_index=True), clock, kind, table.names[count])


def _tally(
    table: Table, times: TimeColumns, weight: int | None, reading: Reading, notes: list[str]
) -> Found:
    """Each row is one case, or as many as its `weight` column says."""
    cells = table.grid.column(times.time)
    has_time = table.grid.codes[:, times.all].all(axis=1)
    if times.year is None:
        has_time &= cells.flags(re.search(r"\d", str(cell)) for cell in cells.cells)
    undated = table.grid.numbers[~has_time]
    table = _having(table, has_time, times)
    time, clock = read_times(table, times, reading, "line-list", notes)
    if weight is None:
        rows = pd.DataFrame({"count": 1.0, "row": table.grid.numbers})
    else:
        rows = read_counts(table, weight, [], reading, notes)
        for row in rows["row"][rows["count"].isna()]:
            raise InputError(f"row {row} has no count; fill it in, or leave out --count-column")
    series = rows.assign(time=time).groupby("time").agg({"count": "sum", "row": "first"})
    notes.append(
        f"{len(rows):,} rows were tallied by {table.title(times.time)} "
        f"into {series['count'].sum():,.0f} new cases"
    )
    if len(undated):
        notes.append(
            f"{len(undated):,} with no {table.title(times.time)} were left out, "
            f"the first in row {undated[0]}"
        )
    return Found(series.reset_index().assign(mark=None, is_hollow=False), clock, "line-list")


def _having(table: Table, has_time: np.ndarray, times: TimeColumns) -> Table:
    if not has_time.any():
        raise InputError(
            f"{table.title(times.time)} holds no time; "
            f"give --time-column one of {table.titles(table.columns)}"
        )
    return table.keeping(has_time)
