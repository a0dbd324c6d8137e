"""Flowgates, what is monitored, and subsystems, against PYPOWER's flows at the limit point."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import pypower_flow

import atcfast as af
from atcfast.columns import Branch, Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
FAULTS = Path(__file__).parent / "data" / "faults"
CASE = af.load_case("case39")
P_FROM, P_TO = 13, 15
WEIGHTS = {"2-1": 1.0, "3-4": 0.5}


def engine(**keys):
    return af.Engine(CASE, af.Study(**{"source": "area:2", "sink": "area:1"} | keys))


def pypower_sum(gen_p_mw, model, outage=None):
    ppc = CASE.to_ppc()
    ppc["gen"][:, Gen.PG] = gen_p_mw
    if outage:
        ppc["branch"][CASE.branch_index(outage), Branch.STATUS] = 0
    branch = pypower_flow(ppc, model)["branch"]
    return branch[CASE.branch_index("1-2"), P_TO] + 0.5 * branch[CASE.branch_index("3-4"), P_FROM]


@pytest.mark.parametrize("outage", [None, "4-14"])
@pytest.mark.parametrize("dispatch", ["optimal", "proportional"])
@pytest.mark.parametrize("model", ["dc", "linear-lossless", "linear", "ac"])
def test_a_flowgate_binds_in_every_model_and_in_sweeps(model, dispatch, outage):
    flowgate = af.Flowgate("WEST", WEIGHTS, 280, contingency=outage)
    solver = engine(model=model, dispatch=dispatch, flowgates=[flowgate])
    result = solver.atc()
    (reading,) = result.flowgates
    assert result.limits[0].name == "flowgate WEST" + f" after outage of {outage}" * bool(outage)
    assert reading.flow_after_mw == pytest.approx(280, abs=1e-3)
    assert reading.remaining_mw / reading.sensitivity == pytest.approx(result.transfer_mw, rel=1e-4)
    if model in ("dc", "ac"):
        at_zero = af.power_flow(CASE, model).gen_p_mw
        assert pypower_sum(at_zero, model, outage) == pytest.approx(reading.flow_before_mw, abs=1e-3)
        assert pypower_sum(result.flow.gen_p_mw, model, outage) == pytest.approx(280, abs=1e-2)
    if (model, dispatch) == ("dc", "proportional"):
        assert reading.distribution_factor == pytest.approx(reading.sensitivity)
    run = solver.monte_carlo(af.Uncertainty(load_sigma=0.02, branch_outage_rate=0.02), 24, seed=1)
    assert_allclose(run.atc_mw, [solver.atc(run.scenario(n)).atc_mw for n in range(24)], rtol=1e-3, atol=0.05)
    assert any(name.startswith("flowgate WEST") for name in run.binding_frequency)


def test_the_reverse_limit_binds_against_the_flowgates_direction():
    forward = engine(flowgates=[af.Flowgate("F", WEIGHTS, 280)]).atc()
    turned = af.Flowgate("F", {name: -weight for name, weight in WEIGHTS.items()}, 9000, reverse_limit_mw=280)
    back = engine(flowgates=[turned]).atc()
    assert back.atc_mw == pytest.approx(forward.atc_mw)
    assert back.flowgates[0].remaining_mw == pytest.approx(forward.flowgates[0].remaining_mw)


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_flowgates_contingency_brings_no_other_limit(model):
    assert engine(model=model, contingencies=["1-2"]).atc().atc_mw < 0.9 * engine(model=model).atc().atc_mw
    result = engine(model=model, flowgates=[af.Flowgate("F", ["2-3"], contingency="1-2")]).atc()
    assert result.atc_mw == pytest.approx(engine(model=model).atc().atc_mw)
    assert result.flowgates[0].flow_after_mw > 500


@pytest.mark.parametrize("model", ["dc", "ac"])
def test_a_flowgate_holds_where_its_contingency_has_happened_already(model):
    scenario = af.Scenario(branch_outages=["4-14"])
    intact, after = (
        engine(model=model, flowgates=[af.Flowgate("F", WEIGHTS, 280, contingency=each)])
        for each in (None, "4-14")
    )
    assert after.atc(scenario).atc_mw == pytest.approx(intact.atc(scenario).atc_mw, rel=1e-5)


def test_a_flowgate_binds_beside_screened_contingencies():
    keys = {"rules": "planning", "source": "area:3", "sink": "area:2"}
    flowgates = [
        af.Flowgate("F", ["9-8"], 140, contingency=["8-10", "gen:9"]),
        af.Flowgate("G", ["10-8"], 30),
    ]
    studies = [af.Study(**keys, flowgates=flowgates, screen=screen) for screen in (True, False)]
    runs = [
        af.Engine(af.load_case("case24_ieee_rts"), each).monte_carlo(af.Uncertainty(load_sigma=0.05), 60)
        for each in studies
    ]
    assert_allclose(runs[0].atc_mw, runs[1].atc_mw, rtol=1e-3, atol=0.05)
    assert any(name.startswith("flowgate") for name in runs[0].binding_frequency)


def test_a_flowgate_that_is_over_its_limit_is_held_or_ignored():
    flowgates = [af.Flowgate("F", WEIGHTS, 100)]
    held = engine(flowgates=flowgates, existing_violations="hold", dispatch="proportional").atc()
    assert (held.status, held.limits[0].name) == ("violated", "flowgate F")
    assert held.flowgates[0].remaining_mw < 0 < held.flowgates[0].sensitivity
    assert "flowgate F" in map(str, engine(flowgates=flowgates).atc().worsened_limits)


def test_matpowers_interface_limits_are_flowgates(tmp_path):
    case = af.load_case(FAULTS / "iflim.m")
    af.save_case(case, tmp_path / "copy.m")
    for each in (case, af.load_case(tmp_path / "copy.m"), af.load_case(case.to_ppc())):
        result = af.Engine(each, af.Study("gen:1", "gen:2", "dc")).atc()
        assert (result.atc_mw, result.limits[0].name) == (pytest.approx(100), "flowgate interface 1")
    assert case.replace(interface_map=None, interface_limits=None).fingerprint != case.fingerprint
    with pytest.raises(af.InputError, match="no such branch"):
        case.replace(interface_map=[[1, -2]])


def test_only_what_is_monitored_limits_and_the_result_says_so():
    area = CASE.bus[:, Bus.AREA]
    branch, bus = CASE.branch.copy(), CASE.bus.copy()
    start, end = area[CASE.from_index], area[CASE.to_index]
    branch[~((start == 1) & (end == 1) | ((start == 3) != (end == 3))), Branch.RATE_A] = 0
    bus[:, [Bus.VMIN, Bus.VMAX]] = np.where(area[:, None] == 1, [0.985, 1.2], [0, 2])
    monitor = [
        {"branches_in": "area:1"},
        {"ties_from": {"area": 3}},
        {"buses": "area:1", "voltage_range": [0.985, 1.2]},
    ]
    result = engine(monitor=monitor).atc()
    by_hand = af.Engine(CASE.replace(branch=branch, bus=bus), af.Study("area:2", "area:1")).atc()
    assert result.atc_mw == pytest.approx(by_hand.atc_mw)
    assert result.atc_mw != pytest.approx(engine().atc().atc_mw, rel=1e-2)
    assert result.notes[0].startswith(f"monitor leaves out {(branch[:, Branch.RATE_A] == 0).sum()} of 46")


def test_a_deviation_is_watched_where_it_is_given():
    keys = {"sink_moves": "load", "contingencies": ["5-8"]}
    solver = engine(**keys, monitor=[{"buses": "bus:7", "voltage_deviation": [0.011]}])
    result = solver.atc()
    ppc = CASE.to_ppc()
    ppc["gen"][:, Gen.PG] = result.flow.gen_p_mw
    ppc["bus"][:, [Bus.PD, Bus.QD]] *= 1 + result.load_change_mw[:, None] / CASE.bus[:, [Bus.PD]].clip(1e-9)
    ppc["branch"][CASE.branch_index("5-8"), Branch.STATUS] = 0
    drop = result.flow.vm_pu - pypower_flow(ppc)["bus"][:, Bus.VM]
    assert drop[6] == pytest.approx(0.011, abs=1e-5)
    assert drop[7] > 0.012
    assert solver.sweep(branch_outages=[[]]).atc_mw[0] == pytest.approx(result.atc_mw, rel=1e-3)


def test_a_subsystem_shares_its_move_as_it_says():
    subsystems = {
        "EAST": {"bus": ["33..36"], "scale": "output", "not_scaled": "bus:34"},
        "MIX": {"participate": [{"subsystem": "EAST", "weight": 3}, {"bus": 30, "weight": 1}]},
    }
    result = engine(source="subsystem:mix", subsystems=subsystems, dispatch="proportional").atc()
    output = CASE.gen[:, Gen.PG] * np.isin(CASE.gen[:, Gen.BUS], [33, 35, 36])
    shares = 0.75 * output / output.sum() + 0.25 * (CASE.gen[:, Gen.BUS] == 30)
    assert_allclose(result.gen_change_mw.clip(0), result.transfer_mw * shares, atol=1e-6)
    assert result.transfer_mw > 1


def test_a_study_with_all_of_these_is_plain_data(tmp_path):
    flowgate = {"name": "F", "branches": WEIGHTS, "limit_mw": 280, "contingency": {"name": "c", "units": [1]}}
    solver = engine(
        sink="subsystem:007",
        subsystems={"007": {"any_of": ["area:1", {"zone": 1, "kv": [10, 20]}]}},
        monitor=[{"branches_in": "all", "buses": "subsystem:007"}],
        flowgates=[flowgate],
        contingencies=[{"each": "tie", "in": "area:1", "to": "area:3"}],
    )
    assert af.Study(**json.loads(json.dumps(solver.study.to_dict()))) == solver.study
    result = solver.atc()
    result.save(tmp_path / "result.npz")
    again = af.load_result(tmp_path / "result.npz")
    assert (again.study, again.flowgates, again.notes) == (solver.study, result.flowgates, result.notes)
    assert result.contingencies_checked == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"source": "subsystem:A", "subsystems": {"A": "subsystem:B", "B": "subsystem:A"}},
            "contains itself",
        ),
        ({"source": "subsystem:EATS", "subsystems": {"EAST": "area:2"}}, "did you mean 'EAST'"),
        ({"source": "subsystem:A", "subsystems": {"A": {"area": 2, "scale": "output"}}}, "proportional"),
        ({"source": "owner:1"}, "no owners"),
        ({"monitor": [{"branch_in": "all"}]}, "branches_in"),
        ({"monitor": [{"voltage_range": [0.9, 1.1]}]}, "needs buses"),
        ({"flowgates": [{"name": "F", "branches": ["1-2", "2-1"]}]}, "twice"),
        ({"flowgates": [{"name": "F", "branches": ["1-2"], "contingency": "n-1"}]}, "one contingency"),
        ({"flowgates": [{"name": "F"}]}, "no branch"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(af.InputError, match=message):
        engine(**keys)
