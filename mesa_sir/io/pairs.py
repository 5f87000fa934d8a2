"""Tables of two columns: names with their numbers, and steps or dates with theirs."""

import math
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.io.dates import NO_YEAR, is_date, read_dates
from mesa_sir.io.numbers import is_amount, read_numbers
from mesa_sir.io.sheets import Row
from mesa_sir.io.tables import FoundTable, Shape, read_table
from mesa_sir.io.text import naming
from mesa_sir.support.atomic import PathLike

# What labels say about the groups that they stand for, and the ages among them.

_AUTOMATIC = re.compile(r"(?:v|x|col|column|row|var|\.\.\.|\[,?)? ?(\d+)(?:,?\])?", re.IGNORECASE)
_WHOLE = re.compile(r"\d+[.,]0+|\d(\.\d+)?e\+\d\d", re.IGNORECASE)
"""A whole number as a program writes a float."""
_AGE_WORDS = re.compile(
    r"\b(age[ds]?|old)\b|^y_|(?<![a-z])(years?|yrs?|y|ans?|años?|jahre?)(?![a-z]| más)"
)
_BETWEEN = re.compile(r"(?:x\.?|\[)?(\d+) ?(?:[-–—_.,]|to|bis) ?(under |unter )?(\d+) ?([\]).]?)")
_AND_OLDER = r"(?:and|or|&|et|ou|und|y) (?:over|older|more|above|plus|älter|mehr|más)"
_FROM = re.compile(
    rf"(?:x\.?|\[)?(\d+) ?(?:[+.]|plus|{_AND_OLDER}|[-_.,]inf[\]).]?)|(?:≥|>=|ge) ?(\d+)"
)
_UNDER = re.compile(r"(?:under|<|lt) ?(\d+)|(\d+) (?:and|or) (?:under|younger)")


class Ages(NamedTuple):
    youngest: int
    oldest: float | None
    """Infinite for 75+, and None for a bare 75, which reaches to the next label."""


def as_list(values: object) -> list[object] | None:
    """The items of a list, a tuple, an array or the like; None for anything else."""
    values = values.tolist() if hasattr(values, "tolist") else values
    if isinstance(values, str | bytes | Mapping | set) or not isinstance(values, Iterable):
        return None
    return list(values)


def as_label(cell: object) -> str:
    """The text of a label, in which the number 5.0 is "5"."""
    if cell is None or str(cell) == "nan":
        raise InputError("a label is empty, or is a word for no value such as NA; write a name")
    if isinstance(cell, date):
        raise InputError(
            f"the label {cell:%Y-%m-%d} is a date, which is what Excel makes of 5-9; "
            "format the labels as text and type them again"
        )
    text = str(cell).strip()
    if _WHOLE.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return f"{number:.0f}"
    return text


def are_automatic(labels: Sequence[str]) -> bool:
    """Whether the labels are serial numbers, as R's V1, V2, … and pandas' 0, 1, … are."""
    counted = [int(found[1]) for label in labels if (found := _AUTOMATIC.fullmatch(label))]
    return any(counted == list(range(first, first + len(labels))) for first in (0, 1))


def as_ages(label: str) -> Ages | None:
    """One reading for 0-4, 0 to 4 years, under 5, [0,5) and R's X0.4, and one for 65+."""
    text = " ".join(_AGE_WORDS.sub("", label.casefold()).split())
    if found := _BETWEEN.fullmatch(text):
        youngest, under, end, bracket = found.groups()
        leaves_out_end = bool(under) or bracket in (")", ".")  # R writes [0,5) as X.0.5.
        return Ages(int(youngest), int(end) - leaves_out_end)
    if found := _FROM.fullmatch(text):
        return Ages(int(found[1] or found[2]), math.inf)
    if found := _UNDER.fullmatch(text):
        return Ages(0, int(found[2] or int(found[1]) - 1))
    found = re.fullmatch(r"x?(\d+)", text)
    return Ages(int(found[1]), None) if found else None


def places(names: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels; None unless the two match one to one."""
    spellings = [_words, _span]
    if all(label.isdecimal() for label in labels):
        spellings.append(lambda label: _span(label).partition("-")[0])
    for spelt in spellings:
        wanted = list(map(spelt, names))
        present = list(map(spelt, labels))
        if sorted(wanted) == sorted(present) and len(set(present)) == len(present):
            return [present.index(name) for name in wanted]
    return None


def _words(label: str) -> str:
    return " ".join(re.sub(r"[-–—_.]", " ", label.casefold()).split())


def _span(label: str) -> str:
    if not (ages := as_ages(label)):
        return _words(label)
    is_open = ages.oldest in (None, math.inf)
    return str(ages.youngest) if is_open else f"{ages.youngest}-{ages.oldest}"


_KEYS = re.compile(r"ages?|(age[ _.]?)?(group|band)|(group[ _.])?name|step|date", re.IGNORECASE)
_NUMBERS = re.compile(r"people|persons|population|count|share|value|factor|doses", re.IGNORECASE)
_SEX = re.compile(
    r"[mfw]|(pop.?)?(fe)?males?|(wo)?men|hommes|femmes|männ(er|lich)|frauen|weiblich|hombres|mujeres",
    re.IGNORECASE,
)
_BOTH_SEXES = re.compile(
    r"(pop.?)?total|persons|all|both( sexes)?|ensemble|insgesamt", re.IGNORECASE
)
_FACTORS = ("factor", "factors", "multiplier", "doses")


def _values(row: Row) -> list[int]:
    """A mistyped number, such as 7o, counts too, so that its row is refused and not left out."""
    mistyped = [i for i in row.filled[1:] if re.fullmatch(r"\d.*(?<!:)", str(row.cells[i]))]
    return [i for i in row.filled if i in mistyped or is_amount(row.cells[i])]


def _is_header(row: Row, below: Row) -> bool:
    """As "age,2020" is, and pandas' ",0"."""
    first, second, *_ = [*(str(row.cells[i]) for i in row.filled), ""]
    is_from_pandas = row.cells in ([None, "0"], [None, 0])
    return bool(is_from_pandas or _KEYS.fullmatch(first) or _NUMBERS.fullmatch(second))


def _read_pairs(path: PathLike, wanted: str, may_lie_across: bool = False) -> FoundTable:
    table = read_table(path, Shape(_values, _is_header), wanted)
    lines = [row for row in (Row(0, table.header), *table.rows) if len(row.filled) > 1]
    if may_lie_across and _lies_across(lines):
        names, numbers = lines
        turned = [Row(numbers.number, [names.cell(i), numbers.cell(i)]) for i in numbers.filled]
        table = FoundTable([], turned, table.delimiter)
    table = _with_sexes_added(_without_constants(table.without_totals().packed()))
    if len(table.rows[0].cells) == 3 and are_automatic([str(row.cell(0)) for row in table.rows]):
        return table.columns([1, 2])  # R and pandas number the rows.
    for row in table.rows:
        if row.width > 2:
            under = f", under {brief(table.header)}" if table.header else ""
            raise InputError(f"row {row.number} has {row.width} cells{under}; keep only {wanted}")
    return table


def _without_constants(table: FoundTable) -> FoundTable:
    """Without a country, a year or the like, under a heading of its own."""
    if len(table.header) < 3 or None in table.header:
        return table
    kept = [
        i
        for i, heading in enumerate(map(str, table.header[:-1]))
        if len({row.cells[i] for row in table.rows}) > 1
        or any(words.fullmatch(heading) for words in (_KEYS, _NUMBERS, _SEX))
    ]
    return table.columns([*kept, len(table.header) - 1]) if kept else table


def _with_sexes_added(table: FoundTable) -> FoundTable:
    headings = list(enumerate(map(str, table.header)))[1:]
    sexes = [i for i, heading in headings if not _BOTH_SEXES.fullmatch(heading)]
    if len(sexes) != 2 or not all(_SEX.fullmatch(str(table.header[i])) for i in sexes):
        return table
    cells = [(row.number, row.cell(i)) for row in table.rows for i in sexes]
    people = np.reshape(read_numbers(cells, "proportions", table.delimiter), (-1, 2)).sum(axis=1)
    rows = zip(table.rows, people.tolist(), strict=True)
    return FoundTable([], [Row(row.number, [row.cell(0), both]) for row, both in rows])


def _lies_across(rows: list[Row]) -> bool:
    """Whether the table is a row of names above a row of numbers."""
    if len(rows) != 2 or rows[0].filled != rows[1].filled:
        return False
    names, numbers = ([row.cells[i] for i in row.filled] for row in rows)
    return all(map(is_amount, numbers)) and (len(names) > 2 or not is_amount(names[1]))


def read_names_and_shares(path: PathLike) -> list[tuple[str, float]]:
    """From two columns or two rows. Only the numbers' proportions are sure to be as written."""
    with naming(path):
        header, rows, delimiter = _read_pairs(path, "a name and a number", may_lie_across=True)
        is_key = [bool(_KEYS.fullmatch(str(heading))) for heading in header]
        ends_in_names = rows[0].width == 2 and not any(is_amount(row.cell(1)) for row in rows)
        if ends_in_names or is_key == [False, True]:
            rows = [Row(row.number, row.cells[::-1]) for row in rows]  # The numbers come first.
        shares = read_numbers([(row.number, row.cell(1)) for row in rows], "proportions", delimiter)
        return [(as_label(row.cell(0)), share) for row, share in zip(rows, shares, strict=True)]


def read_steps_and_values(source: object, what: str = "factor") -> dict[int | date, float]:
    """Numbers by their step or their date, sorted by that.

    Args:
        source: A dict, a Series, a DataFrame of two columns, a list of pairs, or a table's path.
        what: The word for one of the numbers: "factor", or "count".
    """
    if isinstance(source, str | os.PathLike):
        with naming(source):
            return _by_step(_read_pairs(source, f"a step and a {what}"), what)
    header = list(getattr(source, "columns", []))
    if header:
        source = source.to_numpy(dtype=object)  # type: ignore[attr-defined]
    listed = as_list(source.items() if hasattr(source, "items") else source)
    example = 0.4 if what == "factor" else 100
    if not listed:
        raise InputError(
            f"{brief(source)} holds no steps and {what}s; give a dict such as {{30: {example}}}, "
            "or a file's name"
        )
    rows = []
    for number, pair in enumerate(listed, 1):
        cells = as_list(pair)
        if cells is None or len(cells) != 2:
            raise InputError(
                f"{brief(pair)} is not a step and a {what}; give a pair, as (30, {example})"
            )
        rows.append(Row(number, cells))
    return _by_step(FoundTable(header, rows), what)


def _by_step(table: FoundTable, what: str) -> dict[int | date, float]:
    first_is_value = table.header and str(table.header[0]).casefold() in _FACTORS
    if first_is_value or all(_is_day(row.cell(1)) for row in table.rows):
        table = table.columns([1, 0])
    _, rows, delimiter = table
    steps = _steps_or_dates([(row.number, row.cell(0)) for row in rows], delimiter)
    cells = [(row.number, row.cell(1)) for row in rows]
    values = (
        read_numbers(cells, "ratios")
        if what == "factor"
        else read_numbers(cells, "counts", delimiter)
    )
    by_step: dict[int | date, float] = {}
    for step, value in zip(steps, values, strict=True):
        name = f"date {step}" if isinstance(step, date) else f"step {step}"
        if step in by_step:
            raise InputError(f"the {name} is given twice; give it one {what}")
        if value < 0:
            raise InputError(f"the {what} {value:g} at {name} is negative; give 0 or more")
        by_step[step] = value
    in_order = [by_step[step] for step in sorted(by_step)]
    heading = str(table.header[-1]) if table.header and what == "count" else ""
    is_rising = len(in_order) > 2 and in_order == sorted(in_order) and in_order[0] < in_order[-1]
    if is_rising and re.search("total|[ck]umul", heading, re.IGNORECASE):
        raise InputError(
            f"the column {brief(heading)} looks cumulative, and each row must hold only its own "
            "count; take the differences, or rename the column if it is not cumulative"
        )
    return dict(sorted(by_step.items()))


def _is_day(cell: object) -> bool:
    return not is_amount(cell) and is_date(cell)


def _steps_or_dates(cells: list[tuple[int, object]], delimiter: str | None) -> Sequence[int | date]:
    cells = [
        (row, str(cell)[:10] if isinstance(cell, np.datetime64) else cell) for row, cell in cells
    ]
    if any(_is_day(cell) for _, cell in cells):
        return _days(cells)
    steps = read_numbers(cells, "steps", delimiter)
    for step in steps:
        if step < 0 or step % 1:
            raise InputError(f"the step {step:g} is impossible; give a whole number from 0 up")
    return list(map(int, steps))


def _days(cells: list[tuple[int, object]]) -> list[date]:
    try:
        days, _ = read_dates(cells, None, [])
    except InputError as error:  # there is no flag for the order here
        cause = str(error).rpartition("; ")[0]
        raise InputError(f"{cause}; write every date as in 2031-03-01") from None
    for (row, cell), day in zip(cells, days, strict=True):
        if day.year == NO_YEAR:
            raise InputError(f"row {row}: {brief(cell)} has no year; write it as in 2031-03-01")
    return [day.date() for day in days]
