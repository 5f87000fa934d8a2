"""Play, step and reset, and the numbers that they bring."""

import time

from playwright.sync_api import expect

from mesa_sir import ComparisonModel, Epidemic, simulate
from mesa_sir.viz.page.presets import PRESETS
from tests.support import wait_for
from tests.viz.browser.visitor import IN_A_BROWSER, on_a_projector, pixels

pytestmark = IN_A_BROWSER
SHORT = {
    "susceptible": 380,
    "infected": 20,
    "infection_probability": 0.3,
    "recovery_probability": 0.5,
}
SHORT_QUERY = "preset=default&" + "&".join(f"{name}={value}" for name, value in SHORT.items())


def test_step_play_pause_and_reset_show_the_models_own_numbers(visit):
    tab = visit("preset=default")
    rows = simulate(steps=500, rng=1)
    r0 = 0.1 * Epidemic().realised_contacts / 0.1
    tab.shows(now=500, r0=f"{r0:.2f}", herd=f"{1 - 1 / r0:.0%}", ever="5.0%", peak=500)
    picture = tab.lattice.evaluate("canvas => canvas.toDataURL()")
    tab.step_to(1)
    tab.shows(now=rows.Infected[1], r=f"{r0 * rows.Susceptible[1] / 9999:.2f}")
    assert tab.lattice.evaluate("canvas => canvas.toDataURL()") != picture

    tab.choose("Speed", "5")
    tab.play_beyond(3)
    tab.press("Pause")
    expect(tab.button("Step")).to_be_enabled()
    shown = tab.find(".sir-fact-now dd, .sir-fact-peak dd:not(.sir-note)")
    right = [
        [f"{rows.Infected[: step + 1].max():,}", f"{infected:,}", f"at step {step}"]
        for step, infected in rows.Infected[4:].items()
    ]
    assert shown.all_inner_texts() in right

    tab.press("Reset")
    tab.at_step(0).step_to(1)
    tab.shows(now=rows.Infected[1])


def test_play_stops_at_the_end_and_the_run_can_be_scrubbed_and_stays_as_a_ghost(visit):
    model = ComparisonModel(**SHORT, rng=1)
    while not model.is_over():
        model.step()
    rows = model.datacollector.get_model_vars_dataframe()
    tab = visit(SHORT_QUERY)
    tab.page.emulate_media(reduced_motion="reduce")  # or the picture may catch people on their way
    tab.step_to(1, 2)
    picture = tab.lattice.evaluate("canvas => canvas.toDataURL()")
    assert tab.play_to_the_end() == len(rows) - 1
    expect(tab.button("Play")).to_be_enabled()
    tab.shows(ever=f"{1 - rows.Susceptible.iloc[-1] / 400:.1%}", distance=f"{model.distance:.3f}")

    tab.control("Step shown").fill("2")
    tab.at_step(2).shows(now=rows.Infected[2])
    assert tab.lattice.evaluate("canvas => canvas.toDataURL()") == picture
    tab.press("Vaccinate 25% now")
    expect(tab.alert).to_contain_text("The past cannot be changed")
    tab.at_step(len(rows) - 1)

    tab.enter("Infected", "10")
    tab.at_step(0).step_to(1)
    tab.press("Reset")
    tab.at_step(0)
    expect(tab.legend).to_contain_text(f"last run, peak {rows.Infected.max()}")
    expect(tab.curves).to_have_attribute("data-drawn", "0")
    with_ghost = pixels(tab.curves)["area"]
    tab.control("Last run").uncheck()
    wait_for(lambda: pixels(tab.curves)["area"] < with_ghost - 500)

    bare = pixels(tab.curves)["area"]
    tab.control("Many runs").check()
    expect(tab.legend).to_contain_text("95% of 100 runs")
    wait_for(lambda: pixels(tab.curves)["area"] > bare + 200)


def test_a_quick_pause_and_play_leaves_the_speed_as_it_was(visit):
    """A slow machine can only make the steps fewer."""
    tab = visit("disease=sis")
    tab.play_beyond(0)
    for name in ("Pause", "Play") * 3:
        tab.press(name)
    began = time.monotonic()
    first = int(tab.find(".sir-step").inner_text())
    tab.page.wait_for_function(f"document.querySelector('.sir-step').textContent > {first + 5}")
    assert time.monotonic() - began > 4 / PRESETS["lesson"].pace


def test_a_million_people_play_while_another_tab_keeps_its_own_model(visit):
    other = visit()
    tab = visit("preset=million")
    rows = simulate(PRESETS["million"].scenario.epidemic, steps=3, rng=1)
    tab.play_beyond(3)
    tab.control("Step shown").fill("3")
    tab.at_step(3).shows(now=rows.Infected[3])
    other.at_step(0).shows(now=1)


def test_a_step_reaches_the_browser_as_a_small_update(visit):
    tab = visit("preset=default")
    tab.step_to(1)
    sizes = []
    network = tab.page.context.new_cdp_session(tab.page)
    network.send("Network.enable")
    network.on(
        "Network.webSocketFrameReceived",
        lambda frame: sizes.append(len(frame["response"]["payloadData"])),
    )
    tab.step_to(2, 3, 4, 5, 6)
    two_bits_a_slot = Epidemic().grid.slots / 4
    assert two_bits_a_slot < sum(sizes) / 5 < 4 * two_bits_a_slot


@on_a_projector
def test_ten_tabs_play_at_once_and_each_still_obeys(open_tab, served):
    tabs = [open_tab(f"{served}/?preset=default&disease=sis&seed={seed}") for seed in range(10)]
    for tab in tabs:
        tab.at_step(0).choose("Speed", "2")
    for tab in tabs:
        tab.play_beyond(1)
    for seed, tab in enumerate(tabs):
        tab.control("Step shown").fill("2")
        tab.at_step(2).shows(now=simulate(disease="sis", steps=2, rng=seed).Infected[2])


def test_the_page_says_that_it_compiles_and_a_model_that_is_left_playing_is_freed(
    open_tab, own, signs
):
    for sign in signs.iterdir():
        sign.unlink()
    tab = open_tab(f"{own}/watched?disease=sis").at_step(0)
    tab.press("Play")
    expect(tab.status).to_contain_text("Compiling the simulation")
    (signs / "go on").touch()
    expect(tab.lattice).not_to_have_attribute("data-drawn", "0")
    expect(tab.status).to_have_text("")
    assert not (signs / "freed").exists()
    tab.page.goto("about:blank")
    wait_for((signs / "freed").exists)
