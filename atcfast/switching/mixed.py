"""The choice of lines to open, as a MILP on HiGHS.

A binary z per switchable line is 1 when it is open. Then

    flow - b * (angle_from - angle_to - shift) = slack,    |slack| <= M * z,
    flow_min * (1 - z) <= flow <= flow_max * (1 - z).

Squares in the objective are met by outer approximation: solve with tangents, dispatch the chosen
topology exactly, add tangents there, and repeat until the bounds meet.
"""

from __future__ import annotations

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import highspy
import numpy as np
from scipy import sparse

from atcfast._base.arrays import Floats
from atcfast.dispatch.continuous import dispatch
from atcfast.dispatch.grid import Budget, Opened, room
from atcfast.dispatch.highs import TangentModel
from atcfast.dispatch.program import Objective, Program, pick
from atcfast.switching.spans import angle_spans

# With a good plan to start from, HiGHS's own searches for one, its restarts and its strong branching
# take several times as long as the proof.
_OPTIONS = {
    "mip_allow_restart": False,
    "mip_heuristic_effort": 0.0,
    "mip_heuristic_run_feasibility_jump": False,
    "mip_heuristic_run_rens": False,
    "mip_heuristic_run_rins": False,
    "mip_heuristic_run_root_reduced_cost": False,
    "mip_pscost_minreliable": 0,
}


@dataclass(frozen=True, eq=False)
class Plan:
    """A topology with its exact dispatch."""

    opened: Opened
    x: Floats
    value: float


@dataclass(frozen=True, eq=False)
class Search:
    plan: Plan | None  # None if nothing feasible was found
    bound: float
    timed_out: bool


def plan_for(program: Program, objective: Objective, opened: Opened) -> Plan | None:
    x = dispatch(program.opening(opened), objective)
    return None if x is None else Plan(opened, x, objective.at(x))


def relative_gap(value: float, bound: float) -> float:
    return max(value - bound, 0.0) / max(abs(value), 1e-6)


class SwitchingModel:
    """`whole` says that the program is a whole grid, which must stay in one piece by its own lines.

    The deadline is a value of time.monotonic().
    """

    def __init__(
        self,
        program: Program,
        objective: Objective,
        budgets: Sequence[Budget],
        deadline: float,
        *,
        whole: bool,
    ) -> None:
        grid = program.grid
        self._program, self._objective, self._whole = program, objective, whole
        self._deadline = deadline
        self._lines = lines = np.flatnonzero(grid.switchable)
        flows, count = program.first_flow + lines, len(lines)
        low, high = grid.flow_min[lines], grid.flow_max[lines]
        column_min, column_max = program.column_min.copy(), program.column_max.copy()
        column_min[flows], column_max[flows] = np.minimum(low, 0), np.maximum(high, 0)
        relaxed = replace(program.opening(lines.tolist()), column_min=column_min, column_max=column_max)
        self._model = model = TangentModel(relaxed, objective)
        self._open = model.add_columns(np.zeros(count), np.zeros(count), np.ones(count))
        model.highs.changeColsIntegrality(count, self._open, np.full(count, highspy.HighsVarType.kInteger))

        span = angle_spans(grid, lines, room(budgets, grid.switchable), deadline, whole=whole)
        big_m = np.abs(grid.susceptance[lines]) * (span + np.abs(grid.shift[lines]))
        width, target = model.width, program.row_min[lines]
        law = sparse.csr_array(program.matrix[lines])
        law.resize(count, width)
        model.add_rows(law - pick(self._open, width, big_m), -np.inf, target)
        model.add_rows(law + pick(self._open, width, big_m), target, np.inf)
        model.add_rows(pick(flows, width) + pick(self._open, width, high), -np.inf, high)
        model.add_rows(pick(flows, width) + pick(self._open, width, low), low, np.inf)
        for budget in budgets:
            self._limit(budget)

    def _limit(self, budget: Budget) -> None:
        self._restrict(budget.lines[self._lines].astype(float), budget.limit)

    def _exclude(self, opened: Opened) -> None:
        """Forbid exactly this topology."""
        self._restrict(np.where(np.isin(self._lines, list(opened)), 1.0, -1.0), len(opened) - 1)

    def _restrict(self, weights: Floats, most: int) -> None:
        row = sparse.csr_array(weights[None, :]) @ pick(self._open, self._model.width)
        self._model.add_rows(row, -np.inf, most)

    def solve(self, start: Plan | None, gap: float) -> Search:
        """Find the best plan to within a relative gap."""
        model, best, bound = self._model, start, -math.inf
        model.highs.setOptionValue("mip_rel_gap", gap / 2 if self._objective.quadratic.any() else gap)
        model.surround(np.zeros(model.width) if start is None else start.x)
        if start is not None:
            for option, value in _OPTIONS.items():
                model.highs.setOptionValue(option, value)
        seen: set[Opened] = set()
        while True:
            if best is not None:
                values = np.r_[model.lifted(best.x), np.isin(self._lines, list(best.opened))]
                model.highs.setSolution(len(values), np.arange(len(values), dtype=np.int32), values)
            point = model.run_interruptibly(self._deadline - time.monotonic())
            if point is None and not model.timed_out:
                return Search(best, math.inf if best is None else best.value, False)
            bound = max(bound, model.highs.getInfo().mip_dual_bound)
            if point is None:
                return Search(best, bound, True)
            timed_out = model.timed_out
            opened = frozenset(self._lines[point[self._open] > 0.5].tolist())
            cuts = self._program.grid.cuts(opened) if self._whole else []
            if best is not None and opened == best.opened:
                plan: Plan | None = best
            else:
                plan = None if cuts else plan_for(self._program, self._objective, opened)
            if plan is not None and (best is None or plan.value < best.value):
                best = plan
            if best is not None and relative_gap(best.value, bound) <= gap:
                return Search(best, bound, False)
            if timed_out:
                return Search(best, bound, True)
            for cut in cuts:
                self._limit(cut)
            if plan is None or opened in seen:
                # Its true cost is known by now: only the solver's tolerances made it look better.
                self._exclude(opened)
            else:
                seen.add(opened)
                model.add_tangents(plan.x)
                model.add_tangents(point)
