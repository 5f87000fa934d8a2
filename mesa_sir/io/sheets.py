"""The cells of a text file or a workbook. Every table is split into its cells here."""

import csv
import inspect
import io
import re
import zipfile
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, datetime, time
from itertools import chain, islice
from typing import Any, NamedTuple
from xml.etree import ElementTree

from mesa_sir.errors import InputError
from mesa_sir.io.dates import is_date
from mesa_sir.io.numbers import is_amount, is_number
from mesa_sir.io.text import LARGEST_FILE, decode, read_bytes
from mesa_sir.support.atomic import PathLike

# The cells of a workbook: xlsx, xls, xlsb or ods.

MOST_CELLS = 50_000_000
_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = re.compile(
    rb"<(?:\w+:)?c (?P<attributes>[^>]*?\br=\"(?P<column>[A-Z]+)(?P<row>\d+)\"[^>]*)(?<!/)>(?!</)"
    rb"\s*(?:<(?:\w+:)?f\b[^>]*>(?P<formula>[^<]*)(?:</(?:\w+:)?f>)?)?"
    rb"\s*(?:<(?:\w+:)?v\b[^>]*(?<!/)>(?P<value>[^<]*))?"
)
_ODS = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

Place = tuple[int, int]
"""A cell's row and column, from 0."""


@dataclass(frozen=True)
class Sheet:
    """The rows of a workbook's sheet from A1 on, or those of a text file."""

    rows: Iterable[Sequence[object]] = ()
    delimiter: str | None = None
    uncomputed: list[Place] = field(default_factory=list)
    """The formulas that were saved without their results. They stand as 0."""
    merged: list[Place] = field(default_factory=list)
    """The numbers that span several cells."""

    def check_cells(
        self, rows: Iterable[int], amounts: Container[int], labels: Container[int] = ()
    ) -> None:
        """Refuse what would be misread in the rows with these numbers, and in these columns.

        A merged label holds for each of its rows, but a merged amount could be their sum.
        """
        used = set(rows) if self.uncomputed or self.merged else ()
        for row, column in self.uncomputed:
            if row + 1 in used and (column in amounts or column in labels):
                raise InputError(
                    f"row {row + 1}: the formula in column {column + 1} was saved without its "
                    "result; recalculate the file in a spreadsheet, and save it again"
                )
        for row, column in self.merged:
            if row + 1 in used and column in amounts:
                raise InputError(
                    f"row {row + 1}: the number in column {column + 1} spans merged cells; "
                    "unmerge them, and give each cell its own number"
                )


def is_workbook(data: bytes) -> bool:
    return data.startswith(_MARKS)


def _read_sheets(data: bytes, largest: int) -> dict[str, Sheet]:
    """Every sheet by its name, from a file that may unpack to `largest` bytes."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        parts = _parts(data, largest)
        is_unsure = bool(
            re.search(rb'fullCalcOnLoad="(1|true)"', parts.get("xl/workbook.xml", b""))
        )
        flaws = {name: _flaws(xml, is_unsure) for name, xml in _xlsx_sheets(parts)}
        spans = dict(_ods_spans(parts.get("content.xml", b"")))
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        is_ods = "content.xml" in parts
        options: dict[str, bool] = {}
        # Old versions of calamine lack this keyword. New ones need it, and refuse True for ods.
        if "load_merged_cells" in inspect.signature(book.get_sheet_by_name).parameters:
            options["load_merged_cells"] = not is_ods
        sheets = {}
        for name in (s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
            sheet = book.get_sheet_by_name(name, **options)
            rows = [list(map(_plain, row)) for row in sheet.to_python(skip_empty_area=False)]
            errors, uncomputed = flaws.get(name, ({}, []))
            for (row, column), cell in (errors | dict.fromkeys(uncomputed, 0)).items():
                _put(rows, row, column, cell)
            merged = _unmerge(rows, (spans.get(name) if is_ods else sheet.merged_cell_ranges) or [])
            sheets[name] = Sheet(rows, None, uncomputed, merged)
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except PasswordError:
        raise InputError("it is an encrypted workbook; save it with no password") from None
    except BaseException as error:  # A panic in calamine is no Exception.
        raise InputError("it is not a workbook, or it is damaged; save it again") from error
    return sheets or {"": Sheet()}


def _plain(cell: object) -> object:
    if isinstance(cell, float):
        return int(cell) if cell.is_integer() and abs(cell) < 2**53 else cell
    if isinstance(cell, date) and not isinstance(cell, datetime):
        return datetime.combine(cell, time())
    return str(cell) if isinstance(cell, bool) else cell


def _put(rows: list[list[object]], row: int, column: int, cell: object) -> None:
    """Calamine's rows end with the last cell that has a value."""
    rows += ([] for _ in range(len(rows), row + 1))
    rows[row] += [""] * (column + 1 - len(rows[row]))
    rows[row][column] = cell


def _unmerge(rows: list[list[object]], ranges: Iterable[tuple[Place, Place]]) -> list[Place]:
    """Give each merged cell to all the rows that it spans, and return the numbers among them."""
    numbers = []
    for (top, left), (bottom, right) in ranges:
        if top >= len(rows) or left >= len(rows[top]):
            continue
        for row in rows[top + 1 : bottom + 1]:
            if left < len(row) and any(cell != "" for cell in row):
                row[left] = rows[top][left]
        if (top, left) != (bottom, right) and is_amount(rows[top][left]):
            numbers.append((top, left))
    return numbers


def _parts(data: bytes, largest: int) -> dict[str, bytes]:
    """The XML files within an xlsx or ods file."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > largest:
            raise InputError(
                f"it unpacks to more than the limit of {largest // 10**6} MB; save it as CSV"
            )
        return {n: archive.read(n) for n in archive.namelist() if n.endswith((".xml", ".rels"))}


def _xlsx_sheets(parts: dict[str, bytes]) -> Iterator[tuple[str, bytes]]:
    """The name and the XML of each sheet; none for the other formats."""
    if "xl/workbook.xml" not in parts:
        return
    links = ElementTree.fromstring(parts["xl/_rels/workbook.xml.rels"])
    targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    for sheet in ElementTree.fromstring(parts["xl/workbook.xml"]).findall(".//{*}sheet"):
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        if target := targets.get(link):
            member = target[1:] if target.startswith("/") else f"xl/{target}"
            yield sheet.attrib["name"], parts[member]


def _ods_spans(xml: bytes) -> Iterator[tuple[str, list[tuple[Place, Place]]]]:
    """Each sheet's merged ranges, which calamine gives only for xlsx and xls."""

    def count(element: ElementTree.Element, what: str) -> int:
        return int(element.get(f"{_ODS}number-{what}", 1))

    for table in ElementTree.fromstring(xml).iter(f"{_ODS}table") if b"-spanned" in xml else ():
        ranges = []
        y = 0
        for row in table.iter(f"{_ODS}table-row"):
            x = 0
            for cell in row:
                corner = y + count(cell, "rows-spanned") - 1, x + count(cell, "columns-spanned") - 1
                ranges += [((y, x), corner)] if corner != (y, x) else []
                x += count(cell, "columns-repeated")
            y += count(row, "rows-repeated")
        yield table.attrib[f"{_ODS}name"], ranges


def _flaws(xml: bytes, is_unsure: bool) -> tuple[dict[Place, object], list[Place]]:
    """What calamine would misread: errors such as #DIV/0!, and formulas without their results.

    XlsxWriter stores 0 for each result, and marks the workbook as `is_unsure`.
    Calamine also makes room for every cell up to the farthest, so the extent is checked first.
    """
    errors: dict[Place, object] = {}
    uncomputed = []
    zeros = []
    letters = set()
    last_row = 0
    for cell in _FILLED_CELL.finditer(xml):
        attributes, column, row, formula, value = cell.groups()
        letters.add(column)
        last_row = max(last_row, int(row))
        if value and b't="e"' in attributes:
            errors[int(row) - 1, _column_number(column) - 1] = value.decode()
        elif formula is not None:
            place = int(row) - 1, _column_number(column) - 1
            may_be_empty = b't="str"' in attributes or b'""' in formula or b"NA(" in formula
            if value == b"0":
                zeros.append(place)
            elif value:
                is_unsure = False
            elif not may_be_empty:
                uncomputed.append(place)
    last_column = max(letters, key=_column_number, default=b"A")
    if last_row * _column_number(last_column) > MOST_CELLS:
        raise InputError(
            f"its cells reach to column {last_column.decode()} and row {last_row}, past the limit "
            f"of {MOST_CELLS:,} cells; clear those outside the table, or save it as CSV"
        )
    return errors, uncomputed + (zeros if is_unsure else [])


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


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
    if is_workbook(data):
        return sheet_of_workbook(data, holds_data, to_choose, name, largest)
    if name is not None:
        raise InputError(f"sheet={name!r} has no meaning for a text file")
    return sheet_of_text(decode(data))


def sheet_of_text(text: str, has_numbers: bool = True) -> Sheet:
    """Unless each row `has_numbers`, it may hold nothing but names."""
    delimiter = _delimiter(text, has_numbers)
    return Sheet(_split(_lines(text), delimiter), delimiter)


def sheet_of_workbook(
    data: bytes,
    holds_data: Callable[[list[Row]], bool],
    to_choose: str,
    name: str | None = None,
    largest: int = LARGEST_FILE,
) -> Sheet:
    sheets = _read_sheets(data, 3 * largest)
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


def _delimiter(text: str, has_numbers: bool) -> str:
    """The most trusted delimiter among those that split many rows into equally many cells."""
    lines = (line for line in _lines(text) if not line.startswith("# "))
    with_values = (line for line in lines if re.search(r"\d", line) or _TRUTH.search(line))
    sample = list(islice(with_values if has_numbers else filter(str.strip, lines), _SAMPLE))
    alike = {}
    for delimiter in _DELIMITERS:
        widths = Counter(_width_of(line, delimiter, has_numbers) for line in sample)
        alike[delimiter] = max((rows for width, rows in widths.items() if width > 1), default=0)
    if max(alike.values()) == 1 and len(sample) > 2:
        return "\t"  # The table has one column, and only a title was split.
    return next(each for each, rows in alike.items() if 2 * rows >= max(alike.values()))


def _width_of(line: str, delimiter: str, has_numbers: bool) -> int:
    """How many cells the delimiter makes of the line, or 0 if they are not data."""
    cells = []
    with suppress(InputError):  # A wrong delimiter makes one long cell of a wide row.
        cells = list(map(tidy, chain(*_split([line], delimiter))))
    first = [str(cell) for cell in cells if cell is not None][:50]
    others = [c for c in first if not (is_amount(c) or is_date(c) or _TRUTH.fullmatch(c))]
    leaves_numbers_joined = any(all(map(is_number, cell.split())) for cell in others)
    parts_a_date = delimiter == " " and is_date(tidy(line)) and not any(map(is_date, first))
    lacks_numbers = has_numbers and others == first
    return 0 if lacks_numbers or leaves_numbers_joined or parts_a_date else len(cells)
