"""Measures against an epidemic, and other things that happen to it."""

import math
import os
from bisect import bisect_left
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, PlainValidator, model_validator

from mesa_sir.epidemic.regions import AnyRegion, Region
from mesa_sir.epidemic.states import Named, as_name, as_names
from mesa_sir.epidemic.table import States, Table
from mesa_sir.errors import InputError, unknown
from mesa_sir.support.settings import (
    Count,
    PositiveAmount,
    PositiveCount,
    Probability,
    Real,
    Settings,
    about,
    exact,
    one_of,
    spelling,
)

Shape = Literal["smooth", "linear", "step"]
Place = Literal["outbreak", "barrier"]
Names = Annotated[tuple[str, ...], PlainValidator(as_names)]
Name = Annotated[str | None, PlainValidator(lambda name: None if name is None else as_name(name))]


class Intervention(Settings):
    """Triggered by row `at_step`, or when the contagious first reach the share `when_infected`.

    With neither, it fires at once.
    """

    at_step: Count | None = about(
        None, "The row at which it fires. With no trigger, it fires at once."
    )
    when_infected: Probability | None = about(
        None, "Fire instead when this share of the people is contagious."
    )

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


class Switching(Intervention):
    """A measure that is on from its trigger until `duration` steps have passed, or the contagious
    fall below the share `until_infected`. With `repeat`, its trigger can then fire again.

    Each subclass declares its own `duration`: stored sweeps know a measure by its fields' order.
    """

    until_infected: Probability | None = about(
        None, "End when the share that is contagious falls below this."
    )
    repeat: bool = about(False, "Whether it can fire again after it has ended.")

    @property
    def length(self) -> float:
        """The steps for which it is on at most."""
        return getattr(self, "duration", None) or math.inf

    @model_validator(mode="after")
    def _can_switch(self) -> Self:
        on = self.when_infected
        off = self.until_infected
        if on is not None and off is not None and off >= on:
            raise InputError(
                f"until_infected={off:g} would end it at once; "
                f"make it less than when_infected={on:g}"
            )
        if self.repeat and (on is None or (off is None and self.length == math.inf)):
            raise InputError("repeat=True needs when_infected, and until_infected or a duration")
        return self


class Scaling:
    """A measure that multiplies the infection probability while it is on."""

    def factor_at(self, time: float, began: float, piece: float) -> float:
        """The factor at `time`. Where it jumps, the value just before `piece` holds."""
        raise NotImplementedError

    def highest_from(self, time: float, began: float) -> float:
        """The most that the factor can be from `time` on, for anybody."""
        raise NotImplementedError

    def next_jump(self, time: float, began: float) -> float:
        """The first instant after `time` at which the factor is not smooth."""
        return math.inf


class ReduceTransmission(Switching, Scaling):
    """Lower the infection probability, as a lockdown or masks do."""

    kind: ClassVar = "reduce-transmission"
    _positional: ClassVar = ("factor",)
    factor: Probability = about(..., "The share of the infection probability that is left.")
    ramp_steps: Count = about(0, "The steps over which it falls.")
    shape: Annotated[Shape, one_of(Shape)] = about(
        "smooth", "How it falls: smooth (3x² − 2x³), linear or step."
    )
    duration: PositiveCount | None = about(
        None, "The steps for which it stays on. By default it never ends."
    )
    region: AnyRegion | None = about(None, "Protect only the susceptibles in this region.")
    groups: Names = about((), "Protect only the susceptibles in these groups.")

    def multiplier(self, elapsed: float) -> float:
        """What is left of the infection probability, `elapsed` steps after the trigger."""
        if self.shape == "step" or elapsed >= self.ramp_steps:
            return self.factor
        x = elapsed / self.ramp_steps
        return 1 - (1 - self.factor) * (x if self.shape == "linear" else x * x * (3 - 2 * x))

    def factor_at(self, time: float, began: float, piece: float) -> float:
        return self.multiplier(time - began)

    def highest_from(self, time: float, began: float) -> float:
        for_all_time = self.duration is None and self.until_infected is None
        for_all = self.region is None and not self.groups
        return self.multiplier(time - began) if for_all_time and for_all and time >= began else 1.0

    def next_jump(self, time: float, began: float) -> float:
        return began + self.ramp_steps if began + self.ramp_steps > time else math.inf


class Seasons(Intervention, Scaling):
    """α is multiplied by 1 + `amplitude` × cos(2π(t − `peak_step`)/`period`)."""

    kind: ClassVar = "seasons"
    _positional: ClassVar = ("amplitude", "period", "peak_step")
    amplitude: Probability = about(..., "The share by which α rises and falls.")
    period: PositiveAmount = about(365.0, "The steps in one cycle.")
    peak_step: Real = about(0.0, "A step at which α is highest.")

    def factor_at(self, time: float, began: float, piece: float) -> float:
        return 1 + self.amplitude * math.cos(2 * math.pi * (time - self.peak_step) / self.period)

    def highest_from(self, time: float, began: float) -> float:
        return 1 + self.amplitude


def _factors(source: object) -> Named[float]:
    from mesa_sir.io.pairs import read_steps_and_factors

    return Named({str(step): factor for step, factor in read_steps_and_factors(source).items()})


class VaryTransmission(Intervention, Scaling):
    """Multiply α by factors that change at given steps. Before the first, the factor is 1.

    Args:
        factors: A dict from steps to factors, or a Series, a DataFrame or a file of them.
        file: A file with a column of steps and one of factors, in place of `factors`.
        at_step: The row before which it has no effect.
        when_infected: Have no effect until this share of the people is contagious.
    """

    kind: ClassVar = "vary-transmission"
    _positional: ClassVar = ("factors",)
    factors: Annotated[Named[float], PlainValidator(_factors)]

    def __init__(
        self, *args: object, file: str | os.PathLike[str] | None = None, **values: object
    ) -> None:
        super().__init__(*args, *([] if file is None else [file]), **values)

    @cached_property
    def _steps(self) -> list[int]:
        return list(map(int, self.factors))

    @cached_property
    def _values(self) -> list[float]:
        return [1.0, *self.factors.values()]

    def factor_at(self, time: float, began: float, piece: float) -> float:
        return self._values[bisect_left(self._steps, piece)]

    def highest_from(self, time: float, began: float) -> float:
        unbegun = [1.0] if time < began else []
        return max(self._values[bisect_left(self._steps, time + 1e-9) :] + unbegun)

    def next_jump(self, time: float, began: float) -> float:
        place = bisect_left(self._steps, time + 1e-9)
        return self._steps[place] if place < len(self._steps) else math.inf


class SetInfectionProbability(Intervention):
    """The infection probability becomes `value`, whether that is higher or lower."""

    kind: ClassVar = "set-infection-probability"
    _positional: ClassVar = ("value",)
    value: Probability = about(..., "The new infection probability.")


class Cordon(Switching):
    """A wall around `region` that neither people nor contacts cross, by default for ever."""

    kind: ClassVar = "cordon"
    _positional: ClassVar = ("region",)
    region: AnyRegion = about(..., "The cells inside the wall.")
    duration: PositiveCount | None = about(
        None, "The steps for which it stays on. By default it never ends."
    )


class Campaign(Switching):
    """A measure that picks people: once or, while it is on, in a round `every` so many steps.

    With a `duration` there is a round in every step, unless `every` says otherwise. `groups` are
    served in the order given, and the others not at all.
    """

    every: PositiveCount | None = about(None, "The steps from one round to the next.")
    duration: PositiveCount | None = about(
        None, "The steps for which rounds go on; without `every`, one in each."
    )
    groups: Names = about((), "Serve only these groups, in this order.")

    @property
    def interval(self) -> float:
        """The steps from one round to the next."""
        return self.every or (1 if self.duration else math.inf)

    @property
    def is_endless(self) -> bool:
        """Whether its rounds have no set end."""
        return self.interval < self.length == math.inf

    @model_validator(mode="after")
    def _until_ends_something(self) -> Self:
        if self.until_infected is not None and self.interval == math.inf and not self.repeat:
            raise InputError("until_infected has no meaning for one round; give every or repeat")
        return self

    def sources(self, table: Table) -> list[States]:
        """The sets of states that a round takes people from. It empties one before the next."""
        return [frozenset([int(table.first_susceptible)])]

    def allot(self, eligible: float, uniform_draw: float = 0) -> tuple[float, str]:
        """How many of the eligible a round reaches (whole, if they are), and any shortfall."""
        raise NotImplementedError

    def _share_of(self, eligible: float, fraction: float, uniform_draw: float) -> tuple[float, str]:
        """One round of whole people rounds down. Over many that would add up, so a campaign rounds
        up or down by its `uniform_draw`, a random number from 0 to 1."""
        if not isinstance(eligible, int):
            return fraction * eligible, ""
        share = exact(fraction) * eligible
        return math.floor(share) + (self.interval < math.inf and uniform_draw < share % 1), ""


def _at_most(eligible: float, wanted: int, what: str) -> tuple[float, str]:
    if wanted <= eligible:
        return wanted, ""
    return eligible, f"{wanted:,} {what} for only {eligible:,.0f} susceptibles"


def _place(value: object) -> object:
    if not isinstance(value, str):
        return value if value is None else Region.parse(value)
    if spelling(value) not in (*get_args(Place), "everywhere"):
        raise unknown("place", value, (*get_args(Place), "everywhere"))
    return None if spelling(value) == "everywhere" else spelling(value)


class Vaccinate(Campaign):
    """Vaccinate some of the susceptibles, once or in rounds.

    Those in whom the vaccine fails stay susceptible, and get no second dose. The region
    `"outbreak"` is where the epidemic began. With `"barrier"`, the doses go to those outside the
    outbreak, nearest first.
    """

    kind: ClassVar = "vaccinate"
    _positional: ClassVar = ("fraction",)
    fraction: Probability | None = about(
        None, "The share of the susceptibles who get a dose in each round."
    )
    doses: Count | None = about(None, "The number of doses in each round, in place of a fraction.")
    region: Annotated[Place | Region | None, BeforeValidator(_place)] = about(
        None, 'A region, "outbreak" or "barrier". The default is everywhere.'
    )
    efficacy: Probability = about(1.0, "The share of the doses that work.")
    into: Annotated[str, PlainValidator(as_name)] = about(
        "Recovered", "The state that a working dose leads to."
    )

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        if (self.fraction is None) == (self.doses is None):
            raise InputError(f"fraction={self.fraction} and doses={self.doses}: give exactly one")
        return self

    def fills(self) -> tuple[str, ...]:
        return (self.into,)

    def allot(self, eligible: float, uniform_draw: float = 0) -> tuple[float, str]:
        if self.fraction is not None:
            return self._share_of(eligible, self.fraction, uniform_draw)
        return _at_most(eligible, self.doses or 0, "doses")


class Quarantine(Campaign):
    """Isolate some of the contagious for as long as they are contagious, once or in rounds."""

    kind: ClassVar = "quarantine"
    _positional: ClassVar = ("fraction",)
    fraction: Probability = about(
        1.0, "The share of the contagious who are isolated in each round."
    )
    region: AnyRegion | None = about(None, "Isolate only those in this region.")

    def sources(self, table: Table) -> list[States]:
        return [table.contagious]

    def allot(self, eligible: float, uniform_draw: float = 0) -> tuple[float, str]:
        return self._share_of(eligible, self.fraction, uniform_draw)


class Introduce(Campaign):
    """Infect some susceptibles from outside, once or in rounds."""

    kind: ClassVar = "introduce"
    _positional: ClassVar = ("count", "state")
    count: Count = about(..., "How many are infected in each round.")
    state: Name = about(
        None, "The state that they enter; by default the one that `infected` fills."
    )
    region: AnyRegion | None = about(None, "Infect only those in this region.")

    def fills(self) -> tuple[str, ...]:
        return (self.state,) if self.state else ()

    def target(self, table: Table) -> int:
        """The state that the cases enter."""
        return table.state(self.state or table.first_contagious)

    def sources(self, table: Table) -> list[States]:
        able = table.able_to_catch(self.target(table))
        return [frozenset([state]) for state in able] or super().sources(table)

    def allot(self, eligible: float, uniform_draw: float = 0) -> tuple[float, str]:
        return _at_most(eligible, self.count, "cases")
