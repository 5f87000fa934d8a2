from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mesa_sir import (
    Caution,
    ContactTracing,
    Cordon,
    Disc,
    Person,
    Quarantine,
    SelfIsolation,
    SIRModel,
    State,
    Superspreaders,
    ensemble,
    generation_intervals,
    reproduction_numbers,
    simulate,
)
from tests.support import SMALL, assert_mean, assert_same_mean, refused, run


class Diarist(Person):
    def __init__(self, model):
        super().__init__(model)
        self.diary = []

    def on_infected(self, source):
        self.diary.append((self.model.steps, source.unique_id, source in self.cellmates))

    def on_recovered(self):
        self.diary.append("well")


def test_hooks_see_each_infection_and_recovery_and_change_nothing():
    model = SIRModel(**SMALL, agent_class=Diarist, record_transmissions=True, rng=1)
    assert run(model, 30).equals(run(SIRModel(**SMALL, rng=1), 30))
    cases = model.transmissions.dropna().set_index("AgentID")
    assert len(cases) == 380 - model.susceptible > 200
    for person in model.agents:
        case = cases.loc[person.unique_id] if person.unique_id in cases.index else None
        expected = [] if case is None else [(case.Step, case.SourceID, True)]
        assert person.diary == expected + ["well"] * (person.state is State.RECOVERED)


def test_classes_share_the_population_exactly():
    model = SIRModel(**SMALL, agent_class={Person: 0.7, Diarist: 0.3})
    assert Counter(map(type, model.agents)) == {Person: 280, Diarist: 120}
    with refused("add up to 0.9"):
        SIRModel(agent_class={Person: 0.6, Diarist: 0.3})


class StaysHome(Person):
    steps_ill = 0

    def step(self):
        ill = self.state is State.INFECTED
        self.steps_ill += ill
        if ill and self.steps_ill == 3 and self.random.random() < 0.6:
            self.isolated = True
        elif not ill and self.steps_ill:
            self.isolated = False


@pytest.mark.statistical
def test_one_behaviour_written_both_ways_has_the_same_statistics():
    def outcomes(**options):
        return ensemble(susceptible=950, infected=50, steps=30, runs=60, **options).outcomes()

    objects = outcomes(agent_class=StaysHome, rng=1)
    arrays = outcomes(behaviours=SelfIsolation(delay=2, compliance=0.6), rng=2)
    assert_same_mean(objects.peak, arrays.peak)
    assert_same_mean(objects.final_size, arrays.final_size)
    assert objects.final_size.mean() < outcomes(rng=1).final_size.mean() - 100


def test_an_isolated_person_recovers_is_counted_and_returns_nearby():
    model = SIRModel(
        susceptible=149, infected=1, size=5, infection_probability=1, motion="none", rng=1
    )
    (ill,) = model.agents.select(lambda p: p.state is State.INFECTED)
    (home, heading), neighbour = (ill.pos, ill.heading), ill.neighbors()[-1]
    free, ill.isolated = neighbour.pos, True
    model.space.move_agent(neighbour, home, heading)
    assert (ill.pos, ill.cellmates) == (None, [])
    last = run(model, 200).iloc[-1]
    assert (last.Susceptible, last.Recovered) == (149, 1)
    ill.isolated = False
    assert ill.pos == free


def test_turning_needs_a_free_channel():
    model = SIRModel(susceptible=1, infected=0, size=3)
    (first,) = model.agents
    first.heading = 0
    second = model.add_person("infected", first.pos, 1)
    assert not first.turn(1)
    with refused("taken"):
        first.heading = 1
    assert first.turn(4)
    assert (first.heading, first.cellmates, model.infected) == (4, [second], 1)


ACTIONS = ["step", "add", "add many", "remove", "isolate", "release", "infect", "turn", "look"]


@given(
    st.lists(st.tuples(st.sampled_from(ACTIONS), st.integers(0, 99)), max_size=30), st.booleans()
)
def test_any_series_of_actions_keeps_the_books(actions, timed):
    settings = {"infectious_period": 3, "disease": "sirs"} if timed else {}
    model = SIRModel(
        susceptible=20,
        infected=5,
        size=4,
        interventions=Quarantine(0.5, at_step=1),
        rng=1,
        **settings,
    )
    people, alive, seen = model.people, 25, set()
    for action, pick in actions:
        who = np.arange(len(people)) % 7 == pick % 7
        alive += {"add": 1, "add many": 2, "remove": -(people.state[who] > 0).sum()}.get(action, 0)
        {
            "step": model.step,
            "add": model.add_person,
            "add many": lambda: people.add(2, "infected"),
            "remove": lambda who=who: people.remove(who),
            "isolate": lambda who=who: people.isolate(who),
            "release": lambda who=who: people.release(who),
            "infect": lambda who=who: people.set_state(who, "infected"),
            "turn": lambda who=who, pick=pick: people.turn(who, pick % 6),
            "look": lambda: seen.update(model.agents),
        }[action]()
        assert [model.susceptible, model.infected, model.recovered] == list(
            np.bincount(people.state, minlength=4)[1:4]
        )
        assert model.space.counts().sum() + people.isolated.sum() == alive
        assert all((p.state or 0) == people.state[p.unique_id - 1] for p in seen)
    assert len(model.agents) == alive
    assert all(p.isolated or p in model.space.get_cell_list_contents(p.pos) for p in model.agents)


def test_nearby_counts_what_the_agents_see():
    model = SIRModel(**SMALL, boundary="reflective", rng=1)
    seen = [sum(o.state is State.INFECTED for o in p.neighbors(2)) for p in model.agents]
    assert list(model.people.nearby(model.people.infected, 2)) == seen


def test_behaviours_have_streams_of_their_own():
    draws = []

    def noting(people, rng):
        draws.append(rng.random())

    def wasteful(people, rng):
        draws.append(-rng.random(100)[0])

    assert simulate(steps=3, rng=1, behaviours=noting).equals(simulate(steps=3, rng=1))
    simulate(steps=3, rng=1, behaviours=[wasteful, noting])
    assert draws[:3] == draws[4::2]
    assert len(set(map(abs, draws))) == 6


def test_one_behaviour_cannot_release_anothers_people():
    model = SIRModel(
        behaviours=[SelfIsolation(delay=0), lambda people, rng: people.release(people.isolated)],
        rng=1,
    )
    assert run(model, 5).NewInfections.sum() == 0


@pytest.mark.parametrize("behaviour", [SelfIsolation(), Caution(), ContactTracing()])
def test_care_lowers_the_peak(behaviour):
    assert simulate(steps=40, rng=1, behaviours=behaviour).Infected.max() < 3500


def test_tracing_isolates_the_cases_and_their_cellmates():
    still = {"motion": "none", "infection_probability": 0, "recovery_probability": 0}
    model = SIRModel(**still, behaviours=ContactTracing(delay=2, coverage=1, duration=3), rng=1)
    met = model.people.infected | (model.people.nearby(model.people.infected) > 0)
    assert list(run(model, 7).Isolated) == [0, 0, 0, *[met.sum()] * 3, 0, 0]


def test_superspreaders_cause_their_share_of_the_infections():
    model = SIRModel(
        susceptible=150_000,
        infected=150_000,
        infection_probability=0.01,
        behaviours=Superspreaders(share=0.2, transmission=0.8),
        record_transmissions=True,
        rng=1,
    )
    model.step()
    sources = model.transmissions.SourceID.dropna().to_numpy(int) - 1
    assert_mean(model.people.infectiousness[sources] > 1, 0.8)


def test_a_hooks_exception_keeps_its_traceback_and_the_model_can_go_on():
    class Faulty(Person):
        def step(self):
            self.share = 1 / (self.model.steps - 2)

    model = SIRModel(**SMALL, agent_class=Faulty)
    with pytest.raises(ZeroDivisionError) as caught:
        run(model, 3)
    assert "self.share" in str(caught.traceback[-1].statement)
    assert len(run(model, 1)) == 3


def test_a_bad_trait_is_refused():
    def spoil(people, rng):
        people.susceptibility[3] = np.nan

    with refused("susceptibility=nan"):
        simulate(behaviours=spoil)


def test_generation_intervals_and_reproduction_numbers_of_a_young_epidemic():
    settings = {"motion": "mixed", "infectious_period": 4, "infection_probability": 0.05}
    model = SIRModel(susceptible=10**6, infected=3000, record_transmissions=True, rng=1, **settings)
    run(model, 4)
    tree = model.transmissions
    first = tree[tree.SourceID.isin(tree.AgentID[tree.Step == 0])]
    r0 = 4 * 0.05 * model.epidemic.realised_contacts
    assert reproduction_numbers(tree).ReproductionNumber[0] == len(first) / 3000
    assert len(first) / 3000 == pytest.approx(r0, abs=4 * (r0 / 3000) ** 0.5)
    cases, when = tree.dropna(), tree.set_index("AgentID").Step
    assert list(generation_intervals(tree)) == list(cases.Step - when[cases.SourceID].to_numpy())


def test_those_who_find_no_room_return_later(tmp_path):
    measures = [Quarantine(1), Cordon(Disc(6), at_step=10, duration=30)]
    model = SIRModel(outbreak=Disc(6), interventions=measures, rng=1)
    run(model, 39)
    model.save(tmp_path / "saved")
    model = SIRModel.load(tmp_path / "saved")
    assert (model.people.isolated & model.people.recovered).any()
    run(model, 2)
    assert not (model.people.isolated & model.people.recovered).any()


def test_a_persons_own_isolation_and_a_quarantine_do_not_lift_each_other():
    class Decided(Person):
        def step(self):
            self.isolated = self.unique_id % 2 == 0

    model = SIRModel(**SMALL, agent_class=Decided, interventions=Quarantine(1), rng=1)
    assert run(model, 120).NewInfections.sum() == 0
    assert list(model.people.isolated) == [False, True] * 200


def test_a_models_own_method_as_a_behaviour_and_reporters_that_would_go_stale():
    class Governed(SIRModel):
        def __init__(self):
            super().__init__(behaviours=self.policy, rng=1)

        def policy(self, people, rng):
            if self.infected > 1000:
                self.infection_probability = 0

    rows = run(Governed(), 8)
    assert list(rows.NewInfections[1:] > 0) == list(rows.Infected.cummax()[:-1] <= 1000)

    class Stale:
        def __init__(self):
            self.reporters = {"Mine": lambda people: id(self)}

        def __call__(self, people, rng):
            pass

    with refused("'Mine'", "property"):
        SIRModel(behaviours=Stale())


def test_cases_made_before_row_0_count_once():
    class Seeding:
        def start(self, people, rng):
            people.set_state(np.arange(50), "infected")

        def __call__(self, people, rng):
            pass

    runs = ensemble(susceptible=100, infected=0, behaviours=Seeding(), runs=2, rng=1)
    assert list(runs.outcomes().final_size) == list(100 - runs["Susceptible"][:, -1])


def test_what_cannot_work_says_so():
    class Curious(Person):
        def __init__(self, model):
            super().__init__(model)
            self.known = self.cellmates

    with refused("not made yet"):
        SIRModel(**SMALL, agent_class=Curious)
    with refused("recovery_probability=1", "cannot change"):
        SIRModel().recovery_probability = 1
    assert SIRModel().people.column("susceptibility", 1).dtype == float
