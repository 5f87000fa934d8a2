"""The built-in interventions. Each subclasses `Intervention`, as a user's own class does."""

import math
import os
from bisect import bisect_left, bisect_right
from datetime import date
from functools import cached_property
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import BeforeValidator, PlainValidator

from mesa_sir.epidemic.calendar import as_day, by_step, or_date, read_by_step, step_of
from mesa_sir.epidemic.formulas import PROBABILITY, Formula, Scope, or_formula
from mesa_sir.epidemic.intervention_base import Condition, Intervention, has_state
from mesa_sir.epidemic.regions import AnyRegion, Region
from mesa_sir.epidemic.rounds import Fraction, HowMany, Name, Names, Transfer, counted
from mesa_sir.epidemic.states import Named, as_name
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import Term
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.support.settings import (
    Count,
    PositiveAmount,
    PositiveCount,
    Probability,
    Real,
    about,
    one_of,
    spelling,
)

Shape = Literal["smooth", "linear", "step"]
Place = Literal["outbreak", "barrier"]
_ONLY_A_TRIGGER = ("until", "until_infected", "repeat", "every", "duration", "groups", "region")


class ReduceTransmission(Intervention):
    """Lower the infection probability, as a lockdown or masks do."""

    kind: ClassVar = "reduce-transmission"
    _positional: ClassVar = ("factor",)
    _without: ClassVar = ("every",)
    is_smooth: ClassVar = True
    factor: Annotated[float | Formula, PlainValidator(or_formula("factor", Probability))] = about(
        ..., "The factor on the infection probability, from 0 to 1, or a formula for it."
    )
    ramp_steps: Count = about(0, "The number of steps over which the reduction sets in.")
    shape: Annotated[Shape, one_of(Shape)] = about(
        "smooth", "The ramp's shape: smooth (3x² − 2x³ at x = k/ramp_steps), linear or step."
    )
    duration: PositiveCount | None = about(
        None, "The steps for which it stays on. By default it never ends."
    )
    region: AnyRegion | None = about(None, "Protect only the susceptibles in this region.")
    groups: Names = about((), "Protect only the susceptibles in these groups.")

    @property
    def factor_formula(self) -> Formula | None:
        return self.factor if isinstance(self.factor, Formula) else None

    def with_constants(self, scope: Scope) -> Self:
        if not (text := self.factor_formula):
            return self
        factor = scope.checked(text, f"the factor of {self.label}", PROBABILITY)
        if not isinstance(factor, Term):
            return self.replace(factor=factor)
        if self.ramp_steps:
            raise InputError(
                f"ramp_steps={self.ramp_steps} needs a fixed factor, and {brief(text)} changes; "
                "put the ramp into the formula"
            )
        return self

    def factor_at(self, time: float, began: float) -> float:
        if isinstance(self.factor, Formula):
            return 1.0
        if self.shape == "step" or not self.ramp_steps or time - began >= self.ramp_steps:
            return self.factor
        x = (time - began) / self.ramp_steps
        return 1 - (1 - self.factor) * (x if self.shape == "linear" else x * x * (3 - 2 * x))

    def highest_from(self, time: float, began: float) -> float:
        for_all_time = (self.duration, self.until_infected, self.until) == (None, None, None)
        for_all = self.region is None and not self.groups
        return self.factor_at(time, began) if for_all_time and for_all and time >= began else 1.0

    def next_jump(self, time: float, began: float) -> float:
        return began + self.ramp_steps if began + self.ramp_steps > time else math.inf

    def is_changing(self, time: float, began: float) -> bool:
        return time < began + self.ramp_steps

    @property
    def needs_began(self) -> bool:
        return self.ramp_steps > 0


class Seasons(Intervention):
    """Multiply α by 1 + `amplitude` × cos(2π(t − `peak_step`)/`period`)."""

    kind: ClassVar = "seasons"
    _positional: ClassVar = ("amplitude", "period", "peak_step")
    _without: ClassVar = _ONLY_A_TRIGGER
    is_policy: ClassVar = False
    is_smooth: ClassVar = True
    needs_began: ClassVar = False
    amplitude: Probability = about(..., "The share by which α rises and falls.")
    period: PositiveAmount = about(365.0, "The steps in one cycle.")
    peak_step: Annotated[float, PlainValidator(or_date("peak_step", Real))] = about(
        0.0, "A step or a date at which α is highest."
    )

    def in_steps(self, start: date | None) -> Self:
        if not (day := as_day(self.peak_step)):
            return super().in_steps(start)
        peak = step_of(day, start, "peak_step", may_be_earlier=True)
        return self.replace(peak_step=peak).in_steps(start)

    def factor_at(self, time: float, began: float) -> float:
        return 1 + self.amplitude * math.cos(2 * math.pi * (time - self.peak_step) / self.period)

    @property
    def highest_factor(self) -> float:  # type: ignore[override]
        return 1 + self.amplitude

    def next_jump(self, time: float, began: float) -> float:
        return math.inf


class VaryTransmission(Intervention):
    """Multiply α by factors that change at given steps. Before the first, the factor is 1.

    Args:
        factors: A dict from steps or dates to factors, or a Series, a DataFrame or a file of them.
        file: A file with a column of steps or dates and one of factors, in place of `factors`.
        at_step: The step before which it has no effect.
        when_infected: Have no effect until this share of the people is contagious.
        when: Have no effect until this formula is true.
        name: Its label. Results get a column of this name, which is 1 while it is in force.
    """

    kind: ClassVar = "vary-transmission"
    _positional: ClassVar = ("factors",)
    _without: ClassVar = _ONLY_A_TRIGGER
    needs_began: ClassVar = False
    factors: Annotated[Named[float], PlainValidator(lambda table: read_by_step(table, "factor"))]

    def __init__(
        self, *args: object, file: str | os.PathLike[str] | None = None, **values: object
    ) -> None:
        super().__init__(*args, *([] if file is None else [file]), **values)

    def in_steps(self, start: date | None) -> Self:
        steps = by_step(self.factors, start, "a table's row")
        if not any(map(as_day, self.factors)):
            return super().in_steps(start)
        factors = {max(step, 0): factor for step, factor in steps.items()}  # the latest one stays
        return self.replace(factors=factors).in_steps(start)

    @cached_property
    def _steps(self) -> list[int]:
        return list(map(int, self.factors))

    @cached_property
    def _values(self) -> list[float]:
        return [1.0, *self.factors.values()]

    def factor_at(self, time: float, began: float) -> float:
        return self._values[bisect_right(self._steps, time)]

    @property
    def highest_factor(self) -> float:  # type: ignore[override]
        return max(self._values[bisect_left(self._steps, 1e-9) :])

    def highest_from(self, time: float, began: float) -> float:
        unbegun = [1.0] if time < began else []
        return max(self._values[bisect_left(self._steps, time + 1e-9) :] + unbegun)

    def next_jump(self, time: float, began: float) -> float:
        place = bisect_left(self._steps, time + 1e-9)
        return self._steps[place] if place < len(self._steps) else math.inf


class SetInfectionProbability(Intervention):
    """Set the infection probability to `value`, which may be higher or lower."""

    kind: ClassVar = "set-infection-probability"
    _positional: ClassVar = ("value",)
    _without: ClassVar = _ONLY_A_TRIGGER
    value: Probability = about(..., "The new infection probability.")

    @property
    def new_probability(self) -> float:
        return self.value


class Cordon(Intervention):
    """A wall around `region` that neither people nor contacts cross, by default for ever."""

    kind: ClassVar = "cordon"
    _positional: ClassVar = ("region",)
    _without: ClassVar = ("every", "groups")
    has_wall: ClassVar = True
    region: AnyRegion = about(..., "The cells inside the wall.")
    duration: PositiveCount | None = about(
        None, "The steps for which it stays on. By default it never ends."
    )


def _place(value: object) -> object:
    if not isinstance(value, str):
        return value if value is None else Region.parse(value)
    if spelling(value) not in (*get_args(Place), "everywhere"):
        raise unknown("place", value, (*get_args(Place), "everywhere"))
    return None if spelling(value) == "everywhere" else spelling(value)


class Vaccinate(Intervention):
    """Vaccinate some of the susceptibles, once or in rounds.

    People in whom the vaccine fails stay as they are. They get no further dose of any vaccine
    until they change state or a birth replaces them. The region `"outbreak"` is where the epidemic
    began. With `"barrier"`, the doses go to the people outside the outbreak, nearest first.
    """

    kind: ClassVar = "vaccinate"
    _positional: ClassVar = ("fraction",)
    fraction: Fraction = about(
        None, "The share of the susceptibles who get a dose in each round, or a formula for it."
    )
    doses: Annotated[HowMany | None, counted("doses")] = about(
        None,
        "The doses in each round, in place of a fraction: a number, a formula, or a table by step "
        "or date.",
    )
    region: Annotated[Place | Region | None, BeforeValidator(_place)] = about(  # type: ignore[assignment]
        None, 'A region, "outbreak" or "barrier". The default is everywhere.'
    )
    efficacy: Probability = about(1.0, "The share of the doses that work.")
    into: Annotated[str, PlainValidator(as_name)] = about(
        "Recovered", "The state that a working dose leads to."
    )
    source: Names = about((), "The states that get the doses; by default, the susceptible.")
    wasted_on: Names = about(
        (), "More states that get doses, without effect. The log counts these as reached."
    )

    def transfer(self) -> Transfer:
        if (self.fraction is None) == (self.doses is None):
            raise InputError(f"fraction={self.fraction} and doses={self.doses}: give exactly one")
        amount = {"fraction": self.fraction, "count": self.doses}
        whom = {"source": self.source, "wasted_on": self.wasted_on}
        return Transfer(target=self.into, efficacy=self.efficacy, **amount, **whom)

    def adds(self) -> tuple[str, ...]:
        return (self.into,) if "into" in self.chosen() else ()

    def check(self, table: Table) -> None:
        if not has_state(table, self.into):
            names = ", ".join(state.column for state in table.states)
            raise InputError(
                f"there is no state {self.into!r} to vaccinate into; give into= one of {names}"
            )
        if table.state(self.into) in table.carriers:
            raise InputError(
                f"into={self.into!r} is a state of illness; to import cases, use Introduce"
            )
        if table.state(self.into) == table.first_susceptible:
            raise InputError(f"into={self.into!r} is the state that a vaccine takes people from")
        super().check(table)


class Quarantine(Intervention):
    """Isolate some of the contagious for as long as they are contagious, once or in rounds."""

    kind: ClassVar = "quarantine"
    _positional: ClassVar = ("fraction",)
    fraction: Fraction = about(
        1.0, "The share of the contagious who are isolated in each round, or a formula for it."
    )
    region: AnyRegion | None = about(None, "Isolate only the people in this region.")

    def transfer(self) -> Transfer:
        return Transfer(fraction=self.fraction, isolate=True)


class Introduce(Intervention):
    """Import cases: infect some susceptibles from outside, once or in rounds.

    If several states can catch the infection, they are emptied in the order of the disease's rules.
    """

    kind: ClassVar = "introduce"
    _positional: ClassVar = ("count", "state")
    is_policy: ClassVar = False
    count: Annotated[HowMany, counted("count")] = about(
        ..., "How many are infected in each round: a number, a formula, or a table by step or date."
    )
    state: Name = about(
        None, "The state that they enter; by default the one that `infected` fills."
    )
    region: AnyRegion | None = about(None, "Infect only the people in this region.")

    def transfer(self) -> Transfer:
        return Transfer(target=self.state, count=self.count)

    def adds(self) -> tuple[str, ...]:
        return ()

    def check(self, table: Table) -> None:
        if self.state and table.state(self.state) not in table.ill:
            raise InputError(
                f"state={self.state!r} is not a state of illness, so it cannot be introduced"
            )
        super().check(table)


class Absent(Intervention):
    """A placeholder that never fires. It keeps the name of a removed intervention for the formulas
    that read it, or its `when` makes a run count the entries into some states."""

    kind: ClassVar = "absent"
    is_policy: ClassVar = False
    when: Condition = "N < 0"

    def factor_at(self, time: float, began: float) -> float:
        return 1.0
