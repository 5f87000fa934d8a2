"""What was shown at each step of a run, so that one can go back to it."""

from bisect import bisect_right
from typing import NamedTuple

from mesa_sir.viz.page.facts import Fact

MOST_BYTES = 24_000_000
_BESIDES_PICTURES = 2000  # bytes


class Moment(NamedTuple):
    step: int
    pictures: tuple[str, ...]
    """The frames of the lattice and of a baseline with places."""
    facts: dict[str, Fact]

    @property
    def size(self) -> int:
        return sum(map(len, self.pictures)) + _BESIDES_PICTURES


class History:
    """When it is full it keeps every second step, then every fourth, and so on."""

    def __init__(self, most_bytes: int = MOST_BYTES) -> None:
        self._moments: list[Moment] = []
        self._most_bytes = most_bytes
        self._bytes = 0
        self._stride = 1

    def add(self, moment: Moment) -> None:
        """The latest is always kept, and takes the place of an earlier one of its step."""
        last = self._moments[-1] if self._moments else None
        if last and (last.step == moment.step or last.step % self._stride):
            self._bytes -= self._moments.pop().size
        if self._bytes + moment.size > self._most_bytes and len(self._moments) > 1:
            self._stride *= 2
            self._moments = [each for each in self._moments if each.step % self._stride == 0]
            self._bytes = sum(each.size for each in self._moments)
        self._moments.append(moment)
        self._bytes += moment.size

    def at(self, step: float) -> Moment:
        """That step, or the last one before it that was kept."""
        later = bisect_right(self._moments, step, key=lambda moment: moment.step)
        return self._moments[max(later - 1, 0)]
