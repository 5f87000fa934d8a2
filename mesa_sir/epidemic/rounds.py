"""One round of an intervention that moves people: as declared, and as methods apply it."""

import math
from functools import lru_cache
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from pydantic import PlainValidator, model_validator

from mesa_sir.epidemic.calendar import is_table, read_by_step
from mesa_sir.epidemic.formulas import Formula, or_formula
from mesa_sir.epidemic.states import Named, as_name, as_names
from mesa_sir.epidemic.table import States, Table
from mesa_sir.errors import InputError
from mesa_sir.support.settings import Count, Probability, Settings, about, exact


def counted(name: str) -> PlainValidator:
    """Read the number of people in a round: a number, a formula, or a table by step or date."""

    def read(value: object) -> Any:
        if is_table(value):
            return read_by_step(value, "count")
        return or_formula(name, Count | None)(value)

    return PlainValidator(read)


HowMany = int | Formula | Named[float]
Fraction = Annotated[
    float | Formula | None, PlainValidator(or_formula("fraction", Probability | None))
]
Names = Annotated[tuple[str, ...], PlainValidator(as_names)]
Name = Annotated[str | None, PlainValidator(lambda name: None if name is None else as_name(name))]


class Transfer(Settings):
    """The people whom one round of an intervention moves from one state to another.

    They are picked at random, but never among the isolated or the away. Healthy people who are
    moved into a state of illness count as new infections. If the disease lacks the target, it is
    added as a state that is neither contagious nor susceptible.
    """

    _positional: ClassVar = ("source", "target")
    source: Names = about((), "The state or states that they leave; by default, the susceptible.")
    target: Name = about(
        None, "The state that they enter; by default, the one that `infected` fills."
    )
    fraction: Fraction = about(None, "The share of the source that is moved, or a formula.")
    count: Annotated[HowMany | None, counted("count")] = about(
        None, "How many are moved, in place of a fraction: a number, a formula or a table."
    )
    efficacy: Probability | None = about(
        None, "Make it a vaccine that works with this probability. Failures get no second dose."
    )
    isolate: bool = about(
        False, "In place of a target: isolate them for as long as they are contagious."
    )
    wasted_on: Names = about((), "States whose people are picked too, and stay as they are.")

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if (self.fraction is None) == (self.count is None):
            raise InputError(f"fraction={self.fraction} and count={self.count}: give exactly one")
        if self.target and self.isolate:
            raise InputError(f"target={self.target!r} and isolate=True: give one")
        if self.source and not (self.target or self.isolate):
            raise InputError(f"source={self.source} needs a target, or isolate=True")
        if self.efficacy is not None and self.isolate:
            raise InputError(
                f"efficacy={self.efficacy:g} is for a vaccine, and not for isolation; "
                "multiply the fraction by it"
            )
        if self.wasted_on and self.efficacy is None:
            raise InputError(f"wasted_on={self.wasted_on} is for a vaccine; give it an efficacy")
        return self

    @property
    def amount(self) -> float | Formula | Named[float] | None:
        return self.count if self.fraction is None else self.fraction


class Round(NamedTuple):
    """A `Transfer` with the state numbers of one disease, as the methods apply it."""

    tiers: tuple[tuple[States, int | None], ...]
    """The states and the group (None for all) to take people from. Each is emptied in turn."""
    target: int | None
    """None if they are isolated."""
    fraction: float | None
    number: float
    """The people to reach, if there is no `fraction`. A formula counts as 0 until it is read."""
    efficacy: float | None
    imports: bool
    """Whether they count as new infections."""
    recurs: bool
    """Whether the round is part of a campaign."""
    wasted: States = frozenset()
    """The states among the `tiers` whose people stay as they are."""
    whom: str = "susceptibles"

    @property
    def sources(self) -> States:
        """The states that it takes people out of."""
        return frozenset().union(*(states for states, _ in self.tiers)) - self.wasted

    def with_amount(self, amount: float | None) -> "Round":
        """A copy with the current value of its formula, if it has one."""
        if amount is None:
            return self
        if self.fraction is None:
            return self._replace(number=amount)
        return self._replace(fraction=amount)

    def adds_susceptibles(self, table: Table) -> bool:
        """Whether it lets people be infected who otherwise could not be."""
        protects = self.efficacy is not None and self.sources <= table.susceptible
        if self.target is None or protects or self.imports:
            return False
        exposed = table.leads_to[:, [route.source for route in table.routes]]
        return bool((exposed[self.target] > exposed[list(self.sources)]).any())

    def allot(self, eligible: float, uniform_draw: float = 0) -> float:
        """How many of the eligible it reaches. Whole people are rounded down in a single round.
        In a campaign that would add up to a bias, so `uniform_draw` rounds them up or down."""
        if not isinstance(eligible, int):
            return min(self.number, eligible) if self.fraction is None else self.fraction * eligible
        share = exact(self.number) if self.fraction is None else exact(self.fraction) * eligible
        return min(math.floor(share) + (self.recurs and uniform_draw < share % 1), eligible)

    def shortfall(self, eligible: float) -> str:
        """A note for the log, if too few people were eligible."""
        if self.number <= eligible:
            return ""
        if self.efficacy is None and not self.imports:
            return f"{self.number:,.0f} wanted, and only {eligible:,.0f} to pick from"
        what = "cases" if self.imports else "doses"
        return f"{self.number:,.0f} {what} for only {eligible:,.0f} {self.whom}"


@lru_cache(256)
def round_of(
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
    wasted = frozenset(int(table.state(each)) for each in transfer.wasted_on)
    faults = {
        "only the contagious can be isolated": transfer.isolate and named - table.contagious,
        "nobody who is away can be picked": (named | wasted) & table.away,
        "a state cannot be both a source and wasted_on": any(wasted & each for each in sources),
        "a vaccine cannot cure the ill, so they belong in wasted_on": (
            transfer.efficacy is not None and named & table.ill
        ),
        "its target is also its source": any(target in states for states in sources),
        "a vaccine cannot make people ill": transfer.efficacy and target in table.carriers,
        "it would infect some people and not others": (
            target in table.ill and named & table.ill and named - table.ill
        ),
    }
    for fault in filter(faults.get, faults):
        picked = ", ".join(table.columns(frozenset().union(wasted, *sources)))
        raise InputError(f"{name} picks people in {picked}, but {fault}; name other states")
    groups: list[int | None] = list(map(table.group, served))
    return Round(
        tuple((states | wasted, group) for states in sources for group in groups or [None]),
        target,
        0.0 if isinstance(transfer.fraction, Formula) else transfer.fraction,
        transfer.count if isinstance(transfer.count, int) else 0,
        transfer.efficacy,
        imports,
        recurs,
        wasted,
        "people" if named or wasted else "susceptibles",
    )
