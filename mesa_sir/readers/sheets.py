"""The cells of a text file or a workbook. Every table is split into its cells here."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import chain, islice
from typing import Any, NamedTuple

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError
from mesa_sir.readers.dates import is_date
from mesa_sir.readers.numbers import is_amount, is_number
from mesa_sir.readers.text import LARGEST_FILE, decode, read_bytes
from mesa_sir.readers.workbooks import Sheet, is_workbook, read_sheets

_DELIMITERS = "\t;|, "
"""In order of trust: the later ones also stand within numbers, dates and names."""
_SAMPLE = 60
"""How many rows decide the delimiter and the sheet."""
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none"}
_TRUTH = re.compile(r"\b(true|false)\b", re.IGNORECASE)
_LABEL = re.compile(r"^(day|week|month|hour|tag|woche|jour|d[ií]a) (?=\d+$)", re.IGNORECASE)
"""Day 3 is 3."""


class Row(NamedTuple):
    """Cells are stripped text, or a workbook's numbers and dates; None if missing."""

    number: int
    """As a spreadsheet would number it."""
    cells: list[Any]

    def cell(self, column: int) -> Any:
        return self.cells[column] if column < len(self.cells) else None

    @property
    def filled(self) -> list[int]:
        """The columns that are not empty."""
        return [i for i, cell in enumerate(self.cells) if cell is not None]

    @property
    def width(self) -> int:
        """How far its filled cells reach."""
        return max(self.filled, default=-1) + 1


def is_value(cell: object) -> bool:
    return cell is not None and (is_number(cell) or is_date(cell))


def tidy(cell: object) -> object:
    """A cell without stray spaces, or None if it is empty or a word for that."""
    if isinstance(cell, str):
        cell = " ".join(cell.split())
        cell = _LABEL.sub("", cell) if " " in cell else cell
    return None if str(cell).lower() in _MISSING else cell


def rows_of(
    table: Iterable[Sequence[object]], read: Callable[[object], object] = tidy
) -> Iterator[Row]:
    """The rows that are neither a blank line nor a comment, with what `read` makes of each cell."""
    for number, given in enumerate(table, 1):
        row = Row(number, list(map(read, given)))
        first = str(row.cell(0))
        if row.cells and not (first.startswith("# ") or (first == "#" and row.width == 1)):
            yield row


def open_sheet(
    path: PathLike,
    holds_data: Callable[[list[Row]], bool],
    to_choose: str,
    name: str | None = None,
    largest: int = LARGEST_FILE,
) -> Sheet:
    """A text file, or the sheet that has this `name` or else whose first rows hold data.

    `to_choose` is the remedy if several do.
    """
    data = read_bytes(path, largest)
    if not is_workbook(data):
        if name is not None:
            raise InputError(f"sheet={name!r} has no meaning for a text file")
        text = decode(data)
        delimiter = _delimiter(text)
        return Sheet(_split(_lines(text), delimiter), delimiter)

    sheets = read_sheets(data, 3 * largest)
    if name is None:
        names = [each for each, sheet in sheets.items() if holds_data(_first_rows(sheet))]
    else:
        names = [each for each in sheets if each.strip().lower() == name.strip().lower()]
        if not names:
            raise InputError(
                f"there is no sheet {name!r}; give --sheet one of {', '.join(map(repr, sheets))}"
            )
    if len(names) > 1:
        raise InputError(f"the sheets {', '.join(map(repr, names))} hold data; {to_choose}")
    return sheets[(names or list(sheets))[0]]


def _first_rows(sheet: Sheet) -> list[Row]:
    return list(islice((row for row in rows_of(sheet.rows) if row.filled), _SAMPLE))


def _lines(text: str) -> Iterator[str]:
    """A few are held at a time, since a StringIO takes four bytes for each character."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + 100_000) + 1 or len(text)
        yield from io.StringIO(text[start:end])
        start = end


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    lines = map(str.strip, lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        yield from reader
    except csv.Error:
        raise InputError(f"row {reader.line_num} is too long, or has a stray quote") from None


def _delimiter(text: str) -> str:
    """The most trusted one that parts about as many rows alike as any other does."""
    lines = (line for line in _lines(text) if not line.startswith("# "))
    with_values = (line for line in lines if re.search(r"\d", line) or _TRUTH.search(line))
    sample = list(islice(with_values, _SAMPLE))
    alike = {}
    for delimiter in _DELIMITERS:
        widths = Counter(_width_of(line, delimiter) for line in sample)
        alike[delimiter] = max((rows for width, rows in widths.items() if width > 1), default=0)
    if max(alike.values()) == 1 and len(sample) > 2:
        return "\t"  # The table has one column, and only a title was parted.
    return next(each for each, rows in alike.items() if 2 * rows >= max(alike.values()))


def _width_of(line: str, delimiter: str) -> int:
    """How many cells the delimiter makes of the line, or 0 if they are no data."""
    cells = []
    with suppress(InputError):  # A wrong delimiter makes one long cell of a wide row.
        cells = list(map(tidy, chain(*_split([line], delimiter))))
    first = [str(cell) for cell in cells if cell is not None][:50]
    others = [c for c in first if not (is_amount(c) or is_date(c) or _TRUTH.fullmatch(c))]
    leaves_numbers_joined = any(all(map(is_number, cell.split())) for cell in others)
    parts_a_date = delimiter == " " and is_date(tidy(line)) and not any(map(is_date, first))
    return 0 if others == first or leaves_numbers_joined or parts_a_date else len(cells)
