"""What compiled agents call on lists and generators, written in the Python that can be compiled.

These are translated like a user's own functions. Each takes the same draws, in the same order, as
the function of the same name in Python or NumPy. The other methods of `random.Random` are
translated from Python's own source.
"""

import ctypes
import math
from typing import Any

import numpy as np

from mesa_sir.compiler import world
from mesa_sir.compiler.values import FLOAT, INT


class Lists:
    """The methods of sequences, and the operators on them."""

    def __contains__(self: Any, wanted: Any) -> bool:
        return any(item == wanted for item in self)

    def equals(self: Any, other: Any) -> bool:
        return len(self) == len(other) and all(a == b for a, b in zip(self, other))  # noqa: B905

    def count(self: Any, wanted: Any) -> int:
        return sum(item == wanted for item in self)

    def index(self: Any, wanted: Any) -> int:
        for place, item in enumerate(self):
            if item == wanted:
                return place
        raise ValueError("the item is not in the list")

    def look_up(self: Any, values: Any, wanted: Any) -> Any:
        for place, key in enumerate(self):
            if key == wanted:
                return values[place]
        raise KeyError(wanted)

    def sliced(self: Any, start: Any, stop: Any) -> list[Any]:
        first = 0 if start is None else start + len(self) * (start < 0)
        end = len(self) if stop is None else stop + len(self) * (stop < 0)
        return [self[i] for i in range(max(first, 0), min(end, len(self)))]

    def joined(self: Any, other: Any) -> list[Any]:
        size = len(self)
        return [self[i] if i < size else other[i - size] for i in range(size + len(other))]

    def repeated(self: Any, times: int) -> list[Any]:
        return [item for _ in range(times) for item in self]

    def backwards(self: Any) -> list[Any]:
        return [self[i] for i in range(len(self) - 1, -1, -1)]

    def ordered(self: Any, keys: Any, reverse: bool) -> list[Any]:
        """A stable insertion sort, since the lists are short."""
        order = list(range(len(keys)))
        for i, key in enumerate(keys):
            if key != key:
                raise ValueError("nan cannot be sorted")
            while i and (keys[order[i - 1]] < key if reverse else key < keys[order[i - 1]]):
                order[i - 1], order[i] = order[i], order[i - 1]
                i -= 1
        return [self[i] for i in order]


def _random_bits(count: int) -> int:
    if count <= 32:
        return world.random_word() >> 32 - count if count else 0
    low = world.random_word()
    return world.random_word() >> 64 - count << 32 | low


def _below(limit: int) -> int:
    if limit <= 0:
        raise ValueError("there is no whole number in this range")
    while True:
        drawn = _random_bits(world.bit_length(limit))
        if drawn < limit:
            return drawn


def _first_above(totals: Any, level: float) -> int:
    return sum(totals[i] <= level for i in range(len(totals) - 1))


def _running_totals(weights: Any, size: int) -> list[float]:
    if len(weights) != size or not size:
        raise ValueError("give one weight for each item, and at least one item")
    totals = [float(weight) for weight in weights]
    for i in range(1, size):
        totals[i] += totals[i - 1]
    if min(weights) < 0 or not 0 < totals[-1] < math.inf:
        raise ValueError("the weights must be 0 or more, and their sum finite and above 0")
    return totals


class Random:
    """`self.random`."""

    def getrandbits(self, k: int) -> int:
        if not 0 <= k <= 61:
            raise ValueError("compiled code draws from 0 to 61 bits")
        return _random_bits(k)

    def randrange(self, start: int, stop: Any = None, step: int = 1) -> int:
        if stop is None:
            return _below(start)
        return start + step * _below(-((start - stop) // step))

    def randint(self, a: int, b: int) -> int:
        return a + _below(b - a + 1)

    def choice(self, seq: Any) -> Any:
        if not len(seq):
            raise IndexError("there is nothing to choose from; check for an empty list first")
        return seq[_below(len(seq))]

    def choices(self, population: Any, weights: Any = None, *, k: int = 1) -> list[Any]:
        if weights is None:
            return [population[int(world.random() * len(population))] for _ in range(k)]
        totals = _running_totals(weights, len(population))
        return [population[_first_above(totals, world.random() * totals[-1])] for _ in range(k)]

    def shuffle(self, x: Any) -> None:
        for last in range(len(x) - 1, 0, -1):
            other = _below(last + 1)
            x[last], x[other] = x[other], x[last]

    def sample(self, population: Any, k: int) -> list[Any]:
        size = len(population)
        if not 0 <= k <= size:
            raise ValueError("a sample cannot be larger than its population, or negative")
        # Python draws from a shrinking pool if that is smaller than its set of k items would be.
        room = 4 if k > 5 else 0
        while 0 < room < 3 * k:
            room *= 4
        pool = list(range(size))
        chosen: list[int] = []
        while len(chosen) < k:
            if size <= 21 + room:
                left = size - len(chosen)
                place = _below(left)
                chosen.append(pool[place])
                pool[place] = pool[left - 1]
            elif (place := _below(size)) not in chosen:
                chosen.append(place)
        return [population[place] for place in chosen]

    def triangular(self, low: float = 0.0, high: float = 1.0, mode: Any = None) -> float:
        drawn = world.random()
        if mode is not None and low == high:
            return low
        peak = 0.5 if mode is None else (mode - low) / (high - low)
        if drawn > peak:
            return high + (low - high) * math.sqrt((1.0 - drawn) * (1.0 - peak))
        return low + (high - low) * math.sqrt(drawn * peak)


def _numpy(name: str, returns: type, *parameters: type) -> Any:
    """One of the C functions behind NumPy's `Generator`, which NumPy exports for such use."""
    in_c: Any = {int: ctypes.c_int64, float: ctypes.c_double}
    shape = ctypes.CFUNCTYPE(in_c[returns], ctypes.c_int64, *(in_c[each] for each in parameters))
    function = shape((f"random_{name}", ctypes.CDLL(np.random._generator.__file__)))  # noqa: SLF001
    returned, *taken = (INT if each is int else FLOAT for each in (returns, *parameters))
    primitive = world.Primitive(
        f"numpy_{name}", function, tuple(taken), returned, "world.generator"
    )
    world.PRIMITIVES[id(function)] = primitive
    return function


_uniform = _numpy("standard_uniform", float)
_normal = _numpy("normal", float, float, float)
_lognormal = _numpy("lognormal", float, float, float)
_exponential = _numpy("exponential", float, float)
_gamma = _numpy("gamma", float, float, float)
_beta = _numpy("beta", float, float, float)
_poisson = _numpy("poisson", int, float)
_geometric = _numpy("geometric", int, float)
_binomial = _numpy("binomial", int, float, int, int)
_bounded = _numpy("bounded_uint64", int, int, int, int, int)
_interval = _numpy("interval", int, int)


def _require(is_valid: bool) -> None:
    if not is_valid:
        raise ValueError("a parameter of this distribution is out of its range")


class Generator:
    """`self.rng`, which draws one number at a time."""

    def random(self) -> float:
        return _uniform()

    def uniform(self, low: float = 0.0, high: float = 1.0) -> float:
        _require(0 <= high - low < math.inf)
        return low + (high - low) * _uniform()

    def integers(self, low: int, high: Any = None, *, endpoint: bool = False) -> int:
        first = 0 if high is None else low
        last = (low if high is None else high) - (not endpoint)
        _require(first <= last)
        return _bounded(first, last - first, 0, 0)

    def choice(self, a: Any, *, p: Any = None) -> Any:
        items = range(a) if isinstance(a, int) else a
        if p is None:
            return items[self.integers(len(items))]
        totals = _running_totals(p, len(items))
        _require(abs(totals[-1] - 1) < 1.5e-8)
        return items[_first_above([total / totals[-1] for total in totals], _uniform())]

    def shuffle(self, x: Any) -> None:
        for last in range(len(x) - 1, 0, -1):
            other = _interval(last)
            x[last], x[other] = x[other], x[last]

    def standard_normal(self) -> float:
        return _normal(0.0, 1.0)

    def normal(self, loc: float = 0.0, scale: float = 1.0) -> float:
        _require(scale >= 0)
        return _normal(loc, scale)

    def lognormal(self, mean: float = 0.0, sigma: float = 1.0) -> float:
        _require(sigma >= 0)
        return _lognormal(mean, sigma)

    def exponential(self, scale: float = 1.0) -> float:
        _require(scale >= 0)
        return _exponential(scale)

    def gamma(self, shape: float, scale: float = 1.0) -> float:
        _require(shape >= 0 and scale >= 0)
        return _gamma(shape, scale)

    def beta(self, a: float, b: float) -> float:
        _require(a > 0 and b > 0)
        return _beta(a, b)

    def poisson(self, lam: float = 1.0) -> int:
        _require(0 <= lam < 1e18)
        return _poisson(lam)

    def geometric(self, p: float) -> int:
        _require(1e-15 < p <= 1)
        return _geometric(p)

    def binomial(self, n: int, p: float) -> int:
        _require(n >= 0 and 0 <= p <= 1)
        return _binomial(p, n, world.zeros(32))  # scratch space for NumPy's constants
