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

import numpy as np
import scipy.sparse as sp

from atcfast._base.arrays import Bools, Complexes, Floats, Ints
from atcfast._base.jit import jit
from atcfast.columns import Bus, BusType, Gen
from atcfast.network.model import Network
from atcfast.powerflow.fixed_rows import factorize_free, free_angles, reference_angles
from atcfast.powerflow.outputs import Block

_CLOCK_HOUR = np.pi / 6


class DcShunt:
    """Bus i has unknowns 2i (a) and 2i + 1 (u), and the rows of P and Q in the same places."""

    def __init__(self, network: Network, with_shunts: bool) -> None:
        y, clock, voltage = network.admittance, _clock_angles(network), _held_voltages(network)
        matrix = _matrix(network, clock, with_shunts)
        self._free = np.column_stack([free_angles(network), np.isnan(voltage)]).ravel()
        given = np.where(self._free, 0.0, np.column_stack([np.zeros(len(clock)), voltage**2]).ravel())
        self._constant = np.where(self._free, -(matrix @ given), given)
        self._factor = factorize_free(network, matrix, self._free)
        self._angle_offset, self._is_live = reference_angles(network) + clock, network.island >= 0
        self._ends = y.ends
        self._two_ports = np.column_stack([y.yff, y.yft, y.ytf, y.ytt]) * network.case.base_mva

    def solve(self, injection: Complexes, out: Block, lambda1: float, lambda2: float) -> Ints:
        # Dividing the injections by the corrections lets one factorisation serve them all.
        scale = self._free / np.tile([lambda1, lambda2], injection.shape[1])
        right_sides = injection.view(np.float64) * scale
        right_sides += self._constant
        solution = self._factor.solve(right_sides)
        return _write_states(solution, self._angle_offset, self._is_live, self._ends, self._two_ports, out)


@jit
def _write_states(
    solution: Floats, angle_offset: Floats, is_live: Bools, ends: Ints, two_ports: Complexes, out: Block
) -> Ints:
    """Gives 1 for each scenario, or -1 where a voltage has no real value."""
    steps, voltage = np.ones(len(solution), np.int32), np.zeros(len(is_live), np.complex128)
    for row in range(len(solution)):
        for bus in range(len(is_live)):
            square = solution[row, 2 * bus + 1]
            if not 0 < square < np.inf:
                steps[row] = -1
            elif is_live[bus]:
                size, angle = np.sqrt(square), solution[row, 2 * bus] / square + angle_offset[bus]
                voltage[bus] = complex(size * np.cos(angle), size * np.sin(angle))
                out.vm_pu[row, bus], out.va_deg[row, bus] = size, np.rad2deg(angle)
        for k in range(ends.shape[1]):
            start, end = voltage[ends[0, k]], voltage[ends[1, k]]
            at_from = start * np.conj(two_ports[k, 0] * start + two_ports[k, 1] * end)
            at_to = end * np.conj(two_ports[k, 2] * start + two_ports[k, 3] * end)
            out.p_from_mw[row, k], out.q_from_mvar[row, k] = at_from.real, at_from.imag
            out.p_to_mw[row, k], out.q_to_mvar[row, k] = at_to.real, at_to.imag
    return steps


def _matrix(network: Network, clock: Floats, with_shunts: bool) -> sp.csr_array:
    y = network.admittance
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
    return matrix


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
