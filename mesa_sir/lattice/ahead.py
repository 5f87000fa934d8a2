"""Whole runs in compiled code, for an epidemic without a user's agents or behaviours.

This module has only the loop. It calls the same kernels as `Engine`, in the order of
`SIRModel.step`. It releases the GIL, so that every core can make runs. It returns to Python only
to build walls, to compute factors, or to place somebody who finds no free slot nearby.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic import readings
from mesa_sir.epidemic.course import Course, Horizon
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.states import NEW
from mesa_sir.lattice import contacts, infection, motion, placing, plain_sir, timetable, transfers
from mesa_sir.lattice.collisions import CollisionRule
from mesa_sir.lattice.contacts import Contacts
from mesa_sir.lattice.engine import Engine
from mesa_sir.lattice.infection import DiseaseArrays, Records, Traits
from mesa_sir.lattice.isolation import QUARANTINE
from mesa_sir.lattice.motion import Movement
from mesa_sir.lattice.periods import Periods, end_periods
from mesa_sir.lattice.placing import PRESENT, as_bits, has
from mesa_sir.lattice.state import NEAREST
from mesa_sir.lattice.timetable import Timetable
from mesa_sir.lattice.transfers import Rounds
from mesa_sir.support.arrays import Array, Record
from mesa_sir.support.compiled import fixed_kernel, inlined, inner_kernel
from mesa_sir.support.display import Advance

WORK_AT_ONCE = 3e7
"""The work between two checks of progress and Ctrl-C: some hundredths of a second."""

_PROGRESS = np.dtype(
    [
        ("run", np.int64),
        ("seed", np.int64),
        ("tick", np.int64),
        ("row", np.int64),  # the last that was written
        ("movements", np.int64),
        ("entries", np.int64),  # in the run's log
        ("alpha", np.float64),  # before any factor
        ("is_swapped", np.int64),  # whether the words are in the spare array
        ("needs_walls", np.int64),
        ("needs_factors", np.int64),  # the intervention whose factors are missing, or −1
        ("needs_placing", np.int64),
        ("fault", np.int64),  # the register of a formula that is out of range, or 0
    ]
)


class Plan(NamedTuple):
    """The constants of all the runs. A set of states is an integer, with a bit for each state."""

    last: int
    seeks_the_end_from: int
    ticks_at_once: int
    alpha: float
    substeps: int
    is_log: bool
    moves: int
    move_every: int
    is_mixed: bool
    travel: float
    has_plain_table: bool
    is_plain: bool
    """Whether the fast kernel of `plain_sir` is enough for the disease."""
    absent_change: bool
    unsettled: int
    active_states: int
    """Once these states are empty, nobody need move."""
    start: tuple[int, int, int, int]
    """The first susceptible state, the population, the stride of people's numbers, and the index of
    the first of the `Rounds` that fill the initial states."""


class Homes(NamedTuple):
    """Where people can go, and where the absent can return to."""

    height: int
    periodic: bool
    zones: Array
    occupancy: Array
    offsets: Array


class Output(NamedTuple):
    """The results. The first index of each array is the run."""

    seeds: Array
    counts: Array
    """Indexed [run, step, group × state]."""
    alphas: Array
    logs: Array
    histories: Array
    """Each run's history of formulas, as `Readings` keeps it."""
    lengths: Array
    """The last row, and the entries in the log."""


@fixed_kernel
def _run(
    plan: Plan,
    rules: Movement,
    disease: DiseaseArrays,
    traits: Traits,
    periods: Periods,
    records: Records,
    meetings: Contacts,
    homes: Homes,
    table: Timetable,
    rounds: Rounds,
    tally: Array,
    output: Output,
    progress: Array,
) -> None:
    """Continue from `progress`, until all runs are done or Python is needed."""
    now = progress[0]
    words = rules.source
    spare = rules.target
    cells = words.shape[1]
    shift = disease.shift
    mask = (1 << shift) - 1
    groups = traits.group
    counts = tally[PRESENT]
    has_formulas = table.program.places > 0
    for _ in range(plan.ticks_at_once):
        step, part = divmod(now.tick, plan.substeps)
        if not part and now.row < step:
            now.row = step
            if has_formulas:
                timetable.read_row(table, now, tally, output.histories[now.run])
            _write_row(table, words, mask, disease.infectable, counts, output, now)
            log = output.logs[now.run]
            may_end = step >= plan.seeks_the_end_from and not _people_in(counts, plan.unsettled)
            if step == plan.last or (may_end and not timetable.brings_cases(table, log)):
                output.lengths[now.run, 0] = step
                output.lengths[now.run, 1] = now.entries
                now.run += 1
                if now.run == len(output.seeds):
                    break
                now.seed = output.seeds[now.run]
                now.alpha = plan.alpha
                people = words.reshape(-1), shift, groups, records
                _start_anew(plan.start, table, rounds, *people, cells, now, tally)
                continue
            if len(table.clocks):
                prevalence = _people_in(counts, disease.contagious)
                people = words.reshape(-1), shift, groups, records
                timetable.fire(table, rounds, *people, now, log, prevalence, tally)
                if now.needs_walls or now.fault:
                    break
        if has_formulas:
            end = step + (part + 1) / plan.substeps
            now.fault = readings.run_at(table.program, end, tally.reshape(-1))
            if now.fault:
                break
        table.alphas[0, 0] = now.alpha
        if len(table.clocks) or has_formulas:
            timetable.set_alphas(table, now, now.tick)
            if now.needs_factors >= 0:
                break
        now.tick += 1
        tick = now.tick
        if not _people_in(counts, plan.active_states):
            continue

        if plan.travel:
            motion.travel(words.reshape(-1), cells, homes.zones, plan.travel, now.seed, tick)

        is_moving = False  # whether the disease's kernel is to make the last movement
        for moves_left in range(0 if tick % plan.move_every else plan.moves, 0, -1):
            now.movements += 1
            if plan.is_mixed:
                motion.mix(words.reshape(-1), now.seed, now.movements)
                continue
            words, spare = spare, words
            now.is_swapped ^= 1
            is_moving = moves_left == 1 and meetings.are_cellmates
            if not is_moving:
                motion.move(_movement(rules, spare, words, now, True), mask, 0, cells)
        movement = _movement(rules, spare, words, now, is_moving)

        if plan.is_plain:
            alpha, recovery = plain_sir.chances_of(disease, _shortened(table.alphas[0, 0], plan))
            plain_sir.advance(movement, alpha, recovery, tick, tally, 0, cells)
            continue
        met = meetings, homes.zones, spare, table.alphas, table.zones
        _infect_and_recover(plan, movement, disease, traits, periods, records, *met, now, tally)

        if plan.absent_change:
            sets = shift, disease.contagious, disease.away
            _readmit(words.reshape(-1), *sets, records, rules.width, homes, now)
            if now.needs_placing:
                break


@inner_kernel
def _infect_and_recover(
    plan: Plan,
    movement: Movement,
    disease: DiseaseArrays,
    no_contacts: Traits,
    periods: Periods,
    records: Records,
    meetings: Contacts,
    walled: Array,
    spare: Array,
    alphas: Array,
    zones: Array,
    now: Record,
    tally: Array,
) -> None:
    """As `DiseaseStep.tick`. `alphas` is indexed [group, zone], and `zones` by cell."""
    words = movement.target
    cells = words.shape[1]
    tick = now.tick
    alpha = np.empty((len(alphas), len(zones)))
    least = 1.0
    most = 0.0
    for group in range(len(alphas)):
        for zone in range(alphas.shape[1]):
            short = _shortened(alphas[group, zone], plan)
            least = min(least, short)
            most = max(most, short)
            for cell in range(len(zones)):
                alpha[group, cell] = short if zones[cell] == zone else alpha[group, cell]
    groups, susceptibility, infectiousness, _, _ = no_contacts
    traits = Traits(groups, susceptibility, infectiousness, alpha, most)
    if plan.absent_change:
        absent = records.absent.reshape(1, -1)
        at_rest = _movement(movement, absent, absent, now, False)
        rules = disease, no_contacts, spare[:0], records
        infection.advance(at_rest, True, *rules, tick, tally, 0, absent.size)
    routes = spare[: len(spare) * (not meetings.are_cellmates)]
    if len(routes):
        met = words, walled, disease, traits, records.sources
        contacts.meet(meetings, *met, routes, now.seed, tick, 0, cells)
    if plan.has_plain_table and least == most:
        chance, recovery = plain_sir.chances_of(disease, most)
        plain_sir.advance(movement, chance, recovery, tick, tally, 0, cells)
    else:
        infection.advance(movement, False, disease, traits, routes, records, tick, tally, 0, cells)
    if periods.timed:
        ending = periods, disease, groups, records, now.seed, tick, tally
        if plan.absent_change:
            end_periods(records.absent, True, *ending)
        end_periods(words.reshape(-1), False, *ending)


@inlined
def _shortened(alpha: float, plan: Plan) -> float:
    """The compiled form of `shorten`."""
    is_compound = plan.is_log and plan.substeps > 1
    return 1 - (1 - alpha) ** (1 / plan.substeps) if is_compound else alpha / plan.substeps


@inlined
def _movement(rules: Movement, source: Array, target: Array, now: Record, moves: bool) -> Movement:
    _, _, width, headings, walls, refusals, choices, outcomes, _, _, _ = rules
    ways = width, headings[: len(headings) * moves], walls, refusals, choices, outcomes
    return Movement(source, target, *ways, now.seed, now.movements, moves)


@inlined
def _people_in(counts: Array, states: int) -> int:
    people = 0
    for group in range(len(counts)):
        for state in range(1, counts.shape[1]):
            people += counts[group, state] * has(states, state)
    return people


@inner_kernel
def _write_row(
    table: Timetable, words: Array, mask: int, exposed: int, counts: Array, out: Output, now: Record
) -> None:
    """Copy the counts and the α of the step before, and begin to count the next infections."""
    for i in range(counts.size):
        out.counts[now.run, now.row, i] = counts.flat[i]
    alphas = out.alphas[now.run, now.row]
    for group in range(len(counts)):
        counts[group, NEW] = 0
        alphas[group] = table.alphas[group % len(table.alphas), 0]
    if len(table.weights):
        timetable.mean_alphas(table, words, mask, exposed, alphas)


@inner_kernel
def _start_anew(
    start: tuple[int, int, int, int],
    table: Timetable,
    rounds: Rounds,
    words: Array,
    shift: int,
    groups: Array,
    records: Records,
    cells: int,
    now: Record,
    tally: Array,
) -> None:
    """Reset the arrays to those of a new `Engine`. The epidemic must pass `_starts_simply`."""
    now.tick = now.movements = now.entries = 0
    now.row = -1
    for i in range(len(table.clocks)):
        clock = table.clocks[i]
        clock.status = timetable.WAITING
        clock.began = -1
        if clock.in_force:
            table.program.registers[clock.in_force] = 0
    records.due[:] = 0
    records.absent[:] = 0
    records.reasons[:] = 0
    records.waiting[:] = False
    records.dosed[:] = False
    well, people, stride, first_round = start
    counts = tally[PRESENT]
    counts[:] = 0
    counts[0, well] = people
    one_district = np.zeros(cells, np.int32)
    placing.populate(words, shift, well, one_district, counts[0, well : well + 1], stride, now.seed)
    picked = np.empty(len(words), np.uint32)
    for i in range(first_round, len(rounds.rules)):
        transfers.make_round(rounds, i, words, shift, groups, records, now.seed, 0, tally, picked)


@inner_kernel
def _readmit(
    words: Array,
    shift: int,
    contagious: int,
    away: int,
    records: Records,
    width: int,
    homes: Homes,
    now: Record,
) -> None:
    """Like `Isolation.readmit`, but only into the nearest cells. It stops at the first person who
    finds no free slot there."""
    absent, reasons, waiting = records.absent, records.reasons, records.waiting
    free = np.empty(len(absent), np.int64)
    for ends_quarantines in (True, False):
        count = 0
        for number in range(len(reasons) if ends_quarantines else len(waiting)):
            state = absent[number] & (1 << shift) - 1
            held = reasons[number] if len(reasons) else 0
            if ends_quarantines and held & QUARANTINE and not has(contagious, state):
                held ^= QUARANTINE
            elif ends_quarantines or not waiting[number]:
                continue
            if held or has(away, state):
                reasons[number : number + 1] = held
                waiting[number : number + 1] = False
            else:
                free[count] = number
                count += 1
        height, periodic, zones, occupancy, offsets = homes
        domain = width, height, periodic, zones, occupancy, offsets
        placed = placing.place_nearby(words, absent, records.last_slots, free[:count], *domain)
        for number in free[:count]:
            if not absent[number]:
                reasons[number : number + 1] = 0
                waiting[number : number + 1] = False
        if placed < count:
            now.needs_placing = True
            return


def work_of_a_tick(epidemic: Epidemic) -> float:
    """A rough cost of one tick, in units of the time to move one slot."""
    draws = epidemic.population * epidemic.contact_rule.most_draws
    return (epidemic.grid.slots + 1000) * epidemic.moves + 3 * draws


def _starts_simply(epidemic: Epidemic) -> bool:
    """Whether everybody is alike and may be anywhere, so that one engine can make many runs."""
    places = epidemic.outbreak, epidemic.immunity, epidemic.local_density, epidemic.landscape
    has_walls = any(each.has_wall for each in epidemic.interventions)
    return not (any(places) or epidemic.groups or has_walls)


def run_ahead(
    epidemic: Epidemic,
    rule: CollisionRule | None,
    seeds: Sequence[int],
    horizon: Horizon,
    advance: Advance,
) -> list[Course]:
    """One run for each seed."""
    batches = [seeds] if _starts_simply(epidemic) else [[seed] for seed in seeds]
    return [
        course
        for batch in batches
        for course in _run_batch(Engine(epidemic, batch[0], rule), batch, horizon, advance)
    ]


def _plan(engine: Engine, horizon: Horizon, first_round: int) -> Plan:
    epidemic = engine.epidemic
    table = engine.table
    disease_step = engine.disease_step
    leaving = np.flatnonzero(table.chances.any(axis=(0, 2)))
    active_states = as_bits(
        [*leaving, *(timer.source for timer in table.timers), *table.contagious]
    )
    places_matter = any(each.has_transfer or each.spatial for each in epidemic.interventions)
    has_zones = any(each.has_factor and each.spatial for each in epidemic.interventions)
    absent_change = disease_step.some_return or engine.isolation.reasons.made
    people = epidemic.population
    return Plan(
        last=horizon.last,
        seeks_the_end_from=horizon.first,
        ticks_at_once=max(1, int(WORK_AT_ONCE / work_of_a_tick(epidemic))),
        alpha=float(epidemic.infection_probability),
        substeps=epidemic.substeps,
        is_log=epidemic.is_log,
        moves=0 if epidemic.motion == "none" else epidemic.moves,
        move_every=epidemic.move_every,
        is_mixed=epidemic.motion == "mixed",
        travel=epidemic.travel / epidemic.substeps,
        has_plain_table=disease_step.is_plain,
        is_plain=disease_step.is_plain and not (absent_change or has_zones),
        absent_change=absent_change,
        unsettled=as_bits(table.unsettled),
        active_states=-1 if places_matter else active_states,
        start=(
            int(table.first_susceptible),
            people,
            engine.lattice.stride_for(people),
            first_round,
        ),
    )


def _run_batch(
    engine: Engine, seeds: Sequence[int], horizon: Horizon, advance: Advance
) -> list[Course]:
    """Make a run for each seed, in the arrays of a new engine that has the first seed."""
    epidemic = engine.epidemic
    lattice = engine.lattice
    grid = lattice.grid
    schedule = engine.schedule
    disease_step = engine.disease_step
    campaigns = [engine.prepare_round(i) for i, each in enumerate(schedule.rounds) if each]
    start = engine.starting_rounds() if len(seeds) > 1 else []
    rounds = transfers.as_arrays(engine.table, *campaigns, *start)
    plan = _plan(engine, horizon, len(campaigns))
    table = timetable.timetable_of(epidemic, schedule, horizon.last)
    shape = len(seeds), horizon.last + 1
    output = Output(
        np.array(seeds, np.int64),
        np.empty((*shape, lattice.counts.size), np.int64),
        np.empty((*shape, len(lattice.counts))),
        timetable.new_logs(schedule, len(seeds), horizon.last),
        np.empty((*shape, schedule.readings.history.shape[1] if schedule.readings else 0)),
        np.zeros((len(seeds), 2), np.int64),
    )
    offsets = grid.offsets_within(NEAREST * plan.absent_change)[0]
    progress = np.array([(0, seeds[0], 0, -1, 0, 0, plan.alpha, 0, 0, -1, 0, 0)], _PROGRESS)
    now = progress[0]
    told = 0
    while now["run"] < len(seeds):
        _run(
            plan,
            engine.mover.rules(),
            disease_step.arrays[0],
            disease_step.without_contacts(),
            disease_step.arrays[1],
            disease_step.records(),
            disease_step.contacts,
            Homes(grid.height, grid.periodic, lattice.zones, lattice.occupancy, offsets),
            table,
            rounds,
            lattice.tally,
            output,
            progress,
        )
        _serve_request(engine, table, output, now)
        done = output.lengths[:, 0].sum() + max(now["row"], 0) * (now["run"] < len(seeds))
        advance(done - told)
        told = done
    return [_course(engine, output, run) for run in range(len(seeds))]


def _course(engine: Engine, output: Output, run: int) -> Course:
    last, entries = output.lengths[run].tolist()
    counts = output.counts[run, : last + 1].reshape(-1, *engine.counts.shape)
    schedule = engine.schedule
    if entries or schedule.readings:
        ending = output.logs[run, :entries], output.histories[run, : last + 1], counts[-1]
        schedule = timetable.schedule_from(engine.epidemic, *ending)
    return Course(counts, output.alphas[run, : last + 1], schedule)


def _serve_request(engine: Engine, table: Timetable, output: Output, now: Record) -> None:
    """Build the walls, compute the factors or place the people that `_run` has asked for."""
    epidemic = engine.epidemic
    if now["fault"] and engine.schedule.readings:
        raise engine.schedule.readings.refusal(now["fault"])
    if now["is_swapped"]:
        engine.mover.swap()
    if now["needs_walls"]:
        clocks = table.clocks
        walls = np.flatnonzero(clocks["has_wall"] * (clocks["status"] == timetable.ON))
        in_order = sorted(walls, key=clocks["entry"].item)  # the order in which they fired
        regions = filter(None, (epidemic.interventions[i].region for i in in_order))
        engine.mover.set_zones(engine.schedule.zones(tuple(regions)))
    if (index := int(now["needs_factors"])) >= 0:
        intervention = engine.schedule.interventions[index]
        end = output.counts.shape[1] - 1
        if intervention.needs_began:  # a user's factor may be undefined after its end
            fired_at = output.logs[now["run"], table.clocks[index]["entry"]]["time"]
            end = min(end, fired_at + intervention.length)
        timetable.fill_factors(table, intervention, now, end, epidemic.substeps)
    if now["needs_placing"]:
        engine.lattice.changed()
        engine.isolation.recount()
        engine.isolation.readmit()
    now["is_swapped"] = now["needs_walls"] = now["needs_placing"] = False
    now["needs_factors"] = -1
