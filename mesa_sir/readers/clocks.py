"""A table's own terms for time, by which a user's date, week or number is read."""

import re
from calendar import monthrange
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from typing import Literal, Self

from mesa_sir.errors import InputError, brief
from mesa_sir.readers.dates import NO_YEAR, ORDERS, as_date, as_named_month
from mesa_sir.readers.lookalikes import Form
from mesa_sir.readers.numbers import as_number
from mesa_sir.readers.sheets import tidy
from mesa_sir.readers.weeks import Part, System, as_part, week_start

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
