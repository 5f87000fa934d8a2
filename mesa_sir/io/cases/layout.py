"""Finding a table of cases among titles and legends, and whether it is long or wide."""

import re
from collections.abc import Container, Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError, brief
from mesa_sir.io.cases.grids import LARGEST_TABLE, CellGrid, Flags, grid_of, grid_of_frame
from mesa_sir.io.dates import is_date
from mesa_sir.io.numbers import is_number
from mesa_sir.io.sheets import Row, Sheet, is_value, open_sheet
from mesa_sir.io.tables import Shape, find_header
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.settings import spelling

# What a column's heading says that it holds.


@dataclass(frozen=True)
class Words:
    """A pattern for a heading, in which words are in small letters and joined by hyphens."""

    pattern: str

    def __contains__(self, heading: object) -> bool:
        parted = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", str(heading)).lower()
        return bool(re.fullmatch(self.pattern, "-".join(re.findall(r"[^\W_]+|[#%]", parted))))


def _anywhere(words: str) -> Words:
    return Words(rf"(.*-)?({words})(-.*)?")


_SYSTEM = r"((epi|epidemiological|mmwr|cdc|iso|calendar|kalender|melde|report|reporting)-?)?"
_NUMBER = r"(-(no|nr|num|number|#))?"
_UNITS = (
    r"t|time|zeit|dates?|datum|fecha|days?|tag|jour|d[ií]a|(epi-?)?weeks?|woche|hours?|months?|step"
)
_YEAR = r"year|yr|jahr|ann[ée]e|a[ñn]o"
_WEEK = rf"(({_YEAR})-?)?{_SYSTEM}(weeks?|wk|woche|kw|semaine|semana){_NUMBER}"
_MONTH = rf"(({_YEAR})-?)?(months?|monat|mois|mes){_NUMBER}"

YEAR = Words(rf"{_SYSTEM}({_YEAR})")
WEEK = Words(rf"{_WEEK}(-of-.*)?|yw|yyyyww")
MONTH = Words(rf"{_MONTH}(-of-.*)?|ym|yyyymm")
DAY = Words(r"day|tag|jour|d[ií]a")
DATE = _anywhere(r"dates?|\w*datum|fecha|onset")
BEGINNING = _anywhere(r"(week)?(begin|start|commenc)\w*|\w*beginn|from|w-c")
ENDING = _anywhere(r"(week)?(end|ending|ended)|w-e")
CDC = _anywhere(r"(mmwr|cdc|epi)(week|year)?")
TIME = Words(rf"({_UNITS})(-.*)?|{_WEEK}|{_MONTH}")
ONLY_TIME = Words(rf"({_UNITS})(-(no|nr|number|index|of|since|#|in-\w+|{_UNITS}|[dh])(-.*)?)?")

AGE = Words(r"((patient|case)-)?(age|âge|alter|edad)(-(in-)?(years?|yrs?|y|months?|at-.*))?")
SERIAL = Words(r"((case|patient|record|row)-?)?id|(case|patient)(-(no|nr|number))?|#")
COORDINATE = Words(r"lat|latitude|lon|long|longitude")
CODE = Words(rf"(.*-)?(id|uid|fips|code\d?|zip|insee)|{COORDINATE.pattern}")
COUNT = _anywhere(r"n|cases|counts?|deaths|total|ill|infected|confirmed|anzahl|f[äa]lle|cas|casos")
NEW = _anywhere(
    r"new\w*|neue?\w*|nouveaux|nuevos|nuovi|daily|weekly|inc|incidence|incident|inzidenz|onsets?"
    r"|admissions|increase"
)
SO_FAR = _anywhere(r"cum|cumul\w*|kumul\w*|acumul\w*")
RATE = _anywhere(r"%|percent\w*|pct|rate|per-?(100\w*|million|thousand|capita)|inc100")

SUMMARY = Words(r"(grand-)?(totals?|sum|summe|gesamt\w*|mean|average|sources?|notes?)(-.*)?")
EVERYONE = Words(
    r"(grand-total|total|all)(-(ages|regions|sexes|people|persons|population))?"
    r"|both(-sexes)?|(ins)?gesamt|overall"
)


_LONGEST_LEGEND = 1000


@dataclass(frozen=True, eq=False)
class CaseTable:
    """The columns' names, and the data without any title above or legend below."""

    names: list[str]
    grid: CellGrid
    sheet: Sheet
    across: tuple[tuple[int, object], ...] = ()
    """The columns whose heading is a time, each with that time."""

    def keeping(self, rows: Flags) -> Self:
        return self if rows.all() else replace(self, grid=self.grid.take(rows))

    def title(self, column: int) -> str:
        """What a message calls a column."""
        return repr(self.names[column]) if self.names[column] else f"column {column + 1}"

    def titles(self, columns: Iterable[int]) -> str:
        return ", ".join(map(self.title, columns))

    @property
    def columns(self) -> list[int]:
        """All but those whose heading is a time."""
        return sorted(set(range(len(self.names))) - set(dict(self.across)))

    def named(self, name: str | int, flag: str) -> int:
        """The column with this name or number."""
        matches = [i for i, each in enumerate(self.names) if spelling(each) == spelling(name)]
        if len(matches) > 1:
            numbers = " or ".join(str(i + 1) for i in matches)
            raise InputError(f"several columns are called {brief(name)}; give {flag} {numbers}")
        if not matches and str(name).isdecimal() and 1 <= int(name) <= len(self.names):
            return int(name) - 1
        if not matches:
            raise InputError(
                f"there is no column {brief(name)}; give {flag} one of {self.titles(self.columns)}"
            )
        return matches[0]

    def check_cells(self, counts: Container[int], labels: Container[int]) -> None:
        self.sheet.check_cells(self.grid.numbers, counts, labels)

    def turned(self) -> "CaseTable":
        """A wide table in long form. The last two columns are the time and count."""
        columns, times = zip(*self.across, strict=True)
        grid = self.grid
        labels = self.columns
        time_codes = np.tile(np.arange(len(times), dtype=np.int32) + len(grid.cells), len(grid))
        label_codes = grid.codes[:, labels].repeat(len(times), axis=0)
        codes = np.column_stack([label_codes, time_codes, grid.codes[:, columns].ravel()])
        long = CellGrid(codes, [*grid.cells, *times], grid.numbers.repeat(len(times)))
        time_name = self.names[0] if self.names[0] in TIME else "time"
        names = [*(self.names[i] for i in labels), time_name, "count"]
        return CaseTable(names, long, Sheet(delimiter=self.sheet.delimiter))


def find_table(
    source: PathLike | pd.DataFrame, sheet: str | None, is_line_list: bool, notes: list[str]
) -> CaseTable:
    """The table in a file or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        if sheet is not None:
            raise InputError(f"sheet={sheet!r} has no meaning for a DataFrame")
        opened = Sheet()
        grid = grid_of_frame(source)
    else:
        holds_data = _holds_cases if is_line_list else _holds_counts
        opened = open_sheet(source, holds_data, "choose with --sheet", sheet, LARGEST_TABLE)
        grid = grid_of(opened.rows)
    if not (found := find_header(grid, Shape(_values, _is_header, 1 if is_line_list else 2))):
        raise InputError("no row holds both a time and a count")
    header, first = found
    across = _times_across(Row(0, header), grid[first])
    grid = grid.take(slice(first, None))
    grid = grid.take(slice(_end(grid, header, bool(across), notes)))
    width = len(header) or max(len(grid[i].cells) for i in range(min(3, len(grid))))
    if opened.delimiter:
        _check_width(grid, width)
    names = ["" if name is None else str(name) for name in header] or [""] * width
    grid = replace(grid, codes=grid.codes[:, :width])
    return CaseTable(names, grid, replace(opened, rows=()), across)


def _values(row: Row) -> list[int]:
    """The columns that hold a number or a date."""
    return [i for i, cell in enumerate(row.cells[:200]) if is_value(cell)]


def _holds_counts(rows: list[Row]) -> bool:
    """Whether the rows hold times and counts, or else the dates of single cases."""
    dated = sum(row.width > 1 and any(map(is_date, row.cells[:200])) for row in rows)
    return dated >= 5 or any(len(_values(row)) >= 2 for row in rows)


def _holds_cases(rows: list[Row]) -> bool:
    return sum(bool(_values(row)) for row in rows) >= max(1, min(3, len(rows) - 1))


def _is_header(row: Row, below: Row) -> bool:
    if _times_across(row, below):
        return True
    if _values(row):
        return row.cell(0) in ONLY_TIME
    names_times = any(cell in TIME for cell in row.cells)
    return names_times and row.width >= below.width


def _times_across(header: Row, below: Row) -> tuple[tuple[int, object], ...]:
    """The header's times, if it has them where the next row has counts."""
    cells = [re.sub(r"^X(?=\d)", "", c) if isinstance(c, str) else c for c in header.cells]  # R's X
    times = {i: cell for i, cell in enumerate(cells) if cell is not None and is_date(cell)}
    if len(times) < 3 and _values(header) and below.cell(0) and not is_value(below.cell(0)):
        numbers = {i: cell for i, cell in enumerate(cells) if is_number(cell)}
        is_announced = cells[0] in TIME
        is_compact = all(re.fullmatch(r"(19|20)\d{4}", str(cell)) for cell in numbers.values())
        times = numbers if is_announced or is_compact else {}
    under = [cell for i in times if (cell := below.cell(i)) is not None]
    labels = [cell for i, cell in enumerate(header.cells) if i not in times]
    is_wide = len(times) >= 3 and len(times) > sum(map(is_value, labels))
    is_wide = is_wide and 2 * sum(map(is_date, under)) < max(len(under), 1)
    has_counts = any(map(is_number, under)) or len(times) > len(labels)
    return tuple(times.items()) if is_wide and has_counts else ()


def _end(grid: CellGrid, header: list[object], is_wide: bool, notes: list[str]) -> int:
    """How many rows come before the legend."""
    top = [grid[i] for i in range(min(len(grid), 20))]
    valued = sorted({i for row in top[:3] for i in _values(row)})
    dated = [] if is_wide else [i for i in valued if any(is_date(row.cell(i)) for row in top)]
    anchor = next((i for i, name in enumerate(header) if name in ONLY_TIME), None)
    anchor = (dated or ([anchor] if anchor in valued else valued) or [0])[0]

    years = [i for i, name in enumerate(header) if name in YEAR]

    def is_summary(row: Row) -> bool:
        return next(cell for cell in row.cells if cell is not None) in SUMMARY

    def is_data(row: Row) -> bool:
        if dated:
            return any(is_date(row.cell(i)) for i in dated)
        if any(row.cell(i) in SUMMARY for i in years):
            return False
        has_values = len(_values(row)) >= min(2, len(valued))
        return has_values and (is_wide or is_value(row.cell(anchor)))

    def is_faulty_data(row: Row) -> bool:
        """Such a row is kept, to be refused by its number."""
        time = row.cell(anchor)
        could_be_time = time is None or str(time)[0].isdigit()
        return could_be_time and bool(_values(row)) and not is_summary(row)

    last_rows = range(len(grid), max(len(grid) - _LONGEST_LEGEND, 0), -1)
    end = next((i for i in last_rows if is_data(grid[i - 1])), len(grid))
    while end < len(grid) and is_faulty_data(grid[end]):
        if len(_values(grid[end])) < 2 and grid.numbers[end] > grid.numbers[end - 1] + 1:
            break  # A footnote such as "1, provisional" stands below an empty row.
        end += 1
    if end < len(grid):
        row = grid[end]
        text = brief(next(cell for cell in row.cells if cell is not None), 30)
        rest = "was" if end == len(grid) - 1 else "and the rows below it were"
        notes.append(f"row {row.number}, {text}, {rest} left out")
    return end


def _check_width(grid: CellGrid, width: int) -> None:
    for index in np.flatnonzero(grid.codes[:, width:].any(axis=1)).tolist():
        row = grid[index]
        if any(map(is_value, row.cells[width:])):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells but the table has {width} columns; "
                "put quotes round any number that holds the delimiter"
            )
