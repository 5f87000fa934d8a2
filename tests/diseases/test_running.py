"""Declared diseases by every method, against a plain step, closed forms and reference values."""

import copy

import mesa
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mesa_sir import (
    ComparisonModel,
    Disease,
    Epidemic,
    Infection,
    Person,
    Quarantine,
    SelfIsolation,
    SIRModel,
    Transition,
    compare,
    distance,
    ensemble,
    explain,
    generation_intervals,
    load_sweep,
    maps,
    reference,
    simulate,
    sweep,
)
from mesa_sir.lattice import infection
from mesa_sir.methods import METHODS
from mesa_sir.run import model_of
from tests.diseases.examples import HOSPITAL, STRAINS, six_states
from tests.support import SMALL, as_plain, assert_mean, refused, run

REFERENCE = Epidemic(
    susceptible=9900, infected=100, disease=six_states(), infection_probability=0.12
)


def test_the_reference_ode():
    rows = simulate(REFERENCE, "ode", 200)
    assert REFERENCE.reproduction_number == pytest.approx(2.49399, abs=5e-6)
    found = rows.Contagious.max(), rows.Contagious.idxmax(), *rows.iloc[-1][["Susceptible", "Dead"]]
    assert found == pytest.approx((1267.164, 44, 1053.966, 113.446), abs=6e-4)


def test_the_reference_lattice():
    runs = ensemble(REFERENCE, steps=200, runs=200, rng=1)
    assert_mean(runs.outcomes().peak, 1253, 48 / 60**0.5)
    assert_mean(runs["Susceptible"][:, -1], 1103, 54 / 60**0.5)
    assert_mean(runs.outcomes().final_Dead, 115, 10 / 60**0.5)


@st.composite
def epidemics(draw, most_states=20, timed=False):
    """A random disease. Everybody starts in some state, and perhaps the last state is away."""
    names = [f"State {i}" for i in range(draw(st.integers(3, most_states)))]
    present = names[:-1] if draw(st.booleans()) else names
    tenths = st.integers(1, 9).map(lambda n: n / 10)

    def some(states, most=3):
        return draw(st.lists(st.sampled_from(states), min_size=1, max_size=most, unique=True))

    def targets():
        first, *others = some(names, 2)
        return {first: (share := draw(tenths)), others[0]: 1 - share} if others else first

    def infection(sources, contagious):
        weights = {name: draw(tenths) for name in contagious}
        return Infection(sources, targets(), by=weights, factor=2 * draw(tenths))

    rules = [infection(names[0], [names[1]])]
    rules += [infection(some(present), some(present)) for _ in range(draw(st.integers(0, 3)))]
    movers = names if timed else present
    for _ in range(draw(st.integers(0, 4))):
        rules.append(Transition(some(movers, 6), targets(), probability=draw(tenths) / 5))
    if timed and draw(st.booleans()):
        rules.append(Transition(some(movers), targets(), period=draw(st.integers(3, 5))))
    disease = Disease(*rules, away=set(names) - set(present), columns=names)
    return Epidemic(disease=disease, initial={name: draw(st.integers(2, 5)) for name in names})


@given(epidemics())
def test_the_ode_follows_the_plain_right_hand_side(epidemic):
    rows = simulate(epidemic, "ode", steps=8)[[state.column for state in epidemic.states]]

    def slope(time, people):
        return list(reference.derivative(dict(zip(rows, people, strict=True)), epidemic).values())

    plain = solve_ivp(slope, (0, 8), rows.iloc[0], t_eval=range(9), rtol=1e-9, atol=1e-9)
    np.testing.assert_allclose(rows, plain.y.T, rtol=1e-5, atol=1e-6)


@given(epidemics(), st.integers(0, 2**40), st.sampled_from(["hex", "square"]), st.booleans())
def test_the_lattice_equals_the_plain_step(epidemic, seed, lattice, recorded):
    epidemic = epidemic.replace(size=(6, 5), lattice=lattice, infection_probability=0.7)
    model = SIRModel(epidemic, rng=seed, record_transmissions=recorded)
    expected = as_plain(model)
    for time in range(1, 7):
        model.step()
        expected = reference.step(expected, epidemic, seed, time)
        assert as_plain(model) == expected
    for state in epidemic.states:
        assert model.count(state) == sum(person.state is state for person in model.agents)


@settings(max_examples=12)
@given(epidemics(most_states=6, timed=True))
@pytest.mark.parametrize("method", METHODS)
def test_every_method_conserves_people(method, epidemic):
    keywords = {"contacts": 2, "infection_probability": 0.02, "interventions": Quarantine(0.5)}
    keywords |= {"kernel": {"kind": "gaussian", "width": 0.4}} if method == "pde" else {}
    rows = simulate(epidemic, method, 8, rng=1, **keywords)
    people = rows[list(rows.attrs["states"])]
    assert people.min().min() >= 0
    np.testing.assert_allclose(people.sum(axis=1), epidemic.population, rtol=1e-9)


@pytest.mark.statistical
@settings(max_examples=12)
@given(epidemics(most_states=7), st.sampled_from(["linear", "log"]))
def test_the_mixed_lattice_with_many_substeps_is_on_the_ode(epidemic, identification):
    crowd = {state.column: 4000 * count for state, count in epidemic.start.items()}
    epidemic = Epidemic(disease=epidemic.disease, initial=crowd, identification=identification)
    epidemic = epidemic.replace(size=epidemic.grid.width, motion="mixed", substeps=40)
    lattice, ode = (simulate(epidemic, method, 6, rng=1) for method in ("lattice", "ode"))
    columns = [*lattice.attrs["states"], "NewInfections"]
    assert abs(lattice[columns] - ode[columns]).max().max() < 2.5 * epidemic.population**0.5


@pytest.mark.statistical
@pytest.mark.parametrize("keywords", [{}, {"kernel": {"kind": "disc", "radius": 30}}])
@pytest.mark.parametrize("disease", [HOSPITAL, STRAINS])
def test_the_mean_field_map_is_the_mixed_lattices_mean(disease, keywords):
    start = {"susceptible": 36_000, "infected": 2000, "initial": {disease.states[-3]: 2000}}
    epidemic = Epidemic(disease=disease, motion="mixed", substeps=2, **start, **keywords)
    runs, expected = (
        ensemble(epidemic, steps=12, runs=40, rng=1),
        simulate(epidemic, "mean-field", 12),
    )
    for state in disease.states:
        assert_mean(runs[state][:, -1], expected[state].iloc[-1], 1)


@pytest.mark.parametrize("method", ["euler", "power", "mean-field", "lattice"])
def test_substeps_close_the_gap_and_leave_the_ode_alone(method):
    coarse = Epidemic(
        size=46, motion="mixed", identification="density" if method == "power" else "log"
    )
    fine = coarse.replace(substeps=16)
    ode = simulate(coarse, "ode")
    assert ode.equals(simulate(fine, "ode"))
    far, near = (ensemble(each, method, runs=20, rng=1) for each in (coarse, fine))
    assert near.steps == 100 and distance(near, ode) < distance(far, ode) / 6


@pytest.mark.parametrize("method", ["lattice", "mean-field"])
@pytest.mark.parametrize("substeps", [1, 3])
def test_a_period_lasts_as_many_steps_with_substeps(method, substeps):
    rows = simulate(
        method=method, steps=6, infection_probability=0, infectious_period=4, substeps=substeps
    )
    assert list(rows.Infected) == [500] * 4 + [0] * 3


def test_a_period_competes_with_a_probability():
    start = {"susceptible": 0, "infected": 50_000, "infection_probability": 0}
    rows = simulate(disease=HOSPITAL, steps="end", rng=1, **start)
    dead = 50_000 * (1 - 0.95**6) * 0.3
    assert rows.index[-1] == 9 and abs(rows.Dead.iloc[-1] - dead) < 4 * dead**0.5
    assert simulate(disease=HOSPITAL, method="euler", **start).Dead.iloc[-1] == pytest.approx(dead)


def test_births_keep_measles_at_its_endemic_level():
    everyone = ["Susceptible", "Infected", "Recovered"]
    measles = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Recovered", probability=0.1),
        Transition(everyone, "Susceptible", probability=0.02),
    )
    rows = simulate(disease=measles, method="ode", steps=900)
    assert rows.Susceptible.iloc[-1] == pytest.approx(9999 * 0.12 / 0.4) and not rows.attrs["over"]


def test_those_who_are_away_leave_the_lattice_and_come_back():
    model = SIRModel(disease=HOSPITAL, behaviours=SelfIsolation(delay=4), rng=1, **SMALL)
    seen = 0
    while not model.is_over():
        model.step()
        away = model.people.having("In hospital", "Dead")
        assert not (model.people.present & away).any() and not (model.people.isolated & away).any()
        assert model.space.counts().sum() == 400 - away.sum() - model.people.isolated.sum()
        seen += model.count("In hospital")
    model.step()
    assert seen > 0 and model.space.counts().sum() == 400 - model.count("Dead") < 400


def test_an_infection_from_outside_counts_and_never_ends():
    spillover = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Susceptible", "Infected", probability=0.01),
        Transition("Infected", "Recovered", probability=0.5),
    )
    for method in ("lattice", "ode", "mean-field"):
        rows = simulate(
            method=method, disease=spillover, susceptible=300, infected=0, steps=9, rng=1
        )
        assert rows.NewInfections.sum() == pytest.approx(300 - rows.Susceptible.iloc[-1])
    assert not SIRModel(disease=spillover, infected=0).is_over()


class Diarist(Person):
    def __init__(self, model):
        super().__init__(model)
        self.diary, self.source, self.recovered = [], None, False

    def on_infected(self, source):
        self.source = source

    def on_recovered(self):
        self.recovered = True

    def on_change(self, old, new):
        self.diary.append((old, new))


@pytest.mark.parametrize("substeps", [1, 3])
def test_hooks_the_tree_and_checkpoints_follow_every_change(substeps, tmp_path):
    keywords = {"disease": HOSPITAL, "substeps": substeps, "rng": 1, **SMALL}
    model = SIRModel(agent_class=Diarist, record_transmissions=True, **keywords)
    run(model, 9)
    model.save(tmp_path / "model")
    twins = SIRModel.load(tmp_path / "model"), copy.deepcopy(model)
    rows = run(model, 90)
    assert rows.equals(simulate(steps=99, **keywords))
    for twin in twins:
        assert run(twin, 90).equals(rows)
        assert [p.diary for p in twin.agents] == [p.diary for p in model.agents]
    sources = model.transmissions.dropna().set_index("AgentID").SourceID.to_dict()
    assert sources == {p.unique_id: p.source.unique_id for p in model.agents if p.source}
    assert (
        len(generation_intervals(model.transmissions)) == len(sources) == rows.NewInfections.sum()
    )
    for person in model.agents:
        path = [*(old for old, _ in person.diary), person.state]
        assert [new for _, new in person.diary] == path[1:]
        assert person.recovered == (person.state == "Recovered")


@pytest.mark.parametrize("method", ["lattice", "stochastic-ca"])
def test_each_strain_is_caught_from_its_own(method):
    model = model_of(method)(
        disease=STRAINS, initial={"B": 20}, record_transmissions=True, rng=1, **SMALL
    )
    run(model, 40)
    tree = model.transmissions
    had = set(zip(tree.AgentID, tree.State, strict=True))
    caught = tree.dropna()
    assert set(caught.State) == {"A", "B"} and tree.AgentID.duplicated().any()
    assert (caught.SourceState == caught.State).all()
    assert set(zip(caught.SourceID, caught.State, strict=True)) <= had


def test_a_new_disease_needs_no_compilation():
    simulate(disease=STRAINS, steps=2, **SMALL)
    compiled = infection.advance.dispatcher.signatures.copy()
    simulate(disease=six_states(away="Dead"), steps=2, **SMALL)
    assert infection.advance.dispatcher.signatures == compiled and len(compiled) <= 1


def test_the_analysis_follows_everyone_contagious():
    keywords = {"disease": STRAINS, "initial": {"B": 20}, "steps": 30, "rng": 1, **SMALL}
    result = compare(runs=1, **keywords)
    gap = result.curves.A + result.curves.B - result.curves.BaselineContagious
    assert result.distance_mean == pytest.approx(np.trapezoid(abs(gap)) / 420)
    assert distance(result.simulated, result.baseline) == pytest.approx(result.distance_mean)
    parameters = {"epidemic": result.simulated.epidemic, "seed": 1}
    rows = mesa.batch_run(ComparisonModel, parameters, max_steps=30, display_progress=False)
    assert rows[-1]["Distance"] == pytest.approx(result.distance_mean)
    ladder = explain(runs=3, **keywords)
    assert list(ladder.curves["ode"]) == pytest.approx(list(result.curves.BaselineContagious))
    assert maps(**keywords)["Had A"][-1].sum() == result.curves["Had A"].iloc[-1]


def test_a_dotted_path_reaches_any_transition(tmp_path):
    axes = {
        "disease.Infected.in hospital.probability": [0, 0.1],
        "disease.In hospital.Dead.share": [0.5],
    }
    table = sweep(Epidemic(disease=HOSPITAL, **SMALL), axes, runs=1, rng=1, out=tmp_path / "a")
    transitions = list(HOSPITAL.transitions)
    transitions[2] = transitions[2].replace(probability=0.1)
    transitions[3] = transitions[3].replace(target={"Recovered": 0.5, "Dead": 0.5})
    by_hand = simulate(disease=HOSPITAL.replace(transitions=transitions), rng=1, **SMALL)
    assert list(table.final_Dead) == [0, by_hand.Dead.iloc[-1]]
    assert "In hospital" in load_sweep(tmp_path / "a", curves=True)
    named = sweep({"disease.Infected.Recovered.period": [3]}, runs=1, rng=1, **SMALL)
    assert named.peak[0] == simulate(infectious_period=3, rng=1, **SMALL).Infected.max()
    with refused("no rules lead from Recovered to Infected"):
        sweep({"disease.Recovered.Infected.probability": [0.1]})


def test_deaths_that_befall_everyone_leave_no_outcome_open():
    mortal = Disease(
        Infection("S", "I", by="I"), Transition("I", "R", 0.2), Transition([*"SIR"], "Dead", 1e-4)
    )
    assert len(simulate(disease=mortal, method="ode", steps="end")) < 150


def test_a_strain_that_nobody_has_is_noted_and_does_not_prolong_the_run():
    rows = simulate(disease=STRAINS, method="ode", steps="end")
    assert "without it the ODE's R0 is 2" in rows.attrs["notes"][0] and len(rows) < 150


def test_a_sweep_says_that_a_given_r0_undoes_its_axis():
    with pytest.warns(UserWarning, match="makes up for"):
        table = sweep({"recovery_probability": [0.1, 0.2]}, reproduction_number=2, steps=2, runs=1)
    assert table.note.str.contains("given R0").all()
