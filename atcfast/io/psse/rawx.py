"""A RAWX file, which is JSON with named columns, as the records of RAW version 35."""

from __future__ import annotations

import json
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from atcfast.errors import InputError
from atcfast.io.building import CaseBuilder, listed
from atcfast.io.psse.records import Record

Row = dict[str, Any]


def _numbered(pattern: str, count: int) -> str:
    return " ".join(pattern.replace("#", str(number)) for number in range(1, count + 1))


_RATINGS, _OWNERS = _numbered("rate#", 12), _numbered("o# f#", 4)
_WINDING = (
    f"windv@ nomv@ ang@ {_numbered('wdg@rate#', 12)} "
    "cod@ cont@ node@ rma@ rmi@ vma@ vmi@ ntp@ tab@ cr@ cx@ cnxa@"
)
_BRIDGE = "ip@ nb@ anmx@ anmn@ rc@ xc@ ebas@ tr@ tap@ tmx@ tmn@ stp@ ic@ nd@ if@ it@ id@ xcap@"
_CONVERTER = (
    "ibus@ type@ mode@ dcset@ acset@ aloss@ bloss@ minloss@ smax@ imax@ pwf@ maxq@ minq@ vsreg@ nreg@ rmpct@"
)
_HEADER = "ic sbase rev xfrrat nxfrat basfrq title1 title2"
# By section: its table, and the columns of each of a record's lines.
_LAYOUTS = {
    "bus": ("bus", "ibus name baskv ide area zone owner vm va nvhi nvlo evhi evlo"),
    "load": (
        "load",
        "ibus loadid stat area zone pl ql ip iq yp yq owner scale intrpt dgenp dgenq dgenm loadtype",
    ),
    "fixed shunt": ("fixshunt", "ibus shntid stat gl bl"),
    "generator": (
        "generator",
        "ibus machid pg qg qt qb vs ireg nreg mbase zr zx rt xt gtap stat rmpct pt pb baslod "
        f"{_OWNERS} wmod wpf",
    ),
    "branch": ("acline", f"ibus jbus ckt rpu xpu bpu name {_RATINGS} gi bi gj bj stat met len {_OWNERS}"),
    "switching device": ("sysswd", f"ibus jbus ckt xpu {_RATINGS} stat nstat met stype name"),
    "transformer": (
        "transformer",
        f"ibus jbus kbus ckt cw cz cm mag1 mag2 nmet name stat {_OWNERS} vecgrp zcod",
        "r1_2 x1_2 sbase1_2 r2_3 x2_3 sbase2_3 r3_1 x3_1 sbase3_1 vmstar anstar",
        *(_WINDING.replace("@", side) for side in "123"),
    ),
    "area": ("area", "iarea isw pdes ptol arname"),
    "two-terminal DC": (
        "twotermdc",
        "name mdc rdc setvl vschd vcmod rcomp delti met dcvmin cccitmx cccacc",
        *(_BRIDGE.replace("@", end) for end in "ri"),
    ),
    "VSC DC": ("vscdc", f"name mdc rdc {_OWNERS}", *(_CONVERTER.replace("@", end) for end in "12")),
    "multi-section line": ("msline", f"ibus jbus mslid met {_numbered('dum#', 9)}"),
    "zone": ("zone", "izone zoname"),
    "owner": ("owner", "iowner owname"),
    "FACTS": (
        "facts",
        "name ibus jbus mode pdes qdes vset shmx trmx vtmn vtmx vsmx imx linx rmpct owner set1 set2 vsref "
        "fcreg nreg mname",
    ),
    "switched shunt": (
        "swshunt",
        f"ibus shntid modsw adjm stat vswhi vswlo swreg nreg rmpct rmidnt binit {_numbered('s# n# b#', 8)}",
    ),
}
# Of these only the first columns matter.
_PARTLY_READ = {"GNE device": ("gne", "name"), "induction machine": ("indmach", "ibus imid stat")}
_HARMLESS_COLUMNS = {"name", "droopname"}
_HARMLESS_TABLES = {
    *(
        "general",
        "gauss",
        "newton",
        "adjust",
        "tysl",
        "solver",
        "rating",
        "iatrans",
        "iatransfer",
        "loadtype",
    ),
    *("ntermdcbus", "ntermdclink", "sub", "subnode", "subterm"),
}


@dataclass(slots=True)
class _NamedRecord(Record):
    columns: list[str]

    def field(self, position: int) -> str:
        return self.columns[position] if position < len(self.columns) else "a field"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}, row {self.line}: {cause}")


class RawxFile:
    def __init__(self, text: str, builder: CaseBuilder) -> None:
        self._builder, self._continuations = builder, deque[Record]()
        try:
            document = json.loads(text, strict=False)
        except (ValueError, RecursionError) as error:
            raise builder.error(f"not valid JSON: {error}") from None
        network = document.get("network") if isinstance(document, dict) else None
        if not isinstance(network, dict) or "caseid" not in network:
            raise builder.error("not a RAWX file: it has no network with a caseid")
        self._tables = {name.lower(): table for name, table in network.items()}
        self.header = self._record("caseid", 1, _HEADER, {"ic": 0} | next(iter(self._rows("caseid")), {}))
        read = {layout[0] for layout in (*_LAYOUTS.values(), *_PARTLY_READ.values())}
        unread = (
            self._tables.keys()
            - read
            - _HARMLESS_TABLES
            - {"caseid", "impcor", "ntermdc", "ntermdcconv", "subswd"}
        )
        if filled := sorted(
            name for name in unread if isinstance(each := self._tables[name], dict) and each.get("data")
        ):
            builder.warn(f"these tables are not modelled: {listed(filled, 12)}")

    def version(self) -> int:
        return 35

    def starts_with_settings(self) -> bool:
        return False

    def skip(self, name: str, optional: bool = False) -> None:
        pass

    def continuation(self, section: str) -> Record:
        if not self._continuations:
            raise self._builder.error(f"a record of the {section} data lacks a part")
        return self._continuations.popleft()

    def section(self, name: str, optional: bool = False) -> Iterator[Record]:
        for first, *others in self._records(name):
            self._continuations = deque(others)
            yield first

    def _records(self, section: str) -> Iterator[list[Record]]:
        if section in _LAYOUTS or section in _PARTLY_READ:
            table, *lines = (_LAYOUTS | _PARTLY_READ)[section]
            rows, known = self._rows(table), {*" ".join(lines).split(), *_HARMLESS_COLUMNS}
            unknown = {
                column for row in rows for column, value in row.items() if value and column not in known
            }
            if unknown and section in _LAYOUTS:
                self._builder.warn(
                    f"in table {table} these columns are not modelled: {listed(sorted(unknown), 12)}"
                )
            for number, row in enumerate(rows, 1):
                yield [self._record(table, number, columns, row) for columns in lines]
        elif section == "impedance correction":
            yield from self._correction_tables()
        elif section == "multi-terminal DC":
            converters = self._rows("ntermdcconv")
            for number, row in enumerate(self._rows("ntermdc"), 1):
                own = [each for each in converters if each.get("name") == row.get("name")]
                counts = {"nconv": len(own), "ndcbs": 0, "ndcln": 0}
                head = self._record("ntermdc", number, "name nconv ndcbs ndcln mdc", row | counts)
                yield [head, *(self._record("ntermdc", number, "ib", each) for each in own)]
        elif section == "substation" and self._rows("subswd"):
            yield [self._record("sub", 1, "isub name", {"name": "a substation"})]
        elif section == "substation switch":
            for number, row in enumerate(self._rows("subswd"), 1):
                yield [self._record("subswd", number, "inode jnode swdid name type stat", row)]

    def _correction_tables(self) -> Iterator[list[Record]]:
        """Here each point has a row of its own."""
        tables: dict[int, Record] = {}
        for number, row in enumerate(self._rows("impcor"), 1):
            point = self._record("impcor", number, "itable tap refact imfact", {"imfact": 0} | row)
            values = [repr(point.number(position, None)) for position in (1, 2, 3)]
            tables.setdefault(point.integer(0), point).fields[4:] += values
        for table in tables.values():
            table.fields[1:] = [*table.fields[4:], "0", "0", "0"]
            yield [table]

    def _rows(self, name: str) -> list[Row]:
        table = self._tables.get(name, {"fields": [], "data": []})
        fields, data = (table.get(key) if isinstance(table, dict) else None for key in ("fields", "data"))
        if not isinstance(fields, list) or not isinstance(data, list):
            raise self._builder.error(f"table {name} needs the lists fields and data")
        rows = data if all(isinstance(row, list) for row in data) else [data]
        for number, row in enumerate(rows, 1):
            if len(row) > len(fields):
                raise self._builder.error(
                    f"table {name}, row {number}: {len(row)} values for {len(fields)} fields"
                )
        names = [str(field).lower() for field in fields]
        return [
            {key: value for key, value in zip(names, row, strict=False) if value is not None}
            for row in rows
            if row
        ]

    def _record(self, table: str, number: int, columns: str, row: Row) -> Record:
        names = columns.split()
        values = (row.get(name, "") for name in names)
        fields = [f"'{value}'" if isinstance(value, str) and value else str(value) for value in values]
        return _NamedRecord(fields, number, f"{self._builder.where}, table {table}", names)
