"""Running tasks on this machine: in this process, and in helpers when they repay their start."""

import os
import sys
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import BrokenExecutor, Future
from typing import TypeVar

from loky import ProcessPoolExecutor

from mesa_sir.errors import InputError
from mesa_sir.sweeps.lifeline import follow
from mesa_sir.sweeps.release import THIS_RELEASE, Release

Outcome = TypeVar("Outcome")
Task = Callable[[], Outcome]
"""A piece of work that can be pickled."""
Finished = Generator[tuple[int, Outcome], None, None]
"""Each task's number and outcome, in the order in which they finish."""
WORTH_HELPERS = 6.0
"""Seconds of work from which helpers repay the seconds that they spend importing."""
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")


class ThisMachine:
    """This process is one of the workers and never waits for another, so none can slow it down.

    The helpers stay from one call of `run` to the next, until `close`.
    """

    def __init__(self, workers: int) -> None:
        self._helpers = workers - 1
        self._pool: ProcessPoolExecutor | None = None
        self._may_start = workers > 1
        self._worked = 0.0
        """The seconds that earlier calls took."""

    def run(self, numbers: list[int], task: Callable[[int], Task[Outcome]]) -> Finished[Outcome]:
        waiting, called = deque(numbers), time.monotonic()
        lent: dict[int, Future[Outcome]] = {}
        while waiting or lent:
            yield from self._collect(lent, waiting)
            self._lend(lent, waiting, task)
            if not (waiting or lent):
                break
            number, began = waiting.popleft() if waiting else lent.popitem()[0], time.monotonic()
            yield number, task(number)()
            left = (time.monotonic() - began) * len(waiting)
            if self._may_start and waiting and self._worked + left > WORTH_HELPERS:
                self._may_start = False
                self._pool = _start(min(self._helpers, len(waiting)))
        self._worked += time.monotonic() - called

    def _collect(self, lent: dict[int, Future[Outcome]], waiting: deque[int]) -> Finished[Outcome]:
        for number, future in list(lent.items()):
            if future.done():
                del lent[number]
                if (error := future.exception()) is None:
                    yield number, future.result()
                else:
                    waiting.appendleft(number)
                    self._dismiss(error)

    def _lend(
        self,
        lent: dict[int, Future[Outcome]],
        waiting: deque[int],
        task: Callable[[int], Task[Outcome]],
    ) -> None:
        try:
            while self._pool and len(waiting) > 1 and len(lent) < 3 * self._helpers:
                lent[waiting[0]] = self._pool.submit(_run_in_helper, task(waiting[0]), THIS_RELEASE)
                waiting.popleft()
        except BrokenExecutor as broken:
            self._dismiss(broken)

    def _dismiss(self, cause: BaseException) -> None:
        """Go on alone: a helper died, has another release, or cannot be sent the user's code."""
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
        raise InputError("they have another release of mesa_sir or its libraries; restart Python")
    return task()


def one_line(error: BaseException) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())[:200]
