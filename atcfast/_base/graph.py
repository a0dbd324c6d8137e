"""The connected pieces of a graph."""

from __future__ import annotations

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from atcfast._base.arrays import Bools, Ints


def pieces(size: int, start: Ints, end: Ints, live: Bools) -> Ints:
    """A label per node, shared by the nodes that the live links join."""
    ends = start[live], end[live]
    graph = coo_array((np.ones(len(ends[0])), ends), shape=(size, size))
    return np.asarray(connected_components(graph, directed=False)[1])
