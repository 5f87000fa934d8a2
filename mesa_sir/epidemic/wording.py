"""A disease in words, for a reader."""

from collections.abc import Sequence

from mesa_sir.epidemic.disease import ByGroup, Disease, Infection, Transition
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.names import Named


def value_in_words(value: ByGroup | Duration | Named[Duration]) -> str:
    if isinstance(value, Named):
        return "; ".join(f"{group}: {value_in_words(each)}" for group, each in value.items())
    return value.describe() if isinstance(value, Duration) else f"{value:.4g}"


def states_in_words(states: Named[ByGroup]) -> str:
    """States with their shares or weights. A 1 goes without saying."""
    return ", ".join(
        name if value == 1 else f"{name} ({value_in_words(value)})"
        for name, value in states.items()
    )


def pace_in_words(rule: Infection | Transition) -> str:
    if isinstance(rule, Infection):
        factor = "" if rule.factor == 1 else f", times {value_in_words(rule.factor)}"
        return f"infection by {states_in_words(rule.by)}{factor}"
    if rule.period is not None:
        return f"period: {value_in_words(rule.period)}"
    return f"probability per step: {value_in_words(rule.probability or 0.0)}"


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """A header, a rule and the other rows, in columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["─" * width for width in widths], *rows[1:]]
    return ["  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled]


def as_table(disease: Disease) -> str:
    rows = [
        (", ".join(rule.source), states_in_words(rule.target), pace_in_words(rule))
        for rule in (*disease.infections, *disease.transitions)
    ]
    away = [f"Away, and meeting nobody: {', '.join(disease.away)}"] if disease.away else []
    return "\n".join([*aligned([("From", "To", "How"), *rows]), *away])
