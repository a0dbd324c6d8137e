"""Scenarios are checked before a kernel sees them."""

import numpy as np
import pytest

import atcfast as af
from atcfast.case.scenarios import ScenarioBatch


@pytest.fixture(scope="module")
def case():
    return af.load_case("case39")


@pytest.fixture(scope="module")
def engine(case):
    return af.Engine(case, af.Study("area:2", "area:1", "dc"))


def spoilt(shape, place, value):
    array = np.ones(shape)
    array[place] = value
    return array


def test_outages_become_sorted_distinct_rows(case):
    batch = ScenarioBatch.build(case, branch_outages=[[], [7, 3, 3], ("1-39",), np.array([46]), range(1, 3)])
    assert batch.branch_outages.offsets.tolist() == [0, 0, 2, 3, 4, 6]
    assert batch.branch_outages.rows.tolist() == [2, 6, 1, 45, 0, 1]
    assert batch.gen_outages.offsets.tolist() == [0] * 6
    assert batch.part(1, 4).scenario(2).branch_outages == (46,)


def test_any_layout_of_loads_is_taken(case):
    loads = np.arange(39 * 4, dtype=np.int32).reshape(39, 4).T[::2]
    batch = ScenarioBatch.build(case, load_mw=loads)
    assert batch.load_mw.flags.c_contiguous
    assert batch.load_mw.dtype == np.float64
    np.testing.assert_array_equal(batch.load_mw, loads)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "no scenarios"),
        ({"load_mw": np.ones(39)}, r"load_mw must have shape \(scenarios, 39 buses\), not \(39,\)"),
        ({"load_mw": np.ones((39, 2))}, r"load_mw .* not \(39, 2\)"),
        ({"gen_mw": np.ones((2, 39))}, r"gen_mw must have shape \(scenarios, 10 units\)"),
        ({"load_mw": [[1.0] * 39, [1.0]]}, "load_mw must be a rectangular array"),
        ({"load_mw": np.ones((1, 39), dtype=complex)}, "real numbers"),
        ({"load_mw": spoilt((3, 39), (2, 7), np.nan)}, "load_mw is NaN at bus 8 in scenario 2"),
        ({"gen_mw": spoilt((3, 10), (1, 4), np.inf)}, "gen_mw is infinite for unit 5 in scenario 1"),
        ({"load_mw": np.ones((2, 39)), "gen_outages": [[]]}, "load_mw has 2, gen_outages has 1"),
        ({"branch_outages": [3, 7]}, r"branch_outages\[0\] must be a list"),
        ({"branch_outages": ["16-21"]}, r"branch_outages\[0\] must be a list"),
        ({"branch_outages": [[], [0]]}, r"branch_outages\[1\].*at least 1"),
        ({"branch_outages": [[47]]}, "no branch 47"),
        ({"branch_outages": [[2.5]]}, "whole number"),
        ({"branch_outages": [[True]]}, "whole number"),
        ({"gen_outages": [[11]]}, "no unit 11"),
        ({"converter_outages": [[1]]}, "no converter 1"),
        ({"gen_outages": [[]], "threads": 0}, "threads"),
        ({"gen_outages": [[]], "executor": "cluster"}, "executor must be"),
    ],
)
def test_bad_sweeps_are_named(engine, arguments, message):
    with pytest.raises(af.InputError, match=message):
        engine.sweep(**arguments)


def test_bad_single_scenarios_are_named(engine):
    with pytest.raises(af.InputError, match="one value per bus"):
        af.Scenario(load_mw=np.ones((1, 39)))
    with pytest.raises(af.InputError, match="needs one per bus: the case has 39"):
        engine.atc(af.Scenario(load_mw=np.ones(38)))
    with pytest.raises(af.InputError, match=r"^branch_outages: the case has no branch 47"):
        engine.atc(af.Scenario(branch_outages=[47]))
    with pytest.raises(af.InputError, match="must be a Scenario"):
        engine.atc({"branch_outages": [3]})


def test_an_empty_sweep_is_empty(engine):
    result = engine.sweep(load_mw=np.zeros((0, 39)))
    assert (len(result), result.status.shape, result.limit.shape) == (0, (0,), (0,))
    assert np.isnan(result.mean_mw)
