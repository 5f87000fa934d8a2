"""A table with one number for each cell of a lattice: a landscape or a mask.

A missing value keeps its place, since a row or a column may be all sea.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from mesa_sir.errors import InputError, brief
from mesa_sir.io.numbers import is_amount, read_numbers
from mesa_sir.io.pairs import are_automatic
from mesa_sir.io.sheets import Row, tidy
from mesa_sir.io.tables import FoundTable, Shape, read_table
from mesa_sir.support.atomic import PathLike

_TRUTHS = {"true": "1", "false": "0"}


@lru_cache(10_000, typed=True)
def _cell(given: object) -> object:
    """NA is written in a cell, and so is part of the table, where an empty cell may be a margin."""
    cell = tidy(given)
    if cell is None and str(given).strip():
        return math.nan
    return _TRUTHS.get(str(cell).lower(), cell)


def is_text(cell: object) -> bool:
    return cell is not None and cell is not math.nan and not is_amount(cell)


def _values(row: Row) -> list[int]:
    """A row that begins with text has data only if numbers alone follow, and more than one."""
    filled = row.filled[:200]
    texts = [i for i in filled if is_text(row.cells[i])]
    if texts[:1] != filled[:1]:
        return filled
    return filled[1:] if len(texts) == 1 and len(row.cells) > 2 else []


def _is_header(row: Row, below: Row) -> bool:
    names = [row.cells[i] for i in row.filled]
    return 1 < len(names) == len(set(names)) and all(map(is_text, names))


BLOCK = Shape(_values, _is_header, read=_cell)


def read_densities_table(path: PathLike) -> tuple[NDArray[np.float64], list[str]]:
    """The numbers, with NaN where there is none, and notes on how they were read."""
    table = read_table(path, BLOCK, "a density for each cell, or give a map")
    if {"x", "y"} <= {str(cell).lower() for cell in table.header}:
        raise InputError("it lists points by x and y; give one row for each y, with a value per x")
    rows, notes = _numbers_alone(table)
    if len(rows[0].cells) == 1:
        raise InputError("it has one column; give a row for each y, with a value for each x")
    if any(None in row.cells for row in rows):
        size = f"{len(rows[0].cells)} × {len(rows)}"
        notes.append(f"The landscape's table was read as {size}, with 0 in its empty cells.")
    return _as_array(rows, table.delimiter), notes


def read_mask_table(path: PathLike) -> NDArray[np.bool_]:
    """From cells of 0 and 1, or from lines such as 0110."""
    table = read_table(path, BLOCK, "0 or 1 for each cell")
    if all(row.width <= 1 and not str(row.cell(0) or "").strip("01") for row in table.rows):
        lines = [Row(row.number, list(str(row.cells[0]))) for row in table.rows if row.filled]
        table = FoundTable([], lines)
    rows, _ = _numbers_alone(table)
    values = _as_array(rows, ",")
    is_wrong = ~np.isin(values, (0, 1))
    if is_wrong.any():
        y, x = np.argwhere(is_wrong)[0]
        what = "an empty cell" if np.isnan(values[y, x]) else brief(rows[y].cells[x])
        raise InputError(f"row {rows[y].number}: {what} is neither 0 nor 1; write one of the two")
    return values == 1


def _numbers_alone(table: FoundTable) -> tuple[list[Row], list[str]]:
    """The rows without notes, spacing, totals and labels."""
    rows = list(table.rows)
    last = max(i for i, row in enumerate(rows) if _values(row))
    for i, row in enumerate(rows[last + 1 :], last + 1):
        is_named_sea = is_text(rows[last].cells[0]) and len(row.cells) == len(rows[last].cells)
        if row.filled and not (is_named_sea and row.width == 1):
            del rows[i:]
            break
    written = [row for row in rows if row.filled]
    widest = max(written, key=lambda row: row.width)
    reach = widest.width
    for row in written:
        if len(row.cells) < reach:
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, and row {widest.number} has "
                f"{reach}; make them equally long"
            )
    table = table._replace(rows=[row for row in rows if row.cells[1:] or row.filled])
    return _without_labels(table.header, _without_spacing(table.without_totals()))


def _without_spacing(table: FoundTable) -> list[Row]:
    """Drop the empty rows and margins, unless this table leaves its sea empty."""
    written = [row for row in table.rows if row.filled]
    first = min(row.filled[0] for row in written)
    end = max(row.width for row in written)
    top, *others = [Row(row.number, row.cells[first:end]) for row in written]
    # The corner between two sets of labels is often empty.
    has_gaps = None in top.cells[1:] or any(None in row.cells for row in others)
    return table.rows if has_gaps else [top, *others]


def _without_labels(header: list[object], rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop the labels that R, pandas and people put above and beside the numbers."""
    top = rows[0].cells
    side = [row.cells[0] for row in rows]
    without_side = [Row(row.number, row.cells[1:]) for row in rows]
    has_corner = top[0] is None or is_text(top[0])
    has_side = _run_one_way(side[1:]) or (len(side) > 1 and all(map(is_text, side[1:])))
    if has_corner and has_side and _run_one_way(top[1:]):
        return without_side[1:], []
    names = [str(cell) for cell in header if cell is not None]
    names_every_column = len(names) == len(top) and (are_automatic(names) or len(rows) < 3)
    may_be_numbered = len(names) >= max(len(top) - 1, 2) and not names_every_column
    if all(map(is_text, side)) or (may_be_numbered and are_automatic(list(map(str, side)))):
        return without_side, []
    counts_from_zero = list(map(str, top)) == list(map(str, range(len(top))))
    if counts_from_zero and len(top) > 2 and len(rows) > 1 and rows[1].cells != top:
        note = "The first row of the landscape's table counts 0, 1, 2, and was read as a header."
        return rows[1:], [note]
    return rows, []


def _run_one_way(cells: list[object]) -> bool:
    """Whether the cells rise or fall in even steps, as coordinates do."""
    if len(cells) < 2 or not all(map(is_amount, cells)):
        return False
    steps = np.diff(read_numbers([("a label", cell) for cell in cells], "proportions", ","))
    return bool(steps[0]) and np.allclose(steps, steps[0], rtol=0.01, atol=0)


def _as_array(rows: list[Row], delimiter: str | None) -> NDArray[np.float64]:
    first_row = {cell: row.number for row in reversed(rows) for cell in row.cells}
    cells = [(row, cell) for cell, row in first_row.items() if cell not in (None, math.nan)]
    values = read_numbers(cells, "proportions", delimiter)
    number = {cell: value for (_, cell), value in zip(cells, values, strict=True)}
    return np.array([[number.get(cell, math.nan) for cell in row.cells] for row in rows])
