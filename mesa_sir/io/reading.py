"""The options for reading a table of cases. The command line imports them without pandas."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Literal

from pydantic import BeforeValidator, Field

from mesa_sir.errors import InputError, brief
from mesa_sir.support.settings import Count, Settings, about, one_of, several

_Order = Literal["day-first", "month-first", "year-first", "year-week", "year-month", "numbers"]
_Mark = Literal["point", "comma"]
_Weeks = Literal["iso", "cdc"]
_End = Literal["first-day", "last-day"]
_Gaps = Literal["zero", "missing", "merged"]
_Zeros = Literal["real", "missing", "merged"]


def _conditions(given: object) -> dict[str, tuple[object, ...]] | None:
    """The values that each column may have, from a mapping or from COLUMN=VALUE."""
    pairs = given.items() if isinstance(given, Mapping) else map(_condition, several(given))
    wanted: dict[str, tuple[object, ...]] = {}
    for column, values in pairs:
        is_list = isinstance(values, Iterable) and not isinstance(values, str)
        listed = tuple(values) if is_list else (values,)
        if not listed:
            raise InputError(f"the column {brief(column)} has no value to match; give one")
        wanted[str(column)] = wanted.get(str(column), ()) + listed
    return wanted or None


def _condition(text: object) -> tuple[str, str]:
    column, equals, value = str(text).partition("=")
    if not (isinstance(text, str) and equals and column.strip()):
        raise InputError(f"{brief(text)} is not a column and a value; write it as state=Ohio")
    return column.strip(), value


class Reading(Settings):
    """Which part of a table is wanted, and how to resolve its ambiguities."""

    where: Annotated[dict[str, tuple[object, ...]] | None, BeforeValidator(_conditions)] = about(
        None,
        "Keep the rows with this value, as state=Ohio, or state= for an empty cell. Repeat it for "
        "more columns, or for more values to add up.",
    )
    add_up: bool = about(False, "Add up the rows that have the same time.")
    start: object = about(None, "The first date, week or number to keep.")
    end: object = about(None, "The last date, week or number to keep.")
    time_column: str | int | None = about(None, "The name or number of the column of times.")
    count_column: str | int | None = about(None, "The name or number of the column of counts.")
    year_column: str | int | None = about(None, "The column of years, beside weeks or months.")
    year: Annotated[Count, Field(ge=1600, le=2199)] | None = about(
        None, "The year of the earliest row, in a table that gives none."
    )
    dates: Annotated[_Order, one_of(_Order)] | None = about(
        None, "day-first, month-first, year-first, year-week, year-month or numbers."
    )
    weeks: Annotated[_Weeks, one_of(_Weeks)] | None = about(
        None,
        "iso for weeks from Monday, or cdc for weeks from Sunday. By default the table decides.",
    )
    dated_by: Annotated[_End, one_of(_End)] | None = about(
        None, "Which day of its week or month a row's date is: first-day or last-day."
    )
    gaps: Annotated[_Gaps, one_of(_Gaps)] | None = about(
        None, "The count of a time with no row: zero, missing, or merged into the next count."
    )
    zeros: Annotated[_Zeros, one_of(_Zeros)] | None = about(
        None, "The meaning of a count of 0: real, missing, or merged into the next count."
    )
    decimal: Annotated[_Mark, one_of(_Mark)] | None = about(
        None, "The decimal mark: point or comma."
    )
    sheet: str | None = about(None, "The name of the workbook's sheet.")
