"""A linear system on the buses, some of whose unknowns are given."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from atcfast._base.arrays import Bools, Floats
from atcfast.columns import Bus
from atcfast.network.model import BusFactor, Network


def free_angles(network: Network) -> Bools:
    free = network.island >= 0
    free[network.reference_buses] = False
    return free


def reference_angles(network: Network) -> Floats:
    """For each bus, the angle that the case gives its island's reference bus, in radians."""
    return np.deg2rad(network.case.bus[network.reference_buses, Bus.VA])[network.island]


def factorize_free(network: Network, matrix: sp.sparray, free: Bools) -> BusFactor:
    """The rows and columns of the other unknowns become the identity's, so each equals its right side."""
    keep = sp.diags_array(free.astype(float))
    return network.factorize(keep @ matrix @ keep + sp.diags_array(1.0 - free))
