"""`dc-loss`: the DC power flow with each branch's loss as a load, half at either end.

A branch that carries P in the DC model loses r P^2. The angles and the losses are found in turn until they
agree, on one factorisation (method 2 of Ao, Wang, Cai et al., 2017).
"""

from __future__ import annotations

import numpy as np

from atcfast._base.arrays import Complexes, Floats, Ints
from atcfast._base.jit import jit
from atcfast.columns import Branch
from atcfast.network.model import Network
from atcfast.powerflow.fixed_rows import factorize_free, free_angles, reference_angles
from atcfast.powerflow.outputs import Block


class DcLoss:
    def __init__(self, network: Network) -> None:
        case, y = network.case, network.admittance
        self._factor = factorize_free(network, y.dc_matrix(np.zeros(case.n_bus)), free_angles(network))
        self._fixed = network.shift_injection() - y.shunt.real
        self._ends = y.ends
        self._branches = np.array([y.dc_b, y.shift_rad, case.branch[:, Branch.R]])
        self._reference, self._is_live = reference_angles(network), network.island >= 0
        self._base_mva = case.base_mva

    def solve(self, injection: Complexes, out: Block) -> Ints:
        angle, rounds = self._factor.solve_with_losses(injection.real + self._fixed, self._branches[2])
        _write_flows(angle, self._ends, self._branches, self._base_mva, out.p_from_mw, out.p_to_mw)
        out.vm_pu[:] = self._is_live
        np.multiply(angle + self._reference, np.rad2deg(1.0) * self._is_live, out=out.va_deg)
        return rounds


@jit
def _write_flows(
    angle: Floats, ends: Ints, branches: Floats, base: float, p_from: Floats, p_to: Floats
) -> None:
    for row in range(len(angle)):
        for k in range(ends.shape[1]):
            carried = branches[0, k] * (angle[row, ends[0, k]] - angle[row, ends[1, k]] - branches[1, k])
            half_loss = branches[2, k] / 2 * carried * carried
            p_from[row, k], p_to[row, k] = base * (half_loss + carried), base * (half_loss - carried)
