import csv
import datetime
from pathlib import Path

import numpy as np
import pytest

import atcfast as af
from atcfast.cli import main
from atcfast.columns import Bus

CASE = af.load_case("case39")
AREA = CASE.bus[:, Bus.AREA]
PLAIN = "time,area 1,bus 3,gen 2,branch outages\nmorning,2100.5,300,,\nevening,2400,1350.25,600.5,3+16-21\n"


@pytest.fixture
def write(tmp_path):
    def write(text, encoding="utf-8", name="table.csv"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return write


def assert_is_the_plain_table(table):
    assert table.load_mw[:, AREA == 1].sum(axis=1) == pytest.approx([2100.5, 2400])
    assert table.load_mw[:, 2].tolist() == [300, 1350.25]
    np.testing.assert_array_equal(table.gen_mw[:, 1], [np.nan, 600.5])
    assert table.branch_outages == [[], [3, 28]]
    assert list(table.labels.values()) == [["morning", "evening"]]


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (PLAIN, "utf-8"),
        (PLAIN.replace("\n", "\r\n"), "utf-8-sig"),
        (PLAIN.replace(",", "\t"), "utf-16"),
        (PLAIN.replace("time", "时间"), "gbk"),
        (
            PLAIN.replace(",", ";").replace(".", ",").replace("2100", "2.100").replace("time", "Année"),
            "cp1252",
        ),
        ("Load\nexported 1, 2\n\n" + PLAIN.replace("\n", ",\n,,,,\n"), "utf-8"),
        (PLAIN.replace("2400", '"2,400"').replace("3+16-21", '"3, 21 - 16"'), "utf-8"),
        (PLAIN.replace("area 1,bus 3,gen 2", " AREA_1 (MW), Load:3 ,Unit2 [MW]"), "utf-8"),
    ],
)
def test_tables_as_people_save_them(write, text, encoding):
    assert_is_the_plain_table(af.read_scenarios(write(text, encoding), CASE))


@pytest.mark.needs("openpyxl", "pyarrow")
def test_xlsx_and_parquet(tmp_path):
    import openpyxl
    import pyarrow.parquet

    header = PLAIN.split("\n")[0].split(",")
    rows = [["morning", 2100.5, 300, None, None], ["evening", 2400, 1350.25, 600.5, "3;28"]]
    records = [dict(zip(header, row, strict=True)) for row in rows]
    pyarrow.parquet.write_table(pyarrow.Table.from_pylist(records), tmp_path / "t.parquet")
    assert_is_the_plain_table(af.read_scenarios(tmp_path / "t.parquet", CASE))
    book = openpyxl.Workbook()
    book.active.append(["a cover sheet"])
    sheet = book.create_sheet()
    for row in (["A title"], [], header, *rows):
        sheet.append(row)
    book.save(tmp_path / "t.xlsx")
    assert_is_the_plain_table(af.read_scenarios(tmp_path / "t.xlsx", CASE))
    for value, message in (datetime.date(2024, 2, 3), "is a date"), ("=D9", "=D9"):
        sheet["E4"] = value
        book.save(tmp_path / "t.xlsx")
        with pytest.raises(af.InputError, match=f"row 4, column 'branch outages'.*{message}"):
            af.read_scenarios(tmp_path / "t.xlsx", CASE)


def test_a_total_is_spread_over_the_buses_not_given(write):
    [loads] = af.read_scenarios(write("area 2,bus 3,load scale (%)\n1500,400,110\n"), CASE).load_mw
    base = CASE.bus[:, Bus.PD]
    assert (loads[2], loads[AREA == 2].sum()) == pytest.approx((400, 1500))
    assert loads[24] / loads[25] == pytest.approx(base[24] / base[25])
    assert loads[AREA != 2] == pytest.approx(1.1 * base[AREA != 2])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,bus 99\n1,5", "column 'bus 99': the case has no bus 99"),
        ("t,area 4\n1,5", "no area 4"),
        ("t,bus 3,aera 1\n1,5,6", "column 'aera 1': this header names nothing"),
        ("t,bus 3,branch outtages\n1,5,2-3", "column 'branch outtages'"),
        ("t,bus,load\n1,3,5", "column 'bus'"),
        ("t,bus 3 (Mvar)\n1,5", "unit 'mvar'"),
        ("t,bus 3\n1,5\n\n2,x", "line 4, column 'bus 3': 'x' is not"),
        ("t,bus 3\n1,NaN", "line 2, column 'bus 3': the load is missing"),
        ("t,bus 3\n1,inf", "line 2.*finite"),
        ("t,bus 3\n1,5,5", "line 2: this row has more cells"),
        ("t,bus 3,gen 1\n1,5", "line 2: this row has 2 cells"),
        ('t,bus 3\n1,"1,234"', "could mean 1234 or 1.234"),
        ("t;bus 3\n1;1.5\n2;1,5", "different decimal marks"),
        ('bus 3,t\n1,"open\n2,b', "line 2: .*quote"),
        ("t,bus 3,load 3\n1,5,6", "the same as column 'bus 3'"),
        ("t,outages\n1,1-5", "line 2.*nothing joins buses 1 and 5"),
        ("t,1,2\n1,5,6", "--numbered"),
        ("t,foo\n1,200.5\n2,3", "no header row"),
        ("t,bus 3\n", "no rows"),
        ("t,bus 3\na,1\nb,2\nTotal,3", "line 4: 'Total' looks like a summary"),
    ],
)
def test_a_doubtful_table_is_refused(write, text, message):
    with pytest.raises(af.InputError, match=message):
        af.read_scenarios(write(text), CASE)


def test_tables_side_by_side_must_line_up(write):
    loads = write("hour,1\n1,2000\n2,2100", name="loads.csv")
    table = af.read_scenarios([loads, write("Hour,gen 1\n1,5\n2,6")], CASE, numbered="area")
    assert (table.labels, table.gen_mw[:, 0].tolist()) == ({"hour": ["1", "2"]}, [5, 6])
    with pytest.raises(af.InputError, match="line 3, column 'hour': 3 differs from 2"):
        af.read_scenarios([loads, write("hour,gen 1\n1,5\n3,6")], CASE, numbered="area")


@pytest.mark.parametrize(
    "text",
    [
        "branch,rate\n2-3,0.02",
        "Kind;ID;FOR (%)\nline;3;2,0",
        "from bus,to bus,MTTF (h),MTTR (h)\n3,2,490,10",
        "branch,gen,failure rate,duration\n3,,1,178.77551",
    ],
)
def test_outage_rates(write, text):
    rates = af.read_outage_rates(write(text), CASE, branch_rate=0.5)
    assert rates.branch[1:4] == pytest.approx([0.5, 0.02, 0.5])
    assert not rates.gen.any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gen,rate\n1,2", "line 2.*not a probability"),
        ("gen,rate\n1,", "line 2.*a number from 0"),
        ("gen,rate\n11,0.1", "no unit 11"),
        ("branch,rate\n3,0.1\n2-3,0.1", "line 3.*twice"),
        ("branch,rate (1/yr)\n3,0.1", "unit"),
        ("branch,rate,duration\n3,0.1,10", "unclear"),
    ],
)
def test_bad_outage_rates(write, text, message):
    with pytest.raises(af.InputError, match=message):
        af.read_outage_rates(write(text), CASE)


@pytest.mark.parametrize(
    "text",
    [
        "branch\n16-21\n2-3 + 2-25",
        "Contingency;From Bus;To Bus\nA;16;21\nB;2;3\nB;25;2",
        "# outages to watch\n28\n3+4",
    ],
)
def test_contingency_lists(write, text):
    assert af.read_contingencies(write(text), CASE) == [[28], [3, 4]]
    without_case = af.read_contingencies(write(text))
    assert [[CASE.branch_index(name) + 1 for name in names] for names in without_case] == [[28], [3, 4]]


def test_a_raw_files_circuit_ids(write):
    case = af.load_case(Path(__file__).parent / "data" / "five_buses.raw")
    assert af.read_contingencies(write("from,to,ckt\n2,1,B\n1,2,1"), case) == [[2], [1]]


def test_the_sweep_command_keeps_labels(write, tmp_path, capsys):
    table = write("time,load scale,outages\n=now,0.95,\n02:00,1.0,4\n")
    study = ["--from", "area:2", "--to", "area:1", "--model", "linear"]
    assert main(["sweep", "case39", *study, "--scenarios", str(table), "--out", str(tmp_path / "o.csv")]) == 0
    engine = af.Engine(CASE, af.Study(source="area:2", sink="area:1", model="linear"))
    expected = engine.sweep(load_mw=np.outer([0.95, 1], CASE.bus[:, Bus.PD]), branch_outages=[[], [4]])
    rows = list(csv.DictReader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row["time"] for row in rows] == ["'=now", "02:00"]
    assert [float(row["atc_mw"]) for row in rows] == pytest.approx(expected.atc_mw)
    assert main(["sweep", "case39", *study, "--scenarios", str(table), "--out", str(table)]) == 2
    assert "cannot be both" in capsys.readouterr().err


@pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
def test_the_rts_gmlc_files_read_as_they_are(shared):
    folder = shared / "cases/rts-gmlc"
    case = af.load_case(folder / "RTS_GMLC.m")
    table = af.read_scenarios([folder / "DAY_AHEAD_regional_Load.csv", folder / "DAY_AHEAD_wind.csv"], case)
    assert (len(table), list(table.labels)) == (8784, ["Year", "Month", "Day", "Period"])
    assert table.load_mw[0, case.bus[:, Bus.AREA] == 2].sum() == pytest.approx(1102.675901)
    assert table.gen_mw[0, case.gen_names.index("317_WIND_1")] == 795.1
    assert table.case.gen_in_service.sum() == case.gen_in_service.sum() + 4
    np.testing.assert_allclose(af.power_flow(table.case).vm_pu, af.power_flow(case).vm_pu, atol=1e-9)
    rates = af.read_outage_rates([folder / "branch.csv", folder / "gen.csv"], case)
    assert rates.branch.all()
    assert (rates.branch[0], rates.gen[0]) == pytest.approx((0.24 * 16 / (8760 + 0.24 * 16), 0.1))


def test_ignoring_pmin_lets_light_loads_balance(write, capsys):
    command = ["sweep", "case24_ieee_rts", "--from", "area:3", "--to", "area:4", "--model", "dc"]
    command += ["--scenarios", str(write("load scale\n0.3\n"))]
    assert main(command) == 0
    assert "--ignore-pmin" in capsys.readouterr().err
    assert main([*command, "--ignore-pmin"]) == 0
    assert "unbalanced" not in capsys.readouterr().out
