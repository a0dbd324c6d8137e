"""`dc-shunt` and `dc-reactive`: methods 4 and 3 of Ao, Wang, Cai et al. (2017).

With Y = G + jB, u = V^2, a = V^2 times the angle from the reference, and C and D the diagonal matrices of
the row sums of B and G, small angles and near-equal neighbouring voltages make the bus balances linear:

    P = lambda1 ( G u + (C - B) a)
    Q = lambda2 (-B u + (D - G) a)

This is one sparse system, with P known at every bus but the reference and Q wherever the voltage is not.
The flows then follow from the exact AC formulas. `dc-reactive` first takes out of Y whatever joins a bus to
ground: shunts, charging, and the shunt arms of transformers.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from atcfast._base.arrays import Bools, Floats
from atcfast.columns import Bus, BusType, Gen
from atcfast.network.model import BusFactor, Network
from atcfast.powerflow.fixed_rows import factorize_free, free_angles, reference_angles
from atcfast.powerflow.outputs import assemble
from atcfast.powerflow.result import PowerFlow

_CLOCK_HOUR = np.pi / 6


class _System(NamedTuple):
    """Bus i has unknowns 2i (a) and 2i + 1 (u), and the rows of P and Q in the same places."""

    factor: BusFactor
    free: Bools
    constant: Floats  # the right side without any injection
    angle_offset: Floats


def solve(
    network: Network,
    model: str,
    load_mw: Floats,
    gen_mw: Floats | None,
    lambda1: float,
    lambda2: float,
) -> PowerFlow:
    system = network.cached(model, lambda: _build(network, with_shunts=model == "dc-shunt"))
    # Dividing the injections by the corrections lets one factorisation serve them all.
    scale = system.free / np.tile([lambda1, lambda2], network.case.n_bus)
    injections = np.ascontiguousarray(network.injections(load_mw, gen_mw)).view(np.float64)
    solution = system.factor.solve(injections * scale + system.constant)
    square = np.where(solution[:, 1::2] > 0, solution[:, 1::2], np.nan)
    vm, va = np.sqrt(square), solution[:, 0::2] / square + system.angle_offset
    with np.errstate(invalid="ignore"):
        flows = network.admittance.flows(vm * np.exp(1j * va))
    return assemble(
        network, model, load_mw, gen_mw, vm, va, *flows, np.conj(network.admittance.shunt) * square
    )


def _build(network: Network, with_shunts: bool) -> _System:
    y, clock = network.admittance, _clock_angles(network)
    turn = sp.diags_array(np.exp(1j * clock))
    ybus = turn.conj() @ y.ybus @ turn
    if not with_shunts:
        # The row sums also hold the phase shifts, which are no shunts and so stay.
        unshifted = y.yft * np.exp(-1j * y.shift_rad)
        to_ground = (
            y.shunt
            + (y.yff + unshifted) @ network.at_buses(y.from_index)
            + (y.ytt + unshifted) @ network.at_buses(y.to_index)
        )
        ybus = ybus - sp.diags_array(to_ground)
    coupling = sp.diags_array(ybus.sum(axis=1)) - ybus
    blocks = {(0, 0): coupling.imag, (0, 1): ybus.real, (1, 0): coupling.real, (1, 1): -ybus.imag}
    matrix = sp.csr_array((2 * network.case.n_bus,) * 2)
    for (row, column), block in blocks.items():
        matrix += sp.kron(block, sp.coo_array(([1.0], ([row], [column])), shape=(2, 2)), format="csr")
    voltage = _held_voltages(network)
    free = np.column_stack([free_angles(network), np.isnan(voltage)]).ravel()
    given = np.where(free, 0.0, np.column_stack([np.zeros(len(clock)), voltage**2]).ravel())
    constant = np.where(free, -(matrix @ given), given)
    return _System(factorize_free(network, matrix, free), free, constant, reference_angles(network) + clock)


def _held_voltages(network: Network) -> Floats:
    """NaN where a bus's floats. These models have no remote regulation, so each plant holds its own bus."""
    case = network.case
    regulating = network.topology.unit_is_live & (case.bus[case.gen_bus_index, Bus.TYPE] != BusType.PQ)
    voltage = np.where(network.island >= 0, np.nan, 1.0)
    voltage[case.gen_bus_index[regulating]] = case.gen[regulating, Gen.VG]
    return voltage


def _clock_angles(network: Network) -> Floats:
    """The turn of each bus by the transformers' vector groups, which the small angles are counted from.

    It is 0 unless a branch shifts by 30 degrees or more.
    """
    y = network.admittance
    hours = np.trunc(y.shift_rad / _CLOCK_HOUR * (1 + 1e-9))
    pushed = y.dc_b * hours * _CLOCK_HOUR
    return network.dc_factor.solve(pushed @ (network.at_buses(y.from_index) - network.at_buses(y.to_index)))
