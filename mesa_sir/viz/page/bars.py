"""The rows of controls above and beneath the pictures, and how they are set."""

from dataclasses import dataclass, field

from mesa_sir.analysis.outcomes import probability_in_force
from mesa_sir.epidemic.settings import checked
from mesa_sir.errors import unknown
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.controls import choice, control, note, section
from mesa_sir.viz.page.form import NO_VACCINE, can_vaccinate
from mesa_sir.viz.page.hands import TOOLS
from mesa_sir.viz.page.limits import LARGEST_UPLOAD
from mesa_sir.viz.page.panel import Data
from mesa_sir.viz.page.presets import PACES
from mesa_sir.viz.page.stage import Stage
from mesa_sir.viz.pictures.colour_key import ColourBy, name_in
from mesa_sir.viz.pictures.values import choices_of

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
    questions = {key: preset.question for key, preset in choices.presets.items()}
    preset = choice("select", "preset", "Preset", choices.key, questions)
    part = choice("radio", "part", "Tab", "why" if view.is_explaining else "epidemic", _PARTS)
    return [section([preset, *note("source", choices.preset.source)]), section([part])]


def messages(watch: str, problem: str, said: str) -> list[Data]:
    """The status is always there, so that a screen reader hears it change."""
    first = note("problem", problem[:1].upper() + problem[1:], "alert") or note("watch", watch)
    return [section(first), section([control("status", "said", said)])]


def tools(view: View) -> list[Data]:
    pace = choice("select", "pace", "Speed", view.pace, _PACES)
    tool = choice("radio", "tool", "Tool", view.tool, TOOLS)
    switches = [
        control("check", name, text, getattr(view, name)) for name, text in _SWITCHES.items()
    ]
    return [section([pace]), section([tool]), section(switches)]


def _probability_now(stage: Stage) -> Data:
    """The dial, and beside it what the measures make of its value."""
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
    if len(colours) > 1:
        acts.append(choice("select", "colour", "Colour by", colour, list(colours)))
    files = [control("button", "data", "Data")]
    if not model.recipe.code:  # a file could not replay the user's own code
        files.append(control("button", "scenario", "Scenario"))
    files.append(control("file", "upload", "Upload", largest=LARGEST_UPLOAD))
    notes = [
        *note("colours", stage.colour_note),
        *note("vaccine", "" if possible else f"Nobody can be vaccinated: {NO_VACCINE}."),
        *(control("note", f"caveat-{i}", f"Note: {text}.") for i, text in enumerate(model.notes)),
    ]
    return [section(acts), section(files), section(notes)]
