"""Keeping Python's garbage collector away from the modules that a command imports.

They are some hundred thousand objects that live until the process ends. Searching them again and
again for garbage takes longer than a run of the default case.
"""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def starting_up() -> Iterator[None]:
    """Collect nothing in this block, and never search what exists at its end."""
    if "mesa" in sys.modules or not gc.isenabled():  # another program is calling the command
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def skip_last_collection() -> None:
    """Leave it to the operating system to take back the memory when the process ends."""
    atexit.register(gc.freeze)
