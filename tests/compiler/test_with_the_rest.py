"""Compiled agents where they meet the rest of the package."""

import copy
import pickle
import signal
import threading

import mesa
import numpy as np
import pandas as pd
import pytest
from numba.core import event

from mesa_sir import ComparisonModel, Person, SIRModel, compare, ensemble, explain, simulate, sweep
from mesa_sir.viz.pictures.colours import choices_of, values_of
from tests.compiler.twins import SMALL, assert_same, defined, model_of, rule
from tests.support import python, refused, run


class Plain(Person):
    fear = 0.3
    worry = 0.0
    role = "pupil"

    def step(self):
        for other in self.cellmates:
            if other.state == "Infected" and self.random.random() < self.fear:
                self.worry = 1.0
        self.worry *= 0.9
        self.susceptibility = 1 - self.worry

    @property
    def is_calm(self):
        return self.worry < 0.5


class Wary(Plain, compiled=True):
    pass


class Checked(Wary, compiled=False):
    pass


def worry(model):
    return model.people.column("worry").sum()


def test_no_object_is_made_until_somebody_asks():
    model = SIRModel(agent_class={Wary: 0.5, Person: 0.5}, rng=1, **SMALL)
    run(model, 5)
    assert not model.people.have_objects
    before = model.people.column("worry").copy(), model.people.susceptibility.copy()
    wary = model.agents_by_type[Wary]
    assert len(wary) == 75
    assert [each.worry for each in wary] == [before[0][each.unique_id - 1] for each in wary]
    assert (model.people.susceptibility == before[1]).all()
    assert (Wary.fear, Wary.role) == (0.3, "pupil")


def test_more_people_than_could_have_objects():
    model = SIRModel(agent_class=Wary, susceptible=5_000_000, rng=1)
    model.step()
    assert worry(model) > 0


def test_agent_reporters():
    tables = []
    for kind in (Plain, Wary):
        reporters = {"W": "worry", "Calm": "is_calm"}
        model = SIRModel(agent_class=kind, agent_reporters=reporters, rng=1, **SMALL)
        run(model, 5)
        tables.append(model.datacollector.get_agent_vars_dataframe())
    pd.testing.assert_frame_equal(*tables)


def frighten(people, rng):
    people.column("fear")[people.column("worry") > 0.5] = 0.9


def test_a_behaviour_shares_the_attributes_and_compiled_false_keeps_that():
    options = {"behaviours": frighten, "model_reporters": {"W": worry}, "rng": 1, "steps": 9}
    rows = simulate(agent_class=Wary, **options, **SMALL)
    assert rows.equals(simulate(agent_class=Checked, **options, **SMALL))
    assert not rows.equals(simulate(agent_class=Wary, **options | {"behaviours": ()}, **SMALL))
    with pytest.warns(UserWarning, match="is not the attribute Plain."):
        simulate(agent_class=Plain, **options, **SMALL)


def test_colours():
    model = SIRModel(agent_class={Wary: 0.6, Person: 0.4}, rng=1, **SMALL)
    run(model, 4)
    assert {"worry", "fear", "is_calm", "role"} <= set(choices_of(model))
    values = values_of(model, "worry").numbers
    assert np.isnan(values).sum() == 60
    assert np.nansum(values) == pytest.approx(worry(model))
    assert not model.people.have_objects
    assert np.nansum(values_of(model, "is_calm").numbers) == (values < 0.5).sum()


@pytest.mark.parametrize("classes", [Wary, {Person: 0.3, Wary: 0.7}, {Wary: 0.5, Plain: 0.5}])
def test_checkpoints_and_copies_go_on_alike(classes, tmp_path):
    model = SIRModel(agent_class=classes, rng=1, **SMALL, **{"agent_class.fear": 0.8})
    run(model, 4)
    model.people.add(3, agent_class=Wary)
    model.save(tmp_path / "model")
    others = (
        SIRModel.load(tmp_path / "model"),
        copy.deepcopy(model),
        pickle.loads(pickle.dumps(model)),
    )
    expected = run(model, 6)
    for other in others:
        assert run(other, 6).equals(expected)
        assert worry(other) == worry(model)
        assert other.people.have_objects == model.people.have_objects


def test_a_checkpoint_needs_the_class_as_it_was(tmp_path):
    source = rule("self.x += self.random.random()")
    model = model_of(source)
    run(model, 2)
    model.save(tmp_path / "model")
    with refused("Agent.flag was in an array"):
        SIRModel.load(tmp_path / "model", agent_class=defined(source, "")["Agent"])
    checked = defined(source, ", compiled=False")["Agent"]
    later = SIRModel.load(tmp_path / "model", agent_class=checked)
    assert run(later, 2).equals(run(model, 2))
    assert (later.people.column("x") == model.people.column("x")).all()


def test_people_who_come_and_go_and_a_new_seed():
    source = """
    class Agent(Person, KEYWORD):
        x = 0.5

        def __init__(self, model):
            super().__init__(model)
            self.x = self.rng.random()

        def step(self):
            self.x += sum(other.x for other in self.cellmates) / 9 + self.rng.random()

    class Late(Agent):
        def on_infected(self, source):
            self.x = 0

    class Model(SIRModel):
        def step(self):
            self.people.remove([self.steps])
            kind = Late if self.steps > 1 else None
            self.people.add(30 if self.steps < 3 else 1, agent_class=kind)
            if self.steps == 4:
                self.reset_rng(9)
                self.add_person("infected")
            super().step()
    """
    assert len(assert_same(source)["people"]) == 150 - 8 + 67


def test_a_python_agent_that_adds_people_between_compiled_turns():
    source = """
    class Agent(Person, KEYWORD):
        n = 0

        def step(self):
            self.n += len(self.cellmates) + self.model.susceptible
            self.turn(self.n)

    class Midwife(Person):
        def step(self):
            self.n = [other.unique_id for other in self.cellmates]
            self.model.add_person()

    AGENTS = {Agent: 0.85, Midwife: 0.15}
    """
    assert_same(source, 6)


def test_other_agents_in_the_space_are_refused():
    model = SIRModel(agent_class=Wary, rng=1, size=20, **SMALL)
    empty = next((x, 0) for x in range(20) if model.space.is_cell_empty((x, 0)))
    model.space.place_agent(mesa.Agent(model), empty)
    with refused("not a Person", "compiled=False"):
        model.step()


def test_changing_a_parameter_does_not_compile_again():
    names = defined(rule("self.x = self.x * LEVEL + self.n", before="LEVEL = 0.5"))
    kind = names["Agent"]
    run(SIRModel(agent_class=kind, **SMALL), 1)
    with event.install_recorder("numba:compile") as recorder:
        names["LEVEL"] = 2.0
        kind.x = 3.0
        model = SIRModel(agent_class=kind, **{"agent_class.n": 4}, susceptible=900)
        run(model, 1)
        names["LEVEL"] = 0.5
        run(model, 1)
    assert recorder.buffer == []
    assert set(model.people.column("x")) == {(3 * 2 + 4) * 0.5 + 4}


def test_a_subclass_follows_a_new_default_of_its_plain_base(monkeypatch):
    monkeypatch.setattr(Plain, "fear", 0.9)
    assert set(SIRModel(agent_class=Wary, **SMALL).people.column("fear")) == {0.9}
    monkeypatch.undo()
    assert set(SIRModel(agent_class=Wary, **SMALL).people.column("fear")) == {0.3}


def test_a_helper_that_is_defined_again_is_compiled_again():
    names = defined(rule("self.n = helper()", before="def helper():\n    return 2"))
    model = SIRModel(agent_class=names["Agent"], **SMALL)
    run(model, 1)
    names["helper"] = defined("def helper():\n    return 3")["helper"]
    run(model, 1)
    assert set(model.people.column("n")) == {3}


def test_an_ensemble_on_every_core_has_pythons_rows():
    options = {"runs": 4, "steps": 4, "rng": 2, "susceptible": 2600}
    compiled, plain = (ensemble(agent_class=kind, **options) for kind in (Wary, Plain))
    assert (compiled["Infected"] == plain["Infected"]).all()


def test_the_baselines_say_that_they_leave_the_agents_out():
    options = {"agent_class": Wary, "agent_class.fear": 0.9, "steps": 5, "runs": 2, "rng": 1}
    text = str(compare(**options, **SMALL))
    assert "leaves out the agent classes" in text
    assert "agent_class.fear=0.9" in text
    assert "agent_class.fear=0.9" in str(explain(**options, **SMALL))
    with pytest.warns(UserWarning, match="the agent classes"):
        ComparisonModel(agent_class=Wary, **{"agent_class.fear": 0.9}, **SMALL).step()


def test_a_sweep_takes_a_notebooks_class_to_its_workers():
    source = rule("self.susceptibility = damped(self.x)", before="def damped(x):\n    return x / 2")
    tables = [
        sweep(
            design={"agent_class.x": [0, 2.0]},
            agent_class=defined(source, keyword)["Agent"],
            **{"runs": 201, "steps": 3, "rng": 1, "workers": workers} | SMALL,
        )
        for keyword, workers in ((", compiled=True", 2), ("", 1))
    ]
    pd.testing.assert_frame_equal(*tables)
    assert tables[0].groupby("agent_class.x").peak.max().tolist()[0] == 20


def test_a_class_keeps_its_source_through_cloudpickle(tmp_path):
    from loky.backend.reduction import dumps

    source = rule("self.n = helper(self.n)", before="def helper(n):\n    return n + 2")
    kind = defined(source)["Agent"]
    SIRModel(agent_class=kind, **SMALL)
    (tmp_path / "class").write_bytes(dumps(kind))
    code = (
        "import pickle, mesa_sir; kind = pickle.load(open('class', 'rb'));"
        "model = mesa_sir.SIRModel(agent_class=kind); model.step();"
        "print(model.people.have_objects, model.people.column('n').max())"
    )
    assert python("-c", code, cwd=tmp_path).stdout == "False 3\n"


def test_ctrl_c_ends_an_endless_loop():
    model = model_of(rule("while self.n: self.x += 1"))
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt):
        timer.start()
        model.step()
