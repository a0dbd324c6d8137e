"""Plain-text tables for the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


def fixed(value: float, digits: int = 2) -> str:
    """A number with a fixed count of decimals; NaN is a dash."""
    return "-" if math.isnan(value) else f"{value:z.{digits}f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,)) -> str:
    """Aligned columns: those in `left` to the left, the rest to the right. Floats get two decimals."""
    cells = [list(header)]
    cells += [[fixed(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if column in left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def facts(pairs: Iterable[tuple[str, object]]) -> str:
    """One label and its value to a line."""
    lines = list(pairs)
    width = max((len(label) for label, _ in lines), default=0)
    return "\n".join(f"{label:<{width}}  {value}".rstrip() for label, value in lines)


def sections(*parts: str) -> str:
    """The parts that are not empty, with a blank line between them."""
    return "\n\n".join(part for part in parts if part)
