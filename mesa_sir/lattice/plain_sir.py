"""The step for the smallest table, S → I → R, in which every slot is decided by vector arithmetic.

It gives exactly the rows of `infection.advance`, and is faster.
"""

from functools import lru_cache

import numpy as np
from numba import int32, uint32

from mesa_sir.epidemic.states import NEW
from mesa_sir.epidemic.table import Table
from mesa_sir.lattice.infection import DiseaseArrays
from mesa_sir.lattice.motion import BLOCK, CONTAGIOUS_SHIFT, SCRATCH, Movement, move_block
from mesa_sir.lattice.placing import ENTERED, PRESENT
from mesa_sir.support import streams
from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, inlined
from mesa_sir.support.streams import bits31, stream_key, threshold

WELL = 1
ILL = 2
IMMUNE = 3
_MASK = 15
_SIZE = 6
_STRETCH = 64


@lru_cache(256)
def suits(table: Table) -> bool:
    """Whether the table has only an infection from 1 to 2, and a transition from 2 to 3."""
    if table.chances.shape != (1, _SIZE, _SIZE) or len(table.routes) > 1 or table.timers:
        return False
    route = table.routes[0]
    only_ill = np.eye(_SIZE)[ILL]
    infection = route.source == WELL and (route.targets == only_ill).all()
    others = np.count_nonzero(table.chances) - bool(table.chances[0, ILL, IMMUNE])
    is_by_the_ill = table.contagious == {ILL} and route.weights.any()
    return bool(infection and is_by_the_ill and not others and not table.away)


@inlined
def chances_of(disease: DiseaseArrays, alpha: float) -> tuple[float, float]:
    """The probabilities of infection by one contact, and of recovery."""
    return min(alpha * disease.most_weight[WELL], 1.0), disease.most_leaving[ILL]


@inlined
def assess(census: Array, alpha: float, risk: Array) -> None:
    """The threshold of infection in each cell: 1 − (1 − α)ᵏ for k contagious people."""
    spared = 1 - alpha
    one = threshold(1 - spared)
    two = threshold(1 - spared * spared)
    three = threshold(1 - spared * spared * spared)
    four = threshold(1 - spared * spared * spared * spared)
    five = threshold(1 - spared * spared * spared * spared * spared)
    for i in range(len(census)):
        k = int32(census[i] >> CONTAGIOUS_SHIFT)
        few = two if k == 2 else one if k == 1 else uint32(0)
        many = three if k == 3 else four if k == 4 else five
        risk[i] = few if k < 3 else many


@inlined
def infect_and_recover(words: Array, risk: Array, recovery: int, key: int) -> tuple[int, int]:
    """Move people on to the next state, each by one draw that is keyed by their word."""
    infections = recoveries = uint32(0)
    for i in range(len(words)):
        word = words[i]
        state = uint32(word & _MASK)
        draw = bits31(key, word)
        infects = (state == WELL) & (draw < risk[i])
        recovers = (state == ILL) & (draw < recovery)
        words[i] = word + (infects | recovers)
        infections = uint32(infections + infects)
        recoveries = uint32(recoveries + recovers)
    return infections, recoveries


@inlined
def _any_ill(census: Array, start: int) -> bool:
    seen = uint32(0)
    cells = census[start : start + _STRETCH]
    for i in range(len(cells)):
        seen = uint32(seen | cells[i])
    return seen >= 1 << CONTAGIOUS_SHIFT


@inlined
def _next_stretch(census: Array, begin: int) -> tuple[int, int]:
    """The next range of cells with somebody ill. Other cells cannot change, and need no draws."""
    while begin < len(census) and not _any_ill(census, begin):
        begin += _STRETCH
    end = begin
    while end < len(census) and _any_ill(census, end):
        end += _STRETCH
    return begin, min(end, len(census)) if begin < len(census) else end


@fixed_kernel
def advance(
    movement: Movement,
    alpha: float,
    recovery: float,
    tick: int,
    tally: Array,
    first: int,
    last: int,
) -> None:
    """Cells first…last of one movement and one step of the disease."""
    scratch = np.empty((2, SCRATCH), np.uint32)
    recovers = threshold(recovery)
    words = movement.target
    key = stream_key(movement.seed, streams.CHANGE, tick)
    for start in range(first, last, BLOCK):
        stop = min(start + BLOCK, last)
        census = scratch[0, : stop - start]
        risk = scratch[1]
        move_block(movement, _MASK, 1 << ILL, start, census, risk)
        assess(census, alpha, risk)
        end = 0
        while end < len(census):
            begin, end = _next_stretch(census, end)
            for channel in range(len(words) if begin < end else 0):
                row = words[channel, start + begin : start + end]
                infections, recoveries = infect_and_recover(row, risk[begin:], recovers, key)
                tally[PRESENT, 0, NEW] += infections
                tally[PRESENT, 0, WELL] -= infections
                tally[PRESENT, 0, ILL] += np.int64(infections) - np.int64(recoveries)
                tally[PRESENT, 0, IMMUNE] += recoveries
                tally[ENTERED, 0, ILL] += infections
                tally[ENTERED, 0, IMMUNE] += recoveries
