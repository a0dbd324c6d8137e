"""The DC grids and their converters in per unit, as the kernels take them.

Between its AC bus and its valves a station has a transformer (tap t, impedance Zt), a filter (admittance
Yf) and a reactor (Zr). With Vs the bus's voltage and Is the current into the AC grid,

    Vf = Vs / t + Zt t Is,    Ic = t Is + Yf Vf,    Vc = Vf + Zr Ic,

so the station is a two-port, Vc = a Vs + b Is and Ic = c Vs + d Is, and adds no bus to the AC grid.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from atcfast._base.arrays import Bools, Complexes, Floats, Ints
from atcfast.case.dc_grid import Converter, DcBranch, DcBus, DcGrid
from atcfast.case.limits import rating_column
from atcfast.network.converter_controls import (
    converter_controls,
)

if TYPE_CHECKING:
    from atcfast.case import Case


@dataclass(frozen=True, eq=False)
class DcModel:
    """Arrays in the order of the DC tables, in pu on the case's base; an absent limit is infinite.

    A converter takes Re(Vc conj(Ic)) + loss from its DC bus, with loss = constant + linear |Ic| + k |Ic|².
    k is `loss_to_ac` when the first term is positive, and `loss_to_dc` otherwise.
    """

    bus_load: Floats
    bus_v: Floats  # where the iteration starts
    bus_vmin: Floats
    bus_vmax: Floats

    line_from: Ints  # of a line that is not live, any valid row
    line_to: Ints
    line_live: Bools
    line_g: Floats  # P_from = g Vf (Vf - Vt), all poles together
    line_max: Floats  # on |P_from| / Vf

    ac_bus: Ints
    dc_bus: Ints
    live: Bools
    a: Complexes
    b: Complexes
    c: Complexes
    d: Complexes
    loss_constant: Floats
    loss_linear: Floats
    loss_to_ac: Floats
    loss_to_dc: Floats

    p_mode: Ints  # HOLDS_P, HOLDS_VDC or IN_DROOP
    q_mode: Ints  # HOLDS_Q or HOLDS_VAC
    p_set: Floats  # into the AC grid, as are q_set and the ranges of both
    q_set: Floats
    vdc_set: Floats
    vac_set: Floats
    droop_p: Floats  # the power taken is droop_p + droop_gain (Vdc - vdc_set)
    droop_gain: Floats

    p_min: Floats
    p_max: Floats
    q_min: Floats
    q_max: Floats
    vc_min: Floats
    vc_max: Floats
    current_max: Floats
    modulation_factor: Floats  # M = factor |Vc| / Vdc
    modulation_min: Floats
    modulation_max: Floats


def dc_model(case: Case, rating: str = "A") -> DcModel:
    """The case's DC side, with the lines' given ratings. Every array is empty for a plain AC case."""
    dc = case.dc
    if dc is None:
        return _empty_model()
    base = case.base_mva
    controls = converter_controls(case, dc)
    bus, line, converter = dc.bus.T, dc.branch.T, dc.converter.T
    a, b, c, d = _two_port(converter)
    ka_per_pu = _ratio(base / np.sqrt(3), converter[Converter.BASE_KV])
    vdc_set = converter[Converter.VDC_SET]
    modulation_min = converter[Converter.MMIN]
    return DcModel(
        bus_load=bus[DcBus.PD] / base,
        bus_v=bus[DcBus.VM].copy(),
        bus_vmin=bus[DcBus.VMIN].copy(),
        bus_vmax=bus[DcBus.VMAX].copy(),
        line_from=dc.from_index,
        line_to=dc.to_index,
        line_live=dc.branch_in_service,
        line_g=_ratio(dc.poles, line[DcBranch.R]),
        line_max=_zero_as_unlimited(
            rating_column(dc.branch[:, DcBranch.RATE_A : DcBranch.RATE_C + 1], rating)
        )
        / base,
        ac_bus=controls.ac_bus,
        dc_bus=dc.converter_bus_index,
        live=controls.live,
        a=a,
        b=b,
        c=c,
        d=d,
        loss_constant=converter[Converter.LOSS_A] / base,
        loss_linear=converter[Converter.LOSS_B] * ka_per_pu / base,
        loss_to_ac=converter[Converter.LOSS_C_TO_AC] * ka_per_pu**2 / base,
        loss_to_dc=converter[Converter.LOSS_C_TO_DC] * ka_per_pu**2 / base,
        p_mode=controls.p_mode,
        q_mode=controls.q_mode,
        p_set=controls.p_mw / base,
        q_set=controls.q_mvar / base,
        vdc_set=np.where(vdc_set > 0, vdc_set, bus[DcBus.VM, dc.converter_bus_index]),
        vac_set=converter[Converter.VAC_SET].copy(),
        droop_p=converter[Converter.DROOP_P] / base,
        droop_gain=_ratio(1 / base, converter[Converter.DROOP]),
        # The table bounds what the converter draws from the AC grid.
        p_min=-converter[Converter.PMAX] / base,
        p_max=-converter[Converter.PMIN] / base,
        q_min=-converter[Converter.QMAX] / base,
        q_max=-converter[Converter.QMIN] / base,
        vc_min=converter[Converter.VMIN].copy(),
        vc_max=converter[Converter.VMAX].copy(),
        current_max=_zero_as_unlimited(converter[Converter.IMAX]),
        modulation_factor=_modulation_factor(dc),
        modulation_min=np.where(modulation_min > 0, modulation_min, -np.inf),
        modulation_max=_zero_as_unlimited(converter[Converter.MMAX]),
    )


def _two_port(converter: Floats) -> tuple[Complexes, Complexes, Complexes, Complexes]:
    has_transformer = converter[Converter.HAS_TRANSFORMER] != 0
    tap = np.where(has_transformer & (converter[Converter.TAP] > 0), converter[Converter.TAP], 1.0)
    transformer = converter[Converter.TRANSFORMER_R] + 1j * converter[Converter.TRANSFORMER_X]
    transformer *= has_transformer
    shunt = 1j * converter[Converter.FILTER_B] * (converter[Converter.HAS_FILTER] != 0)
    reactor = converter[Converter.REACTOR_R] + 1j * converter[Converter.REACTOR_X]
    reactor *= converter[Converter.HAS_REACTOR] != 0
    c = shunt / tap
    d = tap * (1 + shunt * transformer)
    return 1 / tap + reactor * c, transformer * tap + reactor * d, c, d


def _modulation_factor(dc: DcGrid) -> Floats:
    """Li and Zhang's M = 2√2 Vc / Vdc, with both in kV and Vdc taken across all poles."""
    ac_kv = dc.converter[:, Converter.BASE_KV]
    dc_kv = dc.bus[dc.converter_bus_index, DcBus.BASE_KV]
    return 2 * np.sqrt(2) / dc.poles * np.where((ac_kv > 0) & (dc_kv > 0), _ratio(ac_kv, dc_kv), 1.0)


def _ratio(numerator: float | Floats, denominator: Floats) -> Floats:
    """0 where the denominator is not positive, which the tables allow only where the value is not used."""
    return np.divide(numerator, denominator, out=np.zeros(len(denominator)), where=denominator > 0)


def _zero_as_unlimited(limit: Floats) -> Floats:
    return np.where(limit > 0, limit, np.inf)


def _empty_model() -> DcModel:
    dtypes = {"Floats": np.float64, "Ints": np.int32, "Bools": np.bool_, "Complexes": np.complex128}
    return DcModel(**{name: np.zeros(0, dtypes[kind]) for name, kind in DcModel.__annotations__.items()})
