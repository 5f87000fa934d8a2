"""A network's links as arrays, and the sums over them that R0 needs."""

import hashlib
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.io.links import ON_DIRECTIONS, Listed, require_few
from mesa_sir.support.arrays import Array

_MOST_CLASSES = 16


class WeightClasses(NamedTuple):
    """The links, sorted by their weights into a few classes."""

    weights: Array
    """Each class's mean."""
    onward: Array
    """Entry [a, b] is the mean excess degree: the links of class b that lead on from the end of a
    link of class a, without the link that leads back."""


@dataclass(frozen=True, eq=False)
class Links:
    """Node i can infect `targets[first[i] : first[i + 1]]`, so a link without a direction is there
    twice. Nodes are known by their places in `nodes`."""

    nodes: Sequence[Hashable]
    first: Array
    targets: Array
    weights: Array
    """One for each target. It is empty if all are 1."""
    is_directed: bool
    notes: tuple[str, ...]

    @classmethod
    def of(cls, listed: Listed, directed: bool | None = None) -> Self:
        """`directed` overrules what the links say."""
        from scipy import sparse

        nodes, sources, targets, weights, _, notes = listed
        if not len(nodes):
            raise InputError("the network has no nodes; give at least one")
        if weights is not None:
            _check_weights(listed, weights)
        one_way = listed.directed if directed is None else directed
        if directed is not None:
            notes = tuple(note for note in notes if note not in ON_DIRECTIONS)
        values = np.ones(len(sources), bool) if weights is None else weights
        kept = (sources != targets) & (values > 0)
        if loops := int((sources == targets).sum()):
            notes += (f"the network leaves out {_links(loops)} from a node to itself",)

        def summed(chosen: Array) -> Any:
            entries = values[chosen], (sources[chosen], targets[chosen])
            return sparse.csr_array(entries, shape=(len(nodes), len(nodes)))

        goes_one_way = np.broadcast_to(False if one_way is None else one_way, kept.shape)
        arrows = summed(kept & goes_one_way)
        mutual = summed(kept & ~goes_one_way)
        is_mirrored = not (mutual != mutual.T).nnz  # each link is listed from both ends
        mutual = mutual if is_mirrored else mutual + mutual.T
        distinct = arrows.nnz + mutual.nnz // (1 if is_mirrored else 2)
        if repeats := (int(kept.sum()) - distinct) // (2 if is_mirrored and not arrows.nnz else 1):
            what = "counts once" if weights is None else "has the sum of its weights"
            notes += (f"the network repeats {_links(repeats)}; a repeated link {what}",)
        require_few(arrows.nnz + mutual.nnz // 2)
        matrix = arrows + mutual if arrows.nnz else mutual
        matrix.sort_indices()
        is_numbered = isinstance(nodes, range) or list(nodes) == list(range(len(nodes)))
        return cls(
            range(len(nodes)) if is_numbered else tuple(nodes),
            matrix.indptr.astype(np.uint32),
            matrix.indices.astype(np.uint32),
            matrix.data if weights is not None and (matrix.data != 1).any() else np.zeros(0),
            bool(arrows.nnz and (matrix != matrix.T).nnz),
            tuple(dict.fromkeys(notes)),
        )

    def __str__(self) -> str:
        kinds = ["weighted"] * bool(len(self.weights)) + ["directed"] * self.is_directed
        return ", ".join([f"{len(self.nodes):,} nodes", _links(self.count), *kinds])

    @cached_property
    def digest(self) -> str:
        digest = hashlib.sha256(repr(self.nodes).encode())
        for array in (self.first, self.targets, self.weights):
            digest.update(np.ascontiguousarray(array).data)
        return digest.hexdigest()[:20]

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Links) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash((len(self.nodes), len(self.targets)))

    @property
    def count(self) -> int:
        return len(self.targets) // (1 if self.is_directed else 2)

    @cached_property
    def mean_degree(self) -> float:
        """Each link counts with its weight."""
        total = self.weights.sum() if len(self.weights) else len(self.targets)
        return float(total / len(self.nodes))

    @cached_property
    def heaviest(self) -> float:
        return float(self.weights.max()) if len(self.weights) else 1.0

    @property
    def sources(self) -> Array:
        """One for each target."""
        return np.repeat(np.arange(len(self.nodes), dtype=np.uint32), np.diff(self.first))

    def matrix(self, values: Array | None = None) -> Any:
        """A sparse array of the weights, or of other `values` for each link."""
        from scipy import sparse

        if values is None:
            values = self.weights if len(self.weights) else np.ones(len(self.targets))
        parts = values, self.targets.view(np.int32), self.first.view(np.int32)
        return sparse.csr_array(parts, shape=(len(self.nodes), len(self.nodes)))

    def listed(self) -> list[Array]:
        """The sources, the targets and any weights, with each link once."""
        sources = self.sources
        once = self.is_directed | (sources < self.targets)
        weights = [self.weights[once]] if len(self.weights) else []
        return [sources[once], self.targets[once], *weights]

    @cached_property
    def neighbours(self) -> tuple[Array, Array]:
        """As `first` and `targets`, with each link followed in both directions."""
        if not self.is_directed:
            return self.first, self.targets
        matrix = self.matrix()
        both = (matrix + matrix.T).sorted_indices()
        return both.indptr.astype(np.uint32), both.indices.astype(np.uint32)

    def class_of_each(self) -> Array:
        """Each link's class. Many weights are binned evenly in their logarithm, and links that
        are a thousand times lighter than the mean all go into the lowest class."""
        distinct = np.unique(self.weights)
        if len(distinct) <= _MOST_CLASSES:
            classes = np.searchsorted(distinct, self.weights)
        else:
            lowest = max(distinct[0], self.weights.mean() / 1000)
            ends = np.geomspace(lowest, distinct[-1], _MOST_CLASSES + 1)[1:-1]
            classes = np.searchsorted(ends, self.weights)
            classes = (np.cumsum(np.bincount(classes) > 0) - 1)[classes]
        return classes.astype(np.uint8) if len(distinct) else np.zeros(len(self.targets), np.uint8)

    @cached_property
    def classes(self) -> WeightClasses:
        if not len(self.targets):
            return WeightClasses(np.ones(1), np.zeros((1, 1)))
        classes = self.class_of_each()
        sizes = np.bincount(classes)
        shape = len(self.nodes), len(sizes)

        def at_each_node(ends: Array) -> Array:
            """The links of each class, indexed [node, class]."""
            counts = np.bincount(ends * np.int64(len(sizes)) + classes, None, math.prod(shape))
            return counts.reshape(shape).astype(float)

        arriving = leaving = at_each_node(self.sources)
        back = np.diag(sizes)
        if self.is_directed:
            arriving = at_each_node(self.targets)
            numbered = self.matrix(classes + 1)
            there, returns = (
                each.multiply(other > 0).tocsr().sorted_indices().data - 1
                for each, other in ((numbered, numbered.T), (numbered.T, numbered))
            )
            back = np.zeros_like(back)
            np.add.at(back, (there, returns), 1)
        paths = arriving.T @ leaving - back
        weights = np.bincount(classes, self.weights) / sizes if len(self.weights) else np.ones(1)
        return WeightClasses(weights, paths / sizes[:, None])


def _links(count: int) -> str:
    return f"{count:,} link{'s' * (count != 1)}"


def _check_weights(listed: Listed, weights: Array) -> None:
    for link in np.flatnonzero(~(np.isfinite(weights) & (weights >= 0)))[:1]:
        source, target = (listed.nodes[ends[link]] for ends in (listed.sources, listed.targets))
        raise InputError(
            f"the link from {brief(source)} to {brief(target)} has the weight {weights[link]:g}; "
            "a weight multiplies the infection probability, so give a finite number, 0 or more"
        )
