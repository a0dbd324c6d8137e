"""A study on a case, prepared once, for one scenario in full or for many in brief."""

from __future__ import annotations

import dataclasses
import logging

import numpy as np

from atcfast._base.arrays import Bools, Floats, Ints
from atcfast._base.kernels import kernels
from atcfast.case import Case
from atcfast.case.scenarios import Scenario, ScenarioBatch
from atcfast.columns import Gen
from atcfast.errors import SolverError
from atcfast.network.model import network_of
from atcfast.powerflow.outputs import FlowArrays, only_scenario
from atcfast.powerflow.result import PowerFlow
from atcfast.powerflow.solve import solve_batch
from atcfast.transfer.limit_names import CAUSES, LimitList, LimitNames, split_code
from atcfast.transfer.outside_solvers import OutsideSolver
from atcfast.transfer.results import AtcResult, Limiter, Outcomes
from atcfast.transfer.selection import resolve
from atcfast.transfer.setup import ParticipantKind, sensitive_branches, set_up
from atcfast.transfer.study import Study
from atcfast.transfer.verification import verify as verify_in_ac

_log = logging.getLogger(__name__)

_LIMITERS = 20

Scenarios = ScenarioBatch | kernels.Sampler


class TransferSolver:
    def __init__(self, case: Case, study: Study) -> None:
        self._network = network_of(case)
        self.case, self.study, self.selection = case, study, resolve(case, study)
        self._unchanged = ScenarioBatch.of(case, Scenario())
        flow_model = self._network.flow_model(study.model)
        self._setup = set_up(self._network, study, self.selection, self._monitored_branches())
        self.compiled = kernels.Problem(flow_model, self._setup)
        in_mva = study.flow_limit == "mva" and study.model != "dc"
        self._names = LimitNames(case, self.selection.contingencies, "MVA" if in_mva else "MW")
        ignored = self.compiled.ignored_limits()
        self.ignored_limits = LimitList(self._names, ignored.codes, ignored.levels, ignored.bounds)

    def _monitored_branches(self) -> Bools:
        if self.study.cutoff == 0:
            return np.ones(self.case.n_branch, dtype=bool)
        outputs = solve_batch(self._network, self.study.model, self._unchanged).gen_p_mw
        return sensitive_branches(
            self._network, self.study, self.selection, self._network.unit_outputs(outputs)[0]
        )

    def limit_name(self, code: int) -> str:
        return CAUSES[code] if code < 0 else self._names.limit(int(code)).name

    def run(self, source: Scenarios, start: int, count: int, threads: int) -> Outcomes:
        """An answer depends on its scenario alone."""
        outcomes = Outcomes.empty(count)
        if self.study.solver == "sqp":
            for row in range(count):
                self._answer_by_sqp(source, start + row, outcomes, row)
        else:
            self.compiled.sweep(source, start, count, threads, outcomes, False)
        return outcomes

    def profile(self, source: Scenarios, start: int, count: int) -> list[tuple[str, float]]:
        """The seconds that one thread spends in each phase of a sweep."""
        times = self.compiled.sweep(source, start, count, 1, Outcomes.empty(count), True)
        return [(each.phase, each.seconds) for each in times]

    def atc(self, batch: ScenarioBatch | None = None, verify: bool = False) -> AtcResult:
        batch = batch or self._unchanged
        arrays = FlowArrays(self._network, self.study.model, 1)
        if self.study.solver == "sqp":
            report = self._report_by_sqp(batch, 0, arrays)
        else:
            outside = OutsideSolver()
            report = self.compiled.atc(batch, outside, arrays)
            _log.debug("OSQP solved %d reduced OPFs", outside.osqp_answers)
        answer, changes = report.answer, report.participant_changes
        flow = None
        if answer.status_code == kernels.Status.ok:
            flow = only_scenario(arrays.power_flow(np.zeros(1, dtype=np.int32)))
        result = AtcResult(
            case=self.case,
            study=self.study,
            status=answer.status_code.name,
            atc_mw=answer.atc_mw,
            ttc_mw=answer.ttc_mw,
            etc_mw=answer.etc_mw,
            transfer_mw=answer.transfer_mw,
            limited_by="" if flow is None else CAUSES.get(answer.limit_code, "limit"),
            limits=tuple(
                self._names.limit(each.code, each.level, each.bound, each.price) for each in report.limits
            ),
            load_lost_mw=answer.load_lost_mw,
            reactive_violations=self._reactive_violations(flow, batch.gen_outages.rows),
            gen_change_mw=self._changes(
                changes, self.case.n_gen, ParticipantKind.source_unit, ParticipantKind.sink_unit
            ),
            load_change_mw=0.0 - self._changes(changes, self.case.n_bus, ParticipantKind.sink_load),
            ignored_limits=self.ignored_limits,
            skipped_contingencies=tuple(
                self._names.outage(position)[0] for position in report.skipped_outages
            ),
            limiters=self._limiters(report.loadings, answer.transfer_mw),
            flow=flow,
        )
        if verify and flow is not None:
            return dataclasses.replace(
                result, verification=verify_in_ac(result, batch, self._network, self._setup)
            )
        return result

    def _report_by_sqp(self, source: Scenarios, index: int, arrays: FlowArrays) -> kernels.Report:
        from atcfast.transfer.probe import CompiledProbe
        from atcfast.transfer.sqp import optimize

        compiled = kernels.Probe(self.compiled, source, index)
        if compiled.start():
            probe = CompiledProbe(compiled)
            if not probe.move_to(optimize(probe)):
                raise SolverError("SQP gave up: its answer has no power flow; try solver = 'linear-opf'")
        return compiled.finish(arrays)

    def _answer_by_sqp(self, source: Scenarios, index: int, outcomes: Outcomes, row: int) -> None:
        try:
            answer = self._report_by_sqp(source, index, FlowArrays(self._network, "ac", 1)).answer
            values = {name: getattr(answer, name) for name in Outcomes._fields}
        except SolverError as error:
            _log.info("scenario %d: %s", index, error)
            values = {"status_code": kernels.Status.failed, "limit_code": kernels.Cause.none}
        for name, column in outcomes._asdict().items():
            column[row] = values.get(name, np.nan)

    def _changes(self, by_participant: Floats, count: int, *kinds: ParticipantKind) -> Floats:
        changes, participants = np.zeros(count), self._setup.participants
        if by_participant.size:
            chosen = np.isin(participants.kind, kinds)
            changes[participants.element[chosen]] += self.case.base_mva * by_participant[chosen]
        return changes

    def _reactive_violations(self, flow: PowerFlow | None, units_out: Ints) -> int:
        if flow is None or self.study.model == "dc":
            return 0
        case = self.case
        live = self._network.topology.unit_is_live & (flow.vm_pu[case.gen_bus_index] > 0)
        live[units_out] = False
        beyond = np.maximum(flow.gen_q_mvar - case.gen[:, Gen.QMAX], case.gen[:, Gen.QMIN] - flow.gen_q_mvar)
        return int(np.count_nonzero(live & (beyond > 1e-5 * case.base_mva)))

    def _limiters(self, loadings: list[kernels.Loading], transfer_mw: float) -> tuple[Limiter, ...]:
        """Each branch's flow is carried on in a straight line through zero transfer and the limit point."""
        limiters = []
        for loading in loadings:
            before, after, rating = (
                self.case.base_mva * value for value in (loading.before, loading.after, loading.rating)
            )
            if after < 0:
                before, after = -before, -after
            is_binding = after >= rating * (1 - 1e-5)
            sensitivity = (after - before) / transfer_mw if transfer_mw > 1e-6 else 0.0
            if not (is_binding or sensitivity > 1e-6) or np.isnan(before):
                continue
            reached_at = transfer_mw if is_binding else transfer_mw + (rating - after) / sensitivity
            position, _, row = split_code(loading.code)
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
