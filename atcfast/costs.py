"""The units' running costs, read from a case's gencost table."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from atcfast._arrays import Floats, Ints, read_only
from atcfast.errors import InputError

if TYPE_CHECKING:
    from atcfast.case import Case

_MODEL, _COUNT, _FIRST_VALUE = 0, 3, 4
_PIECEWISE, _POLYNOMIAL = 1, 2
# Published tables round their points, which bends straight stretches by about this share of the cost.
_CONVEXITY_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class UnitCosts:
    """Convex hourly costs of every unit, in the case's row order, with P in MW.

    A unit costs `quadratic * P**2 + linear * P + constant`, plus the highest of the lines
    `segment_slope * P + segment_intercept` that `segment_unit` (0-based rows, ascending) gives it.
    Units out of service cost nothing.
    """

    quadratic: Floats
    linear: Floats
    constant: Floats
    segment_unit: Ints
    segment_slope: Floats
    segment_intercept: Floats

    def at(self, p_mw: Floats) -> Floats:
        """Each unit's cost at the given outputs."""
        highest = np.zeros(len(self.linear))
        highest[self.segment_unit] = -np.inf
        lines = self.segment_slope * p_mw[self.segment_unit] + self.segment_intercept
        np.maximum.at(highest, self.segment_unit, lines)
        return (self.quadratic * p_mw + self.linear) * p_mw + self.constant + highest


def unit_costs(case: Case) -> UnitCosts:
    """Read the costs of active power. Rows for reactive power, and start-up costs, are not used."""
    where = case.name or "the case"
    if case.gencost is None or not len(case.gencost):
        raise InputError(f"{where} has no gencost table: a least-cost dispatch needs the units' costs")
    if len(case.gencost) not in (case.n_gen, 2 * case.n_gen):
        raise InputError(f"{where}: gencost has {len(case.gencost)} rows for {case.n_gen} units")

    polynomial = np.zeros((3, case.n_gen))
    units: list[int] = []
    slopes: list[float] = []
    intercepts: list[float] = []
    for unit in np.flatnonzero(case.gen_in_service):
        row, label = case.gencost[unit], f"{where}: gencost row {unit + 1}"
        values = _values(row, label)
        if row[_MODEL] == _POLYNOMIAL:
            polynomial[:, unit] = _coefficients(values, label)
        else:
            slope, intercept = _segments(values[0::2], values[1::2], label)
            units += [int(unit)] * len(slope)
            slopes += slope.tolist()
            intercepts += intercept.tolist()
    read_only(polynomial)
    return UnitCosts(
        quadratic=polynomial[0],
        linear=polynomial[1],
        constant=polynomial[2],
        segment_unit=read_only(np.array(units, dtype=np.int64)),
        segment_slope=read_only(np.array(slopes)),
        segment_intercept=read_only(np.array(intercepts)),
    )


def _values(row: Floats, label: str) -> Floats:
    if len(row) < _FIRST_VALUE:
        raise InputError(f"{label} has {len(row)} columns, and needs at least {_FIRST_VALUE}")
    if row[_MODEL] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(f"{label} has model {row[_MODEL]:g}: use 1 (piecewise linear) or 2 (polynomial)")
    if row[_COUNT] < 0 or not float(row[_COUNT]).is_integer():
        raise InputError(f"{label} gives {row[_COUNT]:g} as its number of terms")
    wanted = int(row[_COUNT]) * (2 if row[_MODEL] == _PIECEWISE else 1)
    values = row[_FIRST_VALUE : _FIRST_VALUE + wanted]
    if len(values) < wanted:
        raise InputError(f"{label} announces {wanted} values but holds {len(values)}")
    if not np.isfinite(values).all():
        raise InputError(f"{label} holds a value that is not a finite number")
    return values


def _coefficients(values: Floats, label: str) -> Floats:
    terms = np.trim_zeros(values, "f")
    if len(terms) > 3:
        raise InputError(
            f"{label} is a polynomial of degree {len(terms) - 1}: at most quadratic is supported"
        )
    if len(terms) == 3 and terms[0] < 0:
        raise InputError(f"{label} is not convex: its quadratic coefficient is {terms[0]:g}")
    return np.pad(terms, (3 - len(terms), 0))


def _segments(p_mw: Floats, cost: Floats, label: str) -> tuple[Floats, Floats]:
    if len(p_mw) == 0:
        raise InputError(f"{label} is piecewise linear but has no points")
    # Units with a fixed output are often written as one point, repeated.
    distinct = np.r_[True, (np.diff(p_mw) != 0) | (np.diff(cost) != 0)]
    p_mw, cost = p_mw[distinct], cost[distinct]
    if len(p_mw) == 1:
        return np.zeros(1), cost
    if (np.diff(p_mw) <= 0).any():
        raise InputError(f"{label}: the outputs of its points must increase")
    slope = np.diff(cost) / np.diff(p_mw)
    intercept = cost[:-1] - slope * p_mw[:-1]
    excess = (np.outer(p_mw, slope) + intercept).max(axis=1) - cost
    if excess.max() > _CONVEXITY_TOLERANCE * np.abs(cost).max():
        bend = p_mw[1 + np.argmin(np.diff(slope))]
        raise InputError(f"{label} is not convex: its slope falls at {bend:g} MW")
    return slope, intercept
