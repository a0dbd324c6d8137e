"""The power flow of a case, or of a batch of scenarios, under any model."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atcfast._base import checks as check
from atcfast.case import Case
from atcfast.case.scenarios import OutageLists, Scenario, ScenarioBatch
from atcfast.columns import Bus
from atcfast.errors import AtcfastWarning, InputError, SolverError
from atcfast.network.model import COMPILED_MODELS, Network, network_of
from atcfast.powerflow.outputs import FlowArrays, only_scenario
from atcfast.powerflow.result import PowerFlow

MODELS = (*COMPILED_MODELS, "dc-loss", "dc-reactive", "dc-shunt")


def power_flow(
    case: Case,
    model: str = "ac",
    *,
    load_mw: ArrayLike | None = None,
    gen_mw: ArrayLike | None = None,
    branch_outages: OutageLists | None = None,
    gen_outages: OutageLists | None = None,
    converter_outages: OutageLists | None = None,
    dc_branch_outages: OutageLists | None = None,
    reactive_limits: bool = False,
    threads: int = 1,
    **model_options: Any,
) -> PowerFlow:
    """Solve the case as it stands, or a batch with one entry of each given argument per scenario.

    `load_mw` is scenarios x buses, and `gen_mw` scenarios x units with NaN where the case's output
    stands. The slack takes every change. With `reactive_limits`, a PV bus whose units are past their
    summed range becomes a PQ bus at that bound.
    """
    network = network_of(case)
    model = check.choice("model", model, MODELS)
    threads = check.threads(threads)
    if reactive_limits and model != "ac":
        raise InputError(f"reactive_limits needs model 'ac', not {model!r}")
    given: dict[str, Any] = {
        "load_mw": load_mw,
        "gen_mw": gen_mw,
        "branch_outages": branch_outages,
        "gen_outages": gen_outages,
        "converter_outages": converter_outages,
        "dc_branch_outages": dc_branch_outages,
    }
    is_single = all(value is None for value in given.values())
    batch = ScenarioBatch.of(case, Scenario()) if is_single else ScenarioBatch.build(case, **given)
    flows = solve_batch(network, model, batch, bool(reactive_limits), threads, **model_options)
    unsolved = np.flatnonzero(np.logical_not(flows.converged))
    if is_single and unsolved.size:
        raise SolverError(f"the {model} power flow of {case.name or 'the case'} does not converge")
    if unsolved.size:
        warnings.warn(
            f"{unsolved.size} of {batch.count} scenarios have no power flow, first scenario {unsolved[0]}; "
            "they read NaN",
            AtcfastWarning,
            stacklevel=2,
        )
    return only_scenario(flows) if is_single else flows


def solve_batch(
    network: Network,
    model: str,
    batch: ScenarioBatch,
    reactive_limits: bool = False,
    threads: int = 1,
    **options: Any,
) -> PowerFlow:
    """Any of the MODELS, with no warning for scenarios that have no solution."""
    if model not in COMPILED_MODELS:
        return _solve_extended(network, model, batch, threads, options)
    if options:
        raise InputError(f"model {model!r} takes no option {next(iter(options))!r}")
    compiled = network.flow_model(model)
    arrays = FlowArrays(network, model, batch.count, _has_outages(batch))
    steps = compiled.solve(batch, reactive_limits, threads, arrays)
    if batch.load_mw is None and batch.gen_mw is None and not _has_outages(batch):
        steps[steps >= 0] += compiled.base_steps  # a scenario's steps start from this solution
    return arrays.power_flow(steps)


def _has_outages(batch: ScenarioBatch) -> bool:
    return any(outages.rows.size for outages in batch.outages)


def _solve_extended(
    network: Network, model: str, batch: ScenarioBatch, threads: int, options: dict[str, Any]
) -> PowerFlow:
    from atcfast.powerflow import extended

    if _has_outages(batch):
        raise InputError(f"model {model!r} takes no outages: switch the elements off in the case instead")
    network.check_model(model)
    load_mw = batch.load_mw
    if load_mw is None:
        load_mw = np.tile(network.case.bus[:, Bus.PD], (batch.count, 1))
    return extended.solve(network, model, load_mw, batch.gen_mw, threads, **options)
