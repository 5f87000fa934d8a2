from html.parser import HTMLParser
from types import SimpleNamespace

import mesa_sir
from mesa_sir import Epidemic, Groups, ReduceTransmission, Vaccinate
from mesa_sir.support.display import as_parameters
from tests.gallery import BY_GROUP, GALLERY, MEASLES, ODD_NAMES, SIX_STATES, SIXTEEN


def test_a_disease_prints_as_a_table():
    assert str(SIX_STATES).splitlines() == [
        "From          To                How",
        "────────────  ────────────────  ───────────────────────────────",
        "Susceptible   Exposed           infection by Infected",
        "                                and by Asymptomatic, weight 0.5",
        "Exposed       Infected 60%      probability per step: 0.2",
        "              Asymptomatic 40%",
        "Infected      Recovered         probability per step: 0.14",
        "Infected      Dead              probability per step: 0.003",
        "Asymptomatic  Recovered         probability per step: 0.2",
    ]


def test_long_lists_and_groups_do_not_widen_the_table():
    assert "every state  Susceptible" in str(MEASLES)
    assert "every state but Dead" in str(SIXTEEN)
    assert [line.strip() for line in str(BY_GROUP).splitlines()[-3:-1]] == [
        "young: 0.0001",
        "old: 0.01",
    ]
    assert max(len(line) for d in GALLERY.values() for line in str(d).splitlines()) <= 80


def test_a_state_without_rules_is_named():
    assert str(Epidemic(disease="sis").declaration).endswith("to or from: Recovered")


def test_a_notebook_shows_names_as_text():
    parser, tags, texts = HTMLParser(), set(), []
    parser.handle_starttag = lambda tag, attributes: tags.add(tag)
    parser.handle_data = texts.append
    parser.feed(ODD_NAMES._repr_html_())
    assert tags == {"div", "table", "thead", "tbody", "tr", "th", "td"}
    assert "$x_$ <b>" in texts


def test_ipython_shows_the_table():
    shown = []
    MEASLES._repr_pretty_(SimpleNamespace(text=shown.append), False)
    assert shown == [str(MEASLES)]


def test_a_long_epidemic_prints_as_its_summary_and_keeps_its_repr():
    town = Epidemic(
        disease=SIX_STATES,
        groups=Groups({"young": 0.7, "old": 0.3}, mixing=[[9, 1], [2.3, 3]]),
        infected=50,
        transmission_rate="0.4 / (1 + fear * Infected / N)",
        parameters={"fear": 3},
        interventions=[Vaccinate(doses=150), ReduceTransmission(0.5, when="Infected > 100")],
    )
    lines = str(town).splitlines()
    assert lines[0].endswith("among 9,550 people")
    assert max(map(len, lines)) <= 100
    assert str(SIX_STATES) in str(town)
    assert all(word in str(town) for word in ("young", "fear * Infected", "doses=150"))
    assert eval(repr(town), {name: getattr(mesa_sir, name) for name in mesa_sir.__all__}) == town
    assert as_parameters({"epidemic": town})["epidemic"].startswith("Epidemic(susceptible=9500")


def test_a_short_epidemic_prints_on_one_line():
    assert str(Epidemic()) == repr(Epidemic())
