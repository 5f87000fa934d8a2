"""The command line against the import that it cannot avoid."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator

from experiments.speed.timing import Row, costs, in_turns, seconds


def python(*arguments: str, **variables: str) -> float:
    """The seconds that a new interpreter takes. Watching its memory would blur so short a time."""
    line = [sys.executable, *arguments]
    env = os.environ | variables
    return seconds(lambda: subprocess.run(line, capture_output=True, check=True, env=env))


def start() -> Iterator[Row]:
    times = in_turns(
        lambda: python("-m", "mesa_sir", "run"),
        lambda: python("-c", "import mesa"),
        rounds=3,
    )
    yield costs("`mesa-sir run`, whole command", *times, "`import mesa`")


def compiling() -> Iterator[Row]:
    """With no kernel compiled, and then with only those that SIR needs."""
    with tempfile.TemporaryDirectory() as cache:
        for disease in ("sir", "seir"):
            code = f"import mesa_sir; mesa_sir.compare(disease={disease!r}, rng=1)"
            first, second = (python("-c", code, NUMBA_CACHE_DIR=cache) for _ in range(2))
            job = f"The first `compare` of {disease.upper()}, in a new process"
            yield costs(job, first, second, "the second")
