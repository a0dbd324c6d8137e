"""The tables that MATPOWER has no place for. Each has a row for some buses, by their numbers."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from atcfast._base.arrays import Floats, Ints, read_only
from atcfast.case.table_checks import TableChecker, as_matrix
from atcfast.columns import Bus, EmergencyBand, LoadModel, Regulation


class StarBus(IntEnum):
    BUS = 0


EXTRA_TABLES: dict[str, type[IntEnum]] = {
    "regulation": Regulation,
    "load_model": LoadModel,
    "emergency_band": EmergencyBand,
    "star_buses": StarBus,
}


def extra_table(name: str, values: ArrayLike, bus: Floats) -> Floats | None:
    columns, numbers = EXTRA_TABLES[name], bus[:, Bus.NUMBER]
    table = as_matrix(values, name, len(columns), len(columns))
    check = TableChecker(name, table, lambda row: f"{name} row {row + 1}")
    check.finite(columns, EmergencyBand if columns is EmergencyBand else ())
    check.bus_rows(columns["BUS"], numbers)
    check.bus_numbers(columns["BUS"])
    if columns is Regulation:
        check.bus_rows(Regulation.REGULATED_BUS, numbers)
        for column in (Regulation.SETPOINT, Regulation.HELD, Regulation.SHARE):
            check.refuse(table[:, column] <= 0, column, "it must be positive")
    if columns is EmergencyBand:
        check.bounds(EmergencyBand.VMIN, EmergencyBand.VMAX)
    return read_only(np.ascontiguousarray(table)) if len(table) else None


def bus_rows(bus: Floats, numbers: Floats) -> Ints:
    """The rows of buses that are known to exist."""
    order = np.argsort(bus[:, Bus.NUMBER])
    return order[np.searchsorted(bus[order, Bus.NUMBER], numbers)]
