import numpy as np
import pytest

from atcfast import InputError, load_case
from atcfast.case.costs import unit_costs
from atcfast.columns import Gen


def with_costs(*rows):
    case = load_case("case14")
    rows = [*rows, *[[2, 0, 0, 2, 30, 0]] * (case.n_gen - len(rows))]
    return case.replace(gencost=[[*row, *[0] * (12 - len(row))] for row in rows])


@pytest.mark.needs("pypower")
def test_costs_agree_with_pypower():
    from pypower.totcost import totcost

    case = with_costs(
        [2, 0, 0, 3, 0.02, 11, 70],
        [1, 0, 0, 4, 0, 5, 20, 205, 60, 805, 100, 1805],
        [2, 0, 0, 4, 0, 0.1, 3, 2],
        [2, 0, 0, 1, 9],
    )
    for p_mw in np.random.default_rng(0).uniform(0, 100, (20, case.n_gen)):
        assert unit_costs(case).at(p_mw) == pytest.approx(totcost(np.array(case.gencost), p_mw))


def test_subsets_and_other_units_keep_the_curves():
    costs = unit_costs(with_costs([2, 0, 0, 3, 0.02, 11, 70], [1, 0, 0, 3, 0, 5, 20, 205, 60, 805]))
    p_mw = np.array([30.0, 45, 10, 20, 50])
    assert costs.in_units_of(100, 7).at(p_mw / 100) * 7 == pytest.approx(costs.at(p_mw))
    assert costs.of(np.array([1, 4]), extra=1).at(np.array([45.0, 50, 99])) == pytest.approx([580, 1500, 0])


def test_a_repeated_point_is_a_fixed_cost():
    assert unit_costs(with_costs([1, 0, 0, 2, 40, 300, 40, 300])).at(np.full(5, 40.0))[0] == 300


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([2, 0, 0, 4, 1, 1, 1, 1], "degree 3"),
        ([2, 0, 0, 3, -0.1, 1, 1], "not convex"),
        ([1, 0, 0, 3, 0, 0, 50, 1000, 100, 1200], "slope falls at 50 MW"),
        ([1, 0, 0, 2, 50, 0, 20, 10], "must increase"),
        ([1, 0, 0, 0], "no points"),
    ],
)
def test_unusable_costs_are_named_unless_the_unit_is_off(row, cause):
    case = with_costs([2, 0, 0, 2, 30, 0], row)
    with pytest.raises(InputError, match=f"gencost row 2.*{cause}"):
        unit_costs(case)
    gen = case.gen.copy()
    gen[1, Gen.STATUS] = 0
    assert unit_costs(case.replace(gen=gen)).at(np.ones(5))[1] == 0
