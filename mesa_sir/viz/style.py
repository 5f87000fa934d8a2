"""The look that every figure shares. Nothing here touches Matplotlib's global state."""

import colorsys
import io
import re
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache
from itertools import count, cycle, filterfalse
from typing import Any, Literal

import matplotlib
import numpy as np
from cycler import cycler
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font

from mesa_sir.epidemic.states import State, folded
from mesa_sir.support.atomic import FIGURES, PathLike, atomic_path, check_writable
from mesa_sir.support.display import as_sentence

# Fonts that have the letters of a user's names.

_USUAL = "DejaVu Sans"
"""This font comes with Matplotlib, and has Latin, Greek, Cyrillic, Arabic and Hebrew letters."""


@cache
def _files() -> dict[str, str]:
    """The file of each installed family's plainest face, with the usual family first."""
    files = {_USUAL: str(font_manager.findfont(_USUAL))}
    faces = font_manager.fontManager.ttflist
    for face in sorted(faces, key=lambda f: (f.style != "normal", f.weight != 400, f.name)):
        if not face.name.replace(" ", "").startswith("LastResort"):  # it has only placeholders
            files.setdefault(face.name, face.fname)
    return files


def _letters_missing(file: str, text: str) -> int:
    try:
        font = FT2Font(file)
    except (OSError, RuntimeError):  # Matplotlib's list can name a font that is gone
        return len(text)
    return sum(not font.get_char_index(ord(letter)) for letter in text if not letter.isspace())


@lru_cache(256)
def family_for(text: str) -> str:
    """The usual family if it can write the text, or else the installed one that does it best."""
    files = _files()
    if not _letters_missing(files[_USUAL], text):
        return _USUAL
    return min(files, key=lambda family: _letters_missing(files[family], text))


def file_for(text: str) -> str:
    """The file of that family."""
    return _files()[family_for(text)]


# Showing a figure exactly once, in a notebook or a window.


def to_png(figure: Figure, dpi: float = 110) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=dpi, pil_kwargs={"compress_level": 3})
    return buffer.getvalue()


class ShownFigure(Figure):
    """Shows in a notebook, whether or not pyplot has it."""

    _repr_png_ = to_png

    def _repr_mimebundle_(self, **_: object) -> None:
        """A notebook calls this as it shows the figure. Then pyplot must let go of it, or it would
        show it again at the end of the cell."""
        if self.canvas.manager and "inline" in matplotlib.get_backend():
            from matplotlib import pyplot

            pyplot.close(self)


# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = {
    State.SUSCEPTIBLE: "#56B4E9",
    State.INFECTED: "#D55E00",
    State.RECOVERED: "#009E73",
    State.INCUBATING: "#CC79A7",
}
"""The colour of each classic `State`, from Okabe and Ito's palette for colour-blind readers. In a
disease that lacks one of these states, a name such as S, Infectious, Immune or Exposed takes its
colour. Up to three states of death are grey or black. Other states get 26 further colours in
alphabetical order, which are not all safe for colour-blind readers."""
INK = "#222222"
GREY = "#777777"
SERIES = (INK, "#0072B2", "#E69F00", "#CC79A7", GREY, "#009E73", "#D55E00", "#56B4E9")
"""The colours of things that are not states, such as methods."""
DASHES: tuple[Literal["-", "--", "-.", ":"], ...] = ("-", "--", "-.", ":")

_STAND_INS = {
    State.SUSCEPTIBLE: ("s",),
    State.INFECTED: ("infectious", "i"),
    State.RECOVERED: ("immune", "r"),
    State.INCUBATING: ("exposed", "latent", "e"),
}
"""The names that take a classic state's colour in a disease without that state."""
_DEATH = re.compile(r"\b(dead|deaths?|died|deceased|fatalities)(?![a-z])|^d$")
_GREYS = ("#4D4D4D", "#999999", "#000000")
_OTHERS = (
    *("#E69F00", "#5E3C99", "#0072B2", "#A50F2D", "#606602", "#A0BF16", "#FEA993"),
    *("#0CDC73", "#DF4EC8", "#B9CC81", "#247AFD", "#653700", "#CAA0FF", "#9E0168"),
    *("#2A7E19", "#FB5581", "#6C3461", "#02D8E9", "#017371", "#A6814C", "#FC5A50"),
    *("#B36FF6", "#82CBB2", "#2B5D34", "#A24857", "#CB6843"),
)
"""Enough colours for the largest disease. The first ones differ most from the colours above."""


def distinct_colour(place: int) -> str:
    """The colour of the value at this place in a legend. It is never a classic state's colour."""
    if place < len(_OTHERS):
        return _OTHERS[place]
    return to_hex(colorsys.hsv_to_rgb(place * 0.618034 % 1, 0.6, 0.6 + 0.15 * (place % 3)))


def colours_besides(taken: Iterable[str]) -> Iterator[str]:
    """Endless colours for what is drawn beside some states, without those of the states."""
    return filterfalse(set(taken).__contains__, map(distinct_colour, count()))


def series_colour(place: int) -> str:
    """The colour of one of several policies or cases. The first is neutral, as a reference."""
    first = ("#555555", "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
    return first[place] if place < len(first) else distinct_colour(place - len(first) + 3)


def method_style(place: int) -> dict[str, Any]:
    """The keywords of a line that tell one of several methods from the others."""
    style = {"linestyle": DASHES[place % len(DASHES)], "marker": "oDs^vPX"[place % 7]}
    return style | {"markersize": 4.5, **({"markerfacecolor": "white"} if place else {})}


def colours_of(names: Sequence[str]) -> dict[str, str]:
    """A distinct colour for each state of a disease. Give all its states, in any order.

    The classic states have their `COLOURS`, and a state whose name speaks of death is grey.
    """
    keys = sorted(set(map(folded, names)))
    colours = {}
    for state, colour in COLOURS.items():
        heirs = [key for key in (folded(state.column), *_STAND_INS[state]) if key in keys]
        if heirs:
            colours[heirs[0]] = colour
    colours.update(zip(filter(_DEATH.search, keys), _GREYS, strict=False))
    rest = [key for key in keys if key not in colours]
    colours.update(zip(rest, cycle(_OTHERS)))
    return {name: colours[folded(name)] for name in names}


def blank_figure(size: tuple[float, float]) -> Figure:
    """A figure without axes, for a plot that lays itself out."""
    figure = ShownFigure(figsize=size)
    figure.set_layout_engine("none")
    return figure


def style_axes(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E8E8E8", linewidth=0.7)
    ax.set_axisbelow(True)
    ax.set_prop_cycle(cycler(color=SERIES))


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7, 4.2), **layout: Any
) -> tuple[Figure, Any]:
    """Start a figure of your own in the package's style.

    Args:
        rows: The rows of plots.
        columns: The columns of plots.
        size: The width and the height, in inches.
        layout: Keywords of `Figure.subplots`, such as `sharex`.

    Returns:
        The figure and its axes, as `subplots` gives them.
    """
    figure = ShownFigure(figsize=size, layout="constrained")
    axes = figure.subplots(rows, columns, **layout)
    for ax in np.ravel(axes):
        style_axes(ax)
    return figure, axes


def figure_of(ax: Axes) -> Figure:
    """The whole figure, also of axes that lie in a subfigure."""
    return ax.figure.figure


def footnote(ax: Axes, notes: Sequence[str]) -> None:
    """Write caveats beneath a plot, so that they travel with the picture."""
    lines = [textwrap.fill(as_sentence(note), 105) for note in notes]
    if lines:
        ax.annotate(
            literal("\n".join(lines)),
            xy=(0, 0),
            xycoords=("axes fraction", ax.xaxis.label),
            xytext=(0, -5),
            textcoords="offset points",
            va="top",
            fontsize=8,
            color=GREY,
        )


def literal(text: object) -> str:
    """A user's text, which Matplotlib must not take for a formula."""
    return (f"{text:.6g}" if isinstance(text, float) else str(text)).replace("$", r"\$")


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write a figure to a file.

    Args:
        figure: Any Matplotlib figure.
        path: A .png, .pdf or .svg file.
    """
    with atomic_path(check_writable(path, FIGURES)) as draft:
        figure.savefig(draft, dpi=200)
