"""The table of methods that the analysis, the sweeps, the page and the command line all read."""

from collections.abc import Mapping
from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

from mesa_sir.epidemic.scheme import Scheme
from mesa_sir.epidemic.settings import several, spelling
from mesa_sir.errors import InputError, brief, unknown

if TYPE_CHECKING:
    from mesa_sir.models.base import EpidemicModel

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
    model_path: str
    """Its Mesa model, as module:class within `mesa_sir.models`."""
    options: tuple[str, ...] = ()
    spatial: bool = False
    stochastic: bool = False
    moving: bool = False
    """Whether people can move in it."""

    @property
    def individuals(self) -> bool:
        """Whether its people are agents."""
        return "behaviours" in self.options

    @property
    def model(self) -> type["EpidemicModel"]:
        """The Mesa model, imported only now so that reading this table stays instant."""
        module, name = self.model_path.split(":")
        return getattr(import_module(f"mesa_sir.models.{module}"), name)


_STEP = ("time_step",)
_LINKS = ("neighbourhood", "movement", "vaccination", "rounding")
_lattice = partial(Method, options=INDIVIDUAL_OPTIONS, spatial=True, stochastic=True)
_field = partial(Method, spatial=True)

METHODS = {
    "lattice": _lattice("lattice gas", "sir:SIRModel", moving=True),
    "stochastic-ca": _lattice("stochastic automaton", "sir:StochasticCAModel"),
    "ode": Method("ODE", "baselines:ODEModel"),
    "euler": Method("Euler map", "baselines:EulerModel", _STEP),
    "power": Method("power map", "baselines:PowerModel", _STEP),
    "mean-field": Method("mean-field map", "baselines:MeanFieldModel"),
    "integral": _field("integral model", "baselines:IntegralModel", _STEP),
    "pde": _field("PDE", "baselines:PDEModel", (*_STEP, "order")),
    "reaction-diffusion": _field(
        "reaction-diffusion", "baselines:ReactionDiffusionModel", (*_STEP, "diffusion"), moving=True
    ),
    "density-ca": _field("density automaton", "baselines:DensityCAModel", _LINKS),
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
