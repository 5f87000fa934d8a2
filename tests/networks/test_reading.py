"""Networks as people keep them, each held to the links that NetworkX has."""

import gzip
import pickle

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from mesa_sir import Epidemic, Network, Scenario, simulate
from mesa_sir.io import links
from mesa_sir.io.text import without_files
from tests.support import refused

FRIENDS = nx.Graph()
FRIENDS.add_weighted_edges_from([("Ann", "Bob", 1.5), ("Bob", "Cy", 2), ("Cy", "Dee", 0.25)])
FRIENDS.add_edge("Ann", "Cy", weight=1)


def links_of(network):
    entries = network.matrix.tocoo()
    nodes = network.nodes
    return {
        (nodes[i], nodes[j]): w
        for i, j, w in zip(entries.row, entries.col, entries.data, strict=True)
    }


def expected(graph, weighted=True):
    edges = graph.to_directed().edges(data="weight", default=1)
    return {(a, b): weight if weighted else 1 for a, b, weight in edges}


def from_text(tmp_path, text, **keywords):
    (tmp_path / "links.csv").write_text(text, "utf-8")
    return Network(file=tmp_path / "links.csv", **keywords)


def notes_of(network):
    return " ".join(simulate(network=network, infected=1, steps=0).attrs["notes"])


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
def test_every_form_gives_the_same_network(tmp_path, directed, weighted):
    graph = nx.gnp_random_graph(60, 0.2, seed=1, directed=directed)
    for number, edge in enumerate(graph.edges if weighted else ()):
        graph.edges[edge]["weight"] = 0.1 + number / 7
    table = nx.to_pandas_edgelist(graph)
    table.to_csv(tmp_path / "pandas.csv")
    table.to_excel(tmp_path / "book.xlsx", index=False)
    table.to_csv(tmp_path / "german.csv", sep=";", decimal=",", index=False)
    nx.write_edgelist(graph, tmp_path / "networkx.txt")
    nx.write_weighted_edgelist(graph, tmp_path / "weighted.txt")
    tables = table, table.to_numpy(), graph.edges(data=True), *tmp_path.iterdir()
    matrices = nx.to_scipy_sparse_array(graph), nx.to_numpy_array(graph)
    networks = [Network(each, directed=directed) for each in tables]
    networks += map(Network, (graph, nx.to_pandas_adjacency(graph), *matrices))
    for network in networks:
        assert list(network.nodes) == list(graph)
        assert links_of(network) == pytest.approx(expected(graph), rel=1e-12)
        assert not network.links.notes


@pytest.mark.parametrize(
    "text",
    [
        "source,target,weight\nAnn,Bob,1.5\nBob,Cy,2\nCy,Dee,0.25\nAnn,Cy,1\n",
        "Ann Bob 1.5\nBob Cy 2\nCy  Dee 0.25\nAnn Cy 1",
        "% sym weighted\n# made by hand\nAnn\tBob\t1.5\nBob\tCy\t2\n\nCy\tDee\t0.25\nAnn\tCy\t1\n",
        '"from" "to" "weight"\n"1" "Ann" "Bob" 1.5\n"2" "Bob" "Cy" 2\n"3" "Cy" "Dee" 0.25\n'
        '"4" "Ann" "Cy" 1\n',
        '"V1" "V2" "weight"\n"1" "Ann" "Bob" 1.5\n"2" "Bob" "Cy" 2\n"3" "Cy" "Dee" 0.25\n'
        '"4" "Ann" "Cy" 1\n',
        "Details,,Values\nfrom,to,weight\nAnn,Bob,1.5\nBob,Cy,2\nCy,Dee,0.25\nAnn,Cy,1\n",
        "id,person1,person2,weight\n1,Ann,Bob,1.5\n2,Bob,Cy,2\n3,Cy,Dee,0.25\n4,Ann,Cy,1\n",
        "weight,pupil,friend\n1.5,Ann,Bob\n2,Bob,Cy\n0.25,Cy,Dee\n1,Ann,Cy\n",
        "Our class\n\nWeight;To;From\n1,5;Bob;Ann\n2;Cy;Bob\n0,25;Dee; Cy \n1;Cy;Ann\n;;\n"
        "Source: a survey",
        "Source,Target,Type,Id,Label,Weight\nAnn,Bob,Undirected,0,,1.5\nBob,Cy,Undirected,1,,2\n"
        "Cy,Dee,Undirected,2,,0.25\nAnn,Cy,Undirected,3,,1\n",
    ],
)
def test_tables_as_they_are_saved(tmp_path, text):
    assert links_of(from_text(tmp_path, text)) == expected(FRIENDS)
    assert links_of(from_text(tmp_path, text, weight=False)) == expected(FRIENDS, weighted=False)


def test_a_first_row_of_names_is_a_header_only_if_they_are_no_nodes(tmp_path):
    rows = "Ann,Bob\nBob,Cy\nCy,Dee\nAnn,Cy\n"
    assert links_of(from_text(tmp_path, rows)) == expected(FRIENDS, weighted=False)
    headed = from_text(tmp_path, "Pupil,Friend\n" + rows)
    assert links_of(headed) == expected(FRIENDS, weighted=False)
    assert "Pupil, Friend was read as the header" in notes_of(headed)


def test_columns_can_be_named_and_an_unread_one_is_noted(tmp_path):
    text = "a,b,hours\n1,2,3\n2,007,4\n"
    assert "weight='hours'" in notes_of(from_text(tmp_path, text))
    assert links_of(from_text(tmp_path, text, weight="Hours"))[2, "007"] == 4
    timed = from_text(tmp_path, "20 1 2 A\n40 2 3 B\n", source=2, target=3, directed=True)
    assert links_of(timed) == {(1, 2): 1, (2, 3): 1}


RING = "".join(f"{node},{node + 1}\n" for node in range(30))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("day,pupil,friend\nMon,Ann,Bob\n", "columns 'day' and 'pupil' alone; for other nodes"),
        ("from,to,minutes,hours\n1,2,60,1\n", "weight='minutes' or 'hours'"),
        ("20 1 2\n40 2 3\n", "third column was read as the weights"),
        ("# Directed graph: votes\n1\t2\n", "directed=True"),
        (RING + "Total,465\n", "numbers, except ['Total']"),
        ("from,to\nAnn,Bob\nBob,ann\n", "both 'Ann' and 'ann'"),
        ("from,to\nZo\u00eb,Bob\nBob,Zoe\u0308\n", "as two people"),
    ],
)
def test_a_doubtful_reading_is_noted(tmp_path, text, words):
    assert words in notes_of(from_text(tmp_path, text))


def test_keywords_settle_the_doubts(tmp_path):
    assert not from_text(tmp_path, "# Directed graph\n1\t2\n", directed=False).links.notes
    timed = from_text(tmp_path, "pupil,other,minutes,hours\n1,2,30,0.5\n", weight="minutes")
    assert links_of(timed) == {(1, 2): 30, (2, 1): 30}


def test_a_column_gives_each_link_its_direction(tmp_path):
    network = from_text(tmp_path, "source,target,type\n1,2,Directed\n2,3,Undirected\n")
    assert set(links_of(network)) == {(1, 2), (2, 3), (3, 2)}
    kinds = from_text(tmp_path, "source,target,type\n1,2,home\n2,3,work\n")
    assert len(links_of(kinds)) == 4


def test_self_links_and_repeats():
    plain = Network([(0, 1), (1, 0), (0, 1), (1, 2), (2, 2)])
    assert links_of(plain) == expected(nx.path_graph(3))
    assert "1 link from a node to itself" in notes_of(plain) and "counts once" in notes_of(plain)
    summed = Network([(0, 1, 0.5), (1, 0, 0.25), (1, 2, 0)])
    assert links_of(summed) == {(0, 1): 0.75, (1, 0): 0.75} and len(summed.nodes) == 3
    assert "sum of its weights" in notes_of(summed)
    mirrored = Network([(0, 1, 0.5), (1, 0, 0.5)])
    assert links_of(mirrored) == {(0, 1): 0.5, (1, 0): 0.5} and not mirrored.links.notes
    assert links_of(Network(nx.MultiGraph([(0, 1), (0, 1)]))) == {(0, 1): 1, (1, 0): 1}


def test_half_a_matrix_is_noted():
    half = sparse.triu(nx.to_scipy_sparse_array(nx.cycle_graph(5)))
    assert "directed=False" in notes_of(Network(half))
    assert Network(half, directed=False) == Network(nx.cycle_graph(5))


def test_nodes_give_the_order_and_those_without_links():
    network = Network([("b", "a")], nodes=["a", "loner", "b"])
    assert network.matrix.toarray().tolist() == [[0, 0, 1], [0, 0, 0], [1, 0, 0]]
    assert Epidemic(network=Network([(0, 3)], nodes=10), infected=1).susceptible == 9


@pytest.mark.parametrize(
    "graph",
    [
        FRIENDS,
        nx.grid_2d_graph(3, 4),
        nx.grid_2d_graph(20, 20),
        nx.les_miserables_graph(),
        nx.gnp_random_graph(100, 0.05, seed=1, directed=True),
        nx.empty_graph(4),
        nx.Graph([(0, 0), (1, 0), (5, 1)]),
    ],
)
def test_a_scenario_file_and_a_pickle_hold_the_network(tmp_path, graph):
    epidemic = Epidemic(network=graph, infected=1)
    Scenario(epidemic).save(tmp_path / "saved.toml")
    loaded = Scenario.load(tmp_path / "saved.toml").epidemic
    assert loaded == epidemic == pickle.loads(pickle.dumps(epidemic))
    assert list(loaded.network.nodes) == list(graph)
    assert notes_of(loaded.network) == notes_of(epidemic.network)


@pytest.mark.parametrize(
    "text", ['network = "links.csv"', '[network]\nfile = "links.csv"\nweight = "weight"']
)
def test_a_scenario_names_a_table_beside_it(tmp_path, text):
    nx.to_pandas_edgelist(FRIENDS).to_csv(tmp_path / "links.csv")
    (tmp_path / "s.toml").write_text(f"infected = 1\n{text}")
    assert links_of(Scenario.load(tmp_path / "s.toml").epidemic.network) == expected(FRIENDS)
    with without_files(), refused("cannot name a file"):
        Network(tmp_path / "links.csv")


@pytest.mark.parametrize(
    ("kind", "generator", "arguments"),
    [
        ("erdos-renyi", nx.fast_gnp_random_graph, {"p": 0.1}),
        ("random_regular_graph", nx.random_regular_graph, {"d": 4}),
        ("watts_strogatz", nx.watts_strogatz_graph, {"k": 4, "p": 0.2}),
        ("Barabasi Albert", nx.barabasi_albert_graph, {"m": 2}),
        ("powerlaw-cluster", nx.powerlaw_cluster_graph, {"m": 2, "p": 0.5}),
        ("random-geometric", nx.random_geometric_graph, {"radius": 0.2}),
    ],
)
def test_a_random_graph_is_that_of_networkx(kind, generator, arguments):
    arguments |= {"n": 50, "seed": 3}
    epidemic = Epidemic(network={"kind": kind, **arguments}, infected=1)
    assert links_of(epidemic.network) == expected(generator(**arguments))
    assert Epidemic(**epidemic.to_dict()) == epidemic


def test_the_susceptibles_are_the_rest():
    epidemic = Epidemic(network=nx.path_graph(100), disease="seir", infected=5, recovered=10)
    assert epidemic.susceptible == 85
    assert epidemic.replace(infected=1, initial={"Exposed": 2}).susceptible == 87
    assert epidemic.replace(network=nx.path_graph(50)).population == 50
    on_a_lattice = epidemic.replace(network=None)
    assert (on_a_lattice.population, on_a_lattice.contacts) == (100, 1.98)
    assert on_a_lattice.motion == "collide" and on_a_lattice.replace(network=nx.path_graph(100))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"susceptible": 50, "infected": 1}, ("susceptible=50", "51 people", "10 nodes")),
        ({"initial": {"Susceptible": 3}, "infected": 1}, ("4 people", "10 nodes")),
        ({}, ("infected=500, which is the default", "10 nodes")),
        ({"contacts": 4, "infected": 1}, ("contacts=4", "1.8")),
        ({"network": [(0, 1, -2)]}, ("from 0 to 1", "weight -2")),
        ({"network": [("a", "b", np.nan)]}, ("row 1", "missing")),
        ({"network": nx.Graph([(0, 1, {"weight": "x"})])}, ("weight 'x'",)),
        ({"network": sparse.csr_array([[0, np.inf], [1, 0]])}, ("weight inf",)),
        ({"network": sparse.csr_array((2, 3))}, ("(2, 3)", "not square")),
        ({"network": pd.DataFrame({"source": [1, None], "target": [2, 3]})}, ("row 2 lacks",)),
        ({"network": nx.Graph()}, ("no nodes",)),
        ({"network": 3}, ("batch_run", "Network(graph)")),
        ({"network": {"kind": "watts", "n": 5}}, ("unknown kind",)),
        ({"network": {"kind": "watts-strogatz", "n": 5, "k": 2}}, ("p is missing",)),
        ({"network": {"kind": "random-regular", "n": 5, "d": 3}}, ("d=3", "impossible")),
        ({"network": {"kind": "erdos-renyi", "n": 10**6, "p": 0.5}}, ("limit of 50,000,000",)),
        ({"network": {"links": [(0, 1)], "nodes": 1}}, ("node 1", "nodes=", "0 to 0")),
        ({"network": {"links": [(0, 1)], "nodes": ["0", "1"]}}, ("node 0", "one is text")),
        ({"network": {"links": [(0, 1)], "nodes": "people.csv"}}, ("'people.csv'", "a list")),
        ({"network": {"links": [(0, 1)], "source": 1, "target": 1}}, ("given twice",)),
        ({"network": {"links": "zlib:u1:2:1:AAAA", "nodes": 2}}, ("damaged",)),
    ],
)
def test_bad_networks_are_refused(keywords, words):
    with refused(*words):
        Epidemic(**{"network": nx.path_graph(10)} | keywords)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", ("no links",)),
        ("source,target\n", ("no links",)),
        ("source,target\n1,2\n3,\n", ("row 3 lacks a node",)),
        ("source,target\n1,2\n3,n/a\n", ("row 3 lacks a node",)),
        ("target,weight\n1,2\n", ("two columns of nodes",)),
        ("1,2\n3,4,5\n1,3\n", ("row 2 has more cells",)),
        ("1,2,1\n3,4,heavy\n", ("row 2", "'heavy'")),
        ("0,1,0,1\n1,0,1,0\n0,1,0,1\n1,0,1,0\n", ("4 columns", "matrix")),
        ("<?xml version='1.0'?>\n<graphml>", ("NetworkX",)),
        ("%%MatrixMarket matrix coordinate\n3 3 1\n1 2 1\n", ("SciPy",)),
        ("source,target,directed\n1,2,maybe\n", ("row 2", "'maybe'")),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, words):
    with refused("links.csv", *words):
        from_text(tmp_path, text)


@pytest.mark.parametrize("read", [Network, Scenario.load])
def test_a_compressed_file_is_refused_as_such(tmp_path, read):
    (tmp_path / "packed.gz").write_bytes(gzip.compress(b"1,2\n"))
    with refused("packed.gz", "unpack it"):
        read(tmp_path / "packed.gz")


def test_too_many_links_are_refused_in_every_form(monkeypatch):
    monkeypatch.setattr(links, "MOST_LINKS", 5)
    graph = nx.complete_graph(4)
    for given in (graph, nx.to_scipy_sparse_array(graph), list(graph.edges)):
        with refused("6 links", "limit of 5"):
            Network(given)
