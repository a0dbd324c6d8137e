"""Splits a RAW file into records and sections."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from atcfast.errors import InputError

MAX_LINE_CHARS = 5000

_BUS_FIELDS_OF_30 = 11
_VERSION_STAMP = re.compile(r"PSS(?:/|\(tm\)|\(R\))?E[- ]*(\d\d)\b", re.IGNORECASE)
# Fields are separated by a comma or by blanks; a slash starts a comment.
_FIELD = re.compile(r"""\s*+('.*?'(?=[\s,/]|$)|".*?"(?=[\s,/]|$)|[^\s,/]*+)\s*+(?:,|/.*)?""")


@dataclass(slots=True)
class Record:
    """One line. Fields count from 0, and one that is left out takes its default."""

    fields: list[str]
    line: int
    where: str

    def field(self, position: int) -> str:
        return f"field {position + 1}"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}, line {self.line}: {cause}")

    def number(self, position: int, default: float | None = 0.0) -> float:
        text = self.fields[position] if position < len(self.fields) else ""
        if not text:
            if default is None:
                raise self.error(f"{self.field(position)} is missing")
            return default
        try:
            value = float(text)
        except ValueError:
            value = math.nan
        if not abs(value) < 1e30:
            raise self.error(f"{self.field(position)} should be a number, not {text[:40]!r}")
        return value

    def integer(self, position: int, default: int | None = 0) -> int:
        value = self.number(position, default)
        if value != int(value):
            raise self.error(f"{self.field(position)} should be a whole number, not {value:g}")
        return int(value)

    def code(self, position: int, name: str, allowed: range, default: int = 1) -> int:
        value = self.integer(position, default)
        if value not in allowed:
            raise self.error(f"{name} ({self.field(position)}) is {value}, not {allowed[0]} to {allowed[-1]}")
        return value

    def has_text(self, position: int) -> bool:
        return position < len(self.fields) and self.fields[position].startswith(("'", '"'))

    def is_on(self, position: int) -> bool:
        return self.code(position, "the status", range(2)) == 1

    def text(self, position: int, default: str = "") -> str:
        text = self.fields[position] if position < len(self.fields) else ""
        if text.startswith(("'", '"')):
            if len(text) < 2 or text[-1] != text[0]:
                raise self.error(f"the quote in field {position + 1} is never closed")
            text = text[1:-1]
        return text.strip() or default


class Sections(Protocol):
    """The records of a RAW or RAWX file."""

    header: Record

    def version(self) -> int: ...
    def starts_with_settings(self) -> bool: ...
    def section(self, name: str, optional: bool = False) -> Iterator[Record]: ...
    def continuation(self, section: str) -> Record: ...
    def skip(self, name: str, optional: bool = False) -> None: ...


class RawFile:
    def __init__(self, text: str, where: str) -> None:
        self._where = where
        self._lines = ((n, line) for n, line in enumerate(text.split("\n"), 1) if line.lstrip()[:2] != "@!")
        self._line = 0
        self._finished = False
        self._ahead: Record | None = None
        self.header = self.continuation("header", False)
        self._comment = text.split("\n", self._line)[self._line - 1].partition("/")[2]
        for _title in range(2):
            next(self._lines, None)
        self._ahead = self._next()

    def version(self) -> int:
        """Before version 31 it may stand only in a comment. 0 if the bus records do not tell either."""
        stamp = _VERSION_STAMP.search(self._comment)
        if version := self.header.integer(2) or (stamp and int(stamp[1])):
            return version
        bus = self._ahead
        is_like_30 = bus is not None and bus.has_text(1) and sum(map(bool, bus.fields)) == _BUS_FIELDS_OF_30
        return 30 if is_like_30 else 0

    def _next(self, takes_commas: bool = False) -> Record | None:
        if ahead := self._ahead:
            self._ahead = None
            return ahead
        for number, line in self._lines:
            self._line = number
            record = Record([], number, self._where)
            if len(line) > MAX_LINE_CHARS:
                raise record.error(f"the line is longer than the limit of {MAX_LINE_CHARS} characters")
            record.fields = _FIELD.findall(line)
            if any(record.fields) or (takes_commas and line.lstrip().startswith(",")):
                return record
        return None

    def continuation(self, section: str, takes_commas: bool = True) -> Record:
        """The next line of a record that takes several. Commas alone leave every field at its default."""
        record = self._next(takes_commas)
        if record is None:
            raise InputError(
                f"{self._where}, line {self._line}: the file ends in the middle of the {section} data"
            )
        return record

    def starts_with_settings(self) -> bool:
        first = self._ahead.fields[0] if self._ahead else ""
        return first == "0" or first[:1].isalpha()

    def section(self, name: str, optional: bool = False) -> Iterator[Record]:
        """The first line of each record up to the closing 0. A Q leaves all further sections empty."""
        while not self._finished:
            record = self._next() if optional else self.continuation(name, False)
            optional = False
            if record is None or record.fields[0].upper() == "Q":
                self._finished = True
            elif record.fields[0] == "0":
                return
            else:
                yield record

    def skip(self, name: str, optional: bool = False) -> None:
        for _record in self.section(name, optional):
            pass
