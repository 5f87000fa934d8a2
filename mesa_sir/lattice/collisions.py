"""Collision rules, as tables from the occupied channels of a cell to their outcomes."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import permutations
from typing import Any, NamedTuple

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array

Channels = tuple[int, ...]


class Turns(NamedTuple):
    """A collision rule as arrays. Bit d of a pattern is set if channel d is occupied."""

    choices: Array
    """For each pattern: its first row in `outcomes`, and how many rows it chooses from."""
    outcomes: Array
    """Permutations: whoever is in channel d turns into channel `outcome[d]`."""


class CollisionRule:
    """A table from occupied channels to a list of equally likely outcomes.

    In `{(0, 3): [(1, 4), (5, 2)]}` the person heading 0 turns to 1 and the one heading 3 to 4, or
    they turn to 5 and 2. Other cells do not change. A rule must conserve people.

    Args:
        table: For each tuple of taken headings, a list of the tuples that it can turn into.
    """

    def __init__(self, table: Mapping[Channels, Sequence[Any]]) -> None:
        if not isinstance(table, Mapping):
            raise InputError(f"collision_rule={brief(table)}: must be a table of channels")
        self.table: dict[Channels, list[Channels]] = {}
        for before, outcomes in table.items():
            single = not isinstance(outcomes, list) or all(np.isscalar(x) for x in outcomes)
            incoming = _channels(before)
            options = [_channels(after) for after in ([outcomes] if single else outcomes)]
            if any(len(after) != len(incoming) for after in options):
                raise InputError(f"collision {before} → {outcomes} does not conserve people")
            if any(set(incoming) == set(other) for other in self.table):
                raise InputError(f"collision {before} is listed twice")
            self.table[incoming] = options

    @classmethod
    def parse(cls, rule: Any) -> "CollisionRule | None":
        """Accept a rule or its table."""
        return rule if rule is None or isinstance(rule, cls) else cls(rule)

    def __repr__(self) -> str:
        return f"CollisionRule({self.table})"

    def turns(self, channels: int) -> Turns:
        choices = np.zeros((2, 64), np.int32)
        rows = [list(range(channels))]
        for before, options in self.table.items():
            if any(d >= channels for occupied in (before, *options) for d in occupied):
                raise InputError(f"collision {before}: channels run from 0 to {channels - 1}")
            choices[:, sum(1 << d for d in before)] = len(rows), len(options)
            for after in options:
                moves = dict(zip(before, after, strict=True))
                free = (d for d in range(channels) if d not in after)
                rows.append([moves[d] if d in moves else next(free) for d in range(channels)])
        return Turns(choices, np.array(rows, np.uint8))


def _channels(value: Any) -> Channels:
    whole = isinstance(value, tuple | list) and all(isinstance(d, int | np.integer) for d in value)
    if not whole or any(d < 0 for d in value):
        raise InputError(f"collision {brief(value)}: channels are a tuple of whole numbers from 0")
    if len(set(value)) < len(value):
        raise InputError(f"collision {value} does not conserve people: two share one channel")
    return tuple(map(int, value))


def _head_on(channels: int) -> dict[Channels, list[Channels]]:
    """Two people who meet head-on both turn one channel, left or right."""
    pairs = [(d, d + channels // 2) for d in range(channels // 2)]
    return {
        pair: [tuple((d + turn) % channels for d in pair) for turn in (1, -1)] for pair in pairs
    }


HPP = CollisionRule(_head_on(4))
FHP_I = CollisionRule(_head_on(6) | {(0, 2, 4): [(5, 1, 3)], (1, 3, 5): [(0, 2, 4)]})


@cache
def turns_for(motion: str, channels: int) -> Turns:
    """What happens within a cell after streaming, for each kind of motion."""
    if motion == "collide":
        return (FHP_I if channels == 6 else HPP).turns(channels)
    if motion == "random":
        rows = list(permutations(range(channels)))
    else:
        rows = [tuple((d + 1) % channels for d in range(channels))]
    choices = np.zeros((2, 64), np.int32)
    if motion in ("random", "rotate"):
        choices[1, 1:] = len(rows)
    return Turns(choices, np.array(rows, np.uint8))
