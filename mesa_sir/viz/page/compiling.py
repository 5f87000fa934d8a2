"""Telling a page that waits for Numba why it waits."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from numba.core import event


class _Watch(event.Listener):
    """Numba compiles under one lock, so one tab's compilation holds up the others too."""

    def __init__(self) -> None:
        self.depth = 0
        self.waiting: list[Callable[[], None]] = []

    def on_start(self, compilation: event.Event) -> None:
        self.depth += 1
        for tell in list(self.waiting):
            tell()

    def on_end(self, compilation: event.Event) -> None:
        self.depth -= 1


_WATCH = _Watch()
event.register("numba:compile", _WATCH)


@contextmanager
def on_compiling(tell: Callable[[], None]) -> Iterator[None]:
    """Call `tell`, perhaps often and from any thread, if a kernel is compiled during the block."""
    _WATCH.waiting.append(tell)
    try:
        if _WATCH.depth:
            tell()
        yield
    finally:
        _WATCH.waiting.remove(tell)
