"""Formulas and dates in files, checkpoints, sweeps, fits, figures and the page."""

import copy
import json
import pickle

import mesa
import numpy as np
import pandas as pd
import pytest

from mesa_sir import (
    ComparisonModel,
    Epidemic,
    GillespieModel,
    Groups,
    ODEModel,
    Person,
    ReduceTransmission,
    Scenario,
    SIRModel,
    Vaccinate,
    compare,
    explain,
    fit,
    infections_averted,
    load_sweep,
    simulate,
    sweep,
    viz,
)
from mesa_sir.cli.main import main
from mesa_sir.viz.page.chart import effective_number
from mesa_sir.viz.page.form import form_of, scenario_of
from tests.formulas.examples import AWARENESS, FEARFUL, TOWN, sir
from tests.support import SMALL, refused, run
from tests.viz.test_form import after

FILE = """
susceptible = 380
infected = 20
start_date = 2031-03-01
steps = 2031-03-21
transmission_rate = "b0 / (1 + Fear * Infected / N)"
recovery_probability = "0.1 + 0.1 * Testing"

[parameters]
b0 = 0.5
Fear = 5

[[interventions]]
kind = "vaccinate"
doses = "doses.csv"
name = "Testing"
wasted_on = ["Recovered"]
"""


@pytest.fixture
def file(tmp_path, monkeypatch):
    (tmp_path / "in").mkdir()
    (tmp_path / "in/doses.csv").write_text("date,doses\n2031-03-04,20\n2031-03-09,30\n")
    (tmp_path / "in/town.toml").write_text(FILE)
    monkeypatch.chdir(tmp_path)
    return "in/town.toml"


def test_a_scenario_file_holds_it_all(file):
    scenario = Scenario.load(file)
    assert scenario.steps == 20
    assert scenario.epidemic.parameters == {"b0": 0.5, "Fear": 5}
    assert scenario.epidemic.interventions[0].doses == {"2031-03-04": 20, "2031-03-09": 30}
    for each in (scenario, Scenario(TOWN), Scenario(Epidemic(infection_probability=AWARENESS))):
        each.save("again.toml")
        assert Scenario.load("again.toml") == each


def test_the_command_takes_parameters_and_writes_dates(file):
    assert (
        main(["run", file, "--parameters", "Fear=0", "--method", "ode", "--out", "rows.csv"]) == 0
    )
    rows = pd.read_csv("rows.csv")
    assert rows.Date.iloc[-1] == "2031-03-21"
    expected = simulate(Scenario.load(file).epidemic, "ode", 20, transmission_rate=0.5)
    np.testing.assert_allclose(rows.Infected, expected.Infected, rtol=1e-7)


@pytest.mark.parametrize(
    "more",
    [{}, {"groups": Groups({"a": 0.4, "b": 0.6}, [[3, 1], [1, 2]]), "identification": "log"}],
)
def test_describe_prints_the_formulas_in_the_equations(tmp_path, capsys, more):
    Scenario(TOWN.replace(**more)).save(tmp_path / "town.toml")
    assert main(["describe", str(tmp_path / "town.toml")]) == 0
    text = " ".join(capsys.readouterr().out.split())
    assert "f1 = 1 / (1 + fear * new(Dead, 7))" in text
    assert "fear = 0.3, beds = 5" in text
    assert more or ("λ = γ × f1 × Infected" in text and "dDead/dt = f2 × Hospital" in text)
    assert main(["describe", str(tmp_path / "town.toml"), "--json"]) == 0
    assert "f2" in json.loads(capsys.readouterr().out)["equations"]["definitions"]


@pytest.mark.parametrize("kind", [SIRModel, ComparisonModel, ODEModel, GillespieModel])
def test_a_checkpoint_a_copy_and_a_pickle_go_on_alike(tmp_path, kind):
    model = kind(TOWN, rng=1, start_date=pd.Timestamp("2031-04-01"))
    run(model, 9)
    model.intervene(Vaccinate("Hospital / N", when="new(Dead, 3) > 0", every=2))
    run(model, 6)
    model.save(tmp_path / "saved")
    twins = [kind.load(tmp_path / "saved"), copy.deepcopy(model)]
    if not hasattr(model, "run_for"):  # later versions of Mesa cannot pickle a model
        twins.append(pickle.loads(pickle.dumps(model)))
    expected = run(model, 30)
    assert expected.Lockdown.any() and model.intervention_log.reached.iloc[-1] > 0
    for twin in twins:
        pd.testing.assert_frame_equal(run(twin, 30), expected)


class Cured(Person, compiled=True):
    def step(self):
        if self.state == "Infected":
            self.state = "Recovered"


class CuredInPython(Person):
    step = Cured.step


@pytest.mark.parametrize("agent_class", [Cured, CuredInPython])
def test_what_agents_do_counts_as_entries(agent_class):
    probe = ReduceTransmission(1, when="new(Recovered) == 20")
    rows = simulate(**SMALL, agent_class=agent_class, interventions=probe, steps=3, rng=1)
    assert rows.attrs["interventions"][0]["fired_at"] == 1


def test_sweeps_reach_parameters_rates_and_dates(tmp_path):
    design = {
        "parameters.beds": [5, 50],
        "disease.Hospital.Recovered.rate": [0.08, 0.3],
        "start_date": [pd.Timestamp("2031-03-01"), pd.Timestamp("2031-03-11")],
    }
    table = sweep(TOWN, design, method="ode", steps="2031-04-01", out=tmp_path, curves=True)
    assert table.final_Dead.nunique() == 8
    assert table.final_Dead[0] == simulate(TOWN, "ode", 31).Dead[31]
    curves = load_sweep(tmp_path, curves=True)
    assert set(curves.groupby("case").Date.max()) == {pd.Timestamp("2031-04-01")}
    assert curves.Lockdown.any()
    keywords = {"epidemic": TOWN, "parameters.beds": [5, 50]}
    rows = pd.DataFrame(mesa.batch_run(ODEModel, keywords, max_steps=31, display_progress=False))
    assert rows.Dead[0] > rows.Dead[1]


def test_a_path_can_name_an_intervention_and_a_parameter_needs_its_path():
    table = sweep(
        TOWN, {"interventions.Lockdown.factor": [0.3, 1]}, method="ode", parameters={"x": 1}
    )
    assert table.final_Dead[0] == simulate(TOWN, "ode").Dead[100] < table.final_Dead[1]
    assert "no formula reads the parameter x" in table.note[0]
    for ask in (simulate, SIRModel, lambda town, beds: sweep(town, {"beds": [beds]})):
        with refused("write parameters.beds"):
            ask(TOWN, beds=3)


@pytest.mark.slow
def test_a_fit_finds_a_parameter_and_the_transmission_rate():
    truth = Epidemic(
        disease=sir("1 / (1 + fear * Infected / N)"),
        susceptible=999_000,
        infected=1000,
        transmission_rate=0.4,
        parameters={"fear": 30},
        start_date="2031-03-01",
    )
    counts = simulate(truth, "ode", 60).set_index("Date").Infected.round()
    guess = truth.replace(transmission_rate=0.3, parameters={"fear": 10})
    asked = {"population": 10**6, "counts": "prevalence"}
    found = fit(counts, scenario=guess, free=["parameters.fear", "transmission_rate"], **asked)
    assert found.epidemic.parameters["fear"] == pytest.approx(30, rel=0.01)
    assert found.epidemic.transmission_rate == pytest.approx(0.4, rel=0.01)
    with refused("start_date=2031-03-01", "2031-03-03"):
        fit(counts[2:], scenario=guess, **asked)
    with refused("no formula reads it"):
        fit(counts, scenario=guess.replace(parameters={"x": 1}), free="parameters.x", **asked)
    with refused("would replace the formula", "parameters.NAME"):
        fit(counts, scenario=guess.replace(transmission_rate="fear / 100"), **asked)


def test_a_formula_reads_0_for_an_intervention_that_is_taken_away():
    masks = ReduceTransmission(1, at_step=3, name="Masks")
    epidemic = Epidemic(disease=sir("1 - 0.6 * Masks"), interventions=masks)
    same = Epidemic(interventions=ReduceTransmission(0.4, at_step=3))
    ours, expected = (infections_averted(each, "ode", "end") for each in (epidemic, same))
    assert ours.mean == pytest.approx(expected.mean, rel=1e-4)
    assert not any("absent" in note or "Masks" in note for note in ours.notes)


def test_a_model_of_an_earlier_release_keeps_its_own_keywords():
    class Own(SIRModel):
        def __init__(self, transmission_rate=1, **keywords):
            super().__init__(**keywords)
            self.seen = transmission_rate
            self.parameters = "mine"

    rows = simulate(None, Own, 1, transmission_rate=7, model_reporters=["seen"], **SMALL)
    assert list(rows.seen) == [7, 7]


def test_a_pickle_without_the_newer_fields_gets_their_defaults():
    old = Vaccinate(0.1)
    del vars(old)["when"], vars(old)["wasted_on"]
    assert pickle.loads(pickle.dumps(old)) == Vaccinate(0.1)


def test_figures_have_a_calendar_and_names_stay_text():
    named = TOWN.interventions[0].replace(name="Stay-at-home $5$", until="Hospital < 0")
    town = TOWN.replace(interventions=named)
    figures = [
        simulate(town, rng=1).plot().figure,
        viz.plot_curves({"ODE": simulate(town, "ode")}),
        compare(town, runs=2, rng=1).plot(),
        explain(town, runs=2, rng=1, remedies=False).plot(),
        infections_averted(town, "ode").plot(),
    ]
    for figure in figures:
        figure.draw_without_rendering()
        (ax,) = [each for each in figure.axes if each.get_xlabel() == "Date"]
        ticks = {
            text.get_text().split("\n")[0]: text.get_position()[0] for text in ax.get_xticklabels()
        }
        assert ticks.get("Apr", ticks.get("1 Apr")) == 31
    for figure in figures[0], figures[2]:
        assert figure.axes[0].texts[0].get_text().startswith(r"Stay-at-home \$5\$")
    (line,) = viz.plot_curves(rows := simulate(town, rng=1), "Hospital").axes[0].lines
    assert list(line.get_ydata()) == list(rows.Hospital)
    assert viz.plot_disease(FEARFUL).axes


@pytest.mark.parametrize(
    "epidemic",
    [
        TOWN,
        Epidemic(infection_probability=f"0.1 * {AWARENESS}", recovery_probability="0.1 + 0 * t"),
        Epidemic(groups=Groups({"young": 0.75, "old": 0.25}), initial={"Infected_old": 5}),
        Epidemic(disease=sir("1 - Masks"), interventions=ReduceTransmission(1, name="Masks")),
    ],
    ids=range(4),
)
def test_the_page_keeps_formulas_until_a_control_replaces_them(epidemic):
    scenario = Scenario(epidemic, against="ode", seed=1)
    assert scenario_of(form_of(scenario), scenario) == scenario
    assert after(epidemic, contacts="3", measure="none").strength == epidemic.strength
    assert after(epidemic, infection_probability=0.2).strength == ("infection_probability", 0.2)
    model = SIRModel(epidemic, rng=1)
    run(model, 15)
    expected = compare(epidemic, steps=15, runs=1, rng=1).curves.EffectiveR[15]
    assert effective_number(model) == pytest.approx(expected)
