import pickle
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mesa_sir import (
    Cordon,
    Disc,
    Epidemic,
    Half,
    Local,
    Mask,
    Rectangle,
    Ring,
    SIRModel,
    Vaccinate,
    simulate,
)
from tests.support import assert_mean, refused


def test_the_default_lattice():
    assert Epidemic().grid.shape == (46, 46)
    assert Epidemic().realised_contacts == pytest.approx(3.93816, abs=5e-6)


@given(st.integers(2, 10**9), st.integers(1, 500))
def test_the_side_is_the_smallest_that_gives_no_more_contacts(people, hundredths):
    side = Epidemic(susceptible=people, infected=0, contacts=hundredths / 100).grid.width

    def fits(n):
        return n > 0 and Fraction(5 * (people - 1), 6 * n * n - 1) <= Fraction(hundredths, 100)

    assert fits(side)
    assert not fits(side - 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"infected": -1}, ["infected=-1"]),
        ({"susceptible": 2.5}, ["susceptible=2.5", "whole"]),
        ({"infected": True}, ["infected=True"]),
        ({"infection_probability": 1.5}, ["infection_probability=1.5"]),
        ({"recovery_probability": float("nan")}, ["recovery_probability=nan"]),
        ({"size": 10}, ["600 slots", "10,000"]),
        ({"contacts": 6}, ["contacts=6", "5"]),
        ({"contacts": 1e-9}, ["memory"]),
        ({"contacts": 0}, ["contacts=0"]),
        ({"identification": "log", "infection_probability": 1}, ["infection_probability=1", "log"]),
        ({"identification": "log", "recovery_probability": 1}, ["recovery_probability=1", "log"]),
        ({"contatcs": 3}, ["'contatcs'", "did you mean 'contacts'"]),
        ({"beta": 0.3}, ["recovery_probability", "transmission_rate"]),
        ({"motion": "randm"}, ["'random'"]),
        ({"susceptible": 0, "infected": 0}, ["one person"]),
        ({"waning_probability": 0.3}, ["no meaning", "sir"]),
        ({"motion": "none", "moves": 2}, ["nobody moves"]),
        ({"motion": "mixed", "interventions": Cordon(Disc(3))}, ["cordon", "mixed"]),
        ({"interventions": Vaccinate(0.5, region="barrier")}, ["needs an outbreak"]),
        ({"local_contacts": Local(Half(), 2)}, ["needs a kernel"]),
        ({"outbreak": Disc(1)}, ["500"]),
        ({"outbreak": Mask([[1, 0]])}, ["2 × 1", "46 × 46"]),
        ({"rng": -1}, ["seed=-1"]),
        ({"rng": "abc"}, ["seed='abc'"]),
        ({"rng": 1, "seed": 2}, ["give one"]),
        ({"order": 4}, ["order=4", "pde"]),
    ],
)
def test_bad_input_gets_one_line(settings, words):
    with refused(*words):
        SIRModel(**settings)


@pytest.mark.parametrize("method", ["lattice", "stochastic-ca", "ode", "mean-field", "integral"])
@pytest.mark.parametrize(
    "settings",
    [
        {"infected": 0},
        {"susceptible": 0, "infected": 1},
        {"susceptible": 50, "infected": 4, "size": (7, 9)},
        {"steps": 0},
        {"infection_probability": 0, "recovery_probability": 1},
    ],
)
def test_edge_cases_run(method, settings):
    rows = simulate(method=method, **{"steps": 5} | settings)
    people = rows.Susceptible + rows.Infected + rows.Recovered
    assert len(rows) == settings.get("steps", 5) + 1
    assert np.allclose(people, people[0])


def test_the_ode_accepts_contacts_that_no_cell_holds():
    assert simulate(method="ode", contacts=12, steps=10).Infected.max() > 6000


def test_an_epidemic_is_a_frozen_value():
    epidemic = Epidemic(outbreak=Disc(5), interventions=[Vaccinate(0.5, at_step=3)])
    with pytest.raises(ValueError, match="frozen"):
        epidemic.contacts = 3
    copies = Epidemic(**epidemic.to_dict()), pickle.loads(pickle.dumps(epidemic))
    assert {epidemic, *copies} == {epidemic}


@pytest.mark.parametrize(
    ("region", "lattice", "cells"),
    [
        (Disc(1), "hex", 7),
        (Disc(2, centre=(0, 0)), "hex", 19),
        (Disc(1.5), "square", 9),
        (Ring(1, 2), "hex", 12),
        (Rectangle(1, 2, 3, 4), "hex", 12),
        (Half("top"), "square", 60),
        (Mask(np.eye(10, 12)), "hex", 10),
    ],
)
def test_regions_hold_the_outbreak_and_the_immune(region, lattice, cells):
    people = {"susceptible": 120 * (6 if lattice == "hex" else 4) - 4 * cells, "lattice": lattice}
    model = SIRModel(
        **people,
        infected=2 * cells,
        recovered=2 * cells,
        size=(12, 10),
        outbreak=region,
        immunity=region,
    )
    inside = region.cells(model.epidemic.grid)
    assert inside.sum() == cells
    assert (model.field("infected") + model.field("recovered"))[inside].sum() == 4 * cells


def test_a_central_outbreak_takes_the_nearest():
    model = SIRModel(outbreak="centre", rng=1)
    dx, dy = (model.people.pos - 23).T
    squared = dx * dx + dx * dy + dy * dy
    assert squared[model.people.infected].max() <= squared[model.people.susceptible].min()


def test_people_start_uniformly_or_as_local_density_says():
    left = [SIRModel(rng=seed).field("infected")[:, :23].sum() for seed in range(100)]
    assert_mean(left, 250)
    counts = SIRModel(contacts=2, size=60, local_density=Local(Half("left"), 3)).space.counts()
    assert counts[:, :30].sum() == 7500
