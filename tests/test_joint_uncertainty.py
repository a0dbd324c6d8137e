"""Correlated weather, elements that fail together, and samples that start from a history."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal
from scipy import stats

import atcfast as af
from atcfast import cli
from atcfast.columns import Bus, Gen
from atcfast.probabilistic.sampling import Sampler

pytestmark = pytest.mark.filterwarnings("ignore::atcfast.AtcfastWarning")
CASE = af.load_case("case39")
ENGINE = af.Engine(CASE, af.Study("area:2", "area:1", model="dc"))
LINEAR = [(0, 0), (1000, 1)]  # so that an output of 1000 MW capacity reads as the speed
SITES = af.Uncertainty(
    wind=[af.Wind([unit], 2.0, 9.0, power_curve=LINEAR, capacity_mw=1000) for unit in (1, 2)],
    solar=[af.Solar([3], 2.0, 5.0, capacity_mw=1)],
)
HOURS = """hour,load scale,gen 5,pmax 1,rating 2-3,outages
night,0.8,400,300,,
noon,1.0,,,450,16-21
dusk,1.02,500,,,
"""


def draw(uncertainty, count=40_000):
    return Sampler(CASE, uncertainty, 3).batch(0, count)


@pytest.mark.parametrize("given", [0.7, -0.4, 1.0, [[1, 0.8, -0.3], [0.8, 1, 0], [-0.3, 0, 1]]])
def test_sites_keep_their_distributions_and_get_the_correlation(given):
    outputs = draw(SITES.replace(site_correlation=given)).gen_mw[:, :3].T
    marginals = [stats.weibull_min(2.0, scale=9.0)] * 2 + [stats.beta(2.0, 5.0)]
    levels = [each.cdf(values) for each, values in zip(marginals, outputs, strict=True)]
    assert min(stats.kstest(each, "uniform").pvalue for each in levels) > 1e-3
    assert_allclose(np.corrcoef(stats.norm.ppf(levels)), np.where(np.eye(3), 1, given), atol=0.015)


def test_an_independent_site_keeps_its_samples():
    tied = SITES.replace(site_correlation=[[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    assert_equal(draw(tied, 50).gen_mw[:, 2], draw(SITES, 50).gen_mw[:, 2])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"site_correlation": -0.9}, "impossible"),
        ({"site_correlation": [[1, 0], [0, 1]]}, "3 rows of 3"),
        ({"site_correlation": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"outage_groups": [{"rate": 0.1}]}, "lists no element"),
        ({"outage_groups": [{"branches": [1]}]}, "has no rate"),
        ({"outage_groups": [{"rate": 0.1, "branches": ["2-9"], "name": "tower"}]}, "'tower'.*nothing joins"),
        ({"history": 3}, "history must be"),
        ({"history": "absent.csv"}, "absent.csv"),
        ({"history": {"load_mw": np.ones((4, 3))}}, "history: load_mw must have shape"),
    ],
)
def test_what_cannot_be_drawn_is_refused(keys, message):
    with pytest.raises(af.InputError, match=message):
        draw(SITES.replace(**keys), 1)


def test_a_group_fails_as_one_besides_its_members_own_outages():
    alone = af.Uncertainty(branch_outage_rate={3: 0.1})
    together = alone.replace(outage_groups=[af.OutageGroup(0.05, branches=["2-3", 4], units=[5])])
    before, after = (draw(each, 20_000) for each in (alone, together))
    struck = np.diff(after.gen_outages.offsets) == 1
    assert struck.mean() == pytest.approx(0.05, abs=0.005)
    assert_equal(
        np.diff(after.branch_outages.offsets), np.where(struck, 2, np.diff(before.branch_outages.offsets))
    )


def test_enumeration_lists_a_group_as_one_element():
    uncertainty = af.Uncertainty(outage_groups=[af.OutageGroup(0.25, branches=["2-3", "16-21"])])
    result = af.enumerate_outages(CASE, ENGINE.study, uncertainty, keep="all")
    lost = ENGINE.atc(af.Scenario(branch_outages=["2-3", "16-21"])).atc_mw
    assert result.expected_atc_mw == pytest.approx(0.75 * ENGINE.atc().atc_mw + 0.25 * lost)


@pytest.fixture
def hours(tmp_path):
    (tmp_path / "hours.csv").write_text(HOURS)
    return tmp_path / "hours.csv"


def test_samples_are_the_historys_rows(hours):
    table = af.read_scenarios(hours, CASE)
    by_row = ENGINE.sweep(**table.sweep_arguments()).atc_mw
    for given in hours, table, table.sweep_arguments():
        uncertainty = af.Uncertainty(history=given)
        run = ENGINE.monte_carlo(uncertainty, 900, threads=2)
        rows = Sampler(CASE, uncertainty, 0).compiled.samples(0, 900).history_rows
        assert_equal(run.atc_mw, by_row[rows])
        assert_equal(ENGINE.monte_carlo(af.Uncertainty(**uncertainty.to_dict()), 900).atc_mw, run.atc_mw)
    assert stats.chisquare(np.bincount(rows)).pvalue > 1e-3


def test_errors_and_outages_come_on_top(hours):
    errors = af.Uncertainty(load_sigma=0.03, branch_outage_rate={1: 0.5})
    plain, past, both = (
        draw(each, 200) for each in (errors, af.Uncertainty(history=hours), errors.replace(history=hours))
    )
    assert_allclose(both.load_mw * CASE.bus[:, Bus.PD], plain.load_mw * past.load_mw)
    assert_equal(both.branch_outages.offsets, plain.branch_outages.offsets + past.branch_outages.offsets)


def test_a_result_outlives_its_historys_file(hours, tmp_path):
    (tmp_path / "u.toml").write_text(
        'history = "hours.csv"\nload_sigma = 0.01\n[[outage_groups]]\nrate = 0.1\nbranches = ["2-3"]\n'
    )
    uncertainty = af.load_uncertainty(tmp_path / "u.toml")
    run = ENGINE.monte_carlo(uncertainty, 50, checkpoint=tmp_path / "run.ckpt")
    run.save(tmp_path / "run.npz")
    hours.write_text(HOURS.replace("0.8", "0.9"))
    with pytest.raises(af.InputError, match="history"):
        ENGINE.monte_carlo(uncertainty, 60, checkpoint=tmp_path / "run.ckpt")
    hours.unlink()
    for copy in af.load_result(tmp_path / "run.npz"), pickle.loads(pickle.dumps(run)):
        assert ENGINE.atc(copy.scenario(7)).atc_mw == pytest.approx(run.atc_mw[7])
        assert copy.drivers.worst_samples[0].history_label in ("night", "noon", "dusk")


def test_the_command_switches_on_the_units_that_a_history_needs(hours, tmp_path, capsys):
    gen = CASE.gen.copy()
    gen[4, Gen.STATUS] = 0
    with pytest.raises(af.InputError, match="which is off"):
        Sampler(CASE.replace(gen=gen), af.Uncertainty(history=hours), 0)
    af.save_case(CASE.replace(gen=gen), tmp_path / "grid.m")
    transfer = ["--from", "area:2", "--to", "area:1", "--model", "dc", "--samples", "30"]
    assert cli.main(["mc", str(tmp_path / "grid.m"), *transfer, "--history", str(hours)]) == 0
    assert "mean ATC" in capsys.readouterr().out
