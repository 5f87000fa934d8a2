"""The error that bad input raises, and the wording that its messages share."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from difflib import SequenceMatcher

_CLOSE = 0.6
_MOST_LISTED = 15


def printable(text: str) -> str:
    """One line that a terminal shows as it is: a line break or an escape code is spelled out."""
    return "".join(each if each.isprintable() else repr(each)[1:-1] for each in text)


class InputError(ValueError):
    """Bad input. The message is one line that names the value and the cause."""

    def __str__(self) -> str:
        return printable(super().__str__())  # it may hold a file's name, or text from a file


class UnknownKeyError(InputError, KeyError):
    """Bad input between square brackets, where Python code expects a `KeyError`."""

    def __str__(self) -> str:
        return printable(self.args[0])  # a KeyError would put it in quotes


@contextmanager
def prefixed(where: str | Callable[[], str]) -> Iterator[None]:
    """Put `where` before any `InputError` of this block. A function is called only on an error."""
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


def _hint(name: object, known: list[str]) -> str:
    """The few names that are most like `name`; or all, if none is close and they are not many."""
    likeness = {
        each: SequenceMatcher(None, each.lower(), str(name).lower()).ratio() for each in known
    }
    nearest = sorted(likeness, key=likeness.__getitem__, reverse=True)[:3]
    enough = max(_CLOSE, max(likeness.values(), default=0) - 0.1)
    if close := [each for each in nearest if likeness[each] >= enough]:
        return f"did you mean {' or '.join(map(repr, close))}?"
    if len(known) <= _MOST_LISTED:
        return f"choose from {', '.join(known)}"
    return f"the nearest of the {len(known)} are {', '.join(map(repr, nearest))}"


def unknown(
    what: str, name: object, known: Iterable[str], kind: type[InputError] = InputError
) -> InputError:
    """The error for a name that is not one of `known`, with the nearest names that are."""
    return kind(f"unknown {what} {brief(name)}; {_hint(name, list(known))}")
