"""A study on a case, prepared once, for one scenario in full or for many in brief."""

from __future__ import annotations

import dataclasses
import logging
from typing import Any

import numpy as np

from atcfast._arrays import Bools, Floats, Ints
from atcfast._kernels import kernels
from atcfast.case import Case
from atcfast.columns import Gen
from atcfast.errors import SolverError
from atcfast.network.model import network_of
from atcfast.powerflow.outputs import FlowArrays, only_scenario
from atcfast.powerflow.result import PowerFlow
from atcfast.powerflow.solve import solve_batch
from atcfast.transfer.limit_names import CAUSES, LimitList, LimitNames, split_code
from atcfast.transfer.outside_solvers import OutsideSolver
from atcfast.transfer.results import STATUSES, AtcResult, Limiter, Outcomes
from atcfast.transfer.scenarios import Scenario, ScenarioBatch
from atcfast.transfer.selection import resolve
from atcfast.transfer.setup import MoverKind, sensitive_branches, set_up
from atcfast.transfer.study import Study
from atcfast.transfer.verification import verify as verify_in_ac

_log = logging.getLogger(__name__)

_LIMITERS = 20
_PHASES = (
    "sampling",
    "scenario set-up",
    "zero-transfer flows",
    "sensitivities",
    "QP",
    "transfer flows",
    "limit checks",
    "solved singly",
)


class TransferSolver:
    def __init__(self, case: Case, study: Study) -> None:
        self._network = network_of(case)
        self.case, self.study, self.selection = case, study, resolve(case, study)
        self._unchanged = ScenarioBatch.of(case, Scenario())
        flow_model = self._network.flow_model(study.model)
        self._setup = set_up(self._network, study, self.selection, self._watched_branches())
        self.compiled = kernels.Problem(flow_model, self._setup)
        in_mva = study.flow_limit == "mva" and study.model != "dc"
        self._names = LimitNames(case, self.selection.contingencies, "MVA" if in_mva else "MW")
        self.ignored_limits = LimitList(self._names, *self.compiled.ignored_limits())

    def _watched_branches(self) -> Bools:
        if self.study.cutoff == 0:
            return np.ones(self.case.n_branch, dtype=bool)
        outputs = solve_batch(self._network, self.study.model, self._unchanged).gen_p_mw
        return sensitive_branches(
            self._network, self.study, self.selection, self._network.unit_outputs(outputs)[0]
        )

    def limit_name(self, code: int) -> str:
        return CAUSES[code] if code < 0 else self._names.limit(int(code)).name

    def run(self, source: Any, start: int, count: int, threads: int) -> Outcomes:
        """The source is a ScenarioBatch or the compiled sampler. An answer depends on its scenario alone."""
        if self.study.solver != "sqp":
            return Outcomes(*self.compiled.sweep(source, start, count, threads, False)[:-1])
        answers = [self._answer_by_sqp(source, index) for index in range(start, start + count)]
        types = (np.uint8, np.int64, *[np.float64] * 5)
        return Outcomes(
            *(np.array([answer[i] for answer in answers], dtype=kind) for i, kind in enumerate(types))
        )

    def profile(self, source: Any, start: int, count: int) -> list[tuple[str, float]]:
        """The seconds that one thread spends in each phase of a sweep."""
        return list(
            zip(_PHASES, self.compiled.sweep(source, start, count, 1, True)[-1].tolist(), strict=True)
        )

    def atc(self, batch: ScenarioBatch | None = None, verify: bool = False) -> AtcResult:
        batch = batch or self._unchanged
        arrays = FlowArrays(self._network, self.study.model, 1)
        if self.study.solver == "sqp":
            report = self._report_by_sqp(batch, 0, arrays)
        else:
            outside = OutsideSolver()
            report = self.compiled.atc(batch, outside, arrays)
            _log.debug("OSQP solved %d reduced OPFs", outside.osqp_answers)
        (status, code, atc, ttc, etc, transfer, lost), limits, loadings, changes, skipped = report
        flow = (
            only_scenario(arrays.power_flow(np.zeros(1, dtype=np.int32)))
            if STATUSES[status] == "ok"
            else None
        )
        result = AtcResult(
            case=self.case,
            study=self.study,
            status=STATUSES[status],
            atc_mw=atc,
            ttc_mw=ttc,
            etc_mw=etc,
            transfer_mw=transfer,
            limited_by="" if flow is None else CAUSES.get(code, "limit"),
            limits=tuple(self._names.limit(*entry) for entry in limits),
            load_lost_mw=lost,
            reactive_violations=self._reactive_violations(flow, batch.gen_outages.rows),
            gen_change_mw=self._changes(changes, self.case.n_gen, MoverKind.SOURCE_UNIT, MoverKind.SINK_UNIT),
            load_change_mw=0.0 - self._changes(changes, self.case.n_bus, MoverKind.SINK_LOAD),
            ignored_limits=self.ignored_limits,
            skipped_contingencies=tuple(self._names.outage(position)[0] for position in skipped),
            limiters=self._limiters(loadings, transfer),
            flow=flow,
        )
        if verify and flow is not None:
            return dataclasses.replace(
                result, verification=verify_in_ac(result, batch, self._network, self._setup)
            )
        return result

    def _report_by_sqp(self, source: Any, index: int, arrays: FlowArrays) -> Any:
        from atcfast.transfer.probe import CompiledProbe
        from atcfast.transfer.sqp import optimize

        compiled = kernels.Probe(self.compiled, source, index)
        if compiled.start():
            probe = CompiledProbe(compiled)
            if not probe.move_to(optimize(probe)):
                raise SolverError("SQP gave up: its answer has no power flow; try solver = 'linear-opf'")
        return compiled.finish(arrays)

    def _answer_by_sqp(self, source: Any, index: int) -> tuple[Any, ...]:
        try:
            return tuple(self._report_by_sqp(source, index, FlowArrays(self._network, "ac", 1))[0])
        except SolverError as error:
            _log.info("scenario %d: %s", index, error)
            return (STATUSES.index("failed"), -1, np.nan, np.nan, np.nan, np.nan, np.nan)

    def _changes(self, by_mover: Floats, count: int, *kinds: MoverKind) -> Floats:
        changes, movers = np.zeros(count), self._setup.movers
        if by_mover.size:
            chosen = np.isin(movers.kind, kinds)
            changes[movers.element[chosen]] += self.case.base_mva * by_mover[chosen]
        return changes

    def _reactive_violations(self, flow: PowerFlow | None, units_out: Ints) -> int:
        if flow is None or self.study.model == "dc":
            return 0
        case = self.case
        live = self._network.topology.unit_is_live & (flow.vm_pu[case.gen_bus_index] > 0)
        live[units_out] = False
        beyond = np.maximum(flow.gen_q_mvar - case.gen[:, Gen.QMAX], case.gen[:, Gen.QMIN] - flow.gen_q_mvar)
        return int(np.count_nonzero(live & (beyond > 1e-5 * case.base_mva)))

    def _limiters(
        self, loadings: list[tuple[int, float, float, float]], transfer_mw: float
    ) -> tuple[Limiter, ...]:
        """Each branch's flow is carried on in a straight line through zero transfer and the limit point."""
        limiters = []
        for code, *values in loadings:
            before, after, rating = (self.case.base_mva * value for value in values)
            if after < 0:
                before, after = -before, -after
            is_binding = after >= rating * (1 - 1e-5)
            sensitivity = (after - before) / transfer_mw if transfer_mw > 1e-6 else 0.0
            if not (is_binding or sensitivity > 1e-6) or np.isnan(before):
                continue
            reached_at = transfer_mw if is_binding else transfer_mw + (rating - after) / sensitivity
            position, _, row = split_code(code)
            label = self.case.branch_label(row)
            limiters.append(
                Limiter(
                    row + 1,
                    label,
                    *self._names.outage(position),
                    reached_at,
                    sensitivity,
                    before,
                    after,
                    rating,
                )
            )
        return tuple(sorted(limiters, key=lambda entry: (entry.transfer_mw, -entry.sensitivity))[:_LIMITERS])
