"""The links of a network, from a NetworkX graph, an adjacency matrix or an edge list."""

import os
from collections.abc import Iterable, Iterator
from itertools import chain
from numbers import Real
from typing import Any

import numpy as np

from mesa_sir.errors import InputError, brief
from mesa_sir.io.links import (
    TRIANGLE,
    Column,
    Columns,
    Listed,
    from_file,
    from_rows,
    hashable,
    require_few,
)
from mesa_sir.support.arrays import Array


def read_links(given: Any, columns: Columns) -> Listed:
    """From a file's name, a NetworkX graph, a matrix, a DataFrame or a list of rows."""
    if isinstance(given, str | os.PathLike):
        return from_file(given, columns)
    if hasattr(given, "adjacency"):
        return _from_graph(given, _only_a_weight(columns, "a graph"))
    if _is_matrix(given):
        if not isinstance(weight := _only_a_weight(columns, "a matrix"), bool):
            raise InputError(f"weight={weight!r} has no meaning for a matrix; leave it out")
        return _from_matrix(given, weight)
    if hasattr(given, "itertuples"):
        cells = given.astype(object).where(given.notna(), None).itertuples(index=False, name=None)
        return from_rows(list(map(str, given.columns)), enumerate(cells, 1), columns)
    rows = given.tolist() if isinstance(given, np.ndarray) else given
    rows = list(rows) if isinstance(rows, Iterable) else [rows]
    if not all(isinstance(row, tuple | list) for row in rows):
        raise InputError(
            f"{brief(given)} is not a network; give a graph, a matrix, a table of links or a "
            "file. For batch_run, which would sweep a graph's nodes, give Network(graph)"
        )
    return from_rows([], enumerate(map(hashable, rows), 1), columns)


def is_graph_or_table(given: object) -> bool:
    """Whether it is one network, though Python could loop over it."""
    return hasattr(given, "adjacency") or getattr(given, "ndim", None) == 2


def _is_matrix(given: Any) -> bool:
    """A square array is a matrix, and so is a DataFrame whose rows are named as its columns are."""
    if hasattr(given, "itertuples"):
        return given.index.equals(given.columns)
    is_square = isinstance(given, np.ndarray) and given.shape == (len(given), len(given))
    return is_square or hasattr(given, "tocoo")


def _only_a_weight(columns: Columns, what: str) -> Column | bool:
    if columns.source is not None or columns.target is not None:
        raise InputError(f"source= and target= name a table's columns, and this is {what}")
    return columns.weight


def _from_graph(graph: Any, weight: Column | bool) -> Listed:
    """An undirected link is listed from both ends, as NetworkX stores it."""
    nodes, neighbours = zip(*graph.adjacency(), strict=True) if len(graph) else ((), ())
    degrees = np.fromiter(map(len, neighbours), np.int64, len(nodes))
    require_few(degrees.sum() / (1 if graph.is_directed() else 2))
    ends: Iterable[Any] = chain.from_iterable(neighbours)
    if nodes != tuple(range(len(nodes))):
        ends = map({node: place for place, node in enumerate(nodes)}.__getitem__, ends)
    sources = np.repeat(np.arange(len(nodes), dtype=np.int32), degrees)
    targets = np.fromiter(ends, np.int32, len(sources))

    def attributes() -> Iterator[Any]:
        return chain.from_iterable(each.values() for each in neighbours)

    if graph.is_multigraph():  # it has the attributes of each of its parallel links
        repeats = np.fromiter(map(len, attributes()), np.int64)
        sources, targets = np.repeat([sources, targets], repeats, axis=1)
    listed = Listed(nodes, sources, targets, None, graph.is_directed())
    links = attributes()
    if graph.is_multigraph():
        links = chain.from_iterable(each.values() for each in links)
    name = weight if isinstance(weight, str) else "weight"
    weights = [] if weight is False else [each.get(name) if each else None for each in links]
    if weights.count(None) < len(weights):
        return listed._replace(weights=_as_weights(weights))
    if not isinstance(weight, bool):
        raise InputError(f"weight={weight!r}: no link has that attribute; check its name")
    return listed


def _as_weights(values: list[object]) -> Array:
    """A missing weight is 1."""
    for kind in set(map(type, values)):
        if not issubclass(kind, Real | None):
            wrong = next(value for value in values if type(value) is kind)
            raise InputError(f"a link has the weight {brief(wrong)}; give a number")
    return np.array([1 if value is None else value for value in values], float)


def _from_matrix(given: Any, has_weights: bool) -> Listed:
    from scipy import sparse

    if len(given.shape) != 2 or given.shape[0] != given.shape[1]:
        raise InputError(
            f"a matrix of shape {given.shape} is not square; give each node a row and a column"
        )
    if np.asarray(given.data if sparse.issparse(given) else given).dtype.kind not in "biufO":
        raise InputError("the matrix holds something other than real numbers; give weights")
    try:
        matrix = sparse.coo_array(given if sparse.issparse(given) else np.asarray(given, float))
    except (TypeError, ValueError):
        raise InputError("the matrix holds something other than numbers; give weights") from None
    require_few(matrix.nnz / 2)
    matrix = sparse.csr_array(matrix, dtype=float)
    matrix.eliminate_zeros()
    links = matrix.tocoo()
    is_directed = bool((matrix != matrix.T).nnz)
    notes = []
    if is_directed and ((links.row <= links.col).all() or (links.row >= links.col).all()):
        notes.append(TRIANGLE)
    nodes = list(given.index) if hasattr(given, "itertuples") else range(matrix.shape[0])
    weights = links.data if has_weights and (links.data != 1).any() else None
    return Listed(nodes, links.row, links.col, weights, is_directed, tuple(notes))
