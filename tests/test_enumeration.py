"""Contingency enumeration from end to end, and its command."""

import itertools
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from reference import Reference, pypower_flow

import atcfast as af
from atcfast.cli import main
from atcfast.columns import Branch, Bus, Gen
from atcfast.probabilistic import enumeration
from atcfast.probabilistic.sampling import Sampler

RATES = af.Uncertainty(branch_outage_rate=0.002, gen_outage_rate=0.003)
STUDY = af.Study("area:2", "area:1", "dc")
COMMAND = "enumerate case39 --from area:2 --to area:1 --model dc --branch-outage-rate 0.002"


@pytest.fixture(scope="module")
def case():
    return af.load_case("case39")


@pytest.fixture(scope="module")
def every_state(case):
    return af.enumerate_outages(case, STUDY, RATES, keep="all")


def pypower_indices(case, branches, units, ties):
    ppc = case.to_ppc()
    ppc["branch"][np.array(branches, int) - 1, Branch.STATUS] = 0
    ppc["gen"][np.array(units, int) - 1, Gen.STATUS] = 0
    solved = pypower_flow(ppc)
    bus, gen, branch = solved["bus"], solved["gen"][ppc["gen"][:, Gen.STATUS] > 0], solved["branch"]
    mva = np.maximum(np.hypot(branch[:, 13], branch[:, 14]), np.hypot(branch[:, 15], branch[:, 16]))
    loading = (mva / branch[:, Branch.RATE_A]) ** 2
    deviations = [
        (((2 * value - high - low) / (high - low)) ** 2).sum()
        for value, low, high in (
            gen[:, [Gen.QG, Gen.QMIN, Gen.QMAX]].T,
            bus[:, [Bus.VM, Bus.VMIN, Bus.VMAX]].T,
        )
    ]
    return np.array([loading.sum(), sum(deviations), loading[np.array(ties) - 1].sum()]) / 2


def test_indices_and_atc_match_independent_solvers(case, every_state):
    areas = case.bus[:, Bus.AREA] == 1
    assert every_state.ties == tuple(np.flatnonzero(areas[case.from_index] != areas[case.to_index]) + 1)
    reference = Reference(case.to_ppc(), source="area:2", sink="area:1", model="dc")
    states = {(state.branch_outages, state.gen_outages): state for state in every_state.states}
    for branches, units in [((), ()), ((3,), ()), ((), (1,)), ((7, 25), ()), ((12,), (5,))]:
        state = states[branches, units]
        ours = state.apparent_power_index, state.voltage_reactive_index, state.tie_index
        assert ours == pytest.approx(pypower_indices(case, branches, units, every_state.ties), rel=1e-6)
        theirs = reference.atc(branch_outages=list(branches), gen_outages=list(units))
        assert (state.status, state.atc_mw) == (theirs.status, pytest.approx(theirs.atc_mw, abs=0.05))


def test_keeping_all_normalises_the_outage_probabilities(case, every_state):
    rates = np.r_[np.full(46, 0.002), np.full(10, 0.003)]
    outages = [out for size in range(3) for out in itertools.combinations(range(56), size)]
    chance = np.array([np.where(np.isin(range(56), out), rates, 1 - rates).prod() for out in outages])
    atc = af.Engine(case, STUDY).sweep(
        branch_outages=[[i + 1 for i in out if i < 46] for out in outages],
        gen_outages=[[i - 45 for i in out if i >= 46] for out in outages],
    )
    weights = chance / chance.sum()
    assert len(every_state) == len(outages) == every_state.listed_states + 1
    assert every_state.covered_probability == pytest.approx(chance.sum())
    assert every_state.expected_atc_mw == pytest.approx(weights @ atc.atc_mw)
    assert every_state.std_mw == pytest.approx(np.sqrt(np.cov(atc.atc_mw, aweights=weights, ddof=0)))
    assert every_state.probability_below(200) == pytest.approx(weights[atc.atc_mw < 200].sum())
    assert every_state.probability_below(0) == 0
    assert every_state.status_probability["ok"] == pytest.approx(weights[atc.status == "ok"].sum())
    for level in (0.01, 0.08, 0.5):
        expected = np.quantile(atc.atc_mw, level, weights=weights, method="inverted_cdf")
        assert every_state.quantile_mw(level) == pytest.approx(expected)
    assert (np.diff(every_state.risk[1:]) <= 1e-18).all()


def test_keeping_all_agrees_with_monte_carlo(case, every_state):
    low, high = af.Engine(case, STUDY).monte_carlo(RATES, 50_000, seed=1).mean_ci_mw(0.999)
    assert low < every_state.expected_atc_mw < high


def test_the_riskiest_states_are_kept_and_the_intact_grid_takes_the_rest(case, every_state):
    seen = []
    result = af.enumerate_outages(case, STUDY, RATES, threads=2, progress=lambda *count: seen.append(count))
    assert [state.name for state in result.states] == [state.name for state in every_state.states[:20]]
    assert result.probability[1:] == pytest.approx(every_state.outage_probability[1:20])
    assert result.probability.sum() == pytest.approx(1)
    assert result.atc_mw[5] == pytest.approx(af.Engine(case, STUDY).atc(result.scenario(5)).atc_mw, abs=1e-3)
    assert seen[-1] == (1596 + 20,) * 2
    assert pickle.loads(pickle.dumps(result)).expected_atc_mw == result.expected_atc_mw
    with ThreadPoolExecutor(2) as pool:
        assert np.array_equal(af.enumerate_outages(case, STUDY, RATES, executor=pool).atc_mw, result.atc_mw)


@pytest.mark.parametrize("index", ["apparent-power", "voltage-reactive"])
def test_one_index_alone(case, index):
    uncertainty = af.Uncertainty(branch_outage_rate=0.002)
    result = af.enumerate_outages(case, STUDY, uncertainty, order=1, keep="all", index=index)
    values = getattr(result, f"{index.replace('-', '_')}_index")[1:]
    scaled = (values - np.nanmin(values)) / (np.nanmax(values) - np.nanmin(values))
    assert result.severity[1:] == pytest.approx(np.nan_to_num(scaled, nan=1))
    importance = (1, 0) if index == "apparent-power" else (0, 1)
    assert result.weights == importance
    same = af.enumerate_outages(case, STUDY, uncertainty, order=1, keep="all", importance=importance)
    assert same.branch_outages == result.branch_outages


def test_element_weights(case):
    def intact(**weights):
        return af.enumerate_outages(case, STUDY, RATES, order=1, **weights).state(0)

    flow = af.power_flow(case)
    plain, heavy = intact(), intact(branch_weights={"16-21": 2.5}, bus_weights={7: 1.5}, gen_weights={1: 0})
    row = case.branch_index("16-21")
    mva = max(np.hypot([flow.p_from_mw, flow.p_to_mw], [flow.q_from_mvar, flow.q_to_mvar])[:, row])
    assert heavy.apparent_power_index - plain.apparent_power_index == pytest.approx(2 * (mva / 600) ** 2)
    change = ((flow.vm_pu[6] - 1) / 0.06) ** 2 - 0.5 * ((flow.gen_q_mvar[0] - 270) / 130) ** 2
    assert heavy.voltage_reactive_index - plain.voltage_reactive_index == pytest.approx(change)


@pytest.mark.filterwarnings("ignore:the kept states cover")
@pytest.mark.parametrize("keep", [5, 70])
def test_pairs_left_unsolved_could_not_have_been_kept(case, keep):
    uncertainty = af.Uncertainty(branch_outage_rate=10 ** np.random.default_rng(0).uniform(-5, -1, 46))
    result = af.enumerate_outages(case, STUDY, uncertainty, keep=keep, exhaustive=False)
    chance = np.sort(af.enumerate_outages(case, STUDY, uncertainty, keep="all").outage_probability[1:])
    assert len(result) == keep + 1
    assert np.count_nonzero(chance > result.risk[-1]) <= result.screened_states < result.listed_states / 2


@pytest.mark.filterwarnings("ignore:maximum entropy contradicts")
def test_maximum_entropy_matches_the_moments_of_a_monte_carlo_run(case):
    uncertainty = af.Uncertainty(branch_outage_rate=0.002, load_sigma=0.01)
    result = af.enumerate_outages(
        case, STUDY, uncertainty, keep="all", probabilities="maximum-entropy", moments=3, samples=500, seed=4
    )
    batch = Sampler(case, uncertainty, 4).batch(0, 500)
    outages = [batch.scenario(i).branch_outages for i in range(500)]
    flows = af.power_flow(case, load_mw=batch.load_mw, branch_outages=outages)
    ties = np.array(result.ties) - 1
    mva = np.hypot([flows.p_from_mw, flows.p_to_mw], [flows.q_from_mvar, flows.q_to_mvar]).max(axis=0)
    samples = 0.5 * ((mva / case.branch[:, Branch.RATE_A])[flows.converged][:, ties] ** 2).sum(axis=1)
    solved = ~np.isnan(result.tie_index)
    assert (result.probabilities, result.moments_matched) == ("maximum-entropy", 3)
    for power in (1, 2, 3):
        moment = np.average(result.tie_index[solved] ** power, weights=result.probability[solved])
        assert moment == pytest.approx(np.mean(samples**power), rel=1e-5)
    assert result.probability[~solved] == pytest.approx(result.outage_probability[~solved], rel=1e-3)


def test_moments_that_cannot_be_matched_are_dropped_with_a_warning(case):
    def run(samples):
        return af.enumerate_outages(
            case, STUDY, RATES, order=1, probabilities="maximum-entropy", tie_samples=samples
        )

    by_rates = af.enumerate_outages(case, STUDY, RATES, order=1)
    between = np.sort(by_rates.tie_index)[[0, 1]].mean()  # no spread, at a value that no state has
    with pytest.warns(af.AtcfastWarning) as caught:
        assert run([between] * 3).moments_matched == 1
    assert "only 1 of the 4 moments" in str(caught[0].message)
    assert "contradicts the outage rates" in str(caught[1].message)
    with pytest.warns(af.AtcfastWarning, match="no moment"):
        result = run([1e3])
    assert (result.probabilities, result.expected_atc_mw) == ("outage-rates", by_rates.expected_atc_mw)


def test_a_failed_state_is_counted_apart(case, monkeypatch):
    def failing(*arguments):
        result = solve(*arguments)
        result.atc_mw.flags.writeable = True
        result.atc_mw[1] = np.nan
        return result

    whole, solve = af.enumerate_outages(case, STUDY, RATES, order=1), enumeration.sweep
    monkeypatch.setattr(enumeration, "sweep", failing)
    result = af.enumerate_outages(case, STUDY, RATES, order=1)
    assert result.failed_probability == pytest.approx(whole.probability[1])
    rest = np.average(np.delete(whole.atc_mw, 1), weights=np.delete(whole.probability, 1))
    assert result.expected_atc_mw == pytest.approx(rest)


@pytest.mark.parametrize(
    ("uncertainty", "message"),
    [
        (af.Uncertainty(), "no outage to list"),
        (af.Uncertainty(branch_outage_rate=1e-3, load_sigma=0.03), "lists outages only"),
        (af.Uncertainty(branch_outage_rate=0.05), "cover only"),
    ],
)
def test_warnings(case, uncertainty, message):
    with pytest.warns(af.AtcfastWarning, match=message):
        result = af.enumerate_outages(case, STUDY, uncertainty, order=1)
    assert result.probability.sum() == pytest.approx(1)


def test_the_command(capsys, tmp_path, case):
    assert main([*COMMAND.split(), "--order", "2", "--keep", "19", "--below", "300", "--json"]) == 0
    data = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    result = af.enumerate_outages(case, STUDY, af.Uncertainty(branch_outage_rate=0.002))
    assert data["expected_atc_mw"] == result.expected_atc_mw
    assert data["probability_below"] == {"300.0": result.probability_below(300)}
    assert [state["name"] for state in data["states"]] == [state.name for state in result.states]
    assert sum(data["distribution"]["probability"]) == pytest.approx(1)

    samples = tmp_path / "ties.csv"
    samples.write_text(
        "hour;Tie index\n" + "".join(f"1;{x}\n".replace(".", ",") for x in result.tie_index[:5])
    )
    assert main([*COMMAND.split(), "--probabilities", "maximum-entropy", "--tie-samples", str(samples)]) == 0
    text = capsys.readouterr().out
    assert "by maximum entropy" in text
    assert result.state(19).name in text
    samples.write_text("tie_index\n0.1\n-2\n")
    assert main([*COMMAND.split(), "--probabilities", "maximum-entropy", "--tie-samples", str(samples)]) == 2
    assert "ties.csv, line 3" in capsys.readouterr().err


def test_real_outage_rates_from_tables(capsys, shared):
    folder = shared / "cases" / "rts-gmlc"
    tables = [str(folder / "branch.csv"), str(folder / "gen.csv")]
    words = ["enumerate", str(folder / "RTS_GMLC.m"), "--from", "area:1", "--to", "area:2", "--order", "1"]
    assert main([*words, "--model", "dc", "--keep", "all", "--outage-rates", *tables, "--json"]) == 0
    states = {state["name"]: state for state in json.loads(capsys.readouterr().out)["states"]}
    assert states["unit 1"]["probability"] / states["intact"]["probability"] == pytest.approx(0.1 / 0.9)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--branch-outage-rate 1.5", "between 0 and 1"),
        ("--gen-outage-rate -0.1", "between 0 and 1"),
        ("--order 3", "order must be between 1 and 2"),
        ("--keep some", "or all"),
        ("--keep all --max-states 1000", "1,081 outage states would be solved, more than max_states = 1,000"),
        ("--keep 100 --no-exhaustive --max-states 1000", "more than max_states"),
        ("--importance 0,0", "not both 0"),
        ("--importance 1", "two weights"),
        ("--moments 0", "moments must be between"),
        ("--screening-model dc", "no voltages"),
        ("--branch-weights 1-30=2", "branch_weights: the case has no branch 1-30"),
        ("--method repeated-power-flow --model linear", "needs model ac or dc"),
        ("--method repeated-power-flow --contingencies n-1", "takes no contingencies"),
    ],
)
def test_bad_input(capsys, words, message):
    assert main([*COMMAND.split(), *words.split()]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert error.count("\n") == 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"kep": 3}, "did you mean 'keep'"),
        ({"tie_samples": [1.0]}, "need probabilities"),
        ({"tie_samples": [1.0, np.nan], "probabilities": "maximum-entropy"}, "tie sample 2"),
        ({"tie_samples": [], "probabilities": "maximum-entropy"}, "no value"),
    ],
)
def test_bad_arguments(case, keys, message):
    with pytest.raises(af.InputError, match=message):
        af.enumerate_outages(case, STUDY, RATES, **keys)
