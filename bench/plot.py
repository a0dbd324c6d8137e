"""Time against the size of the grid."""

from __future__ import annotations

import os
from collections import defaultdict

from atcfast._base.files import atomic_path
from atcfast.errors import InputError, import_extra

from .results import BenchResult


def save_plot(result: BenchResult, path: str | os.PathLike[str]) -> None:
    """One line for each kind of work, and a dashed one in the same colour for its peer."""
    by_work: dict[str, dict[int, tuple[float, float | None, str]]] = defaultdict(dict)
    for suite in result.suites:
        for row in suite.measurements:
            if row.buses and row.time and (row.peer_time or row.buses not in by_work[row.work]):
                peer = row.peer_time.median if row.peer_time else None
                by_work[row.work][row.buses] = row.time.median, peer, row.peer.split(",")[0]
    if not by_work:
        raise InputError("nothing to plot: no row has both a time and a grid's size")
    figure = import_extra("matplotlib.figure", "bench", "the plot").Figure((8.5, 4.8), layout="constrained")
    axes = figure.add_subplot(
        xscale="log", yscale="log", xlabel="buses", ylabel="seconds each, on one thread"
    )
    for work, points in by_work.items():
        sizes = sorted(points)
        (line,) = axes.plot(sizes, [points[size][0] for size in sizes], "o-", label=work)
        beside = [size for size in sizes if points[size][1]]
        if beside:
            times, peer_name = [points[size][1] for size in beside], points[beside[0]][2]
            axes.plot(beside, times, "s--", color=line.get_color(), fillstyle="none", label=f"   {peer_name}")
    axes.grid(alpha=0.3)
    axes.set_title(result.machine.cpu, fontsize="medium", parse_math=False)
    figure.legend(loc="outside right upper", frameon=False)
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=130)
