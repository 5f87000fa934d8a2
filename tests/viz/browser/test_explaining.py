"""The second tab, and an outbreak that dies out."""

from playwright.sync_api import expect

from mesa_sir import Epidemic, Scenario
from tests.support import wait_for
from tests.viz.browser.visitor import IN_A_BROWSER

pytestmark = IN_A_BROWSER


def test_a_run_that_dies_out_says_so_at_once_and_is_explained_by_noise(visit):
    tab = visit("preset=lesson&seed=17")
    tab.step_to(1, 2, 3)
    expect(tab.status).to_contain_text("died out by chance at step 3")
    tab.play_to_the_end()
    tab.press("Why do they differ?")
    lead = tab.find(".sir-this-run")
    expect(lead).to_contain_text("distance of 9.95 from the ODE. The outbreak died out by chance")
    expect(lead).to_contain_text("mostly noise")
    expect(tab.find(".sir-table")).to_contain_text("time is discrete")
    expect(tab.find(".sir-remedies")).to_contain_text("substeps")
    expect(tab.find(".sir-why img")).to_be_visible()
    assert tab.overflowing() == []
    tab.press("Try another seed")
    expect(lead).to_contain_text("has not begun")
    tab.has_address("seed=18")


def test_the_second_tab_follows_play_and_the_baseline_that_is_shown(visit):
    tab = visit().load(Scenario(Epidemic(susceptible=95, infected=5), steps=10, seed=1))
    expect(tab.find(".sir-plot figcaption")).to_contain_text("Dashed is the ODE: the textbook's")
    expect(tab.find(".sir-plot figcaption")).to_contain_text("Distance is the area between")
    tab.choose("Baseline", "kinetic")
    tab.press("Why do they differ?")
    expect(tab.find(".sir-why")).to_contain_text("The baseline is the kinetic")
    expect(tab.find(".sir-mean")).to_contain_text("The figure gives the distance of a single run")
    expect(tab.find(".sir-table tr", has_text="time-step")).to_contain_text("has this too")
    tab.press("Play")
    expect(tab.find(".sir-this-run")).to_contain_text("It did not die out early")
    expect(tab.find(".sir-mean")).to_contain_text("the whole epidemic")


def test_an_explanation_shows_its_progress_and_ends_when_nobody_waits(open_tab, own, signs):
    for sign in signs.iterdir():
        sign.unlink()
    tab = open_tab(f"{own}/endless").at_step(0)
    for leave in (lambda: tab.press("The epidemic"), lambda: tab.page.goto("about:blank")):
        tab.press("Why do they differ?")
        wait_for(lambda: (signs / "explaining").exists())
        expect(tab.find(".sir-progress")).to_contain_text("Timing one run")
        expect(tab.find(".sir-progress progress[value]")).to_be_visible()
        leave()
        wait_for(lambda: not (signs / "explaining").exists())
