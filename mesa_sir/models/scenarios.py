"""What `scenario=` means to a model: one of ours, or one of Mesa's, stands for its keywords."""

from typing import Any

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.errors import InputError, brief
from mesa_sir.models import compat
from mesa_sir.models.methods import share_out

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
    if kind.__module__.startswith("mesa_sir.") and _READERS.isdisjoint({*values, *keywords}):
        Epidemic.check_keywords(values, also=known)
    return {n: value for n, value in values.items() if n in known or n in Epidemic.model_fields}


def _from_ours(kind: Any, keywords: dict[str, Any]) -> dict[str, Any]:
    scenario = keywords["scenario"]
    values = {"epidemic": scenario.epidemic, "rng": scenario.seed}
    if scenario.method == "stochastic-ca" and kind.method == "lattice":
        values["epidemic"] = scenario.epidemic.as_automaton()
    if "against" in kind.known_keywords:
        return values | {"against": scenario.against or "ode"} | scenario.options
    methods = kind.method, scenario.against or kind.method
    return values | share_out(scenario.options, *methods)[0]
