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

from atcfast._arrays import Bools, Floats, Ints, read_only
from atcfast.columns import Bus
from atcfast.errors import InputError

if TYPE_CHECKING:
    from atcfast.case import Case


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
        _check_buses(self.bus)
        _check_converters(self.converter, self.converter_in_service)
        _check_branches(self.branch, self.branch_in_service)
        for name, numbers, live, element in (
            ("from_index", self.branch[:, DcBranch.FROM], self.branch_in_service, "DC branch"),
            ("to_index", self.branch[:, DcBranch.TO], self.branch_in_service, "DC branch"),
            ("converter_bus_index", self.converter[:, Converter.DC_BUS], True, "converter"),
        ):
            self._set(name, self._bus_rows(numbers, live, element))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _bus_rows(self, numbers: Floats, live: Bools | bool, element: str) -> Ints:
        """Back-to-back cases carry a switched-off dummy line to a bus that does not exist: it gets row 0."""
        known = self.bus[:, DcBus.NUMBER]
        _refuse(live & ~np.isin(numbers, known), element, "is connected to the unknown DC bus {:g}", numbers)
        row_of = {number: row for row, number in enumerate(known)}
        return read_only(np.array([row_of.get(number, 0) for number in numbers], dtype=np.int32))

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
        numbers = case.bus[:, Bus.NUMBER]
        ac_bus = self.converter[:, Converter.AC_BUS]
        _refuse(~np.isin(ac_bus, numbers), "converter", "is connected to the unknown AC bus {:g}", ac_bus)


def _refuse(bad: Bools, element: str, cause: str, values: Floats | None = None) -> None:
    if bad.any():
        row = int(np.argmax(bad))
        label = f"the DC bus in row {row + 1}" if element == "DC bus" else f"{element} {row + 1}"
        raise InputError(f"{label} {cause if values is None else cause.format(values[row])}")


def _table(data: Any, element: str, columns: Any, optional: int) -> Floats:
    """A read-only copy, with zeros for the `optional` last columns where they are left out."""
    try:
        given = np.asarray(data, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"the {element} table must be a matrix of numbers") from None
    width = len(columns)
    if given.size == 0:
        return read_only(np.zeros((0, width)))
    if given.ndim != 2 or not width - optional <= given.shape[1] <= width:
        wanted = f"{width - optional} to {width}" if optional else f"{width}"
        raise InputError(f"the {element} table must have {wanted} columns, but its shape is {given.shape}")
    table = np.zeros((len(given), width))
    table[:, : given.shape[1]] = given
    for column in columns:
        values = table[:, column]
        bad = np.isnan(values) if column.name in _MAY_BE_INFINITE else ~np.isfinite(values)
        _refuse(bad, element, f"has {{:g}} in column {column + 1} ({column.name})", values)
    return read_only(table)


def _check_buses(bus: Floats) -> None:
    if len(bus) == 0:
        raise InputError("a DC grid needs at least one DC bus")
    number = bus[:, DcBus.NUMBER]
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(number, return_index=True)[1]] = False
    _refuse(
        (number % 1 != 0) | (number < 0), "DC bus", "has the number {:g}, not a whole number >= 0", number
    )
    _refuse(repeated, "DC bus", "repeats the number {:g}", number)
    _refuse(
        bus[:, DcBus.VM] <= 0, "DC bus", "has a voltage of {:g} pu; it must be positive", bus[:, DcBus.VM]
    )
    _refuse(bus[:, DcBus.BASE_KV] < 0, "DC bus", "has a negative base voltage")
    _refuse(bus[:, DcBus.VMIN] > bus[:, DcBus.VMAX], "DC bus", "has Vdcmin above Vdcmax")


def _check_branches(branch: Floats, live: Bools) -> None:
    r = branch[:, DcBranch.R]
    cause = "has a resistance of {:g}; it must be positive (put back-to-back converters on one DC bus)"
    _refuse(live & (r <= 0), "DC branch", cause, r)
    _refuse(live & (branch[:, DcBranch.FROM] == branch[:, DcBranch.TO]), "DC branch", "joins a bus to itself")
    ratings = branch[:, DcBranch.RATE_A : DcBranch.RATE_C + 1]
    _refuse(ratings.min(axis=1) < 0, "DC branch", "has a negative rating")


def _check_converters(converter: Floats, live: Bools) -> None:
    def refuse(bad: Bools, cause: str, values: Floats | None = None) -> None:
        _refuse(live & bad, "converter", cause, values)

    c = converter.T
    type_dc, type_ac = c[Converter.TYPE_DC], c[Converter.TYPE_AC]
    droops = type_dc == DcControl.DROOP
    losses = c[Converter.LOSS_A : Converter.LOSS_C_TO_DC + 1]
    refuse(
        c[Converter.IS_LCC] != 0, "is line-commutated (islcc); only voltage source converters are modelled"
    )
    refuse(~np.isin(type_dc, list(DcControl)), "has type_dc {:g}: use 1 (P), 2 (Vdc) or 3 (droop)", type_dc)
    refuse(~np.isin(type_ac, list(AcControl)), "has type_ac {:g}: use 1 (Q) or 2 (Vac)", type_ac)
    refuse(droops & (c[Converter.DROOP] <= 0), "is in droop control, so its droop must be positive")
    refuse(droops & (c[Converter.DEADBAND] != 0), "has a droop deadband (dVdcset), which is not modelled")
    refuse(
        (type_ac == AcControl.VOLTAGE) & (c[Converter.VAC_SET] <= 0), "holds Vac, so Vtar must be positive"
    )
    refuse(losses.min(axis=0) < 0, "has a negative loss coefficient")
    refuse(
        (losses[1:] > 0).any(axis=0) & (c[Converter.BASE_KV] == 0),
        "has losses that depend on its current in kA, so basekVac must be positive",
    )
    for column, name in (
        (Converter.BASE_KV, "basekVac"),
        (Converter.TAP, "tm"),
        (Converter.IMAX, "Imax"),
        (Converter.VDC_SET, "Vdcset"),
        (Converter.MMAX, "Mmax"),
    ):
        refuse(c[column] < 0, f"has a negative {name}")
    for low, high, name in (
        (Converter.VMIN, Converter.VMAX, "Vm"),
        (Converter.PMIN, Converter.PMAX, "Pac"),
        (Converter.QMIN, Converter.QMAX, "Qac"),
    ):
        refuse(c[low] > c[high], f"has {name}min above {name}max")
    refuse((c[Converter.MMAX] > 0) & (c[Converter.MMIN] > c[Converter.MMAX]), "has Mmin above Mmax")
