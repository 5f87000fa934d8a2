"""Dotted paths as keywords and axes, and behaviours that act before the row is collected."""

from dataclasses import dataclass

import mesa
import numpy as np
import pandas as pd
import pytest

from mesa_sir import (
    Caution,
    ContactTracing,
    Disease,
    Infection,
    LatinHypercube,
    ODEModel,
    OneAtATime,
    Person,
    ReduceTransmission,
    SelfIsolation,
    SIRModel,
    Transition,
    ensemble,
    simulate,
    sweep,
)
from tests.support import SMALL, refused, run

SHORT = SMALL | {"steps": 8, "rng": 1}
SWEPT = SHORT | {"runs": 1, "workers": 1}


class Careful(Person):
    care = 0.0

    def step(self):
        self.susceptibility = 1 - self.care


class Quick(Careful, compiled=True):
    patience = 2


class Built(Person):
    def __init__(self, model, care=0.0):
        super().__init__(model)
        self.susceptibility = 1 - care


class Masks:
    def __init__(self, care=0.0):
        self.care = care

    def __call__(self, people, rng):
        people.susceptibility = 1 - self.care


class Derived:
    def __init__(self, care=0.0):
        self.factor = 1 - care

    def __call__(self, people, rng):
        people.susceptibility = self.factor


@dataclass(frozen=True)
class Frozen:
    care: float = 0.0
    __call__ = Masks.__call__


def masks(people, rng, care=0.0):
    people.susceptibility = 1 - care


class Fixed(SIRModel):
    def __init__(self, **kwargs):
        super().__init__(agent_class=Careful, behaviours=SelfIsolation(99), **kwargs)


WAYS = [
    *(({"agent_class": kind}, "agent_class.care") for kind in (Careful, Quick, Built)),
    ({"agent_class": {Careful: 0.5, Built: 0.5}}, "agent_class.care"),
    ({"agent_class": Careful}, "agent_class.Careful.care"),
    *(
        ({"behaviours": each}, "behaviours.0.care")
        for each in (Masks(), Derived(), Frozen(), masks)
    ),
    ({"method": Fixed}, "agent_class.care"),
]


@pytest.mark.parametrize(("given", "path"), WAYS)
def test_a_path_is_a_keyword_and_an_axis(given, path):
    expected = simulate(infection_probability=0.05, **SHORT)
    rows = simulate(**given, **{path: 0.5}, **SHORT)
    assert rows.Infected.equals(expected.Infected)
    table = sweep(design={path: [0.5, 1]}, **given, **{path: 0.1}, **SWEPT)
    assert table[path].tolist() == [0.5, 1]
    assert table.peak.tolist() == [expected.Infected.max(), 20]
    assert simulate(**given, **SHORT).Infected.equals(simulate(**SHORT).Infected)


@pytest.mark.skipif(not hasattr(mesa, "batch_run"), reason="Mesa 4 has none")
@pytest.mark.parametrize("processes", [1, 2])
@pytest.mark.slow
def test_batch_run(processes):
    axes = {"agent_class": Quick, "agent_class.care": [0.0, 1.0], "seed": 1} | SMALL
    rows = pd.DataFrame(
        mesa.batch_run(
            SIRModel, axes, max_steps=8, number_processes=processes, display_progress=False
        )
    )
    assert rows.groupby("agent_class.care").Susceptible.min().tolist() == [
        run(SIRModel(seed=1, **SMALL), 8).Susceptible[rows.Step.max()],
        380,
    ]


@pytest.mark.parametrize("kind", [SIRModel, ODEModel])
def test_a_path_into_the_epidemic(kind):
    paths = {"interventions.0.factor": 0.2, "disease.Infected.Recovered.probability": 0.3}
    model = kind(interventions=ReduceTransmission(0.9), rng=1, **paths)
    expected = kind(interventions=ReduceTransmission(0.2), recovery_probability=0.3, rng=1)
    assert np.allclose(run(model, 5).Infected, run(expected, 5).Infected)


def test_a_checkpoint_keeps_the_values(tmp_path):
    paths = {"agent_class.care": 0.4, "behaviours.0.delay": 1}
    model = SIRModel(agent_class=Careful, behaviours=SelfIsolation(), rng=1, **paths, **SMALL)
    run(model, 2)
    model.save(tmp_path / "model")
    assert run(SIRModel.load(tmp_path / "model"), 5).equals(run(model, 5))


def test_tables_and_captions_show_the_values():
    table = sweep(design={"behaviours": [Masks(0.1), Masks(0.5)]}, **SWEPT)
    assert table.behaviours.tolist() == ["Masks(care=0.1)", "Masks(care=0.5)"]
    assert (
        ensemble(behaviours=Masks(0.25), runs=1, **SHORT).parameters["behaviours"]
        == "Masks(care=0.25)"
    )
    assert "agent_class.care=0.5" in str(
        SIRModel(agent_class=Quick, **{"agent_class.care": 0.5})._as_summary().as_text()
    )


def test_other_designs():
    given = {"agent_class": Quick, "behaviours": Masks(0.2)} | SWEPT
    table = sweep(
        design=OneAtATime({"agent_class.care": [0.7], "behaviours.0.care": [0.9]}), **given
    )
    assert table[["agent_class.care", "behaviours.0.care"]].values.tolist() == [
        [0.7, 0.2],
        [0, 0.9],
    ]
    ranges = {"agent_class.care": (0, 1), "agent_class.patience": (1, 9)}
    table = sweep(design=LatinHypercube(ranges, 4), **given)
    assert table["agent_class.patience"].dtype.kind == "i"
    assert table["agent_class.care"].dtype.kind == "f"


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"agent_class": Careful, "agent_class.cares": 1}, ["did you mean 'care'"]),
        ({"agent_class": Careful, "agent_class.step": 1}, ["unknown attribute of Careful"]),
        ({"agent_class": Careful, "agent_class.Carful.care": 1}, ["unknown class"]),
        ({"agent_class": Built, "agent_class.susceptibility": 1}, ["sets its own", "a keyword"]),
        ({"agent_class.care": 1}, ["attribute of Person"]),
        ({"agent_class.susceptibility": -1}, ["0 or more"]),
        ({"behaviours": Masks(), "behaviours.0.cares": 1}, ["did you mean 'care'"]),
        ({"behaviours": Masks(), "behaviours.1.care": 1}, ["leads nowhere"]),
        ({"behaviours": Caution(), "behaviours.0.radius": -1}, ["radius=-1"]),
        ({"agent_clas.care": 1}, ["did you mean 'agent_class'"]),
        ({"contacts.mean": 1}, ["leads nowhere"]),
        ({"method": "ode", "agent_class.care": 1}, ["agent_class.care"]),
    ],
)
def test_a_path_that_leads_nowhere_is_refused(keywords, words):
    with refused(*words):
        simulate(**keywords, **SHORT)


def test_running_init_again_loses_no_value():
    class Own:
        def __init__(self, care=0.0, percent=50):
            self.care, self.percent, self.level = care, percent, 1

        def __call__(self, people, rng):
            pass

    class Scaled(Own):
        def __init__(self, care=0.0, percent=50):
            super().__init__(care, percent / 100)

    paths = {"behaviours.0.level": 3, "behaviours.0.care": 0.5}
    (own,) = SIRModel(behaviours=Own(percent=20), **paths).behaviours
    assert (own.care, own.percent, own.level) == (0.5, 20, 3)
    with refused("changes its percent"):
        SIRModel(behaviours=Scaled(), **paths)


def test_the_built_in_behaviours_take_arguments_by_position():
    assert SelfIsolation(3, 0.5) == SelfIsolation(delay=3, compliance=0.5)
    assert ContactTracing(1, 0.2, 4, 7).duration == 7


def test_a_model_in_a_module_whose_name_begins_with_mesa():
    class Own(SIRModel):
        def __init__(self, fear=0, **kwargs):
            super().__init__(model_reporters={"Fear": lambda model: fear}, **kwargs)

    Own.__module__ = "mesa_demo"
    assert simulate(method=Own, fear=3, **SHORT).Fear[0] == 3


HOSPITAL = Disease(
    Infection("Susceptible", "Infected", by="Infected"),
    Transition("Infected", {"Recovered": 0.7, "Hospital": 0.3}, probability=0.2),
    Transition("Hospital", "Recovered", probability=0.1),
)


class Beds:
    def after_transitions(self, people, rng):
        people.set_state(np.flatnonzero(people.having("Hospital"))[80:], "Recovered")


def test_a_rule_after_the_transitions_holds_in_every_row():
    assert simulate(disease=HOSPITAL, steps=30, rng=1).Hospital.max() > 120
    assert simulate(disease=HOSPITAL, behaviours=Beds(), steps=30, rng=1).Hospital.max() == 80


def test_caution_equals_its_rule_on_arrays():
    def on_arrays(people, rng):
        around = people.nearby(people.present, 4)
        now = 1 + 3 * (people.nearby(people.contagious, 4) / np.maximum(around, 1))
        people.susceptibility *= people.column("care", 1.0) / now
        people.column("care")[:] = now

    def come_and_go(people, rng):
        people.remove([people.step])

    found = []
    for rule in (Caution(3, 4), on_arrays):
        model = SIRModel(behaviours=[SelfIsolation(1), come_and_go, rule], rng=1, **SMALL)
        run(model, 9)
        found.append(model.people.susceptibility.tolist())
    assert found[0] == found[1]
