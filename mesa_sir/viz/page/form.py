"""The page's controls as plain values, and the scenario that they make."""

from typing import Any

from mesa_sir.epidemic.disease import SUCCESSORS
from mesa_sir.epidemic.epidemic import STAGE_KEYWORDS
from mesa_sir.epidemic.regions import Disc
from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.errors import InputError
from mesa_sir.files.scenario import Scenario
from mesa_sir.files.toml import tidy
from mesa_sir.models.methods import METHODS

AS_LOADED = "as loaded"
MEASURES = ("none", "vaccinate", "reduce-transmission", "quarantine", "cordon")
_TYPED = ("susceptible", "infected", "contacts")
_CHOSEN = ("disease", "lattice", "motion", "boundary", "identification")
_SLID = ("infection_probability", *(pair[0] for pair in STAGE_KEYWORDS.values()))

Form = dict[str, Any]


def form_of(scenario: Scenario) -> Form:
    """What the controls cannot express stays in the scenario, and shows as AS_LOADED."""
    epidemic, outbreak = scenario.epidemic, scenario.epidemic.outbreak
    form = {name: getattr(epidemic, name) for name in (*_CHOSEN, *_SLID)}
    form |= {name: f"{getattr(epidemic, name):.15g}" for name in _TYPED}
    return form | {
        "size": "x".join(map(str, epidemic.size or ())),
        "kernel": AS_LOADED if epidemic.kernel else "none",
        "outbreak": "anywhere"
        if outbreak is None
        else outbreak
        if outbreak == "centre"
        else AS_LOADED,
        "against": scenario.against or "ode",
        "seed": "" if scenario.seed is None else str(scenario.seed),
        "measure": AS_LOADED if epidemic.interventions else "none",
        "strength": 0.5,
        "trigger": "10",
        "behaviours": [behaviour.kind for behaviour in scenario.options.get("behaviours", ())],
    }


def _measure(form: Form, base: Scenario) -> Any:
    kind, text = form["measure"], form["trigger"].strip()
    if kind in ("none", AS_LOADED):
        return base.epidemic.interventions if kind == AS_LOADED else ()
    number = tidy("trigger", text.rstrip("% "))
    if isinstance(number, str):
        raise InputError(
            f"when={text!r}: must be a step, such as 10, or a share infected, such as 20%"
        )
    when = {"when_infected": number / 100} if text.endswith("%") else {"at_step": number}
    if kind == "cordon":
        side = min(base.epidemic.grid.width, base.epidemic.grid.height)
        return {"kind": kind, "region": Disc(round(form["strength"] * side / 2)), **when}
    if kind == "reduce-transmission":
        return {"kind": kind, "factor": round(1 - form["strength"], 6), "ramp_steps": 10, **when}
    return {"kind": kind, "fraction": form["strength"], **when}


def scenario_of(form: Form, base: Scenario) -> Scenario:
    """`base` as the form changes it."""
    typed = {name: form[name] for name in _TYPED}
    values = tidy("", typed) | {name: form[name] for name in (*_CHOSEN, *_SLID)}
    values["size"] = form["size"].strip() or None
    for name, nothing in {"kernel": "none", "outbreak": "anywhere"}.items():
        if form[name] != AS_LOADED:
            values[name] = None if form[name] == nothing else form[name]
    values = base.epidemic.chosen() | values | {"interventions": ()}
    for state, (probability, period) in STAGE_KEYWORDS.items():
        if state not in SUCCESSORS[form["disease"]]:
            values.pop(period, None)
        if state not in SUCCESSORS[form["disease"]] or period in values:
            del values[probability]
    loaded = {behaviour.kind: behaviour for behaviour in base.options.get("behaviours", ())}
    values["behaviours"] = [loaded.get(kind, kind) for kind in form["behaviours"]]
    usable = set(METHODS[form["against"]].options) & set(Scheme.model_fields)
    values |= {name: value for name, value in base.options.items() if name in usable}
    values |= {"against": form["against"], "method": base.method, "steps": base.steps}
    if seed := form["seed"].strip():
        values["seed"] = seed
    sized = base if form["measure"] == AS_LOADED else Scenario.from_dict(dict(values))
    return Scenario.from_dict(values | {"interventions": _measure(form, sized)})
