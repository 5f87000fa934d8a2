"""The base of all interventions: when each is on, and what it does then.

An intervention states its own effect, and every method applies it without knowing its class. The
effects are a factor on the infection probability, a transfer of people between states, a new
infection probability, and a wall.
"""

import inspect
import math
import re
from datetime import date
from functools import lru_cache
from numbers import Real as Number
from typing import Annotated, Any, ClassVar, NamedTuple, Self

import numpy as np
from pydantic import PlainValidator, PydanticUserError, model_validator

from mesa_sir.epidemic.calendar import as_day, by_step, or_date, step_of
from mesa_sir.epidemic.formulas import AMOUNT, PROBABILITY, Formula, Scope, names_in
from mesa_sir.epidemic.regions import AnyRegion
from mesa_sir.epidemic.rounds import Name, Names, Round, Transfer, round_of
from mesa_sir.epidemic.states import Named, folded
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import Range, Term, Value, apply, within
from mesa_sir.errors import InputError, brief
from mesa_sir.support.settings import (
    Count,
    PositiveCount,
    Probability,
    Settings,
    about,
    is_ours,
    spelling,
)

_TRIGGERS = ("at_step", "when_infected", "when")


def _condition(value: object) -> Formula | date | None:
    if value is None or as_day(value):
        return as_day(value)
    if not (isinstance(value, str) and value.strip() and names_in(value)):
        raise ValueError('must be a condition, such as "Infected > 100" or "t >= 30", or a date')
    return " ".join(value.split())


Condition = Annotated[Formula | date | None, PlainValidator(_condition)]
Step = Annotated[int | None, PlainValidator(or_date("at_step", Count | None))]
"""It may also be a date, until `in_steps` converts it."""


class Reactions(NamedTuple):
    """The terms of an intervention's formulas. Each term checks its own range."""

    when: Term | None = None
    until: Term | None = None
    amount: Term | None = None
    """The fraction or the count of a round."""
    factor: Term | None = None
    """It is 1 while the intervention is not in force."""


def _as_term(value: Value, allowed: Range) -> Term:
    """A term that checks the value's range, even if the value is a number."""
    value = within(value, allowed)
    return value if isinstance(value, Term) else Term("check", (value,), allowed)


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
    """An event in an epidemic, such as a lockdown or a vaccination campaign.

    To write your own, subclass this, declare its parameters as annotated attributes, and override
    `factor_at`, `transfer` or both. It is a frozen Pydantic model, so it needs no `__init__`. Its
    parameters are given by keyword, as numbers, text or tuples.
    """

    at_step: Step = about(
        None, "The step or the date at which it fires. With no trigger, it fires at once."
    )
    when_infected: Probability | None = about(
        None, "Fire when this share of the starting population is contagious."
    )
    until_infected: Probability | None = about(
        None, "End when the contagious share of the population falls below this."
    )
    repeat: bool = about(
        False,
        "Let it fire again after it has ended. If it does so at once, it does not ramp in again.",
    )
    every: PositiveCount | None = about(None, "The steps from one round to the next.")
    duration: PositiveCount | None = about(
        None, "The number of steps for which it stays on. Without `every`, each step has a round."
    )
    groups: Names = about((), "Act only on these groups. Rounds serve them in this order.")
    region: AnyRegion | None = about(None, "Act only on the people in this region.")
    when: Condition = about(None, "Fire at the first step at which this formula is true.")
    until: Condition = about(
        None, "End when this formula is true, or on this date. It cannot fire while that holds."
    )
    name: Name = about(
        None, "Its label. Results get a column of this name, which is 1 while it is in force."
    )

    highest_factor: ClassVar[float] = 1.0
    """The most that `factor_at` may return. Raise it in a class that increases transmission."""
    is_policy: ClassVar[bool] = True
    """Whether `infections_averted` removes it. Set it to False for a natural event."""
    is_smooth: ClassVar[bool] = False
    """Whether `factor_at` is called at any instant, and not once for each whole step. The factor
    may then still jump only at whole steps."""
    has_factor: ClassVar[bool] = False
    has_transfer: ClassVar[bool] = False
    has_wall: ClassVar[bool] = False
    """Whether neither people nor contacts cross the edge of its region."""
    is_own: ClassVar[bool] = False
    """Whether a user's code decides its effect."""

    # The effects

    def factor_at(self, time: float, began: float) -> float:
        """Override this to multiply the infection probability while the intervention is on.

        It may be called for any time, ahead of the run and more than once, so it must keep no
        state. To decide whether its epidemic is over, an equation looks 730 steps ahead.

        Args:
            time: The time at which the step begins: 0, 1, 2 and so on.
            began: The time at which the intervention's first step began.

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
        """The infection probability that it sets permanently, if it sets one."""
        return None

    # Bounds on the factor. The defaults are always safe, and tighter ones make a run faster.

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
        """The factor at any instant. A user's factor is checked against its range."""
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

    # Rounds

    @property
    def _transfer(self) -> Transfer:
        """A user's `transfer` is not cached, because it may read a variable that changes."""
        return self.transfer() if self.is_own else _transfer_of(self)

    @property
    def length(self) -> float:
        """The steps for which it is on at most."""
        return self.duration or math.inf

    @property
    def interval(self) -> float:
        """The steps from one round to the next."""
        if self.every or not self.has_transfer:
            return self.every or math.inf
        return 1 if self.duration or self.until or self._counts else math.inf

    @property
    def is_endless(self) -> bool:
        """Whether its rounds have no set end."""
        return self.interval < self.length == math.inf and not (self.until or self._counts)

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
        target = self._transfer.target if self.has_transfer else None
        return (target,) if target else ()

    def adds(self) -> tuple[str, ...]:
        """The target states that are added to the disease if it lacks them."""
        return self.fills()

    def round_in(self, table: Table) -> Round | None:
        """Its transfer as a `Round` for this disease, or None."""
        if not self.has_transfer:
            return None
        recurs = self.interval < math.inf
        return round_of(type(self).__name__, self._transfer, self.groups, recurs, table)

    def check(self, table: Table) -> None:
        """Refuse groups, states and transfers that do not fit this disease."""
        for group in self.groups:
            table.group(group)
        for name in self.adds():
            if not has_state(table, name):
                raise InputError(
                    f"there is no state {name!r}, and a running model cannot gain one; declare it "
                    "in the disease, or give the intervention when the model is made"
                )
        self.round_in(table)

    # Its formulas and dates

    @property
    def label(self) -> str:
        return self.name or self.kind

    @property
    def is_triggered(self) -> bool:
        """Whether the run decides when it fires."""
        return self.when_infected is not None or isinstance(self.when, Formula)

    @property
    def factor_formula(self) -> Formula | None:
        """A formula that multiplies α, in addition to `factor_at`."""
        return None

    @property
    def _counts(self) -> Named[float] | None:
        """The table of the number of people in each round, or None."""
        count = self._transfer.count if self.has_transfer else None
        return count if isinstance(count, Named) else None

    def formulas(self) -> list[Formula]:
        amount = self._transfer.amount if self.has_transfer else None
        given = self.when, self.until, amount, self.factor_formula
        return [each for each in given if isinstance(each, Formula)]

    def in_steps(self, start: date | None) -> Self:
        """A copy with steps in place of dates. A table becomes a campaign that spans its rows."""
        changes: dict[str, Any] = {}
        for name in ("at_step", "when"):
            if isinstance(day := getattr(self, name), date):
                changes |= {"when": None, "at_step": step_of(day, start, name)}
        if isinstance(self.until, date):
            end = step_of(self.until, start, "until")
            if end <= changes.get("at_step", self.at_step or 0):
                raise InputError(
                    f"until={self.until} would end {self.label} before it begins; give a later date"
                )
            changes["until"] = f"t >= {end}"
        if self._counts:
            steps = by_step(self._counts, start, "a table's row")
            first, last = min(steps), max(steps)
            if first < 0:
                raise InputError(
                    f"the table of {self.label} begins on {next(iter(self._counts))}, before "
                    f"start_date={start}; delete its earlier rows, and put those people in initial="
                )
            until = changes.get("until", self.until)
            changes["until"] = f"({until}) or t > {last}" if until else f"t > {last}"
            if (begins := changes.get("at_step", self.at_step or 0)) > first:
                raise InputError(
                    f"{self.label} would begin at step {begins}, and its table at step {first}; "
                    "delete the table's earlier rows, since each row is given at its own step"
                )
            if not self.is_triggered:
                changes["at_step"] = first
        return self.replace(**changes)

    def with_constants(self, scope: Scope) -> Self:
        """A copy with a number in place of the factor's formula, if that formula is constant."""
        return self

    def reactions(self, scope: Scope, place: int, start: date | None) -> Reactions:
        """The terms of its formulas, after `in_steps`. `place` is its index in the list."""
        terms = {}
        for name in ("when", "until"):
            if text := getattr(self, name):
                allowed = Range(f"{name}= of {self.label}", -math.inf, math.inf, "", formula=text)
                terms[name] = _as_term(scope.term(text, from_rows=True), allowed)
        if self.has_transfer and (amount := self._amount(scope, start)):
            terms["amount"] = amount
        if text := self.factor_formula:
            factor = scope.checked(text, f"the factor of {self.label}", PROBABILITY)
            assert isinstance(factor, Term)
            gated = apply("if", Term("in force", about=place), *factor.operands, 1.0)
            terms["factor"] = Term("check", (gated,), factor.about)
        return Reactions(**terms)

    def _amount(self, scope: Scope, start: date | None) -> Term | None:
        transfer = self._transfer
        if isinstance(amount := transfer.amount, Named):
            return Term("table", about=tuple(by_step(amount, start, "a table's row").items()))
        if not isinstance(amount, Formula):
            return None
        word, kind = ("count", AMOUNT) if transfer.fraction is None else ("fraction", PROBABILITY)
        allowed = kind.range(f"the {word} of {self.label}", amount)
        return _as_term(scope.term(amount, from_rows=True), allowed)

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
            # A built-in base's bounds do not hold for the user's factor.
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
        """A class's own fields come last, since a stored sweep's identity depends on the order."""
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
        if self.every and self._counts:
            raise InputError(
                f"every={self.every} has no meaning with a table, whose rows give the steps; "
                "leave every out"
            )
        try:
            hash(self)
        except TypeError:
            raise InputError(f"{self!r} has a mutable parameter; use a tuple") from None
        return self

    @model_validator(mode="after")
    def _can_switch(self) -> Self:
        on = self.when_infected
        off = self.until_infected
        given = [
            f"{name}={getattr(self, name)}" for name in _TRIGGERS if getattr(self, name) is not None
        ]
        if len(given) > 1:
            raise InputError(f"{given[0]} and {given[1]} are two triggers; give one")
        if on is not None and off is not None and off >= on:
            raise InputError(
                f"until_infected={off:g} would end the intervention at once; "
                f"make it less than when_infected={on:g}"
            )
        has_end = off is not None or self.until or self.length < math.inf
        if self.repeat and not (self.is_triggered and has_end):
            raise InputError(
                "repeat=True needs a trigger (when or when_infected) "
                "and an end (until, until_infected or duration)"
            )
        if off is not None and not (self.lasts or self.repeat):
            raise InputError("until_infected has no meaning for one round; give every or repeat")
        return self


@lru_cache(256)
def _transfer_of(intervention: Intervention) -> Transfer:
    return intervention.transfer()


def has_state(table: Table, name: str) -> bool:
    return folded(name) in (folded(state.column) for state in table.states)
