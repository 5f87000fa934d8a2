"""A disease as users declare it: infections and transitions between named states."""

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from itertools import combinations
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self

from pydantic import PlainValidator, model_validator

from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.formulas import Formula, or_formula
from mesa_sir.epidemic.states import (
    MOST_STATES,
    Named,
    State,
    as_name,
    as_named,
    as_names,
    find,
    folded,
    is_slip,
)
from mesa_sir.errors import InputError, brief
from mesa_sir.support.display import Displayed, Row, Summary, TextTable
from mesa_sir.support.settings import Amount, Probability, Settings, each

# Pickles of the first release look for these two here.
__all__ = ["Disease", "Duration", "Infection", "State", "Transition"]

RESERVED = (
    *("Contagious", "NewInfections", "Seed", "Step", "Run", "RunId", "iteration", "AgentID"),
    *("Distance", "Difference", "EffectiveR", "BaselineInfected", "BaselineContagious"),
)
"""The columns of results that do not count a state."""
OF_SUMMARIES = (
    *("case", "method", "peak", "peak_step", "final_size", "final_size_sd", "attack_rate"),
    *("error", "over", "note", "so_far", "BaselineEffectiveR"),
)

ByGroup = float | Formula | Named[float | Formula]
"""One number or formula for everyone, or one for each group."""


def _by_group(name: str, kind: object) -> Callable[[object], ByGroup]:
    def read(value: object) -> ByGroup:
        one = or_formula(name, kind)
        return as_named(value, one) if hasattr(value, "items") else one(value)

    return read


def _targets(value: object) -> Named[ByGroup]:
    if not hasattr(value, "items"):
        if isinstance(value, list | tuple | set):
            raise ValueError("must be one state, or a dict from states to their shares")
        return Named({as_name(value): 1.0})
    shares = as_named(value, _by_group("share", Probability))
    for where, total in _totals(list(shares.values())):
        if abs(total - 1) > 1e-6:
            raise InputError(
                f"the shares of {', '.join(shares)} add up to {total:g}{where}; "
                "make them add up to 1"
            )
    return shares


def _totals(values: list[ByGroup]) -> Iterator[tuple[str, float]]:
    """The sum of these values in each group that they name, with a phrase for that group.
    The table checks any sum that contains a formula."""
    groups = {folded(g): g for value in values if isinstance(value, Named) for g in value}
    tables = [
        {folded(g): v for g, v in value.items()}
        if isinstance(value, Named)
        else dict.fromkeys(groups or [""], value)
        for value in values
    ]
    for key, group in (groups or {"": ""}).items():
        own: list[Any] = [table.get(key) for table in tables]  # the epidemic names what is missing
        if all(isinstance(each, float) for each in own):
            yield (f" in the group {group!r}" if group else ""), sum(own)


def _weights(value: object) -> Named[ByGroup]:
    weights = value if hasattr(value, "items") else dict.fromkeys(as_names(value), 1.0)
    if not (named := as_named(weights, _by_group("weight", Amount))):
        raise ValueError("must name at least one contagious state")
    return named


def _period(value: object) -> Duration | Named[Duration] | None:
    by_group = isinstance(value, Mapping) and {"distribution", "probabilities"}.isdisjoint(value)
    if value is None:
        return None
    return as_named(value, Duration.parse) if by_group else Duration.parse(value)


def _sources(value: object) -> tuple[str, ...]:
    if not (names := as_names(value)):
        raise ValueError("must name at least one state")
    return names


Names = Annotated[tuple[str, ...], PlainValidator(as_names)]
Sources = Annotated[tuple[str, ...], PlainValidator(_sources)]
Targets = Annotated[Named[ByGroup], PlainValidator(_targets)]


def _pace(name: str, kind: object) -> PlainValidator:
    return PlainValidator(lambda value: None if value is None else _by_group(name, kind)(value))


class Rule(Settings):
    """A change from the states `source` to the states `target`, each of which has a share."""

    source: Sources
    target: Targets

    @property
    def way(self) -> str:
        """Such as "Infected → Recovered, Dead"."""
        return f"{', '.join(self.source)} → {', '.join(self.target)}"

    def formulas(self) -> list[Formula]:
        values = [value for name, value in vars(self).items() if name != "source"]
        for _ in range(2):  # by state, and then by group
            values = [
                v for each in values for v in (each.values() if isinstance(each, Named) else [each])
            ]
        return [each for each in values if isinstance(each, Formula)]

    def shown(self) -> dict[str, Any]:
        values = self.chosen()
        values["source"] = self.source[0] if len(self.source) == 1 else list(self.source)
        for name in ("target", "by"):
            if list(values.get(name, {}).values()) == [1]:
                values[name] = next(iter(values[name]))
        return values


class Infection(Rule):
    """Contact with a contagious person moves people from `source` to `target`.

    A formula can stand for a share, a weight or the factor.

    Args:
        source: The state of the people who can be infected, or a list of states.
        target: The state that they enter, or a dict of states with their shares.
        by: The contagious state, a list of such states, or a dict of states with their weights.
        factor: How susceptible the source is. A contact infects with probability
            α × `factor` × the contact's weight, at most 1.
    """

    _positional: ClassVar = ("source", "target", "by", "factor")
    by: Annotated[Named[ByGroup], PlainValidator(_weights)]
    factor: Annotated[ByGroup, PlainValidator(_by_group("factor", Amount))] = 1.0


class Transition(Rule):
    """People move from `source` to `target` without any contact.

    A formula can stand for a share, the probability or the rate.

    Args:
        source: A state, or a list of states.
        target: A state, or a dict of states with their shares.
        probability: The probability of moving in each step. Give one of this, `period` and `rate`.
        period: The steps until they move: a whole number or a SciPy distribution.
        rate: The rate per step, which may be above 1. The equations use it exactly.
    """

    _positional: ClassVar = ("source", "target", "probability")
    probability: Annotated[ByGroup | None, _pace("probability", Probability)] = None
    period: Annotated[Duration | Named[Duration] | None, PlainValidator(_period)] = None
    rate: Annotated[ByGroup | None, _pace("rate", Amount)] = None

    @model_validator(mode="after")
    def _has_one_pace(self) -> Self:
        if sum(each is not None for each in (self.probability, self.period, self.rate)) != 1:
            raise InputError(
                f"the transition {self.way} needs a probability, a rate or a period; give one"
            )
        return self


class Disease(Settings, Displayed):
    """Infections and transitions between named states.

    A state's name is any text of up to 40 characters, in any letter case.

    Args:
        rules: Any number of `Infection` and `Transition` objects, with at least one infection.
        away: States, such as Dead, whose people leave the lattice and meet nobody. People who
            return take the nearest free slot.
        columns: States to list first in results, in this order. You can list a state that no rule
            leads to, for vaccines and behaviours to fill.
        keywords: `away` and `columns`, or the rules as the lists `infections` and `transitions`.
    """

    _drawn_by: ClassVar = "diagram:plot_disease"

    infections: Annotated[tuple[Infection, ...], each(Infection.parse)] = ()
    transitions: Annotated[tuple[Transition, ...], each(Transition.parse)] = ()
    away: Names = ()
    columns: Names = ()

    def __init__(self, *rules: Infection | Transition, **keywords: Any) -> None:
        if len(rules) == 1 and isinstance(rules[0], list | tuple):
            rules = tuple(rules[0])
        for rule in rules:
            if not isinstance(rule, Infection | Transition):
                raise InputError(f"{brief(rule)} is neither an Infection nor a Transition")
        for name, kind in {"infections": Infection, "transitions": Transition}.items():
            if listed := [rule for rule in rules if isinstance(rule, kind)]:
                keywords[name] = [*listed, *keywords.get(name, ())]
        super().__init__(**keywords)

    @cached_property
    def states(self) -> tuple[str, ...]:
        """The names of all its states, in the order of the results' columns."""
        names = list(self.columns)
        for rule in (*self.infections, *self.transitions):
            names += [*rule.source, *rule.target, *getattr(rule, "by", ())]
        first_spelling = {folded(name): name for name in reversed(names)}
        return tuple(dict.fromkeys(first_spelling[folded(name)] for name in names))

    def formulas(self) -> list[Formula]:
        return [each for rule in (*self.infections, *self.transitions) for each in rule.formulas()]

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if not self.infections:
            raise InputError(
                'the disease has no infection; add one, as Infection("Susceptible", "Infected", '
                'by="Infected")'
            )
        check_names(self.states)
        self._check_away()
        for state in self.states:
            self._check_exits(state)
        return self

    def _check_away(self) -> None:
        meeting = {folded(name) for each in self.infections for name in (*each.source, *each.by)}
        for name in self.away:
            if folded(find("state", name, self.states)) in meeting:
                raise InputError(
                    f"away={name!r}: people who are away meet nobody, so they can neither infect "
                    "nor be infected; remove the state from away= or from the infections"
                )

    def _check_exits(self, state: str) -> None:
        exits = [each for each in self.transitions if folded(state) in map(folded, each.source)]
        if sum(each.period is not None for each in exits) > 1:
            raise InputError(
                f"the state {state!r} has two periods; give one period, "
                "with a dict of shares as its target"
            )
        chances = [each.probability for each in exits if each.probability is not None]
        for where, total in _totals(chances):
            if total > 1 + 1e-9:
                raise InputError(
                    f"the probabilities of leaving {state!r} add up to {total:g}{where}; "
                    "lower them to 1 at most, or give rate= in their place"
                )

    def _as_summary(self) -> Summary:
        return rules_of(self)

    def __str__(self) -> str:
        return self._as_summary().as_text()


def result_columns(states: tuple[str, ...], groups: tuple[str, ...]) -> Iterator[tuple[str, str]]:
    """Every column that results name after a state or a group, with a phrase for its owner."""
    for state in ("Contagious", "NewInfections", *states):
        whose = f"the state {state!r}" if state in states else f"the column {state}"
        counted = {state: whose}
        counted |= {f"{state}_{group}": f"{whose} in the group {group!r}" for group in groups}
        for name, owner in counted.items():
            for column in (name, f"{name}Low", f"{name}High", f"Baseline{name}"):
                yield column, owner
        yield f"final_{state}", whose
        yield f"final_{state}_sd", whose


def check_names(states: tuple[str, ...], groups: tuple[str, ...] = ()) -> None:
    """Refuse too many states, and names that results or readers would confuse."""
    if len(states) > MOST_STATES:
        raise InputError(
            f"the disease has {len(states)} states, and the limit is {MOST_STATES}; "
            "a period can take the place of a chain of states"
        )
    for name in states:
        if folded(name) in map(folded, RESERVED):
            raise InputError(f"the state {name!r} clashes with a column of results; rename it")
    owners = dict.fromkeys(OF_SUMMARIES, "a column of results")
    for column, owner in result_columns(states, groups):
        if owners.setdefault(column, owner) != owner:
            raise InputError(
                f"{owner} clashes with {owners[column]}, as both give the column {column!r}; "
                "rename it"
            )
    for first, second in combinations(states, 2):
        if is_slip(first, second):
            raise InputError(
                f"the states {first!r} and {second!r} differ by one letter; if they are one state "
                "spell them alike, and otherwise rename one"
            )


# The diseases that have a name. Each is a declaration like any user's.

DiseaseName = Literal["sir", "sis", "sirs", "sicrs", "seir", "seirs", "seird"]


class Stage(NamedTuple):
    """The keywords of `Epidemic` that set one transition of a named disease."""

    probability: str
    period: str | None = None


ONSET = Stage("onset_probability", "incubation_period")
RECOVERY = Stage("recovery_probability", "infectious_period")
WANING = Stage("waning_probability", "immune_period")
DEATH = Stage("death_probability")
STAGES = ONSET, RECOVERY, WANING, DEATH

_CLASSIC = "Susceptible", "Infected", "Recovered"
_ONSET = {ONSET: ("Exposed", "Infected")}
_RECOVERY = {RECOVERY: ("Infected", "Recovered")}
_WANING = {WANING: ("Recovered", "Susceptible")}

WAYS: dict[str, dict[Stage, tuple[str, str]]] = {
    "sir": _RECOVERY,
    "sis": {RECOVERY: ("Infected", "Susceptible")},
    "sirs": _RECOVERY | _WANING,
    "sicrs": {ONSET: ("Incubating", "Infected")} | _RECOVERY | _WANING,
    "seir": _ONSET | _RECOVERY,
    "seirs": _ONSET | _RECOVERY | _WANING,
    "seird": _ONSET | _RECOVERY | {DEATH: ("Infected", "Dead")},
}
"""For each disease and each of its stages, the state that it leaves and the one that it enters."""


@lru_cache(256)
def declare(name: str, paces: tuple[float | Formula | Duration, ...]) -> Disease:
    """The named disease, with a probability or a period for each of its stages."""
    ways = WAYS[name]
    transitions = [
        Transition(*way, period=pace) if isinstance(pace, Duration) else Transition(*way, pace)
        for way, pace in zip(ways.values(), paces, strict=True)
    ]
    first = ways[ONSET][0] if ONSET in ways else "Infected"
    return Disease(
        Infection("Susceptible", first, by="Infected"),
        *transitions,
        away="Dead" if DEATH in ways else (),
        columns=() if first == "Exposed" else _CLASSIC,  # in sis, Recovered is for vaccines
    )


# A disease in words, for a reader.

Value = ByGroup | Duration | Named[Duration]

_HEADER = "From", "To", "How"
_WIDEST_LIST = 30


def number(value: float) -> str:
    return f"{value:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def value_in_words(value: Value, form: Callable[[float], str] = number) -> str:
    """A number, a formula or a period, with a line for each group if it has groups."""
    if isinstance(value, Named):
        return "\n".join(f"{group}: {value_in_words(each, form)}" for group, each in value.items())
    if isinstance(value, Formula):
        return value
    return value.describe() if isinstance(value, Duration) else form(value)


def nearly_all(states: Sequence[str], disease: Disease) -> str | None:
    """Words such as "every state but Dead", if these are nearly all the states."""
    given = set(map(folded, states))
    missing = [name for name in disease.states if folded(name) not in given]
    if len(given) < 3 or len(missing) > len(given) / 3:
        return None
    return f"every state but {', '.join(missing)}" if missing else "every state"


def titled(title: str, value: Value, form: Callable[[float], str] = number) -> str:
    """A title with its one value beside it, or with its groups' values beneath it."""
    words = value_in_words(value, form)
    if isinstance(value, Named):
        return f"{title}\n{textwrap.indent(words, '  ')}"
    return f"{title} {words}"


def _sources_in_words(rule: Infection | Transition, disease: Disease) -> str:
    if words := nearly_all(rule.source, disease):
        return textwrap.fill(words, _WIDEST_LIST, break_long_words=False)
    listed = ", ".join(rule.source)
    return listed if len(listed) <= _WIDEST_LIST else ",\n".join(rule.source)


def _targets_in_words(rule: Infection | Transition) -> str:
    return "\n".join(
        name if share == 1 else titled(name, share, percent) for name, share in rule.target.items()
    )


def _how(rule: Infection | Transition) -> str:
    if isinstance(rule, Transition):
        if rule.period is not None:
            return titled("period:", rule.period)
        if rule.rate is not None:
            return titled("rate per step:", rule.rate)
        return titled("probability per step:", rule.probability or 0.0)
    first, *others = (
        name if weight == 1 else titled(f"{name}, weight", weight)
        for name, weight in rule.by.items()
    )
    lines = [f"infection by {first}", *(f"and by {other}" for other in others)]
    if rule.factor != 1:
        lines.append(titled("with the factor", rule.factor))
    return "\n".join(lines)


def _rows(disease: Disease) -> list[Row]:
    rules: list[Infection | Transition] = [*disease.infections, *disease.transitions]
    return [
        (_sources_in_words(rule, disease), _targets_in_words(rule), _how(rule)) for rule in rules
    ]


def unlinked(disease: Disease) -> tuple[str, ...]:
    """The states that no rule leads to or from, such as one that only a vaccine fills."""
    rules = (*disease.infections, *disease.transitions)
    linked = {folded(name) for rule in rules for name in (*rule.source, *rule.target)}
    return tuple(name for name in disease.states if folded(name) not in linked)


def _remarks(disease: Disease) -> list[str]:
    """Sentences on the states that are away or that have no rule."""
    remarks = {
        "Away, and meeting nobody": disease.away,
        "No rule leads to or from": unlinked(disease),
    }
    return [f"{title}: {', '.join(names)}" for title, names in remarks.items() if names]


def rules_of(disease: Disease) -> Summary:
    return Summary(parts=[TextTable(_rows(disease), _HEADER, numbers=False), *_remarks(disease)])
