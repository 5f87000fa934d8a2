"""Seasons, measures that switch off and on, campaigns and imports, against plain solutions."""

import math

import numpy as np
import pytest
from scipy import integrate

from mesa_sir import (
    Epidemic,
    Introduce,
    ODEModel,
    ReduceTransmission,
    Scenario,
    Seasons,
    SIRModel,
    Vaccinate,
    VaryTransmission,
    ensemble,
    infections_averted,
    simulate,
)
from tests.diseases.examples import STRAINS
from tests.support import SMALL, assert_mean, refused, run

TOWN = Epidemic(susceptible=9950, infected=50, infection_probability=0.06)
LOCKDOWN = ReduceTransmission(0.2, when_infected=0.05, until_infected=0.01, repeat=True)


def sir(factor):
    def slope(time, people):
        infections = 0.06 * factor(time) * 4 / 9999 * people[0] * people[1]
        return -infections, infections - 0.1 * people[1]

    return slope


def season(time):
    return 1 + 0.5 * math.cos(2 * math.pi * (time - 7) / 30)


def varied(time):
    return 1 if time <= 10 else 0.4 if time <= 25 else 1.5


VARYING = [(Seasons(0.5, 30, 7), season), (VaryTransmission({25: 1.5, 10: 0.4}), varied)]


@pytest.mark.parametrize(("measure", "factor"), VARYING)
def test_the_ode_follows_a_varying_factor(measure, factor):
    steps = np.arange(81)
    plain = integrate.solve_ivp(
        sir(factor), (0, 80), (9950, 50), t_eval=steps, rtol=1e-11, atol=1e-9
    )
    np.testing.assert_allclose(
        simulate(TOWN, "ode", 80, interventions=measure).Infected, plain.y[1], rtol=1e-6
    )


@pytest.mark.parametrize(("measure", "factor"), VARYING)
def test_the_lattice_does_as_if_the_probability_were_assigned(measure, factor):
    model = SIRModel(TOWN, rng=1)
    for step in range(1, 61):
        model.infection_probability = 0.06 * factor(step)
        model.step()
    assert run(model, 0).equals(simulate(TOWN, steps=60, rng=1, interventions=measure))
    assert run(model, 0).equals(simulate(model.epidemic, steps=60, rng=1))


def test_an_assignment_checks_only_itself(monkeypatch):
    model, checked = SIRModel(**SMALL), []
    monkeypatch.setattr(Epidemic, "check_intervention", lambda _, each: checked.append(each))
    for step in range(50):
        model.infection_probability = step / 100
        model.step()
        assert model.epidemic_run.schedule.is_idle and len(model.epidemic.interventions) == step + 1
    assert len(checked) == 50


def test_a_lockdown_repeats_at_the_exact_crossings():
    people, time, crossings = (9950, 50), 0, []
    for factor, level in [(1, 500), (0.2, 100)] * 2:

        def reached(time, people, level=level):
            return people[1] - level

        reached.terminal = True
        slope = sir(lambda time, factor=factor: factor)
        spell = integrate.solve_ivp(
            slope, (time, 999), people, events=reached, rtol=1e-11, atol=1e-9
        )
        people, time = spell.y[:, -1], spell.t[-1]
        crossings.append(time)
    model = ODEModel(TOWN, interventions=LOCKDOWN)
    run(model, math.ceil(time))
    log = model.intervention_log
    assert list(log[["fired_at", "ended_at"]].to_numpy().ravel()) == pytest.approx(
        crossings, abs=1e-5
    )


@pytest.mark.parametrize("method", ["lattice", "mean-field"])
def test_whole_steps_switch_at_the_first_row_past_each_level(method):
    rows = simulate(TOWN, method, "end", rng=1, interventions=LOCKDOWN)
    on, switches = False, []
    for step, infected in rows.Infected.items():
        if infected < 100 if on else infected >= 500:
            on = not on
            switches.append(step)
    logged = [row[key] for row in rows.attrs["interventions"] for key in ("fired_at", "ended_at")]
    assert logged == switches and len(switches) >= 6


def test_a_checkpoint_holds_spells_and_campaigns(tmp_path):
    campaign = Vaccinate(doses=20, every=3, efficacy=0.5, into="Vaccinated")
    for kind in (SIRModel, ODEModel):
        model = kind(
            TOWN, rng=1, interventions=[LOCKDOWN, campaign, Introduce(2, every=7), Seasons(0.2)]
        )
        run(model, 85)
        model.save(tmp_path / "model")
        loaded = kind.load(tmp_path / "model")
        assert run(loaded, 60).equals(run(model, 60))
        assert loaded.intervention_log.drop(columns="people").equals(
            model.intervention_log.drop(columns="people")
        )


@pytest.mark.parametrize("method", ["lattice", "ode", "euler", "integral"])
def test_a_campaign_gives_nobody_two_doses(method):
    campaign = Vaccinate(doses=1000, every=2, at_step=1, efficacy=0.6, into="Vaccinated")
    rows = simulate(TOWN, method, 30, rng=1, infection_probability=0, interventions=campaign)
    doses = np.minimum(1000 * (np.arange(31) // 2), 9950)
    spread = 4 * math.sqrt(9950 * 0.6 * 0.4) if method == "lattice" else 1e-5
    np.testing.assert_allclose(rows.Vaccinated, 0.6 * doses, atol=spread)
    (record,) = rows.attrs["interventions"]
    assert record["reached"] == pytest.approx(9950) and "only 950" in record["note"]


def test_those_in_whom_a_vaccine_failed_are_as_susceptible_as_before():
    useless = Vaccinate(doses=500, duration=9, efficacy=0)
    for method in ("lattice", "ode"):
        assert (
            abs(infections_averted(TOWN, method, runs=2, rng=1, interventions=useless).mean) < 1e-4
        )


@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_a_second_strain_comes_after_the_first_has_gone(method):
    late = Introduce(5, "B", at_step=150)
    rows = simulate(
        method=method,
        disease=STRAINS,
        steps="end",
        rng=1,
        interventions=late,
        infection_probability=0.09,
    )
    assert not rows.B[:151].any() and rows.B[151] > 0 and rows.index[-1] > 160
    assert rows.NewInfections[151] >= 5


def test_imports_are_in_the_tree():
    model = SIRModel(
        interventions=Introduce(3, every=4),
        infection_probability=0,
        record_transmissions=True,
        **SMALL,
    )
    assert list(run(model, 9).NewInfections) == [0, 3, 0, 0, 0, 3, 0, 0, 0, 3]
    assert list(model.transmissions.Step[20:]) == [1] * 3 + [5] * 3 + [9] * 3


def test_a_scenario_holds_every_measure(tmp_path):
    (tmp_path / "factors.csv").write_text("step,factor\n10,0.4\n25,1.5\n")
    measures = [LOCKDOWN, Seasons(0.2), VaryTransmission(tmp_path / "factors.csv"), Introduce(1)]
    assert measures[2] == VARYING[1][0]
    Scenario(TOWN.replace(interventions=measures)).save(tmp_path / "town.toml")
    assert list(Scenario.load(tmp_path / "town.toml").epidemic.interventions) == measures


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ReduceTransmission(0.5, when_infected=0.1, until_infected=0.2), ["less than"]),
        (lambda: ReduceTransmission(0.5, when_infected=0.1, repeat=True), ["until_infected"]),
        (lambda: Vaccinate(0.5, until_infected=0.1), ["every"]),
        (lambda: Vaccinate(0.5, into="Recoverd"), ["did you mean"]),
        (lambda: Vaccinate(0.5, into="Susceptible"), ["takes people from"]),
        (lambda: Introduce(1, "Recovered"), ["not a state of illness"]),
        (lambda: Introduce(1, "Exposed"), ["unknown state"]),
        (lambda: [Seasons(0.9), VaryTransmission({5: 6})], ["1.14"]),
    ],
)
def test_a_bad_measure_gets_one_line(make, words):
    with refused(*words):
        Epidemic(interventions=make())


def test_an_assignment_cannot_take_a_season_past_1():
    model = SIRModel(interventions=Seasons(0.5), **SMALL)
    with refused("1.2"):
        model.infection_probability = 0.8


@pytest.mark.parametrize("method", ["lattice", "chain-binomial", "gillespie"])
def test_a_campaign_rounds_fairly(method):
    few = {"susceptible": 490, "infected": 10, "infection_probability": 0}
    campaign = Vaccinate(0.002, duration=40, into="V")
    runs = ensemble(method=method, steps=40, runs=30, rng=1, interventions=campaign, **few)
    assert_mean(runs["V"][:, -1], 490 * (1 - 0.998**40))


def test_a_measure_that_ends_at_once_says_so():
    early = ReduceTransmission(0.3, at_step=1, until_infected=0.5)
    assert (
        "ended at once" in simulate(steps=3, interventions=early).attrs["interventions"][0]["note"]
    )


@pytest.mark.parametrize("given", [Introduce(20, every=10, duration=50), Seasons(0.5, period=40)])
def test_imports_and_seasons_are_not_taken_for_measures(given):
    both = [given, Vaccinate(0.3)]
    without, treated = (
        simulate(TOWN, "ode", 400, interventions=each).NewInfections.sum() for each in (given, both)
    )
    averted = infections_averted(TOWN, "ode", 400, interventions=both)
    assert averted.mean == pytest.approx(without - treated)
    assert f"both sides keep {given.kind}" in str(averted)
    with refused("nothing that could avert", "add an intervention"):
        infections_averted(TOWN, interventions=given)
