"""Finds the branches, units, converters and DC lines that a table's cells name."""

from __future__ import annotations

import datetime
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from atcfast.case import Case
from atcfast.errors import InputError
from atcfast.io.tables.numbers import MISSING
from atcfast.io.tables.table import Table, is_blank, plain

KIND_WORDS = {
    "branch": ("branch", "branches", "line", "lines", "transformer", "ac branch"),
    "gen": ("gen", "gens", "unit", "units", "generator", "generators"),
    "converter": ("converter", "converters"),
    "dc_branch": ("dc branch", "dc branches", "dc line", "dc lines"),
}
KIND_OF_WORD = {word: kind for kind, words in KIND_WORDS.items() for word in words}

FROM_HEADERS = ("from bus", "from", "frombus", "fbus", "f bus", "from bus number", "bus from")
_TO_HEADERS = ("to bus", "to", "tobus", "tbus", "t bus", "to bus number", "bus to")
_CIRCUIT_HEADERS = ("circuit", "ckt", "circuit id")
_ROW_OR_LABEL = re.compile(r"\d{1,12}(?:-\d{1,12}(?::\d{1,12})?)?")


def id_headers(kind: str) -> list[str]:
    suffixes = (" uid", " name", "", " row", " number", " no", " id")
    return [word + suffix for suffix in suffixes for word in KIND_WORDS[kind]]


def cell_text(cell: object) -> str:
    """A cell that names elements, with "16 - 21" closed up and 3.0 as 3. Empty if it names none."""
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        raise InputError(f"{cell} is a date or time; the spreadsheet may have converted a label such as 2-3")
    if isinstance(cell, list | tuple):
        return "+".join(map(cell_text, cell))
    text = "" if is_blank(cell) else " ".join(unicodedata.normalize("NFKC", str(cell)).split())
    text = re.sub(r"(?<=\d) ?[-\u2010-\u2015\u2212] ?(?=\d)", "-", text)
    if re.fullmatch(r"\d+\.\d+([eE]\+?\d\d?)?", text) and float(text).is_integer():
        text = str(int(float(text)))
    return "" if text.lower() in MISSING else text


class Names:
    """Looks a name up without regard to case or separators, and refuses one that several rows bear."""

    def __init__(self, named: Iterable[tuple[int, str]]) -> None:
        self._numbers: dict[str, list[int]] = {}
        for number, name in named:
            self._numbers.setdefault(plain(name), []).append(number)

    def __contains__(self, name: str) -> bool:
        return bool(name) and plain(name) in self._numbers

    def __getitem__(self, name: str) -> int:
        first, *others = self._numbers[plain(name)]
        if others:
            raise InputError(f"the case has {len(others) + 1} elements named {name!r}; use a number instead")
        return first


class Elements:
    """Turns cells into rows from 1. Without a case, a branch stays a row or a label, unchecked."""

    def __init__(self, case: Case | None) -> None:
        self.case = case
        self.names = {kind: Names(enumerate(getattr(case, f"{kind}_names", ()), 1)) for kind in KIND_WORDS}

    def count(self, kind: str) -> int:
        return getattr(self.case, f"n_{kind}", 0) if kind in ("branch", "gen") else self._dc_count(kind)

    def _dc_count(self, kind: str) -> int:
        if self.case is None or self.case.dc is None:
            return 0
        return self.case.dc.n_converter if kind == "converter" else self.case.dc.n_branch

    def row(self, kind: str, text: str) -> int:
        noun = {"gen": "unit", "dc_branch": "DC branch"}.get(kind, kind)
        if self.case is not None and kind == "branch" and _ROW_OR_LABEL.fullmatch(text):
            return self.case.branch_index(text) + 1
        if re.fullmatch(r"\d{1,12}", text):
            if not 1 <= int(text) <= self.count(kind):
                raise InputError(f"the case has no {noun} {text}: it has {self.count(kind)}, counted from 1")
            return int(text)
        if text not in self.names[kind]:
            raise InputError(f"the case has no {noun} named {text[:60]!r}")
        return self.names[kind][text]

    def branch(self, text: str) -> int | str:
        if self.case is not None:
            return self.row("branch", text)
        if not _ROW_OR_LABEL.fullmatch(text):
            raise InputError(f"{text[:60]!r} is neither a branch's row nor a label such as 16-21")
        return int(text) if text.isdecimal() else text

    def split(self, kind: str, cell: object) -> list[str]:
        """The elements in a cell that may list several."""
        text = cell_text(cell)
        if text in self.names[kind]:
            return [text]
        parts = [part.strip() for part in re.split(r"[;,+|&]", text.strip("[]"))]
        return [word for part in parts for word in ([part] if part in self.names[kind] else part.split())]


@dataclass(frozen=True)
class BranchEnds:
    """Columns that give a branch by its two buses, and perhaps its circuit."""

    start: int
    end: int
    circuit: int | None

    @classmethod
    def of(cls, table: Table) -> BranchEnds | None:
        start, end = table.find(*FROM_HEADERS), table.find(*_TO_HEADERS)
        return None if start is None or end is None else cls(start, end, table.find(*_CIRCUIT_HEADERS))

    def labels(self, table: Table, elements: Elements, groups: list[str] | None = None) -> list[str]:
        """Without a circuit, a pair of buses that is repeated within a group means its next circuit."""
        columns = [table.column(self.start), table.column(self.end)]
        columns.append([None] * len(table.rows) if self.circuit is None else table.column(self.circuit))
        seen: Counter[tuple[str, frozenset[str]]] = Counter()
        labels = []
        for row, cells in enumerate(zip(*columns, strict=True)):
            with table.at(row):
                start, end, circuit = map(cell_text, cells)
                if (start or end) and not (start.isdecimal() and end.isdecimal()):
                    raise InputError(f"a branch's ends must be two bus numbers, not {start!r} and {end!r}")
            key = groups[row] if groups else "", frozenset((start, end))
            seen[key] += 1
            # A RAW file's own circuit ids are in its branch names.
            names = [f"{start}_{end}_{circuit}", f"{end}_{start}_{circuit}"]
            label = f"{start}-{end}:{circuit or seen[key]}".removesuffix(":1") if start or end else ""
            labels.append(
                next((name for name in names if circuit and name in elements.names["branch"]), label)
            )
        return labels
