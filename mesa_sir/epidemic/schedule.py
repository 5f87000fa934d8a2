"""Which interventions are on, and what they do to transmission and walls at a given time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.interventions import (
    Campaign,
    Cordon,
    Intervention,
    Introduce,
    Scaling,
    Seasons,
    SetInfectionProbability,
    Switching,
)
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.states import folded
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import exact

INSTANT = 1e-9
"""Two times that are nearer than this are the same."""
LOG_COLUMNS = ("intervention", "fired_at", "reached", "note", "people", "ended_at", "number")


class Effect(NamedTuple):
    """What one round of a measure did: how many it reached and, on a lattice, their ids."""

    reached: float
    note: str = ""
    people: Array | None = None


@dataclass
class Firing:
    """One spell of a measure, from its trigger to its end, with all its rounds."""

    time: float
    reached: float = 0
    note: str = ""
    ended: float | None = None
    rounds: int = 0
    ids: list[Array] = field(default_factory=list)
    """On a lattice, those of the people whom each round reached."""

    @property
    def people(self) -> Array | None:
        """The ids of all rounds."""
        if len(self.ids) > 1:
            self.ids = [np.concatenate(self.ids)]
        return self.ids[0] if self.ids else None

    def add(self, effect: Effect) -> None:
        self.reached += effect.reached
        self.note = self.note or effect.note
        if effect.people is not None:
            self.ids.append(effect.people)
        self.rounds += 1


class Schedule:
    """One run's interventions. Without a `grid` the model is well mixed and skips spatial ones.

    Nothing that is asked in every step looks at measures that are over.
    """

    def __init__(
        self, alpha: float, population: int, grid: Grid | None, groups: tuple[str, ...] = ()
    ) -> None:
        self.infection_probability = alpha
        self.population = population
        self.grid = grid
        self._groups = list(map(folded, groups))
        self.interventions: list[Intervention] = []
        self.firings: list[tuple[int, Firing]] = []
        """In the order of time, each with its measure's place in `interventions`."""
        self._waiting: dict[int, Intervention] = {}
        self._on: dict[int, Firing] = {}
        self._unbroken: dict[int, tuple[float, float]] = {}
        """For each measure that has fired: since when it has been on without a break, and until."""
        self._masks: dict[Region, Array] = {}

    @classmethod
    def of(cls, epidemic: Epidemic, grid: Grid | None) -> Self:
        alpha = epidemic.infection_probability
        groups = epidemic.table.groups
        schedule = cls(alpha, epidemic.population, grid, groups)
        for intervention in epidemic.interventions:
            schedule.add(intervention)
        return schedule

    def add(self, intervention: Intervention) -> None:
        region = getattr(intervention, "region", None)
        if isinstance(region, Region) and self.grid:
            self._masks[region] = region.cells(self.grid)
        if not self._skips(intervention):
            self._waiting[len(self.interventions)] = intervention
        self.interventions.append(intervention)

    def mask(self, region: Region) -> Array:
        return self._masks[region]

    # Switching on and off

    @property
    def is_idle(self) -> bool:
        """Whether no measure waits or is on."""
        return not (self._waiting or self._on)

    def _people(self, share: float) -> float:
        return float(exact(share) * self.population)

    def due(self, time: float, prevalence: float) -> list[tuple[int, Intervention]]:
        """The measures whose triggers are met."""
        return [
            (index, intervention)
            for index, intervention in sorted(self._waiting.items())
            if (
                time >= (intervention.at_step or 0)
                if intervention.when_infected is None
                else prevalence >= self._people(intervention.when_infected)
            )
        ]

    def update(
        self, time: float, prevalence: float, act: Callable[[int, Intervention], Effect]
    ) -> bool:
        """End and begin what is due, and have `act` make each round. Says if anything happened."""
        ended = [index for index in self._on if self._is_over(index, time, prevalence)]
        for index in ended:
            self._end(index, time)
        begun = self.due(time, prevalence)
        for index, _ in begun:
            self.record(index, firing := Firing(time))
            if index in self._on and self._is_over(index, time, prevalence):
                firing.note = "it ended at once: the contagious were below until_infected already"
        firings = dict(self.firings[len(self.firings) - len(begun) :])
        firings |= {i: f for i, f in self._on.items() if self._next_round(i) <= time + INSTANT}
        for index, firing in sorted(firings.items()):
            firing.add(act(index, self.interventions[index]))
        return bool(ended or firings)

    def record(self, index: int, firing: Firing) -> None:
        """Note a firing: a new one, or one from a checkpoint."""
        intervention = self._waiting.pop(index)
        self.firings.append((index, firing))
        if isinstance(intervention, SetInfectionProbability):
            self.infection_probability = intervention.value
        elif (
            not isinstance(intervention, Campaign)
            or intervention.interval < math.inf
            or intervention.repeat
        ):
            self._on[index] = firing
            since, until = self._unbroken.get(index, (firing.time, firing.time))
            self._unbroken[index] = since if firing.time <= until else firing.time, math.inf
            if firing.ended is not None:
                self._end(index, firing.ended)

    def _is_over(self, index: int, time: float, prevalence: float) -> bool:
        intervention = self.interventions[index]
        if not isinstance(intervention, Switching):
            return False
        if intervention.until_infected is not None and (
            prevalence < self._people(intervention.until_infected) or prevalence == 0
        ):
            return True
        return time + INSTANT >= self._on[index].time + intervention.length

    def _end(self, index: int, time: float) -> None:
        self._on.pop(index).ended = time
        self._unbroken[index] = self._unbroken[index][0], time
        if getattr(self.interventions[index], "repeat", False):
            self._waiting[index] = self.interventions[index]

    def _next_round(self, index: int) -> float:
        intervention = self.interventions[index]
        firing = self._on[index]
        if not isinstance(intervention, Campaign) or intervention.interval == math.inf:
            return math.inf
        elapsed = firing.rounds * intervention.interval
        return firing.time + elapsed if elapsed < intervention.length else math.inf

    def levels(self) -> tuple[float, float]:
        """The prevalences below and at which a measure next switches off and on."""
        off = [getattr(self.interventions[index], "until_infected", None) for index in self._on]
        on = [intervention.when_infected for intervention in self._waiting.values()]
        return (
            max((self._people(share) for share in off if share), default=-math.inf),
            min((self._people(share) for share in on if share is not None), default=math.inf),
        )

    def next_change(self, time: float) -> float:
        """The first instant after `time` at which a measure that is on jumps, acts or ends."""
        instants = []
        for index, firing in self._on.items():
            intervention = self.interventions[index]
            instants += [
                self._next_round(index),
                firing.time + getattr(intervention, "length", math.inf),
            ]
            if isinstance(intervention, Scaling):
                instants.append(intervention.next_jump(time, self._unbroken[index][0]))
        return min((instant for instant in instants if instant > time), default=math.inf)

    # What is in force

    def _in_force(self, time: float) -> Iterator[tuple[Intervention, float]]:
        """The measures that hold just before `time`, each with when it began. One that fired
        again at the instant that it ended has not begun anew."""
        for index, firing in self._on.items():
            intervention = self.interventions[index]
            if time <= firing.time + getattr(intervention, "length", math.inf):
                yield intervention, self._unbroken[index][0]

    def probability(self, time: float, piece: float | None = None) -> float | Array:
        """The infection probability: one number, or an array that broadcasts to [group, y, x].

        The measures are those that hold just before `piece`, which by default is `time`.
        """
        probability: float | Array = self.infection_probability
        if self._on:
            for intervention, began in self._in_force(piece or time):
                if isinstance(intervention, Scaling):
                    factor = intervention.factor_at(time, began, piece or time)
                    if (affected := self.affected_by(intervention)) is None:
                        probability = probability * factor
                    else:
                        probability = probability * np.where(affected, factor, 1.0)
        return probability

    def is_changing(self, time: float) -> bool:
        """Whether the infection probability changes smoothly just after `time`."""
        return any(
            isinstance(intervention, Seasons)
            or time < began + getattr(intervention, "ramp_steps", 0)
            for intervention, began in self._in_force(time + INSTANT)
        )

    def affected_by(self, intervention: Intervention) -> Array | None:
        """A mask that broadcasts to [group, y, x]; None if the measure is for everybody."""
        region = getattr(intervention, "region", None)
        groups = getattr(intervention, "groups", ())
        if region is None and not groups:
            return None
        chosen = np.isin(self._groups, list(map(folded, groups))) if groups else np.ones(1, bool)
        return chosen[:, None, None] & (True if region is None else self.mask(region))

    def cordons(self, time: float) -> tuple[Region, ...]:
        return tuple(each.region for each, _ in self._in_force(time) if isinstance(each, Cordon))

    def zones(self, cordons: tuple[Region, ...]) -> Array | None:
        """A label for each cell, equal for two cells only if no cordon parts them."""
        zones = None
        for region in cordons:
            labels = self.mask(region) + (0 if zones is None else 2 * zones)
            zones = np.unique(labels, return_inverse=True)[1].reshape(labels.shape).astype(np.int32)
        return zones

    # What is still to come

    def _planned(self) -> list[Intervention]:
        return [
            intervention
            for intervention in self._waiting.values()
            if intervention.when_infected is None
        ]

    def brings_cases(self) -> bool:
        """Whether cases are still to be introduced, even if nobody else is ill."""
        coming = [self.interventions[i] for i in self._on if self._next_round(i) < math.inf]
        coming = [each for each in coming if getattr(each, "until_infected", None) is None]
        return any(isinstance(each, Introduce) for each in coming + self._planned())

    def seasons(self) -> list[Seasons]:
        """Those that are on or planned."""
        interventions = [*(self.interventions[index] for index in self._on), *self._planned()]
        return [each for each in interventions if isinstance(each, Seasons)]

    def round_cycle(self) -> int | None:
        """The steps after which the campaigns that are on repeat themselves for ever: 1 if there
        are none, and None if one is to end."""
        campaigns = [self.interventions[index] for index in self._on]
        intervals = []
        for each in campaigns:
            if isinstance(each, Campaign) and each.interval < math.inf:
                if not each.is_endless or each.until_infected:
                    return None
                intervals.append(int(each.interval))
        return math.lcm(*intervals)

    def settled_cycle(self, time: float) -> int | None:
        """The steps after which the measures repeat themselves for ever, unless the prevalence
        rises: 1 without endless rounds. None if they are still to change, or only just have."""
        if self._planned() or self.levels()[0] > 0 or (cycle := self.round_cycle()) is None:
            return None
        for intervention, began in self._in_force(time):
            if (
                isinstance(intervention, Seasons)
                or getattr(intervention, "length", math.inf) < math.inf
            ):
                return None
            if isinstance(intervention, Scaling) and intervention.next_jump(time, began) < math.inf:
                return None
        is_fresh = self.firings and self.firings[-1][1].time >= time - cycle
        return None if is_fresh else cycle

    def highest_probability(self, time: float, *more: Intervention) -> float:
        """The most that the infection probability can be, for anybody, from `time` on."""
        planned = [*self._planned(), *more]
        values = [each.value for each in planned if isinstance(each, SetInfectionProbability)]
        probability = max([self.infection_probability, *values])
        for intervention, began in (*self._in_force(time), *((each, math.inf) for each in planned)):
            if isinstance(intervention, Scaling):
                probability *= intervention.highest_from(time, began)
        return probability

    # The log

    def report(self) -> list[dict[str, Any]]:
        """A record for each firing, and one for each intervention that has not fired."""
        spells: list[list[Firing]] = [[] for _ in self.interventions]
        for index, firing in self.firings:
            spells[index].append(firing)
        rows = []
        for number, (intervention, firings) in enumerate(
            zip(self.interventions, spells, strict=True)
        ):
            values: list[tuple[object, ...]] = [
                (f.time, f.reached, f.note, f.people, f.ended) for f in firings
            ]
            for row in values or [(None, 0, self._why_not_fired(intervention), None, None)]:
                rows.append(dict(zip(LOG_COLUMNS, (intervention.kind, *row, number), strict=True)))
        return rows

    def import_times(self) -> Iterator[float]:
        """The time of each round that has brought cases from outside."""
        for index, firing in self.firings:
            if isinstance(intervention := self.interventions[index], Introduce) and firing.reached:
                yield firing.time
                yield from (
                    firing.time + k * intervention.interval for k in range(1, firing.rounds)
                )

    def _why_not_fired(self, intervention: Intervention) -> str:
        if self._skips(intervention):
            return "ignored: a well-mixed model has no regions"
        if intervention.when_infected is None:
            return f"never fired: the run did not go past step {intervention.at_step or 0}"
        return (
            f"never fired: the infected did not reach {self._people(intervention.when_infected):,g}"
        )

    def _skips(self, intervention: Intervention) -> bool:
        return self.grid is None and intervention.spatial


# What every method's run offers to the models, the analysis and the pictures.


class Run(Protocol):
    """One epidemic on its way, by one method."""

    schedule: Schedule
    """Its interventions, with the log of those that have fired."""

    @property
    def time(self) -> int:
        """The steps completed."""

    @property
    def counts(self) -> Array:
        """The people, indexed [group, state]. At `NEW` are the infections of the last step."""

    def field(self, state: int) -> Array:
        """The people with one state in each cell, indexed [y, x]."""

    def step(self) -> None:
        """Fire the interventions that are due, and advance by one step."""

    def reseed(self, seed: int) -> None:
        """Take all further chance from this seed."""
