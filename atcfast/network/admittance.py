"""Branch admittances, and the bus admittance matrix."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from atcfast._base.arrays import Bools, Complexes, Floats, Ints, read_only
from atcfast._base.jit import jit_if_large
from atcfast.case import Case
from atcfast.columns import Branch, Bus


@dataclass(frozen=True, eq=False)
class Admittance:
    """In pu and the case's row order; a branch that is not live has zeros."""

    from_index: Ints = field(repr=False)
    to_index: Ints = field(repr=False)
    yff: Complexes
    yft: Complexes
    ytf: Complexes
    ytt: Complexes
    dc_b: Floats
    shift_rad: Floats
    shunt: Complexes

    @classmethod
    def of(cls, case: Case, live: Bools) -> Admittance:
        columns = [Branch.R, Branch.X, Branch.B, Branch.TAP, Branch.SHIFT]
        two_ports, dc_b, shift = _two_ports(np.ascontiguousarray(case.branch[:, columns]), live.copy())
        yff, yft, ytf, ytt = read_only(two_ports)
        shunt = np.asarray(case.bus[:, Bus.GS] + 1j * case.bus[:, Bus.BS], dtype=complex) / case.base_mva
        return cls(
            case.from_index,
            case.to_index,
            yff,
            yft,
            ytf,
            ytt,
            read_only(dc_b),
            read_only(shift),
            read_only(shunt),
        )

    @cached_property
    def ends(self) -> Ints:
        """Unsigned, which spares numba's loops the check for a negative index."""
        return np.array([self.from_index, self.to_index], dtype=np.uint32)

    @cached_property
    def ybus(self) -> sp.csr_array:
        return self._assemble(np.array([self.yff, self.yft, self.ytf, self.ytt]), self.shunt)

    def dc_matrix(self, diagonal: Floats) -> sp.csr_array:
        """The DC model's susceptance matrix, plus a diagonal."""
        b = self.dc_b.astype(np.complex128)
        return self._assemble(np.array([b, -b, -b, b]), diagonal.astype(np.complex128)).real

    def _assemble(self, two_ports: Complexes, diagonal: Complexes) -> sp.csr_array:
        ends = np.array([self.from_index, self.to_index], dtype=np.int64)
        matrix = sp.csr_array(_scatter(ends, two_ports, diagonal.copy()), shape=(len(diagonal),) * 2)
        matrix.sum_duplicates()
        return matrix


@jit_if_large
def _two_ports(table: Floats, live: Bools) -> tuple[Complexes, Floats, Floats]:
    count = len(table)
    two_ports = np.zeros((4, count), dtype=np.complex128)
    dc_b, shift_rad = np.zeros(count), np.zeros(count)
    for k in range(count):
        if not live[k]:
            continue
        r, x, charging = table[k, 0], table[k, 1], table[k, 2]
        tap = table[k, 3] if table[k, 3] != 0 else 1.0
        shift = shift_rad[k] = table[k, 4] * (np.pi / 180)
        series = complex(r, -x) / (r * r + x * x)
        turn = complex(np.cos(shift), np.sin(shift))
        two_ports[3, k] = series + 0.5j * charging
        two_ports[0, k] = two_ports[3, k] / (tap * tap)
        two_ports[1, k] = -series * turn / tap
        two_ports[2, k] = -series * turn.conjugate() / tap
        # The DC model has no place for a purely resistive branch, so there its resistance stands in.
        dc_b[k] = 1 / ((x if x != 0 else r) * tap)
    return two_ports, dc_b, shift_rad


@jit_if_large
def _scatter(ends: Ints, two_ports: Complexes, diagonal: Complexes) -> tuple[Complexes, Ints, Ints]:
    """CSR arrays with the diagonal first in each row, and one entry per live branch end."""
    buses, count = len(diagonal), ends.shape[1]
    start = np.zeros(buses + 1, dtype=np.int64)
    for k in range(count):
        for side in range(2):
            if two_ports[1, k] != 0:
                start[ends[side, k] + 1] += 1
    for bus in range(buses):
        start[bus + 1] += start[bus] + 1
    values = np.zeros(start[buses], dtype=np.complex128)
    columns = np.zeros(start[buses], dtype=np.int64)
    filled = np.zeros(buses, dtype=np.int64)
    for bus in range(buses):
        values[start[bus]], columns[start[bus]] = diagonal[bus], bus
    for k in range(count):
        for side in range(2):
            if two_ports[1, k] != 0:
                bus = ends[side, k]
                filled[bus] += 1
                values[start[bus]] += two_ports[3 * side, k]
                values[start[bus] + filled[bus]] = two_ports[1 + side, k]
                columns[start[bus] + filled[bus]] = ends[1 - side, k]
    return values, columns, start
