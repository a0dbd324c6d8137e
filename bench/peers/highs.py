"""The full-size linear problem on HiGHS."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import highspy
import numpy as np
import scipy.sparse as sp

from .flows import LinearModel
from .grid import Array, selector
from .ipopt import least_squares_point
from .problem import Point, Problem


class LinearProgram(NamedTuple):
    """Maximise gain @ x. The shape depends on the study alone, so that scenarios can share one basis."""

    gain: Array
    low: Array
    high: Array
    matrix: sp.csr_array
    row_low: Array
    row_high: Array


class Discs(NamedTuple):
    """MVA limits: |matrix @ x + constant| <= radius."""

    matrix: sp.csr_array
    constant: Array
    radius: Array


def linear_program(problem: Problem, models: Sequence[LinearModel]) -> tuple[LinearProgram, Discs]:
    """The problem with MW limits, and the MVA limits that tighten them."""
    grid, count, size = problem.grid, len(problem.moves.room), models[0].s_bus.matrix.shape[1]
    width = count + size * len(models)
    injected = problem.moves.injection(grid) @ selector(np.arange(count), width)
    columns = [(np.zeros(count), problem.moves.room)]
    rows, discs = [], [(sp.csr_array((0, width)), np.zeros(0), np.zeros(0))]
    for index, (state, model) in enumerate(zip(problem.states, models, strict=True)):
        own = selector(count + index * size + np.arange(size), width)
        low, high = problem.voltage_bounds(state)
        columns.append((low[:size], high[:size]))

        net, constant = model.s_bus.matrix @ own - injected, model.s_bus.constant
        low, high = np.array(problem.balance_bounds(state)) - np.r_[constant.real, constant.imag]
        rows.append((sp.vstack([net.real, net.imag], "csr")[:size], low[:size], high[:size]))

        rated = np.flatnonzero(np.isfinite(state.limits.rating))
        rating = state.limits.rating[rated]
        for end in (model.s_from, model.s_to)[: size // grid.n]:  # a DC branch has no losses
            matrix, constant = end.matrix[rated] @ own, end.constant[rated]
            rows.append((matrix.real, -rating - constant.real, rating - constant.real))
            if state.limits.apparent:
                discs.append((matrix, constant, rating))
        if index and problem.frees_setpoints:
            held = count + grid.n + np.flatnonzero(grid.holds_voltage)
            same = selector(held, width) - selector(held + index * size, width)
            rows.append((same, np.zeros(len(held)), np.zeros(len(held))))

    gain = np.zeros(width)
    if problem.question.maximize == "interface":
        metered = problem.meters[0] @ models[0].s_from.matrix + problem.meters[1] @ models[0].s_to.matrix
        gain[count : count + size] = metered.real
    else:
        gain[:count] = problem.rise
    low, high = np.hstack(columns)
    return LinearProgram(gain, low, high, *_stacked(rows)), Discs(*_stacked(discs))


def _stacked(blocks: Sequence[tuple[sp.csr_array, Array, Array]]) -> tuple[sp.csr_array, Array, Array]:
    matrices, first, second = zip(*blocks, strict=True)
    matrix = sp.vstack(matrices, "csr")
    matrix.eliminate_zeros()
    return matrix, np.concatenate(first), np.concatenate(second)


def load(program: LinearProgram, **options: Any) -> highspy.Highs:
    solver = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        solver.setOptionValue(name, value)
    solver.addVars(len(program.gain), program.low, program.high)
    solver.changeColsCost(len(program.gain), np.arange(len(program.gain)), -program.gain)
    _add_rows(solver, program.matrix, program.row_low, program.row_high)
    return solver


def _add_rows(solver: highspy.Highs, matrix: sp.csr_array, low: Array, high: Array) -> None:
    solver.addRows(len(low), low, high, matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data)


def _run(solver: highspy.Highs) -> bool:
    """Whether there is an optimum. Any other outcome is believed only from a cold start of two methods."""
    verdicts = []
    for method in ("simplex", "ipm", "simplex"):
        solver.setOptionValue("solver", method)
        solver.run()
        verdicts.append(solver.getModelStatus())
        if verdicts[-1] == highspy.HighsModelStatus.kOptimal:
            return True
        solver.clearSolver()
        solver.setOptionValue("presolve", "off" if method == "ipm" else "on")
    if highspy.HighsModelStatus.kInfeasible in verdicts:
        return False
    raise RuntimeError(f"HiGHS ended with {solver.modelStatusToString(verdicts[-1])}")


def least_movement(program: LinearProgram, solution: Any, room: Array) -> Array:
    """Of the optimal points, the one with the least sum of move^2 / room.

    By complementary slackness, the optimal points are those that keep every priced bound active.
    """
    x = np.array(solution.col_value)
    priced_columns, priced_rows = np.abs(solution.col_dual) > 1e-9, np.abs(solution.row_dual) > 1e-9
    low, high = (np.where(priced_columns, x, bound) for bound in (program.low, program.high))
    row_low, row_high = (
        np.where(priced_rows, solution.row_value, bound) for bound in (program.row_low, program.row_high)
    )
    weight = np.zeros(len(x))
    weight[: len(room)] = 1 / np.clip(room, 1e-9, 1e6)
    return least_squares_point(weight, x, (low, high), program.matrix, (row_low, row_high))


def solve(problem: Problem, models: Sequence[LinearModel], tie_break: bool) -> Point | None:
    """The optimum, or None if there is no feasible point. MVA limits enter as tangents until they hold."""
    program, discs = linear_program(problem, models)
    solver = load(program, primal_feasibility_tolerance=1e-9, dual_feasibility_tolerance=1e-9)
    for _ in range(500):
        if not _run(solver):
            return None
        solution = solver.getSolution()
        x = np.array(solution.col_value)
        tangents = _tangents(discs, x, 1e-8)
        if tangents is None and tie_break and problem.question.dispatch == "optimal":
            x = least_movement(program, solution, problem.moves.room)
            tangents = _tangents(discs, x, 1e-7)
        if tangents is None:
            return problem.point(x)
        _add_rows(solver, *tangents)
        program = LinearProgram(*program[:3], *_stacked([program[3:], tangents]))
    raise RuntimeError("the tangents to the MVA limits did not settle")


def _tangents(discs: Discs, x: Array, tolerance: float) -> tuple[sp.csr_array, Array, Array] | None:
    power = discs.matrix @ x + discs.constant
    broken = np.flatnonzero(np.abs(power) > discs.radius + tolerance)
    if not len(broken):
        return None
    turn = power[broken].conj() / np.abs(power[broken])
    matrix = sp.csr_array((sp.diags_array(turn) @ discs.matrix[broken]).real, copy=True)
    return matrix, np.full(len(broken), -np.inf), discs.radius[broken] - (turn * discs.constant[broken]).real
