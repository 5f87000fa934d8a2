"""The page: Mesa's play, step and reset, with the views and the settings around them."""

import os
import sys
from collections.abc import Callable, Mapping
from dataclasses import replace

import solara
import solara.lab
from mesa.visualization.solara_viz import ModelController

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.paths import resolve
from mesa_sir.errors import InputError, prefixed
from mesa_sir.scenario import Scenario
from mesa_sir.support.settings import as_seed
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.form import form_of
from mesa_sir.viz.page.model_params import ModelParam, is_of_the_scenario, split_model_params
from mesa_sir.viz.page.panel import source_of
from mesa_sir.viz.page.presets import PRESETS, Preset
from mesa_sir.viz.page.session import Keywords, PageModel
from mesa_sir.viz.page.tab import Player, Tab
from mesa_sir.viz.pictures.colours import STATE, ColourBy, name_in, require_soon

_DEFAULT_NAME = "SIR on a lattice"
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
    """The page without the settings."""
    buttons = _Buttons(tab, tab.player).key(f"after {tab.stops} stops")
    return _part(
        "main",
        _part("top", _part("heading", tab.bars["heading"]), solara.lab.ThemeToggle()),
        _part("messages", tab.bars["messages"]),
        _part("bar", _part("buttons", buttons), _part("tools", tab.bars["tools"])),
        _part("stage", *tab.panels),
        _part("why", tab.why),
        _part("actions", tab.bars["actions"]),
    )


@solara.component
def _Page(start: Choices, code: Keywords, name: str, colour_by: ColourBy) -> None:
    router = solara.use_router()
    _, set_version = solara.use_state(0)
    query = (router.search or "") if router.routes else None

    def rerender() -> None:
        set_version(lambda version: version + 1)

    tab = solara.use_memo(lambda: Tab(start, code, colour_by, query, rerender), [])
    solara.use_effect(lambda: tab.close, [])
    if name == _DEFAULT_NAME and tab.has_network:
        name = "SIR on a network"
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


def _presets(start: Epidemic | Scenario | None, values: Keywords) -> dict[str, Preset]:
    """The presets, with the host's scenario first if there is one or `values` make one."""
    if start is None and not values:
        return PRESETS
    if not isinstance(start, Scenario):
        start = Scenario(Epidemic() if start is None else Epidemic.parse(start), seed=1)
    changes = dict(values)
    seed = changes.pop("seed", start.seed)
    scenario = replace(
        start,
        seed=None if seed is None else as_seed(seed),
        against=changes.pop("against", start.against),
        epidemic=resolve(start.epidemic, changes),
    )
    return {"yours": Preset("Your scenario", "", "", scenario)} | PRESETS


def _check_choices(param: ModelParam, scenario: Scenario) -> None:
    """A user's control that replaces one of the page's lists may offer only that list's options."""
    form = form_of(scenario)
    if param.name == "behaviours":
        raise InputError(
            "model_params['behaviours'] cannot be a control; give behaviours= to make_page, and "
            "a control to one of their parameters, such as 'behaviours.0.share'"
        )
    with prefixed(f"model_params[{param.name!r}]"):
        for text in param.options if param.name in form.as_text() else ():
            form.read(param.name, text, form)


def make_page(
    start: Epidemic | Scenario | None = None,
    *,
    name: str = _DEFAULT_NAME,
    colour_by: ColourBy | None = None,
    model_params: Mapping[str, object] | None = None,
    **code: object,
) -> Callable[[], solara.Element]:
    """Make the whole browser page, with your own scenario, agents or controls.

    Args:
        start: What the page opens with, before the presets.
        name: The page's title. On a network, the default becomes "SIR on a network".
        colour_by: As in `draw`. It is the selector's first choice.
        model_params: As for Mesa's `SolaraViz`: keywords or dotted paths, such as
            `agent_class.fear`, each with a `Slider`, a fixed value, or a dict whose `type` is
            SliderInt, SliderFloat, Select, Checkbox or InputText. A control for your code holds
            in every preset, and a control for the epidemic only in your own scenario.
        code: Any keyword of `SIRModel`, such as `agent_class` or `behaviours`. It holds for every
            preset, and after Reset.

    Returns:
        A component: call it `Page` for `solara run`, or show `Page()` in Jupyter.
    """
    for key in filter(is_of_the_scenario, code):
        raise InputError(f"{key} has a control on the page; put it in the Epidemic or Scenario")
    params, fixed = split_model_params({} if model_params is None else model_params)
    for key in code.keys() & {*params, *fixed}:
        raise InputError(f"{key} is both a keyword and in model_params; give it once")
    values = fixed | {key: param.value_of(param.text) for key, param in params.items()}
    presets = _presets(start, {key: values[key] for key in filter(is_of_the_scenario, values)})
    code |= {key: value for key, value in fixed.items() if not is_of_the_scenario(key)}
    for param in params.values():
        _check_choices(param, next(iter(presets.values())).scenario)
    choices = Choices.first_of(presets, params)
    trial = PageModel(choices.recipe(code))  # so that bad input is refused before serving
    require_soon(trial, name_in(colour_by))
    _set_up_server()

    @solara.component
    def Page() -> None:
        _Page(choices, code, name, STATE if colour_by is None else colour_by)

    return Page
