"""Every method against reference values, plain implementations and the other methods."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from mesa_sir import (
    Cordon,
    Disc,
    Disease,
    Epidemic,
    Groups,
    Half,
    Infection,
    Introduce,
    ODEModel,
    Quarantine,
    ReduceTransmission,
    Seasons,
    Transition,
    Vaccinate,
    VaryTransmission,
    ensemble,
    simulate,
)
from mesa_sir.methods import METHODS
from tests.formulas.examples import AWARE, AWARENESS, BEDS, LOCKDOWN, TOWN, sir
from tests.support import SMALL, assert_mean, assert_same_mean, refused
from tests.test_running_ahead import assert_alike

AGES = Groups({"young": 0.75, "old": 0.25})
WELL_MIXED = ["lattice", "ode", "euler", "mean-field", "gillespie", "chain-binomial"]
EVERY_KIND = [*WELL_MIXED, "integral"]

# Reference values, which come from implementations that share no code with this package


@pytest.mark.parametrize(
    "epidemic",
    [
        AWARE,
        AWARE.replace(interventions=(), disease=sir(AWARENESS)),
        AWARE.replace(interventions=(), infection_probability=f"0.075 * {AWARENESS}"),
        AWARE.replace(interventions=(), transmission_rate=f"0.3 * N / (N - 1) * {AWARENESS}"),
    ],
    ids=range(4),
)
def test_the_reference_with_awareness(epidemic):
    ode = simulate(epidemic, "ode", 200)
    assert (ode.Infected.max(), ode.Infected.idxmax()) == (pytest.approx(314.130, abs=5e-4), 54)
    assert ode.Susceptible.iloc[-1] == pytest.approx(5406.594, abs=5e-4)
    assert ode.attrs["reproduction_number"] == pytest.approx(3)
    runs = ensemble(epidemic, steps=200, runs=60, rng=1)
    assert_mean(runs["Infected"].max(axis=1), 330, 18 / 60**0.5)
    assert_mean(runs["Susceptible"][:, -1], 5506, 86 / 60**0.5)


@pytest.mark.parametrize(
    ("interventions", "ode", "dead", "peak"),
    [
        ((), (262.071, 285.050), (254, 17), (283, 14)),
        (LOCKDOWN, (134.541, 141.988), (121, 14), (139, 12)),
    ],
)
def test_the_reference_with_beds(interventions, ode, dead, peak):
    rows = simulate(BEDS, "ode", 300, interventions=interventions)
    assert (rows.Dead.iloc[-1], rows.Hospital.max()) == pytest.approx(ode, abs=5e-4)
    runs = ensemble(BEDS, steps=300, runs=60, rng=1, interventions=interventions)
    assert_mean(runs["Dead"][:, -1], dead[0], dead[1] / 60**0.5)
    assert_mean(runs["Hospital"].max(axis=1), peak[0], peak[1] / 60**0.5)
    if interventions:
        (spell,) = rows.attrs["interventions"]
        assert (spell["intervention"], spell["fired_at"], spell["ended_at"]) == ("Lockdown", 13, 50)
        assert list(rows.index[rows.Lockdown == 1]) == list(range(14, 51))
        assert_mean(runs["Lockdown"].sum(axis=1), 49, 10 / 60**0.5)


# Plain implementations


def town_by_hand(steps, advance):
    """TOWN's rows. `advance(slope, time, people)` gives the people a step later."""
    rows = [np.array([380.0, 20, 0, 0, 0])]
    is_shut = False
    for row in range(steps):
        hospital, dead = rows[-1][3:]
        is_shut = hospital >= 6 if is_shut else hospital > 12
        b = 0.5 * (0.3 if is_shut else 1) / (1 + 0.3 * (dead - rows[max(row - 7, 0)][4]))

        def slope(t, people, b=b):
            s, i, _, h, _ = people
            deaths = (0.01 + 0.04 * max(h - 5, 0) / max(h, 1)) * h
            new = b * s * i / 400
            return np.array(
                [-new, new - 0.2 * i, 0.16 * i + 0.08 * h, 0.04 * i - 0.08 * h - deaths, deaths]
            )

        rows.append(advance(slope, row, rows[-1]))
    return np.array(rows)


def by_scipy(slope, time, people):
    return solve_ivp(slope, (time, time + 1), people, rtol=1e-11, atol=1e-11).y[:, -1]


@pytest.mark.parametrize(
    ("method", "more"),
    [
        ("ode", {}),
        ("ode", {"identification": "log", "interventions": ()}),
        ("ode", {"groups": AGES}),
        ("ode", {"interventions": (*TOWN.interventions, Seasons(0))}),  # not in compiled code
        ("reaction-diffusion", {}),
        ("euler", {}),
    ],
)
def test_the_equations_against_a_plain_loop(method, more):
    if more.get("identification"):  # the factor is on α, so under log only the rates are exact
        rows = simulate(TOWN, method, 60, **more)
        linear = simulate(TOWN, method, 60, interventions=())
        np.testing.assert_allclose(rows.Dead, linear.Dead, rtol=1e-7)
        return
    advance = (
        (lambda slope, t, people: people + slope(t, people)) if method == "euler" else by_scipy
    )
    rows = simulate(TOWN, method, 60, **more)
    assert rows.Lockdown.sum() > 5
    states = ["Susceptible", "Infected", "Recovered", "Hospital", "Dead"]
    np.testing.assert_allclose(rows[states], town_by_hand(60, advance), rtol=2e-6, atol=1e-6)


@pytest.mark.parametrize("substeps", [1, 4])
def test_whole_steps_read_the_counts_from_before_and_the_time_of_the_end(substeps):
    disease = sir(factor=0, recovery="t * Infected / N / 10")
    ill = 10_000
    for tick in range(1, 3 * substeps + 1):
        ill -= ill * tick / substeps * ill / 10_000 / 10 / substeps
    start = {"disease": disease, "susceptible": 0, "infected": 10_000, "substeps": substeps}
    assert simulate(method="mean-field", steps=3, **start).Infected[3] == pytest.approx(ill)
    for method in ("lattice", "chain-binomial"):
        assert_mean(ensemble(method=method, steps=3, rng=1, **start)["Infected"][:, 3], ill)


def test_gillespie_reads_the_time_and_the_counts_at_each_instant():
    alone = {"method": "gillespie", "susceptible": 0, "steps": 2, "rng": 1}
    ageing = ensemble(disease=sir(recovery="t / 2"), infected=500, runs=200, **alone)
    assert_mean(ageing["Infected"][:, 2], 500 * math.exp(-1))
    queue = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Recovered", rate="min(20 / Infected, 20)"),
    )
    served = ensemble(disease=queue, infected=100, runs=2000, **alone)["Recovered"][:, 2]
    assert_mean(served, 40)  # a Poisson count
    assert_mean((served - 40) ** 2, 40)


def test_a_stiff_formula_is_solved():
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected", factor=0),
        Transition("Infected", "Recovered", rate="1e6 if t >= 1 else 0"),
        Transition("Recovered", "Infected", rate="3e6 * (t >= 1)"),
    )
    assert list(simulate(disease=disease, method="ode", steps=2).Infected) == pytest.approx(
        [500, 500, 375]
    )


# Drawn formulas

SHARES = st.recursive(
    st.sampled_from(
        [
            "Susceptible / N",
            "1 / (1 + 30 * Infected / N)",
            "exp(-8 * new(Recovered, 3) / N)",
            "0.6 + 0.4 * cos(t / 3)",
            "(1 if t < 5 else 0.4)",
            "1 - Recovered / N",
        ]
    ),
    lambda parts: st.builds(
        str.format,
        st.sampled_from(["min({}, {})", "max({}, {})", "sqrt(({}) * ({}))"]),
        parts,
        parts,
    ),
    max_leaves=3,
)


@pytest.mark.statistical
@settings(max_examples=12)
@given(SHARES, SHARES, SHARES, SHARES)
def test_the_mixed_lattice_with_many_substeps_is_on_the_ode(factor, onset, share, reduction):
    disease = Disease(
        Infection("Susceptible", "Exposed", by="Infected", factor=factor),
        Transition(
            "Exposed", {"Infected": share, "Recovered": f"1 - ({share})"}, rate=f"0.2 + ({onset})"
        ),
        Transition("Infected", "Recovered", 0.2),
    )
    epidemic = Epidemic(
        disease=disease,
        susceptible=19_000,
        infected=1000,
        size=70,
        transmission_rate=1.2,
        interventions=ReduceTransmission(reduction, at_step=4),
        motion="mixed",
        substeps=100,
    )
    ode = simulate(epidemic, "ode", 12)
    runs = ensemble(epidemic, steps=12, runs=12, rng=1)
    for state in ("Susceptible", "Infected"):
        for step in (4, 12):  # a step of 1/100 leaves an error of its own, of up to 0.1% of all
            assert_mean(runs[state][:, step], ode[state][step], its_error=5)


# All methods alike

LIVE_SHARES = Disease(
    Infection(
        "Susceptible",
        {"Exposed": "1 - Recovered / N", "Infected": "Recovered / N"},
        by={"Infected": "1 + 0.5 * sin(t)"},
    ),
    Transition(
        "Exposed", {"Infected": "0.5 + 0.5 * (t > 6)", "Recovered": "0.5 * (t <= 6)"}, period=2
    ),
    Transition("Infected", "Recovered", {"young": "0.1 + Recovered_old / N", "old": 0.1}),
)
CASES = [
    TOWN.chosen(),
    TOWN.chosen() | {"identification": "log", "substeps": 3},
    {"disease": sir(AWARENESS, "0.05 + t / 2000")},
    {"infection_probability": f"0.3 * {AWARENESS}", "interventions": Seasons(0.5, 17)},
    {"disease": LIVE_SHARES, "groups": AGES, "initial": {"Exposed_old": 4}},
    {
        "groups": AGES,
        "identification": "log",
        "substeps": 2,
        "interventions": [
            ReduceTransmission("exp(-NewInfections_old / 3)", groups="old", until="t >= 30"),
            ReduceTransmission("0.9 - 0.5 * Jab", when_infected=0.1, until="new(Infected, 4) < 9"),
            Vaccinate("Infected / N", at_step=5, name="Jab"),
        ],
    },
    {
        "interventions": Vaccinate(
            doses="0.3 * new(Infected) + 0.4", every=2, efficacy=0.7, name="V"
        )
    },
    {"interventions": Vaccinate(doses={3: 20, 4: 0, 9: 500}, wasted_on="Recovered")},
    {"interventions": Quarantine("Recovered / N", at_step=2, until="Infected < 60")},
    {"interventions": ReduceTransmission(0.2, when_infected=0.1, until="sin(t) > 0", repeat=True)},
    {"interventions": Introduce(2, when="Infected < 9", duration=2, repeat=True, name="Trips")},
    {
        "interventions": ReduceTransmission(
            0, when="Infected > 30", until_infected=0.05, repeat=True, name="L"
        )
    },
]


@pytest.mark.parametrize("keywords", CASES)
@pytest.mark.parametrize("method", ["lattice", "gillespie", "chain-binomial", "stochastic-ca"])
def test_running_ahead_gives_the_rows_of_a_model(method, keywords):
    assert_alike(method, Epidemic(**SMALL | keywords), 140, runs=6 if method == "lattice" else 2)


def test_running_ahead_with_regions():
    interventions = [
        ReduceTransmission(AWARENESS, region=Half("left"), name="West"),
        Cordon(Disc(3), when="West and Infected > 30", until="Infected < 20", name="Wall"),
    ]
    assert_alike("lattice", Epidemic(**SMALL, interventions=interventions), 90, runs=4)


@pytest.mark.parametrize("method", METHODS)
def test_every_method_gives_the_same_rows_for_a_formula_and_for_its_keywords(method):
    formulas = [
        ReduceTransmission("0.5 if t >= 3 else 1", until="t >= 9"),
        Vaccinate(doses="4 + 0 * t", when="t >= 2", until="t > 6"),
    ]
    keywords = [
        ReduceTransmission(0.5, at_step=3, duration=6),
        Vaccinate(doses=4, at_step=2, duration=5),
    ]
    runs = 300 if method == "gillespie" else 1
    first, second = (
        ensemble(None, method, 12, 1, runs=runs, interventions=each, **SMALL)
        for each in (formulas, keywords)
    )
    if method == "gillespie":  # with formulas for rates, it draws in another way
        for state in ("Infected", "Recovered"):
            assert_same_mean(first[state][:, 12], second[state][:, 12])
    else:
        np.testing.assert_allclose(first.mean(), second.mean(), rtol=1e-6)


@pytest.mark.parametrize("method", EVERY_KIND)
def test_entries_are_counted_however_people_enter(method):
    """Probe is in force just if the formula's count of entries differs from that of the rows."""
    disease = Disease(
        Infection("Susceptible", "Exposed", by="Infected"),
        Transition("Exposed", "Infected", period=3),
        Transition("Infected", "Recovered", 0.2),
    )
    balances = [
        "Recovered_old - new(Recovered_old, 99)",
        "new(Exposed, 2) - new(NewInfections, 2)",
        "Infected - 20 - new(Infected, 99) + Recovered - 9",
    ]
    probes = [
        ReduceTransmission(1, when=f"abs({text}) > 1e-5 and t > 1", name=f"Probe{i}")
        for i, text in enumerate(balances)
    ]
    rounds = [Vaccinate(doses=9, at_step=0), Introduce(3, "Exposed", every=4)]
    control = ReduceTransmission(1, when="new(Recovered, 3) > 1", name="Control")
    interventions = [*probes, *rounds, control]
    rows = simulate(
        None, method, 30, 1, disease=disease, groups=AGES, interventions=interventions, **SMALL
    )
    assert rows.filter(like="Probe").sum().tolist() == [0, 0, 0]
    assert rows.Control.any()


@pytest.mark.parametrize("method", EVERY_KIND)
@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"disease": sir(recovery="0.1 * (5 - t)")}, ["'0.1 * (5 - t)'", "step 6", "from 0 to 1"]),
        ({"disease": sir("sqrt(5 - t)")}, ["'sqrt(5 - t)'", "not a number at step 6"]),
        ({"interventions": Vaccinate(doses="4 - t", every=1)}, ["'4 - t'", "is -1 at step 5"]),
        ({"interventions": Vaccinate(0.1, when="log(4 - t) > 9")}, ["log(4 - t) > 9", "step 5"]),
        ({"interventions": ReduceTransmission("t / 5", at_step=2)}, ["'t / 5'", "step 6"]),
        (
            {
                "disease": Disease(
                    *sir().infections, Transition("Infected", {"A": "1", "B": "t > 4"}, 0.1)
                )
            },
            ["the sum of the shares", "'t > 4'", "is 2"],
        ),
    ],
)
def test_a_value_out_of_range_stops_the_run_but_only_when_it_is_reached(method, keywords, words):
    assert len(simulate(None, method, 5, 1, **keywords | SMALL)) == 6
    with refused(*words, "Susceptible=", "Infected="):
        simulate(None, method, 9, 1, **keywords | SMALL)


@pytest.mark.parametrize("method", WELL_MIXED)
def test_a_formula_is_not_asked_while_its_intervention_is_off(method):
    late = ReduceTransmission("4 / t", at_step=5, until="Recovered / Recovered < 1")
    assert len(simulate(None, method, 9, 1, interventions=late, **SMALL)) == 10


# R, and the end


@pytest.mark.parametrize("method", WELL_MIXED)
@pytest.mark.parametrize("where", ["disease", "intervention", "strength"])
def test_the_effective_r_takes_each_formula_at_its_row(method, where):
    factor = "1 / (1 + 9 * Infected / N + t / 50)"
    keywords = {
        "disease": {"disease": sir(factor, "0.1 + t / 500")},
        "intervention": {"interventions": ReduceTransmission(factor)},
        "strength": {"infection_probability": f"0.1 * {factor}"},
    }[where]
    runs = ensemble(None, method, 30, 1, runs=1, **keywords)
    rows = runs.mean()
    slower = 1 + 9 * rows.Infected / 10_000 + rows.index / 50
    shorter = 1 + rows.index / 50 if where == "disease" else 1
    expected = runs.reproduction_number * rows.Susceptible / 9999 / slower / shorter
    assert runs.reproduction_number == pytest.approx(
        ensemble(None, method, 0, runs=1).reproduction_number
    )
    np.testing.assert_allclose(runs.effective_reproduction_number, expected)


def test_an_ode_is_not_over_while_a_formula_can_bring_the_disease_back():
    rows = simulate(disease=sir("0 if 1 <= t < 150 else 1"), method="ode", steps="end")
    assert rows.Infected[149] < 0.01 < 1000 < rows.Infected[150:].max()
    stays_shut = simulate(disease=sir("exp(-Recovered / 20)"), method="ode", steps="end")
    assert len(stays_shut) < 150


@pytest.mark.parametrize("method", WELL_MIXED)
def test_a_run_to_the_end_waits_for_imports_that_a_formula_will_bring(method):
    def steps(when):
        return len(simulate(None, method, "end", 1, **SMALL, interventions=Introduce(2, when=when)))

    assert steps("t >= 400") > 400 > steps("Recovered > 1000")


@pytest.mark.parametrize("method", WELL_MIXED)
@pytest.mark.parametrize(
    "trigger", [{"when": "t > 1"}, {"when_infected": 0.01}, {"repeat": False, "duration": 9}]
)
def test_nothing_fires_while_until_is_true(method, trigger):
    keywords = {"until": "t < 2 or t > 8", "duration": 3, "repeat": True, "name": "Trips"} | trigger
    rows = simulate(None, method, "end", 1, **SMALL, interventions=Introduce(1, **keywords))
    assert list(rows.index[rows.Trips == 1]) == list(range(3, 10))


@pytest.mark.parametrize("method", WELL_MIXED)
def test_a_name_gives_a_column_for_the_steps_in_force(method):
    interventions = [
        ReduceTransmission(0.5, at_step=2, duration=3, name="School closure"),
        Vaccinate(0.1, when="count('School closure')", name="Jab"),
        VaryTransmission({4: 0.9}, name="Always"),
    ]
    rows = simulate(None, method, 6, 1, interventions=interventions)
    assert list(rows["School closure"]) == [0, 0, 0, 1, 1, 1, 0]
    assert list(rows.Jab) == [0, 0, 0, 0, 1, 0, 0]
    assert rows.Always.sum() == 6
    assert pd.DataFrame(rows.attrs["interventions"]).intervention[0] == "School closure"


def test_a_formula_can_be_added_to_a_running_model():
    model = ODEModel(**SMALL)
    late = ReduceTransmission(AWARENESS, until="Infected < 50")
    for step in range(30):
        if step == 6:
            model.intervene(late)
        model.step()
    planned = simulate(None, "ode", 30, **SMALL, interventions=late.replace(at_step=6))
    assert model.infected == pytest.approx(planned.Infected[30], rel=1e-7)
    assert simulate(model.epidemic, "ode", 30).equals(planned)
    with refused("entries into Recovered", "when the model is made"):
        model.intervene(Vaccinate(0.1, when="new(Recovered) > 3"))


def test_an_equation_ends_under_an_intervention_that_is_renewed_for_ever():
    def rows(**keywords):
        lockdown = ReduceTransmission(0.05, **keywords)
        return simulate(None, "ode", "end", **SMALL, interventions=lockdown)

    renewed = rows(when="Recovered > 20", duration=30, repeat=True)
    assert len(renewed) == len(rows(when="Recovered > 20"))
    # This condition still holds when half a person is ill, but no longer at step 150.
    lifted = rows(when="Recovered < 24.4", duration=150, repeat=True)
    assert lifted.Susceptible.iloc[-1] < 100
