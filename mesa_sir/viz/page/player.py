"""What Mesa's play, step and reset act on."""

import time
from typing import Protocol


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
        if resets:  # Mesa's Reset makes a new object of this class
            tab.reset(self)

    def step(self) -> None:
        began = time.monotonic()
        is_playing = self._tab.is_playing
        self.has_played |= is_playing
        self._tab.step(self)
        # Mesa would wait before each step, and so make one more after Pause.
        if self.running and is_playing:
            time.sleep(max(began + 1 / self._tab.pace - time.monotonic(), 0))
