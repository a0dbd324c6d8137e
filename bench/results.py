"""What a bench run finds, and its JSON file."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from atcfast._base.files import atomic_path
from atcfast.errors import InputError
from atcfast.report.json_data import to_data

FORMAT_VERSION = 1


class Timing(NamedTuple):
    """Seconds per sample, flow or call, over several repeats."""

    median: float
    low: float
    high: float


class Figure(NamedTuple):
    """A further column of a suite's table. The name carries the unit, as in "cost, $/h"."""

    name: str
    value: float | int | str | None


@dataclass(frozen=True)
class Measurement:
    """One row of a suite's table. Columns that no row fills are not shown."""

    work: str
    case: str
    time: Timing | None = None
    peer: str = ""
    peer_time: Timing | None = None
    target_ratio: float | None = None
    difference: float | None = None  # the largest relative one from the peer's answers
    peak_memory_mb: float | None = None
    buses: int | None = None  # puts the row in the plot of time against size
    figures: tuple[Figure, ...] = ()

    @property
    def ratio(self) -> float | None:
        return self.peer_time.median / self.time.median if self.time and self.peer_time else None


class SuiteResult(NamedTuple):
    name: str
    measurements: tuple[Measurement, ...]
    skipped: tuple[str, ...]
    disagreements: tuple[str, ...]


class Machine(NamedTuple):
    cpu: str
    logical_cores: int
    instruction_set: str
    system: str
    versions: tuple[str, ...]


@dataclass(frozen=True)
class BenchResult:
    date: str
    quick: bool
    machine: Machine
    suites: tuple[SuiteResult, ...]
    format_version: int = FORMAT_VERSION

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic_path(path) as scratch:
            scratch.write_text(json.dumps(to_data(self), indent=1) + "\n", encoding="utf-8")


def load_result(path: str | os.PathLike[str]) -> BenchResult:
    try:
        data = json.loads(Path(path).read_bytes())
        version = data["format_version"]
        if version == FORMAT_VERSION:
            suites = tuple(_suite(**suite) for suite in data["suites"])
            machine = Machine(**{**data["machine"], "versions": tuple(data["machine"]["versions"])})
            return BenchResult(data["date"], data["quick"], machine, suites)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path} is not the JSON of an atcfast bench run") from error
    raise InputError(f"{path} has format version {version}; this atcfast reads version {FORMAT_VERSION}")


def _suite(name: str, measurements: list[dict], skipped: list[str], disagreements: list[str]) -> SuiteResult:
    for row in measurements:
        for key in ("time", "peer_time"):
            row[key] = row[key] and Timing(**{part: float(value) for part, value in row[key].items()})
        row["figures"] = tuple(Figure(**figure) for figure in row["figures"])
    rows = tuple(Measurement(**row) for row in measurements)
    return SuiteResult(name, rows, tuple(skipped), tuple(disagreements))
