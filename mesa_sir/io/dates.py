"""Dates as people write them. A column is read by one order of day and month throughout."""

import re
from collections.abc import Sequence
from datetime import date, datetime, time, timedelta
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import Any, Literal, NamedTuple

from dateutil import parser

from mesa_sir.errors import InputError, brief

# Weeks and months with their years: 2017-W40, 201740, 40/2017 or 2017-10.

System = Literal["iso", "cdc"]
_BEGINS = {"iso": "Monday", "cdc": "Sunday"}
_YEAR = r"(?P<year>(?:1[6-9]|2[01])\d\d)"
_WORD = r"(?P<word>(?:[ke]?w|wk|week|se?|m) ?)"
_FORMS = [
    re.compile(form, re.IGNORECASE)
    for form in (
        rf"{_YEAR}[-/_, ]{{0,2}}{_WORD}(?P<part>\d\d?)",
        rf"{_YEAR}[-/_](?P<part>\d\d?)",
        rf"{_WORD}(?P<part>\d\d?)[-/,. ]{{1,2}}{_YEAR}",
        rf"(?P<part>\d\d?)[-/]{_YEAR}",
    )
]


class Part(NamedTuple):
    """A week or a month of a year. `unit` is None if the text does not say which."""

    year: int
    number: int
    unit: Literal["week", "month"] | None = None


def as_part(cell: object) -> Part | None:
    """The week or month of a cell that could not be a number."""
    if isinstance(cell, str):
        for form in _FORMS:
            if (found := form.fullmatch(str(cell))) and 1 <= int(found["part"]) <= 53:
                year = int(found["year"])
                number = int(found["part"])
                word = found.groupdict().get("word", "").strip().lower()
                return Part(year, number, "month" if word == "m" else "week" if word else None)
    return None


def week_start(year: int, week: int, system: System) -> datetime | None:
    """The week's first day, or None if that year has no such week."""
    from epiweeks import Week

    try:
        return datetime.combine(Week(year, week, system).startdate(), time())
    except ValueError:
        return None


def read_weeks(
    cells: Sequence[tuple[int, object]],
    weeks: Sequence[Part],
    given: System | None,
    likelier: System,
    notes: list[str],
) -> tuple[list[datetime], System]:
    """The first day of each week. Unless a system is given, the years of 53 weeks tell which."""
    _check_new_year(cells, weeks)
    systems: list[System] = [given] if given else [likelier, "cdc" if likelier == "iso" else "iso"]
    starts = {each: [week_start(*week[:2], each) for week in weeks] for each in systems}
    complete = {each: list(filter(None, days)) for each, days in starts.items() if all(days)}
    if not complete:
        row, cell = cells[max(days.index(None) for days in starts.values())]
        remedy = "correct it, or leave out --weeks" if given else "correct its week or its year"
        named = " or ".join(systems).upper()
        raise InputError(
            f"row {row}: {brief(cell)} is not a week of the {named} calendar; {remedy}"
        )
    skips = {each: _skips(days) for each, days in complete.items()}
    system = min(skips, key=skips.__getitem__)
    if not given:
        is_open = len(skips) == 2 and len(set(skips.values())) == 1
        other = f"; if they begin on {_BEGINS[systems[1]]}, say --weeks {systems[1]}"
        notes.append(
            f"the weeks were read as {system.upper()} weeks, which begin on {_BEGINS[system]}"
            + (other if is_open else ", since that fits the table's years of 53 weeks")
        )
    return complete[system], system


def _skips(days: list[datetime]) -> int:
    return sum((after - before).days > 7 for before, after in pairwise(sorted(days)))


def _check_new_year(cells: Sequence[tuple[int, object]], weeks: Sequence[Part]) -> None:
    """A table by seasons may keep the autumn's year in January."""
    for (row, _), before, last, week in zip(cells[2:], weeks, weeks[1:], weeks[2:], strict=False):
        if before.year == last.year == week.year and week.number == 1 and last.number >= 52:
            raise InputError(
                f"row {row}: week 1 follows week {last.number}, and both are of {week.year}; give "
                f"each week its own year, or say --year {week.year} for a column of weeks alone"
            )


ORDERS = ("day-first", "month-first")

_NUMERIC = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?:,? +(\d{1,2}:.*))?")
_YEARLESS = re.compile(r"(\d{1,2})(?:/(\d{1,2})|\. ?(\d{1,2})\.)")
_WEEKDAY = re.compile(
    r"^((mo|tu|we|th|fr|s[aáu]|d[io]|mi|so|lu|me|jeu|jue|v[ei]|mardi|martes)[^\W\d]*"
    r"|mar(?=\.?,? \d+\w* [^\W\d]{2}))\.?,? +(?=\d)",
    re.IGNORECASE,
)
"""In English, German, French or Spanish. "mar." is a Tuesday if a month follows the day."""
_YEAR_FIRST = re.compile(r"(\d{4})[./-] ?(\d{1,2})(?:[./-] ?(\d{1,2})(?:[T ]+(\d{1,2}:.*))?)?")
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]([01]\d|2[0-3]):\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?")
_SHORT_NAMED = re.compile(r"(\d\d)\W[^\W\d]+\W{1,2}\d\d?(?!\d)")
_COMPACT = re.compile(r"((?:1[6-9]|20)\d\d)(\d\d)(\d\d)()")
NO_YEAR = 4  # a leap year that no data has


def full_year(year: int) -> int:
    """69 is 1969, and 68 is 2068."""
    return year if year > 99 else year + (1900 if year > 68 else 2000)


class _Words(parser.parserinfo):
    MONTHS = [  # noqa: RUF012
        tuple(names.split())
        for names in (
            "jan january januar jän jänner janv janvier ene enero",
            "feb february februar févr février febrero",
            "mar march mär märz mrz mars marzo",
            "apr april avr avril abr abril",
            "may mai mayo",
            "jun june juni juin junio",
            "jul july juli juil juillet julio",
            "aug august août ago agosto",
            "sep sept september septembre septiembre",
            "oct october okt oktober octobre octubre",
            "nov november novembre noviembre",
            "dec december dez dezember déc décembre dic diciembre",
        )
    ]
    JUMP = [*parser.parserinfo.JUMP, "de", "del", "er", "le"]  # noqa: RUF012

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """By a fixed rule, where dateutil's would depend on today's date."""
        return year if century_specified else full_year(year)


_WORDS = _Words()


@lru_cache(maxsize=100_000)
def _clock(text: str) -> time:
    return parser.parse(text, default=datetime(2000, 1, 1), ignoretz=True).time()


def _at(year: str, month: str, day: str | None, clock: str | None) -> datetime:
    midnight = datetime(_WORDS.convertyear(int(year)), int(month), int(day or 1))
    return datetime.combine(midnight, _clock(clock)) if clock else midnight


def as_date(cell: object, order: str) -> datetime | None:
    """The cell's date under one order of day and month, or None if it has none."""
    if isinstance(cell, date):
        return (
            cell.replace(tzinfo=None) if isinstance(cell, datetime) else _at(*f"{cell}-".split("-"))
        )
    text = f"{cell:.0f}" if isinstance(cell, int | float) else str(cell)
    text = _WEEKDAY.sub("", text)
    try:
        if _ISO.fullmatch(text):  # The commonest form needs no slow parser for its clock.
            return datetime.fromisoformat(text).replace(tzinfo=None)
        if found := _YEARLESS.fullmatch(text):
            a, b = int(found[1]), int(found[2] or found[3])
            return datetime(NO_YEAR, b, a) if order == "day-first" else datetime(NO_YEAR, a, b)
        if found := _NUMERIC.fullmatch(text):
            if order == "year-first":
                return _at(*found.group(1, 3, 4, 5))
            day, month = found.group(1, 3) if order == "day-first" else found.group(3, 1)
            return _at(found[4], month, day, found[5])
        if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return None if text.count(".") == 1 and not found[3] else _at(*found.groups())
        words = re.findall(r"[^\W\d]+", text) if len(text) < 60 else []
        if any(map(_WORDS.month, words)) and re.search(r"\d", text):
            if order == "year-first" and (found := _SHORT_NAMED.match(text)):
                text = f"{full_year(int(found[1]))}{text[2:]}"
            named = parser.parse(text, _WORDS, default=datetime(NO_YEAR, 1, 1), ignoretz=True)
            return None if 100 <= named.year < 1000 else named  # That is a count after a date.
    except (ValueError, OverflowError):
        pass
    return None


def as_named_month(cell: object, is_short: bool = False) -> Part | None:
    """The month of a cell such as March 2020, or of Mar-20 if its year `is_short`."""
    year = r"(\d{4}|\d\d)" if is_short else r"(\d{4})"
    found = re.fullmatch(rf"([^\W\d]+)\W{{1,2}}{year}|{year}\W([^\W\d]+)\.?", str(cell))
    month = found and _WORDS.month(found[1] or found[4])
    return Part(full_year(int(found[2] or found[3])), month, "month") if found and month else None


def are_short_months(cells: Sequence[object]) -> bool:
    """Whether cells such as Mar-20 lie far closer together in months than they would in days."""
    months = []
    days = []
    for cell in cells:
        part = as_named_month(cell, is_short=True)
        if part and not str(cell)[0].isdigit():  # 20-Mar is how Excel shows a day.
            months.append(12 * part.year + part.number)
            days.append(31 * part.number + part.year)
    return len(months) > 1 and 4 * _usual_stride(months) < _usual_stride(days)


def _usual_stride(times: list[int]) -> float:
    return median(abs(after - before) for before, after in pairwise(times))


def is_date(cell: object) -> bool:
    """Whether the cell is a date, a week or a month, and says so by its form."""
    return any(as_date(cell, order) for order in ORDERS) or as_part(cell) is not None


def read_dates(
    cells: Sequence[tuple[int, Any]], order: str | None, notes: list[str]
) -> tuple[list[datetime], str | None]:
    """A column of (row, cell), and its order of day and month if it shows one."""
    readings = {
        each: [as_date(cell, each) for _, cell in cells] for each in ([order] if order else ORDERS)
    }
    complete = {each: list(filter(None, days)) for each, days in readings.items() if all(days)}
    if not complete:
        row, cell = cells[max(dates.index(None) for dates in readings.values())]
        if any(as_date(cell, each) for each in ORDERS):
            remedy = "correct it, or change --dates" if order else "write all dates in one order"
            raise InputError(
                f"row {row}: {brief(cell)} has day and month in another order; {remedy}"
            )
        raise InputError(f"row {row}: {brief(cell)} is not a date; correct it, or delete the row")
    (found, dates), *others = complete.items()
    _check_half_converted(cells, dates)
    if not order:
        _check_years(cells, dates)
    if others and others[0][1] == dates:
        return dates, None
    if others:
        row, cell = next(c for c, a, b in zip(cells, dates, others[0][1], strict=True) if a != b)
        if "." not in cell:
            raise InputError(
                f"row {row}: {brief(cell)} could have the day or the month first; "
                "settle it with --dates day-first or --dates month-first"
            )
        notes.append(f"{cell} in row {row} was read with the day first")
    return dates, found


def _check_half_converted(cells: Sequence[tuple[int, Any]], dates: list[datetime]) -> None:
    """A spreadsheet of another country turns 05/03 into 3 May, and leaves 15/03 as text."""
    pairs = list(zip(cells, dates, strict=True))
    texts = [(placed, day) for placed, day in pairs if _NUMERIC.fullmatch(str(placed[1]))]
    converted = [day for (_, cell), day in pairs if isinstance(cell, date)]
    if not texts or any(day.day <= 12 for _, day in texts) or any(d.day > 12 for d in converted):
        return
    mended = [day.replace(month=day.day, day=day.month) for day in converted]
    if mended == converted:
        return
    mended += [day for _, day in texts]
    if max(mended) - min(mended) <= max(dates) - min(dates):
        row, cell = texts[0][0]
        raise InputError(
            f"row {row}: {brief(cell)} is text among dates, whose days and months a spreadsheet "
            "seems to have swapped; give the original file, or import its dates as text"
        )


def _check_years(cells: Sequence[tuple[int, Any]], dates: list[datetime]) -> None:
    row, cell = cells[0]
    if not re.fullmatch(r"\d\d\W(\d\d?|[^\W\d]+)\W\d\d", str(cell)):
        return
    other = [as_date(cell, "year-first") for _, cell in cells]
    known = list(filter(None, other))
    if known == other and max(known) - min(known) < max(dates) - min(dates):
        raise InputError(
            f"row {row}: {brief(cell)} could have the year first; "
            "settle it with --dates year-first, day-first or month-first"
        )


def unwrapped(places: Sequence[float], period: int) -> list[int]:
    """How many years after the earliest each place in the year is, if neighbours are close."""
    turns = [0]
    for before, after in pairwise(places):
        turns.append(turns[-1] - round((after - before) / period))
    earliest = min(turns)
    return [turn - earliest for turn in turns]


def with_years(
    cells: Sequence[tuple[int, Any]], dates: list[datetime], year: int | None
) -> list[datetime]:
    """Dates with no year, as in 22-Jan, are accepted if the year makes no difference."""
    yearless = [pair for pair, day in zip(cells, dates, strict=True) if day.year == NO_YEAR]
    if not yearless:
        return dates
    place = f"row {yearless[0][0]}: {brief(yearless[0][1])}"
    if len(yearless) < len(cells):
        raise InputError(f"{place} needs a year, as the other dates have one")
    turns = unwrapped([day.toordinal() for day in dates], 366)
    leap_day = datetime(NO_YEAR, 2, 29)
    if year is None:
        spans_leap_day = min(dates) < leap_day < max(dates) and leap_day not in dates
        if spans_leap_day or max(dates) - min(dates) > timedelta(days=300):
            raise InputError(f"{place} needs a year; give the earliest date's year with --year")
        return dates
    try:
        return [day.replace(year=year + turn) for day, turn in zip(dates, turns, strict=True)]
    except ValueError:
        raise InputError(f"year={year} does not fit the table's 29 February; check it") from None
