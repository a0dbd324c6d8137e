"""PYPOWER's power flow, as a judge of power flows and of dispatches."""

import warnings
from typing import NamedTuple

import numpy as np
import pytest
from atcfast.bench.peers import grid as col
from pypower.api import ppoption, rundcpf, runpf

P_FROM, Q_FROM, P_TO, Q_TO = range(13, 17)


def pypower_flow(ppc, model="ac"):
    """PYPOWER's solved case, or None."""
    tables = {"bus": 13, "gen": 21, "branch": 13}
    case = {"version": "2", "baseMVA": ppc["baseMVA"]}
    for name, width in tables.items():
        table = np.array(ppc[name], dtype=float)[:, :width]
        case[name] = np.pad(table, ((0, 0), (0, width - table.shape[1])))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        options = ppoption(VERBOSE=0, OUT_ALL=0, PF_TOL=1e-9, PF_MAX_IT=30)
        solved, success = (rundcpf if model == "dc" else runpf)(case, options)
    return solved if success else None


class AcCheck(NamedTuple):
    loading: float  # of the worst watched branch; 1 is its rating
    voltage_excess_pu: float
    reactive_excess_mvar: float
    slack_change_mw: float  # beyond its part in the dispatch; 0 if the dispatch pays for its own losses
    solved: dict


def ac_check(reference, gen_change_mw, load_change_mw=0.0, vm_pu=None, grid=None, outage=()):
    """Run a dispatch through PYPOWER, against the limits that an AC `Reference` watches.

    `vm_pu` gives freed set points, `grid` a scenario's state, and `outage` branch rows from 0.
    """
    grid = grid or reference.grid
    base = grid.base_mva
    zero = pypower_flow(_as_ppc(grid))
    moved = grid.with_loads(grid.load.real * base + load_change_mw, zero["gen"][:, col.PG] + gen_change_mw)
    ppc = _as_ppc(col.after_outage(moved, outage))
    ppc["bus"][:, [col.VM, col.VA]] = zero["bus"][:, [col.VM, col.VA]]
    if vm_pu is not None:
        ppc["gen"][:, col.VG] = vm_pu[grid.gen_bus]
    solved = pypower_flow(ppc)
    assert solved is not None, "PYPOWER finds no power flow at this dispatch"

    limits = reference.limits(grid, outage)
    p, q = solved["branch"][:, [P_FROM, P_TO]], solved["branch"][:, [Q_FROM, Q_TO]]
    loading = np.hypot(p, q * limits.apparent).max(axis=1) / base / limits.rating
    # From the flows, since PYPOWER gives NaN for a unit with infinite reactive limits.
    vm = solved["bus"][:, col.VM]
    value = np.r_[vm, grid.sum_at_ends(*q.T) / base - grid.shunt.imag * vm**2 + moved.load.imag]
    voltage, reactive = np.split(np.maximum(limits.low - value, value - limits.high), 2)
    drift = grid.per_bus(solved["gen"][:, col.PG] - ppc["gen"][:, col.PG])
    return AcCheck(loading.max(), voltage.max(), reactive.max() * base, abs(drift).max(), solved)


def _as_ppc(grid):
    bus, gen, branch = grid.bus.copy(), grid.gen.copy(), grid.branch.copy()
    bus[:, col.PD], bus[:, col.QD] = grid.load.real * grid.base_mva, grid.load.imag * grid.base_mva
    kinds = [~grid.bus_on, grid.is_reference, grid.holds_voltage]
    bus[:, col.TYPE] = np.select(kinds, [col.ISOLATED, col.REF, col.PV], col.PQ)
    gen[:, col.PG], gen[:, col.GEN_STATUS] = grid.gen_p * grid.base_mva, grid.gen_on
    branch[:, col.BRANCH_STATUS] = grid.branch_on
    return {"baseMVA": grid.base_mva, "bus": bus, "gen": gen, "branch": branch}


def assert_pypower_confirms(reference, result, grid=None):
    """An AC result's dispatch balances and keeps every watched limit, intact and after each outage."""
    grid = grid or reference.grid
    vm_pu = result.flow.vm_pu if reference.question.voltage_setpoints == "free" else None
    for outage in [(), *reference.survivable(grid, reference.outages)]:
        check = ac_check(reference, result.gen_change_mw, result.load_change_mw, vm_pu, grid, outage)
        assert check.loading <= 1.001
        assert check.voltage_excess_pu <= 1e-4
        assert check.reactive_excess_mvar <= 0.01
        if not outage:
            assert check.slack_change_mw <= 0.05
            assert abs(check.solved["bus"][:, col.VM] - result.flow.vm_pu)[grid.bus_on].max() <= 1e-4


def assert_agrees(engine, reference, scenario=None, sweep=None, index=0):
    """One ATC, and its entry in a sweep, against the reference. Returns that ATC.

    The linear programs agree to 0.01% and AC to 0.1%, or to 0.05 MW. The AC problem is not convex, so there
    a higher optimum than IPOPT's stands if PYPOWER confirms it.
    """
    question = reference.question
    sweep = engine.sweep(branch_outages=[[]]) if sweep is None else sweep
    result = engine.atc(scenario)
    keys = ("load_mw", "gen_mw", "branch_outages", "gen_outages") if scenario else ()
    theirs = reference.atc(**{key: getattr(scenario, key) for key in keys})
    is_ac, objective = question.model == "ac", "ttc_mw" if question.maximize == "interface" else "transfer_mw"

    def both(name):
        return [getattr(result, name), getattr(sweep, name)[index]]

    assert both("status") == [theirs.status] * 2
    assert both("load_lost_mw") == pytest.approx([theirs.load_lost_mw] * 2, abs=1e-6)
    if theirs.status != "ok":
        assert both("atc_mw") == [0, 0]
        return result
    assert both("etc_mw") == pytest.approx([theirs.etc_mw] * 2, abs=1e-3)
    margin = max(0.05, (1e-3 if is_ac else 1e-4) * theirs.transfer_mw)
    if is_ac and getattr(result, objective) > getattr(theirs, objective) + margin:
        assert_pypower_confirms(reference, result, theirs.problem.states[0].flow.grid)
        assert getattr(theirs, objective) - margin <= both(objective)[1] <= both(objective)[0] + margin
        return result
    # An AC optimum may be flat, which leaves all but the objective loose.
    for name in (
        ("ttc_mw", "atc_mw") if is_ac and objective == "ttc_mw" else ("transfer_mw", "ttc_mw", "atc_mw")
    ):
        assert both(name) == pytest.approx([getattr(theirs, name)] * 2, abs=margin), name
    return result
