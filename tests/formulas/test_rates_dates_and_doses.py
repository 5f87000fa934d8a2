"""Typing in an ODE that one has already: its rates, its calendar, its start and its doses."""

import math
from datetime import date

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    Introduce,
    ReduceTransmission,
    Seasons,
    SIRModel,
    Transition,
    Vaccinate,
    VaryTransmission,
    compare,
    ensemble,
    explain,
    maps,
    simulate,
)
from tests.support import SMALL, assert_mean, refused, run

METHODS = ["lattice", "ode", "mean-field", "gillespie", "chain-binomial", "kinetic"]
AGES = Groups({"young": 0.75, "old": 0.25})


def seir(onset, recovery):
    return Disease(
        Infection("Susceptible", "Exposed", by="Infected"),
        Transition("Exposed", "Infected", rate=onset),
        Transition("Infected", "Recovered", rate=recovery),
    )


FAST = Epidemic(disease=seir(2.5, 1.5), transmission_rate=6, susceptible=990, infected=10)


@pytest.mark.parametrize("identification", ["linear", "log", "density"])
@pytest.mark.parametrize("more", [{}, {"size": 20}, {"contacts": 1, "substeps": 3}])
def test_the_ode_takes_rates_exactly(identification, more):
    def slope(_, people):
        s, e, i = people
        return -6 * s * i / 1000, 6 * s * i / 1000 - 2.5 * e, 2.5 * e - 1.5 * i

    expected = solve_ivp(slope, (0, 9), (990, 0, 10), t_eval=range(10), rtol=1e-11, atol=1e-11).y
    rows = simulate(FAST, "ode", 9, identification=identification, **more)
    np.testing.assert_allclose(rows[["Susceptible", "Exposed", "Infected"]].T, expected, rtol=1e-7)


@pytest.mark.parametrize("method", ["lattice", "euler", "mean-field", "chain-binomial", "kinetic"])
def test_a_method_in_whole_steps_says_how_many_substeps_it_needs(method):
    with refused("'Exposed'", "substeps=3"):
        simulate(FAST, method, transmission_rate=1)
    with refused("'Exposed'", "'t / 2'", "step 3", "substeps=2"):
        simulate(FAST, method, transmission_rate=1, disease=seir("t / 2", 0.1))
    assert len(simulate(FAST, method, 5, transmission_rate=1, substeps=3)) == 6


def test_a_contact_must_be_a_chance_in_a_substep():
    with refused("transmission_rate=21", "substeps=6"):
        simulate(FAST, transmission_rate=21, substeps=3)
    with refused("a contact infects", "step 5", "substeps=2"):
        simulate(transmission_rate="t")
    assert simulate(method="ode", steps=9, transmission_rate="t").Susceptible[9] < 1


@pytest.mark.parametrize(("identification", "stays"), [("linear", 0.6**4), ("log", math.exp(-1.6))])
def test_the_chance_that_a_rate_gives_in_a_substep(identification, stays):
    epidemic = Epidemic(
        disease=seir(1, 1.6), susceptible=0, substeps=4, identification=identification
    )
    assert simulate(epidemic, "mean-field", 1).Infected[1] == pytest.approx(500 * stays)
    assert_mean(ensemble(epidemic, steps=1, rng=1)["Infected"][:, 1], 500 * stays)


def test_a_rate_and_a_probability_compete_under_the_log_identification():
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Infected", "Recovered", 0.5),
        Transition("Infected", "Dead", rate=2),
    )
    total = 2 + math.log(2)
    for method in ("ode", "mean-field"):
        rows = simulate(None, method, 1, disease=disease, susceptible=0, identification="log")
        assert rows.Dead[1] == pytest.approx(500 * 2 / total * (1 - math.exp(-total)))


def test_each_strength_takes_the_place_of_the_others():
    assert Epidemic(transmission_rate=0.4).replace(reproduction_number=2).transmission_rate is None
    kept = Epidemic(reproduction_number=2).replace(transmission_rate=0.4).replace(contacts=2)
    assert kept.reproduction_number == pytest.approx(4 * 0.9999)
    with refused("transmission_rate=0.4", "reproduction_number=2", "give one"):
        Epidemic(transmission_rate=0.4, reproduction_number=2)
    with refused("nobody meets anybody"):
        Epidemic(transmission_rate=0.4, contacts=0)
    with refused("incubation_period=5.2", "rate=1/5.2"):
        Epidemic(disease="seir", incubation_period=5.2)


@pytest.mark.parametrize("rate", [6, "6 - t / 9"])
@pytest.mark.parametrize("identification", ["linear", "log"])
def test_explain_keeps_alpha_on_every_rung_even_above_1(rate, identification):
    epidemic = FAST.replace(transmission_rate=rate, substeps=4, identification=identification)
    sized = epidemic.at_same_alpha(size=30, identification="linear")
    assert sized.infection_probability == pytest.approx(epidemic.infection_probability)
    found = explain(epidemic, steps=8, runs=4, rng=1)
    np.testing.assert_allclose(found.curves.ode, simulate(epidemic, "ode", 8).Infected)


@pytest.mark.parametrize("rate", [0.9, 50])
def test_explain_ends_at_the_lattice_of_the_log_identification(rate):
    epidemic = Epidemic(**SMALL, disease=seir(rate, 0.3), identification="log")
    found = explain(epidemic, steps=15, runs=4, rng=1, remedies=False)
    lattice = ensemble(epidemic, steps=15, runs=4, rng=1).mean().Infected
    np.testing.assert_allclose(found.curves.iloc[:, -1], lattice)


# Dates


@pytest.mark.parametrize("method", METHODS)
def test_a_date_does_wherever_a_step_does(method):
    by_date = [
        ReduceTransmission(0.5, at_step="2032-02-29", until=date(2032, 3, 4)),
        Seasons(0.3, 9, peak_step=pd.Timestamp("2032-02-20")),
        VaryTransmission({"2032-01-01": 0.1, "2032-02-01": 0.9, "2032-03-02": 1.2}),
        Vaccinate(doses=pd.Series([5, 7], pd.date_range("2032-02-28", periods=2))),
        Introduce(3, when=np.datetime64("2032-03-05")),
    ]
    by_step = [
        ReduceTransmission(0.5, at_step=2, duration=4),
        Seasons(0.3, 9, peak_step=-7),
        VaryTransmission({0: 0.9, 4: 1.2}),
        Vaccinate(doses={1: 5, 2: 7}),
        Introduce(3, at_step=7),
    ]
    rows = simulate(
        None, method, "2032-03-08", 1, interventions=by_date, start_date="2032-02-27", **SMALL
    )
    assert list(rows.pop("Date")) == list(pd.date_range("2032-02-27", "2032-03-08"))
    np.testing.assert_allclose(
        rows, simulate(None, method, 10, 1, interventions=by_step, **SMALL), 1e-7
    )


def test_every_kind_of_result_has_its_dates():
    dated = Epidemic(**SMALL, start_date=date(2031, 3, 1))
    days = list(pd.date_range("2031-03-01", periods=4))
    runs = ensemble(dated, steps=3, runs=2, rng=1)
    curves = compare(dated, steps="2031-03-04", runs=2, rng=1).curves
    for frame in (runs.mean(), runs.quantile(0.1), curves, run(SIRModel(dated), 3)):
        assert list(frame.Date) == days
    assert list(runs.to_frame().Date) == days * 2
    assert list(curves.filter(like="Date")) == ["Date"]
    assert maps(dated, steps=["2031-03-03", 0]).steps == (0, 2)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (lambda: {"start_date": "03/01/2031"}, ["day or the month first", "2031-03-01"]),
        (lambda: {"start_date": "2031-02-30"}, ["is not a date"]),
        (lambda: {"start_date": 2031}, ["must be a date"]),
        (lambda: {"start_date": pd.Timestamp("2031-03-01 12:00")}, ["not a whole day"]),
        (lambda: {"start_date": pd.NaT}, ["not a whole day"]),
        (lambda: {"interventions": Vaccinate(0.1, at_step="2031-03-01")}, ["start_date="]),
        (lambda: {"interventions": VaryTransmission({"2031-03-01": 1})}, ["start_date="]),
        (lambda: {"interventions": VaryTransmission({"2031-03-01": 1, 5: 2})}, ["2031-03-01"]),
        (
            lambda: {
                "start_date": "2031-03-02",
                "interventions": Vaccinate(0.1, at_step="2031-03-01"),
            },
            ["at_step=2031-03-01 is before"],
        ),
        (
            lambda: {
                "start_date": "2031-03-02",
                "interventions": Vaccinate(doses={"2031-03-01": 4}),
            },
            ["begins on 2031-03-01", "initial="],
        ),
        (lambda: {"interventions": Vaccinate(doses={1: 4}, every=2)}, ["every=2", "table"]),
        (
            lambda: {"start_date": "2031-03-01", "interventions": Vaccinate(doses={47909: 4})},
            ["spreadsheet"],
        ),
        (
            lambda: {"start_date": "2031-03-01", "interventions": Vaccinate(doses={20310302: 4})},
            ["written as a number"],
        ),
        (
            lambda: {
                "start_date": "2031-03-01",
                "interventions": Vaccinate(0.1, at_step=40, until="2031-03-20"),
            },
            ["before it begins"],
        ),
        (
            lambda: {"interventions": Vaccinate(doses={1: 4, 9: 4}, at_step=5)},
            ["step 5", "earlier rows"],
        ),
        (
            lambda: {
                "interventions": Vaccinate(
                    doses=pd.DataFrame({"day": [1, 2, 3], "total_doses": [1, 2, 4]})
                )
            },
            ["cumulative"],
        ),
        (lambda: {"interventions": Vaccinate(doses={1: -4})}, ["negative"]),
    ],
)
def test_a_wrong_date_or_table_is_refused(keywords, words):
    with refused(*words):
        Epidemic(**keywords())


@pytest.mark.parametrize(
    "text",
    [
        "date,doses\n2031-03-02,1200\n2031-03-14,30\n",
        "Doses given\n\nDatum;Dosen\n02.03.2031;1.200\n14.03.2031;30\n",
        "doses,day\n1200,2 March 2031\n30,14 March 2031\n",
        '3/2/2031,"1,200"\n3/14/2031,30\n',
    ],
)
def test_doses_from_a_file_with_dates(tmp_path, text):
    (tmp_path / "doses.csv").write_text(text)
    assert Vaccinate(doses=str(tmp_path / "doses.csv")).doses == {
        "2031-03-02": 1200,
        "2031-03-14": 30,
    }


# The start


@pytest.mark.parametrize("method", METHODS)
def test_initial_names_a_group_and_the_groups_keep_their_sizes(method):
    initial = {"Infected_old": 5, "recovered_old": 35}
    rows = simulate(None, method, 0, groups=AGES, susceptible=352, infected=8, initial=initial)
    names = [
        f"{state}_{age}"
        for age in AGES.shares
        for state in ("Susceptible", "Infected", "Recovered")
    ]
    assert list(rows[names].iloc[0]) == pytest.approx([294, 6, 0, 58, 7, 35])


def test_a_group_that_initial_would_overfill_is_refused():
    with refused("'old'", "share"):
        Epidemic(groups=AGES, initial={"Recovered_old": 5000})
    with refused("did you mean 'Infected_old'"):
        Epidemic(groups=AGES, initial={"Infected_olds": 5})


# Doses

NO_SPREAD = {"susceptible": 600, "infected": 0, "recovered": 400}


@pytest.mark.parametrize("method", METHODS)
def test_each_row_of_a_table_is_one_round(method):
    rows = simulate(None, method, 7, 1, **NO_SPREAD, interventions=Vaccinate(doses={2: 10, 5: 30}))
    assert list(rows.Recovered - 400) == pytest.approx([0, 0, 0, 10, 10, 10, 40, 40])


@pytest.mark.parametrize("method", METHODS)
def test_doses_are_wasted_in_proportion_to_the_people(method):
    campaign = Vaccinate(doses=100, into="Vaccinated", wasted_on="Recovered")
    runs = ensemble(None, method, 1, 1, **NO_SPREAD, interventions=campaign, runs=400)
    assert runs["Vaccinated"][:, 1].mean() == pytest.approx(60, abs=1)
    assert runs["Recovered"][:, 1] == pytest.approx(400)
    assert runs.interventions.reached.tolist() == pytest.approx([100] * len(runs))


@pytest.mark.parametrize("method", METHODS)
def test_a_second_dose_that_fails_is_not_given_again(method):
    campaigns = [
        Vaccinate(0.5, into="One dose"),
        Vaccinate(1, source="One dose", into="Two doses", efficacy=0.7, at_step=1, every=1),
    ]
    runs = ensemble(None, method, 6, 1, **NO_SPREAD, interventions=campaigns, runs=200)
    assert runs["Two doses"][:, -1].mean() == pytest.approx(210, abs=2.5)
    assert runs["Susceptible"][:, -1] == pytest.approx(300)


@pytest.mark.parametrize("method", ["lattice", "gillespie"])
def test_a_formula_for_less_than_one_dose_is_right_on_average(method):
    campaign = Vaccinate(doses="0.3 + 0 * t", every=1)
    runs = ensemble(None, method, 50, 1, **NO_SPREAD, interventions=campaign)
    assert_mean(runs["Recovered"][:, -1], 415)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"source": "Infected"}, ["cannot cure", "wasted_on"]),
        ({"wasted_on": "Susceptible"}, ["both a source and wasted_on"]),
        ({"source": "Recovered"}, ["target is also its source"]),
    ],
)
def test_doses_for_the_wrong_states_are_refused(keywords, words):
    with refused(*words):
        Epidemic(interventions=Vaccinate(0.1, **keywords))
