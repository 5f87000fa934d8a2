"""A disease's stages in the kernels' terms: thresholds for geometric ones, timers for the rest."""

from functools import lru_cache
from itertools import accumulate
from operator import mul

import numpy as np

from mesa_sir.compiled import kernel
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


@kernel
def end_stage(
    words: Array, due: Array, state: int, successor: int, cumulative: Array, seed: int, step: int
) -> int:
    """Move on those whose time in `state` is up, and count them.

    `due` is the step at which each leaves, or 0 until the length is drawn, a step after entering.
    """
    key, ended = stream_key(seed, streams.LENGTH, step), 0
    for slot, word in enumerate(words):
        if word & (CHANGED | STATE) == state:
            number = word >> NUMBER_SHIFT
            if due[number] == 0:
                due[number] = step + np.searchsorted(cumulative, uniform(key, number), "right")
            if due[number] <= step:
                words[slot], due[number] = number << NUMBER_SHIFT | CHANGED | successor, 0
                ended += 1
    return ended
