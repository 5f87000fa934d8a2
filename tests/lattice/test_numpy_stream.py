"""The kernels' copy of NumPy's generator gives NumPy's own numbers."""

import numba
import numpy as np
import pytest

from mesa_sir.lattice import numpy_stream


def both(*entropy):
    stream = np.empty(5, np.uint64)
    numpy_stream.seed_stream((*entropy, 0, 0, 0)[:4], len(entropy), stream)
    return stream, np.random.default_rng(list(entropy))


@numba.njit
def binomial(stream, count, chance):
    return numpy_stream.binomial(stream, count, chance), numpy_stream.random(stream)


@pytest.mark.parametrize("entropy", [(0, 11, 1), (2**32 - 1, 0, 7, 9), (2**63 - 1, 2**32, 1, 0)])
def test_samples_follow_each_other_as_in_numpy(entropy):
    stream, rng = both(*entropy)
    for limit, size in [(1, 1), (6, 6), (9, 0), (10_000, 900), (10_050, 201), (10_050, 202)] * 2:
        chosen = np.empty(size, np.int64)
        numpy_stream.choose(stream, limit, chosen)
        assert list(chosen) == list(rng.choice(limit, size, replace=False))
    chosen = np.empty(10_001, np.int64)
    numpy_stream.choose(stream, len(chosen), chosen)
    assert list(chosen) == list(rng.choice(len(chosen), len(chosen), replace=False))


def test_binomials_and_the_draws_after_them():
    """Before 2.5, a wrong sign in NumPy's series changed about one binomial in 50,000."""
    cases = np.random.default_rng(0)
    different = 0
    for seed in range(5000):
        count = int(10 ** cases.uniform(0, 7))
        chance = cases.random() ** 3 if seed % 100 else 1.0
        stream, rng = both(seed, 11, 3)
        different += binomial(stream, count, chance) != (rng.binomial(count, chance), rng.random())
    assert different <= (np.lib.NumpyVersion(np.__version__) < "2.5.0")
