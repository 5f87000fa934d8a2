"""Mesa's `model_params`: the sliders and boxes that a user adds to the page."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Annotated, Any

from mesa.visualization import Slider
from pydantic import Field

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError, brief, prefixed, unknown
from mesa_sir.io.toml import tidy
from mesa_sir.support.display import as_parameters
from mesa_sir.support.settings import Real, checked
from mesa_sir.viz.page.panel import Data

_KINDS = {
    "SliderInt": "dial",
    "SliderFloat": "dial",
    "Select": "select",
    "Checkbox": "check",
    "InputText": "text",
}
"""Mesa's types, and the kinds of browser/controls.vue."""


def is_of_the_scenario(keyword: str) -> bool:
    """Whether a scenario holds this keyword of a model. The others are for a user's own code."""
    return head_of(keyword) in (*Epidemic.model_fields, "against", "rng", "seed")


def _as_text(value: object) -> str:
    return repr(value) if isinstance(value, float) else as_parameters({"": value})[""]


@dataclass(frozen=True)
class ModelParam:
    """One entry that a visitor can change. The page holds its value as text."""

    name: str
    label: str
    type: str
    default: object
    span: Mapping[str, float] = field(default_factory=dict)
    """A slider's min, max and step."""
    options: Mapping[str, object] = field(default_factory=dict)
    """The values of a Select, each by its text."""

    @property
    def text(self) -> str:
        return self.default if isinstance(self.default, str) else _as_text(self.default)

    def value_of(self, text: str) -> object:
        if self.type == "Select":
            if text not in self.options:
                raise InputError(
                    f"{self.name}={brief(text)}: {unknown('choice', text, self.options)}"
                )
            return self.options[text]
        if self.type == "Checkbox":
            return checked(self.name, text, bool)
        if self.type == "InputText":
            return text if isinstance(self.default, str) else tidy(self.name, text)
        number = int if self.type == "SliderInt" else float
        within = Field(ge=self.span["min"], le=self.span["max"], allow_inf_nan=False)
        return checked(self.name, text, Annotated[number, within])

    def control(self, text: str) -> Data:
        value = self.value_of(text) if self.type == "Checkbox" else text
        look = {"kind": _KINDS[self.type], "name": self.name, "label": self.label, "value": value}
        return look | dict(self.span) | {"options": [[each, each] for each in self.options]}


def _param(name: str, entry: Mapping[str, Any]) -> ModelParam:
    kind = entry["type"]
    if kind not in _KINDS:
        raise unknown("type", kind, _KINDS)
    is_slider = _KINDS[kind] == "dial"
    for key in ["value", *["min", "max"] * is_slider, *["values"] * (kind == "Select")]:
        if key not in entry:
            raise InputError(f"a {kind} needs {key!r}; add it")
    span = {}
    if is_slider:
        step = entry.get("step") or (1 if kind == "SliderInt" else 0.1)
        given = {"min": entry["min"], "max": entry["max"], "step": step}
        span = {key: checked(key, value, Real) for key, value in given.items()}
    values = list(entry.get("values", ()))
    options = {each if isinstance(each, str) else _as_text(each): each for each in values}
    if len(options) < len(values):
        raise InputError("two of its values read the same; give each a name of its own")
    param = ModelParam(name, str(entry.get("label") or name), kind, entry["value"], span, options)
    param.value_of(param.text)
    return param


def split_model_params(model_params: object) -> tuple[dict[str, ModelParam], dict[str, Any]]:
    """The entries that a visitor can change, and the fixed values."""
    params = {}
    fixed = {}
    for key, entry in checked("model_params", model_params, dict[str, Any]).items():
        name = "seed" if key == "rng" else key
        if isinstance(entry, Slider):
            kind = "SliderFloat" if entry.is_float_slider else "SliderInt"
            entry = vars(entry) | {"type": kind}
        if isinstance(entry, Mapping) and "type" in entry:
            with prefixed(f"model_params[{key!r}]"):
                params[name] = _param(name, entry)
        else:
            fixed[name] = entry
    return params, fixed
