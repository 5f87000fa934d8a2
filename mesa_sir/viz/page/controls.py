"""The controls above and beneath the pictures, as the lists that browser/controls.vue shows."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from mesa_sir.epidemic.course import probability_in_force
from mesa_sir.errors import unknown
from mesa_sir.support.display import as_sentence
from mesa_sir.support.settings import checked
from mesa_sir.viz.page.chart import Extinction
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.form import NO_VACCINE, can_vaccinate
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.pointer_tools import TOOLS
from mesa_sir.viz.page.presets import PACES
from mesa_sir.viz.page.session import LARGEST_UPLOAD
from mesa_sir.viz.page.stage import Stage
from mesa_sir.viz.pictures.colours import ColourBy, choices_of, name_in
from mesa_sir.viz.pictures.graph import TOO_LARGE, is_too_large


def control(kind: str, name: str, label: str, value: object = None, **more: object) -> Data:
    """`kind` is text, dial, select, radio, check, button, file, note, status, alert or rules."""
    return {"kind": kind, "name": name, "label": label, "value": value, **more}


def note(name: str, text: str, kind: str = "note") -> list[Data]:
    """A list with one note, or an empty list if there is no text."""
    return [control(kind, name, text)] if text else []


def choice(
    kind: str, name: str, label: str, value: object, options: Mapping[str, str] | Iterable[str]
) -> Data:
    """`options` are the values, or a dict of them with their labels."""
    labels = options if isinstance(options, Mapping) else {each: each for each in options}
    return control(kind, name, label, str(value), options=list(labels.items()))


def section(controls: Iterable[Data], title: str = "") -> Data:
    """A group of controls. A section with a title is folded away."""
    return {"title": title, "controls": list(controls)}


SHARE = 0.25
"""The share of the susceptibles that the button vaccinates."""
_PARTS = {"epidemic": "The epidemic", "why": "Why do they differ?"}
_PACES = {str(pace): f"{pace} steps/s" for pace in PACES}
_SWITCHES = {"has_ghost": "Last run", "has_band": "Many runs", "is_zoomed": "Only the ill"}
_UNREPEATED = (
    "Earlier steps keep their colours, because the seed does not repeat this run. "
    "Take all random numbers from the model's own generators."
)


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
    refusal: str = ""
    """Why the settings are not in use. It stays until they are."""
    problem: str = ""
    """Why something else was refused. It stays until the next action that works, or Reset."""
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
            self.said = ""  # it was about the other tab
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


def messages(caption: str, view: View, said: str, extinction: Extinction | None) -> list[Data]:
    """The status is always there, so that a screen reader hears it change."""
    problem = view.problem
    if problem.partition(" ")[0].rstrip(":,").isalpha():  # a keyword keeps its spelling
        problem = problem[0].upper() + problem[1:]
    alert = f"{view.refusal} {problem}".strip()
    if extinction and not view.is_explaining:  # the explanation begins with it
        said = f"{extinction.words} {said}".strip()
    status = [control("status", "said", said)]
    if extinction and extinction.may_be_chance:
        status.append(control("button", "reseed", "Try another seed"))
    return [section(note("problem", alert, "alert") or note("watch", caption)), section(status)]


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
            "label": "Infection probability before interventions",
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
    files.append(control("button", "movie", "Movie"))
    files.append(control("file", "upload", "Upload", largest=LARGEST_UPLOAD))
    notes = [
        *note("undrawn", "" if is_drawn else as_sentence(TOO_LARGE)),
        *note("colours", stage.colour_note),
        *note("unrepeated", "" if stage.can_replay else _UNREPEATED),
        *note("vaccine", "" if possible else f"Nobody can be vaccinated: {NO_VACCINE}."),
        *(control("note", f"caveat-{i}", f"Note: {text}.") for i, text in enumerate(model.notes)),
    ]
    return [section(acts), section(files), section(notes)]
