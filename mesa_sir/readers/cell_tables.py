"""A table with one number for each cell, from a CSV, TSV or Excel file.

A missing value keeps its place, since a row or a column may be all sea.
"""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable

import numpy as np

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError
from mesa_sir.readers.cells import filled, is_numeric, large_numbers, readings
from mesa_sir.readers.labels import are_automatic
from mesa_sir.readers.rasters import Raster, Values
from mesa_sir.readers.sheets import Row, read_rows

_NO_DATA = {"na", "n/a", "#n/a", "nan", "null", "none"}


def read_workbook_table(path: PathLike) -> Raster:
    rows, _ = read_rows(path, score=_score, to_choose="save the landscape in a file of its own")
    present = {row.number: row for row in rows}
    width = max((len(row.cells) for row in rows), default=0)
    every = [present.get(n, Row(n, [])) for n in range(1, max(present, default=0) + 1)]
    return _raster([Row(row.number, [row.cell(i) for i in range(width)]) for row in every], ",")


def read_text_table(text: str) -> Raster:
    lines = io.StringIO(text).readlines()
    sample = [line for line in lines if any(map(str.isdigit, line))][:20]
    delimiter = max("\t;|, ", key=lambda each: _score(_split(sample, each)))
    return _raster(_split(lines, delimiter), delimiter)


def _split(lines: Iterable[str], delimiter: str) -> list[Row]:
    lines = map(str.strip, lines) if delimiter == " " else lines
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [Row(reader.line_num, [cell.strip() or None for cell in cells]) for cells in reader]
    except csv.Error:
        raise InputError(f"row {reader.line_num} is too long, or has a stray quote") from None
    return [row for row in rows if row.cells and not str(row.cells[0]).startswith("# ")]


def _score(rows: list[Row]) -> int:
    """How many rows are parted into cells and hold nothing but values after the first."""
    rests = [row.cells[1:50] for row in rows[:200]]
    return sum(bool(rest) and not any(map(_is_text, rest)) for rest in rests)


def _is_missing(cell: object) -> bool:
    return cell is None or str(cell).lower() in _NO_DATA


def _is_text(cell: object) -> bool:
    return not _is_missing(cell) and not is_numeric(cell)


def _raster(rows: list[Row], delimiter: str) -> Raster:
    header, rows = _header_and_body(rows)
    if {"x", "y"} <= {str(cell).lower() for cell in header}:
        raise InputError("it lists points by x and y; give one row for each y, with a value per x")
    rows, notes = _without_labels(header, _without_spacing(rows))
    if any(cell is None for row in rows for cell in row.cells):
        size = f"{len(rows[0].cells)} × {len(rows)}"
        notes.append(f"The landscape's table was read as {size}, with 0 in its empty cells.")
    return Raster(_numbers(rows, delimiter), notes=tuple(notes))


def _header_and_body(rows: list[Row]) -> tuple[list[object], list[Row]]:
    """The last words above the numbers, and the rows between those and any notes below."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    width = max(widths, key=lambda each: (widths[each], each), default=0)

    def is_words(row: Row) -> bool:
        cells = [row.cells[i] for i in filled(row)]
        if not cells or not _is_text(cells[0]):
            return False
        return len(cells) == 1 or len(row.cells) != width or any(map(_is_text, cells[1:]))

    data = [i for i, row in enumerate(rows) if filled(row) and not is_words(row)]
    if not data or not width:
        raise InputError("it holds no table of numbers; give rows of densities, or a PNG or TIFF")
    if all(_is_text(rows[i].cells[0]) for i in data):
        # Below the header of a table with named rows, a name alone is a row of sea.
        start = max((i for i in range(data[0]) if len(filled(rows[i])) > 1), default=data[0])
        named = [i for i, row in enumerate(rows) if filled(row) == [0] and len(row.cells) == width]
        data = sorted(data + [i for i in named if i > start])
    above = [i for i in range(data[0]) if filled(rows[i])]
    below = [i for i in range(data[-1] + 1, len(rows)) if filled(rows[i])]
    header = rows[above[-1]].cells if above else []
    return header, rows[max(above, default=-1) + 1 : min(below, default=len(rows))]


def _without_spacing(rows: list[Row]) -> list[Row]:
    """Drop the empty rows and margins, unless this table leaves its sea empty."""
    written = [row for row in rows if filled(row)]
    first = min(filled(row)[0] for row in written)
    last = max(filled(row)[-1] for row in written)
    longest = max(written, key=lambda row: len(row.cells))
    for row in written:
        if len(row.cells) <= last:
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, and row {longest.number} has "
                f"{len(longest.cells)}; make them equally long"
            )
    packed = [Row(row.number, row.cells[first : last + 1]) for row in written]
    cells = [cell for row in packed for cell in row.cells]
    if None not in cells[1:]:  # The corner between two sets of labels is often empty.
        return packed
    columns = range(len(longest.cells))
    return [Row(row.number, [row.cell(i) for i in columns]) for row in rows if row.cells[1:]]


def _without_labels(header: list[object], rows: list[Row]) -> tuple[list[Row], list[str]]:
    """Drop the labels that R, pandas and people put above and beside the numbers."""
    top = rows[0].cells
    side = [row.cells[0] for row in rows]
    has_corner = top[0] is None or _is_text(top[0])
    if has_corner and _runs_one_way(top[1:]) and _are_labels(side[1:]):
        return [Row(row.number, row.cells[1:]) for row in rows[1:]], []
    names = [str(cell) for cell in header if cell is not None]
    names_every_column = len(names) == len(top) and are_automatic(names)
    has_header = len(names) >= len(top) - 1 and len(names) > 1
    if all(map(_is_text, side)) or (has_header and not names_every_column and _counts(side)):
        return [Row(row.number, row.cells[1:]) for row in rows], []
    counts_from_zero = list(map(str, top)) == list(map(str, range(len(top))))
    if counts_from_zero and len(top) > 2 and len(rows) > 1 and rows[1].cells != top:
        note = "The first row of the landscape's table counts 0, 1, 2, and was taken for a header."
        return rows[1:], [note]
    return rows, []


def _counts(cells: list[object]) -> bool:
    return are_automatic(list(map(str, cells)))


def _are_labels(cells: list[object]) -> bool:
    return _runs_one_way(cells) or (bool(cells) and all(map(_is_text, cells)))


def _runs_one_way(cells: list[object]) -> bool:
    """Whether the cells rise or fall in even steps, as coordinates do."""
    if len(cells) < 2 or not all(map(is_numeric, cells)):
        return False
    steps = np.diff(readings([("a label", cell) for cell in cells])[0])
    return bool(steps[0]) and np.allclose(steps, steps[0], rtol=0.01, atol=0)


def _numbers(rows: list[Row], delimiter: str) -> Values:
    first_row = {cell: row.number for row in reversed(rows) for cell in row.cells}
    cells = [(f"row {n}", cell) for cell, n in first_row.items() if not _is_missing(cell)]
    first, *others = readings(cells)
    # If 1.234 has two readings and so has every other number, both give the same landscape.
    if others and any(a == b != 0 for a, b in zip(first, others[0], strict=True)):
        first = large_numbers(cells, delimiter)
    number = {cell: value for (_, cell), value in zip(cells, first, strict=True)}
    return np.array([[number.get(cell, math.nan) for cell in row.cells] for row in rows])
