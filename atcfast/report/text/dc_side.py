"""The DC side of a solved state, as text."""

from __future__ import annotations

import numpy as np

from atcfast.case.dc_grid import Converter, DcBranch, DcBus, DcGrid
from atcfast.powerflow.result import DcFlow, PowerFlow
from atcfast.report.text.layout import fixed, sections, table


def dc_side(flow: PowerFlow) -> str:
    """Tables of the converters, DC buses and DC branches; empty for a plain AC grid."""
    dc = flow.case.dc
    if dc is None or flow.dc is None:
        return ""
    return sections(converter_table(flow), _bus_table(dc, flow.dc), _branch_table(dc, flow.dc))


def converter_table(flow: PowerFlow) -> str:
    """Every converter's operating point. At a limit point, P, Q, Vac and Vdc are the best set points."""
    dc, state = flow.case.dc, flow.dc
    if dc is None or state is None or dc.n_converter == 0:
        return ""
    shows_modulation = bool(dc.converter[:, [Converter.MMAX, Converter.MMIN]].any())
    header = [
        "converter",
        "AC bus",
        "DC bus",
        "P MW",
        "Q Mvar",
        "Vac",
        "Vdc",
        "P dc MW",
        "loss MW",
        "Vc",
        "Ic",
    ]
    rows = []
    for row in np.flatnonzero(dc.converter_in_service):
        ac_bus, dc_bus = (int(dc.converter[row, column]) for column in (Converter.AC_BUS, Converter.DC_BUS))
        cells = [
            row + 1,
            ac_bus,
            dc_bus,
            state.converter_p_mw[row],
            state.converter_q_mvar[row],
            fixed(flow.vm_pu[flow.case.bus_index(ac_bus)], 4),
            fixed(state.vdc_pu[dc.converter_bus_index[row]], 4),
            state.converter_p_dc_mw[row],
            state.converter_loss_mw[row],
            fixed(state.converter_vm_pu[row], 4),
            fixed(state.converter_current_pu[row], 4),
        ]
        rows.append(cells + [fixed(state.modulation_index[row], 4)] * shows_modulation)
    return table(header + ["M"] * shows_modulation, rows, title="Converters (P and Q into the AC grid)")


def _bus_table(dc: DcGrid, state: DcFlow) -> str:
    rows = [(int(bus), fixed(vdc, 4)) for bus, vdc in zip(dc.bus[:, DcBus.NUMBER], state.vdc_pu, strict=True)]
    return table(("DC bus", "Vdc"), rows)


def _branch_table(dc: DcGrid, state: DcFlow) -> str:
    rows = []
    for row in np.flatnonzero(dc.branch_in_service).tolist():
        sent, returned = state.p_from_mw[row], state.p_to_mw[row]
        voltage, rating = state.vdc_pu[dc.from_index[row]], dc.branch[row, DcBranch.RATE_A]
        loading = fixed(100 * abs(sent) / voltage / rating, 1) if voltage > 0 and rating > 0 else "-"
        rows.append((dc.branch_label(row), sent, returned, sent + returned, loading))
    return table(("DC branch", "from MW", "to MW", "loss MW", "current %"), rows) if rows else ""
