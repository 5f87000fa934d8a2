"""Interventions: when each is on, and what it does then.

An intervention states its own effect, and every method applies it without knowing its class. The
effects are a factor on the infection probability, a transfer of people between states, a new
infection probability, and a wall.
"""

import inspect
import math
import os
import re
from bisect import bisect_left, bisect_right
from functools import cached_property, lru_cache
from numbers import Real as Number
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, get_args

import numpy as np
from pydantic import BeforeValidator, PlainValidator, PydanticUserError, model_validator

from mesa_sir.epidemic.regions import AnyRegion, Region
from mesa_sir.epidemic.states import Named, as_name, as_names, folded
from mesa_sir.epidemic.table import States, Table
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.support.settings import (
    Count,
    PositiveAmount,
    PositiveCount,
    Probability,
    Real,
    Settings,
    about,
    exact,
    is_ours,
    one_of,
    spelling,
)

Shape = Literal["smooth", "linear", "step"]
Place = Literal["outbreak", "barrier"]
Names = Annotated[tuple[str, ...], PlainValidator(as_names)]
Name = Annotated[str | None, PlainValidator(lambda name: None if name is None else as_name(name))]


class Transfer(Settings):
    """Whom one round of an intervention moves, and where to. They are picked at random.

    People who are isolated or away are never picked. Those who are made ill count as new
    infections.
    """

    _positional: ClassVar = ("source", "target")
    source: Names = about((), "The state or states that they leave; by default, the susceptible.")
    target: Name = about(
        None, "The state that they enter; by default, the one that `infected` fills."
    )
    fraction: Probability | None = about(None, "The share of the source that is moved.")
    count: Count | None = about(None, "How many are moved, in place of a fraction.")
    efficacy: Probability | None = about(
        None, "Makes it a vaccine that works in this share. The others get no second dose."
    )
    isolate: bool = about(
        False, "In place of a target: isolate them for as long as they are contagious."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.fraction is None) == (self.count is None):
            raise InputError(f"fraction={self.fraction} and count={self.count}: give exactly one")
        if self.target and self.isolate:
            raise InputError(f"target={self.target!r} and isolate=True: give one")
        if self.source and not (self.target or self.isolate):
            raise InputError(f"source={self.source} needs a target, or isolate=True")
        if self.efficacy is not None and (self.source or self.isolate):
            raise InputError(
                f"efficacy={self.efficacy:g} is for a vaccine, which goes to the susceptible; "
                "leave out the source, or multiply the fraction by it"
            )
        return self


class Round(NamedTuple):
    """A `Transfer` in the numbers of one disease, as the methods apply it."""

    tiers: tuple[tuple[States, int | None], ...]
    """The states and the group (None for all) to take people from. Each is emptied in turn."""
    target: int | None
    """None if they are isolated."""
    fraction: float | None
    number: int
    """How many it reaches, if it has no `fraction`."""
    efficacy: float | None
    imports: bool
    """Whether they count as new infections."""
    recurs: bool
    """Whether it is one of many."""

    @property
    def sources(self) -> States:
        return frozenset().union(*(states for states, _ in self.tiers))

    def adds_susceptibles(self, table: Table) -> bool:
        """Whether it lets people be infected who otherwise could not be. A vaccine does not."""
        if self.target is None or self.efficacy is not None or self.imports:
            return False
        exposed = table.leads_to[:, [route.source for route in table.routes]]
        return bool((exposed[self.target] > exposed[list(self.sources)]).any())

    def allot(self, eligible: float, uniform_draw: float = 0) -> float:
        """How many of the eligible it reaches. Whole people are rounded down in a single round.
        Over many rounds that would add up, so there `uniform_draw` rounds them up or down."""
        if self.fraction is None:
            return min(self.number, eligible)
        if not isinstance(eligible, int):
            return self.fraction * eligible
        share = exact(self.fraction) * eligible
        return math.floor(share) + (self.recurs and uniform_draw < share % 1)

    def shortfall(self, eligible: float) -> str:
        """For the log, if there were too few."""
        if self.number <= eligible:
            return ""
        if self.efficacy is None and not self.imports:
            return f"{self.number:,} wanted, and only {eligible:,.0f} to pick from"
        what = "cases" if self.imports else "doses"
        return f"{self.number:,} {what} for only {eligible:,.0f} susceptibles"


class _Declared(type(Settings)):  # type: ignore[misc]
    """Turns pydantic's complaint about an attribute without an annotation into one line."""

    def __new__(mcs, name: str, bases: tuple[type, ...], body: dict[str, Any], **more: Any) -> Any:
        try:
            return super().__new__(mcs, name, bases, body, **more)
        except PydanticUserError as error:
            known = {*body.get("__annotations__", ()), *Intervention.__class_vars__}
            for key, value in body.items():
                if key[0] != "_" and key not in known and not hasattr(value, "__get__"):
                    line = f"{key}: {type(value).__name__} = {brief(value)}"
                    raise InputError(f"{name}.{key} has no annotation; write {line}") from None
            raise error


class Intervention(Settings, metaclass=_Declared):
    """Something that happens to an epidemic. To write your own, subclass this, declare its
    parameters as annotated attributes, and override `factor_at`, `transfer` or both."""

    at_step: Count | None = about(
        None, "The row at which it fires. With no trigger, it fires at once."
    )
    when_infected: Probability | None = about(
        None, "Fire instead when this share of the people is contagious."
    )
    until_infected: Probability | None = about(
        None, "End when the share that is contagious falls below this."
    )
    repeat: bool = about(False, "Whether it can fire again after it has ended.")
    every: PositiveCount | None = about(None, "The steps from one round to the next.")
    duration: PositiveCount | None = about(
        None, "The steps for which it stays on. Without `every`, each of them has a round."
    )
    groups: Names = about((), "Act only on these groups. Rounds serve them in this order.")
    region: AnyRegion | None = about(None, "Act only on the people in this region.")

    highest_factor: ClassVar[float] = 1.0
    """The most that `factor_at` may return. Raise it in a class that increases transmission."""
    is_policy: ClassVar[bool] = True
    """Whether `infections_averted` takes it away. Set it to False for a fact of nature."""
    is_smooth: ClassVar[bool] = False
    """Whether `factor_at` is asked at each instant, and not once for each whole step."""
    has_factor: ClassVar[bool] = False
    has_transfer: ClassVar[bool] = False
    has_wall: ClassVar[bool] = False
    """Whether neither people nor contacts cross the edge of its region."""
    is_own: ClassVar[bool] = False
    """Whether a user's code decides its effect."""

    # The effects

    def factor_at(self, time: float, began: float) -> float:
        """Override this to multiply the infection probability while the intervention is on.

        It may be asked for any time, ahead of the run and more than once, so it must not keep
        anything from call to call.

        Args:
            time: The row at which the step begins: 0, 1, 2 and so on.
            began: The same for the first step in which the intervention was on.

        Returns:
            The factor, from 0 to `highest_factor`.
        """
        return 1.0

    def transfer(self) -> Transfer:
        """Override this to move people when the intervention fires, and in each later round.

        Returns:
            The `Transfer` of one round.
        """
        raise NotImplementedError

    @property
    def new_probability(self) -> float | None:
        """The infection probability that it sets for good, if it sets one."""
        return None

    # What is known of a factor. The defaults are safe for any; a class that knows better is faster.

    def highest_from(self, time: float, began: float) -> float:
        """The most that the factor can be from `time` on, for anybody."""
        return max(self.highest_factor, 1.0)

    def next_jump(self, time: float, began: float) -> float:
        """The first instant after `time` at which the factor may not be smooth."""
        return math.floor(time) + 1 if self.has_factor else math.inf

    def is_changing(self, time: float, began: float) -> bool:
        """Whether the factor may change between `time` and its next jump."""
        return self.is_smooth

    @property
    def needs_began(self) -> bool:
        """Whether the factor may depend on when it began."""
        return True

    def checked_factor(self, time: float, began: float) -> float:
        """Its factor at any instant."""
        if not self.is_smooth:
            time = math.floor(time)
            began = min(math.ceil(began), time)
        factor = self.factor_at(time, began)
        if not self.is_own:
            return factor
        remedy = "return a number, 0 or more"
        if isinstance(factor, Number | np.bool_) and factor >= 0:
            if factor <= self.highest_factor + 1e-12:
                return float(factor)
            remedy = f"return at most {self.highest_factor:g}, or raise its highest_factor"
        raise InputError(
            f"{type(self).__name__}.factor_at returned {brief(factor)} at time {time:g}; {remedy}"
        )

    # Its rounds, in the terms of one disease

    @property
    def length(self) -> float:
        """The steps for which it is on at most."""
        return self.duration or math.inf

    @property
    def interval(self) -> float:
        """The steps from one round to the next."""
        return self.every or (1 if self.duration and self.has_transfer else math.inf)

    @property
    def is_endless(self) -> bool:
        """Whether its rounds have no set end."""
        return self.interval < self.length == math.inf

    @property
    def lasts(self) -> bool:
        """Whether it stays on after it has fired."""
        return self.has_factor or self.has_wall or self.interval < math.inf

    @property
    def spatial(self) -> bool:
        """Whether it acts on a part of the domain, which a well-mixed model does not have."""
        return self.region is not None

    def fills(self) -> tuple[str, ...]:
        """The states that it puts people into, by name."""
        target = self.transfer().target if self.has_transfer else None
        return (target,) if target else ()

    def adds(self) -> tuple[str, ...]:
        """The target states that are added to the disease if it lacks them."""
        return self.fills()

    def round_in(self, table: Table) -> Round | None:
        """Its transfer, if it has one."""
        if not self.has_transfer:
            return None
        recurs = self.interval < math.inf
        return _round_of(type(self).__name__, self.transfer(), self.groups, recurs, table)

    def check(self, table: Table) -> None:
        """Refuse what makes no sense for this disease."""
        for group in self.groups:
            table.group(group)
        for name in self.adds():
            if not _has_state(table, name):
                raise InputError(
                    f"there is no state {name!r}, and a running model cannot gain one; declare it "
                    "in the disease, or give the intervention when the model is made"
                )
        self.round_in(table)

    # Its keywords

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: object) -> None:
        cls.has_factor = cls.factor_at is not Intervention.factor_at
        cls.has_transfer = cls.transfer is not Intervention.transfer
        if not is_ours(cls):
            cls._take_own_class()
        super().__pydantic_init_subclass__(**kwargs)

    @classmethod
    def _take_own_class(cls) -> None:
        cls.is_own = not (is_ours(cls.factor_at) and is_ours(cls.transfer))
        if "kind" not in vars(cls) and (cls.is_own or not cls.kind):
            kind = spelling(re.sub("(?<=[a-z0-9])(?=[A-Z])|(?=[A-Z][a-z])", " ", cls.__name__))
            ours = (each.kind for each in Intervention.family() if is_ours(each))
            cls.kind = f"own-{kind}" if kind in ours else kind
        if not is_ours(cls.factor_at):
            # What a built-in base knows of its own factor no longer holds.
            for name in ("highest_from", "next_jump", "is_changing", "needs_began"):
                if is_ours(next(k for k in cls.__mro__ if name in vars(k))):
                    setattr(cls, name, getattr(Intervention, name))

    def __setattr__(self, name: str, value: object) -> None:
        if self.is_own and not name.startswith("_"):
            raise InputError(
                f"{type(self).__name__}.{name} cannot be assigned, since an intervention never "
                f"changes; declare it in the class, as {name}: {type(value).__name__}"
            )
        super().__setattr__(name, value)

    def chosen(self) -> dict[str, Any]:
        """A class's own fields come last, since stored sweeps know an intervention by the order."""
        values = super().chosen()
        for kind in reversed(type(self).__mro__):
            for name in inspect.get_annotations(kind) if is_ours(kind) else ():
                if name in values:
                    values[name] = values.pop(name)
        return values

    @model_validator(mode="after")
    def _has_an_effect(self) -> Self:
        name = type(self).__name__
        if not (self.has_factor or self.has_transfer or self.has_wall) and (
            self.new_probability is None
        ):
            raise InputError(f"{name} has no effect; override its method factor_at or transfer")
        if self.has_transfer and not isinstance(transfer := self.transfer(), Transfer):
            raise InputError(f"{name}.transfer returned {brief(transfer)}; return a Transfer")
        if self.every and not self.has_transfer:
            raise InputError(f"every={self.every} has no meaning for {name}, which has no transfer")
        try:
            hash(self)
        except TypeError:
            raise InputError(f"{self!r} has a parameter that can change; use a tuple") from None
        return self

    @model_validator(mode="after")
    def _can_switch(self) -> Self:
        on = self.when_infected
        off = self.until_infected
        if self.at_step is not None and on is not None:
            raise InputError(
                f"at_step={self.at_step} and when_infected={on} are two triggers; give one"
            )
        if on is not None and off is not None and off >= on:
            raise InputError(
                f"until_infected={off:g} would end it at once; "
                f"make it less than when_infected={on:g}"
            )
        if self.repeat and (on is None or (off is None and self.length == math.inf)):
            raise InputError("repeat=True needs when_infected, and until_infected or a duration")
        if off is not None and not (self.lasts or self.repeat):
            raise InputError("until_infected has no meaning for one round; give every or repeat")
        return self


def _has_state(table: Table, name: str) -> bool:
    return folded(name) in (folded(state.column) for state in table.states)


@lru_cache(256)
def _round_of(
    name: str, transfer: Transfer, served: tuple[str, ...], recurs: bool, table: Table
) -> Round:
    named = frozenset(int(table.state(each)) for each in transfer.source)
    target = None
    if not transfer.isolate:
        target = int(table.state(transfer.target or table.first_contagious))
    imports = target in table.ill and transfer.efficacy is None and named.isdisjoint(table.ill)
    if named or target is None:
        sources = [named or table.contagious]
    else:
        able = table.able_to_catch(target) if imports else []
        sources = [frozenset([int(state)]) for state in able or [table.first_susceptible]]
    faults = {
        "only the contagious can be isolated": transfer.isolate and named - table.contagious,
        "nobody who is away can be picked": named & table.away,
        "its target is also its source": any(target in states for states in sources),
        "a vaccine cannot make people ill": transfer.efficacy and target in table.carriers,
        "it would infect some people and not others": (
            target in table.ill and named & table.ill and named - table.ill
        ),
    }
    for fault in filter(faults.get, faults):
        raise InputError(f"{name} has {transfer!r}, but {fault}; name other states")
    groups: list[int | None] = list(map(table.group, served))
    return Round(
        tuple((states, group) for states in sources for group in groups or [None]),
        target,
        transfer.fraction,
        transfer.count or 0,
        transfer.efficacy,
        imports,
        recurs,
    )


_ONLY_A_TRIGGER = ("until_infected", "repeat", "every", "duration", "groups", "region")


class ReduceTransmission(Intervention):
    """Lower the infection probability, as a lockdown or masks do."""

    kind: ClassVar = "reduce-transmission"
    _positional: ClassVar = ("factor",)
    _without: ClassVar = ("every",)
    is_smooth: ClassVar = True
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

    def factor_at(self, time: float, began: float) -> float:
        if self.shape == "step" or not self.ramp_steps or time - began >= self.ramp_steps:
            return self.factor
        x = (time - began) / self.ramp_steps
        return 1 - (1 - self.factor) * (x if self.shape == "linear" else x * x * (3 - 2 * x))

    def highest_from(self, time: float, began: float) -> float:
        for_all_time = self.duration is None and self.until_infected is None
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
    """α is multiplied by 1 + `amplitude` × cos(2π(t − `peak_step`)/`period`)."""

    kind: ClassVar = "seasons"
    _positional: ClassVar = ("amplitude", "period", "peak_step")
    _without: ClassVar = _ONLY_A_TRIGGER
    is_policy: ClassVar = False
    is_smooth: ClassVar = True
    needs_began: ClassVar = False
    amplitude: Probability = about(..., "The share by which α rises and falls.")
    period: PositiveAmount = about(365.0, "The steps in one cycle.")
    peak_step: Real = about(0.0, "A step at which α is highest.")

    def factor_at(self, time: float, began: float) -> float:
        return 1 + self.amplitude * math.cos(2 * math.pi * (time - self.peak_step) / self.period)

    @property
    def highest_factor(self) -> float:  # type: ignore[override]
        return 1 + self.amplitude

    def next_jump(self, time: float, began: float) -> float:
        return math.inf


def _factors(source: object) -> Named[float]:
    from mesa_sir.io.pairs import read_steps_and_factors

    return Named({str(step): factor for step, factor in read_steps_and_factors(source).items()})


class VaryTransmission(Intervention):
    """Multiply α by factors that change at given steps. Before the first, the factor is 1.

    Args:
        factors: A dict from steps to factors, or a Series, a DataFrame or a file of them.
        file: A file with a column of steps and one of factors, in place of `factors`.
        at_step: The row before which it has no effect.
        when_infected: Have no effect until this share of the people is contagious.
    """

    kind: ClassVar = "vary-transmission"
    _positional: ClassVar = ("factors",)
    _without: ClassVar = _ONLY_A_TRIGGER
    needs_began: ClassVar = False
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
    """The infection probability becomes `value`, whether that is higher or lower."""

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
    region: Annotated[Place | Region | None, BeforeValidator(_place)] = about(  # type: ignore[assignment]
        None, 'A region, "outbreak" or "barrier". The default is everywhere.'
    )
    efficacy: Probability = about(1.0, "The share of the doses that work.")
    into: Annotated[str, PlainValidator(as_name)] = about(
        "Recovered", "The state that a working dose leads to."
    )

    def transfer(self) -> Transfer:
        if (self.fraction is None) == (self.doses is None):
            raise InputError(f"fraction={self.fraction} and doses={self.doses}: give exactly one")
        amount = {"fraction": self.fraction, "count": self.doses}
        return Transfer(target=self.into, efficacy=self.efficacy, **amount)

    def adds(self) -> tuple[str, ...]:
        return (self.into,) if "into" in self.chosen() else ()

    def check(self, table: Table) -> None:
        if not _has_state(table, self.into):
            names = ", ".join(state.column for state in table.states)
            raise InputError(
                f"there is no state {self.into!r} to vaccinate into; give into= one of {names}"
            )
        if table.state(self.into) in table.carriers:
            raise InputError(f"into={self.into!r} is a state of the ill; for cases use Introduce")
        if table.state(self.into) == table.first_susceptible:
            raise InputError(f"into={self.into!r} is the state that a vaccine takes people from")
        super().check(table)


class Quarantine(Intervention):
    """Isolate some of the contagious for as long as they are contagious, once or in rounds."""

    kind: ClassVar = "quarantine"
    _positional: ClassVar = ("fraction",)
    fraction: Probability = about(
        1.0, "The share of the contagious who are isolated in each round."
    )
    region: AnyRegion | None = about(None, "Isolate only those in this region.")

    def transfer(self) -> Transfer:
        return Transfer(fraction=self.fraction, isolate=True)


class Introduce(Intervention):
    """Infect some susceptibles from outside, once or in rounds."""

    kind: ClassVar = "introduce"
    _positional: ClassVar = ("count", "state")
    is_policy: ClassVar = False
    count: Count = about(..., "How many are infected in each round.")
    state: Name = about(
        None, "The state that they enter; by default the one that `infected` fills."
    )
    region: AnyRegion | None = about(None, "Infect only those in this region.")

    def transfer(self) -> Transfer:
        return Transfer(target=self.state, count=self.count)

    def adds(self) -> tuple[str, ...]:
        return ()

    def check(self, table: Table) -> None:
        if self.state and table.state(self.state) not in table.ill:
            raise InputError(
                f"state={self.state!r} is no state of the ill, so it cannot be introduced"
            )
        super().check(table)
