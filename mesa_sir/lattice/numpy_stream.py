"""NumPy's `default_rng(entropy)` inside kernels, which cannot make a `Generator` of their own.

Journeys and campaigns draw from a new generator in every step. These functions give the numbers
that NumPy would, and the tests check that. A stream is the state of O'Neill's PCG64 as an
array: the high and low halves of its state and of its increment, and a spare half of a draw.
"""

import math

import numpy as np
from numba import uint32, uint64

from mesa_sir.support.arrays import Array
from mesa_sir.support.compiled import fixed_kernel, high_product, inlined

_LOW = 2**32 - 1


@inlined
def _next64(stream: Array) -> int:
    times_high = uint64(0x2360ED051FC65DA4)
    times_low = uint64(0x4385DF649FCCF645)
    high = high_product(stream[1], times_low) + stream[0] * times_low + stream[1] * times_high
    low = stream[1] * times_low + stream[3]
    high += stream[2] + uint64(low < stream[3])
    stream[0] = high
    stream[1] = low
    turn = high >> uint64(58)
    return (high ^ low) >> turn | (high ^ low) << (uint64(64) - turn & uint64(63))


@inlined
def _next32(stream: Array) -> int:
    spare = stream[4]
    if spare:
        stream[4] = 0
        return spare & uint64(_LOW)
    both = _next64(stream)
    stream[4] = both >> uint64(32) | uint64(2**32)
    return both & uint64(_LOW)


@inlined
def _hashed(value: int, constant: int, multiplier: int) -> tuple[int, int]:
    following = constant * multiplier & _LOW
    value = (value ^ constant) * following & _LOW
    return value ^ value >> 16, following


@fixed_kernel
def seed_stream(entropy: tuple[int, int, int, int], length: int, stream: Array) -> None:
    """Start a `stream` of five words from the first `length` numbers, as `SeedSequence` does."""
    words = np.zeros(8, np.int64)
    count = 0
    for i in range(length):
        words[count] = entropy[i] & _LOW
        words[count + 1] = entropy[i] >> 32
        count += 1 + (entropy[i] > _LOW)
    constant = 0x43B0D7E5
    for i in range(4):
        words[i], constant = _hashed(words[i], constant, 0x931E8875)
    for source in range(max(count, 4)):
        for target in range(4):
            if target != source:
                value, constant = _hashed(words[source], constant, 0x931E8875)
                mixed = (0xCA01F9DD * words[target] & _LOW) - (0x4973F715 * value & _LOW) & _LOW
                words[target] = mixed ^ mixed >> 16
    seeds = np.zeros(4, np.uint64)
    constant = 0x8B51F9DD
    for i in range(8):
        value, constant = _hashed(words[i % 4], constant, 0x58F38DED)
        seeds[i // 2] |= uint64(value) << uint64(i % 2 * 32)
    stream[2] = seeds[2] << uint64(1) | seeds[3] >> uint64(63)
    stream[3] = seeds[3] << uint64(1) | uint64(1)
    stream[1] = stream[3] + seeds[1]
    stream[0] = stream[2] + seeds[0] + uint64(stream[1] < seeds[1])
    stream[4] = 0
    _next64(stream)


@inlined
def random(stream: Array) -> float:
    return np.int64(_next64(stream) >> uint64(11)) * 2.0**-53  # type: ignore[return-value]


@inlined
def integer(stream: Array, limit: int) -> int:
    """A whole number in range(limit), by Lemire's method."""
    if limit == 1:
        return 0
    product = _next32(stream) * uint64(limit)
    while uint32(product) < limit and uint32(product) < 2**32 % limit:
        product = _next32(stream) * uint64(limit)
    return np.int64(product >> uint64(32))  # type: ignore[return-value]


@fixed_kernel
def choose(stream: Array, limit: int, chosen: Array) -> None:
    """Fill `chosen` as `choice(limit, len(chosen), replace=False)` does."""
    first = limit - len(chosen)
    if limit > 10_000 and len(chosen) > limit // 50:  # the end of a Fisher-Yates shuffle
        everyone = np.empty(limit, np.uint32)
        for i in range(limit):
            everyone[i] = i
        for i in range(limit - 1, first - 1, -1):
            other = integer(stream, i + 1)
            chosen[i - first] = everyone[other]
            everyone[other] = everyone[i]
        return
    is_taken = np.zeros(limit, np.bool_)  # Floyd's algorithm, and then a shuffle
    for i in range(first, limit):
        drawn = integer(stream, i + 1)
        chosen[i - first] = i if is_taken[drawn] else drawn
        is_taken[chosen[i - first]] = True
    for i in range(len(chosen) - 1, 0, -1):
        other = integer(stream, i + 1)
        chosen[i], chosen[other] = chosen[other], chosen[i]


@inlined
def binomial(stream: Array, n: int, chance: float) -> int:
    p = min(chance, 1 - chance)
    count = _by_inversion(stream, n, p) if n * p <= 30 else _by_rejection(stream, n, p)
    return count if chance <= 0.5 else n - count


@inlined
def _by_inversion(stream: Array, n: int, p: float) -> int:
    most = min(n, n * p + 10 * math.sqrt(n * p * (1 - p) + 1))
    while True:
        u = random(stream)
        count = 0
        mass = math.exp(n * math.log1p(-p))
        while u > mass and count <= most:
            u -= mass
            count += 1
            mass *= (n - count + 1) * p / (count * (1 - p))
        if count <= most:
            return count


@inlined
def _by_rejection(stream: Array, n: int, p: float) -> int:
    """Kachitvichyanukul and Schmeiser's BTPE. It proposes from a triangle, two parallelograms and
    two exponential tails, and here accepts by the exact probability."""
    q = 1 - p
    peak = n * p + p
    mode = math.floor(peak)
    middle = mode + 0.5
    reach = math.floor(2.195 * math.sqrt(n * p * q) - 4.6 * q) + 0.5
    left = middle - reach
    right = middle + reach
    height = 0.134 + 20.5 / (15.3 + mode)
    slope = (peak - left) / (peak - left * p)
    left_rate = slope * (1 + slope / 2)
    slope = (right - peak) / (right * q)
    right_rate = slope * (1 + slope / 2)
    body = reach * (1 + 2 * height)
    with_left_tail = body + height / left_rate
    while True:
        u = random(stream) * (with_left_tail + height / right_rate)
        v = random(stream)
        if u <= reach:
            return math.floor(middle - reach * v + u)
        if u <= body:
            x = left + (u - reach) / height
            v = v * height + 1 - abs(middle - x) / reach
        elif u <= with_left_tail:
            x = left + math.log(v) / left_rate
            v *= (u - body) * left_rate
        else:
            x = right - math.log(v) / right_rate
            v *= (u - with_left_tail) * right_rate
        if 0 <= x < n + 1:
            count = math.floor(x)
            ratio = 1.0  # of its probability to the mode's
            for k in range(min(mode, count) + 1, max(mode, count) + 1):
                ratio *= (n + 1 - k) * p / (k * q)
            if v <= (ratio if count > mode else 1 / ratio):
                return count
