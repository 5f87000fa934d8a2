"""mesa-sir serve"""

import os
import socket
import warnings
from importlib import metadata
from typing import Annotated

from cyclopts import Parameter

from mesa_sir.cli.flags import File, ScenarioFlags, given, scenario_of
from mesa_sir.cli.output import remark
from mesa_sir.errors import InputError

_LAST_PORT = 65535


def serve(
    file: File = None,
    /,
    *,
    port: Annotated[int, Parameter(help="The port to listen on.")] = 8765,
    host: Annotated[str, Parameter(help="The address to listen on.")] = "127.0.0.1",
    open: Annotated[bool, Parameter(help="Open the page in a browser.")] = True,
    flags: ScenarioFlags = None,
) -> None:
    """Watch the lattice and the equations in a browser."""
    scenario = scenario_of(file, flags) if file or given(flags) else None
    _check_address(host, port)
    try:
        metadata.version("solara-assets")
    except metadata.PackageNotFoundError:
        remark("note: the page needs a network to load; with the extra [offline] it would not")

    os.environ.setdefault("SOLARA_TELEMETRY_MIXPANEL_ENABLE", "false")
    # One is about embedding the page in another site, and the other about Mesa 3.3's own code.
    warnings.filterwarnings("ignore", "Cookies with samesite|.*mesa.*`use_state` found despite")
    from solara.__main__ import cli

    from mesa_sir.viz.page import served

    served.prepare(scenario)
    remark(f"The page is at http://{host}:{port}. Ctrl-C stops it.")
    options = f"--host={host}", f"--port={port}", "--production", "--open" if open else "--no-open"
    cli(["run", served.__name__, "--no-check-version", *options], standalone_mode=False)


def _check_address(host: str, port: int) -> None:
    if not 0 <= port <= _LAST_PORT:
        raise InputError(f"port is {port}, but it must be from 0 to {_LAST_PORT}")
    try:
        socket.create_server((host, port)).close()
    except OSError as error:
        cause = (error.strerror or str(error)).split(" (")[0].lower()
        raise InputError(
            f"cannot listen on {host}, port {port}: {cause}; give another --port or --host"
        ) from None
