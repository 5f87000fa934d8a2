"""A square table of numbers and its labels, from a list, an array, a DataFrame or a file."""

import os
from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.cells import as_label, as_list, filled, is_numeric, read_table, small_numbers
from mesa_sir.readers.labels import are_automatic, places
from mesa_sir.readers.sheets import Row
from mesa_sir.readers.text import naming


class Matrix(NamedTuple):
    """A side that has no labels has an empty list."""

    values: list[list[float]]
    row_labels: list[str]
    column_labels: list[str]


def read_matrix(source: object, names: Sequence[str]) -> Matrix:
    """A matrix with a row and a column for each name, in the order in which it was given."""
    if isinstance(source, str | os.PathLike):
        with naming(source):
            return _from_file(source, names)
    row_labels = []
    column_labels = []
    if hasattr(source, "columns") and hasattr(source, "index") and hasattr(source, "to_numpy"):
        row_labels = list(source.index)
        column_labels = list(source.columns)
        source = source.to_numpy(dtype=object)
    listed = [as_list(cells) for cells in as_list(source) or []]
    rows = [Row(number, cells) for number, cells in enumerate(listed, 1) if cells is not None]
    if not rows or len(rows) < len(listed):
        raise InputError(
            f"{brief(source)} is no matrix; give a list of rows, a DataFrame or a file's name"
        )
    if column_labels and len(column_labels) == len(names) + 1 and _starts_with_text(rows):
        row_labels, rows = _split_labels(rows)
        column_labels = column_labels[1:]
    return Matrix(_numbers(rows, len(names)), _labels(row_labels), _labels(column_labels))


def _from_file(path: PathLike, names: Sequence[str]) -> Matrix:
    size = len(names)
    header, rows = _header_and_body(read_table(path)[0], size)
    width = max(len(row.cells) for row in rows)
    first_column = [row.cell(0) for row in rows]

    if not header and len(rows) == size + 1:
        top = rows[0].cells
        has_numeric_corner = len(top) > size and is_numeric(top[0])
        same_labels = top[-size:] == first_column[1:] and width > size
        if not has_numeric_corner and (same_labels or _numbers_are_labels(top[-size:], names)):
            header = top
            rows = rows[1:]
            first_column = first_column[1:]

    if width == size + 1 and not _starts_with_text(rows):
        has_labels = len(rows) == size and (
            not all(map(is_numeric, first_column))
            or first_column == header[-size:]
            or header[:1] == [None]
            or _numbers_are_labels(first_column, names)
        )
    else:
        has_labels = _starts_with_text(rows)
    row_labels, rows = _split_labels(rows) if has_labels else ([], rows)

    width -= has_labels
    padded = [Row(row.number, [row.cell(i) for i in range(width)]) for row in rows]
    return Matrix(_numbers(padded, size), _labels(row_labels), _labels(header[-size:]))


def _header_and_body(rows: list[Row], size: int) -> tuple[list[object], list[Row]]:
    """The cells of a header that has text in it, and the rows below. Titles and notes go."""
    rows = [row for row in rows if len(filled(row)) > 1 or is_numeric(row.cell(0))]
    while rows and not any(map(is_numeric, rows[-1].cells)):
        rows.pop()
    width = len(rows[-1].cells) if rows else 0
    starts = [i for i, row in enumerate(rows) if _is_data(row) and len(row.cells) >= width - 1]
    if not starts:
        raise InputError(
            "it holds no row of numbers; write one for each group, with no text after its label"
        )
    first = starts[0]
    if first and len(rows) - first < size and any(map(is_numeric, rows[first - 1].cells)):
        first -= 1  # This row has a mistake in it, and is no header.
    above = rows[first - 1].cells if first else []
    width = max(len(row.cells) for row in rows[first:])
    if len(above) < min(size, width):
        return [], rows[first:]
    if len(above) > max(size + 1, width) or (len(above) > width and above[0] is None):
        raise InputError(
            f"row {rows[first - 1].number} has {len(above)} cells above {width} columns; "
            "give each column one label, or remove the row"
        )
    return above, rows[first:]


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row.cells[1:] if cell is not None]
    return bool(cells) and all(map(is_numeric, cells))


def _starts_with_text(rows: list[Row]) -> bool:
    return not any(row.cell(0) is None or is_numeric(row.cell(0)) for row in rows)


def _numbers_are_labels(cells: list[object], names: Sequence[str]) -> bool:
    """Whether a spare row or column counts, names the groups, or rises as ages do."""
    labels = [as_label(cell) for cell in cells if cell is not None]
    if len(labels) != len(names) or not all(label.isdecimal() for label in labels):
        return False
    rises = all(a < b for a, b in pairwise(map(int, labels)))
    like_ages = rises and (labels[0] == "0" or len(labels) > 3)
    return like_ages or are_automatic(labels) or places(names, labels) is not None


def _split_labels(rows: list[Row]) -> tuple[list[object], list[Row]]:
    return [row.cell(0) for row in rows], [Row(row.number, row.cells[1:]) for row in rows]


def _labels(cells: list[object]) -> list[str]:
    return [as_label(cell) for cell in cells]


def _numbers(rows: list[Row], size: int) -> list[list[float]]:
    remedy = f"give {size} rows of {size} numbers, one for each group"
    for row in rows:
        if len(row.cells) != len(rows[0].cells):
            raise InputError(
                f"row {row.number} has {len(row.cells)} cells, and row {rows[0].number} has "
                f"{len(rows[0].cells)}; {remedy}"
            )
    if (len(rows), len(rows[0].cells)) != (size, size):
        raise InputError(
            f"the matrix is {len(rows)} × {len(rows[0].cells)}, and there are {size} groups; "
            f"{remedy}"
        )
    cells = [(f"row {row.number}", cell) for row in rows for cell in row.cells]
    values = small_numbers(cells)
    for (place, _), value in zip(cells, values, strict=True):
        if value < 0:
            raise InputError(f"{place}: {value:g} is negative; give 0 or more")
    return [values[start : start + size] for start in range(0, len(values), size)]
