"""The page's two tabs: the running epidemic, and the explanation."""

from collections.abc import Callable, Sequence

import solara
import solara.lab
from mesa.visualization.utils import force_update, update_counter

from mesa_sir.analysis.explanation import Explanation, explain
from mesa_sir.epidemic.disease import Disease
from mesa_sir.epidemic.interventions import Vaccinate
from mesa_sir.errors import InputError
from mesa_sir.models.methods import INDIVIDUAL_OPTIONS, METHODS
from mesa_sir.viz.figures.explanation import plot_explanation
from mesa_sir.viz.page.components import CurvesView, LatticeView
from mesa_sir.viz.page.controls import Dial
from mesa_sir.viz.page.form import NO_VACCINE, can_vaccinate
from mesa_sir.viz.page.images import MATPLOTLIB_LOCK, data_address
from mesa_sir.viz.page.session import PageModel, Recipe
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.values import STATE, choices_of, offers
from mesa_sir.viz.style import to_png

_SHARE = 0.25


@solara.component
def _Status(model: PageModel) -> None:
    update_counter.get()
    with solara.Div():
        if model.problem:
            solara.Error(model.problem)
        elif model.has_ended:
            solara.Info(f"The epidemic is over at step {model.steps}.", classes=["sir-over"])


@solara.component
def _Notes(notes: Sequence[str]) -> None:
    with solara.Div():
        for note in notes:
            solara.Text(f"Note: {note}.", classes=["sir-note"])


@solara.component
def _Rules(disease: Disease) -> None:
    with solara.Div(classes=["sir-rules"]):
        solara.Text("The disease, as loaded", classes=["sir-title"])
        solara.Preformatted(str(disease))


@solara.component
def _Actions(model: PageModel) -> None:
    said, say = solara.use_state("")
    solara.use_effect(lambda: say(""), [model])

    def set_probability(value: float) -> None:
        try:
            model.infection_probability = value
            say(f"The infection probability is {value:g} from step {model.steps + 1}.")
        except InputError as error:
            say(str(error))

    def vaccinate() -> None:
        model.intervene(Vaccinate(_SHARE))
        say(f"{_SHARE:.0%} of the susceptibles are vaccinated before step {model.steps + 1}.")
        force_update()

    with solara.Div(classes=["sir-actions"]):
        Dial("Infection probability now", model.infection_probability, set_probability)
        possible = can_vaccinate(model.epidemic)
        label = f"Vaccinate {_SHARE:.0%} now"
        solara.Button(label, vaccinate, color="primary", outlined=True, disabled=not possible)
        solara.FileDownload(model.csv, "epidemic.csv", "Data", mime_type="text/csv").key(
            f"c{id(model)}"
        )
        if not model.code:  # a file could not replay the user's own code
            solara.FileDownload(lambda: model.replay().to_toml(), "scenario.toml", "Scenario").key(
                f"s{id(model)}"
            )
        solara.Text(said)
        if not possible:
            solara.Text(f"Nobody can be vaccinated: {NO_VACCINE}.", classes=["sir-note"])


@solara.component
def _Lattice(
    model: PageModel, density: bool, colour_by: ColourBy, choose: Callable[[str], None]
) -> None:
    """The picture, over a selector if there is anything to choose. A step can add a choice."""
    update_counter.get()
    name = name_in(colour_by)
    choices = list(dict.fromkeys([*choices_of(model), name]))
    is_there = offers(model, name)
    with solara.Div():
        LatticeView(model, density, colour_by if is_there else STATE)
        with solara.Div(classes=["sir-colour"]):
            if len(choices) > 1:
                solara.Select("Colour by", choices, name, choose, dense=True)
            if not is_there:
                note = f"The colours show states, because nobody has {name!r} at this step."
                solara.Text(note, classes=["sir-note"])


@solara.component
def Running(model: PageModel, colour_by: ColourBy, choose: Callable[[str], None]) -> None:
    spatial = METHODS[model.against].spatial
    with solara.Div():
        _Status(model)
        with solara.Div(classes=["sir-panels", "sir-three" if spatial else "sir-two"]):
            _Lattice(model, spatial, colour_by, choose)
            if spatial:
                LatticeView(model.baseline)
            with solara.Div(classes=["sir-side"]):
                CurvesView(model)
                _Actions(model)
                _Notes(model.notes)
            if isinstance(disease := model.epidemic.disease, Disease):
                _Rules(disease)


@solara.component
def Explaining(model: PageModel) -> None:
    """Runs in a thread of its own, so the epidemic can play on meanwhile."""
    epidemic, options = model.planned, Recipe(model.settings, model.code).options

    def work() -> tuple[Explanation, str]:
        runs = min(max(2_000_000 // epidemic.population, 3), 200)
        individual = {name: options[name] for name in INDIVIDUAL_OPTIONS if name in options}
        result = explain(epidemic, model.steps_to_explain, model.seed, runs=runs, **individual)
        with MATPLOTLIB_LOCK:
            return result, data_address(to_png(plot_explanation(result)))

    task = solara.lab.use_task(
        work, dependencies=[epidemic, model], raise_error=False, prefer_threaded=True
    )
    with solara.Div(classes=["sir-explanation"]):
        if task.error:
            solara.Error(str(task.exception))
        elif not task.finished:
            solara.Text("Walking from the ODE to the lattice, one cause at a time…")
            solara.ProgressLinear(True)
        else:
            result, picture = task.value  # type: ignore[misc]
            solara.HTML(
                "img", attributes={"src": picture, "alt": result.sentence}, style="max-width: 100%"
            )
            with solara.Div(classes=["sir-table"]):
                for row in result.as_text():
                    for cell in row:
                        solara.Text(cell)
            solara.Text(
                f"± is the Monte Carlo error of {result.runs} runs. "
                "Distances do not add up; the changes do."
            )
            _Notes(result.notes)
