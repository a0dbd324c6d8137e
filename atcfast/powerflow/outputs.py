"""Puts a solved state together as a PowerFlow."""

from __future__ import annotations

import dataclasses
from typing import Any, TypeVar

import numpy as np

from atcfast._base.arrays import Complexes, Floats, Ints
from atcfast._base.kernels import kernels
from atcfast.network.model import Network
from atcfast.powerflow.result import DcFlow, PowerFlow

_Flow = TypeVar("_Flow", PowerFlow, DcFlow)


class FlowArrays:
    """What the kernels write a batch of states into; None where a model has nothing to write."""

    def __init__(self, network: Network, model: str, count: int, has_outages: bool = True) -> None:
        case, layout = network.case, network.layout
        self._network, self._model, self._count = network, model, count

        def table(width: int, wanted: bool = True) -> Any:
            return np.zeros((count, width)) if wanted else None

        reactive = model != "dc"
        self.vm_pu, self.va_deg = table(case.n_bus, reactive or has_outages), table(case.n_bus)
        self.p_from_mw, self.p_to_mw = table(case.n_branch), table(case.n_branch)
        self.q_from_mvar, self.q_to_mvar = table(case.n_branch, reactive), table(case.n_branch, reactive)
        self.gen_p_mw, self.gen_q_mvar = table(case.n_gen), table(case.n_gen, reactive)
        self.vdc_pu = table(len(layout.dc_bus_nodes))
        self.dc_p_from_mw, self.dc_p_to_mw = (
            table(len(layout.dc_line_slots)),
            table(len(layout.dc_line_slots)),
        )
        self.converters = np.zeros((count, len(layout.dc.live), kernels.CONVERTER_COLUMNS))

    def power_flow(self, steps: Ints) -> PowerFlow:
        """A scenario whose count of steps is negative has no solution."""
        case, solved = self._network.case, steps >= 0

        def finished(values: Floats | None, constant: Any = None) -> Floats:
            if values is None:
                # A view of one row costs no time or memory, however many scenarios there are.
                values = np.broadcast_to(constant, (self._count, len(constant)))
                return values if solved.all() else np.where(solved[:, None], values, np.nan)
            values[~solved] = np.nan
            return values

        dc = None
        if case.dc is not None:
            lines = (self.vdc_pu, self.dc_p_from_mw, self.dc_p_to_mw)
            dc = DcFlow(*map(finished, lines), *np.moveaxis(finished(self.converters), 2, 0))
        no_flow = np.zeros(case.n_branch)
        return PowerFlow(
            case=case,
            model=self._model,
            converged=solved,
            iterations=np.maximum(steps, 0),
            vm_pu=finished(self.vm_pu, (self._network.island >= 0).astype(float)),
            va_deg=finished(self.va_deg),
            p_from_mw=finished(self.p_from_mw),
            q_from_mvar=finished(self.q_from_mvar, no_flow),
            p_to_mw=finished(self.p_to_mw),
            q_to_mvar=finished(self.q_to_mvar, no_flow),
            gen_p_mw=finished(self.gen_p_mw),
            gen_q_mvar=finished(self.gen_q_mvar, np.zeros(case.n_gen)),
            dc=dc,
        )


def only_scenario(batch: _Flow) -> _Flow:
    """The first state of a batch, without the scenario axis."""
    changes: dict[str, Any] = {}
    for field in dataclasses.fields(batch):
        value = getattr(batch, field.name)
        if isinstance(value, np.ndarray):
            changes[field.name] = value[0].copy() if value.ndim > 1 else value[0].item()
        elif isinstance(value, DcFlow):
            changes[field.name] = only_scenario(value)
    return dataclasses.replace(batch, **changes)


def with_last(batch: _Flow, state: _Flow) -> _Flow:
    """The batch with one more state at its end."""
    changes: dict[str, Any] = {}
    for name, value in vars(batch).items():
        if isinstance(value, np.ndarray):
            changes[name] = np.concatenate([value, [getattr(state, name)]])
        elif isinstance(value, DcFlow):
            changes[name] = with_last(value, getattr(state, name))
    return dataclasses.replace(batch, **changes)


def assemble(
    network: Network,
    model: str,
    load_mw: Floats,
    gen_mw: Floats | None,
    vm_pu: Floats,
    va_rad: Floats,
    s_from_pu: Complexes,
    s_to_pu: Complexes,
    shunt_pu: Complexes,
) -> PowerFlow:
    """A batch from voltages and flows found outside the kernels. The units close each bus's balance."""
    case, base, count = network.case, network.case.base_mva, len(load_mw)
    surplus = shunt_pu - network.injections(load_mw, gen_mw)
    for ends, flows in ((case.from_index, s_from_pu), (case.to_index, s_to_pu)):
        surplus = surplus + flows @ network.at_buses(ends)
    gen_p = np.broadcast_to(network.unit_outputs(gen_mw), (count, case.n_gen)).copy()
    gen_p[:, network.slack_units] += base * surplus[:, network.reference_buses].real
    offset, share = network.grid.reactive_offsets, network.grid.reactive_shares
    solved = np.asarray(np.isfinite(vm_pu + va_rad).all(axis=1))

    def shown(values: Floats, live: Any = True) -> Floats:
        values = np.where(live, values, 0.0)
        values[~solved] = np.nan
        return values

    return PowerFlow(
        case=case,
        model=model,
        converged=solved,
        iterations=solved.astype(np.int32),
        vm_pu=shown(vm_pu, network.island >= 0),
        va_deg=shown(np.rad2deg(va_rad), network.island >= 0),
        p_from_mw=shown(base * s_from_pu.real),
        q_from_mvar=shown(base * s_from_pu.imag),
        p_to_mw=shown(base * s_to_pu.real),
        q_to_mvar=shown(base * s_to_pu.imag),
        gen_p_mw=shown(gen_p),
        gen_q_mvar=shown(base * (offset + share * surplus[:, case.gen_bus_index].imag)),
    )
