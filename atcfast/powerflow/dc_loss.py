"""`dc-loss`: the DC power flow with each branch's loss as a load, half at either end.

A branch that carries P in the DC model loses r P^2. The angles and the losses are found in turn until they
agree, on one factorisation (method 2 of Ao, Wang, Cai et al., 2017).
"""

from __future__ import annotations

import dataclasses

import numpy as np

from atcfast._base.arrays import Floats, Ints
from atcfast._base.jit import jit
from atcfast.columns import Branch
from atcfast.network.model import Network
from atcfast.powerflow.fixed_rows import factorize_free, free_angles, reference_angles
from atcfast.powerflow.outputs import assemble
from atcfast.powerflow.result import PowerFlow

_TOLERANCE = 1e-8  # pu, on the change in the buses' shares of the losses, summed
_MAX_ROUNDS = 200
_RUNAWAY = 1e9  # pu


def solve(network: Network, load_mw: Floats, gen_mw: Floats | None) -> PowerFlow:
    case, y, free = network.case, network.admittance, free_angles(network)
    factor = network.cached(
        "dc-loss", lambda: factorize_free(network, y.dc_matrix(np.zeros(case.n_bus)), free)
    )
    branches = (
        np.array([y.from_index, y.to_index], dtype=np.uint32),
        np.array([y.dc_b, y.shift_rad, case.branch[:, Branch.R] / 2]),
    )
    injection = network.injections(load_mw, gen_mw).real + (network.shift_injection() - y.shunt.real)
    count = len(injection)
    angle, rounds = np.full(injection.shape, np.nan), np.zeros(count, dtype=np.int32)
    flow, half_loss = np.zeros((2, count, case.n_branch))
    # Each scenario stops on its own, so that its answer does not depend on the rest of the batch.
    active, loss = np.arange(count), np.zeros(injection.shape)
    for done in range(1, _MAX_ROUNDS + 1):
        trial = factor.solve((injection - loss) * free)
        change = _update_losses(trial, *branches, active, flow, half_loss, loss)
        settled, going = change <= _TOLERANCE, (change > _TOLERANCE) & (change < _RUNAWAY)
        angle[active[settled]], rounds[active[settled]] = trial[settled], done
        if not going.any():
            break
        if not going.all():
            active, injection, loss = active[going], injection[going], loss[going]
    solved = assemble(
        network,
        "dc-loss",
        load_mw,
        gen_mw,
        np.ones(angle.shape),
        angle + reference_angles(network),
        (half_loss + flow).astype(np.complex128),
        (half_loss - flow).astype(np.complex128),
        y.shunt.real.astype(np.complex128),
    )
    no_q = np.where(rounds[:, None] > 0, np.zeros(case.n_gen), np.nan)
    return dataclasses.replace(solved, iterations=rounds, gen_q_mvar=no_q)


@jit
def _update_losses(
    angle: Floats, ends: Ints, branches: Floats, rows: Ints, flow: Floats, half_loss: Floats, loss: Floats
) -> Floats:
    """Fill these rows of the branch arrays and all of `loss`. Gives each scenario's total change in it."""
    change, fresh = np.zeros(len(angle)), np.zeros(angle.shape[1])
    for scenario, row in enumerate(rows):
        fresh[:] = 0
        for k in range(ends.shape[1]):
            start, end = ends[0, k], ends[1, k]
            carried = branches[0, k] * (angle[scenario, start] - angle[scenario, end] - branches[1, k])
            half = branches[2, k] * carried * carried
            flow[row, k], half_loss[row, k] = carried, half
            fresh[start] += half
            fresh[end] += half
        total = 0.0
        for bus in range(len(fresh)):
            total += abs(fresh[bus] - loss[scenario, bus])
            loss[scenario, bus] = fresh[bus]
        change[scenario] = total
    return change
