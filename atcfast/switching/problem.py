"""A case and a SwitchingStudy, as the arrays that the optimisers work on."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from atcfast._arrays import Bools, Floats, Ints
from atcfast.case import Case
from atcfast.columns import Branch, Bus, Gen
from atcfast.costs import UnitCosts, unit_costs
from atcfast.errors import AtcfastWarning, InputError
from atcfast.network.model import network_of
from atcfast.switching.grid import Budget, Grid, room
from atcfast.switching.partition import partition
from atcfast.switching.study import SwitchingStudy
from atcfast.transfer.selection import branch_ratings
from atcfast.transfer.settings_file import naming
from atcfast.transfer.study import BranchName


@dataclass(frozen=True, eq=False)
class Problem:
    """`buses`, `units` and `lines` hold the case row of each of the grid's elements.

    The plants of `study.renewables` follow the case's units in the grid.
    """

    case: Case
    study: SwitchingStudy
    grid: Grid
    budgets: tuple[Budget, ...]
    buses: Ints
    units: Ints
    lines: Ints
    rating_mw: Floats  # for every row of the case; inf is unlimited
    money: float  # the hourly cost that the grid's costs count as 1

    @property
    def max_open(self) -> int:
        return room(self.budgets, self.grid.switchable)


def build_problem(case: Case, study: SwitchingStudy) -> Problem:
    if case.dc is not None:
        raise InputError(
            f"{case.name or 'the case'} has a DC grid, which the least-cost dispatch does not model"
        )
    all_costs = unit_costs(case)
    network, base = network_of(case), case.base_mva
    live = network.island >= 0
    buses = np.flatnonzero(live)
    place = np.cumsum(live) - 1
    units = np.flatnonzero(network.topology.unit_is_live)
    lines = np.flatnonzero(network.topology.branch_is_live)
    line_from, line_to = place[case.from_index[lines]], place[case.to_index[lines]]

    p_min, p_max = _output_range(case, study, units)
    plant_buses = _plant_buses(case, study, live)
    load = (case.bus[:, Bus.PD] + case.bus[:, Bus.GS] - case.fixed_injection_mva.real)[buses]
    money = base * _typical_price(all_costs.of(units), p_min, p_max, float(np.abs(load).sum()))
    angle_bound = np.full(len(buses), np.radians(study.angle_limit_deg))
    angle_bound[place[network.reference_buses]] = 0
    susceptance, shift = network.admittance.dc_b[lines], network.admittance.shift_rad[lines]
    rating_mw = branch_ratings(case, study.rating, study.branch_ratings, study.rating_scale)
    # A closed line's limits on its angle are limits on its flow.
    reach = angle_bound[line_from] + angle_bound[line_to]
    flow_range = np.sort(susceptance * (np.clip(_angle_range(case)[:, lines], -reach, reach) - shift), axis=0)
    grid = Grid(
        load=load / base,
        angle_bound=angle_bound,
        bus_area=_areas(case.bus[buses, Bus.AREA].astype(np.int64), study.areas, line_from, line_to),
        unit_bus=place[np.r_[case.gen_bus_index[units], plant_buses]],
        p_min=np.pad(p_min, (0, len(plant_buses))) / base,
        p_max=np.r_[p_max, list(study.renewables.values())] / base,
        costs=all_costs.of(units, extra=len(plant_buses)).in_units_of(base, money),
        line_from=line_from,
        line_to=line_to,
        susceptance=susceptance,
        shift=shift,
        flow_min=np.maximum(flow_range[0], -rating_mw[lines] / base),
        flow_max=np.minimum(flow_range[1], rating_mw[lines] / base),
        switchable=switchable_branches(case, study.candidates)[lines],
    )
    for line in lines[grid.flow_min > grid.flow_max]:
        raise InputError(
            f"branch {case.branch_label(line)}: no flow meets both its rating and its angle limits"
        )
    budgets = _budgets(grid, study)
    for budget in budgets:
        if budget.limit == 0:
            grid.switchable[budget.lines] = False
    if np.isinf(rating_mw[lines]).all():
        message = (
            f"the case has no branch ratings (rating {study.rating}), so there is no congestion to relieve"
        )
        warnings.warn(message, AtcfastWarning, stacklevel=3)
    return Problem(case, study, grid, budgets, buses, units, lines, rating_mw, money)


def switchable_branches(case: Case, candidates: Sequence[BranchName] | None) -> Bools:
    """The candidates, or all branches, that are in service and whose opening alone splits nothing."""
    network = network_of(case)
    possible = network.topology.branch_is_live & ~network.bridges
    if candidates is None:
        return possible
    listed = np.zeros(case.n_branch, dtype=bool)
    with naming("candidates"):
        listed[[case.branch_index(name) for name in candidates]] = True
    if refused := [case.branch_label(row) for row in np.flatnonzero(listed & ~possible).tolist()]:
        message = (
            f"candidates that are out of service or would split the grid are left out: {', '.join(refused)}"
        )
        warnings.warn(message, AtcfastWarning, stacklevel=4)
    return listed & possible


def _output_range(case: Case, study: SwitchingStudy, units: Ints) -> tuple[Floats, Floats]:
    low, high = case.gen[:, Gen.PMIN].copy(), case.gen[:, Gen.PMAX].copy()
    if study.ramp_minutes is not None:
        rate = _ramp_rates(case, study)
        limited = np.isfinite(rate)
        if not limited[units].any():
            warnings.warn(
                "no unit has a ramp rate, so ramp_minutes limits nothing", AtcfastWarning, stacklevel=4
            )
        start = np.clip(case.gen[:, Gen.PG], low, high)[limited]
        low[limited] = np.maximum(low[limited], start - rate[limited] * study.ramp_minutes)
        high[limited] = np.minimum(high[limited], start + rate[limited] * study.ramp_minutes)
    with naming("renewable_units"):
        for row, available in study.renewable_units.items():
            unit = case.gen_index(row)
            if unit not in units:
                raise InputError(f"unit {row} is out of service; `renewables` adds a plant at its bus")
            low[unit], high[unit] = 0.0, available
    for unit in units[low[units] > high[units]]:
        pmin, pmax = case.gen[unit, [Gen.PMIN, Gen.PMAX]]
        raise InputError(f"unit {unit + 1} has a Pmin of {pmin:g} MW, above its Pmax of {pmax:g} MW")
    return low[units], high[units]


def _ramp_rates(case: Case, study: SwitchingStudy) -> Floats:
    """MW a minute: the study's, or else the first that the case gives. inf where there is none."""
    rates = case.gen[:, [Gen.RAMP_AGC, Gen.RAMP_10, Gen.RAMP_30]].T / [[1], [10], [30]]
    rate = np.select(list(rates > 0), list(rates), np.inf)
    with naming("ramp_mw_per_min"):
        for row, value in study.ramp_mw_per_min.items():
            rate[case.gen_index(row)] = value
    return rate


def _plant_buses(case: Case, study: SwitchingStudy, live: Bools) -> Ints:
    with naming("renewables"):
        for number in study.renewables:
            if not live[case.bus_index(number)]:
                raise InputError(f"bus {number} is cut off from the grid")
    return np.array([case.bus_index(number) for number in study.renewables], dtype=np.int64)


def _typical_price(costs: UnitCosts, p_min: Floats, p_max: Floats, load: float) -> float:
    """The units' mean cost of a further MWh, or 1 if power is free."""
    low, high = np.clip(p_min, -load, load), np.clip(p_max, -load, load)
    rise = float(np.abs(costs.at(high) - costs.at(low)).sum())
    return rise / float((high - low).sum()) if rise > 0 else 1.0


def _angle_range(case: Case) -> Floats:
    """Each branch's least and greatest angle. As in MATPOWER, two zeros or 360 degrees mean no limit."""
    limits = case.branch[:, [Branch.ANGMIN, Branch.ANGMAX]].T
    unlimited = (np.abs(limits) >= 360) | (limits == 0).all(axis=0)
    return np.where(unlimited, [[-np.inf], [np.inf]], np.radians(limits))


def _areas(given: Ints, count: int | None, line_from: Ints, line_to: Ints) -> Ints:
    if count is None or count == len(np.unique(given)):
        return given
    if count > len(given):
        raise InputError(f"areas: {len(given)} buses cannot make {count} areas")
    return partition(len(given), line_from, line_to, count)


def _budgets(grid: Grid, study: SwitchingStudy) -> tuple[Budget, ...]:
    """Budgets that between them cover every line."""
    areas = np.unique(grid.bus_area).tolist()
    for area in study.area_budgets:
        if area not in areas:
            raise InputError(
                f"area_budgets: there is no area {area}; the areas are {', '.join(map(str, areas))}"
            )
    total, default = study.max_open, study.max_open_per_area
    if total is None and default is None:
        total, default = (None, 0) if study.area_budgets else (1, None)
    limits = [(grid.line_area == area, study.area_budgets.get(area, default)) for area in areas]
    limits.append((np.ones(grid.n_line, dtype=bool), total))
    return tuple(Budget(lines, min(limit, grid.n_line)) for lines, limit in limits if limit is not None)
