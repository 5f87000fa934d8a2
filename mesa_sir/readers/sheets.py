"""The rows of a text file or a workbook, numbered as a spreadsheet would number them."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any, NamedTuple

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError
from mesa_sir.readers.dates import is_date
from mesa_sir.readers.numbers import is_number
from mesa_sir.readers.text import LARGEST_FILE, decode, read_bytes
from mesa_sir.readers.workbooks import is_workbook, read_sheets

MOST_ROWS = 100_000
MOST_COLUMNS = 5_000
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_LABEL = re.compile(r"^(day|week|month|hour|tag|woche|jour|d[ií]a) (?=\d+$)", re.IGNORECASE)
"""Day 3 is 3."""


class Row(NamedTuple):
    """Cells are stripped text, or a workbook's numbers and dates; None if missing."""

    number: int
    cells: list[Any]

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else None

    @property
    def values(self) -> list[int]:
        """The columns that hold a number or a date."""
        return [i for i, cell in enumerate(self.cells[:200]) if is_value(cell)]


Score = Callable[[list[Row]], int]
"""How much some rows look like the table that is wanted; 0 if not at all."""


def is_value(cell: object) -> bool:
    return cell is not None and (is_number(cell) or is_date(cell))


def tidy(cell: object) -> object:
    """A cell without stray spaces, or None if it is empty or a word for that."""
    if isinstance(cell, str):
        cell = " ".join(cell.split())
        cell = _LABEL.sub("", cell) if " " in cell else cell
    return None if str(cell).lower() in _MISSING else cell


def _filled_rows(table: Iterable[Sequence[object]]) -> Iterator[Row]:
    for number, given in enumerate(table, 1):
        cells = list(map(tidy, given))
        while cells and cells[-1] is None:
            cells.pop()
        if cells and not (cells == ["#"] or str(cells[0]).startswith("# ")):
            yield Row(number, cells)


def rows_of(table: Iterable[Sequence[object]]) -> list[Row]:
    """Those rows of a small table of cells that are neither empty nor a comment."""
    rows: list[Row] = []
    for row in _filled_rows(table):
        if len(rows) == MOST_ROWS or len(row.cells) > MOST_COLUMNS or row.number > 20 * MOST_ROWS:
            raise InputError(
                f"it is past the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns"
            )
        rows.append(row)
    return rows


def data_rows(rows: list[Row]) -> int:
    """How many of the first rows hold two numbers or dates."""
    return sum(len(row.values) >= 2 for row in rows[:60])


def read_rows(
    path: PathLike,
    sheet: str | None = None,
    score: Score = data_rows,
    to_choose: str = "choose with --sheet",
) -> tuple[list[Row], str | None]:
    """The rows of a small table, and the delimiter if the file is text."""
    table, delimiter = open_table(path, sheet, score, to_choose)
    return rows_of(table), delimiter


def open_table(
    path: PathLike, sheet: str | None, score: Score, to_choose: str, largest: int = LARGEST_FILE
) -> tuple[Iterable[Sequence[object]], str | None]:
    """Every row as it was saved, and the delimiter if the file is text.

    `score` picks the delimiter and the sheet. `to_choose` is the remedy if several sheets score.
    """
    data = read_bytes(path, largest)
    if is_workbook(data):
        return _sheet(data, sheet, score, to_choose, 3 * largest), None
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} has no meaning for a text file")
    text = decode(data)
    delimiter = max("\t;|, ", key=lambda each: _score_of_text(text, each, score))
    return _split(text, delimiter), delimiter


def _first_rows(table: Iterable[Sequence[object]]) -> list[Row]:
    return list(islice(_filled_rows(table), 60))


def _score_of_text(text: str, delimiter: str, score: Score) -> int:
    try:
        return score(_first_rows(islice(_split(text, delimiter), 1000)))
    except InputError:  # A wrong delimiter makes one long cell of a wide row.
        return -1


def _pieces(text: str) -> Iterator[io.StringIO]:
    """Whole lines, a few at a time, since a StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 100_000) + 1 or len(text)
        yield io.StringIO(text[start:end])
        start = end


def _split(text: str, delimiter: str) -> Iterator[list[str]]:
    lines = chain.from_iterable(_pieces(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(f"row {reader.line_num} is too long, or has a stray quote") from None


def _sheet(
    data: bytes, wanted: str | None, score: Score, to_choose: str, largest: int
) -> list[list[object]]:
    sheets = read_sheets(data, largest)
    if wanted is None:
        names = [name for name, sheet in sheets.items() if score(_first_rows(sheet.rows))]
    else:
        names = [name for name in sheets if name.strip().lower() == wanted.strip().lower()]
        if not names:
            raise InputError(
                f"there is no sheet {wanted!r}; give --sheet one of {', '.join(map(repr, sheets))}"
            )
    if len(names) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, names))} hold data; {to_choose}")
    sheet = sheets[(names or list(sheets))[0]]
    if sheet.uncomputed:
        raise InputError(f"row {sheet.uncomputed}: a formula has no value; open and save the file")
    return sheet.rows
