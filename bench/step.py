"""Engine.step from Python and from numba, beside the same scenarios inside one sweep."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numba
import numpy as np

from atcfast._base.arrays import Floats, Ints
from atcfast.engine import Engine
from atcfast.probabilistic.sampling import Sampler

from .measuring import Settings, agree, timed_in_turn
from .results import Figure, Measurement
from .workloads import SAMPLE_KINDS, SEED, Sampling

CASES = ("case39", "case_ACTIVSg500", "case_ACTIVSg2000")
QUICK_CASES = ("case39",)
_MOST_STEPS = 20_000


def _steps(engine: Engine, load_mw: Floats, offsets: Ints, rows: Ints) -> Floats:
    atc_mw = np.empty(len(load_mw))
    for i in range(len(load_mw)):
        atc_mw[i] = engine.step(load_mw[i], None, rows[offsets[i] : offsets[i + 1]]).atc_mw
    return atc_mw


_LOOPS = {"Python": _steps, "numba": numba.njit(_steps)}


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    for kind in SAMPLE_KINDS:
        sampling = Sampling(name, kind, settings)
        count = min(sampling.samples, _MOST_STEPS)
        batch = Sampler(sampling.case, sampling.uncertainty, SEED).batch(0, count)
        offsets, rows = batch.branch_outages.offsets, batch.branch_outages.rows.astype(np.int64) + 1
        loops = {
            caller: partial(loop, sampling.engine, batch.load_mw, offsets, rows)
            for caller, loop in _LOOPS.items()
            if caller == "Python" or not settings.quick  # compiling takes seconds
        }
        swept = sampling.result.atc_mw[:count]
        differences = [agree("atc_mw", loop(), swept, 1e-3, 0.05) for loop in loops.values()]
        works: list[tuple[Callable[[], object], int]] = [
            (sampling.run, sampling.samples),
            *((loop, count) for loop in loops.values()),
        ]
        in_sweep, *times = timed_in_turn(works, settings)
        for caller, time, difference in zip(loops, times, differences, strict=True):
            extra = Figure("extra, µs", 1e6 * (time.median - in_sweep.median))
            yield Measurement(
                f"{kind} step, {caller}", name, time, "sweep", in_sweep, None, difference, figures=(extra,)
            )
