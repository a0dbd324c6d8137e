"""Correlated weather: a site's draw is the quantile of its own distribution at a correlated normal score."""

from __future__ import annotations

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Floats
from atcfast._base.kernels import kernels
from atcfast.errors import InputError
from atcfast.probabilistic.renewables import Solar, Wind

Correlation = float | tuple[tuple[float, ...], ...]

_KEY = "site_correlation"
_STEPS = 4096
_ROUNDING = 1e-9


def checked_correlation(given: object, sites: int) -> Correlation:
    if not check.is_list(given):
        correlation: Correlation = check.number(_KEY, given, -1, 1)
    else:
        rows = (
            check.items(_KEY, row, "coefficients in each row") for row in check.items(_KEY, given, "rows")
        )
        correlation = tuple(tuple(check.number(_KEY, value, -1, 1) for value in row) for row in rows)
        if [len(row) for row in correlation] != [sites] * sites:
            raise InputError(
                f"{_KEY} needs {sites} rows of {sites}: one for each wind site, then each solar one"
            )
    loadings(correlation, sites)
    return correlation


def loadings(correlation: Correlation, sites: int) -> list[Floats]:
    """Each site's row of the Cholesky factor; empty for a site that is independent of all the others."""
    matrix = np.array(correlation, dtype=float) * np.ones((sites, sites))
    if isinstance(correlation, float):
        np.fill_diagonal(matrix, 1.0)
    if not np.allclose(matrix, matrix.T, 0, _ROUNDING) or not np.allclose(matrix.diagonal(), 1, 0, _ROUNDING):
        raise InputError(f"{_KEY} must be symmetric, with ones on its diagonal")
    # LAPACK refuses sites that move as one, and its last bits differ between CPUs.
    factor, rest = np.zeros_like(matrix), matrix.copy()
    for site in range(sites):
        if rest[site, site] > _ROUNDING:
            factor[site:, site] = rest[site:, site] / np.sqrt(rest[site, site])
            rest -= np.outer(factor[:, site], factor[:, site])
    if abs(rest).max(initial=0) > np.sqrt(_ROUNDING):
        raise InputError(f"{_KEY} is impossible: no {sites} sites can have these correlations all at once")
    return [factor[site, : (site + 1) * (np.count_nonzero(matrix[site]) > 1)] for site in range(sites)]


def by_score(site: Wind | Solar) -> Floats:
    """Rounded to single precision, which hides the differences between platforms' special functions."""
    from scipy.special import betaincinv, log_ndtr, ndtr

    scores = np.linspace(-kernels.WIDEST_SCORE, kernels.WIDEST_SCORE, _STEPS + 1)
    if isinstance(site, Solar):
        values = betaincinv(site.alpha, site.beta, ndtr(scores))
    else:
        with np.errstate(over="ignore"):
            values = site.scale * (-log_ndtr(-scores)) ** (1 / site.shape)
    return np.minimum(values, np.finfo(np.float32).max).astype(np.float32).astype(np.float64)
