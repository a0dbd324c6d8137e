"""The link between a case's rows and the elements of the pandapower net that it came from."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atcfast.errors import InputError, import_extra

Element = tuple[str, int]
"""A table of the net, and an index in it."""


@dataclass(frozen=True, repr=False)
class NetIndex:
    buses: tuple[tuple[int, int], ...]
    """Each net bus and its row from 0. Buses joined by a closed switch share a row."""
    n_bus: int
    units: tuple[Element, ...]
    branches: tuple[Element, ...]

    def row(self, table: str, index: int) -> int:
        """The row from 1, as studies and scenarios count, of a net's unit or branch."""
        for elements in (self.units, self.branches):
            if (table, index) in elements:
                return elements.index((table, index)) + 1
        raise InputError(f"the case has no row for {table} {index} of the net")

    def series(self, table: str, values: ArrayLike) -> Any:
        """A result with one value per bus, unit or branch, as a pandas Series on one of the net's tables."""
        pairs, count = list(self.buses), self.n_bus
        if table != "bus":
            elements = self.units if any(name == table for name, _ in self.units) else self.branches
            pairs = [(index, row) for row, (name, index) in enumerate(elements) if name == table]
            count = len(elements)
        if not pairs:
            tables = sorted({"bus", *(name for name, _ in self.units + self.branches)})
            raise InputError(f"the case has no rows from {table!r}; it has some from {', '.join(tables)}")
        array = np.asarray(values)
        if array.shape != (count,):
            raise InputError(f"values for {table} must have shape ({count},), not {array.shape}")
        indices, rows = map(list, zip(*pairs, strict=True))
        return import_extra("pandas", "pandapower", "NetIndex.series").Series(array[rows], index=indices)
