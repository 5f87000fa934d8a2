from collections import Counter
from itertools import permutations, product

import mesa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from mesa_sir import (
    Disc,
    Epidemic,
    HexLatticeSpace,
    SIRModel,
    SquareLatticeSpace,
    State,
    reference,
    simulate,
)
from mesa_sir.epidemic.grid import Grid
from mesa_sir.support import compiled
from tests.support import as_plain, assert_mean, refused, run

KINDS = {6: "hex", 4: "square"}
SPACES = {6: HexLatticeSpace, 4: SquareLatticeSpace}


def filled(space, headings):
    """The same headings in every cell."""
    model, cells = mesa.Model(rng=0), product(range(space.width), range(space.height))
    agents = {cell: [mesa.Agent(model) for _ in headings] for cell in cells}
    for cell, members in agents.items():
        for agent, heading in zip(members, headings, strict=True):
            space.place_agent(agent, cell, heading)
    return agents


def turns_of(b, headings):
    if len(headings) == 2 and headings[1] - headings[0] == b // 2:
        return {1, b - 1}
    return {5} if b == 6 and headings in ([0, 2, 4], [1, 3, 5]) else {0}


@pytest.mark.parametrize(("b", "pattern"), [(b, p) for b in (6, 4) for p in range(1, 2**b)])
def test_every_collision(b, pattern):
    headings, space = [d for d in range(b) if pattern >> d & 1], SPACES[b](5, rng=pattern)
    agents = filled(space, headings)
    space.collide()
    seen = set()
    for cell, members in agents.items():
        (turn,) = {(a.heading - d) % b for a, d in zip(members, headings, strict=True)}
        assert all(agent.pos == cell for agent in members)
        seen.add(turn)
    assert seen == turns_of(b, headings)


def test_an_empty_cell_stays_empty():
    space = HexLatticeSpace(3, rng=1)
    space.collide()
    assert not space.states().any()


@pytest.mark.parametrize("b", [6, 4])
@pytest.mark.parametrize("boundary", ["periodic", "reflective"])
@pytest.mark.parametrize("size", [(1, 1), (1, 4), (2, 2), (5, 3), (3, 1)])
def test_each_hop_across_each_seam(b, boundary, size):
    space = SPACES[b](*size, boundary=boundary)
    agents = [agent for members in filled(space, range(b)).values() for agent in members]
    before = {(*agent.pos, agent.heading): agent for agent in agents}
    space.stream()
    after = {(*agent.pos, agent.heading): agent for agent in agents}
    assert after == reference.stream(before, Grid(KINDS[b], *size, boundary == "periodic", b))


def test_the_coin_is_fair_and_random_motion_is_any_permutation():
    space = HexLatticeSpace(60, rng=1)
    pairs = filled(space, [0, 3])
    space.collide()
    assert_mean([first.heading == 1 for first, _ in pairs.values()], 0.5)
    space = SquareLatticeSpace(50, motion="random", rng=1)
    cells = filled(space, range(4))
    space.collide()
    seen = Counter(tuple(agent.heading for agent in members) for members in cells.values())
    assert stats.chisquare([seen[order] for order in permutations(range(4))]).pvalue > 1e-3


@st.composite
def epidemics(draw):
    lattice, size = (
        draw(st.sampled_from(["hex", "square"])),
        draw(st.tuples(*[st.integers(1, 7)] * 2)),
    )
    people = draw(st.integers(1, size[0] * size[1] * (6 if lattice == "hex" else 4)))
    infected, chance = draw(st.integers(0, people)), st.sampled_from([0, 0.1, 0.37, 1])
    return Epidemic(
        susceptible=people - infected,
        infected=infected,
        size=size,
        lattice=lattice,
        boundary=draw(st.sampled_from(["periodic", "reflective"])),
        disease=draw(st.sampled_from(["sir", "sis", "sirs", "sicrs"])),
        infection_probability=draw(chance),
        recovery_probability=draw(chance),
    )


def assert_agrees_with_the_plain_step(epidemic, seed, steps, **options):
    model = SIRModel(epidemic, rng=seed, **options)
    lattice = as_plain(model)
    for time in range(1, steps + 1):
        model.step()
        before, lattice = dict(lattice.values()), reference.step(lattice, epidemic, seed, time)
        assert as_plain(model) == lattice
        states = Counter(state for _, state in lattice.values())
        assert [states[s.column] for s in State] == [getattr(model, s.name.lower()) for s in State]
        new = [n for n, state in lattice.values() if before[n] == "Susceptible" != state]
        assert model.new_infections == len(new)


@given(epidemics(), st.integers(0, 2**62), st.booleans())
def test_the_compiled_step_equals_the_plain_one(epidemic, seed, record):
    assert_agrees_with_the_plain_step(epidemic, seed, 8, record_transmissions=record)


@pytest.mark.parametrize("boundary", ["periodic", "reflective"])
def test_it_does_so_across_blocks_and_threads(monkeypatch, boundary):
    monkeypatch.setattr(compiled, "THREADED_FROM", 1000)
    monkeypatch.setattr(compiled.numba.config, "NUMBA_NUM_THREADS", 3)
    epidemic = Epidemic(susceptible=20_000, infected=5000, size=(131, 101), boundary=boundary)
    assert_agrees_with_the_plain_step(epidemic, 5, 2)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"kernel": "bump", "infectious_period": 4},
        {"record_transmissions": True},
        {"motion": "random"},
    ],
)
def test_the_number_of_threads_changes_nothing(monkeypatch, settings):
    alone = simulate(steps=15, rng=3, **settings)
    monkeypatch.setattr(compiled, "THREADED_FROM", 500)
    for threads in (2, 7):
        monkeypatch.setattr(compiled.numba.config, "NUMBA_NUM_THREADS", threads)
        assert simulate(steps=15, rng=3, **settings).equals(alone)


@pytest.mark.parametrize("lattice", ["hex", "square"])
def test_people_and_momentum_are_conserved(lattice):
    model = SIRModel(lattice=lattice, contacts=1.7, rng=2)

    def momentum():
        headings = np.bincount(model.people.heading)
        return tuple(headings @ np.array(reference.HEADINGS[model.epidemic.lattice]))

    before, start = momentum(), model.people.heading
    rows = run(model, 40)
    assert momentum() == before
    assert (model.people.heading != start).mean() > 0.5
    assert (rows.Susceptible + rows.Infected + rows.Recovered == 10_000).all()


@pytest.mark.parametrize(("moves", "every", "made"), [(1, 1, 12), (3, 5, 6)])
def test_random_motion_has_a_mean_squared_displacement_of_one_per_move(moves, every, made):
    model = SIRModel(motion="random", moves=moves, move_every=every, size=101, rng=1)
    start = model.people.pos
    run(model, 12)
    dx, dy = ((model.people.pos - start + 50) % 101 - 50).T
    assert_mean(dx * dx + dx * dy + dy * dy, made)


def test_mixing_forgets_where_people_were_and_none_keeps_them_there():
    for motion, staying in (("mixed", 1 / 46**2), ("none", 1)):
        model = SIRModel(motion=motion, rng=1)
        start = model.people.cell
        model.step()
        assert (model.people.cell == start).mean() == pytest.approx(staying, abs=0.001)


def test_the_hpp_chessboard():
    full = {"susceptible": 4 * 30**2 - 4, "infected": 4, "size": 30, "outbreak": Disc(0)}
    model = SIRModel(lattice="square", infection_probability=1, recovery_probability=0, **full)
    for t in range(1, 40):
        model.step()
        y, x = np.nonzero(model.field("infected"))
        assert ((x + y + t) % 2 == 0).all()
        assert t > 14 or len(x) == (t + 1) ** 2
    assert model.infected == model.susceptible


def test_a_rotating_person_meets_twelve_others():
    model = SIRModel(susceptible=4 * 81, infected=0, size=9, lattice="square", motion="rotate")
    met = {person: set() for person in model.agents}
    for _ in range(20):
        model.step()
        for person, others in met.items():
            others.update(person.cellmates)
    assert {len(others) for others in met.values()} == {12}


def test_a_collision_rule_of_ones_own():
    space = HexLatticeSpace(2, collision_rule={(0, 1): (4, 2)})
    agents = filled(space, [0, 1])
    space.collide()
    assert {(a.heading, b.heading) for a, b in agents.values()} == {(4, 2)}
    with refused("conserve"):
        SIRModel(collision_rule={(0, 3): (1,)})
    with refused("conserve"):
        SIRModel(collision_rule={(0, 3): (1, 1)})
    with refused("0 to 3"):
        SIRModel(lattice="square", contacts=2, collision_rule={(0, 3): (1, 4)})
