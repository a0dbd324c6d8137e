"""The compiled kernels, in the widest instruction set that this CPU runs."""

from __future__ import annotations

import importlib
import importlib.util
import os
from typing import Any

from atcfast.errors import AtcfastError


def available_isas() -> list[str]:
    """The instruction sets that are both built and supported, narrowest first."""
    if importlib.util.find_spec("atcfast._kernels_portable") is None:
        raise AtcfastError("atcfast's compiled kernels are missing: install the package with pip")
    supported = importlib.import_module("atcfast._kernels_portable").instruction_sets()
    return [name for name in supported if importlib.util.find_spec(f"atcfast._kernels_{name}")]


def _load() -> Any:
    available = available_isas()
    name = os.environ.get("ATCFAST_ISA") or available[-1]
    if name not in available:
        raise AtcfastError(f"ATCFAST_ISA is {name!r}, but this machine runs only {', '.join(available)}")
    return importlib.import_module(f"atcfast._kernels_{name}")


kernels = _load()
