"""Flags, made from the same fields that validate their values. Each is read as text."""

from dataclasses import field, make_dataclass
from pathlib import Path
from typing import Annotated, Any

from cyclopts import Group, Parameter

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, unknown
from mesa_sir.methods import METHODS, Scheme
from mesa_sir.support.atomic import FIGURES
from mesa_sir.support.settings import Settings

EPIDEMIC = Group("The epidemic", sort_key=2)
SCHEME = Group("The continuous methods", sort_key=3)
PAPERS = Group(
    "Methods from the papers",
    sort_key=7,
    help="You need these only to repeat a paper: "
    f"{', '.join(name for name, method in METHODS.items() if method.from_papers)}.",
)

_ONLY_IN_FILES = ("groups", "immunity", "local_density", "local_contacts", "interventions")
_SPECIAL: dict[str, dict[str, Any]] = {
    "landscape": {"metavar": "FILE"},
    "network": {"metavar": "FILE"},
    "reproduction_number": {"alias": "--r0"},
    "initial": {"kind": list[str], "consume_multiple": True, "metavar": "STATE=COUNT"},
    "parameters": {"kind": list[str], "consume_multiple": True, "metavar": "NAME=VALUE"},
    "where": {"kind": list[str], "metavar": "COLUMN=VALUE"},
}
_FROM_PAPERS = ("one_per_cell", "order", "neighbourhood", "movement", "vaccination", "rounding")
_PAIRS = {
    "initial": "a state and a count, as Exposed=20",
    "parameters": "a name and a value, as beds=60",
}

File = Annotated[Path | None, Parameter(help="A scenario file in TOML. Flags override it.")]
Json = Annotated[bool, Parameter(help="Print JSON in place of the table.", negative=())]


def flag(text: str, kind: Any = str, **more: Any) -> Any:
    more |= {"metavar": "VALUE"} if kind is str else {}
    return Annotated[kind | None, Parameter(help=text, negative=(), show_default=False, **more)]


Method = flag(
    f"{', '.join(name for name, method in METHODS.items() if not method.from_papers)}, "
    "or a method from the papers. [default: lattice]"
)
Steps = flag(
    "The number of steps, the last date, or end to run until the epidemic is over. [default: 100]"
)
Seed = flag("A whole number that makes the result repeatable. By default one is drawn and shown.")
FigureFormat = flag("The figure's format: png, pdf or svg. [default: png]")
MovieCurves = Annotated[bool, Parameter(help="Draw the curves beside the movie.", negative=())]
Behaviours = flag(
    "self-isolation, caution, superspreaders, contact-tracing, households, fleeing or commuting.",
    list[str],
    group=EPIDEMIC,
    consume_multiple=True,
)


def figure_name(stem: str, figure_format: str | None) -> str:
    """The name of a command's figure, in the format that --figure-format asks for."""
    suffix = "." + ("png" if figure_format is None else figure_format.strip().lower().lstrip("."))
    if suffix not in FIGURES:
        raise unknown("figure format", figure_format, [each[1:] for each in FIGURES])
    return stem + suffix


def flags_of(settings: type[Settings], group: Group, names: Any = None) -> list[Any]:
    flags = []
    for name, about in settings.model_fields.items():
        if name not in _ONLY_IN_FILES and (names is None or name in names):
            switch = isinstance(about.default, bool)
            default = (
                "" if about.default in (None, {}) or switch else f" [default: {about.default}]"
            )
            options = {"kind": bool if switch else str} | _SPECIAL.get(name, {})
            section = PAPERS if name in _FROM_PAPERS else group
            kind = flag(f"{about.description}{default}", group=section, **options)
            flags.append((name, kind, field(default=None)))
    return flags


def bundle(name: str, flags: list[Any]) -> Any:
    """A parameter that stands for all these flags."""
    # Python 3.11 would put the class in the module `types`, where Cyclopts takes it for a built-in.
    kind = make_dataclass(name, flags, namespace={"__module__": __name__})
    return Annotated[kind | None, Parameter(name="*")]


_DESCRIBING = [*flags_of(Epidemic, EPIDEMIC), ("behaviours", Behaviours, field(default=None))]
EpidemicFlags = bundle("EpidemicFlags", _DESCRIBING)
ScenarioFlags = bundle("ScenarioFlags", _DESCRIBING + flags_of(Scheme, SCHEME))


def given(flags: Any, **more: Any) -> dict[str, Any]:
    """The flags that were typed."""
    values = (vars(flags) if flags else {}) | more
    for name in _PAIRS:
        if values.get(name):
            values[name] = dict(_pair(name, text) for text in values[name])
    return {name: value for name, value in values.items() if value is not None}


def _pair(flag: str, text: str) -> tuple[str, str]:
    name, _, value = text.rpartition("=")
    if not name:
        raise InputError(f"--{flag} {text}: give {_PAIRS[flag]}")
    return name, value


def scenario_of(file: Path | None, flags: Any, **more: Any) -> Any:
    from mesa_sir.scenario import Scenario

    return Scenario.load(file, **given(flags, **more))
