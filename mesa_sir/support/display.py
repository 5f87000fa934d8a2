"""How an object shows itself: as text, as a notebook's HTML, and as a figure.

A class inherits `Displayed`, says what matters about it in a `Summary`, and names its figure.
"""

import codecs
import html
import inspect
import io
import math
import sys
import textwrap
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from importlib import import_module
from itertools import zip_longest
from numbers import Real
from typing import TYPE_CHECKING, ClassVar, NamedTuple, Protocol

from mesa_sir.errors import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Symbols spelt out for an output that lacks them, as cp1252 does when Windows redirects it.

_HANDLER = "mesa_sir.spell"
_SPELLINGS = {"−": "-", "─": "-", "′": "'", "∗": "*", "→": "->", "←": "<-", "≤": "<=", "≥": ">="}
_SPELLINGS |= {"λ": "lambda", "Σ": "sum_", "√": "sqrt", "∞": "inf", "\N{COMBINING MACRON}": "bar"}
_SPELLINGS |= {"×": "x", "±": "+/-", "–": "-", "⁻": "^-"}


def _spelt(symbol: str) -> str:
    name = unicodedata.name(symbol, "")
    if symbol in _SPELLINGS:
        return _SPELLINGS[symbol]
    if name.startswith("GREEK SMALL LETTER"):
        return name.split()[3].lower()
    if name.startswith("GREEK CAPITAL LETTER"):
        return name.split()[3].title()
    plain = unicodedata.normalize("NFKD", symbol).encode("ascii", "ignore").decode()
    return plain or ascii(symbol)[1:-1]


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelt, error.object[error.start : error.end])), error.end


def as_printed(text: str) -> str:
    """The text as standard output will show it, so that a table can measure its cells."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, _HANDLER).decode(encoding)


def spell_out_symbols() -> None:
    """Have the standard streams spell out what they cannot encode, where they would fail."""
    for stream in (sys.stdout, sys.stderr):
        if not isinstance(stream, io.TextIOWrapper) or "utf" in stream.encoding.lower():
            continue
        if stream.errors in ("strict", "surrogateescape", "backslashreplace"):  # Python's defaults
            stream.reconfigure(errors=_HANDLER)


codecs.register_error(_HANDLER, _spell)


Row = Sequence[str]
"""A table's row. A cell may have several lines."""
Parameters = Mapping[str, str]
"""The keywords that made a result, each with its value as short text."""

_LONGEST_VALUE = 160
# No text or background has a colour of its own, so that every theme's colours hold.
_CELL = "vertical-align: top; white-space: pre-wrap; padding: 0.2em 0.7em"
_LINE = "margin: 0.4em 0; max-width: 60em"
_NOTE = f"{_LINE}; border-left: 3px solid #E69F00; padding-left: 0.6em"
_SMALL_PRINT = f"{_LINE}; font-size: 0.85em; opacity: 0.8"


def with_and(things: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(things[:-1]), *things[-1:]]))


def aligned(rows: Sequence[Row], header: Row = ()) -> list[str]:
    """The lines of a table, beneath its header and a rule if it has a header."""
    lines: list[Row] = [list(map(as_printed, header))] if header else []
    for row in rows:
        lines += zip_longest(*(as_printed(cell).split("\n") for cell in row), fillvalue="")
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    if header:
        lines.insert(1, ["─" * width for width in widths])
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def with_spread(value: float, spread: float, form: str = ",.0f") -> str:
    shown = f" ± {spread:{form.lstrip('+')}}" if spread and not math.isnan(spread) else ""
    return f"{value:{form}}{shown}"


def decimals_for(values: Iterable[float]) -> int:
    """How many decimals give the largest of these numbers three or four digits."""
    largest = max((abs(value) for value in values if math.isfinite(value)), default=0)
    return 0 if not 0 < largest < 1000 else max(2 - math.floor(math.log10(largest)), 1)


def number_of(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def extent(population: int, steps: int) -> str:
    """For a result's title. Users who give only `infected` may not know the population."""
    return f"{population:,} people, {number_of(steps, 'step')}"


def as_sentence(note: str) -> str:
    return f"{note[0].upper()}{note[1:]}."


def name_of(behaviour: object) -> str:
    """The name of a function, or of an object's class."""
    named = behaviour.func if isinstance(behaviour, partial) else behaviour
    return named.__name__ if inspect.isroutine(named) else type(named).__name__


def as_parameters(keywords: Mapping[str, object]) -> dict[str, str]:
    """Each value as short text. Code appears by its name."""
    return {name: printable(_cut(_in_short(value))) for name, value in keywords.items()}


def _cut(text: str) -> str:
    text = " ".join(text.split())
    is_long = len(text) > _LONGEST_VALUE
    return textwrap.shorten(text, _LONGEST_VALUE, placeholder=" …") if is_long else text


def _in_short(value: object) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{_in_short(key)}: {_in_short(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_in_short, value))}]"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, Displayed):
        return repr(value)  # its `str` may be a whole summary
    text = getattr(value, "__name__", None) or str(value)
    return with_its_values(value) if " at 0x" in text else text


def with_its_values(code: object) -> str:
    """A user's object or partial function that has no text of its own, as in `Masks(fear=0.3)`."""
    held = code.keywords if isinstance(code, partial) else getattr(code, "__dict__", {})
    values = {
        name: _in_short(value)
        for name, value in held.items()
        if isinstance(value, Real | str) and not name.startswith("_")
    }
    return f"{name_of(code)}({listed(values)})" if values else name_of(code)


def listed(parameters: Parameters) -> str:
    return ", ".join(f"{name}={value}" for name, value in parameters.items())


def _paragraph(text: str, style: str) -> str:
    return f'<p style="{style}">{html.escape(text)}</p>'


class TextTable(NamedTuple):
    """Rows of text, beneath a header if there is one."""

    rows: Sequence[Row]
    header: Row = ()
    numbers: bool = True
    """Whether the columns after the `labels` hold numbers, which HTML sets flush right."""
    labels: int = 1

    def as_text(self) -> str:
        return "\n".join(aligned(self.rows, self.header))

    def as_html(self) -> str:
        head = f"<thead>{self._row(self.header, 'th')}</thead>" if self.header else ""
        body = "\n".join(self._row(row, "td") for row in self.rows)
        return f'<table style="margin: 0.4em 0">{head}<tbody>\n{body}\n</tbody></table>'

    def _row(self, row: Row, tag: str) -> str:
        cells = []
        for place, cell in enumerate(row):
            side = "right" if place >= self.labels and self.numbers else "left"
            cells.append(f'<{tag} style="text-align: {side}; {_CELL}">{html.escape(cell)}</{tag}>')
        return f"<tr>{''.join(cells)}</tr>"


class Part(Protocol):
    """What stands in a summary besides sentences, such as a `TextTable`."""

    def as_text(self) -> str: ...

    def as_html(self) -> str: ...


class Summary(NamedTuple):
    """What a reader should see of an object. All its text is plain, and is escaped for HTML."""

    title: str = ""
    parts: Sequence[Part | str] = ()
    """Tables and sentences, in order. An empty sentence is left out."""
    notes: Sequence[str] = ()
    """The caveats on the numbers, each without a capital or a full stop."""
    parameters: Parameters = {}  # noqa: RUF012 (it is only read)

    def as_text(self) -> str:
        lines = [self.title]
        lines += [part if isinstance(part, str) else part.as_text() for part in self.parts]
        lines += [f"note: {printable(note)}" for note in self.notes]
        lines.append(textwrap.fill(listed(self.parameters), 100, break_on_hyphens=False))
        return "\n".join(filter(None, lines))

    def as_html(self) -> str:
        # The class keeps MathJax from reading a name with dollar signs as a formula.
        lines = ['<div class="tex2jax_ignore mathjax_ignore">']
        if self.title:
            lines.append(_paragraph(self.title, f"{_LINE}; font-weight: bold"))
        for part in filter(None, self.parts):
            lines.append(_paragraph(part, _LINE) if isinstance(part, str) else part.as_html())
        lines += [_paragraph(as_sentence(note), _NOTE) for note in self.notes]
        if self.parameters:
            lines.append(_paragraph(listed(self.parameters), _SMALL_PRINT))
        return "\n".join([*lines, "</div>"])


class Printer(Protocol):
    """What IPython hands to `_repr_pretty_`."""

    def text(self, text: str, /) -> None: ...


def summary_of(result: "Displayed") -> Summary:
    """What an object shows of itself, for a figure or a command that shows it too."""
    return result._as_summary()  # noqa: SLF001


def plotted(figure: str, *arguments: object, **options: object) -> "Figure":
    """Call a module:function of `viz.figures`, and make its figure pyplot's current one.

    The function is named as text because `viz` lies above its callers, and loads Matplotlib.
    """
    module, name = figure.split(":")
    drawn = getattr(import_module(f"mesa_sir.viz.figures.{module}"), name)(*arguments, **options)
    if options.get("ax") is None:
        from matplotlib import pyplot

        pyplot.figure(FigureClass=lambda *_, **__: drawn)  # type: ignore[arg-type]
    return drawn


class Displayed:
    """Gives a class its `repr`, its HTML and its `plot`."""

    __slots__ = ()

    _drawn_by: ClassVar[str]
    """The function that draws it, as module:function within `mesa_sir.viz.figures`."""

    def _as_summary(self) -> Summary:
        raise NotImplementedError

    def __repr__(self) -> str:
        return self._as_summary().as_text()

    def _repr_pretty_(self, printer: Printer, cycle: bool) -> None:
        printer.text(self._as_summary().as_text())

    def _repr_html_(self) -> str:
        return self._as_summary().as_html()

    def plot(self, **options: object) -> "Figure":
        """Draw this object's figure. A notebook shows it, and in a script `pyplot.show()` does.

        Args:
            options: The keywords of the function in `mesa_sir.viz` that draws the same figure,
                such as `ax` for curves or `as_people` for maps.

        Returns:
            The Matplotlib figure.
        """
        return plotted(self._drawn_by, self, **options)


# The progress bar of long work.

Advance = Callable[[float], None]
"""Takes the amount of work that has been done since its last call. It may raise, to stop it."""
Progress = Callable[[str, float], AbstractContextManager[Advance]]
"""Begins a piece of work, given its description and its amount. An unknown amount is 0."""


def unseen(amount: float) -> None:
    """An `Advance` that does nothing."""


@contextmanager
def progress_bar(description: str, total: float, show: bool, done: int = 0) -> Iterator[Advance]:
    """Yield a function that advances a bar on standard error, which vanishes at the end."""
    if not show:
        yield unseen
        return
    from rich.console import Console
    from rich.progress import Progress as Bar

    console = Console(file=sys.stderr)
    hidden = not (console.is_terminal or console.is_jupyter)
    with Bar(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total or None, completed=done)
        yield lambda amount: bar.advance(task, amount)
