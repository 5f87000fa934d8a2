import math

import pytest

from mesa_sir import Scenario, Seasons, SIRModel, Vaccinate, ensemble, simulate, viz
from mesa_sir.viz.figures.annotations import spells_in
from mesa_sir.viz.page.chart import Chart
from mesa_sir.viz.page.form import form_of, scenario_of
from tests.support import run
from tests.viz.diseases import POLICIES


def shaded(ax):
    """The start and end of each shaded spell."""
    shades = [each for each in ax.collections if each.get_zorder() < 1]
    paths = [path.vertices[:, 0] for shade in shades for path in shade.get_paths()]
    return [end for xs in paths for end in (xs.min(), xs.max())]


def labels(ax):
    return [text.get_text() for text in ax.texts]


@pytest.mark.parametrize("method", ["lattice", "ode"])
def test_each_spell_is_shaded_and_each_kind_named_once(method):
    rows = simulate(POLICIES, method, steps=60, rng=1)
    log = rows.attrs["interventions"][1:]
    ax = viz.plot_curves(rows).axes[0]
    assert len(log) > 3
    assert shaded(ax) == pytest.approx(
        [t for r in log for t in (r["fired_at"], r["ended_at"] or 60)]
    )
    assert labels(ax) == ["reduce transmission", "vaccinate"]


def test_seasons_leave_no_mark():
    ax = viz.plot_curves(simulate(interventions=Seasons(0.2), steps=5)).axes[0]
    assert (labels(ax), list(ax.collections), len(ax.lines)) == ([], [], 3)


def test_an_ensemble_says_which_spells_are_only_those_of_its_first_run():
    ax = viz.plot_curves(ensemble(POLICIES, steps=60, runs=3, rng=1)).axes[0]
    assert labels(ax) == ["reduce transmission (first run)", "vaccinate"]


def test_one_round_is_an_instant_and_a_campaign_lasts():
    measures = [Vaccinate(0.1, at_step=1), Vaccinate(doses=1, at_step=2, duration=50)]
    model = SIRModel(interventions=measures)
    run(model, 4)
    assert spells_in(model.intervention_log, measures) == {"vaccinate": [(1, 1), (2, math.inf)]}


def test_the_live_curves_follow_a_spell_and_keep_no_old_marks():
    model = SIRModel(POLICIES, rng=1)
    chart = Chart(model)
    for steps in (8, 52):
        now = len(run(model, steps)) - 1
        lanes = chart.frame()["spells"]
        spells = [spell for lane in lanes.values() for spell in lane]
        begun = [spell for spell in spells if spell[0] < now and spell != [0, None]]
        ends = [now if end is None else end for spell in begun for end in spell]
        assert ends == pytest.approx(shaded(viz.plot_curves(model).axes[0]))
    assert list(lanes) == ["reduce transmission", "vaccinate"]


def test_the_form_keeps_groups_and_policies():
    scenario = Scenario(POLICIES, seed=1, against="ode")
    assert scenario_of(form_of(scenario), scenario).epidemic == POLICIES
