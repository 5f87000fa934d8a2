"""Whoever does the tasks of a sweep or a posterior: this machine's cores, or a cluster."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import TYPE_CHECKING, Protocol, TypeAlias

from loky import cpu_count

from mesa_sir.epidemic.settings import PositiveCount, checked
from mesa_sir.errors import InputError
from mesa_sir.sweeps.cluster import connect, on_a_cluster
from mesa_sir.sweeps.workers import Finished, Outcome, Task, ThisMachine

if TYPE_CHECKING:
    from distributed import Client

Scheduler: TypeAlias = "str | Client | None"
"""A Dask scheduler's address, or a Dask client."""


class Crew(Protocol):
    def __call__(
        self, numbers: list[int], task: Callable[[int], Task[Outcome]]
    ) -> Finished[Outcome]:
        """Do the task that has each of these numbers."""


@contextmanager
def crew_for(workers: int | None, scheduler: Scheduler) -> Iterator[Crew]:
    if workers is not None and scheduler is not None:
        raise InputError(f"workers={workers} has no meaning with a scheduler, which has its own")
    if scheduler is not None:
        with connect(scheduler) as client:
            yield partial(on_a_cluster, client)
        return
    workers = cpu_count() if workers is None else checked("workers", workers, PositiveCount)
    with closing(ThisMachine(workers)) as machine:
        yield machine.run


def in_order(crew: Crew, tasks: list[Task[Outcome]], tick: Callable[[], None]) -> list[Outcome]:
    """The outcomes of all the tasks. `tick` is called as each one finishes."""
    outcomes = {}
    with closing(crew(list(range(len(tasks))), tasks.__getitem__)) as finished:
        for number, outcome in finished:
            outcomes[number] = outcome
            tick()
    return [outcomes[number] for number in range(len(tasks))]
