"""Whole runs in one call, for when nothing in Python has to happen between the steps.

The rules are the kernels that `Engine` calls. Only the loop around them is compiled here, so that
it holds no lock and several runs can go on at once.
"""

from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic import layout
from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.states import NEW
from mesa_sir.epidemic.table import shorten
from mesa_sir.lattice import infection, motion, placing, plain_sir
from mesa_sir.lattice.engine import Engine, draw_of
from mesa_sir.lattice.infection import DiseaseArrays, Records, Traits, arrays_of
from mesa_sir.lattice.motion import Movement
from mesa_sir.lattice.periods import NO_PERIODS, Periods, end_periods
from mesa_sir.lattice.placing import as_bits, has
from mesa_sir.lattice.state import stride_for
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, kernel


class Plan(NamedTuple):
    shift: int
    substeps: int
    moves: int
    move_every: int
    mixed: bool
    restless: int
    """The set of the states whose people can change, or change others."""
    stride: int
    start: Array
    """Rows of a state, its people and their draw: everybody first, and then those picked from them.
    It is empty if the people are on the lattice already."""


def can_run(epidemic: Epidemic) -> bool:
    """Not with measures, journeys, contacts at a distance, or people who come back from away."""
    table = epidemic.table
    returning = table.links[list(table.away)].any()
    return not (epidemic.interventions or epidemic.travel or epidemic.kernel or returning)


def starts_simply(epidemic: Epidemic) -> bool:
    """Whether everybody is alike and may be anywhere, so that the start can be compiled too."""
    places = epidemic.outbreak, epidemic.immunity, epidemic.local_density, epidemic.landscape
    return not (any(places) or epidemic.groups or epidemic.table.away & set(epidemic.start))


@kernel
def _place(plan: Plan, words: Array, seed: int) -> None:
    flat = words.reshape(-1)
    (well, people, _) = plan.start[0]
    anywhere = np.ones(words.shape[1], np.bool_)
    everybody = np.zeros(0, np.bool_)
    one_district = np.zeros(words.shape[1], np.int32)
    placing.populate(flat, plan.shift, well, one_district, plan.start[0, 1:2], plan.stride, seed)
    for row in range(1, len(plan.start)):
        state, count, draw = plan.start[row]
        chosen = np.empty(count, np.uint32)
        placing.pick(
            flat, plan.shift, anywhere, 1 << well, everybody, people, (seed, 0, draw), chosen
        )
        for slot in chosen:
            flat[slot] += state - well
        people -= count


@kernel
def _last_movement(
    plan: Plan, rules: Movement, words: Array, spare: Array, seed: int, number: int, tick: int
) -> tuple[Movement, Array]:
    """Make all but a tick's last movement. Returns that one, and the array that is then spare."""
    _, _, width, headings, walls, refusals, choices, outcomes, _, _, _ = rules
    moves = 0 if tick % plan.move_every else plan.moves
    for made in range(1, moves + 1):
        if plan.mixed:
            motion.mix(words.reshape(-1), seed, number + made)
            continue
        words, spare = spare, words
        movement = Movement(
            spare,
            words,
            width,
            headings,
            walls,
            refusals,
            choices,
            outcomes,
            seed,
            number + made,
            True,
        )
        if made == moves:
            return movement, spare
        motion.move(movement, (1 << plan.shift) - 1, 0, words.shape[1])
    at_rest = Movement(
        words,
        words,
        width,
        headings[:0],
        walls,
        refusals,
        choices,
        outcomes,
        seed,
        number + moves,
        False,
    )
    return at_rest, spare


@kernel
def _begin_row(plan: Plan, rows: Array, step: int) -> bool:
    """Start a row from the one before, and say whether anybody can still change."""
    restless = False
    for group in range(rows.shape[1]):
        for state in range(1, rows.shape[2]):
            rows[step, group, state] = people = rows[step - 1, group, state]
            restless |= people > 0 and has(plan.restless, state) > 0
    return restless


@kernel
def _add(tally: Array, row: Array) -> None:
    for group in range(len(row)):
        for state in range(row.shape[1]):
            row[group, state] += tally[group, state]


@fixed_kernel
def _run_plain(plan: Plan, rules: Movement, thresholds: Array, seeds: Array, rows: Array) -> None:
    for run, seed in enumerate(seeds):
        words = rules.source
        spare = rules.target
        number = 0
        if len(plan.start):
            _place(plan, words, seed)
        for step in range(1, rows.shape[1]):
            for part in range(plan.substeps * _begin_row(plan, rows[run], step)):
                tick = (step - 1) * plan.substeps + part + 1
                movement, spare = _last_movement(plan, rules, words, spare, seed, number, tick)
                words = movement.target
                number = movement.number
                _add(
                    plain_sir.advance(movement, thresholds, tick, 0, words.shape[1]),
                    rows[run, step],
                )


@fixed_kernel
def _run_any(
    plan: Plan,
    rules: Movement,
    disease: DiseaseArrays,
    traits: Traits,
    periods: Periods,
    records: Records,
    seeds: Array,
    rows: Array,
) -> None:
    by_cellmates = np.zeros((0, 0), np.uint32)
    for run, seed in enumerate(seeds):
        words = rules.source
        spare = rules.target
        number = 0
        if len(plan.start):
            _place(plan, words, seed)
            records.due[:] = 0
        for step in range(1, rows.shape[1]):
            for part in range(plan.substeps * _begin_row(plan, rows[run], step)):
                tick = (step - 1) * plan.substeps + part + 1
                row = rows[run, step]
                movement, spare = _last_movement(plan, rules, words, spare, seed, number, tick)
                words, number, cells = movement.target, movement.number, words.shape[1]
                are_absent = np.bool_(False)
                _add(
                    infection.advance(
                        movement, are_absent, disease, traits, by_cellmates, records, tick, 0, cells
                    ),
                    row,
                )
                if periods.timed:
                    flat = words.reshape(-1)
                    _add(
                        end_periods(
                            flat, are_absent, periods, disease, traits.group, records, seed, tick
                        ),
                        row,
                    )


def run_ahead(engine: Engine, seeds: list[int], steps: int) -> Array:
    """The counts of whole runs, indexed [run, step, group, state]. It uses up a new `engine`.

    There is one seed, the engine's own, unless the epidemic `starts_simply`.
    """
    epidemic = engine.epidemic
    disease_step = engine.disease_step
    table = engine.table
    start = np.zeros((0, 3), np.int64)
    if len(seeds) > 1:
        picked = [(state, count, draw_of(state)) for state, count, _ in layout.draws(epidemic)]
        start = np.array([(table.first_susceptible, epidemic.population, 0), *picked], np.int64)
    timed = [timer.source for timer in table.timers]
    plan = Plan(
        engine.lattice.shift,
        epidemic.substeps,
        0 if epidemic.motion == "none" else epidemic.moves,
        epidemic.move_every,
        epidemic.motion == "mixed",
        as_bits([*np.flatnonzero(table.chances.any(axis=(0, 2))), *timed, *table.contagious]),
        stride_for(epidemic.population),
        start,
    )
    rows = np.zeros((len(seeds), steps + 1, *engine.counts.shape), np.int64)
    rows[:, 0] = engine.counts
    rows[:, 0, :, NEW] = 0
    alpha = shorten(epidemic.infection_probability, epidemic.substeps, epidemic.is_log)
    rules = engine.mover.rules()
    runs = (np.array(seeds, np.int64), rows)
    if disease_step.is_plain:
        _run_plain(plan, rules, plain_sir.thresholds(disease_step.table, alpha), *runs)
    else:
        arrays = (
            arrays_of(disease_step.table),
            disease_step.traits(alpha),
            disease_step.timers.periods or NO_PERIODS,
        )
        _run_any(plan, rules, *arrays, disease_step.records(), *runs)
    return rows
