"""The first factorisation of a grid, whose fill-reducing order all the others reuse."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from atcfast._base.arrays import Floats, Ints
from atcfast.errors import InputError

_Solve = Callable[[Floats], Floats]


class SymmetricFactor:
    """CHOLMOD's factor where that is installed and the matrix is positive definite, else SuperLU's."""

    def __init__(self, matrix: sp.csr_array) -> None:
        columns = sp.csc_matrix(matrix)
        by_cholmod = _cholmod(columns)
        self.backend = "cholmod" if by_cholmod else "superlu"
        self.order, self._solve = by_cholmod or _superlu(columns)
        self._lock = threading.Lock()  # neither library's solve may be entered twice at once

    def solve(self, right_side: Floats) -> Floats:
        with self._lock:
            return self._solve(np.asfortranarray(right_side))


def _cholmod(matrix: sp.csc_matrix) -> tuple[Ints, _Solve] | None:
    if os.environ.get("ATCFAST_CHOLMOD") == "0" or (sp.triu(matrix, 1).data > 0).any():
        return None  # a negative reactance may make the matrix indefinite
    try:
        from sksparse import cholmod
    except ImportError:
        return None
    if not hasattr(cholmod, "Factor"):  # from 0.5 on, scikit-sparse has another interface
        return None
    try:
        factor: Any = cholmod.cholesky(matrix, mode="simplicial", ordering_method="amd")
    except cholmod.CholmodNotPositiveDefiniteError:
        return None
    return factor.P(), factor.solve_A


def _superlu(matrix: sp.csc_matrix) -> tuple[Ints, _Solve]:
    try:
        factor = splu(
            matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
        )
    except RuntimeError as error:
        raise InputError("the grid's reactances cancel, so its susceptance matrix is singular") from error
    return np.argsort(factor.perm_c), factor.solve
