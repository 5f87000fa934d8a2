"""Where the table lies among titles and legends, and which way round."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from mesa_sir.atomic import PathLike
from mesa_sir.epidemic.settings import spelling
from mesa_sir.errors import InputError, brief
from mesa_sir.files.cases import headings
from mesa_sir.readers.dates import is_date
from mesa_sir.readers.grids import LARGEST_TABLE, Flags, Grid, grid_of, grid_of_frame
from mesa_sir.readers.numbers import is_number
from mesa_sir.readers.sheets import Row, data_rows, is_value, open_table

_LONGEST_TITLE = _LONGEST_LEGEND = 1000


@dataclass(frozen=True, eq=False)
class Table:
    """The columns' names, and the data without any title above or legend below."""

    names: list[str]
    grid: Grid
    delimiter: str | None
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

    def turned(self) -> "Table":
        """A row for each time that stood across. The last two columns are the time and count."""
        columns, times = zip(*self.across, strict=True)
        grid = self.grid
        labels = self.columns
        time_codes = np.tile(np.arange(len(times), dtype=np.int32) + len(grid.cells), len(grid))
        label_codes = grid.codes[:, labels].repeat(len(times), axis=0)
        codes = np.column_stack([label_codes, time_codes, grid.codes[:, columns].ravel()])
        long = Grid(codes, [*grid.cells, *times], grid.numbers.repeat(len(times)))
        time_name = self.names[0] if self.names[0] in headings.TIME else "time"
        return Table([*(self.names[i] for i in labels), time_name, "count"], long, self.delimiter)


def find_table(
    source: PathLike | pd.DataFrame, sheet: str | None, is_line_list: bool, notes: list[str]
) -> Table:
    """The table in a file or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        if sheet is not None:
            raise InputError(f"sheet={sheet!r} has no meaning for a DataFrame")
        grid = grid_of_frame(source)
        delimiter = None
    else:
        score = _score_as_line_list if is_line_list else _score
        rows, delimiter = open_table(source, sheet, score, "choose with --sheet", LARGEST_TABLE)
        grid = grid_of(rows)
    first, header, across = _beginning(grid, is_line_list)
    grid = grid.take(slice(first, None))
    grid = grid.take(slice(_end(grid, header, bool(across), notes)))
    width = len(header) or max(len(grid.row(i).cells) for i in range(min(3, len(grid))))
    if delimiter:
        _check_width(grid, width)
    names = ["" if name is None else str(name) for name in header] or [""] * width
    return Table(names, replace(grid, codes=grid.codes[:, :width]), delimiter, across)


def _score(rows: list[Row]) -> int:
    """Rows of a time and a count weigh most. Failing those, the rows may be cases."""
    dated = sum(len(row.cells) > 1 and any(map(is_date, row.cells[:200])) for row in rows)
    return 100 * data_rows(rows) or (dated if dated >= 5 else 0)


def _score_as_line_list(rows: list[Row]) -> int:
    def worth(row: Row) -> int:
        return 4 * any(map(is_date, row.cells[:200])) + 1 + (len(row.cells) > 1)

    worths = [worth(row) for row in rows if row.values]
    return sum(worths) if len(worths) >= min(3, len(rows) - 1) else 0


def _beginning(
    grid: Grid, is_line_list: bool
) -> tuple[int, list[object], tuple[tuple[int, object], ...]]:
    """The first row of data, the header, and the times if they stand in the header."""
    first = None if is_line_list else _first_with(2, grid)
    is_sparse = first is None
    if first is None and (first := _first_with(1, grid)) is None:
        raise InputError("no row holds both a time and a count")
    for top in range(max(first - 1, 0), min(first + 1, len(grid) - 1)):
        if across := _times_across(grid.row(top), grid.row(top + 1)):
            return top + 1, grid.row(top).cells, across
    if grid.row(first).cell(0) in headings.ONLY_TIME and first + 1 < len(grid):
        return first + 1, grid.row(first).cells, ()  # The header is like "week,2019,2020".
    columns = set(grid.row(first).values)
    while first and columns & set(grid.row(first - 1).values):
        first -= 1
    if first and (is_sparse or not _is_header(grid.row(first - 1))):
        # The first cases of a list may have no date, so its header is the fullest row above.
        filled = np.count_nonzero(grid.codes[:first], axis=1)
        fullest = int(filled.argmax()) if filled.max() > 1 else first - 1
        if is_sparse and filled[fullest] >= np.count_nonzero(grid.codes[first]):
            return fullest + 1, grid.row(fullest).cells, ()
    return first, grid.row(first - 1).cells if first and _is_header(grid.row(first - 1)) else [], ()


def _is_header(row: Row) -> bool:
    return len(row.cells) >= 2


def _first_with(values: int, grid: Grid) -> int | None:
    """The first row with so many values. One that stands above a header is part of the title."""
    for i in range(min(len(grid), _LONGEST_TITLE)):
        if len(grid.row(i).values) >= values:
            below = [grid.row(j) for j in range(i + 1, min(i + 3, len(grid)))]
            has_header_below = len(below) == 2 and not below[0].values and below[1].values
            if not (has_header_below and any(c in headings.TIME for c in below[0].cells)):
                return i
    return None


def _times_across(header: Row, below: Row) -> tuple[tuple[int, object], ...]:
    """The header's times, if it has them where the next row has counts."""
    cells = [re.sub(r"^X(?=\d)", "", c) if isinstance(c, str) else c for c in header.cells]  # R's X
    times = {i: cell for i, cell in enumerate(cells) if cell is not None and is_date(cell)}
    if len(times) < 3 and header.values and below.cell(0) and not is_value(below.cell(0)):
        numbers = {i: cell for i, cell in enumerate(cells) if is_number(cell)}
        is_announced = cells[0] in headings.TIME
        is_compact = all(re.fullmatch(r"(19|20)\d{4}", str(cell)) for cell in numbers.values())
        times = numbers if is_announced or is_compact else {}
    under = [cell for i in times if (cell := below.cell(i)) is not None]
    labels = [cell for i, cell in enumerate(header.cells) if i not in times]
    is_wide = len(times) >= 3 and len(times) > sum(map(is_value, labels))
    is_wide = is_wide and 2 * sum(map(is_date, under)) < max(len(under), 1)
    has_counts = any(map(is_number, under)) or len(times) > len(labels)
    return tuple(times.items()) if is_wide and has_counts else ()


def _end(grid: Grid, header: list[object], is_wide: bool, notes: list[str]) -> int:
    """How many rows come before the legend."""
    top = [grid.row(i) for i in range(min(len(grid), 20))]
    valued = sorted({i for row in top[:3] for i in row.values})
    dated = [] if is_wide else [i for i in valued if any(is_date(row.cell(i)) for row in top)]
    anchor = next((i for i, name in enumerate(header) if name in headings.ONLY_TIME), None)
    anchor = (dated or ([anchor] if anchor in valued else valued) or [0])[0]

    def is_summary(row: Row) -> bool:
        return next(cell for cell in row.cells if cell is not None) in headings.SUMMARY

    def is_data(row: Row) -> bool:
        if dated:
            return any(is_date(row.cell(i)) for i in dated)
        has_values = len(row.values) >= min(2, len(valued))
        return has_values and (is_wide or is_value(row.cell(anchor)))

    def is_faulty_data(row: Row) -> bool:
        """Such a row is kept, to be refused by its number."""
        time = row.cell(anchor)
        could_be_time = time is None or str(time)[0].isdigit()
        return could_be_time and bool(row.values) and not is_summary(row)

    last_rows = range(len(grid), max(len(grid) - _LONGEST_LEGEND, 0), -1)
    end = next((i for i in last_rows if is_data(grid.row(i - 1))), len(grid))
    while end < len(grid) and is_faulty_data(grid.row(end)):
        if len(grid.row(end).values) < 2 and grid.numbers[end] > grid.numbers[end - 1] + 1:
            break  # A footnote such as "1, provisional" stands below an empty row.
        end += 1
    if end < len(grid):
        row = grid.row(end)
        text = brief(next(cell for cell in row.cells if cell is not None), 30)
        rest = "was" if end == len(grid) - 1 else "and the rows below it were"
        notes.append(f"row {row.number}, {text}, {rest} left out")
    return end


def _check_width(grid: Grid, width: int) -> None:
    for index in np.flatnonzero(grid.codes[:, width:].any(axis=1)).tolist():
        row = grid.row(index)
        if any(map(is_value, row.cells[width:])):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells but the table has {width} columns; "
                "put quotes round any number that holds the delimiter"
            )
