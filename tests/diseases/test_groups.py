"""Groups on every method, against reference values and closed forms."""

import numpy as np
import pytest

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    Introduce,
    Person,
    Quarantine,
    ReduceTransmission,
    Scenario,
    SIRModel,
    Transition,
    Vaccinate,
    ensemble,
    load_sweep,
    simulate,
    sweep,
)
from mesa_sir.methods import METHODS
from tests.support import SMALL, assert_mean, refused, run

AGES = Groups({"young": 0.2, "adult": 0.6, "old": 0.2}, mixing=[[8, 6, 1], [2, 8, 1], [1, 3, 2]])
REFERENCE = Epidemic(susceptible=9900, infected=100, groups=AGES, infection_probability=0.05)
LEFT = [f"Susceptible_{name}" for name in AGES.shares]
FRAIL = Disease(
    Infection(
        "Susceptible",
        {
            "Infected": {"young": 0.2, "adult": 0.5, "old": 1},
            "Mild": {"young": 0.8, "adult": 0.5, "old": 0},
        },
        by={"Infected": 1, "Mild": {"young": 0.2, "adult": 0.5, "old": 0.5}},
        factor={"young": 0.5, "adult": 1, "old": 1.5},
    ),
    Transition("Mild", "Recovered", period={"young": 2, "adult": 5, "old": 5}),
    Transition("Infected", "Recovered", probability=0.1),
    Transition("Infected", "Dead", probability={"young": 0, "adult": 0.01, "old": 0.1}),
    away="Dead",
)


def test_the_reference_ode():
    rows = simulate(REFERENCE, "ode", 200)
    assert REFERENCE.reproduction_number == pytest.approx(2.19345, abs=5e-6)
    found = rows.Infected.max(), *rows[LEFT].iloc[-1]
    assert found == pytest.approx((1674.412, 190.243, 1156.833, 866.925), abs=6e-4)


def test_the_reference_lattice():
    runs = ensemble(REFERENCE, steps=200, runs=200, rng=1)
    assert_mean(runs.outcomes().peak, 1635, 83 / 60**0.5)
    for column, mean, sd in zip(LEFT, (197, 1195, 884), (21, 62, 27), strict=True):
        assert_mean(runs[column][:, -1], mean, sd / 60**0.5)


@pytest.mark.parametrize("method", METHODS)
def test_groups_that_are_alike_change_nothing(method):
    alike = Groups({"a": 0.25, "b": 0.75}, mixing=[[1, 3], [1, 3]])
    keywords = {"method": method, "steps": 12, "rng": 1, "disease": "seir", **SMALL}
    plain, divided = simulate(**keywords), simulate(groups=alike, **keywords)
    assert list(divided.iloc[0][["Infected_a", "Infected_b"]]) == pytest.approx([5, 15])
    for column in plain.columns[:-1]:
        np.testing.assert_allclose(divided[f"{column}_a"] + divided[f"{column}_b"], divided[column])
        if METHODS[method].individuals or not METHODS[method].stochastic:
            np.testing.assert_allclose(divided[column], plain[column], rtol=1e-6, atol=1e-6)


@pytest.mark.statistical
@pytest.mark.parametrize("keywords", [{}, {"kernel": {"kind": "disc", "radius": 30}}])
def test_everything_can_differ_by_group(keywords):
    shield = ReduceTransmission(0.3, groups="old", at_step=2)
    epidemic = Epidemic(disease=FRAIL, groups=AGES, susceptible=30_000, infected=3000, **keywords)
    epidemic = epidemic.replace(motion="mixed", interventions=shield)
    runs, expected = (
        ensemble(epidemic, steps=8, runs=40, rng=1),
        simulate(epidemic, "mean-field", 8),
    )
    for column in (name for name in expected if "_" in name):
        assert_mean(runs[column][:, -1], expected[column].iloc[-1], 0.5)
    assert not runs["Dead_young"].any() and not runs["Mild_old"].any()


def test_a_lattice_refuses_weights_that_it_cannot_give():
    strong = REFERENCE.replace(infection_probability=0.6)
    with refused("probability 2.22", "substeps=3"):
        SIRModel(strong)
    assert simulate(strong, steps=1, substeps=3).NewInfections[1] > 0
    assert simulate(strong, "ode", 1).NewInfections[1] > 0


def test_values_by_group_name_every_group():
    def disease(probability):
        return Disease(FRAIL.infections[0], Transition("Infected", "Dead", probability))

    with refused("no value for the group 'adult'"):
        Epidemic(groups=AGES, disease=disease({"young": 0.1, "old": 0.2}))
    with refused("did you mean 'young'"):
        Epidemic(groups=AGES, disease=disease({"yong": 0.1, "adult": 0, "old": 0.2}))
    with refused("unknown group 'elderly'"):
        Epidemic(groups=AGES, interventions=Vaccinate(0.5, groups="elderly"))


@pytest.mark.parametrize("method", ["lattice", "ode", "reaction-diffusion"])
def test_measures_serve_groups_in_order(method):
    measures = [
        Vaccinate(doses=1000, duration=3, groups=["old", "young"]),
        Introduce(7, groups="adult"),
        Quarantine(groups="young"),
    ]
    calm = {"infection_probability": 0, "recovery_probability": 0}
    rows = simulate(REFERENCE, method, 4, rng=1, interventions=measures, **calm)
    assert list(rows.Recovered_old) == pytest.approx([0, 1000, 1980, 1980, 1980])
    assert list(rows.Recovered_young) == pytest.approx([0, 0, 20, 1020, 1020], abs=1e-6)
    assert list(rows.NewInfections_adult) == pytest.approx([0, 7, 0, 0, 0])
    assert [row["reached"] for row in rows.attrs["interventions"]] == pytest.approx([3000, 7, 20])


def test_a_person_has_a_group_that_checkpoints_keep(tmp_path):
    model = SIRModel(groups=AGES, disease=FRAIL, rng=1, **SMALL)
    person = next(iter(model.agents))
    person.group = "old"
    model.people.add(3, group="young")
    assert person.group == "old" and (model.people.group == "young")[-3:].all()
    run(model, 5)
    model.save(tmp_path / "model")
    rows = run(SIRModel.load(tmp_path / "model"), 9)
    assert rows.equals(run(model, 9))
    for state in ("Susceptible", "Dead"):
        people = [each for each in model.agents if each.group == "old" and each.state == state]
        assert rows[f"{state}_old"].iloc[-1] == len(people)


def test_without_groups_the_attribute_is_the_users():
    class Pupil(Person):
        def __init__(self, model):
            super().__init__(model)
            self.group = self.unique_id % 2

    model = SIRModel(agent_class=Pupil, **SMALL)
    assert model.agents.get("group")[:3] == [1, 0, 1]


def test_files_and_sweeps_hold_groups(tmp_path):
    campaign = Vaccinate(doses=5, every=2, groups=["old"], efficacy=0.8, into="Vaccinated")
    epidemic = Epidemic(groups=AGES, disease=FRAIL, interventions=campaign, **SMALL)
    Scenario(epidemic).save(tmp_path / "ages.toml")
    assert Scenario.load(tmp_path / "ages.toml").epidemic == epidemic
    axes = {"disease.Infected.Dead.probability.old": [0, 0.5]}
    sweep(epidemic, axes, runs=1, steps=9, rng=1, out=tmp_path / "sweep")
    deaths = load_sweep(tmp_path / "sweep", curves=True).groupby("case").Dead_old.last()
    assert deaths[0] == 0 < deaths[1]
