"""Symbols spelt out for an output that lacks them, as cp1252 does when Windows redirects it."""

import codecs
import io
import sys
import unicodedata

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
