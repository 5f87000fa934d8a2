"""Starting a server, and a browser that can reach nothing else."""

import os
import shutil
import socket
import sys
from contextlib import contextmanager, suppress

import psutil

from tests.support import ROOT, wait_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = ["--no-proxy-server", "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"]
SOLARA = [sys.executable, "-m", "solara", "run", "--no-check-version", "--production", "--no-open"]


@contextmanager
def serving(*line, **variables):
    """Run a command that takes --port, and give its address."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def answers():
        assert server.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    server = psutil.Popen([*line, "--port", str(port)], cwd=ROOT, env=environment)
    try:
        wait_for(answers)
        yield f"http://127.0.0.1:{port}"
    finally:
        with suppress(psutil.NoSuchProcess):
            for process in [*server.children(recursive=True), server]:
                process.kill()
        server.wait()
