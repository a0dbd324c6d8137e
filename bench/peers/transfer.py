"""ATC from scratch: the scenario's steps, then the full-size problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from . import highs, ipopt
from .flows import Flow, LinearModel, ac_state, dc_model, linear_model, power_flow, solve_linear
from .grid import PMAX, Array, Grid, after_outage, rebalanced, surviving_part
from .problem import Limits, Point, Problem, State
from .question import Outage, Question, is_cut_off, outages, side_moves

BROKEN_BY = 1e-6


@dataclass(frozen=True, eq=False)
class Answer:
    status: str
    load_lost_mw: float
    transfer_mw: float = 0.0
    ttc_mw: float = 0.0
    etc_mw: float = 0.0
    atc_mw: float = 0.0
    gen_change_mw: Array | None = field(default=None, repr=False)
    flow: Flow | None = field(default=None, repr=False)  # the intact grid at the limit point
    problem: Problem | None = field(default=None, repr=False)  # with the outages that proved to matter
    models: Sequence[LinearModel] = field(default=(), repr=False)  # of that problem's states, unless AC


class _NoTransferError(Exception):
    """Carries the status of a scenario that has no limit point."""


class Reference:
    """A study on a PYPOWER-style case; `study` takes the keys of a study file."""

    def __init__(self, ppc: Mapping[str, Any], ipopt_starts: int = 1, **study: Any) -> None:
        self._ipopt_starts = ipopt_starts
        self._ppc, self.question = ppc, Question(**study)
        self.grid = Grid.from_ppc(ppc)
        for row, pmax in self.question.pmax_mw.items():
            self.grid.gen[int(row) - 1, PMAX] = pmax
        self._base = power_flow(self.grid, self.question.model)
        self.ignored: dict[Outage, Array] = {}  # by outage, the limits broken already, numbered as in Limits
        self._unchanged: dict[Outage, Flow] = {}
        self.outages: list[Outage] = []
        for outage in [(), *self.survivable(self.grid, outages(self.grid, self.question))]:
            flow = power_flow(after_outage(self.grid, outage), self.question.model, self._base)
            if flow is not None and outage:
                self.outages.append(outage)
            if flow is not None and self.question.existing_violations == "ignore":
                broken = (
                    Limits.of(after_outage(self.grid, outage), self.question, bool(outage)).excess(flow)
                    > BROKEN_BY
                )
                self.ignored[outage], self._unchanged[outage] = np.flatnonzero(broken), flow

    @cached_property
    def dc_step(self) -> Reference:
        return type(self)(self._ppc, **{**asdict(self.question), "model": "dc"})

    def _below_cutoff(self, grid: Grid, outage: Outage) -> Array:
        """`grid` has its units at their zero-transfer outputs."""
        source, sink = side_moves(grid, replace(self.question, dispatch="proportional"))
        moved = replace(
            grid,
            gen_p=grid.gen_p + (source.units + sink.units).toarray()[:, 0],
            load=grid.load + sink.loads.toarray()[:, 0],
        )
        states = (after_outage(state, outage) for state in (grid, moved))
        start, end = (solve_linear(state, dc_model(state)).s_from for state in states)
        return np.flatnonzero(np.abs(end - start) < self.question.cutoff)

    @staticmethod
    def survivable(grid: Grid, listed: Sequence[Outage]) -> list[Outage]:
        def count(state: Grid) -> int:
            return len(np.unique(state.island[state.bus_on]))

        return [
            outage
            for outage in listed
            if grid.branch_on[list(outage)].any() and count(after_outage(grid, outage)) == count(grid)
        ]

    def limits(self, grid: Grid, outage: Outage = ()) -> Limits:
        """The limits that the study watches in a scenario's grid, as that is at zero transfer."""
        limits = Limits.of(after_outage(grid, outage), self.question, bool(outage))
        if outage in self.ignored:
            limits = limits.without(self.ignored[outage], self._unchanged[outage])
        if not self.question.cutoff or (zero := power_flow(grid, self.question.model, self._base)) is None:
            return limits
        return limits.widened(self._below_cutoff(replace(grid, gen_p=zero.gen_p), outage), np.inf)

    def _state(self, grid: Grid, outage: Outage, near: Flow | None) -> State:
        flow = power_flow(after_outage(grid, outage), self.question.model, near)
        if flow is None:
            raise _NoTransferError("diverged")
        limits = self.limits(grid, outage)
        excess = limits.excess(flow)
        if excess.max() > BROKEN_BY:
            raise _NoTransferError("violated")
        return State(outage, flow, limits.widened(excess > 0, excess[excess > 0]))

    def atc(
        self,
        load_mw: Array | None = None,
        gen_mw: Array | None = None,
        branch_outages: Sequence[int] = (),
        gen_outages: Sequence[int] = (),
        tie_break: bool = False,
    ) -> Answer:
        """One scenario, with rows counted from 1. `tie_break` makes a linear model's dispatch unique."""
        changed = self.grid.with_loads(load_mw, gen_mw)
        changed = changed.without([row - 1 for row in branch_outages], [row - 1 for row in gen_outages])
        kept = surviving_part(self.grid, changed)
        lost = float(changed.load.real[changed.bus_on & ~kept.bus_on].sum() * kept.base_mva)
        if is_cut_off(kept, self.question):
            return Answer("islanded", lost)
        given = np.zeros(len(kept.gen), dtype=bool) if gen_mw is None else ~np.isnan(gen_mw)
        grid = rebalanced(self.grid, kept, given)
        if grid is None:
            return Answer("unbalanced", lost)
        return replace(self.solve(grid, tie_break), load_lost_mw=lost)

    def solve(self, grid: Grid, tie_break: bool = False) -> Answer:
        """The ATC of a connected, balanced grid."""
        try:
            intact = self._state(grid, (), self._base)
            listed = self.survivable(grid, self.outages)
            for outage in listed:
                self._state(grid, outage, intact.flow)
        except _NoTransferError as status:
            return Answer(str(status), 0.0)
        problem = Problem(self.question, replace(grid, gen_p=intact.flow.gen_p), (intact,))
        tie_break = tie_break or self.question.interface is not None
        dc_limit = self.dc_step.solve(grid, tie_break=True).flow if self.question.model == "linear" else None
        answer = dc_limit and self._secure(problem, listed, dc_limit.grid, tie_break)
        answer = answer or self._secure(problem, listed, grid, tie_break)
        if answer is None:
            raise RuntimeError("HiGHS calls the zero-transfer state infeasible")
        return answer

    def _model(self, grid: Grid, outage: Outage, losses_at: Grid) -> LinearModel:
        if self.question.model == "dc":
            return dc_model(after_outage(grid, outage))
        if self.question.model == "linear-lossless":
            return linear_model(after_outage(grid, outage), None)
        lossy = after_outage(losses_at, outage)
        return linear_model(after_outage(grid, outage), solve_linear(lossy, dc_model(lossy)).va)

    def _flow(self, grid: Grid, outage: Outage, losses_at: Grid, near: Flow | None) -> Flow | None:
        if self.question.model == "ac":
            return power_flow(after_outage(grid, outage), "ac", near)
        return solve_linear(after_outage(grid, outage), self._model(grid, outage, losses_at))

    def _optimum(self, problem: Problem, models: Sequence[LinearModel], tie_break: bool) -> Point | None:
        if self.question.model == "ac":
            return ipopt.solve(problem, self._ipopt_starts)
        return highs.solve(problem, models, tie_break)

    def _secure(
        self, problem: Problem, listed: list[Outage], losses_at: Grid, tie_break: bool
    ) -> Answer | None:
        """Solve, try every outage at the answer, add the worst as copies of the grid, and repeat."""
        is_ac = self.question.model == "ac"
        while True:
            models = [] if is_ac else [self._model(problem.grid, s.outage, losses_at) for s in problem.states]
            point = self._optimum(problem, models, tie_break)
            if point is None:
                return None
            grid = problem.dispatched(point)
            flow = ac_state(grid, point.va, point.vm) if is_ac else solve_linear(grid, models[0])
            excess = {}
            for outage in set(listed) - {state.outage for state in problem.states}:
                state, limits = self._flow(grid, outage, losses_at, flow), self.limits(problem.grid, outage)
                excess[outage] = np.inf if state is None else limits.excess(state).max()
            worst = sorted((o for o in excess if excess[o] > 1e-8), key=lambda o: (-excess[o], o))[:6]
            if not worst:
                return self._answer(problem, models, point, flow)
            added = (self._state(problem.states[0].flow.grid, o, problem.states[0].flow) for o in worst)
            problem = replace(problem, states=(*problem.states, *added))

    def _answer(self, problem: Problem, models: list[LinearModel], point: Point, flow: Flow) -> Answer:
        question, base = self.question, self.grid.base_mva
        ttc = transfer = float(problem.rise @ point.moves * base)
        etc = 0.0
        if question.interface is not None:
            etc, ttc = (
                float((problem.meters * [state.s_from.real, state.s_to.real]).sum() * base)
                for state in (problem.states[0].flow, flow)
            )
        etc = etc if question.etc_mw is None else question.etc_mw
        atc = max(0.0, ttc - etc - question.trm_mw - question.cbm_mw)
        gen_change = problem.moves.units @ point.moves * base
        return Answer("ok", 0.0, transfer, ttc, etc, atc, gen_change, flow, problem, models)
