"""Who is there at the start, whom a round reaches, and the tables that say so."""

import io

import mesa
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    Introduce,
    Person,
    ReduceTransmission,
    Scenario,
    SelfIsolation,
    SIRModel,
    Transition,
    Vaccinate,
    ensemble,
    explain,
    generation_intervals,
    infections_averted,
    reproduction_numbers,
    simulate,
    sweep,
)
from tests.support import SMALL, refused, run, warns_of_nothing

SI = Infection("Susceptible", "Infected", by="Infected")
RECOVERY = Transition("Infected", "Recovered", probability=0.1)
METHODS = ["lattice", "ode", "mean-field", "gillespie", "kinetic"]


@pytest.mark.parametrize(
    ("start", "kept"),
    [
        ({"recovered": 5000}, []),
        ({"recovered": 5000, "groups": Groups([0.5, 0.5])}, []),
        ({}, [Introduce(5, "Infected", at_step=3)]),
        ({"infected": 200}, [Introduce(5, "Infected", at_step=3)]),
    ],
)
def test_a_control_has_the_same_people(start, kept):
    town = Epidemic(interventions=[Vaccinate(0.2), *kept], **start)
    for method in ("ode", "lattice"):
        control = ensemble(None, method, 20, 1, runs=2, interventions=kept, **start).outcomes()
        without = infections_averted(town, method, 20, 1, runs=2).without
        # With imports, the lattice's control draws other people than an epidemic of only those.
        slack = 0.05 if kept and method == "lattice" else 1e-9
        assert without == pytest.approx(control.final_size.mean(), slack)
    ladder = explain(town, 3, 1, runs=2, remedies=False)
    assert ladder.curves.identification.to_numpy() == pytest.approx(ladder.curves.ode)


def test_those_who_start_vaccinated_stay_in_the_control():
    town = Epidemic(initial={"Vaccinated": 5000}, interventions=Vaccinate(0.2, into="Vaccinated"))
    control = ensemble(method="ode", recovered=5000).outcomes().final_size[0]
    assert infections_averted(town, "ode").without == pytest.approx(control)


def test_the_control_imports_the_same_people():
    measures = [Vaccinate(0), Introduce(3)]
    averted = infections_averted(infected=0, interventions=measures, steps=20, runs=3, rng=1)
    assert averted.mean == averted.high == 0


@pytest.mark.parametrize(
    "start", [{"initial": {"Carrier": 1}}, {"infected": 1, "initial": {"Carrier": 0}}]
)
def test_a_lifelong_carrier(start, tmp_path):
    disease = Disease(Infection("Susceptible", "Ill", by="Carrier"), Transition("Ill", "Well", 0.1))
    town = Epidemic(disease=disease, susceptible=200, **start)
    Scenario(town.replace(contacts=4)).save(tmp_path / "s.toml")
    assert Scenario.load(tmp_path / "s.toml").epidemic == town
    rows = simulate(town, "ode", 50)
    assert (rows.Carrier == 1).all()
    assert rows.Susceptible.iloc[-1] == pytest.approx(200 * np.exp(-0.4 / 200 * 50))
    with refused("nobody can reach", "'Carrier'"):  # as a typing error would be
        Epidemic(disease=disease, infected=1)


@pytest.mark.parametrize("keyword", ["susceptible", "infected", "recovered"])
def test_a_keyword_of_0_beside_initial(keyword):
    assert getattr(Epidemic(**{keyword: 0}, initial={keyword: 5}), keyword) == 5
    with refused("both fill"):
        Epidemic(**{keyword: 1}, initial={keyword: 5})


@pytest.mark.parametrize(
    "period",
    [
        stats.truncate(stats.Normal(mu=5, sigma=3), lb=1),
        stats.exp(stats.Normal(mu=1.5, sigma=0.4)),
        abs(stats.Normal(mu=6, sigma=1)) + 1,
        stats.Mixture([stats.Uniform(a=1, b=3), stats.Uniform(a=6, b=8)]),
    ],
)
def test_scipys_transformed_distributions(period):
    rows = simulate(method="mean-field", susceptible=0, infected=1, infectious_period=period)
    np.testing.assert_allclose(rows.Recovered[1:], period.cdf(np.arange(1, 101) + 0.5), atol=1e-8)
    assert sweep({"infectious_period": [period]}, steps=2, runs=1, **SMALL).error.isna().all()


@pytest.mark.parametrize("substeps", [1, 2])
def test_a_newborn_is_offered_the_vaccine_that_failed_before(substeps):
    births = Transition(["Susceptible", "Infected", "Recovered"], "Susceptible", probability=0.02)
    town = Epidemic(
        disease=Disease(SI, RECOVERY, births),
        susceptible=20_000,
        infected=0,
        substeps=substeps,
        interventions=Vaccinate(0.2, every=1, efficacy=0.5),
    )
    expected = simulate(town, "mean-field", 200).Recovered[200]
    assert expected / 20_000 == pytest.approx(0.5 * 0.2 * 0.98 / (0.2 + 0.02 * 0.8), 0.01)
    assert simulate(town, steps=200, rng=1).Recovered[200] == pytest.approx(expected, abs=280)


@pytest.mark.parametrize("method", ["lattice", "ode", "mean-field", "kinetic"])
def test_a_lockdown_that_renews_itself_stays_in_force(method):
    def infections(**more):
        lockdown = ReduceTransmission(0.5, when_infected=0.01, ramp_steps=8, **more)
        return simulate(method=method, steps=30, rng=1, interventions=lockdown).NewInfections

    np.testing.assert_allclose(infections(duration=5, repeat=True), infections(), rtol=1e-6)


def test_it_stays_in_force_through_a_checkpoint(tmp_path):
    lockdown = ReduceTransmission(0.5, when_infected=0.01, ramp_steps=12, duration=3, repeat=True)
    model = SIRModel(interventions=lockdown, rng=1)
    run(model, 7)
    model.save(tmp_path / "model")
    unbroken = simulate(interventions=lockdown.replace(duration=None, repeat=False), rng=1)
    assert run(SIRModel.load(tmp_path / "model"), 10).Infected.equals(unbroken.Infected[:18])


@pytest.mark.parametrize("method", METHODS)
def test_imports_are_people_who_can_catch_that_state(method):
    disease = Disease(
        SI,
        Infection(["Susceptible", "Recovered"], "Variant", by="Variant"),
        Infection("Mosquito", "Biting", by=["Infected", "Biting"]),
        RECOVERY,
    )
    start = {"susceptible": 5, "infected": 0, "recovered": 300, "initial": {"Mosquito": 100}}
    imports = [Introduce(7, "Biting"), Introduce(20, "Variant")]
    rows = simulate(
        disease=disease,
        method=method,
        steps=1,
        infection_probability=0,
        interventions=imports,
        **start,
    )
    last = rows.iloc[1][["Susceptible", "Recovered", "Mosquito", "Variant", "NewInfections"]]
    assert list(last) == pytest.approx([0, 285, 93, 20, 27])


def test_the_log_has_the_runs_that_are_kept():
    vaccine = Vaccinate(0.1, when_infected=0.02)
    town = Epidemic(susceptible=499, infected=1, reproduction_number=2, interventions=vaccine)
    runs = ensemble(town, steps="end", runs=12, rng=1, drop_died_out=True)
    assert runs.died_out and list(runs.interventions.run) == list(range(len(runs)))
    assert list(runs.interventions.fired_at) == list((runs.prevalence >= 10).argmax(axis=1))


def test_the_tree_counts_imports_as_the_rows_do_and_survives_parquet():
    """Everybody is ill for one step, so every generation interval is 1."""
    model = SIRModel(
        infected=0,
        infection_probability=0.3,
        infectious_period=1,
        interventions=Introduce(20, at_step=3, every=4),
        record_transmissions=True,
        rng=1,
    )
    rows = run(model, 12)
    tree = pd.read_parquet(io.BytesIO(model.transmissions.to_parquet()))
    numbers = reproduction_numbers(tree)
    assert list(numbers.Cases) == list(rows.NewInfections[4:])
    assert numbers.StillIll.sum() == model.infected > 0
    assert set(generation_intervals(tree)) == {1}


@pytest.mark.parametrize(
    ("state", "groups", "column"),
    [
        ("Infected_high", ["risk", "high_risk"], "Infected_high_risk"),
        ("NewInfections_old", ["young", "old"], "NewInfections_old"),
        ("Well", ["age", "ageLow"], "_ageLow"),
        ("size", None, "final_size"),
        ("peak_step", None, "peak_step"),
    ],
)
def test_names_that_would_give_one_column_are_refused(state, groups, column):
    with refused("clashes", column, "rename"):
        disease = Disease(SI, Transition("Infected", state, probability=0.2))
        Epidemic(disease=disease, groups=groups and Groups(dict.fromkeys(groups, 0.5)))


def test_a_state_and_an_axis_of_one_name_are_refused(tmp_path):
    disease = Disease(SI, Transition("Infected", "travel", probability=0.2))
    with refused("'travel'", "axis"):
        sweep({"travel": [0, 0.1]}, disease=disease, out=tmp_path, steps=1, runs=1)


class Counting:
    reporters = {"Isolated": len}

    def __call__(self, people, rng):
        pass


@warns_of_nothing
def test_a_reporter_that_replaces_a_column_gets_a_warning():
    for keywords in (
        {"model_reporters": {"NewInfections": "infected"}},
        {"model_reporters": {"Infected_1": "infected"}, "groups": Groups([0.5, 0.5])},
        {"behaviours": [SelfIsolation(), Counting()]},
    ):
        with pytest.warns(UserWarning, match="replaces another column"):
            SIRModel(**SMALL | keywords)
    twice = [SelfIsolation(), SelfIsolation(delay=4)]
    SIRModel(model_reporters={"Infected": "infected"}, behaviours=twice, **SMALL)


def test_a_misspelt_reporter_is_refused():
    typo = {"model_reporters": {"x": "infectd"}} | SMALL
    for job in (
        lambda: SIRModel(**typo).step(),
        lambda: simulate(method="ode", steps=0, **typo),
        lambda: simulate(agent_class=type("Own", (Person,), {}), **typo),
        lambda: sweep({"contacts": [3]}, **typo),
    ):
        with refused("'infectd'", "did you mean 'infected'"):
            job()


def test_a_reporter_may_read_what_the_first_step_sets():
    class Late(SIRModel):
        def step(self):
            self.seen = 1
            super().step()

    assert list(run(Late(model_reporters=["seen"], **SMALL), 2).seen.fillna(0)) == [0, 1, 1]


@pytest.mark.parametrize(
    ("axis", "values"),
    [("disease.B.1.7.Recovered.probability.0.5-4", [0.1, 0.3]), ("initial.B.1.7", [0, 9])],
)
def test_a_name_with_a_dot_can_be_an_axis(axis, values):
    disease = Disease(
        SI,
        Infection("Susceptible", "B.1.7", by="B.1.7"),
        RECOVERY,
        Transition("B.1.7", "Recovered", probability={"0.5-4": 0.1, "5+": 0.2}),
    )
    town = Epidemic(
        disease=disease, groups=Groups({"0.5-4": 0.5, "5+": 0.5}), initial={"B.1.7": 50}
    )
    table = sweep(town, {axis: values}, method="ode", against=None, steps=5)
    assert list(table[axis]) == values and table.peak.nunique() == 2


def test_a_model_may_bring_its_own_collector():
    class Own(SIRModel):
        def __init__(self, **keywords):
            super().__init__(**keywords)
            self.datacollector = mesa.DataCollector({"Ill": "infected"})

    assert list(run(Own(rng=1), 2).Ill) == list(simulate(steps=2, rng=1).Infected)
