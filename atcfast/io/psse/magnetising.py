"""Places the magnetising susceptance of two-winding transformers.

PSS/E has it at the first bus. Other programs export a transformer's charging in the same field, which
they had solved with half at each end. The voltages stored in the file tell the two apart.
"""

from __future__ import annotations

import numpy as np

from atcfast._base.arrays import Floats
from atcfast.columns import Branch, Bus, DcLine, Gen
from atcfast.io.psse.grid import Grid

# Charging must explain this share of the stored state's reactive mismatch before it is believed.
_CONVINCING_SHARE = 0.8


def place_magnetising(grid: Grid) -> None:
    if not grid.magnetising:
        return
    rows, susceptances = map(list, zip(*grid.magnetising, strict=True))
    bus_rows = {bus[Bus.NUMBER]: row for row, bus in enumerate(grid.bus.values)}
    ends = np.array([[bus_rows[number] for number in branch[:2]] for branch in grid.branch.values])
    at_first_bus, as_charging = np.zeros(len(bus_rows)), np.zeros(len(ends))
    np.add.at(at_first_bus, ends[rows, 0], susceptances)
    as_charging[rows] = susceptances
    with np.errstate(all="ignore"):
        split, whole = (
            abs(_reactive_mismatch(grid, bus_rows, ends, shunt, charging)[ends[rows]]).sum()
            for shunt, charging in ((0.0, as_charging), (at_first_bus, 0.0))
        )
    for row, susceptance in grid.magnetising:
        if split < (1 - _CONVINCING_SHARE) * whole:
            grid.branch.values[row][Branch.B] = susceptance
            grid.note(
                "the stored voltages show that MAG2 is charging, half at each end", grid.branch.names[row]
            )
        else:
            grid.add_magnetising_shunt(
                grid.bus.values[ends[row, 0]], 1j * susceptance, grid.branch.names[row]
            )


def _reactive_mismatch(
    grid: Grid, bus_rows: dict[float, int], ends: np.ndarray, shunt: Floats | float, charging: Floats | float
) -> Floats:
    """At the stored voltages, in pu, with these susceptances added to the buses and the branches."""
    bus, branch = np.array(grid.bus.values).T, np.array(grid.branch.values).T
    surplus = bus[Bus.BS] * bus[Bus.VM] ** 2 - bus[Bus.QD]
    for number, load in grid.dependent_loads.items():
        voltage = bus[Bus.VM, bus_rows[number]]
        surplus[bus_rows[number]] -= load.current.imag * (voltage - 1) + load.admittance.imag * (
            voltage**2 - 1
        )
    for unit in grid.gen.values:
        surplus[bus_rows[unit[Gen.BUS]]] += unit[Gen.QG] * unit[Gen.STATUS]
    for line in grid.dcline.values:
        surplus[bus_rows[line[DcLine.FROM]]] += line[DcLine.QF]
        surplus[bus_rows[line[DcLine.TO]]] += line[DcLine.QT]
    surplus = surplus / grid.base_mva + shunt * bus[Bus.VM] ** 2
    inner = (bus[Bus.VM] * np.exp(1j * np.radians(bus[Bus.VA])))[ends.T]
    inner[0] /= np.where(branch[Branch.TAP], branch[Branch.TAP], 1) * np.exp(
        1j * np.radians(branch[Branch.SHIFT])
    )
    current = (inner - inner[::-1]) / (branch[Branch.R] + 1j * branch[Branch.X])
    leaving = (inner * current.conj()).imag - abs(inner) ** 2 * (branch[Branch.B] + charging) / 2
    np.subtract.at(surplus, ends.T, np.where(branch[Branch.STATUS], leaving, 0.0))
    return surplus
