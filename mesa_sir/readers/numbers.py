"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5 or 1'234.5."""

import math
import re
from collections.abc import Sequence
from typing import Any

from mesa_sir.errors import InputError, brief

MARKS = {"point": ".", "comma": ","}


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])(?:\d{{2,3}}\1)*\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def as_number(cell: object, decimal: str) -> float | None:
    """The cell's value under one decimal mark, or None if it has none."""
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return float(cell) if math.isfinite(cell) else None
    if not isinstance(cell, str) or len(cell) > 40 or not _PATTERNS[decimal].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^\d{decimal}eE+-]", "", cell).replace(",", "."))
    return value if math.isfinite(value) else None


def is_number(cell: object) -> bool:
    return any(as_number(cell, decimal) is not None for decimal in ".,")


def read_numbers(
    cells: Sequence[tuple[int, Any]], marks: str, whole: bool, notes: list[str]
) -> list[float]:
    """A column of (row, cell), all by one of the decimal `marks`.

    In a column that should be `whole`, 1,234 among plain integers is taken for thousands.
    """
    readings = {mark: [as_number(cell, mark) for _, cell in cells] for mark in marks}
    complete: list[Any] = [values for values in readings.values() if None not in values]
    if not complete:
        row, cell = cells[max(values.index(None) for values in readings.values())]
        cause = "does not use the column's decimal mark" if is_number(cell) else "is not a number"
        raise InputError(f"row {row}: {brief(cell)} {cause}")
    if complete[0] == complete[-1]:
        return complete[0]
    doubtful = [i for i, (a, b) in enumerate(zip(*complete, strict=True)) if a != b]
    (row, cell) = cells[doubtful[0]]
    large = max(complete, key=lambda v: abs(v[doubtful[0]]))
    if whole and len(doubtful) < len(cells) and all(value % 1 == 0 for value in large):
        notes.append(f"{cell} in row {row} was read as {large[doubtful[0]]:.0f}")
        return large
    raise InputError(
        f"row {row}: {brief(cell)} could have a decimal mark or a thousands separator; "
        "settle it with --decimal point or --decimal comma"
    )
