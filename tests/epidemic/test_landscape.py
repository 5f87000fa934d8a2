import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest

from mesa_sir import Commuting, Cordon, Disc, Landscape, Rectangle, simulate
from mesa_sir.epidemic.grid import Grid
from mesa_sir.epidemic.regions import Region
from mesa_sir.framework.encoding import Decoder, Encoder
from tests.support import ROOT, refused

ISLAND = ROOT / "docs/images/island.png"
LATTICES = pytest.mark.parametrize("lattice", ["hex", "square"])
NOISE = np.random.default_rng(1).random((30, 40))


def grid(width, height, lattice="square"):
    return Grid(lattice, width, height, False, 6)


def fitted(landscape, lattice, rows):
    return grid(*landscape.size_for(lattice, rows), lattice)


def in_plane(cells):
    return np.broadcast_arrays(*cells.plane(*cells.coordinates()))


def test_an_array_is_by_cell():
    landscape = Landscape([[1, np.nan, 3], [4, 5, 0]])
    assert landscape.size == landscape.size_for("hex", 50) == (3, 2)
    assert landscape.on(grid(3, 2, "hex")).tolist() == [[1, 0, 3], [4, 5, 0]]
    assert landscape == Landscape(pd.DataFrame([[1, pd.NA, 3], [4, 5, 0]]))
    assert landscape == Landscape.parse(np.ma.masked_less([[1, -9, 3], [4, 5, 0]], 0))
    with refused("3 × 2", "2 × 3", "size=(3, 2)"):
        landscape.on(grid(2, 3))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"densities": [[1, -2]]}, "[0, 1] is -2"),
        ({"densities": [[1, np.inf]]}, "is inf"),
        ({"densities": [[0, np.nan]]}, "every density is 0"),
        ({"densities": [1, 2]}, "shape (2,)"),
        ({"densities": [[1, 2], [3]]}, "equally long"),
        ({"densities": [["a", "b"]]}, "not a table"),
        ({"densities": [[1j]]}, "not a table"),
        ({"densities": "zlib:u1:3:3:AAAA"}, "damaged"),
        ({"densities": [[1]], "extent": (0, 0, 9, 9)}, "does not fit"),
        ({"densities": [[1]], "file": "a.png"}, "one of the two"),
        ({"densities": [[1]], "invrt": True}, "'invert'"),
        ({"file": "absent.png"}, "absent.png: cannot be read"),
        ({"file": 3}, "file=3"),
    ],
)
def test_bad_values_are_refused(values, words):
    with refused(words):
        Landscape(**values)


@pytest.mark.parametrize(
    "landscape",
    [Landscape([[1, 0.1]]), Landscape(NOISE), Landscape(NOISE, picture=True), Landscape(ISLAND)],
    ids=repr,
)
def test_a_landscape_comes_back_equal(landscape):
    copies = [
        Landscape.parse(json.loads(json.dumps(landscape.to_dict()))),
        Landscape(**landscape.chosen()),
        pickle.loads(pickle.dumps(landscape)),
        Decoder({}, [].__getitem__)(json.loads(json.dumps(Encoder({}, [])(landscape)))),
    ]
    assert {*copies} == {landscape}
    assert len(repr(landscape)) < 40


def test_packing_is_exact_and_compact():
    assert np.array_equal(Landscape(NOISE).on(grid(40, 30)), NOISE)
    assert len(pickle.dumps(Landscape(ISLAND))) < 6000


@LATTICES
def test_a_letter_stays_upright_and_unmirrored(lattice):
    letter = np.zeros((50, 30))
    letter[:, :10] = 1  # The stem of an F.
    letter[:10, 10:] = 2
    letter[20:30, 10:20] = 3
    landscape = Landscape(np.pad(letter, ((3, 20), (11, 2))), picture=True)
    cells = fitted(landscape, lattice, 100)
    x, y = in_plane(cells)
    stem, top, bar = (np.isclose(landscape.on(cells), value) for value in (1, 2, 3))
    pixel = np.ptp(y[stem]) / 50
    for part, offset in ((top, (15, 20)), (bar, (10, 0))):
        found = x[part].mean() - x[stem].mean(), y[part].mean() - y[stem].mean()
        assert np.divide(found, pixel) == pytest.approx(offset, abs=0.6)


@LATTICES
@pytest.mark.parametrize("size", [(60, 60), (150, 41), (41, 150)])
def test_a_circle_is_round_centred_and_as_large_as_fits(lattice, size):
    circle = np.hypot(*np.mgrid[-130:170, -200:110]) < 100
    cells = grid(*size, lattice)
    density = Landscape(circle, picture=True).on(cells)
    x, y = in_plane(cells)
    spread = np.cov(x.ravel(), y.ravel(), aweights=density.ravel())
    radius = min(size) / 2 * (math.sqrt(3) / 2 if lattice == "hex" else 1)
    assert spread / (radius**2 / 4) == pytest.approx(np.eye(2), abs=0.04)
    distance = np.hypot(x - x.mean(), y - y.mean())
    assert (density[distance > radius + 1] == 0).all()
    assert density[distance < radius - 1.5] == pytest.approx(1)


@LATTICES
@pytest.mark.parametrize("rows", [3, 7, 16, 45, 333])
def test_totals_are_kept_on_the_smallest_grid(lattice, rows):
    country = np.ones((90, 120))
    with_town = country.copy()
    with_town[17, 31] += 500
    plain, town = Landscape(country, picture=True), Landscape(with_town, picture=True)
    cells = fitted(plain, lattice, rows)
    cell_area = (90 / rows) ** 2 / (math.sqrt(3) / 2 if lattice == "hex" else 1)
    assert plain.on(cells).sum() * cell_area == pytest.approx(90 * 120)
    assert (town.on(cells) - plain.on(cells)).sum() * cell_area == pytest.approx(500, rel=1e-4)
    narrower = grid(cells.width - 1, rows, lattice)
    assert plain.on(narrower).sum() < plain.on(cells).sum() * (1 - 1e-6)


def test_a_map_on_its_own_pixels_is_only_turned_over():
    assert Landscape(NOISE, picture=True).on(grid(40, 30)) == pytest.approx(NOISE[::-1])


def test_a_large_map_is_reduced_and_keeps_its_coordinates():
    values = np.ones((101, 2500))
    values[40, 2000] = 101 * 2500 + 1
    landscape = Landscape(values, picture=True)
    cells = fitted(landscape, "hex", 5)
    density = landscape.on(cells)
    town = landscape.disc(2000.5, 40.5, 50).cells(cells)
    assert density[town].sum() / density.sum() == pytest.approx(0.5, abs=0.03)
    assert "3 × 3" in landscape.notes[0]
    assert Landscape.parse(landscape.to_dict()) == landscape


@LATTICES
@pytest.mark.parametrize("size", [(40, 30), (200, 60), (70, 160)])
def test_regions_find_the_islands_towns(lattice, size):
    island, cells = Landscape(ISLAND), grid(*size, lattice)
    for x, y, brightness in ((62, 88, 255), (146, 54, 215), (180, 96, 185)):
        for region in (island.disc(x, y, 0), island.rectangle(x - 2, y - 2, 4, 4)):
            assert island.on(cells)[region.cells(cells)] == pytest.approx(brightness, rel=0.06)


@LATTICES
def test_regions_cover_what_is_drawn_there(lattice):
    y, x = np.mgrid[:200, :300] + 0.5
    values = np.ones((200, 300))
    values[np.hypot(x - 70, y - 50) < 30] = 2
    values[120:160, 180:280] = 4
    landscape = Landscape(values, picture=True)
    cells = fitted(landscape, lattice, 80)
    density = landscape.on(cells)
    for region, value in (
        (landscape.disc(70, 50, 30), 2),
        (landscape.rectangle(180, 120, 100, 40), 4),
    ):
        inside = region.cells(cells)
        assert inside[np.isclose(density, value)].all()
        assert (density[inside] > 1.01).all()
        text = json.dumps(region.to_dict())
        assert Region.parse(json.loads(text)) == region
        assert len(text) < 250


def test_regions_off_the_map_are_refused():
    island, by_cell = Landscape(ISLAND), Landscape(NOISE)
    with refused("(241, 5)", "0 to 240", "0 to 160"):
        island.disc(241, 5, 30)
    with refused("off the landscape"):
        island.rectangle(0, 170, 5, 5)
    with refused("0 to 39"):
        by_cell.disc(40, 5, 1)
    assert island.disc(0, 0, 1).cells(fitted(island, "hex", 30)).sum() == 1
    assert by_cell.disc(3, 4, 2) == Disc(2, centre=(3, 4))
    assert by_cell.rectangle(1, 2, 3, 4) == Rectangle(1, 2, 3, 4)


@pytest.mark.parametrize(
    "use",
    [
        lambda town: {"outbreak": town},
        lambda town: {"immunity": town, "recovered": 5},
        lambda town: {"interventions": Cordon(town)},
        lambda town: {"behaviours": Commuting(workplace=town)},
    ],
)
def test_a_region_is_refused_on_another_map(use):
    island = Landscape(ISLAND)
    keywords = {"susceptible": 1990, "infected": 10, "contacts": 1, "steps": 1, "rng": 1}
    keywords |= use(island.disc(62, 88, radius=15))
    assert len(simulate(landscape=Landscape(ISLAND), **keywords)) == 2
    with refused("another map", "mark it again"):
        simulate(landscape=Landscape(np.ones((160, 240)), picture=True), **keywords)
