"""Places the magnetising susceptance of two-winding transformers.

PSS/E has it at the first bus. Other programs export a transformer's charging in the same field, which
they had solved with half at each end. The voltages stored in the file tell the two apart.
"""

from __future__ import annotations

import numpy as np

from atcfast.columns import Branch
from atcfast.io.psse.grid import Grid
from atcfast.io.psse.stored_state import StoredState

# Charging must explain this share of the stored state's reactive mismatch before it is believed.
_CONVINCING_SHARE = 0.8


def place_magnetising(grid: Grid) -> None:
    if not grid.magnetising:
        return
    rows, susceptances = map(list, zip(*grid.magnetising, strict=True))
    state = StoredState(grid)
    ends = state.ends
    at_first_bus, as_charging = np.zeros(len(state.rows)), np.zeros(len(ends))
    np.add.at(at_first_bus, ends[rows, 0], susceptances)
    as_charging[rows] = susceptances
    with np.errstate(all="ignore"):
        split, whole = (
            abs(state.surplus(shunt, charging).imag[ends[rows]]).sum()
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
