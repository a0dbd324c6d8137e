"""Evaluates MATLAB expressions as it parses them."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from atcfast.io.matlab import values
from atcfast.io.matlab.scanner import Scanner
from atcfast.io.matlab.values import Cell, Matrix, Subscript, Value, numeric, one_number, scalar

MAX_NESTING = 40

_PRECEDENCE = {
    "||": 1, "&&": 2, "|": 3, "&": 4,
    "==": 5, "~=": 5, "!=": 5, "<": 5, "<=": 5, ">": 5, ">=": 5,
    ":": 6, "+": 7, "-": 7, "*": 8, "/": 8, ".*": 8, "./": 8,
}  # fmt: skip
_SIGNS = ("+", "-", "~", "!")
_NUMBER = r"[-+]?(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?+"
_PLAIN_ROW = re.compile(rf"({_NUMBER}(?:(?:[ \t]*+,[ \t]*+|[ \t]++){_NUMBER})*+)[ \t]*+(?=[;\n%\]])")


# The fields of the case of that name, if there is one.
CaseLoader = Callable[[str], dict[str, Value] | None]


class Evaluator:
    def __init__(self, scanner: Scanner, load_case: CaseLoader) -> None:
        self.scanner, self._load_case = scanner, load_case
        self.variables: dict[str, Value] = {}
        self.budget = values.Budget()
        self.row_starts: list[int] = []
        """Where the rows of the latest matrix begin, if it was read row by row."""
        self.row_by_row = False
        self._depth = 0
        self._spaces_separate = False
        self._end: int | None = None

    @contextmanager
    def nested(self, spaces_separate: bool = False) -> Iterator[None]:
        if self._depth >= MAX_NESTING:
            self.scanner.fail(f"brackets or blocks are nested deeper than the limit of {MAX_NESTING}")
        outer, self._spaces_separate = self._spaces_separate, spaces_separate
        self._depth += 1
        yield
        self._depth -= 1
        self._spaces_separate = outer

    def expression(self, above: int = 0) -> Value:
        value = self._signed(with_power=True)
        while (level := _PRECEDENCE.get(self.scanner.token.text, 0)) > above and not self._starts_element():
            operator = self.scanner.advance().text
            right = self.expression(level)
            if operator != ":":
                value = values.binary(operator, numeric(value), numeric(right), self.budget)
                continue
            step, last = (right, self.expression(level)) if self.scanner.accept(":") else (scalar(1), right)
            value = values.sequence(one_number(value), one_number(step), one_number(last), self.budget)
        return value

    def _starts_element(self) -> bool:
        """Inside brackets `1 -2` is two elements, while `1 - 2` and `1-2` are one."""
        token = self.scanner.token
        if not (self._spaces_separate and token.after_space):
            return False
        glued = not self.scanner.text[token.end : token.end + 1].isspace()
        return token.text in ("(", ".") or (token.text in ("+", "-") and glued)

    def _signed(self, with_power: bool) -> Value:
        signs = []
        while self.scanner.token.text in _SIGNS:
            signs.append(self.scanner.advance().text)
        value = self._operand()
        while with_power and self.scanner.token.text in ("^", ".^", "'", ".'"):
            operator = self.scanner.advance().text
            if operator.endswith("'"):
                value = _transposed(value)
            else:
                value = values.binary(operator, numeric(value), numeric(self._signed(False)), self.budget)
        for sign in reversed(signs):
            operator = sign if sign in "+-" else "=="
            value = values.binary(operator, scalar(0), numeric(value), self.budget)
        return value

    def _operand(self) -> Value:
        scanner, token = self.scanner, self.scanner.token
        if token.kind == "number":
            return scalar(float(scanner.advance().text.lower().replace("d", "e")))
        if token.kind == "text":
            quote = scanner.advance().text[0]
            return token.text[1:-1].replace(2 * quote, quote)
        if token.kind == "name":
            return self._named()
        if token.text == "[":
            return self._matrix()
        if token.text == "{":
            return self._cell()
        if not scanner.accept("("):
            scanner.unexpected("a value")
        with self.nested():
            value = self.expression()
        scanner.expect(")")
        return value

    def _follows(self, symbol: str) -> bool:
        return self.scanner.token.text == symbol and not self._starts_element()

    def _named(self) -> Value:
        token = self.scanner.advance()
        name = token.text
        if name == "end" and self._end is not None:
            return scalar(self._end)
        if name not in self.variables:
            if name in values.CONSTANTS:
                return scalar(values.CONSTANTS[name])
            if name == "struct" and (not self.scanner.accept("(") or self.scanner.accept(")")):
                return {}
            if name not in values.FUNCTIONS:
                return self._other_case(name, token.start)
            return values.call(name, self._arguments(), self.budget)
        value = self.variables[name]
        while self._follows("."):
            self.scanner.advance()
            field = self.scanner.name()
            if not isinstance(value, dict) or field not in value:
                self.scanner.fail(f"{name} has no field {field!r}", token.start)
            name, value = f"{name}.{field}", value[field]
        if self._follows("("):
            return values.select(numeric(value), self.subscripts(numeric(value)), self.budget)
        return value

    def _other_case(self, name: str, start: int) -> Value:
        """`loadcase('case39')`, or `case39` itself."""
        given: Value = name
        if name == "loadcase":
            self.scanner.expect("(")
            with self.nested():
                given = self.expression()
            self.scanner.expect(")")
        fields = self._load_case(given) if isinstance(given, str) else given
        if not isinstance(fields, dict) and name == "loadcase":
            self.scanner.fail(
                "loadcase needs the name of a .m file beside this one, or of a named case", start
            )
        if not isinstance(fields, dict):
            self.scanner.fail(f"{name!r} is neither a variable nor a supported function", start)
        if name != "loadcase" and self.scanner.accept("("):
            self.scanner.expect(")")
        return fields

    def _arguments(self) -> list[Matrix]:
        self.scanner.expect("(")
        with self.nested():
            arguments = [numeric(self.expression())]
            while self.scanner.accept(","):
                arguments.append(numeric(self.expression()))
        self.scanner.expect(")")
        return arguments

    def subscripts(self, matrix: Matrix) -> list[Subscript]:
        self.scanner.expect("(")
        outer_end = self._end
        subscripts: list[Subscript] = []
        with self.nested():
            while not subscripts or (len(subscripts) < 2 and self.scanner.accept(",")):
                self._end = matrix.shape[len(subscripts)]
                subscripts.append(slice(None) if self.scanner.accept(":") else numeric(self.expression()))
                if len(subscripts) == 1 and self.scanner.token.text == ")" and matrix.shape[1] != 1:
                    self._refuse_lone_end()
        self._end = outer_end
        self.scanner.expect(")")
        return subscripts

    def _refuse_lone_end(self) -> None:
        # `end` was taken as the row count, which is wrong for the only index of a row vector.
        text, position = self.scanner.text, self.scanner.token.start
        if re.search(r"\bend\b", text[text.rfind("\n", 0, position) + 1 : position]):
            self.scanner.fail("give a row and a column index when using 'end'")

    def _rows(self, opening: int, closing: str) -> Iterator[tuple[int, list[Value]]]:
        """Each row's position and elements, up to the closing bracket."""
        scanner = self.scanner
        with self.nested(spaces_separate=True):
            while not scanner.accept(closing):
                start = scanner.token.start
                if scanner.token.kind == "eof":
                    scanner.fail(f"the file ends before this table's closing {closing!r}", opening)
                elif scanner.token.text in (";", "\n"):
                    scanner.advance()
                elif closing == "]" and (plain := _PLAIN_ROW.match(scanner.text, start)):
                    scanner.jump(plain.end())
                    yield start, [np.array([plain[1].replace(",", " ").split()], dtype=float)]
                else:
                    yield start, self._row(closing)

    def _row(self, closing: str) -> list[Value]:
        scanner, elements, endings = self.scanner, [], (";", "\n", "", closing)
        while scanner.token.text not in endings:
            elements.append(self.expression())
            if not (scanner.accept(",") or scanner.token.after_space or scanner.token.text in endings):
                scanner.unexpected("a space or a comma between elements")
        return elements

    def _matrix(self) -> Matrix:
        if not self.row_by_row and (plain := self.scanner.plain_matrix()) is not None:
            return plain
        blocks: list[Matrix] = []
        starts: list[int] = []
        for start, elements in self._rows(self.scanner.advance().start, "]"):
            parts = [part for part in map(numeric, elements) if part.size]
            if not parts:
                continue
            if len({len(part) for part in parts}) > 1:
                self.scanner.fail("the parts of this row differ in height", start)
            self.budget.spend(sum(part.size for part in parts))
            blocks.append(np.hstack(parts))
            starts += [start] * len(blocks[-1])
            if (width := blocks[-1].shape[1]) != blocks[0].shape[1]:
                self.scanner.fail(f"this row has {width} values, those above it {blocks[0].shape[1]}", start)
        self.row_starts = starts
        return np.vstack(blocks) if blocks else np.zeros((0, 0))

    def _cell(self) -> Cell:
        opening = self.scanner.advance().start
        rows: list[list[Value]] = [[name] for name in self.scanner.plain_names()]
        return Cell(rows + [elements for _, elements in self._rows(opening, "}")])


def _transposed(value: Value) -> Value:
    if isinstance(value, Cell):
        return Cell([list(column) for column in zip(*value.rows, strict=False)])
    return numeric(value).T
