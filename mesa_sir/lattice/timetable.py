"""The `Schedule` as arrays, so that the compiled loop need not leave when an intervention fires.

`fire` does at a row what `Schedule.update` does, and keeps a log. `schedule_from` turns that log
into the `Schedule` that single steps would have left. The tests check that the two agree.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic import readings
from mesa_sir.epidemic.course import contact_weights
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.intervention_base import Intervention
from mesa_sir.epidemic.readings import NO_PROGRAM, Program, is_within
from mesa_sir.epidemic.schedule import ENDED_AT_ONCE, Firing, Schedule, factors_of
from mesa_sir.epidemic.states import NEW
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import reads_time
from mesa_sir.lattice.infection import Records, group_of
from mesa_sir.lattice.placing import ENTERED, PRESENT, has
from mesa_sir.lattice.transfers import Rounds, make_round
from mesa_sir.support.arrays import Array, Record
from mesa_sir.support.compiled import inlined, inner_kernel

WAITING, ON, DONE = range(3)
_NEVER = 2**62
_ANY_TIME = -1
_MOST_FACTORS = 4096
_FEW_STEPS = 128

_CLOCK = np.dtype(
    [
        ("at_step", np.int64),
        ("on_level", np.float64),
        ("off_level", np.float64),
        ("length", np.int64),
        ("interval", np.int64),
        ("repeats", np.int64),
        ("stays_on", np.int64),
        ("new_alpha", np.float64),  # negative if the intervention sets no α
        ("has_factor", np.int64),
        ("has_wall", np.int64),
        ("round", np.int64),  # its place among the `Rounds`, or −1
        ("brings_cases", np.int64),
        ("reads_time", np.int64),  # whether its `when` does
        # The registers of its `Reactions`, and of its being in force. 0 stands for none.
        *((name, np.int64) for name in ("when", "until", "amount", "factor", "in_force")),
        # The rest change as a run goes on.
        ("is_due", np.int64),  # whether it has a round at this row
        ("status", np.int64),
        ("entry", np.int64),  # its latest entry in the log
        ("began", np.int64),  # since when it has been on without a break
        ("factors_from", np.int64),  # the tick before its first factor
        ("factors_to", np.int64),
        ("factors_began", np.int64),  # the `began` for which its factors hold
    ]
)
_ENTRY = np.dtype(
    [(name, np.int64) for name in ("index", "time", "ended", "rounds", "reached", "too_few")]
    + [("ends_at_once", np.int64), ("wanted", np.float64)]
)


class Timetable(NamedTuple):
    clocks: Array
    """One for each intervention."""
    factors: Array
    """Indexed [intervention, tick]. Python fills them in when the loop asks."""
    zones: Array
    """For each cell, a label that it shares with all that lie in the same regions; or one 0."""
    affected: Array
    """Indexed [intervention, group, zone]: whether the intervention applies there."""
    weights: Array
    """For each cell its `contact_weights`, if there are zones."""
    alphas: Array
    """Indexed [group, zone]: the infection probability of the latest tick."""
    program: Program
    alpha_factor: int
    """The register of the epidemic's own factor on α, or 0."""
    watch: Array
    """As `watch_of` gives it."""


@lru_cache(64)
def watch_of(table: Table, watched: tuple[str, ...]) -> Array:
    """For each watched column, a row of 0 and 1 that sums its entries from a flat tally."""
    watch = np.zeros((len(watched), 2, len(table.shares) * table.size), np.int64)
    for row, column in zip(watch, watched, strict=True):
        is_new = table.places[column][0] % table.size == NEW
        row[PRESENT if is_new else ENTERED, table.places[column]] = 1
    return watch.reshape(len(watched), 2 * watch.shape[2])


def timetable_of(epidemic: Epidemic, schedule: Schedule, steps: int) -> Timetable:
    clocks = np.zeros(len(schedule.interventions), _CLOCK)
    rounds = 0
    for clock, each, round_ in zip(clocks, schedule.interventions, schedule.rounds, strict=True):
        on, off = each.when_infected, each.until_infected
        clock["at_step"] = _NEVER if each.is_triggered else each.at_step or 0
        clock["on_level"] = math.inf if on is None else schedule.people_in(on)
        clock["off_level"] = -math.inf if off is None else max(schedule.people_in(off), 1)
        clock["length"] = min(each.length, _NEVER)
        clock["interval"] = min(each.interval, _NEVER)
        clock["repeats"] = each.repeat
        clock["stays_on"] = each.lasts or each.repeat
        clock["new_alpha"] = -1 if each.new_probability is None else each.new_probability
        clock["has_factor"] = each.has_factor
        clock["has_wall"] = each.has_wall
        clock["round"] = rounds if round_ else -1
        clock["brings_cases"] = bool(round_ and round_.imports)
        clock["began"] = -1
        rounds += round_ is not None
    if formulas := schedule.readings:
        for index, (clock, reactions) in enumerate(zip(clocks, schedule.reactions, strict=True)):
            for name, term in reactions._asdict().items():
                clock[name] = formulas.register(term)
            clock["in_force"] = formulas.flags.get(index, 0)
            clock["reads_time"] = reads_time(reactions.when)
    zones, affected = schedule.by_zone()
    return Timetable(
        clocks,
        np.empty((len(clocks), min(steps * epidemic.substeps, _MOST_FACTORS))),
        zones,
        affected,
        contact_weights(epidemic).ravel() if len(zones) > 1 else np.zeros(0),
        np.empty(affected.shape[1:]),
        formulas.program if formulas else NO_PROGRAM,
        formulas.register(epidemic.alpha_factor) if formulas else 0,
        watch_of(epidemic.table, formulas.needs.watched if formulas else ()),
    )


def new_logs(schedule: Schedule, runs: int, steps: int) -> Array:
    """An empty log with room for every possible firing, indexed [run, entry]."""
    most = sum(steps if each.repeat else 1 for each in schedule.interventions)
    return np.empty((runs, most), _ENTRY)


def fill_factors(
    timetable: Timetable, intervention: Intervention, now: Record, end: float, parts: int
) -> None:
    """Compute the factors that the loop needs now, and later ones up to the row `end` at most."""
    clock = timetable.clocks[now["needs_factors"]]
    room = timetable.factors.shape[1]
    began = 0
    if intervention.needs_began:
        began = int(clock["began"])
        room = min(room, _FEW_STEPS * parts)
    window = int(now["tick"]) // room * room
    first = max(window, began * parts)
    count = int(min(window + room, end * parts)) - first
    factors = factors_of(intervention, began, first, count, parts)
    timetable.factors[now["needs_factors"], :count] = factors
    clock["factors_from"] = first
    clock["factors_to"] = first + count
    clock["factors_began"] = began if intervention.needs_began else _ANY_TIME


def schedule_from(epidemic: Epidemic, log: Array, history: Array, counts: Array) -> Schedule:
    """Rebuild the `Schedule` from a log, the formulas' `history` and the last row's `counts`."""
    schedule = Schedule.of(epidemic, epidemic.grid)
    for index, time, ended, rounds, reached, too_few, ends_at_once, wanted in log.tolist():
        round_ = schedule.rounds[index]
        note = round_._replace(number=wanted).shortfall(too_few) if round_ and too_few >= 0 else ""
        note = ENDED_AT_ONCE if ends_at_once else note
        schedule.record(index, Firing(time, reached, note, None if ended < 0 else ended, rounds))
    if schedule.readings:
        schedule.readings.history = history
        schedule.read_row(len(history) - 1, counts)
    return schedule


@inner_kernel
def read_row(timetable: Timetable, now: Record, tally: Array, history: Array) -> None:
    """As `Engine.read_row`. It leaves the `alphas` as that row's formulas make them."""
    row = now.row
    for column in range(len(timetable.watch)):
        entries = 0
        for place in range(tally.size):
            entries += timetable.watch[column, place] * tally.flat[place]
        history[row, column] = history[row - 1, column] + entries if row else 0.0
    tally[ENTERED] = 0
    readings.read_row(timetable.program, row, tally.reshape(-1), history)
    set_alphas(timetable, now, now.tick - 1)


@inlined
def _is_true(registers: Array, register: int, now: Record) -> bool:
    """As `Schedule._is_true`."""
    if register and not abs(registers[register]) < np.inf and not now.fault:
        now.fault = register
    return register > 0 and registers[register] != 0


@inlined
def _has_round_left(clock: Record, entry: Record) -> bool:
    return clock.status == ON and entry.rounds * clock.interval < clock.length


@inner_kernel
def _switch(timetable: Timetable, now: Record, log: Array, prevalence: int) -> None:
    """End and begin what is due, and mark the interventions that have a round."""
    step = now.row
    registers = timetable.program.registers
    for i in range(len(timetable.clocks)):
        clock = timetable.clocks[i]
        entry = log[clock.entry]
        is_below = prevalence < clock.off_level
        has_just_ended = clock.status == ON and (
            is_below or _is_true(registers, clock.until, now) or step >= entry.time + clock.length
        )
        if has_just_ended:
            entry.ended = step
            clock.status = WAITING if clock.repeats else DONE
        is_met = clock.status == WAITING and (
            step >= clock.at_step
            or prevalence >= clock.on_level
            or _is_true(registers, clock.when, now)
        )
        begins = is_met and not _is_true(registers, clock.until, now)
        now.needs_walls |= clock.has_wall & (begins | has_just_ended)
        if begins:
            if not (clock.began >= 0 and entry.ended == step):
                clock.began = step
            clock.status = ON if clock.stays_on else DONE
            clock.entry = now.entries
            now.entries += 1
            entry = log[clock.entry]
            entry.index = i
            entry.time = step
            entry.ended = entry.too_few = -1
            entry.rounds = entry.reached = 0
            entry.ends_at_once = clock.stays_on and is_below
            if clock.new_alpha >= 0:
                now.alpha = clock.new_alpha
        clock.is_due = begins or (
            _has_round_left(clock, entry) and entry.rounds * clock.interval <= step - entry.time
        )
        if clock.in_force:
            registers[clock.in_force] = begins or clock.status == ON


@inner_kernel
def fire(
    timetable: Timetable,
    rounds: Rounds,
    words: Array,
    shift: int,
    groups: Array,
    records: Records,
    now: Record,
    log: Array,
    prevalence: int,
    tally: Array,
) -> None:
    """End and begin what is due at the row `now.row`, and make each round."""
    _switch(timetable, now, log, prevalence)
    code, registers = timetable.program[:2]
    if len(code) and not now.fault:
        readings.run(code, registers)
    for i in range(len(timetable.clocks)):
        clock = timetable.clocks[i]
        entry = log[clock.entry]
        if not clock.is_due or now.fault:
            continue
        entry.rounds += 1
        if clock.round < 0:
            entry.reached = _count_among(timetable, i, words, shift, groups)
            continue
        rule = rounds.rules[clock.round]
        wanted = float(rule.count)
        if clock.amount:
            if not is_within(registers[clock.amount], 0, 1 if rule.denominator else np.inf):
                now.fault = clock.amount
                continue
            rule.amount = max(registers[clock.amount], 0.0)
            wanted = 0.0 if rule.denominator else rule.amount
        picked = np.empty(len(words), np.uint32)
        people = words, shift, groups, records
        make_round(rounds, clock.round, *people, now.seed, now.row, tally, picked)
        entry.reached += rule.reached
        if wanted > rule.eligible and entry.too_few < 0:
            entry.too_few = rule.eligible
            entry.wanted = wanted
        for number in picked[: rule.reached * clock.brings_cases]:
            tally[PRESENT, group_of(groups, number), NEW] += 1


@inlined
def _count_among(timetable: Timetable, i: int, words: Array, shift: int, groups: Array) -> int:
    zones = timetable.zones
    people = 0
    if timetable.affected[i].size == 1:
        for word in words:
            people += word > 0
        return people
    for slot, word in enumerate(words):
        group = group_of(groups, word >> shift) if timetable.affected.shape[1] > 1 else 0
        people += (word > 0) & timetable.affected[i, int(group), zones[slot % len(zones)]]
    return people


@inner_kernel
def brings_cases(timetable: Timetable, log: Array) -> int:
    """As `Schedule.brings_cases`."""
    for i in range(len(timetable.clocks)):
        clock = timetable.clocks[i]
        registers = timetable.program.registers
        may_be_true = clock.when > 0 and (clock.reads_time > 0 or registers[clock.when] != 0)
        is_barred = clock.until > 0 and registers[clock.until] != 0
        may_fire = (clock.at_step < _NEVER or may_be_true) and not is_barred
        is_planned = clock.status == WAITING and may_fire
        goes_on = clock.off_level < 0 and _has_round_left(clock, log[clock.entry])
        if clock.brings_cases and (is_planned or goes_on):
            return True
    return False


@inner_kernel
def set_alphas(timetable: Timetable, now: Record, tick: int) -> None:
    """Compute the `alphas` of the next tick, or ask Python for the factors that are missing."""
    registers = timetable.program.registers
    for i in range(timetable.alphas.size):
        timetable.alphas.flat[i] = now.alpha
        if timetable.alpha_factor:
            timetable.alphas.flat[i] *= registers[timetable.alpha_factor]
    for i in range(len(timetable.clocks)):
        clock = timetable.clocks[i]
        if clock.status == ON and clock.has_factor:
            holds = clock.factors_began == _ANY_TIME or clock.factors_began == clock.began
            if not (holds and clock.factors_from <= tick < clock.factors_to):
                now.needs_factors = i
                return
            factor = timetable.factors[i, tick - clock.factors_from]
            factor *= registers[clock.factor] if clock.factor else 1.0
            for group in range(len(timetable.alphas)):
                for zone in range(timetable.alphas.shape[1]):
                    if timetable.affected[i, group, zone]:
                        timetable.alphas[group, zone] *= factor


@inner_kernel
def mean_alphas(timetable: Timetable, words: Array, mask: int, exposed: int, out: Array) -> None:
    """As `probability_in_force`, where there are zones."""
    contacts = np.zeros(timetable.alphas.shape[1])
    for row in words:
        for cell in range(len(row)):
            contacts[timetable.zones[cell]] += timetable.weights[cell] * has(
                exposed, row[cell] & mask
            )
    for group in range(len(out)):
        alphas = timetable.alphas[group % len(timetable.alphas)]
        total = weighted = 0.0
        is_even = True
        for zone in range(len(contacts)):
            total += contacts[zone]
            weighted += contacts[zone] * alphas[zone]
            is_even &= alphas[zone] == alphas[0]
        out[group] = alphas[0] if is_even else weighted / (total or 1.0)
