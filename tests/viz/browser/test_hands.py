"""Acting on a run, which the downloaded scenario must replay."""

from playwright.sync_api import expect

from mesa_sir import Scenario
from tests.formulas.examples import TOWN
from tests.support import COMMAND
from tests.viz.browser.servers import serving
from tests.viz.browser.visitor import IN_A_BROWSER, on_a_projector
from tests.viz.diseases import ODD_NAMES, POLICIES, SIX, chain, names_of
from tests.viz.island import ISLAND

pytestmark = IN_A_BROWSER


def test_clicks_drags_and_dials_act_and_replay_exactly(visit, tmp_path):
    tab = visit("preset=default&infected=0&infection_probability=0&recovery_probability=0")
    strokes = {
        "Infect": ([(0.5, 0.5)], "is infected from step 1"),
        "Wall": ([(0.3, 0.1), (0.3, 0.5), (0.35, 0.9)], "The wall stands from step 2"),
        "Vaccinate": ([(0.6, 0.2), (0.7, 0.8)], "are vaccinated from step 3"),
    }
    for step, (tool, (path, words)) in enumerate(strokes.items(), 1):
        tab.press(tool)
        expect(tab.find(".sir-cell").first).to_contain_text(tool.lower())
        tab.drag(*path)
        expect(tab.status).to_contain_text(words)
        tab.step_to(step)
    tab.press("Vaccinate 25% now")
    expect(tab.status).to_contain_text("25% of the susceptibles are vaccinated from step 4")
    tab.control("Infection probability now").fill("0.9")
    expect(tab.status).to_contain_text("The infection probability is 0.9 from step 4")
    tab.step_to(4, 5)

    scenario, rows = tab.replays_exactly(tmp_path)
    _, wall, *_ = scenario.epidemic.interventions
    rows_crossed = sorted({y for _, y in wall.region.path})
    assert rows_crossed == list(range(rows_crossed[0], rows_crossed[-1] + 1))
    assert len(rows_crossed) > 30
    assert list(rows.Infected[:4]) == [0, 1, 1, 1]
    assert rows.Infected[5] > 1
    assert rows.Recovered[2] == 0 < rows.Recovered[3] < 2000 < rows.Recovered[4]


def test_an_action_that_reaches_nobody_is_refused_and_step_0_replays_exactly(visit, tmp_path):
    tab = visit("susceptible=0&infected=100&outbreak=anywhere")
    for tool, words in {"Infect": "Nobody near", "Vaccinate": "Nobody under the brush"}.items():
        tab.press(tool)
        expect(tab.find(".sir-cell").first).to_contain_text(tool.lower())
        tab.drag((0.5, 0.5))
        expect(tab.alert).to_contain_text(words)
    tab.press("Vaccinate 25% now")
    expect(tab.alert).to_contain_text("25% of them is nobody")
    scenario, rows = tab.replays_exactly(tmp_path)
    assert (scenario.epidemic.interventions, len(rows)) == ((), 1)


def test_the_probability_that_is_shown_as_current_follows_a_measure(visit):
    tab = visit("preset=default&measure=reduce-transmission&trigger=0&strength=1")
    tab.step_to(1, 2, 3)
    now = 0.1 * (1 - 3 * 0.3**2 + 2 * 0.3**3)  # three tenths of the way down the smooth ramp
    expect(tab.find("[data-name=probability]")).to_contain_text(
        f"interventions: 0.1, and with them {now:.3g} now"
    )
    tab.control("Step shown").fill("1")
    expect(tab.find("[data-name=probability]")).to_contain_text(f"with them {now:.3g} at step 3")


@on_a_projector
def test_a_served_landscape_with_travel_plays_and_replays_exactly(open_tab, assets, tmp_path):
    Scenario(ISLAND, seed=1, against="kinetic").save(file := tmp_path / "island.toml")
    with serving(*COMMAND, "serve", file, "--no-open", "--travel", "0.02", **assets) as address:
        tab = open_tab(address).at_step(0)
        expect(tab.find(".sir-lattice:visible")).to_have_count(2)
        tab.step_to(1)
        tab.enter("Contacts", "5")
        expect(tab.alert).to_contain_text("densest place")
        tab.step_to(2, 3)
        scenario, _ = tab.replays_exactly(tmp_path)
        tab.page.close()
    assert scenario.epidemic == ISLAND.replace(travel=0.02)


@on_a_projector
def test_a_loaded_disease_is_kept_and_replays_exactly(visit, tmp_path):
    tab = visit().load(Scenario(SIX, steps="end", seed=1))
    tab.shows(now=27)
    tab.unfold("Disease")
    rule = "Exposed → Infected 60%, Asymptomatic 40%: period: 3 steps"
    expect(tab.find(".sir-rules")).to_contain_text(rule)
    tab.choose("Disease", "sicrs")
    expect(tab.find(".sir-settings")).to_contain_text("without the people loaded as Exposed")
    tab.choose("Disease", "as loaded")
    tab.enter("Asymptomatic", "11")
    tab.shows(now=31)
    tab.step_to(1)
    tab.press("Vaccinate 25% now")
    tab.step_to(2, 3)
    assert tab.replays_exactly(tmp_path)[0].epidemic.reproduction_number == 10 / 3

    tab.upload(Scenario(chain(16), seed=1))
    expect(tab.legend.locator("span")).to_have_text([*names_of(chain(16)), "Contagious"])
    for name in ODD_NAMES:
        expect(tab.find(".sir-rules")).to_contain_text(name)
    expect(tab.control("_hidden")).to_have_value("20")
    expect(tab.button("Vaccinate 25% now")).to_be_disabled()
    expect(tab.find(".sir-actions")).to_contain_text("no state 'Recovered'")


@on_a_projector
def test_formulas_play_and_replay_exactly_and_a_wrong_one_is_shown(visit, tmp_path):
    shut = TOWN.interventions[0].replace(when="t >= 1", until="t > 8", name="<b>Shut</b>")
    tab = visit().load(Scenario(TOWN.replace(interventions=shut), seed=1))
    expect(tab.find(".sir-rules")).to_contain_text("new(Dead, 7)")
    tab.step_to(1, 2)
    tab.press("Vaccinate 25% now")
    tab.step_to(3, 4)
    assert tab.replays_exactly(tmp_path)[0].epidemic.transmission_rate == 0.5

    tab.upload("recovery_probability = \"__import__('os')\"")
    expect(tab.alert).to_contain_text("the function '__import__' is unknown")
    tab.upload('recovery_probability = "0.9 * t"')
    tab.at_step(0).step_to(1)
    tab.press("Step")
    expect(tab.alert).to_contain_text("is 1.8 at step 2")


@on_a_projector
def test_groups_policies_and_behaviours_play_and_replay_exactly(visit, tmp_path):
    tab = visit().load(Scenario(POLICIES, seed=1))
    expect(tab.find(".sir-group").first).to_contain_text("<b>young</b>: 1,330 Susceptible, 70 Inf")
    tab.choose("Colour by", "group")
    legend = tab.find(".sir-lattice .sir-legend").first.locator("span")
    expect(legend).to_have_text(["group:", "<b>young</b>", "$old$"])
    tab.unfold("Behaviours")
    for kind in ("Households", "Fleeing", "Commuting"):
        tab.control(kind).check()
        tab.has_address(kind.lower())
    tab.play_beyond(15)
    tab.control("Step shown").fill("2")
    tab.at_step(2)
    scenario, _ = tab.replays_exactly(tmp_path)
    assert scenario.epidemic == POLICIES
    kinds = [behaviour.kind for behaviour in scenario.options["behaviours"]]
    assert kinds == ["households", "fleeing", "commuting"]

    tab.choose("Preset", "default")
    expect(tab.find("[data-name=colours]")).to_contain_text("nobody has 'group'")
    tab.choose("Colour by", "state")
    expect(tab.control("Colour by")).to_have_count(0)
