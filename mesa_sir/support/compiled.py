"""How kernels are compiled, cached and spread over threads."""

import gc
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
from functools import cache, partial, wraps
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from llvmlite import ir
from numba import uint64
from numba.core import event
from numba.extending import intrinsic, is_jitted, lower_builtin, register_jitable, type_callable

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
_FIXED_KERNELS: dict[str, Any] = {}
COMPILING = "compiling kernels on first use; this takes up to 20 seconds, and is kept for later."
_NO_TALLY = np.zeros(0, np.int64)

THREADED_FROM = 300_000
"""The amount of work, counted in slots, at which a second thread repays waking it."""


class _Compilation(event.Listener):
    """Explains the pause when a kernel is not in the cache, and shortens it: Numba makes so many
    objects that collecting garbage meanwhile would take a fifth of the time."""

    has_told = False
    depth = 0
    was_collecting = False

    def on_start(self, compilation: event.Event) -> None:
        if not (compilation.data["dispatcher"].py_func.__module__ or "").startswith("mesa_sir."):
            return
        if not self.has_told:
            self.has_told = True
            print(f"mesa_sir: {COMPILING}", file=sys.stderr)
        if not self.depth:
            self.was_collecting = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, compilation: event.Event) -> None:
        if (compilation.data["dispatcher"].py_func.__module__ or "").startswith("mesa_sir."):
            self.depth -= 1
            if not self.depth and self.was_collecting:
                gc.enable()


event.register("numba:compile", _Compilation())


def kernel(function: Callable[..., Any], **options: object) -> Any:
    """Compile on first use and keep the result on disk, if any folder can be written."""
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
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


def fixed_kernel(function: Callable[..., Any], **options: object) -> Any:
    """A kernel whose arguments always have the same types. It is compiled once, by itself.

    Python finds out those types only at its first call, because that takes longer for named tuples
    than a small lattice takes to step. Other kernels call it by its address, where Numba would
    compile it again into each of them. If it returns None or an int, it is not compiled until a run
    reaches it.
    """
    dispatcher = kernel(function, **options)
    if not is_jitted(dispatcher):
        return dispatcher
    name = f"{function.__module__}.{function.__name__}"
    _FIXED_KERNELS[name] = dispatcher
    first: tuple[Callable[..., object], list[tuple[int, np.dtype]]] | None = None

    @wraps(function)
    def call(*args: Any) -> object:
        nonlocal first
        if first is None:
            assert not options, f"Python cannot call {name}"
            arrays = [(i, each.dtype) for i, each in enumerate(args) if type(each) is np.ndarray]
            types = [np.ascontiguousarray(a) if type(a) is np.ndarray else a for a in args]
            first = _compiled(name, tuple(map(numba.typeof, types))).entry_point, arrays
        entry, arrays = first
        for place, dtype in arrays:
            if args[place].dtype != dtype or not args[place].flags.c_contiguous:
                return dispatcher(*args)  # `entry` would misread its memory
        return entry(*args)

    @wraps(function)
    def return_type(*types: object) -> object:
        return _declared_return(function) or _compiled(name, types).signature.return_type

    call.dispatcher = dispatcher  # type: ignore[attr-defined]
    type_callable(call)(lambda context: return_type)
    lower_builtin(call, numba.types.VarArg(numba.types.Any))(partial(_call_by_address, name))
    return call


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A `fixed_kernel` that only other kernels call, and which therefore compiles sooner."""
    return fixed_kernel(function, no_cpython_wrapper=True)


def _declared_return(function: Callable[..., Any]) -> Any:
    return {None: numba.void, int: numba.int64}.get(function.__annotations__.get("return", ...))


def _compiled(name: str, types: tuple[object, ...]) -> Any:
    dispatcher = _FIXED_KERNELS[name]
    returned = _declared_return(dispatcher.py_func)
    dispatcher.compile(returned(*types) if returned else types)
    return dispatcher.overloads[types]


def _address_of(name: str, types: tuple[object, ...]) -> int:
    compiled = _compiled(name, types)
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


def _call_by_address(
    name: str, context: Any, builder: Any, signature: Any, arguments: list[object]
) -> object:
    """Generate a call that asks Python for the kernel's address the first time, and keeps it."""
    convention = context.call_conv
    types = signature.return_type, signature.args
    pointer = convention.get_function_type(*types).as_pointer()
    address = ir.GlobalVariable(builder.module, pointer, builder.module.get_unique_name(name))
    address.linkage = "internal"
    address.initializer = pointer(None)
    with builder.if_then(builder.icmp_unsigned("==", builder.load(address), pointer(None)), False):
        python = context.get_python_api(builder)
        gil = python.gil_ensure()
        ask = python.unserialize(python.serialize_object(partial(_address_of, name, types[1])))
        answer = python.call_function_objargs(ask, ())
        python.decref(ask)
        with builder.if_then(builder.icmp_unsigned("==", answer, answer.type(None)), False):
            python.gil_release(gil)
            convention.return_exc(builder)  # such as Ctrl-C while it compiles
        builder.store(builder.bitcast(python.long_as_voidptr(answer), pointer), address)
        python.decref(answer)
        python.gil_release(gil)
    status, result = convention.call_function(builder, builder.load(address), *types, arguments)
    with builder.if_then(status.is_error, False):
        convention.return_status_propagate(builder, status)
    return result


def inlined(function: Callable[..., Any]) -> Any:
    """A part of a kernel that is compiled into its caller, so that loops over it vectorise."""
    return register_jitable(forceinline=True, error_model="numpy")(function)


@intrinsic
def high_product(typing_context: object, a: object, b: object) -> tuple[object, object]:
    """The upper 64 bits of the product of two words, in one instruction."""

    def generate(context: Any, builder: Any, signature: object, arguments: list[object]) -> object:
        wide = ir.IntType(128)
        product = builder.mul(*(builder.zext(each, wide) for each in arguments))
        return builder.trunc(builder.lshr(product, wide(64)), ir.IntType(64))

    return uint64(uint64, uint64), generate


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


def in_parts(
    function: Callable[..., None], length: int, work: float, *args: object, tally: Array = _NO_TALLY
) -> None:
    """Call `function(*args, start, stop)` on parts that cover range(length), at the same time.

    A `tally` is passed after the `args`. Each other thread adds to its own, and these are summed.
    """
    tallies = (tally,) if len(tally) else ()
    if work < THREADED_FROM or numba.config.NUMBA_NUM_THREADS == 1:
        function(*args, *tallies, 0, length)
        return
    threads = min(numba.config.NUMBA_NUM_THREADS, 1 + int(work // THREADED_FROM))
    # This thread takes more, because it is at work while the others wake.
    share = (1 - THREADED_FROM / 2 / work) / threads
    cuts = [0, *(length - int(length * share * rest) for rest in range(threads - 1, -1, -1))]
    others = []
    for part in pairwise(cuts[1:]):
        own = [np.zeros_like(each) for each in tallies]
        others.append((_pool().submit(function, *args, *own, *part), own))
    function(*args, *tallies, *cuts[:2])
    for other, own in others:
        other.result()
        tally += sum(own)


def on_every_core(function: Callable[[Any], Item], tasks: Iterable[object]) -> Iterator[Item]:
    """`map`, in order, by as many threads as there are cores. An interruption begins no more."""
    threads = numba.config.NUMBA_NUM_THREADS
    if threads == 1:
        yield from map(function, tasks)
        return
    pool = ThreadPoolExecutor(threads, thread_name_prefix="mesa_sir")
    begun: deque[Future[Item]] = deque()
    try:
        for task in tasks:
            begun.append(pool.submit(function, task))
            if len(begun) > 2 * threads:
                yield begun.popleft().result()
        while begun:
            yield begun.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
