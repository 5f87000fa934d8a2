import subprocess

import psutil
import pytest


@pytest.fixture
def start():
    """Start a process, which is killed after the test if it still runs."""
    started = []

    def start(*line, **options):
        options = {"stderr": subprocess.PIPE, "text": True} | options
        started.append(psutil.Popen(list(map(str, line)), **options))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill()
        process.wait()
        if process.stderr:
            process.stderr.close()
