"""What the labels of a matrix say about the groups that its rows and columns stand for."""

import re
from collections.abc import Sequence

_AUTOMATIC = re.compile(r"(?:v|x|col|column|row|var|\.\.\.|\[,?)? ?(\d+)(?:,?\])?", re.IGNORECASE)
_AGES = re.compile(
    r"(?:x\.?|\[)?(\d+)(?: ?(?:[-–—_.,]|to) ?(\d+|inf)|\+|\.)? ?([\]).]?)", re.IGNORECASE
)


def are_automatic(labels: Sequence[str]) -> bool:
    """Whether they only count, as R's V1, V2, … and pandas' 0, 1, … do."""
    counted = [int(found[1]) for label in labels if (found := _AUTOMATIC.fullmatch(label))]
    return any(counted == list(range(first, first + len(labels))) for first in (0, 1))


def places(names: Sequence[str], labels: Sequence[str]) -> list[int] | None:
    """Where each name stands among the labels; None unless the two match one to one."""
    spellings = [_words, _ages]
    if all(label.isdecimal() for label in labels):
        spellings.append(lambda label: _ages(label).partition("-")[0])
    for spelt in spellings:
        wanted = list(map(spelt, names))
        present = list(map(spelt, labels))
        if sorted(wanted) == sorted(present) and len(set(present)) == len(present):
            return [present.index(name) for name in wanted]
    return None


def _words(label: str) -> str:
    return " ".join(re.sub(r"[-–—_.]", " ", label.casefold()).split())


def _ages(label: str) -> str:
    """One spelling for 0-4, 0 to 4, [0,5) and R's X0.4, and one for 65+ and [65,Inf)."""
    if not (found := _AGES.fullmatch(label)):
        return _words(label)
    youngest, oldest, bracket = found.groups()
    if not (oldest and oldest.isdecimal()):
        return str(int(youngest))
    leaves_out_end = bracket in (")", ".")  # R writes [0,5) as X.0.5. in a header.
    return f"{int(youngest)}-{int(oldest) - leaves_out_end}"
