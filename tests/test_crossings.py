"""Seeded epidemics that cross diseases, starts, groups, places, networks and interventions.

Each test holds the rows or a summary to something independent. `CROSSINGS=2000 pytest
tests/test_crossings.py` tries more of them.
"""

import math
import os
from random import Random

import numpy as np
import pytest
from scipy import sparse, stats

from mesa_sir import (
    Cordon,
    Disc,
    Disease,
    Epidemic,
    Groups,
    Half,
    Infection,
    Introduce,
    Landscape,
    Local,
    Network,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SIRModel,
    Transition,
    Vaccinate,
    VaryTransmission,
    compare_policies,
    ensemble,
    explain,
    infections_averted,
    simulate,
)
from tests.support import run

each_crossing = pytest.mark.parametrize("seed", range(int(os.environ.get("CROSSINGS", 14))))

SI = Infection("Susceptible", "Infected", by="Infected")
RECOVERY = Transition("Infected", "Recovered", probability=0.2)
DISEASES = [
    # Each with the other states in which people may start: susceptible, or away.
    (Disease(SI, RECOVERY), {}),
    (Disease(SI, Transition("Infected", "Recovered", period=stats.gamma(4))), {}),
    (
        Disease(
            Infection("Susceptible", "Exposed", by={"Infected": 1, "Mild": 0.5}),
            Transition("Exposed", {"Infected": 0.7, "Mild": 0.3}, period=stats.gamma(3)),
            Transition("Mild", "Recovered", probability=0.3),
            Transition("Infected", {"Recovered": 0.8, "Hospital": 0.2}, probability=0.2),
            Transition("Hospital", {"Recovered": 0.6, "Dead": 0.4}, probability=0.1),
            away=["Hospital", "Dead"],
        ),
        {"Dead": 150, "Hospital": 20},
    ),
    (
        Disease(
            Infection("Susceptible", "Infected", by="Biting"),
            Infection("Mosquito", "Biting", by="Infected", factor=2),
            RECOVERY,
            Transition("Biting", "Spent", probability=0.2),
        ),
        {"Mosquito": 500},
    ),
    (
        Disease(SI, Infection("Frail", "Infected", by="Infected", factor=2), RECOVERY),
        {"Frail": 200},
    ),
    (
        Disease(
            SI,
            Infection("Vaccinated", "Infected", by="Infected", factor=0.2),
            Transition("Vaccinated", "Susceptible", period=40),
            RECOVERY,
            columns=["Susceptible", "Vaccinated"],
        ),
        {},
    ),
    (
        Disease(
            SI,
            Infection(["Susceptible", "Recovered"], "Variant", by="Variant", factor=0.8),
            RECOVERY,
            Transition("Variant", "Immune", probability=0.25),
        ),
        {},
    ),
]
PLACES = [
    {},
    {},
    {"outbreak": "centre"},
    {"outbreak": Half("left"), "motion": "random"},
    {"landscape": Landscape(np.tile([1, 2, 0, 2], (24, 6))), "travel": 0.02},
    {"contacts": 2, "local_density": Local(Half("top"), 1.4)},
]


def measures(pick, disease, groups):
    into = "Vaccinated" if "Vaccinated" in disease.states else "Protected"
    trigger = pick([{}, {"at_step": 6}, {"when_infected": 0.03}])
    served = {"groups": ["old", "young"]} if groups and pick([0, 1]) else {}
    return [
        Vaccinate(0.5, into=into, efficacy=pick([1, 0.7]), **trigger | served),
        Vaccinate(doses=15, duration=20, into=into, **served),
        Vaccinate(0.3, into=pick([into, "Recovered"]), region=pick([None, Half("left")])),
        ReduceTransmission(0.2, duration=pick([10, 40]), ramp_steps=pick([0, 4]), **trigger),
        ReduceTransmission(0.4, when_infected=0.04, duration=5, repeat=True, ramp_steps=3),
        ReduceTransmission(0.3, region=Half("bottom"), **trigger),
        VaryTransmission({5: 0.3, 30: 1.1}),
        Quarantine(0.5, duration=pick([None, 12]), **trigger),
        Cordon(Disc(5), duration=15),
    ]


def crossing(seed):
    """An epidemic of about a thousand people, which comes to an end."""
    chance = Random(seed)
    pick = chance.choice
    disease, others = DISEASES[seed % len(DISEASES)]
    groups = pick([None, Groups({"young": 0.7, "old": 0.3}, [[9, 1], [2.3, 3]])])
    imports = Introduce(4, pick([None, *{"Variant", "Biting"} & set(disease.states)]), at_step=25)
    interventions = chance.sample(measures(pick, disease, groups), pick([0, 1, 2]))
    interventions += chance.sample([imports, Seasons(0.2, period=50)], pick([0, 0, 1, 2]))
    chance.shuffle(interventions)
    epidemic = Epidemic(
        disease=disease,
        susceptible=700,
        infected=pick([2, 20]),
        recovered=pick([0, 250]),
        initial=others | ({"Variant": 3} if "Variant" in disease.states else {}),
        groups=groups,
        infection_probability=pick([0.04, 0.12, 0.2]),
        substeps=pick([1, 1, 2]),
        identification=pick(["linear", "log"]),
        interventions=interventions,
        **pick(PLACES),
    )
    return on_a_network(epidemic, seed) if seed % 4 == 3 else epidemic


def on_a_network(epidemic, seed):
    """With weights, and perhaps with directions."""
    rng = np.random.default_rng(seed)
    people = epidemic.population
    ends = rng.integers(people, size=(2, 4 * people))
    matrix = sparse.csr_array((rng.uniform(0.5, 1, 4 * people), ends), shape=(people, people))
    places = {"boundary"}.union(*PLACES)
    kept = {name: value for name, value in epidemic.chosen().items() if name not in places}
    kept["interventions"] = [each for each in epidemic.interventions if not each.spatial]
    kept["initial"] = epidemic.with_interventions(tuple(kept["interventions"])).initial
    return Epidemic(**kept, network=Network(matrix, directed=seed % 8 == 3))


def with_formulas(epidemic, reading):
    """Each number that can be a formula is one, which reads the run and keeps its value."""

    def live(value):
        if isinstance(value, dict):
            return {name: live(each) for name, each in value.items()}
        return f"{value!r} + 0 * {reading}" if isinstance(value, float | int) else value

    def changed(settings, *names):
        return settings.replace(
            **{n: live(getattr(settings, n)) for n in names if hasattr(settings, n)}
        )

    disease = epidemic.disease
    return changed(epidemic, "infection_probability").replace(
        disease=disease.replace(
            infections=[changed(each, "factor", "by", "target") for each in disease.infections],
            transitions=[changed(each, "probability", "target") for each in disease.transitions],
        ),
        interventions=[
            each
            if getattr(each, "ramp_steps", 0)
            else changed(each, "factor", "fraction", "doses", "count")
            for each in epidemic.interventions
        ],
    )


def outside_events(epidemic):
    return [each for each in epidemic.interventions if isinstance(each, Introduce | Seasons)]


@each_crossing
def test_the_rows_and_tables_of_a_run_agree(seed):
    epidemic = crossing(seed)
    model = SIRModel(epidemic, record_transmissions=True, rng=seed)
    lattice = run(model, 40)
    assert lattice.equals(simulate(epidemic, steps=40, rng=seed))  # which runs ahead
    method = Random(seed).choice(["ode", "mean-field", "gillespie", "chain-binomial", "kinetic"])
    method = "ode" if method == "kinetic" and epidemic.network else method
    for rows in (lattice, simulate(epidemic, method, 40, seed)):
        states = [state.column for state in epidemic.states]
        np.testing.assert_allclose(rows[states].sum(axis=1), epidemic.population)
        assert rows.Recovered[0] == pytest.approx(epidemic.recovered)
        for state in states if epidemic.groups else ():
            np.testing.assert_allclose(rows[f"{state}_young"] + rows[f"{state}_old"], rows[state])
    in_the_tree = np.bincount(model.transmissions.Step, minlength=41)
    assert list(in_the_tree[1:]) == list(lattice.NewInfections[1:])


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "ode", "any other"])
def test_a_formula_that_keeps_its_value_gives_the_rows_of_that_number(seed, method):
    pick = Random(seed).choice
    if method == "any other":
        method = pick(["mean-field", "power", "chain-binomial", "kinetic", "stochastic-ca"])
    plain = crossing(seed)
    is_uneven = plain.motion != "collide" or plain.landscape or plain.local_density
    if (method == "stochastic-ca" and is_uneven) or (method == "kinetic" and plain.network):
        method = "mean-field"
    live = with_formulas(plain, pick(["t", "Susceptible", "new(Recovered, 3)", "NewInfections"]))
    ours, expected = (ensemble(each, method, 40, seed, runs=2) for each in (live, plain))
    np.testing.assert_allclose(ours.mean(), expected.mean(), rtol=1e-6, atol=1e-6)
    effective = [each.effective_reproduction_number[1:] for each in (ours, expected)]
    np.testing.assert_allclose(*effective, rtol=1e-6)


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_a_measure_that_does_nothing_averts_nothing(seed, method):
    epidemic = crossing(seed)
    idle = [Vaccinate(0), Vaccinate(0.5, at_step=99), Quarantine(0), ReduceTransmission(1)]
    measures = [Random(seed).choice(idle), *outside_events(epidemic)]
    averted = infections_averted(epidemic, method, 40, seed, runs=3, interventions=measures)
    assert averted.mean == pytest.approx(0, abs=1e-4) and averted.without > 0


@each_crossing
def test_derived_epidemics_differ_only_as_intended(seed):
    epidemic = crossing(seed).replace(substeps=1)
    control = epidemic.replace(interventions=outside_events(epidemic))
    if control != epidemic:
        expected = ensemble(control, "ode", 30).outcomes().final_size[0]
        assert infections_averted(epidemic, "ode", 30).without == pytest.approx(expected)
    curves = explain(epidemic, 30, seed, runs=2, remedies=False).curves
    assert curves.iloc[0].to_numpy() == pytest.approx(curves.ode[0])
    lattice = ensemble(epidemic, steps=30, rng=seed, runs=2).prevalence.mean(axis=0)
    np.testing.assert_allclose(curves.iloc[:, -1], lattice)


@each_crossing
@pytest.mark.parametrize("method", ["ode", "euler", "power", "mean-field"])
def test_r0_and_the_doubling_time_agree_with_the_early_growth(seed, method):
    """Among so many people that the susceptibles do not run out."""
    small = crossing(seed)
    options = {}
    if method in ("euler", "power"):
        options["time_step"] = Random(seed).choice([None, 1, 0.25])
    many = 10**12
    initial = {name: n if name == "Variant" else n * many for name, n in small.initial.items()}
    initial.pop("Hospital", None)
    epidemic = Epidemic(
        **{name: getattr(small, name) for name in ("disease", "groups", "substeps")},
        identification=small.identification,
        infection_probability=small.infection_probability,
        susceptible=small.susceptible * many,
        infected=1,
        initial=initial,
    )
    doubling_time = ensemble(epidemic, method, 0, **options).doubling_time
    runs = ensemble(epidemic, method, int(min(90, 35 * doubling_time)), **options)
    growth = math.log(runs.prevalence[0, -1] / runs.prevalence[0, -7]) / 6
    if runs.reproduction_number > 1.3:
        assert growth == pytest.approx(math.log(2) / runs.doubling_time, rel=0.01)
    elif runs.reproduction_number < 0.9:
        assert growth < 0 and runs.doubling_time == math.inf
    assert runs.effective_reproduction_number[0] == pytest.approx(runs.reproduction_number)


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_the_end_agrees_with_a_very_long_run(seed, method):
    epidemic = with_formulas(crossing(seed), "Infected") if seed % 3 == 2 else crossing(seed)
    ended = ensemble(epidemic, method, "end", seed, runs=2)
    long = ensemble(epidemic, method, ended.steps + 400, seed, runs=2)
    assert not (ended.unfinished or ended.so_far) and ended.died_out == long.died_out
    # The equations leave half a case, which causes a few more if R is just below 1.
    slack = 0 if method == "lattice" else 0.01 * epidemic.population
    first, second = (each.outcomes().final_size.to_numpy() for each in (ended, long))
    np.testing.assert_allclose(first, second, atol=slack)


@each_crossing
def test_a_number_that_is_not_marked_does_not_change(seed):
    epidemic = crossing(seed)
    final = ensemble(epidemic, "ode", "end").outcomes().iloc[0]
    for steps in (10, 30, 60, 120):
        early = ensemble(epidemic, "ode", steps)
        outcomes = early.outcomes().iloc[0]
        for name in {"peak", "final_size", "final_Dead"} & set(final.index) - set(early.so_far):
            assert final[name] - outcomes[name] <= max(0.5, 0.001 * outcomes[name]), (name, steps)


@each_crossing
def test_a_run_died_out_just_if_it_spared_most_of_those_at_risk(seed):
    epidemic = crossing(seed)
    runs = ensemble(epidemic, "lattice", "end", seed, runs=6)
    sizes = runs.outcomes().final_size.to_numpy()
    everyone = epidemic.population
    first = runs["Susceptible"]
    assert not np.array(runs.minor)[sizes > 0.1 * everyone].any()
    assert np.array(runs.minor)[sizes < 0.1 * first.min(axis=1)].all()


@each_crossing
@pytest.mark.parametrize("method", ["lattice", "gillespie", "ode"])
def test_policies_are_their_ensembles_and_every_infection_is_an_entry(seed, method):
    epidemic = crossing(seed)
    added = Vaccinate(0.3, at_step=4, into="Jabbed", name="Jabs")
    entered = [epidemic.table.state(state).column for state in epidemic.table.entered]
    if epidemic.table.first_contagious.column not in entered:  # imports would skip the latent state
        epidemic = epidemic.with_interventions(
            tuple(i for i in epidemic.interventions if i.is_policy)
        )
    cases = " + ".join(f"total(new({column}))" for column in entered)
    outcomes = {"cases": cases, "jabbed": "final(Jabbed)", "final_size": "final_size"}
    size = {"steps": 40, "runs": 3, "rng": seed}
    policies = {"nothing": [], "jabs": added}
    runs = compare_policies(epidemic, policies, outcomes=outcomes, methods=method, **size).runs
    plain = [
        ensemble(epidemic, method, interventions=[*epidemic.interventions, *more], **size)
        for more in ([], [added])
    ]
    expected = {
        "cases": [each["NewInfections"].sum(axis=1) for each in plain],
        "jabbed": [np.zeros(len(plain[0])), plain[1]["Jabbed"][:, -1]],
        "final_size": [each.outcomes().final_size for each in plain],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(runs[name], np.concatenate(values), rtol=1e-5, err_msg=name)
