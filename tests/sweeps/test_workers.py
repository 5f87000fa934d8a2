"""Workers that are missing, orphaned, or of another release."""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

import mesa_sir
from mesa_sir import sweep
from mesa_sir.sweeps import executor
from tests.support import COMMAND, SMALL, refused, wait_for

QUICK = SMALL | {"design": {"contacts": [2]}, "steps": 3, "runs": 2, "rng": 1}
LOCAL = "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"


@pytest.fixture
def cluster():
    """A scheduler with no workers."""
    from distributed import LocalCluster

    options = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, threads_per_worker=1, processes=False, **options) as cluster:
        yield cluster


@pytest.fixture
def upgraded(tmp_path):
    """A folder with a copy of the package that has the same version number and other code."""
    folder = tmp_path / "upgraded"
    shutil.copytree(Path(mesa_sir.__file__).parent, folder / "mesa_sir")
    with (folder / "mesa_sir/sweeps/chunks.py").open("a") as file:
        file.write("\n\ndef _rows(job, runs, _):\n    return [{'peak': -1.0}] * len(runs)\n")
    return folder


@pytest.mark.parametrize("names_its_release", [True, False])
@pytest.mark.slow
def test_a_dask_worker_with_another_release_is_refused(
    tmp_path, start, cluster, upgraded, names_its_release
):
    if not names_its_release:
        (upgraded / "mesa_sir/sweeps/release.py").unlink(missing_ok=True)
    line = sys.executable, "-m", "dask", "worker", cluster.scheduler_address, *LOCAL, "--no-nanny"
    start(*line, cwd=upgraded, env=os.environ | {"PYTHONPATH": str(upgraded)})
    with refused("the worker tcp://127.0.0.1", "another release", "restart"):
        sweep(out=tmp_path / "out", scheduler=cluster.scheduler_address, **QUICK)
    assert not list(tmp_path.glob("out/runs/*"))


def test_a_helper_with_another_release_is_dismissed(monkeypatch, capsys, upgraded):
    from loky import ProcessPoolExecutor

    submit = ProcessPoolExecutor.submit

    def submit_and_wait(*arguments):
        """So that the helper answers before the caller has done all the work."""
        future = submit(*arguments)
        future.exception()
        return future

    monkeypatch.setattr(ProcessPoolExecutor, "submit", submit_and_wait)
    monkeypatch.setattr(executor, "WORTH_HELPERS", 0)
    monkeypatch.syspath_prepend(upgraded)  # a helper inherits the path, and imports afresh
    monkeypatch.chdir(upgraded)
    settings = QUICK | {"runs": 700}
    assert sweep(workers=2, **settings).equals(sweep(workers=1, **settings))
    assert capsys.readouterr().err.count("another release") == 1


@pytest.mark.slow
def test_a_scheduler_without_workers_says_that_it_waits(tmp_path, start, cluster):
    def times_said():
        return log.read_text().count(f"{cluster.scheduler_address} has no workers; waiting")

    file, log = tmp_path / "sweep.toml", tmp_path / "log"
    file.write_text("runs = 1000000\nsteps = 1\nsusceptible = 99\n[sweep]\ncontacts = [3]")
    options = "--out", tmp_path / "out", "--scheduler", cluster.scheduler_address
    with log.open("w") as stderr:
        start(*COMMAND, "sweep", file, *options, stderr=stderr)
    wait_for(times_said, 60)
    cluster.scale(1)
    wait_for(lambda: list(tmp_path.glob("out/runs/0*")))
    assert times_said() == 1
    cluster.scale(0)
    wait_for(lambda: times_said() > 1, 60)


def test_a_scheduler_that_is_no_client_is_refused(tmp_path):
    with refused("scheduler=8786", "address"):
        sweep(out=tmp_path / "out", scheduler=8786, **QUICK)
    assert not (tmp_path / "out").exists()


ENDLESS = """
import os, pathlib, time
from mesa_sir import sweep

def stall_in_a_helper(people, rng, parent=os.getpid()):
    if os.getpid() != parent:
        pathlib.Path("stalled").touch()
        time.sleep(600)

settings = {"susceptible": 99, "steps": 1, "runs": 10**6, "behaviours": stall_in_a_helper}
sweep({"contacts": [2]}, out="out", workers=2, **settings)
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.slow
def test_helpers_and_their_tracker_end_with_a_killed_parent(tmp_path, start):
    parent = start(sys.executable, "-c", ENDLESS, cwd=tmp_path)
    wait_for((tmp_path / "stalled").exists)
    children = parent.children(recursive=True)
    try:
        assert any("resource_tracker" in " ".join(child.cmdline()) for child in children)
        parent.kill()
        wait_for(lambda: not any(map(is_alive, children)), 30)
    finally:
        for child in filter(is_alive, children):
            child.kill()
