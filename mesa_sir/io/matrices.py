"""A square table of numbers and its labels, from a list, an array, a DataFrame or a file."""

import math
import os
import re
from collections.abc import Sequence
from itertools import pairwise, product
from typing import Any, NamedTuple

from mesa_sir.errors import InputError, brief
from mesa_sir.io.blocks import BLOCK, is_text
from mesa_sir.io.numbers import is_amount, read_numbers
from mesa_sir.io.pairs import are_automatic, as_label, as_list, places
from mesa_sir.io.sheets import Row
from mesa_sir.io.tables import FoundTable, Shape, read_table
from mesa_sir.io.text import naming

_MEETS = re.compile(r"\b(from|i|ego|source|contactor|part(icipant)?|respondent)\b")
_IS_MET = re.compile(r"\b(to|j|alter|target|cnt|contact(ed|ee)?)\b")
"""In the headings of a table with a row for each pair of groups."""


class Matrix(NamedTuple):
    """A side that has no labels has an empty list."""

    values: list[list[float]]
    row_labels: list[str]
    column_labels: list[str]


def read_matrix(source: Any, names: Sequence[str]) -> Matrix:
    """A matrix in the order in which it was given. The groups' `names` help to tell its labels."""
    if isinstance(source, str | os.PathLike):
        with naming(source):
            shape = Shape(_values, _is_header, read=BLOCK.read)
            return _from_table(read_table(source, shape, "a number for each group"), names)
    if hasattr(source, "columns") and hasattr(source, "index"):
        return _from_table(_table_of(source), names)
    listed = [as_list(cells) for cells in as_list(source) or []]
    rows = [Row(number, cells) for number, cells in enumerate(listed, 1) if cells is not None]
    if not rows or len(rows) < len(listed):
        raise InputError(
            f"{brief(source)} is not a matrix; give a list of rows, a DataFrame or a file's name"
        )
    return Matrix(_numbers(rows), [], [])


def _values(row: Row) -> list[int]:
    """As in any block of numbers, or else a number after two labels or more."""
    return BLOCK.values(row) or [i for i in row.filled[2:] if is_amount(row.cells[i])]


def _is_header(row: Row, below: Row) -> bool:
    """The last label may be a number, as in 0-4, 5-64, 65."""
    is_above_block = 1 < min(len(row.filled), 3) <= len(BLOCK.values(below))
    return (is_above_block and not BLOCK.values(row)) or BLOCK.is_header(row, below)


def _table_of(frame: Any) -> FoundTable:
    """The index holds the rows' labels, unless it only counts them and a column has the labels."""
    header = list(frame.columns)
    rows = frame.to_numpy(dtype=object).tolist()
    if len(rows) == len(header) or not are_automatic(list(map(str, frame.index))):
        header = [None, *header]
        rows = [[label, *cells] for label, cells in zip(frame.index, rows, strict=True)]
    return FoundTable(header, [Row(number, cells) for number, cells in enumerate(rows, 1)])


def _from_table(table: FoundTable, names: Sequence[str]) -> Matrix:
    rows = [row for row in table.rows if len(row.filled) > 1 or is_amount(row.cell(0))]
    while rows and not any(map(is_amount, rows[-1].cells)):
        rows.pop()  # This is a note.
    if not rows:
        raise InputError("it holds no row of numbers; write one for each group")
    if len(rows) == rows[-1].width == rows[0].width + 1:
        rows[0] = Row(rows[0].number, [None, *rows[0].cells])  # R has no corner above the labels.
    table = table._replace(rows=rows).without_totals().packed()
    if long := _in_long_form(table):
        return _from_pairs(long)

    header, rows, _ = table
    if Row(0, header).width < min(len(rows), len(header)):
        header = []  # It is a title.
    if not header and _has_numbers_above(rows, names):
        header = rows.pop(0).cells
    side = [row.cells[0] for row in rows]
    has_spare_column = len(rows[0].cells) == len(rows) + 1
    side_could_be_labels = (
        any(map(is_text, side))
        or side == header[1:]
        or header[:1] == [None]
        or _are_labels(side, names)
    )
    if all(map(is_text, side)) or (has_spare_column and side_could_be_labels):
        values = _numbers([Row(row.number, row.cells[1:]) for row in rows])
        return Matrix(values, list(map(as_label, side)), list(map(as_label, header[1:])))
    is_title = header[:1] == [None]
    return Matrix(_numbers(rows), [], [] if is_title else list(map(as_label, header)))


def _has_numbers_above(rows: list[Row], names: Sequence[str]) -> bool:
    """Whether the first row labels the columns, though it is made of numbers."""
    top, *others = (row.cells for row in rows)
    if len(top) == len(others):
        return _are_labels(top, names)
    is_repeated = top[1:] == [cells[0] for cells in others]
    has_corner = len(top) == len(others) + 1 > 1 and not is_amount(top[0])
    return has_corner and (is_repeated or _are_labels(top[1:], names))


def _are_labels(cells: list[object], names: Sequence[str]) -> bool:
    """Whether the numbers of a spare row or column count, name the groups, or rise as ages do."""
    labels = [as_label(cell) for cell in cells if is_amount(cell)]
    if len(labels) < len(cells) or not all(label.isdecimal() for label in labels):
        return False
    rises = all(a < b for a, b in pairwise(map(int, labels)))
    like_ages = rises and (labels[0] == "0" or len(labels) > 3)
    return like_ages or are_automatic(labels) or places(names, labels) is not None


def _in_long_form(table: FoundTable) -> FoundTable | None:
    """The columns from, to and contacts, if the table has a row for each pair of groups."""
    columns = list(zip(*(row.cells for row in table.rows), strict=True))
    contacts = max((i for i, cells in enumerate(columns) if any(map(is_amount, cells))), default=0)
    varying = [i for i, cells in enumerate(columns) if i != contacts and len(set(cells)) > 1]
    if len(varying) == 3 and are_automatic(list(map(str, columns[varying[0]]))):
        del varying[0]  # R and pandas number the rows.
    if len(varying) != 2 or len(table.rows) < 4:
        return None
    first, second = (set(columns[i]) for i in varying)
    has_names = all(map(is_text, first | second))
    if not (has_names or (first == second and len(first) ** 2 == len(table.rows) > len(columns))):
        return None
    varying.sort(key=lambda i: _side_of(Row(0, table.header).cell(i)))
    return table.columns([*varying, contacts])


def _side_of(heading: object) -> int:
    """-1 for those who make the contacts, 1 for those who are met, and 0 if it does not say."""
    words = re.sub(r"[\W_]", " ", str(heading).lower())
    return bool(_IS_MET.search(words)) - bool(_MEETS.search(words))


def _from_pairs(table: FoundTable) -> Matrix:
    spellings: dict[str, str] = {}

    def spelt(cell: object) -> str:
        label = as_label(cell)
        return spellings.setdefault(label.casefold(), label)

    cells: dict[tuple[str, str], Row] = {}
    for row in table.rows:
        pair = spelt(row.cells[0]), spelt(row.cells[1])
        if cells.setdefault(pair, row) is not row:
            raise InputError(
                f"rows {cells[pair].number} and {row.number} both go from {pair[0]!r} to "
                f"{pair[1]!r}; add them up, or keep one"
            )
    labels = list(dict.fromkeys(pair[side] for side in (0, 1) for pair in cells))
    pairs = list(product(labels, labels))
    for pair in pairs:
        if pair not in cells:
            raise InputError(
                f"no row goes from {pair[0]!r} to {pair[1]!r}; add one, with 0 for no contacts, "
                f"or check the spelling of the groups {brief(labels)}"
            )
    return Matrix(_contacts([cells[pair] for pair in pairs], slice(2, None)), labels, labels)


def _numbers(rows: list[Row]) -> list[list[float]]:
    size = len(rows)
    for row in rows:
        if (width := len(row.cells)) != size:
            is_ragged = any(len(other.cells) != width for other in rows)
            cause = (
                f"row {row.number} has {width} cells" if is_ragged else f"it is {size} × {width}"
            )
            raise InputError(
                f"{cause}; give a row and a column for each group, "
                "or the columns from, to and contacts"
            )
    return _contacts(rows, slice(None))


def _contacts(rows: list[Row], columns: slice) -> list[list[float]]:
    """The numbers in these columns, in the order of reading, as a square."""
    cells = [(row.number, cell) for row in rows for cell in row.cells[columns]]
    values = read_numbers(cells, "ratios")
    for (number, _), value in zip(cells, values, strict=True):
        if value < 0:
            raise InputError(f"row {number}: {value:g} is negative; give 0 or more")
    size = math.isqrt(len(values))
    return [values[i : i + size] for i in range(0, size**2, size)]
