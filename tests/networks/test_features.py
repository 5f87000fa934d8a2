"""Agents, behaviours, checkpoints, sweeps, policies, commands and pictures, on a network."""

import copy

import mesa
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageColor

from mesa_sir import (
    ContactTracing,
    Cordon,
    Disc,
    Epidemic,
    Network,
    Person,
    ReduceTransmission,
    SIRModel,
    Vaccinate,
    compare,
    compare_policies,
    ensemble,
    fit,
    generation_intervals,
    load_sweep,
    maps,
    simulate,
    sweep,
    viz,
)
from mesa_sir.cli.main import main
from mesa_sir.epidemic import network as networks
from mesa_sir.viz.pictures.colours import legend_of
from mesa_sir.viz.pictures.graph import layout_of
from tests.support import refused, run

GRAPH = nx.relabel_nodes(nx.watts_strogatz_graph(200, 6, 0.2, seed=1), lambda n: f"p{n}")
TOWN = Epidemic(network=GRAPH, infected=5)
WORLD = {"kind": "watts-strogatz", "n": 200, "k": 6, "p": 0.2, "seed": 1}


def test_a_person_knows_their_node_and_their_contacts():
    model = SIRModel(TOWN, rng=1)
    people = {person.node: person for person in model.agents}
    assert list(people) == list(GRAPH)
    people["p1"].isolated = True
    people["p2"].remove()
    for person in model.agents:
        present = set(GRAPH[person.node]) - {"p1", "p2"} if person.node != "p1" else set()
        assert {other.node for other in person.contacts} == present
    assert "at node 'p0'" in repr(people["p0"])
    one_way = SIRModel(network=nx.DiGraph([(0, 1)]), infected=1)
    assert [len(person.contacts) for person in one_way.agents] == [1, 1]


class Wary(Person):
    seen = 0

    def step(self):
        ill = [other for other in self.contacts if other.state == "Infected"]
        self.seen += len(ill)
        self.isolated = len(ill) > 1 and self.random.random() < 0.5
        if ill and self.random.random() < 0.05:
            self.random.choice(ill).infectiousness = 0.2


class FastWary(Wary, compiled=True):
    pass


class Chosen(Person):
    def step(self):
        if any(other.node == self.model.chosen for other in self.contacts):
            self.state = "Recovered"


class FastChosen(Chosen, compiled=True):
    pass


class Choosing(SIRModel):
    def __init__(self, chosen, **kwargs):
        self.chosen = chosen
        super().__init__(**kwargs)


@pytest.mark.parametrize("epidemic", [TOWN, TOWN.replace(network=None, contacts=4)])
def test_compiled_agents_give_the_rows_of_python(epidemic):
    slow, fast = (simulate(epidemic, steps=30, rng=1, agent_class=k) for k in (Wary, FastWary))
    assert slow.equals(fast) and not slow.equals(simulate(epidemic, steps=30, rng=1))


@pytest.mark.parametrize("kind", [Chosen, FastChosen])
@pytest.mark.parametrize("names", [range(9), range(9, 0, -1), "abcdefghi"])
def test_agents_read_nodes_of_any_name(kind, names):
    model = Choosing(names[4], network=nx.path_graph(names), infected=0, agent_class=kind)
    model.step()
    assert list(np.flatnonzero(model.people.recovered)) == [3, 5]


class Counting(Person):
    """As one written before people had `contacts` and a `node`."""

    def __init__(self, model):
        super().__init__(model)
        self.contacts = 0
        self.node = 7

    def step(self):
        self.contacts += self.node


class FastCounting(Counting, compiled=True):
    pass


@pytest.mark.parametrize("kind", [Counting, FastCounting])
def test_a_users_own_attributes_of_those_names_stay_theirs(kind):
    model = SIRModel(susceptible=20, infected=1, agent_class=kind)
    run(model, 2)
    assert set(model.agents.get("contacts")) == {14}


def test_contact_tracing_follows_the_links():
    tracing = ContactTracing(delay=1, coverage=1)
    model = SIRModel(TOWN, infection_probability=0, recovery_probability=0, behaviours=tracing)
    run(model, 2)
    cases = {person.node for person in model.agents if person.state == "Infected"}
    isolated = {person.node for person in model.agents if person.isolated}
    assert isolated == cases.union(*(GRAPH[node] for node in cases))


def test_every_transmission_is_along_a_link():
    model = SIRModel(TOWN, record_transmissions=True, rng=1)
    rows = run(model, 40)
    tree = model.transmissions.dropna()
    assert len(tree) == rows.NewInfections.sum() > 50
    assert all(map(GRAPH.has_edge, tree.Node, tree.SourceNode))
    assert generation_intervals(model.transmissions).min() == 1


class Looking(Person, compiled=True):
    def step(self):
        self.isolated = len(self.cellmates) > 0


@pytest.mark.parametrize(
    "act",
    [
        *(
            lambda change=change: TOWN.replace(**change)
            for change in (
                *({"outbreak": "centre"}, {"kernel": "gaussian"}, {"size": 20}, {"travel": 0.1}),
                *({"motion": "collide"}, {"lattice": "square"}, {"landscape": np.ones((9, 9))}),
                {"interventions": Vaccinate(0.5, region=Disc(3))},
            )
        ),
        *(
            lambda method=method: simulate(TOWN, method)
            for method in ("kinetic", "pde", "density-ca", "stochastic-ca", "reaction-diffusion")
        ),
        *(
            lambda rule=rule: SIRModel(TOWN, **rule)
            for rule in (
                *({"behaviours": "caution"}, {"behaviours": "fleeing"}, {"agent_class": Looking}),
                {"collision_rule": {(0, 2): [(1, 3)]}},
            )
        ),
        lambda: compare(TOWN, against="integral"),
        lambda: maps(TOWN),
        lambda: SIRModel(TOWN).intervene(Cordon(Disc(3))),
        lambda: SIRModel(TOWN).agents[0].pos,
        lambda: SIRModel(TOWN).agents[0].cellmates,
        lambda: SIRModel(TOWN).agents[0].turn(1),
        lambda: setattr(SIRModel(TOWN).agents[0], "pos", (1, 0)),
        lambda: SIRModel(TOWN).people.nearby([1]),
        lambda: SIRModel(TOWN).people.move([1], (0, 0)),
        lambda: SIRModel(TOWN).people.pos,
        lambda: SIRModel(TOWN).space.get_neighbors((0, 0)),
        lambda: viz.draw(SIRModel(TOWN), density=True),
    ],
)
def test_what_needs_places_is_refused(act):
    with refused("needs places"):
        act()


def test_a_fit_refuses_a_network():
    with refused("network", "ODE"):
        fit(pd.Series([5, 9, 17, 30, 44]), 200, scenario=TOWN)


def test_nobody_can_be_added():
    model = SIRModel(TOWN)
    model.people.isolate([0])
    for add in (model.add_person, lambda: model.people.add(1), lambda: Person(model)):
        with refused("nobody can be added"):
            add()
    assert len(model.agents) == len(model.people) == 200


@pytest.mark.parametrize(
    "network", [GRAPH, WORLD, nx.karate_club_graph(), nx.grid_2d_graph(15, 15)]
)
def test_a_checkpoint_and_a_copy_continue_bit_for_bit(tmp_path, network):
    model = SIRModel(
        network=network, infected=3, agent_class=FastWary, record_transmissions=True, rng=1
    )
    run(model, 5)
    model.save(tmp_path / "saved")
    others = SIRModel.load(tmp_path / "saved"), copy.deepcopy(model)
    rows = run(model, 15)
    for other in others:
        assert run(other, 15).equals(rows) and other.transmissions.equals(model.transmissions)


def test_a_checkpoint_notices_that_networkx_makes_another_graph(tmp_path, monkeypatch):
    SIRModel(network=WORLD, infected=3).save(tmp_path / "saved")
    other = Network(nx.cycle_graph(200)).links
    monkeypatch.setattr(networks, "_generated", lambda graph: other)
    with refused("other links", "NetworkX"):
        SIRModel.load(tmp_path / "saved")


def test_batch_run_takes_a_network_whole():
    axes = {"network": Network(GRAPH), "infected": [1, 5], "seed": 1}
    rows = mesa.batch_run(SIRModel, axes, max_steps=10, display_progress=False)
    last = simulate(TOWN, steps=rows[1]["Step"], rng=1).iloc[-1]
    assert len(rows) == 2 and rows[1]["Recovered"] == last.Recovered


def test_a_sweep_over_graphs_and_over_a_random_graphs_arguments(tmp_path):
    size = {"infected": 5, "steps": 40, "runs": 3, "rng": 1}

    def sizes(*listed):
        return [n for each in listed for n in ensemble(network=each, **size).outcomes().final_size]

    graphs = [GRAPH, nx.path_graph(200), nx.path_graph(range(199, -1, -1))]
    table = sweep(design={"network": graphs}, **size)
    assert list(table.final_size) == sizes(*graphs) and table.network.nunique() == 3
    assert list(sweep(design={"network": GRAPH}, **size).final_size) == sizes(GRAPH)
    axes = {"network.p": [0, 1], "network.n": [100]}
    sweep(design=axes, network=WORLD, out=tmp_path / "out", **size)
    expected = sizes(*(WORLD | {"p": p, "n": 100} for p in (0, 1)))
    assert list(load_sweep(tmp_path / "out").final_size) == expected
    with refused("network.p", "already read"):
        sweep(TOWN, {"network.p": [0]})


def test_a_stored_sweep_tells_one_network_from_another(tmp_path):
    keywords = {"design": {"infected": [1]}, "steps": 2, "runs": 1, "out": tmp_path / "out"}
    sweep(network=nx.path_graph(600), **keywords)
    sweep(network=nx.path_graph(600), **keywords)
    with refused("out"):
        sweep(network=nx.star_graph(599), **keywords)


def test_a_policy_that_loses_nodes_is_noted():
    policies = {"open": {}, "shut": {"network": [(0, 1), (1, 2)]}}
    size = {"infected": 1, "steps": 5, "runs": 2, "rng": 1, "workers": 1}
    result = compare_policies(policies=policies, network=nx.path_graph(5), **size)
    assert any("5 under 'open' and 3 under 'shut'" in note for note in result.notes)


def test_a_behaviour_that_only_starts_can_choose_the_first_case():
    class FromTheEnd:
        def start(self, people, rng):
            people.set_state(people.contagious, "Susceptible")
            people.set_state(0, "Infected")

    sure = {"infection_probability": 1, "recovery_probability": 1}
    model = SIRModel(network=nx.path_graph(9), infected=1, behaviours=FromTheEnd(), rng=1, **sure)
    assert list(run(model, 8).Recovered) == list(range(9))


def test_a_policy_can_change_the_network():
    policies = {
        "nothing": [],
        "masks": ReduceTransmission(0.5),
        "fewer": {"network.k": 4},
        "local": {"network.p": 0},
    }
    size = {"infected": 5, "steps": 60, "runs": 5, "rng": 1}
    result = compare_policies(policies=policies, network=WORLD, **size)
    runs = result.runs.set_index(["policy", "method"]).sort_index().final_size
    local = ensemble(network=WORLD | {"p": 0}, **size).outcomes().final_size
    assert list(runs["local", "lattice"]) == list(local)
    assert ("fewer", "ode") in runs.index and ("local", "ode") not in runs.index
    assert "leaves out who is linked to whom" in str(result) and "lattice gas" not in str(result)


@pytest.mark.parametrize("command", ["run", "compare", "describe", "explain"])
def test_the_commands_speak_of_a_network(tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    nx.write_edgelist(GRAPH, "links.txt")
    runs = [] if command == "describe" else ["--runs", "3", "--steps", "20"]
    assert main([command, "--network", "links.txt", "--infected", "5", *runs]) == 0
    said = capsys.readouterr().out
    assert "network" in said and "lattice gas" not in said and "cells" not in said


@pytest.mark.parametrize("graph", [GRAPH, nx.gn_graph(30, seed=1), nx.empty_graph(1)])
def test_each_node_is_drawn_in_its_states_colour(graph):
    model = SIRModel(network=graph, infected=1, infection_probability=0.3, rng=1)
    run(model, 6)
    picture = viz.draw(model, 1200).convert("RGB")
    centres = layout_of(model.epidemic.network.links).centres * picture.width
    colours = {name: ImageColor.getrgb(colour) for name, colour in legend_of(model).items()}
    shown = [picture.getpixel(tuple(centre)) for centre in centres.astype(int).tolist()]
    assert shown == [colours[person.state.column] for person in model.agents]


def test_a_large_network_shows_only_its_curves(tmp_path):
    model = SIRModel(network=nx.cycle_graph(1001), infected=50, rng=1)
    viz.save_movie(model, tmp_path / "large.gif", steps=3)
    with Image.open(tmp_path / "large.gif") as movie:
        assert movie.n_frames == 4 and movie.size == viz.draw(model, 560).size
    with refused("colour_by", "1,000 nodes"):
        viz.draw(model, colour_by="susceptibility")
