"""The module that `mesa-sir serve` hands to Solara, which looks in it for `Page`."""

from collections.abc import Callable

import solara

from mesa_sir.scenario import Scenario
from mesa_sir.viz.page.app import make_page

Page: Callable[[], solara.Element] | None = None


def prepare(scenario: Scenario | None) -> None:
    global Page
    Page = make_page(scenario)
