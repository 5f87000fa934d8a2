"""The figure of an explanation."""

from dataclasses import replace

import pytest

from mesa_sir import explain, viz
from mesa_sir.analysis.explanation import CAUSES, PARTS
from tests.support import SMALL


@pytest.fixture(scope="module")
def local():
    return explain(**SMALL, outbreak="centre", steps=9, runs=3, rng=1)


def widths(ax):
    return [bar.get_width() for bar in ax.containers[0]]


def words(figure):
    return {text.get_text() for text in figure.texts}


def test_the_bars_are_the_causes_their_parts_and_the_remedies(local):
    figure = viz.plot_explanation(local)
    curves, distances, _, _, remedies = figure.axes
    gap = local.total["distance"]
    assert list(curves.lines[1].get_ydata()) == list(local.curves.clustering)
    assert widths(distances) == [*local.table.distance, *local.clustering.distance, gap]
    assert widths(remedies) == [gap, *local.remedies.distance]
    said = {*map(CAUSES.get, local.table.index), *PARTS.values(), *local.remedies.change}
    assert said <= words(figure)


def test_the_words_fit_and_say_how_many_died_out(local):
    figure = viz.plot_explanation(replace(local, died_out=2))
    assert any("2 of the 3 runs died out" in text for text in words(figure))
    figure.draw_without_rendering()
    for box in (text.get_window_extent() for text in figure.texts):
        assert all(figure.bbox.contains(*corner) for corner in box.corners())
        assert not any(box.overlaps(ax.bbox) for ax in figure.axes)


def test_remedies_and_parts_are_left_out_when_there_are_none():
    figure = viz.plot_explanation(explain(**SMALL, steps=9, runs=3, rng=1, remedies=False))
    assert len(figure.axes) == 4
    assert not words(figure) & set(PARTS)
