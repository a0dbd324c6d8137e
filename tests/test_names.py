"""Elements go by the names in the user's file, and a name never picks another element."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pypower.api import makePTDF
from reference import read_case

import atcfast as af
from atcfast.cli import main
from atcfast.columns import Branch, Bus, Gen

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
DATA = Path(__file__).parent / "data"
FAULTS = DATA / "faults"


@pytest.fixture(scope="module")
def case():
    return af.load_case(DATA / "five_buses.raw")


@pytest.mark.parametrize(
    ("name", "row"),
    [
        ("1-2", 1),
        ("2-1:2", 2),
        ("1-2/B", 2),
        ("2 - 1 / b", 2),
        ("1-2/1", 1),
        ("1_2_B", 2),
        ("4-2-3/1 at 3", 6),
    ],
)
def test_branches(case, name, row):
    assert case.branch_index(name) == row - 1


def test_buses_and_units(case):
    assert [case.bus_index(name) for name in ("TOWN", "town", "TOWN 110", "NORTH, A/B", "bus:4")] == [
        2,
        2,
        2,
        0,
        3,
    ]
    assert {case.gen_index(name) for name in (2, "2/G2", "gen:2/g2", "SOUTH/G2", "2_G2")} == {1}


@pytest.mark.parametrize(
    ("kind", "name", "message"),
    [
        ("branch", "1-2/2", "ids there are 1, B"),
        ("branch", "1 2", "no branch named"),
        ("branch", "2-3-4", "three-winding"),
        ("branch", "2-3-4/1 at 5", "no winding"),
        ("gen", "2/1", "ids there are G2"),
        ("gen", "3/1", "none at that bus"),
        ("bus", "TOWM", "nearest is 'TOWN'"),
        ("bus", "TOWN 230", "no bus named"),
    ],
)
def test_what_is_not_there_is_an_error_with_the_nearest(case, kind, name, message):
    with pytest.raises(af.InputError, match=message) as caught:
        getattr(case, f"{kind}_index")(name)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_name_that_several_buses_bear_needs_its_kv(case):
    twins = case.replace(bus_names=["A", "B", "B", "C", "D", "E"])
    with pytest.raises(af.InputError, match=r"2 \(B, 230 kV\), 3 \(B, 110 kV\)"):
        twins.bus_index("B")
    assert twins.bus_index("B 110 kV") == 2


def test_every_title_starts_with_what_names_it_again(case):
    for kind, title in (("bus", case.titles.bus), ("gen", case.titles.unit), ("branch", case.titles.branch)):
        for row in range(getattr(case, f"n_{kind}")):
            assert getattr(case, f"{kind}_index")(title(row).partition(" (")[0]) == row


def test_names_serve_wherever_numbers_do(case):
    def run(source, sink, unit, branch, bus, area):
        keys = {"participation": {unit: 1}, "pmax_mw": {unit: 130}, "branch_ratings": {branch: 20}}
        study = af.Study(source, sink, dispatch="proportional", contingencies=[f"gen:{unit}"], **keys)
        uncertainty = af.Uncertainty(
            load_sigma={bus: 0.1}, area_load_sigma={area: 0.02}, gen_outage_rate={unit: 0.1}
        )
        engine = af.Engine(case, study)
        alone = engine.atc(af.Scenario(branch_outages=[branch])).atc_mw
        return alone, *engine.monte_carlo(uncertainty, 30).atc_mw, engine.step(gen_outages=[unit]).status

    by_number = run("area:1", "bus:2", 2, 2, 3, 2)
    assert by_number[0] > 0
    assert run("area:UPLAND", "bus:South", "2/G2", "1-2/B", "TOWN", "COAST") == by_number
    assert run("bus:NORTH, A/B", "gen:2_G2", "2_G2", "1_2_B", "TOWN 110", "coast") == by_number


def test_people_see_names_and_json_keeps_its_own(tmp_path, capsys):
    words = [
        str(DATA / "five_buses.raw"),
        "--from",
        "area:UPLAND",
        "--to",
        "area:2",
        "--branch-ratings",
        "1-2/B=15",
    ]
    title = "branch 1-2/B (NORTH, A/B - SOUTH, 230 kV)"
    for command in (["atc"], ["mc", "--samples", "20", "--load-sigma", "0.01"]):
        assert main([*command, *words, "--flow-limit", "mw"]) == 0
        printed = capsys.readouterr().out
        assert title in printed and "area:2 COAST" in printed and "1-2:2" not in printed
    assert main(["atc", *words, "--flow-limit", "mw", "--json"]) == 0
    limit = json.loads(capsys.readouterr().out)["limits"][0]
    assert (limit["name"], limit["title"]) == ("branch 1-2:2", title)


@pytest.mark.needs("matplotlib")
def test_names_stay_text_on_a_page(case, tmp_path):
    names = ["<b>$x^$", "=A1\x1b[2J", *case.bus_names[2:]]
    result = af.Engine(case.replace(bus_names=names), af.Study("area:1", "area:2")).atc()
    result.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text()
    assert "&lt;b&gt;$x^$" in page and "<b>$x" not in page and "\x1b" not in page


@pytest.mark.parametrize("suffix", [".m", ".npz"])
def test_files_keep_what_identifies_elements(case, tmp_path, suffix):
    path = tmp_path / f"copy{suffix}"
    af.save_case(case, path) if suffix == ".m" else af.power_flow(case).save(path)
    again = af.load_case(path) if suffix == ".m" else af.load_result(path).case
    for key in ("gen_ids", "circuit_ids", "bus_owners", "devices"):
        assert getattr(again, key) == getattr(case, key) != ()


def test_a_table_of_another_length_drops_its_ids(case):
    shorter = case.replace(branch=case.branch[1:], branch_names=case.branch_names[1:])
    assert (shorter.circuit_ids, shorter.branch_index("1-2/B")) == ((), 0)


def test_two_numbers_are_not_run_together():
    assert main(["atc", "case39", "--from", "area:2", "--to", "area:1", "--contingencies", "2 3"]) == 2


@pytest.mark.parametrize("with_case", [True, False])
def test_a_circuit_that_is_not_there_trips_no_other(with_case):
    case = af.load_case(FAULTS / "ckt.raw")
    with pytest.raises(af.InputError, match=r"(?s)2 elements are missing.*1-2/1.*1-3/1"):
        listed = af.read_contingencies(FAULTS / "ckt.csv", case if with_case else None)
        af.Engine(case, af.Study("gen:1", "gen:2", contingencies=listed))


def test_a_third_bus_names_the_transformer():
    case = af.load_case(FAULTS / "three_winding.raw")
    assert af.read_contingencies(FAULTS / "three_winding.csv", case) == [[4, 5, 6]]
    assert list(case.names.branches("1_2_3_1")) == [3, 4, 5]


def test_a_row_that_is_not_enabled_is_left_out():
    case = af.load_case("case39")
    assert af.read_contingencies(FAULTS / "cont_status.csv", case) == [[case.branch_index("16-21") + 1]]


def test_a_list_of_rows_is_no_name():
    case = af.load_case(FAULTS / "gen_ids.raw")
    outages = af.read_scenarios(FAULTS / "gen_ids.csv", case).sweep_arguments()["gen_outages"]
    assert list(map(list, outages)) == [[2, 3], [2, 3]]


def test_a_table_lists_units_too(case, tmp_path):
    (tmp_path / "list.csv").write_text("contingency,branch,bus,gen id\na,1-2/B,2,G2\nb,,1,1\n")
    assert af.read_contingencies(tmp_path / "list.csv", case) == [[2, "gen:2"], ["gen:1"]]


@pytest.mark.needs("pandapower")
def test_a_net_goes_by_its_own_indices_and_names():
    import pandapower

    case, net = af.load_case(FAULTS / "pp_base.json"), pandapower.from_json(str(FAULTS / "pp_base.json"))
    for table, index in (("pp_line.csv", 2), ("pp_name.csv", net.line.index[net.line.name == "L12"][0])):
        rates = af.read_outage_rates(FAULTS / table, case).branch
        assert np.flatnonzero(rates).tolist() == [case.net_index.row("line", index) - 1]
    with pytest.raises(af.InputError, match="no unit named 'gen 1'"):
        af.read_scenarios(FAULTS / "pp_gen.csv", case)
    assert case.titles.branch(case.branch_index("L12")).startswith("L12 ")


def test_factors_without_taps_take_one_over_x():
    ppc = read_case("case14")
    case = af.load_case(ppc)
    ppc["branch"][:, Branch.TAP] = 0
    for table, columns in (("bus", [Bus.NUMBER]), ("branch", [Branch.FROM, Branch.TO]), ("gen", [Gen.BUS])):
        ppc[table][:, columns] -= 1
    theirs = makePTDF(ppc["baseMVA"], ppc["bus"], ppc["branch"])
    assert_allclose(af.ptdf(case, taps=False).values, theirs, atol=1e-12)
    assert abs(af.ptdf(case).values - theirs).max() > 1e-3
    across = theirs[:, case.from_index[8]] - theirs[:, case.to_index[8]]
    assert_allclose(af.lodf(case, range(1, 9), [9], taps=False).values[:, 0], across[:8] / (1 - across[8]))
