"""Full disks, killed runs and Ctrl-C, and flags that cannot mean what they say."""

import json
import os
import re
import subprocess
import sys
import time
from pathlib import Path

import pytest

import atcfast as af
from atcfast import cli
from atcfast._base.files import atomic_path
from atcfast.switching import central

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and devices")
CASE, STUDY = af.load_case("case39"), af.Study("area:2", "area:1", model="dc")
TRANSFER = ["case39", "--from", "area:2", "--to", "area:1", "--model", "dc"]
MC = ["mc", *TRANSFER, "--load-sigma", "0.03"]
COMMAND = [sys.executable, "-m", "atcfast"]


@pytest.mark.parametrize("name", ["a.csv", "a.npz"])
def test_samples_go_elsewhere_if_their_folder_has_gone(tmp_path, monkeypatch, capsys, name):
    folder, real = tmp_path / "out", af.Engine.monte_carlo
    folder.mkdir()

    def run_and_move(*values, **keys):
        result = real(*values, **keys)
        folder.rename(tmp_path / "moved")
        return result

    monkeypatch.setattr(af.Engine, "monte_carlo", run_and_move)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    assert cli.main([*MC, "--samples", "300", "--out", str(folder / name)]) == 2
    out, err = capsys.readouterr()
    assert "mean ATC" in out
    assert len(af.load_result(re.search(r"cannot write .* kept as (.*) instead", err)[1])) == 300


@on_linux
@pytest.mark.parametrize(("flag", "name"), [("--out", "a.csv"), ("--checkpoint", "a.ckpt")])
def test_a_disk_that_fills_leaves_the_statistics(tmp_path, flag, name):
    import resource

    done = subprocess.run(
        [*COMMAND, *MC, "--samples", "100000", flag, name, "--json"],
        cwd=tmp_path,
        env=os.environ | {"TMPDIR": str(tmp_path)},
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, 10**6)),
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert f"cannot write {name}" in done.stderr
    samples = json.loads(done.stdout)["samples"]
    assert samples == (100_000 if flag == "--out" else len(af.load_result(tmp_path / name))) > 0
    assert {path.name for path in tmp_path.iterdir()} <= {"a.ckpt"}


@on_linux
def test_a_full_standard_output_is_one_error():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([*COMMAND, "atc", *TRANSFER], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (
        2,
        "atcfast: error: cannot write the output: No space left on device\n",
    )


def test_the_next_run_removes_a_killed_ones_file_but_no_live_one(tmp_path):
    with subprocess.Popen(
        [*COMMAND, *MC, "--samples", "4e6", "--model", "ac", "--out", "a.csv"], cwd=tmp_path
    ) as run:
        while not any(path.stat().st_size for path in tmp_path.iterdir()):
            assert run.poll() is None
            time.sleep(0.02)
        run.kill()
    with atomic_path(tmp_path / "b.txt") as scratch:
        scratch.write_text("live")
        assert cli.main([*MC, "--samples", "10", "--out", str(tmp_path / "a.csv")]) == 0
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "b.txt"]


def test_a_run_that_cannot_fit_is_refused(capsys):
    assert cli.main([*MC, "--samples", "1e13"]) == 2
    assert re.search(r"need [\d,.]+ GB .* free", capsys.readouterr().err)
    with pytest.raises(af.InputError, match="GB"):
        af.Engine(CASE, STUDY).monte_carlo(af.Uncertainty(load_sigma=0.01), 10**13)


def ctrl_c_at(wanted):
    """A progress callback that is interrupted once."""
    calls = []

    def progress(done, total):
        if wanted(done, total) and not calls:
            calls.append(done)
            raise KeyboardInterrupt

    return progress


@pytest.mark.parametrize("share", [0, 0.5])
def test_an_interrupted_enumeration_has_its_riskiest_states(share):
    case, study = af.load_case("case118"), af.Study("bus:10", "bus:89", model="dc")
    progress = ctrl_c_at(lambda done, total: done > share * total)
    with pytest.raises(af.Interrupted) as stop:
        af.enumerate_outages(
            case,
            study,
            af.Uncertainty(branch_outage_rate=0.001),
            keep="all",
            screening_model="linear",
            progress=progress,
        )
    result = stop.value.result
    assert result.interrupted and 1 < len(result) < result.listed_states
    assert result.probability.sum() == pytest.approx(1) and result.left_out_probability > 1e-3
    assert result.atc_mw[1] == pytest.approx(af.Engine(case, study).atc(result.scenario(1)).atc_mw)


def test_an_interrupted_search_for_atc_has_its_best_opening():
    with pytest.raises(af.Interrupted) as stop:
        af.switch_for_atc(CASE, STUDY, 3, progress=ctrl_c_at(lambda done, total: total > 100))
    result = stop.value.result
    assert result.interrupted and not result.exhaustive
    assert result.atc_mw >= af.switch_for_atc(CASE, STUDY, 1).atc_mw - 0.01


def test_an_interrupted_search_for_cost_prints_its_best_plan(monkeypatch, capsys):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(central.SwitchingModel, "solve", interrupt)
    assert cli.main(["switch", "case24_ieee_rts", "--rating-scale", "0.6", "--progress"]) == 130
    out, err = capsys.readouterr()
    assert "interrupted: the best so far" in out and "confirms it" in out
    assert " s/s" in err


def test_a_band_in_percent_is_an_error(capsys):
    assert cli.main(["atc", *TRANSFER, "--voltage-band", "95,105"]) == 2
    assert "0.95,1.05" in capsys.readouterr().err


@pytest.mark.parametrize("maximize", ["transfer", "interface"])
def test_an_interface_against_the_transfer_gets_a_warning(maximize):
    def cautions(interface):
        return " ".join(af.Engine(CASE, STUDY.replace(interface=interface, maximize=maximize)).atc().cautions)

    assert "points against the transfer" in cautions(["4-3", "39-1"])
    assert "points against" not in cautions(["3-4", "1-39"])
