"""A disease in words, for a reader."""

import textwrap
from collections.abc import Callable, Sequence

from mesa_sir.display import Row, Summary, TextTable
from mesa_sir.epidemic.disease import ByGroup, Disease, Infection, Transition
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.names import Named, folded

Value = ByGroup | Duration | Named[Duration]

_HEADER = "From", "To", "How"
_WIDEST_LIST = 30


def number(value: float) -> str:
    return f"{value:.4g}"


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def value_in_words(value: Value, form: Callable[[float], str] = number) -> str:
    """A number or a period, with a line for each group if it has groups."""
    if isinstance(value, Named):
        return "\n".join(f"{group}: {value_in_words(each, form)}" for group, each in value.items())
    return value.describe() if isinstance(value, Duration) else form(value)


def nearly_all(states: Sequence[str], disease: Disease) -> str | None:
    """Words such as "every state but Dead", if these states are so many that they will do."""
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


def _sources(rule: Infection | Transition, disease: Disease) -> str:
    if words := nearly_all(rule.source, disease):
        return textwrap.fill(words, _WIDEST_LIST, break_long_words=False)
    listed = ", ".join(rule.source)
    return listed if len(listed) <= _WIDEST_LIST else ",\n".join(rule.source)


def _targets(rule: Infection | Transition) -> str:
    return "\n".join(
        name if share == 1 else titled(name, share, percent) for name, share in rule.target.items()
    )


def _how(rule: Infection | Transition) -> str:
    if isinstance(rule, Transition):
        if rule.period is not None:
            return titled("period:", rule.period)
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
    return [(_sources(rule, disease), _targets(rule), _how(rule)) for rule in rules]


def unlinked(disease: Disease) -> tuple[str, ...]:
    """The states that no rule leads to or from, such as one that only a vaccine fills."""
    rules = (*disease.infections, *disease.transitions)
    linked = {folded(name) for rule in rules for name in (*rule.source, *rule.target)}
    return tuple(name for name in disease.states if folded(name) not in linked)


def _remarks(disease: Disease) -> list[str]:
    """What the rules do not show."""
    remarks = {
        "Away, and meeting nobody": disease.away,
        "No rule leads to or from": unlinked(disease),
    }
    return [f"{title}: {', '.join(names)}" for title, names in remarks.items() if names]


def rules_of(disease: Disease) -> Summary:
    return Summary(parts=[TextTable(_rows(disease), _HEADER, numbers=False), *_remarks(disease)])
