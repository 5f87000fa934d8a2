"""Dates in place of steps. With a `start_date`, row 0 is that day, and a step is a day."""

import os
import re
from datetime import date, datetime, time
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import PlainValidator

from mesa_sir.epidemic.states import Named
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import checked, steps_or_end

_ISO = re.compile(r"(\d{4})([-/])(\d\d?)\2(\d\d?)")
_OTHER_ORDER = re.compile(r"\d\d?([-/.])\d\d?\1\d{4}")
_SPREADSHEET_EPOCH = date(1899, 12, 30)
_FILE = re.compile(r".*\.[a-zA-Z]{3,7}")


def as_day(value: object) -> date | None:
    """The date that a value stands for, or None if it is something else."""
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    if isinstance(value, datetime):
        if value != value or value.time() != time():  # pandas' NaT differs from itself
            raise InputError(f"{brief(value)} is not a whole day; give a date without a time")
        return value.date()
    if not isinstance(value, str):
        return value if isinstance(value, date) else None
    if _OTHER_ORDER.fullmatch(value.strip()):
        raise InputError(
            f"{brief(value)} may have the day or the month first; write it as in 2031-03-01"
        )
    if not (found := _ISO.fullmatch(value.strip())):
        return None
    try:
        return date(int(found[1]), int(found[3]), int(found[4]))
    except ValueError:
        raise InputError(f"{brief(value)} is not a date; write the year, month and day") from None


def _start_date(value: object) -> date | None:
    if value is not None and as_day(value) is None:
        raise ValueError("must be a date, such as 2031-03-01")
    return as_day(value)


StartDate = Annotated[date | None, PlainValidator(_start_date)]


def or_date(name: str, kind: object) -> Any:
    """A reader of a step of this kind, or of a date in its place."""
    return lambda value: as_day(value) or checked(name, value, kind)


def step_of(day: date, start: date | None, what: str, may_be_earlier: bool = False) -> int:
    if start is None:
        raise InputError(
            f"{what}={day} is a date, but the epidemic has no calendar; give it start_date="
        )
    if day < start and not may_be_earlier:
        raise InputError(f"{what}={day} is before start_date={start}; give a later date")
    return (day - start).days


def as_step(value: object, start: date | None, what: str = "steps") -> object:
    """The row of a date. Any other value is left as it is."""
    day = as_day(value)
    return value if day is None else step_of(day, start, what)


def length_of_run(steps: object, start: date | None) -> int | Literal["end"]:
    """A run's length, from a number of steps, the last date, or "end"."""
    return steps_or_end(as_step(steps, start))


def dates_from(start: date, rows: int) -> Array:
    return (np.datetime64(start) + np.arange(rows)).astype("datetime64[s]")


# Tables of factors or doses. Their keys are text: all steps, or all dates.


def is_table(value: object) -> bool:
    """Whether a value is a table or a file's name, and neither a number nor a formula."""
    if isinstance(value, str):
        return bool(_FILE.fullmatch(value.strip()))
    if isinstance(value, os.PathLike | list | tuple) or hasattr(value, "items"):
        return True
    return np.ndim(value) > 0  # type: ignore[arg-type]


def read_by_step(source: object, what: str) -> Named[float]:
    from mesa_sir.io.pairs import read_steps_and_values

    if isinstance(source, Named):  # it has been read before
        return source
    return Named({str(step): value for step, value in read_steps_and_values(source, what).items()})


def by_step(table: Named[float], start: date | None, what: str) -> dict[int, float]:
    """The table with a step in place of each date. Dates before the start give negative steps."""
    days = {key: as_day(key) for key in table}
    first = next(iter(table))
    if start and not days[first]:
        is_serial = abs(int(first) - (start - _SPREADSHEET_EPOCH).days) < 3650
        if is_serial or abs(int(first) // 10_000 - start.year) < 10:
            raise InputError(
                f"{what}={first} looks like a date that is written as a number, as in a "
                "spreadsheet; write each date as in 2031-03-01"
            )
    return {
        int(key) if day is None else step_of(day, start, what, may_be_earlier=True): table[key]
        for key, day in days.items()
    }
