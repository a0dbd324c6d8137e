"""The least-cost dispatch of one topology, solved again and again for other loads and unit bounds.

The AC problem is equation 10 of Zheng, Zhou and Li, on IPOPT: the exact bus balances in polar form, with
bounds on each unit's P and Q, on every voltage, and on the flow at both ends of each rated branch.
"""

from __future__ import annotations

from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from atcfast._base.arrays import Complexes, Floats, Ints
from atcfast.case import Case
from atcfast.case.costs import unit_costs
from atcfast.case.limits import branch_ratings
from atcfast.columns import Branch, Bus, Gen
from atcfast.dispatch.continuous import dispatch
from atcfast.dispatch.problem import dispatch_problem
from atcfast.dispatch.program import dispatch_program, pick
from atcfast.errors import SolverError, import_extra
from atcfast.network.model import network_of

_NO_LIMIT, _NO_ANGLE_LIMIT = 1e9, 3600  # MW and degrees
_IPOPT_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "ipopt": {
        "print_level": 0,
        "sb": "yes",
        "max_iter": 500,
        "constr_viol_tol": 1e-7,
        "acceptable_constr_viol_tol": 1e-6,
        "expect_infeasible_problem": "yes",
    },
}


class Dispatch(NamedTuple):
    """In the case's row order."""

    gen_p_mw: Floats
    p_from_mw: Floats
    p_to_mw: Floats


def import_ipopt() -> ModuleType:
    return import_extra("casadi", "ipopt", "the repeated power flow in the ac model")


class DcDispatcher:
    """Branches are limited by rating A alone."""

    def __init__(self, case: Case) -> None:
        branch = case.branch.copy()
        branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = 0
        p_min, p_max = case.gen[:, [Gen.PMIN, Gen.PMAX]].T
        rating = np.minimum(branch_ratings(case), _NO_LIMIT)
        self._problem = dispatch_problem(case.replace(branch=branch), p_min, p_max, rating, _NO_ANGLE_LIMIT)

    def solve(self, growth_mva: Complexes, p_min_mw: Floats, p_max_mw: Floats) -> Dispatch | None:
        """The dispatch once each bus's load has grown by this much, or None if there is none."""
        problem, case = self._problem, self._problem.case
        grid = replace(
            problem.grid,
            load=problem.grid.load + growth_mva.real[problem.buses] / case.base_mva,
            p_min=p_min_mw[problem.units] / case.base_mva,
            p_max=p_max_mw[problem.units] / case.base_mva,
        )
        program = dispatch_program(grid)
        solution = dispatch(program, program.cost)
        if solution is None:
            return None
        flows = _scatter(program.flows(solution), problem.lines, case.n_branch) * case.base_mva
        outputs = _scatter(program.outputs(solution), problem.units, case.n_gen) * case.base_mva
        return Dispatch(outputs, flows, -flows)


class AcDispatcher:
    """Branches are limited by rating A. Each solve starts from the last feasible point."""

    def __init__(self, case: Case, flow_limit: str) -> None:
        casadi, network, base = import_ipopt(), network_of(case), case.base_mva
        live = network.island >= 0
        self._case = case
        self._buses = buses = np.flatnonzero(live)
        self._units = units = np.flatnonzero(case.gen_in_service & live[case.gen_bus_index])
        self._lines = lines = np.flatnonzero(case.branch_in_service & live[case.from_index])

        def at(bus_rows: Ints) -> Any:
            return casadi.DM(sparse.csc_matrix(pick(np.searchsorted(buses, bus_rows), len(buses))))

        at_from, at_to, at_unit = map(
            at, (case.from_index[lines], case.to_index[lines], case.gen_bus_index[units])
        )
        p, q = (casadi.SX.sym(name, len(units)) for name in "pq")
        va, vm = (casadi.SX.sym(name, len(buses)) for name in ("va", "vm"))
        y, angle = network.admittance, (at_from - at_to) @ va
        p_from, q_from = _end_flow(casadi, y.yff[lines], y.yft[lines], at_from @ vm, at_to @ vm, angle)
        p_to, q_to = _end_flow(casadi, y.ytt[lines], y.ytf[lines], at_to @ vm, at_from @ vm, -angle)
        p_left = at_unit.T @ p - at_from.T @ p_from - at_to.T @ p_to - vm**2 * y.shunt[buses].real
        q_left = at_unit.T @ q - at_from.T @ q_from - at_to.T @ q_to + vm**2 * y.shunt[buses].imag

        rating = branch_ratings(case)[lines] / base
        rated = np.flatnonzero(np.isfinite(rating))
        loading = casadi.DM(sparse.csc_matrix(pick(rated, len(lines), rating[rated] ** -2)))
        counts_q = float(flow_limit != "mw")
        cost, heights, above_pieces = _cost(casadi, case, units, p)
        limits = casadi.vertcat(
            loading @ (p_from**2 + counts_q * q_from**2) - 1,
            loading @ (p_to**2 + counts_q * q_to**2) - 1,
            -above_pieces,
        )
        variables = casadi.vertcat(p, q, va, vm, heights)
        rows = casadi.densify(casadi.vertcat(p_left, q_left, limits))
        self._ipopt = casadi.nlpsol(
            "dispatch", "ipopt", {"x": variables, "f": cost, "g": rows}, _IPOPT_OPTIONS
        )
        self._flows = casadi.Function("flows", [variables], [p_from, p_to])
        self._n_limits = limits.numel()

        swing = np.where(np.isin(buses, network.reference_buses), 0, np.inf)
        free = np.full(heights.numel(), np.inf)
        self._low = np.r_[case.gen[units, Gen.QMIN] / base, -swing, case.bus[buses, Bus.VMIN], -free]
        self._high = np.r_[case.gen[units, Gen.QMAX] / base, swing, case.bus[buses, Bus.VMAX], free]
        self._start = np.r_[
            case.gen[units, Gen.PG] / base,
            np.zeros(len(units)),
            network.dc_factor.solve(np.zeros((case.n_bus, 1)))[buses, 0],
            np.ones(len(buses)),
            np.zeros(len(free)),
        ]

    def solve(self, growth_mva: Complexes, p_min_mw: Floats, p_max_mw: Floats) -> Dispatch | None:
        """The dispatch once each bus's load has grown by this much, or None if there is none."""
        case, units, base = self._case, self._units, self._case.base_mva
        load = case.bus[:, Bus.PD] + 1j * case.bus[:, Bus.QD] + growth_mva - case.fixed_injection_mva
        balance = np.r_[load.real[self._buses], load.imag[self._buses]] / base
        answer = self._ipopt(
            x0=self._start,
            lbx=np.r_[p_min_mw[units] / base, self._low],
            ubx=np.r_[p_max_mw[units] / base, self._high],
            lbg=np.r_[balance, np.full(self._n_limits, -np.inf)],
            ubg=np.r_[balance, np.zeros(self._n_limits)],
        )
        status = self._ipopt.stats()["return_status"]
        if status in ("User_Requested_Stop", "NonIpopt_Exception_Thrown"):  # how Ctrl-C arrives
            raise KeyboardInterrupt
        if status == "Infeasible_Problem_Detected":
            return None
        if status not in ("Solve_Succeeded", "Solved_To_Acceptable_Level"):
            raise SolverError(f"IPOPT ended as {status}")
        self._start = answer["x"].full().ravel()
        flows = (_scatter(end.full().ravel(), self._lines, case.n_branch) for end in self._flows(self._start))
        outputs = _scatter(self._start[: len(units)], units, case.n_gen)
        return Dispatch(outputs * base, *(flow * base for flow in flows))


def _end_flow(
    casadi: Any, own: Complexes, mutual: Complexes, near: Any, far: Any, angle: Any
) -> tuple[Any, Any]:
    """Symbolic P and Q into each branch at one end."""
    in_phase, across = near * far * casadi.cos(angle), near * far * casadi.sin(angle)
    return (
        near**2 * own.real + in_phase * mutual.real + across * mutual.imag,
        -(near**2) * own.imag - in_phase * mutual.imag + across * mutual.real,
    )


def _cost(casadi: Any, case: Case, units: Ints, p: Any) -> tuple[Any, Any, Any]:
    """The objective, a height for each piecewise curve, and how far each height is above each piece."""
    costs = unit_costs(case).of(units).in_units_of(case.base_mva, case.base_mva)
    curved, curve = np.unique(costs.segment_unit, return_inverse=True)
    heights = casadi.SX.sym("height", len(curved))
    slopes = casadi.DM(sparse.csc_matrix(pick(costs.segment_unit, len(units), costs.segment_slope)))
    owners = casadi.DM(sparse.csc_matrix(pick(curve, len(curved))))
    total = casadi.sum1(p**2 * costs.quadratic + p * costs.linear) + casadi.sum1(heights)
    return casadi.densify(total), heights, owners @ heights - slopes @ p - costs.segment_intercept


def _scatter(values: Floats, rows: Ints, count: int) -> Floats:
    whole = np.zeros(count)
    whole[rows] = values
    return whole
