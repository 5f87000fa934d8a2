"""The table of methods that the analysis, the sweeps, the page and the command line all read."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, NamedTuple

from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.settings import several, spelling
from mesa_sir.errors import InputError, brief, unknown

INDIVIDUAL_OPTIONS = (
    "agent_class",
    "behaviours",
    "collision_rule",
    "record_transmissions",
    "agent_reporters",
)
OPTIONS = (*INDIVIDUAL_OPTIONS, *Scheme.model_fields)
"""The keywords that some methods take and others cannot honour."""


class Method(NamedTuple):
    label: str
    class_name: str
    options: tuple[str, ...] = ()
    spatial: bool = False
    stochastic: bool = False
    moving: bool = False
    """Whether people can move in it."""

    @property
    def model(self) -> Any:
        """The Mesa model, imported only now so that reading this table stays instant."""
        module = "sir" if self.stochastic else "baselines"
        return getattr(import_module(f"mesa_sir.models.{module}"), self.class_name)


_STEP = ("time_step",)
_LINKS = ("neighbourhood", "movement", "vaccination", "rounding")

METHODS = {
    "lattice": Method("lattice gas", "SIRModel", INDIVIDUAL_OPTIONS, True, True, moving=True),
    "stochastic-ca": Method(
        "stochastic automaton", "StochasticCAModel", INDIVIDUAL_OPTIONS, True, True
    ),
    "ode": Method("ODE", "ODEModel"),
    "euler": Method("Euler map", "EulerModel", _STEP),
    "power": Method("power map", "PowerModel", _STEP),
    "mean-field": Method("mean-field map", "MeanFieldModel"),
    "integral": Method("integral model", "IntegralModel", _STEP, True),
    "pde": Method("PDE", "PDEModel", (*_STEP, "order"), True),
    "reaction-diffusion": Method(
        "reaction-diffusion", "ReactionDiffusionModel", (*_STEP, "diffusion"), True, moving=True
    ),
    "density-ca": Method("density automaton", "DensityCAModel", _LINKS, True),
}


def method_name(name: object) -> str:
    """A method's name as the table spells it."""
    if spelling(name) not in METHODS:
        raise unknown("method", name, METHODS)
    return spelling(name)


def share_out(options: dict[str, Any], *methods: str) -> list[dict[str, Any]]:
    """Give each method the keywords that it can honour, and refuse any that none of them can."""
    for name, value in options.items():
        if name in OPTIONS and not any(name in METHODS[method].options for method in methods):
            able = [method for method, entry in METHODS.items() if name in entry.options]
            raise InputError(
                f"{name}={brief(value)} has no meaning for {' or '.join(dict.fromkeys(methods))}; "
                f"it is for {', '.join(able)}"
            )
    return [
        {
            name: value
            for name, value in options.items()
            if name not in OPTIONS or name in METHODS[method].options
        }
        for method in methods
    ]


def as_reporters(name: str, reporters: object) -> Mapping[str, Any]:
    """A table of reporters, from itself or from the names of attributes."""
    if isinstance(reporters, Mapping):
        return reporters
    if not all(isinstance(attribute, str) for attribute in several(reporters)):
        raise InputError(f"{name}={brief(reporters)}: give a dict, or names of attributes")
    return {attribute: attribute for attribute in several(reporters)}
