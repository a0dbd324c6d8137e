"""The openings that raise ATC, and the switch command."""

import json

import pytest
from reference import Reference
from reference.dispatch import topologies

from atcfast import AtcfastWarning, Engine, InputError, Scenario, Study, load_case, switch_for_atc
from atcfast.cli import main

TRANSFER = {"source": "area:2", "sink": "area:1"}


@pytest.fixture(scope="module")
def case():
    return load_case("case39")


@pytest.fixture(scope="module")
def brute_force(case):
    reference = Reference(case.to_ppc(), model="dc", **TRANSFER)
    return {opened: reference.atc(branch_outages=opened).atc_mw for opened in topologies(case.to_ppc(), 2)}


@pytest.mark.parametrize("max_open", [1, 2])
def test_openings_agree_with_brute_force(case, brute_force, max_open):
    values = {opened: atc for opened, atc in brute_force.items() if len(opened) <= max_open}
    result = switch_for_atc(case, Study(model="dc", **TRANSFER), max_open)
    assert result.exhaustive and result.states == len(values)
    assert result.atc_mw == pytest.approx(max(values.values()), abs=0.02)
    assert result.gain_mw == pytest.approx(values[result.opened] - values[()], abs=0.02)
    assert result.gain_mw > 1
    for entry in result.ranking:
        assert entry.atc_mw == pytest.approx(values[entry.opened], abs=0.02)


@pytest.mark.needs("casadi")
def test_ac_openings_agree_with_ipopt(case):
    reference = Reference(case.to_ppc(), **TRANSFER)
    best = max(reference.atc(branch_outages=opened).atc_mw for opened in topologies(case.to_ppc(), 1))
    assert switch_for_atc(case, Study(**TRANSFER)).atc_mw == pytest.approx(best, rel=1e-3)


def test_a_screened_answer_is_confirmed_in_the_studys_model(case):
    study = Study(**TRANSFER)
    result = switch_for_atc(case, study, 2, screen_model="dc")
    assert (result.screen_model, result.confirmation.study.model) == ("dc", "ac")
    assert result.atc_mw == Engine(case, study).atc(Scenario(branch_outages=result.opened)).atc_mw
    assert result.gain_mw > 0


def test_a_bounded_search_says_so_and_keeps_the_best_single_line(case, brute_force):
    result = switch_for_atc(case, Study(model="dc", **TRANSFER), 2, max_states=50)
    assert not result.exhaustive and result.states < 150
    assert result.atc_mw >= max(atc for opened, atc in brute_force.items() if len(opened) == 1) - 0.02


def test_nothing_opens_if_no_candidate_helps(case, brute_force):
    useless = [opened[0] for opened, atc in brute_force.items() if len(opened) == 1 and atc < brute_force[()]]
    with pytest.warns(AtcfastWarning, match="left out: 2-30"):
        result = switch_for_atc(case, Study(model="dc", **TRANSFER), candidates=[*useless, "2-30"])
    assert (result.opened, result.gain_mw, result.ranking) == ((), 0, ())


@pytest.mark.parametrize("contingencies", ["n-1", [["1-2", "4-14"], "26-27", ["6-11", "16-21"]]])
def test_no_opening_lets_a_contingency_split_the_grid(case, contingencies):
    study = Study(model="dc", contingencies=contingencies, **TRANSFER)
    engine = Engine(case, study)
    skipped = set(engine.atc().skipped_contingencies)
    secure = {}
    for opened in topologies(case.to_ppc(), 1):
        result = engine.atc(Scenario(branch_outages=opened))
        if set(result.skipped_contingencies) <= skipped:
            secure[opened] = result.atc_mw
    found = switch_for_atc(case, study, 1)
    assert found.states == len(secure) < len(list(topologies(case.to_ppc(), 1)))
    assert found.atc_mw == pytest.approx(max(secure.values()), abs=0.01)


def test_bad_arguments_are_named(case):
    with pytest.raises(InputError, match="max_open must be at least 0"):
        switch_for_atc(case, Study(**TRANSFER), -1)


def run(capsys, line):
    code = main(["switch", *line.split()])
    return code, *capsys.readouterr()


def test_the_command_prints_a_dispatch(capsys):
    line = "case24_ieee_rts --rating-scale 0.6 --candidates 30,9-11 --renewables 17=50 --area-budgets 1=1,4=0"
    code, out, err = run(capsys, f"{line} --json")
    data = json.loads(out)
    assert (code, err, data["opened"], data["status"]) == (0, "", [14], "ok")
    assert data["cost"] == pytest.approx(sum(data["cost_by_area"].values()))
    text = run(capsys, line)[1]
    assert f"{data['cost']:.3f} $/h" in text and "9-11 (branch 14)" in text


def test_the_command_prints_openings_for_a_transfer(capsys, case):
    line = "case39 --from area:2 --to area:1 --model dc --max-open 2"
    expected = switch_for_atc(case, Study(model="dc", **TRANSFER), 2)
    assert json.loads(run(capsys, f"{line} --json")[1])["opened"] == list(expected.opened)
    assert f"{expected.atc_mw:.2f} MW" in run(capsys, line)[1]


def test_the_command_exits_1_without_convergence(capsys):
    code, out, err = run(capsys, "case39 --method cascade --max-open 0 --max-iterations 2")
    assert code == 1 and "NOT CONVERGED" in out and "did not converge" in err


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("case39 --rating-scale 0.1", "infeasible"),
        ("case39 --model ac", "--model needs a transfer"),
        ("case39 --from area:2 --to area:1 --method cascade", "--method belongs to the least-cost"),
        ("case39 --from area:2", "no sink"),
    ],
)
def test_the_command_refuses_bad_input_in_one_line(capsys, line, cause):
    code, out, err = run(capsys, line)
    assert (code, out, err.count("\n")) == (2, "", 1) and cause in err
