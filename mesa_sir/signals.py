"""What Ctrl-C, SIGTERM and a closed terminal do while files are being written."""

import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType

_ENDING = [each for each in signal.Signals if each.name in ("SIGINT", "SIGTERM", "SIGHUP")]


@contextmanager
def _handling(
    signals: Iterable[int], handler: Callable[[int, FrameType | None], None]
) -> Iterator[None]:
    with ExitStack() as restore:
        # Python allows handlers in the main thread alone, and interrupts no other.
        if threading.current_thread() is threading.main_thread():
            for number in signals:
                previous = signal.signal(number, handler)
                restore.callback(signal.signal, number, previous)
        yield


@contextmanager
def exiting_cleanly() -> Iterator[None]:
    """Turn a signal that would kill the process into `SystemExit`, so that clean-up runs."""

    def leave(number: int, frame: FrameType | None) -> None:
        raise SystemExit(128 + number)  # the status that a shell reports for this signal

    deadly = [each for each in _ENDING if signal.getsignal(each) == signal.SIG_DFL]
    with _handling(deadly, leave):
        yield


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back the signals that end a process until the block is over."""
    held: list[int] = []
    try:
        with _handling(_ENDING, lambda number, frame: held.append(number)):
            yield
    finally:
        for number in held:
            signal.raise_signal(number)
