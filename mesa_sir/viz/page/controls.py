"""The sidebar: the few settings that everyone needs, and the rest folded away."""

from collections.abc import Callable
from functools import partial
from typing import Any, get_args

import solara

from mesa_sir.epidemic.disease import State
from mesa_sir.epidemic.epidemic import DiseaseName, IdentificationName, MotionName
from mesa_sir.epidemic.settings import BoundaryName, LatticeName
from mesa_sir.files.scenario import Scenario
from mesa_sir.models.behaviours import Behaviour
from mesa_sir.models.methods import METHODS
from mesa_sir.viz.page.form import AS_LOADED, MEASURES, Form, form_of

_STAGES = {
    State.INFECTED: ("recovery_probability", "Recovery probability"),
    State.INCUBATING: ("onset_probability", "End of incubation"),
    State.RECOVERED: ("waning_probability", "Loss of immunity"),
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
    form: Form, base: Scenario, good: Scenario, change: Callable[[str, Any], None]
) -> None:
    """`base` is what was loaded, and `good` the last scenario that worked."""
    loaded = form_of(base)

    def text(name: str, label: str) -> None:
        _Entry(label=label, text=form[name], event_enter=partial(change, name))

    def select(name: str, label: str, values: Any) -> None:
        choices = [*values, *([AS_LOADED] if loaded[name] == AS_LOADED else [])]
        solara.Select(label, choices, form[name], partial(change, name))

    def dial(name: str, label: str) -> None:
        Dial(label, form[name], partial(change, name)).key(name)

    def toggle(kind: str, on: bool) -> None:
        change("behaviours", [*(each for each in form["behaviours"] if each != kind), *[kind] * on])

    geometric = [stage.state for stage in good.epidemic.stages if not stage.duration]
    with solara.Row():
        text("susceptible", "Susceptible")
        text("infected", "Infected")
        sized = good.epidemic.size_sets_contacts and form["size"]
        contacts = f"{good.epidemic.realised_contacts:.3g}" if sized else form["contacts"]
        _Entry(label="Contacts", text=contacts, event_enter=partial(change, "contacts"))
    dial("infection_probability", "Infection probability")
    for state in geometric:
        dial(*_STAGES[state])
    with solara.Row():
        select("against", "Baseline", [name for name in METHODS if name != "lattice"])
        text("seed", "Seed")
    with solara.Details("Disease"):
        select("disease", "Disease", get_args(DiseaseName))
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
        if form["measure"] in _STRENGTHS:
            dial("strength", _STRENGTHS[form["measure"]])
            text("trigger", "When: a step, or a share such as 20%")
    with solara.Details("Behaviours"):
        for kind in (member.kind for member in Behaviour.family()):
            label = kind.replace("-", " ").capitalize()
            solara.Checkbox(
                label=label, value=kind in form["behaviours"], on_value=partial(toggle, kind)
            )
