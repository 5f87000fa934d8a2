"""A disease's flow diagram. One unit of its axes is one point."""

import math
import textwrap
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch
from matplotlib.textpath import text_to_path

from mesa_sir.epidemic.disease import (
    ByGroup,
    Disease,
    Infection,
    Transition,
    Value,
    nearly_all,
    number,
    percent,
    titled,
    unlinked,
)
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.states import Named, find, folded, numbered
from mesa_sir.errors import InputError, brief
from mesa_sir.viz.figures.diagram_layout import Layout, Size, Spot, Track, lay_out, line_of
from mesa_sir.viz.style import GREY, INK, colours_of, literal, new_figure

# What a flow diagram says: its boxes, its arrows and their words.

_LINE = 24
"""The letters in a line of a label."""
_MOST_GROUPS = 4
"""With more groups than this, a label gives only the range of the values."""


class Box(NamedTuple):
    name: str
    remark: str = ""
    contagious: bool = False
    away: bool = False
    is_state: bool = True
    """A box that is not a state stands for many states, and has one arrow for all of them."""


class Arrow(NamedTuple):
    """`source` and `target` are indices into the list of boxes."""

    source: int
    target: int
    label: str
    infection: bool


def contents_of(disease: Disease) -> tuple[list[Box], list[Arrow]]:
    """The states come first among the boxes, in their order, and infections among the arrows."""
    place = {folded(name): i for i, name in enumerate(disease.states)}
    rules: list[Infection | Transition] = [*disease.infections, *disease.transitions]
    sources: dict[tuple[int, str, bool], list[str]] = defaultdict(list)
    for rule in rules:
        for name, share in rule.target.items():
            way = place[folded(name)], _label(rule, share), isinstance(rule, Infection)
            sources[way] += rule.source

    boxes = _states(disease)
    arrows = []
    for (target, label, infection), names in sources.items():
        if not infection and (everyone := _from_everywhere(names, target, disease)):
            arrows.append(Arrow(len(boxes), target, label, infection))
            boxes.append(Box(_wrapped(everyone, 14), is_state=False))
            continue
        for source in (place[folded(name)] for name in names):
            if source == target:
                remark = f"{boxes[source].remark}\n↺ {label}".strip()
                boxes[source] = boxes[source]._replace(remark=remark)
            else:
                arrows.append(Arrow(source, target, label, infection))
    return boxes, arrows


def _from_everywhere(sources: list[str], target: int, disease: Disease) -> str | None:
    """Words for the sources of a transition, such as births, that nearly every state has."""
    distinct = set(map(folded, sources))
    if len(distinct) < max(3, len(sources)):
        return None
    if folded(disease.states[target]) in distinct:
        return nearly_all(sources, disease)
    words = nearly_all([*sources, disease.states[target]], disease)
    return words and words.replace("every state", "every other state", 1)


def _states(disease: Disease) -> list[Box]:
    contagious = {folded(name) for infection in disease.infections for name in infection.by}
    away = set(map(folded, disease.away))
    boxes = []
    for state in numbered(disease.states):
        if folded(state.column) in contagious:
            boxes.append(Box(state.column, "contagious", contagious=True))
        elif folded(state.column) in away:
            boxes.append(Box(state.column, "away", away=True))
        elif folded(state.column) in map(folded, unlinked(disease)):
            boxes.append(Box(state.column, "no rule leads here"))
        else:
            boxes.append(Box(state.column))
    return boxes


def _label(rule: Infection | Transition, share: ByGroup) -> str:
    if isinstance(rule, Infection):
        lines = ["infection by"]
        lines += [name if w == 1 else _titled(f"{name} ×", w) for name, w in rule.by.items()]
        lines += [] if rule.factor == 1 else [_titled("factor", rule.factor)]
    elif rule.period is not None:
        lines = [_titled("period", rule.period)]
    elif rule.rate is not None:
        lines = [_titled("rate", rule.rate)]
    elif isinstance(rule.probability, Named | str):
        lines = [_titled("per step", rule.probability)]
    else:
        lines = [f"{number(rule.probability or 0.0)} per step"]
    if share != 1:
        lines.append(_titled("share", share, percent))
    return _wrapped("\n".join(lines), _LINE)


def _titled(title: str, value: Value, form: Callable[[float], str] = number) -> str:
    if isinstance(value, Named) and len(value) > _MOST_GROUPS:
        sizes: list[Any] = [
            v.moments()[0] if isinstance(v, Duration) else v for v in value.values()
        ]
        if any(isinstance(size, str) for size in sizes):
            return f"{title}\n  by a formula\n  for each group"
        return f"{title}\n  {form(min(sizes))} to {form(max(sizes))}\n  by group"
    return titled(title, value, form).replace(", mean ", ",\n    mean ")


def _wrapped(text: str, width: int) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, width, break_long_words=False) for line in lines)


_INFECTION = "#B34700"
_NAME, _SMALL = 10.5, 8.5
"""Font sizes."""
_LEADING = 1.25
_MARGIN = 12
_WIDEST = 1150
"""A wider diagram goes on in another row."""


def plot_disease(disease: Disease | Epidemic | str) -> Figure:
    """The flow diagram: a box for each state, and an arrow for each infection or transition.

    Infections are thick and red, arrows against the flow are grey, and states that are away have
    a dashed outline. A transition from every state, such as births, is drawn once.

    Args:
        disease: A `Disease`, an `Epidemic`, or the name of a built-in disease.

    Returns:
        A figure whose size follows from its contents.
    """
    declared = _declaration(disease)
    boxes, arrows = contents_of(declared)
    first = find("state", declared.infections[0].source[0], declared.states)
    layout = lay_out(
        [_box_size(box) for box in boxes],
        [(arrow.source, arrow.target) for arrow in arrows],
        [_label_size(arrow) for arrow in arrows],
        first=declared.states.index(first),
    )
    colours = colours_of([box.name for box in boxes if box.is_state])
    rows = _rows(layout)
    figure, axes = _figure_for(layout, rows)
    for ax, row in zip(axes, rows, strict=True):
        for box, spot in zip(boxes, layout.boxes, strict=True):
            if spot.column in row:
                repeated = spot.column == row.start > 0
                _draw_box(ax, box, spot, colours[box.name] if box.is_state else GREY, repeated)
        for arrow, track in zip(arrows, layout.tracks, strict=True):
            _draw_arrow(ax, arrow, track, layout, row)
            _name_loose_ends(ax, boxes[arrow.source], boxes[arrow.target], track, layout, row)
    return figure


def _declaration(disease: object) -> Disease:
    if isinstance(disease, str):
        disease = Epidemic(disease=disease)
    if isinstance(disease, Epidemic):
        return disease.declaration
    if not isinstance(disease, Disease):
        raise InputError(
            f"disease={brief(disease)} has no flow diagram; give a Disease, an Epidemic or a name "
            "such as 'seir'"
        )
    return disease


def _text_size(text: str, size: float, bold: bool = False) -> Size:
    font = FontProperties(size=size, weight="bold" if bold else "normal")
    lines = text.splitlines()
    widths = [text_to_path.get_text_width_height_descent(line, font, False)[0] for line in lines]
    return max(widths, default=0), len(lines) * size * _LEADING


def _title(box: Box) -> str:
    return textwrap.fill(box.name, 16, break_long_words=False) if box.is_state else box.name


def _box_size(box: Box) -> Size:
    name = _text_size(_title(box), _NAME, bold=box.is_state)
    remark = _text_size(box.remark, _SMALL)
    return max(name[0], remark[0], 36) + 18, max(name[1] + remark[1] + 14, 40)


def _label_size(arrow: Arrow) -> Size:
    width, height = _text_size(arrow.label, _SMALL)
    return width + 4, height + 4


def _rows(layout: Layout) -> list[range]:
    """The columns of each row. A row starts with the boxes that end the row above."""
    xs = np.array([column[0].x for column in layout.columns[::2]])
    count = math.ceil(xs[-1] / _WIDEST)
    ends = np.linspace(xs[0], xs[-1], count + 1)
    cuts = sorted({2 * int(abs(xs - end).argmin()) for end in ends})
    return [range(start, end + 1) for start, end in pairwise(cuts)] or [range(1)]


def _bounds(layout: Layout, row: range) -> tuple[float, float, float, float]:
    """A row's left, top, right and bottom."""
    spots = [spot for column in row for spot in layout.columns[column]]
    return (
        min(spot.x - spot.width / 2 for spot in spots) - _MARGIN,
        min(spot.y - spot.above for spot in spots) - _MARGIN,
        max(spot.x + spot.width / 2 for spot in spots) + _MARGIN,
        max(spot.y + spot.below for spot in spots) + _MARGIN,
    )


def _figure_for(layout: Layout, rows: list[range]) -> tuple[Figure, list[Axes]]:
    bounds = [_bounds(layout, row) for row in rows]
    between = 2 * _MARGIN
    width = max(right - left for left, _, right, _ in bounds)
    height = sum(bottom - top + between for _, top, _, bottom in bounds) - between
    figure, grid = new_figure(len(rows), size=(width / 72, height / 72), squeeze=False)
    figure.set_layout_engine("none")
    axes = list(grid[:, 0])
    floor = height
    for ax, (left, top, _, bottom) in zip(axes, bounds, strict=True):
        if ax is not axes[0]:
            words = "continued from the right of the row above"
            ax.text(left + _MARGIN, top, words, size=_SMALL, color=GREY, style="italic")
        floor -= bottom - top
        ax.set_position((0, floor / height, 1, (bottom - top) / height))
        ax.set(xlim=(left, left + width), ylim=(bottom, top))
        ax.set_axis_off()
        floor -= between
    return figure, axes


def _write(ax: Axes, x: float, y: float, text: str, size: float, colour: str, bold: bool) -> None:
    """Text that is centred on a point."""
    ax.text(
        x,
        y,
        literal(text),
        size=size,
        color=colour,
        weight="bold" if bold else "normal",
        ha="center",
        va="center",
        zorder=4,
    )


def _draw_box(ax: Axes, box: Box, spot: Spot, colour: str, repeated: bool) -> None:
    filled = box.is_state and not (box.away or repeated)
    red, green, blue = (0.7 + 0.3 * part for part in to_rgb(colour))
    outline = FancyBboxPatch(
        (spot.x - spot.width / 2, spot.y - spot.height / 2),
        spot.width,
        spot.height,
        boxstyle="round,pad=0,rounding_size=6",
        facecolor=(red, green, blue) if filled else "white",
        edgecolor=colour,
        linewidth=2.6 if box.contagious else 1.4,
        linestyle="--" if box.away else "-" if box.is_state else ":",
        zorder=3,
    )
    ax.add_patch(outline)
    title = _title(box)
    name_height = _text_size(title, _NAME)[1]
    remark_height = _text_size(box.remark, _SMALL)[1]
    ink = INK if box.is_state and not repeated else GREY
    _write(ax, spot.x, spot.y - remark_height / 2, title, _NAME, ink, bold=box.is_state)
    if box.remark:
        _write(ax, spot.x, spot.y + name_height / 2, box.remark, _SMALL, ink, bold=False)


def _draw_arrow(ax: Axes, arrow: Arrow, track: Track, layout: Layout, row: range) -> None:
    if sum(spot.column in row for spot in track.spots) < 2:
        return
    colour = _INFECTION if arrow.infection else GREY if track.backward else INK
    patch = FancyArrowPatch(
        path=line_of(track, layout, row),
        arrowstyle="-|>",
        mutation_scale=12,
        color=colour,
        linewidth=2 if arrow.infection else 1.1,
    )
    ax.add_patch(patch)
    if (label := track.label).column in row:
        ax.text(
            label.x,
            label.y - 3,
            literal(arrow.label),
            size=_SMALL,
            color=colour,
            ha="center",
            va="bottom",
            multialignment="left",
        )


def _name_loose_ends(
    ax: Axes, source: Box, target: Box, track: Track, layout: Layout, row: range
) -> None:
    """Where an arrow runs off a row, say what it comes from or leads to."""
    ends = [f"from {source.name}", f"to {target.name}"]
    left, right = reversed(ends) if track.backward else ends
    for spot in track.spots[1:-1]:
        half = layout.width_of(spot.column) / 2
        if spot.column == row[0]:
            ax.text(spot.x - half + 8, spot.y - 3, literal(left), size=7.5, color=GREY)
        elif spot.column == row[-1]:
            ax.text(spot.x + half - 8, spot.y - 3, literal(right), size=7.5, color=GREY, ha="right")
