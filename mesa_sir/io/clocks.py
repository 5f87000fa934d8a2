"""Clocks, which convert between a table's dates, weeks or numbers and the times of a fit."""

import re
from calendar import monthrange
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from itertools import pairwise
from typing import Literal, NamedTuple, Self

from mesa_sir.errors import InputError, brief
from mesa_sir.io.dates import (
    NO_YEAR,
    ORDERS,
    Part,
    System,
    as_date,
    as_named_month,
    as_part,
    full_year,
    unwrapped,
    week_start,
)
from mesa_sir.io.numbers import as_number
from mesa_sir.io.sheets import tidy

# Dates that look like numbers: 3.02, 0302, 2020.07, 201740 or 280320.
# Each form that fits the whole column is tried. The right one spaces the rows most evenly.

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
            _check_for_a_typo(cells, forms)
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
    """The mean step between rows ÷ the smallest gap. It is 1 for evenly spaced times in order."""
    gaps = [after - before for before, after in pairwise(sorted(set(times)))]
    strides = [abs(after - before) for before, after in pairwise(times)]
    return sum(strides) / len(strides) / min(gaps) if gaps else 1.0


def _check_for_a_typo(cells: Sequence[tuple[int, object]], forms: list[Form]) -> None:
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


Unit = Literal["day", "week", "month"]
_DAY = timedelta(days=1)
_MOMENT = timedelta(seconds=1)


@dataclass(frozen=True)
class NumberClock:
    """Times are the column's numbers, less `origin`."""

    origin: float = 0.0
    decimal: str = "."
    numbered: str | None = None
    """What the heading says that the numbers count, if weeks or months."""

    def moved(self, time: float) -> Self:
        """The clock whose time 0 is this time."""
        return replace(self, origin=self.origin + time)

    def label(self, time: float) -> str:
        return f"{self.origin + time:.10g}"

    own_label = label

    def time_of(self, value: object, name: str) -> float:
        for mark in (self.decimal, "."):
            if (number := as_number(tidy(_plain(value)), mark)) is not None:
                return number - self.origin
        raise InputError(
            f"{name}={brief(value)}: the table's times are plain numbers; "
            f"give one such as {self.label(0)}"
        )

    def limits(self, value: object, name: str) -> tuple[float, float]:
        """The first and the last time that a value covers."""
        time = self.time_of(value, name)
        return time, time


@dataclass(frozen=True)
class DateClock:
    """Times are days since `start`."""

    start: datetime
    years: range
    """The years that the table touches."""
    unit: Unit = "day"
    """What a row stands for."""
    by_last_day: bool = False
    """Whether a week or a month is dated by its last day, as cases that add up over it are."""
    weeks: System = "iso"
    order: str | None = None
    form: Form | None = None
    begins: Unit = "day"
    """The period that the table's own dates begin, if each row was moved to that period's end."""

    def moved(self, time: float) -> Self:
        """The clock whose time 0 is this time."""
        return replace(self, start=self.date_at(time))

    def date_at(self, time: float) -> datetime:
        return self.start + timedelta(seconds=round(time * 86400))

    def label(self, time: float) -> str:
        day = self.date_at(time)
        if self.unit == "week":
            from epiweeks import Week

            week = Week.fromdate(day.date(), self.weeks)
            return f"{week.year}-W{week.week:02}"
        if self.years[0] == NO_YEAR:
            return f"{day.day} {day:%b}"
        return day.date().isoformat()[: 7 if self.unit == "month" else 10]

    def own_label(self, time: float) -> str:
        """A row's time as its table gives it, which is how `end` names that row."""
        days = {"day": 0, "week": 6, "month": self.date_at(time).day - 1}
        return self.label(time - days[self.begins])

    def time_of_row(self, day: datetime) -> float:
        """The time of the row that covers this day."""
        if self.unit != "day":
            day = self._period(day, self.unit)[self.by_last_day]
        return (day - self.start) / _DAY

    def time_of(self, value: object, name: str) -> float:
        first, last = self._span(value, name)
        return self.time_of_row(first) if last - first > _DAY else (first - self.start) / _DAY

    def limits(self, value: object, name: str) -> tuple[float, float]:
        """The times of the first and the last row that a value could cover."""
        first, last = self._span(value, name)
        if self.begins == "week":
            last += 6 * _DAY
        elif self.begins == "month":
            last = self._period(last, "month")[1]
        return self.time_of_row(first), self.time_of_row(last)

    def _period(self, day: datetime, unit: Unit) -> tuple[datetime, datetime]:
        """The first and the last day of the week or month."""
        day = datetime(day.year, day.month, day.day)
        if unit == "month":
            return day.replace(day=1), day.replace(day=monthrange(day.year, day.month)[1])
        first = day - _DAY * ((day.weekday() + (self.weeks == "cdc")) % 7)
        return first, first + 6 * _DAY

    def _span(self, given: object, name: str) -> tuple[datetime, datetime]:
        """The first and the last moment of what a user names."""
        value = tidy(_plain(given))
        try:
            first, last = self._days(value)
        except InputError as error:
            raise InputError(f"{name}={brief(given)}: {error}") from None
        has_clock = last.time() != datetime.min.time()
        return first, last if has_clock else last + (_DAY - _MOMENT)

    def _days(self, value: object) -> tuple[datetime, datetime]:
        if self.form and self.unit == "day" and (day := self.form.date(value)):
            return (self._in_a_year(day),) * 2
        if part := self._part(value):
            return self._days_of_part(part)
        if re.fullmatch(r"(1[6-9]|2[01])\d\d", str(value)):
            return datetime(int(str(value)), 1, 1), datetime(int(str(value)), 12, 31)
        orders = [self.order] if self.order else ORDERS
        days = list(dict.fromkeys(filter(None, (as_date(value, each) for each in orders))))
        if not days:
            raise InputError(f"the table's times are dates; give one such as {self.label(0)}")
        if len(days) > 1 and "." not in str(value):
            raise InputError(f"the day or the month could be first; write it as {self.label(0)}")
        return (self._in_a_year(days[0]),) * 2

    def _part(self, value: object) -> Part | None:
        if self.form and self.unit != "day" and (fields := self.form.fields(value)):
            return self.form.part(value) or Part(fields["y"], fields["m"])
        if found := re.fullmatch(r"((?:1[6-9]|2[01])\d\d)(\d\d)", str(value)):
            return Part(int(found[1]), int(found[2]), "month" if self.unit == "month" else "week")
        return as_part(value) or as_named_month(value, is_short=self.unit == "month")

    def _days_of_part(self, part: Part) -> tuple[datetime, datetime]:
        unit = part.unit or ("week" if self.unit == "week" else "month")
        if unit == "week" and (monday := week_start(part.year, part.number, self.weeks)):
            return self._period(monday, "week")
        if unit == "month" and 1 <= part.number <= 12:
            return self._period(datetime(part.year, part.number, 1), "month")
        raise InputError(
            f"{part.year} has no {unit} {part.number}; give a time such as {self.label(0)}"
        )

    def _in_a_year(self, day: datetime) -> datetime:
        """A date takes the table's year if either of them has none."""
        if NO_YEAR not in (day.year, self.years[0]):
            return day
        if len(self.years) > 1 or day.day > monthrange(self.years[0], day.month)[1]:
            raise InputError(f"it needs a year; write it as {self.label(0)}")
        return day.replace(year=self.years[0])


Clock = NumberClock | DateClock


def _plain(value: object) -> object:
    """NumPy's numbers and dates as Python's."""
    if type(value).__name__ == "datetime64":
        return str(value)
    if value != value:  # NaN, or pandas' NaT, which passes for a date.
        return None
    return value if isinstance(value, date) or not hasattr(value, "item") else value.item()
