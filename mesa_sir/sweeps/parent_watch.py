"""Tying a helper's life to its parent's. It imports little, so that a helper is tied at once."""

import os
import signal
import threading
import time
from contextlib import suppress

import psutil

_SECONDS_BETWEEN_LOOKS = 0.5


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
            time.sleep(_SECONDS_BETWEEN_LOOKS)
    os._exit(1)  # a helper writes no file, so it has nothing to tidy
