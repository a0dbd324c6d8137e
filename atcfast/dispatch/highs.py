"""A Program on HiGHS, with each square in its objective replaced by tangents from below."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import highspy
import numpy as np
from scipy import sparse

from atcfast._base.arrays import Floats, Ints
from atcfast.dispatch.program import Objective, Program, pick
from atcfast.errors import InputError, SolverError

_Status = highspy.HighsModelStatus
# Tangents at these distances, in pu, on both sides of a point miss a square by at most 1/9 of its rise.
_LADDER = 2.0 ** np.arange(-7, 4)
_STUCK = (_Status.kUnknown, _Status.kNotset, _Status.kSolveError)
_MAX_ROUNDS = 200
_EXACT = 1e-11


@contextmanager
def own_scheduler() -> Iterator[None]:
    """HiGHS keeps a calling thread's first number of threads, and refuses any later solve with another."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


class TangentModel:
    """Columns are the program's, then one height for each square, then whatever is added."""

    def __init__(self, program: Program, objective: Objective) -> None:
        self.program = program
        self.objective = objective
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("threads", 1)
        self._squared = np.flatnonzero(objective.quadratic)
        # Each square is completed around its own minimum, if in reach, so that no large terms cancel.
        weight = objective.quadratic[self._squared]
        self._low, self._high = program.column_min[self._squared], program.column_max[self._squared]
        self._vertex = np.clip(-objective.linear[self._squared] / (2 * weight), self._low, self._high)
        linear = objective.linear.copy()
        linear[self._squared] += 2 * weight * self._vertex
        self.highs.changeObjectiveOffset(objective.constant - float(weight @ self._vertex**2))
        self.add_columns(linear, program.column_min, program.column_max)
        count = len(weight)
        self._heights = self.add_columns(np.ones(count), np.zeros(count), np.full(count, np.inf))
        self.add_rows(program.matrix, program.row_min, program.row_max)

    @property
    def width(self) -> int:
        return self.highs.getNumCol()

    def add_columns(self, cost: Floats, low: Floats, high: Floats) -> Ints:
        columns = np.arange(self.width, self.width + len(cost), dtype=np.int32)
        self.highs.addVars(len(cost), low, high)
        self.highs.changeColsCost(len(cost), columns, cost)
        return columns

    def add_rows(self, matrix: sparse.csr_array, low: Floats | float, high: Floats | float) -> None:
        count = matrix.shape[0]
        low, high = np.full(count, low, dtype=float), np.full(count, high, dtype=float)
        status = self.highs.addRows(count, low, high, matrix.nnz, matrix.indptr, matrix.indices, matrix.data)
        if status == highspy.HighsStatus.kError:
            raise SolverError("HiGHS refused the dispatch: a reactance, limit or cost is far out of scale")

    def add_tangents(self, x: Floats, offsets: Sequence[float] = (0.0,)) -> None:
        points = np.sort(np.clip(np.add.outer(offsets, x[self._squared]), self._low, self._high), axis=0)
        distinct = np.diff(points, axis=0, prepend=-np.inf) > 0
        square, point = np.nonzero(distinct)[1], points[distinct]
        weight, distance = self.objective.quadratic[self._squared[square]], point - self._vertex[square]
        slope = 2 * weight * distance
        rows = pick(self._heights[square], self.width) - pick(self._squared[square], self.width, slope)
        self.add_rows(rows, weight * distance**2 - slope * point, np.inf)

    def surround(self, x: Floats) -> None:
        """Add tangents that are dense near x and sparse far from it."""
        self.add_tangents(x, (0.0, *_LADDER, *-_LADDER))

    def reshape(self, program: Program, lines: Collection[int]) -> None:
        """Open or close these lines, as they are in another topology of the same program."""
        for line in lines:
            flow = program.first_flow + line
            self.highs.changeRowBounds(line, program.row_min[line], program.row_max[line])
            self.highs.changeColBounds(flow, program.column_min[flow], program.column_max[flow])

    @property
    def value(self) -> float:
        """The last optimum, which is never above the true objective's."""
        return self.highs.getObjectiveValue()

    def lifted(self, x: Floats) -> Floats:
        """x with the exact heights of its squares appended."""
        return np.r_[x, self.objective.quadratic[self._squared] * (x[self._squared] - self._vertex) ** 2]

    def run(self, seconds: float = math.inf) -> Floats | None:
        """The best point found, over all columns; None if there is none or time ran out first."""
        self.highs.setOptionValue("time_limit", max(seconds, 0.0))
        self.highs.run()
        if self.highs.getModelStatus() in _STUCK and math.isinf(seconds):
            # The simplex method can lose its way on an infeasible grid, above all from an old basis.
            self.highs.clearSolver()
            self.highs.setOptionValue("solver", "ipm")
            self.highs.run()
            self.highs.setOptionValue("solver", "choose")
        status = self.highs.getModelStatus()
        if status == _Status.kUnbounded:
            raise InputError("the cost has no minimum: units with infinite limits can trade without end")
        if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible):
            return None
        if status not in (_Status.kOptimal, _Status.kTimeLimit, _Status.kInterrupt):
            raise SolverError(f"HiGHS gave up on the dispatch: {self.highs.modelStatusToString(status)}")
        if status != _Status.kOptimal and self.highs.getInfo().primal_solution_status != 2:
            return None
        return np.array(self.highs.getSolution().col_value)

    def run_interruptibly(self, seconds: float) -> Floats | None:
        """Like `run`, but in a worker thread, so that Ctrl-C is heard during a long search."""
        self.highs.HandleUserInterrupt = True
        with ThreadPoolExecutor(1) as pool:
            try:
                return pool.submit(self.run, seconds).result()
            except KeyboardInterrupt:
                self.highs.cancelSolve()
                raise
            finally:
                pool.shutdown()
                self.highs.HandleUserInterrupt = False

    @property
    def timed_out(self) -> bool:
        return self.highs.getModelStatus() == _Status.kTimeLimit


def solve_by_tangents(program: Program, objective: Objective) -> Floats | None:
    """Kelley's cutting planes: exact at once for a linear cost. None if the program is infeasible."""
    model = TangentModel(program, objective)
    if objective.quadratic.any():
        model.highs.setOptionValue("primal_feasibility_tolerance", 1e-9)
    size = len(objective.linear)
    model.surround(np.zeros(size))
    previous = None
    for _ in range(_MAX_ROUNDS):
        point = model.run()
        if point is None:
            return None
        x = point[:size]
        value = objective.at(x)
        shortfall = value - model.value
        # The point stays put once the newest tangents cut off less than HiGHS's own tolerance.
        if shortfall <= _EXACT * max(abs(value), 1.0) or (
            previous is not None and np.allclose(x, previous, 0, 1e-9)
        ):
            return x
        model.add_tangents(x)
        previous = x
    raise SolverError("the quadratic costs did not converge on HiGHS")
