"""A sweep's quick way against the search from scratch, across options. It needs no outside solver, so it can
run under the sanitizers, which casadi cannot."""

import pytest
from reference import random_case

import atcfast as af

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")

OPTIONS = [
    {},
    {"dispatch": "proportional", "flow_limit": "mw", "sink_moves": "load"},
    {"interface": "sink", "maximize": "interface", "reactive_limits": True, "cutoff": 0.01},
    {"contingencies": "n-1", "voltage_band": (0.8, 1.2)},
    {"contingencies": [[1, 5], [7]], "voltage_setpoints": "free", "dispatch": "proportional"},
]


def assert_samples_match_single_states(engine, uncertainty, count):
    sweep = engine.monte_carlo(uncertainty, samples=count, seed=3, threads=2)
    assert "failed" not in sweep.status
    for index in range(count):
        single = engine.atc(sweep.scenario(index), verify=True)
        assert single.status == sweep.status[index], index
        assert sweep.ttc_mw[index] == pytest.approx(single.ttc_mw, rel=1e-3, abs=0.05), index
        assert sweep.load_lost_mw[index] == pytest.approx(single.load_lost_mw), index
    assert "ok" in sweep.status


@pytest.mark.parametrize("model", ["dc", "linear-lossless", "linear", "ac"])
@pytest.mark.parametrize("seed", range(len(OPTIONS)))
def test_random_grids(seed, model):
    engine = af.Engine(af.load_case(random_case(seed)), af.Study("area:1", "area:3", model, **OPTIONS[seed]))
    uncertainty = af.Uncertainty(load_sigma=0.01, branch_outage_rate=0.015, gen_outage_rate=0.02)
    assert_samples_match_single_states(engine, uncertainty, 27)


@pytest.mark.parametrize("converters", ["held", "free-power", "free"])
def test_an_acdc_grid(converters):
    engine = af.Engine(af.load_case("case39_hvdc"), af.Study("area:2", "area:1", converters=converters))
    uncertainty = af.Uncertainty(
        load_sigma=0.03, branch_outage_rate=0.01, converter_outage_rate=0.1, dc_branch_outage_rate=0.1
    )
    assert_samples_match_single_states(engine, uncertainty, 27)


def test_more_outages_than_a_correction_takes():
    case = af.load_case("case118")
    engine = af.Engine(case, af.Study("bus:10,12,25", "bus:80,89,100", voltage_band=(0.5, 1.5)))
    assert_samples_match_single_states(engine, af.Uncertainty(branch_outage_rate=0.18), 11)
