"""Picking people at random and giving them another state: at the start, and in each round.

`words` is flat here.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numba import uint32, uint64

from mesa_sir.epidemic.rounds import Round
from mesa_sir.epidemic.table import Table
from mesa_sir.epidemic.terms import ROUND_OFF
from mesa_sir.lattice.infection import Records, group_of
from mesa_sir.lattice.isolation import QUARANTINE
from mesa_sir.lattice.numpy_stream import random, seed_stream
from mesa_sir.lattice.placing import ENTERED, MOST_SLOTS, PRESENT, as_bits, has
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inner_kernel
from mesa_sir.support.settings import exact
from mesa_sir.support.streams import bits64, stream_key, uniform

FIRST_INTERVENTION = 7
"""Each draw of people has a key: a state's number, or this plus an intervention's index."""

_RULE = np.dtype(
    [
        ("draw", np.int64),
        ("target", np.int64),  # 0 if they are isolated
        ("is_away", np.int64),
        # The fraction as a ratio of whole numbers. The denominator is 0 if a count is given.
        ("numerator", np.int64),
        ("denominator", np.int64),
        ("is_above", np.int64),  # whether that ratio exceeds the exact fraction
        ("recurs", np.int64),
        ("count", np.int64),
        ("amount", np.float64),  # a formula's fraction or count; negative if there is none
        ("wasted", np.int64),  # the states that stay as they are
        ("efficacy", np.float64),  # negative if it is no vaccine
        ("order", np.int64),  # its row in `orders`, or −1
        ("first_tier", np.int64),
        ("last_tier", np.int64),
        # How many qualified for the latest round, and how many it reached.
        ("eligible", np.int64),
        ("reached", np.int64),
    ]
)
_NO_ORDERS = np.zeros((0, 0))


class Rounds(NamedTuple):
    """Some `Round`s, in the form that the kernels read."""

    rules: Array
    tiers: Array
    """Rows of a set of states, a group (−1 for all), and where the tier ends among the listed."""
    orders: Array
    """Indexed [row, cell]: the order in which cells are served, as `layout.preference` gives it."""


@lru_cache(64)
def _as_ratio(fraction: float) -> tuple[int, int, bool]:
    """A ratio that gives the same whole part of any number of people as the exact decimal does."""
    ratio = exact(fraction).limit_denominator(MOST_SLOTS)
    return ratio.numerator, ratio.denominator, ratio > exact(fraction)


def as_arrays(table: Table, *rounds: tuple[int, Round, Array | None]) -> Rounds:
    """From each round's draw, the round itself, and its order of cells. The `amount` is not set."""
    rules = []
    tiers: list[tuple[int, int, int]] = []
    orders: list[Array] = []
    for draw, each, order in rounds:
        rules.append(
            (
                draw,
                each.target or 0,
                each.target in table.away,
                *((0, 0, False) if each.fraction is None else _as_ratio(each.fraction)),
                each.recurs,
                each.number,
                -1,
                as_bits(each.wasted),
                -1 if each.efficacy is None else each.efficacy,
                -1 if order is None else len(orders),
                len(tiers),
                len(tiers) + len(each.tiers),
                0,
                0,
            )
        )
        tiers += [(as_bits(states), -1 if g is None else g, 0) for states, g in each.tiers]
        orders += [] if order is None else [order.ravel()]
    return Rounds(
        np.array(rules, _RULE),
        np.array(tiers, np.int64).reshape(-1, 3),
        np.array(orders, float) if orders else _NO_ORDERS,
    )


@inner_kernel
def _list_eligible(
    rounds: Rounds, i: int, words: Array, shift: int, groups: Array, dosed: Array, listed: Array
) -> None:
    """List the slots of the people eligible for round i, tier by tier, and record each tier's
    end."""
    rule = rounds.rules[i]
    mask = uint32((1 << shift) - 1)
    skips_dosed = rule.efficacy >= 0 and len(dosed) > 0
    count = 0
    for tier in range(rule.first_tier, rule.last_tier):
        states = rounds.tiers[tier, 0]
        group = rounds.tiers[tier, 1]
        if group < 0 and rule.order < 0 and not skips_dosed:
            for slot in range(len(words)):
                listed[uint64(count)] = slot
                count += has(states, words[slot] & mask)
        else:
            cells = rounds.orders.shape[1] if rule.order >= 0 else len(words)
            for first in range(0, len(words), cells):
                for cell in range(cells):
                    word = words[uint64(first + cell)]
                    is_eligible = has(states, word & mask)
                    if group >= 0:
                        is_eligible &= groups[uint64(word >> shift)] == group
                    if rule.order >= 0:
                        is_eligible &= rounds.orders[rule.order, cell] < np.inf
                    if skips_dosed:
                        is_eligible &= not dosed[uint64(word >> shift)]
                    listed[uint64(count)] = first + cell
                    count += is_eligible
        rounds.tiers[tier, 2] = count


@inner_kernel
def _pick(slots: Array, key: int, picked: Array) -> None:
    """Fill `picked` uniformly from `slots` (Knuth's algorithm S)."""
    left = len(picked)
    for i in range(len(slots)):
        if not left:
            break
        if uniform(key, slots[i]) * (len(slots) - i) < left:
            left -= 1
            picked[left] = slots[i]


@inner_kernel
def _pick_nearest(slots: Array, order: Array, key: int, picked: Array) -> None:
    """Like `_pick`, but take whole cells in their `order`, and draw only among the last cells."""
    people = np.zeros(len(order), np.uint8)
    inner = np.inf
    rim = 0.0
    for slot in slots:
        cell = slot % len(order)
        people[cell] += 1
        inner = min(inner, order[cell])
        rim = max(rim, order[cell])
    while inner < rim:  # bisect for the nearest distance within which there are enough
        middle = (inner + rim) / 2
        middle = middle if middle < rim else inner
        within = 0
        below = inner
        above = rim
        for cell in range(len(order)):
            if people[cell] and order[cell] <= middle:
                within += people[cell]
                below = max(below, order[cell])
            elif people[cell]:
                above = min(above, order[cell])
        inner, rim = (inner, below) if within >= len(picked) else (above, rim)
    whole = 0
    for slot in slots[::-1]:
        if order[slot % len(order)] < rim:
            picked[whole] = slot
            whole += 1
    at_the_rim = 0
    for slot in slots:
        if order[slot % len(order)] == rim:
            slots[at_the_rim] = slot
            at_the_rim += 1
    _pick(slots[:at_the_rim], key, picked[whole:])


@fixed_kernel
def make_round(
    rounds: Rounds,
    i: int,
    words: Array,
    shift: int,
    groups: Array,
    records: Records,
    seed: int,
    step: int,
    tally: Array,
    picked: Array,
) -> None:
    """Pick the people of round i and move them. Their numbers are left at the head of `picked`."""
    rule = rounds.rules[i]
    listed = np.empty(len(words) + 1, np.uint32)
    _list_eligible(rounds, i, words, shift, groups, records.dosed, listed)
    rule.eligible = rounds.tiers[rule.last_tier - 1, 2]
    rule.reached = min(rule.count, rule.eligible)
    stream = np.empty(5, np.uint64)
    if (rule.denominator or rule.amount >= 0) and rule.eligible:  # as `Round.allot` has it
        if rule.amount >= 0:
            share = min(rule.amount * (rule.eligible if rule.denominator else 1), rule.eligible)
            rule.reached = int(share + ROUND_OFF)
        else:
            share = rule.numerator * rule.eligible / rule.denominator
            rule.reached = (rule.numerator * rule.eligible - rule.is_above) // rule.denominator
        if rule.recurs:
            seed_stream((seed, step, streams.LENGTH, rule.draw), 4, stream)
            rule.reached += random(stream) < share - rule.reached
    picked = picked[: rule.reached]
    key = bits64(stream_key(seed, streams.PICK, step), rule.draw)
    start = done = 0
    for tier in range(rule.first_tier, rule.last_tier):
        slots = listed[start : rounds.tiers[tier, 2]]
        some = picked[done : done + len(slots)]
        if rule.order < 0:
            _pick(slots, key, some)
        elif len(some):
            _pick_nearest(slots, rounds.orders[rule.order], key, some)
        start += len(slots)
        done += len(some)
    can_fail = 0 <= rule.efficacy < 1
    if can_fail:
        seed_stream((seed, step, streams.PICK, rule.draw - FIRST_INTERVENTION), 4, stream)
    for place in range(len(picked)):
        slot = picked[place]
        picked[place] = number = words[slot] >> shift
        if has(rule.wasted, words[slot] & (1 << shift) - 1):
            continue
        has_failed = can_fail and random(stream) >= rule.efficacy
        if len(records.dosed):
            records.dosed[number] = has_failed
        if has_failed:
            continue
        if rule.target:
            group = group_of(groups, number)
            tally[PRESENT, group, words[slot] & (1 << shift) - 1] -= 1
            tally[PRESENT, group, rule.target] += 1
            tally[ENTERED, group, rule.target] += 1
            words[slot] = number << shift | rule.target
            if len(records.due):
                records.due[number] = 0
        else:
            records.reasons[number] |= QUARANTINE
        if rule.is_away or not rule.target:
            records.absent[number] = words[slot]
            records.last_slots[number] = slot
            words[slot] = 0
