"""The settings, the address and uploads."""

import base64
import zlib

from playwright.sync_api import expect

from mesa_sir import Epidemic, Scenario, simulate
from mesa_sir.viz.page.presets import PRESETS
from tests.support import SMALL
from tests.viz.browser.visitor import IN_A_BROWSER, on_a_projector

pytestmark = IN_A_BROWSER


def test_settings_are_checked_and_a_reload_keeps_them(visit):
    tab = visit("preset=default&contacts=9&infected=7")
    expect(tab.alert).to_contain_text("Left out of the address: contacts=9")
    tab.shows(now=7)
    tab.enter("Infected", "500")
    tab.shows(now=500)
    tab.step_to(1)
    tab.enter("Seed", "<b>x</b>")
    expect(tab.alert).to_contain_text("<b>x</b>")
    tab.control("Seed").scroll_into_view_if_needed()
    expect(tab.control("Seed")).to_be_in_viewport()
    expect(tab.alert).to_be_in_viewport()
    tab.at_step(1)
    tab.enter("Seed", "2")
    expect(tab.alert).to_have_count(0)

    tab.unfold("Space")
    tab.choose("Lattice", "square")
    expect(tab.status).to_contain_text("contacts are 2.4")
    dial = tab.control("Infection probability")
    for _ in range(12):
        dial.press("ArrowRight")
    assert dial.input_value() == "0.112"
    tab.has_address("infection_probability=0.112")
    assert dial.input_value() == "0.112"

    tab.page.reload()
    tab.at_step(0).step_to(1)
    rows = simulate(lattice="square", contacts=2.4, infection_probability=0.112, steps=1, rng=2)
    tab.shows(now=rows.Infected[1])


def test_links_and_uploads_are_checked_read_no_file_and_survive_a_reload(visit, tmp_path):
    (tmp_path / "land.csv").write_text("1,1\n1,1\n")
    names_a_file = f'landscape = "{(tmp_path / "land.csv").as_posix()}"'
    packed = base64.urlsafe_b64encode(zlib.compress(names_a_file.encode())).decode()
    tab = visit(f"scenario={packed}")
    expect(tab.alert).to_contain_text("cannot name a file")
    refusals = {
        "infected = -3": "infected=-3",
        names_a_file: "cannot name a file",
        "susceptible = 900_000_000": "too large for the page",
    }
    for content, words in refusals.items():
        tab.upload(content)
        expect(tab.alert).to_contain_text(words)
        tab.shows(now=1)
    tab.press("Reset")
    expect(tab.alert).to_have_count(0)
    tab.load(Scenario(Epidemic(**SMALL, disease="seir"), seed=5))
    tab.has_address("scenario=")
    tab.page.reload()
    tab.at_step(0).step_to(1)
    tab.shows(now=simulate(**SMALL, disease="seir", steps=1, rng=5).Infected[1])


def test_a_drawn_seed_is_shown_and_linked_and_r0_is_explained(visit):
    tab = visit("preset=default&susceptible=20&infected=5&contacts=2&reproduction_number=2.5&seed=")
    seed = tab.control("Seed").input_value()
    assert seed.isdigit()
    tab.has_address(f"seed={seed}")
    shown = tab.find(".sir-fact-r0 dd").first.inner_text()
    assert shown != "2.50"
    expect(tab.find(".sir-settings")).to_contain_text(f"R0 is {shown}, because people have")


def test_a_named_parameter_has_a_box_and_the_caption_outlasts_its_change(visit):
    preset = PRESETS["reacting"]
    tab = visit("preset=reacting")
    tab.enter("caution", "0")
    tab.has_address("parameters.caution=0")
    tab.step_to(1, 2)
    rows = simulate(preset.scenario.epidemic, steps=2, rng=1, parameters={"caution": 0})
    tab.shows(now=rows.Infected[2])
    expect(tab.find("[data-name=watch]")).to_have_text(preset.watch)


@on_a_projector
def test_typing_is_disturbed_neither_by_play_nor_by_a_late_answer(visit):
    tab = visit("preset=default&disease=sis")
    box = tab.control("Infected")
    tab.play_beyond(1)
    box.select_text()
    tab.page.keyboard.type("2345", delay=50)
    tab.page.keyboard.press("Enter")
    tab.at_step(0).shows(now=2345)
    expect(tab.button("Play")).to_be_enabled()

    # In one turn of the browser's loop, so that the server cannot answer in between.
    box.evaluate("""box => {
        const type = text => { box.value = text; box.dispatchEvent(new Event("input")); };
        type("110");
        box.dispatchEvent(new Event("change"));
        type("23");
    }""")
    tab.shows(now=110)
    expect(box).to_have_value("23")

    tab.enter("Infected", "500")
    tab.unfold("Disease")
    tab.choose("Disease", "seird")
    expect(tab.find(".sir-settings")).to_contain_text("Death probability: 0.002")
    expect(tab.legend).to_contain_text("Dead")
    tab.enter("Substeps", "3")
    tab.enter("ODE's R0", "2")
    expect(tab.find(".sir-actions")).to_contain_text("Infection probability now: 0.051")
    tab.step_to(1)
    rows = simulate(disease="seird", substeps=3, reproduction_number=2, steps=1, rng=1)
    tab.shows(now=rows.Infected[1])
