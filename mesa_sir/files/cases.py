"""A table of times and counts, found among whatever else the file holds."""

import re
from dataclasses import dataclass
from datetime import datetime
from itertools import pairwise
from typing import Any, Literal

import numpy as np

from mesa_sir.epidemic.grid import Array
from mesa_sir.epidemic.settings import spelling
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.files.reading import Reading
from mesa_sir.readers.dates import is_date, read_dates
from mesa_sir.readers.numbers import MARKS, read_numbers
from mesa_sir.readers.sheets import Row, is_value, read_rows, rows_of

CountsKind = Literal["prevalence", "incidence", "cumulative"]
_UNITS = (
    r"t|time|zeit|dates?|datum|fecha|days?|tag|jour|d[ií]a|(epi-?)?weeks?|woche|hours?|months?|step"
)
_TIME = re.compile(rf"({_UNITS})\b")
_ONLY_TIME = re.compile(rf"({_UNITS})(-(no|nr|number|index|of|since|#|\().*)?")
_SUMMARY = re.compile(r"total|sum|gesamt|mean|average|source|note", re.IGNORECASE)


@dataclass(frozen=True)
class Cases:
    """In order of time, from 0. A missing count is NaN."""

    times: Array
    counts: Array
    start: datetime | None
    notes: tuple[str, ...]


def read_cases(source: Any, population: int, kind: str, reading: Reading) -> Cases:
    """From a file or a DataFrame."""
    delimiter = None
    if hasattr(source, "itertuples"):
        cells = source.astype(object).where(source.notna(), None).itertuples(index=False)
        rows = [Row(n - 1, row) for n, row in rows_of([map(str, source.columns), *cells])]
    else:
        rows, delimiter = read_rows(source, reading.sheet)
    notes: list[str] = []
    names, rows = _table(rows, notes, delimiter)
    time, count = _columns(names, rows, reading)
    if timeless := [row for row in rows if row.cell(time) is None and row.cell(count) is not None]:
        raise InputError(f"row {timeless[0].number} has a count but no time")
    rows = [row for row in rows if row.cell(time) is not None]
    marks = MARKS[reading.decimal] if reading.decimal else ".,"
    times, start = _times([(r.number, r.cell(time)) for r in rows], reading, delimiter, notes)
    known = [i for i, row in enumerate(rows) if row.cell(count) is not None]
    counts = np.full(len(rows), np.nan)
    counts[known] = read_numbers(
        [(rows[i].number, rows[i].cell(count)) for i in known], marks, True, notes
    )
    if start is None:
        guessed = reading.time_column is None and not _TIME.match(spelling(names[time]))
        _check_order([row.number for row in rows], times, guessed)
    order = np.argsort(times, kind="stable")
    if (np.diff(order) < 0).any():
        notes.append("the rows were put in order of time")
    numbers = [rows[i].number for i in order]
    _check(numbers, times[order], counts[order], population, kind)
    return Cases(times[order] - times.min(), counts[order], start, tuple(notes))


def _table(rows: list[Row], notes: list[str], delimiter: str | None) -> tuple[list[str], list[Row]]:
    """The columns' names and the data, without any title above or remarks below."""
    first = next((i for i, row in enumerate(rows[:1000]) if len(row.values) >= 2), None)
    if first is None:
        raise InputError("no row holds both a time and a count")
    columns = set(rows[first].values)
    while first and columns & set(rows[first - 1].values):
        first -= 1
    header = rows[first - 1].cells if first and len(rows[first - 1].cells) >= 2 else []
    rows = rows[first:]
    while len(rows) > 1:
        first_cell, *others = (cell for cell in rows[-1].cells if cell is not None)
        if (rows[-1].values or others) and not _SUMMARY.match(str(first_cell)):
            break
        notes.append(f"row {rows.pop().number}, {brief(first_cell, 30)}, was left out")
    width = len(header) or len(max(rows[:3], key=lambda row: len(row.cells)).cells)
    for row in rows if delimiter else ():
        if any(map(is_value, row.cells[width:])):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells but the table has {width} columns; "
                "put quotes round any number that holds the delimiter"
            )
    return [str(name or "") for name in header] or [""] * width, rows


def _columns(names: list[str], rows: list[Row], reading: Reading) -> tuple[int, int]:
    def mostly(column: int, test: Any) -> bool:
        cells = [cell for row in rows[:200] if (cell := row.cell(column)) is not None]
        return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)

    def choose(options: list[int], what: str) -> int:
        if len(options) == 1:
            return options[0]
        if not options:
            raise InputError(f"no column could be the {what}s; name one with --{what}-column")
        listed = " and ".join(
            repr(names[i]) if names[i] else f"column {i + 1}" for i in options[:6]
        )
        raise InputError(f"{listed} could each be the {what}s; choose with --{what}-column")

    time, count = (_named(names, name) for name in (reading.time_column, reading.count_column))
    usable = [i for i in range(len(names)) if i not in (time, count) and mostly(i, is_value)]
    if any(names) and len(usable) + (time is not None) + (count is not None) > 2:
        usable = [i for i in usable if names[i]]  # the row numbers that pandas and R write
    dated = [i for i in usable if mostly(i, is_date)]
    timed = [i for i in usable if _TIME.match(spelling(names[i]))]
    if time is None:
        unread = [i for i, name in enumerate(names) if _ONLY_TIME.fullmatch(spelling(name))]
        clear = [i for i in unread if i in timed]
        time = choose(dated or clear or timed or unread[:1] or usable[:1], "time")
    if count is None:
        others = [i for i in usable if i != time and i not in dated]
        plain = [i for i in others if not _ONLY_TIME.fullmatch(spelling(names[i]))]
        count = choose(plain or others, "count")
    if time == count:
        raise InputError(f"column {time + 1} cannot be both the times and the counts")
    return time, count


def _named(names: list[str], name: str | int | None) -> int | None:
    if name is None:
        return None
    matches = [i for i, each in enumerate(names) if spelling(each) == spelling(name)]
    if len(matches) > 1:
        raise InputError(f"several columns are called {brief(name)}; give the number of one")
    if not matches and str(name).isdecimal() and 1 <= int(name) <= len(names):
        return int(name) - 1
    if not matches:
        raise unknown("column", name, [each or str(i + 1) for i, each in enumerate(names)])
    return matches[0]


def _times(
    cells: list[tuple[int, Any]], reading: Reading, delimiter: str | None, notes: list[str]
) -> tuple[Array, datetime | None]:
    if 2 * sum(is_date(cell) for _, cell in cells[:200]) > len(cells[:200]):
        dates = read_dates(cells, reading.dates, notes)
        start = min(dates)
        return np.array([(day - start).total_seconds() / 86400 for day in dates]), start
    commas = delimiter == ";" or any("," in str(cell) for _, cell in cells)
    marks = MARKS[reading.decimal] if reading.decimal else ".," if commas else "."
    return np.array(read_numbers(cells, marks, True, notes)), None


def _check_order(rows: list[int], times: Array, guessed: bool) -> None:
    """Rows may come in any order, but week 1 after week 52 is not an earlier time."""
    falls = np.flatnonzero(np.diff(times) < 0)
    if len(falls) and (np.diff(times) > 0).any():
        before, after = times[falls[0] : falls[0] + 2]
        fall = f"row {rows[falls[0] + 1]}: the time falls from {before:g} to {after:g}"
        if guessed:
            raise InputError(f"{fall}; if that column is the times, say so with --time-column")
        if len(falls) == 1 and times[-1] <= times[0]:
            raise InputError(f"{fall}; count on past the end of a month or year, or give dates")
    year, part = np.divmod(times, 100)
    if np.ptp(year) and ((year >= 1900) & (year < 2100) & (part >= 1) & (part <= 53)).all():
        raise InputError(
            f"row {rows[0]}: {times[0]:.0f} could be a week or a month; "
            f"write {year[0]:.0f}-W{part[0]:02.0f} or {year[0]:.0f}-{part[0]:02.0f}"
        )


def _check(rows: list[int], times: Array, counts: Array, population: int, kind: str) -> None:
    for i in np.flatnonzero(np.diff(times) == 0):
        raise InputError(f"row {rows[i + 1]} has the same time as row {rows[i]}")
    for i in np.flatnonzero((counts < 0) | (counts > population)):
        cause = "is negative" if counts[i] < 0 else f"is above the population of {population}"
        raise InputError(f"row {rows[i]}: the count {counts[i]:.10g} {cause}")
    if kind == "cumulative":
        for before, i in pairwise(np.flatnonzero(~np.isnan(counts))):
            if counts[i] < counts[before]:
                raise InputError(
                    f"row {rows[i]}: the cumulative count falls from {counts[before]:.10g} to "
                    f"{counts[i]:.10g}"
                )
    if kind == "incidence":
        for i in np.flatnonzero(np.nancumsum(counts) > population):
            raise InputError(
                f"row {rows[i]}: the new cases so far pass the population of {population}; "
                "are they --counts prevalence?"
            )
