"""Runs that go ahead in compiled code have the very rows of a Mesa model that is stepped."""

import numpy as np
import pandas as pd
import pytest

from mesa_sir import (
    Cordon,
    Disc,
    Epidemic,
    Half,
    Introduce,
    Landscape,
    Local,
    Quarantine,
    ReduceTransmission,
    Seasons,
    SetInfectionProbability,
    SIRModel,
    Vaccinate,
    VaryTransmission,
    ensemble,
    simulate,
)
from mesa_sir.lattice import ahead
from mesa_sir.run import Request, run, runs_ahead
from tests.diseases.examples import HOSPITAL, STRAINS, six_states
from tests.diseases.test_groups import AGES, FRAIL
from tests.support import SMALL

HILLS = Landscape(np.tile([1, 2, 0, 3], (12, 3)))
LOCKDOWN = ReduceTransmission(0.1, when_infected=0.1, until_infected=0.06, repeat=True)
FLICKERING = Cordon(Disc(3), when_infected=0.02, duration=2, repeat=True)
GROUP = next(iter(AGES.shares))
ANY_METHOD = [
    {},
    {"recovered": 50, "substeps": 3, "identification": "log", "interventions": Seasons(0.5, 17)},
    {"disease": "sirs", "immune_period": 4, "infectious_period": 3, "interventions": LOCKDOWN},
    {"disease": six_states(away="Dead"), "initial": {"Exposed": 5, "Asymptomatic": 4}},
    {"disease": STRAINS, "initial": {"B": 3}, "substeps": 2},
    {"disease": HOSPITAL, "interventions": Quarantine(0.2, every=2)},
    {"disease": "seir", "interventions": [Seasons(0.9, 7.5), LOCKDOWN.replace(ramp_steps=5)]},
    {"interventions": [VaryTransmission({3: 0.2, 30: 2}), SetInfectionProbability(0.2, at_step=9)]},
    {"interventions": ReduceTransmission(0, until_infected=0, when_infected=0.1)},
    {"interventions": ReduceTransmission(0.5, when_infected=0, duration=3, repeat=True)},
    {"interventions": [Vaccinate(0.03, every=2, efficacy=0.6), Vaccinate(doses=9, duration=70)]},
    {"interventions": [Vaccinate(1 / 3, at_step=0), Vaccinate(0.29, at_step=1), Quarantine(0.7)]},
    {"interventions": Vaccinate(doses=5, every=2, at_step=3, until_infected=0.9)},
    {"infected": 0, "interventions": Introduce(2, at_step=20, every=25)},
    {
        "disease": FRAIL,
        "groups": AGES,
        "interventions": [
            Vaccinate(doses=3, every=1, groups=list(AGES.shares)[::-1]),
            ReduceTransmission(0.3, groups=GROUP, at_step=4, duration=20, ramp_steps=6),
        ],
    },
]
ON_THE_LATTICE = [
    {"motion": "mixed", "moves": 2, "move_every": 3},
    {"motion": "none", "infection_probability": 0.5},
    {"motion": "random", "moves": 3, "move_every": 2, "boundary": "reflective"},
    {"lattice": "square", "contacts": 2, "outbreak": Disc(4)},
    {"landscape": HILLS, "travel": 0.1, "interventions": Quarantine(0.5, every=1)},
    {"travel": 0.004, "substeps": 2, "interventions": Cordon(Disc(3), at_step=3, duration=40)},
    {"travel": 0.05, "interventions": [Cordon(Half("top"), at_step=9), FLICKERING]},
    {"susceptible": 0, "interventions": ReduceTransmission(0.5, region=Disc(100))},
    {"outbreak": "centre", "interventions": Vaccinate(doses=7, every=3, region="barrier")},
    {"interventions": [LOCKDOWN.replace(region=Half("left")), Quarantine(every=4, region=Disc(4))]},
    {"kernel": "gaussian", "local_contacts": Local(Disc(3), 9), "interventions": Cordon(Disc(4))},
    {"kernel": "disc", "disease": HOSPITAL, "interventions": LOCKDOWN.replace(region=Disc(3))},
]


def stepped(model):
    """A reporter needs a Mesa model, which is then stepped."""
    return 0


def assert_alike(method, epidemic, steps, runs):
    request = Request(epidemic, method, steps, seed=1, runs=runs)
    by_model = request._replace(options={"model_reporters": {"stepped": stepped}})
    assert runs_ahead(request) and not runs_ahead(by_model)
    quick, slow = run(request), run(by_model)
    del slow.columns["stepped"]
    np.testing.assert_equal(quick.columns, slow.columns)
    np.testing.assert_allclose(quick.alphas, slow.alphas, rtol=1e-12)
    np.testing.assert_equal(quick.to_come, slow.to_come)
    for ours, theirs in zip(quick.logs, slow.logs, strict=True):
        pd.testing.assert_frame_equal(pd.DataFrame(ours), pd.DataFrame(theirs), rtol=1e-12)
    assert (list(quick.columns), quick.notes) == (list(slow.columns), slow.notes)
    assert list(quick.over) == list(slow.over)


@pytest.mark.parametrize("keywords", ANY_METHOD)
@pytest.mark.parametrize("method", ["lattice", "gillespie", "chain-binomial", "stochastic-ca"])
def test_all_that_any_method_can_be_told(method, keywords):
    assert_alike(
        method, Epidemic(**SMALL | keywords), steps=140, runs=18 if method == "lattice" else 3
    )


@pytest.mark.parametrize("keywords", ON_THE_LATTICE)
def test_all_that_needs_places(keywords):
    assert_alike("lattice", Epidemic(**SMALL | keywords), steps=140, runs=18)


@pytest.mark.parametrize("method", ["lattice", "gillespie", "chain-binomial"])
def test_a_run_to_the_end_stops_at_the_same_row(method):
    imports = Introduce(1, at_step=150, every=40, duration=50)
    assert_alike(method, Epidemic(**SMALL, disease="seir", interventions=imports), "end", runs=1)


def test_python_places_those_who_find_no_room_nearby(monkeypatch):
    calls, serve = [], ahead._serve_request
    monkeypatch.setattr(
        ahead, "_serve_request", lambda *a: calls.append(a[-1]["needs_placing"]) or serve(*a)
    )
    monkeypatch.setattr(ahead, "NEAREST", 0)
    monkeypatch.setattr("mesa_sir.lattice.state.NEAREST", 0.5)
    crowded = {"susceptible": 580, "infected": 20, "size": 10, "substeps": 2}
    epidemic = Epidemic(**crowded, disease=HOSPITAL, interventions=Quarantine(0.1, every=1))
    assert_alike("lattice", epidemic, steps=60, runs=3)
    assert sum(calls) > 5


@pytest.mark.parametrize(
    "keywords",
    [
        {"interventions": [Seasons(0.3), LOCKDOWN], "disease": "sirs"},
        {"interventions": Vaccinate(0.01, every=1)},
        {"interventions": Quarantine(0.1, every=1), "contacts": 2},
        {"travel": 0.1, "kernel": "gaussian"},
    ],
)
def test_the_loop_is_left_only_to_have_each_factor_worked_out(monkeypatch, keywords):
    calls, loop = [], ahead._run
    monkeypatch.setattr(ahead, "_run", lambda *args: calls.append(1) or loop(*args))
    simulate(**SMALL | keywords, steps=100, rng=1)
    assert len(calls) == 1 + sum(each.has_factor for each in Epidemic(**keywords).interventions)


def test_a_collision_rule_goes_ahead_too():
    rule = {"collision_rule": {(0, 3): [(1, 4)]}, "rng": 1, **SMALL}
    model = SIRModel(**rule)
    for _ in range(100):
        model.step()
    assert (
        list(ensemble(runs=3, **rule)["Infected"][0]) == model.datacollector.model_vars["Infected"]
    )


def test_one_run_keeps_a_reporters_values_as_they_were():
    reporters = {
        "pair": lambda model: (model.steps, "x"),
        "ragged": lambda model: [0] * model.steps,
        "gaps": lambda model: model.steps or None,
    }
    rows = simulate(steps=2, rng=1, model_reporters=reporters, **SMALL)
    assert (rows.pair[2], rows.ragged[2], rows.gaps.dtype) == ((2, "x"), [0, 0], float)


def test_progress_is_told_on_the_way_and_can_interrupt():
    told = []

    def advance(amount):
        told.append(amount)
        if len(told) == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        run(Request(Epidemic(), "lattice", 100, runs=10**4), advance)
    assert 0 < sum(told) < 10**4
