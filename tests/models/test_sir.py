import copy
import gc
import pickle
import weakref

import mesa
import numpy as np
import pytest

from mesa_sir import ComparisonModel, ODEModel, Person, SIRModel, State, distance, simulate
from tests.support import SMALL, refused, run

needs_events = pytest.mark.skipif(not hasattr(mesa.Model, "run_for"), reason="new in Mesa 3.5")


def test_people_are_mesa_agents_that_agree_with_the_columns():
    model = SIRModel(**SMALL, rng=1)
    last = run(model, 10).iloc[-1]
    assert all(isinstance(agent, mesa.Agent) for agent in model.agents)
    assert len(model.agents.select(lambda p: p.state is State.INFECTED)) == last.Infected
    assert model.agent_types == [Person]
    assert sorted(model.agents_by_type[Person].get("unique_id")) == list(range(1, 401))
    assert all(p in model.space.get_cell_list_contents(p.pos) for p in model.agents)
    assert model.steps == 10


def test_looking_changes_nothing():
    watched = SIRModel(rng=1, agent_reporters={"state": "state"}, record_transmissions=True)
    assert run(watched, 12).equals(run(SIRModel(rng=1), 12))
    table = watched.datacollector.get_agent_vars_dataframe()
    assert (table.loc[12].state == State.INFECTED).sum() == watched.infected


@pytest.mark.parametrize("seed", [np.int64(7), "7", " 7 ", 7.0])
def test_seeds_of_any_type(seed):
    assert simulate(steps=3, rng=seed).equals(simulate(steps=3, seed=7))


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), 2**100])
def test_the_seed_column_replays_a_run(rng):
    rows = simulate(steps=5, rng=rng)
    assert simulate(steps=5, rng=rows.Seed[0]).equals(rows)


def test_a_comparison_model_is_its_two_parts():
    rows = run(ComparisonModel(against="euler", time_step=0.5, rng=1), 30)
    lattice, euler = simulate(steps=30, rng=1), simulate(method="euler", steps=30, time_step=0.5)
    assert rows[lattice.columns].equals(lattice)
    assert list(rows.BaselineInfected) == list(euler.Infected)
    assert rows.Distance[30] == pytest.approx(distance(lattice, euler))


class Counting(SIRModel):
    def __init__(self, start=5, **kwargs):
        super().__init__(model_reporters={"Count": "count"}, **kwargs)
        self.count = start

    def step(self):
        self.count += 1
        super().step()


def test_a_subclass_with_its_own_reporter():
    model = Counting(start=10, **SMALL)
    assert list(run(model, 3).Count) == [10, 11, 12, 13]
    assert model.steps == 3


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda model: pickle.loads(pickle.dumps(model))]
)
@pytest.mark.parametrize("kind", [SIRModel, ComparisonModel, ODEModel, Counting])
def test_copies_are_independent_and_continue_alike(duplicate, kind):
    model = kind(**SMALL, rng=1)
    run(model, 4)
    assert len(model.agents) in (0, 400)
    twin = duplicate(model)
    ahead = run(twin, 9)
    assert model.steps == 4
    assert run(model, 9).equals(ahead)
    assert twin.agents.get("state") == model.agents.get("state")


@pytest.mark.parametrize("look", [False, True])
def test_a_dropped_model_is_freed(look):
    model = SIRModel(**SMALL)
    model.step()
    if look:
        model.add_person().remove()
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


def test_too_many_people_for_objects():
    model = SIRModel(susceptible=5_000_001, infected=0)
    with refused("5,000,001", "model.people"):
        len(model.agents)
    assert model.people.susceptible.sum() == 5_000_001


@needs_events
def test_scheduled_events_happen_in_mesas_order():
    def story(base):
        class Busy(base):
            def step(self):
                self.log.append(("step", self.time))
                if self.steps in (2, 6):
                    self.schedule_event(self.note, at=self.time)
                    self.schedule_event(self.note, after=1, priority=mesa.time.Priority.HIGH)
                    self.schedule_event(self.note, after=1.5)

            def note(self):
                self.log.append(("event", self.time))

        model = Busy(rng=1)
        model.log = []
        for _ in range(9):
            model.step()
        model.run_for(2)
        model.step()
        return model.log, model.steps, model.time

    assert story(SIRModel) == story(mesa.Model)


@needs_events
@pytest.mark.parametrize("advance", ["step", "run_for"])
@pytest.mark.parametrize("what_fails", ["step", "event"])
def test_the_steps_go_on_after_an_error_while_an_event_waits(advance, what_fails):
    class Faulty(SIRModel):
        def step(self):
            super().step()
            if what_fails == "step" and self.time == 2:
                self.fail()

        def fail(self):
            raise ZeroDivisionError

    model = Faulty(**SMALL, rng=1)
    model.schedule_event(model.fail, at=2 if what_fails == "event" else 50)
    one_step = model.step if advance == "step" else lambda: model.run_for(1)
    one_step()
    with pytest.raises(ZeroDivisionError):
        one_step()
    assert run(model, 4).equals(simulate(steps=6, rng=1, **SMALL))
