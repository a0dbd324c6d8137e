"""Whole commands, from starting the interpreter to its exit, once the caches are warm."""

from __future__ import annotations

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from .measuring import DisagreementError, Settings, timed
from .results import Figure, Measurement
from .workloads import WORKLOADS

CASES = QUICK_CASES = ("case39",)


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    transfer = ["atc", name, "--from", WORKLOADS[name].source, "--to", WORKLOADS[name].sink]
    for words, target in ((["--help"], 0.3), (transfer, 1.5)):
        run = partial(
            subprocess.run, [sys.executable, "-P", "-m", "atcfast", *words], capture_output=True, text=True
        )
        first = run()
        if first.returncode:
            raise DisagreementError(f"atcfast {words[0]} fails: {first.stderr.strip()}")
        figures = (Figure("limit", f"{target} s"),)
        yield Measurement(
            f"atcfast {words[0]}", name if words[1:] else "", timed(run, settings), figures=figures
        )
