"""A summary never misleads: what is not over, what died out, and what a baseline leaves out."""

import json

import mesa
import numpy as np
import pytest

from mesa_sir import (
    ComparisonModel,
    Cordon,
    Disc,
    Epidemic,
    Half,
    Local,
    ODEModel,
    Person,
    Quarantine,
    ReduceTransmission,
    SelfIsolation,
    SIRModel,
    compare,
    distance_matrix,
    ensemble,
    explain,
    infections_averted,
    load_sweep,
    maps,
    reproduction_numbers,
    simulate,
    summarise,
    sweep,
    viz,
)
from mesa_sir.cli.main import main
from tests.support import ROOT, SMALL, assert_mean, refused, run

SLOW = Epidemic(susceptible=1980, infected=20, infection_probability=0.05)
LOCKDOWN = SLOW.replace(interventions=ReduceTransmission(0.4, at_step=10, duration=60))


def texts(figure):
    written = [text for part in (figure, *figure.axes) for text in part.texts]
    return " ".join(word for text in written for word in text.get_text().split())


def test_every_result_says_that_it_is_not_over():
    size = {"steps": 20, "rng": 1}
    assert simulate(SLOW, **size).attrs["over"] is False
    runs = ensemble(SLOW, runs=3, **size)
    assert runs.unfinished == 3 and not runs.outcomes().over.any()
    assert not (runs.outcomes() - runs.outcomes()).any(axis=None)
    compared = compare(SLOW, runs=3, **size)
    assert list(compared.table.unfinished) == [3, 1]
    averted = infections_averted(LOCKDOWN, runs=3, **size)
    assert averted.unfinished == 3 and len(averted) == 5
    for result in (runs, compared, averted, explain(SLOW, runs=3, **size)):
        assert "not over at step 20" in repr(result)
    table = sweep(SLOW, {"steps": [20, 900]}, runs=2, rng=1)
    assert list(table.over) == [False, False, True, True]
    assert list(summarise(table, "final_size").unfinished) == [2, 0]
    assert "2 of 4 runs are not over" in texts(viz.plot_bars(table, "peak"))


@pytest.mark.parametrize("command", ["run", "compare", "explain", "sweep"])
def test_every_command_says_so_beside_the_numbers(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "s.toml").write_text("susceptible=300\ninfected=30\nruns=2\n[sweep]\nmoves=[1]")
    for steps, unfinished in (("5", True), ("end", False)):
        out = ["--out", steps] if command == "sweep" else []
        assert main([command, "s.toml", "--steps", steps, *out]) == 0
        printed = capsys.readouterr().out
        assert ("so far" in printed) == ("not over" in printed) == unfinished
    if command in ("compare", "explain"):
        main([command, "s.toml", "--steps", "5", "--json"])
        assert "not over" in json.loads(capsys.readouterr().out)["notes"][0]


def test_a_stored_sweep_does_not_claim_to_be_over():
    assert load_sweep(ROOT / "tests/stored/sweep-version-1").over.isna().all()


def test_the_end_is_the_first_step_at_which_nobody_is_ill():
    rows = simulate(steps="end", rng=1, disease="sicrs", waning_probability=0, **SMALL)
    ill = (rows.Infected + rows.Incubating).to_numpy()
    assert rows.attrs["over"] and ill[-1] == 0 and ill[:-1].all()
    runs = ensemble(steps="end", runs=4, rng=1, **SMALL)
    assert not runs["Infected"][:, -1].any() and runs["Infected"][:, -2].any()
    assert (
        maps(steps="end", rng=1, **SMALL).steps[-1]
        == simulate(steps="end", rng=1, **SMALL).index[-1]
    )


def test_the_ode_ends_on_the_final_size_equation():
    last = simulate(SLOW, "ode", "end").iloc[-1]
    r0 = 0.05 * 4 / 0.1 * 2000 / 1999
    assert last.Susceptible == pytest.approx(1980 * np.exp(-r0 * last.Recovered / 2000), abs=1)
    assert last.Infected < 0.5


def test_the_equations_are_not_over_in_a_trough():
    held = SLOW.replace(interventions=ReduceTransmission(0, duration=100))
    assert not simulate(held, "ode", 90).attrs["over"]
    assert simulate(held, "ode", "end").Recovered.iloc[-1] > 1500
    assert simulate(SLOW, "ode", 90, interventions=ReduceTransmission(0)).attrs["over"]
    walled = {"outbreak": Disc(3), "interventions": Cordon(Disc(4)), "infected": 5}
    assert simulate(SLOW, "reaction-diffusion", "end", **walled).Susceptible.iloc[-1] > 1500


@pytest.mark.parametrize(
    "quarantine",
    [
        Quarantine(1.0, at_step=10),
        Quarantine(0.6, at_step=5, every=1),
        Quarantine(0.97, at_step=5, every=7),
        Quarantine(0.9999999, at_step=0),  # what it misses starts a wave much later
        Quarantine(0.9, at_step=0, duration=60),  # and so does what is left at its end
    ],
)
def test_the_equations_end_when_a_quarantine_has_ended_the_epidemic(quarantine):
    ended = simulate(method="ode", interventions=quarantine, steps="end")
    longer = simulate(method="ode", interventions=quarantine, steps=2000)
    assert len(ended) - 1 == np.flatnonzero(longer.Infected >= 0.5)[-1] + 1


def test_a_temporary_lockdown_mostly_postpones():
    early, whole = (infections_averted(LOCKDOWN, "ode", steps) for steps in (70, "end"))
    long = infections_averted(LOCKDOWN, "ode", 2000)
    assert whole.mean == pytest.approx(long.mean, abs=1) and whole.mean < early.mean / 5
    assert (early.unfinished, whole.unfinished) == (1, 0)


def test_an_endless_epidemic_has_no_end():
    with refused('steps="end"', "may never end"):
        simulate(method="euler", disease="sis", steps="end")
    with refused("steps='ned'", '"end"'):
        simulate(steps="ned")


@pytest.mark.parametrize("disease", [{}, {"disease": "sicrs", "waning_probability": 0}])
def test_only_minor_outbreaks_have_died_out(disease):
    runs = ensemble(susceptible=499, infected=1, steps="end", runs=40, rng=1, **disease)
    assert 0 < runs.died_out == (runs.outcomes().final_size < 50).sum() < 25


def test_a_large_outbreak_that_ends_has_not_died_out():
    stopped = ReduceTransmission(0, at_step=30)
    runs = ensemble(disease="sis", interventions=stopped, steps="end", runs=3, rng=1, **SMALL)
    assert runs.died_out == runs.unfinished == 0


def test_reproduction_numbers_say_whose_are_incomplete():
    model = SIRModel(record_transmissions=True, rng=1, **SMALL)
    run(model, 8)
    assert reproduction_numbers(model.transmissions).StillIll.sum() == model.infected > 0


UNEVEN = {"susceptible": 590, "infected": 10, "size": 24, "local_density": Local(Disc(4), 9)}


def test_contacts_are_those_that_people_have():
    def measured(seed):
        people = SIRModel(rng=seed, **UNEVEN).space.counts()
        return (people * (people - 1)).sum() / people.sum()

    epidemic = Epidemic(**UNEVEN)
    assert_mean([measured(seed) for seed in range(100)], epidemic.realised_contacts)
    assert epidemic.realised_contacts > 2 * epidemic.even_contacts
    result = compare(epidemic, steps=1, runs=1)
    assert result.table.reproduction_number["lattice"] == pytest.approx(epidemic.realised_contacts)
    assert "at the start" in result.notes[0] and any("alike" in note for note in result.notes)


@pytest.mark.parametrize("boundary", ["periodic", "reflective"])
def test_contacts_at_a_distance_too(boundary):
    places = {"kernel": "disc", "local_contacts": Local(Half(), 9), "boundary": boundary}
    alpha = 0.004  # so small that infections count the contacts with the infected half
    epidemic = Epidemic(**UNEVEN | places | {"susceptible": 300, "infected": 300})
    runs = ensemble(epidemic, infection_probability=alpha, motion="none", steps=1, runs=1500, rng=1)
    assert_mean(runs["NewInfections"][:, 1], 150 * alpha * epidemic.realised_contacts, 0.005)


class Nurse(Person):
    susceptibility = 0.5


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"behaviours": SelfIsolation()}, "the behaviours"),
        ({"agent_class": Nurse}, "the agent classes"),
        ({"interventions": Cordon(Disc(3))}, "the regional intervention cordon"),
    ],
)
def test_what_the_baseline_leaves_out_is_said_everywhere(keywords, words):
    note, keywords = f"ODE leaves out {words}", SMALL | keywords
    result = compare(steps=3, runs=2, **keywords)
    assert note in repr(result) and note in " ".join(result.to_dict()["notes"])
    assert note in texts(viz.plot_comparison(result))
    with pytest.warns(UserWarning, match=note):
        assert note in " ".join(ComparisonModel(**keywords).notes)
    with pytest.warns(UserWarning, match=note):
        distance_matrix(methods=["lattice", "ode"], steps=3, runs=2, **keywords)
    table = sweep({"contacts": [3]}, steps=3, runs=2, **keywords)
    assert note in table.note[0] and note in summarise(table).note[0]


def test_a_baseline_gets_no_invented_column():
    reporters = {
        "Agents": lambda model: len(model.agents),
        "Home": lambda model: model.people.isolated.sum(),
        "Twice": lambda model: 2 * model.infected,
    }
    curves = compare(steps=3, runs=2, model_reporters=reporters, **SMALL).curves
    assert {"Agents", "Home", "BaselineTwice"} <= set(curves)
    assert {"BaselineAgents", "BaselineHome"}.isdisjoint(curves)


class Lockdown:
    def start(self, people, rng):
        people.model.infection_probability = 0.12

    def __call__(self, people, rng):
        people.model.infection_probability = 0.01 if people.infected.mean() > 0.1 else 0.1


@pytest.mark.filterwarnings("ignore:Distance compares")
@pytest.mark.parametrize("against", ["ode", "stochastic-ca", "lattice"])
def test_one_seed_gives_one_distance(against, tmp_path):
    shared = {"against": against, "behaviours": Lockdown(), **SMALL}
    expected = compare(steps=30, runs=1, rng=5, **shared).distance_mean
    rows = mesa.batch_run(
        ComparisonModel, shared | {"seed": 5}, max_steps=30, display_progress=False
    )
    assert rows[-1]["Step"] == 30 and rows[-1]["Distance"] == pytest.approx(expected)
    if against == "ode":
        assert sweep([{}], steps=30, runs=1, rng=5, **shared).distance[0] == pytest.approx(expected)
        whole = compare(steps="end", runs=1, rng=5, **shared).distance_mean
        assert sweep([{}], steps="end", runs=1, rng=5, **shared).distance[0] == pytest.approx(whole)
    model = ComparisonModel(rng=5, **shared)
    run(model, 12)
    model.save(tmp_path / "model")
    loaded = ComparisonModel.load(tmp_path / "model", behaviours=Lockdown())
    assert run(loaded, 18).Distance.iloc[-1] == pytest.approx(expected)


def test_what_has_no_effect_is_noted_or_refused():
    assert "no effect" in ODEModel(size=50, contacts=2).notes[0]
    assert (
        "agent_reporters" in simulate(steps=1, agent_reporters="state", **SMALL).attrs["notes"][0]
    )
    with refused("contacts=", "already"):
        distance_matrix({"a": simulate(steps=1)}, contacts=2)
