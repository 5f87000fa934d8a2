"""Measures against an epidemic. Each fires once, at a step or at a prevalence."""

import math
from typing import Annotated, Any, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, model_validator

from mesa_sir.epidemic.regions import AnyRegion, Region
from mesa_sir.epidemic.settings import (
    Count,
    PositiveCount,
    Probability,
    Settings,
    exact,
    one_of,
    spelling,
)
from mesa_sir.errors import InputError, unknown

Shape = Literal["smooth", "linear", "step"]
Place = Literal["outbreak", "barrier"]


class Intervention(Settings):
    """Triggered by row `at_step`, or when the infected first reach the share `when_infected`.

    With neither, it fires at once.
    """

    at_step: Count | None = None
    when_infected: Probability | None = None

    @model_validator(mode="after")
    def _one_trigger(self) -> Self:
        if self.at_step is not None and self.when_infected is not None:
            raise InputError(
                f"at_step={self.at_step} and when_infected={self.when_infected} are two triggers; "
                "give one"
            )
        return self

    def fills(self) -> tuple[str, ...]:
        """The states that it puts people into, by name."""
        return ()

    @property
    def spatial(self) -> bool:
        """Whether it acts on a part of the domain, which a well-mixed model does not have."""
        return getattr(self, "region", None) is not None


class ReduceTransmission(Intervention):
    """The infection probability falls to `factor` times its value over `ramp_steps`.

    It holds for the susceptibles in `region` (default: everywhere) and ends after `duration` steps
    (default: never). The smooth ramp is 3x² − 2x³.
    """

    kind: ClassVar = "reduce-transmission"
    _positional: ClassVar = ("factor",)
    factor: Probability
    ramp_steps: Count = 0
    shape: Annotated[Shape, one_of(Shape)] = "smooth"
    duration: PositiveCount | None = None
    region: AnyRegion | None = None

    def multiplier(self, elapsed: float) -> float:
        """What is left of the infection probability, `elapsed` steps after the trigger."""
        if self.shape == "step" or elapsed >= self.ramp_steps:
            return self.factor
        x = elapsed / self.ramp_steps
        return 1 - (1 - self.factor) * (x if self.shape == "linear" else x * x * (3 - 2 * x))


class SetInfectionProbability(Intervention):
    """The infection probability becomes `value`, whether that is higher or lower."""

    kind: ClassVar = "set-infection-probability"
    _positional: ClassVar = ("value",)
    value: Probability


def _place(value: Any) -> Any:
    if not isinstance(value, str):
        return value if value is None else Region.parse(value)
    if spelling(value) not in (*get_args(Place), "everywhere"):
        raise unknown("place", value, (*get_args(Place), "everywhere"))
    return None if spelling(value) == "everywhere" else spelling(value)


class Vaccinate(Intervention):
    """Make a `fraction` of the susceptibles in `region`, or `doses` of them, immune.

    `region` is a `Region`, `"outbreak"` (where the epidemic began), or `"barrier"`: the
    susceptibles outside the outbreak, nearest to it first. The default is everywhere.
    """

    kind: ClassVar = "vaccinate"
    _positional: ClassVar = ("fraction",)
    fraction: Probability | None = None
    doses: Count | None = None
    region: Annotated[Place | Region | None, BeforeValidator(_place)] = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.fraction is None) == (self.doses is None):
            raise InputError(f"fraction={self.fraction} and doses={self.doses}: give exactly one")
        return self

    def fills(self) -> tuple[str, ...]:
        return ("Recovered",)


class Quarantine(Intervention):
    """Isolate a `fraction` of the contagious in `region` for as long as they are contagious."""

    kind: ClassVar = "quarantine"
    _positional: ClassVar = ("fraction",)
    fraction: Probability = 1.0
    region: AnyRegion | None = None


class Cordon(Intervention):
    """A wall around `region` that neither people nor contacts cross, for `duration` steps."""

    kind: ClassVar = "cordon"
    _positional: ClassVar = ("region",)
    region: AnyRegion
    duration: PositiveCount | None = None


def allot(measure: Vaccinate | Quarantine, eligible: float) -> tuple[Any, str]:
    """How many of the eligible a measure reaches (whole people if they are), and any shortfall."""
    if measure.fraction is not None:
        if isinstance(eligible, int):
            return math.floor(exact(measure.fraction) * eligible), ""
        return measure.fraction * eligible, ""
    assert isinstance(measure, Vaccinate) and measure.doses is not None
    if measure.doses <= eligible:
        return measure.doses, ""
    return eligible, f"{measure.doses:,} doses for only {eligible:,.0f} susceptibles"
