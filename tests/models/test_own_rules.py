"""A user's own route of infection, movement as arrays, and a user's model as a method."""

import numpy as np
import pytest

from mesa_sir import (
    Commuting,
    Disc,
    Epidemic,
    Fleeing,
    Households,
    ODEModel,
    Person,
    SIRModel,
    compare,
    ensemble,
    simulate,
    sweep,
)
from tests.diseases.examples import STRAINS
from tests.support import SMALL, assert_mean, assert_same_mean, refused, run


class Cellmates:
    """The built-in rule, written again."""

    def after_move(self, people, rng):
        risk = 1 - (1 - 0.2) ** people.nearby(people.contagious)
        people.infect(rng.random(len(people)) < risk)


@pytest.mark.statistical
@pytest.mark.parametrize(
    "disease", [{"recovery_probability": 0.5}, {"disease": "seir", "infectious_period": 2}]
)
def test_the_built_in_rule_rewritten_has_its_statistics(disease):
    epidemic = Epidemic(susceptible=1900, infected=100, infection_probability=0.2, **disease)
    built_in = ensemble(epidemic, steps=25, runs=300, rng=1)
    own = ensemble(
        epidemic, steps=25, runs=100, rng=2, infection_probability=0, behaviours=Cellmates()
    )
    for step in (1, 4, 25):
        for column in ("Infected", "Susceptible", "NewInfections"):
            assert_same_mean(own[column][:, step], built_in[column][:, step])


def test_looking_after_the_move_changes_nothing_and_sees_the_final_places():
    class Looking:
        def after_move(self, people, rng):
            people.column("seen", -1)[:] = people.cell

    model = SIRModel(behaviours=Looking(), rng=1, substeps=2, moves=2, **SMALL)
    assert run(model, 9).equals(simulate(steps=9, rng=1, substeps=2, moves=2, **SMALL))
    assert (model.people.column("seen") == model.people.cell).all()


class Told(Person):
    source = None

    def on_infected(self, source):
        self.source = source.unique_id


def test_an_own_infection_is_timed_counted_recorded_and_saved(tmp_path):
    calm = {"infection_probability": 0, "initial": {"B": 1}, "disease": STRAINS, **SMALL}
    model = SIRModel(agent_class=Told, record_transmissions=True, rng=1, **calm)
    well, (a, *_), (b,) = (np.flatnonzero(model.people.having(s)) for s in ("Well", "A", "B"))
    assert list(model.people.infect([*well[:2], well[0], a], [a, b, b, b])) == [1, 1, 1, 0]
    assert model.susceptible == 380
    model.save(tmp_path / "model")
    model = SIRModel.load(tmp_path / "model")
    assert list(run(model, 1).NewInfections) == [0, 2]
    last = model.transmissions.tail(2)
    assert last[["Step", "AgentID", "SourceID", "State"]].values.tolist() == [
        [1, well[0] + 1, a + 1, "A"],
        [1, well[1] + 1, b + 1, "B"],
    ]
    assert [p.source for p in model.agents if p.source] == [a + 1, b + 1]
    with refused("source="):
        model.people.infect(well[:3], [a, b])


def test_households_infect_housemates_at_their_rate():
    home = {"infection_probability": 0, "behaviours": Households(size=3, probability=0.3)}
    runs = ensemble(susceptible=2700, infected=300, steps=1, runs=100, rng=1, **home)
    one, two = 2 * 300 * 2699 / 2999 / 2998, 300 * 299 / 2999 / 2998
    assert_mean(runs["NewInfections"][:, 1], 2700 * (one * 0.3 + two * (1 - 0.7**2)))
    model = SIRModel(record_transmissions=True, rng=1, **home, **SMALL)
    run(model, 20)
    tree = model.transmissions.dropna()
    assert len(tree) and ((tree.AgentID - 1) // 3 == (tree.SourceID - 1) // 3).all()


SPACES = [{}, {"boundary": "reflective"}, {"lattice": "square"}]


@pytest.mark.parametrize("space", SPACES)
def test_vectors_match_a_plain_search(space):
    model = SIRModel(susceptible=60, infected=20, size=(9, 7), rng=1, **space)
    people, grid = model.people, model.epidemic.grid
    images = (
        [(i * 9, j * 7) for i in range(-2, 3) for j in (-1, 0, 1)] if grid.periodic else [(0, 0)]
    )

    def way(start, end):
        ways = [grid.plane(*(end - start + image)) for image in images]
        return np.array(min(ways, key=lambda way: np.hypot(*way)))

    goals, pos = np.random.default_rng(1).integers(0, (9, 7), (80, 2)), people.pos
    lengths = [np.hypot(*way(*pair)) for pair in zip(pos, goals, strict=True)]
    np.testing.assert_allclose(np.hypot(*people.towards(goals).T), lengths, atol=1e-5)
    for start, found in zip(pos, people.towards_nearby(people.infected, 2), strict=True):
        ways = [way(start, end) for end in pos[people.infected]]
        pulls = [each / np.hypot(*each) for each in ways if 0 < np.hypot(*each) < 2.001]
        np.testing.assert_allclose(found, sum(pulls, np.zeros(2)), atol=1e-4)


@pytest.mark.parametrize("space", SPACES)
def test_steering_takes_the_nearest_free_heading(space):
    model = SIRModel(susceptible=100, infected=0, size=7, rng=1, **space)
    people, rng = model.people, np.random.default_rng(1)
    who, directions = rng.permutation(100)[:70], rng.normal(size=(70, 2))
    cells, expected = people.cell.copy(), people.heading.copy()
    taken = {(cells[i], expected[i]) for i in set(range(100)) - set(who)}
    for i, direction in zip(who, directions, strict=True):
        best_first = np.argsort(-people.headings @ direction)
        expected[i] = next(heading for heading in best_first if (cells[i], heading) not in taken)
        taken.add((cells[i], expected[i]))
    people.steer(who, directions)
    people.steer(people.present, (0, 0))
    assert [person.heading for person in model.agents] == list(expected)
    assert (people.cell == cells).all() and model.space.counts().sum() == 100


def test_moving_fills_a_cell_and_loses_nobody():
    model = SIRModel(susceptible=30, infected=0, size=20, boundary="reflective", rng=1)
    people = model.people
    people.isolate([0])
    before, moved = people.pos.copy(), people.move(np.arange(10), (3, 4))
    assert list(moved) == [0] + [1] * 6 + [0] * 3 and model.space.counts()[4, 3] == 6
    assert (people.pos[1:7] == (3, 4)).all() and (people.pos[7:] == before[7:]).all()
    assert model.space.counts().sum() == 29
    with refused("outside"):
        people.move([1], (20, 0))


def test_fleeing_leads_away_and_commuting_there_and_back():
    thin = {"susceptible": 570, "infected": 30, "size": 40, "infection_probability": 0.5}
    plain, fleeing = (
        ensemble(steps=15, runs=30, rng=1, behaviours=b, **thin) for b in ((), Fleeing())
    )
    assert fleeing.outcomes().final_size.mean() < 0.8 * plain.outcomes().final_size.mean()
    model = SIRModel(behaviours=Commuting(share=1, day=80, workplace=Disc(9)), rng=1, **thin)
    home = model.people.pos.copy()
    run(model, 40)
    assert np.hypot(*model.people.towards((20, 20)).T).max() < 13
    run(model, 40)
    assert np.hypot(*model.people.towards(home).T).mean() < 2


class Importing(SIRModel):
    def __init__(self, visitors=1, **kwargs):
        super().__init__(**kwargs | {"contacts": 2})
        self.visitors = visitors

    def step(self):
        self.people.add(self.visitors, "infected")
        super().step()


class Cured(ODEModel):
    def step(self):
        self.infection_probability = 0
        super().step()


def test_a_users_model_stands_where_a_method_does():
    keywords = {"steps": 9, "rng": 1, "visitors": 3, **SMALL}
    expected = run(Importing(3, rng=1, **SMALL), 9)
    assert simulate(method=Importing, **keywords).equals(expected)
    assert list(ensemble(method=Importing, runs=2, **keywords)["Infected"][0]) == list(
        expected.Infected
    )
    result = compare(method=Importing, runs=1, **keywords)
    assert (
        list(result.table.index) == ["Importing", "ode"] and result.baseline.epidemic.contacts == 2
    )
    assert "the ODE leaves out what Importing adds" in result.notes
    table = sweep({"visitors": [0, 3]}, method=Importing, runs=1, **keywords)
    assert table.distance[1] == pytest.approx(result.distance_mean) != table.distance[0]
    assert compare(against=Cured, steps=3, runs=1).baseline["NewInfections"].sum() == 0


def test_a_class_that_cannot_be_a_method_is_refused():
    class Closed(SIRModel):
        def __init__(self):
            super().__init__()

    with refused("Closed", "**kwargs"):
        simulate(method=Closed)
    with refused("Person", "subclass of SIRModel"):
        simulate(method=Person)


def test_a_setting_that_the_class_would_overrule_is_refused():
    with refused("contacts=3", "Importing sets its own"):
        simulate(method=Importing, contacts=3)
    with refused("contacts=3", "Importing sets its own"):
        sweep({"contacts": [2, 3]}, method=Importing)


def test_array_idioms_mean_what_they_say():
    people = SIRModel(**SMALL).people
    assert np.isin(people.state, ["Infected", "recovered"]).sum() == 20
    with refused("mask of bools"):
        people.infect(np.where(people.susceptible, 1, 0))
