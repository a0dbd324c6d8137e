import numpy as np
import pytest
import reference
from numpy.testing import assert_allclose, assert_array_equal
from reference import Grid, pypower_flow, random_case

import atcfast as af
from atcfast.columns import Bus, BusType, Gen

BUNDLED = ["case14", "case24_ieee_rts", "case30", "case39", "case118"]
LARGE = ["case300", "case_ACTIVSg2000", "case2869pegase", "case3375wp"]
MODELS = ["dc", "linear-lossless", "linear", "ac"]
FLOWS = ["p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar"]


def assert_matches_pypower(ppc, model):
    case = af.load_case(ppc)
    flow, theirs = af.power_flow(case, model), pypower_flow(ppc, model)
    tolerance, live, grid = 1e-6 * case.base_mva, case.bus_in_service, Grid.from_ppc(ppc)
    assert_allclose(flow.vm_pu[live], theirs["bus"][live, Bus.VM], atol=1e-6, rtol=0)
    assert_allclose(flow.va_deg[live], theirs["bus"][live, Bus.VA], atol=np.degrees(1e-6), rtol=0)
    for column, name in enumerate(FLOWS, 13):
        assert_allclose(getattr(flow, name), theirs["branch"][:, column], atol=tolerance, rtol=0)
    # By bus, as PYPOWER's unstable sort may pick another slack among the units of the reference bus.
    assert_allclose(grid.per_bus(flow.gen_p_mw - theirs["gen"][:, Gen.PG]), 0, atol=tolerance)
    if model == "ac":
        held = grid.holds_voltage & np.isfinite(grid.per_bus(theirs["gen"][:, Gen.QG]))
        assert_allclose(grid.per_bus(flow.gen_q_mvar - theirs["gen"][:, Gen.QG])[held], 0, atol=tolerance)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("name", BUNDLED)
def test_bundled_cases_match_pypower(name, model):
    assert_matches_pypower(af.load_case(name).to_ppc(), model)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("name", LARGE)
def test_large_cases_match_pypower(name, model):
    assert_matches_pypower(reference.read_case(name), model)


@pytest.mark.parametrize("model", ["dc", "ac"])
@pytest.mark.parametrize("seed", range(8))
def test_random_grids_match_pypower(seed, model):
    assert_matches_pypower(random_case(seed, islands=1 + seed % 3), model)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("seed", range(4))
def test_each_row_of_a_batch_matches_a_flow_from_scratch(seed, model):
    ppc, rng = random_case(seed, islands=1 + seed % 2), np.random.default_rng(seed)
    case, count = af.load_case(ppc), 19  # fills no number of SIMD lanes
    load_mw = case.bus[:, Bus.PD] * rng.uniform(0.8, 1.2, (count, case.n_bus)) + rng.uniform(0, 1, case.n_bus)
    gen_mw = np.where(rng.random((count, case.n_gen)) < 0.3, case.gen[:, Gen.PG] * 1.1, np.nan)
    flows = af.power_flow(case, model, load_mw=load_mw, gen_mw=gen_mw)
    assert flows.converged.all()
    for row in (0, 7, 8, 18):
        theirs = reference.power_flow(Grid.from_ppc(ppc).with_loads(load_mw[row], gen_mw[row]), model)
        for ours, expected in [
            (flows.vm_pu[row], theirs.vm),
            (np.radians(flows.va_deg[row]), theirs.va),
            ((flows.p_from_mw + 1j * flows.q_from_mvar)[row] / case.base_mva, theirs.s_from),
            ((flows.p_to_mw + 1j * flows.q_to_mvar)[row] / case.base_mva, theirs.s_to),
            (flows.gen_p_mw[row] / case.base_mva, theirs.gen_p),
        ]:
            assert_allclose(ours, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("model", MODELS)
def test_threads_do_not_change_a_batch(model):
    case = af.load_case("case118")
    load_mw = case.bus[:, Bus.PD] * np.random.default_rng(0).uniform(0.7, 1.3, (301, case.n_bus))
    one, three = (af.power_flow(case, model, load_mw=load_mw, threads=threads) for threads in (1, 3))
    for name in ["vm_pu", "va_deg", *FLOWS]:
        assert_array_equal(getattr(one, name), getattr(three, name))


def test_a_batch_finds_flows_near_the_nose_and_marks_those_past_it():
    case = af.load_case("case14")
    scales = [1.0, 3.9, 4.5, 0.1, 50.0, 2.0]  # the nose is just above 4
    flows = af.power_flow(case, load_mw=np.outer(scales, case.bus[:, Bus.PD]))
    assert flows.converged.tolist() == [True, True, False, True, False, True]
    assert np.isnan(flows.vm_pu[~flows.converged]).all()
    heavy = case.to_ppc()
    heavy["bus"][:, [Bus.PD, Bus.QD]] *= 3.9
    assert_allclose(flows.vm_pu[1], pypower_flow(heavy)["bus"][:, Bus.VM], atol=1e-6, rtol=0)
    heavy["bus"][:, [Bus.PD, Bus.QD]] *= 2
    with pytest.raises(af.SolverError):
        af.power_flow(af.load_case(heavy))


@pytest.mark.parametrize("name", ["case39", "case118", "case_ACTIVSg500", "case_ACTIVSg2000"])
def test_reactive_limits_give_a_flow_that_pypower_confirms(name):
    ppc = reference.read_case(name)
    flow, grid = af.power_flow(af.load_case(ppc), reactive_limits=True), Grid.from_ppc(ppc)
    q, low, high = (grid.per_bus(q) for q in (flow.gen_q_mvar, *ppc["gen"][:, [Gen.QMIN, Gen.QMAX]].T))
    regulating = grid.holds_voltage & ~grid.is_reference
    assert ((low - 1e-3 <= q) & (q <= high + 1e-3))[regulating].all()
    sagged, swelled = (regulating & (sign * (grid.held_voltage - flow.vm_pu) > 1e-7) for sign in (1, -1))
    assert (sagged | swelled).any()
    assert_allclose(q[sagged], high[sagged], atol=1e-4)
    assert_allclose(q[swelled], low[swelled], atol=1e-4)

    ppc["bus"][sagged | swelled, Bus.TYPE] = BusType.PQ
    ppc["gen"][:, Gen.QG] = flow.gen_q_mvar
    assert_allclose(flow.vm_pu, pypower_flow(ppc)["bus"][:, Bus.VM], atol=1e-6, rtol=0)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"model": "acc"}, "acc"),
        ({"load_mw": np.ones((3, 13))}, "load_mw"),
        ({"load_mw": np.full((2, 14), np.nan)}, "NaN"),
        ({"gen_mw": np.ones((2, 6))}, "gen_mw"),
        ({"load_mw": np.ones((2, 14)), "gen_mw": np.ones((3, 5))}, "gen_mw"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_arguments_are_named(arguments, named):
    with pytest.raises(af.InputError, match=named):
        af.power_flow(af.load_case("case14"), **arguments)
