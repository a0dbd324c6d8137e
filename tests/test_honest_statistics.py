"""Intervals that cover, and enumerations that say what they do not know."""

import json
import math

import numpy as np
import pytest
from scipy import stats

import atcfast as af
from atcfast import cli
from atcfast.runs import statistics

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
CASE, STUDY = af.load_case("case39"), af.Study("area:2", "area:1")
OUTAGES = af.Uncertainty(branch_outage_rate=0.002)


@pytest.fixture(scope="module")
def rare():
    """An engine, an uncertainty with rare outages, and their exact distribution."""
    study, uncertainty = STUDY.replace(model="dc"), af.Uncertainty(branch_outage_rate=1e-4)
    return af.Engine(CASE, study), uncertainty, af.enumerate_outages(CASE, study, uncertainty, keep="all")


@pytest.mark.parametrize("tolerance_mw", [0.25, 0.5])
def test_a_tolerance_is_kept_over_many_seeds(rare, tolerance_mw):
    engine, uncertainty, exact = rare
    intervals = [
        engine.monte_carlo(uncertainty, 10**6, seed, tolerance_mw=tolerance_mw).mean_ci_mw()
        for seed in range(100)
    ]
    assert max(high - low for low, high in intervals) <= 2 * tolerance_mw
    assert sum(low <= exact.expected_atc_mw <= high for low, high in intervals) >= 92
    assert intervals[42][0] < exact.expected_atc_mw < intervals[42][1]


def test_quantile_intervals_cover():
    rng, true = np.random.default_rng(0), stats.gamma(2).ppf(0.05)
    samples = rng.gamma(2, size=(1000, 400))
    intervals = [statistics.quantile_interval(lambda row=row: iter([row]), 400, 0.05, 0.9) for row in samples]
    assert 0.88 < np.mean([low <= true <= high for low, high in intervals]) < 0.96
    few = samples[0, :10]
    assert statistics.quantile_interval(lambda: iter([few]), 10, 0.01, 0.95)[0] == 0
    assert statistics.quantile_interval(lambda: iter([few]), 10, 0.99, 0.95)[1] == math.inf


def test_the_trm_interval_covers(rare):
    engine, uncertainty = rare[0], af.Uncertainty(load_sigma=0.03, branch_outage_rate=0.001)
    true = engine.monte_carlo(uncertainty, 400_000, seed=1000).trm_mw()
    intervals = [engine.monte_carlo(uncertainty, 2000, seed).trm_ci_mw() for seed in range(60)]
    assert sum(low <= true <= high for low, high in intervals) >= 57
    assert np.median(np.diff(intervals)) < true


def test_what_the_states_left_out_could_change_is_flagged():
    with pytest.warns(af.AtcfastWarning, match="5% quantile could be anywhere from 0.0 to"):
        few = af.enumerate_outages(CASE, STUDY, OUTAGES)
    every = af.enumerate_outages(CASE, STUDY, OUTAGES, keep="all")
    assert every.quantile_mw(0.05) == pytest.approx(231, abs=1)
    assert 0.05 in few.unsettled_quantiles()
    assert 0.5 not in few.unsettled_quantiles() + every.unsettled_quantiles()
    assert (few.unsettled_probabilities([300]), every.unsettled_probabilities([300])) == ([300], [])
    for level in 0.01, 0.05, 0.07, 0.5, 0.99:
        low, high = few.quantile_range_mw(level)
        assert low - 1e-6 <= every.quantile_mw(level) <= high + 1e-6
    low, high = few.probability_range(300)
    assert low <= every.probability_below(300) <= high
    with pytest.warns(af.AtcfastWarning, match="left out"):
        few.quantile_mw(0.05)


@pytest.mark.needs("matplotlib")
def test_an_unsettled_quantile_is_no_headline(tmp_path, capsys):
    words = [
        "enumerate",
        "case39",
        "--from",
        "area:2",
        "--to",
        "area:1",
        "--branch-outage-rate",
        "0.002",
        "--below",
        "300",
    ]
    assert cli.main([*words, "--report", str(tmp_path / "a.html")]) == 0
    assert "562.79?" in capsys.readouterr().out
    assert "Available with" not in (tmp_path / "a.html").read_text()
    assert cli.main([*words, "--json"]) == 0
    assert 0.05 in json.loads(capsys.readouterr().out)["unsettled_quantiles"]


def test_the_outage_rates_are_a_sound_prior():
    with pytest.warns(af.AtcfastWarning, match="prior = 'outage-rates'"):
        uniform = af.enumerate_outages(CASE, STUDY, OUTAGES, probabilities="maximum-entropy")
    rates = af.enumerate_outages(CASE, STUDY, OUTAGES, probabilities="maximum-entropy", prior="outage-rates")
    assert (uniform.expected_atc_mw, rates.expected_atc_mw) == pytest.approx((104, 541), abs=1.5)
