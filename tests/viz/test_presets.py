"""Each preset's caption is true of the run that the page shows."""

from collections import Counter

import numpy as np
import pytest
from scipy import ndimage, signal

from mesa_sir import Disc, SIRModel, simulate
from mesa_sir.viz.page.presets import PRESETS
from mesa_sir.viz.page.session import PageModel, Recipe
from tests.support import run


def model_of(key):
    return PageModel(Recipe(PRESETS[key].scenario, {}))


def rows_of(key):
    return run(model_of(key), PRESETS[key].scenario.steps)


def mixed(key):
    return simulate(PRESETS[key].scenario.epidemic, steps=100, rng=1, motion="mixed")


def peaks_of(curve, prominence):
    return signal.find_peaks(curve, prominence=prominence)[0]


def reached(model):
    """The cells that hold somebody who is or was ill."""
    return model.field("Infected") + model.field("Recovered")


def lesson():
    model = model_of("lesson")
    met = Counter()
    assert (model.infected, 200 <= len(model.agents) <= 500) == (1, True)
    for _ in range(10):
        before = {person: person.heading for person in model.agents}
        model.step()
        for cell in {person.pos for person in model.agents}:
            there = [person for person in model.agents if person.pos == cell]
            gaps = np.diff(sorted(int(before[person]) for person in there)).tolist()
            collide = gaps in ([3], [2, 2])
            assert [each.heading != before[each] for each in there] == [collide] * len(there)
            met[len(there)] += collide
    assert met[2] > 0 < met[3]
    assert rows_of("lesson").Susceptible.iloc[-1] < 40
    epidemic = PRESETS["lesson"].scenario.epidemic
    spread = [simulate(epidemic, steps=60, rng=seed).NewInfections.any() for seed in range(40)]
    assert 0.7 < np.mean(spread) < 1


def default():
    rows = rows_of("default")
    assert 0 < rows.Infected.idxmax() - rows.BaselineInfected.idxmax() <= 2
    assert (rows.Infected < rows.BaselineInfected)[1:13].all()
    assert rows.Infected.max() == pytest.approx(mixed("default").Infected.max(), rel=0.03)


def benchmark():
    rows = rows_of("benchmark")
    assert (rows.BaselineInfected > rows_of("default").BaselineInfected)[1:13].all()
    assert rows.Distance.iloc[-1] == pytest.approx(1.3, abs=0.1)


def flatten():
    model = model_of("flatten")
    model.step()
    assert model.epidemic_run.schedule.probability(1) == pytest.approx(0.1 / 2)
    free = simulate(model.epidemic, interventions=[], rng=1).Infected
    flat = rows_of("flatten").Infected
    assert 2 < free.max() / flat.max() < 3
    assert free.idxmax() < flat.idxmax()


def few_cases():
    model = model_of("few-cases")
    run(model, 20)
    susceptible = model.field("Susceptible")
    ill = model.field("Infected")
    assert np.average(susceptible, weights=ill) < 0.8 * susceptible.mean()
    assert rows_of("few-cases").Infected.idxmax() > mixed("few-cases").Infected.idxmax() + 3


def thin():
    rows = rows_of("thin")
    assert PRESETS["thin"].scenario.epidemic.realised_contacts < 2
    assert rows.Infected.max() < 0.8 * rows.BaselineInfected.max()
    assert rows.Infected.idxmax() > rows.BaselineInfected.idxmax() + 2


def chessboard():
    model = model_of("chessboard")
    assert run(model, 100).Susceptible.iloc[-1] == pytest.approx(500, abs=50)
    assert len(set(np.argwhere(reached(model)).sum(axis=1) % 2)) == 1


def barrier():
    rows = rows_of("barrier")
    epidemic = PRESETS["barrier"].scenario.epidemic
    free = simulate(epidemic, interventions=[], steps=30, rng=1)
    assert rows.Infected[:30].max() < 0.25 * free.Infected.max()
    first, second = peaks_of(rows.Infected, 30)[[0, -1]]
    assert first < 30 < second


def cordon():
    model = model_of("cordon")
    run(model, 40)
    assert not reached(model)[~Disc(12).cells(model.epidemic.grid)].any()
    infected = rows_of("cordon").Infected
    first, second = peaks_of(infected, 200)
    assert first < 40 < second
    assert infected[second] > 2 * infected[first]


def waves():
    gaps = np.diff(peaks_of(rows_of("waves").Infected, 1000))
    assert list(gaps) == pytest.approx([44] * 3, abs=3)


def front():
    model = model_of("front")
    radii = []
    for _ in range(2):
        run(model, 20)
        distances = model.epidemic.grid.distance_from((23, 23))
        sides = model, model.baseline
        radii.append([np.average(distances, weights=side.field("Infected")) for side in sides])
    lattices, equations = np.subtract(radii[1], radii[0])
    assert 3 < lattices < equations


def ages():
    last = rows_of("ages").iloc[-1]
    (young, old) = (7000, 3000)
    mixing = PRESETS["ages"].scenario.epidemic.groups.mixing
    assert sum(mixing[0]) > sum(mixing[1])
    assert last.Susceptible_young / young < 0.5 * last.Susceptible_old / old
    assert last.Dead_old > 0.9 * last.Dead


def seasons():
    model = model_of("seasons")
    peaks = peaks_of(run(model, 500).Infected, 300)
    assert list(np.diff(peaks[1:])) == pytest.approx([100] * 3, abs=12)
    year = [model.epidemic_run.schedule.probability(step) for step in range(100)]
    assert [min(year), max(year)] == pytest.approx(np.mean(year) * np.array([0.7, 1.3]), rel=0.01)


def reacting():
    epidemic = PRESETS["reacting"].scenario.epidemic
    careless = epidemic.replace(parameters={"caution": 0})
    peaks = [simulate(each, steps=200, rng=1).Infected.max() for each in (epidemic, careless)]
    assert peaks[1] / peaks[0] == pytest.approx(4, abs=0.5)
    with_a_twentieth_ill = {"susceptible": 9500, "infected": 500, "method": "mean-field"}
    cases = [simulate(each, steps=1, **with_a_twentieth_ill) for each in (epidemic, careless)]
    assert cases[0].NewInfections[1] / cases[1].NewInfections[1] == pytest.approx(0.5, abs=0.01)


def island():
    model = model_of("island")
    crowds = ndimage.gaussian_filter(model.baseline.field("Susceptible"), 2)
    towns, count = ndimage.label(crowds > 0.55 * crowds.max())
    assert count == 3
    halved = np.zeros((2, 3))  # the steps until half of a town's people have been ill
    for _ in range(150):
        model.step()
        for row, side in zip(halved, (model, model.baseline), strict=True):
            well = side.field("Susceptible") - reached(side)
            row += ndimage.sum_labels(well, towns, [1, 2, 3]) > 0
    assert np.diff(np.sort(halved[0])).min() > 10
    assert halved[0].max() < 150
    assert 0 < halved[0].max() - halved[1].max() < 20


def network():
    epidemic = PRESETS["network"].scenario.epidemic
    links = epidemic.network.matrix.tocoo()
    apart = abs(links.row - links.col)
    assert epidemic.contacts == 6
    assert np.mean(np.minimum(apart, 200 - apart) > 3) == pytest.approx(1 / 20, abs=0.015)
    model = SIRModel(epidemic, record_transmissions=True, rng=1)
    run(model, 100)
    tree = model.transmissions.dropna()
    leaps = abs(tree.Node - tree.SourceNode).between(4, 196)
    assert len(tree) > 100 and 3 < leaps.sum() < len(tree) / 5


def million():
    model = SIRModel(PRESETS["million"].scenario.epidemic, rng=1)

    def patches_after(steps):
        run(model, steps)
        return ndimage.label(ndimage.gaussian_filter(reached(model) * 1.0, 3) > 0.1)[1]

    assert (model.infected, model.epidemic.population) == (50, 10**6)
    assert 25 < patches_after(15) <= 55
    assert patches_after(60) < 5


@pytest.mark.parametrize("key", PRESETS)
def test_the_caption_is_true(key):
    """A new preset fails here until it has a function of its name above."""
    globals()[key.replace("-", "_")]()
