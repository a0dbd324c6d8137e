"""What every result offers beyond its numbers. The work is in `atcfast.report`, imported on first use."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import TYPE_CHECKING

from atcfast._defaults import DEFAULT_CONFIDENCE, DEFAULT_QUANTILES, DEFAULT_ROWS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Presentable:
    """docs/reports.md lists each result's tables and charts."""

    def to_pandas(self, table: str | None = None) -> DataFrame:
        """The result's main table, or the one named."""
        from atcfast.report.frames import to_pandas

        return to_pandas(self, table)

    def save(self, path: str | os.PathLike[str], table: str | None = None) -> None:
        """One table as .csv or .parquet, or the whole result with its case as .npz. See `load_result`."""
        from atcfast.report.saving import save_result

        save_result(self, path, table)

    def plot(
        self,
        chart: str | None = None,
        ax: Axes | None = None,
        *,
        confidence: float = DEFAULT_CONFIDENCE,
        rows: int = DEFAULT_ROWS,
    ) -> Figure:
        """All of the result's charts in a new pyplot figure, or the one named, which may go into `ax`."""
        from atcfast.report.charts import plot
        from atcfast.report.view import View

        return plot(self, chart, ax, View(confidence, rows=rows))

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
        from atcfast.report.page import write_page
        from atcfast.report.view import View

        write_page(self, path, View(confidence, quantiles, below_mw, rows))

    def _repr_html_(self) -> str:
        from atcfast.report.markup import notebook_html

        return notebook_html(self)
