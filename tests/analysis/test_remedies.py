"""The parts of clustering, and what `explain` says to do."""

import re

import numpy as np
import pytest

from mesa_sir import Epidemic, Landscape, distance, ensemble, explain, simulate

TOWNS = Landscape(np.tile(np.repeat([1, 1, 1, 8], 16), (64, 1)))


@pytest.mark.parametrize(
    ("keywords", "part"),
    [
        (
            {"landscape": TOWNS, "susceptible": 6800, "infected": 500, "motion": "random"},
            "uneven-density",
        ),
        ({"outbreak": "centre", "susceptible": 20_000, "infected": 200}, "travel-time"),
        ({"motion": "none", "infection_probability": 0.2}, "repeated-contacts"),
    ],
)
def test_clustering_is_put_down_to_its_real_part(keywords, part):
    result = explain(runs=10, rng=1, remedies=False, **keywords)
    assert result.main_cause == "clustering" and f"above all {part}" in result.sentence
    for change in ("peak_change", "final_size_change"):
        assert result.clustering[change].sum() == pytest.approx(result.table[change]["clustering"])
    assert result.table.distance["lattice-size"] < 0.2 and result.advice == ""


def test_each_remedy_leaves_the_distance_that_it_says():
    size = {"steps": 60, "runs": 20, "rng": 1}
    left, lattice, ode = (
        explain(**size).remedies.distance,
        ensemble(**size),
        simulate(method="ode", steps=60),
    )
    assert left["substeps"] == pytest.approx(distance(ensemble(substeps=8, **size), ode))
    assert left["exact-size"] == pytest.approx(
        distance(lattice, simulate(method="ode", steps=60, size=46))
    )
    assert left["mixing"] == pytest.approx(distance(ensemble(motion="mixed", **size), ode))
    assert left["mean-field"] == pytest.approx(
        distance(lattice, simulate(method="mean-field", steps=60))
    )


@pytest.mark.parametrize(
    ("keywords", "method"),
    [
        ({}, "mean-field"),
        ({"substeps": 20, "size": 46, "motion": "mixed", "steps": 30}, "ode"),
        ({"outbreak": "centre"}, "kinetic"),
        ({"motion": "none"}, None),
    ],
)
def test_the_simplest_method_that_follows_the_lattice(keywords, method):
    result = explain(runs=12, rng=1, **keywords)
    assert result.best_method == method and (method or "No other method") in result.advice


def test_with_one_first_case_it_counts_the_runs_that_died_out():
    epidemic = Epidemic(susceptible=1999, infected=1)
    result = explain(epidemic, runs=60, rng=1)
    assert result.died_out == ensemble(epidemic, runs=60, rng=1).died_out > 6
    assert f"{result.died_out} of its 60 runs died out" in result.sentence
    survivors = ensemble(epidemic, runs=60, rng=1, drop_died_out=True)
    assert result.remedies.distance["without-died-out"] == pytest.approx(
        distance(survivors, simulate(epidemic, "ode"))
    )
    assert result.best_method not in ("ode", "mean-field", "kinetic")  # these never die out
    assert result.remedies.distance["short-steps"] > result.total["distance"] * 2 / 3


def test_a_cause_within_the_noise_is_not_the_main_one():
    quiet = {"infection_probability": 0, "recovery_probability": 0.001, "size": 46}
    result = explain(runs=5, steps=20, rng=1, remedies=False, **quiet)
    assert result.table.distance.idxmax() == "finite-population" != result.main_cause
    assert "finite-population may be larger" in result.sentence


def test_an_outbreak_that_cannot_leave_its_island_is_followed_all_the_same():
    land = Landscape(np.tile([1] * 3 + [0] * 2 + [1] * 35, (30, 1)))
    start = {"susceptible": 1990, "infected": 10, "outbreak": land.rectangle(0, 0, 3, 30)}
    place = {"landscape": land, "boundary": "reflective"}
    result = explain(reproduction_number=4, steps=200, runs=10, rng=1, **place, **start)
    assert result.died_out == 10 and result.best_method == "kinetic"
    assert "took off" not in repr(result)


def test_the_words_of_a_remedy_keep_a_formula():
    town = Epidemic(susceptible=500, infected=10, transmission_rate="0.4 / (1 + Infected / 50)")
    size = {"steps": 40, "runs": 5, "rng": 1}
    remedy = explain(town, **size).remedies.loc["exact-size"]
    side, rate = re.search(r"size=(\d+) and transmission_rate='(.*)'", remedy.change).groups()
    ode = simulate(town, "ode", 40, size=int(side), transmission_rate=rate)
    assert remedy.distance == pytest.approx(distance(ensemble(town, **size), ode))
