"""A tab without a browser."""

import json
import threading

from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.presets import PRESETS
from mesa_sir.viz.page.tab import Tab

START = Choices.first_of(PRESETS)


def opened(query="", start=START, **code):
    tab = Tab(start, code, "state", query, lambda: None)
    tab.keeper.vue_tell({"name": "ready"})
    return tab


def tell(tab, bar, name, value=None):
    """Use a control in one of the bars, or the lattice or the curves."""
    (tab.bars | tab.panels._asdict())[bar].vue_tell({"name": name, "value": value})


def controls_of(tab, bar):
    sections = json.loads(tab.bars[bar].scene)
    return {each["name"]: each for section in sections for each in section["controls"]}


def play(tab, turns):
    """As Mesa's loop does, in a thread of its own."""
    player = tab.player
    tab.view.pace = 10**6
    loop = threading.Thread(target=lambda: [player.step() for _ in range(turns)])
    loop.start()
    loop.join()
    return tab.stage.model.epidemic_run.time


def step(tab, times=1):
    """Press Step."""
    for _ in range(times):
        tab.player.step()


def play_out(tab):
    while not tab.stage.model.is_over():
        step(tab)
