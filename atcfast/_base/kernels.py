"""The compiled kernels, in the widest instruction set that this CPU runs."""

from __future__ import annotations

import ctypes
import os
import sys
from pathlib import Path

from atcfast.errors import AtcfastError

try:
    import atcfast._bindings as kernels
except ModuleNotFoundError as error:
    raise AtcfastError("atcfast's compiled kernels are missing: install the package with pip") from error


def _library(instruction_set: str) -> Path:
    suffix = ".dll" if sys.platform == "win32" else ".so"
    return Path(kernels.__file__).with_name(f"libkernels_{instruction_set}{suffix}")


def available_isas() -> list[str]:
    """The instruction sets that are both built and supported, narrowest first."""
    return [name for name in kernels.instruction_sets() if _library(name).exists()]


def _chosen_isa() -> str:
    available = available_isas()
    name = os.environ.get("ATCFAST_ISA") or available[-1]
    if name not in available:
        raise AtcfastError(f"ATCFAST_ISA is {name!r}, but this machine runs only {', '.join(available)}")
    return name


ISA = _chosen_isa()
_entry = ctypes.CDLL(str(_library(ISA))).atcfast_kernels
kernels.load(ctypes.cast(_entry, ctypes.c_void_p).value or 0)
