"""A region drawn as a table of 0 and 1. Its first row is y = 0, as in the array."""

import re
from typing import Any

from mesa_sir.atomic import PathLike
from mesa_sir.epidemic.regions import Mask
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.sheets import Row, read_rows
from mesa_sir.readers.text import naming

_BIT = re.compile(r"([01])(?:[.,]0+)?(?:e\+0+)?|(true)|false", re.IGNORECASE)


def _bit(cell: object) -> str | None:
    found = _BIT.fullmatch(str(cell))
    return found and (found[1] or "01"[bool(found[2])])


def _cells(row: Row) -> list[Any]:
    """Rows such as 0110, or of words, leave the delimiter unknown."""
    if len(row.cells) > 1 or not isinstance(text := row.cells[0], str) or _bit(text):
        return row.cells
    return list(text) if not text.strip("01") else re.split(" ?[;,| ] ?", text.rstrip(";,"))


def read_mask(path: PathLike) -> Mask:
    with naming(path):
        rows = [Row(row.number, _cells(row)) for row in read_rows(path)[0]]
        while rows and (not any(map(_bit, rows[0].cells)) or _numbers_columns(rows[0])):
            del rows[0]  # a title or a header
        if not rows:
            raise InputError("it holds no row of 0 and 1")
        lines = []
        for number, cells in rows:
            if None in (bits := [_bit(cell) for cell in cells]):
                cell = cells[bits.index(None)]
                what = "an empty cell" if cell is None else brief(cell)
                raise InputError(f"row {number}: {what} is neither 0 nor 1")
            if len(cells) != len(rows[0].cells):
                raise InputError(f"row {number} has {len(cells)} cells, not {len(rows[0].cells)}")
            lines.append("".join(map(str, bits)))
        return Mask(lines)


def _numbers_columns(row: Row) -> bool:
    labels = list(map(str, row.cells))
    counting = [[str(i + first) for i in range(len(labels))] for first in (0, 1)]
    return len(labels) > 2 and labels in counting
