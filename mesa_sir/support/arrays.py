"""The type of an array, and how much memory this process may use for arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path, PurePosixPath
from typing import Any

import psutil
from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any
"""One item of a structured array. Kernels read its fields as attributes."""

MEMBERSHIPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")
_allowances: ContextVar[tuple[int, ...]] = ContextVar("allowances", default=())


@contextmanager
def with_at_most(allowance: int) -> Iterator[None]:
    """Lower the limit to so many bytes, for work that shares the machine."""
    token = _allowances.set((*_allowances.get(), allowance))
    try:
        yield
    finally:
        _allowances.reset(token)


def memory_limit() -> int:
    """The machine's memory in bytes, or the limit of a container, a batch job or `ulimit -v` if
    that is less."""
    limits = [limit for file in _limit_files() if (limit := _read_limit(file)) is not None]
    if hasattr(psutil, "RLIMIT_AS"):
        process = psutil.Process()
        if (addresses := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            limits.append(addresses - process.memory_info().vms)
    return min([psutil.virtual_memory().total, *limits, *_allowances.get()])


def _limit_files() -> Iterator[Path]:
    """The files that may hold a limit for this process's control group or one above it.

    A container may see its own group as the root, under a path that only its host has.
    """
    try:
        memberships = MEMBERSHIPS.read_text("utf-8", errors="replace").splitlines()
    except OSError:  # only Linux has control groups
        return
    for membership in memberships:
        _, controllers, path = membership.split(":", 2)
        if not controllers:  # version 2
            root = CGROUPS
            name = "memory.max"
        elif "memory" in controllers.split(","):  # version 1
            root = CGROUPS / controllers
            name = "memory.limit_in_bytes"
        else:
            continue
        group = PurePosixPath(path.lstrip("/"))
        for folder in (group, *group.parents):
            yield root / folder / name


def _read_limit(file: Path) -> int | None:
    try:
        return int(file.read_bytes())
    except (OSError, ValueError):  # a group with no limit has no file, or one that says "max"
        return None
