"""What Mesa's play, step and reset act on, and a listener for Numba's compilations."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from numba.core import event


class Playable(Protocol):
    @property
    def pace(self) -> int:
        """The steps in a second that play aims at."""

    @property
    def is_playing(self) -> bool:
        """Whether this step is one of play, and not of the button Step."""

    def step(self, player: "Player") -> None: ...

    def reset(self, player: "Player") -> None: ...


class Player:
    """Stands for the model in Mesa's `ModelController`, and can stop its loop for good.

    Mesa's loop runs until `running` is false, and its buttons then stay dead. So a tab stops play
    by retiring its player, and shows new buttons over a new one. A click that is on its way is
    then lost, so this is done only to a player that `has_played`.
    """

    def __init__(self, tab: Playable, resets: bool = False) -> None:
        self._tab = tab
        self.running = True
        self.has_played = False
        self._turn = threading.Lock()
        if resets:  # Mesa's Reset makes a new object of this class
            tab.reset(self)

    def step(self) -> None:
        if not self._tab.is_playing:
            self._tab.step(self)
            return
        self.has_played = True
        # A quick Pause and Play leaves Mesa with two loops. The second must add no steps.
        is_second_loop = self._turn.locked()
        with self._turn:
            if is_second_loop:
                return
            began = time.monotonic()
            self._tab.step(self)
            if self.running:  # Mesa would wait before each step, and so make one more after Pause
                time.sleep(max(began + 1 / self._tab.pace - time.monotonic(), 0))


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
    """Call `tell`, perhaps often and from any thread, if Numba compiles during the block."""
    _WATCH.waiting.append(tell)
    try:
        if _WATCH.depth:
            tell()
        yield
    finally:
        _WATCH.waiting.remove(tell)
