"""The counts in order of time: their gaps, their zeros, and the wave that is wanted.

A series is a DataFrame with a row for each time. Its columns are `time`, `count`, `row` (the number
in the file), `mark` (what stood in place of a count) and `is_hollow` (no other number is above 0).
"""

import numpy as np
import pandas as pd

from mesa_sir.errors import InputError, brief
from mesa_sir.io.cases import layout
from mesa_sir.io.cases.columns import is_placeholder, without_footnote
from mesa_sir.io.cases.grids import Flags
from mesa_sir.io.cases.layout import CaseTable
from mesa_sir.io.clocks import Clock, DateClock
from mesa_sir.io.numbers import MARKS, as_number, read_numbers
from mesa_sir.io.reading import Reading
from mesa_sir.support.arrays import Array

MOST_TIMES = 1_000_000
_DASHES = ("-", "–", "—")
_MUCH_ABSENT = 0.1
_MANY = 20
"""A Poisson count with this mean is 0 once in 500 million times."""


def read_counts(
    table: CaseTable, column: int, others: list[int], reading: Reading, notes: list[str]
) -> pd.DataFrame:
    """All of a series but its times. `others` are the table's other columns of numbers."""
    table.check_cells([column], labels=())
    cells = table.grid.column(column)
    marks = [cell if is_placeholder(cell) else None for cell in cells.cells]
    known = [i for i, cell in enumerate(cells.cells) if cell is not None and marks[i] is None]
    placed = [(cells.rows[i], without_footnote(cells.cells[i])) for i in known]
    counts = np.full(len(marks), np.nan)
    decimals = MARKS.get(reading.decimal or "", ".,")
    counts[known] = read_numbers(placed, "counts", marks=decimals, notes=notes)
    if reading.gaps == "zero":
        counts[[mark in _DASHES for mark in marks]] = 0
    counts = counts[cells.index]
    return pd.DataFrame(
        {
            "count": counts,
            "row": table.grid.numbers,
            "mark": pd.Series(np.array(marks, object)[cells.index], dtype=object),
            "is_hollow": _hollow(table, counts == 0, others),
        }
    )


def _hollow(table: CaseTable, zeros: Flags, others: list[int]) -> Flags:
    varying = [i for i in others if np.ptp(table.grid.codes[:, i])]
    hollow = zeros & (len(varying) >= 2)
    for i in varying:
        column = table.grid.take(hollow).column(i)
        hollow[hollow] = column.flags(not as_number(cell, ".") for cell in column.cells)
    return hollow


def at_times(series: pd.DataFrame, clock: Clock) -> str:
    """Words for the first few of these rows."""
    labels = [clock.label(time) for time in series["time"][:3]]
    return ", ".join(labels) + (f" and {len(series) - 3} more" if len(series) > 3 else "")


def even_times(times: Array, clock: Clock, is_line_list: bool) -> Array:
    """Every time from the first to the last, by the table's own step."""
    step = float(np.diff(times).min()) if len(times) > 1 else 1.0
    if isinstance(clock, DateClock):
        is_monthly = len(times) > 2 and all(clock.date_at(time).day == 1 for time in times)
        if clock.unit == "month" or is_monthly:
            first, last = (np.datetime64(clock.date_at(times[i]), "M") for i in (0, -1))
            months = np.append(np.arange(first, last), last).astype("datetime64[s]").tolist()
            return np.array(list(map(clock.time_of_row, months)))
    if len(times) > 1 and not (np.diff(times) % 1).any():
        step = float(np.gcd.reduce(np.diff(times).astype(np.int64)))
    if isinstance(clock, DateClock) and clock.unit == "week":
        step = 7.0
    elif is_line_list and not (step == 7 and len(times) >= 4):
        step = 1.0
    places = (times - times[0]) / step
    if places[-1] >= MOST_TIMES or not np.allclose(places, places.round(), rtol=0, atol=1e-6):
        raise InputError(
            f"the times from {clock.label(times[0])} to {clock.label(times[-1])} have no common "
            "step that could fill the gaps; check them, or leave out --gaps"
        )
    even = times[0] + step * np.arange(round(places[-1]) + 1)
    even[places.round().astype(int)] = times
    return even


def fill_gaps(series: pd.DataFrame, even: Array, gaps: str, are_totals: bool) -> pd.DataFrame:
    """A row for each of the `even` times. The column `is_added` tells the new ones."""
    filled = series.set_index("time").reindex(pd.Index(even, name="time")).reset_index()
    added = filled["row"].isna()
    if gaps == "zero":
        filled["count"] = filled["count"].mask(added, filled["count"].ffill() if are_totals else 0)
    return filled.assign(
        row=filled["row"].ffill().astype(int),
        is_hollow=filled["is_hollow"].eq(True),
        is_added=added,
    )


def doubtful_zeros(series: pd.DataFrame, are_totals: bool) -> pd.Series:
    """The zeros that are implausible, given the counts on both sides."""
    counts = series["count"]
    before = counts.where(counts > 0).ffill()
    after = counts.where(counts > 0).bfill()
    if are_totals:
        return (counts == 0) & (after >= before)
    return (counts == 0) & (before >= _MANY) & (after >= _MANY)


def settle_zeros(
    series: pd.DataFrame,
    kind: str,
    choice: str | None,
    clock: Clock,
    notes: list[str],
    warnings: list[str],
) -> pd.DataFrame:
    """Zeros as the user says, or else as missing where they clearly stand for no report.

    The series needs the column `is_doubtful`.
    """
    zeros = (series["count"] == 0) & ~series["is_added"]
    doubtful = series["is_doubtful"]
    if choice == "merged":
        return series[~zeros | (series["time"] == series["time"].min())]
    if choice:
        return series.assign(count=series["count"].mask(zeros & (choice == "missing")))
    # After a day without a report, the next day's count usually makes up for it.
    is_daily = isinstance(clock, DateClock) and series["time"].diff().min() < 7
    is_clear = (kind == "cumulative") | (series["is_hollow"] & (not is_daily))
    if (clear := zeros & doubtful & is_clear).any():
        notes.append(
            f"the zeros at {at_times(series[clear], clock)} were read as missing reports; "
            "if they are counts, say --zeros real"
        )
    if (unclear := zeros & doubtful & ~is_clear).any():
        merged = ", --zeros merged if the next count includes them" if kind == "incidence" else ""
        warnings.append(
            f"the zeros at {at_times(series[unclear], clock)} stand between large counts; "
            f"say --zeros missing if nothing was reported{merged}, or --zeros real"
        )
    return series.assign(count=series["count"].mask(clear))


def note_marks(series: pd.DataFrame, clock: Clock, notes: list[str]) -> None:
    marked = series[series["mark"].notna() & series["count"].isna()]
    if len(marked):
        marks = list(marked["mark"].unique())
        dash = (
            "; if a dash means no cases, say --gaps zero"
            if any(m in _DASHES for m in marks)
            else ""
        )
        notes.append(
            f"{', '.join(map(brief, marks))} at {at_times(marked, clock)} was read as missing{dash}"
        )


def wave(times: Array, clock: Clock, reading: Reading) -> Flags:
    """Which times lie from `start` to `end`."""
    first = -np.inf if reading.start is None else clock.limits(reading.start, "start")[0]
    last = np.inf if reading.end is None else clock.limits(reading.end, "end")[1]
    inside = (times >= first - 1e-9) & (times <= last + 1e-9)
    if not inside.any():
        asked = [f"--{n} {v}" for n in ("start", "end") if (v := getattr(reading, n)) is not None]
        cause = "the start is after the end" if first > last else "no row is left"
        raise InputError(
            f"with {' '.join(asked)} {cause}; "
            f"the table runs from {clock.label(times[0])} to {clock.label(times[-1])}"
        )
    return inside


def from_first_count(
    series: pd.DataFrame, kind: str, clock: Clock, notes: list[str]
) -> pd.DataFrame:
    """Without the empty rows at its start. New cases may have one, which begins their first row."""
    empty = int(series["count"].notna().argmax())
    if empty <= (kind == "incidence"):
        return series
    first = clock.label(series["time"].iloc[empty])
    notes.append(f"the rows before {first} have no count and were left out, so that is time 0")
    return series.iloc[empty:]


def start_of_wave(series: pd.DataFrame, first: float, are_totals: bool) -> float:
    """The time of the trough between an earlier wave and the wave that includes `first`.

    It is minus infinity if there is no earlier wave.
    """
    counts = series.set_index("time")["count"].dropna()
    gaps = counts.index.to_series().diff()
    if are_totals:
        counts = (counts.diff() / gaps).dropna()
    heights = counts.rolling(7 if gaps.median() <= 1 else 3, min_periods=1, center=True).mean()
    if not len(chosen := heights.loc[first:]):
        return -np.inf
    heights = heights.loc[: chosen.idxmax()]
    has_fallen = heights < heights.cummax() / 4
    rises_again = 1.5 * heights < heights[::-1].cummax()[::-1]
    if not len(lulls := heights.index[has_fallen & rises_again]):
        return -np.inf
    earlier_wave = heights.index[~has_fallen & (heights.index < lulls[-1])]
    return float(heights.loc[earlier_wave[-1] : lulls[-1]].idxmin())


def note_absent(
    series: pd.DataFrame, are_totals: bool, clock: Clock, notes: list[str], warnings: list[str]
) -> None:
    """Say at which times a sum lacks some of its places. Late reports bias the last rows most."""
    if "absent" not in series or not (is_partial := series["absent"] > 1e-12).any():
        return
    rule = (
        "their last totals were used"
        if are_totals
        else "an absent row added nothing, and an empty cell made the sum missing"
    )
    notes.append(f"some places have no count for {at_times(series[is_partial], clock)}; {rule}")
    counted = series.dropna(subset="count")
    full = counted[~(counted["absent"] >= _MUCH_ABSENT)]
    if len(full) and len(late := counted[counted["time"] > full["time"].iloc[-1]]):
        warnings.append(
            f"the sums for {at_times(late, clock)} lack places that have "
            f"{late['absent'].iloc[-1]:.0%} of all counts; if those report late, R and any "
            f"forecast are too low, so stop at --end {clock.own_label(full['time'].iloc[-1])}"
        )


# Downward corrections, impossible counts, and signs of another kind of count.

_LARGE = 0.1
"""A correction of more than this share of all cases gets a warning."""


def _lowered(totals: Array) -> Array:
    """The later figure is believed, so no total is above any that follows it."""
    return np.minimum.accumulate(totals[::-1])[::-1].clip(min=0)


def correct_totals(
    series: pd.DataFrame, clock: Clock, notes: list[str], warnings: list[str]
) -> pd.DataFrame:
    """Totals that never fall."""
    counts = series["count"].dropna()
    before = counts.shift()
    after = counts.shift(-1)
    is_typo = (counts < before / 2) & (after >= before)
    if is_typo.any():
        typos = series.loc[counts.index[is_typo]]
        notes.append(f"the total drops for one row at {at_times(typos, clock)}, read as missing")
    counts = counts[~is_typo]
    falls = counts.diff() < 0
    lowered = pd.Series(_lowered(counts.to_numpy()), counts.index)
    if falls.any():
        worst = series.loc[counts.diff().idxmin()]
        fall = f"the total falls by {-counts.diff().min():.10g} at {clock.label(worst['time'])}"
        if ((lowered < counts / 2) & (counts > counts.max() / 5)).sum() >= 3:
            raise InputError(
                f"row {worst['row']}: {fall}, which is too much for a correction; say --counts "
                "prevalence or --counts incidence, or keep one rise with --start and --end"
            )
        notes.append(
            f"the total falls at {at_times(series.loc[counts.index[falls]], clock)}; that was read "
            f"as a correction, and earlier totals were lowered to it ({(lowered < counts).sum()} "
            f"of them, by at most {(counts - lowered).max():.10g})"
        )
        if (counts - lowered).max() > _LARGE * lowered.max():
            warnings.append(f"{fall}, a large correction; if it is a typo, empty that cell")
    return series.assign(count=lowered)


def correct_new_cases(
    series: pd.DataFrame, clock: Clock, notes: list[str], warnings: list[str]
) -> pd.DataFrame:
    """New cases that are never negative, with the same sum."""
    counts = series["count"].dropna()
    negative = series[series["count"] < 0]
    if not len(negative):
        return series
    corrected = np.diff(_lowered(counts.cumsum().to_numpy()), prepend=0)
    corrected = np.where(np.isclose(corrected, counts, rtol=1e-12, atol=1e-9), counts, corrected)
    notes.append(
        f"the count is negative at {at_times(negative, clock)}; that was read as a correction, so "
        f"it was set to 0 and {-negative['count'].sum():.10g} were taken off the counts just before"
    )
    if -negative["count"].sum() > _LARGE * counts.clip(lower=0).sum():
        warnings.append(
            f"the negative counts at {at_times(negative, clock)} are large for corrections; "
            "if they stand for missing counts, empty those cells"
        )
    return series.assign(count=pd.Series(corrected, counts.index))


def check_not_negative(series: pd.DataFrame) -> None:
    for row, count in series.loc[series["count"] < 0, ["row", "count"]].to_numpy():
        raise InputError(
            f"row {row:.0f}: the count {count:.10g} is negative; empty the cell, "
            "or say --counts incidence if it corrects earlier new cases"
        )


def check_population(series: pd.DataFrame, population: int, kind: str) -> None:
    for row, count in series.loc[series["count"] > population, ["row", "count"]].to_numpy():
        raise InputError(
            f"row {row:.0f}: the count {count:.10g} is above the population of {population}; "
            "check --population and --count-column"
        )
    if kind == "incidence":
        for row in series["row"][series["count"].cumsum() > population]:
            raise InputError(
                f"row {row}: the new cases so far pass the population of {population}; are they "
                "--counts prevalence or --counts cumulative? Or keep one wave with --start and "
                "--end"
            )


def _mostly_rises(counts: Array) -> bool:
    steps = np.diff(counts[~np.isnan(counts)])
    rises = steps[steps > 0]
    falls = -steps[steps < 0]
    return len(rises) >= 3 and len(falls) <= len(rises) / 4 and falls.sum() <= 0.15 * rises.sum()


def kind_warnings(counts: Array, name: str, said: str | None) -> list[str]:
    """Warnings that the counts are of another kind than was said or assumed."""
    doubts = []
    if said is None and name in layout.NEW and name not in layout.SO_FAR:
        doubts.append(f"the name {name!r} suggests new cases; if so, say --counts incidence")
    elif said is None and name in layout.SO_FAR:
        doubts.append(f"the name {name!r} suggests totals so far; if so, say --counts cumulative")
    elif _mostly_rises(counts) and said != "cumulative":
        never_falls = not (np.diff(counts[~np.isnan(counts)]) < 0).any()
        if said is None or (never_falls and name not in layout.NEW):
            how = "never fall" if never_falls else "hardly ever fall"
            doubts.append(
                f"the counts {how}; if they are totals so far, and not a wave that is still "
                "rising, say --counts cumulative"
            )
    if name in layout.RATE:
        doubts.append(
            f"the name {name!r} suggests a rate, but it was read as a number of people; give "
            "--count-column a column of counts, or give the rate's base as the population"
        )
    return doubts
