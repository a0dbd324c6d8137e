"""ATC by repeated power flow with a least-cost dispatch, against PYPOWER's optimal power flows."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf, runopf
from reference import random_case

import atcfast as af
from atcfast.columns import Branch, Bus, Gen
from atcfast.dispatch.dispatchers import AcDispatcher

METHOD = {"method": "repeated-power-flow", "order": 1, "keep": "all"}
SINK = [11, 12, 13]
TIES = [11, 12, 16]  # 6-12, 6-13 and 9-14
MODELS = ["dc", pytest.param("ac", marks=pytest.mark.needs("casadi"))]


@pytest.fixture(scope="module")
def case():
    case = af.load_case("case14")
    branch = case.branch.copy()
    branch[:, Branch.RATE_A] = [200] * 7 + [100] * 3 + [45] * 10
    return case.replace(branch=branch)


def paper_study(model, **keys):
    return af.Study("bus:1,2,3,6,8", "bus:12,13,14", model, **keys)


def pypower_opf(ppc, model):
    with warnings.catch_warnings(action="ignore"):
        solved = (rundcopf if model == "dc" else runopf)(ppc, ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_MAX_IT=40))
    return solved if solved["success"] else None


def import_mw(case, model, outages, growth_mw):
    ppc = case.to_ppc()
    ppc["branch"][np.array(outages, int) - 1, Branch.STATUS] = 0
    ppc["bus"][SINK, Bus.PD : Bus.QD + 1] *= 1 + growth_mw / case.bus[SINK, Bus.PD].sum()
    solved = pypower_opf(ppc, model)
    return solved and -solved["branch"][TIES, 15].sum()


@pytest.mark.parametrize("model", MODELS)
def test_the_last_feasible_step_is_pypowers(case, model):
    rates = af.Uncertainty(branch_outage_rate={"6-13": 0.01})
    coarse = af.enumerate_outages(case, paper_study(model), rates, step_mw=8, resolution_mw=8, **METHOD)
    fine = af.enumerate_outages(case, paper_study(model), rates, **METHOD)
    assert coarse.study.sink_moves == "load"
    for stepped, refined in zip(coarse.states, fine.states, strict=True):
        outages, growth = (
            stepped.branch_outages,
            8 * (stepped.atc_mw // 8 if model == "ac" else round(stepped.atc_mw / 8)),
        )
        rise = import_mw(case, model, outages, growth) - import_mw(case, model, outages, 0)
        assert stepped.atc_mw == pytest.approx(rise, abs=0.01)
        assert import_mw(case, model, outages, growth + 8) is None
        assert stepped.atc_mw <= refined.atc_mw < stepped.atc_mw + 8.5


@pytest.mark.needs("casadi")
@pytest.mark.parametrize("piecewise", [False, True])
def test_the_ac_dispatch_is_pypowers_with_taps_shifts_and_shunts(piecewise):
    ppc = random_case(1)
    units = len(ppc["gen"])
    ppc["gen"][:, Gen.QMAX], ppc["gen"][:, Gen.QMIN] = 300, -300
    ppc["branch"][:, Branch.RATE_A] = np.where(ppc["branch"][:, Branch.RATE_A] > 0, ppc["branch"][:, 5], 900)
    price = np.random.default_rng(0).uniform(10, 40, units)
    ones = np.ones(units)
    columns = (
        [
            ones,
            0 * ones,
            0 * ones,
            3 * ones,
            0 * ones,
            0 * ones,
            60 * ones,
            60 * price,
            900 * ones,
            1500 * price,
        ]
        if piecewise
        else [2 * ones, 0 * ones, 0 * ones, 3 * ones, 0.05 * ones, price, 0 * ones]
    )
    gencost = np.column_stack(columns)
    gencost[::2, :7] = [2, 0, 0, 3, 0.02, 25, 0]  # PYPOWER needs some polynomial costs
    case = af.load_case({**ppc, "gencost": gencost})
    ours = AcDispatcher(case, "mva").solve(np.zeros(case.n_bus), case.gen[:, Gen.PMIN], case.gen[:, Gen.PMAX])
    theirs = pypower_opf(case.to_ppc(), "ac")
    assert ours.gen_p_mw == pytest.approx(theirs["gen"][:, Gen.PG] * case.gen_in_service, abs=0.05)
    assert ours.p_to_mw == pytest.approx(theirs["branch"][:, 15], abs=0.05)


@pytest.mark.parametrize("model", MODELS)
def test_islands_and_states_without_a_dispatch(case, model):
    rates = af.Uncertainty(branch_outage_rate={"9-14": 1e-3, "13-14": 1e-3, "7-8": 1e-3})
    study = af.Study("bus:8", "bus:14", model, branch_ratings={"13-14": 10})
    result = af.enumerate_outages(case, study, rates, **METHOD | {"order": 2, "resolution_mw": 5})
    states = {state.name: state for state in result.states}
    assert states["branch 7-8"].status == "islanded"
    assert states["branch 9-14"].status == "violated"
    assert states["branch 9-14 + branch 13-14"].status == "islanded"
    assert states["branch 9-14 + branch 13-14"].load_lost_mw == pytest.approx(14.9)
    assert [name for name, state in states.items() if state.atc_mw > 0] == ["intact", "branch 13-14"]


def test_only_the_source_follows_the_load_and_margins_count(case):
    rates = af.Uncertainty(gen_outage_rate={1: 0.01})
    study = af.Study(
        "bus:8", "bus:12,13,14", "dc", pmax_mw={5: 20}, trm_mw=3, interface=["6-12", "6-13", "9-14"]
    )
    with ThreadPoolExecutor(2) as pool:
        result = af.enumerate_outages(case, study, rates, executor=pool, resolution_mw=0.01, **METHOD)
    # The dear unit at bus 8 idles in the intact grid, and is at its limit once the cheapest is out.
    assert result.sweep.etc_mw == pytest.approx(case.bus[SINK, Bus.PD].sum())
    assert result.sweep.transfer_mw == pytest.approx([20, 0], abs=0.02)
    assert result.atc_mw == pytest.approx([17, 0], abs=0.02)


def test_a_case_without_costs_is_refused(case):
    with pytest.raises(af.InputError, match="no gencost"):
        af.enumerate_outages(case.replace(gencost=None), paper_study("ac"), af.Uncertainty(), **METHOD)
