"""Weeks and months with their years: 2017-W40, 201740, 40/2017 or 2017-10."""

import re
from collections.abc import Sequence
from datetime import datetime, time
from itertools import pairwise
from typing import Literal, NamedTuple

from mesa_sir.errors import InputError, brief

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
            + (other if is_open else ", since the table's years of 53 weeks fit those")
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
