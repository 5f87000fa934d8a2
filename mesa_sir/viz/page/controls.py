"""The page's controls, as the lists from which browser/controls.vue makes them."""

from collections.abc import Iterable, Mapping

from mesa_sir.epidemic import builtin
from mesa_sir.epidemic.disease import Disease
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.models.behaviours import Behaviour
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.form import RAMP, initial_in_use, stages_with_dials
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.wording import baseline_of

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
        return choice("select", name, label, self.texts[name], self.loaded.options_for(name))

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
        if unused := ", ".join(state for state in form.initial if state not in in_use):
            controls += note(
                "unused", f"{form.disease} starts without the people loaded as {unused}."
            )
        grid = self.running.grid
        return controls + note("realised", f"On {grid} cells, people have {realised} contacts.")

    def spread(self) -> list[Data]:
        form = self.form
        running = self.running
        alpha = self.dial("infection_probability", "Infection probability")
        if form.reproduction_number.strip():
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

    def measures(self) -> list[Data]:
        controls = [self.select("measure", "Intervention")]
        if strength := _STRENGTHS.get(self.form.measure):
            controls.append(self.dial("strength", strength))
            controls.append(self.text("trigger", "When: a step, or a share ill, as 20%"))
            controls += note("about.measure", _MEASURES[self.form.measure])
        return controls

    def behaviours(self) -> list[Data]:
        controls = []
        for member in Behaviour.family():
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
        section(parts.people() + parts.spread()),
        section(parts.disease(), "Disease"),
        section(parts.space(), "Space"),
        section(parts.measures(), "Interventions"),
        section(parts.behaviours(), "Behaviours"),
    ]
