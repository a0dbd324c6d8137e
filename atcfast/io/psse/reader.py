"""Walks a RAW file's sections in their fixed order."""

from __future__ import annotations

import math
from pathlib import Path

from atcfast.case import Case
from atcfast.columns import Bus, BusType, Gen
from atcfast.io.building import CaseBuilder, listed
from atcfast.io.load_models import DependentLoad
from atcfast.io.psse import dc_lines, transformers
from atcfast.io.psse.grid import Grid, is_live, number_of
from atcfast.io.psse.magnetising import place_magnetising
from atcfast.io.psse.records import RawFile
from atcfast.io.psse.regulation import regulation_rows
from atcfast.io.text import read_text


def read_raw_file(path: Path, builder: CaseBuilder) -> Case:
    raw = RawFile(read_text(path), builder.where)
    grid = _empty_grid(raw)
    if grid.version >= 34 and raw.starts_with_settings():
        raw.skip("system-wide")
    _read_buses(raw, grid)
    _read_loads(raw, grid)
    for record in raw.section("fixed shunt"):
        mva = complex(record.number(3), record.number(4)) * record.is_on(2)
        grid.list_device("shunt", grid.bus_at(record, 0), record.text(1, "1"), mva)
        grid.add_shunt(grid.bus_at(record, 0), mva / grid.base_mva)
    _read_units(raw, grid, builder)
    _read_lines(raw, grid)
    pending = transformers.read_transformers(raw)
    areas = [(record.integer(0), record.text(4)) for record in raw.section("area")]
    dc_lines.read_line_commutated(raw, grid)
    dc_lines.read_voltage_source(raw, grid)
    tables = transformers.read_correction_tables(raw, grid.version)
    _refuse_multi_terminal_dc(raw)
    raw.skip("multi-section line")
    zones = [(record.integer(0), record.text(1)) for record in raw.section("zone")]
    raw.skip("inter-area transfer")
    owners = [(record.integer(0), record.text(1)) for record in raw.section("owner")]
    _read_facts(raw, grid)
    _read_switched_shunts(raw, grid)
    _read_last_sections(raw, builder)
    for transformer in pending:
        transformers.add_transformer(grid, transformer, tables)
    regulation, load_model = regulation_rows(grid), grid.load_model_rows()
    place_magnetising(grid)
    for text, elements in grid.notes.items():
        builder.note(f"{text}: {listed(list(elements))}")
    return builder.build(
        base_mva=grid.base_mva,
        bus=grid.bus.values,
        gen=grid.gen.values,
        branch=grid.branch.values,
        dcline=grid.dcline.values,
        regulation=regulation,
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
        line_of=lambda table, row: getattr(grid, table).lines[row],
    )


def _empty_grid(raw: RawFile) -> Grid:
    header = raw.header
    if header.integer(0, None) != 0:
        raise header.error("IC is not 0, so this file holds changes to another case and not a whole grid")
    version, base_mva = header.integer(2), header.number(1, 100.0)
    if not 32 <= version <= 35:
        found = f"RAW version {version}" if version else "a RAW file without a version (30 or older)"
        raise header.error(f"{found} is not supported: save it as version 32 to 35")
    if base_mva < 1e-6:
        raise header.error(f"the MVA base must be positive, not {base_mva:g}")
    return Grid(base_mva, version)


def _read_buses(raw: RawFile, grid: Grid) -> None:
    for record in raw.section("bus"):
        row = [0.0] * len(Bus)
        name = record.text(1)
        row[Bus.NUMBER], row[Bus.BASE_KV] = record.integer(0, None), record.number(2)
        row[Bus.TYPE] = record.code(3, "the bus type", range(1, 5))
        row[Bus.AREA], row[Bus.ZONE] = record.integer(4, 1), record.integer(5, 1)
        row[Bus.VM], row[Bus.VA] = record.number(7, 1.0), record.number(8)
        row[Bus.VMAX], row[Bus.VMIN] = record.number(9, 1.1), record.number(10, 0.9)
        grid.add_bus(record, name, row, record.integer(6, 1))
        emergency = [record.number(11, row[Bus.VMAX]), record.number(12, row[Bus.VMIN])]
        if emergency != [row[Bus.VMAX], row[Bus.VMIN]] and emergency[0] > emergency[1]:
            grid.emergency_band.append([row[Bus.NUMBER], *emergency])


def _read_loads(raw: RawFile, grid: Grid) -> None:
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
        if current or admittance:
            load = grid.dependent_loads.setdefault(number_of(bus), DependentLoad())
            load.current += current
            load.admittance += admittance


def _read_units(raw: RawFile, grid: Grid, builder: CaseBuilder) -> None:
    shift = int(grid.version >= 35)  # Version 35 has one more field, NREG, after the regulated bus.
    at_load_buses = []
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
        grid.gen.add(record, name, row, record.text(1, "1"))
        if record.is_on(14 + shift) and bus[Bus.TYPE] == BusType.PQ:
            at_load_buses.append(name)
        elif record.is_on(14 + shift):
            row[Gen.STATUS] = 1
            grid.add_regulating_unit(bus, row, record.integer(7), record.number(15 + shift, 100.0))
    if at_load_buses:
        builder.warn(f"units at buses of type 1 are out of service, as in PSS/E: {listed(at_load_buses)}")


def _read_lines(raw: RawFile, grid: Grid) -> None:
    first_rating, first_shunt = (6, 9) if grid.version < 34 else (7, 19)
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
        closed = record.code(16, "the status", range(3)) > 0  # 2 is stuck closed.
        grid.add_branch(
            record,
            name,
            ends,
            1j * record.number(3, 1e-4),
            [record.number(k) for k in (4, 5, 6)],
            closed,
            circuit=record.text(2, "1"),
        )


def _refuse_multi_terminal_dc(raw: RawFile) -> None:
    for record in raw.section("multi-terminal DC"):
        if record.integer(4):
            raise record.error(
                f"the multi-terminal DC line {record.text(0)!r} is in service, and is not modelled"
            )
        for _ in range(sum(record.integer(k, None) for k in (1, 2, 3))):
            raw.continuation("multi-terminal DC")


def _read_facts(raw: RawFile, grid: Grid) -> None:
    for record in raw.section("FACTS"):
        bus = grid.bus_at(record, 1)
        if not record.integer(3, 1):
            continue
        if record.integer(2):
            raise record.error(
                f"the FACTS device {record.text(0)!r} has a series element, which is not modelled"
            )
        voltage, limit = record.number(6, 1.0), record.number(7, 9999.0)
        unit = grid.add_compensator(record, record.text(0), bus, voltage, (-limit, limit))
        if record.integer(19) not in (0, number_of(bus)):
            grid.add_regulating_unit(bus, unit, record.integer(19), record.number(14, 100.0))


def _read_switched_shunts(raw: RawFile, grid: Grid) -> None:
    status, susceptance = (3, 9) if grid.version < 35 else (4, 11)
    for record in raw.section("switched shunt"):
        bus = grid.bus_at(record, 0)
        mvar = record.number(susceptance) if record.is_on(status) else 0.0
        grid.list_device("switched shunt", bus, record.text(1, "1") if grid.version >= 35 else "1", 1j * mvar)
        if record.is_on(status):
            bus[Bus.BS] += mvar
            grid.note("switched shunts stay at their stored susceptance, at buses", number_of(bus))


def _read_last_sections(raw: RawFile, builder: CaseBuilder) -> None:
    """Many programs end the file before these."""
    for record in raw.section("GNE device", optional=True):
        raise record.error(
            f"the GNE device {record.text(0)!r} follows a user's own model, which cannot be read"
        )
    for record in raw.section("induction machine", optional=True):
        if record.is_on(2):
            raise record.error(
                f"the induction machine at bus {record.integer(0)} is not modelled: give it as a load"
            )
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
