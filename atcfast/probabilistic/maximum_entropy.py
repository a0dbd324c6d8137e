"""The least biased probabilities of a set of states that match the moments of a sample.

Maximising -sum(p ln p) with sum(p) = 1 and sum(p x^h) = E_h for h = 1..N gives p proportional to
exp(features @ m), where features[i, h] = x_i^h - E_h and m minimises the convex dual
ln sum(exp(features @ m)). The dual is never below the entropy of a matching p, so a negative value proves
that there is none. Any basis of the polynomials up to degree N states the same constraints; Chebyshev's,
on the range of the states, keeps Newton's method well conditioned whatever the scale of x.

With a prior q the probabilities are those nearest to it, q exp(features @ m). The above still holds once
q is scaled so that its least entry is 1.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import logsumexp, softmax

from atcfast._base.arrays import Floats

_TOLERANCE = 1e-9  # on the moments of polynomials that range over -1..1
_MAX_STEPS = 200
_MAX_HALVINGS = 60
_ROUNDING = 1e-13


def match_moments(
    values: Floats, samples: Floats, moments: int, prior: Floats | None = None
) -> tuple[Floats, int] | None:
    """The probability of each value, and how many moments it matches: as many as can be, up to `moments`.

    None if not even the mean can be matched, or if the values are all alike and so say nothing.
    """
    if len(values) < 2 or np.ptp(values) <= _TOLERANCE * np.abs(values).max():
        return None
    centre, radius = (values.max() + values.min()) / 2, np.ptp(values) / 2
    with np.errstate(over="ignore", invalid="ignore"):  # a far outlier is a moment that cannot be matched
        targets = chebvander((samples - centre) / radius, moments).mean(axis=0)
    features = (chebvander((values - centre) / radius, moments) - targets)[:, 1:]
    start = np.zeros(len(values)) if prior is None else np.log(np.maximum(prior, np.finfo(float).tiny))
    for count in range(moments, 0, -1):
        if np.all(np.abs(targets[: count + 1]) <= 1 + _TOLERANCE):
            probability = _solve_dual(features[:, :count], start - start.min())
            if probability is not None:
                return probability, count
    return None


def _solve_dual(features: Floats, start: Floats) -> Floats | None:
    """Damped Newton steps, by least squares: with few distinct values the Hessian is singular."""
    exponent, best, least_error = start.copy(), None, _TOLERANCE
    for _ in range(_MAX_STEPS):
        probability = softmax(exponent)
        gradient = probability @ features
        error, dual = np.abs(gradient).max(), logsumexp(exponent)
        if error < least_error:
            best, least_error = probability, error
        elif best is not None:
            break  # rounding allows no better
        if error <= _ROUNDING or dual < -_TOLERANCE:
            break
        spread = np.sqrt(probability)[:, None] * (features - gradient)
        inverse = np.linalg.pinv(spread)  # the Hessian is spread.T @ spread, far worse conditioned
        step = -inverse @ (gradient @ inverse)
        slope, change = gradient @ step, features @ step
        for length in 0.5 ** np.arange(_MAX_HALVINGS):
            if logsumexp(exponent + length * change) <= dual + 1e-4 * length * slope + _ROUNDING:
                exponent += length * change
                break
        else:
            break
    return best
