"""What every result offers beyond its numbers. The work is in `atcfast.report`, imported on first use."""

from __future__ import annotations

import os
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING

from atcfast._base.defaults import DEFAULT_CONFIDENCE, DEFAULT_QUANTILES, DEFAULT_ROWS
from atcfast._base.restorable import Restorable

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


def _report() -> ModuleType:
    """The one import that points up the layers."""
    from atcfast.report import presenting

    return presenting


class Presentable(Restorable):
    """docs/reports.md lists each result's tables and charts."""

    def to_pandas(self, table: str | None = None) -> DataFrame:
        """The result's main table, or the one named."""
        return _report().to_pandas(self, table)

    def save(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """One table as .csv or .parquet, or the whole result with its case as .npz. See `load_result`."""
        _report().save_result(self, path, table)

    def plot(
        self,
        chart: str | None = None,
        ax: Axes | None = None,
        *,
        confidence: float = DEFAULT_CONFIDENCE,
        rows: int = DEFAULT_ROWS,
    ) -> Figure:
        """All of the result's charts in a new pyplot figure, or the one named, which may go into `ax`."""
        return _report().plot(self, chart, ax, _report().View(confidence, rows=rows))

    def report(
        self,
        path: str | os.PathLike[str],
        *,
        confidence: float = DEFAULT_CONFIDENCE,
        quantiles: Sequence[float] = DEFAULT_QUANTILES,
        below_mw: Sequence[float] = (),
        rows: int = DEFAULT_ROWS,
    ) -> None:
        """Write one self-contained HTML page."""
        _report().write_page(self, path, _report().View(confidence, quantiles, below_mw, rows))

    def _repr_html_(self) -> str:
        return _report().notebook_html(self)
