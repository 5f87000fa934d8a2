"""The rows of a CSV, TSV or Excel file, numbered as a spreadsheet would number them."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable
from itertools import islice
from typing import Any, NamedTuple

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError, unknown
from mesa_sir.readers.dates import is_date
from mesa_sir.readers.numbers import is_number
from mesa_sir.readers.text import LARGEST_FILE, decode, read_bytes

MOST_ROWS, MOST_COLUMNS = 100_000, 5_000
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


def is_value(cell: Any) -> bool:
    return cell is not None and (is_number(cell) or is_date(cell))


def _tidy(text: str) -> str:
    return _LABEL.sub("", " ".join(text.split()))


def rows_of(table: Any) -> list[Row]:
    """Those rows of any table of cells that are neither empty nor a comment."""
    rows: list[Row] = []
    for number, given in enumerate(table, 1):
        cells = [_tidy(cell) if isinstance(cell, str) else cell for cell in given]
        cells = [None if str(cell).lower() in _MISSING else cell for cell in cells]
        while cells and cells[-1] is None:
            cells.pop()
        if len(rows) == MOST_ROWS or len(cells) > MOST_COLUMNS or number > 20 * MOST_ROWS:
            raise InputError(
                f"it is past the limit of {MOST_ROWS:,} rows or {MOST_COLUMNS:,} columns"
            )
        if cells and not (cells == ["#"] or str(cells[0]).startswith("# ")):
            rows.append(Row(number, cells))
    return rows


def _data_rows(rows: list[Row]) -> int:
    return sum(len(row.values) >= 2 for row in rows[:60])


def read_rows(
    path: PathLike,
    sheet: str | None = None,
    score: Score = _data_rows,
    to_choose: str = "choose with --sheet",
) -> tuple[list[Row], str | None]:
    """The rows, and the delimiter if the file is text.

    `score` picks the delimiter and the sheet. `to_choose` is the remedy if several sheets score.
    """
    data = read_bytes(path)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("it is an old or encrypted workbook; save it as .xlsx or CSV")
    if data.startswith(b"PK\x03\x04"):
        return _workbook(data, sheet, score, to_choose), None
    if sheet is not None:
        raise InputError(f"sheet={sheet!r} has no meaning for a text file")
    text = decode(data)
    delimiter = max("\t;|, ", key=lambda each: score(rows_of(islice(_split(text, each), 60))))
    return rows_of(_split(text, delimiter)), delimiter


def _split(text: str, delimiter: str) -> Any:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(f"row {reader.line_num} is too long, or has a stray quote") from None


def _workbook(data: bytes, sheet: str | None, score: Score, to_choose: str) -> list[Row]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if sum(member.file_size for member in archive.infolist()) > 3 * LARGEST_FILE:
                raise InputError(
                    f"it unpacks to more than the limit of {3 * LARGEST_FILE // 10**6} MB"
                )
        sheets, formulas = _sheets(data, computed=True), _sheets(data, computed=False)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises many kinds
        raise InputError("it is not an Excel workbook, or it is damaged") from error
    names = [name for name, rows in sheets.items() if score(rows)] or list(sheets)[:1]
    if sheet is not None:
        names = [name for name in sheets if name.strip().lower() == sheet.strip().lower()]
        if not names:
            raise unknown("sheet", sheet, sheets)
    if len(names) != 1:
        raise InputError(f"the sheets {', '.join(map(repr, names))} hold data; {to_choose}")
    computed = {row.number: row for row in sheets[names[0]]}
    for row in formulas[names[0]]:
        for column, cell in enumerate(row.cells):
            blank = row.number not in computed or computed[row.number].cell(column) is None
            if blank and str(cell).startswith("=") and '""' not in cell and "NA(" not in cell:
                raise InputError(
                    f"row {row.number}: a formula has no value; open and save the file"
                )
    return sheets[names[0]]


def _sheets(data: bytes, computed: bool) -> dict[str, list[Row]]:
    from openpyxl import load_workbook

    with warnings.catch_warnings(action="ignore"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=computed)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs store wrong ones
        return {
            sheet.title: rows_of(sheet.iter_rows(values_only=True)) for sheet in book.worksheets
        }
