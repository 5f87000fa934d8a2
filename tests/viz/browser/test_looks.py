"""What is in view, and how it looks."""

import re

from playwright.sync_api import expect

from mesa_sir import Disc, Epidemic, Groups, Scenario, State, viz
from mesa_sir.viz.page.presets import PRESETS
from tests.support import wait_for
from tests.viz.browser.visitor import IN_A_BROWSER, pixels
from tests.viz.diseases import SIX

pytestmark = IN_A_BROWSER
LIGHT_FLOOR = "#eeeeee"
DARK_FLOOR = "#2b2b2b"
RING = "#222222"
LIGHT_ACCENT = "rgb(21, 101, 192)"
UNCOVERED = """part => {
    const { left, right, top, bottom } = part.getBoundingClientRect();
    const corners = [left + 4, right - 4].flatMap((x) => [[x, top + 4], [x, bottom - 4]]);
    return corners.every((corner) => part.contains(document.elementFromPoint(...corner)));
}"""


def test_with_every_preset_the_epidemic_is_in_view_and_nothing_covers_it(visit, screen):
    tab = visit()
    parts = [*map(tab.button, ("Play", "Step", "Reset")), tab.lattice, tab.curves]
    if screen == "projector":
        parts += [tab.find(".sir-facts"), tab.legend]
    for key, preset in PRESETS.items():
        tab.choose("Preset", key)
        expect(tab.find("[data-name=source]")).to_have_text(preset.source)
        expect(tab.find("[data-name=watch]")).to_have_text(preset.watch)
        tab.shows(now=preset.scenario.epidemic.infected)
        wait_for(lambda: all(part.evaluate(UNCOVERED) for part in parts))
        assert tab.lattice.bounding_box()["height"] >= 260, key
        assert tab.overflowing() == [], key
    size = tab.find(".sir-fact-r0 dd").first.evaluate("fact => getComputedStyle(fact).fontSize")
    assert float(size.removesuffix("px")) >= 24
    if screen == "phone":
        assert tab.find(".sir-settings").bounding_box()["y"] > tab.curves.bounding_box()["y"]


def test_open_settings_cut_nothing_off_and_a_refusal_is_in_view_with_its_box(visit, screen):
    tab = visit("preset=reacting&measure=reduce-transmission&against=reaction-diffusion")
    stage = tab.curves.bounding_box()
    for title in ("Disease", "Space", "Interventions", "Behaviours"):
        tab.unfold(title)
    expect(tab.find(".sir-rules")).to_contain_text("1 / (1 + caution * Infected / N)")
    assert tab.overflowing() == []
    assert tab.curves.bounding_box()["height"] == stage["height"]

    tab.enter("When", "200%")
    expect(tab.alert).to_contain_text("When = '200%'")
    expect(tab.find("[aria-invalid=true]")).to_have_value("200%")
    tab.control("When").scroll_into_view_if_needed()
    for part in (tab.alert, tab.control("When"), *[tab.curves] * (screen == "projector")):
        expect(part).to_be_in_viewport(ratio=0.99)
    tab.press("Vaccinate 25% now")
    tab.step_to(1)
    expect(tab.alert).to_contain_text("When = '200%'")
    tab.enter("When", "20%")
    expect(tab.find(".sir-alert, .sir-refused")).to_have_count(0)


def test_earlier_steps_follow_colour_by_and_no_group_has_a_states_colour(visit):
    groups = Groups({"young": 0.5, "old": 0.5})
    tab = visit().load(Scenario(SIX.replace(groups=groups), seed=1))
    tab.step_to(1, 2)
    tab.choose("Colour by", "group")
    tab.control("Step shown").fill("1")
    tab.at_step(1)
    expect(tab.find(".sir-lattice .sir-legend").first).to_contain_text("young")
    colours = tab.find(".sir-legend i").evaluate_all("all => all.map(i => i.style.background)")
    assert len(set(colours)) == len(colours) > len(SIX.states) + 1


def test_the_lesson_fills_a_rectangle_shows_collisions_and_follows_the_theme(visit):
    tab = visit()
    tab.shows(now=1)
    painted = pixels(tab.lattice)
    bounds = (painted["right"] - painted["left"]) * (painted["bottom"] - painted["top"])
    assert painted["area"] > 0.9 * bounds  # a rhombus would fill two thirds
    outlines = pixels(tab.lattice, RING)["area"]
    tab.step_to(1)
    wait_for(lambda: pixels(tab.lattice, RING)["area"] > outlines + 100)

    assert pixels(tab.lattice, LIGHT_FLOOR)["area"] > 0.5 * bounds
    tab.page.emulate_media(color_scheme="dark")
    wait_for(lambda: pixels(tab.lattice, DARK_FLOOR)["area"] > 0.5 * bounds)
    wait_for(lambda: pixels(tab.curves, "#f2f2f2")["area"] > 100)
    tab.page.reload()
    tab.at_step(0)
    for floor in (DARK_FLOOR, LIGHT_FLOOR):
        tab.press("Light or dark theme")
        wait_for(lambda floor=floor: pixels(tab.lattice, floor)["area"] > 0.5 * bounds)
    expect(tab.button("Play")).to_have_css("background-color", LIGHT_ACCENT)
    tab.page.evaluate("localStorage.clear()")  # which the next test's tab shares

    controls = r"- (?:button|textbox|slider|combobox|checkbox|img)\b(.*)"
    for title in ("Disease", "Space", "Interventions", "Behaviours"):
        tab.unfold(title)
    names = re.findall(controls, tab.find(".sir-page").aria_snapshot())
    assert len(names) > 35
    assert [name for name in names if not re.match(r' "\w', name)] == []


def test_pointing_at_the_red_people_names_their_cell(visit):
    epidemic = Epidemic(susceptible=387, infected=3, size=(13, 5), outbreak=Disc(0, centre=(9, 1)))
    tab = visit().load(Scenario(epidemic, seed=1))
    expect(tab.lattice).to_have_attribute("aria-label", "The 13 × 5 cells at step 0")
    tab.page.evaluate("() => new Promise(requestAnimationFrame)")
    red = pixels(tab.lattice, viz.COLOURS[State.INFECTED])
    box = tab.lattice.bounding_box()
    across = (red["left"] + red["right"]) / 2
    down = (red["top"] + red["bottom"]) / 2
    tab.drag((across / box["width"], down / box["height"]))
    cell = tab.find(".sir-cell").first
    expect(cell).to_contain_text("Cell (9, 1)")
    assert cell.inner_text().count("Infected") == 3


def test_a_small_network_is_a_graph_and_a_large_one_leaves_the_curves_its_room(visit, screen):
    tab = visit("preset=network")
    ill = viz.COLOURS[State.INFECTED]
    one_node = pixels(tab.lattice, ill)["area"] / 3
    assert pixels(tab.lattice, viz.COLOURS[State.SUSCEPTIBLE])["area"] > 100 * one_node > 0
    tab.lattice.click(position=top_of(tab.lattice))
    expect(tab.find(".sir-cell").first).to_contain_text("neighbours")
    narrow = tab.curves.bounding_box()["width"]
    tab.enter("Nodes (n)", "5000")
    expect(tab.find("[data-name=undrawn]")).to_contain_text("1,000 nodes")
    expect(tab.lattice).to_be_hidden()
    tab.press("Step")
    expect(tab.find(".sir-step").first).to_have_text("1")
    assert tab.curves.bounding_box()["width"] >= narrow * (1.5 if screen == "projector" else 1)


def top_of(canvas):
    painted = pixels(canvas)
    return {"x": (painted["left"] + painted["right"]) / 2, "y": painted["top"] + 5}
