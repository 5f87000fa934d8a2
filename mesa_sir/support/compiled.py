"""How kernels are compiled, cached and spread over threads."""

import hashlib
import inspect
import io
import os
import pickletools
import re
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import uint64
from numba.core import event
from numba.extending import intrinsic, is_jitted

from mesa_sir.support.arrays import Array

# Tying a cached kernel to all the sources that it is built from.
# Numba checks only a kernel's own file, though the functions and constants that it imports are
# compiled into it. So the names of a kernel's cache files carry a fingerprint of its module and of
# every module of the package that this imports, directly or not.

PACKAGE = Path(__file__).parent.parent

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


Item = TypeVar("Item")
THREADED_FROM = 300_000
"""The amount of work, counted in slots, at which a second thread repays waking it."""


class _Announcer(event.Listener):
    """Explains the pause when a kernel is not in the cache."""

    silent = False

    def on_start(self, compilation: event.Event) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if not self.silent and module.startswith("mesa_sir."):
            self.silent = True
            print(
                "mesa_sir: compiling kernels on first use; this takes a few seconds.",
                file=sys.stderr,
            )

    def on_end(self, compilation: event.Event) -> None:
        pass


event.register("numba:compile", _Announcer())


def kernel(function: Callable[..., Any]) -> Any:
    """Compile on first use and keep the result on disk, if any folder can be written."""
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
    module = Path(inspect.getfile(function))
    try:
        # Numba names the cache files after the function.
        function.__qualname__ += f"_{fingerprint(module)}"
        cached = numba.njit(cache=True, **options)(function)
    except (OSError, RuntimeError):  # no source can be read, or no folder written
        return numba.njit(**options)(function)
    if is_jitted(cached):  # NUMBA_DISABLE_JIT leaves the function as it is
        remove_stale_files(Path(cached.stats.cache_path), module.parent)
    return cached


def fixed_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that only Python calls, and always with arguments of the same types."""
    return with_fixed_types(kernel(function))


def with_fixed_types(dispatcher: Any) -> Callable[..., Any]:
    """Numba takes longer to find out the types of named tuples than a small lattice takes to step,
    so this does it only at the first call."""
    entry = None

    def call(*args: object) -> object:
        nonlocal entry
        for arg in args:
            if type(arg) is np.ndarray and not arg.flags.c_contiguous:
                return dispatcher(*args)  # `entry` would read its memory in the wrong order
        if entry is None:
            entry = dispatcher.compile(tuple(map(numba.typeof, args)))
        return entry(*args)

    return call if is_jitted(dispatcher) else dispatcher


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel that is compiled into its caller, so that loops over it vectorise."""
    return numba.njit(forceinline=True, error_model="numpy")(function)


@intrinsic
def trailing_zeros(typing_context: object, word: numba.types.Integer) -> tuple[object, object]:
    """The number of 0 bits below a word's lowest 1, in one instruction."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        undefined_for_zero = context.get_constant(numba.boolean, False)
        return builder.cttz(arguments[0], undefined_for_zero)

    return word(word), generate


@intrinsic
def ones_in(typing_context: object, word: numba.types.Integer) -> tuple[object, object]:
    """The number of 1 bits in a word, in one instruction."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        return builder.ctpop(arguments[0])

    return numba.int64(word), generate


@intrinsic
def flags_as_bits(typing_context: object, flags: object, start: object) -> tuple[object, object]:
    """A word whose bit i is set if byte `start` + i of `flags` is, by one vector comparison."""

    def generate(context: Any, builder: Any, signature: Any, arguments: list[object]) -> object:
        vector = ir.VectorType(ir.IntType(8), 64)
        array = context.make_array(signature.args[0])(context, builder, arguments[0])
        first = builder.bitcast(builder.gep(array.data, [arguments[1]]), vector.as_pointer())
        bits = builder.icmp_unsigned("!=", builder.load(first, align=1), ir.Constant(vector, None))
        return builder.bitcast(bits, ir.IntType(64))

    return uint64(flags, numba.int64), generate


@inlined
def list_flags(flags: Array, length: int, listed: Array) -> int:
    """List the places below `length` whose byte is 1, and count them.

    `flags` needs 64 places to spare, and `listed` 4. A test for each flag would be an unpredictable
    branch, so this takes 64 at a time as the bits of a word, and lists them in fours.
    """
    for i in range(length, length + 64):
        flags[i] = 0
    count = 0
    for start in range(0, length, 64):
        bits = flags_as_bits(flags, start)
        place = count
        count += ones_in(bits)
        while True:
            for i in range(4):
                listed[uint64(place + i)] = start + numba.int64(trailing_zeros(bits))
                bits &= bits - uint64(1)
            place += 4
            if not bits:
                break
    return count


# Python's threads, not Numba's: its portable threading layer aborts the process when two browser
# tabs step their models at the same moment.
@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="mesa_sir")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def in_parts(function: Callable[..., Any], length: int, work: float, *args: object) -> list[Any]:
    """Call `function(*args, start, stop)` on parts that cover range(length), at the same time."""
    if work < THREADED_FROM or numba.config.NUMBA_NUM_THREADS == 1:
        return [function(*args, 0, length)]
    threads = min(numba.config.NUMBA_NUM_THREADS, 1 + int(work // THREADED_FROM))
    # This thread takes more, because it is at work while the others wake.
    share = (1 - THREADED_FROM / 2 / work) / threads
    cuts = [0, *(length - int(length * share * rest) for rest in range(threads - 1, -1, -1))]
    others = [_pool().submit(function, *args, *cuts[i : i + 2]) for i in range(1, threads)]
    return [function(*args, *cuts[:2]), *(other.result() for other in others)]


def on_every_core(function: Callable[[int], Item], numbers: Iterable[int]) -> Iterator[Item]:
    """`map`, in order, by as many threads as there are cores. An interruption begins no more."""
    threads = numba.config.NUMBA_NUM_THREADS
    if threads == 1:
        yield from map(function, numbers)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="mesa_sir")
    begun: deque[Future[Item]] = deque()
    try:
        for number in numbers:
            begun.append(pool.submit(function, number))
            if len(begun) > 2 * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
