"""Users' files: which of them a command reads and writes, and their text."""

import codecs
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from mesa_sir.errors import InputError, prefixed
from mesa_sir.support.atomic import PathLike, check_writable, target_of

# The files that one command reads and writes, so that no output replaces an input or another.
# A clash is refused as soon as both sides are known, whichever comes first.


@dataclass
class _Ledger:
    inputs: list[Path] = field(default_factory=list)
    outputs: list[Path] = field(default_factory=list)


_ledger: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)
_may_read = ContextVar("may_read", default=True)


@contextmanager
def keeping_ledger() -> Iterator[None]:
    """Treat the block as one command. Outside such a block, nothing is remembered."""
    token = _ledger.set(_Ledger())
    try:
        yield
    finally:
        _ledger.reset(token)


@contextmanager
def without_files() -> Iterator[None]:
    """Refuse to read any file in this block, whose settings come from somebody else."""
    token = _may_read.set(False)
    try:
        yield
    finally:
        _may_read.reset(token)


def open_input(path: PathLike) -> BinaryIO:
    """Open a user's file. Every reader does so here."""
    if not _may_read.get():
        raise InputError(
            "settings from a browser cannot name a file; write its values into the scenario, "
            "as Scenario.save does, or give the scenario to mesa-sir serve"
        )
    _record_input(path)
    return Path(path).open("rb")


def _record_input(path: PathLike) -> None:
    """Note that the command reads this file."""
    if ledger := _ledger.get():
        for output in ledger.outputs:
            _refuse_replacing(Path(path), output)
        ledger.inputs.append(Path(path))


def claim_output(path: PathLike, suffixes: tuple[str, ...] = ()) -> Path:
    """Note that the command will write this file, or refuse it before any work is done."""
    output = check_writable(path, suffixes)
    if ledger := _ledger.get():
        for source in ledger.inputs:
            _refuse_replacing(source, output)
        for other in ledger.outputs:
            _refuse_sharing(other, output)
        ledger.outputs.append(output)
    return output


def _refuse_replacing(source: Path, output: Path) -> None:
    if _same_file(source, output):
        raise InputError(
            f"cannot write {output}: it would overwrite the input {source}; "
            "choose another name or folder for the output"
        )


def _refuse_sharing(other: Path, output: Path) -> None:
    first = target_of(other)
    second = target_of(output)
    if first.is_relative_to(second) or second.is_relative_to(first) or _same_file(first, second):
        raise InputError(
            f"cannot write {output}: the output {other} needs the same place; "
            "give each output its own name"
        )


def _same_file(first: Path, second: Path) -> bool:
    """Whether both exist and are one file, by any path, symbolic link or hard link."""
    try:
        return target_of(first).samefile(target_of(second))
    except OSError:
        return False


# Users' files as text, in whichever encoding they were saved.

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


def naming(source: object) -> AbstractContextManager[None]:
    """Put the source's name before any error about it, if it is a file."""
    return prefixed(str(source) if isinstance(source, str | os.PathLike) else "")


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
    if data.startswith(b"\x1f\x8b"):  # the mark of gzip
        raise InputError("it is compressed; unpack it first")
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
