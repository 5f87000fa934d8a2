import numpy as np
import pytest
from PIL import ImageColor

from mesa_sir import Cordon, Disc, SIRModel, State, ensemble, maps, simulate, sweep, viz
from mesa_sir.viz.page.form import form_of, scenario_of
from mesa_sir.viz.page.presets import PRESETS
from mesa_sir.viz.page.session import PageModel, Recipe
from mesa_sir.viz.pictures.canvas import canvas_for
from tests.support import SMALL, run, small_print


def pixels_of(image, state):
    """Where a state's colour is, as shares of the picture from the left and from the bottom."""
    colour = ImageColor.getrgb(viz.COLOURS[state])
    down, right = np.nonzero((np.asarray(image.convert("RGB")) == colour).all(axis=2))
    return (right + 0.5) / image.width, 1 - (down + 0.5) / image.height


@pytest.mark.parametrize("lattice", ["hex", "square"])
@pytest.mark.parametrize("heading", range(4))
def test_a_marked_cell_of_a_non_square_lattice_is_drawn_in_its_place(lattice, heading):
    model = SIRModel(susceptible=0, infected=1, size=(13, 5), lattice=lattice)
    (person,) = model.agents
    model.space.move_agent(person, (9, 1), heading)
    shear, rise, sector = (0.5, 0.75**0.5, 60) if lattice == "hex" else (0, 1, 90)
    span = np.array([12 + 4 * shear, 4 * rise]) + 1.4
    place = (np.array([9 + shear, rise]) + 0.7) / span
    assert np.mean(pixels_of(viz.draw(model, density=True), State.INFECTED), 1) == pytest.approx(
        place, abs=0.003
    )
    canvas = canvas_for(model.epidemic.grid, 1200)
    cell = canvas.cells[int((1 - place[1]) * canvas.height), int(place[0] * canvas.width)]
    assert divmod(cell, 13) == (1, 9)
    dx, dy = (np.mean(pixels_of(viz.draw(model), State.INFECTED), 1) - place) * span
    assert np.hypot(dx, dy) < 0.5
    assert np.cos(np.arctan2(dy, dx) - np.radians(sector * heading)) > 0.99


def test_a_wall_shows_while_it_stands():
    model, ink = SIRModel(interventions=Cordon(Disc(9), at_step=1, duration=2)), (34, 34, 34)
    seen = []
    for _ in range(4):
        model.step()
        seen.append(ink in {c for _, c in viz.draw(model).convert("RGB").getcolors()})
    assert seen == [False, True, False, False]


def test_drawing_changes_no_result():
    model = SIRModel(rng=1)
    for _ in range(5):
        viz.draw(model), viz.draw(model, density=True)
        model.step()
    assert run(model, 0).equals(simulate(steps=5, rng=1))


def test_a_frame_does_not_grow_with_the_population():
    million, more = (
        viz.draw(SIRModel(susceptible=19 * n, infected=n, rng=1))._repr_png_()
        for n in (50_000, 800_000)
    )
    assert len(more) < 1.2 * len(million)


@pytest.mark.parametrize("name", PRESETS)
def test_the_form_keeps_every_preset_and_it_runs(name):
    scenario = PRESETS[name].scenario
    assert scenario_of(form_of(scenario), scenario) == scenario
    model = PageModel(Recipe(scenario, {}))
    assert len(run(model, 3)) == 4


def test_figures_hold_the_numbers_that_they_are_given():
    rows = simulate(**SMALL, steps=9, rng=1)
    assert list(viz.plot_curves(rows).axes[0].lines[1].get_ydata()) == list(rows.Infected)
    table = sweep(design={"contacts": [2, 4], "infected": [5, 9, 20]}, method="euler", steps=9)
    assert [bar.get_height() for bar in viz.plot_bars(table, "peak").axes[0].patches] == list(
        table.peak
    )
    heat = viz.plot_heatmap(table, "infected", "contacts", "peak").axes[0].images[0]
    assert list(heat.get_array().ravel()) == list(table.peak)
    films = [maps(**SMALL, method=method, steps=(0, 3, 5)) for method in ("lattice", "pde")]
    assert [len(ax.images) for ax in viz.plot_maps(films).axes] == [1] * 6


def test_a_users_text_is_not_read_as_a_formula(tmp_path):
    viz.save_figure(viz.plot_curves({r"$\nonsense$": simulate(steps=2)}), tmp_path / "a.svg")
    assert "nonsense" in (tmp_path / "a.svg").read_text()


def test_a_band_leaves_out_one_run_in_forty_on_each_side():
    runs = ensemble(steps=8, runs=41, rng=1, **SMALL)
    (band,) = viz.plot_curves({"lattice": runs}).axes[0].collections
    steps, heights = band.get_paths()[0].vertices.T
    for step, values in enumerate(np.sort(runs["Infected"], axis=0).T):
        edges = heights[steps == step]
        assert (edges.min(), edges.max()) == pytest.approx((values[1], values[-2]))


def test_a_short_footer_keeps_the_population_and_the_size_of_a_network():
    figure = ensemble(infected=50, steps=2, runs=2, rng=1).plot()
    assert "susceptible=9500, infected=50" in " ".join(small_print(figure))
    chain = [(node, node + 1, 0.5) for node in range(1999)]
    runs = ensemble(network=chain, infected=5, reproduction_number=1.01, steps=2, runs=2, rng=1)
    assert "network=<2,000 nodes>" in " ".join(small_print(runs.plot()))
