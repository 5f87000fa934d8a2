"""What a Mesa user expects of any model: reseeding, scenarios, selections, histories, events."""

import copy
import zipfile

import mesa
import numpy as np
import pytest
from scipy import stats

from mesa_sir import (
    ComparisonModel,
    Epidemic,
    ODEModel,
    Person,
    Scenario,
    SelfIsolation,
    SIRModel,
    simulate,
)
from tests.support import SMALL, refused, run

only_new_mesa = pytest.mark.skipif(mesa.__version__ < "3.5", reason="Mesa 3.3 lacks it")


@pytest.mark.parametrize("reset", ["reset_rng", "reset_randomizer"])
@pytest.mark.parametrize("kind", [SIRModel, ComparisonModel])
def test_reseeding_gives_a_new_future_that_a_checkpoint_keeps(kind, reset, tmp_path):
    keywords = {"against": "stochastic-ca"} if kind is ComparisonModel else {}
    model = kind(rng=4, behaviours=SelfIsolation(compliance=0.3), **SMALL | keywords)
    run(model, 3)
    model.save(tmp_path / "trunk")
    branches = copy.deepcopy(model), kind.load(tmp_path / "trunk")
    for branch in branches:
        getattr(branch, reset)(81)
    run(branches[1], 2)
    branches[1].save(tmp_path / "branch")
    trunk, copied = run(model, 20), run(branches[0], 20)
    assert copied.equals(run(kind.load(tmp_path / "branch"), 18))
    assert copied[:4].equals(trunk[:4]) and list(copied.Seed[3:5]) == [4, 81]
    for column in set(trunk) & {"Infected", "Isolated", "BaselineInfected"}:
        assert not copied[column].equals(trunk[column])


def test_reseeding_reaches_the_agents_own_generators():
    def draws(rng):
        model = SIRModel(rng=4, **SMALL)
        model.reset_rng(rng)
        return model.random.random(), model.rng.random(), model.seed

    assert draws(np.random.default_rng(1)) == draws(np.random.default_rng(1))
    assert all(a != b for a, b in zip(draws(1), draws(2), strict=True))
    assert draws(None) == draws(4)


def test_a_scenario_of_ours_is_honoured():
    scenario = Scenario(Epidemic(**SMALL), seed=3, options={"behaviours": (SelfIsolation(),)})
    expected = simulate(scenario.epidemic, steps=9, rng=3, contacts=3, **scenario.options)
    assert run(SIRModel(scenario=scenario, contacts=3), 9).equals(expected)
    with refused("behaviours", "no meaning"):
        ODEModel(scenario=scenario)
    with refused("scenario='town.toml'", "Scenario.load"):
        SIRModel(scenario="town.toml")


@only_new_mesa
def test_a_scenario_of_mesa_is_honoured(tmp_path):
    from mesa.experimental.scenarios import Scenario

    class Town(SIRModel):
        pass

    scenario = Scenario(rng=3, mood="calm", **SMALL)
    first, second = Town(scenario=scenario), Town(scenario=scenario)
    assert first.scenario.mood == "calm"
    assert run(second, 9).equals(simulate(steps=9, rng=3, **SMALL))
    first.save(tmp_path / "model")
    assert run(Town.load(tmp_path / "model", scenario=scenario), 9).equals(run(first, 9))
    with refused("'contcts'", "contacts"):
        SIRModel(scenario=Scenario(contcts=2))


@pytest.mark.parametrize("in_step", [False, True])
def test_the_removed_leave_every_selection(in_step):
    acted = []

    class Actor(Person):
        def act(self):
            acted.append(self.unique_id)
            if self.unique_id == 1:
                self.model.people.remove([1])

        def step(self):
            if self.unique_id == 1:
                chosen.do("act")

    model = SIRModel(susceptible=3, infected=1, agent_class=Actor, rng=1)
    chosen = model.agents.select(lambda person: True)
    model.step() if in_step else chosen.do("act")
    assert (acted, len(chosen)) == ([1, 3, 4], 3)


def test_an_agents_history_is_not_rewritten():
    class Walker(Person):
        def __init__(self, model):
            super().__init__(model)
            self.diary = {"trail": []}

        def step(self):
            self.diary["trail"].append(self.pos)

    model = SIRModel(susceptible=5, infected=1, agent_class=Walker, agent_reporters="diary")
    run(model, 2)
    diaries = model.datacollector.get_agent_vars_dataframe().xs(1, level="AgentID").diary
    assert [len(diary["trail"]) for diary in diaries] == [0, 1, 2]


class Autosaving(SIRModel):
    path = None

    def step(self):
        super().step()
        if self.steps == 3:
            self.keep()

    def keep(self):
        self.save(type(self).path)


@only_new_mesa
@pytest.mark.parametrize("recurring", [False, True])
def test_a_save_never_drops_an_event(recurring, tmp_path, monkeypatch):
    monkeypatch.setattr(Autosaving, "path", tmp_path / "model")
    model = Autosaving(**SMALL)
    if recurring:
        model.schedule_recurring(model.keep, mesa.time.Schedule(interval=2))
    else:
        model.schedule_event(model.keep, at=9)
    with refused("1 scheduled events"):
        model.run_for(5)


class Planned(ODEModel):
    def __init__(self):
        super().__init__()
        self.schedule_event(self.lock_down, at=4)

    def lock_down(self):
        self.infection_probability = 0.01


@only_new_mesa
def test_loading_does_not_repeat_an_event(tmp_path):
    model = Planned()
    run(model, 6)
    model.save(tmp_path / "model")
    assert run(Planned.load(tmp_path / "model"), 5).equals(run(model, 5))


def test_a_save_in_the_middle_of_a_step_is_refused(tmp_path):
    model = SIRModel(behaviours=lambda people, rng: people.model.save(tmp_path / "m"), **SMALL)
    with refused("middle of a step"):
        model.step()


def test_attributes_may_hold_mesas_own_sets(tmp_path):
    model = SIRModel(rng=1, **SMALL)
    model.everyone, model.plain = model.agents, model.agents_by_type[Person]
    model.save(tmp_path / "model")
    loaded = SIRModel.load(tmp_path / "model")
    assert loaded.everyone is loaded.agents and list(loaded.plain) == list(loaded.agents)


def test_a_checkpoint_loads_only_the_arrays_that_it_refers_to(tmp_path):
    model = SIRModel(rng=1, **SMALL)
    model.save(tmp_path / "model")
    with zipfile.ZipFile(tmp_path / "model", "a") as archive:
        archive.writestr("array99.npy", b"no array")
    assert run(SIRModel.load(tmp_path / "model"), 5).equals(run(model, 5))


@pytest.mark.parametrize(
    "period",
    [
        stats.Binomial(n=20, p=0.9) if hasattr(stats, "Binomial") else stats.binom(20, 0.9),
        stats.yulesimon(5),
        stats.hypergeom(20, 15, 12),
        stats.poisson(30),
        stats.gamma(30),
    ],
)
def test_a_period_keeps_its_mean(period):
    mean, _ = Epidemic(infectious_period=period).infectious_period.moments()
    assert mean == pytest.approx(period.mean(), rel=1e-5)


def test_a_discrete_period_between_whole_numbers_is_rounded():
    period = stats.rv_discrete(values=([2, 4.4], [0.5, 0.5]))
    assert Epidemic(infectious_period=period).infectious_period.moments()[0] == 3


def test_a_period_past_the_limit_is_refused():
    with refused("immune_period", "100,000 steps"):
        Epidemic(disease="sirs", immune_period=stats.expon(scale=50_000))
