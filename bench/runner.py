"""Runs suites, and notes the machine that ran them."""

from __future__ import annotations

import datetime
import importlib
import os
import platform
import re
import warnings
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib import metadata
from pathlib import Path

from atcfast._base import checks as check
from atcfast._base.version import __version__
from atcfast.errors import AtcfastWarning, InputError, MissingExtraError

from . import SUITES
from .measuring import DisagreementError, Settings, SkippedError
from .results import BenchResult, Machine, Measurement, SuiteResult

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "osqp",
    "scikit-sparse",
    "highspy",
    "casadi",
    "lightsim2grid",
    "pypowsybl",
)


def run_suites(
    names: Sequence[str] = (),
    settings: Settings = Settings(),  # noqa: B008
    cases: Sequence[str] = (),
    announce: Callable[[str], None] = lambda _: None,
) -> BenchResult:
    """The named suites, or all; on those of their cases that `cases` lists, or on all."""
    check.check_keys(names, SUITES, "suite")
    modules = {name: importlib.import_module(f"{__package__}.{name}") for name in names or SUITES}
    known = dict.fromkeys(
        case for module in modules.values() for case in (*module.QUICK_CASES, *module.CASES)
    )
    for case in cases:
        if case not in known:
            raise InputError(f"no chosen suite runs on {case}; their cases are {', '.join(known)}")
    suites = []
    for name, module in modules.items():
        own = module.QUICK_CASES if settings.quick else module.CASES
        rows: list[Measurement] = []
        skipped, disagreements = [], []
        for case in (
            [case for case in cases if case in (*module.QUICK_CASES, *module.CASES)] if cases else own
        ):
            announce(f"{name} on {case}")
            try:
                # The workloads' cautions, such as units beyond their Q range, are no news here.
                with warnings.catch_warnings(action="ignore", category=AtcfastWarning):
                    rows.extend(module.measure(case, settings))
            except (SkippedError, MissingExtraError) as error:
                skipped.append(f"{case}: {error}")
            except ModuleNotFoundError as error:
                package = (error.name or "").partition(".")[0]
                skipped.append(f"{case}: {package} is not installed; atcfast's 'bench' extra has it")
            except DisagreementError as error:
                disagreements.append(f"{case}: {error}")
        suites.append(SuiteResult(name, tuple(rows), tuple(skipped), tuple(disagreements)))
    return BenchResult(datetime.date.today().isoformat(), settings.quick, this_machine(), tuple(suites))


def this_machine() -> Machine:
    from atcfast._base.kernels import ISA

    cpu = platform.processor() or platform.machine()
    with suppress(OSError, IndexError):
        cpu = re.findall(r"model name\s*:\s*(.+)", Path("/proc/cpuinfo").read_text())[0]
    versions = [f"atcfast {__version__}", f"Python {platform.python_version()}"]
    for package in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions.append(f"{package} {metadata.version(package)}")
    return Machine(cpu, usable_cores(), ISA, platform.system(), tuple(versions))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
