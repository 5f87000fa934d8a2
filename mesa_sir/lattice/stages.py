"""A disease's stages in the kernels' terms: thresholds for geometric ones, timers for the rest."""

from functools import lru_cache
from itertools import accumulate
from operator import mul

import numpy as np
from numba import uint64

from mesa_sir.compiled import inlined, kernel
from mesa_sir.epidemic.disease import SUCCESSORS, Stage
from mesa_sir.epidemic.grid import Array
from mesa_sir.lattice import rules, streams
from mesa_sir.lattice.streams import CERTAIN, stream_key, uniform
from mesa_sir.lattice.words import CHANGED, NUMBER_SHIFT, STATE


@lru_cache(256)
def disease_table(disease: str, stages: tuple[Stage, ...], alpha: float) -> Array:
    """The array that `rules` describes."""
    chances = np.zeros(rules.RISK + 6)
    for stage in stages:
        chances[stage.state] = 0 if stage.duration else stage.probability
    chances[rules.RISK + 1 :] = [1 - escape for escape in accumulate([1 - alpha] * 5, mul)]
    table = (chances * CERTAIN + 0.5).astype(np.uint32)
    table[rules.SUCCESSORS] = sum(new << 4 * old for old, new in SUCCESSORS[disease].items())
    return table


def length_table(stages: tuple[Stage, ...]) -> Array:
    """Row s is the distribution function of the length of state s; all 0 if it has no timer."""
    timed = {stage.state: stage.duration.cumulative for stage in stages if stage.duration}
    table = np.zeros((STATE + 1, max(map(len, timed.values()), default=0)))
    for state, cumulative in timed.items():
        table[state] = 1
        table[state, : len(cumulative)] = cumulative
    return table


@inlined
def _quantile(lengths: Array, state: int, chance: float) -> int:
    """How many entries of a row are at most `chance`, by bisection without branches."""
    low, span = 0, lengths.shape[1]
    while span > 1:
        low += (span >> 1) * (lengths[state, uint64(low + (span >> 1) - 1)] <= chance)
        span -= span >> 1
    return low


@kernel
def end_stages(
    words: Array, due: Array, lengths: Array, disease: Array, seed: int, step: int
) -> rules.Exits:
    """Move on those whose time is up.

    `due` is the step at which each leaves, or 0 until the length is drawn, a step after entering.
    """
    key, left = stream_key(seed, streams.LENGTH, step), np.zeros(STATE + 1, np.int64)
    timed, listed = 0, np.empty(rules.BLOCK + 1, np.uint32)
    for state in range(len(lengths)):
        timed |= (lengths[state, -1] > 0) << state
    for start in range(0, len(words), rules.BLOCK):
        block, count = words[start : start + rules.BLOCK], 0
        for i in range(len(block)):  # list them first: a branch here would be unpredictable
            listed[uint64(count)] = i
            ripe = due[uint64(block[i] >> NUMBER_SHIFT)] <= step
            count += timed >> (block[i] & (CHANGED | STATE)) & ripe
        for i in listed[:count]:
            number, state = block[i] >> NUMBER_SHIFT, block[i] & STATE
            if due[number] == 0:
                due[number] = step + _quantile(lengths, state, uniform(key, number))
            if due[number] <= step:
                successor = disease[rules.SUCCESSORS] >> 4 * state & STATE
                block[i], due[number] = number << NUMBER_SHIFT | CHANGED | successor, 0
                left[state] += 1
    return left[1], left[2], left[3], left[4]
