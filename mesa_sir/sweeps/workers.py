"""Where chunks run: in this process, in helpers on this machine, or on a Dask cluster.

Each function takes chunks as it needs them and yields (number, table) as they finish.
"""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from itertools import islice
from typing import Any

import pyarrow as pa

from mesa_sir.errors import InputError
from mesa_sir.sweeps.chunks import run_chunk
from mesa_sir.sweeps.plan import Chunk

Finished = Iterator[tuple[int, pa.Table]]
WORTH_HELPERS = 6.0
"""Seconds of work left from which helpers repay the seconds that they spend importing."""
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


def _ignore_interrupts() -> None:
    import signal

    signal.signal(signal.SIGINT, signal.SIG_IGN)


def on_this_machine(numbers: list[int], chunk: Callable[[int], Chunk], workers: int) -> Finished:
    """This process is one of the workers and never waits for another, so none can slow it down."""
    from loky import ProcessPoolExecutor

    waiting, pool, tried = deque(numbers), None, workers == 1
    lent: dict[int, Future[pa.Table]] = {}
    try:
        while waiting or lent:
            for number, future in list(lent.items()):
                if future.done():
                    del lent[number]
                    if future.exception() is None:
                        yield number, future.result()
                    else:  # a helper died, or the user's code cannot be sent to one
                        waiting.appendleft(number)
                        _close(pool)
                        tried, pool = True, None
            try:
                while pool and len(waiting) > 1 and len(lent) < 3 * (workers - 1):
                    lent[waiting[0]] = pool.submit(run_chunk, chunk(waiting[0]))
                    waiting.popleft()
            except BrokenExecutor:
                _close(pool)
                pool = None
            if not (waiting or lent):
                break
            number, began = waiting.popleft() if waiting else lent.popitem()[0], time.monotonic()
            yield number, run_chunk(chunk(number))
            if not tried and (time.monotonic() - began) * len(waiting) > WORTH_HELPERS:
                helpers = min(workers - 1, len(waiting))
                tried = True
                pool = ProcessPoolExecutor(
                    helpers, timeout=10, initializer=_ignore_interrupts, env=_ONE_THREAD
                )
    finally:
        _close(pool)


def _close(pool: Any) -> None:
    if pool:
        pool.shutdown(wait=True, kill_workers=True)


def on_a_cluster(numbers: list[int], chunk: Callable[[int], Chunk], client: Any) -> Finished:
    """Dask runs a lost worker's chunks again elsewhere. Only a few are out at once."""
    from distributed import as_completed

    waiting, finishing = iter(numbers), as_completed(loop=client.loop)
    lent: dict[Any, int] = {}

    def top_up() -> None:
        room = max(4 * sum(client.nthreads().values()), 4) - len(lent)
        for number in islice(waiting, max(room, 0)):
            future = client.submit(_in_box, _Box(chunk(number)), pure=False)
            lent[future] = number
            finishing.add(future)

    try:
        top_up()
        for future in finishing:
            table = future.result()
            yield lent.pop(future), table
            top_up()
    except Exception as error:
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise OSError(f"the cluster failed ({cause})") from error
    finally:
        for future in lent:
            future.release()


class _Box:
    """Keeps Dask from taking a chunk's tuples and lists for a graph of tasks."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk


def _in_box(box: _Box) -> pa.Table:
    return run_chunk(box.chunk)


def connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"scheduler={address!r} needs Dask: install the extra [cluster]") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"scheduler={address!r}: no Dask scheduler answers there") from None
