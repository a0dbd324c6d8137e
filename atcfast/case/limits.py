"""A case's limits, with infinity wherever its tables mean that there is none."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from atcfast._base.arrays import Floats
from atcfast._base.checks import BranchName, naming
from atcfast.case.extra_tables import bus_rows
from atcfast.case.grid import Case
from atcfast.columns import Branch, Bus, EmergencyBand, FixedLoad


def rating_column(ratings: Floats, name: str) -> Floats:
    """From the columns A, B and C. "emergency" is B where that is given, and otherwise A."""
    if name == "emergency":
        return np.where(ratings[:, 1] > 0, ratings[:, 1], ratings[:, 0])
    return ratings[:, "ABC".index(name)]


def branch_ratings(
    case: Case, letter: str = "A", overrides: Mapping[BranchName, float] | None = None, scale: float = 1.0
) -> Floats:
    """One rating column times `scale`, then the overrides; inf is unlimited."""
    ratings = rating_column(case.branch[:, Branch.RATE_A : Branch.RATE_C + 1], letter) * scale
    with naming("branch_ratings"):
        for name, rating in (overrides or {}).items():
            ratings[case.branch_index(name)] = rating
    return np.where(ratings > 0, ratings, np.inf)


def angle_ranges(case: Case) -> Floats:
    """Each branch's least and greatest angle. As in MATPOWER, two zeros or 360 degrees mean no limit."""
    limits = case.branch[:, [Branch.ANGMIN, Branch.ANGMAX]].T
    unlimited = (np.abs(limits) >= 360) | (limits == 0).all(axis=0)
    return np.where(unlimited, [[-np.inf], [np.inf]], np.radians(limits))


def emergency_band(case: Case) -> tuple[Floats, Floats]:
    """Each bus's lowest and highest voltage after a contingency."""
    low, high = case.bus[:, Bus.VMIN].copy(), case.bus[:, Bus.VMAX].copy()
    if (table := case.emergency_band) is not None:
        rows = bus_rows(case.bus, table[:, EmergencyBand.BUS])
        low[rows], high[rows] = table[:, EmergencyBand.VMIN], table[:, EmergencyBand.VMAX]
    return low, high


def current_scales(case: Case, flow_limit: str) -> Floats:
    """Per branch and end; see `Case.current_scale`."""
    scales = np.zeros((case.n_branch, 2))
    if case.current_scale is not None and flow_limit in ("current", "as-rated"):
        scales[:] = case.current_scale
    if flow_limit == "current":
        scales[~scales.any(axis=1)] = 1.0
    return scales


def scalable_load_mw(case: Case) -> Floats:
    loads = case.bus[:, Bus.PD].copy()
    if (table := case.fixed_load) is not None:
        loads[bus_rows(case.bus, table[:, FixedLoad.BUS])] -= table[:, FixedLoad.PD]
    return np.where(abs(loads) > 1e-9, loads, 0.0) if table is not None else loads
