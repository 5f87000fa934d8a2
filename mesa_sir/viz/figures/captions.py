"""The small print at the foot of a figure: its caveats, and the parameters that made it."""

import re
import textwrap
from collections.abc import Iterable, Mapping

from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mesa_sir.display import Parameters, Summary, as_sentence, listed, not_on
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.viz.fonts import family_for
from mesa_sir.viz.style import literal

_FONT_SIZE = 7.5
_COLOUR = "#555555"
_LINE, _MARGIN, _LETTER = 0.135, 0.1, 0.062  # inches
_MOST_NAMED = 12
"""Of more results than this, only what they share is written."""
_SHORT_VALUE = 24
_GAP = "   "


def _wrapped(text: str, letters: int) -> list[str]:
    return textwrap.wrap(text, letters, break_on_hyphens=False)


def _note_lines(notes: Iterable[str], letters: int) -> list[str]:
    """At most two. The remedies go first, then the consequences, and then the last notes."""
    notes = not_on(notes, "R0")  # no figure that has such a note shows R0
    notes.sort(key=lambda note: getattr(note, "subject", "") not in ("left out", "the end"))
    for mark in ("; ", ", so "):
        if len(" ".join(notes)) + len(notes) > letters:
            notes = [note.partition(mark)[0] for note in notes]
    sentences = list(map(as_sentence, notes))
    rest: list[str] = []
    while len(lines := _wrapped(" ".join(sentences + rest), letters)) > 2:
        sentences.pop()
        rest = [f"Print the result for {len(notes) - len(sentences)} more of its notes."]
    return lines


def _without_arguments(text: str) -> str:
    """[Vaccinate(fraction=0.2, region=Half())] becomes [Vaccinate…]."""
    while (shorter := re.sub(r"\([^()]*(\)|$)", "…", text)) != text:
        text = shorter
    return text


def _parameter_lines(named: Mapping[str, Parameters], letters: int, room: int) -> list[str]:
    """To fit into `room` lines, the epidemic's defaults go first, and then the longest values."""
    named = {name: dict(parameters) for name, parameters in named.items()}

    def lines() -> list[str]:
        parts = [f"{name}: " * bool(name) + listed(each) for name, each in named.items() if each]
        return _wrapped(_GAP.join(parts), letters)

    if len(lines()) > room:
        defaults = Epidemic().parameters().items()
        named[""] = {key: text for key, text in named[""].items() if (key, text) not in defaults}
    values = [(len(text), name, key) for name, each in named.items() for key, text in each.items()]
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
    _write(figure, notes, {"": parameters})


def caption_of_several(figure: Figure, summaries: Mapping[str, Summary]) -> None:
    """The same for named results: the parameters that they share, and then each one's own."""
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
    _write(figure, _whose(summaries), {"": shared, **(own if len(own) <= _MOST_NAMED else {})})


def _whose(summaries: Mapping[str, Summary]) -> list[str]:
    """Each note once, with the names of the results that have it, unless all do."""
    owners: dict[str, list[str]] = {}
    for name, summary in summaries.items():
        for note in not_on(summary.notes, "R0"):
            owners.setdefault(note, []).append(name)
    return [
        note if len(names) == len(summaries) else f"in {', '.join(map(repr, names))}, {note}"
        for note, names in owners.items()
    ]
