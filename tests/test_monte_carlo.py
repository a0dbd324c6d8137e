"""The Engine's Monte Carlo runs and area tables."""

import itertools
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import atcfast as af
from atcfast.columns import Gen
from atcfast.probabilistic.sampling import Sampler
from atcfast.runs import blocks

ROUGH = af.Uncertainty(
    load_sigma=0.05, branch_outage_rate=0.01, gen_outage_rate=0.01, wind=[af.Wind([5], 2, 12)]
)
MODELS = ["dc", "linear", "ac"]


@pytest.fixture(scope="module")
def case():
    return af.load_case("case39")


def engine_of(case, model="linear"):
    return af.Engine(case, af.Study("area:2", "area:1", model))


@pytest.mark.parametrize("model", MODELS)
def test_the_seed_alone_decides_the_result(case, model, monkeypatch):
    engine = engine_of(case, model)
    first = engine.monte_carlo(ROUGH, samples=3000, seed=5)
    assert len(set(first.status)) > 2
    np.testing.assert_equal(
        engine.monte_carlo(ROUGH, samples=3000, seed=5, threads=3).outcomes, first.outcomes
    )
    assert not np.array_equal(engine.monte_carlo(ROUGH, samples=3000, seed=6).atc_mw, first.atc_mw)
    monkeypatch.setattr(blocks, "CHUNK", 37)
    shorter = engine_of(case, model).monte_carlo(ROUGH, samples=1001, seed=5, threads=2)
    np.testing.assert_equal(tuple(shorter.outcomes), tuple(column[:1001] for column in first.outcomes))


@pytest.mark.parametrize("model", MODELS)
def test_a_sample_comes_back_as_a_scenario(case, model):
    engine = engine_of(case, model)
    result = engine.monte_carlo(ROUGH, samples=300, seed=2)
    for index in [*np.unique(result.limit, return_index=True)[1], -1]:
        alone = engine.atc(result.scenario(index))
        assert alone.status == result.status[index]
        assert alone.atc_mw == pytest.approx(result.atc_mw[index], abs=0.01)
    with pytest.raises(af.InputError, match="index"):
        result.scenario(300)


def test_a_sweep_of_the_samples_gives_the_same_result(case):
    engine, batch = engine_of(case), Sampler(case, ROUGH, 3).batch(0, 500)
    scenarios = [batch.scenario(index) for index in range(500)]
    swept = engine.sweep(
        load_mw=batch.load_mw,
        gen_mw=batch.gen_mw,
        branch_outages=[scenario.branch_outages for scenario in scenarios],
        gen_outages=[scenario.gen_outages for scenario in scenarios],
    )
    np.testing.assert_equal(swept.outcomes, engine.monte_carlo(ROUGH, samples=500, seed=3).outcomes)


def test_the_mean_is_the_expectation_over_outage_states(case):
    engine, rates = engine_of(case, "dc"), {"2-3": 0.2, "2-25": 0.3, "1-2": 0.1}
    states = list(itertools.product([False, True], repeat=3))
    atc_mw = engine.sweep(branch_outages=[list(itertools.compress(rates, out)) for out in states]).atc_mw
    chances = np.where(states, list(rates.values()), 1 - np.array(list(rates.values()))).prod(axis=1)
    low, high = engine.monte_carlo(af.Uncertainty(branch_outage_rate=rates), 20_000, 1).mean_ci_mw(0.999)
    assert low < chances @ atc_mw < high < low + 15


def test_threads_share_an_engine(case):
    engine = engine_of(case)
    with ThreadPoolExecutor(3) as pool:
        results = list(pool.map(lambda seed: engine.monte_carlo(ROUGH, 1000, seed), [1, 2, 1, 2]))
    np.testing.assert_equal([r.outcomes for r in results[:2]], [r.outcomes for r in results[2:]])


def test_results_pickle_without_their_strings(case):
    engine = pickle.loads(pickle.dumps(engine_of(case)))
    result = engine.monte_carlo(ROUGH, 2000, 1)
    size = len(pickle.dumps(result))
    limits, scenario = result.limit, result.scenario(7)
    assert len(pickle.dumps(result)) == size
    copy = pickle.loads(pickle.dumps(result))
    np.testing.assert_equal((copy.limit, vars(copy.scenario(7))), (limits, vars(scenario)))
    assert copy.to_dict() == result.to_dict()
    assert pickle.loads(pickle.dumps(engine.atc(verify=True))).atc_mw == engine_of(case).atc().atc_mw


def test_the_library_prints_nothing(case, capfd):
    engine_of(case).monte_carlo(ROUGH, 100)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "nothing is uncertain"),
        ({"load_sigma": 0.1, "converter_outage_rate": 0.1}, "no DC grid"),
    ],
)
def test_surprises_get_a_warning(case, keys, message):
    with pytest.warns(af.AtcfastWarning, match=message):
        engine_of(case).monte_carlo(af.Uncertainty(**keys), 10)


@pytest.mark.parametrize(
    "arguments",
    [
        {"samples": 0},
        {"samples": 2.5},
        {"seed": "a"},
        {"threads": -1},
        {"tolerance_mw": 0},
        {"confidence": 95},
    ],
)
def test_bad_arguments_are_named(case, arguments):
    with pytest.raises(af.InputError, match=next(iter(arguments)).removesuffix("_mw")):
        engine_of(case).monte_carlo(ROUGH, **arguments)


@pytest.mark.parametrize("keys", [{"model": "ac"}, {"model": "dc", "interface": "sink", "trm_mw": 20}])
def test_the_area_table_holds_each_pairs_answer(case, keys):
    table = af.atc_between_areas(case, **keys)
    assert table.areas == (1, 2, 3)
    assert np.isnan(table.atc_mw.diagonal()).all()
    for i, j in itertools.permutations(range(3), 2):
        alone = af.Engine(case, af.Study(f"area:{i + 1}", f"area:{j + 1}", **keys)).atc()
        assert table.status[i, j] == alone.status
        assert table.atc_mw[i, j] == pytest.approx(alone.atc_mw, abs=0.01)


def test_an_area_without_units_only_takes_load(case):
    gen = case.gen.copy()
    gen[[0, 7], Gen.BUS] = 31
    moved = case.replace(gen=gen)
    assert (af.atc_between_areas(moved, model="dc").status[:, 1] == "").all()
    table = af.atc_between_areas(moved, model="dc", sink_moves="load")
    assert table.status[:, 1].tolist() == ["ok", "", "ok"]
    assert np.isnan(table.atc_mw[1]).all()
