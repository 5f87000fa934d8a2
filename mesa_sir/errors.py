"""The one error that bad input raises, and the wording it shares."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


def printable(text: str) -> str:
    """One line that a terminal shows as it is: a line break or an escape code is spelled out."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


class InputError(ValueError):
    """Bad input. The message is one line that names the value and the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())  # it may hold a file's name, or text from a file


@contextmanager
def prefixed(where: str | Callable[[], str]) -> Iterator[None]:
    """Say where any bad input in this block lies. A function is called only then."""
    try:
        yield
    except InputError as error:
        if not where:
            raise
        raise InputError(f"{where if isinstance(where, str) else where()}: {error}") from None


def brief(value: object, limit: int = 60) -> str:
    """A value as it should stand in a one-line message."""
    if type(value).__module__ == "numpy" and getattr(value, "ndim", None) == 0:
        value = value.item()  # type: ignore[attr-defined]
    text = " ".join(repr(value).split())
    return text if len(text) <= limit else text[: limit - 1] + "…"


def unknown(what: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not one of `known`, with the nearest that is."""
    known = list(known)
    close = get_close_matches(str(name).lower(), known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"
    return InputError(f"unknown {what} {brief(name)}; {hint}")
