"""Dates as people write them. A column is read by one order of day and month throughout."""

import re
from collections.abc import Sequence
from datetime import date, datetime, timedelta
from typing import Any

from dateutil import parser

from mesa_sir.errors import InputError, brief

ORDERS = ("day-first", "month-first")

_NUMERIC = re.compile(r"(\d{1,2})([./-]) ?(\d{1,2})\2 ?(\d{4}|\d{2})(?:,? +(\d{1,2}:.*))?")
_YEARLESS = re.compile(r"(\d{1,2})(?:/(\d{1,2})|\. ?(\d{1,2})\.)")
_WEEKDAY = re.compile(r"^(mo|tu|we|th|fr|sa|su|di|mi|do|so)[a-z]*\.?,? +(?=\d)", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"(\d{4})[./-] ?(\d{1,2})(?:[./-] ?(\d{1,2})(?:[T ]+(\d{1,2}:.*))?)?")
_COMPACT = re.compile(r"((?:1[6-9]|20)\d\d)(\d\d)(\d\d)()")
_WEEK = re.compile(r"(\d{4})-?W(\d{1,2})", re.IGNORECASE)
_NO_YEAR = 4  # a leap year that no data has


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
    JUMP = [*parser.parserinfo.JUMP, "de"]  # noqa: RUF012

    def convertyear(self, year: int, century_specified: bool = False) -> int:
        """By a fixed rule, where dateutil's would depend on today's date."""
        return year if century_specified or year > 99 else year + (1900 if year > 68 else 2000)


_WORDS = _Words()


def _at(year: str, month: str, day: str | None, clock: str | None) -> datetime:
    midnight = datetime(_WORDS.convertyear(int(year)), int(month), int(day or 1))
    return parser.parse(clock, default=midnight, ignoretz=True) if clock else midnight


def as_date(cell: Any, order: str) -> datetime | None:
    """The cell's date under one order of day and month, or None if it has none."""
    if isinstance(cell, date):
        return (
            cell.replace(tzinfo=None) if isinstance(cell, datetime) else _at(*f"{cell}-".split("-"))
        )
    text = f"{cell:.0f}" if isinstance(cell, int | float) else str(cell)
    text = _WEEKDAY.sub("", text)
    try:
        if found := _YEARLESS.fullmatch(text):
            a, b = int(found[1]), int(found[2] or found[3])
            return datetime(_NO_YEAR, b, a) if order == "day-first" else datetime(_NO_YEAR, a, b)
        if found := _NUMERIC.fullmatch(text):
            if order == "year-first":
                return _at(*found.group(1, 3, 4, 5))
            day, month = found.group(1, 3) if order == "day-first" else found.group(3, 1)
            return _at(found[4], month, day, found[5])
        if found := _YEAR_FIRST.fullmatch(text) or _COMPACT.fullmatch(text):
            return None if text.count(".") == 1 and not found[3] else _at(*found.groups())
        if found := _WEEK.fullmatch(text):
            return datetime.fromisocalendar(int(found[1]), int(found[2]), 1)
        words = re.findall(r"[^\W\d]+", text) if len(text) < 60 else []
        if any(map(_WORDS.month, words)) and re.search(r"\d", text):
            return parser.parse(text, _WORDS, default=datetime(_NO_YEAR, 1, 1), ignoretz=True)
    except (ValueError, OverflowError):
        pass
    return None


def is_date(cell: Any) -> bool:
    return any(as_date(cell, order) for order in ORDERS)


def read_dates(
    cells: Sequence[tuple[int, Any]], order: str | None, notes: list[str]
) -> list[datetime]:
    """A column of (row, cell)."""
    orders = [order] if order else ORDERS
    readings = [[as_date(cell, each) for _, cell in cells] for each in orders]
    complete: list[Any] = [dates for dates in readings if None not in dates]
    if not complete:
        row, cell = cells[max(dates.index(None) for dates in readings)]
        cause = "has day and month in another order" if is_date(cell) else "is not a date"
        raise InputError(f"row {row}: {brief(cell)} {cause}")
    if not order:
        _check_years(cells, complete[0], notes)
    if complete[0] != complete[-1]:
        row, cell = next(pair for pair, a, b in zip(cells, *complete, strict=True) if a != b)
        if "." not in cell:
            raise InputError(
                f"row {row}: {brief(cell)} could have the day or the month first; "
                "settle it with --dates day-first or --dates month-first"
            )
        notes.append(f"{cell} in row {row} was read with the day first")
    return _with_years(cells, complete[0])


def _check_years(cells: Sequence[tuple[int, Any]], dates: list[datetime], notes: list[str]) -> None:
    (row, cell), other = cells[0], [as_date(cell, "year-first") for _, cell in cells]
    known = list(filter(None, other))
    short = re.fullmatch(r"\d\d\W\d\d?\W\d\d", str(cell))
    if short and known == other and max(known) - min(known) < max(dates) - min(dates):
        raise InputError(
            f"row {row}: {brief(cell)} could have the year first; "
            "settle it with --dates year-first, day-first or month-first"
        )
    if re.fullmatch(r"\d{4}[/-]\d\d?", str(cell)):
        notes.append(f"{cell} in row {row} was read as a month; write a week as {cell[:4]}-W01")


def _with_years(cells: Sequence[tuple[int, Any]], dates: list[datetime]) -> list[datetime]:
    """Dates with no year, as in 22-Jan, will do while the year makes no difference."""
    yearless = [pair for pair, day in zip(cells, dates, strict=True) if day.year == _NO_YEAR]
    leap_day = datetime(_NO_YEAR, 2, 29)
    spans_leap_day = min(dates) < leap_day < max(dates) and leap_day not in dates
    if yearless and (spans_leap_day or max(dates) - min(dates) > timedelta(days=300)):
        raise InputError(f"row {yearless[0][0]}: {brief(yearless[0][1])} needs a year")
    return dates
