"""Users' files as text, in whichever encoding they were saved."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mesa_sir.atomic import PathLike
from mesa_sir.errors import InputError
from mesa_sir.readers.ledger import open_input

LARGEST_FILE = 10_000_000

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PLAIN = (
    dict.fromkeys("\xa0\u2007\u2009\u202f\u3000", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {"−": "-", "\r\n": "\n", "\r": "\n"}
)


@contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the source's name before any complaint about it, if it is a file."""
    try:
        yield
    except InputError as error:
        if isinstance(source, str | os.PathLike):
            raise InputError(f"{source}: {error}") from None
        raise


def read_bytes(path: PathLike, largest: int = LARGEST_FILE) -> bytes:
    """Read a user's file. Every reader starts here, so that no output replaces what it read."""
    try:
        with open_input(path) as file:
            # Python reserves all that it is asked to read, and only a pipe's length is unknown.
            size = Path(path).stat().st_size if Path(path).is_file() else largest
            data = file.read(min(size, largest) + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {(error.strerror or 'unknown cause').lower()}") from None
    if len(data) > largest:
        raise InputError(f"it is larger than the limit of {largest // 10**6} MB")
    return data


def decode(data: bytes) -> str:
    """Text with plain spaces, minus signs and line ends."""
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 4:
        encodings = ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            for odd, plain in _PLAIN.items():  # str.translate is slow beyond ASCII.
                text = text.replace(odd, plain)
            return text
    raise InputError("it is not a text file, or it is cut short")
