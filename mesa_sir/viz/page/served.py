"""The module that `mesa-sir serve` hands to Solara, which looks in it for `Page`."""

from typing import Any

from mesa_sir.files.scenario import Scenario
from mesa_sir.viz.page.app import make_page

Page: Any = None


def prepare(scenario: Scenario | None) -> None:
    global Page
    Page = make_page(scenario)
