"""Where the nodes and the links of a small network are drawn."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mesa_sir.epidemic.epidemic import Epidemic
from mesa_sir.epidemic.links import Links
from mesa_sir.support.arrays import Array

MOST_NODES = 1000
MOST_LINKS = 10_000
HEIGHT = 0.62
"""Of the picture, whose width is 1."""


def is_too_large(epidemic: Epidemic) -> bool:
    """Whether it has a network of which only the curves are shown."""
    links = epidemic.network.links if epidemic.network else None
    return links is not None and (len(links.nodes) > MOST_NODES or links.count > MOST_LINKS)


TOO_LARGE = (
    f"a network is drawn only up to {MOST_NODES:,} nodes and {MOST_LINKS:,} links, and this one "
    "has more"
)


class Layout(NamedTuple):
    """In a picture that is 1 wide, with y running down."""

    centres: Array
    radius: float
    lines: Array
    """Rows of x and y at both ends. A link that goes one way has two more, for its arrow's head."""


@lru_cache(8)
def layout_of(links: Links) -> Layout:
    radius = min(0.14 / len(links.nodes) ** 0.5, 0.02)
    places = _in_a_ring(len(links.nodes)) if _is_a_ring(links) else _by_springs(links)
    places = (places - places.min(axis=0)) / np.maximum(np.ptp(places, axis=0), 1e-9)
    centres = 2 * radius + places * np.subtract((1, HEIGHT), 4 * radius)
    starts, ends = (centres[nodes] for nodes in links.listed()[:2])
    lines = [np.hstack([starts, ends])]
    if links.is_directed:
        back = (starts - ends) @ (1, 1j)
        back *= radius / np.maximum(abs(back), 1e-9)
        tips = ends @ (1, 1j) + back
        for turn in (1.2 + 0.5j, 1.2 - 0.5j):
            lines.append(np.column_stack([tips, tips + turn * back]).view(float))
    return Layout(centres, radius, np.vstack(lines))


def _is_a_ring(links: Links) -> bool:
    """Whether most links join nodes that are next to each other in order, as in a small world."""
    nodes = len(links.nodes)
    apart = abs(links.sources.astype(int) - links.targets)
    is_near = np.minimum(apart, nodes - apart) <= len(apart) / nodes
    return nodes > 4 * len(apart) / nodes and is_near.sum() >= 2 / 3 * len(apart)


def _in_a_ring(nodes: int) -> Array:
    """Four deep, so that the links between neighbours show."""
    order = np.arange(nodes)
    places = (1 - 0.07 * (order % 4)) * np.exp(2j * np.pi * order / nodes)
    return np.column_stack([places.real, places.imag])


def _by_springs(links: Links) -> Array:
    """Fruchterman and Reingold's layout."""
    import networkx as nx

    graph = nx.from_scipy_sparse_array(links.matrix())
    iterations = 200 if len(graph) < 500 else 30
    places = nx.spring_layout(graph, iterations=iterations, weight=None, seed=0)
    return np.array([places[node] for node in range(len(graph))])
