"""The last step of every reader: bound zero impedances, validate, and say where a fault lies."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from atcfast.case import Case
from atcfast.case.ac_tables import describe_branch
from atcfast.case.table_checks import RowError, as_matrix
from atcfast.columns import Branch, DcLine
from atcfast.errors import AtcfastWarning, InputError

# 1,000 MW on 100 MVA turns the angle by 0.0006 degrees, and rounding stays below a 1e-8 pu mismatch.
SMALL_REACTANCE_PU = 1e-6


def listed(items: Sequence[object], most: int = 5) -> str:
    rest = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + rest


def _stranded_dcline_buses(case: Case) -> list[int]:
    """A fixed injection holds no voltage, so it cannot supply an island on its own."""
    if case.dcline is None:
        return []
    from atcfast._base.graph import pieces

    island = pieces(case.n_bus, case.from_index, case.to_index, case.branch_in_service)
    stranded = case.bus_in_service & ~np.isin(island, island[case.gen_bus_index[case.gen_in_service]])
    terminals = case.dcline[case.dcline[:, DcLine.STATUS] > 0][:, [DcLine.FROM, DcLine.TO]]
    return [
        number for number in np.unique(terminals).astype(int).tolist() if stranded[case.bus_index(number)]
    ]


@dataclass
class CaseBuilder:
    where: str
    name: str
    bound_zero_impedance: bool = True

    def __post_init__(self) -> None:
        self._notes: list[str] = []
        self._warnings: list[str] = []

    def error(self, cause: object, line: int | None = None) -> InputError:
        return InputError(f"{self.where}, line {line}: {cause}" if line else f"{self.where}: {cause}")

    def note(self, text: str) -> None:
        self._notes.append(text)

    def warn(self, text: str) -> None:
        """A note that the user should see even without asking."""
        self._notes.append(text)
        self._warnings.append(text)

    def build(
        self, branch: ArrayLike, line_of: Callable[[str, int], int | None] | None = None, **fields: Any
    ) -> Case:
        try:
            case = Case(branch=self._bounded(branch), name=self.name, notes=tuple(self._notes), **fields)
        except RowError as error:
            raise self.error(error, line_of(error.table, error.index) if line_of else None) from None
        except InputError as error:
            raise self.error(error) from None
        if stranded := _stranded_dcline_buses(case):
            self.warn(
                f"no unit is in the island of the DC line at bus {listed(stranded)}, so that island is dead"
            )
            case = case.replace(notes=tuple(self._notes))
        for text in self._warnings:
            warnings.warn(f"{self.where}: {text}", AtcfastWarning, stacklevel=4)
        return case

    def _bounded(self, values: ArrayLike) -> Any:
        branch = as_matrix(values, "branch", Branch.STATUS + 1)
        rows = np.flatnonzero((branch[:, Branch.X] == 0) & (branch[:, Branch.STATUS] > 0))
        if self.bound_zero_impedance:
            ideal = branch[rows, Branch.R] == 0
            for fault, chosen in ("zero impedance", rows[ideal]), ("zero reactance", rows[~ideal]):
                if len(chosen):
                    names = listed([describe_branch(branch, row) for row in chosen])
                    self.warn(f"{fault} in {names}: using x = {SMALL_REACTANCE_PU:g} pu")
            branch[rows, Branch.X] = SMALL_REACTANCE_PU
        return branch
