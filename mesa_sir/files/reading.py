"""The user's say in how a table is read."""

from typing import Annotated, Literal

from mesa_sir.epidemic.settings import Settings, about, one_of

_Order = Literal["day-first", "month-first", "year-first"]
_Mark = Literal["point", "comma"]


class Reading(Settings):
    """What settles an ambiguous table."""

    time_column: str | int | None = about(None, "The name or number of the column of times.")
    count_column: str | int | None = about(None, "The name or number of the column of counts.")
    dates: Annotated[_Order, one_of(_Order)] | None = about(
        None, "day-first, month-first or year-first."
    )
    decimal: Annotated[_Mark, one_of(_Mark)] | None = about(
        None, "The decimal mark: point or comma."
    )
    sheet: str | None = about(None, "The name of the workbook's sheet.")
