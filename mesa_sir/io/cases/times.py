"""The time of each row, and the table's `Clock`."""

import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.io.cases import layout
from mesa_sir.io.cases.columns import TimeColumns
from mesa_sir.io.cases.grids import CellColumn, first_places
from mesa_sir.io.cases.layout import CaseTable
from mesa_sir.io.clocks import Clock, DateClock, Form, Heading, NumberClock, Unit, find_form
from mesa_sir.io.dates import (
    NO_YEAR,
    Part,
    System,
    are_short_months,
    as_named_month,
    as_part,
    full_year,
    is_date,
    read_dates,
    read_weeks,
    unwrapped,
    with_years,
)
from mesa_sir.io.numbers import MARKS, is_number, read_numbers
from mesa_sir.io.reading import Reading
from mesa_sir.support.arrays import Array

Cells = Sequence[tuple[int, object]]


def read_times(
    table: CaseTable, columns: TimeColumns, reading: Reading, kind: str, notes: list[str]
) -> tuple[Array, Clock]:
    """A time for each row. Numbers stay as they are, and dates become days since the earliest."""
    name = table.names[columns.time]
    heading = _heading(name, reading)
    if columns.year is not None:
        if reading.year or reading.dates == "numbers":
            raise InputError("--year-column cannot go with --year or --dates numbers; give one")
        column = _joined(table, columns, heading)
    else:
        column = table.grid.column(columns.time)
    cells = column.placed
    reader = _DateReader(reading, heading, "cdc" if name in layout.CDC else "iso", notes)
    found = reader.read(cells)
    has_whole_dates = found and found[1].unit == "day"
    if reading.dated_by and (kind == "prevalence" or not has_whole_dates):
        raise InputError(
            "--dated-by is for new or cumulative counts with whole dates; leave it out"
        )
    if found:
        dates, clock = found
        if kind == "line-list":
            dates = [datetime(day.year, day.month, day.day) for day in dates]
        if has_whole_dates and kind != "prevalence":
            dates, begins = _ends_of_periods(dates, name, reading, notes)
            clock = replace(clock, years=_years(dates), begins=begins)
        clock = replace(clock, start=min(dates), by_last_day=kind != "prevalence")
        if clock.unit != "day":
            dated_by = "last" if clock.by_last_day else "first"
            notes.append(f"times are in days, and each {clock.unit} is dated by its {dated_by} day")
        return np.array(list(map(clock.time_of_row, dates)))[column.index], clock
    for row, cell in cells:
        if not is_number(cell):
            raise InputError(
                f"row {row}: {brief(cell)} is neither a date nor a number; "
                "write a date as 2020-03-28, or give another --time-column"
            )
    commas = table.sheet.delimiter == ";" or any("," in str(cell) for _, cell in cells)
    marks = MARKS[reading.decimal] if reading.decimal else ".," if commas else "."
    numbers = np.array(read_numbers(cells, "counts", marks=marks, notes=notes))
    if heading == "date" and not reading.dates and 20_000 < numbers.min() <= numbers.max() < 80_000:
        notes.append(
            f"times such as {brief(cells[0][1])} were read as plain numbers; "
            "if they are a spreadsheet's dates, format them as dates to get a calendar"
        )
    if kind == "line-list":
        numbers = np.floor(numbers)
    elif reading.dates != "numbers":
        _check_order(column.rows, numbers, columns.is_guessed, table)
    numbered = heading if heading in ("week", "month") else None
    return numbers[column.index], NumberClock(decimal=marks[-1], numbered=numbered)


def _ends_of_periods(
    dates: list[datetime], name: str, reading: Reading, notes: list[str]
) -> tuple[list[datetime], Unit]:
    """Cases add up over a week or a month, so a row dated by its first day moves to its last.

    Returns:
        The dates, and the period to whose end they were moved; "day" if they were not.
    """
    is_weekly = len({day.weekday() for day in dates}) == 1
    is_monthly = {day.day for day in dates} == {1}
    if len(set(dates)) < 2 or not (is_weekly or is_monthly):
        if reading.dated_by == "first-day":
            raise InputError(
                "--dated-by first-day needs dates that begin weeks or months; leave it out"
            )
        return dates, "day"
    unit = "week" if is_weekly else "month"
    dated_by = reading.dated_by or ("first-day" if name in layout.BEGINNING else None)
    if dated_by != "first-day":
        if not (dated_by or name in layout.ENDING):
            notes.append(
                f"each count was assumed to end on its date; if the dates begin their {unit}s, "
                "say --dated-by first-day"
            )
        return dates, "day"
    notes.append(f"the dates begin their {unit}s, so each count was moved to its {unit}'s last day")
    if is_weekly:
        return [day + timedelta(days=6) for day in dates], "week"
    return [day.replace(day=monthrange(day.year, day.month)[1]) for day in dates], "month"


def _heading(name: str, reading: Reading) -> Heading:
    if reading.dates == "year-month":
        return "month"
    if reading.dates == "year-week" or reading.weeks or name in layout.WEEK:
        return "week"
    return "month" if name in layout.MONTH else "date" if name in layout.DATE else None


def _joined(table: CaseTable, columns: TimeColumns, heading: Heading) -> CellColumn:
    """A year and a week, or a year, a month and perhaps a day, as one column."""
    if columns.month is None and heading not in ("week", "month"):
        raise InputError(
            f"{table.title(columns.time)} could hold weeks or months; "
            "settle it with --dates year-week or --dates year-month"
        )
    index = columns.index(table)
    rows = [table.grid[i] for i in first_places(index)]
    cells: list[object] = []
    for row in rows:
        year, *rest = (str(row.cell(i)).removesuffix(".0") for i in columns.all)
        year = str(full_year(int(year))) if year.isdecimal() else year
        if heading == "week":
            cells.append(f"{year}-W{re.sub(r'^[^0-9]+(?=[0-9])', '', rest[0])}")
        elif rest[0].isdecimal():
            cells.append("-".join([year, *rest]))
        else:
            cells.append(" ".join([*rest[::-1], year]))
    return CellColumn(cells, [row.number for row in rows], index)


class _DateReader:
    """Tries each way in which a column could hold dates, weeks or months."""

    def __init__(self, reading: Reading, heading: Heading, weeks: System, notes: list[str]) -> None:
        self.reading = reading
        self.heading = heading
        self.likelier_weeks = weeks
        self.notes = notes
        self.used_year = False

    def read(self, cells: Cells) -> tuple[list[datetime], DateClock] | None:
        """Each cell's first day and the table's clock, or None for plain numbers."""
        reading = self.reading
        found = None if reading.dates == "numbers" else self._dates(cells)
        example = f"times such as {brief(cells[0][1])}"
        if reading.year and not self.used_year:
            raise InputError(
                f"year={reading.year} has no meaning for {example}; leave it out, "
                "or say --dates year-week or --dates year-month if they are weeks or months"
            )
        if not found and (reading.weeks or reading.dates in ("year-week", "year-month")):
            raise InputError(
                f"{example} are not {self.heading}s with years; give --year or --year-column"
            )
        if not found and reading.dates not in (None, "numbers"):
            self.notes.append(f"{example} are not dates, so they were read as numbers")
        return found

    def _dates(self, cells: Cells) -> tuple[list[datetime], DateClock] | None:
        sample = [cell for _, cell in cells[:200]]
        is_short = self._has_short_years(cells[0][0], sample)
        parts = [as_part(cell) or as_named_month(cell, is_short) for cell in sample]
        if 2 * sum(map(bool, parts)) > len(sample):
            return self._written_parts(cells, is_short)
        if 2 * sum(map(is_date, sample)) > len(sample):
            if self.reading.dates in ("year-week", "year-month"):
                raise InputError(f"{brief(sample[0])} is a whole date; leave out --dates")
            dates, order = read_dates(cells, self.reading.dates, self.notes)
            return self._days(cells, dates, order, None)
        if self.reading.year and self.heading in ("week", "month"):
            numbers = read_numbers(cells, "counts")
            if all(number in range(1, 54) for number in numbers):
                return self._parts_from_a_year(cells, numbers, self.reading.year)
        form = find_form(cells, self.heading, self.reading.dates)
        return form and self._lookalikes(cells, form)

    def _has_short_years(self, row: int, sample: list[object]) -> bool:
        """Whether Mar-20 is March 2020, as Excel shows a month, and not 20 March."""
        if not (first := as_named_month(sample[0], is_short=True)) or as_named_month(sample[0]):
            return False
        if self.reading.dates or self.reading.year:
            return self.reading.dates in ("year-month", "year-first")
        if is_short := self.heading == "month" or are_short_months(sample):
            self.notes.append(
                f"{sample[0]} in row {row} was read as a month of {first.year}; "
                "if it is a day, give its year with --year"
            )
        return is_short

    def _written_parts(self, cells: Cells, is_short: bool) -> tuple[list[datetime], DateClock]:
        parts = []
        for row, cell in cells:
            if not (part := as_part(cell) or as_named_month(cell, is_short)):
                raise InputError(f"row {row}: {brief(cell)} is not a week or a month; correct it")
            parts.append(part)
        units = {part.unit for part in parts}
        # A typo such as 2020-13 among months leaves a gap before the next year's first.
        is_past_12 = self.heading != "month" and any(part.number > 12 for part in parts)
        if "week" in units or ("month" not in units and (self.heading == "week" or is_past_12)):
            return self._parts(cells, parts, "week")
        if units == {None} and self.heading != "month":
            self.notes.append(
                f"{cells[0][1]} in row {cells[0][0]} was read as a month; "
                "if it is a week, say --dates year-week"
            )
        return self._parts(cells, parts, "month")

    def _parts_from_a_year(
        self, cells: Cells, numbers: list[float], year: int
    ) -> tuple[list[datetime], DateClock]:
        self.used_year = True
        turns = unwrapped(numbers, 52 if self.heading == "week" else 12)
        parts = [Part(year + turn, int(n)) for turn, n in zip(turns, numbers, strict=True)]
        return self._parts(cells, parts, "week" if self.heading == "week" else "month")

    def _lookalikes(self, cells: Cells, form: Form) -> tuple[list[datetime], DateClock]:
        dates = [day for _, cell in cells if (day := form.date(cell))]
        if form.choice == "year-week":
            weeks = [week for _, cell in cells if (week := form.part(cell))]
            dates, clock = self._parts(cells, weeks, "week")
        elif form.choice == "year-month":
            dates, clock = self._parts(cells, [Part(d.year, d.month) for d in dates], "month")
        else:
            dates, clock = self._days(cells, dates, form.choice, form)
        if self.reading.dates is None:
            self.notes.append(
                f"{cells[0][1]} in row {cells[0][0]} was read as {clock.label(0)}; "
                "if it is a plain number, say --dates numbers"
            )
        return dates, replace(clock, form=form)

    def _parts(
        self, cells: Cells, parts: list[Part], unit: Unit
    ) -> tuple[list[datetime], DateClock]:
        if unit == "week":
            given = self.reading.weeks
            likelier = self.likelier_weeks
            dates, system = read_weeks(cells, parts, given, likelier, self.notes)
            return dates, DateClock(dates[0], _years(dates), "week", weeks=system)
        for (row, cell), part in zip(cells, parts, strict=True):
            if part.number > 12:
                raise InputError(
                    f"row {row}: {brief(cell)} is not a month; correct it, or say --dates year-week"
                )
        dates = [datetime(part.year, part.number, 1) for part in parts]
        return dates, DateClock(dates[0], _years(dates), "month", weeks=self.reading.weeks or "iso")

    def _days(
        self, cells: Cells, dates: list[datetime], order: str | None, form: Form | None
    ) -> tuple[list[datetime], DateClock]:
        self.used_year = dates[0].year == NO_YEAR
        dates = with_years(cells, dates, self.reading.year)
        weeks = self.reading.weeks or "iso"
        return dates, DateClock(dates[0], _years(dates), weeks=weeks, order=order, form=form)


def _years(dates: list[datetime]) -> range:
    return range(min(dates).year, max(dates).year + 1)


def _check_order(rows: list[int], times: Array, is_guessed: bool, table: CaseTable) -> None:
    """Rows may come in any order, but week 1 after week 52 is not an earlier time."""
    steps = np.diff(times)
    falls = np.flatnonzero(steps < 0)
    rises = np.flatnonzero(steps > 0)
    if not (len(falls) and len(rises)):
        return
    starts_again = len(falls) == 1 and times[-1] <= times[0]
    starts_again_backwards = len(rises) == 1 and times[-1] >= times[0] and not starts_again
    at = rises[0] if starts_again_backwards and not is_guessed else falls[0]
    verb = "falls" if steps[at] < 0 else "leaps"
    turn = f"row {rows[at + 1]}: the time {verb} from {times[at]:g} to {times[at + 1]:g}"
    if is_guessed:
        raise InputError(f"{turn}; give --time-column one of {table.titles(table.columns)}")
    if starts_again or (starts_again_backwards and len(times) > 3):
        raise InputError(
            f"{turn}; for weeks or months give --year or --year-column, "
            "or say --dates numbers if the rows are only out of order"
        )
