"""Real processes, really killed."""

import re
import signal
import sys

import pytest

from mesa_sir import load_sweep, sweep
from mesa_sir.sweeps import executor
from tests.support import COMMAND, refused, wait_for

pytestmark = pytest.mark.xdist_group("processes")  # so that `undisturbed` is made once

SETTINGS = {"design": {"contacts": [3, 4]}, "runs": 1500, "rng": 1}


@pytest.fixture(scope="module")
def undisturbed():
    return sweep(workers=1, **SETTINGS)


@pytest.fixture
def command(tmp_path):
    (file := tmp_path / "sweep.toml").write_text(
        "seed = 1\nruns = 1500\n[sweep]\ncontacts = [3, 4]"
    )
    return *COMMAND, "sweep", file, "--out", tmp_path / "out"


def chunks(tmp_path):
    return {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/runs/0*.parquet")}


@pytest.mark.slow
def test_killed_interrupted_and_resumed(tmp_path, start, command, undisturbed):
    process = start(*command, "--workers", 1)
    wait_for(lambda: len(chunks(tmp_path)) >= 2)
    process.suspend()
    with refused("in use"):
        sweep(out=tmp_path / "out", **SETTINGS)
    process.kill()
    process.wait()
    finished = chunks(tmp_path)
    process = start(*command, "--workers", 1)
    wait_for(lambda: len(chunks(tmp_path)) > len(finished))
    process.send_signal(signal.SIGINT)
    assert process.wait() == 130
    assert len(chunks(tmp_path)) < 15
    assert not list(tmp_path.rglob("*draft*"))
    assert start(*command).wait() == 0
    assert finished.items() <= chunks(tmp_path).items()
    assert load_sweep(tmp_path / "out").equals(undisturbed)


@pytest.mark.slow
def test_helpers_change_nothing(monkeypatch, undisturbed):
    monkeypatch.setattr(executor, "WORTH_HELPERS", 0)
    assert sweep(workers=2, **SETTINGS).equals(undisturbed)


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker(tmp_path, start, command, undisturbed):
    from distributed import Client

    dask, local = (sys.executable, "-m", "dask"), ("--host", "127.0.0.1", "--no-dashboard")
    scheduler = start(*dask, "scheduler", *local, "--port", 0, "--dashboard-address", "127.0.0.1:0")
    found = (re.search(r"Scheduler at: +(\S+)", line) for line in scheduler.stderr)
    address = next(filter(None, found))[1]
    options = *local, "--dashboard-address", "127.0.0.1:0", "--nthreads", 1, "--no-nanny"
    doomed, _ = (start(*dask, "worker", address, *options) for _ in range(2))
    with Client(address) as client:
        client.wait_for_workers(2, timeout=120)
        process = start(*command, "--scheduler", address)
        wait_for(lambda: len(chunks(tmp_path)) >= 2)
        doomed.kill()
        assert len(chunks(tmp_path)) < 15
        assert process.wait() == 0
        assert load_sweep(tmp_path / "out").equals(undisturbed)
        few = sweep(scheduler=client, **SETTINGS | {"runs": 2})
        assert list(few.peak) == list(undisturbed.peak[undisturbed.run < 2])
