"""Walks a RAW file's sections in their fixed order."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from atcfast.case import Case
from atcfast.columns import Bus, BusType, Gen
from atcfast.errors import InputError
from atcfast.io.building import CaseBuilder, listed
from atcfast.io.load_models import DependentLoad
from atcfast.io.psse import dc_lines, transformers
from atcfast.io.psse.grid import Grid, Unmodelled, is_live, number_of
from atcfast.io.psse.magnetising import place_magnetising
from atcfast.io.psse.rawx import RawxFile
from atcfast.io.psse.records import RawFile, Sections
from atcfast.io.psse.regulation import regulation_rows
from atcfast.io.psse.stored_state import settle_open_devices
from atcfast.io.text import read_text

OLDEST_VERSION, NEWEST_VERSION = 29, 36
_TABLES = ("bus", "gen", "branch", "dcline")


def read_raw_file(path: Path, builder: CaseBuilder) -> Case:
    return _read(RawFile(read_text(path), builder.where), builder)


def read_rawx_file(path: Path, builder: CaseBuilder) -> Case:
    return _read(RawxFile(read_text(path), builder), builder)


def _read(raw: Sections, builder: CaseBuilder) -> Case:
    grid = _empty_grid(raw)
    if raw.header.integer(0, None) == 0:
        return _read_grid(raw, grid, builder)
    builder.note("IC is not 0, which marks changes to another case, but the file holds a whole grid")
    refusal = "IC is not 0, and this file holds changes to another case, not a whole grid"
    try:
        case = _read_grid(raw, grid, builder)
    except InputError as error:
        raise raw.header.error(
            f"{refusal} ({str(error).removeprefix(builder.where).lstrip(',: ')})"
        ) from None
    if BusType.REF not in case.bus[:, Bus.TYPE] or not case.n_branch:
        raise raw.header.error(refusal)
    return case


def _read_grid(raw: Sections, grid: Grid, builder: CaseBuilder) -> Case:
    if grid.version >= 34 and raw.starts_with_settings():
        raw.skip("system-wide")
    _read_buses(raw, grid)
    _read_loads(raw, grid)
    for record in raw.section("fixed shunt") if grid.version >= 31 else ():
        mva = complex(record.number(3), record.number(4)) * record.is_on(2)
        grid.list_device("shunt", grid.bus_at(record, 0), record.text(1, "1"), mva)
        grid.add_shunt(grid.bus_at(record, 0), mva / grid.base_mva)
    if grid.version >= 36 and (
        droops := [each.text(0) for each in raw.section("voltage droop") if each.is_on(1)]
    ):
        builder.warn(f"units hold their set points, without the voltage droop of {listed(droops)}")
    _read_units(raw, grid)
    _read_lines(raw, grid)
    pending = transformers.read_transformers(raw)
    areas = [(record.integer(0), record.text(4)) for record in raw.section("area")]
    dc_lines.read_line_commutated(raw, grid)
    dc_lines.read_voltage_source(raw, grid)
    if grid.version < 31:
        _read_switched_shunts(raw, grid)
    tables = transformers.read_correction_tables(raw, grid.version)
    _read_multi_terminal_dc(raw, grid)
    for record in raw.section("multi-section line"):
        grid.note(
            "the sections of multi-section lines trip one by one",
            f"{record.integer(0)}-{abs(record.integer(1))}",
        )
    zones = [(record.integer(0), record.text(1)) for record in raw.section("zone")]
    raw.skip("inter-area transfer")
    owners = [(record.integer(0), record.text(1)) for record in raw.section("owner")]
    _read_facts(raw, grid)
    if grid.version >= 31:
        _read_switched_shunts(raw, grid)
        _read_last_sections(raw, grid, builder)
    for transformer in pending:
        transformers.add_transformer(grid, transformer, tables)
    regulation, load_model = regulation_rows(grid), grid.load_model_rows()
    place_magnetising(grid)
    settle_open_devices(grid, builder)
    rates_current = np.where(grid.is_transformer, raw.header.number(3) > 0, raw.header.number(4) > 0)
    for text, elements in grid.notes.items():
        builder.note(f"{text}: {listed(list(elements))}")
    return builder.build(
        base_mva=grid.base_mva,
        bus=grid.bus.values,
        gen=grid.gen.values,
        branch=grid.branch.values,
        dcline=grid.dcline.values,
        regulation=regulation,
        current_scale=np.repeat(rates_current[:, None] * 1.0, 2, axis=1),
        fixed_load=[[bus, mw] for bus, mw in grid.fixed_load_mw.items() if mw],
        load_model=load_model,
        emergency_band=grid.emergency_band,
        star_buses=grid.star_buses,
        bus_names=grid.bus.names,
        gen_names=grid.gen.names,
        branch_names=grid.branch.names,
        area_names=areas,
        zone_names=zones,
        owner_names=owners,
        bus_owners=grid.owners.values(),
        gen_ids=grid.gen.ids,
        circuit_ids=grid.branch.ids,
        devices=grid.devices,
        line_of=lambda table, row: (
            getattr(grid, table).lines[row] if table in _TABLES and isinstance(raw, RawFile) else None
        ),
    )


def _empty_grid(raw: Sections) -> Grid:
    header, version, base_mva = raw.header, raw.version(), raw.header.number(1, 100.0)
    if not OLDEST_VERSION <= version <= NEWEST_VERSION:
        found = f"RAW version {version}" if version else f"a RAW file older than version {OLDEST_VERSION}"
        way_out = "save it from PSS/E as version 33" + ", or convert it with MATPOWER's psse2mpc" * (
            version < OLDEST_VERSION
        )
        raise header.error(f"{found} is not supported, only {OLDEST_VERSION} to {NEWEST_VERSION}: {way_out}")
    if base_mva < 1e-6:
        raise header.error(f"the MVA base must be positive, not {base_mva:g}")
    return Grid(base_mva, version)


def _read_buses(raw: Sections, grid: Grid) -> None:
    for record in raw.section("bus"):
        row, name = [0.0] * len(Bus), record.text(1)
        # Before version 31 the shunt stands in this record, the owner comes last, and there is no band.
        area, zone, owner, vm, va = (4, 5, 6, 7, 8) if grid.version >= 31 else (6, 7, 10, 8, 9)
        row[Bus.NUMBER], row[Bus.BASE_KV] = record.integer(0, None), record.number(2)
        row[Bus.TYPE] = record.code(3, "the bus type", range(1, 5))
        row[Bus.AREA], row[Bus.ZONE] = record.integer(area, 1), record.integer(zone, 1)
        row[Bus.VM], row[Bus.VA] = record.number(vm, 1.0), record.number(va)
        row[Bus.VMAX], row[Bus.VMIN] = 1.1, 0.9
        grid.add_bus(record, name, row, record.integer(owner, 1))
        if grid.version < 31:
            row[Bus.GS], row[Bus.BS] = record.number(4), record.number(5)
            if row[Bus.GS] or row[Bus.BS]:
                grid.list_device("shunt", row, "1", complex(row[Bus.GS], row[Bus.BS]))
            continue
        row[Bus.VMAX], row[Bus.VMIN] = record.number(9, 1.1), record.number(10, 0.9)
        emergency = [record.number(11, row[Bus.VMAX]), record.number(12, row[Bus.VMIN])]
        if emergency != [row[Bus.VMAX], row[Bus.VMIN]] and emergency[0] > emergency[1]:
            grid.emergency_band.append([row[Bus.NUMBER], *emergency])


def _read_loads(raw: Sections, grid: Grid) -> None:
    for record in raw.section("load"):
        bus = grid.bus_at(record, 0)
        if not record.is_on(2):
            grid.list_device("load", bus, record.text(1, "1"), 0j)
            continue
        power, current, admittance = (complex(record.number(k), record.number(k + 1)) for k in (5, 7, 9))
        if grid.version >= 34 and record.integer(16):
            power -= complex(record.number(14), record.number(15))  # Generation behind the meter.
        admittance = admittance.conjugate()  # YQ is positive for a capacitor
        power += current + admittance
        grid.list_device("load", bus, record.text(1, "1"), power)
        bus[Bus.PD] += power.real
        bus[Bus.QD] += power.imag
        if grid.version >= 32 and not record.integer(12, 1):
            grid.fixed_load_mw[number_of(bus)] = grid.fixed_load_mw.get(number_of(bus), 0.0) + power.real
            grid.note("loads with SCALE = 0 stay as they are when loads are scaled, at buses", number_of(bus))
        for kind, position, column in (("area", 3, Bus.AREA), ("zone", 4, Bus.ZONE)):
            if record.integer(position) not in (0, bus[column]):
                grid.note(f"loads count in their bus's {kind}, not in their own, at buses", number_of(bus))
        if current or admittance:
            load = grid.dependent_loads.setdefault(number_of(bus), DependentLoad())
            load.current += current
            load.admittance += admittance


def _read_units(raw: Sections, grid: Grid) -> None:
    shift = int(grid.version >= 35)  # Version 35 has one more field, NREG, after the regulated bus.
    for record in raw.section("generator"):
        bus = grid.bus_at(record, 0)
        name = f"{number_of(bus)}_{record.text(1, '1')}"
        row = [0.0] * (Gen.PMIN + 1)
        row[Gen.BUS], row[Gen.PG], row[Gen.QG] = bus[Bus.NUMBER], record.number(2), record.number(3)
        row[Gen.QMAX], row[Gen.QMIN] = record.number(4, 9999.0), record.number(5, -9999.0)
        row[Gen.VG], row[Gen.MBASE] = record.number(6, 1.0), record.number(8 + shift, grid.base_mva)
        row[Gen.PMAX], row[Gen.PMIN] = record.number(16 + shift, 9999.0), record.number(17 + shift, -9999.0)
        wind_mode, power_factor = record.integer(26 + 2 * shift), record.number(27 + 2 * shift, 1.0)
        if wind_mode in (2, 3) and 0 < abs(power_factor) <= 1:
            reactive = row[Gen.PG] * math.tan(math.acos(power_factor))
            row[Gen.QMIN], row[Gen.QMAX] = (
                (reactive, reactive) if wind_mode == 3 else (-abs(reactive), abs(reactive))
            )
        if record.number(11 + shift) or record.number(12 + shift):
            grid.note("step-up transformers in units' own records are left out, with their Mvar", name)
        grid.gen.add(record, name, row, record.text(1, "1"))
        if record.is_on(14 + shift) and bus[Bus.TYPE] == BusType.PQ:
            grid.units_at_load_buses.append(len(grid.gen.values) - 1)
        elif record.is_on(14 + shift):
            row[Gen.STATUS] = 1
            grid.add_regulating_unit(bus, row, record.integer(7), record.number(15 + shift, 100.0))


def _read_lines(raw: Sections, grid: Grid) -> None:
    first_rating, first_shunt = (6, 9) if grid.version < 34 else (7, 19)
    rating_sets: dict[str, list[float]] = {"": [0.0] * 3}
    for record in raw.section("rating set") if grid.version >= 36 else ():
        rating_sets[record.text(0)] = [record.number(k) for k in (2, 3, 4)]
    for record in raw.section("branch"):
        ends = grid.bus_at(record, 0), grid.bus_at(record, 1)
        name = f"{number_of(ends[0])}_{number_of(ends[1])}_{record.text(2, '1')}"
        on = record.is_on(first_shunt + 4)
        shunts = [complex(record.number(k), record.number(k + 1)) for k in (first_shunt, first_shunt + 2)]
        # The susceptance that both ends share is charging, and trips with the line.
        shared = sorted([shunts[0].imag, 0.0, shunts[1].imag])[1]
        if on and is_live(*ends) and any(shunt != 1j * shared for shunt in shunts):
            for bus, shunt in zip(ends, shunts, strict=True):
                grid.add_shunt(bus, shunt - 1j * shared)
            grid.note("unequal line shunts are bus shunts, which stay when the line trips", name)
        impedance = complex(record.number(3), record.number(4, None))
        # Some releases of version 36 have a flag between the status and the metered end, which is 1 or 2.
        if grid.version >= 36 and record.text(25) in ("1", "2") and record.integer(24):
            raise record.error("a bypassed line is not modelled: give it its bypassed impedance")
        ratings = [record.number(first_rating + k) for k in range(3)]
        grid.add_branch(
            record,
            name,
            ends,
            impedance,
            ratings,
            on,
            circuit=record.text(2, "1"),
            charging=record.number(5) + 2 * shared,
        )
    for record in raw.section("switching device") if grid.version >= 34 else ():
        ends = grid.bus_at(record, 0), grid.bus_at(record, 1)
        name = f"{number_of(ends[0])}_{number_of(ends[1])}_{record.text(2, '1')}"
        if grid.version >= 36 and record.has_text(4):
            if record.text(4) not in rating_sets:
                raise record.error(f"there is no rating set {record.text(4)!r}")
            ratings, status = rating_sets[record.text(4)], 5
        else:
            ratings, status = [record.number(k) for k in (4, 5, 6)], 16
        closed = record.code(status, "the status", range(3)) > 0  # 2 is stuck closed.
        grid.add_branch(
            record, name, ends, 1j * record.number(3, 1e-4), ratings, closed, circuit=record.text(2, "1")
        )


def _read_multi_terminal_dc(raw: Sections, grid: Grid) -> None:
    for record in raw.section("multi-terminal DC"):
        counts = [record.integer(k, None) for k in (1, 2, 3)]
        parts = [raw.continuation("multi-terminal DC") for _ in range(sum(counts))]
        if record.integer(4):
            terminals = [grid.bus_at(converter, 0) for converter in parts[: counts[0]]]
            grid.unmodelled.append(
                Unmodelled(record, f"the multi-terminal DC line {record.text(0)!r}", terminals)
            )


def _read_facts(raw: Sections, grid: Grid) -> None:
    for record in raw.section("FACTS"):
        bus = grid.bus_at(record, 1)
        if not record.integer(3, 1):
            continue
        if record.integer(2):
            what = f"the series FACTS device {record.text(0)!r}"
            grid.unmodelled.append(Unmodelled(record, what, [bus, grid.bus_at(record, 2)]))
            continue
        voltage, limit = record.number(6, 1.0), record.number(7, 9999.0)
        unit = grid.add_compensator(record, record.text(0), bus, voltage, (-limit, limit))
        if grid.version >= 31 and record.integer(19) not in (0, number_of(bus)):
            grid.add_regulating_unit(bus, unit, record.integer(19), record.number(14, 100.0))


def _read_switched_shunts(raw: Sections, grid: Grid) -> None:
    for record in raw.section("switched shunt"):
        bus = grid.bus_at(record, 0)
        if grid.version >= 32:
            status, susceptance = (3, 9) if grid.version < 35 else (4, 11)
            is_on = record.is_on(status)
        else:  # Version 29 has no RMPCT before the name.
            is_on, susceptance = (
                True,
                6 if record.has_text(5) or (grid.version < 30 and not record.has_text(6)) else 7,
            )
        mvar = record.number(susceptance) if is_on else 0.0
        grid.list_device("switched shunt", bus, record.text(1, "1") if grid.version >= 35 else "1", 1j * mvar)
        if is_on:
            bus[Bus.BS] += mvar
            grid.note("switched shunts stay at their stored susceptance, at buses", number_of(bus))


def _read_last_sections(raw: Sections, grid: Grid, builder: CaseBuilder) -> None:
    """Many programs end the file before these."""
    for record in raw.section("GNE device", optional=True):
        raise record.error(
            f"the GNE device {record.text(0)!r} follows a user's own model, which cannot be read"
        )
    for record in raw.section("induction machine", optional=True):
        if record.is_on(2):
            bus = grid.bus_at(record, 0)
            grid.unmodelled.append(
                Unmodelled(record, f"the induction machine at bus {number_of(bus)}", [bus])
            )
    if grid.version >= 36:
        raw.skip("load type", optional=True)
        if interfaces := [record.text(0) for record in raw.section("interface", optional=True)]:
            builder.warn(
                f"the file's interfaces are not watched; give them as flowgates: {listed(interfaces)}"
            )
        raw.skip("interface element", optional=True)
    open_switches = []
    for station in raw.section("substation", optional=True):
        raw.skip("substation node")
        switches = raw.section("substation switch")
        open_switches += [
            f"{record.text(3)} in {station.text(1)}" for record in switches if not record.integer(5, 1)
        ]
        raw.skip("substation terminal")
    if open_switches:
        builder.warn(
            f"buses are taken as listed, and not split at open substation switches: {listed(open_switches)}"
        )
