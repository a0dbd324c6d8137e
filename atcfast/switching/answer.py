"""An optimiser's answer, and its confirmation by a DC power flow of the whole grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from atcfast._base.arrays import Floats
from atcfast.case import Case
from atcfast.columns import Branch, Bus, Gen
from atcfast.dispatch.grid import Opened
from atcfast.powerflow.result import PowerFlow
from atcfast.powerflow.solve import power_flow
from atcfast.switching.problem import Problem
from atcfast.switching.results import Curtailment, Iteration, SwitchingResult

_TOLERANCE_MW = 1e-3
_ANGLE_TOLERANCE_RAD = 1e-4


class Step(NamedTuple):
    cost: float
    mismatch: float
    opened: Opened


@dataclass(frozen=True, eq=False)
class Answer:
    """In the grid's own units and numbering."""

    opened: Opened
    outputs: Floats
    closed_cost: float | None
    steps: Sequence[Step]
    iterations: int
    timed_out: bool
    gap: float | None = None
    agreed: bool = True
    slip: float = 0.0  # the power by which the areas may still disagree, over all borders
    interrupted: bool = False


def confirm(problem: Problem, answer: Answer) -> SwitchingResult:
    case, grid, base = problem.case, problem.grid, problem.case.base_mva
    flow = power_flow(_switched_case(problem, answer), model="dc")
    # The slack has now taken up what the areas left unbalanced.
    outputs = np.r_[flow.gen_p_mw[problem.units] / base, answer.outputs[len(problem.units) :]]
    violation_mw = _worst_violation(problem, answer, outputs, flow) * base
    confirmed = violation_mw <= _TOLERANCE_MW + answer.slip * base and _angles_hold(problem, answer, flow)
    converged = answer.agreed and confirmed
    costs = grid.costs.at(outputs) * problem.money
    bus_area = np.zeros(case.n_bus, dtype=np.int64)
    bus_area[problem.buses] = grid.bus_area
    curtailment = _curtailment(problem, outputs * base)

    def rows(opened: Opened) -> tuple[int, ...]:
        return tuple(int(problem.lines[line]) + 1 for line in sorted(opened))

    return SwitchingResult(
        case=case,
        study=problem.study,
        method=problem.study.method,
        status="not-converged" if not converged else "time-limit" if answer.timed_out else "ok",
        converged=converged,
        cost=float(costs.sum()),
        cost_without_switching=None if answer.closed_cost is None else answer.closed_cost * problem.money,
        cost_by_area={
            area: float(costs[grid.bus_area[grid.unit_bus] == area].sum())
            for area in np.unique(grid.bus_area).tolist()
        },
        opened=rows(answer.opened),
        opened_names=tuple(case.branch_label(row - 1) for row in rows(answer.opened)),
        gap=answer.gap,
        iterations=answer.iterations,
        confirmed=confirmed,
        worst_violation_mw=violation_mw,
        curtailment_mw=float(sum(plant.curtailed_mw for plant in curtailment)),
        curtailment=curtailment,
        gen_p_mw=flow.gen_p_mw,
        p_from_mw=flow.p_from_mw,
        rating_mw=problem.rating_mw,
        bus_area=bus_area,
        history=tuple(
            Iteration(step.cost * problem.money, step.mismatch * base, rows(step.opened))
            for step in answer.steps
        ),
        flow=flow,
        interrupted=answer.interrupted,
    )


def _switched_case(problem: Problem, answer: Answer) -> Case:
    case, n_unit = problem.case, len(problem.units)
    bus, gen, branch = case.bus.copy(), case.gen.copy(), case.branch.copy()
    gen[problem.units, Gen.PG] = answer.outputs[:n_unit] * case.base_mva
    bus[problem.buses[problem.grid.unit_bus[n_unit:]], Bus.PD] -= answer.outputs[n_unit:] * case.base_mva
    branch[problem.lines[list(answer.opened)], Branch.STATUS] = 0
    return case.replace(bus=bus, gen=gen, branch=branch)


def _worst_violation(problem: Problem, answer: Answer, outputs: Floats, flow: PowerFlow) -> float:
    grid = problem.grid
    flows = flow.p_from_mw[problem.lines] / problem.case.base_mva
    on_lines = np.maximum(flows - grid.flow_max, grid.flow_min - flows)[grid.closed(answer.opened)]
    return float(np.r_[0.0, on_lines, outputs - grid.p_max, grid.p_min - outputs].max())


def _angles_hold(problem: Problem, answer: Answer, flow: PowerFlow) -> bool:
    """Whether each bus is within the angle limit of its island's reference. A split grid fails."""
    grid = problem.grid
    island = grid.components(grid.closed(answer.opened))
    angles = np.radians(flow.va_deg[problem.buses])
    references = np.flatnonzero(grid.angle_bound == 0)
    origin = np.full(island.max() + 1, np.nan)
    origin[island[references]] = angles[references]
    return bool(
        (np.abs(angles - origin[island]) <= grid.angle_bound + _ANGLE_TOLERANCE_RAD + answer.slip).all()
    )


def _curtailment(problem: Problem, outputs_mw: Floats) -> tuple[Curtailment, ...]:
    study, units = problem.study, problem.units
    plants: list[tuple[int, int | None, float]] = [
        (int(np.searchsorted(units, row - 1)), row, available)
        for row, available in study.renewable_units.items()
    ]
    plants += [
        (place, None, available) for place, available in enumerate(study.renewables.values(), len(units))
    ]
    numbers = problem.case.bus[problem.buses[problem.grid.unit_bus], Bus.NUMBER]
    entries = []
    for place, row, available in plants:
        output = float(np.clip(outputs_mw[place], 0, available))
        entries.append(Curtailment(int(numbers[place]), row, available, output, available - output))
    return tuple(entries)
