"""A run that is saved as one HTML file."""

from playwright.sync_api import expect

from mesa_sir import Groups, SIRModel, State, simulate, viz
from mesa_sir.viz.page.presets import PRESETS
from tests.support import SMALL
from tests.viz.browser.visitor import IN_A_BROWSER, on_a_projector, pixels

pytestmark = IN_A_BROWSER


def test_the_pages_run_plays_and_scrubs_without_a_server(visit, open_tab, tmp_path):
    tab = visit("preset=default&susceptible=900&infected=100")
    tab.step_to(1)
    tab.press("Vaccinate 25% now")
    tab.step_to(2, 3, 4)
    facts = tab.find(".sir-facts dd").all_inner_texts()
    saved = open_tab(tab.download("Movie", tmp_path / "run.html").as_uri()).at_step(0)
    saved.shows(now=100)
    saved.press("Play")
    saved.at_step(4)
    expect(saved.button("Play")).to_be_visible()
    assert saved.find(".sir-facts dd").all_inner_texts() == facts
    saved.control("Step shown").fill("1")
    saved.at_step(1).shows(now=simulate(susceptible=900, infected=100, steps=1, rng=1).Infected[1])
    saved.step_to(2)
    for canvas in (saved.lattice, saved.curves):
        expect(canvas).to_be_in_viewport(ratio=0.99)
        assert pixels(canvas, viz.COLOURS[State.RECOVERED])["area"] > 100
    assert saved.overflowing() == []
    assert saved.page.evaluate("performance.getEntriesByType('resource')") == []


def test_names_stay_text(open_tab, tmp_path):
    names = ["</script><b>young", "<img src=x onerror=y()>"]
    model = SIRModel(**SMALL, groups=Groups(dict.fromkeys(names, 0.5)), rng=1)
    viz.save_movie(model, file := tmp_path / "run.html", 2, colour_by="group")
    saved = open_tab(file.as_uri()).at_step(0)
    expect(saved.find(".sir-lattice .sir-legend span")).to_have_text(["group:", *names])
    expect(saved.find(".sir-group").last).to_contain_text(names[1])
    expect(saved.find("footer")).to_contain_text(names[0])
    expect(saved.find("b, img")).to_have_count(0)


@on_a_projector
def test_a_network_and_two_maps_are_drawn(visit, open_tab, tmp_path):
    for key, pictures in {"network": 1, "island": 2}.items():
        file = visit(f"preset={key}").download("Movie", tmp_path / f"{key}.html")
        saved = open_tab(file.as_uri()).at_step(0)
        expect(saved.page).to_have_title(PRESETS[key].problem)
        canvases = saved.find(".sir-lattice canvas[data-drawn]")
        expect(canvases).to_have_count(pictures)
        assert all(pixels(each)["area"] > 5000 for each in canvases.all())
