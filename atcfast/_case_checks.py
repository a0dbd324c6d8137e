"""Turns raw tables into a case's padded, checked arrays."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from atcfast._arrays import Bools, Floats, Ints, read_only
from atcfast.columns import Branch, Bus, BusType, Cost, CostModel, DcLine, Gen
from atcfast.errors import InputError

LARGEST_NUMBER = 2**31 - 1


class RowError(InputError):
    """A fault in one row. A reader that knows where the row came from adds its line."""

    def __init__(self, message: str, table: str = "", index: int = 0) -> None:
        super().__init__(message)
        self.table = table
        self.index = index


def as_matrix(values: ArrayLike, name: str, least_columns: int) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError
        table = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"the {name} table must be rows of real numbers, all of one length") from None
    if table.size == 0:
        return np.zeros((0, least_columns))
    if table.ndim != 2 or table.shape[1] < least_columns:
        raise InputError(
            f"the {name} table has shape {table.shape}, but needs rows of at least {least_columns} columns"
        )
    return table


def _padded(values: ArrayLike, name: str, least_columns: int, columns: int) -> Floats:
    given = as_matrix(values, name, least_columns)[:, :columns]
    table = np.zeros((len(given), columns))
    table[:, : given.shape[1]] = given
    return table


@dataclass(frozen=True)
class _Checker:
    name: str
    table: Floats
    describe: Callable[[int], str]

    def refuse(self, bad: Bools, column: IntEnum, cause: str) -> None:
        if bad.any():
            row = int(bad.argmax())
            found = f"{column.name} = {self.table[row, column]:.10g}"
            raise RowError(f"{self.describe(row)} has {found}: {cause}", self.name, row)

    def finite(self, columns: Iterable[IntEnum], unbounded: Iterable[IntEnum] = ()) -> None:
        may_be_infinite = set(unbounded)
        for column in columns:
            values = self.table[:, column]
            self.refuse(np.isnan(values), column, "a number is needed")
            if column not in may_be_infinite:
                self.refuse(np.isinf(values), column, "it must be finite")

    def bounds(self, lower: IntEnum, upper: IntEnum) -> None:
        self.refuse(self.table[:, lower] == np.inf, lower, "a lower limit cannot be +infinity")
        self.refuse(self.table[:, upper] == -np.inf, upper, "an upper limit cannot be -infinity")

    def bus_rows(self, column: IntEnum, bus: Floats) -> Ints:
        numbers = bus[:, Bus.NUMBER]
        order = np.argsort(numbers)
        wanted = self.table[:, column]
        rows = order[np.searchsorted(numbers[order], wanted).clip(max=len(order) - 1)]
        self.refuse(numbers[rows] != wanted, column, "there is no such bus")
        return read_only(rows)


def bus_table(values: ArrayLike) -> Floats:
    bus = _padded(values, "bus", len(Bus), len(Bus))
    if not len(bus):
        raise InputError("the bus table is empty")
    check = _Checker("bus", bus, lambda row: f"bus {bus[row, Bus.NUMBER]:.10g} (row {row + 1})")
    check.finite(Bus, unbounded=(Bus.VMAX, Bus.VMIN))
    check.bounds(Bus.VMIN, Bus.VMAX)
    for column in (Bus.NUMBER, Bus.AREA, Bus.ZONE):
        labels = bus[:, column]
        bad = (labels != np.floor(labels)) | (labels < 0) | (labels > LARGEST_NUMBER)
        check.refuse(bad, column, f"it must be a whole number from 0 to {LARGEST_NUMBER}")
    repeated = np.ones(len(bus), dtype=bool)
    repeated[np.unique(bus[:, Bus.NUMBER], return_index=True)[1]] = False
    check.refuse(repeated, Bus.NUMBER, "an earlier bus has the same number")
    check.refuse(~np.isin(bus[:, Bus.TYPE], list(BusType)), Bus.TYPE, "it must be 1, 2, 3 or 4")
    return read_only(bus)


def gen_table(values: ArrayLike, bus: Floats) -> tuple[Floats, Ints]:
    """The table, and the bus row of each unit."""
    gen = _padded(values, "gen", Gen.PMIN + 1, len(Gen))
    if not len(gen):
        raise InputError("the gen table is empty: a case needs at least one unit")
    # Converters leave NaN in the optional columns, where 0 is what stands for "not given".
    optional = [Gen.MBASE, *range(Gen.PC1, len(Gen))]
    gen[:, optional] = np.where(np.isnan(gen[:, optional]), 0.0, gen[:, optional])
    check = _Checker("gen", gen, lambda row: f"unit {row + 1} (bus {gen[row, Gen.BUS]:.10g})")
    check.finite(list(Gen)[: Gen.PC1], unbounded=(Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN, Gen.MBASE))
    check.bounds(Gen.PMIN, Gen.PMAX)
    check.bounds(Gen.QMIN, Gen.QMAX)
    rows = check.bus_rows(Gen.BUS, bus)
    regulates = (gen[:, Gen.STATUS] > 0) & np.isin(bus[rows, Bus.TYPE], (BusType.PV, BusType.REF))
    check.refuse(regulates & (gen[:, Gen.VG] <= 0), Gen.VG, "a voltage set point must be positive")
    return read_only(gen), rows


def branch_table(values: ArrayLike, bus: Floats) -> tuple[Floats, Ints, Ints]:
    """The table, and the bus rows at each branch's ends."""
    given = as_matrix(values, "branch", Branch.STATUS + 1)
    branch = _padded(given, "branch", Branch.STATUS + 1, len(Branch))
    if given.shape[1] < len(Branch):
        branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = -360.0, 360.0
    check = _Checker("branch", branch, lambda row: describe_branch(branch, row))
    ratings = (Branch.RATE_A, Branch.RATE_B, Branch.RATE_C)
    check.finite(Branch, unbounded=(*ratings, Branch.ANGMIN, Branch.ANGMAX))
    start, end = check.bus_rows(Branch.FROM, bus), check.bus_rows(Branch.TO, bus)
    check.refuse(~np.isin(branch[:, Branch.STATUS], (0, 1)), Branch.STATUS, "it must be 0 or 1")
    for column in (*ratings, Branch.TAP):
        check.refuse(branch[:, column] < 0, column, "it cannot be negative")
    live = bus[:, Bus.TYPE] != BusType.ISOLATED
    in_service = (branch[:, Branch.STATUS] > 0) & live[start] & live[end]
    check.refuse(in_service & (start == end), Branch.TO, "it joins a bus to itself")
    no_reactance = in_service & (branch[:, Branch.X] == 0)
    advice = "give it a small reactance or merge its buses"
    check.refuse(no_reactance & (branch[:, Branch.R] == 0), Branch.X, f"zero impedance; {advice}")
    check.refuse(no_reactance, Branch.X, f"the DC model cannot carry zero reactance; {advice}")
    return read_only(branch), start, end


def describe_branch(branch: Floats, row: int) -> str:
    return f"branch {row + 1} ({branch[row, Branch.FROM]:.10g}-{branch[row, Branch.TO]:.10g})"


def dcline_table(values: ArrayLike, bus: Floats) -> tuple[Floats, Ints, Ints]:
    """The table, and the bus rows at each line's ends."""
    dcline = _padded(values, "dcline", len(DcLine), len(DcLine))
    check = _Checker("dcline", dcline, lambda row: f"dcline {row + 1}")
    check.finite(DcLine, unbounded=list(DcLine)[DcLine.PMIN : DcLine.LOSS0])
    return read_only(dcline), check.bus_rows(DcLine.FROM, bus), check.bus_rows(DcLine.TO, bus)


def cost_table(values: ArrayLike, n_gen: int) -> Floats | None:
    cost = as_matrix(values, "gencost", Cost.FIRST)
    if not len(cost):
        return None
    if len(cost) not in (n_gen, 2 * n_gen):
        raise InputError(f"the gencost table has {len(cost)} rows for {n_gen} units")
    check = _Checker("gencost", cost, lambda row: f"gencost row {row + 1}")
    check.finite(list(Cost)[: Cost.FIRST])
    model, count = cost[:, Cost.MODEL], cost[:, Cost.COUNT]
    check.refuse(~np.isin(model, list(CostModel)), Cost.MODEL, "it must be 1 (piecewise) or 2 (polynomial)")
    check.refuse((count < 0) | (count != np.floor(count)), Cost.COUNT, "it must be a whole number")
    per_term = np.where(model == CostModel.PIECEWISE_LINEAR, 2, 1)
    check.refuse(count > (cost.shape[1] - Cost.FIRST) / per_term, Cost.COUNT, "the row holds fewer terms")
    used = np.arange(cost.shape[1]) < (Cost.FIRST + per_term * count)[:, None]
    not_finite = np.asarray((used & ~np.isfinite(cost)).any(axis=1))
    check.refuse(not_finite, Cost.COUNT, "one of its terms is not finite")
    return read_only(cost)
