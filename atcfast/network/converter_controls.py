"""Which converter holds what: one controller for each voltage, no more and no fewer."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from atcfast._base.arrays import Bools, Floats, Ints
from atcfast._base.graph import pieces
from atcfast._base.kernels import kernels
from atcfast.case.dc_grid import AcControl, Converter, DcBus, DcControl, DcGrid
from atcfast.columns import Bus, BusType
from atcfast.errors import AtcfastWarning, InputError

if TYPE_CHECKING:
    from atcfast.case import Case

HOLDS_P, HOLDS_VDC, IN_DROOP = (
    kernels.ActiveControl.power,
    kernels.ActiveControl.voltage,
    kernels.ActiveControl.droop,
)
HOLDS_Q, HOLDS_VAC = 0, 1


@dataclass(frozen=True, eq=False)
class ConverterControls:
    """Per converter, the modes and power set points in force."""

    ac_bus: Ints
    live: Bools
    p_mode: Ints
    q_mode: Ints
    p_mw: Floats
    q_mvar: Floats


def converter_controls(case: Case, dc: DcGrid) -> ConverterControls:
    """The controls in the tables, checked against each other and against the units."""
    table = dc.converter.T
    ac_bus = converter_ac_buses(case, dc)
    type_dc = table[Converter.TYPE_DC]
    p_mode = np.select(
        [type_dc == DcControl.VOLTAGE, type_dc == DcControl.DROOP], [HOLDS_VDC, IN_DROOP], HOLDS_P
    )
    controls = ConverterControls(
        ac_bus=ac_bus,
        live=dc.converter_in_service & case.bus_in_service[ac_bus],
        p_mode=p_mode.astype(np.int32),
        q_mode=np.where(table[Converter.TYPE_AC] == AcControl.VOLTAGE, HOLDS_VAC, HOLDS_Q).astype(np.int32),
        p_mw=table[Converter.P].copy(),
        q_mvar=table[Converter.Q].copy(),
    )
    _settle_dc_voltages(dc, controls)
    _settle_ac_voltages(case, controls)
    return controls


def converter_ac_buses(case: Case, dc: DcGrid) -> Ints:
    """The row of each converter's AC bus."""
    return np.array([case.bus_index(int(n)) for n in dc.converter[:, Converter.AC_BUS]], dtype=np.int32)


def dc_grid_of_buses(dc: DcGrid) -> Ints:
    """A label per DC bus, shared by the buses that lines in service join."""
    return pieces(dc.n_bus, dc.from_index, dc.to_index, dc.branch_in_service)


def ac_island_of_buses(case: Case) -> Ints:
    return pieces(case.n_bus, case.from_index, case.to_index, case.branch_in_service)


def _names(rows: Ints) -> str:
    *others, last = (str(row + 1) for row in rows)
    return f"converters {', '.join(others)} and {last}" if others else f"converter {last}"


def _warn(message: str) -> None:
    # Attributed to this line, so that Python shows each message once however often the case is solved.
    warnings.warn(message, AtcfastWarning, stacklevel=1)


def _settle_dc_voltages(dc: DcGrid, controls: ConverterControls) -> None:
    grid_of_bus = dc_grid_of_buses(dc)
    for grid in np.unique(grid_of_bus):
        rows = np.flatnonzero(controls.live & (grid_of_bus[dc.converter_bus_index] == grid))
        if len(rows) == 0:
            for number in dc.bus[(grid_of_bus == grid) & (dc.bus[:, DcBus.PD] != 0), DcBus.NUMBER]:
                _warn(f"no converter in service reaches DC bus {number:.0f}, so its load is not served")
            continue
        holders = rows[controls.p_mode[rows] == HOLDS_VDC]
        if len(holders) > 1:
            raise InputError(
                f"{_names(holders)} each hold the voltage of the same DC grid: keep type_dc 2 on one, "
                "and give the others 1 (P) or 3 (droop)"
            )
        if (controls.p_mode[rows] != HOLDS_P).any():
            continue
        if not _are_placeholders(dc, rows, grid_of_bus == grid):
            raise InputError(
                f"nobody holds the voltage of the DC grid of {_names(rows)}: "
                "give one converter type_dc 2 (Vdc) or 3 (droop)"
            )
        current_max = dc.converter[rows, Converter.IMAX]
        holder = rows[np.argmax(np.where(current_max > 0, current_max, np.inf))]
        _warn(
            f"{_names(rows)} all ask for {controls.p_mw[holder]:g} MW and none holds their DC voltage, which "
            f"is no operating point: they start idle instead, and converter {holder + 1} holds the voltage"
        )
        controls.p_mw[rows] = controls.q_mvar[rows] = 0
        controls.p_mode[holder] = HOLDS_VDC


def _are_placeholders(dc: DcGrid, rows: Ints, buses: Bools) -> bool:
    """Cases made for an OPF, which reads no set points, repeat one row's for every terminal.

    All terminals then push power the same way, with nothing to take it. On a link of two terminals that is
    more likely a wrong sign, which the user should hear of.
    """
    setpoints = dc.converter[rows][:, [Converter.P, Converter.Q]]
    repeated = len(rows) > 2 and (setpoints == setpoints[0]).all()
    return bool(repeated and setpoints[0, 0] != 0 and not dc.bus[buses, DcBus.PD].any())


def _settle_ac_voltages(case: Case, controls: ConverterControls) -> None:
    held = np.zeros(case.n_bus, dtype=bool)
    held[case.gen_bus_index[case.gen_in_service]] = True
    held &= np.isin(case.bus[:, Bus.TYPE], (BusType.PV, BusType.REF))
    numbers = case.bus[:, Bus.NUMBER].astype(np.int64)

    island = ac_island_of_buses(case)
    stranded = np.flatnonzero(controls.live & ~np.isin(island[controls.ac_bus], island[held]))
    if len(stranded):
        raise InputError(
            f"{_names(stranded[:1])} is at bus {numbers[controls.ac_bus[stranded[0]]]}, on an AC island "
            "where no unit holds a voltage; grid-forming converters are not modelled, "
            "so give the island a reference unit"
        )

    regulates = controls.live & (controls.q_mode == HOLDS_VAC)
    for bus in np.unique(controls.ac_bus[regulates]):
        rows = np.flatnonzero(regulates & (controls.ac_bus == bus))
        if len(rows) > 1:
            raise InputError(
                f"{_names(rows)} each hold the voltage of AC bus {numbers[bus]}: keep type_ac 2 on one, "
                "and give the others 1 (Q)"
            )
        if held[bus]:
            _warn(f"a unit holds the voltage of bus {numbers[bus]}, so {_names(rows)} holds 0 Mvar instead")
            controls.q_mode[rows] = HOLDS_Q
            controls.q_mvar[rows] = 0
