"""Running chunks on this machine: in this process, and in helpers when they repay their start."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Future

import pyarrow as pa
from loky import ProcessPoolExecutor

from mesa_sir.errors import InputError
from mesa_sir.sweeps.chunks import run_chunk
from mesa_sir.sweeps.lifeline import follow
from mesa_sir.sweeps.plan import Chunk
from mesa_sir.sweeps.release import THIS_RELEASE, Release

Finished = Generator[tuple[int, pa.Table], None, None]
"""Each chunk's number and table, in the order in which they finish."""
WORTH_HELPERS = 6.0
"""Seconds of work left from which helpers repay the seconds that they spend importing."""
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def on_this_machine(numbers: list[int], chunk: Callable[[int], Chunk], workers: int) -> Finished:
    """This process is one of the workers and never waits for another, so none can slow it down."""
    waiting, pool, tried = deque(numbers), None, workers == 1
    lent: dict[int, Future[pa.Table]] = {}
    try:
        while waiting or lent:
            for number, future in list(lent.items()):
                if future.done():
                    del lent[number]
                    if (error := future.exception()) is None:
                        yield number, future.result()
                    else:
                        waiting.appendleft(number)
                        _dismiss(pool, error)
                        pool = None
            try:
                while pool and len(waiting) > 1 and len(lent) < 3 * (workers - 1):
                    lent[waiting[0]] = pool.submit(_run_in_helper, chunk(waiting[0]), THIS_RELEASE)
                    waiting.popleft()
            except BrokenExecutor as broken:
                _dismiss(pool, broken)
                pool = None
            if not (waiting or lent):
                break
            number, began = waiting.popleft() if waiting else lent.popitem()[0], time.monotonic()
            yield number, run_chunk(chunk(number))
            if not tried and (time.monotonic() - began) * len(waiting) > WORTH_HELPERS:
                tried = True
                pool = _start(min(workers - 1, len(waiting)))
    finally:
        _close(pool)


def _start(helpers: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(
        helpers, timeout=10, initializer=follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _run_in_helper(chunk: Chunk, wanted: Release) -> pa.Table:
    """A helper imports what is installed now, which an upgrade can change under a sweep."""
    if wanted != THIS_RELEASE:
        raise InputError("they have another release of mesa_sir or its libraries; restart Python")
    return run_chunk(chunk)


def _dismiss(pool: ProcessPoolExecutor | None, cause: BaseException) -> None:
    """Go on without helpers: one died, has another release, or cannot be sent the user's code."""
    if pool:
        reason = cause if isinstance(cause, InputError) else one_line(cause)
        print(f"The sweep goes on in one process, without its helpers: {reason}", file=sys.stderr)
        _close(pool)


def _close(pool: ProcessPoolExecutor | None) -> None:
    if pool:
        pool.shutdown(wait=True, kill_workers=True)


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]
