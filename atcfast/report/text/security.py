"""What a result says of its contingencies: how many were checked, and which were not, and why."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from atcfast.transfer.contingency import EVERY_BRANCH
from atcfast.transfer.limit_names import contingency_names

if TYPE_CHECKING:
    from atcfast.case import Case
    from atcfast.runs.result import SweepResult
    from atcfast.transfer.results import AtcResult, ListedContingency
    from atcfast.transfer.study import Study


def heading(case: Case, study: Study, unsolved: Sequence[ListedContingency] = ()) -> str:
    words = [f"{case.name or 'case'}: {study.source} -> {study.sink}", f"model {study.model}"]
    if study.rules:
        words.append(f"{study.rules} rules")
    listed = study.contingencies
    if unsolved:
        words.append(f"not secure against {len(unsolved):,} unsolved contingency(ies)")
    elif listed == EVERY_BRANCH or (isinstance(listed, tuple) and EVERY_BRANCH in listed):
        words.append("N-1 secure")
    return ", ".join(words)


def contingency_facts(result: AtcResult | SweepResult) -> list[tuple[str, object]]:
    case, lines = result.case, list[tuple[str, object]]()
    if result.contingencies_checked:
        lines.append(("contingencies", f"{result.contingencies_checked:,} checked"))
    if skipped := result.skipped_contingencies:
        lines.append(
            ("skipped", f"{len(skipped):,} outage(s) that split the grid: {contingency_names(case, skipped)}")
        )
    if unsolved := result.unsolved_contingencies:
        why = "without a power flow even at zero transfer"
        lines.append(("unsolved", f"{len(unsolved):,} {why}: {contingency_names(case, unsolved)}"))
    return lines


def sweep_contingency_facts(result: SweepResult) -> list[tuple[str, object]]:
    lines = contingency_facts(result)
    if split := result.samples_with_more_skipped:
        lines.append(
            ("more skipped", f"in {split:,} scenario(s), whose own outages make others split the grid")
        )
    return lines
