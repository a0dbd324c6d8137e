"""Time per sample against the size of the factors, each grid in a process of its own."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from .floor import unit_factor
from .measuring import Settings, timed, with_peak_memory
from .results import Figure, Measurement
from .workloads import SAMPLE_KINDS, WORKLOADS, Sampling

CASES = tuple(WORKLOADS)
QUICK_CASES = ("case_ACTIVSg500",)


def _alone(name: str, kind: str, settings: Settings) -> Measurement:
    sampling = Sampling(name, kind, settings)
    time = timed(sampling.run, settings, sampling.samples)
    entries = unit_factor(sampling.case).entries
    figures = Figure("factor entries", entries), Figure("ns per entry", time.median / entries * 1e9)
    return Measurement(
        f"{kind} sample", name, time, buses=sampling.case.n_bus, figures=figures + sampling.figures
    )


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    for kind in SAMPLE_KINDS:
        row, peak = with_peak_memory(_alone, name, kind, settings)
        yield replace(row, peak_memory_mb=peak)
