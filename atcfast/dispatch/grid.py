"""The data of a least-cost DC dispatch, for a whole grid or one area of it."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from atcfast._base import graph as _graph
from atcfast._base.arrays import Bools, Floats, Ints
from atcfast.case.costs import UnitCosts

# Opened lines, by their place in a Grid's arrays.
Opened = frozenset[int]


@dataclass(frozen=True, eq=False)
class Budget:
    """At most `limit` of the lines in the mask may be open."""

    lines: Bools
    limit: int

    def left(self, opened: Collection[int]) -> int:
        return self.limit - int(self.lines[list(opened)].sum())


def room(budgets: Collection[Budget], lines: Bools, opened: Collection[int] = ()) -> int:
    """A bound on how many of the lines in the mask may be opened besides `opened`."""
    covering = [budget.left(opened) for budget in budgets if budget.lines[lines].all()]
    touching = sum(budget.left(opened) for budget in budgets if budget.lines[lines].any())
    return min(int(lines.sum()), touching, *covering)


@dataclass(frozen=True, eq=False)
class Grid:
    """Elements in service only. Powers are in pu and angles in radians.

    Costs are scaled so that a typical marginal cost is 1, which keeps every solver's tolerances and
    the penalty weights meaningful in any currency.
    """

    load: Floats
    angle_bound: Floats  # 0 at a reference bus
    bus_area: Ints
    unit_bus: Ints
    p_min: Floats
    p_max: Floats
    costs: UnitCosts
    line_from: Ints
    line_to: Ints
    susceptance: Floats
    shift: Floats
    flow_min: Floats  # while closed; finite, since the angles are bounded
    flow_max: Floats
    switchable: Bools

    @property
    def n_bus(self) -> int:
        return len(self.load)

    @property
    def n_unit(self) -> int:
        return len(self.unit_bus)

    @property
    def n_line(self) -> int:
        return len(self.line_from)

    @property
    def line_area(self) -> Ints:
        """A tie line belongs to the area of its from bus."""
        return self.bus_area[self.line_from]

    def closed(self, opened: Collection[int]) -> Bools:
        mask = np.ones(self.n_line, dtype=bool)
        mask[list(opened)] = False
        return mask

    def components(self, lines: Bools) -> Ints:
        """Label each bus with the piece that the given lines join it to."""
        return _graph.pieces(self.n_bus, self.line_from, self.line_to, lines)

    def allows(self, opened: Collection[int], budgets: Collection[Budget]) -> bool:
        return all(budget.left(opened) >= 0 for budget in budgets) and not self.cuts(opened)

    def cuts(self, opened: Collection[int]) -> list[Budget]:
        """For each piece that these openings cut off, the rule that one line to it stays closed."""
        piece = self.components(self.closed(opened))
        at_from, at_to = piece[self.line_from], piece[self.line_to]
        severed = at_from != at_to
        borders = (
            severed & ((at_from == label) | (at_to == label))
            for label in np.union1d(at_from[severed], at_to[severed])
        )
        return [Budget(border, int(border.sum()) - 1) for border in borders]
