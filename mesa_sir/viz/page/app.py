"""The page: Mesa's `SolaraViz` for play, step and reset, with the settings and views around it."""

from collections.abc import Callable
from importlib import resources
from typing import Any

import solara
import solara.lab
from mesa.visualization import SolaraViz
from reacton.core import get_render_context

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError
from mesa_sir.files.scenario import Scenario
from mesa_sir.viz.page.controls import Controls
from mesa_sir.viz.page.explaining import Explaining
from mesa_sir.viz.page.form import Form, form_of, scenario_of
from mesa_sir.viz.page.panels import Running
from mesa_sir.viz.page.presets import PRESETS, Preset
from mesa_sir.viz.page.session import PageModel, Recipe
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.values import STATE, require_soon

_STYLE = (resources.files("mesa_sir.viz.page") / "page.css").read_text("utf-8")


@solara.component
def _Page(presets: dict[str, Preset], code: dict[str, Any], name: str, colour_by: ColourBy) -> None:
    chosen, set_chosen = solara.use_state(next(iter(presets)))
    base = presets[chosen].scenario
    render_lock = getattr(get_render_context(), "thread_lock", None)
    recipe = solara.use_memo(lambda: Recipe(base, code, render_lock), [])
    model: solara.Reactive[PageModel] = solara.use_reactive(
        solara.use_memo(lambda: PageModel(recipe), [])
    )
    form = solara.use_reactive(form_of(base))
    problem, set_problem = solara.use_state("")
    tab, set_tab = solara.use_state(0)
    coloured, set_coloured = solara.use_state(name_in(colour_by))

    def adopt(values: Form, over: Scenario) -> None:
        form.set(values)
        try:
            scenario = scenario_of(values, over)
            fresh = PageModel(Recipe(scenario, code, render_lock))
        except InputError as error:
            set_problem(f"{error}. The last good settings are still in use.")
        else:
            recipe.scenario = scenario
            set_problem("")
            model.set(fresh)

    def change(control: str, value: object) -> None:
        changed = form.value.changed(control, value, recipe.scenario.epidemic)
        if changed != form.value:
            adopt(changed, base)

    def load(title: str) -> None:
        set_chosen(title)
        adopt(form_of(presets[title].scenario), presets[title].scenario)

    with solara.Column(gap="0"):
        solara.Title(name)
        solara.Style(_STYLE)
        SolaraViz(
            model, components=[], model_params={"recipe": recipe}, name=name, play_interval=50
        )
        with solara.Sidebar(), solara.Card(classes=["sir-card"]):
            solara.Select("Preset", list(presets), chosen, load)
            Controls(form.value, base, recipe.scenario.epidemic, change)
        with solara.lab.Tabs(value=tab, on_value=set_tab):
            solara.lab.Tab("The epidemic")
            solara.lab.Tab("Why do they differ?")
        with solara.Div():
            if problem:
                solara.Error(problem, classes=["sir-problem"])
            elif tab == 0 and form.value == form_of(base):
                solara.Text(presets[chosen].watch, classes=["sir-watch"])
        if tab:
            Explaining(model.value)
        else:
            is_as_given = coloured == name_in(colour_by)
            Running(model.value, colour_by if is_as_given else coloured, set_coloured)


def make_page(
    start: Epidemic | Scenario | None = None,
    *,
    name: str = "SIR on a lattice",
    colour_by: ColourBy | None = None,
    **code: Any,
) -> Callable[[], solara.Element]:
    """The whole page, as a component: call it `Page` for `solara run`, or `Page()` in Jupyter.

    `code` is any keyword of `SIRModel`, such as `agent_class` or `behaviours`. It holds for every
    preset, and after Reset. `colour_by` is as in `draw`, and is the selector's first choice.
    """
    presets = PRESETS
    if start is not None:
        scenario = start if isinstance(start, Scenario) else Scenario(Epidemic.parse(start), seed=1)
        presets = {"Your scenario": Preset(scenario, "")} | PRESETS
    if fixed := [key for key in code if key in (*Epidemic.model_fields, "against", "rng", "seed")]:
        raise InputError(
            f"{fixed[0]} has a control on the page; put it in the Epidemic or Scenario"
        )
    trial = PageModel(Recipe(next(iter(presets.values())).scenario, code))
    require_soon(trial, name_in(colour_by))  # both lines complain before serving

    @solara.component
    def Page() -> None:
        _Page(presets, code, name, STATE if colour_by is None else colour_by)

    return Page
