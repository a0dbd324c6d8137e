"""PYPOWER's power flow, as a judge of power flows and of dispatches."""

import warnings
from types import SimpleNamespace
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
    ppc = _as_ppc(moved.without(outage))
    ppc["bus"][:, [col.VM, col.VA]] = zero["bus"][:, [col.VM, col.VA]]
    if vm_pu is not None:
        ppc["gen"][:, col.VG] = vm_pu[grid.gen_bus]
    solved = pypower_flow(ppc)
    assert solved is not None, "PYPOWER finds no power flow at this dispatch"

    limits = reference.limits(grid, outage)
    p, q = solved["branch"][:, [P_FROM, P_TO]], solved["branch"][:, [Q_FROM, Q_TO]]
    loading = np.hypot(p, q * limits.apparent).max(axis=1) / base / limits.rating
    value = np.r_[solved["bus"][:, col.VM], grid.per_bus(solved["gen"][:, col.QG]) / base]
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


def assert_same_answer(ours, theirs, model):
    """An answer against the reference's: 0.01% for the linear programs, 0.1% for AC, and 0.05 MW at least."""
    assert ours.status == theirs.status
    assert ours.load_lost_mw == pytest.approx(theirs.load_lost_mw, abs=1e-6)
    relative = 1e-3 if model == "ac" else 1e-4
    if theirs.status != "ok":
        assert ours.atc_mw == 0
        return
    by_interface = theirs.problem.question.maximize == "interface"
    if not (by_interface and model == "ac"):  # there a flat optimum leaves the transfer itself loose
        assert ours.transfer_mw == pytest.approx(theirs.transfer_mw, rel=relative, abs=0.05)
    assert ours.etc_mw == pytest.approx(theirs.etc_mw, abs=1e-3)
    margin = max(0.05, relative * max(abs(theirs.ttc_mw), theirs.transfer_mw))
    assert ours.ttc_mw == pytest.approx(theirs.ttc_mw, abs=margin)
    assert ours.atc_mw == pytest.approx(theirs.atc_mw, abs=margin)


def entry(sweep, index):
    """One scenario of a sweep, with the attributes of a single result."""
    names = ("status", "load_lost_mw", "transfer_mw", "etc_mw", "ttc_mw", "atc_mw")
    return SimpleNamespace(**{name: getattr(sweep, name)[index] for name in names})
