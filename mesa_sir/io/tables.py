"""Where a table lies among its titles and notes. Every table's header is found here."""

import re
from collections.abc import Callable
from itertools import islice
from typing import NamedTuple, Protocol

from mesa_sir.errors import InputError
from mesa_sir.io.dates import is_date
from mesa_sir.io.numbers import is_amount
from mesa_sir.io.sheets import Row, is_value, open_sheet, rows_of, tidy
from mesa_sir.support.atomic import PathLike

MOST_ROWS = 100_000
MOST_COLUMNS = 5_000
_LONGEST_TITLE = 1000
_TOTAL = re.compile(
    r"((grand|row|column) )?(totals?|sums?)|(all|total)( (ages|people|persons|population))?"
    r"|(ins)?gesamt|summe|ensemble",
    re.IGNORECASE,
)
_SOURCE = re.compile(r"(source|note)s?:", re.IGNORECASE)
_INTERVAL = re.compile(r"[\[(]\d+,\w+[\])]")


class Rows(Protocol):
    """Rows that are not empty."""

    def __len__(self) -> int: ...

    def __getitem__(self, index: int, /) -> Row: ...


class Shape(NamedTuple):
    """How to distinguish the header from the data in one kind of table."""

    values: Callable[[Row], list[int]]
    """The columns in which a row has data."""
    is_header: Callable[[Row, Row], bool]
    """Whether a row surely heads the row below it, even if it has values, as "week,2019" has."""
    least: int = 1
    """How many values a row of data usually has at the least."""
    read: Callable[[object], object] = tidy
    """What is made of each cell as it was saved."""


class FoundTable(NamedTuple):
    """A small table. Its rows are as long as they were saved, and some may be empty."""

    header: list[object]
    rows: list[Row]
    delimiter: str | None = None

    def columns(self, kept: list[int]) -> "FoundTable":
        header = [Row(0, self.header).cell(i) for i in kept] if self.header else []
        rows = [Row(row.number, [row.cell(i) for i in kept]) for row in self.rows]
        return FoundTable(header, rows, self.delimiter)

    def packed(self) -> "FoundTable":
        """Without the rows and the columns that are empty."""
        rows = [row for row in self.rows if row.filled]
        return self._replace(rows=rows).columns(sorted({i for row in rows for i in row.filled}))

    def without_totals(self) -> "FoundTable":
        """Without the rows and the columns that are labelled as sums of the others."""
        rows = [row for row in self.rows if not _is_total(row)]
        return self._replace(rows=rows).columns(_without_total(self)) if rows else self


def _is_total(row: Row) -> bool:
    return any(_TOTAL.fullmatch(str(row.cells[i])) for i in row.filled[:2])


def _without_total(table: FoundTable) -> list[int]:
    """The columns, less a last one that adds up several others."""
    width = max(len(row.cells) for row in table.rows)
    last = Row(0, table.header).width - 1
    is_sum = last > 2 or (last == 2 and all(is_amount(row.cell(1)) for row in table.rows))
    has_total = is_sum and _TOTAL.fullmatch(str(table.header[last]))
    return [i for i in range(width) if not (has_total and i == last)]


def find_header(rows: Rows, shape: Shape) -> tuple[list[object], int] | None:
    """The header's cells, if any, and the index of the first row of data. None if it has none."""
    first = _first_with(shape.least, rows, shape)
    may_lack_values = first is None or shape.least == 1
    if first is None and (first := _first_with(1, rows, shape)) is None:
        return None

    tops = [first, first - 1]
    if first + 2 < len(rows) and not shape.values(rows[first + 1]):
        tops.insert(0, first + 1)  # The first values may belong to a title.
    for top in tops:
        if 0 <= top < len(rows) - 1 and shape.is_header(rows[top], rows[top + 1]):
            return rows[top].cells, top + 1

    columns = set(shape.values(rows[first]))
    while first and columns & set(shape.values(rows[first - 1])):
        first -= 1  # This row of data has a gap or a mistake.
    if may_lack_values and (wide := _widest_above(first, rows)) is not None:
        return rows[wide].cells, wide + 1
    has_header = first > 0 and rows[first - 1].width > 1
    return rows[first - 1].cells if has_header else [], first


def _first_with(values: int, rows: Rows, shape: Shape) -> int | None:
    places = range(min(len(rows), _LONGEST_TITLE))
    return next((i for i in places if len(shape.values(rows[i])) >= values), None)


def _widest_above(first: int, rows: Rows) -> int | None:
    """The highest row below the title that spans the table. Those beneath it lack their values."""
    top = None
    widest = (rows[first].width, 0)
    for i in reversed(range(first)):
        if top is not None and rows[i].width == 1:
            break
        size = rows[i].width, len(set(rows[i].filled) - {0})  # A header's corner may be empty.
        if size >= widest:
            top = i
            widest = size
    return top


def read_table(path: PathLike, shape: Shape, wanted: str) -> FoundTable:
    """The one table in a small file. `wanted` says what its rows should hold."""
    sheet = open_sheet(path, _holds_numbers, "save the one that you want in a file of its own")
    rows: list[Row] = []
    for row in islice(rows_of(sheet.rows, shape.read), MOST_ROWS + 1):
        if len(rows) == MOST_ROWS or len(row.cells) > MOST_COLUMNS:
            raise InputError(
                f"it is past the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns"
            )
        rows.append(_with_whole_intervals(row))
    written = [row for row in rows if row.filled]
    titles = next((i for i, row in enumerate(written) if not _is_title(row)), 0)
    if not (found := find_header(written[titles:], shape)):
        raise InputError(f"it holds no table of numbers; write rows with {wanted}")
    header, first = found
    first += titles
    end = len(written)
    while end > first + 1 and _is_note(written[end - 1], written[first], shape):
        end -= 1
    above = written[first - 1].number if first else 0
    below = written[end].number if end < len(written) else rows[-1].number + 1
    rows = [row for row in rows if above < row.number < below]
    if _lacks_corner(Row(0, header), [row for row in rows if shape.values(row)]):
        header = [None, *header]
    table = FoundTable(header, rows, sheet.delimiter)
    sheet.check_cells([row.number for row in rows if not _is_total(row)], _without_total(table))
    return table


def _holds_numbers(rows: list[Row]) -> bool:
    return any(row.width > 1 and any(map(is_amount, row.cells[:200])) for row in rows)


def _is_title(row: Row) -> bool:
    """Whether a first row gives the table's source or date, as "Exported,2020-04-01" does."""
    key, value = row.cell(0), row.cell(1)
    is_dated = row.width == 2 and not is_value(key) and is_date(value) and not is_amount(value)
    return is_dated or bool(_SOURCE.match(str(key)))


def _lacks_corner(header: Row, rows: list[Row]) -> bool:
    """Whether the header starts a column early: R writes nothing above the names of the rows."""
    are_named = len({row.cell(0) for row in rows}) == len(rows) > 0
    return are_named and header.width == max(row.width for row in rows) - 1


def _is_note(row: Row, first: Row, shape: Shape) -> bool:
    """Whether a last row is labelled as a note, or stands to the left of the `first` row."""
    text = " ".join(str(row.cells[i]) for i in row.filled[:2])
    stands_apart = ": " in text or row.width <= first.filled[0]
    return bool(_SOURCE.match(text)) or (stands_apart and not shape.values(row))


def _with_whole_intervals(row: Row) -> Row:
    """Join the halves of a label such as [0,5), which a file with no quotes has split."""
    if not any(str(cell).startswith(("[", "(")) for cell in row.cells[:2]):
        return row
    joined: list[object] = []
    for cell in row.cells:
        if joined and _INTERVAL.fullmatch(both := f"{joined[-1]},{cell}"):
            joined[-1] = both
        else:
            joined.append(cell)
    return Row(row.number, joined)
