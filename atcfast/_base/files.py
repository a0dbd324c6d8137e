"""Atomic output files."""

from __future__ import annotations

import os
import sys
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from atcfast.errors import InputError

_SCRATCH_PREFIX = ".atcfast-unfinished-"


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path beside `path`, and move it there only if the block succeeds."""
    target = Path(path)
    scratch = target.parent / f"{_SCRATCH_PREFIX}{uuid.uuid4().hex}{target.suffix}"
    _remove_strays(target.parent)
    try:
        with scratch.open("xb") as claim:
            with suppress(OSError):  # Some file systems have no locks, and there nothing is removed.
                _lock(claim.fileno())
            yield scratch
        os.replace(scratch, target)
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror or error}") from error
    finally:
        with suppress(OSError):
            scratch.unlink()


def _remove_strays(folder: Path) -> None:
    """Those of runs that were killed. A live run's is locked, or on Windows open, and so stays."""
    with suppress(OSError):
        for stray in folder.glob(f"{_SCRATCH_PREFIX}*"):
            with suppress(OSError):
                with stray.open("r+b") as file:
                    _lock(file.fileno())
                stray.unlink()


def _lock(descriptor: int) -> None:
    if sys.platform != "win32":
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
