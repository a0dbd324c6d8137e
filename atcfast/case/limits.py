"""A case's limits, with infinity wherever its tables mean that there is none."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from atcfast._base.arrays import Floats
from atcfast._base.checks import BranchName, naming
from atcfast.case.grid import Case
from atcfast.columns import Branch

_RATING_COLUMNS = {"A": Branch.RATE_A, "B": Branch.RATE_B, "C": Branch.RATE_C}


def branch_ratings(
    case: Case, letter: str = "A", overrides: Mapping[BranchName, float] | None = None, scale: float = 1.0
) -> Floats:
    """One rating column times `scale`, then the overrides; inf is unlimited."""
    ratings = case.branch[:, _RATING_COLUMNS[letter]] * scale
    with naming("branch_ratings"):
        for name, rating in (overrides or {}).items():
            ratings[case.branch_index(name)] = rating
    return np.where(ratings > 0, ratings, np.inf)


def angle_ranges(case: Case) -> Floats:
    """Each branch's least and greatest angle. As in MATPOWER, two zeros or 360 degrees mean no limit."""
    limits = case.branch[:, [Branch.ANGMIN, Branch.ANGMAX]].T
    unlimited = (np.abs(limits) >= 360) | (limits == 0).all(axis=0)
    return np.where(unlimited, [[-np.inf], [np.inf]], np.radians(limits))
