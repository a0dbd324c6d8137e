"""Least-cost DC dispatch with line switching."""

from __future__ import annotations

import time

from atcfast._base import checks as check
from atcfast.case import Case
from atcfast.dispatch.highs import own_scheduler
from atcfast.errors import InputError
from atcfast.runs.result import Interrupted
from atcfast.switching.answer import confirm
from atcfast.switching.central import solve_centrally
from atcfast.switching.distributed import solve_by_areas
from atcfast.switching.infeasible import check_capacity
from atcfast.switching.problem import build_problem
from atcfast.switching.results import SwitchingResult
from atcfast.switching.study import SwitchingStudy


def switch_for_cost(case: Case, study: SwitchingStudy, *, threads: int = 1) -> SwitchingResult:
    """The lines to open, and the dispatch, that serve the load at least cost.

    `threads` lets the areas of methods "cascade" and "app" solve at the same time, and does not change
    the answer. A dispatch that is infeasible raises InputError.
    """
    if not isinstance(case, Case):
        raise InputError(f"case must be a Case, as load_case returns, not {type(case).__name__}")
    if not isinstance(study, SwitchingStudy):
        raise InputError(f"study must be a SwitchingStudy, not {type(study).__name__}")
    threads = check.threads(threads)
    deadline = time.monotonic() + study.time_limit_s
    problem = build_problem(case, study)
    check_capacity(problem)
    with own_scheduler():
        if study.method == "central":
            answer = solve_centrally(problem, deadline)
        else:
            answer = solve_by_areas(problem, deadline, threads)
    result = confirm(problem, answer)
    if result.interrupted:
        raise Interrupted(result)
    return result
