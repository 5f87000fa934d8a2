"""Which interventions are on, and what they do to transmission and walls at a given time."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.intervention_base import Intervention, Reactions
from mesa_sir.epidemic.interventions import Absent, Seasons
from mesa_sir.epidemic.readings import Needs, Readings
from mesa_sir.epidemic.regions import Region
from mesa_sir.epidemic.rounds import Round
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import Term, Value, reads_time
from mesa_sir.support.arrays import Array
from mesa_sir.support.settings import exact

INSTANT = 1e-9
"""Two times that are nearer than this are the same."""
_LONGEST_STRETCH = 128
_MOST_SAMPLES = 8192
ENDED_AT_ONCE = "it ended at once: the contagious were below until_infected already"
LOG_COLUMNS = ("intervention", "fired_at", "reached", "note", "people", "ended_at", "number")


class Effect(NamedTuple):
    """What one round of an intervention did: how many it reached and, on a lattice, their ids."""

    reached: float
    note: str = ""
    people: Array | None = None


@dataclass
class Firing:
    """One period in which an intervention is on, from its trigger to its end, with its rounds."""

    time: float
    reached: float = 0
    note: str = ""
    ended: float | None = None
    rounds: int = 0
    ids: list[Array] = field(default_factory=list)
    """On a lattice, the ids of the people whom each round reached."""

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


class Factor(NamedTuple):
    """A formula that multiplies α."""

    term: Term
    intervention: int | None = None
    """The index of its intervention, if it has one."""
    groups: tuple[int, ...] = ()
    """The groups to which it applies. Empty means all."""


def product_by_group(factors: Iterable[Factor], values: Array, groups: int) -> Array:
    """In a well-mixed run, from the factors' `values` [..., factor], an array [..., group]."""
    product = np.full((*values.shape[:-1], groups), 1.0, values.dtype)
    for place, factor in enumerate(factors):
        product[..., list(factor.groups or range(groups))] *= values[..., place : place + 1]
    return product


def factors_of(
    intervention: Intervention, began: float, first: int, count: int, parts: int
) -> Array:
    """The factors at the ends of the ticks `first` + 1 to `first` + `count`, with `parts` a step.

    Only a built-in class's factors are cached, since a user's may read a variable that changes.
    """
    work_out = _factors.__wrapped__ if intervention.is_own else _factors
    return work_out(intervention, began, first, count, parts)


@lru_cache(128)
def _factors(intervention: Intervention, began: float, first: int, count: int, parts: int) -> Array:
    factors = np.empty(count)
    for i in range(count):
        step, part = divmod(first + i, parts)
        end = step + (part + 1) / parts
        factors[i] = intervention.checked_factor(math.nextafter(end, 0), began)
        start = step + part / parts
        is_steady = not intervention.is_changing(start, began)
        if is_steady and intervention.next_jump(start, began) == math.inf:
            factors[i:] = factors[i]
            break
    return factors


@lru_cache(256)
def _people_in(share: float, population: int) -> float:
    return float(exact(share) * population)


def _multiplied(alpha: float | Array, factor: float, affected: Array | None) -> float | Array:
    return alpha * (factor if affected is None else np.where(affected, factor, 1.0))


class Schedule:
    """One run's interventions. Without a `grid` the model is well mixed and skips spatial ones.

    The methods that are called in every step never loop over interventions that have ended.
    """

    def __init__(self, alpha: float, population: int, table: Table, grid: Grid | None) -> None:
        self.infection_probability = alpha
        self.population = population
        self.table = table
        self.grid = grid
        self.interventions: list[Intervention] = []
        self.rounds: list[Round | None] = []
        """Each intervention's transfer."""
        self.reactions: list[Reactions] = []
        self.readings: Readings | None = None
        """None unless the run has formulas."""
        self.factors: list[Factor] = []
        self.alpha_in_a_step: Value = 0.0
        """A copy of `Epidemic.alpha_in_a_step`."""
        self._last_checked_row = -1
        """The last row at which the `when` and `until` formulas were checked."""
        self._fired_at: dict[int, float] = {}
        self.firings: list[tuple[int, Firing]] = []
        """In the order of time, each with its intervention's place in `interventions`."""
        self._waiting: dict[int, Intervention] = {}
        self._on: dict[int, Firing] = {}
        self._unbroken: dict[int, tuple[float, float]] = {}
        """For each fired intervention, the start and end of its last unbroken time in force."""
        self._masks: dict[Region, Array] = {}

    @classmethod
    def of(cls, epidemic: Epidemic, grid: Grid | None) -> Self:
        schedule = cls(epidemic.infection_probability, epidemic.population, epidemic.table, grid)
        if epidemic.alpha_factor:
            schedule.factors.append(Factor(epidemic.alpha_factor))
            schedule.alpha_in_a_step = epidemic.alpha_in_a_step
        used = [reactions for each, reactions in epidemic.as_run if not schedule._skips(each)]
        factors = epidemic.alpha_factor, *(reactions.factor for reactions in used)
        recorded = *epidemic.table.formulas, *filter(None, factors)
        if recorded or any(map(any, used)):
            schedule.readings = Readings(Needs(epidemic.table, epidemic.watched, recorded))
        for intervention, reactions in epidemic.as_run:
            schedule.add(intervention, reactions)
        return schedule

    def add(self, intervention: Intervention, reactions: Reactions) -> None:
        if any(reactions) and not self._skips(intervention):
            self._add_formulas(intervention, reactions)
        self.reactions.append(reactions)
        if isinstance(region := intervention.region, Region) and self.grid:
            self._masks[region] = region.cells(self.grid)
        if not self._skips(intervention):
            self._waiting[len(self.interventions)] = intervention
        self.interventions.append(intervention)
        self.rounds.append(intervention.round_in(self.table))

    # Formulas

    def _add_formulas(self, intervention: Intervention, reactions: Reactions) -> None:
        self.readings = readings = self.readings or Readings(Needs(self.table, (), ()))
        *at_use, factor = reactions
        readings.need(at_use=(*readings.needs.at_use, *filter(None, at_use)))
        if factor:
            readings.need(always=(*readings.needs.always, factor))
            groups = tuple(map(self.table.group, intervention.groups))
            self.factors.append(Factor(factor, len(self.interventions), groups))

    @property
    def has_live_rates(self) -> bool:
        """Whether formulas change the disease or α, and do not only fire interventions."""
        return bool(self.factors or self.table.live)

    @property
    def has_fixed_limit(self) -> bool:
        """Whether the disease cannot spread faster than its table and `highest_probability` say."""
        return not (self.table.live or any(each.intervention is None for each in self.factors))

    @property
    def formulas_by_row(self) -> Array | None:
        """The values that the disease's formulas have had, indexed [row, formula]."""
        return self.readings.recorded[:, : len(self.table.formulas)] if self.readings else None

    def entries_by_row(self, column: str) -> Array:
        """The entries into a watched column in each step."""
        assert self.readings is not None
        so_far = self.readings.history[: self.readings.row + 1]
        return np.diff(so_far[:, self.readings.needs.watched.index(column)], prepend=0)

    def read_row(self, row: int, counts: Array, entries: Array | None = None) -> None:
        """Let the formulas read a row. `entries` are cumulative, for each watched column."""
        assert self.readings is not None
        self.readings.set_in_force(lambda index: self.was_in_force(index, row))
        self.readings.read_row(row, counts, entries)

    def _is_true(self, condition: Term | None) -> bool:
        """Whether a condition holds. It counts only once for each row."""
        readings = self.readings
        return bool(
            condition
            and readings
            and readings.row > self._last_checked_row
            and readings.checked(condition)
        )

    def conditions(self) -> list[Term]:
        """The conditions that could begin or end an intervention at the next row."""
        whens = (self.reactions[index].when for index in self._waiting)
        return list(filter(None, (*whens, *(self.reactions[index].until for index in self._on))))

    def amount_now(self, index: int) -> float | None:
        """The fraction or the count of a round, if a formula or a table gives it."""
        if self.readings and (amount := self.reactions[index].amount):
            return max(self.readings.checked(amount), 0)
        return None

    # Switching on and off

    @property
    def is_idle(self) -> bool:
        """Whether no intervention waits or is on."""
        return not (self._waiting or self._on or self.readings)

    def was_in_force(self, index: int, row: int) -> bool:
        """Whether it was in force in the step that ends at `row`. A single round lasts one step."""
        if index in self._on or index not in self._fired_at:
            return index in self._on
        return math.floor(self._fired_at[index]) == row - 1 and not self._stays_on(index)

    def in_force_by_row(self, index: int, rows: int) -> Array:
        """`was_in_force` for every row of a finished run, as 1 and 0."""
        column = np.zeros(rows, np.int64)
        for _, firing in filter(lambda each: each[0] == index, self.firings):
            end = firing.time + 1 if not self._stays_on(index) else firing.ended
            column[math.floor(firing.time) + 1 : rows if end is None else math.floor(end) + 1] = 1
        return column

    def _stays_on(self, index: int) -> bool:
        return self.interventions[index].lasts or self.interventions[index].repeat

    def people_in(self, share: float) -> float:
        return _people_in(share, self.population)

    def due(self, time: float, prevalence: float) -> list[tuple[int, Intervention]]:
        """The interventions whose triggers are met."""
        waiting = sorted(self._waiting.items())
        due = ((index, each) for index, each in waiting if self._is_due(index, time, prevalence))
        return [(index, each) for index, each in due if not self._is_barred(index, is_needed=True)]

    def _is_barred(self, index: int, is_needed: bool = False) -> bool:
        """An intervention does not fire while its `until` is true."""
        if not (self.readings and (until := self.reactions[index].until)):
            return False
        return bool(self.readings.checked(until) if is_needed else self.readings[until])

    def _is_due(self, index: int, time: float, prevalence: float) -> bool:
        intervention = self.interventions[index]
        if intervention.when_infected is not None:
            return prevalence >= self.people_in(intervention.when_infected)
        if when := self.reactions[index].when:
            return self._is_true(when)
        return time >= (intervention.at_step or 0)

    def update(self, time: float, prevalence: float, run: "Run") -> bool:
        """End and begin what is due, and have `run` make each round. Says if anything happened."""
        ended = [index for index in self._on if self._has_ended(index, time, prevalence)]
        for index in ended:
            self._end(index, time)
        begun = self.due(time, prevalence)
        for index, _ in begun:
            self.record(index, Firing(time))
        firings = dict(self.firings[len(self.firings) - len(begun) :])
        if self.readings:
            self.readings.set_in_force(lambda index: self.was_in_force(index, math.floor(time) + 1))
        for index, firing in firings.items():
            if index in self._on and self._has_ended(index, time, prevalence):
                firing.note = ENDED_AT_ONCE
        self._last_checked_row = self.readings.row if self.readings else -1
        firings |= {i: f for i, f in self._on.items() if self._next_round(i) <= time + INSTANT}
        for index, firing in sorted(firings.items()):
            if self.rounds[index]:
                firing.add(run.make_round(index))
            else:
                firing.add(Effect(run.count_among(self._affected_by(self.interventions[index]))))
        return bool(ended or firings)

    def record(self, index: int, firing: Firing) -> None:
        """Note a firing: a new one, or one from a checkpoint."""
        intervention = self._waiting.pop(index)
        self.firings.append((index, firing))
        if (alpha := intervention.new_probability) is not None:
            self.infection_probability = float(alpha)
        self._fired_at[index] = firing.time
        if self._stays_on(index):
            self._on[index] = firing
            since, until = self._unbroken.get(index, (firing.time, firing.time))
            self._unbroken[index] = since if firing.time <= until else firing.time, math.inf
            if firing.ended is not None:
                self._end(index, firing.ended)

    def _has_ended(self, index: int, time: float, prevalence: float) -> bool:
        intervention = self.interventions[index]
        if intervention.until_infected is not None and (
            prevalence < self.people_in(intervention.until_infected) or prevalence == 0
        ):
            return True
        is_due = time + INSTANT >= self._on[index].time + intervention.length
        return self._is_true(self.reactions[index].until) or is_due

    def _end(self, index: int, time: float) -> None:
        self._on.pop(index).ended = time
        self._unbroken[index] = self._unbroken[index][0], time
        if self.interventions[index].repeat:
            self._waiting[index] = self.interventions[index]

    def _next_round(self, index: int) -> float:
        intervention = self.interventions[index]
        firing = self._on[index]
        if intervention.interval == math.inf:
            return math.inf
        elapsed = firing.rounds * intervention.interval
        return firing.time + elapsed if elapsed < intervention.length else math.inf

    def levels(self) -> tuple[float, float]:
        """The prevalences below and at which an intervention next switches off and on."""
        off = [self.interventions[index].until_infected for index in self._on]
        on = [each.when_infected for i, each in self._waiting.items() if not self._is_barred(i)]
        return (
            max((self.people_in(share) for share in off if share), default=-math.inf),
            min((self.people_in(share) for share in on if share is not None), default=math.inf),
        )

    def next_change(self, time: float) -> float:
        """The first instant after `time` at which an intervention that is on jumps, acts or
        ends."""
        instants = []
        for index, firing in self._on.items():
            intervention = self.interventions[index]
            instants += [
                self._next_round(index),
                firing.time + intervention.length,
            ]
            instants.append(intervention.next_jump(time, self._unbroken[index][0]))
        return min((instant for instant in instants if instant > time), default=math.inf)

    def steady_until(self, row: int) -> float:
        """As `next_change`, from a row whose interventions have not been fired yet."""
        flags = self.readings.flags if self.readings else ()
        has_single_round = any(self.was_in_force(i, row) and i not in self._on for i in flags)
        return row if has_single_round else self.next_change(row - INSTANT)

    # What is in force

    def _in_force(self, time: float) -> Iterator[tuple[Intervention, float]]:
        """The interventions that hold just before `time`, each with when it began. One that fired
        again at the instant that it ended has not begun anew."""
        for index, firing in self._on.items():
            intervention = self.interventions[index]
            if time <= firing.time + intervention.length:
                yield intervention, self._unbroken[index][0]

    def probability(self, time: float, piece: float = 0) -> float | Array:
        """The infection probability just before `time`: one number, or an array that broadcasts
        to [group, y, x]. An integrator names the `piece` between two jumps by its first instant.

        Formulas have the values that were last worked out.
        """
        probability = self.without_formulas(time, piece)
        for term, index, _ in self.factors:
            factor = self.readings[term]  # type: ignore[index]
            affected = None if index is None else self._affected_by(self.interventions[index])
            probability = _multiplied(probability, factor, affected)
        return probability

    def without_formulas(self, time: float, piece: float = 0) -> float | Array:
        """`probability` without the `factors`, for a compiled kernel that evaluates them itself."""
        probability: float | Array = self.infection_probability
        if self._on:
            inside = math.nextafter(time, piece if time < piece else 0)
            for intervention, began in self._in_force(piece or time):
                if intervention.has_factor:
                    moment = inside if intervention.is_smooth else piece or inside
                    factor = intervention.checked_factor(moment, began)
                    probability = _multiplied(probability, factor, self._affected_by(intervention))
        return probability

    def is_changing(self, time: float) -> bool:
        """Whether the infection probability changes smoothly just after `time`."""
        return any(each.is_changing(time, began) for each, began in self._in_force(time + INSTANT))

    def _affected_by(self, intervention: Intervention) -> Array | None:
        """A mask that broadcasts to [group, y, x]; None if the intervention is for everybody."""
        region = intervention.region
        if region is None and not intervention.groups:
            return None
        chosen = np.ones(1, bool)
        if groups := [self.table.group(name) for name in intervention.groups]:
            chosen = np.bincount(groups, minlength=len(self.table.groups)) > 0
        if isinstance(region, Region):
            return chosen[:, None, None] & self._masks[region]
        return chosen[:, None, None]

    def cordons(self, time: float) -> tuple[Region, ...]:
        """The regions that have a wall around them."""
        regions = (each.region for each, _ in self._in_force(time) if each.has_wall)
        return tuple(filter(None, regions))

    def zones(self, cordons: tuple[Region, ...]) -> Array | None:
        """A label for each cell, equal for two cells only if no cordon parts them."""
        zones = None
        for region in cordons:
            labels = self._masks[region] + (0 if zones is None else 2 * zones)
            zones = np.unique(labels, return_inverse=True)[1].reshape(labels.shape).astype(np.int32)
        return zones

    # Running ahead

    def stretch(self, time: int, last: int, parts: int, stops_without_cases: bool) -> "Stretch":
        """The steps from the row `time`, whose interventions have been fired, to `last` at most."""
        window = max(1, min(_LONGEST_STRETCH, _MOST_SAMPLES // parts))
        last = min(last, (time // window + 1) * window)
        for index, firing in self._on.items():
            end = firing.time + self.interventions[index].length
            last = math.floor(min(last, end, self._next_round(index)))
        for each in self._waiting.values():
            if not each.when and (each.until or each.when_infected is None):
                # An `until` may cease to bar it at any row.
                last = min(last, max(each.at_step or 0, time + 1))
        flags = self.readings.flags if self.readings else ()
        if any(self._fired_at.get(index) == time for index in flags):
            last = min(last, time + 1)  # a single round is in force for one step
        alphas = np.full(((last - time) * parts, 1), self.infection_probability)
        for each, began in self._in_force(time + INSTANT):
            if each.has_factor:
                factors = factors_of(each, began, time * parts, len(alphas), parts)[:, None]
                if (affected := self._affected_by(each)) is not None:
                    factors = np.where(affected.ravel(), factors, 1.0)
                alphas = alphas * factors
        off, on = self.levels()
        if stops_without_cases or any(self.interventions[i].until_infected == 0 for i in self._on):
            off = max(off, 1.0)
        return Stretch(last, alphas, (off, on))

    def by_zone(self) -> tuple[Array, Array]:
        """For each cell a zone, or one 0 for all; and whether each intervention other than a
        transfer holds for a group in a zone, indexed [intervention, group, zone]."""
        masks = [
            self._affected_by(each) if each.has_factor or not each.has_transfer else None
            for each in self.interventions
        ]
        pairs = zip(self.interventions, masks, strict=True)
        zones = self.zones(tuple(each.region for each, m in pairs if m is not None and each.region))
        zones = np.zeros(1, np.int32) if zones is None else zones.ravel()
        a_cell_of_each = np.unique(zones, return_index=True)[1]
        groups = max([1, *(len(mask) for mask in masks if mask is not None)])
        affected = np.ones((len(masks), groups, len(a_cell_of_each)), bool)
        for row, mask in zip(affected, masks, strict=True):
            if mask is not None:
                row[:] = mask.reshape(len(mask), -1).take(a_cell_of_each, axis=1, mode="clip")
        return zones, affected

    def reads_prevalence(self) -> bool:
        """Whether the prevalence can make an intervention begin or end."""
        ends = (self.interventions[index].until_infected for index in self._on)
        return self.levels()[1] < math.inf or any(share is not None for share in ends)

    # What is still to come

    def _planned(self) -> list[Intervention]:
        return [each for index, each in self._waiting.items() if self._is_planned(index)]

    def _is_planned(self, index: int) -> bool:
        """Whether the intervention may fire even if nobody is ill."""
        if self._is_barred(index):
            return False
        if self.readings and (when := self.reactions[index].when):
            return reads_time(when) or bool(self.readings[when])
        return self.interventions[index].when_infected is None

    def has_plans(self) -> bool:
        """Whether an intervention is still to begin or end at a set time."""
        lengths = (self.interventions[i].length for i in self._on if not self._is_renewed(i))
        ends = (self.reactions[index].until for index in self._on)
        return (
            bool(self._planned()) or min(lengths, default=math.inf) < math.inf or reads_time(*ends)
        )

    def _is_renewed(self, index: int) -> bool:
        """Whether it fires again as soon as it ends, for as long as the counts stay as they are."""
        if not (self.readings and (when := self.reactions[index].when)) or reads_time(when):
            return False
        return self.interventions[index].repeat and bool(self.readings[when])

    def longest_renewal(self) -> int:
        """The longest duration of the interventions that are on and would be renewed."""
        renewed = filter(self._is_renewed, self._on)
        return max((self.interventions[index].duration or 0 for index in renewed), default=0)

    def rounds_to_come(self) -> list[Round]:
        """The transfers that will be made even if nobody is ill."""
        coming = [index for index in self._on if self._next_round(index) < math.inf]
        coming = [index for index in coming if self.interventions[index].until_infected is None]
        coming += filter(self._is_planned, self._waiting)
        return list(filter(None, (self.rounds[index] for index in coming)))

    def is_over(self, counts: Array) -> bool:
        """Whether nobody is ill, and no cases are to come from outside."""
        return not (self.table.total(counts, self.table.unsettled) or self.brings_cases())

    def brings_cases(self) -> bool:
        """Whether cases are still to be introduced, even if nobody else is ill."""
        return not self.is_idle and any(each.imports for each in self.rounds_to_come())

    def possible_rounds(self) -> list[Round]:
        """The transfers that may still be made."""
        return list(filter(None, (self.rounds[index] for index in (*self._on, *self._waiting))))

    def has_own_factor(self) -> bool:
        """Whether a user's factor is on, and nothing else is planned."""
        on = (self.interventions[index] for index in self._on)
        return any(each.has_factor and each.is_own for each in on) and not self._planned()

    def seasons(self) -> list[Seasons]:
        """The seasons that are on or planned."""
        interventions = [*(self.interventions[index] for index in self._on), *self._planned()]
        return [each for each in interventions if isinstance(each, Seasons)]

    def round_cycle(self) -> int | None:
        """The steps after which the campaigns that are on repeat themselves for ever: 1 if there
        are none, and None if one is to end."""
        campaigns = [self.interventions[index] for index in self._on]
        intervals = []
        for each in campaigns:
            if each.interval < math.inf:
                if not each.is_endless or each.until_infected:
                    return None
                intervals.append(int(each.interval))
        return math.lcm(*intervals)

    def settled_cycle(self, time: float) -> int | None:
        """The steps after which the interventions repeat themselves for ever, unless the prevalence
        rises: 1 without endless rounds. None if they are still to change, or only just have."""
        if self._planned() or self.levels()[0] > 0 or (cycle := self.round_cycle()) is None:
            return None
        for intervention, began in self._in_force(time):
            next_jump = intervention.next_jump(time, began)
            if (
                intervention.is_changing(time, began)
                or min(intervention.length, next_jump) < math.inf
            ):
                return None
        is_fresh = self.firings and self.firings[-1][1].time >= time - cycle
        return None if is_fresh else cycle

    def highest_probability(self, time: float, *more: Intervention) -> float:
        """The most that the infection probability can be, for anybody, from `time` on."""
        planned = [*self._planned(), *more]
        values = [each.new_probability or 0 for each in planned]
        probability = max([self.infection_probability, *values])
        for intervention, began in (*self._in_force(time), *((each, math.inf) for each in planned)):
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
                rows.append(dict(zip(LOG_COLUMNS, (intervention.label, *row, number), strict=True)))
        return rows

    def import_times(self) -> Iterator[float]:
        """The time of each round that has brought cases from outside."""
        for index, firing in self.firings:
            intervention = self.interventions[index]
            if (round_ := self.rounds[index]) and round_.imports and firing.reached:
                yield firing.time
                yield from (
                    firing.time + k * intervention.interval for k in range(1, firing.rounds)
                )

    def _why_not_fired(self, intervention: Intervention) -> str:
        if self._skips(intervention):
            return "ignored: a well-mixed model has no regions"
        if isinstance(intervention, Absent):
            return "never fired: it was taken away"
        cause = f"the run did not go past step {intervention.at_step or 0}"
        if intervention.when:
            cause = f"{intervention.when} was never true"
        elif intervention.when_infected is not None:
            cause = f"the infected did not reach {self.people_in(intervention.when_infected):,g}"
        is_early = self.readings and self.readings.row <= (intervention.at_step or 0)
        if intervention.until and not is_early:
            cause += " while its until was false"
        return f"never fired: {cause}"

    def _skips(self, intervention: Intervention) -> bool:
        return self.grid is None and intervention.spatial


class Run(Protocol):
    """A running epidemic: the interface that every method offers to models and pictures."""

    schedule: Schedule
    """Its interventions, with the log of those that have fired."""

    @property
    def time(self) -> int:
        """The steps completed."""

    @property
    def counts(self) -> Array:
        """The people, indexed [group, state]. The index `NEW` has the last step's infections."""

    def field(self, state: int) -> Array:
        """The people with one state in each cell, indexed [y, x]."""

    def count_among(self, affected: Array | None) -> float:
        """The people within a mask that broadcasts to [group, y, x]. None is everybody."""

    def make_round(self, index: int) -> Effect:
        """Move people for the intervention that has this place in the schedule."""

    def read_row(self) -> None:
        """Let the formulas read the present counts as a row."""

    def reseed(self, seed: int) -> None:
        """Draw all further random numbers from this seed."""

    def watch_exits(self, states: frozenset[int]) -> None:
        """From now on, count the people whom the disease takes out of these states."""

    def exits(self) -> float:
        """How many left the watched states in the last step."""


class Stretch(NamedTuple):
    """Steps of a well-mixed run in which nothing fires while the prevalence is within `levels`."""

    last: int
    """The row at which they end."""
    alphas: Array
    """The infection probability at the end of each part of a step, indexed [part, group or 0]."""
    levels: tuple[float, float]
    """The stretch ends at a row with fewer contagious than the first, or as many as the second."""
