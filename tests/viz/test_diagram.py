from itertools import combinations, pairwise

import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch

from mesa_sir import Disease, Epidemic, Infection, Transition, viz
from mesa_sir.viz.figures.diagram import contents_of
from mesa_sir.viz.figures.diagram_layout import crossings, lay_out
from tests.gallery import GALLERY, HOSPITAL, MEASLES, ODD_NAMES, SIX_STATES
from tests.support import refused


def random_disease(seed):
    rng = np.random.default_rng(seed)
    names = [f"X{i}" for i in range(rng.integers(2, 17))]
    ways = rng.choice(names, (rng.integers(0, 2 * len(names)), 2)).tolist()
    return Disease(Infection("X0", "X1", by="X1"), *(Transition(*way, 0.01) for way in ways))


DISEASES = {name: name for name in ("sir", "sis", "seirs", "seird")} | GALLERY
DISEASES |= {f"random {seed}": random_disease(seed) for seed in range(8)}


def texts(figure):
    return [text for ax in figure.axes for text in ax.texts]


def patches(ax, kind):
    return [patch for patch in ax.patches if isinstance(patch, kind)]


@pytest.mark.parametrize("name", DISEASES)
def test_nothing_is_covered_or_cut_off(name):
    figure = viz.plot_disease(DISEASES[name])
    FigureCanvasAgg(figure).draw()
    extents = [text.get_window_extent() for text in texts(figure)]
    assert all(figure.bbox.contains(*corner) for each in extents for corner in each.corners())
    assert not any(a.padded(-1).overlaps(b.padded(-1)) for a, b in combinations(extents, 2))
    for ax in figure.axes:
        boxes = [box.get_window_extent().padded(-4) for box in patches(ax, FancyBboxPatch)]
        for arrow in patches(ax, FancyArrowPatch):
            line = ax.transData.transform_path(arrow._path_original)
            assert not any(line.intersects_bbox(box, filled=False) for box in boxes)


def test_boxes_follow_the_flow():
    x = {text.get_text(): text.get_position()[0] for text in texts(HOSPITAL.plot())}
    flow = ["Susceptible", "Exposed", "Infected", "In hospital", "Intensive care", "Dead"]
    assert all(x[before] < x[after] for before, after in pairwise(flow))


@pytest.mark.parametrize("name", GALLERY)
def test_arrows_do_not_cross(name):
    boxes, arrows = contents_of(GALLERY[name])
    ways = [(arrow.source, arrow.target) for arrow in arrows]
    assert crossings(lay_out([(9, 9)] * len(boxes), ways, [(9, 9)] * len(ways), 0).columns) == 0


def test_arrows_say_how_people_go():
    boxes, arrows = contents_of(SIX_STATES)
    assert {(boxes[a.source].name, boxes[a.target].name): a.label for a in arrows} == {
        ("Susceptible", "Exposed"): "infection by\nInfected\nAsymptomatic × 0.5",
        ("Exposed", "Infected"): "0.2 per step\nshare 60%",
        ("Exposed", "Asymptomatic"): "0.2 per step\nshare 40%",
        ("Infected", "Recovered"): "0.14 per step",
        ("Infected", "Dead"): "0.003 per step",
        ("Asymptomatic", "Recovered"): "0.2 per step",
    }


def test_births_are_one_arrow():
    boxes, arrows = contents_of(MEASLES)
    assert [boxes[arrow.source].name for arrow in arrows if arrow.target == 0] == ["every state"]


def test_many_groups_are_given_as_a_range():
    ages = {f"age {i}": i / 100 for i in range(1, 17)}
    _, arrows = contents_of(Disease(Infection("S", "I", by="I"), Transition("I", "R", ages)))
    assert "0.01 to 0.16" in arrows[1].label


def test_a_name_stays_text():
    assert r"\$x_\$ <b>" in [text.get_text() for text in texts(ODD_NAMES.plot())]


def test_an_epidemic_is_drawn_with_its_own_values():
    figure = viz.plot_disease(Epidemic(disease="seir", incubation_period=7))
    assert "period 7 steps" in [text.get_text() for text in texts(figure)]


def test_bad_input():
    with refused("3", "give a Disease"):
        viz.plot_disease(3)
    with refused("sier", "seir"):
        viz.plot_disease("sier")
