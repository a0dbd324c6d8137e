"""The compiled sampler, against scipy.stats."""

import hashlib
import json
import pickle

import numpy as np
import pytest
from scipy import stats

import atcfast as af
from atcfast.columns import Branch, Bus, Gen
from atcfast.probabilistic.sampling import Sampler

COUNT = 100_000
LEVEL = 1e-4  # of each statistical test; the seeds are fixed


@pytest.fixture(scope="module")
def case():
    return af.load_case("case39")


def draw(case, count=COUNT, seed=1, **keys):
    return Sampler(case, af.Uncertainty(**keys), seed).batch(0, count)


def load_errors(case, batch):
    loaded = case.bus[:, Bus.PD] != 0
    return batch.load_mw[:, loaded] / case.bus[loaded, Bus.PD] - 1


def out_matrix(outages, width):
    out = np.zeros((len(outages.offsets) - 1, width), dtype=bool)
    out[np.repeat(np.arange(len(out)), np.diff(outages.offsets)), outages.rows] = True
    return out


def assert_frequency(hits, trials, probability):
    assert stats.binomtest(int(hits), trials, probability).pvalue > LEVEL


def test_load_errors_are_independent_normals(case):
    batch = draw(case, load_sigma=0.03)
    z = load_errors(case, batch) / 0.03
    assert stats.kstest(z.ravel(), "norm").pvalue > LEVEL
    for tail in (3, 4):
        assert_frequency((np.abs(z) > tail).sum(), z.size, 2 * stats.norm.sf(tail))
    with_next_sample = np.hstack([z[:-1], z[1:]])
    for values in (with_next_sample, with_next_sample**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(values.shape[1])).max() < 5 / np.sqrt(COUNT)
    assert not batch.load_mw[:, case.bus[:, Bus.PD] == 0].any()
    assert batch.gen_mw is None


def test_more_loads_than_one_buffer_holds(case):
    extra = np.tile(case.bus[3], (700, 1))
    extra[:, Bus.NUMBER], extra[:, Bus.AREA] = 100 + np.arange(700), 1 + np.arange(700) % 5
    spurs = np.tile(case.branch[0], (700, 1))
    spurs[:, Branch.TO] = extra[:, Bus.NUMBER]
    large = af.Case(100, np.vstack([case.bus, extra]), case.gen, np.vstack([case.branch, spurs]))
    z = load_errors(large, draw(large, 2000, load_sigma=0.05, area_load_sigma=1e-9)) / 0.05
    assert stats.kstest(z.ravel(), "norm").pvalue > LEVEL
    assert np.abs(np.corrcoef(z.T) - np.eye(z.shape[1])).max() < 6 / np.sqrt(2000)


def test_area_and_system_errors_give_their_covariance(case):
    own = np.linspace(0.01, 0.05, case.n_bus)
    batch = draw(case, load_sigma=own, area_load_sigma={1: 0.02, 3: 0.04}, system_load_sigma=0.03)
    loaded = case.bus[:, Bus.PD] != 0
    area = case.bus[loaded, Bus.AREA].astype(int)
    shared = (area[:, None] == area) * np.array([0, 0.02, 0, 0.04])[area] ** 2
    expected = np.diag(own[loaded] ** 2) + shared + 0.03**2
    np.testing.assert_allclose(np.cov(load_errors(case, batch).T), expected, atol=6e-5)


def test_a_load_stops_at_zero(case):
    errors = load_errors(case, draw(case, 10_000, load_sigma={4: 1.0}))
    assert errors.min() == -1
    assert np.count_nonzero(errors.any(axis=0)) == 1
    assert_frequency((errors == -1).sum(), 10_000, stats.norm.cdf(-1))


@pytest.mark.parametrize(("ramp", "power"), [("linear", 1), ("cubic", 3)])
def test_wind_is_weibull_through_the_curve(case, ramp, power):
    wind = af.Wind([4, 5], 1.8, 10.5, cut_in=4, rated=13, cut_out=22, ramp=ramp)
    output = draw(case, wind=[wind]).gen_mw
    share = output[:, 3] / case.gen[3, Gen.PMAX]
    np.testing.assert_allclose(output[:, 4] / case.gen[4, Gen.PMAX], share, rtol=1e-14)
    assert np.isnan(np.delete(output, [3, 4], axis=1)).all()
    cdf = stats.weibull_min(1.8, scale=10.5).cdf
    assert_frequency((share == 0).sum(), COUNT, cdf(4) + 1 - cdf(22))
    assert_frequency((share == 1).sum(), COUNT, cdf(22) - cdf(13))
    speed = (4**power + share[(share > 0) & (share < 1)] * (13**power - 4**power)) ** (1 / power)
    assert stats.kstest((cdf(speed) - cdf(4)) / (cdf(13) - cdf(4)), "uniform").pvalue > LEVEL


def test_a_power_curve_of_points(case):
    wind = af.Wind([4], 2, 8, power_curve=[(0, 0), (5, 0.05), (100, 1)], capacity_mw=100)
    speed = draw(case, wind=[wind]).gen_mw[:, 3]
    assert stats.kstest(speed, stats.weibull_min(2, scale=8).cdf).pvalue > LEVEL


@pytest.mark.parametrize(("alpha", "beta"), [(2, 5), (0.4, 0.7), (1, 1), (0.05, 3), (300, 100)])
def test_solar_is_beta(case, alpha, beta):
    output = draw(case, solar=[af.Solar([unit], alpha, beta, capacity_mw=1) for unit in (2, 3)]).gen_mw
    assert stats.kstest(output[:, 1], stats.beta(alpha, beta).cdf).pvalue > LEVEL
    assert abs(np.corrcoef(output[:, 1], output[:, 2])[0, 1]) < 5 / np.sqrt(COUNT)


def test_one_outage_rate_gives_binomial_counts(case):
    counts = np.diff(draw(case, branch_outage_rate=0.01).branch_outages.offsets)
    for outages in range(5):
        assert_frequency((counts == outages).sum(), COUNT, stats.binom.pmf(outages, 46, 0.01))


def test_each_element_fails_at_its_own_rate_and_independently(case):
    rates = np.concatenate([[1, 0, 0.9, 1], np.geomspace(1e-3, 0.5, 42), [0, 0.25], np.zeros(7), [0.1]])
    batch = draw(case, branch_outage_rate=rates[:46], gen_outage_rate={2: 0.25, 10: 0.1})
    out = np.hstack([out_matrix(batch.branch_outages, 46), out_matrix(batch.gen_outages, 10)])
    for hits, rate in zip(out.sum(axis=0), rates, strict=True):
        assert_frequency(hits, COUNT, rate)
    common = out[:, (rates > 0.05) & (rates < 1)]
    assert np.abs(np.corrcoef(common.T) - np.eye(common.shape[1])).max() < 5 / np.sqrt(COUNT)


def test_converters_and_dc_lines_fail():
    case = af.load_case("case39_hvdc")
    batch = draw(case, converter_outage_rate=0.02, dc_branch_outage_rate={1: 0.3})
    assert_frequency(len(batch.converter_outages.rows), COUNT * case.dc.n_converter, 0.02)
    assert_frequency(len(batch.dc_branch_outages.rows), COUNT, 0.3)
    assert set(batch.dc_branch_outages.rows) == {0}


EVERYTHING = af.Uncertainty(
    load_sigma=0.03,
    area_load_sigma=0.01,
    wind=[af.Wind([4], 2, 8, ramp="cubic")],
    solar=[af.Solar([5], 0.8, 2)],
    branch_outage_rate={"16-21": 0.3, 3: 0.5},
    gen_outage_rate=0.1,
)


def test_a_sample_depends_on_the_seed_and_its_index_alone(case):
    sampler = Sampler(case, EVERYTHING, 2**64 - 1)
    whole = sampler.batch(10**12, 50).scenario(37)
    alone = pickle.loads(pickle.dumps(sampler)).batch(10**12 + 37, 1).scenario(0)
    np.testing.assert_equal(vars(alone), vars(whole))
    loads = [Sampler(case, EVERYTHING, seed).batch(0, 1000).load_mw for seed in (0, 1)]
    assert len(np.unique(np.vstack(loads), axis=0)) == 2000


def test_each_part_of_the_uncertainty_has_its_own_stream(case):
    both = draw(case, 100, load_sigma=0.03, branch_outage_rate=0.1, wind=EVERYTHING.wind)
    np.testing.assert_array_equal(both.load_mw, draw(case, 100, load_sigma=0.03).load_mw)
    np.testing.assert_equal(both.branch_outages, draw(case, 100, branch_outage_rate=0.1).branch_outages)


def test_samples_have_the_same_bits_on_every_machine(case):
    # Users' seeds and checkpoints rest on this digest: a change to it is a breaking change.
    batch = Sampler(case, EVERYTHING, 7).batch(0, 2000)
    arrays = (batch.load_mw, batch.gen_mw[:, 3:5], *batch.branch_outages, *batch.gen_outages)
    digest = hashlib.sha256(b"".join(array.tobytes() for array in arrays))
    assert digest.hexdigest()[:16] == "12bb7a7d4aa537d4"


def test_an_uncertainty_survives_json_and_toml(tmp_path):
    assert af.Uncertainty(**json.loads(json.dumps(EVERYTHING.to_dict()))) == EVERYTHING
    path = tmp_path / "uncertainty.toml"
    path.write_text(
        "load_sigma = 0.5\narea_load_sigma = 0.01\ngen_outage_rate = 0.1\n"
        '[branch_outage_rate]\n"16-21" = 0.3\n3 = 0.5\n'
        '[[wind]]\nunits = [4]\nshape = 2\nscale = 8\nramp = "cubic"\n'
        "[[solar]]\nunits = [5]\nalpha = 0.8\nbeta = 2\n"
    )
    assert af.load_uncertainty(path, load_sigma=0.03) == EVERYTHING


WIND = {"units": [4], "shape": 2, "scale": 8}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load_sigam": 0.1}, "did you mean 'load_sigma'"),
        ({"load_sigma": 3}, r"load_sigma must be between 0 and 1, not 3 \(3% is 0.03\)"),
        ({"load_sigma": np.nan}, "load_sigma must be a finite number"),
        ({"load_sigma": {99: 0.1}}, "load_sigma: the case has no bus 99"),
        ({"area_load_sigma": {9: 0.1}}, "no area 9"),
        ({"system_load_sigma": [0.1]}, "system_load_sigma must be a finite number"),
        ({"branch_outage_rate": -0.1}, "branch_outage_rate must be between 0 and 1"),
        ({"branch_outage_rate": [0.1] * 45}, "45 values, but needs one per branch: the case has 46"),
        ({"gen_outage_rate": [0.1, np.nan]}, "gen_outage_rate of row 2"),
        ({"gen_outage_rate": {11: 0.1}}, "no unit 11"),
        ({"converter_outage_rate": {1: 0.1}}, "no converter 1"),
        ({"wind": [WIND | {"shape": 0}]}, "wind shape must be above 0"),
        ({"wind": [WIND | {"rated": 2}]}, "must rise"),
        ({"wind": [WIND | {"cutin": 2}]}, "did you mean 'cut_in'"),
        ({"wind": [WIND | {"units": [11]}]}, "wind: the case has no unit 11"),
        ({"wind": [WIND | {"power_curve": [(5, 0), (4, 1)]}]}, "speeds must rise"),
        ({"wind": [WIND | {"power_curve": [(3, 0), (9, 2000)]}]}, "share of capacity"),
        ({"wind": [WIND], "solar": [{"units": [4], "alpha": 1, "beta": 1}]}, "unit 4 is listed twice"),
        ({"solar": [{"units": [4], "alpha": 1}]}, "has no beta"),
        ({"seed": -1}, "seed must be between"),
    ],
)
def test_bad_uncertainty_is_named(case, keys, message):
    with pytest.raises(af.InputError, match=message):
        draw(case, 1, **keys)
