"""A contingency enumeration as text for people."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from atcfast._base.defaults import DEFAULT_QUANTILES, DEFAULT_ROWS
from atcfast.report.text.layout import facts, fixed, sections, table
from atcfast.report.text.security import heading, sweep_contingency_facts
from atcfast.report.text.transfers import ignored_table

if TYPE_CHECKING:
    from atcfast.probabilistic.enumeration_result import EnumerationResult

_BASES = {
    "outage-rates": "from the outage rates; the states left out count as the intact grid",
    "normalised": "from the outage rates, scaled to sum to 1",
    "maximum-entropy": "by maximum entropy, matching {} moment(s) of the tie lines' index",
}


def enumeration_text(
    result: EnumerationResult,
    quantiles: Sequence[float] = DEFAULT_QUANTILES,
    below_mw: Sequence[float] = (),
    rows: int = DEFAULT_ROWS,
) -> str:
    levels = [result.quantile_mw(level) for level in quantiles]
    return sections(
        heading(result.case, result.study, result.sweep.unsolved_contingencies),
        facts(enumeration_facts(result, below_mw)),
        table(("quantile", *(f"{100 * level:g}%" for level in quantiles)), [("ATC MW", *levels)]),
        _state_table(result, rows),
        facts(sweep_contingency_facts(result.sweep)),
        ignored_table(result.ignored_limits, rows),
    )


def enumeration_facts(result: EnumerationResult, below_mw: Sequence[float] = ()) -> list[tuple[str, str]]:
    lines = [
        ("Expected ATC", f"{fixed(result.expected_atc_mw)} MW"),
        ("Deviation", f"{fixed(result.std_mw)} MW"),
        *((f"P(ATC < {bound:g} MW)", f"{result.probability_below(bound):.4g}") for bound in below_mw),
        (
            "Outage states",
            f"{len(result) - 1:,} kept, {result.screened_states:,} screened, {result.listed_states:,} listed",
        ),
        ("Probability covered", f"{result.covered_probability:.6g}"),
        ("Probabilities", _BASES[result.probabilities].format(result.moments_matched)),
        ("Index weights", "apparent power {:.3f}, voltage-reactive {:.3f}".format(*result.weights)),
    ]
    if result.settings.method != "engine":
        lines.append(("ATC by", "repeated power flow with a least-cost dispatch"))
    if result.failed_probability:
        lines.append(("Left out as failed", f"probability {result.failed_probability:.4g}"))
    return lines


def _state_table(result: EnumerationResult, rows: int) -> str:
    states = [result.state(rank) for rank in range(min(len(result), rows + 1))]
    cells = [
        (
            state.rank,
            state.title,
            fixed(state.severity, 3),
            f"{state.risk:.2e}",
            f"{state.probability:.2e}",
            state.atc_mw,
            state.status,
            result.sweep.titles.get(state.limit, state.limit),
        )
        for state in states
    ]
    title = "States by risk" + (
        f" (first {rows} of {len(result) - 1:,})" if len(states) < len(result) else ""
    )
    header = ("rank", "out", "severity", "risk", "probability", "ATC MW", "status", "limit")
    return table(header, cells, (1, 6, 7), title)
