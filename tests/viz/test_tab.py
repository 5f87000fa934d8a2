"""What a tab does with its browser's messages, without a browser."""

import json
import random
import threading
import time

import numpy as np
import pytest
import solara

from mesa_sir import Epidemic, Scenario, Trail, simulate, viz
from mesa_sir.viz.page import app
from mesa_sir.viz.page import tab as tabs
from mesa_sir.viz.page.chart import facts_of
from mesa_sir.viz.page.choices import Choices
from mesa_sir.viz.page.form import OPTIONS
from mesa_sir.viz.page.presets import BASELINES, PRESETS, Preset
from mesa_sir.viz.page.recording import History, Moment
from tests.support import refused
from tests.viz.tabs import START, controls_of, opened, play, play_out, step, tell

UNSEEDED = {"yours": Preset("", "", "", Scenario(Epidemic(susceptible=95, infected=5)))}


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
    for now in range(101):
        history.add(Moment(now, ("x" * 3000,), {}))
    kept = sorted({history.at(now).step for now in range(101)})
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
        ("colour=red", "not a setting"),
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


def test_the_numbers_own_up_to_a_quarantine():
    model = opened("preset=default&measure=quarantine&strength=1&trigger=2").stage.model
    for _ in range(4):
        model.step()
    facts = facts_of(model)
    assert facts["r"].note == "without the quarantine"
    assert facts["herd"].note == "without interventions"
    assert facts["now"].note == f"{model.infected:,} isolated, not drawn"


def test_the_ending_names_a_measure_that_never_fired():
    model = opened("preset=default&measure=vaccinate&trigger=99%25").stage.model
    while not model.is_over():
        model.step()
    assert "vaccinate never fired: the infected did not reach 9,900" in model.ending()


def test_a_second_loop_of_play_adds_no_step(monkeypatch):
    tab = opened()
    is_waiting = threading.Event()
    may_go_on = threading.Event()
    monkeypatch.setattr(time, "sleep", lambda seconds: (is_waiting.set(), may_go_on.wait()))
    first, second = (threading.Thread(target=tab.player.step) for _ in range(2))
    first.start()
    is_waiting.wait()
    second.start()
    second.join(0.2)
    may_go_on.set()
    first.join()
    second.join()
    assert tab.stage.model.epidemic_run.time == 1


@pytest.mark.parametrize(
    ("query", "box", "text", "start"),
    [
        ("measure=vaccinate", "trigger", "200%", "When = '200%'"),
        ("measure=vaccinate", "trigger", "-3", "When = '-3'"),
        ("", "reproduction_number", "99", "ODE's R0 = 99"),
        ("", "seed", "contacts=x_y", "Seed = 'contacts=x_y'"),
        ("preset=network", "network.seed", "-1", "Graph (seed) = -1"),
        ("preset=network", "network.k", "900", "Neighbours (k): WattsStrogatz(n=200, seed=1"),
        ("preset=reacting", "parameters.caution", "much", "caution = 'much'"),
        ("preset=island", "recovery_probability", "1", "Recovery probability: ODE's R0 = 6"),
    ],
)
def test_a_refusal_names_and_marks_its_box_until_the_box_is_mended(query, box, text, start):
    tab = opened(query)
    good = controls_of(tab, "settings")[box]["value"]
    tell(tab, "settings", box, text)
    tell(tab, "actions", "vaccinate")
    step(tab)
    tab.reset(tab.player)
    assert controls_of(tab, "messages")["problem"]["label"].startswith(start)
    boxes = controls_of(tab, "settings")
    assert [name for name, each in boxes.items() if each.get("refused")] == [box]
    tell(tab, "settings", box, good)
    assert "problem" not in controls_of(tab, "messages")


def test_a_good_change_beside_a_refused_box_is_not_marked():
    tab = opened()
    tell(tab, "settings", "contacts", "9")
    tell(tab, "settings", "infected", "3")
    boxes = controls_of(tab, "settings")
    assert (boxes["contacts"]["refused"], boxes["infected"]["refused"]) == (True, False)


@pytest.mark.parametrize("bad", ["seed=x", "substeps=0", "colour=red", "against=pdq", "size=2"])
def test_one_bad_value_in_an_address_leaves_the_others(bad):
    good = "preset=default&contacts=9&kernel=gaussian&infected=7"  # the contacts need the kernel
    tab = opened(f"{bad}&{good}")
    assert tab.view.problem.count("Left out of the address") == 1
    assert bad.partition("=")[0] in tab.view.problem
    assert tab.stage.model.settings == opened(good).stage.model.settings
    assert json.loads(tab.keeper.scene) == opened(good).choices.address()


def test_a_bad_preset_in_an_address_leaves_the_settings():
    tab = opened("preset=nope&infected=7")
    assert (tab.stage.model.infected, "nope" in tab.view.problem) == (7, True)


def test_a_seed_that_is_drawn_is_shown_and_is_in_the_address():
    for tab in (opened("seed="), opened(start=Choices.first_of(UNSEEDED))):
        seed = tab.stage.model.seed
        assert controls_of(tab, "settings")["seed"]["value"] == str(seed)
        assert opened(json.loads(tab.keeper.scene), tab.choices).stage.model.seed == seed
    assert len({opened("seed=").stage.model.seed for _ in range(3)}) > 1


@pytest.mark.parametrize(
    ("query", "words", "offers_a_seed"),
    [
        ("seed=17", "died out by chance at step 3, after 2 cases.", True),
        ("infection_probability=0", "after 1 case, with R below 1.", False),
        ("motion=none", "died out at step", False),
        ("measure=quarantine&strength=1&trigger=0", "died out at step", True),
    ],
)
def test_an_outbreak_that_dies_out_says_so_in_that_very_step(query, words, offers_a_seed):
    tab = opened(query)
    while tab.stage.model.infected:
        assert "died out" not in tab.bars["messages"].scene
        step(tab)
    for _ in range(2):
        messages = controls_of(tab, "messages")
        assert words in messages["said"]["label"]
        assert ("reseed" in messages) == offers_a_seed
        step(tab)
    tell(tab, "lattice", "infect", [0])
    assert "died out" not in tab.bars["messages"].scene


def test_a_large_outbreak_and_an_empty_town_have_not_died_out():
    for query in ("", "infected=0&outbreak=anywhere"):
        tab = opened(query)
        play_out(tab)
        step(tab)
        assert tab.stage.extinction is None


@pytest.mark.parametrize(
    ("query", "causes"),
    [
        ("contacts=0.2&reproduction_number=1.5&susceptible=20", ["contacts here"]),
        ("size=12&reproduction_number=2.5", []),
        ("size=12&identification=log", ["discrete steps"]),
        ("size=12&identification=density", ["contacts here"]),
        ("identification=log", ["contacts here", "discrete steps"]),
        ("preset=network", ["same neighbours"]),
    ],
)
def test_the_page_says_why_its_r0_is_not_the_odes(query, causes):
    tab = opened(query)
    shown = facts_of(tab.stage.model)["r0"].value
    words = controls_of(tab, "settings").get("about.r0", {"label": ""})["label"]
    assert (shown != f"{tab.stage.model.epidemic.reproduction_number:.2f}") == bool(causes)
    assert (f"R0 is {shown}," in words) == bool(causes)
    assert [
        c for c in ("contacts here", "discrete steps", "same neighbours") if c in words
    ] == causes


def test_a_run_that_has_hardly_begun_leaves_the_ghost():
    tab = opened()
    play_out(tab)
    whole = tab.stage.trace()
    for steps, ghost in ((0, whole), (1, whole), (40, whole[:41])):
        step(tab, steps)
        tab.reset(tab.player)
        assert json.loads(tab.panels.curves.scene)["ghost"] == ghost


def test_a_run_that_died_out_by_chance_leaves_the_ghost():
    tab = opened()
    play_out(tab)
    whole = tab.stage.trace()
    tell(tab, "settings", "seed", "17")
    play_out(tab)
    tell(tab, "messages", "reseed")
    assert (tab.stage.model.seed, json.loads(tab.panels.curves.scene)["ghost"]) == (18, whole)


def test_the_r0_that_is_explained_is_that_of_the_method_on_the_page():
    scenario = Scenario(
        Epidemic(susceptible=95, infected=5, identification="log", infection_probability=0.3),
        "stochastic-ca",
    )
    tab = opened(start=Choices.first_of({"yours": Preset("", "", "", scenario)}))
    shown = facts_of(tab.stage.model)["r0"].value
    assert f"R0 is {shown}," in controls_of(tab, "settings")["about.r0"]["label"]


def test_an_action_that_would_reach_nobody_is_refused():
    tab = opened("susceptible=1&infected=0&outbreak=anywhere&size=9")
    (place,) = np.flatnonzero(tab.stage.model.field("Susceptible")).tolist()
    tell(tab, "actions", "vaccinate")
    assert "25% of them is nobody" in tab.view.problem
    tell(tab, "lattice", "vaccinate", [(place + 40) % 81])
    assert "nobody under the brush" in tab.view.problem
    tell(tab, "lattice", "infect", [place])
    assert not tab.view.problem
    for tool in ("infect", "vaccinate"):
        tell(tab, "lattice", tool, [place])
        assert "nobody" in tab.view.problem
    assert len(tab.stage.model.own_history) == 1


def test_an_action_that_a_planned_measure_forestalls_is_reported_after_the_step():
    tab = opened("measure=vaccinate&strength=1&trigger=2")
    step(tab, 2)
    tell(tab, "lattice", "infect", [0])
    step(tab)
    assert tab.view.problem.startswith("Infect reached nobody in step 3")


@pytest.mark.parametrize("steps", [0, 3])
def test_the_scenario_gives_the_rows_so_far(steps):
    tab = opened()
    step(tab, steps)
    saved = tab.stage.model.replay()
    again = simulate(saved.epidemic, steps=saved.steps, rng=saved.seed)
    assert list(again.Infected) == tab.stage.trace()


def test_earlier_steps_follow_colour_by_as_if_it_had_been_chosen_from_the_start():
    early, late = (opened("preset=ages&susceptible=450") for _ in range(2))
    tell(early, "actions", "colour", "group")
    for tab in (early, late):
        step(tab, 2)
        tell(tab, "lattice", "wall", [3, 4])
        tell(tab, "actions", "vaccinate")
        step(tab, 3)
        tell(tab, "curves", "scrub", 2)
    tell(late, "actions", "colour", "group")
    assert late.stage.step == 2
    assert late.panels.lattice.frame == early.panels.lattice.frame
    for tab in (early, late):
        step(tab)
    assert list(late.stage.history) == list(early.stage.history)
    assert late.stage.model.replay() == early.stage.model.replay()


def test_a_run_that_its_seed_does_not_repeat_keeps_its_past_and_says_so():
    outside = random.Random(1)

    def whimsy(people, rng):
        people.susceptibility[:] = outside.random()

    tab = opened("preset=ages&susceptible=450", behaviours=whimsy)
    step(tab, 5)
    model = tab.stage.model
    tell(tab, "actions", "colour", "group")
    tell(tab, "curves", "scrub", 2)
    assert tab.stage.model is model
    assert "keep their colours" in controls_of(tab, "actions")["unrepeated"]["label"]


@pytest.mark.parametrize(
    ("query", "stays"),
    [
        ("preset=flatten&measure=none", True),
        ("preset=flatten&measure=vaccinate", False),
        ("preset=network&network.p=1", True),
        ("preset=network&network.k=2", False),
        ("preset=reacting&parameters.caution=0", True),
        ("seed=17", True),
    ],
)
def test_a_caption_outlasts_only_the_change_that_it_asks_for(query, stays):
    assert ("watch" in controls_of(opened(query), "messages")) == stays


def test_the_settings_show_the_population():
    assert (
        "9,550 people"
        in controls_of(opened("preset=default&infected=50"), "settings")["realised"]["label"]
    )


def test_the_remark_on_a_download_does_not_follow_to_the_second_tab():
    tab = opened()
    tell(tab, "actions", "scenario")
    assert "ends at step 0" in controls_of(tab, "messages")["said"]["label"]
    tell(tab, "heading", "part", "why")
    assert controls_of(tab, "messages")["said"]["label"] == ""
    tab.close()


@pytest.mark.parametrize(
    ("keywords", "on_a_network"), [({}, "SIR on a network"), ({"name": "Flu"}, "Flu")]
)
def test_the_default_heading_follows_a_network(keywords, on_a_network, monkeypatch):
    made = []
    monkeypatch.setattr(app, "Tab", lambda *given: made.append(tabs.Tab(*given)) or made[0])
    _, page = solara.render(viz.make_page(**keywords)(), handle_error=False)
    for preset, heading in (
        ("network", on_a_network),
        ("lesson", keywords.get("name", "SIR on a lattice")),
    ):
        tell(made[0], "heading", "preset", preset)
        assert page.find(children=[heading]).widgets
    page.close()
