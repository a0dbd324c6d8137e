"""The full AC problem on IPOPT, through casadi."""

from __future__ import annotations

from typing import Any

import casadi
import numpy as np
import scipy.sparse as sp

from .flows import branch_admittances
from .grid import Array, Grid
from .problem import Point, Problem

SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")
# The first stays near the zero-transfer state, and so on the upper branch of the PV curve.
_SETTINGS: tuple[dict[str, Any], ...] = (
    {"mu_init": 1e-4, "bound_push": 1e-5, "bound_frac": 1e-5},
    {},
    {"mu_strategy": "adaptive"},
)


def as_casadi(matrix: sp.sparray) -> casadi.DM:
    columns = sp.csc_matrix(matrix, dtype=float, copy=True)
    columns.eliminate_zeros()
    columns.sort_indices()
    height, width = columns.shape
    pattern = casadi.Sparsity(height, width, columns.indptr.tolist(), columns.indices.tolist())
    return casadi.DM(pattern, columns.data)


def _solver(x: casadi.MX, cost: casadi.MX, rows: casadi.MX, expand: bool, **options: Any) -> casadi.Function:
    settings = {"print_level": 0, "sb": "yes", **options}
    nlp = {"x": x, "f": cost, "g": casadi.densify(rows)}
    return casadi.nlpsol("peer", "ipopt", nlp, {"print_time": False, "expand": expand, "ipopt": settings})


def branch_flows(grid: Grid, va: casadi.MX, vm: casadi.MX) -> list[tuple[casadi.MX, casadi.MX]]:
    """P and Q into the from ends, then into the to ends."""
    f, t = grid.from_bus.tolist(), grid.to_bus.tolist()
    yff, yft, ytf, ytt = branch_admittances(grid)
    angle, product = va[f] - va[t], vm[f] * vm[t]
    cosine, sine = product * casadi.cos(angle), product * casadi.sin(angle)
    return [
        (
            square * own.real + cosine * other.real + sine * (sign * other.imag),
            -square * own.imag - cosine * other.imag + sine * (sign * other.real),
        )
        for square, own, other, sign in ((vm[f] ** 2, yff, yft, 1), (vm[t] ** 2, ytt, ytf, -1))
    ]


class AcProgram:
    """The problem in polar form with exact first and second derivatives, built once and ready to solve."""

    def __init__(self, problem: Problem, expand: bool = False, **options: Any) -> None:
        count, n = len(problem.moves.room), problem.grid.n
        held = np.flatnonzero(problem.grid.holds_voltage).tolist()
        x = casadi.MX.sym("x", count + 2 * n * len(problem.states))
        moves, injection = x[:count], problem.moves.injection(problem.grid)
        gain = casadi.dot(moves, problem.rise)
        columns, rows = [(np.zeros(count), problem.moves.room)], []
        for index, state in enumerate(problem.states):
            grid, first = state.flow.grid, count + 2 * n * index
            va, vm = x[first : first + n], x[first + n : first + 2 * n]
            columns.append(problem.voltage_bounds(state))
            p_bus = vm**2 * grid.shunt.real - as_casadi(injection.real) @ moves
            q_bus = -(vm**2) * grid.shunt.imag - as_casadi(injection.imag) @ moves
            ends = branch_flows(grid, va, vm)
            rated = np.flatnonzero(np.isfinite(state.limits.rating)).tolist()
            rating = state.limits.rating[rated]
            for (p, q), at_end in zip(ends, grid.at_ends, strict=True):
                to_buses = as_casadi(at_end.T)
                p_bus, q_bus = p_bus + to_buses @ p, q_bus + to_buses @ q
                if rated and state.limits.apparent:
                    rows.append(((p[rated] ** 2 + q[rated] ** 2) / rating, -np.inf * rating, rating))
                elif rated:
                    rows.append((p[rated], -rating, rating))
            low, high = problem.balance_bounds(state)
            bounded = np.flatnonzero(np.isfinite(low) | np.isfinite(high)).tolist()
            rows.append((casadi.vertcat(p_bus, q_bus)[bounded], low[bounded], high[bounded]))
            if index == 0:
                setpoints = vm[held]
                if problem.question.maximize == "interface":
                    gain = casadi.dot(casadi.vertcat(ends[0][0], ends[1][0]), problem.meters.ravel())
            elif problem.frees_setpoints:
                rows.append((vm[held] - setpoints, np.zeros(len(held)), np.zeros(len(held))))

        expressions, row_low, row_high = zip(*rows, strict=True)
        self._solver = _solver(x, -gain, casadi.vertcat(*expressions), expand, **options)
        self.row_count = sum(map(len, row_low))
        low, high = np.hstack(columns)
        self.start = np.hstack([np.zeros(count), *(np.r_[s.flow.va, s.flow.vm] for s in problem.states)])
        self._bounds = {
            name: casadi.DM(np.hstack(parts))
            for name, parts in (("lbx", [low]), ("ubx", [high]), ("lbg", row_low), ("ubg", row_high))
        }

    def run(self, **start: Any) -> dict[str, casadi.DM]:
        """IPOPT's solution, by default from the zero-transfer state."""
        solution = self._solver(**{"x0": self.start, **start}, **self._bounds)
        status = self._solver.stats()["return_status"]
        if status not in SOLVED:
            raise RuntimeError(f"IPOPT ended with {status}")
        return solution


def solve(problem: Problem, starts: int = 1) -> Point:
    """The best of `starts` local optima. The problem is not convex, as losses count toward the transfer."""
    found = []
    for options in _SETTINGS:
        program = AcProgram(problem, tol=1e-9, bound_relax_factor=1e-10, max_iter=500, **options)
        try:
            solution = program.run()
        except RuntimeError as error:
            failure = error
            continue
        found.append((float(solution["f"]), problem.point(solution["x"].full().ravel())))
        if len(found) == starts:
            break
    if not found:
        raise failure
    return min(found, key=lambda candidate: candidate[0])[1]


def least_squares_point(
    weight: Array,
    start: Array,
    bounds: tuple[Array, Array],
    matrix: sp.csr_array,
    row_bounds: tuple[Array, Array],
) -> Array:
    """Minimise weight @ x^2 over a polyhedron."""
    x = casadi.MX.sym("x", len(start))
    rows = np.flatnonzero(np.isfinite(row_bounds).any(axis=0))
    solver = _solver(
        x,
        casadi.dot(x**2, np.where(bounds[0] < bounds[1], weight, 0)),
        as_casadi(matrix[rows]) @ x,
        expand=False,
        tol=1e-11,
        bound_relax_factor=1e-10,
        mu_strategy="adaptive",
        mu_min=1e-14,
        hessian_constant="yes",
        jac_c_constant="yes",
        jac_d_constant="yes",
    )
    solution = solver(
        x0=start, lbx=bounds[0], ubx=bounds[1], lbg=row_bounds[0][rows], ubg=row_bounds[1][rows]
    )
    if solver.stats()["return_status"] not in (*SOLVED, "Search_Direction_Becomes_Too_Small"):
        raise RuntimeError(f"IPOPT ended the tie-break with {solver.stats()['return_status']}")
    return solution["x"].full().ravel()
