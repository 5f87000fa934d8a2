"""Which columns hold the times and the counts, and whether each row is one case."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mesa_sir.errors import InputError
from mesa_sir.io.cases import layout
from mesa_sir.io.cases.grids import Codes, combined
from mesa_sir.io.cases.layout import CaseTable
from mesa_sir.io.dates import is_date
from mesa_sir.io.reading import Reading
from mesa_sir.io.sheets import is_value

_PLACEHOLDER = re.compile(
    r"[-–—.:*?…]+|x+|\[[cx]\]|n\.? ?[adr]\.?|< ?\d+|unknown|missing", re.IGNORECASE
)


@dataclass(frozen=True)
class TimeColumns:
    """The column of times, and those that give its year and its month if it has none itself."""

    time: int
    year: int | None = None
    month: int | None = None
    is_guessed: bool = False

    @property
    def all(self) -> list[int]:
        return [column for column in (self.year, self.month, self.time) if column is not None]

    def index(self, table: CaseTable) -> Codes:
        """A number for each row, the same for rows of the same time."""
        return combined(*(table.grid.column(column).index for column in self.all))


def is_placeholder(cell: object) -> bool:
    """Whether the cell stands in for a count that is not given, as "-", "X" and "<5" do."""
    return isinstance(cell, str) and bool(_PLACEHOLDER.fullmatch(cell))


def without_footnote(cell: object) -> object:
    return (cell.rstrip("*†‡ ") or cell) if isinstance(cell, str) else cell


def mostly(table: CaseTable, column: int, test: Callable[[object], bool]) -> bool:
    cells = [without_footnote(c) for c in table.grid.sample(column) if not is_placeholder(c)]
    return bool(cells) and 2 * sum(map(test, cells)) >= len(cells)


def _is_foreign_date(cell: object) -> bool:
    return bool(re.search(r"[^\W\d]{2}.*\b(19|20)\d\d\b", str(cell)))


def _usable(table: CaseTable) -> list[int]:
    usable = [i for i in table.columns if mostly(table, i, is_value)]
    if any(table.names) and len(usable) > 2:
        return [i for i in usable if table.names[i]]  # without the row numbers of pandas and R
    return usable


def _choose(table: CaseTable, options: list[int], what: str) -> int:
    if len(options) == 1:
        return options[0]
    if options:
        raise InputError(
            f"{table.titles(options)} could each be the {what}s; choose with --{what}-column"
        )
    raise InputError(
        f"no column could be the {what}s; give --{what}-column one of {table.titles(table.columns)}"
        + (", or say --counts line-list if each row is one case" if what == "count" else "")
    )


def find_times(table: CaseTable, reading: Reading, is_line_list: bool) -> TimeColumns:
    """The columns that the user names, or else those that headings and cells point to."""
    names = table.names
    count, year = (
        None if name is None else table.named(name, flag)
        for name, flag in (
            (reading.count_column, "--count-column"),
            (reading.year_column, "--year-column"),
        )
    )
    usable = [i for i in _usable(table) if i not in (count, year)]

    def headed(words: layout.Words) -> list[int]:
        return [i for i in table.columns if names[i] in words and i not in (count, year)]

    years = [year] if year is not None else [i for i in headed(layout.YEAR) if i in usable]
    weeks = headed(layout.WEEK)
    months = headed(layout.MONTH)
    days = headed(layout.DAY)
    parts = (days if months else []) or weeks or months
    if reading.time_column is not None:
        time = table.named(reading.time_column, "--time-column")
    else:
        dated = [i for i in usable if year is None and mostly(table, i, is_date)]
        timed = [i for i in headed(layout.TIME) if i in usable]
        unread = headed(layout.ONLY_TIME)
        clear = [i for i in unread if i in timed]
        onsets = [i for i in headed(layout.DATE) if i in usable]
        others = [i for i in usable if names[i] not in layout.AGE]
        first = others if is_line_list else others[:1]
        if len(usable) == 1 and not is_line_list:  # These are refused later, by their first cell.
            first = [i for i in table.columns if mostly(table, i, _is_foreign_date)][:1] or first
        options = dated or (years and parts) or clear or timed or unread[:1] or onsets[:1] or first
        time = _choose(table, options, "time")
    if time == count:
        raise InputError(f"column {time + 1} cannot be both the times and the counts")
    is_guessed = reading.time_column is None and names[time] not in layout.TIME
    month = months[0] if time in days and months else None
    is_part = time in weeks + months or month is not None
    wants_year = year is not None or (years and is_part and _counts_within_a_year(table, time))
    if not wants_year or (year is None and (reading.year or reading.dates == "numbers")):
        return TimeColumns(time, is_guessed=is_guessed)
    return TimeColumns(time, _choose(table, years, "year"), month)


def _counts_within_a_year(table: CaseTable, column: int) -> bool:
    """One number above 53 is a typo, to be refused later, unless the weeks simply run on."""
    cells = {str(cell) for cell in table.grid.column(column).cells if cell is not None}
    within = r"(\D*(0?[1-9]|[1-4]\d|5[0-3])(\.0)?)|\D+"
    strays = [cell for cell in cells if not re.fullmatch(within, cell)]
    runs_on = cells & {"0", "0.0", "53", "53.0"}
    return not strays or (len(strays) == 1 and len(cells) > 4 and not runs_on)


def count_options(table: CaseTable, times: TimeColumns) -> list[int]:
    """The columns of numbers that are not times, ages or codes."""
    names = table.names
    options = [
        i
        for i in _usable(table)
        if i not in times.all and names[i] not in layout.AGE and not mostly(table, i, is_date)
    ]
    others = (layout.ONLY_TIME, layout.YEAR, layout.WEEK, layout.CODE)
    plain = [i for i in options if not any(names[i] in words for words in others)]
    return plain or [i for i in options if names[i] not in layout.CODE]


def named_count(table: CaseTable, name: str | int) -> int:
    column = table.named(name, "--count-column")
    if table.names[column] in layout.AGE:
        raise InputError(
            f"{table.title(column)} holds ages, not counts; leave out --count-column, "
            "and say --counts line-list if each row is one case"
        )
    return column


def choose_count(table: CaseTable, options: list[int], notes: list[str]) -> int:
    """The one option, or the one that changes from row to row."""
    varying = [i for i in options if np.ptp(table.grid.codes[:, i])]
    constant = [i for i in options if i not in varying]
    if len(varying) == 1 and constant and not any(table.names[i] in layout.COUNT for i in constant):
        notes.append(f"the counts are {table.title(varying[0])}, the only numbers that change")
        return varying[0]
    return _choose(table, options, "count")


def is_line_list(table: CaseTable, times: TimeColumns, options: list[int]) -> bool:
    """Whether each row is clearly one case: no column has counts, and one describes people."""
    names = table.names
    if any(names[i] in layout.COUNT or names[i] in layout.NEW for i in options):
        return False
    index = times.index(table)
    distinct = int(index.max()) + 1
    repeats = distinct < len(index)
    ages = [i for i in table.columns if names[i] in layout.AGE]
    serials = [i for i in table.columns if names[i] in layout.SERIAL and i not in times.all]
    if not options:
        return repeats or bool(ages)
    people = [i for i in serials if len(table.grid.column(i).cells) == len(index)]
    for column in table.columns:
        groups = table.grid.column(column)
        is_full = len(groups.cells) * distinct <= 1.25 * len(index)
        if is_full and combined(index, groups.index).max() + 1 == len(index):
            return False  # It is a long table, with a row for each time and group.
    return repeats and bool(ages or people)
