"""The exact AC power flow at a result's dispatch, held against the study's limits."""

from __future__ import annotations

import dataclasses

import numpy as np

from atcfast._base.arrays import Bools, Floats
from atcfast._base.kernels import kernels
from atcfast.case.scenarios import Scenario, ScenarioBatch
from atcfast.columns import Bus, Gen
from atcfast.network.model import Network, network_of
from atcfast.powerflow.outputs import only_scenario
from atcfast.powerflow.result import PowerFlow
from atcfast.powerflow.solve import solve_batch
from atcfast.transfer.limit_names import LimitNames, limit_code
from atcfast.transfer.results import AtcResult, Limit, Verification
from atcfast.transfer.setup import Setup

_REPORTED_FROM = 1e-5


def verify(result: AtcResult, batch: ScenarioBatch, network: Network, setup: Setup) -> Verification:
    """Limits that the unchanged case breaks, in the study's model or in AC, are left out."""
    flow = _ac_flow(result, batch)
    if not flow.converged:
        return Verification(False, float("nan"), None, None, (), None)
    case, layout = network.case, network.layout
    names = LimitNames(case, (), "MVA" if setup.mva_limits else "MW")
    rating = np.where(layout.branch_slots >= 0, np.r_[setup.ratings, np.inf][layout.branch_slots], np.inf)
    low, high = (bounds[2 * layout.bus_nodes + 1] for bounds in (setup.variable_lower, setup.variable_upper))

    def levels(state: PowerFlow) -> tuple[Floats, Floats]:
        weight = float(setup.mva_limits)
        ends = (
            np.hypot(state.p_from_mw, weight * state.q_from_mvar),
            np.hypot(state.p_to_mw, weight * state.q_to_mvar),
        )
        return np.maximum(*ends) / case.base_mva, np.maximum(low - state.vm_pu, state.vm_pu - high)

    branches, buses = np.isfinite(rating), (flow.vm_pu > 0) & ~_held_buses(network, batch)
    if not setup.keep_broken_limits:
        unchanged = only_scenario(solve_batch(network, "ac", ScenarioBatch.of(case, Scenario())))
        flow_before, outside_before = levels(unchanged)
        branches &= ~(flow_before > rating + kernels.BROKEN_BY)
        buses &= network.holds_voltage | ~(outside_before > kernels.BROKEN_BY)
    for limit in result.ignored_limits:
        if limit.outage:
            break  # those of the intact grid come first
        if limit.kind == "branch":
            branches[limit.element - 1] = False
        elif limit.kind == "voltage":
            buses[case.bus_index(limit.element)] = False

    level, outside = levels(flow)
    loading, outside = np.where(branches, level / rating, -np.inf), np.where(buses, outside, -np.inf)

    def branch(row: int) -> Limit:
        return names.limit(limit_code("branch", int(row)), level[row], rating[row])

    def voltage(row: int) -> Limit:
        value = flow.vm_pu[row]
        bound = low[row] if value - low[row] < high[row] - value else high[row]
        return names.limit(limit_code("voltage", int(row)), value, bound)

    overloaded = [
        row for row in np.argsort(-loading) if branches[row] and level[row] > rating[row] + _REPORTED_FROM
    ]
    off_band = [row for row in np.argsort(-outside) if outside[row] > _REPORTED_FROM]
    return Verification(
        converged=True,
        worst_loading_percent=100 * float(loading.max(initial=0)),
        worst_branch=branch(int(loading.argmax())) if branches.any() else None,
        worst_voltage=voltage(int(outside.argmax())) if np.isfinite(outside).any() else None,
        violations=(*map(branch, overloaded), *map(voltage, off_band)),
        flow=flow,
    )


def _held_buses(network: Network, batch: ScenarioBatch) -> Bools:
    live = network.topology.unit_is_live.copy()
    had_unit = network.has_unit(live)
    live[batch.gen_outages.rows] = False
    return network.holds_voltage & (~had_unit | network.has_unit(live))


def _ac_flow(result: AtcResult, batch: ScenarioBatch) -> PowerFlow:
    """The slack takes whatever the study's model got wrong in the losses."""
    case, at_limit = result.case, result.flow
    assert at_limit is not None
    if case.dc is not None:
        return at_limit  # exact already, with converter set points that only it holds
    if result.study.voltage_setpoints == "free" and result.study.model != "dc":
        gen, voltage = case.gen.copy(), at_limit.vm_pu[case.gen_bus_index]
        gen[voltage > 0, Gen.VG] = voltage[voltage > 0]
        case = case.replace(gen=gen)
    load_mw = case.bus[None, :, Bus.PD] if batch.load_mw is None else batch.load_mw
    moved = dataclasses.replace(
        batch, load_mw=load_mw + result.load_change_mw, gen_mw=at_limit.gen_p_mw[None]
    )
    return only_scenario(solve_batch(network_of(case), "ac", moved))
