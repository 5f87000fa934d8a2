"""Users' own agents, behaviours, pages and notebooks."""

import sys

import nbformat
import pytest
from playwright.sync_api import expect

from mesa_sir import State, simulate, viz
from tests.viz.browser.servers import serving
from tests.viz.browser.visitor import IN_A_BROWSER, on_a_projector, pixels

pytestmark = IN_A_BROWSER
NOTEBOOK = (
    "from mesa_sir import SIRModel, viz\n"
    "model = SIRModel(rng=1)\n"
    "for _ in range(9): model.step()\n"
    "viz.LatticeView(model)",
    "viz.CurvesView(model)",
    "from mesa.visualization import Slider\n"
    "cases = {'infected': Slider('Cases', 5, 0, 20), 'susceptible': 200}\n"
    "viz.make_page(model_params=cases)()",
)
# JupyterLab ignores the command while its kernel starts, so it is repeated until a cell runs.
RUN_ALL = """() => {
    if (document.querySelector(".jp-InputPrompt").textContent !== "[ ]:") return true;
    const status = jupyterapp.shell.currentWidget.sessionContext.kernelDisplayStatus;
    if (status === "idle") jupyterapp.commands.execute("notebook:run-all-cells");
}"""


def test_a_users_own_class_has_its_slider_and_survives_reset(open_tab, own):
    from server.cautious import Cautious

    def infected(**keywords):
        return simulate(steps=2, agent_class=Cautious, rng=1, **keywords).Infected[2]

    expected = infected(**{"agent_class.care": 0.85})
    assert expected != infected()
    tab = open_tab(f"{own}/cautious?preset=default").at_step(0)
    tab.control("Care").fill("0.85")
    tab.has_address("agent_class.care=0.85")
    for _ in range(2):
        tab.at_step(0).step_to(1, 2)
        tab.shows(now=expected)
        tab.press("Reset")
    expect(tab.button("Scenario")).to_have_count(0)


@on_a_projector
def test_a_column_that_the_first_step_makes_colours_the_page(open_tab, own):
    tab = open_tab(f"{own}/ranked?preset=default").at_step(0)
    expect(tab.find("[data-name=colours]")).to_contain_text("nobody has '<i>rank</i>'")
    tab.step_to(1)
    expect(tab.find(".sir-lattice .sir-legend span")).to_have_text(["<i>rank</i>:", "010000"])


@on_a_projector
def test_the_components_in_a_users_own_solaraviz(open_tab, own):
    tab = open_tab(f"{own}/components")
    rows = simulate(steps=1, rng=1)
    for _ in range(2):
        tab.at_step(0).step_to(1)
        tab.shows(now=rows.Infected[1])
        expect(tab.curves).to_have_attribute("data-drawn", "1")
        assert pixels(tab.lattice, viz.COLOURS[State.INFECTED])["area"] > 1000
        tab.press("Reset")


@pytest.fixture
def jupyter(tmp_path):
    """The address of the notebook in a JupyterLab that keeps all its files in `tmp_path`."""
    cells = [nbformat.v4.new_code_cell(source) for source in NOTEBOOK]
    kernel = {"kernelspec": {"name": "python3", "display_name": "Python"}}
    nbformat.write(nbformat.v4.new_notebook(cells=cells, metadata=kernel), tmp_path / "a.ipynb")
    line = [sys.executable, "-m", "jupyterlab", "--no-browser", "--allow-root", "--ip=127.0.0.1"]
    line += [f"--notebook-dir={tmp_path}", "--expose-app-in-browser", "--LabApp.news_url=None"]
    line += ["--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"]
    line += ["--LabApp.extension_manager=readonly"]
    folders = {f"JUPYTER_{kind}_DIR": str(tmp_path / kind) for kind in ("CONFIG", "DATA")}
    with serving(*line, JUPYTER_TOKEN="test", **folders) as address:
        yield f"{address}/lab/tree/a.ipynb?token=test"


@on_a_projector
def test_the_components_and_the_page_in_jupyter(jupyter, open_tab, tmp_path):
    tab = open_tab(jupyter)
    tab.page.set_viewport_size({"width": 1280, "height": 2400})
    tab.find(".jp-Cell .cm-content").first.click()
    tab.page.wait_for_function(RUN_ALL, polling=1000)
    tab.at_step(9).shows(now=simulate(steps=9, rng=1).Infected[9])
    assert pixels(tab.lattice, viz.COLOURS[State.INFECTED])["area"] > 10_000
    expect(tab.curves).to_have_attribute("data-drawn", "9")
    assert tab.curves.bounding_box()["height"] >= 200

    lattice = tab.find(".sir-page .sir-lattice canvas").first
    expect(lattice).to_have_attribute("data-drawn", "0")
    tab.press("Step")
    expect(lattice).to_have_attribute("data-drawn", "1")
    tab.press("Play")
    expect(lattice).not_to_have_attribute("data-drawn", "1")
    tab.press("Pause")
    tab.control("Cases").fill("12")
    expect(tab.find(".sir-page .sir-fact-now dd").first).to_have_text("12")
    tab.press("Step")
    expect(lattice).to_have_attribute("data-drawn", "1")
    saved = tab.download("Movie", tmp_path / "run.html")
    tab.press("Why do they differ?")
    expect(tab.find(".sir-this-run")).to_contain_text("Stochastic noise")
    assert "preset" not in tab.page.url
    open_tab(saved.as_uri()).at_step(0).shows(now=12)
