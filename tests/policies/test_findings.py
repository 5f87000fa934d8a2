"""The sentences and notes of a comparison, on runs whose truth is known."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesa_sir import Epidemic, Introduce, ReduceTransmission, Vaccinate, compare_policies
from mesa_sir.policies.findings import Lead, on_the_rankings, share_explained, upper_kind, waves_in
from mesa_sir.policies.plan import Cell
from mesa_sir.run import Request
from mesa_sir.sweeps.jobs import Job
from tests.support import SMALL

MASKS = {"nothing": [], "masks": ReduceTransmission(0.5)}


def notes_of(*arguments, **keywords):
    return " | ".join(compare_policies(*arguments, **{"rng": 1} | keywords).notes)


@pytest.mark.parametrize(
    ("ode", "lattice", "words"),
    [
        ((9, 0), (8, 2), "rank the policies alike on every outcome."),
        ((9, 0), (-8, 2), "lattice gas puts 'b' ahead of 'a', while the ODE puts 'a'"),
        ((0, 0), (8, 2), "puts 'a' ahead of 'b', while the ODE finds them equal"),
        ((3, 0), (-1, 2), "the order of 'a' and 'b' on deaths is not clear."),
        ((3, 0), (1, 2), "the order of 'a' and 'b' on deaths is not clear."),
        ((0, 0), (0, np.inf), "rank the policies alike on every outcome."),
        (
            (-3, 0),
            (-30, 2),
            "how much: 'b' changes deaths by -30 in the lattice gas and -3 in the ODE.",
        ),
        ((-0.3, 0), (-3, 0.2), "rank the policies alike on every outcome."),
    ],
)
def test_methods_part_only_beyond_chance(ode, lattice, words):
    leads = {"lattice": Lead(*lattice, level=100), "ode": Lead(*ode, level=100)}
    jobs = [Job(Request(Epidemic(), "lattice", 1), None)]
    cells = [Cell(policy, method, jobs) for policy in "ab" for method in leads]
    assert words in on_the_rankings(cells, ["deaths"], lambda _, method, *pair: leads[method])


def test_methods_part_where_a_lattice_is_slower():
    """In the ODE the wave is over by step 25, so late measures do nothing. Among people who never
    move far it has hardly begun."""
    town = Epidemic(susceptible=3980, infected=20, reproduction_number=8, outbreak="centre")
    policies = {"early": Vaccinate(0.2), "late": Vaccinate(1, at_step=25)}
    size = {"outcomes": {"cases": "final_size"}, "runs": 10, "steps": "end", "rng": 1}
    result = compare_policies(town, policies, motion="random", **size)
    gaps = result.table.loc["cases", "late"]
    assert gaps.difference_high["lattice"] < 0 < gaps.difference["ode"]
    assert result.sentence == (
        "The methods rank the policies differently: on cases, the lattice gas puts 'late' ahead of "
        "'early', while the ODE puts 'early' ahead of 'late'."
    )
    assert "Only the ODE" in compare_policies(town, policies, methods="ode", **size).sentence


ONE_MODE = [
    stats.norm(100, 10),
    stats.uniform(0, 50),
    stats.expon(0, 9),
    stats.lognorm(1, scale=50),
    stats.poisson(2),
    stats.binom(1, 0.4),
    stats.nbinom(2, 0.05),
]


@pytest.mark.parametrize("runs", [20, 100, 1000])
def test_one_mode_is_hardly_ever_split(runs):
    rng = np.random.default_rng(runs)
    samples = [each.rvs(runs, random_state=rng) for each in ONE_MODE for _ in range(100)]
    samples += [stats.poisson(2).rvs(runs, random_state=rng) / 1000 for _ in range(100)]
    assert sum(upper_kind(each * 1.0) is not None for each in samples) <= 8


@pytest.mark.parametrize(("rare", "spread"), [(50, 1), (15, 1), (9, 0)])
def test_two_modes_are_found(rare, spread):
    rng = np.random.default_rng(1)
    is_upper = np.arange(100) < rare
    found = [upper_kind(rng.normal(30 + 10 * is_upper, spread)) for _ in range(50)]
    assert all(each is not None and (each == is_upper).all() for each in found)


def test_waves_are_counted_without_their_noise():
    time = np.arange(300)
    first, second = (np.exp(-(((time - middle) / 20) ** 2)) for middle in (60, 200))
    noisy = np.random.default_rng(1).poisson
    assert [waves_in(noisy(500 * first + size * second)) for size in (0, 200)] == [1, 2]


def test_it_says_which_runs_have_a_second_wave():
    """One imported case after the first wave starts another with a chance of about a half."""
    town = Epidemic(susceptible=1970, infected=30, reproduction_number=3, recovery_probability=0.2)
    stop = [ReduceTransmission(0, at_step=8, duration=80), Introduce(1, at_step=90)]
    result = compare_policies(town, {"nothing": [], "stop": stop}, runs=60, steps="end", rng=1)
    (note,) = [note for note in result.notes if "two kinds" in note]
    sizes = result.runs.query("policy == 'stop' and method == 'lattice'").final_size
    assert note.startswith("under 'stop', the runs of the lattice gas")
    assert f"in {(sizes < 1000).sum()} runs (mostly with 1 wave)" in note
    assert (
        f"{sizes[sizes > 1000].mean():,.0f} in {(sizes > 1000).sum()} runs (mostly with 2" in note
    )


def test_it_counts_the_runs_that_died_out():
    size = {"susceptible": 999, "infected": 1, "runs": 40, "steps": "end", "rng": 1}
    result = compare_policies(MASKS, methods="lattice", **size)
    died = (result.runs.final_size < 100).groupby(result.runs.policy).sum()
    assert f"{died.nothing} of 40 under 'nothing' and {died.masks} of 40 under 'masks'" in str(
        result
    )


def test_the_share_explained_is_the_first_order_sobol_index():
    a, b, idle = map(pd.Series, np.random.default_rng(1).uniform(-1, 1, (3, 4000)))
    outcome = a + 3 * b**2  # the variances are 1/3 and 4/5
    shares = [share_explained(each, outcome) for each in (a, b, idle)]
    assert shares == pytest.approx([5 / 17, 12 / 17, 0], abs=0.03)


def test_it_names_the_parameter_that_matters_for_each_outcome():
    uncertain = {"infected": (10, 100), "infection_probability": (0.05, 0.15)}
    outcomes = {
        "first": "total(Infected * (t == 0))",
        "growth": "total(NewInfections) / peak(Infected * (t == 0))",
    }
    size = {"methods": "euler", "steps": 1, "rng": 1, "outcomes": outcomes}
    said = str(compare_policies(MASKS, uncertain=uncertain, runs=40, **size))
    assert re.search(r"infected matters most, with up to (9.|100)% of the variance in first;", said)
    assert re.search(
        r"infection_probability matters most, with up to (9.|100)% .* in growth\.", said
    )
    assert "takes 20 runs" in str(compare_policies(MASKS, uncertain=uncertain, runs=5, **size))
    size |= {"methods": "lattice", "outcomes": "peak", "runs": 60}
    assert "no uncertain" in str(
        compare_policies(MASKS, uncertain={"contacts": (4, 4.001)}, **size)
    )


def test_notes_say_whose_they_are_and_come_once():
    policies = MASKS | {"late": Vaccinate(0.5, when="Infected > limit", name="Jabs")}
    size = SMALL | {"parameters": {"limit": 900, "cost": 2, "idle": 1}, "runs": 3}
    notes = notes_of(policies, outcomes="cost * peak", steps="end", **size).split(" | ")
    assert sorted(notes) == [
        "no formula reads the parameter idle",
        "under 'late', Jabs never fired: Infected > limit was never true",
    ]
    assert "not over at their last step under 'nothing', 'masks' and 'late'" in notes_of(
        policies, steps=3, **size
    )


def test_a_given_r0_that_hides_a_policy_is_said_to():
    policies = MASKS | {"distance": {"contacts": 2}}
    size = SMALL | {"runs": 2, "steps": 2}
    assert "under 'distance'" in notes_of(policies, reproduction_number=2, **size)
    assert "under 'distance'" in notes_of(policies, transmission_rate=0.3, **size)
    assert "adjusted" not in notes_of(policies, **size)
    assert "adjusted" not in notes_of(MASKS | {"x": {"infected": 5}}, transmission_rate=0.3, **size)
    size |= {"transmission_rate": "b", "parameters": {"b": 0.3}}
    assert "under 'distance', so" in notes_of(policies | {"x": {"parameters.b": 0.1}}, **size)
    del size["transmission_rate"]
    assert "adjusted" in notes_of(policies, uncertain={"reproduction_number": (2, 3)}, **size)


def test_a_parameter_of_one_policy_is_judged_under_that_policy():
    uncertain = {"interventions.0.factor": (0.2, 0.8)}
    result = compare_policies(MASKS, uncertain=uncertain, outcomes="peak", runs=30, rng=1, **SMALL)
    share = result.influence.loc["peak", "masks", "lattice"].item()
    assert share > 0.5 and f"explains up to {share:.0%} of the variance in peak" in str(result)


def test_a_total_that_the_end_of_a_run_cuts_off_is_said_to_be():
    outcomes = {"ill": "total(Infected)", "well": "1 + total(N - Infected)"}
    size = SMALL | {"outcomes": outcomes, "runs": 2}
    assert "cuts off the total in 'well', so" in notes_of(MASKS, steps="end", **size)
    assert "cuts off" not in notes_of(MASKS, steps=300, **size)


def test_equations_that_differ_only_in_their_last_half_person_tie():
    policies = {"nothing": [], "faster": {"recovery_probability": 0.2}}
    size = {"outcomes": "final_size", "methods": "ode", "steps": "end"}
    result = compare_policies(policies, reproduction_number=3, **size)
    assert result.table.difference.iloc[1] != 0 and list(result.table.best) == [0.5, 0.5]
