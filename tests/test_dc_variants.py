"""dc-loss, dc-reactive and dc-shunt, against their paper and dense algebra on PYPOWER's matrices."""

import numpy as np
import pytest
from pypower.api import makeYbus
from reference import pypower_flow, random_case

import atcfast as af
from atcfast.columns import Branch, Bus, Gen
from atcfast.powerflow import extended

MODELS = ("dc-loss", "dc-reactive", "dc-shunt")
ARRAYS = ("vm_pu", "va_deg", "p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar", "gen_p_mw", "gen_q_mvar")
# Table 2 of Ao, Wang, Cai et al.: Mvar at the from end of these branches of case118.
TABLE_ROWS = np.array([7, 8, 36, 51, 93, 94, 96, 97, 107, 127]) - 1
TABLE_AC = [-89.73, 124.73, 92.97, 113.60, 67.48, -67.48, -57.63, -66.49, 112.82, 75.54]
TABLE_SHUNT = [-81.09, 130.85, 134.05, 181.45, 103.66, -40.48, -43.98, -43.89, 120.80, 114.16]
TABLE_REACTIVE = [-46.35, 134.16, 153.28, 223.58, 132.66, -17.44, -31.20, -25.42, 132.87, 154.19]


def test_the_papers_table():
    case = af.load_case("case118")
    ac, shunt, reactive = (
        af.power_flow(case, model).q_from_mvar[TABLE_ROWS] for model in ("ac", "dc-shunt", "dc-reactive")
    )
    assert ac == pytest.approx(TABLE_AC, abs=0.01)
    # The paper's last entry is not what its equations give.
    assert shunt == pytest.approx([*TABLE_SHUNT[:-1], 114.40], abs=0.01)
    assert reactive == pytest.approx(TABLE_REACTIVE, abs=5)


def dense_flow(case, with_shunts, lambda1, lambda2):
    bus, branch, n = case.bus.copy(), case.branch.copy(), case.n_bus
    bus[:, Bus.NUMBER], branch[:, Branch.FROM], branch[:, Branch.TO] = (
        range(n),
        case.from_index,
        case.to_index,
    )
    branch[:, Branch.STATUS] = case.branch_in_service
    y, y_from, _ = (matrix.toarray() for matrix in makeYbus(case.base_mva, bus, branch))
    if not with_shunts:
        branch[:, Branch.SHIFT] = 0
        y -= np.diag(makeYbus(case.base_mva, bus, branch)[0].toarray().sum(axis=1))
    g, b = y.real, y.imag
    matrix = np.block(
        [[lambda1 * (np.diag(b.sum(1)) - b), lambda1 * g], [lambda2 * (np.diag(g.sum(1)) - g), -lambda2 * b]]
    )
    power, x = -(bus[:, Bus.PD] + 1j * bus[:, Bus.QD]), np.zeros(2 * n)
    for unit in np.flatnonzero(case.gen_in_service)[::-1]:
        at = case.gen_bus_index[unit]
        power[at] += case.gen[unit, Gen.PG] + 1j * case.gen[unit, Gen.QG]
        x[n + at] = case.gen[unit, Gen.VG] ** 2 * (bus[at, Bus.TYPE] > 1)
    live = case.bus_in_service
    free = np.r_[live & (bus[:, Bus.TYPE] != 3), live & (x[n:] == 0)]
    right = np.r_[power.real, power.imag] / case.base_mva - matrix @ x
    x[free] = np.linalg.solve(matrix[free][:, free], right[free])
    angle = x[:n] / np.where(live, x[n:], 1) + np.radians(bus[bus[:, Bus.TYPE] == 3, Bus.VA][0])
    voltage = np.sqrt(x[n:]) * np.exp(1j * angle)
    return voltage, voltage[case.from_index] * np.conj(y_from @ voltage) * case.base_mva


@pytest.mark.parametrize("model", MODELS[1:])
@pytest.mark.parametrize(("seed", "islands"), [(0, 1), (1, 1), (2, 2)])
def test_the_sparse_system_matches_dense_algebra(model, seed, islands):
    case = af.load_case(random_case(seed, islands=islands))
    for lambda1, lambda2 in ((0.95, 0.95), (0.97, 0.9)):
        voltage, s_from = dense_flow(case, model == "dc-shunt", lambda1, lambda2)
        flow = af.power_flow(case, model, lambda1=lambda1, lambda2=lambda2)
        assert flow.vm_pu * np.exp(1j * np.radians(flow.va_deg)) == pytest.approx(voltage, abs=1e-9)
        assert flow.p_from_mw + 1j * flow.q_from_mvar == pytest.approx(s_from, abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_dc_loss_is_the_dc_flow_with_its_own_losses_as_loads(seed):
    case = af.load_case(random_case(seed))
    flow = af.power_flow(case, "dc-loss")
    loss, carried = flow.p_from_mw + flow.p_to_mw, (flow.p_from_mw - flow.p_to_mw) / 2
    assert loss == pytest.approx(case.branch[:, Branch.R] * carried**2 / case.base_mva, abs=1e-9)
    loaded = case.to_ppc()
    for ends in (case.from_index, case.to_index):
        np.add.at(loaded["bus"][:, Bus.PD], ends, loss / 2)
    theirs = pypower_flow(loaded, "dc")
    live, running = case.bus_in_service, case.gen_in_service
    assert flow.va_deg[live] == pytest.approx(theirs["bus"][live, Bus.VA], abs=1e-6)
    assert carried == pytest.approx(theirs["branch"][:, 13], abs=1e-6)
    assert flow.gen_p_mw[running] == pytest.approx(theirs["gen"][running, Gen.PG], abs=1e-6)
    assert not flow.gen_q_mvar.any()
    assert flow.iterations > 1


@pytest.mark.parametrize("model", MODELS)
def test_a_batch_equals_its_scenarios_and_survives_a_bad_one(model, monkeypatch):
    monkeypatch.setattr(extended, "_BLOCK_ENTRIES", 1)
    case = af.load_case("case39")
    scale = np.random.default_rng(0).uniform(0.9, 1.1, (21, case.n_bus))
    scale[4] = 400
    gen_mw = np.full((21, case.n_gen), np.nan)
    gen_mw[:, 0] = 300
    with pytest.warns(af.AtcfastWarning, match="1 of 21"):
        batch = af.power_flow(case, model, load_mw=scale * case.bus[:, Bus.PD], gen_mw=gen_mw, threads=2)
    assert np.flatnonzero(~batch.converged).tolist() == [4]
    bus, gen = case.bus.copy(), case.gen.copy()
    bus[:, [Bus.PD, Bus.QD]] *= scale[20, :, None]
    gen[0, Gen.PG] = 300
    single = af.power_flow(case.replace(bus=bus, gen=gen), model)
    for name in ARRAYS:
        assert np.isnan(getattr(batch, name)[4]).all()
        assert getattr(batch, name)[20] == pytest.approx(getattr(single, name), abs=1e-7)


@pytest.mark.parametrize("model", MODELS)
def test_a_vector_group_only_turns_the_angles_behind_it(model):
    case = af.load_case("case39")
    branch = case.branch.copy()
    branch[case.branch_index("16-19"), Branch.SHIFT] = 150
    plain, turned = af.power_flow(case, model), af.power_flow(case.replace(branch=branch), model)
    assert turned.p_from_mw == pytest.approx(plain.p_from_mw, abs=1e-6)
    assert turned.q_from_mvar == pytest.approx(plain.q_from_mvar, abs=1e-6)
    assert (turned.va_deg - plain.va_deg)[case.bus_index(20)] == pytest.approx(-150)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("dc-shunt", {"lambda1": 0}, "lambda1 must be above 0"),
        ("dc-reactive", {"lambda2": np.nan}, "lambda2 must be a finite number"),
        ("dc-shunt", {"lamda1": 1}, "did you mean 'lambda1'"),
        ("dc-loss", {"lambda1": 1}, "takes no option 'lambda1'"),
    ],
)
def test_bad_options(model, options, message):
    with pytest.raises(af.InputError, match=message):
        af.power_flow(af.load_case("case14"), model, **options)
