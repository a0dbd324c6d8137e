"""The errors and warnings that atcfast raises."""

from __future__ import annotations

import importlib
from types import ModuleType


class AtcfastError(Exception):
    """Base of every error that atcfast raises on purpose."""


class InputError(AtcfastError, ValueError):
    """A file, case, study or argument is wrong. The message names the element and the cause."""


class SolverError(AtcfastError, RuntimeError):
    """The input is valid, but a solver gave up on it."""


class MissingExtraError(AtcfastError, ImportError):
    """A feature needs an optional package that is not installed."""


class AtcfastWarning(UserWarning):
    """The answer stands, but may not mean what the user expects."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional package, or say which extra provides it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package {module.partition('.')[0]}: install atcfast's '{extra}' extra"
        ) from error
