"""What a flow diagram says: its boxes, its arrows and their words."""

import textwrap
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from mesa_sir.epidemic.disease import ByGroup, Disease, Infection, Transition
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.names import Named, folded
from mesa_sir.epidemic.states import numbered
from mesa_sir.epidemic.wording import Value, nearly_all, number, percent, titled, unlinked

_LINE = 24
"""The letters in a line of a label."""
_MOST_GROUPS = 4
"""Of more values than these, a label gives only the range."""


class Box(NamedTuple):
    name: str
    remark: str = ""
    contagious: bool = False
    away: bool = False
    is_state: bool = True
    """If not, it stands for many states, and has one arrow in place of one from each."""


class Arrow(NamedTuple):
    """From one box to another, each known by its place in the list of boxes."""

    source: int
    target: int
    label: str
    infection: bool


def contents_of(disease: Disease) -> tuple[list[Box], list[Arrow]]:
    """The states come first among the boxes, in their order, and infections among the arrows."""
    place = {folded(name): i for i, name in enumerate(disease.states)}
    rules: list[Infection | Transition] = [*disease.infections, *disease.transitions]
    sources: dict[tuple[int, str, bool], list[str]] = defaultdict(list)
    for rule in rules:
        for name, share in rule.target.items():
            way = place[folded(name)], _label(rule, share), isinstance(rule, Infection)
            sources[way] += rule.source

    boxes = _states(disease)
    arrows = []
    for (target, label, infection), names in sources.items():
        if not infection and (everyone := _from_everywhere(names, target, disease)):
            arrows.append(Arrow(len(boxes), target, label, infection))
            boxes.append(Box(_wrapped(everyone, 14), is_state=False))
            continue
        for source in (place[folded(name)] for name in names):
            if source == target:
                remark = f"{boxes[source].remark}\n↺ {label}".strip()
                boxes[source] = boxes[source]._replace(remark=remark)
            else:
                arrows.append(Arrow(source, target, label, infection))
    return boxes, arrows


def _from_everywhere(sources: list[str], target: int, disease: Disease) -> str | None:
    """Words for the sources of a transition, such as births, that nearly every state has."""
    distinct = set(map(folded, sources))
    if len(distinct) < max(3, len(sources)):
        return None
    if folded(disease.states[target]) in distinct:
        return nearly_all(sources, disease)
    words = nearly_all([*sources, disease.states[target]], disease)
    return words and words.replace("every state", "every other state", 1)


def _states(disease: Disease) -> list[Box]:
    contagious = {folded(name) for infection in disease.infections for name in infection.by}
    away = set(map(folded, disease.away))
    boxes = []
    for state in numbered(disease.states):
        if folded(state.column) in contagious:
            boxes.append(Box(state.column, "contagious", contagious=True))
        elif folded(state.column) in away:
            boxes.append(Box(state.column, "away", away=True))
        elif folded(state.column) in map(folded, unlinked(disease)):
            boxes.append(Box(state.column, "no rule leads here"))
        else:
            boxes.append(Box(state.column))
    return boxes


def _label(rule: Infection | Transition, share: ByGroup) -> str:
    if isinstance(rule, Infection):
        lines = ["infection by"]
        lines += [name if w == 1 else _titled(f"{name} ×", w) for name, w in rule.by.items()]
        lines += [] if rule.factor == 1 else [_titled("factor", rule.factor)]
    elif rule.period is not None:
        lines = [_titled("period", rule.period)]
    elif isinstance(rule.probability, Named):
        lines = [_titled("per step", rule.probability)]
    else:
        lines = [f"{number(rule.probability or 0.0)} per step"]
    if share != 1:
        lines.append(_titled("share", share, percent))
    return _wrapped("\n".join(lines), _LINE)


def _titled(title: str, value: Value, form: Callable[[float], str] = number) -> str:
    if isinstance(value, Named) and len(value) > _MOST_GROUPS:
        sizes = [v.moments()[0] if isinstance(v, Duration) else v for v in value.values()]
        return f"{title}\n  {form(min(sizes))} to {form(max(sizes))}\n  by group"
    return titled(title, value, form).replace(", mean ", ",\n    mean ")


def _wrapped(text: str, width: int) -> str:
    lines = text.split("\n")
    return "\n".join(textwrap.fill(line, width, break_long_words=False) for line in lines)
