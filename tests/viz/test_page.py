"""The page in a real browser, which can reach nothing but the server."""

import os
import shutil
import socket
import subprocess
import sys
from contextlib import contextmanager

import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from mesa_sir import Disc, Epidemic, Scenario, SIRModel, simulate
from mesa_sir.cli.main import main
from tests.support import COMMAND, ROOT, wait_for
from tests.viz.diseases import ODD_NAMES, POLICIES, SIX, chain, names_of
from tests.viz.island import ISLAND

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [
    pytest.mark.skipif(not (CHROMIUM or os.environ.get("CI")), reason="Chromium is not installed"),
    pytest.mark.xdist_group("browser"),
]
SOLARA = [sys.executable, "-m", "solara", "run", "--no-check-version", "--production"]
expect.set_options(timeout=60_000)


@contextmanager
def serving(*line):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def answers():
        assert server.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    server = subprocess.Popen([*line, "--no-open", "--port", str(port)], cwd=ROOT)
    try:
        wait_for(answers)
        yield f"http://127.0.0.1:{port}"
    finally:
        server.kill()
        server.wait()


@pytest.fixture(scope="module")
def address():
    with serving(*COMMAND, "serve") as address:
        yield address


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM)


@pytest.fixture
def visit(browser):
    context = browser.new_context(viewport={"width": 1600, "height": 900})
    context.route(lambda url: not url.startswith("http://127.0.0.1:"), lambda route: route.abort())

    def visit(address):
        page = context.new_page()
        page.goto(address)
        shows(page, step=0)
        return page

    yield visit
    context.close()


def shows(page, **facts):
    for name, value in facts.items():
        text = value if isinstance(value, str) else f"{value:,}"
        expect(page.locator(f".sir-{name} span").first).to_have_text(text)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def step_to(page, *steps):
    for step in steps:
        press(page, "Step")
        shows(page, step=step)


def enter(page, label, text):
    page.get_by_label(label, exact=True).fill(text)
    page.keyboard.press("Enter")


def unfold(page, name):
    """Open a panel and wait until it stands still, because `choose` clicks without waiting."""
    press(page, name)
    expect(page.get_by_label(name, exact=True)).to_be_visible()
    expect(page.locator(".expand-transition-enter-active")).to_have_count(0)


def choose(page, label, option):
    page.get_by_label(label, exact=True).click(force=True)
    page.get_by_role("option", name=option).click()


def download(page, name, path):
    with page.expect_download() as started:
        press(page, name)
    started.value.save_as(path)


def test_step_play_change_and_reset(visit, address):
    page, rows = visit(address), simulate(steps=500, rng=1)
    shows(page, infected=500, realised="3.938")
    picture = page.locator(".sir-lattice img").get_attribute("src")
    step_to(page, 1)
    shows(page, infected=rows.Infected[1])
    expect(page.locator(".sir-lattice img")).not_to_have_attribute("src", picture)
    press(page, "▶")
    page.wait_for_function("parseInt(document.querySelector('.sir-step').innerText) > 5")
    press(page, "❚❚")
    expect(page.get_by_role("button", name="Step", exact=True)).to_be_enabled()
    read = "['step', 'infected'].map(n => document.querySelector(`.sir-${n} span`).innerText)"
    right = [[str(step), f"{infected:,}"] for step, infected in rows.Infected[6:].items()]
    wait_for(lambda: page.evaluate(read) in right)  # a last step may still be under way
    enter(page, "Infected", "123")
    for _ in range(2):
        shows(page, step=0, infected=123)
        step_to(page, 1)
        shows(page, infected=simulate(steps=1, infected=123, rng=1).Infected[1])
        press(page, "Reset")
    shows(page, step=0, infected=123)


def test_a_bad_value_keeps_the_model_and_tabs_share_nothing(visit, address):
    page = visit(address)
    step_to(page, 1, 2)
    for label, bad, good in (("Contacts", "9", "4"), ("Seed", "<b>x</b>", "2")):
        enter(page, label, bad)
        expect(page.locator(".sir-problem")).to_contain_text(bad)
        shows(page, step=2)
        enter(page, label, good)
        expect(page.locator(".sir-problem")).to_have_count(0)
        shows(page, step=0)
        step_to(page, 1, 2)
    step_to(visit(address), 1)
    shows(page, step=2)


def test_a_preset_acted_on_and_downloaded_replays_exactly(visit, address, tmp_path):
    page = visit(address)
    choose(page, "Preset", "Schneckenreither: a cordon")
    expect(page.locator(".sir-watch")).to_contain_text("Nobody crosses")
    expect(page.locator(".sir-lattice")).to_have_count(2)
    shows(page, step=0, infected=100)
    step_to(page, 1, 2)
    press(page, "Vaccinate 25% now")
    expect(page.locator(".sir-actions")).to_contain_text("vaccinated before step 3")
    page.locator(".sir-actions .v-slider").click()
    expect(page.locator(".sir-actions")).to_contain_text("from step 3")
    step_to(page, 3, 4)
    download(page, "Data", tmp_path / "seen.csv")
    download(page, "Scenario", tmp_path / "scenario.toml")
    assert main(["run", str(tmp_path / "scenario.toml"), "--out", str(tmp_path / "again.csv")]) == 0
    seen, again = (pd.read_csv(tmp_path / name) for name in ("seen.csv", "again.csv"))
    assert again.equals(seen[again.columns])
    assert again.Recovered[3] > 2400
    assert len(Scenario.load(tmp_path / "scenario.toml").epidemic.interventions) == 3


def test_the_explanation(visit, address):
    page = visit(address)
    page.get_by_role("tab", name="Why do they differ?").click()
    step = page.get_by_role("button", name="Step", exact=True)
    step.click()
    expect(page.locator(".sir-table")).to_contain_text("0.531")
    expect(page.locator(".sir-remedies")).to_contain_text("use substeps=8")
    expect(page.locator(".sir-advice")).to_contain_text("follows this lattice is mean-field")
    page.get_by_role("tab", name="The epidemic").click()
    shows(page, step=1)


def test_a_landscape_with_travel_plays_and_replays_exactly(visit, tmp_path):
    Scenario(ISLAND, seed=1, against="kinetic").save(tmp_path / "island.toml")
    with serving(*COMMAND, "serve", tmp_path / "island.toml") as address:
        page = visit(address)
        expect(page.locator(".sir-lattice")).to_have_count(2)
        step_to(page, 1)
        enter(page, "Contacts", "5")
        expect(page.locator(".sir-problem")).to_contain_text("densest place")
        step_to(page, 2, 3)
        download(page, "Data", tmp_path / "seen.csv")
        download(page, "Scenario", tmp_path / "scenario.toml")
    assert main(["run", str(tmp_path / "scenario.toml"), "--out", str(tmp_path / "again.csv")]) == 0
    seen, again = (pd.read_csv(tmp_path / name) for name in ("seen.csv", "again.csv"))
    assert again.equals(seen[again.columns])
    assert Scenario.load(tmp_path / "scenario.toml").epidemic == ISLAND


def test_pointing_at_a_marked_cell_of_a_non_square_lattice(visit, tmp_path):
    epidemic = Epidemic(susceptible=387, infected=3, size=(13, 5), outbreak=Disc(0, centre=(9, 1)))
    Scenario(epidemic, seed=1).save(tmp_path / "marked.toml")
    with serving(*COMMAND, "serve", tmp_path / "marked.toml") as address:
        page = visit(address)
        box = page.locator(".sir-lattice img").bounding_box()
        cell = box["width"] / 15.4
        page.mouse.move(box["x"] + 10.2 * cell, box["y"] + box["height"] - (0.7 + 0.75**0.5) * cell)
        expect(page.locator(".sir-cell")).to_contain_text("Cell (9, 1)")
        assert page.locator(".sir-cell").inner_text().count("Infected") == 3


def test_a_users_own_class_survives_reset(visit):
    from server.cautious import Cautious

    expected = simulate(steps=2, agent_class=Cautious, rng=1).Infected[2]
    assert expected != simulate(steps=2, rng=1).Infected[2]
    with serving(*SOLARA, "server/cautious.py") as address:
        page = visit(address)
        for _ in range(2):
            step_to(page, 1, 2)
            shows(page, infected=expected)
            press(page, "Reset")
            shows(page, step=0)


def test_the_components_in_a_users_own_solaraviz(visit):
    model = SIRModel(rng=1)
    model.step()
    with serving(*SOLARA, "server/components.py") as address:
        page = visit(address)
        for _ in range(2):
            step_to(page, 1)
            shows(page, infected=model.infected)
            expect(page.locator(".sir-lattice img")).to_have_attribute(
                "alt", "The 46 × 46 cells at step 1"
            )
            press(page, "Reset")
            shows(page, step=0)


def test_typing_and_changing_settings_during_play(visit, address):
    page = visit(address)
    press(page, "▶")
    for infected in ("110", "2345", "67"):
        page.get_by_label("Infected", exact=True).select_text()
        page.keyboard.type(infected, delay=200)
        page.keyboard.press("Enter")
        expect(page.get_by_label("Infected", exact=True)).to_have_value(infected)
        page.wait_for_function("parseInt(document.querySelector('.sir-step').innerText) > 3")
    press(page, "Reset")
    shows(page, step=0, infected=67)


def test_a_late_answer_does_not_overwrite_what_is_being_typed(visit, address):
    page = visit(address)
    box = page.get_by_label("Infected", exact=True)
    box.focus()
    # In one turn of the browser's loop, so that the server cannot answer in between.
    box.evaluate("""box => {
        const type = text => { box.value = text; box.dispatchEvent(new Event("input")); };
        type("110");
        box.dispatchEvent(new KeyboardEvent("keyup", {key: "Enter", keyCode: 13, bubbles: true}));
        type("23");
    }""")
    shows(page, infected=110)
    expect(box).to_have_value("23")
    box.blur()
    shows(page, infected=23)
    for preset, infected in (("Miksch: few first cases", "5"), ("Default case", "500")):
        choose(page, "Preset", preset)
        expect(box).to_have_value(infected)


def test_a_named_disease_brings_its_dials(visit, address):
    page = visit(address)
    unfold(page, "Disease")
    choose(page, "Disease", "seird")
    expect(page.locator(".sir-card")).to_contain_text("Death probability: 0.002")
    expect(page.locator(".sir-curves .sir-legend")).to_contain_text("Dead")
    enter(page, "Substeps", "3")
    enter(page, "R0: 3.92", "2")
    expect(page.locator(".sir-actions")).to_contain_text("Infection probability now: 0.051")
    step_to(page, 1)
    rows = simulate(disease="seird", substeps=3, reproduction_number=2, steps=1, rng=1)
    shows(page, infected=rows.Infected[1])


def test_a_loaded_disease_is_kept_and_replays_exactly(visit, tmp_path):
    Scenario(SIX, steps="end", seed=1).save(tmp_path / "six.toml")
    with serving(*COMMAND, "serve", tmp_path / "six.toml") as address:
        page = visit(address)
        shows(page, contagious=27)
        assert page.locator(".sir-rules pre").inner_text() == str(SIX.disease)
        unfold(page, "Disease")
        choose(page, "Disease", "sicrs")
        expect(page.locator(".sir-initial")).to_contain_text("without the people loaded as Exposed")
        choose(page, "Disease", "as loaded")
        enter(page, "Asymptomatic", "11")
        shows(page, contagious=31)
        step_to(page, 1)
        press(page, "Vaccinate 25% now")
        expect(page.locator(".sir-actions")).to_contain_text("vaccinated before step 2")
        step_to(page, 2, 3)
        download(page, "Data", tmp_path / "seen.csv")
        download(page, "Scenario", tmp_path / "scenario.toml")
    assert main(["run", str(tmp_path / "scenario.toml"), "--out", str(tmp_path / "again.csv")]) == 0
    seen, again = (pd.read_csv(tmp_path / name) for name in ("seen.csv", "again.csv"))
    assert again.equals(seen[again.columns])
    assert Scenario.load(tmp_path / "scenario.toml").epidemic.reproduction_number == 10 / 3


def test_odd_names_stay_text_and_nobody_is_vaccinated_without_recovered(visit, tmp_path):
    Scenario(chain(16), seed=1).save(tmp_path / "odd.toml")
    with serving(*COMMAND, "serve", tmp_path / "odd.toml") as address:
        page = visit(address)
        step_to(page, 1)
        legend = page.locator(".sir-curves .sir-legend span:last-child")
        expect(legend).to_have_text(names_of(chain(16)))
        for name in ODD_NAMES:
            expect(page.locator(".sir-rules")).to_contain_text(name)
        expect(page.get_by_label("_hidden", exact=True)).to_have_value("20")
        expect(page.get_by_role("button", name="Vaccinate 25% now")).to_be_disabled()
        expect(page.locator(".sir-actions")).to_contain_text("no state 'Recovered'")


def test_groups_policies_and_behaviours_play_and_replay_exactly(visit, tmp_path):
    Scenario(POLICIES, seed=1).save(tmp_path / "policies.toml")
    with serving(*COMMAND, "serve", tmp_path / "policies.toml") as address:
        page = visit(address)
        legend = page.locator(".sir-lattice .sir-legend span:last-child")
        choose(page, "Colour by", "group")
        expect(legend).to_have_text(["<b>young</b>", "$old$"])
        press(page, "Behaviours")
        for kind in ("Households", "Fleeing", "Commuting"):
            step_to(page, 1)
            page.get_by_text(kind, exact=True).click()
            shows(page, step=0)
        press(page, "▶")
        page.wait_for_function("parseInt(document.querySelector('.sir-step').innerText) > 40")
        press(page, "❚❚")
        expect(page.get_by_role("button", name="Step", exact=True)).to_be_enabled()
        expect(legend).to_have_text(["<b>young</b>", "$old$"])
        download(page, "Data", tmp_path / "seen.csv")
        download(page, "Scenario", tmp_path / "scenario.toml")
        choose(page, "Preset", "Default case")
        expect(page.locator(".sir-colour")).to_contain_text("nobody has 'group'")
        choose(page, "Colour by", "state")
        expect(page.get_by_label("Colour by")).to_have_count(0)
    assert main(["run", str(tmp_path / "scenario.toml"), "--out", str(tmp_path / "again.csv")]) == 0
    seen, again = (pd.read_csv(tmp_path / name) for name in ("seen.csv", "again.csv"))
    assert again[: len(seen)].equals(seen[again.columns])  # a last step may have been under way
    saved = Scenario.load(tmp_path / "scenario.toml")
    assert saved.epidemic == POLICIES
    kinds = [behaviour.kind for behaviour in saved.options["behaviours"]]
    assert kinds == ["households", "fleeing", "commuting"]


def test_a_column_that_the_first_step_makes_colours_the_page(visit, tmp_path):
    (tmp_path / "ranked.py").write_text(
        "from mesa_sir.viz import make_page\n"
        "def rank(people, rng):\n"
        "    people.column('<i>rank</i>')[:] = range(len(people))\n"
        "Page = make_page(behaviours=rank, colour_by='<i>rank</i>')\n"
    )
    with serving(*SOLARA, tmp_path / "ranked.py") as address:
        page = visit(address)
        expect(page.locator(".sir-colour")).to_contain_text("nobody has '<i>rank</i>'")
        step_to(page, 1)
        legend = page.locator(".sir-lattice .sir-legend span")
        expect(legend).to_have_text(["<i>rank</i>:", "0", "10000"])
