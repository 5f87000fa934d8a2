"""Landscapes in pictures, and under the page's controls."""

import numpy as np
import pytest
from PIL import Image

from mesa_sir import Scenario, SIRModel, maps, viz
from mesa_sir.epidemic.grid import Grid
from mesa_sir.viz.page.form import form_of, scenario_of
from mesa_sir.viz.page.session import PageModel, Recipe
from mesa_sir.viz.pictures.canvas import canvas_for, canvas_of
from tests.viz.island import ISLAND


def test_a_picture_shows_all_the_land_and_is_cropped_to_it():
    canvas = canvas_of(ISLAND, 600)
    assert set(canvas.cells.ravel()) == {*np.flatnonzero(ISLAND.occupancy), ISLAND.grid.cells}
    down, right = np.nonzero(canvas.cells < ISLAND.grid.cells)
    assert np.ptp(right) > 0.95 * canvas.width
    assert np.ptp(down) > 0.95 * canvas.height
    assert canvas.cells[canvas.height // 50, canvas.width // 50] == ISLAND.grid.cells
    assert ISLAND.occupancy.flat[canvas.cells[canvas.height // 2, canvas.width // 2]] > 0


@pytest.mark.parametrize("density", [False, True])
def test_the_sea_is_paper(density):
    pixels = np.asarray(viz.draw(SIRModel(ISLAND, rng=1), 600, density).convert("RGB"))
    sea = pixels[canvas_of(ISLAND, 600).cells == ISLAND.grid.cells]
    assert set(sea.ravel()) == {255, 0x22}  # white, and the ink of the coast


def test_towns_are_darker_than_the_country_on_a_map():
    film = maps(ISLAND.replace(infected=0), "kinetic", [0])
    pixels = viz.plot_maps(film).axes[0].images[0].get_array()
    cells = canvas_of(ISLAND, 600).cells
    town = np.isin(cells, np.flatnonzero(ISLAND.occupancy > 0.9 * ISLAND.occupancy.max()))
    land = cells < ISLAND.grid.cells
    assert pixels[town][:, 0].max() + 50 < np.median(np.asarray(pixels[land][:, 0]))


def test_a_lattice_that_is_drawn_in_blocks_is_a_map():
    assert not canvas_for(Grid("hex", 162, 162, True, 6), 1200).shows_people


@pytest.mark.parametrize("against", ["gillespie", "chain-binomial", "kinetic"])
def test_the_page_keeps_the_landscape_under_each_baseline(against):
    loaded = Scenario(ISLAND, seed=1)
    form = form_of(loaded).changed("against", against, ISLAND)
    model = PageModel(Recipe(scenario_of(form, loaded), {}))
    model.step()
    assert (model.replay().epidemic, model.replay().against) == (ISLAND, against)


def test_a_gif_keeps_the_sea_lighter_than_empty_land(tmp_path):
    viz.save_movie(SIRModel(ISLAND, rng=1), tmp_path / "island.gif", steps=1)
    with Image.open(tmp_path / "island.gif") as movie:
        commonest = sorted(movie.convert("RGB").getcolors())[-3:]
    greys = [red for _, (red, green, blue) in commonest if red == green == blue]
    assert max(greys) - min(greys) > 10
