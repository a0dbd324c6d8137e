"""Keeps Ctrl-C working around OSQP.

For the length of a solve OSQP puts its own handler on SIGINT, and keeps the one before in a single global.
If two solves overlap, it takes its own handler for the old one and leaves it there for good.
"""

from __future__ import annotations

import os
import signal
import threading
from typing import Any

_solving = threading.Lock()
if hasattr(os, "register_at_fork"):  # a child must not inherit the lock held
    os.register_at_fork(
        before=_solving.acquire, after_in_parent=_solving.release, after_in_child=_solving.release
    )


def solve(solver: Any) -> Any:
    """One solve at a time. A Ctrl-C that OSQP caught goes on to the process's own handler."""
    from osqp import SolverStatus

    while True:
        with _solving:
            result = solver.solve(raise_error=False)
            if result.info.status_val != SolverStatus.OSQP_SIGINT:
                return result
            signal.raise_signal(signal.SIGINT)
