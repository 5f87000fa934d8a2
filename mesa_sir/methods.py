"""The table of methods that the analysis, the sweeps, the page and the command line all read."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Annotated, Any, Literal, NamedTuple, Self

from pydantic import AfterValidator, Field, PlainValidator

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.keywords import NEWER
from mesa_sir.epidemic.paths import head_of
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.support.settings import (
    Amount,
    Count,
    PositiveAmount,
    Probability,
    Settings,
    about,
    checked,
    is_ours,
    is_users,
    one_of,
    several,
    spelling,
)

# Choices that belong to one way of solving, and not to the epidemic.

NeighbourhoodName = Literal["von-neumann", "moore"]


def _divides_one(step: float) -> float:
    if not 1e-5 <= step <= 1 or abs(1 / step - round(1 / step)) > 1e-6:
        raise ValueError("must be 1, 1/2, 1/3, … down to 0.00001, so that all methods share rows")
    return 1 / round(1 / step)


def _even(order: int) -> int:
    if order % 2:
        raise ValueError("must be even: the odd terms of the series vanish")
    return order


def _diffusion(value: object) -> object:
    if isinstance(value, str) and spelling(value) in ("fhp", "fhp-i"):
        return "fhp"
    return checked("diffusion", value, Amount | None)


TimeStep = Annotated[PositiveAmount, AfterValidator(_divides_one)]
NeighbourhoodKind = Annotated[NeighbourhoodName, one_of(NeighbourhoodName)]


class Scheme(Settings):
    """The options of the continuous methods. Each method takes only those that it can honour."""

    time_step: TimeStep | None = about(None, "Take explicit Euler steps of this length.")
    order: Annotated[Count, Field(le=40), AfterValidator(_even)] = about(
        2, "pde: the order of its series."
    )
    diffusion: Annotated[float | Literal["fhp"] | None, PlainValidator(_diffusion)] = about(
        None,
        "reaction-diffusion: the diffusion coefficient, or fhp for FHP-I's. "
        "The default is random motion's.",
    )
    neighbourhood: NeighbourhoodKind = about("von-neumann", "density-ca: von-neumann or moore.")
    movement: Probability = about(0.5, "density-ca: the weight c·m of each link.")
    vaccination: Probability = about(0.0, "density-ca: the share vaccinated in every step.")
    rounding: bool = about(False, "density-ca: round each cell's shares to hundredths.")


USUAL_SCHEME = Scheme()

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
    options: tuple[str, ...] = ()
    spatial: bool = False
    stochastic: bool = False
    moving: bool = False
    """Whether people can move in it."""
    prepare: Callable[[Epidemic], Epidemic] = lambda epidemic: epidemic
    """Turns an epidemic into the one that this method runs."""
    from_papers: bool = False
    """Whether it serves mainly to repeat a paper."""

    @property
    def individuals(self) -> bool:
        """Whether its people are agents."""
        return "behaviours" in self.options


class OwnMethod(str):
    """A user's subclass of a model, standing where a method's name would. It reads as its name."""

    model: Any

    def __new__(cls, model: Any) -> Self:
        method = super().__new__(cls, model.__name__)
        method.model = model
        return method

    def __reduce__(self) -> tuple[type, tuple[type]]:
        return type(self), (self.model,)

    def __eq__(self, other: object) -> bool:
        return self.model is other.model if isinstance(other, OwnMethod) else str(self) == other

    def __ne__(self, other: object) -> bool:
        return not self == other

    __hash__ = str.__hash__


def own_keywords(method: str) -> tuple[str, ...]:
    """The keywords that a user's subclass adds to those of its model."""
    if not isinstance(method, OwnMethod):
        return ()
    theirs = filter(is_users, method.model.__mro__)
    signatures = [inspect.signature(vars(k)["__init__"]) for k in theirs if "__init__" in vars(k)]
    named = [
        parameter.name
        for signature in signatures
        for parameter in list(signature.parameters.values())[1:]
        if parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
    ]
    known = {"epidemic", *Epidemic.model_fields, *method.model.known_keywords} - set(NEWER)
    return tuple(name for name in dict.fromkeys(named) if name not in known)


class _Methods(dict[str, Method]):
    def __missing__(self, method: str) -> Method:
        if not isinstance(method, OwnMethod):
            raise KeyError(method)
        base = self[method.model.method]
        options = base.options + own_keywords(method)
        return base._replace(label=f"model {method}", options=options)


_STEP = ("time_step",)
_LINKS = ("neighbourhood", "movement", "vaccination", "rounding")
_lattice = partial(Method, options=INDIVIDUAL_OPTIONS, spatial=True, stochastic=True)
_field = partial(Method, spatial=True, prepare=Epidemic.with_places)

METHODS = _Methods(
    {
        "lattice": _lattice("lattice gas", moving=True),
        "stochastic-ca": _lattice(
            "stochastic automaton", prepare=Epidemic.as_automaton, from_papers=True
        ),
        "ode": Method("ODE"),
        "euler": Method("Euler map", _STEP, from_papers=True),
        "power": Method("power map", _STEP, from_papers=True),
        "mean-field": Method("mean-field map"),
        "gillespie": Method("Gillespie process", stochastic=True),
        "chain-binomial": Method("chain binomial", stochastic=True),
        "kinetic": _field("kinetic equation", ("collision_rule",), moving=True),
        "integral": _field("integral model", _STEP, from_papers=True),
        "pde": _field("PDE", (*_STEP, "order"), from_papers=True),
        "reaction-diffusion": _field("reaction-diffusion", (*_STEP, "diffusion"), moving=True),
        "density-ca": _field("density automaton", _LINKS, from_papers=True),
    }
)


def method_label(method: str, epidemic: Epidemic) -> str:
    """What a reader is to call a method that runs this epidemic."""
    return "network" if method == "lattice" and epidemic.network else METHODS[method].label


def method_name(name: object) -> str:
    """A method's name as the table spells it, from a name or from a model's class."""
    if isinstance(name, OwnMethod):
        return name
    if isinstance(name, type):
        return _method_of(name)
    if spelling(name) == "network":
        raise InputError("method='network': give the epidemic a network, and the method lattice")
    if spelling(name) not in METHODS:
        raise unknown("method", name, METHODS)
    return spelling(name)


def _method_of(model: Any) -> str:
    if getattr(model, "method", None) not in METHODS or not hasattr(model, "known_keywords"):
        raise InputError(
            f"method={model.__name__}: must be a subclass of SIRModel or another model"
        )
    if "method" in vars(model) and is_ours(model):
        return model.method
    try:
        inspect.signature(model.__init__).bind_partial(None, epidemic=None, rng=None)
    except TypeError:
        raise InputError(
            f"method={model.__name__}: its __init__ must take epidemic= and rng=; give it **kwargs "
            "and pass them on to super().__init__"
        ) from None
    return OwnMethod(model)


def options_for(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that the method takes, with any dotted paths into them."""
    taken = METHODS[method].options
    return {name: value for name, value in options.items() if head_of(name) in taken}


def share_out(options: dict[str, Any], *methods: str) -> list[dict[str, Any]]:
    """Give each method the keywords that it can honour, and refuse any that none of them can."""
    special = {*OPTIONS, *(name for method in methods for name in own_keywords(method))}
    for name, value in options.items():
        head = head_of(name)
        if head in special and not any(head in METHODS[method].options for method in methods):
            able = [method for method, entry in METHODS.items() if head in entry.options]
            raise InputError(
                f"{name}={brief(value)} has no meaning for {' or '.join(dict.fromkeys(methods))}; "
                f"it is for {', '.join(able)}"
            )
    return [
        {
            name: value
            for name, value in options.items()
            if head_of(name) not in special or head_of(name) in METHODS[method].options
        }
        for method in methods
    ]


Reporters = Mapping[str, object] | Iterable[str] | None
"""Columns as a `DataCollector` takes them, or the names of attributes."""


def as_reporters(name: str, reporters: object) -> Mapping[str, Any]:
    """A table of reporters, from itself or from the names of attributes."""
    if isinstance(reporters, Mapping):
        return reporters
    if not all(isinstance(attribute, str) for attribute in several(reporters)):
        raise InputError(f"{name}={brief(reporters)}: give a dict, or names of attributes")
    return {attribute: attribute for attribute in several(reporters)}
