"""The distribution of ATC, by Monte Carlo."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

from atcfast._base import checks as check
from atcfast._base.defaults import DEFAULT_CONFIDENCE, DEFAULT_QUANTILES
from atcfast._base.version import __version__
from atcfast.case.scenarios import Scenario
from atcfast.errors import AtcfastWarning
from atcfast.probabilistic.sampling import MOST_SAMPLES, Sampler
from atcfast.probabilistic.uncertainty import Uncertainty
from atcfast.runs.checkpoint import Identity
from atcfast.runs.result import SweepResult
from atcfast.runs.statistics import StoppingRule
from atcfast.runs.sweep import Execution, run
from atcfast.transfer.solver import TransferSolver


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MonteCarloResult(SweepResult):
    """A sweep over random samples, which it draws again on request instead of storing them."""

    uncertainty: Uncertainty
    seed: int

    def scenario(self, index: int) -> Scenario:
        """Sample `index`, counted from 0 like the arrays, ready for `Engine.atc`."""
        index = check.integer("the sample's index", index, -len(self), len(self) - 1)
        return self._sampler.batch(index % len(self), 1).scenario(0)

    def to_dict(
        self,
        confidence: float = DEFAULT_CONFIDENCE,
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        below_mw: Sequence[float] = (),
    ) -> dict[str, Any]:
        to_repeat = {"uncertainty": self.uncertainty.to_dict(), "seed": self.seed, "version": __version__}
        return super().to_dict(confidence, quantiles, below_mw) | to_repeat

    @cached_property
    def _sampler(self) -> Sampler:
        return Sampler(self.case, self.uncertainty, self.seed)


def monte_carlo(
    solver: TransferSolver,
    sampler: Sampler,
    samples: int,
    execution: Execution,
    tolerance_mw: float | None,
    confidence: float,
) -> MonteCarloResult:
    samples = check.integer("samples", samples, 1, MOST_SAMPLES)
    confidence = check.confidence(confidence)
    rule = (
        None if tolerance_mw is None else StoppingRule(check.positive("tolerance", tolerance_mw), confidence)
    )
    _warn_of_surprises(solver, sampler)
    identity = Identity(
        {"uncertainty": sampler.uncertainty.to_dict(), "seed": sampler.seed},
        {"uncertainty": Uncertainty().to_dict()},
    )
    make_result = partial(MonteCarloResult, uncertainty=sampler.uncertainty, seed=sampler.seed)
    result = run(solver, sampler, samples, execution, identity, make_result, rule)
    if tolerance_mw is not None:
        half_width = result.mean_ci_mw(confidence)[1] - result.mean_mw
        if not half_width <= tolerance_mw:
            _warn(
                f"{samples:,} samples give the mean to {half_width:.3g} MW, not the {tolerance_mw:g} MW asked"
            )
    return result


def _warn_of_surprises(solver: TransferSolver, sampler: Sampler) -> None:
    if sampler.is_constant:
        _warn("nothing is uncertain, so every sample is the case itself: give a load sigma or an outage rate")
    uncertainty = sampler.uncertainty
    if solver.case.dc is None and (uncertainty.converter_outage_rate or uncertainty.dc_branch_outage_rate):
        _warn("the case has no DC grid, so the converter and DC branch outage rates do nothing")
    units = [solver.case.gen_index(name) for site in uncertainty.sites for name in site.units]
    if rows := [solver.case.titles.unit(unit) for unit in units if unit in solver.selection.source_units]:
        _warn(
            f"wind or solar unit {', '.join(rows)} is in the source, where the transfer raises it "
            "toward Pmax whatever the weather"
        )


def _warn(message: str) -> None:
    warnings.warn(message, AtcfastWarning, stacklevel=4)
