"""An epidemic on a large network, against EoN and epiworld on the same graph."""

import random
import tracemalloc
from collections.abc import Iterator
from functools import cache

import networkx as nx
import numpy as np

from experiments.speed.timing import Row, costs, faster, in_turns, seconds, span
from mesa_sir import Epidemic, Network, simulate

PEOPLE = 10**6
INFECTED = 1000
STEPS = 100


@cache
def graph() -> nx.Graph:
    return nx.random_regular_graph(10, PEOPLE, seed=1)


def _require_alike(ours: float, theirs: float) -> None:
    """Both must run the same epidemic, which is checked by those who escape it."""
    if abs(ours - theirs) > 0.01 * PEOPLE:
        raise AssertionError(f"{ours:,} escape in mesa_sir, and {theirs:,} in the baseline")


def against_eon() -> Iterator[Row]:
    """In EoN's discrete model, a case is ill for one step."""
    import EoN

    links = graph()
    reading = seconds(lambda: Network(links))
    alpha = 0.2
    epidemic = Epidemic(
        network=links, infected=INFECTED, infection_probability=alpha, recovery_probability=1
    )

    def infects(_case: int, _neighbour: int) -> bool:
        return random.random() < alpha  # quicker than EoN's own draws from NumPy

    def by_eon() -> int:
        return EoN.discrete_SIR(links, infects, (), rho=INFECTED / PEOPLE)[1][-1]

    def by_us() -> int:
        return simulate(epidemic, steps="end", rng=1).Susceptible.iloc[-1]

    _require_alike(by_us(), by_eon())
    ours, theirs = in_turns(lambda: seconds(by_us), lambda: seconds(by_eon), rounds=3)
    job = "10⁶ people with 10 links each, ill for one step"
    yield faster(job, ours, theirs, "EoN's `discrete_SIR`")
    yield costs(
        "Making a `Network` of that NetworkX graph, once", reading, theirs, "that run of EoN"
    )


def against_epiworld() -> Iterator[Row]:
    from epiworldpy.epimodels import ModelSIR

    epidemic = Epidemic(network=graph(), infected=INFECTED, infection_probability=0.05)
    model = ModelSIR(
        name="SIR",
        prevalence=INFECTED / PEOPLE,
        transmission_rate=epidemic.infection_probability,
        recovery_rate=epidemic.recovery_probability,
    )
    model.verbose_off()
    model.agents_from_edgelist(*np.transpose(list(graph().edges)).tolist(), PEOPLE, False)

    def by_epiworld() -> int:
        model.run(STEPS, 1)
        return model.get_db().get_today_total()["counts"][0]

    def by_us() -> int:
        return simulate(epidemic, steps=STEPS, rng=1).Susceptible.iloc[-1]

    _require_alike(by_us(), by_epiworld())
    ours, theirs = in_turns(lambda: seconds(by_us), lambda: seconds(by_epiworld), rounds=3)
    yield faster(f"The same graph, with β = 0.1, for {STEPS} steps", ours, theirs, "epiworld")


def memory() -> Iterator[Row]:
    """What NumPy and Python allocate, from a sparse matrix to the end of a run."""
    from scipy import sparse

    for links in (10**6, 4 * 10**6, 16 * 10**6):
        ends = np.random.default_rng(1).integers(PEOPLE, size=(2, links))
        matrix = sparse.csr_array((np.ones(links), ends), shape=(PEOPLE, PEOPLE))
        matrix = (matrix + matrix.T).astype(bool)
        tracemalloc.start()
        epidemic = Epidemic(network=matrix, infected=INFECTED)
        kept = tracemalloc.get_traced_memory()[0]
        time = seconds(lambda: simulate(epidemic, steps=STEPS, rng=1))  # noqa: B023
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        job = f"10⁶ people with {links // 10**6} million links: time, and memory"
        each = f"{kept / links:.0f} bytes a link, and {most / links:.0f} while it is read"
        yield Row(job, f"{span(time)}, {kept / 1e6:,.0f} MB", "", each)
