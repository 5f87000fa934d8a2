"""What a user's object holds, whether its class keeps that in a dict or in `__slots__`."""

from contextlib import suppress
from functools import lru_cache
from types import MemberDescriptorType
from typing import Any


@lru_cache(maxsize=64)
def _slots(kind: Any) -> dict[str, MemberDescriptorType]:
    return {
        name: member
        for base in reversed(kind.__mro__)
        if "__slots__" in vars(base)
        for name, member in vars(base).items()
        if isinstance(member, MemberDescriptorType)
    }


def held_by(owner: Any) -> dict[str, Any]:
    values = dict(getattr(owner, "__dict__", {}))
    for name, slot in _slots(owner.__class__).items():
        with suppress(AttributeError):  # a slot may be empty
            values[name] = slot.__get__(owner)
    return values


def put_into(owner: Any, values: dict[str, Any]) -> None:
    """Set attributes without running the class's properties or its `__setattr__`."""
    slots = _slots(owner.__class__)
    for name, value in values.items():
        if name in slots:
            slots[name].__set__(owner, value)
        else:
            vars(owner)[name] = value
