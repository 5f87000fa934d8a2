"""Fonts that have the letters of a user's names."""

from functools import cache, lru_cache

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font

_USUAL = "DejaVu Sans"
"""It comes with Matplotlib, and has Latin, Greek, Cyrillic, Arabic and Hebrew letters."""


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
