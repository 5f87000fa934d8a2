"""Running tasks on a Dask cluster, whose workers must have the caller's release."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import TYPE_CHECKING

from mesa_sir.errors import InputError, brief
from mesa_sir.sweeps.release import THIS_RELEASE, Release, contrast
from mesa_sir.sweeps.workers import Finished, Outcome, Task, one_line

if TYPE_CHECKING:
    from distributed import Client, Future

_SECONDS_BETWEEN_LOOKS = 1.0


@contextmanager
def connect(scheduler: "str | Client") -> Iterator["Client"]:
    """A client for an address, which is closed afterwards, or the caller's own, which is not."""
    given = f"scheduler={brief(scheduler)}"
    if not isinstance(scheduler, str):
        if not (hasattr(scheduler, "submit") and hasattr(scheduler, "nthreads")):
            raise InputError(f"{given} is no Dask client; give one, or a scheduler's address")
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
    """Dask runs a lost worker's tasks again elsewhere. Only a few are out at once."""
    from distributed import as_completed
    from distributed.protocol.pickle import dumps

    if not numbers:
        return
    waiting = iter(numbers)
    finishing = as_completed(loop=client.loop)
    lent: dict[Future, int] = {}
    runner = _portable_runner()

    def top_up() -> None:
        room = max(4 * sum(client.nthreads().values()), 4) - len(lent)
        for number in islice(waiting, max(room, 0)):
            future = client.submit(runner, dumps(task(number)), THIS_RELEASE, pure=False)
            lent[future] = number
            finishing.add(future)

    try:
        with _saying_when_empty(client) as saw_a_worker:
            top_up()
            for future in finishing:
                worker, release, outcome = future.result()
                saw_a_worker()
                _require_this_release(worker, release)
                yield lent.pop(future), outcome
                top_up()
    except InputError:
        raise
    except Exception as error:
        raise OSError(f"the cluster failed ({one_line(error)})") from error
    finally:
        for future in lent:
            future.release()


def _portable_runner() -> Callable[[bytes, Release], tuple[str, Release | None, object]]:
    """The function that runs a pickled task, unless the worker's release is not the one wanted.

    A nested function travels whole, not by name, so a worker with any release or none can answer.
    Every task asks, since a worker may join at any time.
    """

    def run_mesa_sir_task(pickled: bytes, wanted: Release) -> tuple[str, Release | None, object]:
        import pickle
        from importlib.util import find_spec

        from distributed import get_worker

        address = get_worker().address
        if find_spec("mesa_sir") is None:
            return address, None, None
        try:
            from mesa_sir.sweeps.release import THIS_RELEASE as installed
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
def _saying_when_empty(client: "Client") -> Iterator[Callable[[], None]]:
    """Say so each time that the scheduler is left without workers, since Dask waits in silence.

    The function yielded tells of a worker, which may have come and gone between two looks.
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
            finished.wait(_SECONDS_BETWEEN_LOOKS)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield said.clear
    finally:
        finished.set()
