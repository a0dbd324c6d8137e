"""The AC/DC equations on IPOPT. Every station has its filter bus and its valve bus as nodes of their own."""

from __future__ import annotations

from typing import Any, NamedTuple

import casadi
import numpy as np
import scipy.sparse as sp

from .grid import Array, Grid, selector
from .ipopt import SOLVED, as_casadi, branch_flows

# Columns of busdc, convdc and branchdc.
DC_NUMBER, _, DC_LOAD, DC_V, DC_KV, DC_VMAX, DC_VMIN = range(7)
AT_DC, AT_AC, TYPE_DC, TYPE_AC, P_SET, Q_SET, _, VAC_SET, RTF, XTF, HAS_TF, TM, BF, HAS_BF = range(14)
RC, XC, HAS_RC, AC_KV, VC_MAX, VC_MIN, I_MAX, STATUS, LOSS_A, LOSS_B, LOSS_REC, LOSS_INV = range(14, 26)
DROOP, PDC_SET, VDC_SET, _, PAC_MAX, PAC_MIN, QAC_MAX, QAC_MIN, M_MAX, M_MIN = range(26, 36)
LINE_FROM, LINE_TO, LINE_R, _, _, LINE_RATE, _, _, LINE_STATUS = range(9)


class DcTables(NamedTuple):
    """The tables of a PowerModelsACDC case, with Mmax and Mmin after the converters' usual columns."""

    bus: Array
    converter: Array
    branch: Array
    poles: int

    def rows(self, numbers: Array) -> Array:
        return np.argmax(numbers[:, None] == self.bus[:, DC_NUMBER], axis=1)


class Unknowns(NamedTuple):
    """The program's variables, or a value or bound for each of them."""

    moves: Any
    va: Any
    vm: Any
    slack_p: Any  # per bus, beyond the scheduled injection
    slack_q: Any
    vdc: Any
    p: Any  # per converter, into the AC grid
    q: Any
    droop_p: Any  # what the converter would take from the DC grid at its voltage set point
    filter_re: Any
    filter_im: Any
    valve_re: Any
    valve_im: Any


class Quantities(NamedTuple):
    """What limits and results are read from, or a bound for each."""

    from_squared: Any
    to_squared: Any
    valve_v: Any
    current: Any
    modulation: Any
    line_current: Any


class Solution(NamedTuple):
    x: Unknowns
    watched: Quantities
    loss: Array
    taken: Array  # from the DC grid
    line_from: Array
    line_to: Array
    interface: float


class Meters(NamedTuple):
    """An interface's weights."""

    branch_ends: Array
    line_ends: Array
    converters: Array


def _times(left: tuple[Any, Any], right: tuple[Any, Any]) -> tuple[Any, Any]:
    return left[0] * right[0] - left[1] * right[1], left[0] * right[1] + left[1] * right[0]


class AcDcProgram:
    """One topology, built once. Its bounds decide whether a run is a power flow or an ATC."""

    def __init__(
        self,
        grid: Grid,
        dc: DcTables,
        injection: sp.csr_array,
        meters: Meters,
        apparent: bool,
        **options: Any,
    ) -> None:
        c, line, base = dc.converter.T, dc.branch.T, grid.base_mva
        self.ac_bus = np.argmax(c[AT_AC][:, None] == grid.bus[:, 0], axis=1)
        self.dc_bus = dc.rows(c[AT_DC])
        self.sizes = [injection.shape[1], *[grid.n] * 4, len(dc.bus), *[len(dc.converter)] * 7]
        x = Unknowns(*(casadi.MX.sym("x", size) for size in self.sizes))
        scheduled_p, scheduled_q = casadi.MX.sym("p", grid.n), casadi.MX.sym("q", grid.n)
        weights = casadi.MX.sym("weights", injection.shape[1] + 1)
        on, line_on = 1.0 * (c[STATUS] > 0), line[LINE_STATUS] > 0
        at_ac, at_dc = as_casadi(selector(self.ac_bus, grid.n)), as_casadi(selector(self.dc_bus, len(dc.bus)))

        ends = branch_flows(grid, x.va, x.vm)
        p_bus = x.vm**2 * grid.shunt.real - as_casadi(injection.real) @ x.moves - at_ac.T @ x.p
        q_bus = -(x.vm**2) * grid.shunt.imag - as_casadi(injection.imag) @ x.moves - at_ac.T @ x.q
        for (p, q), at_end in zip(ends, grid.at_ends, strict=True):
            p_bus, q_bus = p_bus + as_casadi(at_end.T) @ p, q_bus + as_casadi(at_end.T) @ q

        # Each station's phasors are taken against its own AC bus, so the voltage behind the tap is real.
        has_transformer, has_reactor = c[HAS_TF] != 0, c[HAS_RC] != 0
        tapped = (at_ac @ x.vm) / np.where(has_transformer & (c[TM] != 0), c[TM], 1.0)
        grid_current = (x.p / tapped, -x.q / tapped)
        b = c[BF] * (c[HAS_BF] != 0) * on
        current = (grid_current[0] - x.filter_im * b, grid_current[1] + x.filter_re * b)
        across_transformer = _times(grid_current, (c[RTF] * has_transformer, c[XTF] * has_transformer))
        across_reactor = _times(current, (c[RC] * has_reactor, c[XC] * has_reactor))
        magnitude = casadi.sqrt(current[0] ** 2 + current[1] ** 2 + 1e-14)
        valve_p = x.valve_re * current[0] + x.valve_im * current[1]
        valve_v = casadi.sqrt(x.valve_re**2 + x.valve_im**2)
        ka = magnitude * (base / np.sqrt(3) / np.where(c[AC_KV] > 0, c[AC_KV], np.inf))
        quadratic = (valve_p > 0) * c[LOSS_REC] + (valve_p <= 0) * c[LOSS_INV]
        loss = (ka * c[LOSS_B] + quadratic * ka**2 + c[LOSS_A]) * (on / base)
        taken = valve_p + loss

        at_from, at_to = (
            as_casadi(selector(dc.rows(line[end]), len(dc.bus))) for end in (LINE_FROM, LINE_TO)
        )
        line_current = ((at_from - at_to) @ x.vdc) * (dc.poles * line_on / np.where(line_on, line[LINE_R], 1))
        line_from, line_to = (at_from @ x.vdc) * line_current, -(at_to @ x.vdc) * line_current
        vdc = at_dc @ x.vdc
        gain = (c[TYPE_DC] == 3) * on / np.where(c[DROOP] > 0, c[DROOP], 1) / base
        dc_kv = dc.bus[self.dc_bus, DC_KV] * dc.poles

        balances = casadi.vertcat(
            p_bus - scheduled_p - x.slack_p,
            q_bus - scheduled_q - x.slack_q,
            x.filter_re - tapped - across_transformer[0],
            x.filter_im - across_transformer[1],
            x.valve_re - x.filter_re - across_reactor[0],
            x.valve_im - x.filter_im - across_reactor[1],
            taken - x.droop_p - (vdc - c[VDC_SET]) * gain,
            at_dc.T @ taken + at_from.T @ line_from + at_to.T @ line_to + dc.bus[:, DC_LOAD] / base,
        )
        from_squared, to_squared = (p**2 + q**2 if apparent else p**2 for p, q in ends)
        watched = Quantities(
            from_squared,
            to_squared,
            valve_v,
            magnitude,
            2 * np.sqrt(2) * valve_v * c[AC_KV] / (vdc * dc_kv),
            line_current,
        )
        interface = casadi.dot(x.p, meters.converters)
        flows = (ends[0][0], ends[1][0], line_from, line_to)
        for flow, weight in zip(flows, (*meters.branch_ends, *meters.line_ends), strict=True):
            interface += casadi.dot(flow, weight) if weight.any() else 0
        vector = casadi.vertcat(*x)
        self._balances = balances.numel()
        self._read = casadi.Function("read", [vector], [*watched, loss, taken, line_from, line_to, interface])
        self._nlp = {
            "x": vector,
            "p": casadi.vertcat(scheduled_p, scheduled_q, weights),
            "f": -casadi.dot(weights, casadi.vertcat(x.moves, interface)),
            "g": casadi.densify(casadi.vertcat(balances, *watched)),
        }
        self._solver = self.solver(**options)
        self.last_arguments: dict[str, casadi.DM] = {}

    def solver(self, expand: bool = False, **options: Any) -> casadi.Function:
        """`expand` takes longer to build, and less time to solve."""
        settings: Any = {"print_level": 0, "sb": "yes", **options}
        return casadi.nlpsol(
            "acdc", "ipopt", self._nlp, {"print_time": False, "expand": expand, "ipopt": settings}
        )

    def run(
        self,
        scheduled: Array,
        weights: Array,
        start: Unknowns,
        bounds: tuple[Unknowns, Unknowns],
        limits: tuple[Quantities, Quantities],
        dead_dc_buses: Array,
    ) -> Solution | None:
        """Maximise `weights` times the moves and the interface; None if IPOPT does not converge."""
        slackened = np.r_[np.zeros(self._balances - len(dead_dc_buses)), np.where(dead_dc_buses, np.inf, 0)]
        self.last_arguments = {
            "x0": casadi.DM(np.hstack(start)),
            "p": casadi.DM(np.r_[scheduled.real, scheduled.imag, weights]),
            "lbx": casadi.DM(np.hstack(bounds[0])),
            "ubx": casadi.DM(np.hstack(bounds[1])),
            "lbg": casadi.DM(np.hstack([-slackened, *limits[0]])),
            "ubg": casadi.DM(np.hstack([slackened, *limits[1]])),
        }
        solution = self._solver(**self.last_arguments)
        if self._solver.stats()["return_status"] not in SOLVED:
            return None
        x = Unknowns(*np.split(solution["x"].full().ravel(), np.cumsum(self.sizes)[:-1]))
        *watched, loss, taken, sent, returned, interface = (
            v.full().ravel() for v in self._read(solution["x"])
        )
        return Solution(x, Quantities(*watched), loss, taken, sent, returned, float(interface[0]))
