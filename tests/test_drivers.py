"""What a run says of the causes of its low samples, against single answers."""

import json
import re

import numpy as np
import pytest

import atcfast as af
from atcfast import cli
from atcfast.columns import Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
CASE = af.load_case("case39")
ENGINE = af.Engine(CASE, af.Study("area:2", "area:1", model="dc"))
ROUGH = [
    "mc",
    "case39",
    "--from",
    "area:2",
    "--to",
    "area:1",
    "--samples",
    "2000",
    "--load-sigma",
    "0.03",
    "--branch-outage-rate",
    "0.01",
]


def test_outages_cost_what_they_take_away():
    run = ENGINE.monte_carlo(af.Uncertainty(branch_outage_rate=0.0005, gen_outage_rate=0.0005), 100_000)
    intact = ENGINE.atc().atc_mw
    for each in run.drivers.outages:
        alone = ENGINE.atc(af.Scenario(**{f"{each.kind}_outages": [each.row]})).atc_mw
        assert each.loss_mw == pytest.approx(intact - alone, abs=0.08 * intact), each.name
    costs = [each.cost_mw for each in run.drivers.outages]
    assert costs == sorted(costs, reverse=True)
    assert sum(costs) == pytest.approx(intact - run.mean_mw, rel=0.02)


def test_a_harmless_outage_is_not_blamed_for_a_group():
    groups = [af.OutageGroup(0.02, branches=["2-3", "2-25"], name="tower")]
    run = ENGINE.monte_carlo(af.Uncertainty(branch_outage_rate={"26-28": 0.3}, outage_groups=groups), 5000)
    group, harmless = run.drivers_at(0.01).outages
    assert (group.name, group.kind, group.tail_share) == ("tower", "group", pytest.approx(1))
    assert abs(harmless.loss_mw) < 1
    assert harmless.tail_share == pytest.approx(0.3, abs=0.15)


def test_sensitivities_are_finite_differences():
    sun = af.Solar([6], 900.0, 100.0)
    run = ENGINE.monte_carlo(af.Uncertainty(area_load_sigma=0.002, solar=[sun]), 2000)
    slopes = {each.name: each.mw_per_mw for each in run.drivers.sensitivities}
    output = np.where(np.arange(CASE.n_gen) == 5, 0.9 * CASE.gen[5, Gen.PMAX], np.nan)

    def atc(more_load=0.0, more_output=0.0):
        given = output + more_output
        return ENGINE.atc(af.Scenario(CASE.bus[:, Bus.PD] + more_load, given, pmax_mw=given)).atc_mw

    assert slopes.pop("solar at unit 6") == pytest.approx(atc(more_output=1) - atc(), abs=0.01)
    for area in 1, 2, 3:
        loads = CASE.bus[:, Bus.PD] * (CASE.bus[:, Bus.AREA] == area)
        assert slopes[f"area {area}"] == pytest.approx(atc(loads / loads.sum()) - atc(), abs=0.01)


def test_loads_that_move_as_one_get_one_sensitivity():
    (only,) = ENGINE.monte_carlo(af.Uncertainty(system_load_sigma=0.002), 500).drivers.sensitivities
    loads = CASE.bus[:, Bus.PD]
    more, less = (ENGINE.atc(af.Scenario(loads * (1 + mw / loads.sum()))).atc_mw for mw in (10, -10))
    assert only.name == "area 1 + area 2 + area 3"
    assert only.mw_per_mw == pytest.approx((more - less) / 20, abs=0.05)


def test_the_worst_samples_and_their_mean():
    run = ENGINE.monte_carlo(af.Uncertainty(load_sigma=0.03, branch_outage_rate=0.001), 1000)
    ordered = np.sort(run.atc_mw)
    assert run.tail_mean_mw(0.1) == pytest.approx(ordered[:100].mean())
    assert run.tail_mean_mw(1) == pytest.approx(run.mean_mw)
    assert [each.atc_mw for each in run.drivers.worst_samples] == ordered[:10].tolist()
    for each in run.drivers.worst_samples:
        rows = run.scenario(each.index).branch_outages
        assert each.outages == tuple(f"branch {CASE.branch_label(row - 1)}" for row in rows)
        assert (each.limit, each.reason) == (
            run.limit[each.index],
            ENGINE.atc(run.scenario(each.index)).reason,
        )


@pytest.mark.parametrize("samples", [1, 2, 3])
def test_the_shortest_runs_have_drivers_too(samples):
    run = ENGINE.monte_carlo(af.Uncertainty(load_sigma=0.03, branch_outage_rate=0.1), samples)
    assert len(run.to_dict()["drivers"]["worst_samples"]) == samples


def test_an_unbalanced_state_says_which_way():
    short = ENGINE.atc(af.Scenario(CASE.bus[:, Bus.PD] * 2))
    assert re.fullmatch(r"the units are [\d,.]+ MW short of the load", short.reason)
    over = ENGINE.atc(af.Scenario(-CASE.bus[:, Bus.PD]))
    assert (over.status, over.reason[:23]) == ("unbalanced", "the units' least output")


@pytest.mark.needs("matplotlib")
def test_the_terminal_json_and_page_have_them(tmp_path, capsys):
    assert cli.main([*ROUGH, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert cli.main([*ROUGH, "--report", str(tmp_path / "a.html")]) == 0
    text, page = capsys.readouterr().out, (tmp_path / "a.html").read_text()
    for shown in text, page:
        assert printed["drivers"]["outages"][0]["title"] in shown
        assert "Worst samples" in shown
        assert printed["status_reasons"]["violated"] in shown
        assert shown.index("have no ATC") < shown.index("deviation")
    assert 'id="drivers"' in page


def test_many_zeros_get_their_cause_and_key():
    with pytest.warns(
        af.AtcfastWarning, match="have no ATC.*most often branch.*scenario_violations = 'hold'"
    ):
        ENGINE.monte_carlo(af.Uncertainty(branch_outage_rate=0.01), 500)
    assert not ENGINE.monte_carlo(af.Uncertainty(branch_outage_rate=0.0001), 500).notice
    held_back = af.Engine(CASE, ENGINE.study.replace(trm_mw=5000))
    assert "trm_mw" in held_back.monte_carlo(af.Uncertainty(load_sigma=0.01), 20).notice
