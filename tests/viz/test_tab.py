"""What a tab does with its browser's messages, without a browser."""

import json
import threading

import pytest

from mesa_sir import Epidemic, Scenario, Trail, viz
from mesa_sir.viz.page import tab as tabs
from mesa_sir.viz.page.chart import facts_of
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.form import OPTIONS
from mesa_sir.viz.page.presets import BASELINES, PRESETS
from mesa_sir.viz.page.stage import History, Moment
from tests.support import refused

START = Choices.first_of(PRESETS)


def opened(query=""):
    tab = tabs.Tab(PRESETS, {}, "state", query, lambda: None)
    tab.keeper.vue_tell({"name": "ready"})
    return tab


def play(tab, turns):
    """As Mesa's loop does, in a thread of its own."""
    player = tab.player
    tab.view.pace = 10**6
    loop = threading.Thread(target=lambda: [player.step() for _ in range(turns)])
    loop.start()
    loop.join()
    return tab.stage.model.epidemic_run.time


def test_play_waits_for_a_silent_browser_and_then_stops(monkeypatch):
    monkeypatch.setattr(tabs, "PATIENCE", float("inf"))
    tab = opened("preset=default")
    player = tab.player
    halt = play(tab, 50)
    assert 0 < halt < 10
    frame = json.loads(tab.panels.curves.frame)
    receipt = [frame["run"], frame["serial"], len(frame["rows"])]
    tab.panels.curves.vue_tell({"name": "receipt", "value": receipt})
    assert halt < play(tab, 50) < 20
    assert player.running
    monkeypatch.setattr(tabs, "PATIENCE", 0)
    play(tab, 1)
    assert not player.running
    assert "did not answer" in tab.bars["messages"].scene


def test_play_does_not_run_on_past_the_end_until_somebody_is_infected():
    tab = opened("infected=0&outbreak=anywhere")
    assert play(tab, 3) == 1
    assert play(tab, 3) == 2
    assert "Infect somebody" in tab.view.said
    tab.panels.lattice.vue_tell({"name": "infect", "value": [0]})
    assert play(tab, 2) == 4


def test_solara_keeps_an_abandoned_tab_for_minutes_and_shows_no_banner(monkeypatch):
    from solara.server import settings

    monkeypatch.setattr(settings.kernel, "cull_timeout", "24h")
    monkeypatch.setattr(settings.theme, "show_banner", True)
    viz.make_page()
    assert (settings.kernel.cull_timeout, settings.theme.show_banner) == ("10m", False)


def test_a_full_history_thins_out_and_keeps_the_first_and_the_last_step():
    history = History(most_bytes=50_000)
    for step in range(101):
        history.add(Moment(step, ("x" * 3000,), {}))
    kept = sorted({history.at(step).step for step in range(101)})
    assert kept == [*range(0, 101, 16), 100]


def test_a_network_has_the_boxes_of_its_graph_and_none_that_need_places():
    tab = opened("preset=network&network.p=1&network.n=100&measure=vaccinate")
    epidemic = tab.stage.model.epidemic
    assert (epidemic.network.p, epidemic.susceptible, play(tab, 2)) == (1, 97, 2)
    shown = tab.bars["settings"].scene + tab.bars["tools"].scene
    assert "network.k" in shown
    assert not any(f'"{name}"' in shown for name in ("motion", "cordon", "kinetic", "wall"))
    assert "needs places" in opened("preset=network&lattice=square").view.problem


@pytest.mark.parametrize("key", [key for key in PRESETS if key != "network"])
def test_the_square_lattice_can_be_chosen_for_any_preset_and_the_address_keeps_it(key):
    choices = START.with_preset(key)
    before = choices.scenario().epidemic
    choices = choices.with_setting("lattice", "square", before)
    scenario = choices.scenario()
    assert (scenario.epidemic.lattice, scenario.epidemic.population) == (
        "square",
        before.population,
    )
    assert opened(choices.address()).stage.model.settings == scenario


@pytest.mark.parametrize("against", OPTIONS["against"])
def test_every_baseline_can_be_chosen_and_is_explained(against):
    tab = opened(f"against={against}")
    assert (play(tab, 2), tab.view.problem) == (2, "")
    assert BASELINES[against].meaning in json.loads(tab.panels.curves.scene)["baseline"]


@pytest.mark.parametrize(
    ("query", "words"),
    [
        ("preset=nope", "nope"),
        ("scenario=AAAA", "damaged"),
        ("lattice=round", "round"),
        ("infection_probability=2", "infection_probability"),
        ("substeps=10000000", "substeps"),
        ("size=90000", "too large"),
        ("colour=red", "no setting"),
    ],
)
def test_a_bad_address_says_why_and_opens_the_first_preset(query, words):
    tab = opened(query)
    assert words in tab.view.problem
    assert tab.stage.model.settings == PRESETS["lesson"].scenario


@pytest.mark.parametrize(
    "line",
    [
        'landscape = "{}"',
        'landscape = {{file = "{}"}}',
        'outbreak = {{kind = "mask", file = "{}"}}',
        'groups = {{shares = "{}"}}',
        'groups = {{shares = {{a = 0.5, b = 0.5}}, mixing = "{}"}}',
        'interventions = [{{kind = "vary-transmission", factors = "{}"}}]',
        'interventions = [{{kind = "vaccinate", doses = "{}"}}]',
    ],
)
@pytest.mark.parametrize("exists", [True, False])
def test_an_upload_reads_no_file_and_cannot_tell_whether_it_exists(line, exists, tmp_path):
    if exists:
        (tmp_path / "own.csv").write_text("1,1\n1,1\n")
    with refused("cannot name a file"):
        START.with_file(line.format((tmp_path / "own.csv").as_posix()).encode())


def test_an_upload_is_held_to_the_pages_limits():
    with refused("2 MB", "mesa-sir serve"):
        START.with_file(b"#" * 2_000_001)
    with refused("steps", "limit of 100,000"):
        START.with_file(Scenario(Epidemic(), steps=10**6).to_toml().encode()).scenario()


@pytest.mark.parametrize("places", [[], [-1], [10**6], "here", None])
def test_a_stroke_outside_the_lattice_changes_nothing(places):
    tab = opened()
    tab.panels.lattice.vue_tell({"name": "wall", "value": places})
    assert "places" in tab.view.problem
    assert not tab.stage.model.epidemic.interventions


def test_a_trail_covers_the_cells_around_its_path():
    grid = Epidemic(susceptible=9, infected=1, size=9, lattice="square").grid
    covered = Trail([(0, 4), (1, 4)], radius=1).cells(grid)
    cells = {(int(x), int(y)) for y, x in zip(*covered.nonzero(), strict=True)}
    assert cells == {(8, 4), (0, 4), (1, 4), (2, 4), (0, 3), (1, 3), (0, 5), (1, 5)}
    with refused("(9, 0)", "outside"):
        Trail([(9, 0)]).cells(grid)


def test_a_run_with_a_behaviour_says_what_its_numbers_cover():
    model = opened("preset=default&recovery_probability=0.3&behaviours=self-isolation").stage.model
    assert facts_of(model)["r"].note == "without the behaviours"
    while not model.is_over():
        model.step()
    ill = model.datacollector.get_model_vars_dataframe().Infected
    assert f"step {ill.idxmin()} on the lattice, and at {len(ill) - 1} in the ODE" in model.ending()
    for _ in range(100):
        model.step()
    assert model.steps_to_explain == "end"


def test_the_explanation_covers_what_was_played_of_an_unfinished_run():
    model = opened("preset=default&recovery_probability=0.01").stage.model
    for _ in range(130):
        model.step()
    assert model.steps_to_explain == 130


def test_the_numbers_own_up_to_a_quarantine():
    model = opened("preset=default&measure=quarantine&strength=1&trigger=2").stage.model
    for _ in range(4):
        model.step()
    facts = facts_of(model)
    assert facts["r"].note == "without the quarantine"
    assert facts["herd"].note == "without measures"
    assert facts["now"].note == f"{model.infected:,} isolated, not drawn"


def test_the_ending_names_a_measure_that_never_fired():
    model = opened("preset=default&measure=vaccinate&trigger=99%25").stage.model
    while not model.is_over():
        model.step()
    assert "vaccinate never fired: the infected did not reach 9,900" in model.ending()
