import pickle

import numpy as np
import pytest

import atcfast as af
from atcfast.columns import Branch, Bus, Gen


@pytest.fixture
def ppc():
    return af.load_case("case24_ieee_rts").to_ppc()


def test_a_case_is_immutable_even_after_pickling(ppc):
    case = af.load_case(ppc)
    ppc["bus"][0, Bus.PD] = -1
    copy = pickle.loads(pickle.dumps(case))
    assert copy.bus[0, Bus.PD] == 108
    assert copy.fingerprint == case.fingerprint != af.load_case(ppc).fingerprint
    with pytest.raises(ValueError, match="read-only"):
        copy.branch[0, 0] = 1
    with pytest.raises(AttributeError):
        case.base_mva = 1


@pytest.mark.parametrize(
    ("table", "column", "value", "message"),
    [
        ("bus", Bus.PD, np.nan, r"bus 2 \(row 2\) has PD = nan"),
        ("bus", Bus.NUMBER, 1, "same number"),
        ("bus", Bus.NUMBER, 2.5, "whole number"),
        ("bus", Bus.TYPE, 7, "TYPE = 7"),
        ("gen", Gen.BUS, 99, "unit 2 .* no such bus"),
        ("gen", Gen.VG, 0, "unit 2 .* set point"),
        ("gen", Gen.PG, np.inf, "finite"),
        ("branch", Branch.TO, 99, r"branch 2 \(1-99\).* no such bus"),
        ("branch", Branch.TO, 1, "to itself"),
        ("branch", Branch.RATE_A, -5, "negative"),
        ("branch", Branch.STATUS, 2, "0 or 1"),
        ("gencost", 3, 9, "gencost row 2"),
    ],
)
def test_a_bad_value_is_named(ppc, table, column, value, message):
    ppc[table][1, column] = value
    with pytest.raises(af.InputError, match=message):
        af.load_case(ppc)


@pytest.mark.parametrize("table", [np.ones((3, 4)), [[1, 2], [3]], "text", np.ones(13) * 1j, None])
def test_a_bad_table_is_named(ppc, table):
    with pytest.raises(af.InputError, match="bus table"):
        af.load_case(ppc | {"bus": table})


def test_zero_impedance_is_refused_or_bounded_aloud(ppc):
    ppc["branch"][1, [Branch.R, Branch.X]] = 0
    with pytest.raises(af.InputError, match=r"branch 2 \(1-3\).*zero impedance"):
        af.Case(100, ppc["bus"], ppc["gen"], ppc["branch"])
    with pytest.raises(af.InputError, match=r"branch 2 \(1-3\).*zero impedance"):
        af.load_case(ppc, zero_impedance="error")
    with pytest.warns(af.AtcfastWarning, match=r"zero impedance in branch 2 \(1-3\)"):
        case = af.load_case(ppc)
    assert case.branch[1, Branch.X] == 1e-6
    assert any("zero impedance" in note for note in case.notes)


def test_branches_go_by_row_or_label(ppc):
    case = af.load_case(ppc)
    assert [case.branch_index(name) for name in (25, "25", "15-21", "21-15:2")] == [24, 24, 24, 25]
    assert all(case.branch_index(case.branch_label(row)) == row for row in range(case.n_branch))
    for name in (0, 39, "15-21:3", "1-24", "north", 1.5, True):
        with pytest.raises(af.InputError):
            case.branch_index(name)


def test_an_isolated_bus_takes_its_elements_out(ppc):
    ppc["bus"][6, Bus.TYPE] = 4
    case = af.load_case(ppc)
    assert np.flatnonzero(~case.gen_in_service).tolist() == [8, 9, 10]
    assert [case.branch_label(row) for row in np.flatnonzero(~case.branch_in_service)] == ["7-8"]


def test_a_dcline_is_two_fixed_injections(ppc):
    line = [1, 3, 1, 50, 0, 4, -2, 1, 1, 0, 99, -9, 9, -9, 9, 1, 0.02]
    case = af.load_case(ppc | {"dcline": [line, [2, 4, 0, *line[3:]]]})
    assert case.fixed_injection_mva[:4] == pytest.approx([-50 + 4j, 0, 48 - 2j, 0])
