import json
import zipfile
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    Caution,
    ComparisonModel,
    ContactTracing,
    Cordon,
    Disc,
    InputError,
    ODEModel,
    Person,
    Quarantine,
    ReactionDiffusionModel,
    ReduceTransmission,
    SIRModel,
    StochasticCAModel,
    Vaccinate,
)
from tests.support import SMALL, refused, run

MEASURES = [
    Quarantine(0.5, at_step=4),
    ReduceTransmission(0.5, ramp_steps=6, at_step=3),
    Vaccinate(0.2, at_step=9),
]


class Grudging(Person):
    def __init__(self, model):
        super().__init__(model)
        self.memory = {"moods": np.zeros(2), "blames": None}

    def step(self):
        self.memory["moods"] += self.random.random(), self.rng.random()
        self.susceptibility = self.memory["moods"].sum() % 2

    def on_infected(self, source):
        self.memory["blames"] = source


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (SIRModel, {}),
        (SIRModel, {"interventions": [*MEASURES, Cordon(Disc(3), duration=8)], "motion": "random"}),
        (SIRModel, {"behaviours": [Caution(), ContactTracing()], "record_transmissions": True}),
        (SIRModel, {"agent_class": {Person: 0.5, Grudging: 0.5}, "agent_reporters": ["state"]}),
        (StochasticCAModel, {"disease": "sicrs", "infectious_period": stats.gamma(5)}),
        (ComparisonModel, {"interventions": MEASURES, "collision_rule": {(0, 1): (3, 4)}}),
        (ODEModel, {"interventions": MEASURES}),
        (ReactionDiffusionModel, {"outbreak": "centre"}),
    ],
)
def test_a_loaded_model_continues_bit_for_bit(tmp_path, kind, settings):
    model = kind(**SMALL, **settings)
    run(model, 6)
    model.intervene(Vaccinate(doses=5))
    model.save(tmp_path / "saved")
    loaded = kind.load(tmp_path / "saved")
    assert run(loaded, 12).equals(run(model, 12))
    assert loaded.steps == model.steps
    assert loaded.agents.get(["unique_id", "pos", "state"]) == model.agents.get(
        ["unique_id", "pos", "state"]
    )
    assert list(loaded.intervention_log.reached) == list(model.intervention_log.reached)


def test_attributes_and_links_between_agents_survive(tmp_path):
    model = SIRModel(**SMALL, agent_class=Grudging, rng=1)
    run(model, 6)
    model.remark = ("mine", {1, 2})
    model.save(tmp_path / "saved")
    loaded = SIRModel.load(tmp_path / "saved")

    def blames(model):
        return [
            (p.unique_id, s.unique_id, s.model is model)
            for p in model.agents
            if (s := p.memory["blames"])
        ]

    assert blames(loaded) == blames(model) != []
    assert loaded.remark == model.remark


def test_code_must_be_given_again_and_is_never_imported(tmp_path):
    def idle(people, rng):
        pass

    SIRModel(**SMALL, behaviours=idle).save(path := tmp_path / "saved")
    with refused("pass behaviours="):
        SIRModel.load(path)
    assert SIRModel.load(path, behaviours=idle).infected == 20
    with zipfile.ZipFile(path) as archive:
        document = json.loads(archive.read("checkpoint.json"))
    for change, words in (({"class": "this.s"}, "this.s"), ({"version": 99}, "newer")):
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("checkpoint.json", json.dumps(document | change))
        with refused(words):
            SIRModel.load(path, behaviours=idle)


def test_damage_gets_a_clear_error_or_does_no_harm(tmp_path):
    model = SIRModel(**SMALL, rng=1)
    model.save(path := tmp_path / "saved")
    whole, expected, refusals = path.read_bytes(), run(model, 3), 0
    for place in range(0, len(whole), len(whole) // 60):
        for broken in (
            whole[:place],
            whole[:place] + bytes([whole[place] ^ 85]) + whole[place + 1 :],
        ):
            path.write_bytes(broken)
            try:
                assert run(SIRModel.load(path), 3).equals(expected)
            except InputError:
                refusals += 1
    assert refusals > 100


def test_what_cannot_be_saved_leaves_the_old_file(tmp_path):
    model = SIRModel(**SMALL)
    model.save(path := tmp_path / "saved")
    before, model.odd = path.read_bytes(), object()
    with refused("SIRModel.odd"):
        model.save(path)
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [before]


class Policy:
    calls = 0

    def start(self, people, rng):
        people.model.intervene(Vaccinate(0.1, at_step=7))

    def __call__(self, people, rng):
        if people.step == 2:
            people.model.infection_probability = 0.05

    def act(self, people, rng):
        self.calls += 1
        people.susceptibility = 1 / self.calls


class Switching(ComparisonModel):
    def __init__(self, agenda, **kwargs):
        super().__init__(**kwargs)
        self.agenda, self.phase = agenda, getattr(self, agenda.pop())

    def early(self):
        if self.steps == 3:
            self.phase = self.late

    def late(self):
        self.add_person("infected")

    def step(self):
        self.phase()
        super().step()


def test_methods_used_up_arguments_and_behaviours_that_intervene(tmp_path):
    model = Switching(["early"], **SMALL, behaviours=[Policy(), Policy().act], rng=1)
    run(model, 5)
    model.save(tmp_path / "saved")
    loaded = Switching.load(tmp_path / "saved", behaviours=[Policy(), Policy().act])
    assert run(loaded, 6).equals(run(model, 6))


class Counting(Person):
    __slots__ = ("days", "never_set")

    def step(self):
        self.days = getattr(self, "days", 0) + 1


@dataclass(slots=True)
class Tiring:
    calls: int = 0

    def __call__(self, people, rng):
        self.calls += 1
        people.susceptibility = 1 / self.calls


def test_attributes_in_slots_survive(tmp_path):
    model = SIRModel(**SMALL, agent_class=Counting, behaviours=Tiring(), rng=1)
    run(model, 4)
    model.save(tmp_path / "saved")
    loaded = SIRModel.load(tmp_path / "saved", behaviours=Tiring())
    assert run(loaded, 3).equals(run(model, 3))
    assert set(loaded.agents.get("days")) == {7}
    assert loaded.behaviours[0].calls == 7


def test_a_person_missing_from_the_agent_set_is_not_lost(tmp_path):
    model = SIRModel(**SMALL, rng=1)
    model.agents.remove(next(iter(model.agents)))
    with refused("person 1 ", "remove()"):
        model.save(tmp_path / "saved")


@pytest.mark.skipif(not hasattr(SIRModel, "run_for"), reason="only Mesa 3.5 has such a clock")
def test_a_checkpoint_between_two_steps(tmp_path):
    model = SIRModel(rng=1, **SMALL)
    model.run_for(2.5)
    model.save(tmp_path / "model")
    loaded = SIRModel.load(tmp_path / "model")
    assert loaded.time == 2.5
    for each in (model, loaded):
        each.run_for(1.5)
    assert loaded.steps == 4 and run(loaded, 2).equals(run(model, 2))
