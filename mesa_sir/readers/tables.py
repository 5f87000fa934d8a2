"""Tables of two columns: names with their numbers, and steps with their factors."""

import os

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError, brief
from mesa_sir.readers.cells import (
    Placed,
    as_label,
    as_list,
    filled,
    is_numeric,
    large_numbers,
    read_table,
    readings,
    small_numbers,
)
from mesa_sir.readers.sheets import Row
from mesa_sir.readers.text import naming

_HEADINGS = ("age", "ages", "age group", "age_group", "group", "name", "step")
_FACTOR_WORDS = ("factor", "factors", "multiplier")


def read_names_and_shares(path: PathLike) -> list[tuple[str, float]]:
    """From two columns or two rows. Only the numbers' proportions are sure to be as written."""
    with naming(path):
        rows, delimiter = read_table(path)
        wide = [row for row in rows if len(filled(row)) > 1]
        if _lies_across(wide):
            names, numbers = wide
            rows = [Row(numbers.number, [names.cell(i), c]) for i, c in enumerate(numbers.cells)]
        elif not any(map(_is_data, rows)):  # The numbers may stand before the names.
            rows = [Row(row.number, row.cells[::-1]) for row in rows]
        rows = _two_columns(rows, "a name and a number")[1]
        cells = [(f"row {row.number}", row.cell(1)) for row in rows]
        found = readings(cells)
        in_proportion = all(a != b for a, b in zip(found[0], found[-1], strict=True))
        shares = found[0] if in_proportion else large_numbers(cells, delimiter)
        pairs = [(as_label(row.cell(0)), share) for row, share in zip(rows, shares, strict=True)]
    return [pair for pair in pairs if pair[0].casefold() not in ("total", "sum")]


def _lies_across(rows: list[Row]) -> bool:
    """Whether the table is a row of names above a row of numbers."""
    if len(rows) != 2 or len(rows[0].cells) != len(rows[1].cells):
        return False
    names, numbers = (row.cells for row in rows)
    return all(map(is_numeric, numbers)) and (len(names) > 2 or not is_numeric(names[1]))


def _two_columns(rows: list[Row], wanted: str) -> tuple[list[object], list[Row]]:
    """The header's cells, and the rows of data without the notes below them."""
    starts = [i for i, row in enumerate(rows) if _is_data(row)]
    if not starts:
        raise InputError(f"it holds no row with {wanted}; write one such row for each")
    first = starts[0]
    while first and _is_faulty_data(rows[first - 1], above=rows[: first - 1]):
        first -= 1
    header = rows[first - 1].cells if first else []
    body = rows[first:]
    while len(body[-1].cells) == 1 and ": " in str(body[-1].cell(0)):
        body.pop()  # This is a note, such as "Source: the census".
    if all(len(row.cells) == 3 for row in body) and _counts_rows(body):
        header = header[-2:]
        body = [Row(row.number, row.cells[1:]) for row in body]
    for row in body:
        if len(row.cells) > 2:
            raise InputError(f"row {row.number} has {len(row.cells)} cells; keep only {wanted}")
    return header, body


def _is_header(row: Row) -> bool:
    """Whether the first cell heads a column, as in "age,2020" and in pandas' ",0"."""
    return row.cells in ([None, "0"], [None, 0]) or str(row.cell(0)).casefold() in _HEADINGS


def _is_data(row: Row) -> bool:
    return any(map(is_numeric, row.cells[1:])) and not _is_header(row)


def _is_faulty_data(row: Row, above: list[Row]) -> bool:
    """Whether a row above the data has a missing or mistyped number, and is no title or header."""
    if _is_header(row):
        return False
    is_below_header = bool(above) and len(above[-1].cells) == 2
    return is_below_header or is_numeric(row.cell(0)) or str(row.cell(1))[0].isdigit()


def _counts_rows(rows: list[Row]) -> bool:
    """Whether the first column is the numbering that R and pandas add."""
    column = [str(row.cell(0)) for row in rows]
    return any(column == [str(first + i) for i in range(len(rows))] for first in (0, 1))


def read_steps_and_factors(source: object) -> dict[int, float]:
    """Factors by the step from which they hold, sorted by step.

    Args:
        source: A dict, a Series, a DataFrame of two columns, a list of pairs, or a table's path.
    """
    if isinstance(source, str | os.PathLike):
        with naming(source):
            rows, delimiter = read_table(source)
            header, rows = _two_columns(rows, "a step and a factor")
            return _by_step(header, rows, delimiter)
    header = list(getattr(source, "columns", []))
    if header:
        source = source.to_numpy(dtype=object)  # type: ignore[attr-defined]
    listed = as_list(source.items() if hasattr(source, "items") else source)
    if not listed:
        raise InputError(
            f"{brief(source)} holds no steps and factors; give a dict such as {{30: 0.4}}, "
            "or a file's name"
        )
    rows = []
    for number, pair in enumerate(listed, 1):
        cells = as_list(pair)
        if cells is None or len(cells) != 2:
            raise InputError(f"{brief(pair)} is not a step and a factor; give a pair, as (30, 0.4)")
        rows.append(Row(number, cells))
    return _by_step(header, rows, None)


def _by_step(header: list[object], rows: list[Row], delimiter: str | None) -> dict[int, float]:
    def column(index: int) -> list[Placed]:
        return [(f"row {row.number}", row.cell(index)) for row in rows]

    factors_first = len(header) == 2 and str(header[0]).casefold() in _FACTOR_WORDS
    steps = large_numbers(column(1 if factors_first else 0), delimiter)
    factors = small_numbers(column(0 if factors_first else 1))
    by_step: dict[int, float] = {}
    for step, factor in zip(steps, factors, strict=True):
        if step < 0 or step % 1:
            raise InputError(f"the step {step:g} is impossible; give a whole number from 0 up")
        if step in by_step:
            raise InputError(f"the step {step:.0f} is given twice; give it one factor")
        if factor < 0:
            raise InputError(
                f"the factor {factor:g} at step {step:.0f} is negative; give 0 or more"
            )
        by_step[int(step)] = factor
    return dict(sorted(by_step.items()))
