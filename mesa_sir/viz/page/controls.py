"""The sidebar: the few settings that everyone needs, and the rest folded away."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import get_args

import solara

from mesa_sir.epidemic import builtin
from mesa_sir.epidemic.epidemic import Epidemic, IdentificationName, MotionName
from mesa_sir.epidemic.settings import BoundaryName, LatticeName
from mesa_sir.files.scenario import Scenario
from mesa_sir.models.behaviours import Behaviour
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.page.form import (
    AS_LOADED,
    MEASURES,
    Form,
    form_of,
    initial_in_use,
    stages_with_dials,
)

_STAGES = {
    builtin.ONSET: "End of incubation",
    builtin.RECOVERY: "Recovery probability",
    builtin.WANING: "Loss of immunity",
    builtin.DEATH: "Death probability",
}
_STRENGTHS = {
    "vaccinate": "Share vaccinated",
    "reduce-transmission": "Reduction",
    "quarantine": "Share quarantined",
    "cordon": "Width of the cordon",
}


@solara.component
def Dial(label: str, value: float, on_value: Callable[[float], None]) -> None:
    """A slider from 0 to 1 that reports only when it is let go."""
    shown, set_shown = solara.use_state(value)
    solara.use_effect(lambda: set_shown(value), [value])
    with solara.Div(style="min-width: 210px", classes=["sir-dial"]):
        solara.Text(f"{label}: {shown:.3g}")
        slider = solara.v.Slider(
            v_model=shown, on_v_model=set_shown, min=0, max=1, step=0.001, hide_details=True
        )
    solara.v.use_event(slider, "end", lambda _, __, final: on_value(round(final, 3)))
    solara.v.use_event(slider, "change", lambda _, __, final: on_value(round(final, 3)))


@solara.component_vue("entry.vue")
def _Entry(label: str, text: str, event_enter: Callable[[str], None]) -> None:
    """A text box that reports on Enter, or on leaving it."""


@solara.component
def Controls(
    form: Form, base: Scenario, running: Epidemic, change: Callable[[str, object], None]
) -> None:
    """`base` is what was loaded, and `running` the epidemic of the last settings that worked."""
    loaded = form_of(base)

    def text(name: str, label: str, shown: str | None = None) -> None:
        shown = shown or getattr(form, name)
        _Entry(label=label, text=shown, event_enter=partial(change, name)).key(name)

    def select(name: str, label: str, values: Iterable[str]) -> None:
        choices = [*values, AS_LOADED] if getattr(loaded, name) == AS_LOADED else list(values)
        solara.Select(label, choices, getattr(form, name), partial(change, name)).key(name)

    def set_initial(state: str, count: str) -> None:
        change("initial", form.initial | {state: count})

    def set_probability(keyword: str, value: float) -> None:
        change("probabilities", form.probabilities | {keyword: value})

    def toggle(kind: str, on: bool) -> None:
        others = tuple(each for each in form.behaviours if each != kind)
        change("behaviours", (*others, kind) if on else others)

    with solara.Row():
        text("susceptible", running.table.first_susceptible.column)
        text("infected", running.table.first_contagious.column)
        follows_size = running.size_sets_contacts and form.size
        text("contacts", "Contacts", f"{running.realised_contacts:.3g}" if follows_size else None)
    with solara.Div(classes=["sir-initial"]):
        in_use = initial_in_use(form)
        for state, count in in_use.items():
            entry = _Entry(label=state, text=count, event_enter=partial(set_initial, state))
            entry.key(f"initial {state}")
        if unused := [state for state in form.initial if state not in in_use]:
            note = f"{form.disease} starts without the people loaded as {', '.join(unused)}."
            solara.Text(note, classes=["sir-note"])
    with solara.Column():
        follows_r0 = form.reproduction_number.strip()
        alpha = running.infection_probability if follows_r0 else form.infection_probability
        Dial("Infection probability", alpha, partial(change, "infection_probability"))
        for stage in stages_with_dials(form, base.epidemic):
            keyword = stage.probability
            on_value = partial(set_probability, keyword)
            Dial(_STAGES[stage], form.probabilities[keyword], on_value).key(keyword)
    with solara.Row():
        text("reproduction_number", "R0" if follows_r0 else _r0_in_words(running))
        select("against", "Baseline", [name for name in METHODS if name != "lattice"])
        text("seed", "Seed")
    with solara.Details("Disease"):
        select("disease", "Disease", builtin.WAYS)
        text("substeps", "Substeps")
        select("identification", "Rates of the equations", get_args(IdentificationName))
    with solara.Details("Space"):
        select("lattice", "Lattice", get_args(LatticeName))
        select("motion", "Motion", get_args(MotionName))
        select("boundary", "Edges", get_args(BoundaryName))
        select("outbreak", "Outbreak", ["anywhere", "centre"])
        select("kernel", "Contacts at a distance", ["none", "gaussian", "bump", "disc"])
        text("size", "Size (empty: from the contacts)")
    with solara.Details("Interventions"):
        select("measure", "Intervention", MEASURES)
        if form.measure in _STRENGTHS:
            Dial(_STRENGTHS[form.measure], form.strength, partial(change, "strength"))
            text("trigger", "When: a step, or a share such as 20%")
    with solara.Details("Behaviours"):
        for kind in (member.kind for member in Behaviour.family()):
            label = kind.replace("-", " ").capitalize()
            solara.Checkbox(
                label=label, value=kind in form.behaviours, on_value=partial(toggle, kind)
            )


def _r0_in_words(epidemic: Epidemic) -> str:
    """The label of the empty box, which says what the infection probability gives."""
    r0 = epidemic.reproduction_number
    return "R0" if r0 is None else f"R0: {r0:.3g}"
