"""The cells of a workbook: xlsx, xls, xlsb or ods."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from datetime import date, datetime, time
from xml.etree import ElementTree

from mesa_sir.errors import InputError

MOST_CELLS = 50_000_000
_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_FILLED_CELL = re.compile(
    rb"<(?:\w+:)?c (?P<attributes>[^>]*?\br=\"(?P<column>[A-Z]+)(?P<row>\d+)\"[^>]*)(?<!/)>(?!</)"
    rb"\s*(?:<(?:\w+:)?f\b[^>]*>(?P<formula>[^<]*)(?:</(?:\w+:)?f>)?)?"
    rb"\s*(?:<(?:\w+:)?v\b[^>]*(?<!/)>(?P<value>[^<]*))?"
)


@dataclass
class Sheet:
    """Its rows from A1 on."""

    rows: list[list[object]] = field(default_factory=list)
    uncomputed: int | None = None
    """The first row with a formula that was saved without its value."""


def is_workbook(data: bytes) -> bool:
    return data.startswith(_MARKS)


def read_sheets(data: bytes, largest: int) -> dict[str, Sheet]:
    """Every sheet by its name, from a file that may unpack to `largest` bytes."""
    from python_calamine import CalamineWorkbook, PasswordError, SheetTypeEnum

    try:
        flaws = {name: _flaws(xml) for name, xml in _xlsx_sheets(data, largest).items()}
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {}
        for name in (s.name for s in book.sheets_metadata if s.typ == SheetTypeEnum.WorkSheet):
            given = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            errors, uncomputed = flaws.get(name, ({}, None))
            rows = [list(map(_plain, row)) for row in given]
            for (row, column), error in errors.items():
                rows[row][column] = error
            sheets[name] = Sheet(rows, uncomputed)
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


def _xlsx_sheets(data: bytes, largest: int) -> dict[str, bytes]:
    """The XML of each sheet; none for the other formats."""
    if not data.startswith(b"PK"):
        return {}
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > largest:
            raise InputError(
                f"it unpacks to more than the limit of {largest // 10**6} MB; save it as CSV"
            )
        if "xl/workbook.xml" not in archive.namelist():
            return {}
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        targets = {link.attrib["Id"]: link.attrib["Target"] for link in links}
        sheets = {}
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).findall(".//{*}sheet"):
            link = next(value for key, value in sheet.items() if key.endswith("}id"))
            if target := targets.get(link):
                member = target[1:] if target.startswith("/") else f"xl/{target}"
                sheets[sheet.attrib["name"]] = archive.read(member)
        return sheets


def _flaws(xml: bytes) -> tuple[dict[tuple[int, int], str], int | None]:
    """What calamine would show as empty: errors such as #DIV/0!, and a formula with no value.

    Calamine also makes room for every cell up to the farthest, so the extent is checked first.
    """
    errors, uncomputed, letters, last_row = {}, None, set(), 0
    for cell in _FILLED_CELL.finditer(xml):
        attributes, column, row, formula, value = cell.groups()
        letters.add(column)
        last_row = max(last_row, int(row))
        if value and b't="e"' in attributes:
            errors[int(row) - 1, _column_number(column) - 1] = value.decode()
        elif formula is not None and not value and uncomputed is None:
            may_be_empty = b't="str"' in attributes or b'""' in formula or b"NA(" in formula
            uncomputed = None if may_be_empty else int(row)
    last_column = max(letters, key=_column_number, default=b"A")
    if last_row * _column_number(last_column) > MOST_CELLS:
        raise InputError(
            f"its cells reach to column {last_column.decode()} and row {last_row}, past the limit "
            f"of {MOST_CELLS:,} cells; clear those outside the table, or save it as CSV"
        )
    return errors, uncomputed


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
