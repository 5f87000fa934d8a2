"""Places that last: the lattice and the fields on a landscape, and long journeys."""

import numpy as np
import pytest

from mesa_sir import (
    Cordon,
    Disc,
    Epidemic,
    Half,
    Landscape,
    Scenario,
    SelfIsolation,
    SIRModel,
    ensemble,
    maps,
    simulate,
)
from tests.support import ROOT, assert_mean, refused, run

WANTED = 0, 0.1, 0.4, 0.8
BANDS = np.tile(np.repeat(WANTED, 6), (30, 1))
ISLAND = ROOT / "docs" / "images" / "island.png"


def banded(channels=6, **keywords):
    people = round(BANDS.sum() * channels)
    return Epidemic(landscape=Landscape(BANDS), susceptible=people - 20, infected=20, **keywords)


@pytest.mark.parametrize(
    ("channels", "keywords"),
    [
        (6, {}),
        (4, {"lattice": "square"}),
        (6, {"motion": "random", "boundary": "reflective"}),
        (6, {"travel": 0.05, "moves": 2, "interventions": Cordon(Half("top"))}),
    ],
)
def test_the_density_stays_as_it_was_drawn(channels, keywords):
    shares = []
    for seed in range(12):
        model = SIRModel(banded(channels, **keywords), rng=seed)
        run(model, 100)
        people = sum(model.step() or model.space.counts() for _ in range(100)) / 100
        shares.append([people[f == BANDS].mean() / channels for f in WANTED])
    assert not np.array(shares)[:, 0].any()
    for found, wanted in zip(np.transpose(shares)[1:], WANTED[1:], strict=True):
        assert_mean(found, wanted)


def test_a_lone_person_crosses_with_the_ratio_of_the_odds():
    model = SIRModel(
        landscape=np.tile([0.8, 0.4], (2000, 1)),
        susceptible=9600,
        infected=0,
        lattice="square",
        rng=1,
    )
    before = model.space.numbers()
    model.space.stream()
    after = model.space.numbers()
    east, west = before[0, :, 0], before[2, :, 1]
    crossed, turned = after[0, :, 1] == east, after[2, :, 0] == east
    assert crossed[(east > 0) & (west > 0)].all() and (after[2, :, 0] == west)[west > 0].all()
    alone = (east > 0) & (west == 0)
    assert (crossed != turned)[alone].all()
    assert_mean(crossed[alone], (0.4 / 0.6) / (0.8 / 0.2))


def test_the_contacts_are_those_that_people_have():
    epidemic = banded()
    assert epidemic.realised_contacts == pytest.approx(5 * (0.01 + 0.16 + 0.64) / 1.3)
    assert epidemic.reproduction_number == pytest.approx(epidemic.realised_contacts)
    start = {
        "susceptible": 900,
        "infected": epidemic.population - 900,
        "infection_probability": 0.01,
    }
    expected = simulate(epidemic, "kinetic", 1, **start).NewInfections[1]
    assert_mean(
        ensemble(epidemic, steps=1, runs=1000, rng=1, **start)["NewInfections"][:, 1], expected
    )
    for method in ("ode", "mean-field", "reaction-diffusion", "density-ca", "chain-binomial"):
        runs = ensemble(epidemic, method, 1, runs=1000, rng=1, recovery_probability=0, **start)
        assert runs["NewInfections"][:, 1].mean() == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("method", ["kinetic", "reaction-diffusion", "integral", "density-ca"])
def test_a_field_leaves_the_landscape_at_rest(method):
    film = maps(banded(outbreak=Disc(3, centre=(20, 9)), travel=0.02), method, [30])
    np.testing.assert_allclose(film.fields[0].sum(axis=0), 6 * BANDS, atol=1e-7)


def test_nobody_is_put_into_the_sea():
    model = SIRModel(banded(), behaviours=SelfIsolation(delay=0), rng=1)
    for _ in range(30):
        model.people.add(20)
        model.step()
    assert not model.people.move(model.people.present, (2, 2)).any()
    assert not model.space.counts()[BANDS == 0].any()
    with refused("density 0"):
        model.add_person(pos=(2, 2))


def test_travel_moves_its_share_far_and_not_past_a_wall():
    model = SIRModel(motion="none", travel=0.2, interventions=Cordon(Half("left")), rng=1)
    before, people = model.people.pos.copy(), model.space.counts()
    model.step()
    assert_mean((model.people.pos != before).any(axis=1), 0.2)
    assert ((model.people.pos[:, 0] < 23) == (before[:, 0] < 23)).all()
    assert (model.space.counts() == people).all()


def test_contacts_choose_a_pictures_size_and_a_crowded_town_is_refused(tmp_path):
    island = Epidemic(landscape=ISLAND, contacts=1.5)
    assert 1.42 < island.realised_contacts <= 1.5 and not island.grid.periodic
    with refused("densest place", "contacts="):
        island.replace(contacts=4)
    with refused("use size="):
        island.replace(size=60)
    with refused("travel=1"):
        island.replace(motion="mixed")
    island = island.replace(outbreak=island.landscape.disc(62, 88, 12), infected=20)
    Scenario(island).save(tmp_path / "island.toml")
    assert Scenario.load(tmp_path / "island.toml").epidemic == island
    model = SIRModel(island, travel=0.01, rng=1)
    run(model, 5)
    model.save(tmp_path / "model")
    assert run(SIRModel.load(tmp_path / "model"), 9).equals(run(model, 9))


@pytest.mark.parametrize("keywords", [{"contacts": 4}, {"size": 60}])
def test_the_remedy_that_is_named_works(keywords):
    with pytest.raises(ValueError, match="densest") as caught:
        Epidemic(landscape=ISLAND, **keywords)
    remedy = str(caught.value).partition("use ")[2].partition(" or ")[0]
    assert Epidemic(landscape=ISLAND, **eval(f"dict({remedy})")).occupancy.max() < 1


def test_rare_journeys_are_as_frequent_as_asked():
    model, moved = (
        SIRModel(susceptible=200, infected=0, motion="none", travel=0.002, substeps=2, rng=1),
        [],
    )
    for _ in range(3000):
        before = model.space.numbers()
        model.step()
        moved.append((model.space.numbers() != before).sum())
    assert_mean(moved, 0.4)
