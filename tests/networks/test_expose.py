"""A user's own contacts, which the disease's rule decides."""

import networkx as nx
import numpy as np
import pytest

from mesa_sir import (
    Cordon,
    Disease,
    Epidemic,
    Groups,
    Half,
    Infection,
    Person,
    Quarantine,
    ReduceTransmission,
    SIRModel,
    Transition,
    ensemble,
    infections_averted,
)
from tests.support import assert_mean, assert_same_mean, refused, run

PAIRS = 20_000
WHO = np.arange(PAIRS)
SOURCES = WHO + PAIRS
NO_CONTACTS = {"kernel": "gaussian", "contacts": 0}


def pairs(**keywords):
    """People who meet nobody by themselves. The second half are ill."""
    keywords = {"infection_probability": 0.2, "recovery_probability": 0.5} | keywords
    model = SIRModel(susceptible=2 * PAIRS, infected=0, rng=1, **NO_CONTACTS | keywords)
    model.people.set_state(SOURCES, "Infected")
    return model


def caught(model, **contact):
    model.people.expose(**{"who": WHO, "source": SOURCES} | contact)
    model.step()
    return ~model.people.susceptible[WHO]


@pytest.mark.parametrize(
    ("keywords", "weight", "chance"),
    [
        ({}, 1, 0.2),
        ({}, 2.5, 0.5),
        ({}, 9, 1),
        ({"substeps": 4}, 1, 0.05 * sum((0.95 * 0.875) ** tick for tick in range(4))),
        ({"substeps": 4, "identification": "log", "recovery_probability": 0}, 1, 0.2),
        ({"interventions": ReduceTransmission(0.25)}, 2, 0.1),
        ({"interventions": ReduceTransmission(0.25, at_step=1)}, 1, 0.2),
        ({"interventions": Quarantine(0.5)}, 1, 0.1),
        ({"infection_probability": "0.1 + 0.2 * (Susceptible > 0)"}, 1, 0.3),
    ],
)
def test_a_contact_infects_with_the_diseases_own_chance(keywords, weight, chance):
    assert_mean(caught(pairs(**keywords), weight=weight), chance)


def test_groups_and_traits_count():
    groups = Groups({"a": 0.5, "b": 0.5}, [[3, 1], [1, 3]])
    model = pairs(groups=groups)
    people = model.people
    people.set_group(WHO, "a")
    people.set_group(SOURCES, "b")
    people.susceptibility[WHO] = 1.5
    people.infectiousness[SOURCES] = 2
    assert_mean(caught(model), 0.2 * 1.5 * 2 * groups.weights[0, 1])


def test_a_region_and_a_cordon_count():
    measures = ReduceTransmission(0.5, region=Half("left")), Cordon(Half("top"))
    model = pairs(interventions=measures, motion="none")
    grid = model.epidemic.grid
    left, top = (Half(side).cells(grid).ravel()[model.people.cell] for side in ("left", "top"))
    ill = caught(model)
    together = top[WHO] == top[SOURCES]
    assert not ill[~together].any()
    assert_mean(ill[together & left[WHO]], 0.1)
    assert_mean(ill[together & ~left[WHO]], 0.2)


def test_repeated_contacts_are_independent_and_blame_is_fair():
    model = pairs(record_transmissions=True, infection_probability=0.6)
    model.people.expose(np.r_[WHO, WHO], np.r_[SOURCES, SOURCES])
    assert_mean(caught(model, source=np.roll(SOURCES, 1)), 1 - 0.4**3)
    tree = model.transmissions.dropna()
    assert_mean(tree.SourceID - tree.AgentID == PAIRS, 2 / 3)


def test_only_the_present_and_contagious_infect_only_the_present_and_susceptible():
    model = SIRModel(susceptible=8, infected=0, infection_probability=1, rng=1, **NO_CONTACTS)
    people = model.people
    people.set_state([0, 1], "Infected")
    people.set_state([2], "Recovered")
    people.expose([2, 3, 4, 5, 6, 0], [0, 0, 1, 2, 0, 0])
    people.expose(7, [2, 0])
    people.isolate([1, 3])
    people.remove([6])
    model.step()
    assert list(np.flatnonzero(people.susceptible)) == [3, 4, 5]


def test_the_route_has_its_factor_and_its_targets():
    disease = Disease(
        Infection("Susceptible", {"Infected": 0.25, "Mild": 0.75}, by="Infected", factor=2),
        Transition(["Infected", "Mild"], "Recovered", probability=0.5),
    )
    model = SIRModel(susceptible=2 * PAIRS, infected=0, disease=disease, rng=1, **NO_CONTACTS)
    model.people.set_state(SOURCES, "Infected")
    ill = caught(model)
    assert_mean(ill, 0.2)
    assert_mean(model.people.having("Mild")[WHO][ill], 0.75)


GRAPH = nx.barabasi_albert_graph(1000, 3, seed=1)
LINKS = np.transpose(list(GRAPH.to_directed().edges))


def along_the_links(people, rng):
    people.expose(LINKS[1], LINKS[0])


class AfterTheMove:
    after_move = staticmethod(along_the_links)


class Once:
    def after_move(self, people, rng):
        if people.step == 0:
            people.expose(WHO, SOURCES)


TIMED = Disease(
    Infection("Susceptible", "Exposed", by="Infected"),
    Transition("Exposed", "Infected", period=1),
    Transition("Infected", "Recovered", period=3),
)


@pytest.mark.parametrize(
    ("behaviour", "keywords"),
    [
        (along_the_links, {"recovery_probability": 0.3}),
        (AfterTheMove(), {"recovery_probability": 0.3}),
        (along_the_links, {"recovery_probability": 0.5, "substeps": 4}),
        (along_the_links, {"disease": TIMED, "substeps": 3}),
    ],
)
def test_exposing_along_links_is_the_network(behaviour, keywords):
    size = {"steps": 12, "runs": 100, "rng": 1, "infected": 20} | keywords
    own = ensemble(susceptible=980, behaviours=behaviour, **NO_CONTACTS, **size)
    built_in = ensemble(network=GRAPH, **size)
    assert_same_mean(own["Susceptible"][:, -1], built_in["Susceptible"][:, -1])


def test_a_contact_from_after_move_lasts_a_whole_step_and_a_checkpoint_keeps_its_rest(tmp_path):
    model = pairs(substeps=4, recovery_probability=0, behaviours=Once())
    run(model, 1)
    assert_mean(model.people.contagious[WHO], 0.05)
    model.save(tmp_path / "saved")
    loaded = SIRModel.load(tmp_path / "saved", behaviours=Once())
    assert run(loaded, 2).equals(run(model, 2))
    assert_mean(model.people.contagious[WHO], 1 - 0.95**4)


def test_a_lockdown_reaches_expose_and_a_note_says_that_it_misses_infect():
    def outright(people, rng):
        people.infect(rng.random(len(people)) < 0.01)

    epidemic = Epidemic(susceptible=980, infected=20, interventions=ReduceTransmission(0))
    size = {"steps": 20, "runs": 3, "rng": 1}
    exposed = infections_averted(epidemic, behaviours=along_the_links, **size)
    assert exposed.without - exposed.mean == pytest.approx(20)
    assert not any("not affected by" in note for note in exposed.notes)
    notes = infections_averted(epidemic, behaviours=outright, **size).notes
    assert any("not affected by" in note and "people.expose" in note for note in notes)


class Blaming(Person):
    source = 0

    def on_infected(self, source):
        self.source = source.unique_id


def test_hooks_hear_of_it_and_a_checkpoint_keeps_what_is_pending(tmp_path):
    model = SIRModel(
        susceptible=3, infected=0, infection_probability=1, agent_class=Blaming, **NO_CONTACTS
    )
    model.people.set_state([2], "Infected")
    model.people.expose([0], 2)
    model.save(tmp_path / "saved")
    for each in (model, SIRModel.load(tmp_path / "saved")):
        run(each, 1)
        assert each.agents.get("source") == [3, 0, 0]


@pytest.mark.parametrize(
    ("contact", "words"),
    [
        ({"source": -1}, ("source=-1", "from 0 to 9")),
        ({"source": None}, ("source=None",)),
        ({"source": [1, 2, 3]}, ("source=[1, 2, 3]", "each of who")),
        ({"weight": -1}, ("weight=-1", "0 or more")),
        ({"weight": [1, np.nan]}, ("weight=[1, nan]",)),
        ({"weight": "heavy"}, ("weight='heavy'",)),
        ({"who": [1, 10]}, ("who=[1, 10]", "leave out 10")),
        ({"source": np.ones(10, bool)}, ("mask", "flatnonzero")),
    ],
)
def test_bad_contacts_are_refused(contact, words):
    with refused(*words):
        SIRModel(susceptible=9, infected=1).people.expose(**{"who": [0, 1], "source": 2} | contact)
