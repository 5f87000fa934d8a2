"""Times and counts from a table as it was published.

The steps are: find the table (`layout`), find its columns (`columns`), keep the wanted places
(`rows`), read the times (`times`), and correct the counts (`series`).
"""

import math
from dataclasses import dataclass, field
from datetime import datetime
from typing import Annotated, Literal

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError
from mesa_sir.io.cases import series
from mesa_sir.io.cases.rows import Found, read_series
from mesa_sir.io.clocks import Clock, DateClock, NumberClock
from mesa_sir.io.reading import Reading
from mesa_sir.support.arrays import Array
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.settings import checked, one_of

CountsKind = Literal["prevalence", "incidence", "cumulative", "line-list"]


@dataclass(frozen=True)
class CaseCounts:
    """In order of time, from 0. A missing count is NaN."""

    times: Array
    """In days for dates, for weeks with years and for months, and else in the column's unit."""
    counts: Array
    start: datetime | None
    """The date of time 0, or None for plain numbers. Its year is 4 if the table gives none."""
    notes: tuple[str, ...]
    """The choices that were made in reading."""
    kind: str = "prevalence"
    """prevalence, incidence or cumulative."""
    warnings: tuple[str, ...] = ()
    origin: float = 0.0
    """The time column's own value at time 0 for plain numbers, and else 0."""
    carried: bool = False
    """Whether an earlier total was subtracted, so that the first is not the outbreak's whole."""
    earlier: float = 0.0
    """What `start` left out of this wave: the cases or, for a prevalence, the time spent ill."""
    earlier_waves: float = 0.0
    """The same for the waves before it."""
    first: float = 0.0
    """Time 0, on the scale of the whole table."""
    clock: Clock = field(default_factory=NumberClock, repr=False)

    def time_of(self, value: object, name: str) -> float:
        """A user's date, week or number on the scale of `times`, whether or not in their range.

        Args:
            value: Anything that `start` accepts. A week or a month gives the time of its row.
            name: The argument that an error should name.

        Returns:
            The time.
        """
        return self.clock.time_of(value, name)


def read_cases(
    source: PathLike | pd.DataFrame,
    population: int | None,
    kind: str | None,
    reading: Reading,
    last: float = math.inf,
) -> CaseCounts:
    """Read one series of counts.

    Args:
        source: A file or a DataFrame.
        population: The upper limit of a count, or None for no such check.
        kind: One of `CountsKind`, or None if the user did not say.
        reading: Which part of the table is wanted, and how to resolve its ambiguities.
        last: The table is read as if it ended at this time, on the scale of `CaseCounts.first`.

    Returns:
        The counts, with a note of every choice that was made.
    """
    said = checked("counts", kind, Annotated[CountsKind, one_of(CountsKind)] | None)
    notes: list[str] = []
    warnings: list[str] = []
    found = read_series(source, said, reading, notes, warnings)
    clock = found.clock
    is_line_list = found.kind == "line-list"
    kind = "incidence" if is_line_list else found.kind
    whole = _with_gaps(found, reading)
    whole = whole[whole["time"] <= last + 1e-9]
    whole = whole.assign(is_doubtful=series.doubtful_zeros(whole, kind == "cumulative"))
    rows = whole[series.wave(whole["time"].to_numpy(), clock, reading)]
    series.note_marks(rows, clock, notes)
    series.note_absent(rows, kind == "cumulative", clock, notes, warnings)
    rows = series.settle_zeros(rows, kind, reading.zeros, clock, notes, warnings)
    carried = False
    if kind == "incidence":
        rows = series.correct_new_cases(rows, clock, notes, warnings)
    series.check_not_negative(rows)
    if kind == "cumulative":
        rows, carried = _totals_of_wave(whole, rows, clock, notes, warnings)
    rows = series.from_first_count(rows, kind, clock, notes)
    if population is not None:
        series.check_population(rows, population, kind)
    times = rows["time"].to_numpy(float)
    counts = rows["count"].to_numpy(float, copy=True)
    if is_line_list:
        warnings += _line_list_warnings(rows, clock)
        step = _step_before(whole["time"].to_numpy(), times[0], clock)
        times = np.r_[times[0] - step, times]
        counts = np.r_[np.nan, counts]
    else:
        warnings += series.kind_warnings(counts, found.name, said)
        warnings += _gap_warnings(times, kind, reading)
    if said is None:
        notes.append(
            "the counts were read as prevalence, the number ill at each time; "
            "if they are not, say --counts incidence or --counts cumulative"
        )
    first = rows["time"].iloc[0]
    earlier = whole[whole["time"] < first]
    earlier_waves = 0.0
    if len(earlier):
        so_far = whole[whole["time"] <= times[-1]]
        trough = series.start_of_wave(so_far, first, kind == "cumulative")
        earlier_waves = _sum_of(earlier[earlier["time"] <= trough], kind)
    clock = clock.moved(float(times[0]))
    return CaseCounts(
        times=times - times[0],
        counts=counts,
        start=clock.start if isinstance(clock, DateClock) else None,
        notes=tuple(notes),
        kind=kind,
        warnings=tuple(warnings),
        origin=clock.origin if isinstance(clock, NumberClock) else 0.0,
        carried=carried,
        earlier=_sum_of(earlier, kind) - earlier_waves,
        earlier_waves=earlier_waves,
        first=float(times[0]),
        clock=clock,
    )


def _sum_of(rows: pd.DataFrame, kind: str) -> float:
    known = rows.dropna(subset="count")
    if kind == "prevalence":
        return float(np.trapezoid(known["count"], known["time"]))
    return float((known["count"].tail(1) if kind == "cumulative" else known["count"]).sum())


def _with_gaps(found: Found, reading: Reading) -> pd.DataFrame:
    """The series with a row for each omitted time, if that is wanted."""
    is_line_list = found.kind == "line-list"
    for name in ("gaps", "zeros"):
        if getattr(reading, name) == "merged" and found.kind in ("prevalence", "line-list"):
            raise InputError(f"--{name} merged needs --counts incidence or --counts cumulative")
    gaps = reading.gaps or ("zero" if is_line_list else "merged")
    if gaps == "merged":
        return found.series.assign(is_added=False)
    even = series.even_times(found.series["time"].to_numpy(), found.clock, is_line_list)
    return series.fill_gaps(found.series, even, gaps, found.kind == "cumulative")


def _totals_of_wave(
    whole: pd.DataFrame, rows: pd.DataFrame, clock: Clock, notes: list[str], warnings: list[str]
) -> tuple[pd.DataFrame, bool]:
    """Corrected totals, less what had been reached before the wave, and whether anything had."""
    is_earlier = whole["time"] < rows["time"].iloc[0]
    last = whole[is_earlier & (whole["count"] >= 0) & ~whole["is_doubtful"]].tail(1)
    if not len(last) or not last["count"].iloc[0] or rows["count"].isna().all():
        return series.correct_totals(rows, clock, notes, warnings), False
    totals = series.correct_totals(pd.concat([last, rows]), clock, notes, warnings)
    reached = totals["count"].iloc[0]
    rows = totals.iloc[1:]
    rows = rows.loc[rows["count"].first_valid_index() :]
    notes.append(
        f"the total of {reached:.10g} reached by {clock.label(last['time'].iloc[0])} was "
        "subtracted, so that the wave starts from 0"
    )
    return rows.assign(count=rows["count"] - reached), True


def _step_before(times: Array, time: float, clock: Clock) -> float:
    """The length of the period whose cases the row at this time counts."""
    if isinstance(clock, DateClock) and clock.unit != "day":
        return 7 if clock.unit == "week" else clock.date_at(time).day
    return float(times[1] - times[0]) if len(times) > 1 else 1.0


def _line_list_warnings(rows: pd.DataFrame, clock: Clock) -> list[str]:
    times = rows["time"][~rows["is_added"]].to_numpy()
    gaps = np.diff(times)
    if len(gaps) < 2 or gaps.max() < max(np.ptp(times) / 2, 60 * gaps.min()):
        return []
    before, after = map(clock.label, times[gaps.argmax() :][:2])
    return [
        f"there is no case between {before} and {after}; "
        "if a date is mistyped, leave it out with --start or --end"
    ]


def _gap_warnings(times: Array, kind: str, reading: Reading) -> list[str]:
    gaps = np.diff(times)
    is_settled = reading.gaps or reading.zeros == "merged"
    if kind != "incidence" or is_settled or not len(gaps) or gaps.max() <= 1.5 * gaps.min():
        return []
    return [
        "the times are uneven, and each count was read as new cases since the row before; say "
        "--gaps zero if a time with no row had no cases, --gaps missing if it went unreported, "
        "or --gaps merged if this reading is right"
    ]
