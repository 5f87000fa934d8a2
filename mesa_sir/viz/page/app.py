"""The page: Mesa's play, step and reset, with the views and the settings around them."""

import os
import sys
from collections.abc import Callable

import solara
import solara.lab
from mesa.visualization.solara_viz import ModelController

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError
from mesa_sir.scenario import Scenario
from mesa_sir.viz.page.explaining import Explaining
from mesa_sir.viz.page.panel import source_of
from mesa_sir.viz.page.presets import PRESETS, Preset
from mesa_sir.viz.page.session import Keywords, PageModel, Recipe
from mesa_sir.viz.page.tab import Player, Tab
from mesa_sir.viz.pictures.colours import STATE, ColourBy, name_in, require_soon

_KEPT_FOR = "10m"
"""How long the model of a tab that has lost its connection waits for it."""


@solara.component
def _Buttons(tab: Tab, player: Player) -> None:
    ModelController(
        solara.use_reactive(player),
        model_parameters={"tab": tab, "resets": True},
        play_interval=solara.use_reactive(1),
        render_interval=solara.use_reactive(1),
        use_threads=solara.use_reactive(False),
    )


def _part(name: str, *children: object) -> solara.Element:
    return solara.Div(children=list(children), classes=[f"sir-{name}"])


def _main(tab: Tab) -> solara.Element:
    """All but the settings."""
    buttons = _Buttons(tab, tab.player).key(f"after {tab.stops} stops")
    explanation = []
    if tab.stage and tab.view.is_explaining:
        model = tab.stage.model
        explanation.append(Explaining(model, model.planned))
    return _part(
        "main",
        _part("top", _part("heading", tab.bars["heading"]), solara.lab.ThemeToggle()),
        _part("messages", tab.bars["messages"]),
        _part("bar", _part("buttons", buttons), _part("tools", tab.bars["tools"])),
        _part("stage", *tab.panels),
        _part("why", *explanation),
        _part("actions", tab.bars["actions"]),
    )


@solara.component
def _Page(presets: dict[str, Preset], code: Keywords, name: str, colour_by: ColourBy) -> None:
    router = solara.use_router()
    _, set_version = solara.use_state(0)
    query = (router.search or "") if router.routes else None

    def rerender() -> None:
        set_version(lambda version: version + 1)

    tab = solara.use_memo(lambda: Tab(presets, code, colour_by, query, rerender), [])
    solara.use_effect(lambda: tab.close, [])
    settings = _part("settings", solara.Text(name, classes=["sir-name"]), tab.bars["settings"])
    children = [
        solara.Title(name),
        solara.Style(source_of("page.css")),
        tab.keeper,
        _part("layout", _main(tab), settings),
    ]
    mode = "sir-explaining" if tab.view.is_explaining else "sir-running"
    maps = "sir-two-maps" if tab.stage and len(tab.stage.cells) > 1 else "sir-one-map"
    solara.Div(children=children, classes=["sir", "sir-page", mode, maps])


def _set_up_server() -> None:
    """Solara's banner would cover a corner, and it would keep an abandoned model for a day."""
    if settings := sys.modules.get("solara.server.settings"):
        if "SOLARA_THEME_SHOW_BANNER" not in os.environ:
            settings.theme.show_banner = False
        if settings.kernel.cull_timeout == "24h" and "SOLARA_KERNEL_CULL_TIMEOUT" not in os.environ:
            settings.kernel.cull_timeout = _KEPT_FOR


def make_page(
    start: Epidemic | Scenario | None = None,
    *,
    name: str = "SIR on a lattice",
    colour_by: ColourBy | None = None,
    **code: object,
) -> Callable[[], solara.Element]:
    """The whole page.

    Args:
        start: What the page opens with, before the presets.
        name: Its title.
        colour_by: As in `draw`. It is the selector's first choice.
        code: Any keyword of `SIRModel`, such as `agent_class` or `behaviours`. It holds for every
            preset, and after Reset.

    Returns:
        A component: call it `Page` for `solara run`, or show `Page()` in Jupyter.
    """
    presets = PRESETS
    if start is not None:
        scenario = start if isinstance(start, Scenario) else Scenario(Epidemic.parse(start), seed=1)
        presets = {"yours": Preset("Your scenario", "", "", scenario)} | PRESETS
    controlled = (*Epidemic.model_fields, "against", "rng", "seed")
    if fixed := [key for key in code if head_of(key) in controlled]:
        raise InputError(
            f"{fixed[0]} has a control on the page; put it in the Epidemic or Scenario"
        )
    first = next(iter(presets.values()))
    trial = PageModel(Recipe(first.scenario, code))  # so that bad input is refused before serving
    require_soon(trial, name_in(colour_by))
    _set_up_server()

    @solara.component
    def Page() -> None:
        _Page(presets, code, name, STATE if colour_by is None else colour_by)

    return Page
