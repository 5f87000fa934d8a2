"""Counter-based random numbers: each is a hash of seed, purpose, step and person (or cell).

There is no generator state, so results do not depend on threads or on the order of the draws.
"""

import numpy as np
from numba import float64, uint32, uint64

from mesa_sir.support.compiled import inlined

PLACE, PICK, COLLIDE, MIX, CHANGE, CONTACT, SOURCE, LENGTH, TARGET, GROUP, CROSS, TRAVEL = range(12)
EXPOSE = 12

CERTAIN = 2**31
"""A draw has 31 bits and succeeds below a threshold, so probabilities 0 and 1 are both exact."""


@inlined
def bits64(key: int, counter: int) -> int:
    """Output number `counter` of SplitMix64 (Steele, Lea and Flood) seeded with `key`."""
    z = uint64(key) + (uint64(counter) + uint64(1)) * uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> uint64(27))) * uint64(0x94D049BB133111EB)
    return z ^ (z >> uint64(31))


@inlined
def stream_key(seed: int, purpose: int, step: int) -> int:
    return bits64(bits64(bits64(seed, 0), purpose), step)


@inlined
def uniform(key: int, counter: int) -> float:
    return float64(np.int64(bits64(key, counter) >> uint64(11))) * 2.0**-53


@inlined
def below(key: int, counter: int, limit: int) -> int:
    """A whole number in range(limit)."""
    return np.int64(uniform(key, counter) * limit)  # type: ignore[return-value]


@inlined
def bits31(key: int, counter: int) -> int:
    """The draw that every person makes in every step, in 32-bit arithmetic so that it vectorises.

    Each half of the key enters in its own round, so no two steps are shifts of each other. Adding
    the first round back makes it a function and not a permutation: 10⁸ draws without replacement
    from 2³² values would have 2% too little variance. The multipliers are Wellons's (triple32).
    """
    first = uint32(uint32(counter ^ uint32(key)) * uint32(0xED5AD4BB))
    x = uint32(uint32(first ^ uint32(first >> 15)) + uint32(key >> uint64(32)))
    x = uint32(x * uint32(0xAC4C1B51))
    x = uint32(uint32(x ^ uint32(x >> 15)) * uint32(0x31848BAB))
    return uint32(uint32(x + first) >> 1)


@inlined
def threshold(probability: float) -> int:
    return uint32(probability * CERTAIN + 0.5)
