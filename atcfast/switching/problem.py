"""A case and a SwitchingStudy, as the arrays that the optimisers work on."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from atcfast._base.arrays import Bools, Floats, Ints
from atcfast._base.checks import BranchName, naming
from atcfast.case import Case
from atcfast.case.limits import branch_ratings
from atcfast.columns import Gen
from atcfast.dispatch.grid import Budget, Grid, room
from atcfast.dispatch.problem import DispatchProblem, Plant, dispatch_problem
from atcfast.errors import AtcfastWarning, InputError
from atcfast.network.model import network_of
from atcfast.switching.partition import partition
from atcfast.switching.study import SwitchingStudy


@dataclass(frozen=True, eq=False)
class Problem(DispatchProblem):
    study: SwitchingStudy
    budgets: tuple[Budget, ...]
    rating_mw: Floats  # for every row of the case; inf is unlimited

    @property
    def max_open(self) -> int:
        return room(self.budgets, self.grid.switchable)


def build_problem(case: Case, study: SwitchingStudy) -> Problem:
    network = network_of(case)
    rating_mw = branch_ratings(case, study.rating, study.branch_ratings, study.rating_scale)
    plain = dispatch_problem(
        case,
        *_output_range(case, study, np.flatnonzero(network.topology.unit_is_live)),
        rating_mw,
        study.angle_limit_deg,
        _plants(case, study, network.island >= 0),
    )
    grid, lines = plain.grid, plain.lines
    grid = replace(
        grid,
        bus_area=_areas(grid.bus_area, study.areas, grid.line_from, grid.line_to),
        switchable=switchable_branches(case, study.candidates)[lines],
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
    return Problem(case, grid, plain.buses, plain.units, lines, plain.money, study, budgets, rating_mw)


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
    return low, high


def _ramp_rates(case: Case, study: SwitchingStudy) -> Floats:
    """MW a minute: the study's, or else the first that the case gives. inf where there is none."""
    rates = case.gen[:, [Gen.RAMP_AGC, Gen.RAMP_10, Gen.RAMP_30]].T / [[1], [10], [30]]
    rate = np.select(list(rates > 0), list(rates), np.inf)
    with naming("ramp_mw_per_min"):
        for row, value in study.ramp_mw_per_min.items():
            rate[case.gen_index(row)] = value
    return rate


def _plants(case: Case, study: SwitchingStudy, live: Bools) -> list[Plant]:
    with naming("renewables"):
        for number in study.renewables:
            if not live[case.bus_index(number)]:
                raise InputError(f"bus {number} is cut off from the grid")
    return [Plant(case.bus_index(number), available) for number, available in study.renewables.items()]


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
