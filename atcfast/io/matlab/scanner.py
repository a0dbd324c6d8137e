"""Splits MATLAB text into tokens, and takes plain tables in one piece."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from typing import Literal, NoReturn, cast

import numpy as np

from atcfast._base.arrays import Floats
from atcfast.errors import InputError

Kind = Literal["number", "name", "text", "symbol", "newline", "eof"]

_GAP = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?|[%#][^\n]*)*+")
_TOKEN = re.compile(
    r"""(?P<number>(?:[0-9]+(?:\.(?![*/^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)
      | (?P<name>[A-Za-z]\w*)
      | (?P<text>'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+")
      | (?P<newline>\n)
      | (?P<symbol>\.[*/^']|[=~!<>]=|&&|\|\||.)""",
    re.VERBOSE,
)
_BLOCK_MARK = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)
_COMMENT = re.compile(r"%[^\n]*")
_NAME_ROW = re.compile(r"\s*+'((?:[^'\n]|'')*+)'[^\S\n]*(?:;|(?=\n))")
_EMPTY_ELEMENT = re.compile(r",[^\S\n]*,")


@dataclass(slots=True)
class Token:
    kind: Kind
    text: str
    start: int
    end: int
    after_space: bool


class Scanner:
    def __init__(self, text: str, where: str) -> None:
        self.where = where
        self.text = self._without_block_comments(text)
        self.token = Token("newline", "\n", 0, 0, False)
        self.advance()

    def line_at(self, position: int) -> int:
        return self.text.count("\n", 0, position) + 1

    def fail(self, cause: str, position: int | None = None) -> NoReturn:
        line = self.line_at(self.token.start if position is None else position)
        raise InputError(f"{self.where}, line {line}: {cause}")

    def unexpected(self, expected: str) -> NoReturn:
        endings = {"eof": "the end of the file", "newline": "the end of the line"}
        self.fail(f"expected {expected}, found {endings.get(self.token.kind) or repr(self.token.text[:40])}")

    def advance(self) -> Token:
        """Return the current token and move on."""
        previous = self.token
        self._scan(previous.end, previous.kind in ("name", "number") or previous.text in (")", "]", "}", "'"))
        return previous

    def accept(self, text: str) -> bool:
        found = self.token.text == text
        if found:
            self.advance()
        return found

    def expect(self, text: str) -> None:
        if not self.accept(text):
            self.unexpected(repr(text))

    def name(self) -> str:
        if self.token.kind != "name":
            self.unexpected("a name")
        return self.advance().text

    def jump(self, position: int) -> None:
        self._scan(position, after_value=False)

    def _scan(self, position: int, after_value: bool) -> None:
        gap = _GAP.match(self.text, position)
        start = gap.end() if gap else position
        spaced = start > position
        match = _TOKEN.match(self.text, start)
        if match is None:
            self.token = Token("eof", "", start, start, spaced)
        elif after_value and not spaced and self.text[start] == "'":
            self.token = Token("symbol", "'", start, start + 1, False)
        else:
            self.token = Token(cast(Kind, match.lastgroup), match[0], start, match.end(), spaced)

    def plain_matrix(self) -> Floats | None:
        """At "[": the matrix, if it holds nothing but numbers. Large cases are read here."""
        text, start = self.text, self.token.end
        position = start
        while (stop := text.find("]", position)) >= 0:
            line_start = max(text.rfind("\n", position, stop), position)
            if text.find("%", line_start, stop) < 0:
                break
            position = text.find("\n", stop)  # That bracket was in a comment.
            if position < 0:
                return None
        if stop < 0:
            return None
        body = text[start:stop]
        body = (_COMMENT.sub("", body) if "%" in body else body).replace(";", "\n")
        if "[" in body or ("," in body and _EMPTY_ELEMENT.search(body)):
            return None
        if not (body := body.replace(",", " ").strip()):
            return None
        try:
            matrix = np.loadtxt(io.BytesIO(body.encode("ascii")), ndmin=2, comments=None)
        except ValueError:
            return None
        self._scan(stop + 1, after_value=True)
        return matrix

    def plain_names(self) -> list[str]:
        """Just inside "{": the leading rows that hold one quoted name each."""
        names, position = [], self.token.start
        while row := _NAME_ROW.match(self.text, position):
            names.append(row[1].replace("''", "'"))
            position = row.end()
        self.jump(position)
        return names

    def _without_block_comments(self, text: str) -> str:
        if "%{" not in text and "#{" not in text:
            return text
        kept, depth, position = [], 0, 0
        for mark in _BLOCK_MARK.finditer(text):
            if mark[1] == "{":
                if depth == 0:
                    kept.append(text[position : mark.start()])
                    position = mark.start()
                depth += 1
            elif depth:
                depth -= 1
                if depth == 0:
                    kept.append("\n" * text.count("\n", position, mark.end()))
                    position = mark.end()
        if depth:
            self.text = text
            self.fail("this block comment is never closed", position)
        return "".join([*kept, text[position:]])
