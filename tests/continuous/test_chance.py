"""The well-mixed methods with whole people, against exact distributions."""

import copy

import numpy as np
import pytest
from scipy import stats

from experiments.speed.jumps import plain_gillespie
from mesa_sir import (
    ChainBinomialModel,
    Disease,
    Epidemic,
    GillespieModel,
    Infection,
    Introduce,
    Quarantine,
    ReduceTransmission,
    Seasons,
    Transition,
    Vaccinate,
    baselines,
    ensemble,
    simulate,
)
from tests.diseases.examples import HOSPITAL, STRAINS
from tests.diseases.test_groups import AGES, FRAIL
from tests.support import SMALL, assert_mean, assert_same_mean, refused, run


def final_sizes(susceptible, r0):
    """The exact chance that one case leads to 0, 1, … more, from the chain of the jumps."""
    chances, ill = np.zeros(susceptible + 1), np.zeros(susceptible + 3)
    ill[1] = 1
    for infected in range(susceptible + 1):
        force = r0 * (susceptible - infected) / susceptible
        onward, infects = np.zeros_like(ill), force / (force + 1)
        for count in range(infected + 1, 0, -1):
            onward[count + 1] = ill[count] * infects
            ill[count - 1] += ill[count] * (1 - infects)
        chances[infected], ill = ill[0], onward
    return chances


def sizes_by_gillespie(susceptible, runs):
    fast = {"recovery_probability": 1, "contacts": 2, "infection_probability": 1}
    result = ensemble(
        method="gillespie", susceptible=susceptible, infected=1, steps=40, runs=runs, rng=1, **fast
    )
    assert not result.unfinished
    return result.outcomes().final_size.to_numpy() - 1


@pytest.mark.statistical
def test_gillespie_has_the_exact_final_sizes():
    found = np.bincount(sizes_by_gillespie(12, 3000), minlength=13)
    assert stats.chisquare(found, 3000 * final_sizes(12, 2)).pvalue > 0.001


@pytest.mark.statistical
def test_the_reference_share_of_minor_outbreaks():
    assert final_sizes(999, 2)[:99].sum() == pytest.approx(0.50156, abs=5e-6)
    assert_mean(sizes_by_gillespie(999, 5000) < 99, 0.50156)


@pytest.mark.statistical
def test_gillespie_keeps_the_time_of_a_plain_one():
    epidemic = Epidemic(susceptible=45, infected=5)
    plain = np.array([plain_gillespie(epidemic, 20, seed) for seed in range(3000)])
    runs = ensemble(epidemic, "gillespie", 20, runs=1000, rng=1)
    for step in (1, 6, 20):
        assert_same_mean(runs["Infected"][:, step], plain[:, step, 1])


MEASURES = [
    Seasons(0.8, period=7),
    Vaccinate(0.05, every=2, efficacy=0.6, groups=["old", "adult"]),
    Quarantine(0.4, at_step=3),
    ReduceTransmission(0.4, at_step=2, ramp_steps=3, groups="young"),
    Introduce(500, at_step=5),
]


@pytest.mark.parametrize(
    ("method", "mean"), [("gillespie", "ode"), ("chain-binomial", "mean-field")]
)
@pytest.mark.parametrize(
    "keywords",
    [
        {"disease": STRAINS, "initial": {"B": 2000}, "identification": "log", "substeps": 2},
        {"disease": FRAIL, "groups": AGES, "interventions": MEASURES},
        {"disease": HOSPITAL, "susceptible": 3000},
    ],
)
def test_many_people_follow_the_equations(method, mean, keywords):
    epidemic = Epidemic(**{"susceptible": 20_000, "infected": 2000} | keywords)
    runs, expected = ensemble(epidemic, method, 8, runs=30, rng=1), simulate(epidemic, mean, 8)
    for column in expected.columns[:-1]:
        assert runs[column].dtype.kind == "i"
        assert_mean(runs[column][:, -1], expected[column].iloc[-1], 0.2)


def test_a_chain_binomial_step_is_binomial_at_any_size():
    for people in (100, 10**14):
        start = {"susceptible": 9 * people, "infected": people, "steps": 1}
        new = ensemble(method="chain-binomial", runs=800, rng=1, **start)["NewInfections"][:, 1]
        mean = simulate(method="mean-field", **start).NewInfections[1]
        assert_mean(new, mean)
        assert_mean((new - mean) ** 2, mean * (1 - mean / (9 * people)))


def test_in_a_chain_binomial_step_infection_comes_before_a_transition():
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Susceptible", "Shielded", probability=0.5),
        Transition("Infected", "Recovered", probability=0.1),
    )
    start = {"susceptible": 10**8, "infected": 10**8, "infection_probability": 0.2}
    after = simulate(method="chain-binomial", disease=disease, steps=1, rng=1, **start).iloc[1]
    spared = 10**8 - after.NewInfections
    assert 0.5 < spared / 10**8 < 0.8
    assert abs(after.Shielded - spared / 2) < 4 * np.sqrt(spared / 4)


def test_gillespie_switches_at_the_very_event():
    lockdown = ReduceTransmission(0, when_infected=0.1, until_infected=0.05, repeat=True)
    rows = simulate(method="gillespie", interventions=lockdown, rng=1, **SMALL)
    times = [row["fired_at"] for row in rows.attrs["interventions"]]
    assert 30 < rows.Infected.max() <= 40 and len(times) > 2 and all(time % 1 for time in times)


@pytest.mark.parametrize("kind", [GillespieModel, ChainBinomialModel])
def test_a_branch_continues_from_a_checkpoint(kind, tmp_path):
    model = kind(rng=1, **SMALL)
    run(model, 4)
    branch = copy.deepcopy(model)
    branch.reset_rng(2)
    branch.intervene(Vaccinate(0.3))
    run(branch, 4)
    branch.save(tmp_path / "branch")
    assert run(kind.load(tmp_path / "branch"), 9).equals(run(branch, 9))
    assert run(model, 13).equals(simulate(method=kind, steps=17, rng=1, **SMALL))


def test_the_limit_on_events(monkeypatch):
    with refused("1,000,000,000 events", "chain-binomial"):
        GillespieModel(susceptible=10**9)
    monkeypatch.setattr(baselines, "MOST_EVENTS", 1000)
    with refused("still going"):
        simulate(method="gillespie", disease="sis", **SMALL)
