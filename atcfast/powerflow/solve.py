"""The power flow of a case, or of a batch of scenarios, under any model."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atcfast._base import checks as check
from atcfast._base.kernels import kernels
from atcfast.case import Case
from atcfast.case.scenarios import OutageLists, Scenario, ScenarioBatch
from atcfast.columns import Bus
from atcfast.errors import AtcfastWarning, InputError, SolverError
from atcfast.network.model import COMPILED_MODELS, Network, network_of
from atcfast.powerflow.balancing import Slack, describe_gap, with_distributed_slack
from atcfast.powerflow.batch import solve_batch
from atcfast.powerflow.outputs import only_scenario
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
    slack: Slack | None = None,
    **model_options: Any,
) -> PowerFlow:
    """Solve the case as it stands, or a batch with one entry of each given argument per scenario.

    `load_mw` is scenarios x buses, and `gen_mw` scenarios x units with NaN where the case's output
    stands. The slack takes every change, or with `slack` all units do: "distributed" shares it by Pmax, or
    give a weight per unit. With `reactive_limits`, a PV bus whose units are past their summed range becomes
    a PQ bus at that bound.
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

    def solve(on: Network, scenarios: ScenarioBatch) -> PowerFlow:
        return solve_batch(
            on, model, scenarios, bool(reactive_limits), threads, kernels.Pieces.supplied, **model_options
        )

    flows = solve(network, batch) if slack is None else with_distributed_slack(network, batch, slack, solve)
    unsolved = np.flatnonzero(np.logical_not(flows.converged))
    if is_single and unsolved.size:
        hint = (
            f": {gap}; try slack = 'distributed'" if slack is None and (gap := describe_gap(network)) else ""
        )
        raise SolverError(f"the {model} power flow of {case.name or 'the case'} does not converge{hint}")
    if batch.branch_outages.rows.size:
        _warn_of_dead_load(network, batch, flows)
    if unsolved.size:
        warnings.warn(
            f"{unsolved.size} of {batch.count} scenarios have no power flow, first scenario {unsolved[0]}; "
            "they read NaN",
            AtcfastWarning,
            stacklevel=2,
        )
    return only_scenario(flows) if is_single else flows


def _warn_of_dead_load(network: Network, batch: ScenarioBatch, flows: PowerFlow) -> None:
    load_mw = network.case.bus[:, Bus.PD] if batch.load_mw is None else batch.load_mw
    dead = np.flatnonzero(((flows.vm_pu == 0) & (load_mw != 0) & (network.island >= 0)).any(axis=1))
    if dead.size:
        message = f"in {dead.size} of {batch.count} scenarios, first scenario {dead[0]}, "
        warnings.warn(
            f"{message}load is cut off from every regulating unit, and left out", AtcfastWarning, stacklevel=3
        )
