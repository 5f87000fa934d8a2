"""Dates that look like numbers: 3.02, 0302, 2020.07, 201740 or 280320.

Each form that fits the whole column is tried. The right one spaces the rows most evenly.
"""

import re
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from typing import Literal, NamedTuple

from mesa_sir.errors import InputError, brief
from mesa_sir.readers.dates import NO_YEAR, full_year, unwrapped
from mesa_sir.readers.numbers import as_number
from mesa_sir.readers.weeks import Part, week_start

Heading = Literal["date", "week", "month"] | None
_CLEARLY = 1.5
"""A reading wins if every other is this many times less even."""


class Form(NamedTuple):
    """One way to write a date with digits alone."""

    choice: str
    """The value of --dates that stands for it."""
    pattern: str
    lost_zero: bool = False
    """Whether 3.3 is 3.30, as it is once a program has taken it for a number."""

    def fields(self, cell: object) -> dict[str, int] | None:
        text = f"{cell:.12g}" if isinstance(cell, float) else str(cell).replace(",", ".")
        if self.lost_zero and re.fullmatch(r"\d+\.\d", text):
            text += "0"
        found = re.fullmatch(self.pattern, text)
        return found and {name: int(digits) for name, digits in found.groupdict().items()}

    def part(self, cell: object) -> Part | None:
        fields = self.fields(cell)
        return Part(full_year(fields["y"]), fields["w"]) if fields and "w" in fields else None

    def date(self, cell: object) -> datetime | None:
        if week := self.part(cell):
            return week_start(*week[:2], "iso") or week_start(*week[:2], "cdc")
        if not (fields := self.fields(cell)):
            return None
        year = full_year(fields["y"]) if "y" in fields else NO_YEAR
        try:
            return datetime(year, fields["m"], fields.get("d", 1))
        except ValueError:
            return None


def _forms(choice: str, *layouts: str) -> list[Form]:
    """In a layout, dd is two digits of the day, and d is one or two."""

    def group(letters: re.Match[str]) -> str:
        digits = {1: r"\d\d?", 2: r"\d\d", 4: r"(?:1[89]|20)\d\d"}[len(letters[0])]
        return f"(?P<{letters[1]}>{digits})"

    return [
        Form(choice, re.sub(r"([dmwy])\1*", group, layout).replace(".", r"\."), lost_zero)
        for layout in layouts
        for lost_zero in ((False, True) if "." in layout else (False,))
    ]


_FORMS = [
    *_forms("day-first", "d.m", "dmm", "dmmyy", "dmmyyyy"),
    *_forms("month-first", "m.d", "mdd", "mddyy", "mddyyyy"),
    *_forms("year-first", "yymmdd"),
    *_forms("year-month", "yyyy.m", "yyyymm", "m.yyyy"),
    *_forms("year-week", "yyyy.w", "yyyyww", "w.yyyy"),
]
_SHORT_FORMS = [*_forms("year-month", "yymm"), *_forms("year-week", "yyww")]
"""These are tried only where the heading or the user names the unit."""


def find_form(
    cells: Sequence[tuple[int, object]], heading: Heading, choice: str | None
) -> Form | None:
    """The form of a column's different cells, or None if they are the numbers that they seem."""
    unit = choice or f"year-{heading}"
    forms = [form for form in _FORMS if choice in (None, form.choice)]
    forms += [form for form in _SHORT_FORMS if form.choice == unit]
    fitting = [form for form in forms if all(form.date(cell) for _, cell in cells)]
    named = [form for form in fitting if form.choice == unit]
    texts = [str(cell) for _, cell in cells]
    is_padded = any(re.match(r"0\d", text) for text in texts)
    is_announced = bool(choice or named or heading == "date" or is_padded)
    if not fitting:
        if is_announced or heading:
            _check_for_a_slip(cells, forms)
        return None
    readings = {form: _days(form, cells) for form in named or fitting}
    unevenness = {form: _unevenness(days) for form, days in readings.items()}
    best = min(unevenness, key=unevenness.__getitem__)
    limit = _CLEARLY * unevenness[best]
    numbers = [as_number(text.replace(",", "."), ".") or 0.0 for text in texts]
    is_sure = is_announced or all(re.fullmatch(r"\d{6,}", text) for text in texts)
    has_one_decimal = all(re.fullmatch(r"\d+[.,]\d", text) for text in texts)
    is_in_order = sorted(numbers) in (numbers, numbers[::-1])
    if not is_sure and ((has_one_decimal and is_in_order) or _unevenness(numbers) <= limit):
        return None
    rivals = [f for f in readings if unevenness[f] <= limit and readings[f] != readings[best]]
    if not any(form.choice != best.choice for form in rivals):
        if is_sure or unevenness[best] <= _CLEARLY:
            return best
    elif not is_announced and all(abs(a - b) == 1 for a, b in pairwise(numbers)):
        return None  # Whichever unit they count, numbers space the rows rightly.
    choices = [*dict.fromkeys(form.choice for form in readings), "numbers"]
    raise InputError(
        f"row {cells[0][0]}: {brief(cells[0][1])} could be read in several ways; "
        f"settle it with {' or '.join(f'--dates {each}' for each in choices)}"
    )


def _days(form: Form, cells: Sequence[tuple[int, object]]) -> list[float]:
    dates = [day for _, cell in cells if (day := form.date(cell))]
    days = [float(day.toordinal()) for day in dates]
    if dates[0].year != NO_YEAR:
        return days
    return [day + 366 * turns for day, turns in zip(days, unwrapped(days, 366), strict=True)]


def _unevenness(times: Sequence[float]) -> float:
    """The mean stride from row to row over the least gap, which is 1 for even times in order."""
    gaps = [after - before for before, after in pairwise(sorted(set(times)))]
    strides = [abs(after - before) for before, after in pairwise(times)]
    return sum(strides) / len(strides) / min(gaps) if gaps else 1.0


def _check_for_a_slip(cells: Sequence[tuple[int, object]], forms: list[Form]) -> None:
    """One impossible date must not turn a column of dates into numbers."""
    numbers = [as_number(str(cell).replace(",", "."), ".") or 0.0 for _, cell in cells]
    if _unevenness(numbers) <= _CLEARLY:
        return
    for form in forms:
        unread = [(row, cell) for row, cell in cells[:1000] if not form.date(cell)]
        if 0 < len(unread) <= len(cells[:1000]) / 5:
            raise InputError(
                f"row {unread[0][0]}: {brief(unread[0][1])} is not a date, though most of its "
                "column could be; correct it, or say --dates numbers"
            )
