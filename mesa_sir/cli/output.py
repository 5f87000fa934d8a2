"""What the commands print. Results go to standard output, and remarks to standard error."""

import atexit
import gc
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mesa_sir.errors import printable
from mesa_sir.support.atomic import Written
from mesa_sir.support.display import Displayed, TextTable, as_printed, summary_of


def remark(text: str) -> None:
    print(printable(text), file=sys.stderr)


def remark_on_files(written: Written) -> None:
    """Call this last, so that the results are printed even if a file is in use."""
    if written.in_use:
        raise written.in_use
    for output in written.outputs:
        remark(f"{'Replaced' if output.existed else 'Wrote'} {output.path}")


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table

    columns = [
        Column(as_printed(name), justify="right" if i else "left", overflow="fold")
        for i, name in enumerate(header)
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, pad_edge=False, show_header=any(header))
    for row in rows:
        table.add_row(*(as_printed(printable(cell)) for cell in row))
    console = Console(markup=False, emoji=False, highlight=False)
    console.print(table, width=console.width if console.is_terminal else 200, crop=False)


def print_notes(notes: Iterable[str]) -> None:
    """Caveats go to standard output, so that they stay with the numbers that they are about."""
    for note in notes:
        print(f"Note: {printable(note)}.")


def print_summary(result: Displayed) -> None:
    """A result's title, tables, sentences and notes."""
    summary = summary_of(result)
    print(printable(summary.title))
    for part in filter(None, summary.parts):
        if isinstance(part, TextTable):
            print_table(part.header or [""] * len(part.rows[0]), part.rows)
        else:
            print(part if isinstance(part, str) else part.as_text())
    print_notes(summary.notes)


def remark_on(*ensembles: Any) -> None:
    """What became of each intervention."""
    from mesa_sir.methods import method_label

    for runs in ensembles:
        log = runs.interventions
        for _, records in log.groupby("number"):
            fired = records.dropna(subset="fired_at")
            name = records.intervention.iloc[0]
            parts = []
            if len(fired):
                first = fired.groupby("run").first()
                times = len(fired) / fired.run.nunique()
                share = f" in {len(first)} of {records.run.nunique()} runs" if len(runs) > 1 else ""
                again = f" {times:.3g} times, first" if times > 1 else ""
                when = first.fired_at.mean()
                reached = first.reached.mean()
                parts.append(
                    f"fired{share}{again} at step {when:.4g} and reached {reached:,.0f} people"
                )
            parts += list(records.note[records.note != ""][:1])
            remark(f"{name} ({method_label(runs.method, runs.epidemic)}): {'; '.join(parts)}")


# Keeping Python's garbage collector away from the modules that a command imports.
# They are some hundred thousand objects that live until the process ends. Searching them again and
# again for garbage takes longer than a run of the default case.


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
