"""Executors for the tasks of a sweep or a posterior: this machine's cores, or a cluster."""

import os
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Generator, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import closing, contextmanager, suppress
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING, Any, Protocol, TypeAlias, TypeVar

from loky import ProcessPoolExecutor, cpu_count

from mesa_sir.errors import InputError, brief
from mesa_sir.support.settings import PositiveCount, checked
from mesa_sir.sweeps.identity import THIS_RELEASE, Release, contrast
from mesa_sir.sweeps.parent_watch import follow

if TYPE_CHECKING:
    from distributed import Client

# Running tasks on this machine: in this process, and in helper processes if the work is long.

Outcome = TypeVar("Outcome")
Task = Callable[[], Outcome]
"""A piece of work that can be pickled."""
Finished = Generator[tuple[int, Outcome], None, None]
"""Each task's number and outcome, in the order in which they finish."""
WORTH_HELPERS = 6.0
"""Helper processes start only for more seconds of work than this, as they must import first."""
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class ThisMachine:
    """This process is itself a worker. It never waits for a helper, so none can slow it down.

    The helpers stay from one call of `run` to the next, until `close`.
    """

    def __init__(self, workers: int) -> None:
        self._helpers = workers - 1
        self._pool: ProcessPoolExecutor | None = None
        self._may_start = workers > 1
        self._worked = 0.0
        """The seconds that earlier calls took."""

    def run(self, numbers: list[int], task: Callable[[int], Task[Outcome]]) -> Finished[Outcome]:
        waiting = deque(numbers)
        called = time.monotonic()
        submitted: dict[int, Future[Outcome]] = {}
        while waiting or submitted:
            yield from self._collect(submitted, waiting)
            self._submit(submitted, waiting, task)
            if not (waiting or submitted):
                break
            number = waiting.popleft() if waiting else submitted.popitem()[0]
            began = time.monotonic()
            yield number, task(number)()
            left = (time.monotonic() - began) * len(waiting)
            if self._may_start and waiting and self._worked + left > WORTH_HELPERS:
                self._may_start = False
                self._pool = _start(min(self._helpers, len(waiting)))
        self._worked += time.monotonic() - called

    def _collect(
        self, submitted: dict[int, Future[Outcome]], waiting: deque[int]
    ) -> Finished[Outcome]:
        for number, future in list(submitted.items()):
            if future.done():
                del submitted[number]
                if (error := future.exception()) is None:
                    yield number, future.result()
                else:
                    waiting.appendleft(number)
                    self._stop_helpers(error)

    def _submit(
        self,
        submitted: dict[int, Future[Outcome]],
        waiting: deque[int],
        task: Callable[[int], Task[Outcome]],
    ) -> None:
        try:
            while self._pool and len(waiting) > 1 and len(submitted) < 3 * self._helpers:
                submitted[waiting[0]] = self._pool.submit(
                    _run_in_helper, task(waiting[0]), THIS_RELEASE
                )
                waiting.popleft()
        except BrokenExecutor as broken:
            self._stop_helpers(broken)

    def _stop_helpers(self, cause: BaseException) -> None:
        """Go on in one process: a helper died, has another release, or cannot take the user's
        code."""
        if self._pool:
            reason = cause if isinstance(cause, InputError) else one_line(cause)
            print(
                f"The work goes on in one process, without its helpers: {reason}", file=sys.stderr
            )
            self.close()

    def close(self) -> None:
        if self._pool:
            self._pool.shutdown(wait=True, kill_workers=True)
        self._pool = None


def _start(helpers: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(
        helpers, timeout=10, initializer=follow, initargs=(os.getpid(),), env=_ONE_THREAD
    )


def _run_in_helper(task: Task[Outcome], wanted: Release) -> Outcome:
    """A helper imports what is installed now, which an upgrade can change under a sweep."""
    if wanted != THIS_RELEASE:
        raise InputError("a helper has another release of mesa_sir or a library; restart Python")
    return task()


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]


# Running tasks on a Dask cluster, whose workers must have the caller's release.

_POLL_SECONDS = 1.0


@contextmanager
def connect(scheduler: "str | Client") -> Iterator["Client"]:
    """A Dask client. One made from an address is closed afterwards; the caller's stays open."""
    given = f"scheduler={brief(scheduler)}"
    if not isinstance(scheduler, str):
        if not (hasattr(scheduler, "submit") and hasattr(scheduler, "nthreads")):
            raise InputError(f"{given} is not a Dask client; give one, or a scheduler's address")
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError(f"{given} needs Dask: install the extra [cluster]") from None
    try:
        client = Client(scheduler, timeout=10, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(f"{given}: no Dask scheduler answers there") from None
    with client:
        yield client


def on_a_cluster(
    client: "Client", numbers: list[int], task: Callable[[int], Task[Outcome]]
) -> Finished[Outcome]:
    """Dask runs a lost worker's tasks again elsewhere. Only a few are submitted at a time."""
    from distributed import as_completed
    from distributed.protocol.pickle import dumps

    if not numbers:
        return
    waiting = iter(numbers)
    finishing = as_completed(loop=client.loop)
    submitted: dict[Any, int] = {}
    runner = _portable_runner()

    def top_up() -> None:
        room = max(4 * sum(client.nthreads().values()), 4) - len(submitted)
        for number in islice(waiting, max(room, 0)):
            future = client.submit(runner, dumps(task(number)), THIS_RELEASE, pure=False)
            submitted[future] = number
            finishing.add(future)

    try:
        with _reporting_no_workers(client) as saw_a_worker:
            top_up()
            for future in finishing:
                worker, release, outcome = future.result()
                saw_a_worker()
                _require_this_release(worker, release)
                yield submitted.pop(future), outcome
                top_up()
    except InputError:
        raise
    except Exception as error:
        raise OSError(f"the cluster failed ({one_line(error)})") from error
    finally:
        for future in submitted:
            future.release()


def _portable_runner() -> Callable[[bytes, Release], tuple[str, Release | None, object]]:
    """The function that runs a pickled task, unless the worker's release is not the one wanted.

    A nested function is pickled by value, so a worker with any release or none can run it. Every
    task checks the release, since a worker may join at any time.
    """

    def run_mesa_sir_task(pickled: bytes, wanted: Release) -> tuple[str, Release | None, object]:
        import pickle
        from importlib.util import find_spec

        from distributed import get_worker

        address = get_worker().address
        if find_spec("mesa_sir") is None:
            return address, None, None
        try:
            from mesa_sir.sweeps.identity import THIS_RELEASE as installed
        except ImportError:
            return address, {}, None
        if installed != wanted:
            return address, installed, None
        return address, installed, pickle.loads(pickled)()

    return run_mesa_sir_task


def _require_this_release(worker: str, release: Release | None) -> None:
    if release != THIS_RELEASE:
        found = "no mesa_sir" if release is None else contrast(release)
        raise InputError(
            f"the worker {worker} has {found}; install there what this machine has, "
            "restart the worker, and run this again"
        )


@contextmanager
def _reporting_no_workers(client: "Client") -> Iterator[Callable[[], None]]:
    """Say so each time that the scheduler is left without workers, since Dask waits in silence.

    Call the yielded function on seeing a worker, which may come and go between two polls.
    """
    address = client.scheduler.address
    finished = threading.Event()
    said = threading.Event()

    def watch() -> None:
        while not finished.is_set():
            with suppress(Exception):  # the work itself reports a scheduler that fails
                if client.nthreads():
                    said.clear()
                elif not (said.is_set() or finished.is_set()):
                    said.set()
                    print(
                        f"The scheduler {address} has no workers; waiting for one. "
                        f"Start it with: dask worker {address}",
                        file=sys.stderr,
                    )
            finished.wait(_POLL_SECONDS)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield said.clear
    finally:
        finished.set()


Scheduler: TypeAlias = "str | Client | None"
"""A Dask scheduler's address, or a Dask client."""


class Executor(Protocol):
    def __call__(
        self, numbers: list[int], task: Callable[[int], Task[Outcome]]
    ) -> Finished[Outcome]:
        """Do the task that has each of these numbers."""


@contextmanager
def executor_for(workers: int | None, scheduler: Scheduler) -> Iterator[Executor]:
    if workers is not None and scheduler is not None:
        raise InputError(f"workers={workers} has no meaning with a scheduler; leave it out")
    if scheduler is not None:
        with connect(scheduler) as client:
            yield partial(on_a_cluster, client)
        return
    workers = cpu_count() if workers is None else checked("workers", workers, PositiveCount)
    with closing(ThisMachine(workers)) as machine:
        yield machine.run


def in_order(
    executor: Executor, tasks: list[Task[Outcome]], tick: Callable[[], None]
) -> list[Outcome]:
    """The outcomes of all the tasks. `tick` is called as each one finishes."""
    outcomes = {}
    with closing(executor(list(range(len(tasks))), tasks.__getitem__)) as finished:
        for number, outcome in finished:
            outcomes[number] = outcome
            tick()
    return [outcomes[number] for number in range(len(tasks))]
