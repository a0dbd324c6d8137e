"""The dispatch of a Grid as a convex program.

    minimise    sum of the units' costs
    subject to  units at a bus - flows leaving it = load
                flow - b * (angle_from - angle_to) = -b * shift       for each closed line
                height >= slope * P + intercept                       for each piece of a cost curve

with bounds on outputs, angles and flows. An open line carries nothing and loses its row.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from atcfast._base.arrays import Floats, Ints
from atcfast.dispatch.grid import Grid


@dataclass(frozen=True, eq=False)
class Objective:
    """sum(quadratic * x**2 + linear * x) + constant."""

    quadratic: Floats
    linear: Floats
    constant: float

    def at(self, x: Floats) -> float:
        return float((self.quadratic * x + self.linear) @ x + self.constant)

    def penalised(self, columns: Ints, price: Floats, weight: Floats, centre: Floats) -> Objective:
        """Add price * x + weight * (x - centre)**2 on the given columns, which may repeat."""
        size = len(self.linear)
        return Objective(
            self.quadratic + np.bincount(columns, weight, size),
            self.linear + np.bincount(columns, price - 2 * weight * centre, size),
            self.constant + float(weight @ centre**2),
        )


@dataclass(frozen=True, eq=False)
class Program:
    """Columns are outputs, angles, flows and curve heights; rows are lines, buses and curve pieces."""

    grid: Grid
    cost: Objective
    matrix: sparse.csr_array
    row_min: Floats
    row_max: Floats
    column_min: Floats
    column_max: Floats

    @property
    def no_cost(self) -> Objective:
        return Objective(np.zeros_like(self.cost.linear), np.zeros_like(self.cost.linear), 0.0)

    @property
    def first_angle(self) -> int:
        return self.grid.n_unit

    @property
    def first_flow(self) -> int:
        return self.grid.n_unit + self.grid.n_bus

    def outputs(self, x: Floats) -> Floats:
        return x[: self.first_angle]

    def flows(self, x: Floats) -> Floats:
        return x[self.first_flow : self.first_flow + self.grid.n_line]

    def opening(self, opened: Collection[int]) -> Program:
        lines = np.array(sorted(opened), dtype=np.int64)
        row_min, row_max = self.row_min.copy(), self.row_max.copy()
        column_min, column_max = self.column_min.copy(), self.column_max.copy()
        row_min[lines], row_max[lines] = -np.inf, np.inf
        column_min[self.first_flow + lines] = column_max[self.first_flow + lines] = 0.0
        return replace(self, row_min=row_min, row_max=row_max, column_min=column_min, column_max=column_max)


def pick(columns: Ints, width: int, values: Floats | float = 1.0) -> sparse.csr_array:
    """A matrix whose row i holds values[i] in columns[i]."""
    count = len(columns)
    entries = np.broadcast_to(values, count).astype(float)
    return sparse.csr_array((entries, (np.arange(count), columns)), shape=(count, width))


def dispatch_program(grid: Grid) -> Program:
    costs = grid.costs
    curved_units, curve = np.unique(costs.segment_unit, return_inverse=True)
    n_curve, n_piece = len(curved_units), len(curve)
    incidence = pick(grid.line_from, grid.n_bus) - pick(grid.line_to, grid.n_bus)
    matrix = sparse.block_array(
        [
            [None, -sparse.diags_array(grid.susceptance) @ incidence, sparse.eye_array(grid.n_line), None],
            [pick(grid.unit_bus, grid.n_bus).T, None, -incidence.T, None],
            [pick(costs.segment_unit, grid.n_unit, -costs.segment_slope), None, None, pick(curve, n_curve)],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()
    equalities = np.r_[-grid.susceptance * grid.shift, grid.load]
    costless = np.zeros(grid.n_bus + grid.n_line)
    return Program(
        grid,
        Objective(
            np.r_[costs.quadratic, costless, np.zeros(n_curve)],
            np.r_[costs.linear, costless, np.ones(n_curve)],
            float(costs.constant.sum()),
        ),
        matrix,
        row_min=np.r_[equalities, costs.segment_intercept],
        row_max=np.r_[equalities, np.full(n_piece, np.inf)],
        column_min=np.r_[grid.p_min, -grid.angle_bound, grid.flow_min, np.full(n_curve, -np.inf)],
        column_max=np.r_[grid.p_max, grid.angle_bound, grid.flow_max, np.full(n_curve, np.inf)],
    )
