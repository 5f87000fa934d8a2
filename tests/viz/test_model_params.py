"""A user's own controls, and the boxes of named parameters."""

import json

import pytest
from mesa.visualization import Slider

from mesa_sir import Epidemic, Gaussian, Person, Scenario, simulate, viz
from mesa_sir.viz.page import app
from tests.formulas.examples import TOWN
from tests.support import SMALL, refused, wait_for
from tests.viz.tabs import controls_of, opened, step, tell

FEAR = Slider("Fear", 0.3, 0, 1, 0.05)


class Wary(Person):
    fear = 0.3
    days = 1
    hides = False

    def step(self):
        self.susceptibility = (1 - self.fear) / self.days
        self.isolated = self.hides and self.unique_id % 2 == 0


class Bold(Wary):
    def step(self):
        pass


@pytest.fixture
def page(monkeypatch):
    """Opens a tab of `make_page`'s page."""

    def page(*args, query="", **keywords):
        given = []
        monkeypatch.setattr(app, "_Page", lambda start, code, *_: given.extend([start, code]))
        viz.make_page(*args, **keywords).f()
        return opened(query, given[0], **given[1])

    return page


def assert_runs_as(tab, *args, **keywords):
    assert not (tab.view.refusal or tab.view.problem)
    step(tab, 8)
    assert tab.stage.trace() == list(simulate(*args, steps=8, rng=1, **keywords).Infected)


def test_each_kind_of_control_reaches_the_agents_and_the_address(page):
    params = {
        "agent_class.fear": FEAR,
        "agent_class.days": {"type": "SliderInt", "value": 1, "min": 1, "max": 5},
        "agent_class.hides": {"type": "Checkbox", "value": False, "label": "Hide"},
        "agent_class": {"type": "Select", "value": Bold, "values": [Bold, Wary]},
        "infected": 20,
    }
    town = Epidemic(**SMALL)
    tab = page(town, model_params=params)
    assert_runs_as(tab, town, infected=20, agent_class=Bold)
    values = {"agent_class.fear": 0.1, "agent_class.days": 2, "agent_class.hides": True}
    for name, value in (values | {"agent_class": "Wary"}).items():
        tell(tab, "settings", name, value)
    for each in (tab, page(town, model_params=params, query=json.loads(tab.keeper.scene))):
        assert controls_of(each, "settings")["agent_class.hides"]["value"] is True
        assert_runs_as(each, town, infected=20, agent_class=Wary, **values)


def test_a_slider_holds_for_every_preset_and_refuses_a_value_beyond_its_ends(page):
    query = "preset=chessboard&agent_class.fear=7&infected=2"
    tab = page(agent_class=Wary, model_params={"agent_class.fear": FEAR}, query=query)
    assert "agent_class.fear='7'" in tab.view.problem
    assert (tab.stage.model.infected, tab.stage.model.agents[0].fear) == (2, 0.3)


def test_a_control_for_the_epidemic_takes_its_boxs_place_in_the_hosts_scenario(page):
    params = {
        "rng": {"type": "InputText", "value": 1, "label": "Luck"},
        "contacts": Slider("Meetings", 3, 1, 5, 0.5),
        "kernel.width": Slider("Reach", 2.0, 1, 4, 0.5),
    }
    town = Epidemic(**SMALL, kernel=Gaussian())
    tab = page(town, model_params=params)
    boxes = list(controls_of(tab, "settings").values())
    assert [each["label"] for each in boxes[:3]] == ["Luck", "Meetings", "Reach"]
    assert "Contacts" not in [each["label"] for each in boxes]
    tell(tab, "settings", "contacts", "4.5")
    tell(tab, "settings", "kernel.width", "3")
    assert_runs_as(tab, town, contacts=4.5, **{"kernel.width": 3})
    assert tab.stage.model.replay().epidemic.kernel.width == 3
    tell(tab, "heading", "preset", "lesson")
    assert "kernel.width" not in controls_of(tab, "settings")
    assert controls_of(tab, "settings")["contacts"]["value"] == "1.4"


def test_named_parameters_get_boxes_without_any_code(page):
    tab = page(Scenario(TOWN, seed=1))
    assert controls_of(tab, "settings")["parameters.beds"]["label"] == "beds"
    tell(tab, "settings", "parameters.fear", "2,5")
    assert tab.stage.model.epidemic.named_numbers["fear"] == 2.5
    assert_runs_as(tab, TOWN, **{"parameters.fear": 2.5})


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"agent_class.feer": FEAR}, ["feer", "fear"]),
        ({"fear": FEAR}, ["fear"]),
        ({"agent_class.fear": Slider("Fear", 3, 0, 1)}, ["agent_class.fear", "less than"]),
        ({"agent_class.fear": {"type": "Knob", "value": 1}}, ["Knob", "SliderInt"]),
        ({"agent_class.fear": {"type": "SliderFloat", "value": 1}}, ["needs 'min'"]),
        ({"agent_class.fear": {"type": "Select", "value": 1, "values": [0]}}, ["choose from 0"]),
        ({"agent_class": Bold}, ["agent_class", "once"]),
        ({"motion": {"type": "Select", "value": "none", "values": ["none", "fly"]}}, ["fly"]),
        ({"behaviours": {"type": "Select", "value": "fleeing", "values": ["fleeing"]}}, ["0."]),
        ({"waning_probability": FEAR}, ["waning_probability"]),
        ([FEAR], ["model_params"]),
    ],
)
def test_a_wrong_entry_is_refused_before_the_page_is_served(params, words):
    with refused(*words):
        viz.make_page(agent_class=Wary, model_params=params)


def test_a_slider_reaches_the_band_the_explanation_and_a_baseline_with_agents(page):
    """At a fear of 1 nobody is ever infected, whereas the class's own fear lets the cases grow."""
    town = Scenario(Epidemic(susceptible=200, infected=10, size=16), steps=10, seed=1)
    query = "agent_class.fear=1&against=stochastic-ca"
    tab = page(town, agent_class=Wary, model_params={"agent_class.fear": FEAR}, query=query)
    step(tab, 10)
    assert tab.stage.model.baseline.susceptible == 200
    tell(tab, "settings", "against", "ode")
    tell(tab, "tools", "has_band", True)
    wait_for(lambda: tab._band.is_finished)
    assert max(tab._band.data["high"]) == 10
    tell(tab, "heading", "part", "why")
    wait_for(lambda: tab._explaining.means)
    assert max(tab._explaining.means.lattice) == pytest.approx(10)
    tab.close()


def test_a_slider_keeps_its_value_in_another_preset_whose_caption_allows_for_the_code(page):
    tab = page(agent_class=Wary, model_params={"agent_class.fear": FEAR})
    assert "rules of its own" in controls_of(tab, "messages")["watch"]["label"]
    assert "rules of its own" not in controls_of(opened(), "messages")["watch"]["label"]
    tell(tab, "settings", "agent_class.fear", 0.6)
    tell(tab, "settings", "agent_class.fear", 7)
    tell(tab, "heading", "preset", "chessboard")
    assert tab.stage.model.agents[0].fear == 0.6
    assert json.loads(tab.keeper.scene) == "preset=chessboard&agent_class.fear=0.6"


@pytest.mark.parametrize("box", ["infection_probability", "reproduction_number"])
def test_a_formula_that_a_box_has_replaced_says_so_and_can_be_brought_back(page, box):
    town = Epidemic(**SMALL, transmission_rate="0.4 / (1 + Infected / 5)")
    tab = page(town)
    tell(tab, "settings", box, 0.5)
    assert "not in use" in controls_of(tab, "settings")["about.formula"]["label"]
    tell(tab, "settings", "formula")
    assert "formula" not in controls_of(tab, "settings")
    assert_runs_as(tab, town)


def test_a_formula_that_fails_in_the_baseline_names_that_model(page):
    rate = "0.4 - abs(sin(3.141592653589793 * Infected))"  # 0.4 for whole people
    tab = page(Epidemic(**SMALL, transmission_rate=rate), query="against=euler")
    step(tab, 3)
    words = controls_of(tab, "messages")["problem"]["label"]
    assert words.startswith("In the Euler map: transmission_rate")
