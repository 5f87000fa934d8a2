import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    Disease,
    Epidemic,
    Infection,
    Scenario,
    SelfIsolation,
    SIRModel,
    State,
    Transition,
    Vaccinate,
    compare,
    ensemble,
    simulate,
)
from mesa_sir.cli.main import main
from tests.diseases.examples import HOSPITAL, STRAINS, six_states
from tests.support import SMALL, refused

CATCH = Infection("Susceptible", "Infected", by="Infected")
HEAL = Transition("Infected", "Recovered", probability=0.1)


def chain(length):
    steps = [Transition(f"Stage {i}", f"Stage {i + 1}", 0.5) for i in range(length - 3)]
    return CATCH, Transition("Infected", "Stage 0", 0.1), *steps


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Disease(HEAL), ["no infection"]),
        (lambda: Disease(CATCH, Transition("Infectd", "Recovered", 0.1)), ["Infectd", "Infected"]),
        (
            lambda: Disease(CATCH, Transition("Infectious", "Recovered", 0.1)),
            ["reach", "'Infected'"],
        ),
        (lambda: Disease(CATCH, HEAL, Transition("Ward", "Recovered", 0.1)), ["reach", "'Ward'"]),
        (
            lambda: Disease(CATCH, HEAL, Transition("Infected", "Dead", 0.95)),
            ["'Infected'", "1.05"],
        ),
        (lambda: Transition("Infected", {"A": 0.5, "B": 0.4}, 0.1), ["A, B", "0.9"]),
        (lambda: Transition("Infected", "Recovered"), ["a probability, a rate or a period"]),
        (lambda: Transition("Infected", "Recovered", 0.1, period=3), ["give one"]),
        (lambda: Transition("Infected", "Recovered", 2), ["probability=2"]),
        (
            lambda: Disease(CATCH, *(Transition("Infected", end, period=3) for end in "AB")),
            ["'Infected'", "two periods"],
        ),
        (lambda: Disease(CATCH, Transition("Infected", "Seed", 0.1)), ["'Seed'", "column"]),
        (lambda: Disease(CATCH, Transition("Infected", "InfectedLow", 0.1)), ["column"]),
        (lambda: Disease(*chain(27)), ["27 states", "26"]),
        (lambda: Disease(CATCH, HEAL, away="Recoverd"), ["did you mean 'Recovered'"]),
        (lambda: Disease(CATCH, HEAL, away="Infected"), ["away='Infected'"]),
        (lambda: Disease(CATCH, Transition("Infected", "Dead", {"old": 0.1})), ["no groups"]),
        (lambda: Disease(CATCH, "Recovered"), ["neither"]),
        (lambda: "seirv", ["seird", "Disease"]),
    ],
)
def test_a_bad_disease_gets_one_line(make, words):
    with refused(*words):
        Epidemic(disease=make())


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"reproduction_number": 50}, ["reproduction_number=50", "1.25"]),
        ({"reproduction_number": 2, "infection_probability": 0.1}, ["give one"]),
        ({"reproduction_number": 2, "recovery_probability": 0}, ["for ever"]),
        ({"disease": "seir", "initial": {"Exposd": 1}}, ["did you mean 'Exposed'"]),
        ({"infected": 5, "initial": {"Infected": 1}}, ["both fill"]),
        ({"disease": STRAINS, "recovered": 5}, ["no state 'Recovered'"]),
        ({"disease": STRAINS, "recovery_probability": 0.3}, ["Transition"]),
        ({"death_probability": 0.1}, ["no meaning"]),
    ],
)
def test_a_bad_epidemic_gets_one_line(keywords, words):
    with refused(*words):
        Epidemic(**keywords)


def test_names_that_only_look_alike_are_two_states():
    names = "Symptomatic", "Asymptomatic", "Exposed1", "Exposed2", "exposed_a", "exposed_b"
    assert Disease(CATCH, *(Transition("Infected", n, 0.1) for n in names)).states[2:] == names


def test_a_state_cannot_take_a_reporters_column():
    disease = Disease(CATCH, Transition("Infected", "Isolated", 0.1))
    with refused("'Isolated'", "column"):
        SIRModel(disease=disease, behaviours=SelfIsolation())


def test_a_named_disease_is_a_declaration_like_any_other():
    own = Disease(
        Infection("susceptible", "Exposed", by="infected"),
        Transition("Exposed", "Infected", period=stats.gamma(3)),
        HEAL,
        Transition("Infected", "Dead", probability=0.01),
        away="dead",
    )
    named = {"disease": "seird", "incubation_period": stats.gamma(3), "death_probability": 0.01}
    for method in ("lattice", "ode"):
        rows = simulate(method=method, rng=1, disease=own, **SMALL)
        assert rows.equals(simulate(method=method, rng=1, **named, **SMALL))
    assert list(rows)[:6] == [
        "Susceptible",
        "Exposed",
        "Infected",
        "Recovered",
        "Dead",
        "NewInfections",
    ]


@pytest.mark.parametrize("method", ["lattice", "ode", "reaction-diffusion"])
def test_people_start_in_any_state(method):
    start = {"Susceptible": 300, "Exposed": 7, "Infected": 0, "In hospital": 5, "Dead": 2}
    row = simulate(method=method, steps=1, disease=HOSPITAL, initial=start, outbreak="centre").iloc[
        0
    ]
    assert row[list(start)].to_dict() == pytest.approx(start)


@pytest.mark.parametrize("identification", ["linear", "log", "density"])
def test_r0_sets_the_infection_probability(identification):
    epidemic = Epidemic(disease=HOSPITAL, reproduction_number=2.5, identification=identification)
    again = epidemic.replace(infection_probability=epidemic.infection_probability)
    assert again.reproduction_number == pytest.approx(2.5)
    assert "reproduction_number" not in again.to_dict()
    assert epidemic.replace(contacts=2).infection_probability > 1.8 * epidemic.infection_probability
    assert ensemble(epidemic, "ode", 1).reproduction_number == pytest.approx(2.5)


def test_r0_of_sir_and_of_two_strains_in_closed_form():
    assert Epidemic(reproduction_number=2).infection_probability == pytest.approx(2 * 0.1 / 4)
    assert Epidemic(disease=STRAINS).reproduction_number == pytest.approx(0.4 * 1.5 / 0.25)


@pytest.mark.parametrize("method", ["ode", "euler", "power", "mean-field"])
@pytest.mark.parametrize("disease", [six_states(), HOSPITAL])
def test_r0_and_the_doubling_time_are_those_of_the_curves(disease, method):
    few = {"susceptible": 10**14, "infected": 100, "disease": disease, "substeps": 2}
    growing = ensemble(method=method, steps=70, **few)
    late = growing["NewInfections"][0, -11:]
    assert np.log(2) * 10 / np.log(late[-1] / late[0]) == pytest.approx(growing.doubling_time, 2e-3)
    # Below 1, a case and all that follow from it are 1/(1 − R0) cases.
    start = few | {"infected": 0, "initial": {"Exposed": 100}, "reproduction_number": 0.5}
    fading = ensemble(method=method, steps=700, **start)
    size = fading.outcomes().final_size[0]
    assert size == pytest.approx(100 / (1 - fading.reproduction_number), rel=1e-4)
    assert fading.doubling_time == np.inf


def test_the_effective_r_passes_1_at_the_peak_and_follows_measures():
    result = ensemble(method="ode", infection_probability=0.06)
    effective = result.effective_reproduction_number
    assert abs((effective > 1).sum() - result.outcomes().peak_step[0]) <= 1
    assert effective[0] == pytest.approx(2.4 * 9500 / 9999)
    halved = {"kind": "reduce-transmission", "factor": 0.5, "at_step": 3}
    curves = compare(runs=2, steps=5, interventions=halved, rng=1).curves
    for side in ("", "Baseline"):
        each = curves[f"{side}EffectiveR"] / curves[f"{side}Susceptible"]
        assert list(each / each[0]) == pytest.approx([1, 1, 1, 1, 0.5, 0.5])


def test_states_equal_their_names():
    model = SIRModel(disease=HOSPITAL, rng=1, **SMALL)
    person = next(iter(model.agents))
    person.state = "in_hospital"
    assert person.state == "In hospital" != "Dead" and person.state != State.INFECTED
    assert pickle.loads(pickle.dumps(person.state)) is person.state is copy.deepcopy(person.state)
    assert (model.people.state == "In hospital").sum() == model.count("In hospital") == 1
    assert person.pos is None and not person.isolated
    with refused("away"):
        person.pos = (0, 0)
    person.state = "Infected"
    assert person.state is State.INFECTED and person.state == "infected" and person.pos
    with refused("did you mean 'Dead'"):
        person.state = "Deed"


def test_a_scenario_file_holds_a_disease(tmp_path, capsys):
    odd = Disease(
        Infection("Susceptible", {"=1+1": 0.5, "65": 0.5}, by={"65": 1, "=1+1": 0.5}, factor=0.9),
        Transition(["=1+1", "65"], "Recovered", period=stats.gamma(4, scale=2)),
    )
    epidemic = Epidemic(disease=odd, initial={"=1+1": 3}, interventions=Vaccinate(0.1), **SMALL)
    Scenario(epidemic.replace(reproduction_number=3)).save(path := tmp_path / "odd.toml")
    assert Scenario.load(path).epidemic == epidemic.replace(reproduction_number=3)
    assert Scenario.load(path, infection_probability=0.1).epidemic == epidemic
    flags = ["--r0", "2", "--initial", "=1+1=9", "--out", str(out := tmp_path / "rows.csv")]
    assert main(["run", str(path), *flags]) == 0
    header, first, *_ = out.read_text().splitlines()
    assert header.startswith("Step,Susceptible,'=1+1,65,Recovered,Contagious,NewInfections")
    assert first.startswith("0,380,9,20,0,29,0") and "=1+1 at the end" in capsys.readouterr().out


def test_a_disease_prints_as_a_table():
    lines = str(HOSPITAL).splitlines()
    assert lines[0].split() == ["From", "To", "How"]
    assert any("Recovered 70%" in line and "3 steps" in line for line in lines)
