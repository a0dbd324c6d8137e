"""Tear a grid into areas at its border buses.

A tie line goes to the area of its from bus, together with a copy of the bus at its far end. A virtual
load at the copy takes what the ties deliver, and a virtual generator injects it at the real bus. Two
values per copy must then agree between the two areas: that power, and the bus's angle.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from atcfast._base.arrays import Floats, Ints
from atcfast.dispatch.grid import Grid, Opened
from atcfast.dispatch.program import Objective, Program, dispatch_program

# An angle counts as this share of the power that it would drive through a typical line.
_ANGLE_WEIGHT = 0.6


@dataclass(frozen=True, eq=False)
class Area:
    """All that an area knows. Its copies of the shared values are `scale * x[columns]`."""

    number: int
    program: Program
    units: Ints  # places in the whole grid; the virtual units follow these in the area's own
    lines: Ints
    shared: Ints  # which of the shared values each copy is
    columns: Ints
    scale: Floats

    def own(self, opened: Opened) -> Opened:
        """The whole grid's opened lines that lie here, by their places in the area."""
        return frozenset(np.flatnonzero(np.isin(self.lines, list(opened))).tolist())

    def in_grid(self, own: Opened) -> Opened:
        return frozenset(self.lines[list(own)].tolist())

    def copies(self, x: Floats) -> Floats:
        return self.scale * x[self.columns]

    def charged(self, base: Objective, price: Floats, weight: float, target: Floats) -> Objective:
        """base + price * copy + weight * (copy - target)**2, summed over the area's copies."""
        return base.penalised(self.columns, price * self.scale, weight * self.scale**2, target / self.scale)


@dataclass(frozen=True, eq=False)
class Tearing:
    areas: tuple[Area, ...]  # the upper area first
    n_shared: int  # the powers, then as many angles
    stiffness: Floats  # pu of tie flow per unit of mismatch in each shared value


def tear(grid: Grid) -> Tearing:
    ties = np.flatnonzero(grid.line_area != grid.bus_area[grid.line_to])
    pairs, copy_of_tie = np.unique(
        np.c_[grid.line_area[ties], grid.line_to[ties]], axis=0, return_inverse=True
    )
    holder, torn_bus, count = pairs[:, 0], pairs[:, 1], len(pairs)

    def summed(values: Floats) -> Floats:
        return np.bincount(copy_of_tie.ravel(), values[ties], count).astype(float)

    capacity = summed(np.maximum(grid.flow_max, -grid.flow_min))
    susceptance = np.abs(grid.susceptance)
    angle_scale = _ANGLE_WEIGHT * float(np.median(susceptance)) if count else 1.0
    areas = [
        _area(grid, number, holder, torn_bus, capacity, angle_scale)
        for number in np.unique(grid.bus_area).tolist()
    ]
    areas.sort(key=lambda area: -len(area.shared))
    return Tearing(tuple(areas), 2 * count, np.r_[np.ones(count), summed(susceptance) / angle_scale])


def _area(
    grid: Grid, number: int, holder: Ints, torn_bus: Ints, capacity: Floats, angle_scale: float
) -> Area:
    held, hosted = np.flatnonzero(holder == number), np.flatnonzero(grid.bus_area[torn_bus] == number)
    copies = np.r_[held, hosted]
    own_buses = np.flatnonzero(grid.bus_area == number)
    buses = np.r_[own_buses, torn_bus[held]]
    place = np.full(grid.n_bus, -1)
    place[buses] = np.arange(len(buses))
    units = np.flatnonzero(grid.bus_area[grid.unit_bus] == number)
    lines = np.flatnonzero(grid.line_area == number)
    program = dispatch_program(
        Grid(
            load=np.r_[grid.load[own_buses], np.zeros(len(held))],
            angle_bound=grid.angle_bound[buses],
            bus_area=np.full(len(buses), number),
            unit_bus=place[np.r_[grid.unit_bus[units], torn_bus[copies]]],
            p_min=np.r_[grid.p_min[units], -capacity[copies]],
            p_max=np.r_[grid.p_max[units], capacity[copies]],
            costs=grid.costs.of(units, extra=len(copies)),
            line_from=place[grid.line_from[lines]],
            line_to=place[grid.line_to[lines]],
            susceptance=grid.susceptance[lines],
            shift=grid.shift[lines],
            flow_min=grid.flow_min[lines],
            flow_max=grid.flow_max[lines],
            switchable=grid.switchable[lines],
        )
    )
    return Area(
        number,
        program,
        units,
        lines,
        shared=np.r_[copies, len(holder) + copies],
        columns=np.r_[len(units) + np.arange(len(copies)), program.first_angle + place[torn_bus[copies]]],
        scale=np.r_[-np.ones(len(held)), np.ones(len(hosted)), np.full(len(copies), angle_scale)],
    )
