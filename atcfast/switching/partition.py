"""Areas for a case that has none, by recursive spectral bisection."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import eigsh

from atcfast._base.arrays import Bools, Floats, Ints

_IMBALANCE = 0.2
_DENSE_BUSES = 300


def partition(n_bus: int, line_from: Ints, line_to: Ints, count: int) -> Ints:
    """Number the buses 1 to `count`: connected areas of similar size, with few lines between them."""
    graph = sparse.coo_array((np.ones(len(line_from)), (line_from, line_to)), shape=(n_bus, n_bus))
    parts = _divide(sparse.csr_array(graph + graph.T), np.arange(n_bus), count)
    area = np.empty(n_bus, dtype=np.int64)
    for number, buses in enumerate(sorted(parts, key=np.min), 1):
        area[buses] = number
    return area


def _divide(graph: sparse.csr_array, buses: Ints, count: int) -> list[Ints]:
    if count == 1:
        return [buses]
    inner = graph[buses][:, buses]
    main = _largest_piece(inner, np.ones(len(buses), dtype=bool))
    first = ~main
    share = count // 2 / count
    if main.sum() > 1 and first.mean() < share * (1 - _IMBALANCE):
        first[main] = _bisect(inner[main][:, main], share)
    parts = int(
        np.clip(round(count * first.mean()), max(1, count - (~first).sum()), min(count - 1, first.sum()))
    )
    return _divide(graph, buses[first], parts) + _divide(graph, buses[~first], count - parts)


def _bisect(graph: sparse.csr_array, share: float) -> Bools:
    """Cut about `share` of a connected graph off one end of its Fiedler vector."""
    size = graph.shape[0]
    order = np.argsort(_fiedler(graph), kind="stable")
    edges = sparse.coo_array(sparse.triu(graph[order][:, order], 1))
    # crossing[k] counts the lines between the first k + 1 buses of that order and the rest.
    crossing = np.cumsum(np.bincount(edges.row, edges.data, size) - np.bincount(edges.col, edges.data, size))[
        :-1
    ]
    taken = np.arange(1, size)
    imbalance = np.abs(np.minimum(taken, size - taken) / (share * size) - 1)
    best = np.lexsort((imbalance, crossing, np.maximum(imbalance, _IMBALANCE)))[0]
    first = np.zeros(size, dtype=bool)
    first[order[: best + 1] if 2 * taken[best] <= size else order[best + 1 :]] = True
    # Stray pieces change sides, which leaves both sides connected.
    return ~_largest_piece(graph, ~_largest_piece(graph, first))


def _fiedler(graph: sparse.csr_array) -> Floats:
    matrix, size = laplacian(graph), graph.shape[0]
    if size <= _DENSE_BUSES:
        values, vectors = np.linalg.eigh(matrix.toarray())
    else:
        values, vectors = eigsh(sparse.csc_array(matrix), k=2, sigma=-1e-6, v0=np.linspace(0, 1, size))
    vector = vectors[:, np.argsort(values)[1]]
    # Fixing the sign and dropping rounding noise gives the same areas on every machine.
    return np.round(vector * np.copysign(1, vector[0]), 9)


def _largest_piece(graph: sparse.csr_array, buses: Bools) -> Bools:
    labels = connected_components(graph[buses][:, buses], directed=False)[1]
    largest = np.zeros_like(buses)
    largest[buses] = labels == np.bincount(labels).argmax()
    return largest
