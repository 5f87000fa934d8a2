"""Ends a helper process with its parent. It imports little, so that the watch starts at once."""

import os
import signal
import threading
import time
from contextlib import suppress

import psutil

_POLL_SECONDS = 0.5


def follow(parent: int) -> None:
    """Leave Ctrl-C to the process `parent`, and end when it ends, however that happens.

    loky's resource tracker ends by itself once the parent and all the helpers are gone.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_exit_after, args=(parent,), daemon=True).start()


def _exit_after(pid: int) -> None:
    with suppress(psutil.NoSuchProcess):
        parent = psutil.Process(pid)
        while parent.is_running() and parent.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_POLL_SECONDS)
    os._exit(1)  # a helper writes no file, so it has nothing to tidy
