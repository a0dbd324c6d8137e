"""OSQP, and HiGHS as the last resort, on the reduced OPF of a single ATC.

OSQP solves the problem each time that it gains limits, with a tie-break large enough for its first-order
method. The kernels take its multipliers and finish on the active set, which both checks the answer and
removes what the larger tie-break left. So a poor or missing answer from OSQP costs time, never accuracy.
"""

from __future__ import annotations

from typing import Literal

import numpy as np
import scipy.sparse as sp

from atcfast._arrays import Floats, Ints

_AT_MOST, _EQUAL = 0, 1  # kinds of row; any other is a penalty that only the kernels handle
_KERNEL_TIE_BREAK, _OSQP_TIE_BREAK = 1e-7, 1e-3
_OSQP_ITERATIONS = 2000
# Past these, OSQP takes far longer than the kernels do from the last problem's multipliers.
_OSQP_CALLS, _OSQP_ENTRIES = 12, 10_000

Answer = tuple[Floats, Floats] | Literal[False] | None


class OutsideSolver:
    """The kernels' callback for one ATC: maximise gain'u - sum(u²/reach)/2 within the bounds and rows."""

    def __init__(self) -> None:
        self.osqp_answers = 0
        self._calls = 0

    def __call__(
        self,
        gain: Floats,
        reach: Floats,
        lower: Floats,
        upper: Floats,
        rows: Floats,
        bounds: Floats,
        kinds: Ints,
        last_resort: bool,
    ) -> Answer:
        """The rows' multipliers and the solution; False if there is none, and None on giving up."""
        if last_resort:
            return solve_by_highs(gain, lower, upper, rows, bounds, kinds)
        self._calls += 1
        if self._calls > _OSQP_CALLS or (self._calls > 1 and rows.size > _OSQP_ENTRIES):
            return None
        if (kinds > _EQUAL).any() or not (reach > 0).any():
            return None
        answer = solve_by_osqp(gain, reach, lower, upper, rows, bounds, kinds)
        self.osqp_answers += answer is not None
        return answer


def solve_by_osqp(
    gain: Floats, reach: Floats, lower: Floats, upper: Floats, rows: Floats, bounds: Floats, kinds: Ints
) -> tuple[Floats, Floats] | None:
    import osqp

    movable = reach > 0
    room = (upper - lower)[movable]
    weights = 1 / reach[movable] + (_OSQP_TIE_BREAK - _KERNEL_TIE_BREAK) / room
    scale = 1 / np.maximum(np.abs(rows[:, movable]).max(axis=1), 1e-9)
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(
        sp.csc_matrix(sp.diags(weights)),
        -gain[movable],
        sp.vstack([sp.csc_matrix(rows[:, movable] * scale[:, None]), sp.identity(len(room))], format="csc"),
        np.r_[np.where(kinds == _EQUAL, bounds * scale, -np.inf), lower[movable]],
        np.r_[bounds * scale, upper[movable]],
        verbose=False,
        eps_abs=1e-5,
        eps_rel=1e-5,
        max_iter=_OSQP_ITERATIONS,
        adaptive_rho_interval=50,  # the default depends on the clock
    )
    result = solver.solve(raise_error=False)
    if "interrupt" in result.info.status:  # OSQP catches Ctrl-C itself
        raise KeyboardInterrupt
    if "solved" not in result.info.status and "maximum" not in result.info.status:
        return None
    prices = result.y[: len(bounds)]
    solution = np.zeros(len(gain))
    solution[movable] = result.x
    return np.where((kinds == _EQUAL) | (prices > 1e-9), prices * scale, 0.0), solution


def solve_by_highs(
    gain: Floats, lower: Floats, upper: Floats, rows: Floats, bounds: Floats, kinds: Ints
) -> Answer:
    """The linear programme alone: the transfer is exact, but its dispatch is any that reaches it."""
    from scipy.optimize import linprog

    equal = kinds == _EQUAL
    result = linprog(
        -gain,
        A_ub=rows[~equal],
        b_ub=bounds[~equal],
        A_eq=rows[equal],
        b_eq=bounds[equal],
        bounds=np.c_[lower, upper],
        options={"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9},
    )
    if not result.success:
        return False if result.status == 2 else None
    multipliers = np.zeros(len(bounds))
    multipliers[equal], multipliers[~equal] = -result.eqlin.marginals, -result.ineqlin.marginals
    return multipliers, result.x
