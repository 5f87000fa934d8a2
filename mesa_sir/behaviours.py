"""Behaviours: rules for the whole population, written on arrays."""

import copy
import inspect
import zlib
from abc import abstractmethod
from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from mesa_sir.epidemic.keywords import needs_places
from mesa_sir.epidemic.landscape import check_same_map
from mesa_sir.epidemic.paths import changed_at, value_at
from mesa_sir.epidemic.regions import AnyRegion
from mesa_sir.errors import InputError, brief
from mesa_sir.support.arrays import Array
from mesa_sir.support.display import name_of
from mesa_sir.support.settings import (
    Amount,
    Count,
    PositiveCount,
    Probability,
    Settings,
    about,
    several,
)

if TYPE_CHECKING:
    from numpy.random import Generator

    from mesa_sir.people import People

# Ready-made behaviours. Only Caution and ContactTracing use more than `People` offers.

Delay = Annotated[Count, Field(le=10_000)]


class Behaviour(Settings):
    """A behaviour with validated parameters, which a scenario file names by its `kind`."""

    @classmethod
    def __pydantic_init_subclass__(cls, **kwargs: object) -> None:
        cls._positional = tuple(cls.model_fields)
        super().__pydantic_init_subclass__(**kwargs)

    @abstractmethod
    def __call__(self, people: "People", rng: "Generator") -> None: ...


def _newly_detected(people: "People", ill: Array, delay: int, name: str) -> Array:
    """The entries of the people who have now been contagious for exactly `delay` steps."""
    rows_ill = people.column(f"{name}.rows_ill", 0, np.min_scalar_type(delay + 2))
    rows_ill += (rows_ill <= delay + 1).view(np.uint8)  # as bytes, which NumPy need not convert
    rows_ill *= ill.view(np.uint8)
    return np.flatnonzero(rows_ill == delay + 1)


class SelfIsolation(Behaviour):
    """Cases isolate after a delay, for as long as they are contagious."""

    kind: ClassVar = "self-isolation"
    delay: Delay = about(2, "The contagious steps before a case isolates.")
    compliance: Probability = about(1.0, "The share of the cases who isolate.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        ill = people.contagious
        at_home = people.column(f"{self}.at_home", False)
        people.release(at_home & ~ill)
        at_home &= ill
        detected = _newly_detected(people, ill, self.delay, str(self))
        willing = detected[rng.random(len(detected)) < self.compliance]
        people.isolate(willing)
        at_home[willing] = True

    @property
    def reporters(self) -> dict[str, Any]:
        return {"Isolated": _isolated}


class Caution(Behaviour):
    """Susceptibility is divided by 1 + `strength` × the share contagious within `radius`."""

    kind: ClassVar = "caution"
    strength: Annotated[Amount, Field(le=1e6)] = about(5.0, "How strongly people react.")
    radius: Annotated[Amount, Field(le=50)] = about(2.0, "How far people look, in cells.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        from mesa_sir.lattice import crowd  # reading a scenario needs no Numba

        care = people.column(f"{self}.care", 1.0)  # the last divisor, so that other factors stay
        engine = people.model.epidemic_run
        who = engine.lattice, engine.table.contagious, people.cell, people.contagious
        crowd.apply_caution(*who, self.radius, self.strength, people.susceptibility, care)


class Superspreaders(Behaviour):
    """A few people have most of the infectiousness. Its mean stays 1."""

    kind: ClassVar = "superspreaders"
    share: Annotated[Probability, Field(gt=0, lt=1)] = about(
        0.2, "The share of the people who are superspreaders."
    )
    transmission: Probability = about(0.8, "The superspreaders' share of all infectiousness.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        drawn = people.column(f"{self}.drawn", False)
        if drawn.all():
            return
        new = np.flatnonzero(~drawn)
        high = self.transmission / self.share
        low = (1 - self.transmission) / (1 - self.share)
        people.infectiousness[new] *= np.where(rng.random(len(new)) < self.share, high, low)
        drawn[new] = True


class ContactTracing(Behaviour):
    """Cases are found, and isolate along with some of their recent cellmates or neighbours."""

    kind: ClassVar = "contact-tracing"
    delay: Delay = about(2, "The contagious steps before a case is found.")
    coverage: Probability = about(0.5, "The share of a case's contacts who are traced.")
    memory: Annotated[PositiveCount, Field(le=100)] = about(
        3, "How many steps back the tracing reaches."
    )
    duration: PositiveCount = about(10, "The steps for which cases and traced contacts isolate.")

    def start(self, people: "People", rng: "Generator") -> None:
        if kernel := people.model.epidemic.kernel:
            raise InputError(f"contact tracing follows cellmates, so it cannot use kernel={kernel}")

    def __call__(self, people: "People", rng: "Generator") -> None:
        from mesa_sir.lattice import crowd

        history = [people.column(f"{self}.cell{i}", -1, np.int32) for i in range(self.memory)]
        epidemic = people.model.epidemic
        network = epidemic.network
        if people.step:  # on a network, record only who was present
            history[people.step % self.memory][:] = people.present - 1 if network else people.cell
        cases = _newly_detected(people, people.contagious, self.delay, str(self))
        met = np.zeros(len(people), bool)
        for cell in history:
            if network:
                crowd.mark_neighbours(cell, cases, *network.links.neighbours, met)
            else:
                crowd.mark_cellmates(cell, cases, epidemic.grid.cells, met)
        contacts = np.flatnonzero(met)
        traced = np.append(cases, contacts[rng.random(len(contacts)) < self.coverage])
        until = people.column(f"{self}.until", -1)
        until[traced] = people.step + self.duration
        people.release(until == people.step)
        people.isolate(traced)

    @property
    def reporters(self) -> dict[str, Any]:
        return {"Isolated": _isolated}


class Households(Behaviour):
    """Cases also infect their housemates, who are the people with neighbouring entries.

    It uses `People.infect`, so neither isolation nor a lockdown protects the home.
    """

    kind: ClassVar = "households"
    size: Annotated[PositiveCount, Field(le=100)] = about(4, "The people in each home.")
    probability: Probability = about(
        0.05, "The probability per step that a case infects a given housemate."
    )

    def __call__(self, people: "People", rng: "Generator") -> None:
        cases = rng.permutation(np.flatnonzero(people.contagious))  # for an unbiased source
        homes = (cases - cases % self.size)[:, None] + np.arange(self.size)
        others = (homes != cases[:, None]) & (homes < len(people))
        case, place = np.nonzero(others & (rng.random(homes.shape) < self.probability))
        people.infect(homes[case, place], source=cases[case])


class Fleeing(Behaviour):
    """Susceptibles head away from the contagious who are near them."""

    kind: ClassVar = "fleeing"
    radius: Annotated[Amount, Field(ge=1, le=50)] = about(2.0, "How far people look, in cells.")
    compliance: Probability = about(1.0, "The share of the susceptibles who flee.")

    def __call__(self, people: "People", rng: "Generator") -> None:
        fleeing = people.susceptible & _fixed_sample(people, rng, self.compliance, str(self))
        people.steer(fleeing, -people.towards_nearby(people.contagious, self.radius))


class Commuting(Behaviour):
    """People head for work in the first half of each day, and for home in the second.

    Home is the cell in which they start, and each person has a fixed cell to work in.
    """

    kind: ClassVar = "commuting"
    share: Probability = about(0.5, "The share of the people who commute.")
    day: Annotated[PositiveCount, Field(ge=2)] = about(20, "The steps in a day.")
    workplace: AnyRegion | None = about(
        None, "The region of the workplaces; by default, other people's homes."
    )

    def __call__(self, people: "People", rng: "Generator") -> None:
        home_x, home_y, work_x, work_y = (
            people.column(f"{self}.{name}", -1) for name in ("home x", "home y", "work x", "work y")
        )
        if len(new := np.flatnonzero((home_x < 0) & people.present)):
            home_x[new], home_y[new] = people.pos[new].T
            work_x[new], work_y[new] = rng.choice(self._workplaces(people), len(new)).T
        goal = (work_x, work_y) if people.step % self.day < self.day / 2 else (home_x, home_y)
        people.steer(
            _fixed_sample(people, rng, self.share, str(self)), people.towards(np.stack(goal, 1))
        )

    def _workplaces(self, people: "People") -> Array:
        if self.workplace is None:
            return people.pos[people.present]
        epidemic = people.model.epidemic
        check_same_map(epidemic.landscape, self.workplace)
        return np.argwhere(self.workplace.cells(epidemic.grid))[:, ::-1]


def _fixed_sample(people: "People", rng: "Generator", share: float, name: str) -> Array:
    """A mask of a share of the people, which is drawn once for each of them."""
    drawn = people.column(f"{name}.drawn", False)
    chosen = people.column(f"{name}.chosen", False)
    if not drawn.all():
        chosen[~drawn] = rng.random(np.count_nonzero(~drawn)) < share
        drawn[:] = True
    return chosen


def _isolated(people: "People") -> int:
    return int(np.count_nonzero(people.isolated))


# Running a model's behaviours. Each has its own random stream and its own isolation flag.

MOST_BEHAVIOURS = 30
NEED_PLACES = (Caution, Fleeing, Commuting)


def is_behaviour(given: object) -> bool:
    methods = "__call__", "start", "after_move", "after_transitions"
    return any(callable(getattr(given, method, None)) for method in methods)


def parse_behaviours(
    behaviours: object, model: object = None, paths: Mapping[str, object] | None = None
) -> tuple[Any, ...]:
    """Copy the behaviours, so that two models never share their state. `model` is not copied.
    `paths`, such as `behaviours.0.fear`, change values in the copies."""
    parsed = []
    for given in several(behaviours):
        if isinstance(given, type):
            raise InputError(f"behaviours={given.__name__}: give an object, {given.__name__}()")
        own = is_behaviour(given)
        if not (own or isinstance(given, str | dict)):
            raise InputError(
                f"behaviours={brief(given)}: must be callable as f(people, rng), or have "
                "the method start, after_move or after_transitions"
            )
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
    copies = tuple(parsed)
    for path, value in (paths or {}).items():
        copies = changed_at(copies, path.split(".")[1:], value, path)
    for path, value in list((paths or {}).items())[:-1]:  # a later path may have rerun `__init__`
        if value_at(copies, path.split(".")[1:]) is not value:
            copies = changed_at(copies, path.split(".")[1:], value, path)
    return copies


def refuse_places(behaviours: tuple[Any, ...]) -> None:
    """Refuse the ready-made behaviours that a network cannot have."""
    for each in behaviours:
        if type(each) in NEED_PLACES:
            raise needs_places(f"the behaviour {each.kind}")


def _has_is_over(behaviour: object) -> bool:
    """Whether it has the method `is_over(people)`, and not something else of that name."""
    try:
        inspect.signature(behaviour.is_over).bind(None)  # type: ignore[attr-defined]
    except (AttributeError, TypeError):
        return False
    return True


def _report(reporter: Any, model: Any) -> Any:
    return reporter(model.people)


class BehaviourRunner:
    """Calls one model's behaviours."""

    def __init__(self, behaviours: tuple[Any, ...], views: list["People"]) -> None:
        self.behaviours = behaviours
        self.views = views
        # A stream is keyed by name and not by index, so adding a behaviour disturbs no other.
        names = [name_of(behaviour) for behaviour in behaviours]
        self.keys = [(zlib.crc32(n.encode()), names[:i].count(n)) for i, n in enumerate(names)]

        self.has_is_over = list(map(_has_is_over, behaviours))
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
        """Whether every behaviour that has `is_over` says that the epidemic is over."""
        asked = compress(zip(self.behaviours, self.views, strict=True), self.has_is_over)
        return all(behaviour.is_over(people) for behaviour, people in asked)

    def start(self) -> None:
        self._call([getattr(each, "start", None) for each in self.behaviours], 0)

    def act(self, step: int) -> None:
        self._call([each if callable(each) else None for each in self.behaviours], step)

    def after_move(self, step: int) -> None:
        self._call([getattr(each, "after_move", None) for each in self.behaviours], step, 1)

    def after_transitions(self, step: int) -> None:
        self._call([getattr(each, "after_transitions", None) for each in self.behaviours], step, 2)

    def _call(self, functions: list[Callable[..., object] | None], *moment: int) -> None:
        for function, people, key in zip(functions, self.views, self.keys, strict=True):
            if function is not None:
                stream = np.random.SeedSequence(people.model.seed, spawn_key=(*key, *moment))
                function(people, np.random.default_rng(stream))
