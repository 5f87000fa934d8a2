"""Naming a sweep's values: briefly for its table, and fully to tell one sweep from another."""

import hashlib
import inspect
from collections.abc import Mapping
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np

from mesa_sir.epidemic.settings import Settings
from mesa_sir.errors import InputError


def label(value: Any) -> Any:
    """A number or a word as it is; anything else as short text."""
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, Mapping):
        return ", ".join(f"{label(key)}={label(item)}" for key, item in value.items())
    if value is None or isinstance(value, list | tuple):
        return ", ".join(str(label(item)) for item in value or ()) or "none"
    if hasattr(value, "cdf") and hasattr(value, "dist"):
        return f"{value.dist.name}({label([*value.args, *([value.kwds] if value.kwds else [])])})"
    text = getattr(value, "__name__", None) or " ".join(repr(value).split())
    return type(value).__name__ if " at 0x" in text else text[:200]


def digest(value: Any) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:20]


@cache
def _source(code: Any) -> str:
    with suppress(OSError, TypeError):
        if not (code.__module__ or "").startswith("mesa_sir."):
            return digest(inspect.getsource(code))
    return ""


def identity(value: Any, depth: int = 0) -> Any:
    """Plain data that is the same in every process. Code counts by its name and its source."""
    value = value.item() if isinstance(value, np.generic) else value
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if depth > 12:
        return type(value).__name__
    inner = partial(identity, depth=depth + 1)
    if isinstance(value, Settings):
        with suppress(InputError):
            return value.to_dict()
        return {"kind": value.kind} | inner(value._chosen())
    if isinstance(value, Mapping):
        return {str(inner(key)): inner(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(inner, value))
    if isinstance(value, set | frozenset):
        return sorted(map(str, map(inner, value)))
    if isinstance(value, partial):
        return inner([value.func, value.args, value.keywords])
    if isinstance(value, type) or inspect.isroutine(value):
        captured = [cell.cell_contents for cell in getattr(value, "__closure__", None) or ()]
        bound = [getattr(value, "__defaults__", None), *captured]
        return [value.__qualname__, _source(value), *inner(bound)]
    return [inner(type(value)), inner(getattr(value, "__dict__", None))]
