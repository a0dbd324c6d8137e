"""Bring the areas to agree on their borders, for one topology.

Each area pays the penalty lambda * (t - r) + mu**2 * (t - r)**2 on the distance of its response r from the
target t, and after each exchange lambda += 2 * mu**2 * (t - r) and mu *= beta.

Target cascading: the lower areas respond together, then the upper area sets the targets by solving its
own problem. A border between two lower areas has a target too, which costs the upper area nothing but its
penalties. The auxiliary problem principle has no upper area: all respond at once and the target is the
mean of two responses, which is its usual step with alpha = gamma = mu**2 and a proximal weight of twice that.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from atcfast._base.arrays import Floats
from atcfast.dispatch.continuous import QuadraticSolver
from atcfast.dispatch.grid import Opened
from atcfast.dispatch.highs import TangentModel
from atcfast.dispatch.program import Objective
from atcfast.switching.answer import Step
from atcfast.switching.study import MAX_PENALTY, SwitchingStudy
from atcfast.switching.tearing import Tearing

# Applies a function to areas' numbers in the tearing, in order, perhaps on several threads.
AreaMap = Callable[[Callable[[int], Any], Iterable[int]], Iterable[Any]]

_FIRST_CHECK = 8


@dataclass(frozen=True, eq=False)
class Borders:
    """All that passes between areas. `prices` has what each area pays for each of its copies."""

    targets: Floats
    prices: tuple[Floats, ...]

    @classmethod
    def flat(cls, tearing: Tearing) -> Borders:
        return cls(np.zeros(tearing.n_shared), tuple(np.zeros(len(area.shared)) for area in tearing.areas))


class Coordination:
    """The iteration on one topology. It can be stopped at a rough agreement, and taken further."""

    def __init__(
        self, tearing: Tearing, study: SwitchingStudy, opened: Opened, start: Borders, each: AreaMap
    ) -> None:
        self.opened = opened
        self.borders = start
        self.steps: list[Step] = []
        self.points: list[Floats] = []
        self.agreed = False
        self.value = math.inf  # the cost, corrected to first order for the mismatch
        self._tearing, self._study, self._each = tearing, study, each
        self._solvers = [QuadraticSolver(area.program.opening(area.own(opened))) for area in tearing.areas]
        self._penalty = study.penalty

    @property
    def mismatch(self) -> float:
        return self.steps[-1].mismatch if self.steps else math.inf

    def run(self, mismatch: float, cost_change: float, deadline: float, ceiling: float = math.inf) -> bool:
        """Iterate until the areas agree, or it is clear that they cannot at a cost below `ceiling`."""
        self.agreed = False
        next_check = max(_FIRST_CHECK, 2 * len(self.steps))
        earlier = self.borders
        while not self._within(mismatch, cost_change):
            if self.steps and (len(self.steps) >= self._study.max_iterations or time.monotonic() > deadline):
                return False
            if len(self.steps) == next_check:
                next_check *= 2
                if self._costs_more_than(ceiling) or self._cannot_agree(earlier):
                    return False
                earlier = self.borders
            if not self._exchange():
                return False
        self.agreed = True
        return True

    def _within(self, mismatch: float, cost_change: float) -> bool:
        if len(self.steps) < 2:
            return False
        before, now = self.steps[-2:]
        return now.mismatch <= mismatch and abs(now.cost - before.cost) <= cost_change * max(abs(now.cost), 1)

    def _exchange(self) -> bool:
        areas, weight = self._tearing.areas, self._penalty**2
        targets, prices = self.borders.targets, list(self.borders.prices)
        has_upper = self._study.method == "cascade"
        lower = range(int(has_upper), len(areas))

        def respond(index: int) -> Floats | None:
            area = areas[index]
            objective = area.charged(area.program.cost, prices[index], weight, targets[area.shared])
            return self._solvers[index].solve(objective)

        points = list(self._each(respond, lower))
        if any(x is None for x in points):
            return False
        # The targets that the lower areas' penalties alone would choose.
        wanted = [areas[i].copies(x) + prices[i] / (2 * weight) for i, x in zip(lower, points, strict=True)]
        shared = np.concatenate([areas[i].shared for i in lower])
        size = self._tearing.n_shared
        targets = np.bincount(shared, np.concatenate(wanted), size) / np.bincount(shared, minlength=size)
        if has_upper:
            upper = areas[0]
            prices[0] = np.zeros(len(upper.shared))
            points.insert(0, respond(0))
            if points[0] is None:
                return False
            prices[0] = 2 * weight * (upper.copies(points[0]) - targets[upper.shared])
            targets[upper.shared] = upper.copies(points[0])
        for i in lower:
            prices[i] = prices[i] + 2 * weight * (areas[i].copies(points[i]) - targets[areas[i].shared])
        self._record(points, Borders(targets, tuple(prices)))
        self._penalty = min(self._penalty * self._study.penalty_growth, MAX_PENALTY)
        return True

    def _record(self, points: list[Floats], borders: Borders) -> None:
        distance = np.zeros(self._tearing.n_shared)
        cost = payments = 0.0
        for area, x, price in zip(self._tearing.areas, points, borders.prices, strict=True):
            distance[area.shared] += np.abs(area.copies(x) - borders.targets[area.shared])
            cost += area.program.cost.at(x)
            payments += float(price @ area.copies(x))
        self.points, self.borders, self.value = points, borders, cost + payments
        self.steps.append(Step(cost, float((distance * self._tearing.stiffness).max(initial=0)), self.opened))

    def _costs_more_than(self, ceiling: float) -> bool:
        """The two prices of a shared value cancel, so the cheapest plans at those prices are a bound."""
        costs = [area.program.cost for area in self._tearing.areas]
        return self.value >= ceiling and self._least_total(costs, self.borders.prices) >= ceiling

    def _cannot_agree(self, earlier: Borders) -> bool:
        """Prices that drift for good prove it: payments at such prices would cancel in any agreement."""
        drifts = [new - old for new, old in zip(self.borders.prices, earlier.prices, strict=True)]
        size = max(np.abs(drift).max(initial=0) for drift in drifts)
        closing_in = self.mismatch < 0.7 * self.steps[len(self.steps) // 2].mismatch
        if closing_in or size < 1e-7:
            return False
        free = [area.program.no_cost for area in self._tearing.areas]
        return self._least_total(free, tuple(drift / size for drift in drifts)) > 1e-5

    def _least_total(self, costs: list[Objective], prices: tuple[Floats, ...]) -> float:
        def least(index: int) -> float:
            area = self._tearing.areas[index]
            objective = area.charged(costs[index], prices[index], 0.0, np.zeros(len(area.shared)))
            model = TangentModel(self._solvers[index].program, objective)
            model.surround(self.points[index])
            return -math.inf if model.run() is None else model.value

        return sum(self._each(least, range(len(costs))))
