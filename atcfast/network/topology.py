"""Islands, and which outages split them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from atcfast._base.arrays import Bools, Ints, read_only
from atcfast._base.jit import jit_if_large
from atcfast.case import Case
from atcfast.columns import Bus, BusType
from atcfast.errors import InputError


@dataclass(frozen=True, eq=False)
class Topology:
    """An island is live when it has a unit in service at a PV or reference bus.

    Branches split an island exactly when some of their cycle labels XOR to 0, but for a chance of
    2^-64 of a false alarm. So a bridge is a live branch whose label is 0.
    """

    island: Ints  # per bus, numbered from 0; -1 where dead
    branch_is_live: Bools
    unit_is_live: Bools
    cycle_labels: NDArray[np.uint64]

    @classmethod
    def of(cls, case: Case) -> Topology:
        rows = np.flatnonzero(case.branch_in_service)
        ends = np.array([case.from_index[rows], case.to_index[rows]], dtype=np.int64)
        labels = np.random.default_rng(0).integers(1, 2**64, len(rows), dtype=np.uint64)
        piece = _label_cycles(case.n_bus, ends, labels)
        cycle_labels = np.zeros(case.n_branch, dtype=np.uint64)
        cycle_labels[rows] = labels

        regulates = case.gen_in_service & (case.bus[case.gen_bus_index, Bus.TYPE] != BusType.PQ)
        live_pieces = np.unique(piece[case.gen_bus_index[regulates]])
        if not live_pieces.size:
            raise InputError("the case has no unit in service at a PV or reference bus, so no slack")
        island = np.where(np.isin(piece, live_pieces), np.searchsorted(live_pieces, piece), -1)
        return cls(
            read_only(island),
            read_only(case.branch_in_service & (island[case.from_index] >= 0)),
            read_only(case.gen_in_service & (island[case.gen_bus_index] >= 0)),
            read_only(cycle_labels),
        )


@jit_if_large
def _label_cycles(buses: int, ends: Ints, labels: NDArray[np.uint64]) -> Ints:
    """Number the connected pieces, and give each branch of a spanning forest the XOR of the random
    labels of the branches whose cycle runs through it."""
    count = ends.shape[1]
    # Each bus's branch ends form a linked list; 0 ends it, and entry e + 1 stands for end e.
    first, following = np.zeros(buses, dtype=np.int64), np.zeros(2 * count, dtype=np.int64)
    for end in range(2 * count):
        bus = ends[end % 2, end // 2]
        following[end], first[bus] = first[bus], end + 1

    piece, order = np.zeros(buses, dtype=np.int64), np.zeros(buses, dtype=np.int64)
    reached_by, in_forest = np.zeros(buses, dtype=np.int64), np.zeros(count, dtype=np.int64)
    visited = queued = pieces = 0
    for seed in range(buses):
        if piece[seed]:
            continue
        pieces += 1
        piece[seed], order[queued] = pieces, seed
        queued += 1
        while visited < queued:
            entry = first[order[visited]]
            visited += 1
            while entry:
                end = entry - 1
                neighbour = ends[1 - end % 2, end // 2]
                if not piece[neighbour]:
                    piece[neighbour], order[queued], reached_by[neighbour] = pieces, neighbour, entry
                    in_forest[end // 2] = 1
                    queued += 1
                entry = following[end]

    crossing = np.zeros(buses, dtype=np.uint64)
    for end in range(2 * count):
        if not in_forest[end // 2]:
            crossing[ends[end % 2, end // 2]] ^= labels[end // 2]
    for position in range(buses - 1, -1, -1):
        bus = order[position]
        if reached_by[bus]:
            end = reached_by[bus] - 1
            labels[end // 2] = crossing[bus]
            crossing[ends[end % 2, end // 2]] ^= crossing[bus]
    return piece
