"""What a user asks of a fit, checked before any work."""

import os
from collections.abc import Iterable
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.settings import (
    Count,
    PositiveAmount,
    PositiveCount,
    Probability,
    Settings,
    checked,
    one_of,
    spelling,
)
from mesa_sir.errors import InputError, brief
from mesa_sir.files.scenario import Scenario
from mesa_sir.models.methods import method_name

Likelihood = Literal["least-squares", "poisson", "negative-binomial"]

_OF_THE_WAVE = "latent_time", "infectious_time", "infected", "immune"
_OF_THE_PLAIN_FIT = {"likelihood", "infected", "runs", "weekdays"}


class Unsaid(str):
    """A default that can be told from the same word, given on purpose."""


def listed(values: object) -> tuple[object, ...]:
    """Nothing, one value or any collection of them."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return tuple(values)
    return () if values is None else (values,)


def _names(values: object) -> tuple[str, ...]:
    if not all(isinstance(name, str) for name in listed(values)):
        raise ValueError("must be a name, or a list of names")
    return tuple(dict.fromkeys(str(name).strip() for name in listed(values)))


def _keys(values: object) -> tuple[str, ...]:
    """A keyword may be spelled as its flag is."""
    parts = (key.partition(".") for key in _names(values))
    keys = (spelling(head).replace("-", "_") + dot + rest for head, dot, rest in parts)
    return tuple(dict.fromkeys("reproduction_number" if key == "r0" else key for key in keys))


def _methods(values: object) -> tuple[str, ...]:
    return tuple(dict.fromkeys(map(method_name, listed(values))))


def _share(value: object) -> float | str:
    if isinstance(value, str) and spelling(value) == "fit":
        return "fit"
    try:
        return checked("reporting", value, Annotated[Probability, Field(gt=0)])
    except InputError:
        raise ValueError('must be a share above 0 and at most 1, such as 0.05, or "fit"') from None


def _scenario(value: object) -> Scenario:
    if isinstance(value, str | os.PathLike):
        return Scenario.load(value)
    if isinstance(value, Epidemic):
        return Scenario(value)
    if not isinstance(value, Scenario):
        raise ValueError("must be a scenario file, a Scenario or an Epidemic")
    return value


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


class Request(Settings):
    """The keywords of `fit` that say what to fit, and how."""

    likelihood: Annotated[Likelihood, one_of(Likelihood)] | None = None
    infected: PositiveAmount | None = None
    runs: Count | None = None
    latent_time: PositiveAmount | None = None
    infectious_time: PositiveAmount | None = None
    immune: Count | None = None
    reporting: Annotated[float | str | None, PlainValidator(_share)] = None
    changes: Annotated[tuple[object, ...], BeforeValidator(listed)] = ()
    weekdays: bool | None = None
    scenario: Annotated[Scenario | None, PlainValidator(_scenario)] = None
    free: Annotated[tuple[str, ...], PlainValidator(_keys)] = ()
    observe: Annotated[tuple[str, ...], PlainValidator(_names)] = ()
    methods: Annotated[tuple[str, ...], PlainValidator(_methods)] = ()
    forecast: object = None
    simulations: Annotated[PositiveCount, Field(ge=1000, le=10**7)] | None = None

    @property
    def is_plain(self) -> bool:
        """Whether it is SIR with every case counted, and no more is asked than its best fit."""
        return set(self.chosen()) <= _OF_THE_PLAIN_FIT and not self.weekdays

    @property
    def chosen_likelihood(self) -> str:
        return self.likelihood or ("least-squares" if self.is_plain else "negative-binomial")

    @property
    def sampled(self) -> tuple[str, ...]:
        """The methods that get a posterior. A forecast needs one."""
        return self.methods or (("ode",) if self.forecast is not None else ())

    @model_validator(mode="after")
    def _all_can_be_honoured(self) -> Self:
        if self.scenario:
            for name in _OF_THE_WAVE:
                if getattr(self, name) is not None:
                    raise InputError(
                        f"{flag_of(name)} has no meaning with --scenario; set it there"
                    )
        if self.free and not self.scenario:
            raise InputError(
                f"--free {brief(self.free[0])} names a scenario's keyword; give --scenario"
            )
        if self.simulations and not self.sampled:
            raise InputError("--simulations is for a posterior; ask for one with --methods")
        if self.sampled and self.likelihood == "least-squares":
            raise InputError(
                "--likelihood least-squares gives no posterior or forecast; choose poisson or "
                "negative-binomial"
            )
        if self.runs and not self.is_plain:
            other = next(
                name for name in self.chosen() if name not in _OF_THE_PLAIN_FIT - {"weekdays"}
            )
            raise InputError(
                f"--runs {self.runs} refines only the plain SIR fit, and cannot go with "
                f"{flag_of(other)}; leave it out, and fit the lattice with --methods lattice"
            )
        return self
