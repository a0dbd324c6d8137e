"""The validated, immutable grid."""

from __future__ import annotations

import dataclasses
import hashlib
import math
import numbers
import re
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from atcfast._base.arrays import Bools, Complexes, Floats, Ints, read_only
from atcfast.case import ac_tables as checks
from atcfast.case.extra_tables import EXTRA_TABLES, extra_table
from atcfast.columns import Branch, Bus, BusType, DcLine, Gen
from atcfast.errors import InputError

if TYPE_CHECKING:
    from atcfast.case.dc_grid import DcGrid
    from atcfast.case.net_index import NetIndex

_BRANCH_LABEL = re.compile(r"(\d{1,12})\s*[-\u2013]\s*(\d{1,12})(?:\s*:\s*(\d{1,12}))?")


@dataclass(frozen=True, eq=False, repr=False)
class Case:
    """A grid as read-only MATPOWER tables, in the user's row order. `atcfast.columns` names the columns."""

    base_mva: float
    bus: Floats
    gen: Floats
    branch: Floats
    gencost: Floats | None = None
    name: str = ""
    dcline: Floats | None = None
    dc: DcGrid | None = None
    bus_names: tuple[str, ...] = ()
    gen_names: tuple[str, ...] = ()
    branch_names: tuple[str, ...] = ()
    area_names: tuple[tuple[int, str], ...] = ()
    zone_names: tuple[tuple[int, str], ...] = ()
    notes: tuple[str, ...] = ()
    """What the reader changed, held fixed or left out."""
    net_index: NetIndex | None = None
    """The way back to a pandapower net's own indices, if the case came from one."""
    regulation: Floats | None = None
    load_model: Floats | None = None
    emergency_band: Floats | None = None
    star_buses: Floats | None = None
    """A column of the buses that stand for the star points of three-winding transformers."""

    from_index: Ints = field(init=False)
    to_index: Ints = field(init=False)
    gen_bus_index: Ints = field(init=False)
    fixed_injection_mva: Complexes = field(init=False)
    """What the `dcline` rows inject at each bus."""

    def __post_init__(self) -> None:
        if not isinstance(self.base_mva, numbers.Real) or not 0 < self.base_mva < math.inf:
            raise InputError(f"baseMVA must be a positive number, not {self.base_mva!r}")
        self._set(base_mva=float(self.base_mva), bus=checks.bus_table(self.bus), notes=tuple(self.notes))
        gen, gen_bus_index = checks.gen_table(self.gen, self.bus)
        branch, from_index, to_index = checks.branch_table(self.branch, self.bus)
        self._set(
            gen=gen, gen_bus_index=gen_bus_index, branch=branch, from_index=from_index, to_index=to_index
        )
        if self.gencost is not None:
            self._set(gencost=checks.cost_table(self.gencost, self.n_gen))
        for name in EXTRA_TABLES:
            if getattr(self, name) is not None:
                self._set(**{name: extra_table(name, getattr(self, name), self.bus)})
        self._set_dcline()
        self._set_names()
        if self.dc is not None:
            self.dc.check_against(self)

    def _set(self, **values: object) -> None:
        for name, value in values.items():
            object.__setattr__(self, name, value)

    def _set_dcline(self) -> None:
        injection = np.zeros(self.n_bus, dtype=np.complex128)
        if self.dcline is not None:
            table, start, end = checks.dcline_table(self.dcline, self.bus)
            on = (table[:, DcLine.STATUS] > 0) & self.bus_in_service[start] & self.bus_in_service[end]
            sent = table[:, DcLine.PF]
            # As in MATPOWER, the loss terms decide what arrives; the PT column is only a stored result.
            received = sent - table[:, DcLine.LOSS0] - table[:, DcLine.LOSS1] * sent
            np.add.at(injection, start[on], (-sent + 1j * table[:, DcLine.QF])[on])
            np.add.at(injection, end[on], (received + 1j * table[:, DcLine.QT])[on])
            self._set(dcline=table if len(table) else None)
        self._set(fixed_injection_mva=read_only(injection))

    def _set_names(self) -> None:
        for key, rows in (
            ("bus_names", self.n_bus),
            ("gen_names", self.n_gen),
            ("branch_names", self.n_branch),
        ):
            names = tuple(map(str, getattr(self, key)))
            if names and len(names) != rows:
                raise InputError(f"{key} holds {len(names)} names for {rows} rows")
            self._set(**{key: names})
        for key in ("area_names", "zone_names"):
            self._set(**{key: tuple((int(number), str(name)) for number, name in getattr(self, key))})

    def __repr__(self) -> str:
        return f"<Case {self.name!r}: {self.n_bus} buses, {self.n_gen} units, {self.n_branch} branches>"

    def __reduce__(self) -> tuple[Any, ...]:
        # Through the constructor, so that the copy's arrays are read-only too.
        return Case, tuple(getattr(self, item.name) for item in dataclasses.fields(self) if item.init)

    @property
    def n_bus(self) -> int:
        return len(self.bus)

    @property
    def n_gen(self) -> int:
        return len(self.gen)

    @property
    def n_branch(self) -> int:
        return len(self.branch)

    @cached_property
    def bus_in_service(self) -> Bools:
        return read_only(self.bus[:, Bus.TYPE] != BusType.ISOLATED)

    @cached_property
    def gen_in_service(self) -> Bools:
        return read_only((self.gen[:, Gen.STATUS] > 0) & self.bus_in_service[self.gen_bus_index])

    @cached_property
    def branch_in_service(self) -> Bools:
        ends_live = self.bus_in_service[self.from_index] & self.bus_in_service[self.to_index]
        return read_only((self.branch[:, Branch.STATUS] > 0) & ends_live)

    @cached_property
    def fingerprint(self) -> str:
        """A hash of everything that can change an answer; names and notes do not count."""
        extras = [name.encode() + (table + 0.0).tobytes() for name, table in self._extra_tables.items()]
        if not extras:
            return self._matpower_fingerprint
        return hashlib.sha256(b"".join([self._matpower_fingerprint.encode(), *extras])).hexdigest()

    @property
    def _extra_tables(self) -> dict[str, Floats]:
        return {name: table for name in EXTRA_TABLES if (table := getattr(self, name)) is not None}

    @cached_property
    def _matpower_fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.base_mva).encode())
        for table in (self.bus, self.gen, self.branch, self.gencost, self.dcline):
            # Adding 0 turns -0.0 into 0.0.
            digest.update(b"-" if table is None else repr(table.shape).encode() + (table + 0.0).tobytes())
        if self.dc is not None:
            digest.update(self.dc.fingerprint.encode())
        return digest.hexdigest()

    @cached_property
    def _bus_rows(self) -> dict[int, int]:
        rows = {number: row for row, number in enumerate(self.bus[:, Bus.NUMBER].astype(int).tolist())}
        # A net's merged buses still answer to their own numbers.
        merged = self.net_index.buses if self.net_index and self.net_index.n_bus == self.n_bus else ()
        return dict(merged) | rows

    @cached_property
    def _circuits(self) -> dict[tuple[int, int], list[int]]:
        ends = np.sort(self.branch[:, [Branch.FROM, Branch.TO]].astype(int), axis=1)
        circuits: dict[tuple[int, int], list[int]] = {}
        for row, (low, high) in enumerate(ends.tolist()):
            circuits.setdefault((low, high), []).append(row)
        return circuits

    def bus_index(self, number: int) -> int:
        """The row, from 0, of the bus with this number."""
        row = self._bus_rows.get(_whole(number, "a bus number"))
        if row is None:
            raise InputError(f"the case has no bus {number}")
        return row

    def gen_index(self, row: int) -> int:
        """The row from 0 of a unit given by its row from 1."""
        return _row_index(_whole(row, "a unit's row"), self.n_gen, "unit")

    def branch_index(self, branch: int | str) -> int:
        """The row from 0 of a branch given by its row from 1, as "16-21", or as "16-21:2"."""
        label = _BRANCH_LABEL.fullmatch(branch.strip()) if isinstance(branch, str) else None
        if label is None:
            return _row_index(_whole(branch, 'a branch row, "16-21" or "16-21:2"'), self.n_branch, "branch")
        first, second, circuit = int(label[1]), int(label[2]), int(label[3] or 1)
        rows = self._circuits.get((min(first, second), max(first, second)), [])
        if not 1 <= circuit <= len(rows):
            found = f"{len(rows)} circuit(s) join" if rows else "nothing joins"
            raise InputError(f"the case has no branch {label[0]}: {found} buses {first} and {second}")
        return rows[circuit - 1]

    def branch_label(self, index: int) -> str:
        """The label, such as "16-21" or "16-21:2", of the branch in this row from 0."""
        start, end = int(self.branch[index, Branch.FROM]), int(self.branch[index, Branch.TO])
        circuit = self._circuits[min(start, end), max(start, end)].index(index % self.n_branch) + 1
        return f"{start}-{end}" if circuit == 1 else f"{start}-{end}:{circuit}"

    def replace(self, **fields: Any) -> Case:
        """A validated copy with some fields changed."""
        known = [item.name for item in dataclasses.fields(self) if item.init]
        for name in fields:
            if name not in known:
                raise InputError(f"a case has no field {name!r}; it has {', '.join(known)}")
        return dataclasses.replace(self, **fields)

    def to_ppc(self) -> dict[str, Any]:
        """Writable copies of the tables as a PYPOWER dict. It has no place for a DC grid."""
        tables = {
            name: getattr(self, name) for name in ("bus", "gen", "branch", "gencost", "dcline", *EXTRA_TABLES)
        }
        copies = {name: table.copy() for name, table in tables.items() if table is not None}
        return {"version": "2", "baseMVA": self.base_mva, **copies}


def _whole(value: object, expected: str) -> int:
    if isinstance(value, str) and re.fullmatch(r"\s*\d{1,18}\s*", value):
        return int(value)
    if isinstance(value, numbers.Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float | np.floating) and value.is_integer():
        return int(value)
    raise InputError(f"expected {expected}, not {value!r}")


def _row_index(row: int, count: int, kind: str) -> int:
    if not 1 <= row <= count:
        raise InputError(f"the case has no {kind} {row}: its rows run from 1 to {count}")
    return row - 1
