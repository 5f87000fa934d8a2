"""The progress bar of long work."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]


def unseen(amount: float) -> None:
    """Progress that nobody watches."""


@contextmanager
def progress_bar(description: str, total: float, show: bool, done: int = 0) -> Iterator[Advance]:
    """Yield a function that advances a bar on standard error, which vanishes at the end."""
    if not show:
        yield unseen
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(file=sys.stderr)
    hidden = not (console.is_terminal or console.is_jupyter)
    with Progress(console=console, transient=True, disable=hidden, redirect_stdout=False) as bar:
        task = bar.add_task(description, total=total, completed=done)
        yield lambda amount: bar.advance(task, amount)
