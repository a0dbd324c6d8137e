"""A network's loading limits, which each end of a branch has for itself, as a case's ratings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from atcfast.io.building import CaseBuilder, listed
from atcfast.io.powsybl.tables import Element, NetworkTables, bound

_PERMANENT = -1  # in place of a duration


class RatedEnd(NamedTuple):
    side: str  # as pypowsybl names it; empty for an end that has no limits
    kv: float


class Rating(NamedTuple):
    """In MVA at 1 pu."""

    normal: float = math.inf
    emergency: float = math.inf
    is_current: bool = False


class Ratings:
    def __init__(self, tables: NetworkTables) -> None:
        self._tables = tables
        self._limits: dict[tuple[str, str], dict[str, list[Element]]] = {}
        self._remarks: dict[str, dict[str, None]] = {}
        for limit in tables.rows("loading_limits"):
            if limit.selected and bound(limit.value, 0.0) > 0:
                by_kind = self._limits.setdefault((limit.element_id, limit.side), {})
                by_kind.setdefault(limit.type, []).append(limit)

    def of(self, element: str, ends: Sequence[RatedEnd]) -> tuple[float, float, list[float]]:
        """Ratings A and B, and the current scale of each end."""
        by_end = [self._of_end(element, end) for end in ends]
        tightest = min(by_end)
        if math.isinf(tightest.normal):
            return 0.0, bound(tightest.emergency, 0.0), [float(tightest.is_current)] * 2
        scales = [tightest.normal / each.normal for each in by_end]
        emergency = min(
            each.emergency * (scale if tightest.is_current else 1)
            for each, scale in zip(by_end, scales, strict=True)
            if scale
        )
        if emergency < tightest.normal * (1 - 1e-9):
            self._remark("the temporary limit is below the permanent one, and holds after an outage", element)
        return tightest.normal, emergency, scales if tightest.is_current else [0.0, 0.0]

    def _of_end(self, element: str, end: RatedEnd) -> Rating:
        ratings = []
        for kind, limits in self._limits.get((element, end.side), {}).items():
            to_mva = math.sqrt(3) * end.kv / 1000 if kind == "CURRENT" else 1.0
            by_duration = {each.acceptable_duration: each.value * to_mva for each in limits}
            # The temporary limit that may last longest; without one, the permanent limit.
            emergency = by_duration[max(by_duration)]
            ratings.append(Rating(by_duration.get(_PERMANENT, math.inf), emergency, kind == "CURRENT"))
            if kind == "ACTIVE_POWER":
                self._remark("a limit on MW counts as one on MVA", element)
        if len(ratings) > 1:
            self._remark("of limits on current and on power, the lower at nominal voltage counts", element)
            return min(ratings)._replace(emergency=min(each.emergency for each in ratings))
        return ratings[0] if ratings else Rating()

    def _remark(self, text: str, element: str) -> None:
        self._remarks.setdefault(text, {})[element] = None

    def leave_notes(self, builder: CaseBuilder) -> None:
        for text, elements in self._remarks.items():
            builder.note(f"{text}: {listed(self._tables.titles(elements))}")
