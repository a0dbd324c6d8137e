"""A study in the kernels' terms; csrc/opf/study.hpp describes them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atcfast._base.arrays import Bools, Floats, Ints
from atcfast._base.kernels import kernels
from atcfast.errors import InputError
from atcfast.network.converter_controls import HOLDS_VAC, HOLDS_VDC, IN_DROOP, dc_grid_of_buses
from atcfast.network.converters import DcModel, dc_model
from atcfast.network.model import Network
from atcfast.transfer.converter_setpoints import free_setpoints
from atcfast.transfer.direction import proportional_direction, room_mw
from atcfast.transfer.selection import Selection
from atcfast.transfer.study import Study

# These stand in for a set point's open range, in pu.
_WIDEST_VOLTAGE_CHANGE, _WIDEST_POWER, _WIDEST_POWER_PER_CURRENT = 0.5, 100.0, 2.0


ParticipantKind = kernels.ParticipantKind


class Participants(NamedTuple):
    kind: Ints
    element: Ints  # the row of the unit, bus or converter
    variable: Ints
    participation: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, kind: ParticipantKind, element: Ints, variable: Ints, **columns: Floats) -> Participants:
        unset = np.full(len(element), np.nan)
        others = (columns.get(name, unset) for name in cls._fields[3:])
        return cls(np.full(len(element), kind), element, variable, *others)


class Terms(NamedTuple):
    index: Ints  # type: ignore[assignment]
    sign: Floats


@dataclass(frozen=True, eq=False)
class Setup:
    mva_limits: bool
    reactive_limits: bool
    keep_broken_limits: bool
    maximise_interface: bool
    given_etc: float
    margins: float
    ratings: Floats
    contingency_ratings: Floats
    variable_lower: Floats
    variable_upper: Floats
    p_max: Floats
    island_matters: Bools
    island_is_balanced: Bools
    participants: Participants
    control_starts: Ints
    interface_ends: Terms
    interface_variables: Terms
    outage_count: int
    opened_slots: Ints
    opened_by: Ints


def set_up(network: Network, study: Study, selection: Selection, monitored: Bools) -> Setup:
    """`monitored` leaves out the branches that the cut-off drops."""
    case, layout, base = network.case, network.layout, network.case.base_mva
    power_free, reactive_free = free_setpoints(case, study)
    matters, is_balanced = _islands(network, study, selection, power_free)
    bus_matters = (network.island >= 0) & matters[network.island]
    monitored = monitored & bus_matters[case.from_index]
    lower, upper = _variable_bounds(network, selection, bus_matters)

    sides = _sides(network, study, selection)
    setpoints = [_converter_setpoints(network, power_free, reactive_free, lower, upper)]
    if study.voltage_setpoints == "free" and study.model != "dc":
        setpoints.append(_unit_voltages(network, bus_matters, lower, upper))
    sizes: list[int] = []
    for side in sides:
        as_one = study.dispatch == "proportional" or side.kind[0] == ParticipantKind.sink_load
        sizes += [len(side.kind)] if as_one else [1] * len(side.kind)
    sizes += [1] * sum(len(participants.kind) for participants in setpoints)

    def ratings(mva: Floats, letter: str) -> Floats:
        dc = layout.dc if letter == "A" else dc_model(case, letter)
        return layout.by_slot(np.where(monitored, mva / base, np.inf), dc.line_max)

    lengths = [len(outage) for outage in selection.contingencies]
    opened = layout.branch_slots[np.fromiter(itertools.chain(*selection.contingencies), dtype=np.int64)]
    return Setup(
        mva_limits=study.flow_limit == "mva",
        reactive_limits=study.reactive_limits,
        keep_broken_limits=study.existing_violations == "block",
        maximise_interface=study.maximize == "interface",
        given_etc=np.nan if study.etc_mw is None else study.etc_mw / base,
        margins=(study.trm_mw + study.cbm_mw) / base,
        ratings=ratings(selection.rating_mva, study.rating),
        contingency_ratings=ratings(
            selection.contingency_rating_mva, study.contingency_rating or study.rating
        ),
        variable_lower=lower,
        variable_upper=upper,
        p_max=selection.pmax_mw / base,
        island_matters=matters,
        island_is_balanced=is_balanced,
        participants=Participants(*map(np.concatenate, zip(*sides, *setpoints, strict=True))),
        control_starts=np.cumsum([0, *sizes]),
        interface_ends=_interface_ends(network, study, selection),
        interface_variables=Terms(
            2 * layout.converter_nodes.node[selection.interface_converters],
            selection.interface_converter_sign,
        ),
        outage_count=len(lengths),
        opened_slots=opened[opened >= 0],
        opened_by=np.repeat(np.arange(len(lengths)), lengths)[opened >= 0],
    )


def _sink_buses(network: Network, selection: Selection) -> Ints:
    return np.r_[network.case.gen_bus_index[selection.sink_units], selection.sink_buses]


def _islands(network: Network, study: Study, selection: Selection, power_free: Bools) -> tuple[Bools, Bools]:
    """Which islands the transfer can reach, and in which of them the slack has to stay put.

    An island that only feels the converters' changed losses has no unit to make up for them but its slack.
    """
    dc, numbers = network.layout.dc, np.arange(network.layout.islands)
    has_source = np.isin(numbers, network.island[network.case.gen_bus_index[selection.source_units]])
    has_sink = np.isin(numbers, network.island[_sink_buses(network, selection)])
    has_converter = np.isin(numbers, network.island[dc.ac_bus[dc.live]])
    for name, side, present in (("source", study.source, has_source), ("sink", study.sink, has_sink)):
        if not present.any():
            raise InputError(f"{name} {side} is not connected to any regulating unit")
    if not (has_source & has_sink).any() and not has_converter.any():
        raise InputError(f"source {study.source} and sink {study.sink} are in different islands")
    steered = np.zeros(len(dc.live), dtype=bool)
    if network.case.dc is not None:
        dc_grid = dc_grid_of_buses(network.case.dc)[dc.dc_bus]
        steered = dc.live & np.isin(dc_grid, dc_grid[power_free])
    has_move = has_source | has_sink
    return has_move | has_converter, has_move | np.isin(numbers, network.island[dc.ac_bus[steered]])


def _variable_bounds(network: Network, selection: Selection, bus_matters: Bools) -> tuple[Floats, Floats]:
    layout, dc = network.layout, network.layout.dc
    lower, upper = np.full(2 * layout.node_count, -np.inf), np.full(2 * layout.node_count, np.inf)
    voltages, converters = 2 * layout.bus_nodes[bus_matters] + 1, 2 * layout.converter_nodes.node
    lower[voltages], upper[voltages] = selection.vmin_pu[bus_matters], selection.vmax_pu[bus_matters]
    lower[2 * layout.dc_bus_nodes + 1], upper[2 * layout.dc_bus_nodes + 1] = dc.bus_vmin, dc.bus_vmax
    lower[converters], upper[converters] = dc.p_min, dc.p_max
    lower[converters + 1], upper[converters + 1] = dc.q_min, dc.q_max
    return lower, upper


def _sides(network: Network, study: Study, selection: Selection) -> tuple[Participants, Participants]:
    layout = network.layout

    def units(kind: ParticipantKind, rows: Ints) -> Participants:
        rows = rows[network.topology.unit_is_live[rows]]
        return Participants.of(
            kind, rows, 2 * layout.units.node[rows], participation=selection.participation[rows]
        )

    source = units(ParticipantKind.source_unit, selection.source_units)
    if study.sink_moves == "gen":
        return source, units(ParticipantKind.sink_unit, selection.sink_units)
    buses = selection.sink_region[network.island[selection.sink_region] >= 0]
    return source, Participants.of(ParticipantKind.sink_load, buses, 2 * layout.bus_nodes[buses])


def _setpoints(
    network: Network,
    kind: ParticipantKind,
    elements: Ints,
    variables: Ints,
    lower: Floats,
    upper: Floats,
    widest: Floats,
) -> Participants:
    present = network.grid.setpoints[variables]
    low, high = lower[variables], upper[variables]
    low, high = (
        np.where(low > -np.inf, low, present - widest),
        np.where(high < np.inf, high, present + widest),
    )
    return Participants.of(kind, elements, variables, lower=low, upper=high)


def _unit_voltages(network: Network, bus_matters: Bools, lower: Floats, upper: Floats) -> Participants:
    has_unit = network.has_unit(network.topology.unit_is_live)
    buses = np.flatnonzero(network.holds_voltage & has_unit & bus_matters)
    variables, widest = 2 * network.layout.bus_nodes[buses] + 1, np.array(_WIDEST_VOLTAGE_CHANGE)
    return _setpoints(network, ParticipantKind.unit_voltage, buses, variables, lower, upper, widest)


def _converter_setpoints(
    network: Network, power_free: Bools, reactive_free: Bools, lower: Floats, upper: Floats
) -> Participants:
    dc: DcModel = network.layout.dc
    own, ac_node, dc_node = network.layout.converter_nodes
    power = np.minimum(_WIDEST_POWER_PER_CURRENT * dc.current_max, _WIDEST_POWER)
    voltage = np.full(len(own), _WIDEST_VOLTAGE_CHANGE)
    # A converter whose every set point is free keeps that freedom when it takes over the DC voltage.
    frees_vdc = power_free & ((dc.p_mode == HOLDS_VDC) | (power_free & reactive_free)[dc.live].all())
    first_at_bus = np.flatnonzero(frees_vdc)[np.unique(dc_node[frees_vdc], return_index=True)[1]]
    parts = [
        _setpoints(
            network, ParticipantKind.converter_setpoint, rows, variables[rows], lower, upper, widest[rows]
        )
        for rows, variables, widest in (
            (np.flatnonzero(power_free & (dc.p_mode != HOLDS_VDC) & (dc.p_mode != IN_DROOP)), 2 * own, power),
            (first_at_bus, 2 * dc_node + 1, voltage),
            (np.flatnonzero(reactive_free & (dc.q_mode != HOLDS_VAC)), 2 * own + 1, power),
            (np.flatnonzero(reactive_free & (dc.q_mode == HOLDS_VAC)), 2 * ac_node + 1, voltage),
        )
    ]
    rows = np.flatnonzero(power_free & (dc.p_mode == IN_DROOP))
    reach = power[rows] + dc.droop_gain[rows] * _WIDEST_VOLTAGE_CHANGE
    parts.append(
        Participants.of(ParticipantKind.converter_droop, rows, 2 * own[rows], lower=-reach, upper=reach)
    )
    return Participants(*map(np.concatenate, zip(*parts, strict=True)))


def _interface_ends(network: Network, study: Study, selection: Selection) -> Terms:
    layout = network.layout
    slots = np.r_[
        layout.branch_slots[selection.interface_branches],
        layout.dc_line_slots[selection.interface_dc_branches],
    ]
    at_from = np.r_[selection.interface_at_from, selection.interface_dc_at_from]
    signs, live = np.r_[selection.interface_sign, selection.interface_dc_sign], slots >= 0
    if study.interface is not None and not live.any() and not selection.interface_converters.size:
        raise InputError("interface: none of its branches is in service")
    return Terms((2 * slots + ~at_from)[live], signs[live])


def sensitive_branches(network: Network, study: Study, selection: Selection, output_mw: Floats) -> Bools:
    """The branches that reach the cut-off, for the proportional transfer from these outputs."""
    case = network.case
    direction = proportional_direction(
        case, selection, room_mw(case, selection, output_mw) * network.topology.unit_is_live
    )
    if not direction.reach_mw > 0:
        return np.ones(case.n_branch, dtype=bool)
    angles = network.dc_factor.solve(direction.gen @ network.at_buses(case.gen_bus_index) - direction.load)
    return np.abs(network.admittance.dc_b * (angles[case.from_index] - angles[case.to_index])) >= study.cutoff
