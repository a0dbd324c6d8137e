"""Each kind of contingency, on a grid small enough to work out by hand, and against other solvers."""

import numpy as np
import pytest
from reference import pypower_flow, read_case

import atcfast as af
from atcfast.columns import Branch, Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
MODELS = ["dc", "linear-lossless", "linear", "ac"]


def chain():
    """Buses 1, 2 and 3 in a row, without losses. The transfer crosses 1-2, which carries 100 MW of 300.

    Units 1, 2 and 3 give 100, 400 and 60 MW, of 1,000, 600 and 400. Buses 2 and 3 take 540 and 20 MW.
    """
    bus = [[1, 3, 0], [2, 2, 540], [3, 2, 20]]
    gen = [[1, 100, 1000], [2, 400, 600], [3, 60, 400]]
    return {
        "baseMVA": 100.0,
        "bus": np.array([[*row, 0, 0, 0, 1, 1, 0, 230, 1, 1.2, 0.8] for row in bus], dtype=float),
        "gen": np.array([[at, p, 0, 900, -900, 1, 100, 1, most, 0] for at, p, most in gen], dtype=float),
        "branch": np.array(
            [[f, f + 1, 0, 0.02, 0, mw, 0, 0, 0, 0, 1, -360, 360] for f, mw in [(1, 300), (2, 0)]]
        ),
    }


BY_HAND = {
    "a unit": ("gen:3", 200 - 60 * 1000 / 1600),
    "a bus": ("bus:3", 200 - 40 * 1000 / 1600),
    "a split": ("2-3", 200 - 40 * 1000 / 1600),
    "the sink's unit, at its output then": ("gen:2", 200),
    "a load": (af.Contingency("c", loads=[3], units=[3]), 200 - 40 * 1000 / 1600),
    "more load": (af.Contingency("c", load_change_mw={2: 80}), 200 - 80 * 1000 / 2000),
    "less output": (af.Contingency("c", gen_change_mw={3: -50}), 200 - 50 * 1000 / 2000),
}


@pytest.mark.parametrize("dispatch", ["optimal", "proportional"])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("kind", BY_HAND)
def test_the_make_up_is_shared_by_size(kind, model, dispatch):
    contingency, expected = BY_HAND[kind]
    ppc = chain()
    if contingency == "gen:2":  # 100 + T + (400 - T) * 1000 / 1400 = 440
        ppc["branch"][0, Branch.RATE_A], expected = 440, 190
    keys = {"dispatch": dispatch, "flow_limit": "mw", "islanding": "study", "contingencies": [contingency]}
    engine = af.Engine(af.load_case(ppc), af.Study("gen:1", "gen:2", model, **keys))
    assert engine.atc().atc_mw == pytest.approx(expected, abs=0.01)
    assert engine.sweep(branch_outages=[[]]).atc_mw[0] == pytest.approx(expected, abs=0.01)


def test_a_split_is_skipped_and_listed_unless_it_is_studied():
    result = af.Engine(af.load_case(chain()), af.Study("gen:1", "gen:2", "dc", contingencies=["2-3"])).atc()
    assert (result.atc_mw, result.skipped_contingencies) == (pytest.approx(200), ((2,),))
    assert result.contingencies_checked == 0


@pytest.mark.parametrize(("rating_b", "expected"), [(0, 162.5), (320, 182.5), (400, 200)])
def test_the_emergency_rating_is_b_where_there_is_one(rating_b, expected):
    ppc = chain()
    ppc["branch"][0, Branch.RATE_B] = rating_b
    study = af.Study("gen:1", "gen:2", "dc", contingencies=["gen:3"], contingency_rating="emergency")
    assert af.Engine(af.load_case(ppc), study).atc().atc_mw == pytest.approx(expected)


def voltages_at(result, change):
    ppc = result.case.to_ppc()
    ppc["gen"][:, Gen.PG] = result.flow.gen_p_mw
    ppc["bus"][:, Bus.QD] *= 1 + result.load_change_mw / np.where(
        ppc["bus"][:, Bus.PD], ppc["bus"][:, Bus.PD], 1
    )
    ppc["bus"][:, Bus.PD] += result.load_change_mw
    change(ppc)
    return pypower_flow(ppc)["bus"][:, Bus.VM]


def without_shunt(ppc):
    ppc["bus"][8, Bus.BS] = 0


def with_a_reactor(ppc):
    ppc["bus"][8, Bus.BS] -= 30


def without_branch(ppc):
    ppc["branch"][16, Branch.STATUS] = 0


def to_bus_14(contingency, **keys):
    ppc = read_case("case14")
    ppc["gen"][:, Gen.PMAX] *= 3
    study = af.Study("gen:1", "bus:14", sink_moves="load", contingencies=[contingency], **keys)
    engine = af.Engine(af.load_case(ppc), study)
    result = engine.atc()
    assert engine.sweep(branch_outages=[[]]).atc_mw[0] == pytest.approx(result.atc_mw, rel=1e-3)
    return result


@pytest.mark.parametrize(
    ("contingency", "change"),
    [
        (af.Contingency("c", shunts=[9]), without_shunt),
        (af.Contingency("c", shunt_change_mvar={9: -30}), with_a_reactor),
        ("9-14", without_branch),
    ],
)
def test_the_band_after_an_outage_binds(contingency, change):
    result = to_bus_14(contingency, contingency_voltage_band=(0.93, 1.2))
    assert result.limits[0].outage_name
    assert voltages_at(result, change).min() == pytest.approx(0.93, abs=1e-5)


def test_a_voltage_deviation_binds():
    result = to_bus_14("9-14", voltage_deviation=(0.06, 0.06), voltage_band=(0.5, 1.5))
    assert result.limits[0].kind == "voltage-deviation"
    assert (result.flow.vm_pu - voltages_at(result, without_branch)).max() == pytest.approx(0.06, abs=1e-5)


def test_a_voltage_may_always_move_by_its_cutoff():
    case = af.load_case("case14")
    at_zero = af.power_flow(case).vm_pu[13]
    bus = case.bus.copy()
    bus[13, Bus.VMIN] = at_zero - 0.002
    study = af.Study("gen:1", "bus:14", sink_moves="load", voltage_cutoff=0.01)
    assert af.Engine(case.replace(bus=bus), study).atc().flow.vm_pu[13] == pytest.approx(
        at_zero - 0.01, abs=1e-5
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"contingencies": ["gen:99"]}, "99"),
        ({"contingencies": ["bus:99"]}, "99"),
        ({"contingencies": [{"name": "c", "shunts": [99]}]}, "99"),
        ({"contingencies": [{"name": "c", "unit": [1]}]}, "units"),
        ({"contingencies": [{"name": "c", "gen_change_mw": {1: float("nan")}}]}, "gen_change_mw"),
        ({"pv_to_pq": True, "reactive_limits": True}, "reactive_limits"),
        ({"pv_to_pq": True, "voltage_setpoints": "free"}, "set points"),
        ({"pv_to_pq": True, "model": "linear"}, "ac"),
        ({"voltage_deviation": (-0.1, 0.1)}, "voltage_deviation"),
        ({"rules": "planing"}, "planning"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(af.InputError, match=message):
        af.Engine(af.load_case("case14"), af.Study("gen:1", "gen:2", **keys))
