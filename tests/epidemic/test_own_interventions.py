"""A user's own intervention acts on every method, as the built-in ones do."""

import math

import numpy as np
import pytest

from mesa_sir import (
    ComparisonModel,
    Disease,
    Epidemic,
    Half,
    Infection,
    Intervention,
    Introduce,
    ODEModel,
    Quarantine,
    ReduceTransmission,
    Scenario,
    SIRModel,
    Transfer,
    Transition,
    Vaccinate,
    VaryTransmission,
    ensemble,
    infections_averted,
    simulate,
    sweep,
)
from mesa_sir.methods import METHODS
from tests.diseases.test_groups import AGES
from tests.support import SMALL, assert_mean, python, refused, run

STRENGTH = {"now": 0.5}


class Weekends(Intervention):
    factor: float = 0.2

    def factor_at(self, time, began):
        return self.factor if time % 7 in (5, 6) else 1


class Fatigue(Intervention):
    def factor_at(self, time, began):
        return [0.1, 0.3, 0.6, 0.9][time - began]


class Move(Intervention):
    what: Transfer

    def transfer(self):
        return self.what


def treat(fraction, **timing):
    return Move(what=Transfer("Infected", "Recovered", fraction=fraction), **timing)


def assert_same(method, ours, theirs, **keywords):
    a, b = (
        simulate(method=method, steps=30, rng=1, interventions=each, **SMALL | keywords)
        for each in (ours, theirs)
    )
    np.testing.assert_allclose(a, b, rtol=1e-6, atol=1e-5)
    assert not np.allclose(a, simulate(method=method, steps=30, rng=1, **SMALL | keywords))


@pytest.mark.parametrize("method", METHODS)
def test_a_factor_equals_the_same_as_a_table(method):
    table = {day: 0.2 if day % 7 >= 5 else 1 for day in range(31)}
    assert_same(method, Weekends(), VaryTransmission(table))


@pytest.mark.parametrize("method", ["lattice", "ode", "mean-field", "gillespie", "chain-binomial"])
@pytest.mark.parametrize(
    ("transfer", "built_in"),
    [
        (Transfer(target="Recovered", count=9, efficacy=0.7), Vaccinate(doses=9, efficacy=0.7)),
        (Transfer("Susceptible", "Recovered", fraction=0.1), Vaccinate(0.1)),
        (Transfer("Susceptible", "Infected", count=3), Introduce(3)),
        (Transfer("Infected", fraction=0.3, isolate=True), Quarantine(0.3)),
    ],
)
def test_a_transfer_equals_the_built_in_one(method, transfer, built_in):
    timing = {"at_step": 2, "every": 3, "duration": 12}
    assert_same(method, Move(what=transfer, **timing), built_in.replace(**timing))


@pytest.mark.parametrize("method", ["lattice", "ode", "gillespie", "chain-binomial", "kinetic"])
def test_treatment_alone_empties_the_ill_geometrically(method):
    frozen = {"infection_probability": 0, "recovery_probability": 0, "susceptible": 300}
    runs = ensemble(
        method=method,
        steps=5,
        runs=200,
        rng=1,
        infected=101,
        interventions=treat(0.3, every=1),
        **frozen,
    )
    left = runs["Infected"][:, -1]
    if len(runs) > 1:
        assert_mean(left, 101 * 0.7**5)
    else:
        assert left == pytest.approx(101 * 0.7**5)
    assert not runs["NewInfections"].any()


@pytest.mark.parametrize("method", ["lattice", "chain-binomial", "gillespie", "ode"])
def test_a_factor_is_asked_only_while_it_is_on_and_knows_when_it_began(method):
    timing = {"when_infected": 0.15, "duration": 4}
    rows = simulate(method=method, steps=30, rng=1, interventions=Fatigue(**timing), **SMALL)
    (log,) = rows.attrs["interventions"]
    assert log["intervention"] == "fatigue" and log["ended_at"] == log["fired_at"] + 4


def test_an_ensemble_equals_its_stepped_models_with_groups_and_regions():
    own = [
        Weekends(region=Half("top"), groups=list(AGES.shares)[:2]),
        treat(0.1, every=2, region=Half("left")),
        Fatigue(when_infected=0.06, duration=4),
    ]
    epidemic = Epidemic(**SMALL, groups=AGES, substeps=20, interventions=own)
    runs = ensemble(epidemic, steps=20, runs=4, rng=1)
    for seed, infected in zip(runs.outcomes().seed, runs["Infected"], strict=True):
        assert list(run(SIRModel(epidemic, rng=seed), 20).Infected) == list(infected)


def test_a_subclass_of_a_built_in_one_has_its_own_factor():
    class Easing(ReduceTransmission):
        def factor_at(self, time, began):
            return min(1, self.factor + (time - began) / 10)

    class Eases:
        factor_at = Easing.factor_at

    class Mixed(Eases, ReduceTransmission):
        pass

    class Plain(Intervention):
        is_smooth = True

        def factor_at(self, time, began):
            return min(1, 0.2 + time / 10)

    for method in ("lattice", "ode"):
        assert_same(method, Easing(0.2), Plain())
        assert_same(method, Mixed(0.2), Plain())


def test_a_changed_variable_is_not_hidden_by_a_cache(monkeypatch):
    class Global(Intervention):
        def factor_at(self, time, began):
            return STRENGTH["now"]

        def transfer(self):
            return Transfer(target="Recovered", fraction=STRENGTH["now"])

    own = Global()
    for value in (0.5, 0.1):
        monkeypatch.setitem(STRENGTH, "now", value)
        assert_same("lattice", own, [Vaccinate(value), ReduceTransmission(value)])


@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_the_outlook_knows_that_the_shielded_will_come_back(method):
    shield = Move(what=Transfer("Susceptible", "Shielded", fraction=1), at_step=1)
    release = Move(what=Transfer("Shielded", "Susceptible", fraction=1), at_step=50)
    town = Epidemic(interventions=[shield, release])
    assert "final_size" in ensemble(town, method, steps=40, runs=3, rng=1).so_far
    late = town.replace(interventions=[shield, release.replace(at_step=150)])
    assert simulate(late, "ode", steps="end").attrs["attack_rate"] > 0.9


@pytest.mark.parametrize("method", ["ode", "euler"])
@pytest.mark.slow
def test_an_equation_ends_under_a_lasting_factor_and_waits_for_one_that_is_lifted(method):
    class Masks(Intervention):
        until: float = math.inf

        def factor_at(self, time, began):
            return 0.4 if time < self.until else 1

    def last(*interventions, steps="end"):
        return simulate(method=method, steps=steps, interventions=interventions).iloc[-1]

    assert last(Masks()).name == last(ReduceTransmission(0.4)).name
    for own in ([Masks(until=400)], [Masks(), Weekends()]):
        assert last(*own).Recovered == pytest.approx(last(*own, steps=2000).Recovered, abs=3)
    assert last(Masks(until=400)).name > 400


@pytest.mark.parametrize("kind", [ODEModel, ComparisonModel])
def test_a_checkpoint_that_is_solved_again_notices_a_changed_class(kind, tmp_path, monkeypatch):
    model = kind(**SMALL, interventions=Weekends(), rng=1)
    run(model, 15)
    model.save(tmp_path / "a.checkpoint")
    assert kind.load(tmp_path / "a.checkpoint").steps == 15
    monkeypatch.setattr(Weekends, "factor_at", lambda *_: 0.1)
    with refused("cannot load", "undo the change"):
        kind.load(tmp_path / "a.checkpoint")


def test_a_state_that_the_disease_lacks_is_noted_or_refused():
    expose = Move(what=Transfer("Susceptible", "Exposed", count=5))
    assert "does not declare Exposed" in " ".join(simulate(interventions=expose).attrs["notes"])
    with refused("running model cannot gain"):
        SIRModel(**SMALL).intervene(expose)


def test_the_usual_slips_in_a_class_get_one_line():
    with refused("Masks.factor has no annotation", "factor: float = 0.5"):

        class Masks(Weekends):
            highest_factor = 2
            factor = 0.5

    with refused("Weekends.calls cannot be assigned"):
        Weekends().calls = 1
    with refused("give an object, Weekends("):
        Epidemic(interventions=[Weekends])


def test_each_class_has_a_name_of_its_own():
    class PCRTestingOnDay2(Weekends):
        pass

    class Named(Vaccinate):
        pass

    assert (PCRTestingOnDay2.kind, Named.kind) == ("pcr-testing-on-day2", "vaccinate")


def test_summaries_say_what_it_does_and_what_r0_leaves_out():
    town = Epidemic(**SMALL, interventions=[treat(0.2, every=1), Weekends()])
    assert "leave out move" in " ".join(ensemble(town, runs=2, rng=1).notes)
    averted = infections_averted(town, "ode", steps=100)
    plain = simulate(town.replace(interventions=()), "ode").attrs["attack_rate"]
    assert averted.without == pytest.approx(plain * town.population) and averted.mean > 0


@pytest.mark.parametrize("kind", [SIRModel, ODEModel])
def test_it_can_be_added_saved_and_written_to_a_file(kind, tmp_path):
    model = kind(**SMALL, interventions=Weekends(factor=0.4), rng=1)
    run(model, 4)
    model.intervene(treat(0.2, every=2))
    run(model, 4)
    model.save(tmp_path / "a.checkpoint")
    rows = run(kind.load(tmp_path / "a.checkpoint"), 9)
    assert rows.equals(run(model, 9))
    Scenario(model.epidemic).save(tmp_path / "a.toml")
    again = simulate(Scenario.load(tmp_path / "a.toml").epidemic, kind, steps=17, rng=1)
    np.testing.assert_allclose(again.drop(columns="Seed"), rows.drop(columns="Seed"))


def test_its_parameter_can_be_swept():
    table = sweep(
        {"interventions.0.factor": [0, 1]}, interventions=Weekends(), runs=2, rng=1, **SMALL
    )
    assert table.peak[2] == simulate(rng=1, **SMALL).Infected.max() > table.peak[0]


@pytest.mark.slow
def test_a_class_of_the_main_script_reaches_other_processes():
    code = """
from mesa_sir import Intervention, sweep
from mesa_sir.sweeps import executor
executor.WORTH_HELPERS = 0
class Half(Intervention):
    factor: float = 0.5
    def factor_at(self, time, began):
        return self.factor
design = {"interventions.0.factor": [0, 1]}
table = sweep(design, interventions=Half(), runs=400, steps=3, workers=2, rng=1)
print(table.error.isna().all(), (table.groupby("case").final_size.max() > 500).tolist())
"""
    assert python("-c", code).stdout == "True [False, True]\n"


def test_its_name_cannot_take_the_place_of_a_built_in_one():
    class Seasons(Intervention):
        def factor_at(self, time, began):
            return 1

    assert Seasons.kind == "own-seasons"
    assert (
        type(Epidemic(interventions={"kind": "seasons", "amplitude": 0}).interventions[0])
        is not Seasons
    )


def test_one_without_an_effect_is_refused():
    class Idle(Intervention):
        days: list[int] = []

    class Listed(Weekends):
        days: list[int] = []

    with refused("Idle has no effect", "factor_at or transfer"):
        Idle()
    with refused("use a tuple"):
        Listed()
    with refused("every=2", "no transfer"):
        Weekends(every=2)


@pytest.mark.parametrize("method", ["lattice", "ode", "gillespie"])
@pytest.mark.parametrize("value", [1.5, -0.1, math.nan, None])
def test_a_wrong_factor_is_named(method, value):
    class Wrong(Intervention):
        def factor_at(self, time, began):
            return value

    with refused("Wrong.factor_at returned", "highest_factor" if value == 1.5 else "0 or more"):
        ensemble(method=method, runs=8, interventions=Wrong(), **SMALL)


def test_a_factor_above_one_is_declared():
    class Festival(Intervention):
        highest_factor = 3

        def factor_at(self, time, began):
            return 3

    assert_same("lattice", Festival(at_step=2, duration=3), VaryTransmission({2: 3, 5: 1}))
    with refused("infection probability to 1.5"):
        Epidemic(infection_probability=0.5, interventions=Festival())


@pytest.mark.parametrize(
    ("source", "target", "words"),
    [
        ("Infectd", "Recovered", "did you mean"),
        ("Infected", "Recoverd", "did you mean"),
        ("Infected", "Infected", "also its source"),
        ("Hospital", "Recovered", "away"),
        (["Susceptible", "Exposed"], "Infected", "some people and not others"),
        ("Susceptible", None, "only the contagious"),
    ],
)
def test_a_transfer_that_makes_no_sense_is_refused(source, target, words):
    disease = Disease(
        Infection("Susceptible", "Exposed", by="Infected"),
        Transition("Exposed", "Infected", probability=0.5),
        Transition("Infected", "Hospital", probability=0.1),
        Transition("Hospital", "Recovered", probability=0.1),
        away="Hospital",
    )
    with refused(words):
        what = Transfer(source, target, count=1, isolate=not target)
        Epidemic(disease=disease, interventions=Move(what=what))
