"""The command `mesa-sir`. Commands import what they need when they run, so --help is instant."""

import contextlib
import errno
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import metadata
from typing import Any

from cyclopts import App, CycloptsError, UnknownOptionError, UnusedCliTokensError

from mesa_sir.cli import compare, describe, explain, fit, policies, run, serve, sweep
from mesa_sir.cli.output import remark, skip_last_collection
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief
from mesa_sir.io.text import keeping_ledger

app = App(
    name="mesa-sir",
    help="Run an SIR epidemic as agents on a lattice and as equations, and see why they differ.",
    help_format="plaintext",
    version=lambda: metadata.version("mesa-sir-lattice"),
)
_COMMANDS: Any = (
    run.run,
    describe.describe,
    compare.compare,
    explain.explain,
    sweep.sweep,
    policies.policies,
    fit.fit,
    serve.serve,
)
for order, command in enumerate(_COMMANDS):
    app.command(command, sort_key=order)


def _complaint(error: CycloptsError) -> str:
    if isinstance(error, UnknownOptionError):
        typed = error.token.keyword or error.token.value
        if meaning := Epidemic.renamed.get(typed.lstrip("-").split("=")[0]):
            return f"{typed} is not a flag: {meaning.replace('_', '-')}"
    if isinstance(error, UnusedCliTokensError) and error.unused_tokens:
        return (
            f"{brief(error.unused_tokens[0])} belongs to no flag; remove it, or put its flag "
            "before it (a switch takes no value)"
        )
    error.verbose = False
    return " ".join(str(error).split())


def _is_dead_pipe(error: OSError) -> bool:
    """Windows calls it an invalid argument."""
    on_windows = sys.platform == "win32" and error.errno == errno.EINVAL and not error.filename
    return isinstance(error, BrokenPipeError) or on_windows


def main(arguments: Sequence[str] | None = None) -> int:
    """Exits with 2 for bad input, 1 for a failure, and 130 when interrupted."""
    if arguments is None:  # the command is the whole program
        skip_last_collection()
        warnings.showwarning = lambda message, *where: remark(f"warning: {message}")
    try:
        function, bound, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
        with keeping_ledger():
            status = function(*bound.args, **bound.kwargs)
        sys.stdout.flush()
        return status or 0
    except CycloptsError as error:
        status = 2
        message = _complaint(error)
    except InputError as error:
        status = 2
        message = str(error)
    except OSError as error:
        if _is_dead_pipe(error):  # as when the reader is `head`
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        status = 1
        message = str(error)
    except MemoryError:
        status = 1
        message = "out of memory; use fewer people or a smaller size"
    except KeyboardInterrupt:
        status = 130
        message = "interrupted"
    remark(f"mesa-sir: {message}")
    return status
