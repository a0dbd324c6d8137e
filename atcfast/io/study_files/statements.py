"""The words of PSS/E's .sub, .mon and .con files, and the phrases that they share."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

from atcfast.errors import AtcfastWarning, InputError
from atcfast.io.text import read_text

MOST_LINE_CHARACTERS = 5000
_MOST_DIGITS = 12
# A quote closes a name only before a blank, a comment or the line's end.
_WORD = re.compile(r"""\s*(?:(['"])(.*?)\1(?=[\s/]|$)|([^\s/'"][^\s/]*)|(/|$)|(.))""")
_COMMENT = re.compile(r"\s*(?:[/\\!#]|$|COM(?:M(?:E(?:NT?)?)?)?(?:\s|$))", re.IGNORECASE)
_AMOUNT = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,3})?)(%|MW|MVAR)?", re.IGNORECASE)
_RANGES = {"AREAS": "area", "ZONES": "zone", "OWNERS": "owner", "BUSES": "bus", "BUSRANGE": "bus"}
SELECTOR_WORDS = ("AREA", "ZONE", "OWNER", "BUS", *_RANGES, "KV", "KVRANGE")


class Reference(NamedTuple):
    """An element that a file names, so that a case can be checked for it."""

    place: str
    kind: str
    name: int | str


class Statements:
    """A cursor over a file's statements, and over the words of the present one."""

    def __init__(self, path: str | os.PathLike[str], references: list[Reference]) -> None:
        self._where, self._references = os.fspath(path), references
        self._lines = enumerate(read_text(path).split("\n"), 1)
        self._words: list[str] = []  # the last first
        self._keys: list[str] = []  # in capitals, and empty for what is quoted
        self.line = 0

    def error(self, cause: str, line: int | None = None) -> InputError:
        return InputError(f"{self._where}, line {line or self.line}: {cause}")

    def warn(self, text: str, line: int | None = None) -> None:
        warnings.warn(f"{self._where}, line {line or self.line}: {text}", AtcfastWarning, stacklevel=2)

    def unexpected(self, expected: str) -> InputError:
        found = repr(self._words[-1][:40]) if self._words else "the end of the line"
        return self.error(f"expected {expected}, not {found}")

    @property
    def has_more(self) -> bool:
        return bool(self._words)

    def _advance(self) -> bool:
        if self._words:
            raise self.unexpected("the end of the statement")
        for number, text in self._lines:
            if _COMMENT.match(text):
                continue
            self.line = number
            if len(text) > MOST_LINE_CHARACTERS:
                raise self.error(f"the line has more than {MOST_LINE_CHARACTERS:,} characters")
            if "'" in text or '"' in text or "/" in text:
                self._split(text)
            else:
                self._words, self._keys = text.split()[::-1], text.upper().split()[::-1]
            return True
        return False

    def _split(self, text: str) -> None:
        for quote, quoted, bare, _, stray in map(re.Match.groups, _WORD.finditer(text)):
            if stray:
                raise self.error("a quote is not closed")
            if not quote and not bare:
                break
            self._words.insert(0, quoted.strip() if quote else bare)
            self._keys.insert(0, "" if quote else bare.upper())

    def of_file(self) -> Iterator[None]:
        """Stops at each statement. Nothing but another END may follow the file's own."""
        has_ended = has_any = False
        while self._advance():
            has_any = True
            if self.take("END"):
                has_ended = True
            elif has_ended:
                raise self.error("this comes after the END that closes the file")
            elif not self.take("BUSNUMBERS"):
                yield
        if not has_any:
            raise InputError(f"{self._where} holds no statement")

    def of_block(self, what: str, shares_lines: bool = False) -> Iterator[None]:
        start = self.line
        while (shares_lines and self.has_more) or self._advance():
            if self.take("END"):
                return
            yield
        raise self.error(f"{what} has no END", start)

    def sees(self, *keywords: str) -> bool:
        return bool(self._keys) and self._keys[-1] in keywords

    def take(self, *keywords: str) -> str:
        """The next word if it is one of these, and otherwise nothing."""
        if not self._keys or self._keys[-1] not in keywords:
            return ""
        self._words.pop()
        return self._keys.pop()

    def expect(self, *keywords: str) -> str:
        if word := self.take(*keywords):
            return word
        raise self.unexpected(" or ".join(keywords))

    def name(self, what: str) -> str:
        if not self._words or not self._words[-1]:
            raise self.unexpected(what)
        self._keys.pop()
        return self._words.pop()

    def integer(self, what: str) -> int:
        if not self._words or not self._words[-1].isdecimal() or len(self._words[-1]) > _MOST_DIGITS:
            raise self.unexpected(what)
        return int(self.name(what))

    def number(self, what: str, least: float = 0.0) -> float:
        """A unit that touches it stays behind as the next word."""
        amount = _AMOUNT.fullmatch(self._words[-1]) if self._words else None
        if amount is None or not least <= float(amount[1]) < math.inf or float(amount[1]) == -math.inf:
            raise self.unexpected(what)
        self.name(what)
        if amount[2]:
            self._words.append(amount[2])
            self._keys.append(amount[2].upper())
        return float(amount[1])

    def refer(self, kind: str, name: int | str) -> Any:
        self._references.append(Reference(f"{self._where}, line {self.line}: ", kind, name))
        return name

    def bus(self) -> int:
        self.expect("BUS")
        return self.integer("a bus number")

    def circuit(self) -> str:
        return self.name("a circuit's id") if self.take("CKT", "CIRCUIT") else "1"

    def selector(self) -> tuple[str, Any]:
        """A key of a scope, and one item of its list; for "kv", the range."""
        word = self.expect(*SELECTOR_WORDS, "SUBSYSTEM", "SYSTEM")
        if word.endswith("SYSTEM"):
            return "subsystem", self.refer("subsystem", self.name("a subsystem's name"))
        if word.startswith("KV"):
            low = self.number("a voltage in kV")
            return "kv", [low, self.number("a voltage of at least the first", low) if word != "KV" else low]
        first = self.integer("a number")
        if word not in _RANGES:
            return word.lower(), self.refer(word.lower(), first)
        if (last := self.integer("the last number of the range")) < first:
            raise self.error(f"the range {first} to {last} runs backwards")
        return _RANGES[word], f"{first}..{last}"

    def scope(self) -> dict[str, Any] | str:
        if self.take("ALL"):
            self.expect("BUSES")
            return "all"
        key, item = self.selector()
        scope = {key: item if key == "kv" else [item]}
        if key != "kv" and (self.take("IN") or self.sees("KVRANGE")):
            if not self.sees("KVRANGE"):
                raise self.unexpected("KVRANGE")
            scope["kv"] = self.selector()[1]
        return scope
