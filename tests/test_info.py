import json

import numpy as np
import pytest
from pypower.api import case39, ppoption, runpf

import atcfast as af
from atcfast.cli import main
from atcfast.columns import Branch, Bus, Gen


def info(capsys, tmp_path, ppc):
    af.save_case(af.load_case(ppc), tmp_path / "grid.m")
    assert main(["info", str(tmp_path / "grid.m"), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_rooms_ties_and_violations_are_those_of_pypowers_flow(capsys, tmp_path):
    ppc = case39()
    ppc["branch"][[0, 2], Branch.RATE_A] = 0, 100
    ppc["bus"][3, Bus.VMIN] = 1.03
    found = info(capsys, tmp_path, ppc)
    solved, _ = runpf(ppc, ppoption(VERBOSE=0, OUT_ALL=0))
    gen = solved["gen"]
    for area in found["areas"]:
        own = gen[ppc["bus"][gen[:, Gen.BUS].astype(int) - 1, Bus.AREA] == area["number"]]
        assert area["room_up_mw"] == pytest.approx(np.maximum(own[:, Gen.PMAX] - own[:, Gen.PG], 0).sum())
        assert area["room_down_mw"] == pytest.approx((own[:, Gen.PG] - own[:, Gen.PMIN]).sum())
    tie = found["area_ties"][1]
    assert (tie["first"], tie["second"], tie["branches"], tie["rating_mva"]) == (1, 3, ["14-15"], 600)
    assert tie["flow_mw"] == pytest.approx(solved["branch"][23, 13])
    assert found["unrated_branches"] == ["1-2"]
    assert [item["limit"] for item in found["violations"]] == ["branch 2-3", "bus 4 voltage"]


def test_a_case_without_a_solution_is_still_described(capsys, tmp_path):
    ppc = case39()
    ppc["bus"][:, Bus.PD] *= 10
    found = info(capsys, tmp_path, ppc)
    assert (found["solved"], len(found["areas"])) == (False, 3)


def test_the_suggested_transfer_runs(capsys):
    assert main(["info", "case30"]) == 0
    flags = capsys.readouterr().out.split()[-4:]
    assert main(["atc", "case30", "--model", "dc", "--json", *flags]) == 0
    assert json.loads(capsys.readouterr().out)["atc_mw"] > 0
