"""How far apart the angles at the ends of an open line can be.

The ends of an open line are joined by some path of closed lines, and each of those allows a bounded
angle. The bound is the shortest such path after the other openings have done their worst. It sets the
big M of the MILP, whose speed depends on little else.
"""

from __future__ import annotations

import heapq
import math
import time

import numpy as np

from atcfast._base.arrays import Floats, Ints
from atcfast.dispatch.grid import Grid

_MAX_PATHS_PER_LINE = 150


def angle_spans(grid: Grid, lines: Ints, max_open: int, deadline: float, *, whole: bool) -> Floats:
    """Bound |angle_from - angle_to| for each of `lines`, while it and max_open - 1 more are open.

    In a `whole` grid openings that leave no path are forbidden; in one area the path may lie outside.
    """
    paths = _Paths(grid, set(lines.tolist()))
    spans = grid.angle_bound[grid.line_from[lines]] + grid.angle_bound[grid.line_to[lines]]
    for place, line in enumerate(lines.tolist()):
        if time.monotonic() < deadline:
            spans[place] = paths.worst(line, max_open, spans[place], whole)
    return spans


class _Paths:
    def __init__(self, grid: Grid, switchable: set[int]) -> None:
        self._switchable = switchable
        self._ends = list(zip(grid.line_from.tolist(), grid.line_to.tolist(), strict=True))
        extremes = np.array([grid.flow_min, grid.flow_max]) / grid.susceptance + grid.shift
        lengths = np.abs(extremes).max(axis=0).tolist()
        self._neighbours: list[list[tuple[int, int, float]]] = [[] for _ in range(grid.n_bus)]
        for line, (start, end) in enumerate(self._ends):
            self._neighbours[start].append((end, line, lengths[line]))
            self._neighbours[end].append((start, line, lengths[line]))

    def worst(self, line: int, max_open: int, cap: float, whole: bool) -> float:
        pending = [frozenset([line])]
        seen = set(pending)
        longest = 0.0
        while pending:
            if len(seen) > _MAX_PATHS_PER_LINE:
                return min(cap, self._disjoint(line, max_open))
            opened = pending.pop()
            length, path = self._shortest(line, opened)
            if math.isinf(length) and whole:
                continue
            longest = max(longest, length)
            if longest >= cap:
                return cap
            if len(opened) < max_open:
                # Only an opening on the shortest path can lengthen it.
                further = {opened | {step} for step in path if step in self._switchable} - seen
                seen |= further
                pending += further
        return longest

    def _disjoint(self, line: int, max_open: int) -> float:
        """Of max_open paths that share no switchable line, one survives."""
        used, length = frozenset([line]), 0.0
        for _ in range(max_open):
            length, path = self._shortest(line, used)
            used |= self._switchable.intersection(path)
        return length

    def _shortest(self, line: int, opened: frozenset[int]) -> tuple[float, tuple[int, ...]]:
        # SciPy's Dijkstra cannot stop at a target, and the target here is a few buses away.
        start, end = self._ends[line]
        heap: list[tuple[float, int, tuple[int, ...]]] = [(0.0, start, ())]
        settled = set()
        while heap:
            distance, bus, path = heapq.heappop(heap)
            if bus == end:
                return distance, path
            if bus not in settled:
                settled.add(bus)
                for other, step, length in self._neighbours[bus]:
                    if other not in settled and step not in opened:
                        heapq.heappush(heap, (distance + length, other, (*path, step)))
        return math.inf, ()
