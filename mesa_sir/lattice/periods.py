"""The clocks of the states that last a period."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint64

from mesa_sir.epidemic.table import Table
from mesa_sir.lattice.infection import (
    JUST_CHANGED,
    DiseaseArrays,
    Records,
    StateChoices,
    choices,
    enter,
    group_of,
    place_of,
)
from mesa_sir.lattice.motion import BLOCK
from mesa_sir.lattice.placing import as_bits, has
from mesa_sir.lattice.state import Column, Numbering
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined
from mesa_sir.support.streams import stream_key, uniform


class Periods(NamedTuple):
    timed: int
    """The set of the states that have a period."""
    rows: Array
    """Indexed [group, state]: the period's row in `lengths`."""
    lengths: Array
    """Each row is a distribution function: P(length ≤ k) for k = 1, 2, …"""
    stretch: int
    """The ticks in a step."""
    targets: StateChoices
    """For each state, where its period leads."""


NO_PERIODS = Periods(
    0, np.zeros((1, 1), np.int64), np.ones((1, 1)), 1, choices(np.ones((1, 1, 1)), True)
)


class Timers:
    def __init__(self, numbering: Numbering) -> None:
        self.due = Column(numbering, 0, np.int32)
        """The tick at which each period ends, or 0 until it is drawn, a tick after entry."""

    def restart(self, numbers: Array) -> None:
        """Reset the clocks of people who have been put into another state."""
        if self.due.made:
            self.due.values[numbers] = 0


@lru_cache(64)
def periods_of(table: Table) -> Periods:
    if not table.timers:
        return NO_PERIODS
    durations = list(dict.fromkeys(each for timer in table.timers for each in timer.durations))
    lengths = np.ones((len(durations), max(len(each.cumulative) for each in durations)))
    for row, duration in zip(lengths, durations, strict=True):
        row[: len(duration.cumulative)] = duration.cumulative
    rows = np.zeros((len(table.shares), table.size), np.int64)
    targets = np.zeros((table.size, len(table.shares), table.size), table.chances.dtype)
    for timer in table.timers:
        rows[:, timer.source] = list(map(durations.index, timer.durations))
        targets[timer.source] = timer.targets
    timed = as_bits(timer.source for timer in table.timers)
    return Periods(timed, rows, lengths, table.stretch, choices(targets, certain=True))


@inlined
def _quantile(lengths: Array, row: int, chance: float) -> int:
    """How many entries of a row are at most `chance`, by bisection without branches."""
    low = 0
    span = lengths.shape[1]
    while span > 1:
        low += (span >> 1) * (lengths[row, uint64(low + (span >> 1) - 1)] <= chance)
        span -= span >> 1
    return low


@fixed_kernel
def end_periods(
    words: Array,
    are_absent: bool,
    periods: Periods,
    disease: DiseaseArrays,
    groups: Array,
    records: Records,
    seed: int,
    tick: int,
    tally: Array,
) -> None:
    """Start the clocks of people who have just entered a state, and end the periods that are
    due."""
    length_key = stream_key(seed, streams.LENGTH, tick)
    target_key = stream_key(seed, streams.TARGET, tick)
    shift = disease.shift
    mask = (1 << disease.shift) - 1
    due = records.due
    timed, rows, lengths, stretch, (ends, targets) = periods
    listed = np.empty(BLOCK + 1, np.uint32)
    changes = np.empty((BLOCK, 2), np.uint32)
    for start in range(0, len(words), BLOCK):
        block = words[start : start + BLOCK]
        ripe = 0
        count = 0
        for i in range(len(block)):  # list them first: a branch here would be unpredictable
            listed[uint64(ripe)] = i
            ripe += has(timed, block[i] & mask) & (due[uint64(block[i] >> shift)] <= tick)
        for i in listed[:ripe]:
            number = block[i] >> shift
            state = block[i] & mask
            group = group_of(groups, number)
            if due[number] == JUST_CHANGED:
                due[number] = 0
                continue
            if due[number] == 0:
                steps = 1 + _quantile(lengths, rows[group, state], uniform(length_key, number))
                due[number] = min(tick - 1 + steps * stretch, 2**31 - 1)
            if due[number] <= tick:
                place = place_of(ends, state, group, 1 - uniform(target_key, number))
                changes[count, 0], changes[count, 1] = start + i, targets[state, place]
                listed[count] = number
                count += 1
        enter(words, are_absent, changes[:count], disease, groups, records, tally)
        for number in listed[:count]:  # this tick's pass over them is done
            due[number] = 0
