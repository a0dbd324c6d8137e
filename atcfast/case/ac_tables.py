"""Turns raw tables into a case's padded, checked AC tables."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from atcfast._base.arrays import Floats, Ints, read_only
from atcfast.case.table_checks import TableChecker, as_matrix, padded
from atcfast.columns import Branch, Bus, BusType, Cost, CostModel, DcLine, Gen
from atcfast.errors import InputError


def bus_table(values: ArrayLike) -> Floats:
    bus = padded(as_matrix(values, "bus", len(Bus)), len(Bus))
    if not len(bus):
        raise InputError("the bus table is empty")
    check = TableChecker("bus", bus, lambda row: f"bus {bus[row, Bus.NUMBER]:.10g} (row {row + 1})")
    check.finite(Bus, unbounded=(Bus.VMAX, Bus.VMIN))
    check.bounds(Bus.VMIN, Bus.VMAX)
    check.bus_numbers(Bus.NUMBER)
    check.labels(Bus.AREA, Bus.ZONE)
    check.refuse(~np.isin(bus[:, Bus.TYPE], list(BusType)), Bus.TYPE, "it must be 1, 2, 3 or 4")
    return read_only(bus)


def gen_table(values: ArrayLike, bus: Floats) -> tuple[Floats, Ints]:
    """The table, and the bus row of each unit."""
    gen = padded(as_matrix(values, "gen", Gen.PMIN + 1), len(Gen))
    if not len(gen):
        raise InputError("the gen table is empty: a case needs at least one unit")
    # Converters leave NaN in the optional columns, where 0 is what stands for "not given".
    optional = [Gen.MBASE, *range(Gen.PC1, len(Gen))]
    gen[:, optional] = np.where(np.isnan(gen[:, optional]), 0.0, gen[:, optional])
    check = TableChecker("gen", gen, lambda row: f"unit {row + 1} (bus {gen[row, Gen.BUS]:.10g})")
    check.finite(list(Gen)[: Gen.PC1], unbounded=(Gen.QMAX, Gen.QMIN, Gen.PMAX, Gen.PMIN, Gen.MBASE))
    check.bounds(Gen.PMIN, Gen.PMAX)
    check.bounds(Gen.QMIN, Gen.QMAX)
    rows = check.bus_rows(Gen.BUS, bus[:, Bus.NUMBER])
    regulates = (gen[:, Gen.STATUS] > 0) & np.isin(bus[rows, Bus.TYPE], (BusType.PV, BusType.REF))
    check.refuse(regulates & (gen[:, Gen.VG] <= 0), Gen.VG, "a voltage set point must be positive")
    return read_only(gen), rows


def branch_table(values: ArrayLike, bus: Floats) -> tuple[Floats, Ints, Ints]:
    """The table, and the bus rows at each branch's ends."""
    given = as_matrix(values, "branch", Branch.STATUS + 1)
    branch = padded(given, len(Branch))
    if given.shape[1] < len(Branch):
        branch[:, [Branch.ANGMIN, Branch.ANGMAX]] = -360.0, 360.0
    check = TableChecker("branch", branch, lambda row: describe_branch(branch, row))
    ratings = (Branch.RATE_A, Branch.RATE_B, Branch.RATE_C)
    check.finite(Branch, unbounded=(*ratings, Branch.ANGMIN, Branch.ANGMAX))
    start, end = (
        check.bus_rows(Branch.FROM, bus[:, Bus.NUMBER]),
        check.bus_rows(Branch.TO, bus[:, Bus.NUMBER]),
    )
    check.refuse(~np.isin(branch[:, Branch.STATUS], (0, 1)), Branch.STATUS, "it must be 0 or 1")
    check.not_negative(*ratings, Branch.TAP)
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
    dcline = padded(as_matrix(values, "dcline", len(DcLine)), len(DcLine))
    check = TableChecker("dcline", dcline, lambda row: f"dcline {row + 1}")
    check.finite(DcLine, unbounded=list(DcLine)[DcLine.PMIN : DcLine.LOSS0])
    return (
        read_only(dcline),
        check.bus_rows(DcLine.FROM, bus[:, Bus.NUMBER]),
        check.bus_rows(DcLine.TO, bus[:, Bus.NUMBER]),
    )


def cost_table(values: ArrayLike, n_gen: int) -> Floats | None:
    cost = as_matrix(values, "gencost", Cost.FIRST)
    if not len(cost):
        return None
    if len(cost) not in (n_gen, 2 * n_gen):
        raise InputError(f"the gencost table has {len(cost)} rows for {n_gen} units")
    check = TableChecker("gencost", cost, lambda row: f"gencost row {row + 1}")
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
