"""Who is linked to whom: a user's own network, or one of NetworkX's random graphs."""

import os
from collections.abc import Hashable, Mapping, Sequence
from functools import lru_cache
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import Field, PlainValidator, model_validator

from mesa_sir.epidemic.links import Links
from mesa_sir.errors import InputError, brief
from mesa_sir.io import packed
from mesa_sir.io.links import Column, Columns, Listed, as_node, require_few
from mesa_sir.io.networks import read_links
from mesa_sir.io.text import naming
from mesa_sir.support.arrays import memory_limit
from mesa_sir.support.atomic import PathLike
from mesa_sir.support.settings import (
    Amount,
    Count,
    PositiveCount,
    Probability,
    Settings,
    checked,
    spelling,
)

_MOST_AS_ROWS = 200
"""A file holds up to this many links as a readable table, and more as packed text."""
_MOST_NODES = 2**27


class Network(Settings):
    """People and the links between them. In each step, everybody meets all their neighbours.

    Wrap a graph in this class if you use it more than once, or pass it to `batch_run`.

    Self-links and links of weight 0 are left out. A repeated link counts once, with the sum of any
    weights. If every link is listed from both ends with the same weight, each pair is one link.

    Args:
        links: A NetworkX graph, an adjacency matrix, a DataFrame of links, or a list of rows with
            two nodes and perhaps a weight. A weight multiplies the infection probability.
        file: A table of links, as CSV, TSV, Excel or an edge list.
        directed: Whether only a link's source can infect its target. The default is what the graph,
            the matrix or a column `directed` (or Gephi's `Type`) says, and otherwise False.
        nodes: All the people in their order, with any who have no links; or their number, if they
            are numbered from 0.
        source: The column of sources, by name or by number from 1. The default is a usual name,
            such as source, from or id1, or else the first of up to three columns.
        target: The column of targets, given in the same way.
        weight: The column or attribute that holds the weights, or False to leave them out. In a
            table without a header, the third column holds them.
    """

    is_annealed: ClassVar[bool] = False
    given: Annotated[Any, PlainValidator(lambda links: links)] = None

    def __init__(
        self,
        links: object = None,
        *,
        file: PathLike | None = None,
        directed: bool | None = None,
        nodes: int | Sequence[Hashable] | None = None,
        source: Column | None = None,
        target: Column | None = None,
        weight: Column | bool = True,
        **kept: object,
    ) -> None:
        notes = checked("notes", kept.pop("notes", ()), tuple[str, ...])
        keywords = "links", "file", "directed", "nodes", "source", "target", "weight"
        self.check_keywords(kept, also=keywords)
        if (links is None) == (file is None):
            raise InputError("a network takes either links or a file; give one of the two")
        if file is not None and not isinstance(file, str | os.PathLike):
            raise InputError(
                f"file={brief(file)} is not a file name; give one, such as 'links.csv'"
            )
        columns = Columns(
            checked("source", source, Column | None),
            checked("target", target, Column | None),
            checked("weight", weight, bool | Column),
        )
        directed = checked("directed", directed, bool | None)
        origin = links if file is None else file
        if packed.is_packed_text(origin):
            listed = _unpacked(str(origin), _as_nodes(nodes))
        else:
            with naming(origin):
                listed = read_links(origin, columns)
            listed = listed if nodes is None else _among(listed, _as_nodes(nodes))
        with naming(None if packed.is_packed_text(origin) else origin):
            listed = listed._replace(notes=(*notes, *listed.notes))
            super().__init__(given=Links.of(listed, directed))

    @classmethod
    def parse(cls, value: object) -> Self:
        """A network from itself, from its keywords, or from its links."""
        if isinstance(value, cls):
            return value
        if not isinstance(value, dict):
            return cls(value)
        if "kind" not in value:
            return cls(**{str(name): item for name, item in value.items()})
        return super().parse(value | {"kind": spelling(value["kind"]).removesuffix("-graph")})

    @property
    def links(self) -> Links:
        return self.given

    @property
    def nodes(self) -> Sequence[Hashable]:
        """Each person's node. Entry i belongs to the person whose `unique_id` is i + 1."""
        return self.links.nodes

    @property
    def matrix(self) -> Any:
        """A copy as a SciPy sparse array: [i, j] is the weight with which i can infect j."""
        return self.links.matrix().copy()

    def chosen(self) -> dict[str, Any]:
        """The keywords that make it again, as plain data."""
        return dict(_as_data(self.links))

    def __repr__(self) -> str:
        return f"Network(<{self.links}>)"

    __str__ = __repr__


def _as_nodes(nodes: object) -> Sequence[Hashable]:
    if isinstance(nodes, str | Mapping | os.PathLike):
        raise InputError(f"nodes={brief(nodes)}: give a list of all the nodes, or their number")
    if not hasattr(nodes, "__iter__"):
        return range(checked("nodes", nodes, Annotated[Count, Field(le=_MOST_NODES)]))
    labels = list(map(as_node, nodes))
    if len(set(labels)) < len(labels):
        raise InputError(f"nodes={brief(nodes)} names somebody twice; name each once")
    return labels


def _among(listed: Listed, nodes: Sequence[Hashable]) -> Listed:
    places = {node: place for place, node in enumerate(nodes)}
    for node in listed.nodes:
        if node not in places:
            remedy = "add it"
            if isinstance(nodes, range):
                remedy = f"a number stands for the nodes 0 to {len(nodes) - 1}, so give a list"
            elif str(node) in map(str, nodes):
                remedy = "one is text and the other a number, so write them alike"
            raise InputError(f"the node {brief(node)} has a link, and is not in nodes=; {remedy}")
    order = np.array([places[node] for node in listed.nodes], np.int32)
    return listed._replace(
        nodes=nodes, sources=order[listed.sources], targets=order[listed.targets]
    )


def _for_a_file(node: Hashable) -> Hashable:
    if isinstance(node, tuple):
        return tuple(map(_for_a_file, node))
    return node if isinstance(node, int | float | str) else str(node)


@lru_cache(4)
def _as_data(links: Links) -> dict[str, Any]:
    is_numbered = isinstance(links.nodes, range)
    nodes: Any = links.nodes if is_numbered else tuple(map(_for_a_file, links.nodes))
    columns = links.listed()
    rows: object
    if len(columns[0]) > _MOST_AS_ROWS:
        rows = packed.as_text(np.array(columns), level=1)
    else:
        listed = zip(*(column.tolist() for column in columns), strict=True)
        rows = tuple((nodes[source], nodes[target], *weight) for source, target, *weight in listed)
    more = {"directed": links.is_directed, "notes": links.notes}
    return {
        "nodes": len(nodes) if is_numbered else nodes,
        "links": rows,
        **{name: value for name, value in more.items() if value},
    }


def _unpacked(text: str, nodes: Sequence[Hashable]) -> Listed:
    columns = packed.from_text("links", text, lambda links, rows: _require_room(links * rows / 3))
    ends = columns[:2]
    if len(columns) not in (2, 3) or not ((ends >= 0) & (ends < len(nodes))).all():
        raise InputError(f"links={brief(text, 30)} does not fit the nodes; save the network again")
    return Listed(nodes, *ends.astype(np.int32), *columns[2:])


def _require_room(links: float, bytes_each: int = 100) -> None:
    require_few(links)
    if (needed := links * bytes_each) > 2**27 and needed > (memory := memory_limit()):
        raise InputError(
            f"{links:,.0f} links need {needed / 1e9:,.1f} GB of memory while they are made, and "
            f"there are {memory / 1e9:,.1f} GB; use fewer people or fewer links each"
        )


class Annealed(Network):
    """A network in which everybody keeps their number of links, and has new neighbours in each
    step. `explain` runs it."""

    is_annealed: ClassVar = True

    def __init__(self, network: Network) -> None:
        Settings.__init__(self, given=network.links)


# NetworkX's random graphs, as a scenario file names them. Their fields are NetworkX's arguments.


class RandomGraph(Network):
    _without: ClassVar = ("given",)
    generator: ClassVar[str]
    n: Annotated[PositiveCount, Field(le=_MOST_NODES)]
    seed: Count = 0

    __init__ = Settings.__init__
    chosen = Settings.chosen
    __repr__ = __str__ = Settings.__repr__

    def mean_degree(self) -> float:
        """An estimate, for use before the graph is made."""
        raise NotImplementedError

    @model_validator(mode="after")
    def _fits(self) -> Self:
        _require_room(self.n * max(min(self.mean_degree(), self.n) / 2, 1), bytes_each=400)
        return self

    @property
    def links(self) -> Links:
        return _generated(self)


@lru_cache(8)
def _generated(graph: RandomGraph) -> Links:
    import networkx as nx

    arguments = {name: getattr(graph, name) for name in graph.fields_in_order()}
    try:
        made = getattr(nx, graph.generator)(**arguments)
    except nx.NetworkXError as error:
        raise InputError(f"{graph!r} is impossible ({error}); change its arguments") from None
    return Links.of(read_links(made, Columns()))


class ErdosRenyi(RandomGraph):
    kind: ClassVar = "erdos-renyi"
    generator: ClassVar = "fast_gnp_random_graph"
    p: Probability

    def mean_degree(self) -> float:
        return self.n * self.p


class RandomRegular(RandomGraph):
    kind: ClassVar = "random-regular"
    generator: ClassVar = "random_regular_graph"
    d: Annotated[Count, Field(le=100)]  # NetworkX may never finish a denser one

    def mean_degree(self) -> float:
        return self.d


class WattsStrogatz(RandomGraph):
    kind: ClassVar = "watts-strogatz"
    generator: ClassVar = "watts_strogatz_graph"
    k: Count
    p: Probability

    def mean_degree(self) -> float:
        return self.k


class BarabasiAlbert(RandomGraph):
    kind: ClassVar = "barabasi-albert"
    generator: ClassVar = "barabasi_albert_graph"
    m: PositiveCount

    def mean_degree(self) -> float:
        return 2 * self.m


class PowerlawCluster(BarabasiAlbert):
    kind: ClassVar = "powerlaw-cluster"
    generator: ClassVar = "powerlaw_cluster_graph"
    p: Probability


class RandomGeometric(RandomGraph):
    kind: ClassVar = "random-geometric"
    generator: ClassVar = "random_geometric_graph"
    radius: Amount

    def mean_degree(self) -> float:
        return self.n * np.pi * min(self.radius, 1) ** 2
