"""When measures acted: shaded spells, and a labelled lane for each kind above the curves."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mesa_sir.epidemic.interventions import (
    Campaign,
    Cordon,
    Intervention,
    ReduceTransmission,
    Seasons,
    VaryTransmission,
)
from mesa_sir.viz.style import GREY

_UNMARKED = (Seasons.kind, VaryTransmission.kind)
"""They hold throughout, so the time at which they begin says nothing."""
_LASTING = (ReduceTransmission.kind, Cordon.kind)
_TINTS = ("#0072B2", "#E69F00", "#5E3C99", GREY, "#653700", "#A0BF16")
"""None is the colour of a classic state, so a bar is not taken for its curve."""
_LANE, _BAR = 0.07, 0.014  # shares of the plot's height
_MOST_LINES = 12
"""More single acts than this are marked in their lane alone."""


class Spell(NamedTuple):
    start: float
    end: float
    """The start again for a single act, and infinite for a measure that is still on."""


def spells_in(log: pd.DataFrame, measures: Sequence[Intervention] = ()) -> dict[str, list[Spell]]:
    """The spells of each kind of measure. Without the `measures` that the log numbers, a campaign
    that has not ended cannot be told from a single round, and is taken for one."""
    spells: dict[str, list[Spell]] = {}
    for row in log.to_dict("records"):
        kind = row["intervention"]
        start = row["fired_at"]
        end = row.get("ended_at")
        if pd.isna(start) or kind in _UNMARKED:
            continue
        measure = measures[row["number"]] if row.get("number", 0) < len(measures) else None
        if isinstance(measure, Campaign):
            lasts = measure.interval < math.inf
        else:
            lasts = kind in _LASTING or pd.notna(end)
        end = math.inf if pd.isna(end) else end
        spells.setdefault(kind.replace("-", " "), []).append(Spell(start, end if lasts else start))
    return spells


def _mark_lane(ax: Axes, spells: list[Spell], foot: float, tint: str, now: float) -> list[Artist]:
    lasting = [(start, min(end, now) - start) for start, end in spells if end > start]
    acts = [start for start, end in spells if end == start]
    place = ax.get_xaxis_transform()
    marks: list[Artist] = []
    if lasting:
        bars = partial(ax.broken_barh, transform=place, facecolor=tint, linewidth=0)
        shaded = [spell for spell in lasting if spell != (0, now)]  # to shade it all says nothing
        marks.append(bars(shaded, (0, foot), alpha=0.11, zorder=0.6))
        marks.append(bars(lasting, (foot, _BAR)))
    if acts:
        marks.append(ax.vlines(acts, foot, foot + _BAR, tint, transform=place, linewidth=2))
    if 0 < len(acts) <= _MOST_LINES:
        marks.append(ax.vlines(acts, 0, foot, tint, ":", transform=place, linewidth=1.2))
    return marks


def mark_spells(ax: Axes, spells: dict[str, list[Spell]], now: float) -> list[Artist]:
    """Mark them up to the step `now`, in room that is made above the curves. Returns the marks."""
    if not spells:
        return []
    (left, right) = ax.get_xlim()
    top = ax.get_ylim()[1]
    marks: list[Artist] = []
    for lane, (label, own) in enumerate(spells.items()):
        foot = 1 - (lane + 1) * _LANE
        marks += _mark_lane(ax, own, foot, _TINTS[lane % len(_TINTS)], now)
        first = min(own).start
        has_room = first - left < 0.55 * (right - left)
        text = ax.annotate(
            label,
            (first, foot + _BAR),
            xycoords=ax.get_xaxis_transform(),
            xytext=(2 if has_room else 0, 1),
            textcoords="offset points",
            ha="left" if has_room else "right",
            va="bottom",
            color=GREY,
            fontsize=9,
        )
        marks.append(text)
    ax.set(xlim=(left, right), ylim=(0, top / (1 - len(spells) * _LANE)))
    return marks
