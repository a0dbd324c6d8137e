"""Least-cost switching. ATCFAST_SLOW_TESTS=1 adds the long MILPs."""

import os
import pickle

import highspy
import numpy as np
import pytest
from reference import random_case
from reference.dispatch import least_cost, pieces, topologies

from atcfast import AtcfastWarning, InputError, SwitchingStudy, load_case, switch_for_cost
from atcfast.columns import Branch, Bus, Gen
from atcfast.dispatch import continuous
from atcfast.switching.partition import partition

slow = pytest.mark.skipif(not os.environ.get("ATCFAST_SLOW_TESTS"), reason="set ATCFAST_SLOW_TESTS=1")


def solve(case, threads=1, **keys):
    return switch_for_cost(case, SwitchingStudy(**keys), threads=threads)


def congested(seed, buses=12, islands=1):
    """A random grid with linear and piecewise costs, tight ratings and a few limits on branch angles."""
    ppc, rng = random_case(seed, buses, islands), np.random.default_rng(seed)
    ppc["gencost"] = np.zeros((len(ppc["gen"]), 10))
    for unit, (price, pmax) in enumerate(
        zip(rng.uniform(5, 60, len(ppc["gen"])), ppc["gen"][:, 8], strict=True)
    ):
        curve = [1, 0, 0, 3, 0, 10, pmax / 2, price * pmax / 2, pmax, 1.3 * price * pmax]
        ppc["gencost"][unit] = curve if unit % 2 else [2, 0, 0, 2, price, 25, 0, 0, 0, 0]
    ppc["branch"][:, Branch.RATE_A] *= 0.55
    ppc["branch"][::4, [Branch.ANGMIN, Branch.ANGMAX]] = -4, 5
    return ppc


def tiny(branches, loads, units):
    """Branches are (from, to, x, rating), and units (bus, Pmax, price)."""
    bus = [[i, 3 if i == 1 else 2, load, 0, 0, 0, 1, 1, 0, 0, 1, 1.1, 0.9] for i, load in enumerate(loads, 1)]
    gen = [[at, 0, 0, 0, 0, 1, 100, 1, pmax, 0] for at, pmax, _ in units]
    branch = [[start, end, 0, x, 0, rating, 0, 0, 0, 0, 1, 0, 0] for start, end, x, rating in branches]
    gencost = [[2, 0, 0, 2, price, 0] for *_, price in units]
    return load_case({"baseMVA": 100, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost})


def triangle(backup_mw=200):
    """Two thirds of bus 1's power takes the weak direct line to the load, until that line is opened."""
    branches = [(1, 2, 0.1, 200), (2, 3, 0.1, 200), (1, 3, 0.1, 40)]
    return tiny(branches, [0, 0, 100], [(1, 200, 10), (3, backup_mw, 50)])


@pytest.fixture(scope="module")
def rts():
    return load_case("case24_ieee_rts")


@pytest.fixture(scope="module")
def blumsack(shared):
    return load_case(shared / "cases" / "case118Blumsack.m")


def test_the_triangle_by_hand():
    result = solve(triangle())
    assert (result.status, result.opened, result.opened_names) == ("ok", (3,), ("1-3",))
    assert (result.cost, result.cost_without_switching) == pytest.approx((1000, 60 * 10 + 40 * 50))
    assert result.gen_p_mw == pytest.approx([100, 0])
    assert result.p_from_mw == pytest.approx([100, 100, 0])
    assert [step.opened for step in result.history] == [(), (3,)]
    assert pickle.loads(pickle.dumps(result)).study == result.study


@pytest.mark.parametrize(
    ("max_open", "cost", "opened"),
    [
        (0, 2076.097, ()),
        (1, 1947.270, (152,)),
        pytest.param(2, 1840.035, (152, 164), marks=slow),
        pytest.param(3, 1761.271, (131, 152, 162), marks=slow),
    ],
)
def test_published_costs_of_the_118_bus_case(blumsack, max_open, cost, opened):
    result = solve(blumsack, max_open=max_open)
    assert (result.cost, result.opened) == (pytest.approx(cost, abs=1e-3), opened)
    assert result.confirmed and result.gap <= 1e-5


@pytest.mark.parametrize(
    ("seed", "islands", "max_open", "angle"), [(1, 1, 2, 90), (2, 1, 2, 4), (3, 2, 1, 90)]
)
def test_central_agrees_with_brute_force(seed, islands, max_open, angle):
    ppc = congested(seed, islands=islands)
    costs = {opened: least_cost(ppc, opened, angle) for opened in topologies(ppc, max_open)}
    result = solve(load_case(ppc), max_open=max_open, angle_limit_deg=angle, gap=0)
    assert min(costs.values()) < costs[()] - 1
    assert result.cost == pytest.approx(min(costs.values()), rel=1e-7)
    assert result.cost == pytest.approx(costs[result.opened], rel=1e-7)
    assert result.cost == pytest.approx(sum(result.cost_by_area.values()))


@pytest.mark.parametrize("method", ["central", "cascade"])
def test_budgets_and_candidates_bind(method):
    ppc = congested(1)
    case = load_case(ppc)
    area = case.bus[case.from_index, Bus.AREA]
    candidates = [row for (row,) in topologies(ppc, 1)[1::2]]
    allowed = [
        opened
        for opened in topologies(ppc, 2, candidates)
        if len({area[row - 1] for row in opened} - {2}) == len(opened)
    ]
    keys = {"max_open": 2, "max_open_per_area": 1, "area_budgets": {2: 0}, "candidates": candidates}
    result = solve(case, method=method, **keys)
    assert result.opened in allowed
    assert result.cost == pytest.approx(min(least_cost(ppc, opened) for opened in allowed), rel=1e-5)


@pytest.mark.needs("pypower")
def test_quadratic_costs_agree_with_pypower(rts):
    from pypower.api import ppoption, rundcopf

    def pypower(opened):
        ppc = rts.to_ppc()
        ppc["branch"][:, Branch.RATE_A] *= 0.6
        ppc["branch"][[row - 1 for row in opened], Branch.STATUS] = 0
        return rundcopf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))

    candidates = [6, 14, 19]
    answers = {opened: pypower(opened) for opened in topologies(rts.to_ppc(), 2, candidates)}
    best = min((opened for opened in answers if answers[opened]["success"]), key=lambda o: answers[o]["f"])
    result = solve(rts, max_open=2, candidates=candidates, rating_scale=0.6)
    assert (result.opened, result.cost) == (best, pytest.approx(answers[best]["f"], rel=1e-7))
    assert result.p_from_mw == pytest.approx(answers[best]["branch"][:, 13], abs=0.01)


def test_highs_takes_over_when_osqp_gives_up(rts, monkeypatch):
    expected = solve(rts, max_open=0, rating_scale=0.6)
    monkeypatch.setattr(continuous, "_MAX_ITERATIONS", 1)
    result = solve(rts, max_open=0, rating_scale=0.6)
    assert result.confirmed and result.cost == pytest.approx(expected.cost, rel=1e-8)


@pytest.mark.parametrize("keys", [{}, {"method": "cascade", "areas": 2}])
def test_the_grid_stays_whole_where_splitting_would_be_cheaper(keys):
    # Bus 3 serves itself. Either shifter to it breaks the angle limit, and both together their ratings.
    branches = [(1, 2, 0.01, 0), (2, 3, 0.1, 5), (2, 3, 0.1, 5)]
    case = tiny(branches, [0, 50, 20], [(1, 200, 10), (3, 20, 10)])
    branch = case.branch.copy()
    branch[1:, Branch.SHIFT] = 20, -20
    case = case.replace(branch=branch)
    assert len(solve(case, max_open=2, **keys).opened) == 1
    with pytest.raises(InputError, match="infeasible"):
        solve(case, max_open=2, angle_limit_deg=10, **keys)


def test_a_large_budget_opens_only_lines_that_pay():
    ppc = congested(1)
    result = solve(load_case(ppc), max_open=1000)
    assert result.opened and pieces(ppc, result.opened) == 1
    for row in result.opened:
        assert least_cost(ppc, set(result.opened) - {row}) > result.cost + 1e-6


@pytest.mark.parametrize("keys", [{}, {"method": "cascade", "areas": 2}, {"method": "app", "areas": 3}])
def test_switching_rescues_an_infeasible_grid(keys):
    with pytest.raises(InputError, match=r"infeasible.*branch 1-3 by 20 MW"):
        solve(triangle(backup_mw=10), max_open=0, **keys)
    result = solve(triangle(backup_mw=10), max_open=1, **keys)
    assert (result.opened, result.cost_without_switching) == ((3,), None)
    assert result.cost == pytest.approx(1000, abs=0.01)


def test_renewables_are_curtailed_behind_a_full_line():
    result = solve(triangle(), max_open=0, renewables={1: 90})
    assert (result.cost, result.curtailment_mw) == pytest.approx((40 * 50, 30))
    assert (result.curtailment[0].bus, result.curtailment[0].unit) == (1, None)
    assert solve(triangle(), renewables={1: 90}).curtailment_mw == pytest.approx(0, abs=1e-6)
    own = solve(triangle(), max_open=0, renewable_units={1: 75})
    assert (own.curtailment[0].unit, own.curtailment_mw) == (1, pytest.approx(15))


def test_ramp_limits_hold_units_near_their_outputs():
    case = triangle()
    gen = case.gen.copy()
    gen[:, Gen.PG], gen[0, Gen.RAMP_10] = 50, 20
    case = case.replace(gen=gen)
    assert solve(case, ramp_minutes=15).gen_p_mw == pytest.approx([80, 20])
    assert solve(case, ramp_minutes=15, ramp_mw_per_min={2: 1}).gen_p_mw == pytest.approx([65, 35])
    with pytest.warns(AtcfastWarning, match="no unit has a ramp rate"):
        solve(triangle(), ramp_minutes=15)


def test_the_time_limit_leaves_a_valid_answer(rts):
    result = solve(rts, max_open=3, rating_scale=0.6, time_limit_s=1e-9)
    assert (result.status, result.confirmed) == ("time-limit", True)
    assert result.gap > 0.01


@pytest.mark.parametrize("method", ["cascade", "app"])
@pytest.mark.parametrize(("grid", "scale"), [("rts", 0.6), ("blumsack", 1)])
def test_areas_reach_the_central_cost_without_switching(request, grid, scale, method):
    case, keys = request.getfixturevalue(grid), {"areas": 3, "max_open": 0, "rating_scale": scale}
    result = solve(case, method=method, **keys)
    assert result.status == "ok" and result.worst_violation_mw < 1e-3
    assert result.cost == pytest.approx(solve(case, **keys).cost, rel=1e-5)
    assert result.history[-1].mismatch_mw <= 1e-4 < result.history[0].mismatch_mw
    assert len(result.history) == result.iterations


@pytest.mark.parametrize(("grid", "scale"), [("rts", 0.6), pytest.param("blumsack", 1, marks=slow)])
def test_cascading_with_one_line_per_area(request, grid, scale):
    case, keys = request.getfixturevalue(grid), {"areas": 3, "max_open_per_area": 1, "rating_scale": scale}
    central, result = solve(case, **keys), solve(case, method="cascade", **keys)
    assert central.cost < 0.95 * central.cost_without_switching
    assert result.status == "ok" and result.cost == pytest.approx(central.cost, rel=0.01)
    owners = [result.bus_area[case.from_index[row - 1]] for row in result.opened]
    assert len(set(owners)) == len(owners)


def test_threads_do_not_change_a_cascade():
    ppc = congested(4)
    one, two = (solve(load_case(ppc), threads, method="cascade", max_open=0) for threads in (1, 2))
    assert one.history == two.history
    assert one.cost == pytest.approx(least_cost(ppc), rel=1e-5)


def test_a_growing_penalty_freezes_above_the_optimum_and_warns(rts):
    keys = {"areas": 3, "max_open": 0, "rating_scale": 0.6}
    with pytest.warns(AtcfastWarning, match="above the optimum"):
        result = solve(rts, method="cascade", penalty_growth=2.5, max_iterations=40, **keys)
    assert result.history[-1].mismatch_mw < 0.1 and result.cost > 1.01 * solve(rts, **keys).cost


def test_the_callers_own_use_of_highs_is_undisturbed():
    def callers_solve(threads):
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", threads)
        highs.addVar(0, 1)
        return highs.run()

    for threads in (2, 3):
        assert solve(triangle()).opened == (3,)
        assert callers_solve(threads) == highspy.HighsStatus.kOk
    assert solve(triangle()).opened == (3,)


def test_a_cascade_that_is_cut_short_says_so(rts):
    result = solve(rts, method="cascade", max_open=0, rating_scale=0.6, max_iterations=3)
    assert (result.status, result.converged, result.confirmed) == ("not-converged", False, False)
    assert result.worst_violation_mw > 1


@pytest.mark.parametrize("count", [2, 3, 7, 118])
def test_partitions_are_connected(count):
    case = load_case("case118")
    area = partition(case.n_bus, case.from_index, case.to_index, count)
    ties = np.flatnonzero(area[case.from_index] != area[case.to_index]) + 1
    assert np.unique(area).tolist() == list(range(1, count + 1))
    assert pieces(case.to_ppc(), ties) == count
    assert np.bincount(area).max() <= 2 * case.n_bus / count


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"max_open": -1}, "max_open must be at least 0"),
        ({"max_opened": 1}, "did you mean 'max_open'"),
        ({"method": "admm"}, "method must be one of"),
        ({"method": "cascade"}, "--areas 3"),
        ({"areas": 4}, "3 buses cannot make 4 areas"),
        ({"area_budgets": {5: 1}}, "there is no area 5"),
        ({"candidates": ["1-9"]}, "candidates: the case has no branch 1-9"),
        ({"renewables": {9: 10}}, "renewables: the case has no bus 9"),
        ({"renewables": {1: float("nan")}}, "finite"),
        ({"ramp_mw_per_min": {1: 1}}, "needs ramp_minutes"),
        ({"renewable_units": {1: 30, 2: 30}}, "load is 100.00 MW, and the units can give at most 60.00"),
        ({"rating_scale": 0.01, "renewable_units": {2: 0}}, "even with up to 1 line"),
        ({"angle_limit_deg": 0.1, "renewable_units": {2: 0}}, "within 0.1 degrees"),
    ],
)
def test_bad_input_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        solve(triangle(), **keys)


def test_a_case_without_costs_is_refused():
    with pytest.raises(InputError, match="no gencost"):
        solve(triangle().replace(gencost=None))


def test_a_bridge_among_the_candidates_is_left_out(rts):
    with pytest.warns(AtcfastWarning, match="left out: 7-8"):
        assert solve(rts, candidates=["7-8"], rating_scale=0.6).opened == ()
