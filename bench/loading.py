"""Time and memory to load a MATPOWER file, against its size."""

from __future__ import annotations

from collections.abc import Iterator

from atcfast.io.loading import load_case
from atcfast.io.named_cases import named_cases

from .measuring import Settings, SkippedError, timed, with_peak_memory
from .results import Figure, Measurement

CASES = ("case118", "case_ACTIVSg2000", "case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k")
QUICK_CASES = ("case118",)


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    path = named_cases().get(name)
    if path is None:
        raise SkippedError(f"{name} needs the 'cases' extra")
    megabytes = path.stat().st_size / 1e6
    buses = load_case(path).n_bus
    time = timed(lambda: load_case(path), settings)
    memory = None if settings.quick else with_peak_memory(_count_buses, name)[1]
    figures = Figure("file, MB", megabytes), Figure("MB/s", megabytes / time.median)
    yield Measurement("load", name, time, peak_memory_mb=memory, buses=buses, figures=figures)


def _count_buses(name: str) -> int:
    return load_case(name).n_bus
