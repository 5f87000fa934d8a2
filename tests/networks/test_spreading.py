"""The rule on a network, held to closed forms and to a plain implementation."""

import math

import networkx as nx
import numpy as np
import pytest
from scipy import optimize, sparse, stats

from mesa_sir import (
    Disease,
    Epidemic,
    Groups,
    Infection,
    Network,
    Quarantine,
    ReduceTransmission,
    SIRModel,
    Transition,
    ensemble,
    explain,
    simulate,
)
from mesa_sir.epidemic.network import Annealed
from tests.support import assert_mean, assert_same_mean, run

REGULAR = Network(nx.random_regular_graph(4, 10_000, seed=1))


def transmissibility(alpha, beta):
    return alpha / (alpha + beta - alpha * beta)


def r0_of(network, **keywords):
    return simulate(network=network, infected=1, steps=0, **keywords).attrs["reproduction_number"]


def test_the_reference_values():
    epidemic = Epidemic(network=REGULAR, infected=100)
    runs = ensemble(epidemic, steps=300, runs=100, rng=1)
    t = transmissibility(0.1, 0.1)
    u = optimize.brentq(lambda u: 1 - t + t * 0.99 * u**3 - u, 0, 1)
    assert 9900 * u**4 == pytest.approx(1047.7, abs=0.05)
    assert_mean(runs["Susceptible"][:, -1], 9900 * u**4)
    assert_mean(runs.prevalence.max(axis=1), 2224, 7.4)
    assert runs.reproduction_number == pytest.approx(1.579, abs=5e-4)
    ode = simulate(epidemic, "ode", 300)
    assert ode.attrs["reproduction_number"] == pytest.approx(4)
    assert (ode.Infected.max(), ode.Susceptible.iloc[-1]) == pytest.approx(
        (4054.984, 196.039), abs=5e-4
    )


def plain_run(matrix, alpha, beta, ill, steps, rng):
    """Those ever infected. [i, j] is the weight with which i infects j."""
    escapes = np.log1p(-np.minimum(alpha * matrix, 1 - 1e-15))
    well = ~ill
    for _ in range(steps):
        caught = well & (rng.random(len(ill)) > np.exp(ill @ escapes))
        ill = ill & (rng.random(len(ill)) > beta) | caught
        well &= ~caught
    return ~well


def test_each_node_of_a_weighted_directed_network_has_the_risk_of_a_plain_run():
    rng = np.random.default_rng(1)
    matrix = rng.choice([0, 0.3, 1, 8], (12, 12), p=[0.75, 0.1, 0.1, 0.05]) * ~np.eye(
        12, dtype=bool
    )
    epidemic = Epidemic(network=matrix, infected=0, infection_probability=0.15)
    ours = []
    for seed in range(1500):
        model = SIRModel(epidemic, rng=seed)
        model.people.set_state([0, 1], "Infected")
        for _ in range(4):
            model.step()
        ours.append(~model.people.susceptible)
    plain = [plain_run(matrix, 0.15, 0.1, np.arange(12) < 2, 4, rng) for _ in range(6000)]
    for node in range(12):
        assert_same_mean(np.array(ours)[:, node], np.array(plain)[:, node])


def stars(leaves, count, weights=None):
    """The leaves of each star can infect its centre. The centres come first."""
    weights = weights or [1] * leaves
    links = [
        (count + star * leaves + leaf, star, weights[leaf])
        for star in range(count)
        for leaf in range(leaves)
    ]
    return Network(links, directed=True)


def test_a_contact_has_the_product_of_all_its_factors():
    count = 20_000
    groups = Groups({"a": 0.5, "b": 0.5}, [[3, 1], [1, 3]])
    model = SIRModel(
        network=stars(2, count, [1, 0.5]),
        infected=0,
        groups=groups,
        infection_probability=0.4,
        interventions=ReduceTransmission(0.5),
        rng=1,
    )
    people = model.people
    is_centre = np.arange(len(people)) < count
    people.set_group(is_centre, "a")
    people.set_group(~is_centre, "b")
    people.set_state(~is_centre, "Infected")
    people.susceptibility[:count] = 1.5
    people.infectiousness[count:] = 2
    model.step()
    chance = 0.4 * 0.5 * 1.5 * 2 * groups.weights[0, 1]
    assert_mean(people.infected[:count], 1 - (1 - chance) * (1 - chance / 2))


def test_blame_is_fair_and_the_sources_state_decides_the_strain():
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Infection("Susceptible", "Variant", by="Variant"),
        Transition(["Infected", "Variant"], "Recovered", probability=0.1),
    )
    count = 4000
    keywords = {"disease": disease, "infected": 0, "infection_probability": 0.9, "rng": 1}
    models = [
        SIRModel(network=stars(2, count), record_transmissions=keeps, **keywords)
        for keeps in (False, True)
    ]
    for model in models:
        model.people.set_state(np.arange(count, 3 * count, 2), "Infected")
        model.people.set_state(np.arange(count + 1, 3 * count, 2), "Variant")
        model.step()
    assert (models[0].people.state == models[1].people.state).all()
    tree = model.transmissions.dropna()
    assert (tree.State == tree.SourceState).all()
    assert ((tree.SourceNode - count) // 2 == tree.Node).all()
    assert_mean(tree.State == "Variant", 0.5)


def test_the_isolated_and_those_away_meet_nobody_and_return_to_their_own_node():
    disease = Disease(
        Infection("Susceptible", "Infected", by="Infected"),
        Transition("Ward", "Recovered", period=3),
        Transition("Infected", "Recovered", period=3),
        away="Ward",
    )
    model = SIRModel(
        network=nx.complete_graph(30),
        disease=disease,
        infected=5,
        initial={"Ward": 5},
        infection_probability=1,
        interventions=Quarantine(1),
        rng=1,
    )
    assert run(model, 6).NewInfections.sum() == 0
    assert list(model.space.numbers().ravel()) == list(range(1, 31))


@pytest.mark.parametrize("method", ["ode", "euler", "power", "mean-field"])
def test_the_baselines_take_the_mean_weighted_degree(method):
    ring = [(i, (i + step) % 1000, 0.75) for i in range(1000) for step in (1, 2)]
    many = {"infected": 10, "infection_probability": 1e-4, "steps": 1}
    new = simulate(method=method, network=ring, recovery_probability=0, **many).NewInfections[1]
    assert new == pytest.approx(10 * 3 * 1e-4 * 0.99, rel=2e-3)


# R0


@pytest.mark.parametrize("graph", [nx.barabasi_albert_graph(500, 2, seed=1), nx.star_graph(9)])
def test_r0_follows_the_degrees(graph):
    k = np.array([degree for _, degree in graph.degree])
    excess = ((k**2).mean() - k.mean()) / k.mean()
    assert r0_of(graph, recovery_probability=0.3) == pytest.approx(
        transmissibility(0.1, 0.3) * excess
    )


@pytest.mark.parametrize(
    ("keywords", "chance"),
    [
        ({"infectious_period": 5}, 1 - 0.9**5),
        ({"disease": "seir", "infectious_period": 5}, 1 - 0.9**5),
        ({"substeps": 4}, transmissibility(0.025, 0.025)),
        ({"recovery_probability": 0}, 1),
        ({"infection_probability": 1}, 1),
        ({"infection_probability": 0}, 0),
        ({"infectious_period": stats.randint(1, 3)}, (0.1 + 0.19) / 2),
    ],
)
def test_r0_has_the_chance_that_a_case_ever_infects_a_neighbour(keywords, chance):
    assert r0_of(REGULAR, **keywords) == pytest.approx(3 * chance)


def test_r0_with_two_kinds_of_link():
    """Everybody has one heavy link and four light ones."""
    ring = [(i, (i + step) % 100, 1) for i in range(100) for step in (1, 2)]
    pairs = [(i, i + 50, 3) for i in range(50)]
    light, heavy = transmissibility(0.1, 0.1), transmissibility(0.3, 0.1)
    matrix = [[3 * light, heavy], [4 * light, 0]]
    assert r0_of(ring + pairs) == pytest.approx(np.linalg.eigvals(matrix).max())


def test_r0_leaves_out_only_a_link_that_leads_back():
    graph = nx.gnp_random_graph(80, 0.2, seed=1, directed=True)
    onward = [graph.out_degree(b) - graph.has_edge(b, a) for a, b in graph.edges]
    assert r0_of(graph) == pytest.approx(transmissibility(0.1, 0.1) * np.mean(onward))


@pytest.mark.parametrize("kind", ["groups", "weights"])
def test_r0_and_the_doubling_time_are_those_of_the_first_generations(kind):
    rng = np.random.default_rng(1)
    size = 200_000
    ends = rng.integers(size, size=(2, 3 * size))
    weights = rng.lognormal(0, 1, 3 * size) if kind == "weights" else np.ones(3 * size)
    matrix = sparse.csr_array((weights, ends), shape=(size, size))
    epidemic = Epidemic(
        network=Network(matrix, directed=False),
        disease="seir",
        infected=30,
        infectious_period=stats.gamma(3),
        groups=Groups({"a": 0.7, "b": 0.3}, [[9, 1], [2.3, 3]]) if kind == "groups" else None,
    )
    runs = ensemble(epidemic, steps=36, runs=60, rng=1)
    cases = runs["NewInfections"].sum(axis=0)
    assert runs["Susceptible"][:, -1].min() > 0.95 * size
    growth = math.log(cases[29:37].sum() / cases[15:23].sum()) / 14
    assert growth == pytest.approx(math.log(2) / runs.doubling_time, rel=0.06)
    assert runs.effective_reproduction_number[0] == pytest.approx(
        runs.reproduction_number, rel=1e-3
    )


def test_the_effective_r_follows_a_lockdown_as_the_transmissibility_does():
    lockdown = ReduceTransmission(0.5)
    runs = ensemble(network=REGULAR, infected=1, interventions=lockdown, steps=2, runs=2, rng=1)
    expected = 3 * transmissibility(0.05, 0.1)
    assert runs.effective_reproduction_number[1] == pytest.approx(expected, rel=1e-3)


def test_a_given_r0_is_the_odes_and_a_note_gives_the_alpha_for_the_networks():
    notes = ensemble(network=REGULAR, reproduction_number=2, steps=0, runs=1).notes
    alpha = optimize.brentq(lambda alpha: 3 * transmissibility(alpha, 0.1) - 2, 0, 1)
    assert any(f"own R0 is 1.03; infection_probability={alpha:.4g}" in note for note in notes)


def test_a_link_that_would_pass_certainty_is_noted():
    rows = simulate(network=[(0, 1, 20), (1, 2, 1)], infected=1, steps=0)
    assert any("heaviest link would infect with probability 2" in n for n in rows.attrs["notes"])


# explain


def test_with_new_neighbours_in_each_step_risk_follows_ones_own_links():
    """Half the people have two heavy links, and the others six light ones."""
    size = 4000
    few = [(i, (i + 1) % size, 2) for i in range(size)]
    many = [(size + i, size + (i + k) % size, 0.5) for i in range(size) for k in (1, 2, 3)]
    model = SIRModel(
        network=Annealed(Network(few + many)), infected=0, infection_probability=0.2, rng=1
    )
    model.people.set_state(np.r_[: size // 2, size : size + size // 4], "Infected")
    model.step()
    caught = ~model.people.susceptible
    assert_mean(caught[size // 2 : size], 1 - (1 - 0.4 / 2) ** 2)
    assert_mean(caught[size + size // 4 :], 1 - (1 - 0.1 / 4) ** 6)


def test_explain_tells_uneven_contacts_from_repeated_ones():
    size = {"infected": 40, "steps": 120, "runs": 30, "rng": 1, "remedies": False}
    even = explain(network=nx.random_regular_graph(4, 2000, seed=1), **size)
    uneven = even.table.loc["uneven-contacts"]
    assert abs(uneven.final_size_change) < 4 * uneven.final_size_error
    assert even.main_cause == "repeated-contacts" and even.sentence.startswith("The network's")
    assert even.table.peak_change.sum() == pytest.approx(even.total["peak_change"])
    assert not any("clustering" in note for note in even.notes)
    hubs = nx.barabasi_albert_graph(2000, 10, seed=1)
    rare = explain(network=hubs, infection_probability=0.01, **size)
    assert rare.main_cause == "uneven-contacts"
