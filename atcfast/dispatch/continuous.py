"""Dispatch on a fixed topology: OSQP, checked, with HiGHS as the last resort."""

from __future__ import annotations

import logging

import numpy as np
import osqp
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from atcfast._base import osqp_guard
from atcfast._base.arrays import Floats
from atcfast.dispatch.highs import solve_by_tangents
from atcfast.dispatch.program import Objective, Program

_log = logging.getLogger(__name__)
# Polishing mostly turns a rough answer into the exact one; where it does not, OSQP goes on from there.
_ACCURACIES = (1e-4, 1e-6, 1e-8, 1e-10)
_TOLERANCE = 1e-8
_MAX_ITERATIONS = 10_000
_REGULARISATION = 1e-9


def dispatch(program: Program, objective: Objective) -> Floats | None:
    """The exact optimum, or None if the program is infeasible."""
    if objective.quadratic.any():
        return QuadraticSolver(program).solve(objective)
    return solve_by_tangents(program, objective)


class QuadraticSolver:
    """Solves one Program under objectives that change from call to call, each from the last answer."""

    def __init__(self, program: Program) -> None:
        self.program = program
        size = program.matrix.shape[1]
        self._matrix = sparse.csc_matrix(sparse.vstack([program.matrix, sparse.eye_array(size)]))
        self._low = np.r_[program.row_min, program.column_min]
        self._high = np.r_[program.row_max, program.column_max]
        self._osqp: osqp.OSQP | None = None
        self._transposed = self._matrix.T
        self._quadratic = np.zeros(size)
        self._face: _Face | None = None

    def solve(self, objective: Objective) -> Floats | None:
        same_curvature = np.array_equal(objective.quadratic, self._quadratic)
        if self._face is not None and same_curvature:
            x, y = self._face.optimum(objective)
            if self._is_optimal(objective, x, y):
                return x
        solver = self._loaded_with(objective, same_curvature)
        for accuracy in _ACCURACIES:
            solver.update_settings(eps_abs=accuracy, eps_rel=accuracy)
            answer = osqp_guard.solve(solver)
            if answer.info.status_val != osqp.SolverStatus.OSQP_SOLVED:
                break
            if self._is_optimal(objective, answer.x, answer.y):
                self._face = _Face(
                    self._matrix, self._low, self._high, np.array(answer.x), np.array(answer.y)
                )
                return np.array(answer.x)
        _log.debug("OSQP ended as %r; HiGHS takes over", answer.info.status)
        self._osqp = self._face = None
        return solve_by_tangents(self.program, objective)

    def _loaded_with(self, objective: Objective, same_curvature: bool) -> osqp.OSQP:
        hessian = 2 * objective.quadratic
        if self._osqp is None:
            size = len(hessian)
            diagonal = sparse.csc_matrix((hessian, np.arange(size), np.arange(size + 1)), shape=(size, size))
            self._osqp = osqp.OSQP()
            self._osqp.setup(
                diagonal,
                objective.linear,
                self._matrix,
                self._low,
                self._high,
                verbose=False,
                polishing=True,
                max_iter=_MAX_ITERATIONS,
                check_dualgap=False,
                adaptive_rho_interval=50,
            )
        elif same_curvature:
            self._osqp.update(q=objective.linear)
        else:
            self._osqp.update(q=objective.linear, Px=hessian)
        self._quadratic = objective.quadratic
        return self._osqp

    def _is_optimal(self, objective: Objective, x: Floats, y: Floats) -> bool:
        """The KKT conditions: rows within bounds and pressed on only at a bound, and a gradient of 0."""
        rows = self._matrix @ x
        size = 1 + np.abs(objective.linear).max()
        off_bound = rows - np.clip(rows + y / size, self._low, self._high)
        gradient = 2 * objective.quadratic * x + objective.linear + self._transposed @ y
        return bool(np.abs(off_bound).max() <= _TOLERANCE and np.abs(gradient).max() <= _TOLERANCE * size)


class _Face:
    """The limits that bound one answer. While the same ones bind, the next answer is one linear solve."""

    def __init__(self, matrix: sparse.csc_matrix, low: Floats, high: Floats, x: Floats, y: Floats) -> None:
        self._matrix, self._x, self._y = matrix, x, y
        self._rows = np.flatnonzero((low == high) | (np.abs(y) > _TOLERANCE))
        self._bounds = np.where(y > 0, high, low)[self._rows]
        self._factor: SuperLU | None = None

    def optimum(self, objective: Objective) -> tuple[Floats, Floats]:
        size = len(self._x)
        if self._factor is None:
            self._factor = splu(self._kkt(objective))
        # Regularising toward the last answer copes with dependent limits and with units of equal cost.
        right = np.concatenate(
            [
                _REGULARISATION * self._x - objective.linear,
                self._bounds - _REGULARISATION * self._y[self._rows],
            ]
        )
        solution = self._factor.solve(right)
        self._x, self._y = solution[:size], np.zeros_like(self._y)
        self._y[self._rows] = solution[size:]
        return self._x, self._y

    def _kkt(self, objective: Objective) -> sparse.csc_array:
        active = self._matrix[self._rows].tocoo()
        diagonal = np.r_[
            2 * objective.quadratic + _REGULARISATION, np.full(len(self._rows), -_REGULARISATION)
        ]
        place, row = np.arange(len(diagonal)), active.row + len(self._x)
        entries = np.r_[diagonal, active.data, active.data]
        return sparse.csc_array((entries, (np.r_[place, row, active.col], np.r_[place, active.col, row])))
