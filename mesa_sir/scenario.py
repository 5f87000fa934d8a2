"""Scenario files: an epidemic, how to run it, and perhaps a sweep or policies, in TOML."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar, Self

import tomli_w

from mesa_sir.behaviours import Behaviour
from mesa_sir.epidemic.calendar import StartDate, is_table, length_of_run
from mesa_sir.epidemic.epidemic import Epidemic, overridden
from mesa_sir.epidemic.landscape import Landscape
from mesa_sir.epidemic.regions import Mask, Region
from mesa_sir.errors import InputError, brief
from mesa_sir.io.blocks import read_mask_table
from mesa_sir.io.packed import is_packed_text
from mesa_sir.io.text import decode, naming, read_bytes
from mesa_sir.io.toml import USE_SLASHES, read_toml, tidy
from mesa_sir.methods import Scheme, method_label, method_name, share_out
from mesa_sir.notes import on_r0
from mesa_sir.support.atomic import PathLike, atomic_path
from mesa_sir.support.display import Displayed, Summary, TextTable, as_parameters, summary_of
from mesa_sir.support.settings import (
    Length,
    Real,
    Runs,
    as_seed,
    checked,
    distinct_names,
    plain,
    several,
    spelling,
)

# A scenario's landscape, and the regions that say `on = "landscape"`.

_KEYS = {"disc": ("centre", "radius"), "rectangle": ("x", "y", "width", "height")}


def with_landscape(values: dict[str, Any]) -> dict[str, Any]:
    """A copy in which the landscape is read and the regions on it are placed."""
    if values.get("landscape") is not None:
        values = values | {"landscape": Landscape.parse(values["landscape"])}
    return {key: _with_regions(value, values) for key, value in values.items()}


def _with_regions(value: object, scenario: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_with_regions(item, scenario) for item in value]
    if not isinstance(value, dict):
        return value
    if "on" in value and "kind" in value:
        return _region(value, _only_landscape(scenario))
    return {key: _with_regions(item, scenario) for key, item in value.items()}


def _only_landscape(scenario: dict[str, Any]) -> Landscape:
    if scenario.get("landscape") is None:
        raise InputError('a region is on = "landscape", and there is none; add landscape = "FILE"')
    changes = checked("sweep", scenario.get("sweep", {}), dict), *several(scenario.get("policies"))
    if any(isinstance(each, dict) and "landscape" in each for each in changes):
        raise InputError(
            'a region is on = "landscape", and a sweep or a policy varies the landscape; '
            "write a scenario for each landscape"
        )
    return scenario["landscape"]


def _region(value: dict[str, Any], landscape: Landscape) -> Region:
    kind = spelling(value["kind"])
    if spelling(value["on"]) != "landscape":
        raise InputError(f'on={brief(value["on"])} is unknown; write on = "landscape"')
    if kind not in _KEYS:
        raise InputError(f"kind={brief(kind)} cannot be on the landscape; use disc or rectangle")
    if set(value) != {"kind", "on", *_KEYS[kind]}:
        raise InputError(f"{brief(value)}: give this {kind} just {', '.join(_KEYS[kind])}")
    if kind == "disc":
        x, y = checked("centre", value["centre"], tuple[Real, Real])
        return landscape.disc(x, y, value["radius"])
    return landscape.rectangle(value["x"], value["y"], value["width"], value["height"])


_RUN_KEYS = ("method", "against", "steps", "runs", "seed")
_STUDY_KEYS = ("methods", "maximise", "outcomes", "uncertain", "policies", "sweep")
_OTHER_KEYS = (*_RUN_KEYS, "behaviours", *_STUDY_KEYS, *Scheme.model_fields)
_FILE_KEYS = ("file", "shares", "mixing", "factors", "landscape", "densities", "network", "links")
"""The keys whose text is a file's name."""


@dataclass(frozen=True)
class Scenario(Displayed):
    """An epidemic and how to run it, as a scenario file holds them.

    Args:
        epidemic: What to simulate.
        method: The method that runs it.
        against: The baseline of a comparison. None leaves it to the command.
        steps: The length of a run, or "end" to run until the epidemic is over.
        runs: How many runs to make. None leaves it to the command.
        seed: The seed. With None, one is drawn.
        options: The behaviours, and keywords such as `time_step`.
        sweep: The file's table `[sweep]`.
        policies: Its `[[policies]]`, each a dict of a `name` and keywords.
        outcomes: Its `[outcomes]`, for the sweep and the policies.
        maximise: The outcomes of which more is better.
        uncertain: Its `[uncertain]`, for the policies.
        methods: The methods that run the policies. The default is `method` and `against`.
    """

    _drawn_by: ClassVar = "curves:plot_scenario"

    epidemic: Epidemic = field(default_factory=Epidemic)
    method: str = "lattice"
    against: str | None = None
    steps: Length = 100
    runs: int | None = None
    seed: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    sweep: dict[str, Any] = field(default_factory=dict)
    policies: tuple[dict[str, Any], ...] = ()
    outcomes: dict[str, str] | None = None
    maximise: tuple[str, ...] = ()
    uncertain: dict[str, Any] | None = None
    methods: tuple[str, ...] = ()

    @classmethod
    def load(cls, path: PathLike | None, **overrides: object) -> Self:
        """Read a scenario file.

        Args:
            path: A TOML file, or None to use only the overrides.
            overrides: Keywords that take the place of the file's values.

        Returns:
            The scenario.
        """
        values: dict[str, Any] = {}
        if path is not None:
            with naming(path):
                values = read_values(path)
                Epidemic.check_keywords(values, also=_OTHER_KEYS)
        return cls.from_dict(overridden(values, tidy("", overrides)))

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> Self:
        """Make a scenario from plain data.

        Args:
            values: The keys and values that a file would hold.

        Returns:
            The scenario.
        """
        Epidemic.check_keywords(values, also=_OTHER_KEYS)
        values = with_landscape(values)
        readers: dict[str, Any] = {
            "method": method_name,
            "against": method_name,
            "steps": lambda steps: length_of_run(
                steps, checked("start_date", values.get("start_date"), StartDate)
            ),
            "runs": lambda runs: checked("runs", runs, Runs),
            "seed": as_seed,
            "sweep": lambda table: checked("sweep", table, dict),
            "policies": _policies,
            "outcomes": _outcomes,
            "maximise": lambda names: checked("maximise", several(names), tuple[str, ...]),
            "uncertain": lambda table: checked("uncertain", table, dict),
            "methods": lambda names: tuple(map(method_name, several(names))),
        }
        run = {key: read(values.pop(key)) for key, read in readers.items() if key in values}
        given = {key: values.pop(key) for key in Scheme.model_fields if key in values}
        options = {key: getattr(Scheme(**given), key) for key in given}
        if behaviours := several(values.pop("behaviours", None)):
            options["behaviours"] = tuple(map(Behaviour.parse, behaviours))
        return cls(Epidemic(**values), options=options, **run)

    @property
    def own_options(self) -> dict[str, Any]:
        """The options that are for `method`, without those that are for `against`."""
        return share_out(self.options, self.method, self.against or self.method)[0]

    @property
    def named_policies(self) -> dict[str, dict[str, Any]]:
        """Each policy's keywords, by its name."""
        copies = map(dict, self.policies)
        return {keywords.pop("name"): keywords for keywords in copies}

    def _as_summary(self) -> Summary:
        of_epidemic = summary_of(self.epidemic)
        run = {key: getattr(self, key) for key in _RUN_KEYS if getattr(self, key) is not None}
        parts = [TextTable([*as_parameters(run | self.options).items()], ("The run", ""), False)]
        if self.sweep:
            parts.append(TextTable([*as_parameters(self.sweep).items()], ("The sweep", ""), False))
        if self.policies:
            parts.append(
                TextTable(
                    [*as_parameters(self.named_policies).items()], ("The policies", ""), False
                )
            )
        return of_epidemic._replace(
            title=f"A scenario for the {method_label(method_name(self.method), self.epidemic)}",
            parts=[*parts, *of_epidemic.parts],
            notes=[*of_epidemic.notes, *on_r0(self.epidemic, self.options, "ode")],
        )

    def to_toml(self) -> str:
        """Write the scenario as text.

        Returns:
            The contents of its file.
        """
        run = {key: getattr(self, key) for key in _RUN_KEYS}
        study = {key: getattr(self, key) or None for key in _STUDY_KEYS}
        values = run | self.epidemic.to_dict() | self.options | study
        data = {key: plain(key, value) for key, value in values.items() if value is not None}
        return tomli_w.dumps(data)

    def save(self, path: PathLike) -> None:
        """Write the scenario to a file.

        Args:
            path: The TOML file.
        """
        text = self.to_toml()
        with atomic_path(path) as draft:
            draft.write_text(text, encoding="utf-8")


def _outcomes(table: object) -> dict[str, str]:
    for name, text in checked("outcomes", table, dict).items():
        if not isinstance(text, str) or name in _STUDY_KEYS:
            raise InputError(
                f"{name}={brief(text)} in [outcomes] is not a formula; write one in quotes, or "
                "move the line above the first [table]"
            )
    return dict(checked("outcomes", table, dict))


def _policies(tables: object) -> tuple[dict[str, Any], ...]:
    for table in several(tables):
        if not (isinstance(table, dict) and "name" in table):
            raise InputError(
                f"the policy {brief(table)} has no name; begin each with the lines [[policies]] "
                'and name = "…"'
            )
    named = distinct_names("policy", ((table["name"], table) for table in several(tables)))
    return tuple(table | {"name": name} for name, table in named.items())


def read_values(path: PathLike) -> dict[str, Any]:
    """A scenario file's keys and values, with the paths in it completed and its masks read."""
    return values_in(read_bytes(path), Path(path).parent)


def values_in(content: bytes, folder: Path) -> dict[str, Any]:
    """The same for a file's content, whose paths start from `folder`."""
    values = read_toml(decode(content), [*Epidemic.model_fields, *_OTHER_KEYS])
    return _with_masks(_with_paths("", values, folder))


def _with_paths(key: str, value: object, folder: Path) -> Any:
    """Make each file's name start from the scenario's folder."""
    if isinstance(value, dict):
        return {name: _with_paths(name, item, folder) for name, item in value.items()}
    if isinstance(value, list):
        # Only a sweep's key, such as "groups.mixing" or "landscape", can list files.
        lists_files = "." in key or key in ("landscape", "network")
        if key == "network" and any(isinstance(item, list) for item in value):
            return value  # these are its links
        return [_with_paths(key if lists_files else "", item, folder) for item in value]
    last = key.rpartition(".")[2]
    names_file = last in _FILE_KEYS and not is_packed_text(value)
    names_file &= not (last == "network" and spelling(value) == "none")
    names_file |= last in ("doses", "count") and is_table(value)  # and is no formula
    if isinstance(value, str) and names_file:
        if any(character < " " for character in value.strip()):
            raise InputError(f"{key}={brief(value)} holds an escape; {USE_SLASHES}")
        return str(folder / value.strip().replace("\\", "/"))
    return value


def _with_masks(value: object) -> Any:
    """Read each `{kind = "mask", file = ...}`."""
    if isinstance(value, list):
        return [_with_masks(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "file" in value and str(value.get("kind")).strip().lower() == "mask":
        if len(value) > 2 or not isinstance(value["file"], str):
            raise InputError(f"{brief(value)}: a mask takes one file name and nothing else")
        with naming(value["file"]):
            return Mask(read_mask_table(value["file"]))
    return {key: _with_masks(item) for key, item in value.items()}
