"""Timing two ways of doing one job, side by side."""

import gc
import statistics
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import psutil


class Row(NamedTuple):
    job: str
    ours: str
    baseline: str
    ratio: str


def seconds(job: Callable[[], Any], repeats: int = 1) -> float:
    """The mean time of a call, with the collection of its own garbage but nobody else's."""
    gc.collect()
    began = time.perf_counter()
    for _ in range(repeats):
        job()
    return (time.perf_counter() - began) / repeats


def in_turns(*jobs: Callable[[], float], rounds: int = 5) -> list[float]:
    """Each job's median. Taking turns spreads the machine's moods over all of them, and a first
    round that does not count keeps compilation out."""
    times = [[job() for job in jobs] for _ in range(rounds + 1)][1:]
    return [statistics.median(each) for each in zip(*times, strict=True)]


def span(time: float) -> str:
    return f"{time * 1e3:.3g} ms" if time < 0.9995 else f"{time:,.{1 if time < 100 else 0}f} s"


def factor(ratio: float, digits: int) -> str:
    """Rounded to so many digits, and never with an exponent."""
    rounded = float(f"{ratio:.{digits}g}")
    return f"{rounded:,g}×"


def faster(job: str, ours: float, theirs: float, name: str) -> Row:
    ratio = theirs / ours
    if ratio < 1:
        return costs(job, ours, theirs, name)
    return Row(job, span(ours), f"{name}, {span(theirs)}", f"{factor(ratio, 3)} faster")


def costs(job: str, ours: float, plain: float, name: str) -> Row:
    ratio = ours / plain
    return Row(job, span(ours), f"{name}, {span(plain)}", f"{factor(ratio, 2)} the time")


def command(*arguments: Any) -> tuple[float, float]:
    """The seconds that `mesa-sir` takes, and the most gigabytes that its processes hold at once."""
    began, most = time.perf_counter(), 0
    line = [sys.executable, "-m", "mesa_sir", *map(str, arguments)]
    with psutil.Popen(line, stdout=subprocess.DEVNULL) as process:
        while process.poll() is None:
            try:
                family = process, *process.children()
                most = max(most, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.05)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, line)
    return time.perf_counter() - began, most / 1e9
