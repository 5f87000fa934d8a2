"""A figure's footer, legend, time axis and marks of interventions."""

import math
import re
import textwrap
from collections.abc import Collection, Iterable, Mapping, Sequence
from datetime import date, timedelta
from functools import partial
from typing import Any, NamedTuple

import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, date2num, num2date
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.ticker import Formatter

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.interventions import Cordon, ReduceTransmission, Seasons, VaryTransmission
from mesa_sir.notes import not_on
from mesa_sir.support.display import Parameters, Summary, as_sentence, listed
from mesa_sir.viz.style import GREY, family_for, figure_of, literal

# The small print at the foot of a figure: its caveats, and the parameters that made it.

_FONT_SIZE = 7.5
_COLOUR = "#555555"
_LINE, _MARGIN, _LETTER = 0.135, 0.1, 0.062  # inches
_MOST_NAMED = 12
"""With more results than this, only their shared parameters are written."""
_SHORT_VALUE = 24
_GAP = "   "
_POPULATION = ("susceptible", "infected")


def _add_fallback_font(text: Text) -> None:
    if not (words := text.get_text()).isascii():
        text.set_fontfamily([*text.get_fontfamily(), family_for(words)])


def _wrapped(text: str, letters: int) -> list[str]:
    return textwrap.wrap(text, letters, break_on_hyphens=False)


def _note_lines(notes: Iterable[str], letters: int) -> list[str]:
    """The notes in at most two lines. Remedies are dropped first, then consequences, then notes."""
    shown = not_on(notes, "R0")  # no figure that has such a note shows R0
    shown.sort(key=lambda note: note.subject not in ("left out", "the end"))
    for part in ("remedy", "consequence"):
        if len(" ".join(shown)) + len(shown) > letters:
            shown = [note.but(**{part: ""}) for note in shown]
    sentences = list(map(as_sentence, shown))
    rest: list[str] = []
    while len(lines := _wrapped(" ".join(sentences + rest), letters)) > 2:
        sentences.pop()
        rest = [f"Print the result for {len(shown) - len(sentences)} more of its notes."]
    return lines


def _without_arguments(text: str) -> str:
    """[Vaccinate(0.2)] becomes [Vaccinate…], and Network(<34 nodes, 78 links>) <34 nodes>."""
    text = re.sub(r"\w+\(<([^<>]*?)(, [^<>]*)?>\)", r"<\1>", text)
    while (shorter := re.sub(r"\([^()]*(\)|$)", "…", text)) != text:
        text = shorter
    return text


def _parameter_lines(named: Mapping[str, Parameters], letters: int, room: int) -> list[str]:
    """To fit into `room` lines, drop the defaults except the population, and cut long values."""
    named = {name: dict(parameters) for name, parameters in named.items()}

    def lines() -> list[str]:
        parts = [f"{name}: " * bool(name) + listed(each) for name, each in named.items() if each]
        return _wrapped(_GAP.join(parts), letters)

    if len(lines()) > room:
        defaults = [each for each in Epidemic().caption().items() if each[0] not in _POPULATION]
        named[""] = {key: text for key, text in named[""].items() if (key, text) not in defaults}
    values = [
        (len(text), name, key)
        for name, each in named.items()
        for key, text in each.items()
        if key != "then"  # it holds the seeds of a branched run
    ]
    for shorten in (_without_arguments, lambda text: "…"):
        for _, name, key in sorted(values, reverse=True):
            if len(named[name][key]) > _SHORT_VALUE and len(lines()) > room:
                named[name][key] = shorten(named[name][key])
    return lines()


def small_print(notes: Iterable[str], named: Mapping[str, Parameters], letters: int) -> list[str]:
    """The lines for some notes, the parameters under "", and each named result's own."""
    lines = _note_lines(notes, letters)
    return lines + _parameter_lines(named, letters, room=1 if lines else 2)


def _write(figure: Figure, notes: Iterable[str], named: Mapping[str, Parameters]) -> None:
    """The figure grows to make room, so this comes after all that changes its size."""
    letters = int((figure.get_figwidth() - 2 * _MARGIN) / _LETTER)
    if not (lines := small_print(notes, named, letters)):
        return
    room = _LINE * len(lines) + _MARGIN
    figure.set_figheight(figure.get_figheight() + room)
    share = room / figure.get_figheight()
    for legend in figure.legends:
        legend.set_bbox_to_anchor((0, share, 1, 1 - share))
    if isinstance(layout := figure.get_layout_engine(), ConstrainedLayoutEngine):
        # Matplotlib keeps no room for a legend that has an anchor.
        tops = [legend.get_window_extent().y1 / figure.bbox.height for legend in figure.legends]
        floor = max(tops, default=share)
        layout.set(rect=(0, floor, 1, 1 - floor))
    text = figure.text(
        _MARGIN,
        _MARGIN / 2,
        literal("\n".join(lines)),
        transform=figure.dpi_scale_trans,
        va="bottom",
        fontsize=_FONT_SIZE,
        linespacing=1.25,
        color=_COLOUR,
    )
    _add_fallback_font(text)


def caption(figure: Figure, parameters: Parameters, notes: Iterable[str] = ()) -> None:
    """Write the notes and the parameters beneath a figure that `new_figure` made."""
    _write(figure, notes, {"": parameters})


def caption_of_several(figure: Figure, summaries: Mapping[str, Summary]) -> None:
    """The caption of named results: their shared parameters, and then each result's own."""
    known = {name: each.parameters for name, each in summaries.items() if each.parameters}
    first = next(iter(known.values()), {})
    shared = {
        key: value
        for key, value in first.items()
        if all(each.parameters.get(key) == value for each in summaries.values())
    }
    own = {
        name: {key: value for key, value in parameters.items() if key not in shared}
        for name, parameters in known.items()
        if name
    }
    _write(
        figure,
        _notes_with_names(summaries),
        {"": shared, **(own if len(own) <= _MOST_NAMED else {})},
    )


def _notes_with_names(summaries: Mapping[str, Summary]) -> list[str]:
    """Each note once, with the names of the results that have it, unless all do."""
    owners: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for note in not_on(summary.notes, "R0"):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(summaries) else f"in {', '.join(map(repr, names))}, {note}"
        for note, names in owners.items()
    ]


# Legends that lie beside the plot, fit the figure, and show any name as it was typed.

_LEGEND_SIZE = 9
_ROW_HEIGHT = 0.2  # inches
_LEGEND_GAP = 0.15  # inches


def _write_labels(legend: Legend, handles: Sequence[Artist]) -> None:
    """Matplotlib leaves out a label that starts with an underscore, unless it is set afterwards."""
    for text, handle in zip(legend.get_texts(), handles, strict=True):
        text.set_text(str(handle.get_label()))
        _add_fallback_font(text)


def _inches(artist: Artist) -> tuple[float, float]:
    """An artist's width and height."""
    assert artist.figure is not None
    box = artist.get_window_extent()
    return box.width / artist.figure.dpi, box.height / artist.figure.dpi


def legend_beside(ax: Axes, handles: Sequence[Artist], widen: bool) -> None:
    """List the handles' labels to the right of the axes, in as many columns as they need.

    With `widen` the figure grows to make room, and otherwise the axes shrink.
    """
    figure = figure_of(ax)
    rows = max(int(_inches(ax)[1] / _ROW_HEIGHT), 1)
    is_first = ax.get_legend() is None
    legend = ax.legend(
        handles,
        [""] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=max(math.ceil(len(handles) / rows), 1),
        frameon=False,
        fontsize=_LEGEND_SIZE,
    )
    _write_labels(legend, handles)
    room = _inches(legend)[0] + _LEGEND_GAP
    if widen:
        figure.set_figwidth(figure.get_figwidth() + room)
    elif is_first and figure.get_layout_engine() is None:
        left, bottom, width, height = ax.get_position().bounds
        kept = max(1 - room / _inches(ax)[0], 0.3)
        ax.set_position((left, bottom, width * kept, height))


def legend_below(figure: Figure, handles: Sequence[Artist]) -> None:
    """List the handles' labels at the foot of the figure, which grows to make room."""
    for rows in range(1, len(handles) + 1):
        legend = figure.legend(
            handles,
            [""] * len(handles),
            loc="outside lower center",
            ncols=math.ceil(len(handles) / rows),
            frameon=False,
            fontsize=_LEGEND_SIZE,
        )
        _write_labels(legend, handles)
        width, height = _inches(legend)
        if width + _LEGEND_GAP <= figure.get_figwidth() or rows == len(handles):
            wide_enough = max(figure.get_figwidth(), width + _LEGEND_GAP)
            figure.set_size_inches(wide_enough, figure.get_figheight() + height + _LEGEND_GAP)
            return
        legend.remove()


# The axis of time. Curves are drawn against steps, so that users can draw on them in the same way.


class _Days(AutoDateLocator):
    """Matplotlib's choice of dates, on an axis whose 0 is the day `start`."""

    def __init__(self, start: date) -> None:
        super().__init__(minticks=3, maxticks=8)
        self.first = float(date2num(start))

    def __call__(self) -> list[float]:
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        days = self.tick_values(*num2date([self.first + low, self.first + max(high, low + 4)]))
        return [day - self.first for day in days]

    def nonsingular(self, vmin: float, vmax: float) -> tuple[float, float]:
        return (vmin, vmax) if vmin < vmax else (vmin, vmin + 1)


class _Dates(Formatter):
    """The day and the month, or the month alone if all are first days; and each year once."""

    def __init__(self, start: date) -> None:
        self.start = start

    def __call__(self, step: float, pos: int | None = None) -> str:
        return str(self.start + timedelta(round(step)))

    def format_ticks(self, values: list[float]) -> list[str]:
        days = [self.start + timedelta(round(step)) for step in values]
        low, high = sorted(self.axis.get_view_interval())  # type: ignore[union-attr]
        are_months = all(day.day == 1 for day in days)
        labels = []
        year = None
        for step, day in zip(values, days, strict=True):
            label = f"{day:%b}" if are_months else f"{day.day} {day:%b}"
            if low <= step <= high and day.year != year:
                year = day.year
                label += f"\n{year}"
            labels.append(label)
        return labels


def time_axis(ax: Axes, start: date | None, **style: Any) -> None:
    """Label the x axis with steps or, if there is a `start`, with the dates of the steps."""
    ax.set_xlabel("Date" if start else "Step", **style)
    if start:
        ax.xaxis.set(major_locator=_Days(start), major_formatter=_Dates(start))


# When interventions acted: shaded spells, and a labelled lane for each kind above the curves.

_UNMARKED = (Seasons.kind, VaryTransmission.kind)
"""These interventions hold throughout a run, so their start is not marked."""
_LASTING = (ReduceTransmission.kind, Cordon.kind)
_TINTS = ("#0072B2", "#E69F00", "#5E3C99", GREY, "#653700", "#A0BF16")
"""These differ from the classic states' colours, so that a bar is not taken for a curve."""
_LANE, _BAR = 0.07, 0.014  # shares of the plot's height
_MOST_LINES = 12
"""More single acts than this are marked in their lane alone."""


class Spell(NamedTuple):
    start: float
    end: float
    """The start again for a single act, and infinite for an intervention that is still on."""


def spells_in(
    log: pd.DataFrame, interventions: Sequence[Intervention] = (), still_on: Collection[str] = ()
) -> dict[str, list[Spell]]:
    """The spells of each kind or name. Without the `interventions` that the log numbers, a campaign
    that has not ended is taken for a single round, unless its name is among those `still_on`."""
    spells: dict[str, list[Spell]] = {}
    for row in log.to_dict("records"):
        kind = row["intervention"]
        start = row["fired_at"]
        end = row.get("ended_at")
        if pd.isna(start) or kind in _UNMARKED:
            continue
        intervention = (
            interventions[row["number"]] if row.get("number", 0) < len(interventions) else None
        )
        lasts = (
            intervention.lasts if intervention else kind in (*_LASTING, *still_on) or pd.notna(end)
        )
        end = math.inf if pd.isna(end) else end
        label = (
            kind.replace("-", " ")
            if kind in (each.kind for each in Intervention.family())
            else kind
        )
        spells.setdefault(label, []).append(Spell(start, end if lasts else start))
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
    """Mark the spells up to the step `now`, in lanes above the curves. Returns the marks."""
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
            literal(label),
            (first, foot + _BAR),
            xycoords=ax.get_xaxis_transform(),
            xytext=(2 if has_room else 0, 1),
            textcoords="offset points",
            ha="left" if has_room else "right",
            va="bottom",
            color=GREY,
            fontsize=9,
        )
        _add_fallback_font(text)
        marks.append(text)
    ax.set(xlim=(left, right), ylim=(0, top / (1 - len(spells) * _LANE)))
    return marks
