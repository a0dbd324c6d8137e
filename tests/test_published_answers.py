"""The main paper's Table 1, the table of expected transfers, and IPOPT's optima on large grids."""

import csv
import functools
import json
from pathlib import Path

import pytest
from reference import Reference, assert_pypower_confirms, read_case

import atcfast as af
from atcfast.columns import Branch

TESTS = Path(__file__).parent
TRANSFERS = list(csv.DictReader((TESTS / "reference/transfers.csv").read_text().splitlines()))
OPTIMA = json.loads((TESTS / "reference/optima.json").read_text())
PAPER = {  # ATC, its tolerance, and branch 16-21 in the AC check
    "dc": (337.14, 0.02, 493.33),
    "linear-lossless": (336.835, 0.02, 493.22),
    "linear": (321.99, 0.02, 499.81),
    "ac": (323.71, 0.15, 500.0),
}


@functools.cache
def both_forms(name):
    ppc = af.load_case(name).to_ppc() if name in ("case39", "case24_ieee_rts") else read_case(name)
    return af.load_case(ppc), ppc


def paper_study(model):
    return af.load_study(TESTS.parent / "examples/sun2020.toml").replace(model=model)


@pytest.mark.parametrize("model", PAPER)
def test_the_papers_table(model):
    atc, tolerance, checked = PAPER[model]
    case = af.load_case("case39")
    result = af.Engine(case, paper_study(model)).atc(verify=True)
    assert result.atc_mw == pytest.approx(atc, abs=tolerance)
    assert "branch 16-21" in [limit.name for limit in result.limits]
    flow, row = result.verification.flow, case.branch_index("16-21")
    assert max(abs(flow.p_from_mw[row]), abs(flow.p_to_mw[row])) == pytest.approx(checked, abs=0.01)
    assert result.verification.worst_branch.name == "branch 16-21"
    assert result.verification.worst_loading_percent == pytest.approx(checked / 5, abs=0.002)


@pytest.mark.parametrize("model", PAPER)
def test_the_reference_reproduces_the_paper_too(model):
    atc, tolerance, _ = PAPER[model]
    keys = paper_study(model).changed_keys()
    assert Reference(both_forms("case39")[1], **keys).atc().atc_mw == pytest.approx(atc, abs=tolerance)


@pytest.mark.parametrize("row", TRANSFERS, ids=lambda row: "-".join(list(row.values())[:-1]))
def test_expected_transfers(row):
    case, ppc = both_forms(row["case"])
    study = {key: row[key] for key in ("source", "sink", "model", "dispatch")}
    study |= {"flow_limit": row["flow"], "contingencies": "n-1" if row["contingencies"] == "n-1" else None}
    engine = af.Engine(case, af.Study(**study))
    expected = float(row["transfer_mw"])
    is_exact = row["model"] == "dc" or (row["model"], row["dispatch"]) == ("linear", "proportional")
    tolerance = max(0.05, expected * (1e-4 if is_exact else 1e-3))

    result, swept = engine.atc(), engine.sweep(branch_outages=[[]])
    assert (result.status, swept.status[0]) == ("ok", "ok")
    if row["model"] == "ac":  # not convex, so a better optimum stands if an independent flow confirms it
        assert_pypower_confirms(Reference(ppc, **study), result)
        assert result.transfer_mw >= expected - tolerance
        assert expected - tolerance <= swept.transfer_mw[0] <= max(result.transfer_mw, expected) + tolerance
    else:
        assert result.transfer_mw == pytest.approx(expected, abs=tolerance)
        assert swept.transfer_mw[0] == pytest.approx(expected, abs=tolerance)


def test_a_rating_bounds_power_that_leaves_a_branch_too():
    """A branch with negative resistance delivers more than it takes in, and we bound both ends."""
    case, name = both_forms("case_ACTIVSg10k")[0], "50204-50207"
    study = af.Study("area:9", "area:1", flow_limit="mw", branch_ratings={name: 748.0816})
    result, row = af.Engine(case, study).atc(), case.branch_index(name)
    assert result.transfer_mw == pytest.approx(3173.275, abs=0.05)
    assert result.flow.p_to_mw[row] == pytest.approx(case.branch[row, Branch.RATE_A], abs=0.005)
    assert -result.flow.p_from_mw[row] > case.branch[row, Branch.RATE_A] + 0.25


@pytest.mark.parametrize(
    "row", OPTIMA, ids=lambda row: "-".join(map(str, [row["case"], *row["study"].values()]))
)
def test_large_transfers_reach_ipopts_optimum(row):
    case, ppc = both_forms(row["case"])
    result = af.Engine(case, af.Study(**row["study"])).atc()
    assert result.status == "ok"
    assert result.ttc_mw >= row["ttc_mw"] - max(0.05, 1e-3 * abs(row["ttc_mw"]))
    assert_pypower_confirms(Reference(ppc, **row["study"]), result)
