"""Tying a cached kernel to all the sources that it is built from.

Numba checks only a kernel's own file, though the functions and constants that it imports are
compiled into it. So the names of a kernel's cache files carry a fingerprint of its module and of
every module of the package that this imports, directly or not.
"""

import hashlib
import io
import pickletools
import re
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

PACKAGE = Path(__file__).parent

# A pattern finds the imports, since parsing each module would slow the start of every command.
_IMPORT = re.compile(
    r"^ *(?:from (?P<origin>[\w.]+) )?import (?P<names>\([^)]*\)|.*)", re.MULTILINE
)


@cache
def fingerprint(module: Path) -> str:
    """A hash of the sources of the kernels in this file."""
    digest = hashlib.sha256()
    for source in sorted(sources_of(module)):
        digest.update(_text(source).encode())
    return digest.hexdigest()[:16]


def sources_of(module: Path) -> set[Path]:
    """This file, and those of the package that it imports, directly or not."""
    found: set[Path] = set()
    waiting = [module]
    while waiting:
        source = waiting.pop()
        if source not in found:
            found.add(source)
            waiting += _imported_files(source)
    return found


@cache
def _text(source: Path) -> str:
    return source.read_text("utf-8")


@cache
def _imported_files(source: Path) -> list[Path]:
    files = []
    for name in _imported_names(_text(source)):
        parts = name.lstrip(".").split(".")
        if dots := len(name) - len(name.lstrip(".")):
            stem = source.parents[dots - 1].joinpath(*parts)
        elif parts[0] == PACKAGE.name:
            stem = PACKAGE.joinpath(*parts[1:])
        else:
            continue
        files += [file for file in (Path(f"{stem}.py"), stem / "__init__.py") if file.is_file()]
    return files


def _imported_names(text: str) -> Iterator[str]:
    """Each name that may be a module: `from a import b` gives both a and a.b."""
    for statement in _IMPORT.finditer(re.sub("#.*", "", text)):
        names = re.findall(r"[\w.]+", statement["names"])
        if origin := statement["origin"]:
            yield origin
            prefix = origin if origin.endswith(".") else f"{origin}."
            yield from (prefix + name for name in names)
        else:
            yield from names


@cache
def remove_stale_files(cache_folder: Path, source_folder: Path) -> None:
    """Delete the kernels that are damaged, were built from other sources, or have no module.

    Numba has one cache folder for each folder of sources, and starts a file's name with the module.
    """
    if not source_folder.is_relative_to(PACKAGE):
        return
    for file in cache_folder.glob("*.nb[ic]"):
        module = source_folder / f"{file.name.partition('.')[0]}.py"
        with suppress(OSError):  # another process may have been quicker
            if not (module.exists() and fingerprint(module) in file.name and _is_whole(file)):
                file.unlink()


def _is_whole(file: Path) -> bool:
    """Whether the file holds complete pickles: two in an index, and one in a kernel's data."""
    with io.BytesIO(file.read_bytes()) as stream:
        try:
            for _ in range(2 if file.suffix == ".nbi" else 1):
                deque(pickletools.genops(stream), 0)
        except ValueError:
            return False
        return not stream.read(1)
