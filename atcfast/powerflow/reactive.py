"""Where units stand in their reactive ranges."""

from __future__ import annotations

import numpy as np

from atcfast._base.arrays import Bools, Floats, Ints
from atcfast.columns import Bus, BusType, Gen
from atcfast.network.model import network_of
from atcfast.powerflow.result import PowerFlow

_TOLERANCE_PU = 1e-5


def _running(flow: PowerFlow, units_out: Ints | None) -> Bools:
    running = network_of(flow.case).topology.unit_is_live & (flow.vm_pu[..., flow.case.gen_bus_index] > 0)
    if units_out is not None:
        running[..., units_out] = False
    return np.asarray(running & (flow.model != "dc"))


def _excess_pu(flow: PowerFlow) -> tuple[Floats, Floats]:
    gen, base = flow.case.gen, flow.case.base_mva
    return (gen[:, Gen.QMIN] - flow.gen_q_mvar) / base, (flow.gen_q_mvar - gen[:, Gen.QMAX]) / base


def beyond_q_range(flow: PowerFlow, units_out: Ints | None = None) -> Bools:
    return _running(flow, units_out) & (np.maximum(*_excess_pu(flow)) > _TOLERANCE_PU)


def q_limits_reached(flow: PowerFlow, units_out: Ints | None = None) -> Ints:
    """Per unit: 1 if it regulates and is at or past its upper limit, -1 for its lower one, else 0."""
    regulates = _running(flow, units_out) & (flow.case.bus[flow.case.gen_bus_index, Bus.TYPE] != BusType.PQ)
    below, above = _excess_pu(flow)
    return (np.select([above > -_TOLERANCE_PU, below > -_TOLERANCE_PU], [1, -1]) * regulates).astype(np.int8)
