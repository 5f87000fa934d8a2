"""The random numbers, over the whole range of people that a lattice can hold."""

import numba
import numpy as np
import pytest
from scipy import stats

from experiments.speed import plain_numpy
from mesa_sir import Epidemic, ensemble, reference
from mesa_sir.support.streams import CHANGE, COLLIDE, bits31, stream_key, uniform
from tests.support import assert_same_mean

pytestmark = pytest.mark.statistical

PEOPLE = 10**8


@numba.njit
def correlation(people, first, second):
    """Two draws' correlation, in standard errors. Each is (seed, step, shift, state)."""
    a, b = stream_key(first[0], CHANGE, first[1]), stream_key(second[0], CHANGE, second[1])
    total = 0
    for number in range(1, people):
        x = np.int64(bits31(a, (number + first[2]) << 4 | first[3]) >> 16)
        y = np.int64(bits31(b, (number + second[2]) << 4 | second[3]) >> 16)
        total += (2 * x - 32767) * (2 * y - 32767)
    return total / (32768**2 / 3) / people**0.5


@numba.njit
def successes(people, seed, step, chance):
    key, count, limit = stream_key(seed, CHANGE, step), 0, np.uint32(chance * 2**31)
    for number in range(1, people + 1):
        count += bits31(key, number << 4 | 2) < limit
    return count


@numba.njit
def coins(seed, step, cells):
    key = stream_key(seed, COLLIDE, step)
    return np.array([uniform(key, cell) < 0.5 for cell in range(cells)])


def test_splitmix_gives_its_published_output():
    assert [reference.bits64(1234567, i) for i in (0, 1)] == [
        6457827717110365317,
        3203168211198807973,
    ]


@pytest.mark.parametrize(
    "other",
    [
        *((1, 5, shift, 1) for shift in (1, 2, 3, 64, 4096, 2**20, 2**26)),
        *((1, step, 0, 1) for step in (4, 6, 7, 105)),
        (1, 6, 1, 1),
        (1, 6, 0, 2),
        (2, 5, 0, 1),
    ],
)
def test_people_steps_and_seeds_are_uncorrelated(other):
    assert abs(correlation(PEOPLE, (1, 5, 0, 1), other)) < 4


@pytest.mark.parametrize("chance", [0.1, 0.001])
def test_a_steps_recoveries_have_the_binomial_mean_and_variance(chance):
    counts = np.array([successes(PEOPLE, 1, step, chance) for step in range(150)])
    z = (counts - PEOPLE * chance) / np.sqrt(PEOPLE * chance * (1 - chance))
    assert stats.kstest(z, "norm").pvalue > 1e-3
    assert 1e-3 < stats.chi2.cdf(z @ z, len(z)) < 1 - 1e-3


def test_the_cells_coins_are_uncorrelated():
    now, later = (coins(1, step, 21_000_000) for step in (5, 6))
    for a, b in [(now, later), (now, True), *((now[k:], now[:-k]) for k in (1, 2, 4565, 4096))]:
        assert abs(2 * np.mean(a == b) - 1) * len(a) ** 0.5 < 4


@pytest.mark.parametrize(("people", "runs"), [(10**4, 600), (10**6, 60)])
def test_runs_vary_as_those_of_plain_numpy_do(people, runs):
    epidemic, rng = (
        Epidemic(susceptible=people * 19 // 20, infected=people // 20),
        np.random.default_rng(1),
    )
    ours = ensemble(epidemic, steps=10, runs=runs, rng=1)["Infected"][:, -1]
    start = epidemic.grid.shape, epidemic.susceptible, epidemic.infected, rng
    theirs = [
        plain_numpy.run_sir(plain_numpy.populate(*start), 10, rng)[-1][1] for _ in range(runs)
    ]
    assert_same_mean(ours, theirs)
    assert 1e-3 < stats.f.cdf(np.var(ours) / np.var(theirs), runs - 1, runs - 1) < 1 - 1e-3
