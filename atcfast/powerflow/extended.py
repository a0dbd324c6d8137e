"""The three extensions of the DC power flow that Ao, Wang, Cai et al. (2017) compare."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Complexes, Floats, Ints
from atcfast._base.jit import jit
from atcfast.errors import InputError
from atcfast.network.model import Network
from atcfast.powerflow.dc_loss import DcLoss
from atcfast.powerflow.dc_shunt import DcShunt
from atcfast.powerflow.outputs import Block, FlowArrays
from atcfast.powerflow.result import PowerFlow

_CORRECTIONS = ("lambda1", "lambda2")
_DEFAULT_CORRECTION = 0.95  # the paper's Table 2 needs it for both, though its text gives 0.97 for the first
_BLOCK_ENTRIES = 50_000  # scenarios times buses, so that a block's working arrays stay in the cache
_LANES = 16


def solve(
    network: Network, model: str, load_mw: Floats, gen_mw: Floats | None, threads: int, **options: Any
) -> PowerFlow:
    """A batch, from arrays that have been checked."""
    if model == "dc-loss" and options:
        raise InputError(f"model {model!r} takes no option {next(iter(options))!r}")
    check.check_keys(options, _CORRECTIONS, model)
    corrections = [check.positive(key, options.get(key, _DEFAULT_CORRECTION)) for key in _CORRECTIONS]
    count, size = len(load_mw), _LANES * max(1, _BLOCK_ENTRIES // (_LANES * network.case.n_bus))

    case, arrays, steps = network.case, FlowArrays(network, model, count), np.empty(count, np.int32)
    ends, shunt = network.admittance.ends, network.admittance.shunt
    slacks = np.array([network.slack_units, network.reference_buses])
    # A unit's Q is its offset plus its share of its bus's. The loss model has none.
    reactive = np.array([network.grid.reactive_offsets, network.grid.reactive_shares]) * (model != "dc-loss")

    def fill(start: int) -> None:
        rows = slice(start, start + size)
        outputs, out = None if gen_mw is None else gen_mw[rows], arrays.block(rows)
        injection = network.injections(load_mw[rows], outputs)
        if model == "dc-loss":
            steps[rows] = network.cached(model, lambda: DcLoss(network)).solve(injection, out)
        else:
            system = network.cached(model, lambda: DcShunt(network, with_shunts=model == "dc-shunt"))
            steps[rows] = system.solve(injection, out, *corrections)
        out.gen_p_mw[:] = network.unit_outputs(outputs)
        _close_balances(injection, shunt, ends, slacks, case.gen_bus_index, reactive, case.base_mva, out)

    fill(0)
    if count > size:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(fill, range(size, count, size)))
    return arrays.power_flow(steps)


@jit
def _close_balances(
    injection: Complexes,
    shunt: Complexes,
    ends: Ints,
    slacks: Ints,
    unit_buses: Ints,
    reactive: Floats,
    base: float,
    out: Block,
) -> None:
    """The slacks and the regulating units give what their buses lack."""
    lacking = np.empty(len(shunt), np.complex128)
    for row in range(len(injection)):
        for bus in range(len(shunt)):
            lacking[bus] = base * (np.conj(shunt[bus]) * out.vm_pu[row, bus] ** 2 - injection[row, bus])
        for k in range(ends.shape[1]):
            lacking[ends[0, k]] += complex(out.p_from_mw[row, k], out.q_from_mvar[row, k])
            lacking[ends[1, k]] += complex(out.p_to_mw[row, k], out.q_to_mvar[row, k])
        for n in range(slacks.shape[1]):
            out.gen_p_mw[row, slacks[0, n]] += lacking[slacks[1, n]].real
        for unit, bus in enumerate(unit_buses):
            out.gen_q_mvar[row, unit] = base * reactive[0, unit] + reactive[1, unit] * lacking[bus].imag
