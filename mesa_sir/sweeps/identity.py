"""What tells one sweep from another: its values, and the release that ran it."""

import hashlib
import inspect
import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from datetime import date
from functools import cache, partial
from pathlib import Path
from typing import Any

import mesa
import numba
import numpy as np
import scipy

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.network import Network
from mesa_sir.errors import InputError
from mesa_sir.framework.encoding import held_by
from mesa_sir.methods import OwnMethod
from mesa_sir.support.display import with_its_values
from mesa_sir.support.settings import Settings, is_ours, is_users

# Naming a sweep's values: briefly for its table, and fully to tell one sweep from another.


def _simple(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return str(value).removesuffix(" 00:00:00") if isinstance(value, date) else value


def label(value: Any) -> Any:
    """A number or a word as it is; anything else as short text."""
    value = _simple(value)
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return ", ".join(f"{label(key)}={label(item)}" for key, item in value.items())
    if value is None or isinstance(value, list | tuple):
        return ", ".join(str(label(item)) for item in value or ()) or "none"
    if hasattr(value, "cdf") and hasattr(value, "dist"):
        return f"{value.dist.name}({label([*value.args, *([value.kwds] if value.kwds else [])])})"
    if hasattr(value, "icdf") and not isinstance(value, type):
        return str(value)
    if isinstance(value, Epidemic):  # stored tables name it by what differs from the defaults
        return " ".join(Settings.__repr__(value).split())[:200]
    text = getattr(value, "__name__", None) or " ".join(repr(value).split())
    return (with_its_values(value) if " at 0x" in text else text)[:200]


def _by_name(value: Any) -> Any:
    """The value, with each named intervention replaced by its name."""
    if isinstance(value, list | tuple):
        return list(map(_by_name, value))
    return value.name if isinstance(value, Intervention) and value.name else value


def labels(values: list[Any]) -> list[Any]:
    """A distinct label for each distinct value. The second of two equal labels gets #2."""
    distinct = {id(value): value for value in values}  # a grid repeats its values
    names = {key: label(value) for key, value in distinct.items()}
    by_name = {key: label(_by_name(value)) for key, value in distinct.items()}
    if len(set(by_name.values())) >= len(set(names.values())):
        names = by_name
    namesakes: dict[str, dict[str, int]] = {}
    for key, value in distinct.items():
        if isinstance(name := names[key], str):
            ranks = namesakes.setdefault(name, {})
            rank = ranks.setdefault(digest(identity(value)), len(ranks) + 1)
            names[key] = name if rank == 1 else f"{name} #{rank}"
    return [names[id(value)] for value in values]


def digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


@cache
def _source(code: Any) -> str:
    with suppress(OSError, TypeError):
        if not is_ours(code):
            return digest(inspect.getsource(code))
    return ""


def _captured_by(code: Any) -> list[Any]:
    """A function's defaults, closure and global constants; for a user's class, its constants."""
    if isinstance(code, type):
        bases = filter(is_users, code.__mro__)
        members = [getattr(m, "default", m) for base in bases for m in _declared(base)]
        known = [
            item for m in members for item in (_captured_by(m) if inspect.isfunction(m) else [m])
        ]
        return list(filter(_is_constant, known))
    captured = [cell.cell_contents for cell in getattr(code, "__closure__", None) or ()]
    names = code.__code__.co_names if inspect.isfunction(code) else ()
    constants = [code.__globals__[name] for name in names if name in code.__globals__]
    return [getattr(code, "__defaults__", None), *captured, *filter(_is_constant, constants)]


def _declared(kind: type) -> list[Any]:
    return [m for name, m in sorted(vars(kind).items()) if name[:2] != "__" or callable(m)]


def _is_constant(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_constant, value))
    return isinstance(value, int | float | str | Settings)


def holds_own_code(value: object) -> bool:
    """Whether a value holds a user's code, which can read more than `identity` sees."""
    if isinstance(value, Mapping):
        return any(map(holds_own_code, value.values()))
    if isinstance(value, list | tuple):
        return any(map(holds_own_code, value))
    if isinstance(value, Settings):
        fields = [getattr(value, name) for name in type(value).model_fields]
        return holds_own_code([type(value), *fields])
    return callable(value) and not is_ours(value)


def identity(value: object, depth: int = 0) -> Any:
    """Plain data that is the same in every process. Code counts by name, source and constants."""
    value = value.model if isinstance(value, OwnMethod) else value
    value = _simple(value)
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth > 12:
        return type(value).__name__
    inner = partial(identity, depth=depth + 1)
    if type(value) is Network:  # a digest, in place of all its links
        return {"links": value.links.digest}
    if isinstance(value, Epidemic) and type(value.network) is Network:
        return inner(value.chosen())
    if isinstance(value, Settings):
        with suppress(InputError):
            return value.to_dict()
        return {"kind": value.kind} | inner(value.chosen())
    if isinstance(value, Mapping):
        return {str(inner(key)): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(str, map(inner, value)))
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if inspect.ismethod(value):
        return inner([value.__func__, value.__self__])
    if isinstance(value, type) or inspect.isroutine(value):
        return [value.__qualname__, _source(value), *inner(_captured_by(value))]
    return [inner(type(value)), inner(held_by(value))]


# What a run's results depend on besides its settings: this package's code and its libraries.

Release = dict[str, str]
"""A digest under "code", and the versions of Python and of each library under their names."""


def _code_digest() -> str:
    """A hash of the package's source, which can change while the version number stays."""
    root = Path(__file__).parent.parent
    names = sorted(path.relative_to(root).as_posix() for path in root.rglob("*.py"))
    digest = hashlib.sha256()
    for name in names:
        if "/." not in f"/{name}":  # editors keep hidden copies
            source = (root / name).read_bytes().replace(b"\r\n", b"\n")
            digest.update(name.encode() + b"\0" + source + b"\0")
    return digest.hexdigest()[:20]


THIS_RELEASE: Release = {
    "code": _code_digest(),
    "python": f"{sys.version_info.major}.{sys.version_info.minor}",
    **{library.__name__: library.__version__ for library in (mesa, np, scipy, numba)},
}
"""It is read on import, because a process keeps its loaded code during an upgrade."""


def contrast(other: Release) -> str:
    """How another release differs from this one, as in "numpy 2.1.0 instead of 2.2.0"."""
    phrases = [
        f"{name} {other[name]} instead of {ours}"
        for name, ours in THIS_RELEASE.items()
        if name != "code" and other.get(name, ours) != ours
    ]
    if other.get("code") != THIS_RELEASE["code"]:
        phrases.insert(0, "another release of mesa_sir")
    return ", ".join(phrases)
