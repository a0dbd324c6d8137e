"""Two- and three-winding transformers as MATPOWER branches.

PSS/E puts the impedance z between two ideal ratios, t1 and t2, each in pu of its bus's base voltage.
MATPOWER has one ratio, at the from end, so tap = t1/t2 and the impedance becomes z*t2^2. Three windings
meet at a star bus, each with its own ratio and its share of the pairwise impedances.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from atcfast.columns import Bus, BusType
from atcfast.io.psse.grid import Grid, Row, is_live, number_of
from atcfast.io.psse.records import Record, Sections

# Correction factors of the impedance, by ratio or by angle.
CorrectionTables = dict[int, tuple[list[float], list[complex]]]

_WINDING_OUT_AT_STATUS = {2: 1, 3: 2, 4: 0}
_PHASE_CONTROLS = (3, 5)
_STAR_VOLTAGE_BAND = (2.0, 0.0)  # A star point is no real bus, so its voltage limits nothing.
_ROUNDING_PU = 1e-9


@dataclass(frozen=True)
class Transformer:
    head: Record
    impedances: Record
    windings: list[Record]


@dataclass(frozen=True)
class _Winding:
    bus: Row
    ratio: float
    nominal_pu: float
    shift: float
    ratings: list[float]
    correction: complex


def read_transformers(raw: Sections) -> list[Transformer]:
    return [
        Transformer(
            head,
            raw.continuation("transformer"),
            [raw.continuation("transformer") for _ in range(3 if head.integer(2) else 2)],
        )
        for head in raw.section("transformer")
    ]


def read_correction_tables(raw: Sections, version: int) -> CorrectionTables:
    tables: CorrectionTables = {}
    width = 2 if version < 34 else 3
    for head in raw.section("impedance correction"):
        values = _numbers(head)[1:]
        # From version 34 a table goes on over full lines of six points, up to a point of zeros.
        while width == 3 and values and len(values) % 18 == 0 and any(values[-3:]):
            values += _numbers(raw.continuation("impedance correction"))
        points = [values[start : start + width] for start in range(0, len(values) - width + 1, width)]
        points = [point for point in points if any(point[1:])]
        positions = [point[0] for point in points]
        if not points or positions != sorted(positions):
            raise head.error("an impedance correction table needs points in rising order")
        tables[head.integer(0)] = positions, [complex(*point[1:]) for point in points]
    return tables


def _numbers(record: Record) -> list[float]:
    return [record.number(position) for position, text in enumerate(record.fields) if text]


def add_transformer(grid: Grid, transformer: Transformer, tables: CorrectionTables) -> None:
    head = transformer.head
    windings = [_winding(grid, transformer, side, tables) for side in range(len(transformer.windings))]
    name = "_".join([*(str(number_of(winding.bus)) for winding in windings), head.text(3, "1")])
    status = head.code(11, "the status", range(2 if len(windings) == 2 else 5))
    first, second = windings[:2]
    magnetising = _magnetising(grid, transformer, first)
    if len(windings) == 2:
        impedance = _impedance(grid, transformer, 0) * first.correction * second.ratio**2
        ends, tap = (first.bus, second.bus), first.ratio / second.ratio
        grid.add_branch(
            head,
            name,
            ends,
            impedance,
            first.ratings,
            status == 1,
            circuit=head.text(3, "1"),
            is_transformer=True,
            tap=tap,
            shift=first.shift,
        )
        energised = status == 1 and is_live(*ends)
        if energised and magnetising.imag:
            grid.magnetising.append((len(grid.branch.values) - 1, magnetising.imag))
            magnetising = complex(magnetising.real)
    else:
        energised = _add_star(grid, transformer, windings, name, status)
    if energised and magnetising:
        grid.add_magnetising_shunt(first.bus, magnetising, name)
    control = 6 if grid.version < 34 else 15
    if status and any(record.integer(control) > 0 for record in transformer.windings):
        grid.note("tap changers and phase shifters stay at their stored positions", name)


def _add_star(grid: Grid, transformer: Transformer, windings: list[_Winding], name: str, status: int) -> bool:
    """Returns whether the first winding is in service."""
    head, data = transformer.head, transformer.impedances
    if grid.version >= 34 and head.integer(21) and any(winding.correction != 1 for winding in windings):
        raise head.error("impedance correction between pairs of windings (ZCOD = 1) is not supported")
    on = [status > 0 and _WINDING_OUT_AT_STATUS.get(status) != side for side in range(3)]
    live = [flag and is_live(winding.bus) for flag, winding in zip(on, windings, strict=True)]
    star = list(windings[0].bus)
    star[Bus.NUMBER] = grid.largest_bus_number + 1
    star[Bus.TYPE] = BusType.PQ if any(live) else BusType.ISOLATED
    star[Bus.PD] = star[Bus.QD] = star[Bus.GS] = star[Bus.BS] = 0.0
    star[Bus.VM], star[Bus.VA] = data.number(9, 1.0), data.number(10)
    star[Bus.VMAX], star[Bus.VMIN] = _STAR_VOLTAGE_BAND
    grid.add_bus(head, f"star {name}", star, grid.owners[number_of(windings[0].bus)])
    grid.star_buses.append([star[Bus.NUMBER]])
    grid.note("three-winding transformers have a new bus as their star point", number_of(star))
    pairs = [_impedance(grid, transformer, pair) for pair in range(3)]  # 1-2, 2-3, 3-1
    for side, winding in enumerate(windings):
        leg = (pairs[side] + pairs[side - 1] - pairs[side - 2]) / 2 * winding.correction
        if abs(leg.imag) < _ROUNDING_PU:
            leg = complex(leg.real, 0.0)
        grid.add_branch(
            head, f"{name}_w{side + 1}", (winding.bus, star), leg, winding.ratings, on[side],
            circuit=head.text(3, "1"), is_transformer=True, tap=winding.ratio, shift=winding.shift,
        )  # fmt: skip
    return live[0]


def _winding(grid: Grid, transformer: Transformer, side: int, tables: CorrectionTables) -> _Winding:
    record, bus = transformer.windings[side], grid.bus_at(transformer.head, side)
    units = transformer.head.code(4, "CW", range(1, 4))
    base_kv, nominal_kv = bus[Bus.BASE_KV], record.number(1)
    if base_kv <= 0 and (units == 2 or (units == 3 and nominal_kv)):
        raise record.error(f"the winding's voltage is in kV, but bus {number_of(bus)} has no base voltage")
    nominal_pu = nominal_kv / base_kv if nominal_kv > 0 and base_kv > 0 else 1.0
    ratio = record.number(0, base_kv) / base_kv if units == 2 else record.number(0, 1.0)
    ratio *= nominal_pu if units == 3 else 1.0
    if record.number(0, 1.0) == 0:
        ratio = 1.0
        grid.note("a winding's ratio of 0 is taken as 1, as MATPOWER means it, at buses", number_of(bus))
    if not 1e-3 < ratio < 1e3:
        raise record.error(f"the winding's ratio of {ratio:g} pu is impossible")
    shift = record.number(2)
    correction: complex = 1.0
    if table := record.integer(13 if grid.version < 34 else 22 if grid.version == 34 else 23):
        if table not in tables:
            raise record.error(f"there is no impedance correction table {table}")
        positions, factors = tables[table]
        by_angle = abs(record.integer(6 if grid.version < 34 else 15)) in _PHASE_CONTROLS
        by_angle |= positions[0] < 0.5 or positions[-1] > 1.5
        correction = complex(np.interp(shift if by_angle else ratio, positions, factors))
    return _Winding(bus, ratio, nominal_pu, shift, [record.number(k) for k in (3, 4, 5)], correction)


def _winding_mva(grid: Grid, transformer: Transformer, pair: int) -> float:
    mva = transformer.impedances.number(3 * pair + 2, grid.base_mva)
    if mva < 1e-6:
        raise transformer.impedances.error(f"the winding's MVA base must be positive, not {mva:g}")
    return mva


def _impedance(grid: Grid, transformer: Transformer, pair: int) -> complex:
    """Between two windings, in pu on the system's MVA base."""
    record = transformer.impedances
    units = transformer.head.code(5, "CZ", range(1, 4))
    r, x = record.number(3 * pair), record.number(3 * pair + 1, None)
    if units == 1:
        return complex(r, x)
    mva = _winding_mva(grid, transformer, pair)
    if units == 3:  # The load loss in W, and the magnitude of the impedance.
        r /= 1e6 * mva
        if abs(x) < abs(r):
            raise record.error(f"the load loss gives r = {r:g} pu, more than the whole impedance of {x:g} pu")
        x = math.copysign(math.sqrt(x * x - r * r), x)
    return complex(r, x) * grid.base_mva / mva


def _magnetising(grid: Grid, transformer: Transformer, first: _Winding) -> complex:
    """At the first winding's bus, in pu on the system's bases."""
    head = transformer.head
    if head.code(6, "CM", range(1, 3)) == 1:
        return complex(head.number(7), head.number(8))
    # The no-load loss in W, and the exciting current in pu of the winding's own bases.
    conductance = head.number(7) / 1e6 / grid.base_mva
    magnitude = head.number(8) * _winding_mva(grid, transformer, 0) / grid.base_mva
    # Files often give the loss alone, with a current of 0.
    susceptance = -math.sqrt(max(magnitude**2 - conductance**2, 0.0))
    return complex(conductance, susceptance) / first.nominal_pu**2
