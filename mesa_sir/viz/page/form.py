"""The page's controls as plain values, and the scenario that they make."""

import math
from dataclasses import dataclass, field, replace
from typing import Self, get_args

from mesa_sir.epidemic.disease import STAGES, WAYS, Disease, Stage
from mesa_sir.epidemic.epidemic import STRENGTHS, Epidemic
from mesa_sir.epidemic.grid import HEADINGS
from mesa_sir.epidemic.keywords import IdentificationName, MotionName
from mesa_sir.epidemic.network import Network, RandomGraph
from mesa_sir.epidemic.regions import Disc, Region
from mesa_sir.epidemic.states import State, folded
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.io.toml import tidy
from mesa_sir.methods import METHODS, Scheme
from mesa_sir.scenario import Scenario
from mesa_sir.support.settings import BoundaryName, LatticeName, Probability, Real, checked
from mesa_sir.viz.page.session import Keywords

AS_LOADED = "as loaded"
INTERVENTIONS = ("none", "vaccinate", "reduce-transmission", "quarantine", "cordon")
RAMP = 10
"""The steps over which the form's reduction of transmission comes in."""
NO_VACCINE = "the disease has no state 'Recovered' for the vaccinated to enter"
OPTIONS: dict[str, tuple[str, ...]] = {
    "against": tuple(name for name in METHODS if name != "lattice"),
    "disease": tuple(WAYS),
    "identification": get_args(IdentificationName),
    "lattice": get_args(LatticeName),
    "motion": get_args(MotionName),
    "boundary": get_args(BoundaryName),
    "outbreak": ("anywhere", "centre"),
    "kernel": ("none", "gaussian", "bump", "disc"),
    "measure": INTERVENTIONS,
}
"""The options of the settings that are chosen from a list."""
OF_A_LATTICE = ("lattice", "motion", "boundary", "outbreak", "kernel", "size")
_TYPED = ("susceptible", "infected", "contacts", "substeps")
_CHOSEN = ("lattice", "motion", "boundary", "identification")
_WITHOUT_PREFIX = ("probabilities", "model_params")
"""The fields whose entries are settings by their own names."""


@dataclass(frozen=True)
class Form:
    """What the controls hold. Text is as it was typed, and may be wrong."""

    susceptible: str
    infected: str
    initial: dict[str, str]
    contacts: str
    infection_probability: float
    reproduction_number: str
    """If it is not empty, it takes the place of the infection probability."""
    disease: str
    probabilities: dict[str, float]
    """For each stage of the named diseases, by its keyword."""
    substeps: str
    identification: str
    lattice: str
    motion: str
    boundary: str
    outbreak: str
    kernel: str
    size: str
    against: str
    seed: str
    behaviours: tuple[str, ...]
    measure: str
    strength: float = 0.5
    trigger: str = "10"
    network: dict[str, str] = field(default_factory=dict)
    """The arguments of a random graph."""
    parameters: dict[str, str] = field(default_factory=dict)
    """The numbers that the epidemic's formulas name."""
    model_params: dict[str, str] = field(default_factory=dict)
    """The values of a user's controls that set none of the fields above."""

    def as_text(self) -> dict[str, str]:
        """Each setting by the name that its control and the address use."""
        texts: dict[str, str] = {}
        for name, value in vars(self).items():
            if name in _WITHOUT_PREFIX:
                texts |= {keyword: str(each) for keyword, each in value.items()}
            elif isinstance(value, dict):
                texts |= {f"{name}.{part}": str(each) for part, each in value.items()}
            else:
                texts[name] = ",".join(value) if isinstance(value, tuple) else str(value)
        return texts

    def options_for(self, name: str) -> list[str]:
        """What can be chosen, if this is the form as it was loaded."""
        return list(dict.fromkeys([*OPTIONS[name], getattr(self, name)]))

    def read(self, key: str, text: str, loaded: "Form") -> tuple[str, object]:
        """The field and the value that one of the settings of `as_text` stands for."""
        if key not in self.as_text():
            raise unknown("setting", key, self.as_text())
        name, _, part = key.partition(".")
        for holder in _WITHOUT_PREFIX:
            if key in getattr(self, holder):
                name = holder
                part = key
        if name in OPTIONS and text not in loaded.options_for(name):
            raise unknown(name, text, loaded.options_for(name))
        if name == "behaviours":
            return name, tuple(kind for kind in text.split(",") if kind)
        is_dial = name in ("infection_probability", "probabilities", "strength")
        value = checked(part or name, text, Probability) if is_dial else text
        if part:
            value = getattr(self, name) | {part: value}
        return name, value

    def with_value(self, name: str, value: object) -> Self:
        """A copy in which only this field changes."""
        change: Keywords = {name: value}
        return replace(self, **change)

    def on_lattice(self, lattice: str, running: Epidemic) -> Self:
        """The form for another lattice, on which the same people find room."""
        slots = len(HEADINGS[lattice])
        before = len(HEADINGS[running.lattice])
        form = replace(self, lattice=lattice)
        if running.one_per_cell or slots == before:
            return form
        if running.size and running.population > running.grid.cells * slots:
            sides = (math.ceil(side * math.sqrt(before / slots)) for side in running.size)
            return replace(form, size="x".join(map(str, sides)))
        if running.size or running.kernel:
            return form
        return replace(form, contacts=f"{running.contacts * (slots - 1) / (before - 1):.6g}")

    def changed(self, name: str, value: object, running: Epidemic) -> Self:
        """The form after one control is used. Of two controls that set one thing, the last wins."""
        form = self.with_value(name, value)
        if name == "lattice":
            return self.on_lattice(form.lattice, running)
        if name == "contacts" and self.kernel == "none":
            return replace(form, size="")
        if name == "infection_probability":
            return replace(form, reproduction_number="")
        if self.reproduction_number and not form.reproduction_number.strip():
            alpha = running.infection_probability
            return replace(form, reproduction_number="", infection_probability=alpha)
        return form


def _as_text(number: float | None) -> str:
    """The number with every digit that is needed to read it back."""
    return "" if number is None else str(number).removesuffix(".0")


def _for_a_dial(epidemic: Epidemic, keyword: str) -> float:
    """A formula has no dial, so any number will do for it."""
    value = getattr(epidemic, keyword)
    return 0.0 if isinstance(value, str) else value


def has_loaded_strength(form: Form, loaded: Epidemic) -> bool:
    """Whether a transmission rate or a formula still sets α, since no control has been used."""
    given, value = loaded.strength
    is_untouched = form.infection_probability == loaded.infection_probability
    has_no_control = given == "transmission_rate" or isinstance(value, str)
    return has_no_control and is_untouched and not form.reproduction_number.strip()


def form_of(scenario: Scenario) -> Form:
    """What the controls cannot express stays in the scenario, and shows as AS_LOADED."""
    epidemic = scenario.epidemic
    outbreak = scenario.epidemic.outbreak
    keywords = [stage.probability for stage in STAGES]
    return Form(
        susceptible=_as_text(epidemic.susceptible),
        infected=_as_text(epidemic.infected),
        initial={name: _as_text(count) for name, count in epidemic.initial.items()},
        contacts=_as_text(epidemic.contacts),
        infection_probability=epidemic.infection_probability,
        reproduction_number=_as_text(epidemic.chosen().get("reproduction_number")),
        disease=AS_LOADED if isinstance(epidemic.disease, Disease) else epidemic.disease,
        probabilities={keyword: _for_a_dial(epidemic, keyword) for keyword in keywords},
        substeps=_as_text(epidemic.substeps),
        identification=epidemic.identification,
        lattice=epidemic.lattice,
        motion=epidemic.motion,
        boundary=epidemic.boundary,
        outbreak=AS_LOADED if isinstance(outbreak, Region) else outbreak or "anywhere",
        kernel=AS_LOADED if epidemic.kernel else "none",
        size="x".join(map(str, epidemic.size or ())),
        against=scenario.against or "ode",
        seed=_as_text(scenario.seed),
        behaviours=tuple(behaviour.kind for behaviour in scenario.options.get("behaviours", ())),
        measure=AS_LOADED if epidemic.interventions else "none",
        network=_arguments_of(epidemic.network),
        parameters={name: _as_text(value) for name, value in epidemic.named_numbers.items()},
    )


def _arguments_of(network: Network | None) -> dict[str, str]:
    if not isinstance(network, RandomGraph):
        return {}
    names = dict.fromkeys(["n", *network.fields_in_order()])
    return {name: _as_text(getattr(network, name)) for name in names}


def can_vaccinate(epidemic: Epidemic) -> bool:
    return State.RECOVERED in epidemic.states


def stages_with_dials(form: Form, loaded: Epidemic) -> list[Stage]:
    """The stages of the form's disease that go by a number, and not by a period or a formula."""
    return [stage for stage in WAYS.get(form.disease, {}) if not _loaded_pace(stage, loaded)]


def _loaded_pace(stage: Stage, loaded: Epidemic) -> dict[str, object]:
    if stage.period and (period := getattr(loaded, stage.period)):
        return {stage.period: period}
    formula = getattr(loaded, stage.probability)
    return {stage.probability: formula} if isinstance(formula, str) else {}


def initial_in_use(form: Form) -> dict[str, str]:
    """The form's `initial`, without the states that its disease lacks or fills by a keyword."""
    if form.disease == AS_LOADED:
        return form.initial
    states = {folded(name) for way in WAYS[form.disease].values() for name in way}
    usable = (states | {"recovered"}) - {"susceptible", "infected"}
    # A name with an underscore is that of a state in one group.
    return {
        name: text
        for name, text in form.initial.items()
        if folded(name) in usable
        or ("_" in name and folded(name.partition("_")[0]) in states | usable)
    }


def _disease_keywords(form: Form, loaded: Epidemic) -> dict[str, object]:
    """The disease, the pace of each of its stages, and how strongly it spreads."""
    values: dict[str, object] = {
        "disease": loaded.disease if form.disease == AS_LOADED else form.disease
    }
    for stage in WAYS.get(form.disease, {}):
        values |= _loaded_pace(stage, loaded) or {
            stage.probability: form.probabilities[stage.probability]
        }
    if has_loaded_strength(form, loaded):
        return values | dict([loaded.strength])
    if form.reproduction_number.strip():
        return values | tidy("", {"reproduction_number": form.reproduction_number})
    return values | {"infection_probability": form.infection_probability}


def _epidemic_keywords(form: Form, loaded: Epidemic) -> dict[str, object]:
    """The epidemic's keywords, except the interventions."""
    paces = [keyword for stage in STAGES for keyword in stage]
    replaced = {*paces, *STRENGTHS, "interventions"}
    values = {name: value for name, value in loaded.chosen().items() if name not in replaced}
    values |= _disease_keywords(form, loaded)
    values |= tidy("", {name: getattr(form, name) for name in _TYPED})
    values |= {name: getattr(form, name) for name in _CHOSEN}
    values["size"] = form.size.strip() or None
    if form.kernel != AS_LOADED:
        values["kernel"] = None if form.kernel == "none" else form.kernel
    if form.outbreak != AS_LOADED:
        values["outbreak"] = None if form.outbreak == "anywhere" else form.outbreak
    initial = {name: tidy("initial", text) for name, text in initial_in_use(form).items()}
    if form.disease == AS_LOADED and form.measure != AS_LOADED:
        # A state that only the loaded interventions filled has to be named to stay.
        initial = dict(loaded.with_interventions(()).initial) | initial
    if loaded.network:  # it sets these, so only an address can have changed them
        before = form_of(Scenario(loaded))
        for name in (*OF_A_LATTICE, "susceptible", "contacts"):
            if getattr(form, name) == getattr(before, name):
                del values[name]
        values["network"] = loaded.network.replace(**tidy("", form.network))
    parameters = {}
    for name, text in form.parameters.items():
        parameters[name] = checked(f"parameters.{name}", tidy(f"parameters.{name}", text), Real)
    return values | {"initial": initial, "parameters": parameters}


def _run_keywords(form: Form, base: Scenario) -> dict[str, object]:
    loaded = {behaviour.kind: behaviour for behaviour in base.options.get("behaviours", ())}
    usable = set(METHODS[form.against].options) & set(Scheme.model_fields)
    values = {name: value for name, value in base.options.items() if name in usable}
    values["behaviours"] = [loaded.get(kind, kind) for kind in form.behaviours]
    if seed := form.seed.strip():
        values["seed"] = seed
    return values | {"against": form.against, "method": base.method, "steps": base.steps}


def _trigger(text: str) -> dict[str, float]:
    number = tidy("trigger", text.rstrip("% "))
    if not isinstance(number, str) and number >= 0:
        if text.endswith("%") and number <= 100:
            return {"when_infected": number / 100}
        if not text.endswith("%") and not number % 1:
            return {"at_step": number}
    raise InputError(
        f"trigger={brief(text)}: must be a step, such as 10, or a share who are ill, "
        "from 0% to 100%"
    )


def _intervention(form: Form, epidemic: Epidemic) -> dict[str, object]:
    """The form's intervention for this epidemic, as a file would hold it."""
    if form.measure == "vaccinate" and not can_vaccinate(epidemic):
        raise InputError(f"vaccinate: {NO_VACCINE}; choose another intervention")
    common = {"kind": form.measure, **_trigger(form.trigger.strip())}
    if form.measure == "cordon":
        side = min(epidemic.grid.width, epidemic.grid.height)
        return common | {"region": Disc(round(form.strength * side / 2))}
    if form.measure == "reduce-transmission":
        return common | {"factor": round(1 - form.strength, 6), "ramp_steps": RAMP}
    return common | {"fraction": form.strength}


def scenario_of(form: Form, base: Scenario) -> Scenario:
    """`base` as the form changes it."""
    values = _epidemic_keywords(form, base.epidemic) | _run_keywords(form, base)
    if form.measure == AS_LOADED:
        return Scenario.from_dict(values | {"interventions": base.epidemic.interventions})
    values["interventions"] = absent = base.epidemic.with_interventions(()).interventions
    if form.measure != "none":
        values["interventions"] = (
            _intervention(form, Scenario.from_dict(values).epidemic),
            *absent,
        )
    return Scenario.from_dict(values)
