"""A model's keywords: those that a scenario stands for, and those that cannot change later."""

import warnings
from typing import Any

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.keywords import NEWER
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError, brief
from mesa_sir.framework import compat
from mesa_sir.methods import METHODS, share_out
from mesa_sir.support.settings import is_ours

# Settings that look as if assigning them would change a running model, and refuse it.

_REMEDIES = {
    "reproduction_number": "assign infection_probability instead",
    "transmission_rate": "assign infection_probability instead",
    "interventions": "add an intervention with intervene()",
    "epidemic": "make a new model, or use intervene()",
    "seed": "use reset_rng()",
}


def cannot_change(name: str, value: object) -> InputError:
    remedy = _REMEDIES.get(name, "make a new model with it")
    return InputError(f"{name}={brief(value)}: it cannot change once the model is made; {remedy}")


class Fixed:
    """An attribute that only a model's `__init__` can set."""

    def __init__(self, name: str) -> None:
        self.name = name

    def __get__(self, model: Any, owner: type | None = None) -> Any:
        if model is None:
            return self
        if self.name in model.__dict__:
            return model.__dict__[self.name]
        if self.name in Epidemic.model_fields:
            return getattr(model.epidemic, self.name)
        raise AttributeError(f"{type(model).__name__!r} object has no attribute {self.name!r}")

    def __set__(self, model: Any, value: object) -> None:
        if self._is_free(model):
            model.__dict__[self.name] = value
        elif not self._has(model, value):
            raise cannot_change(self.name, value)

    def _is_free(self, model: Any) -> bool:
        return "_is_made" not in model.__dict__

    def _has(self, model: Any, value: object) -> bool:
        if not hasattr(model, self.name):
            return False
        return (getattr(model, self.name) == value) is True  # an array would give an array


class FixedUnlessOwn(Fixed):
    """The same, but a subclass whose `__init__` sets it has taken the name for its own use."""

    def _is_free(self, model: Any) -> bool:
        if super()._is_free(model) or self.name in model.__dict__:
            return True
        if self.name not in NEWER or self.name in model.epidemic.chosen():
            return False
        warnings.warn(
            f"assigning {self.name} to a model has no effect on its epidemic", stacklevel=3
        )
        return True


class FixedByEpidemic(Fixed):
    """One that always shows the epidemic's value, so that not even `__init__` can set another."""

    def __set__(self, model: Any, value: object) -> None:
        if hasattr(model, "epidemic") and not self._has(model, value):
            raise cannot_change(self.name, value)


# What `scenario=` means to a model: one of ours, or one of Mesa's, stands for its keywords.

_READERS = {"behaviours", "agent_class", "model_reporters", "agent_reporters"}
"""The keywords that bring a user's code, which may read `model.scenario` for itself."""


def unpack(kind: object, has_epidemic: bool, keywords: dict[str, Any]) -> dict[str, Any]:
    """`keywords` for the model class `kind`, with the scenario's beneath those that are given."""
    scenario = keywords["scenario"]
    if compat.is_scenario(scenario):
        values = _from_mesa(kind, keywords)
    elif isinstance(getattr(scenario, "epidemic", None), Epidemic):
        values = _from_ours(kind, keywords)
        keywords = keywords | {"scenario": None}
    else:
        raise InputError(
            f"scenario={brief(scenario)}: must be a Scenario; read a file with Scenario.load"
        )
    if has_epidemic and "epidemic" in values:
        raise InputError("an epidemic and a scenario that holds another were given; give one")
    if keywords.get("rng") is not None or keywords.get("seed") is not None:
        values = {name: value for name, value in values.items() if name not in ("rng", "seed")}
    return values | {name: value for name, value in keywords.items() if value is not None}


def _from_mesa(kind: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    values = {name: value for name, value in keywords["scenario"] if value is not None}
    known = ("epidemic", *kind.known_keywords)
    if is_ours(kind) and _READERS.isdisjoint({*values, *keywords}):
        Epidemic.check_keywords(map(head_of, values), also=known)
    known = (*known, *Epidemic.model_fields)
    return {name: value for name, value in values.items() if head_of(name) in known}


def _from_ours(kind: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    scenario = keywords["scenario"]
    values = {"epidemic": scenario.epidemic, "rng": scenario.seed}
    if kind.method == "lattice":
        values["epidemic"] = METHODS[scenario.method].prepare(scenario.epidemic)
    if "against" in kind.known_keywords:
        return values | {"against": scenario.against or "ode"} | scenario.options
    methods = kind.method, scenario.against or kind.method
    return values | share_out(scenario.options, *methods)[0]
