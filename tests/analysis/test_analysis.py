import numpy as np
import pandas as pd
import pytest

from mesa_sir import (
    Epidemic,
    Half,
    Vaccinate,
    compare,
    difference,
    distance,
    distance_matrix,
    dominant_period,
    ensemble,
    explain,
    norms,
    simulate,
)
from tests.support import SMALL, assert_mean, refused


def frame(*infected):
    return pd.DataFrame({"Infected": infected, "Susceptible": 10 - np.array(infected)})


def test_measures_by_hand():
    a, b = frame(1, 5, 2, 4), frame(1, 2, 6, 2)
    assert list(difference(a, b)) == [0, 3, -4, 2]
    assert distance(a, b) == (3 + 4 + 2 / 2) / 10
    assert norms(a, b) == pytest.approx({"1": 9, "2": 29**0.5, "max": 4})
    assert distance_matrix({"a": a, "b": b}).to_numpy().tolist() == [[0, 0.8], [0.8, 0]]
    with refused("3 and 1 steps"):
        distance(a, frame(1, 2))


def test_a_matrix_of_methods():
    matrix = distance_matrix(methods=["ode", "euler"])
    assert matrix.ode.euler == distance(simulate(method="ode"), simulate(method="euler"))


def test_each_run_of_a_comparison_can_be_replayed():
    result = compare(**SMALL, runs=4, steps=30, rng=1)
    ode = simulate(**SMALL, method="ode", steps=30)
    again = [simulate(**SMALL, steps=30, rng=seed) for seed in result.simulated.outcomes().seed]
    assert list(result.distances) == pytest.approx([distance(rows, ode) for rows in again])
    assert result.table.final_size.lattice == np.mean(
        [400 - rows.Susceptible[30] for rows in again]
    )
    assert result.table.reproduction_number.ode == pytest.approx(4)


@pytest.mark.statistical
def test_runs_die_out_as_a_branching_process_says():
    settings = {"susceptible": 1999, "infected": 1, "motion": "mixed", "infectious_period": 5}
    runs = ensemble(**settings, steps=150, runs=400, rng=1, drop_died_out=True)
    assert len(runs) + runs.died_out == 400
    each, extinction = 0.1 * runs.epidemic.realised_contacts / 5, 0
    for _ in range(200):
        extinction = (1 - each + each * extinction) ** 25  # five slots in each of five steps
    assert_mean(np.arange(400) < runs.died_out, extinction)


def test_the_period_of_a_sine_and_of_no_wave():
    t = np.arange(600)
    assert dominant_period(frame(*(5 + np.sin(2 * np.pi * t / 37)))) == pytest.approx(37, rel=0.01)
    assert np.isnan(dominant_period(frame(*np.exp(-t / 50))))


def test_the_signed_changes_add_up_from_the_ode_to_the_lattice():
    epidemic = Epidemic(**SMALL, interventions=Vaccinate(0.5, at_step=3, region=Half()))
    ladder = explain(epidemic, runs=20, rng=1, behaviours="self-isolation")
    lattice = ensemble(epidemic, runs=20, rng=1, behaviours="self-isolation").mean()
    assert list(ladder.table.index[-2:]) == ["regional-measures", "behaviours"]
    assert np.allclose(ladder.curves.behaviours, lattice.Infected)
    whole = lattice.Infected.max() - ladder.curves.ode.max()
    assert ladder.table.peak_change.sum() == pytest.approx(whole) == ladder.total["peak_change"]


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, "time-step"),
        ({"outbreak": "centre", "motion": "random"}, "clustering"),
        ({"infected": 0}, None),
    ],
)
def test_the_sentence_names_the_main_cause(settings, cause):
    ladder = explain(runs=30, rng=1, **settings)
    assert ladder.main_cause == cause
    assert (cause or "no cause") in ladder.sentence


@pytest.mark.statistical
def test_the_monte_carlo_error_is_the_spread_between_seeds():
    rows = [
        explain(**SMALL, steps=40, runs=12, rng=seed).table.loc["clustering"] for seed in range(40)
    ]
    found = pd.DataFrame(rows)
    assert found.final_size_error.mean() == pytest.approx(found.final_size_change.std(), rel=0.35)


@pytest.mark.parametrize("keyword", [{"methods": ["ode"]}, {"steps": 5}, {"runs": 3}])
def test_finished_results_are_not_run_again_and_a_warning_says_so(keyword):
    results = {name: simulate(method=name, steps=10) for name in ("ode", "euler")}
    with pytest.warns(UserWarning, match=f"{next(iter(keyword))}= has no effect"):
        assert distance_matrix(results, **keyword).equals(distance_matrix(results))
