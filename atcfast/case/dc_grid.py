"""The DC side of a case: its buses, converters and lines, as validated tables.

The columns are those of PowerModelsACDC, followed by two optional ones for the modulation index.
Impedances and currents are in pu on the case's MVA base.
"""

from __future__ import annotations

import dataclasses
import hashlib
from dataclasses import dataclass, field
from enum import IntEnum
from typing import TYPE_CHECKING, Any

import numpy as np

from atcfast._base.arrays import Bools, Floats, Ints, read_only
from atcfast.case.table_checks import TableChecker, as_matrix, padded
from atcfast.columns import Bus
from atcfast.errors import InputError

if TYPE_CHECKING:
    from atcfast.case.grid import Case


class DcBus(IntEnum):
    """Columns of `busdc`."""

    NUMBER = 0
    GRID = 1
    PD = 2  # MW of load
    VM = 3
    BASE_KV = 4  # of one pole
    VMAX = 5
    VMIN = 6
    C = 7


class DcBranch(IntEnum):
    """Columns of `branchdc`."""

    FROM = 0
    TO = 1
    R = 2  # of one pole
    L = 3
    C = 4
    RATE_A = 5  # MW at 1 pu
    RATE_B = 6
    RATE_C = 7
    STATUS = 8


class Converter(IntEnum):
    """Columns of `convdc`."""

    DC_BUS = 0
    AC_BUS = 1
    TYPE_DC = 2
    TYPE_AC = 3
    P = 4  # MW into the AC grid
    Q = 5
    IS_LCC = 6
    VAC_SET = 7
    TRANSFORMER_R = 8
    TRANSFORMER_X = 9
    HAS_TRANSFORMER = 10
    TAP = 11
    FILTER_B = 12
    HAS_FILTER = 13
    REACTOR_R = 14
    REACTOR_X = 15
    HAS_REACTOR = 16
    BASE_KV = 17
    VMAX = 18
    VMIN = 19
    IMAX = 20
    STATUS = 21
    LOSS_A = 22  # MW
    LOSS_B = 23  # MW per kA
    LOSS_C_TO_AC = 24  # MW per kA squared
    LOSS_C_TO_DC = 25
    DROOP = 26  # pu of DC voltage per MW
    DROOP_P = 27  # MW out of the DC grid
    VDC_SET = 28
    DEADBAND = 29
    PMAX = 30  # MW out of the AC grid, unlike P
    PMIN = 31
    QMAX = 32
    QMIN = 33
    MMAX = 34
    MMIN = 35


class DcControl(IntEnum):
    """What a converter holds on its active side (`type_dc`)."""

    POWER = 1
    VOLTAGE = 2
    DROOP = 3


class AcControl(IntEnum):
    """What a converter holds on its reactive side (`type_ac`)."""

    REACTIVE_POWER = 1
    VOLTAGE = 2


_MAY_BE_INFINITE = {"VMAX", "IMAX", "PMAX", "PMIN", "QMAX", "QMIN", "MMAX", "RATE_A", "RATE_B", "RATE_C"}


@dataclass(frozen=True, eq=False, repr=False)
class DcGrid:
    """One or more DC grids. Converters and DC branches go by their row, counted from 1.

    `poles` multiplies every line's conductance: 1 for a monopole with earth return, 2 for a symmetric
    monopole or a bipole. Whether the controls fit together is checked when the case is solved.
    """

    bus: Floats
    converter: Floats
    branch: Floats = ()  # type: ignore[assignment]
    poles: int = 2
    from_index: Ints = field(init=False)
    to_index: Ints = field(init=False)
    converter_bus_index: Ints = field(init=False)

    def __post_init__(self) -> None:
        if not (np.ndim(self.poles) == 0 and self.poles in (1, 2)):
            raise InputError(f"the number of DC poles must be 1 or 2, not {self.poles}")
        self._set("poles", int(self.poles))
        self._set("bus", _table(self.bus, "DC bus", DcBus, optional=1))
        self._set("converter", _table(self.converter, "converter", Converter, optional=2))
        self._set("branch", _table(self.branch, "DC branch", DcBranch, optional=0))
        _check_buses(_checker("DC bus", self.bus))
        _check_converters(_checker("converter", self.converter, self.converter_in_service))
        # Back-to-back cases carry a switched-off dummy line to a bus that does not exist.
        lines, numbers = _checker("DC branch", self.branch, self.branch_in_service), self.bus[:, DcBus.NUMBER]
        _check_branches(lines)
        self._set("from_index", lines.bus_rows(DcBranch.FROM, numbers))
        self._set("to_index", lines.bus_rows(DcBranch.TO, numbers))
        self._set(
            "converter_bus_index", _checker("converter", self.converter).bus_rows(Converter.DC_BUS, numbers)
        )

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        return DcGrid, (self.bus, self.converter, self.branch, self.poles)

    def __repr__(self) -> str:
        return f"DcGrid({self.n_bus} buses, {self.n_converter} converters, {self.n_branch} branches)"

    @property
    def n_bus(self) -> int:
        return len(self.bus)

    @property
    def n_converter(self) -> int:
        return len(self.converter)

    @property
    def n_branch(self) -> int:
        return len(self.branch)

    @property
    def converter_in_service(self) -> Bools:
        return self.converter[:, Converter.STATUS] > 0

    @property
    def branch_in_service(self) -> Bools:
        return self.branch[:, DcBranch.STATUS] > 0

    @property
    def fingerprint(self) -> str:
        """A hash of the content."""
        digest = hashlib.sha256(f"{self.poles} {self!r}".encode())
        for table in (self.bus, self.converter, self.branch):
            digest.update((table + 0.0).tobytes())  # adding 0 turns -0 into 0
        return digest.hexdigest()

    def replace(self, **fields: Any) -> DcGrid:
        """A copy with the given tables or number of poles, validated anew."""
        return dataclasses.replace(self, **fields)

    def branch_label(self, index: int) -> str:
        """The DC buses of the branch in 0-based row `index`: "1-2", or "1-2:2" for a second circuit."""
        ends = self.branch[: index + 1, [DcBranch.FROM, DcBranch.TO]].astype(np.int64)
        circuit = int((np.sort(ends) == np.sort(ends[index])).all(axis=1).sum())
        return f"{ends[index, 0]}-{ends[index, 1]}" + (f":{circuit}" if circuit > 1 else "")

    def check_against(self, case: Case) -> None:
        """Refuse converters at AC buses that the case does not have."""
        _checker("converter", self.converter).bus_rows(Converter.AC_BUS, case.bus[:, Bus.NUMBER])


def _checker(element: str, table: Floats, rows: Bools | bool = True) -> TableChecker:
    name = "the DC bus in row" if element == "DC bus" else element
    return TableChecker(element, table, lambda row: f"{name} {row + 1}", rows)


def _table(data: Any, element: str, columns: type[IntEnum], optional: int) -> Floats:
    """A read-only copy, with zeros for the `optional` last columns where they are left out."""
    table = padded(as_matrix(data, element, len(columns) - optional, len(columns)), len(columns))
    _checker(element, table).finite(columns, (each for each in columns if each.name in _MAY_BE_INFINITE))
    return read_only(table)


def _check_buses(check: TableChecker) -> None:
    bus = check.table.T
    if not bus.size:
        raise InputError("a DC grid needs at least one DC bus")
    check.bus_numbers(DcBus.NUMBER)
    check.refuse(bus[DcBus.VM] <= 0, DcBus.VM, "a voltage must be positive")
    check.not_negative(DcBus.BASE_KV)
    check.refuse(bus[DcBus.VMIN] > bus[DcBus.VMAX], DcBus.VMIN, "it is above Vdcmax")


def _check_branches(check: TableChecker) -> None:
    line = check.table.T
    cause = "a resistance must be positive (put back-to-back converters on one DC bus)"
    check.refuse(line[DcBranch.R] <= 0, DcBranch.R, cause)
    check.refuse(line[DcBranch.FROM] == line[DcBranch.TO], DcBranch.TO, "it joins a bus to itself")
    check.not_negative(DcBranch.RATE_A, DcBranch.RATE_B, DcBranch.RATE_C)


def _check_converters(check: TableChecker) -> None:
    c, column = check.table.T, Converter
    droops, holds_vac = c[column.TYPE_DC] == DcControl.DROOP, c[column.TYPE_AC] == AcControl.VOLTAGE
    current_losses = [column.LOSS_B, column.LOSS_C_TO_AC, column.LOSS_C_TO_DC]
    for bad, where, cause in (
        (c[column.IS_LCC] != 0, column.IS_LCC, "line-commutated converters are not modelled"),
        (~np.isin(c[column.TYPE_DC], list(DcControl)), column.TYPE_DC, "use 1 (P), 2 (Vdc) or 3 (droop)"),
        (~np.isin(c[column.TYPE_AC], list(AcControl)), column.TYPE_AC, "use 1 (Q) or 2 (Vac)"),
        (droops & (c[column.DROOP] <= 0), column.DROOP, "droop control needs a positive droop"),
        (droops & (c[column.DEADBAND] != 0), column.DEADBAND, "a droop deadband (dVdcset) is not modelled"),
        (holds_vac & (c[column.VAC_SET] <= 0), column.VAC_SET, "it holds Vac, so Vtar must be positive"),
        (
            (c[current_losses] > 0).any(axis=0) & (c[column.BASE_KV] == 0),
            column.BASE_KV,
            "its losses depend on its current in kA, so basekVac must be positive",
        ),
        (c[column.VMIN] > c[column.VMAX], column.VMIN, "it is above Vmmax"),
        (c[column.PMIN] > c[column.PMAX], column.PMIN, "it is above Pacmax"),
        (c[column.QMIN] > c[column.QMAX], column.QMIN, "it is above Qacmax"),
        ((c[column.MMAX] > 0) & (c[column.MMIN] > c[column.MMAX]), column.MMIN, "it is above Mmax"),
    ):
        check.refuse(bad, where, cause)
    check.not_negative(
        column.LOSS_A, *current_losses, column.BASE_KV, column.TAP, column.IMAX, column.VDC_SET, column.MMAX
    )
