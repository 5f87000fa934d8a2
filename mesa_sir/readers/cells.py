"""The cells of a small table of settings, as numbers and as labels."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from decimal import Decimal
from numbers import Real

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.numbers import as_number
from mesa_sir.readers.sheets import Row, read_rows

Placed = tuple[str, object]
"""Words for a cell's place, such as "row 3", and the cell."""


def read_table(path: PathLike) -> tuple[list[Row], str | None]:
    """A file's rows without the empty columns, and its delimiter."""
    rows, delimiter = read_rows(
        path, score=_looks_like_table, to_choose="save the one that you want in a file of its own"
    )
    rows = [Row(row.number, _whole_intervals(row.cells)) for row in rows]
    wide = [row for row in rows if len(filled(row)) > 1]
    used = {column for row in wide for column in filled(row)}
    rows = [Row(n, [cell for i, cell in enumerate(cells) if i in used]) for n, cells in rows]
    return [row for row in rows if filled(row)], delimiter


def _looks_like_table(rows: list[Row]) -> int:
    """Two rows are proof enough, so a title such as "Table 1" cannot tip the choice to spaces."""
    wide = [row.cells[:200] for row in rows[:60] if len(row.cells) > 1]
    return min(2, sum(any(map(is_numeric, cells)) for cells in wide))


def _whole_intervals(cells: list[object]) -> list[object]:
    """Join the halves of a label such as [0,5), which a file with no quotes has parted."""
    joined: list[object] = []
    for cell in cells:
        if joined and re.fullmatch(r"[\[(]\d+,\w+[\])]", both := f"{joined[-1]},{cell}"):
            joined[-1] = both
        else:
            joined.append(cell)
    return joined


def filled(row: Row) -> list[int]:
    """The columns that are not empty."""
    return [column for column, cell in enumerate(row.cells) if cell is not None]


def as_list(values: object) -> list[object] | None:
    """The items of a list, a tuple, an array or the like; None for anything else."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        return None
    return list(values)


def _value(cell: object, mark: str) -> float | None:
    if isinstance(cell, str) and cell.endswith("%"):
        percent = as_number(cell[:-1].strip(), mark)
        return None if percent is None else percent / 100
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        return float(cell) if abs(float(cell)) < math.inf else None
    return as_number(cell.strip(), mark) if isinstance(cell, str) else None


def is_numeric(cell: object) -> bool:
    return any(_value(cell, mark) is not None for mark in ".,")


def readings(cells: Sequence[Placed]) -> list[list[float]]:
    """The cells' numbers. If 1.234 or 1,234 leaves two readings, that with points comes first."""
    for place, cell in cells:
        if cell is None or str(cell) in ("nan", "<NA>"):
            raise InputError(f"{place}: a number is missing; fill it in")
        if not is_numeric(cell):
            raise InputError(f"{place}: {brief(cell)} is not a finite number; write one")
    found: list[list[float]] = []
    for mark in ".,":
        values = [value for _, cell in cells if (value := _value(cell, mark)) is not None]
        if len(values) == len(cells) and values not in found:
            found.append(values)
    if not found:
        place, cell = next(pair for pair in cells if _value(pair[1], ".") is None)
        raise InputError(
            f"{place}: {brief(cell)} has a decimal comma, and other numbers have a point; "
            "use one mark throughout"
        )
    return found


def small_numbers(cells: Sequence[Placed]) -> list[float]:
    """Numbers that never reach the thousands, so that 1.234 and 1,234 both have decimals."""
    return min(readings(cells), key=lambda values: sum(map(abs, values)))


def large_numbers(cells: Sequence[Placed], delimiter: str | None) -> list[float]:
    """Numbers that may reach the thousands. Where commas part the cells, decimals have points."""
    first, *others = readings(cells)
    if not others or delimiter == ",":
        return first
    place, cell = next(pair for pair, a, b in zip(cells, first, others[0], strict=True) if a != b)
    raise InputError(
        f"{place}: {brief(cell)} could have a decimal mark or a thousands separator; "
        "write it with no separator, or with more or fewer than three decimals"
    )


def as_label(cell: object) -> str:
    """The text of a label, in which the number 5.0 is "5"."""
    if cell is None:
        raise InputError("a label is empty, or is a word for no value such as NA; write a name")
    if isinstance(cell, date):
        raise InputError(
            f"the label {cell:%Y-%m-%d} is a date, which is what Excel makes of 5-9; "
            "format the labels as text and type them again"
        )
    return f"{cell:.0f}" if isinstance(cell, float) and cell.is_integer() else str(cell).strip()
