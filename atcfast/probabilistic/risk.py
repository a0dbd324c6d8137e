"""From severity indices to one severity per state (Zheng, Zhou and Li, equations 4 to 8)."""

from __future__ import annotations

import numpy as np
from scipy.special import entr

from atcfast._base.arrays import Floats

_ALIKE = 1e-9  # a relative spread below this is the power flow's rounding


def normalise(indices: Floats) -> Floats:
    """Scale each column of states x indices to 0..1. A column that does not vary reads 0."""
    spread = np.ptp(indices, axis=0)
    varies = spread > _ALIKE * np.abs(indices).max(axis=0)
    return (indices - indices.min(axis=0)) / np.where(varies, spread, np.inf)


def entropy_weights(scaled: Floats) -> Floats:
    """How much each normalised index tells the states apart. They sum to 1, or are all 0."""
    total = scaled.sum(axis=0)
    varies = total > 0
    information = np.zeros(len(total))
    if varies.any():
        information[varies] = 1 - entr(scaled[:, varies] / total[varies]).sum(axis=0) / np.log(len(scaled))
        information /= information.sum()
    return information


def combine_weights(entropy: Floats, importance: Floats) -> Floats:
    product = entropy * importance
    return product / product.sum() if product.any() else importance / importance.sum()


def severities(indices: Floats, importance: Floats) -> tuple[Floats, Floats, Floats]:
    """Each state's distance from the mildest indices, then the entropy weights and the final weights.

    A state without a power flow has NaN indices. It takes no part in the weights and gets severity 1, the
    worst there is; so does every state when the indices cannot tell them apart.
    """
    solved = np.isfinite(indices).all(axis=1)
    scaled = normalise(indices[solved]) if solved.any() else indices[solved]
    entropy = entropy_weights(scaled)
    weights = combine_weights(entropy, importance)
    severity = np.ones(len(indices))
    if (entropy * importance).any():
        severity[solved] = np.sqrt(scaled**2 @ weights)
    return severity, entropy, weights
