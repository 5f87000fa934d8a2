"""Figures, pictures and movies of declared diseases."""

import re
from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from PIL import Image, ImageColor

from mesa_sir import (
    Cordon,
    Disc,
    Disease,
    Epidemic,
    Infection,
    ReactionDiffusionModel,
    SIRModel,
    State,
    Transition,
    compare,
    ensemble,
    explain,
    maps,
    simulate,
    viz,
)
from mesa_sir.viz.pictures.colours import Palette
from mesa_sir.viz.pictures.drawing import frame_of
from mesa_sir.viz.pictures.raster import density_image
from mesa_sir.viz.style import colours_of, family_for
from tests.support import SMALL, refused, run, warns_of_nothing
from tests.viz.diseases import ODD_NAMES, SIX, chain, names_of

DISEASES = pytest.mark.parametrize("epidemic", [SIX, chain(16), chain(26)], ids=["6", "16", "26"])


def colours_in(image):
    return {"#{:02X}{:02X}{:02X}".format(*rgb) for _, rgb in image.convert("RGB").getcolors(2**24)}


def legends_of(figure):
    return [*figure.legends, *filter(None, (ax.get_legend() for ax in figure.axes))]


def labels_of(legend):
    return [text.get_text().replace(r"\$", "$") for text in legend.get_texts()]


def assert_legends_are_clear(figure):
    figure.draw_without_rendering()
    boxes = [legend.get_window_extent() for legend in legends_of(figure)]
    assert boxes
    for box in boxes:
        assert all(figure.bbox.contains(*corner) for corner in box.corners())
        assert not any(box.overlaps(ax.bbox) for ax in figure.axes)
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_the_classic_states_keep_their_colours_and_the_dead_are_grey():
    colours = colours_of(["Dead", "Exposed", "susceptible", "Infected", "Recovered", "Deadline"])
    classic = [colours[name] for name in ("susceptible", "Infected", "Recovered", "Exposed")]
    assert classic == list(viz.COLOURS.values())
    assert len(set(ImageColor.getrgb(colours["Dead"]))) == 1
    assert len(set(ImageColor.getrgb(colours["Deadline"]))) > 1
    both = colours_of(["Exposed", "Incubating"])
    assert both["Exposed"] != both["Incubating"] == viz.COLOURS[State.INCUBATING]


@pytest.mark.parametrize("first", [[], ["S", "E", "I", "R", *(f"Dead {i}" for i in range(5))]])
def test_the_most_states_get_distinct_colours_in_any_order(first):
    names = [*first, *(f"State {i}" for i in range(26 - len(first)))]
    colours = colours_of(names)
    assert colours == colours_of(names[::-1])
    points = [np.array(ImageColor.getrgb(colour)) for colour in colours.values()]
    assert min(np.linalg.norm(a - b) for a, b in combinations(points, 2)) > 30


@DISEASES
def test_curves_show_every_state_by_its_name_and_colour(epidemic, tmp_path):
    model, names = SIRModel(epidemic, rng=1), names_of(epidemic)
    rows = run(model, 5)
    rows.to_csv(tmp_path / "rows.csv")
    for result in (simulate(epidemic, steps=5, rng=1), model, pd.read_csv(tmp_path / "rows.csv")):
        figure = viz.plot_curves(result)
        *lines, contagious = figure.axes[0].lines
        assert list(contagious.get_ydata()) == list(rows.Contagious)
        assert [list(line.get_ydata()) for line in lines] == [list(rows[name]) for name in names]
        assert [line.get_color() for line in lines] == list(colours_of(names).values())
        assert labels_of(figure.axes[0].get_legend()) == [*names, "Contagious"]
    assert_legends_are_clear(figure)


def test_a_state_keeps_its_colour_when_other_columns_are_dropped():
    rows = simulate(chain(16), steps=2)
    (line,) = viz.plot_curves(rows[["Well"]]).axes[0].lines
    assert line.get_color() == colours_of(names_of(chain(16)))["Well"]
    with refused("NewInfections", "state", "plot_curves"):
        viz.plot_curves(rows[["NewInfections"]])


def test_a_dict_of_results_shows_everyone_contagious_unless_a_column_is_named():
    runs = ensemble(SIX, steps=5, runs=3, rng=1)
    for column, asked in (("Contagious", ()), ("Infected", ["Infected"])):
        (ax,) = viz.plot_curves({"_first": runs}, *asked).axes
        assert ax.lines[0].get_ydata() == pytest.approx(runs[column].mean(axis=0))
        assert (ax.get_ylabel(), labels_of(ax.get_legend())) == (column, ["_first"])


def test_the_legend_fits_a_users_own_axes_and_lists_their_lines():
    ax = Figure().subplots()
    ax.plot([1, 2], label="mine")
    figure = viz.plot_curves(simulate(chain(16), steps=5), ax=ax)
    assert labels_of(ax.get_legend()) == ["mine", *names_of(chain(16)), "Contagious"]
    assert list(figure.get_size_inches()) == list(Figure().get_size_inches())
    assert_legends_are_clear(figure)


@pytest.mark.parametrize("epidemic", [Epidemic(), SIX, chain(16), chain(26)], ids=range(4))
def test_a_comparison_shows_the_difference_in_the_contagious_and_a_clear_legend(epidemic):
    result = compare(epidemic, steps=8, runs=2, rng=1)
    figure = viz.plot_comparison(result)
    top, bottom = figure.axes
    has_several = len(epidemic.table.contagious) > 1
    assert labels_of(top.get_legend())[:-2] == names_of(epidemic) + ["Contagious"] * has_several
    peaks = [max(line.get_ydata()) for line in top.lines]
    for side in (result.simulated, result.baseline):
        assert pytest.approx(side.prevalence.mean(axis=0).max()) in peaks
    assert bottom.lines[0].get_ydata() == pytest.approx(result.curves.Difference.to_numpy())
    assert_legends_are_clear(figure)


def test_an_explanation_speaks_of_the_contagious():
    figure = viz.plot_explanation(explain(chain(16), steps=5, runs=2, rng=1))
    assert figure.axes[0].get_ylabel() == "Contagious"
    assert_legends_are_clear(figure)


@DISEASES
@pytest.mark.parametrize("as_people", [False, True])
def test_maps_list_the_states_that_they_show(epidemic, as_people):
    film = maps(epidemic, steps=[12], rng=1)
    figure = viz.plot_maps(film, as_people)
    assert labels_of(figure.legends[0]) == [s.column for s in film.states if film[s].any()]
    assert_legends_are_clear(figure)


def test_maps_of_different_diseases_have_a_legend_each():
    figure = viz.plot_maps([maps(each, steps=[0, 20], rng=1) for each in (SIX, chain(16))])
    assert [labels_of(legend)[0] for legend in legends_of(figure)] == ["Susceptible", "Well"]
    assert_legends_are_clear(figure)


def test_maps_look_as_the_model_is_drawn():
    model = SIRModel(SIX, rng=1)
    run(model, 6)
    shown = viz.plot_maps(maps(SIX, steps=[6], rng=1)).axes[0].images[0].get_array()
    assert np.array_equal(shown, viz.draw(model, 600, density=True))


def test_each_person_is_drawn_in_the_colour_of_their_state():
    epidemic = chain(26)
    model, colours = SIRModel(epidemic, rng=1), colours_of(names_of(epidemic))
    for _ in range(3):
        drawn = colours_in(viz.draw(model))
        present = [name for name in colours if model.count(name) and name != "Deceased"]
        assert [name for name in colours if colours[name] in drawn] == present
        run(model, 10)


@pytest.mark.parametrize(("name", "weight"), [("_hidden", 4), ("Brewing", 2), ("Stage 1", 1)])
def test_a_density_map_emphasises_the_contagious_and_the_latent(name, weight):
    epidemic = chain(16)
    grid, colours = epidemic.grid, colours_of(names_of(epidemic))
    fields = [np.full(grid.shape, each in ("Well", name)) for each in colours]
    image = density_image(grid, fields, Palette.of(epidemic.table), 200)
    well, other = (np.array(ImageColor.getrgb(colours[each])) for each in ("Well", name))
    middle = image.getpixel((image.width // 2, image.height // 2))
    assert middle == pytest.approx((well + weight * other) / (1 + weight), abs=0.51)


@DISEASES
def test_a_movies_legend_holds_every_state(epidemic, tmp_path):
    models = [SIRModel(epidemic, rng=1), ReactionDiffusionModel(epidemic)]
    frame = frame_of(models)
    legend = frame.crop((0, viz.draw(models[0], 700).height + 34, frame.width, frame.height))
    assert colours_in(legend) >= set(colours_of(names_of(epidemic)).values())
    assert colours_in(legend.crop((legend.width - 5, 0, *legend.size))) == {"#FFFFFF"}
    viz.save_movie(models, tmp_path / "film.gif", steps=2)
    with Image.open(tmp_path / "film.gif") as film:
        assert (film.n_frames, film.size) == (3, frame.size)


def test_a_movie_of_different_diseases_has_a_legend_for_each():
    frame = frame_of([SIRModel(SIX), SIRModel(chain(16))])
    top = viz.draw(SIRModel(SIX), 700).height + 34
    left, right = (colours_in(frame.crop((x, top, x + 690, frame.height))) for x in (0, 705))
    assert viz.COLOURS[State.INFECTED] in left - right
    assert colours_of(names_of(chain(16)))["Well"] in right - left


@warns_of_nothing
def test_odd_names_are_written_as_they_are(tmp_path):
    viz.save_figure(viz.plot_curves(simulate(chain(16), steps=2)), tmp_path / "odd.svg")
    written = re.findall("<!-- (.*) -->", (tmp_path / "odd.svg").read_text("utf-8"))
    escaped = [name.replace("<", "&lt;").replace(">", "&gt;") for name in ODD_NAMES]
    assert set(written) >= set(escaped)


@warns_of_nothing
def test_a_letter_that_the_usual_font_lacks_comes_from_another():
    name = "\N{SCRIPT SMALL G}erm"  # Matplotlib's STIX fonts have it
    assert family_for(name) != family_for("Germ")
    assert_legends_are_clear(viz.plot_curves({name: simulate(steps=2)}))


@warns_of_nothing
@pytest.mark.parametrize("count", [9, 23])
def test_the_longest_names_fit_beside_a_comparison_with_many_notes(count):
    names = [f"{i} ".ljust(40, "W") for i in range(count)]
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        *(Transition(*way, period=2) for way in pairwise(["Infected", *names, "Recovered"])),
    )
    measures = {"interventions": Cordon(Disc(3)), "behaviours": "caution"}
    result = compare(disease=disease, **SMALL, **measures, steps=3, runs=2, rng=1)
    assert len(result.notes) >= 4
    figure = viz.plot_comparison(result)
    assert_legends_are_clear(figure)
    assert figure.axes[0].bbox.height > 0.35 * figure.bbox.height
