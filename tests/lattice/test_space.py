import mesa
import pytest

from mesa_sir import HexLatticeSpace, SIRModel, SquareLatticeSpace
from tests.support import SMALL, refused, run


@pytest.fixture
def agents():
    model = mesa.Model(rng=0)  # it must be kept, since an AgentSet holds its agents weakly
    return list(mesa.Agent.create_agents(model, 7))


def test_place_move_and_remove(agents):
    space, (a, b, *_) = HexLatticeSpace(5, 4), agents
    space.place_agent(a, (1, 2), heading=3)
    space.place_agent(b, (1, 2))
    assert space.get_cell_list_contents([(1, 2)]) == [b, a]
    space.move_agent(a, (6, 3))
    assert (a.pos, a.heading) == ((1, 3), 3)
    assert space.get_neighbors((1, 2)) == [a]
    space.remove_agent(a)
    assert a.pos is None
    assert space.is_cell_empty((1, 3))
    assert space.counts().sum() == 1
    with refused("not in this space"):
        space.remove_agent(a)


def test_a_taken_slot_raises_and_changes_nothing(agents):
    space, (*six, seventh) = HexLatticeSpace(3), agents
    for agent in six:
        space.place_agent(agent, (0, 0))
    before = space.states()
    with refused("taken"):
        space.place_agent(seventh, (0, 0), 2)
    with refused("every slot"):
        space.place_agent(seventh, (0, 0))
    with refused("taken"):
        space.move_agent(six[0], (0, 0), 1)
    assert seventh.pos is None
    assert (six[0].pos, six[0].heading) == ((0, 0), 0)
    assert (space.states() == before).all()


def test_neighbourhoods():
    assert set(HexLatticeSpace(5).get_neighborhood((0, 0))) == {
        *((1, 0), (0, 1), (4, 1), (4, 0), (0, 4), (1, 4))
    }
    assert len(HexLatticeSpace(9).get_neighborhood((4, 4), radius=2)) == 18
    closed = SquareLatticeSpace(5, boundary="reflective")
    assert set(closed.get_neighborhood((0, 0), include_center=True)) == {(0, 0), (1, 0), (0, 1)}
    with refused("outside"):
        closed.get_neighborhood((5, 0))


def test_another_agent_moves_with_the_people_and_is_never_infected():
    model = SIRModel(**SMALL, contacts=1, infection_probability=1, rng=1)
    dog = mesa.Agent(model)
    model.space.place_agent(dog, (0, 0))
    rows = run(model, 7)
    assert dog in model.space.get_cell_list_contents(dog.pos)
    assert (rows.Susceptible + rows.Infected + rows.Recovered == 400).all()
