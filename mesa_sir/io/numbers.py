"""Numbers as people write them: 1234.5, 1,234.5, 1.234,5, 1 234,5, 1'234.5 or 40%."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal
from numbers import Real
from typing import Any, Literal

from mesa_sir.errors import InputError, brief

MARKS = {"point": ".", "comma": ","}

Placed = tuple[int | str, object]
"""A cell's row, or other words for its place, and the cell."""
Kind = Literal["counts", "ratios", "proportions", "steps"]
"""The kind of number, which may settle whether 1.234 has decimals or thousands."""


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{thousands} '’])(?:\d{{2,3}}\1)*\d{{3}}"
    return re.compile(
        rf"[+-]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def as_number(cell: object, decimal: str) -> float | None:
    """The cell's value under one decimal mark, or None if it has none."""
    if isinstance(cell, str) and len(cell) <= 40 and _PATTERNS[decimal].fullmatch(cell):
        value = float(re.sub(rf"[^\d{decimal}eE+-]", "", cell).replace(",", "."))
    elif isinstance(cell, Real | Decimal) and not isinstance(cell, bool):
        value = float(cell)
    else:
        return None
    return value if math.isfinite(value) else None


def _as_amount(cell: object, decimal: str) -> float | None:
    if not isinstance(cell, str):
        return as_number(cell, decimal)
    value = as_number(cell.removesuffix("%").strip(), decimal)
    return value / 100 if value and cell.endswith("%") else value


def is_number(cell: object) -> bool:
    return any(as_number(cell, decimal) is not None for decimal in ".,")


def is_amount(cell: object) -> bool:
    """Whether the cell is a number or a percentage."""
    return any(_as_amount(cell, decimal) is not None for decimal in ".,")


def read_numbers(
    cells: Sequence[Placed],
    kind: Kind,
    delimiter: str | None = None,
    marks: str = ".,",
    notes: list[str] | None = None,
) -> list[float]:
    """The cells' values, all by one of the decimal `marks`.

    If both marks fit, as they do 1.234, the kind of number decides:

    - Ratios never reach the thousands.
    - Counts have thousands, if they stand among plain whole numbers.
    - Proportions may be read either way, if that scales them all alike.

    Failing that, a file whose `delimiter` is the comma has decimal points.
    """
    value_of = as_number if kind == "counts" else _as_amount
    readings = [[value_of(cell, mark) for _, cell in cells] for mark in marks]
    complete: list[Any] = [values for values in readings if None not in values]
    if not complete:
        raise _unreadable(cells[max(values.index(None) for values in readings)])
    if complete[0] == complete[-1]:
        return complete[0]

    small, large = sorted(complete, key=lambda values: sum(map(abs, values)))
    doubtful = [i for i in range(len(cells)) if small[i] != large[i]]
    place, cell = cells[doubtful[0]]
    if kind == "ratios":
        return small
    if kind == "counts" and len(doubtful) < len(cells) and not any(n % 1 for n in large):
        if notes is not None:
            notes.append(f"{cell} in {_words_for(place)} was read as {large[doubtful[0]]:.0f}")
        return large
    scales_alike = all(a < b for a, b in zip(small, large, strict=True) if a)
    if (kind == "proportions" and scales_alike) or delimiter == ",":
        return complete[0]
    remedy = (
        "settle it with --decimal point or --decimal comma"
        if kind == "counts"
        else "write it with no separator, or with more or fewer than three decimals"
    )
    raise InputError(
        f"{_words_for(place)}: {brief(cell)} could have a decimal mark or a thousands separator; "
        + remedy
    )


def _words_for(place: int | str) -> str:
    return place if isinstance(place, str) else f"row {place}"


def _unreadable(placed: Placed) -> InputError:
    place, cell = placed
    if cell is None or str(cell) in ("nan", "<NA>"):
        complaint = "a number is missing; fill it in"
    elif is_number(cell):
        complaint = f"{brief(cell)} has another decimal mark than the rest; use one throughout"
    else:
        complaint = f"{brief(cell)} is not a finite number; write one"
    return InputError(f"{_words_for(place)}: {complaint}")
