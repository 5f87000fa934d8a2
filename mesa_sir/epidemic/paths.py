"""Dotted paths into settings, such as kernel.width or disease.Infected.Dead.probability."""

import inspect
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any

from mesa_sir.epidemic.disease import Disease, Rule, Transition
from mesa_sir.epidemic.durations import Duration
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.network import Network
from mesa_sir.epidemic.states import Named, find, folded
from mesa_sir.errors import InputError, brief, unknown
from mesa_sir.support.display import name_of
from mesa_sir.support.settings import Probability, Settings, checked, is_users

_PACES = ("probability", "period", "rate")


def path_of(axis: str, epidemic: Epidemic) -> list[str]:
    """The parts of a dotted path. The name of a state or a group stays whole if it has dots, and
    the name of an intervention becomes its index."""
    table = epidemic.table
    names = set(map(folded, (*epidemic.declaration.states, *table.groups, *table.places)))
    parts = axis.split(".")
    for place, each in enumerate(epidemic.interventions):
        after = 2 + (each.name or "").count(".")
        if each.name and folded(".".join(parts[:after])) == folded(f"interventions.{each.name}"):
            parts = ["interventions", str(place), *parts[after:]]
            break
    path = []
    while parts:
        known = (n for n in range(len(parts), 1, -1) if folded(".".join(parts[:n])) in names)
        length = next(known, 1)
        path.append(".".join(parts[:length]))
        parts = parts[length:]
    return path


def head_of(keyword: str) -> str:
    return keyword.partition(".")[0]


def refuse_bare_parameters(epidemic: object, names: Iterable[str]) -> None:
    """Refuse the name of one of an epidemic's parameters, where a keyword or a path is needed."""
    for name in names if isinstance(epidemic, Epidemic) else ():
        if name in epidemic.named_numbers and name not in Epidemic.model_fields:  # type: ignore[attr-defined]
            raise InputError(f"{name} is one of the epidemic's parameters; write parameters.{name}")


def taken_paths(keywords: dict[str, Any], *heads: str) -> dict[str, Any]:
    """Take the dotted paths that begin with any of these words out of `keywords`."""
    paths = [name for name in keywords if "." in name and head_of(name) in heads]
    return {path: keywords.pop(path) for path in paths}


def resolve(epidemic: Epidemic | None, changes: Mapping[str, Any]) -> Epidemic:
    """The epidemic that a call describes by an object, by keywords, by dotted paths, or by all."""
    whole = dict(changes)
    paths = taken_paths(whole, *Epidemic.model_fields)
    epidemic = Epidemic(**whole) if epidemic is None else Epidemic.parse(epidemic).replace(**whole)
    for path, value in paths.items():
        epidemic = changed_at(epidemic, path_of(path, epidemic), value, path)
    return epidemic


def changed_at(value: object, path: list[str], new: object, axis: str) -> Any:
    """A copy with one part replaced. `axis` is the whole path, for messages."""
    if not path:
        return new
    if isinstance(value, Epidemic) and path[0] == "disease":
        value = value.declared()
    if isinstance(value, Disease):
        path = _by_place(value, path)
    head = path[0]
    rest = path[1:]
    if isinstance(value, tuple) and head.isdecimal() and int(head) < len(value):
        i = int(head)
        return (*value[:i], changed_at(value[i], rest, new, axis), *value[i + 1 :])
    if isinstance(value, Duration) and not rest and head in dict(value.parameters):
        return value.replace(parameters=dict(value.parameters) | {head: new})
    if isinstance(value, Epidemic) and head == "initial" and len(rest) == 1:
        return value.replace(initial={**value.initial, value.column_of(rest[0]): new})
    if isinstance(value, Rule) and head == "target" and len(rest) == 1:
        return value.replace(target=_with_share(value.target, rest[0], new))
    if isinstance(value, Named):
        if not value:
            raise InputError(
                f"the path {axis} leads nowhere: {head_of(axis)} is empty; give it {head!r}"
            )
        name = find("name", head, value)
        return {**value, name: changed_at(value[name], rest, new, axis)}
    if not isinstance(value, Settings):
        is_own = callable(value) or (hasattr(value, "__dict__") and is_users(type(value)))
        if is_own and head_of(axis) == "behaviours":
            return _own_changed_at(value, path, new, axis)
        if isinstance(value, tuple):
            places = (
                f"an index from 0 to {len(value) - 1}"
                if value
                else "an index, but the list is empty"
            )
            raise InputError(
                f"the path {axis} leads nowhere: in place of {head!r} it needs {places}"
            )
        raise InputError(f"the path {axis} leads nowhere: {brief(value)} has no part {head!r}")
    if type(value) is Network:
        raise InputError(
            f"the path {axis} leads nowhere: {value} is already read; let network be a list of "
            "whole networks, each with all its keywords, or sweep a random graph's arguments"
        )
    value.check_keywords({head: None})
    paces = dict.fromkeys(_PACES) if isinstance(value, Transition) and head in _PACES else {}
    return value.replace(**paces | {head: changed_at(getattr(value, head), rest, new, axis)})


def _defaults_of(function: Any) -> dict[str, Any]:
    parameters = inspect.signature(function).parameters.items()
    return {name: each.default for name, each in parameters if each.default is not each.empty}


def _own_changed_at(value: Any, path: list[str], new: object, axis: str) -> object:
    """As `changed_at`, for a keyword of a user's function or an attribute of a user's object. The
    object is changed in place, so it must be a copy already."""
    head, *rest = path
    is_function = inspect.isroutine(value) or isinstance(value, partial)
    if is_function:
        known = list(_defaults_of(value))
    else:
        members = inspect.getmembers_static(value, lambda each: not inspect.isfunction(each))
        known = [name for name, _ in members if not name.startswith("_")]
        keywords = list(inspect.signature(type(value)).parameters)
        if not all(hasattr(value, name) for name in keywords if name != head):
            keywords = []
        known += keywords
    if head not in known:
        cause = unknown(f"parameter of {name_of(value)}", head, known)
        lack = f"{name_of(value)} has no parameters; give it an attribute or a keyword"
        raise InputError(f"{axis}: {cause if known else lack}")
    new = changed_at(value_at(value, [head]), rest, new, axis)
    if is_function:
        return partial(value, **{head: new})
    if head in keywords:  # `__init__` runs again, so that what it works out follows the value
        others = {name: getattr(value, name) for name in keywords if name != head}
        value.__init__(**others, **{head: new})
        for name, old in others.items():
            if isinstance(old, int | float) and getattr(value, name) != old:
                raise InputError(
                    f"{axis}: {name_of(value)}.__init__ changes its {name}, so it cannot be run "
                    f"again; keep {name} as it is given"
                )
        return value
    try:
        setattr(value, head, new)
    except AttributeError:
        raise InputError(f"{axis}: {head} cannot be assigned; make it a plain attribute") from None
    return value


def value_at(value: object, path: list[str]) -> Any:
    """The value at a path, or None."""
    if not path:
        return value
    if isinstance(value, Epidemic) and path[0] == "disease" and len(path) > 1:
        return value_at(value.declaration, _by_place(value.declaration, path[1:]))
    head = path[0]
    if isinstance(value, Duration):
        value = vars(value) | dict(value.parameters)
    if inspect.isroutine(value) or isinstance(value, partial):
        value = _defaults_of(value)
    if isinstance(value, tuple | list):
        value = {str(i): item for i, item in enumerate(value)}
    if isinstance(value, Mapping):
        return value_at(
            {folded(key): item for key, item in value.items()}.get(folded(head)), path[1:]
        )
    return value_at(getattr(value, head, None), path[1:])


def _by_place(disease: Disease, path: list[str]) -> list[str]:
    """Replace a rule's source and target in a path by the rule's index."""
    if path[0] in Disease.model_fields:
        return path
    if len(path) < 3:
        raise InputError(
            f"disease.{'.'.join(path)}: give a source, a target and what to change, as in "
            "disease.Infected.Recovered.probability"
        )
    source, target = (find("state", name, disease.states) for name in path[:2])
    found = [
        [kind, str(i)]
        for kind in ("infections", "transitions")
        for i, rule in enumerate(getattr(disease, kind))
        if folded(source) in map(folded, rule.source) and folded(target) in map(folded, rule.target)
    ]
    if len(found) != 1:
        places = " or ".join(f"disease.{'.'.join(place)}" for place in found)
        remedy = f"write {places}" if found else "print the disease to see its rules"
        raise InputError(f"{len(found) or 'no'} rules lead from {source} to {target}; {remedy}")
    return [*found[0], *(["target", target] if path[2] == "share" else path[2:3]), *path[3:]]


def _with_share(shares: Named[Any], state: str, share: object) -> dict[str, float]:
    """The other states keep their proportions, and share the rest."""
    name = find("state", state, shares)
    new = checked("share", share, Probability)
    others = {other: value for other, value in shares.items() if other != name}
    if any(isinstance(value, Named | str) for value in others.values()) or not sum(others.values()):
        raise InputError(f"the share of {name} cannot change alone; give the whole target")
    scale = (1 - new) / sum(others.values())
    return {each: new if each == name else value * scale for each, value in shares.items()}
