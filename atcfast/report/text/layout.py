"""Plain-text tables for the terminal.

Each is a string that also keeps its parts, so that `markup` can show the same tables as HTML.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence


class Table(str):
    heading: str
    cells: list[list[str]]  # the header comes first
    left: Sequence[int]


class Facts(str):
    heading: str
    pairs: list[tuple[str, object]]


class Notice(str):
    """Text that a page shows among its warnings instead."""


class Sections(str):
    parts: list[str]  # none of which is a Sections


def fixed(value: float, digits: int = 2) -> str:
    """A number with a fixed count of decimals; NaN is a dash."""
    return "-" if math.isnan(value) else f"{value:z.{digits}f}"


def table(
    header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = (0,), title: str = ""
) -> Table:
    """Aligned columns: those in `left` to the left, the rest to the right. Floats get two decimals."""
    cells = [list(header)]
    cells += [[fixed(cell) if isinstance(cell, float) else str(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if column in left else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in cells
    )
    text = Table(_under(title, lines))
    text.heading, text.cells, text.left = title, cells, left
    return text


def facts(pairs: Iterable[tuple[str, object]], title: str = "") -> Facts:
    """One label and its value to a line."""
    lines = list(pairs)
    width = max((len(label) for label, _ in lines), default=0)
    text = Facts(_under(title, (f"{label:<{width}}  {value}" for label, value in lines)))
    text.heading, text.pairs = title, lines
    return text


def sections(*parts: str) -> Sections:
    """The parts that are not empty, with a blank line between them."""
    kept = [each for part in parts for each in (part.parts if isinstance(part, Sections) else [part]) if each]
    text = Sections("\n\n".join(kept))
    text.parts = kept
    return text


def _under(title: str, lines: Iterable[str]) -> str:
    return "\n".join([title] * bool(title) + [line.rstrip() for line in lines])
