"""Which interventions have fired, and what they do to transmission and walls at a given time."""

import math
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Array, Grid
from mesa_sir.epidemic.interventions import (
    Cordon,
    Intervention,
    ReduceTransmission,
    SetInfectionProbability,
)
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.settings import exact

Lasting = TypeVar("Lasting", ReduceTransmission, Cordon)


@dataclass
class Firing:
    """When an intervention fired, how many people it reached and, on a lattice, their ids."""

    time: float
    reached: float
    note: str = ""
    people: Array | None = None


class Schedule:
    """One run's interventions. Without a `grid` the model is well mixed and skips spatial ones."""

    def __init__(self, infection_probability: float, population: int, grid: Grid | None) -> None:
        self.infection_probability = infection_probability
        self.population = population
        self.grid = grid
        self.interventions: list[Intervention] = []
        self.firings: dict[int, Firing] = {}
        self._masks: dict[Region, Array] = {}

    @classmethod
    def of(cls, epidemic: Epidemic, grid: Grid | None) -> Self:
        schedule = cls(epidemic.infection_probability, epidemic.population, grid)
        for intervention in epidemic.interventions:
            schedule.add(intervention)
        return schedule

    def add(self, intervention: Intervention) -> None:
        region = getattr(intervention, "region", None)
        if isinstance(region, Region) and self.grid:
            self._masks[region] = region.cells(self.grid)
        self.interventions.append(intervention)

    def mask(self, region: Region) -> Array:
        return self._masks[region]

    def waiting(self) -> list[tuple[int, Intervention]]:
        return [
            (index, intervention)
            for index, intervention in enumerate(self.interventions)
            if index not in self.firings and not self._skips(intervention)
        ]

    def threshold(self, intervention: Intervention) -> float:
        """The number of infected that triggers an intervention; infinite if a step does."""
        share = intervention.when_infected
        return math.inf if share is None else float(exact(share) * self.population)

    def due(self, time: float, infected: float) -> list[tuple[int, Intervention]]:
        return [
            (index, intervention)
            for index, intervention in self.waiting()
            if infected >= self.threshold(intervention)
            or (intervention.when_infected is None and time >= (intervention.at_step or 0))
        ]

    def record(self, index: int, firing: Firing) -> None:
        self.firings[index] = firing
        intervention = self.interventions[index]
        if isinstance(intervention, SetInfectionProbability):
            self.infection_probability = intervention.value

    def in_force(self, kind: type[Lasting], time: float) -> list[tuple[Lasting, float]]:
        """The measures of one kind that hold just before `time`, each with when it began."""
        return [
            (measure, firing.time)
            for index, firing in self.firings.items()
            if isinstance(measure := self.interventions[index], kind)
            and time <= firing.time + (measure.duration or math.inf)
        ]

    def probability(self, time: float, measures_at: float | None = None) -> Any:
        """The infection probability: one number, or an array if it differs between cells."""
        probability: Any = self.infection_probability
        if not self.firings:
            return probability
        for measure, began in self.in_force(ReduceTransmission, measures_at or time):
            left: Any = measure.multiplier(time - began)
            if measure.region is not None:
                left = np.where(self.mask(measure.region), left, 1.0)
            probability = probability * left
        return probability

    def cordons(self, time: float) -> tuple[Region, ...]:
        return tuple(cordon.region for cordon, _ in self.in_force(Cordon, time))

    def zones(self, cordons: tuple[Region, ...]) -> Array | None:
        """A label for each cell, equal for two cells only if no cordon parts them."""
        zones = None
        for region in cordons:
            labels = self.mask(region) + (0 if zones is None else 2 * zones)
            zones = np.unique(labels, return_inverse=True)[1].reshape(labels.shape).astype(np.int32)
        return zones

    def next_change(self, time: float) -> float:
        """The first instant after `time` at which a ramp or a measure ends."""
        ends = [
            firing.time + length
            for index, firing in self.firings.items()
            for name in ("ramp_steps", "duration")
            if (length := getattr(self.interventions[index], name, None))
        ]
        return min((end for end in ends if end > time), default=math.inf)

    def is_settled(self, time: float) -> bool:
        """Whether no measure is still to end, or to begin at a given step."""
        planned = any(measure.when_infected is None for _, measure in self.waiting())
        return not planned and self.next_change(time) == math.inf

    def highest_probability(self, time: float) -> float:
        """The most that the infection probability can be, anywhere, from `time` on."""
        planned = [m.value for _, m in self.waiting() if isinstance(m, SetInfectionProbability)]
        probability = max([self.infection_probability, *planned])
        for measure, began in self.in_force(ReduceTransmission, time):
            if measure.duration is None and measure.region is None:
                probability *= measure.multiplier(time - began)
        return probability

    def report(self) -> list[dict[str, Any]]:
        """One record for each intervention, whether it fired or not."""
        records = []
        for index, intervention in enumerate(self.interventions):
            if self._skips(intervention):
                excuse = "ignored: a well-mixed model has no regions"
            elif intervention.when_infected is None:
                excuse = f"never fired: the run did not go past step {intervention.at_step or 0}"
            else:
                excuse = (
                    f"never fired: the infected did not reach {self.threshold(intervention):,g}"
                )
            firing = self.firings.get(index)
            records.append(
                {
                    "intervention": intervention.kind,
                    "fired_at": firing.time if firing else None,
                    "reached": firing.reached if firing else 0,
                    "note": firing.note if firing else excuse,
                    "people": firing.people if firing else None,
                }
            )
        return records

    def _skips(self, intervention: Intervention) -> bool:
        return self.grid is None and intervention.spatial
