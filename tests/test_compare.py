"""The comparison of power-flow models, and its command."""

import json

import numpy as np
import pytest
from reference import pypower_flow

import atcfast as af
from atcfast.cli import main
from atcfast.columns import Bus, Gen


def pypower_errors(ppc):
    dc, ac = pypower_flow(ppc, "dc"), pypower_flow(ppc, "ac")
    return np.abs(dc["bus"] - ac["bus"])[:, Bus.VA], np.abs(dc["branch"] - ac["branch"])[:, 13], ac


def test_errors_at_the_cases_own_state():
    case = af.load_case("case118")
    result = af.compare_models(case)
    angle, flow, ac = pypower_errors(case.to_ppc())
    dc = result["dc"]
    assert result.transfer_mw.tolist() == [0]
    assert (*dc.va_deg.max, *dc.va_deg.mean) == pytest.approx((angle.max(), angle.mean()))
    assert (*dc.p_from_mw.max, *dc.p_from_mw.mean) == pytest.approx((flow.max(), flow.mean()))
    assert dc.vm_pu.max == pytest.approx(np.abs(ac["bus"][:, Bus.VM] - 1).max())
    assert dc.q_from_mvar.max == pytest.approx(np.abs(ac["branch"][:, 14]).max())
    assert dc.loss_mw.max == pytest.approx((ac["branch"][:, 13] + ac["branch"][:, 15]).max())
    assert result["ac"].p_from_mw.max == 0
    assert len(result.models) == 7
    assert all(errors.seconds > 0 for errors in result.models)
    assert result["dc-loss"].va_deg.mean < dc.va_deg.mean / 2
    assert result["dc-shunt"].vm_pu.max < result["dc-reactive"].vm_pu.max < dc.vm_pu.max
    assert result["dc-shunt"].q_from_mvar.mean < result["dc-reactive"].q_from_mvar.mean


def test_the_main_papers_walk_along_a_transfer():
    case = af.load_case("case39")
    source, sink = [3, 4, 5, 6], [0, 2, 7, 8]
    equal = {unit + 1: 1 for unit in source + sink}
    study = af.Study("bus:33,34,35,36", "bus:30,32,37,38", dispatch="proportional", participation=equal)
    result = af.compare_models(case, study, max_transfer_mw=1000, steps=4)
    assert result.transfer_mw.tolist() == [0, 250, 500, 750, 1000]
    moved = case.to_ppc()
    moved["gen"][source, Gen.PG] += 250
    moved["gen"][sink, Gen.PG] -= 250
    dc, lossless, linear = result["dc"], result["linear-lossless"], result["linear"]
    assert dc.p_from_mw.max[-1] == pytest.approx(pypower_errors(moved)[1].max())
    assert dc.p_from_mw.mean[-1] > dc.p_from_mw.mean[0]
    assert lossless.p_from_mw.mean == pytest.approx(dc.p_from_mw.mean, rel=0.1)
    assert (linear.p_from_mw.mean < dc.p_from_mw.mean / 2).all()
    assert (linear.vm_pu.mean < lossless.vm_pu.mean).all()


def test_growing_loads_stop_where_the_ac_flow_does():
    case = af.load_case("case14")
    study = af.Study("bus:1,2", "bus:14", sink_moves="load", branch_ratings={1: 500})
    result = af.compare_models(case, study, models=["dc"])
    loaded = case.to_ppc()
    loaded["bus"][13, [Bus.PD, Bus.QD]] *= 1 + 1.15 * result.transfer_mw[-1] / case.bus[13, Bus.PD]
    assert pypower_flow(loaded) is None
    assert np.isfinite(result["dc"].vm_pu.max).all()
    with pytest.warns(af.AtcfastWarning, match="no solution at 200.0 MW"):
        beyond = af.compare_models(case, study, models=["dc"], max_transfer_mw=200, steps=2)
    assert np.isnan(beyond["dc"].vm_pu.max).tolist() == [False, False, True]


def test_the_command(capsys):
    assert main(["compare", "case39"]) == 0
    assert "dc-shunt" in capsys.readouterr().out
    transfer = ["compare", "case39", "--from", "area:2", "--to", "area:1", "--steps", "2"]
    assert main([*transfer, "--max-transfer-mw", "300"]) == 0
    assert "150 MW" in capsys.readouterr().out
    assert main([*transfer, "--models", "dc,linear", "--json"]) == 0
    data = json.loads(capsys.readouterr().out)
    assert [entry["model"] for entry in data["models"]] == ["dc", "linear"]
    assert len(data["transfer_mw"]) == len(data["models"][0]["p_from_mw"]["max"]) == 3


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("case39 --models dc,exact", "model must be one of"),
        ("case39 --max-transfer-mw 10", "needs a transfer"),
        ("case39 --from area:2", "no sink"),
        ("case39 --from area:2 --to area:1 --max-transfer-mw -5", "must be above 0"),
        ("case39_hvdc", "DC grid"),
    ],
)
def test_bad_input(capsys, words, message):
    assert main(["compare", *words.split()]) == 2
    assert message in capsys.readouterr().err
