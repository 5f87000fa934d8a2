"""The small print at the foot of a figure: its caveats, and the parameters that made it."""

import textwrap
from collections.abc import Iterable, Mapping

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mesa_sir.display import Parameters, Summary, as_sentence, listed
from mesa_sir.viz.fonts import family_for
from mesa_sir.viz.style import literal

_FONT_SIZE = 7.5
_COLOUR = "#555555"
_LINE, _MARGIN, _LETTER = 0.135, 0.1, 0.062  # inches
_MOST_NAMED = 12
"""Of more results than this, only what they share is written."""


def _lines(figure: Figure, paragraphs: Iterable[str]) -> list[str]:
    letters = int((figure.get_figwidth() - 2 * _MARGIN) / _LETTER)
    return [
        line for text in paragraphs for line in textwrap.wrap(text, letters, break_on_hyphens=False)
    ]


def _write(figure: Figure, paragraphs: Iterable[str]) -> None:
    """The figure grows to make room, so this comes after all that changes its size."""
    if not (lines := _lines(figure, paragraphs)):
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
    words = "\n".join(lines)
    text = figure.text(
        _MARGIN,
        _MARGIN / 2,
        literal(words),
        transform=figure.dpi_scale_trans,
        va="bottom",
        fontsize=_FONT_SIZE,
        linespacing=1.25,
        color=_COLOUR,
    )
    if not words.isascii():
        text.set_fontfamily([*text.get_fontfamily(), family_for(words)])


def caption(figure: Figure, parameters: Parameters, notes: Iterable[str] = ()) -> None:
    """Write the notes and the parameters beneath a figure that `new_figure` made."""
    _write(figure, [*map(as_sentence, notes), listed(parameters)])


def caption_of_several(figure: Figure, summaries: Mapping[str, Summary]) -> None:
    """The same for named results: the parameters that they share, and then each one's own."""
    known = {name: each.parameters for name, each in summaries.items() if each.parameters}
    first = next(iter(known.values()), {})
    shared = {
        key: value
        for key, value in first.items()
        if all(each.parameters.get(key) == value for each in summaries.values())
    }
    notes = dict.fromkeys(note for each in summaries.values() for note in each.notes)
    paragraphs = [*map(as_sentence, notes), listed(shared)]
    if len(known) <= _MOST_NAMED:
        for name, parameters in known.items():
            if own := {key: value for key, value in parameters.items() if key not in shared}:
                paragraphs.append(f"{name}: {listed(own)}")
    _write(figure, paragraphs)
