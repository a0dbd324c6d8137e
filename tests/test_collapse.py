"""Transfers that voltage collapse ends, against closed forms and a continuation on PYPOWER."""

import numpy as np
import pytest

import atcfast as af

WIDE_BAND = (0.05, 2)


def two_buses(reactance, load_mvar=0.0, circuits=1):
    bus = [
        [1, 3, 0, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9],
        [2, 1, 50, load_mvar, 0, 0, 2, 1, 0, 100, 1, 1.1, 0.9],
    ]
    gen = [[1, 50, 0, 1e4, -1e4, 1, 100, 1, 1e4, 0]]
    branch = [[1, 2, 0, reactance * circuits, 0, 1e5, 0, 0, 0, 0, 1, -360, 360]] * circuits
    return af.Case(100, np.array(bus), np.array(gen), np.array(branch))


def nose_mw(reactance, tangent):
    """The most that a lossless line carries from 1 pu to a load of constant power factor."""
    return 100 * (np.hypot(1, tangent) - tangent) / (2 * reactance)


@pytest.mark.parametrize(("reactance", "tangent"), [(0.1, 0), (0.25, 0.5), (0.4, -0.2)])
def test_a_line_ends_at_its_nose(reactance, tangent):
    study = af.Study("bus:1", "bus:2", sink_moves="load", voltage_band=WIDE_BAND)
    engine = af.Engine(two_buses(reactance, 50 * tangent), study)
    result, most = engine.atc(), nose_mw(reactance, tangent) - 50
    assert (result.status, result.limited_by) == ("ok", "collapse")
    assert 0.9995 * most < result.transfer_mw < most

    swept = engine.sweep(load_mw=[[0, 60], [0, most + 51]])
    assert swept.status.tolist() == ["ok", "diverged"]
    assert swept.transfer_mw[0] == pytest.approx(most - 10, rel=5e-4)


def test_a_voltage_limit_before_the_nose_is_found():
    result = af.Engine(
        two_buses(0.1), af.Study("bus:1", "bus:2", sink_moves="load", voltage_band=(0.72, 2))
    ).atc()
    assert result.limits[0].name == "voltage at bus 2"
    assert result.transfer_mw == pytest.approx(1000 * 0.72 * np.sqrt(1 - 0.72**2) - 50, abs=0.01)


def test_collapse_after_an_outage_ends_the_transfer():
    study = af.Study("bus:1", "bus:2", sink_moves="load", voltage_band=WIDE_BAND, contingencies="n-1")
    result = af.Engine(two_buses(0.1, circuits=2), study).atc()
    assert result.limited_by == "collapse"
    assert result.transfer_mw == pytest.approx(nose_mw(0.2, 0) - 50, rel=5e-4)


def continued_transfer(ppc, source, sink):
    """The source's rise at the largest load for which Newton's method still leaves the slack where it was."""
    from pypower.api import ppoption, runpf

    options = ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=15)
    base = runpf(ppc, options)[0]
    slack = np.flatnonzero(base["gen"][:, 0] == base["bus"][base["bus"][:, 1] == 3, 0])[0]
    shares = source * (base["gen"][:, 8] - base["gen"][:, 1])
    loads = sink[:, None] * base["bus"][:, 2:4] / (sink @ base["bus"][:, 2])

    def solve(start, rise, growth):
        trial = {**ppc, "bus": start["bus"].copy(), "gen": base["gen"].copy()}
        trial["bus"][:, 2:4] = base["bus"][:, 2:4] + growth * loads
        trial["gen"][:, 1] += rise * shares / shares.sum()
        solved, converged = runpf(trial, options)
        return solved if converged else None, solved["gen"][slack, 1] - trial["gen"][slack, 1]

    state, rise, growth, step = base, 0.0, 0.0, 128.0
    while step > 1e-3:
        trial, trial_rise, surplus = state, rise + step, np.inf
        for _ in range(30):
            trial, surplus = solve(trial, trial_rise, growth + step)
            if trial is None or abs(surplus) < 1e-3:
                break
            trial_rise += surplus
        if trial is not None and abs(surplus) < 1e-3:
            state, rise, growth = trial, trial_rise, growth + step
        else:
            step /= 4
    return rise


@pytest.mark.needs("pypower")
@pytest.mark.filterwarnings("ignore")
def test_a_meshed_grid_ends_where_a_continuation_does():
    ppc = af.load_case("case30").to_ppc()
    ppc["branch"][:, 5], ppc["gen"][:, 8] = 0, 10 * ppc["gen"][:, 8]
    case = af.load_case(ppc)
    study = af.Study("area:1", "area:3", dispatch="proportional", sink_moves="load", voltage_band=WIDE_BAND)
    result = af.Engine(case, study).atc()
    area = case.bus[:, 6]
    assert result.limited_by == "collapse"
    expected = continued_transfer(ppc, area[case.gen_bus_index] == 1, 1.0 * (area == 3))
    assert result.transfer_mw == pytest.approx(expected, rel=1e-3)
