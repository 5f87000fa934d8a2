"""The memory check respects a container's limit."""

import psutil
import pytest

from mesa_sir.epidemic.grid import Grid
from mesa_sir.support import arrays
from tests.support import refused

LIMIT, UNLIMITED = 500_000_000, 9223372036854771712


@pytest.fixture
def container(tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(arrays, "CGROUPS", tmp_path)

    def enter(memberships, files):
        for name, value in {"cgroup": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{value}\n")

    return enter


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        ("0::/", {"memory.max": LIMIT}),
        ("0::/job/step", {"job/memory.max": LIMIT, "job/step/memory.max": "max"}),
        ("4:memory:/docker/1f\n1:cpu:/\n0::/", {"memory/memory.limit_in_bytes": LIMIT}),
        (
            "4:memory:/job",
            {"memory/memory.limit_in_bytes": UNLIMITED, "memory/job/memory.limit_in_bytes": LIMIT},
        ),
    ],
)
def test_a_grid_must_fit_in_its_container(container, memberships, files):
    container(memberships, files)
    grid = Grid("hex", 1000, 1000, True, 6)
    grid.require_memory(400)
    with refused("needs 0.8 GB", "there are 0.5 GB"):
        grid.require_memory(800)


def test_without_a_limit_the_machines_memory_counts(container):
    assert arrays.memory_limit() == psutil.virtual_memory().total
    container("4:memory:/\n0::/", {"memory.max": "max", "memory/memory.limit_in_bytes": UNLIMITED})
    assert arrays.memory_limit() == psutil.virtual_memory().total
