"""The command line against the import that it cannot avoid."""

import subprocess
import sys
from collections.abc import Iterator

from experiments.speed.timing import Row, costs, in_turns, seconds


def python(*arguments: str) -> float:
    """The seconds that a new interpreter takes. Watching its memory would blur so short a time."""
    line = [sys.executable, *arguments]
    return seconds(lambda: subprocess.run(line, stdout=subprocess.DEVNULL, check=True))


def start() -> Iterator[Row]:
    times = in_turns(
        lambda: python("-m", "mesa_sir", "run"),
        lambda: python("-c", "import mesa"),
        rounds=3,
    )
    yield costs("`mesa-sir run`, whole command", *times, "`import mesa`")
