"""The page's controls, as the lists from which browser/controls.vue makes them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mesa_sir.behaviours import NEED_PLACES, Behaviour
from mesa_sir.epidemic.course import probability_in_force
from mesa_sir.epidemic.disease import DEATH, ONSET, RECOVERY, WANING, Disease
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import unknown
from mesa_sir.methods import METHODS
from mesa_sir.support.display import as_sentence
from mesa_sir.support.settings import checked
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.form import (
    NO_VACCINE,
    RAMP,
    can_vaccinate,
    has_loaded_strength,
    initial_in_use,
    stages_with_dials,
)
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.pointer_tools import TOOLS
from mesa_sir.viz.page.presets import PACES, baseline_of
from mesa_sir.viz.page.session import LARGEST_UPLOAD
from mesa_sir.viz.page.stage import Stage
from mesa_sir.viz.pictures.colours import ColourBy, choices_of, name_in
from mesa_sir.viz.pictures.graph import TOO_LARGE, is_too_large

_STAGES = {
    ONSET: "End of incubation",
    RECOVERY: "Recovery probability",
    WANING: "Loss of immunity",
    DEATH: "Death probability",
}
_STRENGTHS = {
    "vaccinate": "Share vaccinated",
    "reduce-transmission": "Reduction",
    "quarantine": "Share quarantined",
    "cordon": "Width of the cordon",
}
_ARGUMENTS = {
    "n": "Nodes",
    "k": "Neighbours",
    "d": "Neighbours",
    "m": "New links",
    "p": "Probability",
    "radius": "Reach",
    "seed": "Graph",
}
_MEASURES = {
    "vaccinate": "One round, among the susceptibles.",
    "reduce-transmission": f"It comes in gradually, over {RAMP} steps, and then stays.",
    "quarantine": "One round, among those who are contagious then.",
    "cordon": "A ring around the middle. A width of 1 spans the lattice.",
}


def control(kind: str, name: str, label: str, value: object = None, **more: object) -> Data:
    """`kind` is text, dial, select, radio, check, button, file, note, status, alert or rules."""
    return {"kind": kind, "name": name, "label": label, "value": value, **more}


def note(name: str, text: str, kind: str = "note") -> list[Data]:
    """Nothing, if there is no text."""
    return [control(kind, name, text)] if text else []


def choice(
    kind: str, name: str, label: str, value: object, options: Mapping[str, str] | Iterable[str]
) -> Data:
    """`options` are the values, or a dict of them with their labels."""
    labels = options if isinstance(options, Mapping) else {each: each for each in options}
    return control(kind, name, label, str(value), options=list(labels.items()))


def section(controls: Iterable[Data], title: str = "") -> Data:
    """With a title, it is folded away."""
    return {"title": title, "controls": list(controls)}


class _Settings:
    """`running` is the epidemic of the last settings that worked."""

    def __init__(self, choices: Choices, running: Epidemic) -> None:
        self.form = choices.form
        self.loaded = choices.loaded
        self.running = running
        self.texts = self.form.as_text()
        self.base = choices.preset.scenario.epidemic

    def text(self, name: str, label: str, shown: str = "", hint: str = "") -> Data:
        return control("text", name, label, shown or self.texts[name], hint=hint)

    def dial(self, name: str, label: str) -> Data:
        return control("dial", name, label, float(self.texts[name]))

    def select(self, name: str, label: str) -> Data:
        options = filter(self._is_possible, self.loaded.options_for(name))
        return choice("select", name, label, self.texts[name], options)

    def _is_possible(self, option: str) -> bool:
        needs_places = option == "cordon" or (option in METHODS and METHODS[option].spatial)
        return not (needs_places and self.running.network)

    def people(self) -> list[Data]:
        form = self.form
        table = self.running.table
        in_use = initial_in_use(self.form)
        realised = f"{self.running.realised_contacts:.3g}"
        follows_size = self.running.size_sets_contacts and form.size
        controls = [
            self.text("susceptible", table.first_susceptible.column),
            self.text("infected", table.first_contagious.column),
            self.text("contacts", "Contacts", realised if follows_size else ""),
            *(self.text(f"initial.{state}", state) for state in in_use),
        ]
        if self.running.network:  # it sets the susceptibles and the contacts
            del controls[2], controls[0]
        if unused := ", ".join(state for state in form.initial if state not in in_use):
            controls += note(
                "unused", f"{form.disease} starts without the people loaded as {unused}."
            )
        network = self.running.network
        where = f"With {network.links}" if network else f"On {self.running.grid} cells"
        return controls + note("realised", f"{where}, people have {realised} contacts.")

    def network(self) -> list[Data]:
        names = self.form.network
        return [self.text(f"network.{name}", f"{_ARGUMENTS[name]} ({name})") for name in names]

    def spread(self) -> list[Data]:
        form = self.form
        running = self.running
        alpha = self.dial("infection_probability", "Infection probability")
        if form.reproduction_number.strip() or has_loaded_strength(form, self.base):
            alpha["value"] = running.infection_probability
        stages = stages_with_dials(form, self.base)
        r0 = running.reproduction_number
        meaning = baseline_of(form.against).meaning
        return [
            alpha,
            *(self.dial(each.probability, _STAGES[each]) for each in stages),
            self.text("reproduction_number", "ODE's R0", hint="" if r0 is None else f"{r0:.3g}"),
            self.text("seed", "Seed", hint="any"),
            self.select("against", "Baseline"),
            *note("meaning", f"{meaning[0].upper()}{meaning[1:]}."),
        ]

    def disease(self) -> list[Data]:
        disease = self.running.disease
        return [
            self.select("disease", "Disease"),
            self.text("substeps", "Substeps"),
            self.select("identification", "Rates of the equations"),
            *note("rules", str(disease) if isinstance(disease, Disease) else "", "rules"),
        ]

    def space(self) -> list[Data]:
        return [
            self.select("lattice", "Lattice"),
            self.select("motion", "Motion"),
            self.select("boundary", "Edges"),
            self.select("outbreak", "Outbreak"),
            self.select("kernel", "Contacts at a distance"),
            self.text("size", "Size", hint="from the contacts"),
        ]

    def interventions(self) -> list[Data]:
        controls = [self.select("measure", "Intervention")]
        if strength := _STRENGTHS.get(self.form.measure):
            controls.append(self.dial("strength", strength))
            controls.append(self.text("trigger", "When: a step, or a share ill, as 20%"))
            controls += note("about.measure", _MEASURES[self.form.measure])
        return controls

    def behaviours(self) -> list[Data]:
        controls = []
        for member in Behaviour.family():
            if self.running.network and member in NEED_PLACES:
                continue
            kind = member.kind
            is_chosen = kind in self.form.behaviours
            label = kind.replace("-", " ").capitalize()
            controls.append(control("check", f"behave.{kind}", label, is_chosen))
            if is_chosen and kind not in self.loaded.behaviours:
                values = (f"{k} {v:g}" for k, v in vars(member()).items() if v is not None)
                controls += note(f"about.{kind}", f"With {', '.join(values)}.")
        return controls


def settings(choices: Choices, running: Epidemic) -> list[Data]:
    """The few settings that everyone needs, and the rest folded away."""
    parts = _Settings(choices, running)
    return [
        section(parts.people() + parts.network() + parts.spread()),
        section(parts.disease(), "Disease"),
        *([] if running.network else [section(parts.space(), "Space")]),
        section(parts.interventions(), "Interventions"),
        section(parts.behaviours(), "Behaviours"),
    ]


# The rows of controls above and beneath the pictures, and how they are set.

SHARE = 0.25
"""Of the susceptibles, whom the button vaccinates."""
_PARTS = {"epidemic": "The epidemic", "why": "Why do they differ?"}
_PACES = {str(pace): f"{pace} steps/s" for pace in PACES}
_SWITCHES = {"has_ghost": "Last run", "has_band": "Many runs", "is_zoomed": "Only the ill"}


@dataclass
class View:
    """All that a user can set without changing the run, and what the page has to say."""

    colour_by: ColourBy
    pace: int
    tool: str = "look"
    is_explaining: bool = False
    has_ghost: bool = True
    has_band: bool = False
    is_zoomed: bool = False
    problem: str = ""
    said: str = ""
    _given: ColourBy = field(init=False)

    def __post_init__(self) -> None:
        self._given = self.colour_by

    def set(self, name: str, value: object) -> None:
        """Act on one of the controls that change only the view."""
        options = {"part": _PARTS, "pace": _PACES, "tool": TOOLS}.get(name)
        if options and str(value) not in options:
            raise unknown(name, value, options)
        if name == "part":
            self.is_explaining = value == "why"
        elif name == "pace":
            self.pace = int(str(value))
        elif name == "tool":
            self.tool = str(value)
        elif name == "colour":  # the page's own keeps the ends of its scale
            self.colour_by = self._given if value == name_in(self._given) else str(value)
        elif name in _SWITCHES:
            setattr(self, name, checked(name, value, bool))
        else:
            raise unknown("control", name, _SWITCHES)


def heading(choices: Choices, view: View) -> list[Data]:
    questions = {key: preset.problem for key, preset in choices.presets.items()}
    preset = choice("select", "preset", "Preset", choices.key, questions)
    part = choice("radio", "part", "Tab", "why" if view.is_explaining else "epidemic", _PARTS)
    return [section([preset, *note("source", choices.preset.source)]), section([part])]


def messages(watch: str, problem: str, said: str) -> list[Data]:
    """The status is always there, so that a screen reader hears it change."""
    first = note("problem", problem[:1].upper() + problem[1:], "alert") or note("watch", watch)
    return [section(first), section([control("status", "said", said)])]


def tools(view: View, has_places: bool) -> list[Data]:
    pace = choice("select", "pace", "Speed", view.pace, _PACES)
    tool = choice("radio", "tool", "Tool", view.tool, TOOLS)
    switches = [
        control("check", name, text, getattr(view, name)) for name, text in _SWITCHES.items()
    ]
    return [section([pace]), section([tool] * has_places), section(switches)]


def _probability_now(stage: Stage) -> Data:
    """The dial, and beside it what the interventions make of its value."""
    model = stage.model
    when = f"at step {model.epidemic_run.time}" if stage.is_in_the_past else "now"
    label = f"Infection probability {when}"
    dial = control("dial", "probability", label, model.infection_probability)
    alphas = probability_in_force(model.epidemic, model.epidemic_run)
    in_force = sorted({f"{alpha:.3g}" for alpha in alphas}, key=float)
    if in_force != [f"{model.epidemic_run.schedule.infection_probability:.3g}"]:
        values = " to ".join(dict.fromkeys([in_force[0], in_force[-1]]))
        dial |= {
            "label": "Infection probability before measures",
            "hint": f"and with them {values} {when}",
        }
    return dial


def actions(stage: Stage, view: View) -> list[Data]:
    model = stage.model
    colour = name_in(view.colour_by)
    possible = can_vaccinate(model.epidemic)
    colours = dict.fromkeys([*choices_of(model), colour])
    acts = [
        _probability_now(stage),
        control("button", "vaccinate", f"Vaccinate {SHARE:.0%} now", disabled=not possible),
    ]
    is_drawn = not is_too_large(model.epidemic)
    if len(colours) > 1 and is_drawn:
        acts.append(choice("select", "colour", "Colour by", colour, list(colours)))
    files = [control("button", "data", "Data")]
    if not model.recipe.code:  # a file could not replay the user's own code
        files.append(control("button", "scenario", "Scenario"))
    files.append(control("file", "upload", "Upload", largest=LARGEST_UPLOAD))
    notes = [
        *note("undrawn", "" if is_drawn else as_sentence(TOO_LARGE)),
        *note("colours", stage.colour_note),
        *note("vaccine", "" if possible else f"Nobody can be vaccinated: {NO_VACCINE}."),
        *(control("note", f"caveat-{i}", f"Note: {text}.") for i, text in enumerate(model.notes)),
    ]
    return [section(acts), section(files), section(notes)]
