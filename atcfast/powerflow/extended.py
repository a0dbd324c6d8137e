"""The three extensions of the DC power flow that Ao, Wang, Cai et al. (2017) compare."""

from __future__ import annotations

import dataclasses
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Floats
from atcfast.errors import InputError
from atcfast.network.model import Network
from atcfast.powerflow import dc_loss, dc_shunt
from atcfast.powerflow.result import PowerFlow

_CORRECTIONS = ("lambda1", "lambda2")
_DEFAULT_CORRECTION = 0.95  # the paper's Table 2 needs it for both, though its text gives 0.97 for the first
_BLOCK_ENTRIES = 50_000  # scenarios times buses, so that a block's working arrays stay in the cache
_LANES = 16


def solve(
    network: Network, model: str, load_mw: Floats, gen_mw: Floats | None, threads: int, **options: Any
) -> PowerFlow:
    """A batch, from arrays that have been checked."""
    if model == "dc-loss" and options:
        raise InputError(f"model {model!r} takes no option {next(iter(options))!r}")
    check.check_keys(options, _CORRECTIONS, model)
    corrections = [check.positive(key, options.get(key, _DEFAULT_CORRECTION)) for key in _CORRECTIONS]
    count, size = len(load_mw), _LANES * max(1, _BLOCK_ENTRIES // (_LANES * network.case.n_bus))

    def block(start: int) -> PowerFlow:
        inputs = load_mw[start : start + size], None if gen_mw is None else gen_mw[start : start + size]
        if model == "dc-loss":
            return dc_loss.solve(network, *inputs)
        return dc_shunt.solve(network, model, *inputs, *corrections)

    first = block(0)
    if count <= size:
        return first
    whole: dict[str, Any] = {
        name: np.empty((count, *value.shape[1:]), value.dtype)
        for name, value in vars(first).items()
        if isinstance(value, np.ndarray)
    }

    def fill(start: int) -> None:
        part = block(start) if start else first
        for name, values in whole.items():
            values[start : start + size] = getattr(part, name)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(fill, range(0, count, size)))
    return dataclasses.replace(first, **whole)
