"""The controls of the settings, and errors reworded with the controls' labels."""

import re
from typing import NamedTuple

from mesa_sir.behaviours import NEED_PLACES, Behaviour
from mesa_sir.epidemic.disease import DEATH, ONSET, RECOVERY, WANING, Disease, rules_of
from mesa_sir.epidemic.epidemic import STRENGTHS, Epidemic
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError
from mesa_sir.methods import METHODS
from mesa_sir.support.display import TextTable
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.controls import choice, control, note, section
from mesa_sir.viz.page.form import RAMP, has_loaded_strength, initial_in_use, stages_with_dials
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.presets import baseline_of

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
_INTERVENTIONS = {
    "vaccinate": "One round, among the susceptibles.",
    "reduce-transmission": f"It comes in gradually, over {RAMP} steps, and then stays.",
    "quarantine": "One round, among those who are contagious then.",
    "cordon": "A ring around the middle. A width of 1 spans the lattice.",
}


def _rules(disease: Disease) -> str:
    """A line for each rule, since their table is too wide for the settings."""
    lines = []
    for part in rules_of(disease).parts:
        if isinstance(part, TextTable):
            lines += [
                f"{source} → {target}: {how}".replace("\n", ", ")
                for source, target, how in part.rows
            ]
        else:
            lines.append(str(part))
    return "\n".join(lines)


def _on_r0(running: Epidemic) -> str:
    """Why the R0 above the pictures is not the ODE's; empty if it is."""
    odes = running.reproduction_number
    own = running.spread_among_individuals(running.infection_probability).reproduction_number
    if odes is None or f"{own:.2f}" == f"{odes:.2f}":
        return ""
    assumed = running.meeting * (running.population - 1)
    contacts = running.realised_contacts
    causes = []
    if running.network:
        causes.append("people meet the same neighbours again")
    elif abs(contacts - assumed) > 0.001 * assumed:
        causes.append(f"people have {contacts:.3g} contacts here and {assumed:.3g} in the ODE")
    if not causes or (not running.network and abs(own * assumed / contacts - odes) > 0.005):
        causes.append("time passes in discrete steps")
    space = "network" if running.network else "lattice"
    return f"The {space}'s R0 is {own:.2f}, because {', and '.join(causes)}."


class _Settings:
    """`running` is the epidemic of the last settings that worked."""

    def __init__(self, choices: Choices, running: Epidemic) -> None:
        self.form = choices.form
        self.loaded = choices.loaded
        self.params = choices.params
        self.running = running
        self.texts = self.form.as_text()
        self.method = choices.preset.scenario.method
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
        people = f"{self.running.population:,} people have {realised} contacts each"
        return controls + note("realised", f"{where}, {people}.")

    def network(self) -> list[Data]:
        names = self.form.network
        return [self.text(f"network.{name}", f"{_ARGUMENTS[name]} ({name})") for name in names]

    def parameters(self) -> list[Data]:
        return [self.text(f"parameters.{name}", name) for name in self.form.parameters]

    def with_model_params(self, sections: list[Data]) -> list[Data]:
        """A user's controls come first. Each takes the place of a box of the same name."""
        boxes = _boxes(sections)
        own = []
        for name, param in self.params.items():
            if name in self.form.model_params:
                own.append(param.control(self.texts[name]))
            elif name in boxes and (text := str(boxes[name]["value"])):
                own.append(param.control(text))
        replaced = {each["name"] for each in own}
        replaced |= {*STRENGTHS, "about.formula"} if "transmission_rate" in replaced else set()
        for part in sections:
            part["controls"] = [each for each in part["controls"] if each["name"] not in replaced]
        return [section(own), *sections]

    def formula(self) -> list[Data]:
        """A note on a formula that the scenario has in place of the infection probability."""
        given, value = self.base.strength
        if not isinstance(value, str):
            return []
        if has_loaded_strength(self.form, self.base):
            words = f"The formula {given} = {value} is in use. This dial or an R0 replaces it."
            return note("about.formula", words)
        words = f"The formula {given} = {value} is not in use."
        return [*note("about.formula", words), control("button", "formula", "Use the formula")]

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
            *self.formula(),
            *(self.dial(each.probability, _STAGES[each]) for each in stages),
            self.text("reproduction_number", "ODE's R0", hint="" if r0 is None else f"{r0:.3g}"),
            self.text("seed", "Seed"),
            *note("about.r0", _on_r0(METHODS[self.method].prepare(running))),
            self.select("against", "Baseline"),
            *note("meaning", f"{meaning[0].upper()}{meaning[1:]}."),
        ]

    def disease(self) -> list[Data]:
        disease = self.running.disease
        return [
            self.select("disease", "Disease"),
            self.text("substeps", "Substeps"),
            self.select("identification", "Rates of the equations"),
            *note("rules", _rules(disease) if isinstance(disease, Disease) else "", "rules"),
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
            controls.append(self.text("trigger", "When"))
            when = "When is a step, such as 10, or a share who are ill, such as 20%."
            controls += note("about.measure", f"{_INTERVENTIONS[self.form.measure]} {when}")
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


def settings_of(choices: Choices, running: Epidemic) -> list[Data]:
    """The few settings that everyone needs, and the rest folded away."""
    parts = _Settings(choices, running)
    sections = [
        section(parts.parameters()),
        section(parts.people() + parts.network() + parts.spread()),
        section(parts.disease(), "Disease"),
        *([] if running.network else [section(parts.space(), "Space")]),
        section(parts.interventions(), "Interventions"),
        section(parts.behaviours(), "Behaviours"),
    ]
    return parts.with_model_params(sections)


_KEYWORD = re.compile(r"\w+\(.*?\)|(?<!\w)'.*?'|(\w+(?:\.\w+)*)(=?)")
"""A word, with any equals sign. One in a call or in quotes is passed over."""


class Refusal(NamedTuple):
    words: str
    boxes: set[str]
    """The names of the boxes to mark."""


def _boxes(sections: list[Data]) -> dict[str, Data]:
    controls = (each for part in sections for each in part["controls"])
    return {each["name"]: each for each in controls if each["value"] is not None}


def refusal_of(error: InputError, refused: list[Data], in_use: list[Data]) -> Refusal:
    """`refused` are the settings as they stand, and `in_use` the last that worked."""
    boxes = _boxes(refused)
    before = _boxes(in_use)
    changed = [
        name for name in before if name in boxes and boxes[name]["value"] != before[name]["value"]
    ]
    # A message may call the box network.k by its last part, and initial.Exposed by its first.
    keywords = {name: name for name in boxes}
    keywords |= {
        part: name for name in changed for part in (head_of(name), name.rpartition(".")[2])
    }
    named = set()

    def as_label(match: re.Match[str]) -> str:
        if not (name := keywords.get(match[1])) or not (match[2] or "_" in match[1]):
            return match[0]
        named.add(name)
        return boxes[name]["label"] + " = " * len(match[2])

    words = _KEYWORD.sub(as_label, str(error))
    culprits = [name for name in changed if name in named] or changed
    labels = tuple(boxes[name]["label"] for name in culprits)
    if labels and not words.startswith(labels):
        words = f"{' or '.join(labels)}: {words}"
    return Refusal(f"{words}. The last good settings are still in use.", set(culprits))


def marked(sections: list[Data], names: set[str]) -> list[Data]:
    for name, box in _boxes(sections).items():
        box["refused"] = name in names
    return sections
