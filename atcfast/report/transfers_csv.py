"""One CSV line per transfer: a single ATC, or every pair of areas."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from atcfast._files import atomic_path
from atcfast.report.samples_csv import text_cell

if TYPE_CHECKING:
    from atcfast.transfer.areas import AreaTable
    from atcfast.transfer.results import AtcResult

_AMOUNTS = ("atc_mw", "ttc_mw", "etc_mw", "transfer_mw")


def write_atc_csv(path: str | os.PathLike[str], result: AtcResult) -> None:
    limit = result.limits[0].name if result.limits else result.limited_by
    amounts = (getattr(result, name) for name in _AMOUNTS)
    _write(path, [(result.study.source, result.study.sink, result.status, *amounts, limit)])


def write_area_csv(path: str | os.PathLike[str], result: AreaTable) -> None:
    columns = [getattr(result, name) for name in ("status", *_AMOUNTS, "limit")]
    sides = [f"area:{area}" for area in result.areas]
    pairs = np.argwhere(result.status != "")
    _write(path, [(sides[i], sides[j], *(column[i, j] for column in columns)) for i, j in pairs])


def _write(path: str | os.PathLike[str], rows: Iterable[Sequence[object]]) -> None:
    lines = [
        ",".join("" if isinstance(cell, float) and math.isnan(cell) else text_cell(cell) for cell in row)
        for row in [("source", "sink", "status", *_AMOUNTS, "limit"), *rows]
    ]
    with atomic_path(path) as scratch:
        scratch.write_bytes(("\n".join(lines) + "\n").encode())
