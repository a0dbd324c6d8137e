"""The parts of an enumeration that need no grid: states, weights and maximum entropy."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog, minimize
from scipy.special import entr

from atcfast.probabilistic.maximum_entropy import match_moments
from atcfast.probabilistic.outage_states import OutageStates
from atcfast.probabilistic.risk import severities


def listed(states, block=7):
    members = np.concatenate([states.singles(), *states.pairs(block)])
    names = [(tuple(branches), tuple(units)) for branches, units in zip(*states.rows(members), strict=True)]
    assert len(set(names)) == len(names) == states.count
    return dict(zip(names, states.odds(members) * states.intact_probability, strict=True))


def by_brute_force(branch_rate, gen_rate, order):
    rates, split = [*branch_rate, *gen_rate], len(branch_rate)
    found = {}
    for size in range(1, order + 1):
        for out in itertools.combinations(np.flatnonzero(rates).tolist(), size):
            name = tuple(i + 1 for i in out if i < split), tuple(i + 1 - split for i in out if i >= split)
            found[name] = math.prod(rate if i in out else 1 - rate for i, rate in enumerate(rates))
    return found


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("order", [1, 2])
def test_states_and_probabilities_match_brute_force(seed, order):
    rng = np.random.default_rng(seed)
    branch_rate, gen_rate = rng.choice([0, 1e-4, 0.01, 0.01, 0.3], 11), rng.uniform(0, 0.9, 4)
    expected = by_brute_force(branch_rate, gen_rate, order)
    assert listed(OutageStates(branch_rate, gen_rate, order)) == pytest.approx(expected, rel=1e-12, abs=0)
    likely = {name: chance for name, chance in expected.items() if chance >= 1e-4}
    assert listed(OutageStates(branch_rate, gen_rate, order, 1e-4)) == pytest.approx(likely, rel=1e-12, abs=0)


def test_bands_of_odds_hold_each_pair_once():
    states = OutageStates(np.random.default_rng(0).choice([1e-3, 0.01, 0.02, 0.1], 30), np.zeros(0), 2)
    seen, high = [], np.inf
    while states.count_pairs(0, high):
        low = states.likeliest_pair(high) / 2
        seen += [tuple(pair) for block in states.pairs(16, low, high) for pair in block.tolist()]
        high = low
    assert sorted(seen) == list(itertools.combinations(range(30), 2))


def test_billions_of_pairs_are_counted_and_streamed_without_a_list():
    states = OutageStates(np.full(90_000, 0.02), np.full(10_000, 0.01), 2)
    assert states.count == 100_000 * 100_001 // 2
    first = next(states.pairs(1000))
    assert first.shape == (1000, 2)
    assert states.odds(first) == pytest.approx((0.02 / 0.98) ** 2)


def test_an_element_with_rate_one_is_out_in_every_state():
    states = OutageStates(np.array([0.1, 1.0]), np.array([0.2]), 2)
    assert states.rows(states.intact()) == ([[2]], [[]])
    assert listed(states) == pytest.approx({((1, 2), ()): 0.08, ((2,), (1,)): 0.18, ((1, 2), (1,)): 0.02})


def test_weights_and_severity_of_a_worked_example():
    # Scaled, the columns are (0, 1, 1) and (0, 0, 1): entropies ln 2 / ln 3 and 0.
    indices = np.array([[2.0, 10.0], [5.0, 10.0], [5.0, 30.0], [np.nan, np.nan]])
    severity, entropy, weights = severities(indices, np.array([3.0, 1.0]))
    information = np.array([1 - math.log(2) / math.log(3), 1.0])
    assert entropy == pytest.approx(information / information.sum())
    assert weights == pytest.approx(information * [3, 1] / (information @ [3, 1]))
    assert severity == pytest.approx([0, math.sqrt(weights[0]), 1, 1])


def test_an_index_that_does_not_vary_has_no_weight():
    severity, entropy, weights = severities(np.array([[0.0, 1], [0, 2], [0, 5]]), np.array([0.5, 0.5]))
    assert (entropy.tolist(), weights.tolist()) == ([0, 1], [0, 1])
    assert severity == pytest.approx([0, 0.25, 1])


@pytest.mark.parametrize("indices", [np.ones((3, 2)), np.ones((1, 2)), np.full((2, 2), np.nan)])
def test_states_that_cannot_be_told_apart_are_equally_severe(indices):
    severity, _, weights = severities(indices, np.array([0.5, 0.5]))
    assert severity.tolist() == [1] * len(indices)
    assert weights.tolist() == [0.5, 0.5]


@pytest.mark.parametrize("seed", range(5))
def test_maximum_entropy_agrees_with_the_primal_problem(seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform(0, 1, 12)
    samples = rng.choice(values, 400, p=rng.dirichlet(np.full(12, 3.0)))
    powers = values ** np.arange(5)[:, None]
    wanted = (samples ** np.arange(5)[:, None]).mean(axis=1)
    primal = minimize(
        lambda p: -entr(p).sum(),
        np.full(12, 1 / 12),
        jac=lambda p: np.log(p) + 1,
        bounds=[(1e-12, 1)] * 12,
        constraints={"type": "eq", "fun": lambda p: powers @ p - wanted, "jac": lambda _: powers},
        method="SLSQP",
        options={"ftol": 1e-14},
    )
    for scale in (1e-8, 1.0, 1e8):
        probability, matched = match_moments(values * scale, samples * scale, 4)
        assert matched == 4
        assert probability == pytest.approx(primal.x, abs=1e-6)


def test_as_many_moments_are_matched_as_a_linear_program_finds_possible():
    rng = np.random.default_rng(1)
    counts = set()
    for _ in range(40):
        values, samples = rng.uniform(0, 1, rng.integers(2, 9)), rng.beta(*rng.uniform(0.5, 6, 2), 200)
        powers = values ** np.arange(5)[:, None]
        wanted = (samples ** np.arange(5)[:, None]).mean(axis=1)
        possible = sum(
            linprog(np.zeros(len(values)), A_eq=powers[: n + 1], b_eq=wanted[: n + 1]).success
            for n in range(1, 5)
        )
        found = match_moments(values, samples, 4)
        assert (found[1] if found else 0) == possible
        if found:
            assert powers[: possible + 1] @ found[0] == pytest.approx(wanted[: possible + 1], abs=1e-8)
        counts.add(possible)
    assert counts == {0, 1, 2, 3, 4}


def test_samples_on_the_edge_of_what_can_be_matched():
    probability, matched = match_moments(np.array([1.0, 2, 3, 7]), np.array([2.0, 2, 2, 7]), 4)
    assert matched == 4
    assert probability == pytest.approx([0, 0.75, 0, 0.25], abs=1e-6)
    assert match_moments(np.full(3, 2.0), np.full(5, 2.0), 4) is None
    assert match_moments(np.array([1.0, 2.0]), np.array([1.0, 1e200]), 4) is None
