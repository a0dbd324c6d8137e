"""The three extensions of the DC power flow that Ao, Wang, Cai et al. (2017) compare."""

from __future__ import annotations

from typing import Any

from atcfast import _checks as check
from atcfast._arrays import Floats
from atcfast.errors import InputError
from atcfast.network.model import Network
from atcfast.powerflow import dc_loss, dc_shunt
from atcfast.powerflow.result import PowerFlow

_CORRECTIONS = ("lambda1", "lambda2")
_DEFAULT_CORRECTION = 0.95  # the paper's Table 2 needs it for both, though its text gives 0.97 for the first


def solve(
    network: Network, model: str, load_mw: Floats, gen_mw: Floats | None, threads: int, **options: Any
) -> PowerFlow:
    """A batch, from arrays that have been checked."""
    if model == "dc-loss":
        if options:
            raise InputError(f"model {model!r} takes no option {next(iter(options))!r}")
        return dc_loss.solve(network, load_mw, gen_mw, threads)
    check.check_keys(options, _CORRECTIONS, model)
    lambda1, lambda2 = (check.positive(key, options.get(key, _DEFAULT_CORRECTION)) for key in _CORRECTIONS)
    return dc_shunt.solve(network, model, load_mw, gen_mw, threads, lambda1, lambda2)
