"""PTDF and LODF, against PYPOWER's and against solving again."""

import numpy as np
import pytest
from pypower.api import ext2int, makeLODF, makePTDF
from reference import pypower_flow, random_case

import atcfast as af
from atcfast.columns import Branch, Bus
from atcfast.network import sensitivity


def dc_flows(ppc):
    return pypower_flow(ppc, "dc")["branch"][:, 13]


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::PendingDeprecationWarning")
@pytest.mark.parametrize("name", ["case39", "case118"])
def test_whole_matrices_match_pypower(name):
    case = af.load_case(name)
    inner = ext2int(case.to_ppc())
    tables = case.base_mva, inner["bus"], inner["branch"]
    theirs = makePTDF(*tables)
    np.testing.assert_allclose(af.ptdf(case), theirs, atol=1e-10)
    np.testing.assert_allclose(af.ptdf(case, slack=7).values, makePTDF(*tables, 6), atol=1e-10)
    shared = af.ptdf(case, slack={3: 1, 20: 3}).values
    np.testing.assert_allclose(shared, theirs - (theirs[:, [2, 19]] @ [0.25, 0.75])[:, None], atol=1e-10)

    ours = af.lodf(case)
    meshed = ~ours.is_bridge
    np.testing.assert_allclose(
        ours.values[:, meshed], makeLODF(inner["branch"], theirs)[:, meshed], atol=1e-9
    )
    own_share = np.diag(theirs[:, case.from_index] - theirs[:, case.to_index])
    assert ours.is_bridge.tolist() == np.isclose(own_share, 1).tolist()
    assert np.array_equal(ours.values[:, ~meshed], -np.eye(case.n_branch)[:, ~meshed])


@pytest.mark.parametrize(("seed", "islands"), [(0, 1), (1, 2)])
def test_factors_predict_a_second_power_flow(seed, islands):
    case = af.load_case(random_case(seed, islands=islands))
    before, transfer, outage = dc_flows(case.to_ppc()), af.ptdf(case), af.lodf(case)
    assert transfer.buses.tolist() == case.bus[:, Bus.NUMBER].tolist()
    injected = np.random.default_rng(seed).normal(0, 10, case.n_bus)
    changed = case.to_ppc()
    changed["bus"][:, Bus.PD] -= injected
    assert before + transfer.values @ injected == pytest.approx(dc_flows(changed), abs=1e-7)
    for row in np.flatnonzero(~outage.is_bridge)[::3]:
        changed = case.to_ppc()
        changed["branch"][row, Branch.STATUS] = 0
        assert before + outage.values[:, row] * before[row] == pytest.approx(dc_flows(changed), abs=1e-7)
    assert not outage.values[:, ~case.branch_in_service].any()


def test_chosen_rows_and_columns_keep_the_users_order_and_names():
    case = af.load_case("case118")
    whole, part = af.ptdf(case), af.ptdf(case, ["42-49:2", 3], [100, 5, 69])
    assert (part.branches.tolist(), part.branch_names) == ([67, 3], ("42-49:2", "4-5"))
    assert part.buses.tolist() == [100, 5, 69]
    np.testing.assert_allclose(part.values, whole.values[[66, 2]][:, [99, 4, 68]], atol=1e-12)
    whole, part = af.lodf(case), af.lodf(case, [66, 67], ["9-10", "42-49"])
    assert (part.outages.tolist(), part.outage_names) == ([9, 66], ("9-10", "42-49"))
    assert part.is_bridge.tolist() == [True, False]
    np.testing.assert_allclose(part.values, whole.values[[65, 66]][:, [8, 65]], atol=1e-12)
    assert af.ptdf(case, [], [1]).values.shape == af.lodf(case, [], [1]).values.shape == (0, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda case: af.ptdf(case, [0]), "no branch 0"),
        (lambda case: af.ptdf(case, buses=[15]), "no bus 15"),
        (lambda case: af.ptdf(case, "1-2"), "branches must be a list"),
        (lambda case: af.ptdf(case, slack={1: 0}), "weight above 0"),
        (lambda case: af.ptdf(case, slack={1: -1}), "slack weight of bus 1"),
        (lambda case: af.lodf(case, outages=["1-14"]), "no branch 1-14"),
        (lambda case: af.lodf("case14"), "expected a Case"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(af.InputError, match=message):
        call(af.load_case("case14"))


def test_an_answer_too_large_to_hold_is_refused(monkeypatch):
    monkeypatch.setattr(sensitivity, "MAX_ENTRIES", 100)
    with pytest.raises(af.InputError, match="20 branches by 20 outages"):
        af.lodf(af.load_case("case14"))
