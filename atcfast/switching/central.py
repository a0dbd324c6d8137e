"""Line switching as one MILP over the whole grid."""

from __future__ import annotations

import math
import time

from atcfast.dispatch.program import Program, dispatch_program
from atcfast.errors import SolverError
from atcfast.switching.answer import Answer, Step
from atcfast.switching.infeasible import infeasibility
from atcfast.switching.mixed import Plan, Search, SwitchingModel, plan_for, relative_gap
from atcfast.switching.moves import improving_moves
from atcfast.switching.problem import Problem

_SAME_COST = 1e-9
_MOVES_CHECKED = 3


def solve_centrally(problem: Problem, deadline: float) -> Answer:
    program = dispatch_program(problem.grid)
    closed = plan_for(program, program.cost, frozenset())
    plans = [] if closed is None else [closed]
    interrupted = False
    if problem.max_open:
        try:
            halfway = (
                time.monotonic() + deadline
            ) / 2  # only the MILP can bound the gap, so it needs its turn
            while plans and (better := _better_nearby(problem, program, plans[-1], halfway)):
                plans.append(better)
            model = SwitchingModel(program, program.cost, problem.budgets, deadline, whole=True)
            search = model.solve(plans[-1] if plans else None, problem.study.gap)
        except KeyboardInterrupt:
            if not plans:
                raise
            search, interrupted = Search(plans[-1], -math.inf, timed_out=True), True
    else:
        search = Search(closed, closed.value if closed else 0.0, timed_out=False)
    if search.plan is None and search.timed_out:
        raise SolverError(
            f"no dispatch is feasible with every line closed, and {problem.study.time_limit_s:g} s were not "
            "enough to find openings that allow one"
        )
    if search.plan is None:
        raise infeasibility(problem)
    best = _without_idle_openings(program, search.plan)
    if not plans or best.opened != plans[-1].opened:
        plans.append(best)
    return Answer(
        best.opened,
        program.outputs(best.x),
        closed_cost=None if closed is None else closed.value,
        steps=[Step(plan.value, 0.0, plan.opened) for plan in plans],
        iterations=len(plans),
        timed_out=search.timed_out,
        gap=relative_gap(best.value, search.bound),
        interrupted=interrupted,
    )


def _better_nearby(problem: Problem, program: Program, plan: Plan, deadline: float) -> Plan | None:
    """A step of the local search that gives the MILP its start, and the user an answer if time runs out."""
    if time.monotonic() > deadline:
        return None
    moves = improving_moves(
        program, program.cost, plan, lambda opened: problem.grid.allows(opened, problem.budgets), deadline
    )
    for move in moves[:_MOVES_CHECKED]:
        other = plan_for(program, program.cost, move.opened)
        if other is not None and relative_gap(plan.value, other.value) > max(problem.study.gap, _SAME_COST):
            return other
    return None


def _without_idle_openings(program: Program, plan: Plan) -> Plan:
    """Opening a line is free in the MILP, so that it may open some for nothing."""
    for line in sorted(plan.opened):
        other = plan_for(program, program.cost, plan.opened - {line})
        if other is not None and relative_gap(other.value, plan.value) <= _SAME_COST:
            return _without_idle_openings(program, other)
    return plan
