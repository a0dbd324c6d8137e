"""The distribution of ATC from a ranked list of outages.

After Zheng, Zhou and Li, "An Information Entropy Based Contingency Enumeration Approach for Available
Transfer Capability Assessment" (2011): list the states, keep the riskiest, solve the ATC of each, and give
each a probability.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atcfast._base import checks as check
from atcfast._base.arrays import Floats, Ints, read_only
from atcfast._base.checks import naming
from atcfast.case import Case
from atcfast.case.scenarios import ScenarioBatch
from atcfast.errors import AtcfastWarning, InputError, SolverError
from atcfast.probabilistic.enumeration_result import EnumerationResult
from atcfast.probabilistic.enumeration_settings import SETTING_KEYS, EnumerationSettings
from atcfast.probabilistic.maximum_entropy import match_moments
from atcfast.probabilistic.outage_states import OutageStates
from atcfast.probabilistic.repeated_flow import RepeatedFlow
from atcfast.probabilistic.sampling import Sampler
from atcfast.probabilistic.screening import Screen, is_exhaustive, rank
from atcfast.probabilistic.severity import ElementWeights, SeverityIndices
from atcfast.probabilistic.ties import tie_lines
from atcfast.probabilistic.uncertainty import Uncertainty
from atcfast.runs.result import Interrupted
from atcfast.runs.sweep import Execution, sweep
from atcfast.transfer.solver import TransferSolver
from atcfast.transfer.study import Study

_ELEMENT_WEIGHT = 0.5  # the paper's, for every element
_LOW_COVERAGE = 0.9
_MOST_CONFLICT = 0.1  # probability that maximum entropy may take from states known to have it


def enumerate_outages(
    case: Case,
    study: Study,
    uncertainty: Uncertainty,
    *,
    tie_samples: ArrayLike | None = None,
    threads: int = 1,
    executor: Any = None,
    progress: Callable[[int, int], object] | None = None,
    **settings: Any,
) -> EnumerationResult:
    """Rank the single and double outages that `uncertainty` allows, and solve the ATC of the riskiest.

    The main settings are `order` (1 or 2), `keep` (a number of states, or "all"), `index`, `method` and
    `probabilities`; EnumerationSettings lists all. `tie_samples` are observed values of the tie lines'
    index for maximum entropy, which otherwise samples `uncertainty`. `threads`, `executor` and `progress`
    are as in `Engine.sweep`.
    """
    for value, kind in ((case, Case), (study, Study), (uncertainty, Uncertainty)):
        if not isinstance(value, kind):
            raise InputError(f"{kind.__name__.lower()} must be a {kind.__name__}, not {type(value).__name__}")
    check.check_keys(settings, SETTING_KEYS, "enumeration")
    chosen, tally = EnumerationSettings(**settings), _Tally(progress)
    execution = Execution(threads, executor, progress=tally.finishing)
    observed = _observed(tie_samples, chosen)
    states = _outage_states(case, uncertainty, chosen)
    chosen.check_count(states.count if is_exhaustive(case, states, chosen) else len(states.singles()))
    by_entropy = chosen.probabilities == "maximum-entropy"
    sampler = Sampler(case, uncertainty, chosen.seed) if by_entropy and observed is None else None
    weights = _element_weights(case, chosen)
    solver = TransferSolver(case, study) if chosen.method == "engine" else RepeatedFlow(case, study, chosen)
    ties = tie_lines(case, solver.study, solver.selection).branches
    _check_indices(case, solver.selection.rating_mva, ties, chosen)
    _warn_of_unused(case, uncertainty, states, sampled=sampler is not None)

    indices = SeverityIndices.build(case, solver.selection, ties, weights)
    screen = Screen(case, states, indices, chosen.screening_model, execution.threads)
    intact_indices = screen.measure(states.intact())
    if np.isnan(intact_indices).any():
        raise SolverError(
            f"the intact grid has no {chosen.screening_model} power flow to rank outages by: "
            "choose a linear screening_model"
        )
    tally.to_solve = 1 + (states.count if chosen.keep == "all" else min(chosen.keep, states.count))
    ranking = rank(screen, chosen, tally.screened)
    members = np.concatenate([states.intact(), ranking.states])
    apparent, voltage, tie = np.concatenate([intact_indices, ranking.indices]).T.copy()

    branches, units = states.rows(members)
    if isinstance(solver, RepeatedFlow):
        answers = solver.sweep(branches, units, execution)
        if lost := answers.status_counts["failed"]:
            _warn(f"the least-cost dispatch gave up on {lost:,} states, which the statistics leave out")
    else:
        try:
            batch = ScenarioBatch.build(case, branch_outages=branches, gen_outages=units)
            answers = sweep(solver, batch, execution)
        except Interrupted:  # the riskiest states alone are no distribution
            raise KeyboardInterrupt from None

    odds = states.odds(members)
    chance = odds * states.intact_probability
    if chosen.keep == "all":
        probability, basis = odds / odds.sum(), "normalised"
    else:
        probability, basis = np.r_[max(0.0, 1 - chance[1:].sum()), chance[1:]], "outage-rates"
    matched = 0
    if by_entropy:
        if sampler is not None:
            observed = screen.sample_tie_index(sampler, chosen.samples)
        assert observed is not None
        probability, matched = _by_maximum_entropy(probability, tie, observed, chosen.moments)
    probability, failed = _without_failed(probability, answers.atc_mw)
    if matched:
        _warn_of_conflict(probability, chance)
    else:
        _warn_of_coverage(float(chance.sum()), basis)
    return EnumerationResult(
        case=case,
        study=solver.study,
        uncertainty=uncertainty,
        settings=chosen,
        branch_outages=branches,
        gen_outages=units,
        sweep=answers,
        probability=read_only(probability),
        outage_probability=read_only(chance),
        apparent_power_index=read_only(apparent),
        voltage_reactive_index=read_only(voltage),
        tie_index=read_only(tie),
        severity=read_only(np.r_[0.0, ranking.severity]),
        entropy_weights=tuple(ranking.entropy_weights.tolist()),
        weights=tuple(ranking.weights.tolist()),
        ties=tuple((ties + 1).tolist()),
        listed_states=states.count,
        screened_states=ranking.screened,
        probabilities="maximum-entropy" if matched else basis,
        moments_matched=matched,
        failed_probability=failed,
    )


@dataclass
class _Tally:
    """One count for the caller's progress: the states screened, then the states solved."""

    progress: Callable[[int, int], object] | None
    to_solve: int = 0
    done: int = 0

    def screened(self, count: int, planned: int) -> None:
        self.done += count
        if self.progress is not None:
            self.progress(self.done, planned + self.to_solve)

    def finishing(self, solved: int, total: int) -> None:
        if self.progress is not None:
            self.progress(self.done + solved, self.done + total)


def _outage_states(case: Case, uncertainty: Uncertainty, settings: EnumerationSettings) -> OutageStates:
    for kind in ("converter", "dc_branch"):
        if uncertainty.outage_rates(case, kind).any():
            raise InputError(f"{kind}_outage_rate: enumeration lists outages of AC branches and units only")
    return OutageStates(
        uncertainty.outage_rates(case, "branch") * case.branch_in_service,
        uncertainty.outage_rates(case, "gen") * case.gen_in_service,
        settings.order,
        settings.min_probability,
    )


def _element_weights(case: Case, settings: EnumerationSettings) -> ElementWeights:
    def by_row(key: str, given: Mapping[Any, float], count: int, index_of: Callable[[Any], int]) -> Floats:
        weights = np.full(count, _ELEMENT_WEIGHT)
        with naming(key):
            for name, weight in given.items():
                weights[index_of(name)] = weight
        return weights

    return ElementWeights(
        by_row("branch_weights", settings.branch_weights, case.n_branch, case.branch_index),
        by_row("gen_weights", settings.gen_weights, case.n_gen, case.gen_index),
        by_row("bus_weights", settings.bus_weights, case.n_bus, case.bus_index),
    )


def _observed(samples: ArrayLike | None, settings: EnumerationSettings) -> Floats | None:
    if samples is None:
        return None
    if settings.probabilities != "maximum-entropy":
        raise InputError("tie_samples need probabilities = 'maximum-entropy'")
    listed = check.items("tie_samples", samples, "values of the tie lines' index")
    if not listed:
        raise InputError("tie_samples holds no value")
    return np.array([check.number(f"tie sample {row}", value, 0) for row, value in enumerate(listed, 1)])


def _check_indices(case: Case, rating_mva: Floats, ties: Ints, settings: EnumerationSettings) -> None:
    if not settings.index_importance[1] and np.isinf(rating_mva[case.branch_in_service]).all():
        raise InputError("the apparent-power index cannot rank outages alone: no branch has a rating")
    if settings.probabilities == "maximum-entropy" and not len(ties):
        raise InputError("maximum entropy needs tie lines, but no AC branch joins the sink to the rest")


def _by_maximum_entropy(by_rates: Floats, tie: Floats, samples: Floats, moments: int) -> tuple[Floats, int]:
    """A state without a power flow has no index to match, and keeps its probability."""
    solved = ~np.isnan(tie)
    found = match_moments(tie[solved], samples, moments) if len(samples) else None
    if found is None:
        _warn("no moment of the tie lines' index can be matched by the kept states: using the outage rates")
        return by_rates, 0
    shares, matched = found
    if matched < moments:
        _warn(f"the kept states can match only {matched} of the {moments} moments of the tie lines' index")
    probability = by_rates.copy()
    probability[solved] = shares * by_rates[solved].sum()
    return probability, matched


def _without_failed(probability: Floats, atc_mw: Floats) -> tuple[Floats, float]:
    failed = np.isnan(atc_mw)
    rest = np.where(failed, 0.0, probability)
    if not rest.any():
        raise SolverError("the solvers gave up on every state")
    return rest / rest.sum(), float(probability[failed].sum())


def _warn_of_unused(case: Case, uncertainty: Uncertainty, states: OutageStates, sampled: bool) -> None:
    if not states.count:
        _warn("there is no outage to list: give outage rates between 0 and 1, or a lower min_probability")
    areas = uncertainty.area_load_sigma
    by_area = any(areas.values()) if isinstance(areas, Mapping) else areas
    varies = by_area or uncertainty.system_load_sigma or uncertainty.bus_sigmas(case).any()
    if (varies or uncertainty.sites) and not sampled:
        _warn("enumeration lists outages only: the uncertainty of loads, wind and sun is left out")


def _warn_of_coverage(covered: float, basis: str) -> None:
    if covered < _LOW_COVERAGE:
        rest = "is shared among them" if basis == "normalised" else "counts as the intact grid"
        _warn(
            f"the kept states cover only {covered:.1%} of the probability, and the rest {rest}: "
            "the expected ATC is probably too high, which a Monte Carlo run would show"
        )


def _warn_of_conflict(by_entropy: Floats, chance: Floats) -> None:
    """The tie index may fail to tell an outage from the intact grid, which then share its probability."""
    if np.maximum(chance - by_entropy, 0).sum() > _MOST_CONFLICT:
        _warn(
            f"maximum entropy contradicts the outage rates: the intact grid gets {by_entropy[0]:.1%} of the "
            f"probability, where they give it {chance[0]:.1%}; check the expected ATC with keep = 'all'"
        )


def _warn(message: str) -> None:
    warnings.warn(message, AtcfastWarning, stacklevel=4)
