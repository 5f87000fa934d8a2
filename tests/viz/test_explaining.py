"""The page's second tab, without a browser."""

import json
import re
import threading

import pytest

from mesa_sir import Person, distance, ensemble, simulate
from mesa_sir.viz.page import explaining
from mesa_sir.viz.page.presets import PRESETS
from tests.support import wait_for
from tests.viz.tabs import opened, play_out, step, tell

LESSON = PRESETS["lesson"].scenario.epidemic


@pytest.fixture(autouse=True)
def few_runs(monkeypatch):
    monkeypatch.setattr(explaining, "_SIZES", (20, 3))
    monkeypatch.setattr(explaining, "_MOST_SECONDS", 10**6)


def explained(tab):
    """The words on this run, and the answer on the mean."""
    tell(tab, "heading", "part", "why")
    wait_for(lambda: json.loads(tab.why.frame)["progress"] is None)
    return json.loads(tab.why.frame)["run"], json.loads(tab.why.scene)


def distances_in(text):
    return [float(each) for each in re.findall(r"(?:distance of|is at|noise:) (\d+\.\d+)", text)]


def test_a_run_that_died_out_is_put_down_to_noise():
    tab = opened("seed=17")
    play_out(tab)
    lead, answer = explained(tab)
    steps = tab.stage.model.epidemic_run.time
    own = simulate(LESSON, steps=steps, rng=17)
    others = simulate(LESSON, "ode", steps), ensemble(LESSON, steps=steps, rng=17, runs=20)
    assert distances_in(lead) == pytest.approx([distance(own, each) for each in others], rel=0.005)
    assert "died out by chance at step 3" in lead
    assert lead.endswith("mostly noise.")
    assert "the whole epidemic, in 20 runs" in answer["sentence"]
    assert answer["remedies"]


def test_a_run_of_many_people_is_not_and_its_words_follow_play():
    tab = opened("preset=thin&susceptible=4000&size=50")
    assert "not begun" in explained(tab)[0]
    for now in (20, 30):
        step(tab, now - tab.stage.model.epidemic_run.time)
        lead = json.loads(tab.why.frame)["run"]
        assert f"so far, at step {now}. It has not died out." in lead
        assert "Little of this run's gap is noise" in lead
    step(tab, 21)
    assert "steps 0 to 100" in explained(tab)[1]["sentence"]


@pytest.mark.parametrize("against", ["kinetic", "gillespie"])
def test_each_distance_from_another_baseline_is_named(against):
    tab = opened(f"against={against}")
    step(tab, 10)
    lead, answer = explained(tab)
    runs, baseline, ode = (
        ensemble(LESSON, each, 60, 1, runs=20) for each in ("lattice", against, "ode")
    )
    of_means, of_runs, from_ode = distances_in(answer["sentence"])
    assert [of_means, from_ode] == pytest.approx(
        [distance(runs, baseline), distance(runs, ode)], rel=0.005
    )
    assert of_runs > of_means
    assert ("baseline is one run too" in lead) == (against == "gillespie")


@pytest.mark.parametrize("leaving", ["the tab", "the settings", "the page"])
def test_an_explanation_is_cancelled(leaving):
    steps = []
    gate = threading.Semaphore(0)

    def slow(people, rng):
        if threading.current_thread().name == "Explaining":
            steps.append(threading.current_thread())
            gate.acquire()

    tab = opened(behaviours=slow)
    tell(tab, "heading", "part", "why")
    wait_for(lambda: steps)
    assert "Timing one run" in tab.why.frame
    (first,) = steps
    if leaving == "the tab":
        tell(tab, "heading", "part", "epidemic")
    elif leaving == "the settings":
        tell(tab, "settings", "infected", "2")
    else:
        tab.close()
    gate.release(10**6)
    first.join()
    assert steps.count(first) <= 2
    tab.close()


def test_a_finished_explanation_is_kept_until_the_run_is_changed():
    tab = opened()
    answer = explained(tab)[1]
    job = tab._explaining
    tell(tab, "heading", "part", "epidemic")
    tab.reset(tab.player)
    assert (explained(tab)[1], tab._explaining) == (answer, job)
    tell(tab, "actions", "vaccinate")
    assert explained(tab)[1]["sentence"] != answer["sentence"]


def test_a_costly_model_gets_fewer_runs_and_a_failing_one_says_why(monkeypatch):
    class Failing(Person):
        def step(self):
            raise KeyError("mood")

    monkeypatch.setattr(explaining, "_MOST_SECONDS", 0)
    assert "in 3 runs" in explained(opened("against=mean-field"))[1]["sentence"]
    tab = opened(agent_class=Failing)
    explained(tab)
    assert "mood" in json.loads(tab.why.frame)["error"]
