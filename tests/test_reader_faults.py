"""Files that can load with a wrong number, or be refused without need."""

import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import atcfast as af
from atcfast.columns import Branch, Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
FAULTS = Path(__file__).parent / "data" / "faults"


def load(name):
    return af.load_case(FAULTS / name)


def test_a_rectifier_at_a_power_factor_draws_mvar():
    assert load("vsc_power_factor.raw").fixed_injection_mva[1].imag == pytest.approx(-68.7, abs=0.05)


@pytest.mark.parametrize("name", ["default_winding_line.raw", "whole_grid_ic1.raw"])
def test_defaults_and_whole_change_files_load(name):
    assert af.power_flow(load(name)).vm_pu[1] == pytest.approx(0.9392, abs=1e-4)


def test_a_ratio_of_zero_is_one():
    assert load("ratio_zero_shifter.raw").branch[0, Branch.TAP] == 1


def test_a_unit_at_a_load_bus_runs_only_where_the_stored_state_needs_it(tmp_path):
    case = load("type1_unit.raw")
    assert case.gen[1, [Gen.STATUS, Gen.PMIN, Gen.PMAX]].tolist() == [1, 50, 50]
    (tmp_path / "a.raw").write_text(
        (FAULTS / "type1_unit.raw").read_text().replace("1,'1',50,", "1,'1',100,")
    )
    assert not af.load_case(tmp_path / "a.raw").gen_in_service[1]


def test_a_fixed_load_neither_scales_nor_grows_with_the_transfer():
    case = load("fixed_load.raw")
    assert af.read_scenarios(FAULTS / "zip_scale.csv", case).load_mw.tolist() == [[0, 150, 100]]
    study = af.Study("area:1", "area:2", sink_moves="load", model="dc")
    only_bus_2 = af.Study("area:1", "bus:2", sink_moves="load", model="dc")
    assert af.Engine(case, study).atc().atc_mw == pytest.approx(af.Engine(case, only_bus_2).atc().atc_mw)


@pytest.mark.parametrize(
    ("name", "note"),
    [
        ("whole_grid_ic1.raw", "IC is not 0"),
        ("load_area.raw", "not in their own, at buses: 3"),
        ("dcline_reverse.m", "dcline 1 runs backwards"),
        pytest.param("pp_opt_distslack.json", "distributed_slack", marks=pytest.mark.needs("pandapower")),
        pytest.param("pp_temperature.json", "line_temperature", marks=pytest.mark.needs("pandapower")),
    ],
)
def test_what_is_left_out_is_said(name, note):
    assert any(note in each for each in load(name).notes)


def test_converter_columns_are_refused():
    with pytest.raises(af.InputError, match="VF_SET"):
        load("fubm.m")


def test_derived_cases_loops_and_rounding_load():
    assert load("derived.m").branch[:2, Branch.RATE_A].tolist() == [500, 1000]
    assert load("loop.m").bus[1, Bus.PD] == pytest.approx(330)
    assert load("round.m").branch[0, Branch.RATE_A] == 225


def test_a_case_that_builds_on_itself_is_refused(tmp_path):
    (tmp_path / "a.m").write_text("function mpc = a\nmpc = loadcase('a');\n")
    with pytest.raises(af.InputError, match="at most"):
        af.load_case(tmp_path / "a.m")


@pytest.mark.needs("pandapower")
def test_pandapowers_limits_come_through():
    import pandapower as pp
    import pandas as pd
    from pandapower.control.util.auxiliary import create_q_capability_characteristics_object

    assert np.ptp(load("pp_gen_fixed.json").gen[1, [Gen.PMIN, Gen.PG, Gen.PMAX]]) == 0
    net = pp.create_empty_network()
    pp.create_buses(net, 2, 110, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_ext_grid(net, 0, vm_pu=0.95, min_p_mw=0, max_p_mw=500)
    pp.create_gen(net, 1, 150, vm_pu=0.95, min_p_mw=0, max_p_mw=200, min_q_mvar=-100, max_q_mvar=100)
    pp.create_load(net, 1, 150, 30)
    pp.create_lines_from_parameters(net, [0, 0], [1, 1], 30, 0.06, 0.3, 10, 0.4)
    net.line["max_loading_percent"], net.line["max_loading_percent_nminus1"] = 80.0, 120.0
    study = af.Study("bus:0", "bus:1", model="dc", contingencies="n-1", contingency_rating="B")
    assert af.Engine(af.load_case(net), study).atc().atc_mw == pytest.approx(1.2 * math.sqrt(3) * 110 * 0.4)

    points = {"p_mw": [0.0, 100, 200], "q_min_mvar": -40.0, "q_max_mvar": [60.0, 15, 5]}
    net["q_capability_curve_table"] = pd.DataFrame({"id_q_capability_curve": 0, **points})
    net.gen["id_q_capability_characteristic"], net.gen["curve_style"] = 0, "straightLineYValues"
    create_q_capability_characteristics_object(net)
    net.gen["reactive_capability_curve"], net.line["parallel"] = True, 2
    case = af.load_case(net)
    assert af.power_flow(case, reactive_limits=True).gen_q_mvar[1] == pytest.approx(10)
    assert any("trip together" in note for note in case.notes)


def test_one_grid_in_three_versions_gives_one_answer(shared):
    study = af.Study("area:7", "area:5", dispatch="proportional", pv_to_pq=True)
    answers = []
    for version in 30, 35, 36:
        case = af.load_case(shared / f"cases/raw/versions/Texas2k_2016_v{version}.RAW")
        assert_allclose(af.power_flow(case).vm_pu, case.bus[:, Bus.VM], atol=2e-5)
        answers.append(af.Engine(case, study).atc().atc_mw)
    assert np.ptp(answers) < 1e-3 * answers[0]


@pytest.mark.parametrize("name", ["IEEE_14_bus_rev35", "IEEE_24_bus_rev35"])
def test_a_rawx_file_is_its_twin(shared, name):
    twin = af.load_case(shared / f"cases/raw/solved/{name}.raw")
    case = af.load_case(shared / f"cases/raw/versions/{name}.rawx")
    assert (case.fingerprint, case.branch_names, case.gen_ids) == (
        twin.fingerprint,
        twin.branch_names,
        twin.gen_ids,
    )


def test_a_small_grid_is_the_same_in_the_oldest_and_newest_layouts():
    old, new = (af.load_case(FAULTS.parent / name) for name in ("three_buses_v30.raw", "three_buses.rawx"))
    assert_allclose(af.power_flow(old).vm_pu, af.power_flow(new).vm_pu)
    assert old.bus[2, Bus.BS] == new.bus[2, Bus.BS] == 15
    assert old.branch[2, [Branch.TAP, Branch.RATE_A]].tolist() == [1.02, 120]


@pytest.mark.parametrize(
    ("section", "record"), [("FACTS", "1,3,2,1"), ("MULTI-TERMINAL DC", "1,2,0,0,1\n3\n2")]
)
def test_a_device_that_is_not_modelled_keeps_its_stored_flows(tmp_path, section, record):
    """The stored state has 20 MW go from bus 3 to bus 2, for which only the device accounts."""
    text = (FAULTS.parent / "three_buses_v30.raw").read_text()
    case = af.load_case(FAULTS.parent / "three_buses_v30.raw")
    bus = case.bus.copy()
    bus[1:, Bus.PD] += -20, 20
    flow = af.power_flow(case.replace(bus=bus))
    for row, flat in enumerate(["1.02,0.0,1", "1.01,0.0,1", "1.00,0.0,1"]):
        text = text.replace(flat, f"{flow.vm_pu[row]:.8f},{flow.va_deg[row]:.7f},1")
    text = text.replace("1,'1',0.0,", f"1,'1',{flow.gen_p_mw[0]},")
    (tmp_path / "a.raw").write_text(text.replace(f"0 / END OF {section}", f"{record}\n0"))
    held = af.load_case(tmp_path / "a.raw")
    assert held.fixed_injection_mva.real == pytest.approx([0, 20, -20], abs=1e-3)
    assert_allclose(af.power_flow(held).vm_pu, flow.vm_pu, atol=1e-6)
    assert any("stored MW and Mvar" in note for note in held.notes)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("a.epc", "title\n", "PSLF"),
        ("a.m", "version https://git-lfs.github.com/spec/v1\n", "Git LFS pointer"),
        ("a.raw", "<!DOCTYPE html><html>", "web page"),
        ("a.txt", " 08/19/93 UW ARCHIVE\nBUS DATA FOLLOWS\n", "IEEE common data format"),
        ("a.json", '{"per_unit": true}', "PowerModels"),
    ],
)
def test_a_file_of_another_kind_is_named(tmp_path, name, content, kind):
    (tmp_path / name).write_text(content)
    with pytest.raises(af.InputError, match=kind):
        af.load_case(tmp_path / name)


def test_a_header_typo_gets_a_suggestion(tmp_path):
    (tmp_path / "a.csv").write_text("hour,aera 1\n1,2000\n")
    with pytest.raises(af.InputError, match="did you mean 'area 1'"):
        af.read_scenarios(tmp_path / "a.csv", af.load_case("case39"))


def test_a_long_table_is_expanded_block_by_block(tmp_path):
    case, scales = af.load_case("case118"), np.linspace(0.9, 1.1, 200_000).round(6)
    (tmp_path / "a.csv").write_text("load scale\n" + "\n".join(map(str, scales)))
    engine = af.Engine(case, af.Study("bus:10", "bus:89", model="dc"))
    rows = slice(None, None, 9973)
    whole = engine.sweep(load_mw=np.outer(scales[rows], case.bus[:, Bus.PD]))
    tracemalloc.start()
    result = engine.sweep(**af.read_scenarios(tmp_path / "a.csv", case).sweep_arguments())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < len(scales) * case.n_bus * 8 / 2
    assert_allclose(result.atc_mw[rows], whole.atc_mw)
