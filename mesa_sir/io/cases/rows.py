"""From a table's rows to one count for each time."""

import re
import shlex
import unicodedata
from collections.abc import Iterable, Mapping
from datetime import date
from difflib import get_close_matches
from typing import NamedTuple

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError, brief
from mesa_sir.io.cases import columns, layout
from mesa_sir.io.cases.columns import TimeColumns, is_placeholder, mostly
from mesa_sir.io.cases.grids import CellColumn, Codes, Flags, combined
from mesa_sir.io.cases.layout import CaseTable, find_table
from mesa_sir.io.cases.series import read_counts
from mesa_sir.io.cases.times import read_times
from mesa_sir.io.clocks import Clock
from mesa_sir.io.numbers import as_number, is_number
from mesa_sir.io.reading import Reading
from mesa_sir.io.sheets import tidy
from mesa_sir.support.arrays import Array
from mesa_sir.support.atomic import PathLike

# Choosing among the places, or other groups, of a long table, and adding them up.

_RARE = 0.2
"""A misspelling has at most this share of the rows that the right spelling has."""
_NEARLY = 0.05
"""A total differs from the sum of its parts by at most this share."""


def _text(cell: object) -> str:
    if isinstance(cell, date):
        return str(cell).removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)


def _key(cell: object) -> str | float:
    """The same for values that differ only in letter case, or as 01001 and 1001.0 do."""
    text = _text(tidy(cell))
    number = as_number(text, ".")
    return unicodedata.normalize("NFKC", text).casefold() if number is None else number


def _listed(cells: Iterable[object]) -> str:
    return ", ".join(map(repr, sorted(set(map(_text, cells)), key=str.casefold)))


def _misspelt(cells: CellColumn, chosen: list[bool]) -> list[str]:
    """The values that were not chosen, but are spelt much like a chosen one and are far rarer."""
    rows = np.bincount(cells.index, minlength=len(cells.cells))
    values = list(zip(cells.cells, rows, chosen, strict=True))
    found: list[str] = []
    for meant, many, is_chosen in values:
        if not is_chosen or any(map(str.isdigit, _text(meant))):  # codes and ages all look alike
            continue
        rare = {
            _text(cell).casefold(): _text(cell)
            for cell, few, is_taken in values
            if not is_taken and 0 < few <= _RARE * many
        }
        found += map(
            rare.__getitem__, get_close_matches(_text(meant).casefold(), rare, cutoff=0.75)
        )
    return found


def select(
    table: CaseTable, where: Mapping[str, tuple[object, ...]], notes: list[str]
) -> tuple[CaseTable, list[int]]:
    """The rows that match, and the columns in which several values were asked for."""
    wanted: dict[int, dict[str | float, object]] = {}
    for name, values in where.items():
        wanted.setdefault(table.named(name, "--where"), {}).update({_key(v): v for v in values})
    for column, by_key in wanted.items():
        cells = table.grid.column(column)
        keys = list(map(_key, cells.cells))
        for key in by_key.keys() - set(keys):
            close = get_close_matches(_text(by_key[key]), map(_text, cells.cells), n=1)
            hint = f" (did you mean {close[0]!r}?)" if close else ""
            others = " that the other conditions leave" if column != next(iter(wanted)) else ""
            raise InputError(
                f"no row{others} has {brief(by_key[key])} in {table.title(column)}{hint}; "
                f"give --where one of {_listed(cells.cells)}"
            )
        chosen = [key in by_key for key in keys]
        if misspelt := _misspelt(cells, chosen):
            notes.append(
                f"the few rows with {_listed(misspelt)} in {table.title(column)} were left out; "
                "if that is a misspelling, add it with another --where"
            )
        table = table.keeping(cells.flags(chosen))
    return table, [column for column, by_key in wanted.items() if len(by_key) > 1]


def _distinct(*indexes: Codes) -> int:
    return int(combined(*indexes).max()) + 1


def _labels(table: CaseTable, times: Codes, taken: list[int]) -> dict[int, CellColumn]:
    """The columns that tell rows of one time apart, the likeliest to be a place first."""
    named = {}
    numbered = {}
    distinct_times = _distinct(times)
    for i in (i for i in table.columns if i not in taken and np.ptp(table.grid.codes[:, i])):
        name = table.names[i]
        column = table.grid.column(i)
        if name in layout.COORDINATE or _distinct(times, column.index) == distinct_times:
            continue
        is_text = not mostly(table, i, is_number) and not all(map(is_placeholder, column.cells))
        if is_text or any(name in words for words in (layout.CODE, layout.AGE, layout.YEAR)):
            named[not is_text, None in column.cells, len(column.cells), i] = column
        elif len(column.cells) * distinct_times <= 1.25 * len(times):
            numbered[i] = column
    return {rank[-1]: named[rank] for rank in sorted(named)} or numbered


def check_one_row_each(table: CaseTable, times: Codes, taken: list[int], summed: list[int]) -> None:
    """Refuse rows that share a time, unless they differ in a column that is to be summed."""
    index = combined(times, *(table.grid.column(i).index for i in summed))
    repeated = np.flatnonzero(pd.Index(index).duplicated())
    if not len(repeated):
        return
    labels = _labels(table, index, taken)
    if not labels:
        numbers = table.grid.numbers
        later = repeated[0]
        raise InputError(
            f"row {numbers[later]} has the same time as row {numbers[index == index[later]][0]}; "
            "delete one, or say --add-up, or --counts line-list if each row is one case"
        )
    (first, column), *others = labels.items()
    example = _text(None if None in column.cells else column.cells[0])
    flag = shlex.quote(f"{table.names[first] or first + 1}={example}")
    also = f" (they differ in {table.titles(i for i, _ in others)} too)" if others else ""
    raise InputError(
        f"rows of the same time differ in {table.title(first)}{also}; add them up with --add-up, "
        f"or choose as in --where {flag} from {_listed(column.cells)}"
    )


def without_totals(table: CaseTable, times: Codes, taken: list[int], notes: list[str]) -> CaseTable:
    """A row for everybody must not be added to the rows for its parts."""
    keep = np.ones(len(times), bool)
    for i, column in _labels(table, times, taken).items():
        if totals := [cell for cell in column.cells if cell in layout.EVERYONE]:
            keep &= column.flags(cell not in totals for cell in column.cells)
            notes.append(f"the rows with {_listed(totals)} in {table.title(i)} were left out")
    if not keep.any():
        raise InputError("every row is a total of others; choose with --where, not --add-up")
    return table.keeping(keep)


def sums_of_others(
    table: CaseTable,
    counts: Array,
    times: Codes,
    taken: list[int],
    summed: list[int],
    warnings: list[str],
) -> Flags:
    """The rows of a place whose counts are the sum of all the others, as a nation's are.

    One that `--where` asked for, in a `summed` column, is only pointed out.
    """
    found = np.zeros(len(times), bool)
    counts = np.nan_to_num(counts)
    for i, column in _labels(table, times, taken).items():
        largest = np.bincount(column.index, counts).argmax()
        is_its = column.index == largest
        own = np.bincount(times, counts * is_its)
        others = np.bincount(times, counts * ~is_its)[own > 0]
        own = own[own > 0]
        can_tell = len(column.cells) > 2 and len(own) > 2 and not found[is_its].all()
        if not can_tell or abs(own - others).sum() > _NEARLY * own.sum():
            continue
        place = f"{_text(column.cells[largest])!r} in {table.title(i)}"
        if i in summed:
            outcome = "if it is their total, it doubles the counts, so leave it out of --where"
        else:
            outcome = "it was left out as their total, and to keep it, name each place with --where"
            found |= is_its
        warnings.append(f"the counts of {place} are about the sum of the others; {outcome}")
    return found


def find_parts(table: CaseTable, times: Codes, taken: list[int], notes: list[str]) -> Codes:
    """Which of the places to be added up each row belongs to."""
    parts: Codes = np.zeros(len(times), np.int64)
    labels = _labels(table, times, taken)
    used = []
    # A column that splits the places further, as a remark does, would have totals counted twice.
    most = 1.25 * np.bincount(times).max()
    while _distinct(times, parts) < len(times):
        usable = [i for i in labels if _distinct(parts, labels[i].index) <= most]
        if not usable:
            break
        best = max(usable, key=lambda i: _distinct(times, parts, labels[i].index))
        parts = combined(parts, labels.pop(best).index)
        used.append(best)
    what = f"the {parts.max() + 1} values of {table.titles(used)}" if used else "all rows"
    notes.append(f"the counts of {what} were added up for each time")
    return parts


def add_up(rows: pd.DataFrame, parts: Codes, are_totals: bool) -> pd.DataFrame:
    """One row for each time. A place keeps its last total, but its missing count is unknown.

    The column `absent` has the share of all counts that belongs to the places missing at that time.
    """
    rows = rows.assign(part=parts)
    has_counts = rows.groupby("part")["count"].transform("count") > 0
    rows = rows[has_counts] if has_counts.any() else rows
    by_time = rows.groupby("time")
    sums = by_time.agg({"row": "first", "mark": "first", "is_hollow": "all"})
    by_part = rows.groupby(["part", "time"])["count"].sum(min_count=1).dropna()
    if are_totals:
        rises = by_part.groupby("part").diff().fillna(by_part)
        sums["count"] = rises.groupby("time").sum().cumsum()
    else:
        is_complete = by_time["count"].count() == by_time.size()
        sums["count"] = by_time["count"].sum().where(is_complete)
    weights = by_part.abs().groupby("part").transform("sum") + 1  # even a place of zeros has some
    present = weights.groupby("time").sum().reindex(sums.index, fill_value=0)
    sums["absent"] = 1 - present / max(weights.groupby("part").first().sum(), 1)
    sums["mark"] = sums["mark"].where(sums["count"].isna())
    return sums.reset_index()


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
    table, summed = select(table, reading.where or {}, notes)
    if table.across:
        _check_wide(kind, reading)
        table.check_cells(dict(table.across), labels=())
        summed = [table.columns.index(i) for i in summed if i in table.columns]
        table = table.turned()
        times = TimeColumns(len(table.names) - 2)
        count = len(table.names) - 1
        return _counts(table, times, count, [], summed, kind, reading, notes, warnings)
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
        if counts := [i for i in options if table.names[i] in layout.COUNT]:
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
    return _counts(table, times, count, others, summed, kind, reading, notes, warnings)


def _check_wide(kind: str | None, reading: Reading) -> None:
    for name in ("time_column", "count_column", "year_column"):
        if getattr(reading, name) is not None:
            raise InputError(
                f"the times are in the header row, so --{name.replace('_', '-')} has no "
                "meaning; choose a row with --where"
            )
    if kind == "line-list":
        raise InputError(
            "the times are in the header row, so it is not a line list; "
            "say --counts prevalence, incidence or cumulative"
        )


def _counts(
    table: CaseTable,
    times: TimeColumns,
    count: int,
    others: list[int],
    summed: list[int],
    kind: str | None,
    reading: Reading,
    notes: list[str],
    warnings: list[str],
) -> Found:
    kind = kind or "prevalence"
    taken = [*times.all, count]
    has_time = table.grid.codes[:, times.all].all(axis=1)
    for row in table.grid.numbers[~has_time & (table.grid.codes[:, count] != 0)]:
        raise InputError(f"row {row} has a count but no time; fill it in, or delete the row")
    table = _having(table, has_time, times)
    if reading.add_up:
        table = without_totals(table, times.index(table), taken, notes)
    time, clock = read_times(table, times, reading, kind, notes)
    index = pd.factorize(time)[0]
    if not reading.add_up:
        check_one_row_each(table, index, taken, summed)
    series = read_counts(table, count, others, reading, notes).assign(time=time)
    if index.max() + 1 < len(index):
        keep = ~sums_of_others(table, series["count"].to_numpy(), index, taken, summed, warnings)
        parts = find_parts(table.keeping(keep), index[keep], taken, notes)
        series = add_up(series[keep], parts, kind == "cumulative")
    elif (np.diff(time) < 0).any():
        notes.append("the rows were put in order of time")
    return Found(series.sort_values("time", ignore_index=True), clock, kind, table.names[count])


def _tally(
    table: CaseTable, times: TimeColumns, weight: int | None, reading: Reading, notes: list[str]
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
            f"of the rows, {len(undated):,} with no {table.title(times.time)} were left out, "
            f"the first in row {undated[0]}"
        )
    return Found(series.reset_index().assign(mark=None, is_hollow=False), clock, "line-list")


def _having(table: CaseTable, has_time: np.ndarray, times: TimeColumns) -> CaseTable:
    if not has_time.any():
        raise InputError(
            f"{table.title(times.time)} holds no time; "
            f"give --time-column one of {table.titles(table.columns)}"
        )
    return table.keeping(has_time)
