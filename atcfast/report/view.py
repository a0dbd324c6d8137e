"""The choices that change how a result is shown, and not the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from atcfast._base import checks as check
from atcfast._base.defaults import DEFAULT_CONFIDENCE, DEFAULT_QUANTILES, DEFAULT_ROWS


@dataclass(frozen=True)
class View:
    confidence: float = DEFAULT_CONFIDENCE
    quantiles: Sequence[float] = DEFAULT_QUANTILES
    below_mw: Sequence[float] = ()
    rows: int = DEFAULT_ROWS

    def __post_init__(self) -> None:
        object.__setattr__(self, "confidence", check.confidence(self.confidence))
        object.__setattr__(self, "quantiles", check.items("quantiles", self.quantiles, "shares"))
        object.__setattr__(self, "below_mw", check.items("below_mw", self.below_mw, "MW"))
        object.__setattr__(self, "rows", check.integer("rows", self.rows, 1))

    @property
    def percent(self) -> str:
        return f"{100 * self.confidence:g}%"
