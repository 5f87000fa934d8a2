"""A model's behaviours, each with its own random stream and its own say in isolation."""

import copy
import inspect
import zlib
from collections.abc import Callable
from functools import partial
from itertools import compress
from typing import Any

import numpy as np

from mesa_sir.epidemic.settings import several
from mesa_sir.errors import InputError, brief
from mesa_sir.models.behaviours import Behaviour
from mesa_sir.models.people import People
from mesa_sir.models.roster import Roster

MOST_BEHAVIOURS = 30


def parse_behaviours(behaviours: object, model: object = None) -> tuple[Any, ...]:
    """Copies, so that two models never share a behaviour's memory. `model` is not copied."""
    parsed = []
    for given in several(behaviours):
        if isinstance(given, type):
            raise InputError(f"behaviours={given.__name__}: give an object, {given.__name__}()")
        own = callable(given) or hasattr(given, "after_move")
        if not (own or isinstance(given, str | dict)):
            raise InputError(f"behaviours={brief(given)}: must be callable as f(people, rng)")
        given = given if own else Behaviour.parse(given)
        parsed.append(copy.deepcopy(given, {id(model): model}))
        for column, reporter in getattr(parsed[-1], "reporters", {}).items():
            cells = getattr(reporter, "__closure__", None) or ()
            if parsed[-1] is not given and any(cell.cell_contents is given for cell in cells):
                raise InputError(
                    f"the reporter {column!r} would read the original {name_of(given)}, and each "
                    "model has a copy; make reporters a property"
                )
    if len(parsed) > MOST_BEHAVIOURS:
        raise InputError(f"{len(parsed)} behaviours: a model takes at most {MOST_BEHAVIOURS}")
    return tuple(parsed)


def name_of(behaviour: object) -> str:
    named = behaviour.func if isinstance(behaviour, partial) else behaviour
    return named.__name__ if inspect.isroutine(named) else type(named).__name__


def _has_is_over(behaviour: object) -> bool:
    """Whether it has the method `is_over(people)`, and not something else of that name."""
    try:
        inspect.signature(behaviour.is_over).bind(None)  # type: ignore[attr-defined]
    except (AttributeError, TypeError):
        return False
    return True


def _report(reporter: Any, model: Any) -> Any:
    return reporter(model.people)


class Behaving:
    """Calls one model's behaviours."""

    def __init__(self, model: Any, roster: Roster, behaviours: tuple[Any, ...]) -> None:
        self.behaviours = behaviours
        self._lattice = roster.engine.lattice
        self.views = [People(model, roster, reason=2 << i) for i in range(len(behaviours))]
        # A stream is keyed by name and not by place, so adding a behaviour disturbs no other.
        names = [name_of(behaviour) for behaviour in behaviours]
        self.keys = [(zlib.crc32(n.encode()), names[:i].count(n)) for i, n in enumerate(names)]

        self.tell_the_end = list(map(_has_is_over, behaviours))
        self.looks_after_move = any(hasattr(each, "after_move") for each in behaviours)

    def reporters(self) -> list[tuple[str, Any]]:
        """Each column with its reporter. Behaviours may share one."""
        pairs = [
            pair for each in self.behaviours for pair in getattr(each, "reporters", {}).items()
        ]
        return [
            (column, partial(_report, reporter))
            for place, (column, reporter) in enumerate(pairs)
            if (column, reporter) not in pairs[:place]
        ]

    def can_end(self) -> bool:
        """Whether no behaviour says that the epidemic goes on."""
        asked = compress(zip(self.behaviours, self.views, strict=True), self.tell_the_end)
        return all(behaviour.is_over(people) for behaviour, people in asked)

    def start(self) -> None:
        self._call([getattr(each, "start", None) for each in self.behaviours], 0)

    def act(self, step: int) -> None:
        self._call([each if callable(each) else None for each in self.behaviours], step)

    def after_move(self, step: int) -> None:
        self._call([getattr(each, "after_move", None) for each in self.behaviours], step, 1)

    def _call(self, functions: list[Callable[..., object] | None], *moment: int) -> None:
        for function, people, key in zip(functions, self.views, self.keys, strict=True):
            if function is not None:
                stream = np.random.SeedSequence(self._lattice.seed, spawn_key=(*key, *moment))
                function(people, np.random.default_rng(stream))
