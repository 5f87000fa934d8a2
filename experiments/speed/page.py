"""The page in Chromium: the steps that it shows in a second, and the server's time for each.

The browser and the server share this machine. The disease is `sirs`, so that play never ends.
"""

import os
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import psutil

from experiments.speed.timing import Row, factor, span

if TYPE_CHECKING:
    from playwright.sync_api import BrowserContext, Page

SECONDS = 10
WARM_UP = 3
SERVE = "mesa_sir", "serve"
MESAS = "solara", "run", "--production", "--no-check-version"

# Each records the number of every step that reaches the screen.
_OUR_STEP = "document.querySelector('.sir-lattice canvas').dataset.drawn"
_MESAS_STEP = r"document.body.textContent.match(/(?:Step|Time): (\d+)/)[1]"
_RECORD = """() => {{
    window.shown = new Set();
    const look = () => {{ shown.add(Number({step})); requestAnimationFrame(look); }};
    look();
}}"""


class Pace(NamedTuple):
    shown: float
    """The steps that the slowest tab shows in a second."""
    cost: float
    """The server's processor time for one step, in seconds."""
    load: float
    """The share of one core that the server uses."""

    def __str__(self) -> str:
        return f"{self.shown:.3g} steps/s shown, {span(self.cost)} of the server's a step"


class Server(NamedTuple):
    address: str
    process: psutil.Process

    def busy_time(self) -> float:
        times = self.process.cpu_times()
        return times.user + times.system


@contextmanager
def serving(*command: str) -> Iterator[Server]:
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    line = [sys.executable, "-m", *command, "--no-open", "--port", str(port)]
    quiet = os.environ | {"SOLARA_TELEMETRY_MIXPANEL_ENABLE": "false"}
    with psutil.Popen(line, env=quiet, stdout=subprocess.DEVNULL) as process:
        try:
            while not process.net_connections():
                if process.poll() is not None:
                    raise subprocess.CalledProcessError(process.returncode, line)
                time.sleep(0.2)
            yield Server(f"http://127.0.0.1:{port}", process)
        finally:
            process.kill()


def pace_of(tabs: list["Page"], server: Server, step: str) -> Pace:
    """Play in all the tabs at once, and close them. `step` is a script that reads the step."""
    for tab in tabs:
        tab.get_by_text("▶").dispatch_event("click")
    for tab in tabs:
        tab.wait_for_function(f"{step} > 2")  # by which time the kernels are compiled
    time.sleep(WARM_UP)
    busy = server.busy_time()
    began = []
    for tab in tabs:
        tab.evaluate(_RECORD.format(step=step))
        began.append(time.perf_counter())
    time.sleep(SECONDS)
    shown = []
    made = 0.0
    for tab, start in zip(tabs, began, strict=True):
        steps = tab.evaluate("[...shown]")
        lasted = time.perf_counter() - start
        shown.append((len(steps) - 1) / lasted)
        made += (max(steps) - min(steps)) / lasted
    load = (server.busy_time() - busy) / (time.perf_counter() - began[0])
    for tab in tabs:
        tab.goto("about:blank")
        tab.close()
    return Pace(min(shown), load / made, load)


def our_pace(screen: "BrowserContext", server: Server, preset: str, tabs: int, aim: int) -> Pace:
    """`aim` is the choice under Speed."""
    opened = [screen.new_page() for _ in range(tabs)]
    for tab in opened:
        tab.goto(f"{server.address}/?preset={preset}&disease=sirs")
        tab.wait_for_selector("canvas[data-drawn]")
        tab.get_by_label("Speed").select_option(str(aim))
    return pace_of(opened, server, _OUR_STEP)


def mesas_pace(screen: "BrowserContext") -> Pace:
    with serving(*MESAS, str(Path(__file__).with_name("plain_page.py"))) as server:
        tab = screen.new_page()
        tab.goto(server.address)
        return pace_of([tab], server, _MESAS_STEP)


def page() -> Iterator[Row]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright, serving(*SERVE) as server:
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        browser = playwright.chromium.launch(executable_path=chromium)
        screen = browser.new_context(viewport={"width": 1280, "height": 720})
        screen.set_default_timeout(300_000)
        one = our_pace(screen, server, "default", 1, 100)
        mesas = mesas_pace(screen)
        ratio = f"{factor(one.shown / mesas.shown, 2)} the steps"
        yield Row("The page, 10,000 people", str(one), f"Mesa's curves alone, {mesas}", ratio)
        for job, preset, tabs, aim in (
            ("The page, a million people", "million", 1, 100),
            ("The page, the slowest of ten tabs that aim at 30 steps/s", "default", 10, 30),
        ):
            pace = our_pace(screen, server, preset, tabs, aim)
            ratio = f"{factor(pace.shown / one.shown, 2)} the steps"
            yield Row(job, f"{pace}, at {pace.load:.0%} of a core", "one tab of 10,000", ratio)
