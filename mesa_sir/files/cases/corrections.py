"""Downward corrections, counts that cannot be, and signs of another kind of count."""

import numpy as np
import pandas as pd

from mesa_sir.epidemic.grid import Array
from mesa_sir.errors import InputError
from mesa_sir.files.cases import headings
from mesa_sir.files.cases.series import at_times
from mesa_sir.readers.clocks import Clock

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
    is_slip = (counts < before / 2) & (after >= before)
    if is_slip.any():
        slips = series.loc[counts.index[is_slip]]
        notes.append(f"the total drops for one row at {at_times(slips, clock)}, read as missing")
    counts = counts[~is_slip]
    falls = counts.diff() < 0
    lowered = pd.Series(_lowered(counts.to_numpy()), counts.index)
    if falls.any():
        worst = series.loc[counts.diff().idxmin()]
        fall = f"the total falls by {-counts.diff().min():.10g} at {clock.label(worst['time'])}"
        if ((lowered < counts / 2) & (counts > counts.max() / 5)).sum() >= 3:
            raise InputError(
                f"row {worst['row']}: {fall}, and too far in all for a correction; say --counts "
                "prevalence or --counts incidence, or keep one rise with --start and --end"
            )
        notes.append(
            f"the total falls at {at_times(series.loc[counts.index[falls]], clock)}; taking that "
            f"for a correction, the totals before were lowered to it ({(lowered < counts).sum()} "
            f"of them, by at most {(counts - lowered).max():.10g})"
        )
        if (counts - lowered).max() > _LARGE * lowered.max():
            warnings.append(f"{fall}, which is much for a correction; if it is a slip, empty it")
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
        f"the count is negative at {at_times(negative, clock)}; taking that for a correction, it "
        f"was set to 0 and {-negative['count'].sum():.10g} were taken off the nearest counts before"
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


def doubts_of_kind(counts: Array, name: str, said: str | None) -> list[str]:
    """Warnings that the counts are of another kind than was said or assumed."""
    doubts = []
    if said is None and name in headings.NEW and name not in headings.SO_FAR:
        doubts.append(f"the name {name!r} suggests new cases; if so, say --counts incidence")
    elif said is None and name in headings.SO_FAR:
        doubts.append(f"the name {name!r} suggests totals so far; if so, say --counts cumulative")
    elif _mostly_rises(counts) and said != "cumulative":
        never_falls = not (np.diff(counts[~np.isnan(counts)]) < 0).any()
        if said is None or (never_falls and name not in headings.NEW):
            how = "never fall" if never_falls else "hardly ever fall"
            doubts.append(
                f"the counts {how}; if they are totals so far, and not a wave that is still "
                "rising, say --counts cumulative"
            )
    if name in headings.RATE:
        doubts.append(
            f"the name {name!r} suggests a rate, which was taken for a number of people; give "
            "--count-column a column of counts, or give the rate's base as the population"
        )
    return doubts
