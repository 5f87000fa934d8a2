"""The page's first tab: the running epidemic."""

from collections.abc import Callable, Sequence

import solara
from mesa.visualization.utils import force_update, update_counter

from mesa_sir.epidemic.disease import Disease
from mesa_sir.epidemic.interventions import Vaccinate
from mesa_sir.errors import InputError
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.page.components import CurvesView, LatticeView
from mesa_sir.viz.page.controls import Dial
from mesa_sir.viz.page.form import NO_VACCINE, can_vaccinate
from mesa_sir.viz.page.session import PageModel
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.values import STATE, choices_of, offers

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
def Notes(notes: Sequence[str]) -> None:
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
                Notes(model.notes)
            if isinstance(disease := model.epidemic.disease, Disease):
                _Rules(disease)
