"""Values from a separate NumPy implementation: (mean, sd of single runs), and how many runs."""

import numpy as np
import pytest

from experiments.hoetzendorfer import FIRST, SECOND
from experiments.schneckenreither.fields import matched
from experiments.schneckenreither.waves import EXTENDED, EXTENDED_SMALL
from experiments.speed import plain_numpy
from experiments.speed.plain_mesa import PlainModel
from mesa_sir import (
    ReduceTransmission,
    Vaccinate,
    compare,
    dominant_period,
    ensemble,
    explain,
    simulate,
)
from tests.support import assert_mean, assert_same_mean, run


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("motion", "references"),
    [
        ("collide", [(4131, 68), (3264, 96), (194, 17), (0.67, 0.15), (1.33, 0.17)]),
        ("random", [(4016, 70), (3135, 95), (210, 18), (0.85, 0.16), (1.53, 0.16)]),
        ("mixed", [(4150, 69), (3294, 105), (193, 16), (0.63, 0.15), (1.29, 0.17)]),
    ],
)
def test_the_default_case(motion, references):
    linear, log = (
        compare(motion=motion, identification=i, runs=300, rng=1) for i in ("linear", "log")
    )
    runs = linear.simulated
    found = runs["Infected"].max(1), runs["Infected"][:, 10], runs["Susceptible"][:, 100]
    for values, (mean, sd) in zip(
        [*found, linear.distances, log.distances], references, strict=True
    ):
        assert_mean(values, mean, sd / 400**0.5)
        assert values.std() == pytest.approx(sd, rel=0.22)  # four errors of a ratio of two sd


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"method": "ode"}, (4158.830, 3640.109, 187.679)),
        ({"method": "ode", "identification": "log"}, (4162.776, 3784.139, 187.599)),
        ({"method": "euler"}, (4374.137, 3531.789, 143.973)),
        ({"method": "mean-field"}, (4149.180, 3294.258, 191.442)),
    ],
)
def test_the_default_cases_equations(settings, expected):
    rows = simulate(**settings)
    found = rows.Infected.max(), rows.Infected[10], rows.Susceptible[100]
    assert found == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("case", "mean", "sd"),
    [
        (FIRST, 4964, 181),
        (FIRST.replace(motion="random"), 3509, 157),
        (FIRST.replace(lattice="square"), 3198, 170),
        (SECOND, 20474, 88),
    ],
)
def test_hoetzendorfers_lattices(case, mean, sd):
    assert_mean(ensemble(case, steps=40, runs=60, rng=1).outcomes().peak, mean, sd / 20**0.5)


def test_hoetzendorfers_equations():
    peaks = [
        simulate(SECOND, m, 20).Infected.max() for m in ("mean-field", "ode", "power", "euler")
    ]
    assert peaks == pytest.approx([20484.7, 22219.5, 24375.3, 25531.6], abs=0.06)
    assert simulate(FIRST, "ode").Infected.max() == pytest.approx(7482.5, abs=0.06)


@pytest.mark.statistical
@pytest.mark.parametrize(
    ("kind", "trigger", "size", "expected"),
    [
        *(("soft", *row) for row in [(0.1, 0.5, 0.95), (0.2, 0.5, 1.04), (0.3, 0.5, 1.18)]),
        *(("soft", *row) for row in [(0.2, 0.1, 0.68), (0.2, 0.25, 0.83)]),
        *(("hard", *row) for row in [(0.1, 0.1, 1.05), (0.2, 0.1, 1.09), (0.3, 0.1, 1.14)]),
        *(("hard", *row) for row in [(0.2, 0.25, 0.86), (0.2, 0.5, 0.68)]),
    ],
)
def test_reichls_tables_7_and_8(kind, trigger, size, expected):
    measure = ReduceTransmission(size, ramp_steps=10) if kind == "soft" else Vaccinate(size)
    settings = {"identification": "log", "interventions": measure.replace(when_infected=trigger)}
    assert_mean(compare(steps=60, rng=1, **settings).distances, expected, 0.12 / 20**0.5)


@pytest.mark.statistical
def test_the_ladder():
    ladder = explain(identification="log", runs=400, rng=1)
    distances = ladder.table.distance
    assert list(distances[:4]) == pytest.approx([0.7369, 0.1491, 0.5311, 0.3305], abs=6e-5)
    assert list(distances[4:]) == pytest.approx([0.01, 0.05], abs=0.02)
    assert ladder.main_cause == "identification"


@pytest.mark.statistical
@pytest.mark.parametrize("case", [EXTENDED, EXTENDED_SMALL])
def test_the_waves_come_every_44_steps(case):
    assert dominant_period(simulate(case, steps=800, rng=1), skip=100) == pytest.approx(44, abs=1.5)


def test_spread_without_recovery():
    integral, automaton, gas = matched(32, 1, recovery_probability=0).values()
    for (case, method), expected in ((automaton, [110, 680]), (gas, [184, 806])):
        runs = ensemble(case, method, 20, 1)["Infected"] * 1024 / case.population
        for cells, mean in zip(runs[:, [10, 20]].T, expected, strict=True):
            assert_mean(cells, mean, cells.std() / 20**0.5)
    rows = simulate(*integral, 30, time_step=1)
    assert list(rows.Infected[[10, 20, 30]]) == pytest.approx([190, 981, 1024], abs=0.6)


@pytest.mark.statistical
def test_the_endemic_shares():
    cases = matched(22, 1, disease="sirs", recovery_probability=0.3, waning_probability=0.05)
    for (case, method), share in zip(cases.values(), (0.100, 0.083, 0.114), strict=True):
        runs = ensemble(case, method, 200, 1, runs=100, drop_died_out=True)
        assert runs["Infected"][:, 100:].mean() / case.population == pytest.approx(share, abs=0.002)


@pytest.mark.statistical
def test_the_benchmarks_plain_mesa_model_is_the_same_model():
    settings = {"susceptible": 950, "infected": 50, "infection_probability": 0.3}
    theirs = [run(PlainModel(**settings, side=21, rng=s), 10).Infected[10] for s in range(150)]
    assert_same_mean(
        theirs, ensemble(**settings, size=21, steps=10, runs=600, rng=1)["Infected"][:, 10]
    )


@pytest.mark.statistical
def test_the_benchmarks_extended_model_is_the_same_model():
    case, rng = EXTENDED_SMALL.replace(outbreak=None), np.random.default_rng(1)
    kernel = case.kernel.weights(case.grid)
    starts = (plain_numpy.populate((50, 50), 4446, 54, rng) for _ in range(25))
    theirs = np.array([plain_numpy.run_extended(start, *kernel, 70, rng) for start in starts])
    ours = ensemble(case, steps=70, runs=50, rng=1)["Infected"]
    for step in (10, 20, 35, 70):
        assert_same_mean(ours[:, step], theirs[:, step - 1])
