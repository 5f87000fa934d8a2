from html.parser import HTMLParser
from types import SimpleNamespace

from mesa_sir import Epidemic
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
