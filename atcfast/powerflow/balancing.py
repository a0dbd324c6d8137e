"""Sharing the gap between generation and load plus losses among the units, in place of a single slack.

Each island's gap is one unknown, found by the secant method on what a power flow leaves to its slack.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Floats, Ints
from atcfast._base.graph import pieces
from atcfast._base.kernels import kernels
from atcfast.case import Case
from atcfast.case.scenarios import Scenario, ScenarioBatch
from atcfast.columns import Branch, Bus, Gen
from atcfast.errors import InputError
from atcfast.network.model import Network, network_of
from atcfast.powerflow.result import PowerFlow

Slack = Any  # "distributed", a unit's row, {row: weight}, or a weight per unit
Solve = Callable[[Network, ScenarioBatch], PowerFlow]

_SETTLED_PU = 1e-6
_ROUNDS = 40
_LOSS_GUESSES = (1.0, 1.5, 0.5, 2.5)  # multiples of the DC model's estimate, tried until one has a power flow
_LARGE_GAP = 0.05  # of the load; losses alone seldom reach it


def describe_gap(network: Network) -> str:
    """How far the case's generation is from its load, if that could keep a power flow from converging."""
    load = network.case.bus[network.island >= 0, Bus.PD].sum()
    gap = float(_lossless_gaps(network).sum())
    if load <= 0 or -2 * _LARGE_GAP * load < gap < _LARGE_GAP * load:
        return ""
    side = "short of" if gap > 0 else "above"
    return f"generation is {abs(gap) / load:.0%} ({abs(gap):,.0f} MW) {side} the load"


def balanced_by_room(case: Case, p_max_mw: Floats, solve: Solve) -> Case:
    """The case with its gap shared as a scenario's is. The slack keeps what the units have no room for."""
    network = network_of(case)
    output = case.gen[:, Gen.PG]
    up, down = (_capped(network, room) for room in (p_max_mw - output, output - case.gen[:, Gen.PMIN]))
    island = network.island[case.gen_bus_index]
    most_up, most_down = (np.maximum(_by_island(network, island, room), 1e-300) for room in (up, down))

    def shared(gaps: Floats) -> Floats:
        return np.asarray(
            up * np.clip(gaps / most_up, 0, 1)[island] + down * np.clip(gaps / most_down, -1, 0)[island]
        )

    start, gaps = _first_guess(network, shared, solve)
    batch = ScenarioBatch.of(case, Scenario())

    def left_to_slack(trial: Floats) -> Floats:
        outputs = network.unit_outputs(output + shared(trial))
        flow = solve(start, dataclasses.replace(batch, gen_mw=outputs[None]))
        left = (flow.gen_p_mw[0] - outputs)[network.slack_units]
        return np.asarray(np.clip(trial + left, -most_down, most_up) - trial)

    gaps = _settle(left_to_slack, np.clip(gaps, -most_down, most_up), case.base_mva)
    return _with_outputs(network, output + shared(gaps)).case


def with_distributed_slack(network: Network, batch: ScenarioBatch, slack: Slack, solve: Solve) -> PowerFlow:
    """An island, or a piece that outages split off, in which no running unit has a weight keeps its slack."""
    case, count = network.case, batch.count
    weights, island = _weights(network, slack), network.island[case.gen_bus_index]
    island_shares = weights / np.maximum(_by_island(network, island, weights), 1e-300)[island]
    start, gaps = _first_guess(network, lambda trial: island_shares * trial[island], solve)

    running = np.tile(network.topology.unit_is_live, (count, 1))
    running[np.repeat(np.arange(count), np.diff(batch.gen_outages.offsets)), batch.gen_outages.rows] = False
    piece = _pieces_of_units(network, batch)

    def by_piece(values: Floats) -> Floats:
        return np.bincount(piece.ravel(), values.ravel()).astype(np.float64)

    total = by_piece(weights * running)
    shares = weights * running / np.maximum(total, 1e-300)[piece]
    scheduled = network.unit_outputs(None if batch.gen_mw is None else batch.gen_mw[:]) * running
    flows: list[PowerFlow] = []

    def left_to_slack(trial: Floats) -> Floats:
        outputs = scheduled + shares * trial[piece]
        flows[:] = [solve(start, dataclasses.replace(batch, gen_mw=outputs))]
        supplied = flows[0].vm_pu[:, case.gen_bus_index] != 0
        return np.where(total > 0, by_piece((flows[0].gen_p_mw - outputs) * supplied), 0.0)

    # The first guess is the case's own gap, and what the scenario changes in its load and outputs.
    change = (network.unit_outputs(None) - scheduled).sum(axis=1)
    if batch.load_mw is not None:
        change += (batch.load_mw - case.bus[:, Bus.PD])[:, network.island >= 0].sum(axis=1)
    guess = (
        weights
        * running
        / np.maximum((weights * running).sum(axis=1, keepdims=True), 1e-300)
        * change[:, None]
    )
    _settle(left_to_slack, by_piece(guess + running * island_shares * gaps[island]), case.base_mva)
    return dataclasses.replace(flows[0], case=case)


def _weights(network: Network, slack: Slack) -> Floats:
    case = network.case
    if isinstance(slack, str):
        check.choice("slack", slack, ("distributed",))
        return _capped(network, case.gen[:, Gen.PMAX])
    if check.is_list(slack):
        slack = dict(enumerate(slack, 1))
        check.one_per("slack", len(slack), "unit", case.n_gen)
    weights = np.zeros(case.n_gen)
    with check.naming("slack"):
        for row, weight in (slack if isinstance(slack, Mapping) else {slack: 1.0}).items():
            weights[case.gen_index(row)] += check.number(f"the weight of unit {row}", weight, 0)
    weights *= network.topology.unit_is_live
    if not weights.any():
        raise InputError("slack must give a weight above 0 to a unit in service")
    return weights


def _capped(network: Network, amounts_mw: Floats) -> Floats:
    most = kernels.LARGEST_ROOM * network.case.base_mva
    return np.asarray(np.clip(amounts_mw, 0, most) * network.topology.unit_is_live)


def _by_island(network: Network, island: Ints, values: Floats) -> Floats:
    return np.bincount(island + 1, values, network.layout.islands + 1)[1:].astype(np.float64)


def _pieces_of_units(network: Network, batch: ScenarioBatch) -> Ints:
    """Scenarios x units: a label that the units in one piece of one scenario share."""
    case, outages = network.case, batch.branch_outages
    labels = np.tile(network.island[case.gen_bus_index] + 1, (batch.count, 1))
    for scenario in np.flatnonzero(np.diff(outages.offsets)).tolist():
        closed = network.topology.branch_is_live.copy()
        closed[outages.part(scenario, scenario + 1).rows] = False
        labels[scenario] = pieces(case.n_bus, case.from_index, case.to_index, closed)[case.gen_bus_index]
    apart = labels + (case.n_bus + 1) * np.arange(batch.count)[:, None]
    return np.unique(apart, return_inverse=True)[1].reshape(labels.shape)


def _net_injections_mw(network: Network, outputs: Floats | None = None) -> Floats:
    case, dc = network.case, network.layout.dc
    injection = network.injections(case.bus[None, :, Bus.PD], outputs)[0].real - network.admittance.shunt.real
    np.add.at(injection, dc.ac_bus, dc.p_set * dc.live)
    return np.asarray(case.base_mva * injection)


def _lossless_gaps(network: Network) -> Floats:
    return -_by_island(network, network.island, _net_injections_mw(network))


def _first_guess(
    network: Network, shared: Callable[[Floats], Floats], solve: Solve
) -> tuple[Network, Floats]:
    """Gaps under which the case has a power flow, from which others can start, and that case's network."""
    case, y, gaps = network.case, network.admittance, _lossless_gaps(network)
    output = case.gen[:, Gen.PG]
    injection = _net_injections_mw(network, output + shared(gaps)) / case.base_mva + network.shift_injection()
    angle = network.dc_factor.solve(injection)
    carried = y.dc_b * (angle[case.from_index] - angle[case.to_index] - y.shift_rad)
    losses = case.base_mva * _by_island(
        network, network.island[case.from_index], case.branch[:, Branch.R] * carried**2
    )
    for multiple in _LOSS_GUESSES:
        start = _with_outputs(network, output + shared(gaps + multiple * losses))
        if np.all(solve(start, ScenarioBatch.of(case, Scenario())).converged):
            return start, gaps + multiple * losses
    return start, gaps + losses


def _with_outputs(network: Network, output_mw: Floats) -> Network:
    gen = network.case.gen.copy()
    gen[:, Gen.PG] = output_mw
    return network.with_units(gen)


def _settle(left_to_slack: Callable[[Floats], Floats], gaps: Floats, base_mva: float) -> Floats:
    """Each gap moves on its own, and ends where it was last tried. What has no power flow is NaN."""
    last_gaps, last_left = gaps, np.full(len(gaps), np.nan)
    for _ in range(_ROUNDS):
        left = left_to_slack(gaps)
        lost = np.isnan(left) & ~np.isnan(last_left)
        moving = (np.abs(left) > _SETTLED_PU * base_mva) | lost
        if not moving.any():
            break
        with np.errstate(divide="ignore", invalid="ignore"):
            slope = np.clip(np.nan_to_num((last_left - left) / (gaps - last_gaps), nan=1.0), 0.5, 2.0)
        following = np.where(lost, (gaps + last_gaps) / 2, gaps + left / slope)
        last_gaps, last_left = np.where(lost, last_gaps, gaps), np.where(lost, last_left, left)
        gaps = np.where(moving, following, gaps)
    return gaps
