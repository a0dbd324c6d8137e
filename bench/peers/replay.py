"""The references, made as quick as their solvers allow, and able to repeat just the solvers' work.

A first pass gives the answers and records each call to the solver. Timing the replay leaves out all that
Python does to set a problem up, which a determined user could compile away.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import highspy
import numpy as np

from . import highs
from .flows import LinearModel
from .grid import Array
from .ipopt import AcProgram
from .problem import Point, Problem
from .transfer import Reference

# A warm start needs a few pivots at most, so scaling and steepest-edge weights cost more than they save.
HIGHS_OPTIONS: dict[str, Any] = {
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
}
IPOPT_OPTIONS: dict[str, Any] = {"tol": 1e-6}
IPOPT_WARM_START: dict[str, Any] = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-5,
    "warm_start_bound_push": 1e-6,
    "warm_start_mult_bound_push": 1e-6,
}


class WarmHighs(Reference):
    """MW limits, no contingencies. Each LP stays loaded, takes only what changed, and keeps its basis."""

    def __init__(self, ppc: Mapping[str, Any], **study: Any) -> None:
        super().__init__(ppc, **study)
        self._programs: list[highs.LinearProgram] = []  # the first, and the one now loaded
        self._calls: list[Callable[[], object]] = []

    def _optimum(self, problem: Problem, models: Sequence[LinearModel], tie_break: bool) -> Point | None:
        program = highs.linear_program(problem, models)[0]
        if not self._programs:
            self._solver = highs.load(program, **HIGHS_OPTIONS)
            self._programs = [program, program]
        calls = self._calls_to_solve(program)
        for call in calls:
            call()
        self._calls += calls
        self._programs[1] = program
        if self._solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return highs.solve(problem, models, tie_break)
        solution = self._solver.getSolution()
        if tie_break:
            return problem.point(highs.least_movement(program, solution, problem.moves.room))
        return problem.point(np.array(solution.col_value))

    def _calls_to_solve(self, new: highs.LinearProgram) -> list[Callable[[], object]]:
        solver, old = self._solver, self._programs[1]
        calls: list[Callable[[], object]] = [
            partial(solver.changeCoeff, int(row), int(column), float(new.matrix[row, column]))
            for row, column in zip(*(new.matrix - old.matrix).nonzero(), strict=True)
        ]
        for change, before, after in (
            (solver.changeColsBounds, (old.low, old.high), (new.low, new.high)),
            (solver.changeRowsBounds, (old.row_low, old.row_high), (new.row_low, new.row_high)),
        ):
            where = np.flatnonzero(np.not_equal(before, after).any(axis=0)).astype(np.int32)
            if len(where):
                calls.append(partial(change, len(where), where, after[0][where], after[1][where]))
        return [*calls, solver.run]

    def recording(self) -> list[Callable[[], object]]:
        """The calls of both steps since the first problem, closed into a loop that ends where it began."""
        calls = []
        for step in (self.dc_step, self):
            assert isinstance(step, WarmHighs)
            for call in (back := step._calls_to_solve(step._programs[0])):
                call()
            calls += step._calls[1:] + back[:-1]
        return calls


class WarmIpopt(Reference):
    """Scalar expression graphs, and each start taken from the first problem's solution and multipliers."""

    def __init__(self, ppc: Mapping[str, Any], **study: Any) -> None:
        super().__init__(ppc, **study)
        self._first: dict[str, Any] = {}
        self._calls: list[Callable[[], object]] = []

    def _optimum(self, problem: Problem, models: Sequence[LinearModel], tie_break: bool) -> Point | None:
        if not self._first:
            solution = AcProgram(problem, **IPOPT_OPTIONS).run()
            self._first = {"x0": solution["x"], "lam_x0": solution["lam_x"], "lam_g0": solution["lam_g"]}
        else:
            barrier = "adaptive" if problem.grid.n > 1000 else "monotone"  # the quicker at each size
            program = AcProgram(
                problem, expand=True, mu_strategy=barrier, **IPOPT_OPTIONS, **IPOPT_WARM_START
            )
            start = dict(self._first)
            if start["lam_g0"].numel() != program.row_count:  # an outage cut buses off
                del start["lam_g0"]
            self._calls.append(partial(program.run, **start))
            solution = program.run(**start)
        x: Array = solution["x"].full().ravel()
        return problem.point(x)

    def recording(self) -> list[Callable[[], object]]:
        return self._calls
