"""The same Monte Carlo run on one thread and on more."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from .measuring import DisagreementError, Settings, SkippedError, timed_in_turn
from .results import Measurement
from .runner import usable_cores
from .workloads import SAMPLE_KINDS, Sampling

CASES = ("case39", "case_ACTIVSg2000")
QUICK_CASES = ("case39",)
_ARRAYS = ("status", "limit", "transfer_mw", "atc_mw", "load_lost_mw")


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    if usable_cores() < 2:
        raise SkippedError("this process may use only one core")
    counts = sorted({2, usable_cores()})
    for kind in SAMPLE_KINDS:
        sampling = Sampling(name, kind, settings)
        for threads in counts:
            result = sampling.run(threads)
            for array in _ARRAYS:
                ours, single = getattr(result, array), getattr(sampling.result, array)
                if not np.array_equal(ours, single, equal_nan=array.endswith("_mw")):
                    raise DisagreementError(f"{array} of {kind} samples changes on {threads} threads")
        works = [(partial(sampling.run, threads), sampling.samples) for threads in (1, *counts)]
        one, *several = timed_in_turn(works, settings)
        for threads, time in zip(counts, several, strict=True):
            target = 1.7 if (threads, name) == (2, "case_ACTIVSg2000") else None
            yield Measurement(f"{kind} sample, {threads} threads", name, time, "one thread", one, target, 0.0)
