"""Runs the statements of a case file. One that is not understood is an error."""

from __future__ import annotations

import re
from typing import Any

import numpy as np

from atcfast.errors import InputError
from atcfast.io.matlab import values
from atcfast.io.matlab.expressions import CaseLoader, Evaluator
from atcfast.io.matlab.scanner import Scanner
from atcfast.io.matlab.values import Value, numeric, scalar


def _numbered(names: str, first: int = 1) -> dict[str, int]:
    return {name: number for number, name in enumerate(names.split(), first)}


CHANGE_TABLE_CONSTANTS = (
    _numbered("CT_LABEL CT_PROB CT_TABLE")
    | _numbered("CT_TBUS CT_TGEN CT_TBRCH CT_TAREABUS CT_TAREAGEN CT_TAREABRCH")
    | _numbered("CT_ROW CT_COL CT_CHGTYPE", 4)
    | _numbered("CT_REP CT_REL CT_ADD")
    | _numbered("CT_NEWVAL", 7)
    | _numbered("CT_TLOAD CT_TAREALOAD", 7)
    | _numbered("CT_LOAD_ALL_PQ CT_LOAD_FIX_PQ CT_LOAD_DIS_PQ CT_LOAD_ALL_P CT_LOAD_FIX_P CT_LOAD_DIS_P")
    | _numbered("CT_TGENCOST CT_TAREAGENCOST", 9)
    | {"CT_MODCOST_F": -1, "CT_MODCOST_X": -2}
)
# MATPOWER's index functions, each with its outputs in the order it returns them.
_INDEX_FUNCTIONS = {
    "idx_bus": _numbered("PQ PV REF NONE")
    | _numbered(
        "BUS_I BUS_TYPE PD QD GS BS BUS_AREA VM VA BASE_KV ZONE VMAX VMIN LAM_P LAM_Q MU_VMAX MU_VMIN"
    ),
    "idx_brch": _numbered("F_BUS T_BUS BR_R BR_X BR_B RATE_A RATE_B RATE_C TAP SHIFT BR_STATUS")
    | _numbered("PF QF PT QT MU_SF MU_ST", 14)
    | _numbered("ANGMIN ANGMAX", 12)
    | _numbered("MU_ANGMIN MU_ANGMAX", 20),
    "idx_gen": _numbered("GEN_BUS PG QG QMAX QMIN VG MBASE GEN_STATUS PMAX PMIN")
    | _numbered("MU_PMAX MU_PMIN MU_QMAX MU_QMIN", 22)
    | _numbered("PC1 PC2 QC1MIN QC1MAX QC2MIN QC2MAX RAMP_AGC RAMP_10 RAMP_30 RAMP_Q APF", 11),
    "idx_cost": _numbered("PW_LINEAR POLYNOMIAL") | _numbered("MODEL STARTUP SHUTDOWN NCOST COST"),
    "idx_ct": CHANGE_TABLE_CONSTANTS,
}
MOST_LOOPED_CHARACTERS = 1_000_000  # some seconds
_COLUMN_NAMES = re.compile(r"\s*%\s*column_names\s*%(.*)")
_BLOCK_OPENERS = ("if", "for", "while", "switch", "try")
_BRANCH_ENDS = ("elseif", "else", "end", "endif")


class Script:
    """A case file after running it: its struct's fields, and where they were written."""

    def __init__(self, text: str, where: str, load_case: CaseLoader = lambda _: None) -> None:
        self._looped = 0
        self._scanner = Scanner(text, where)
        self._evaluator = Evaluator(self._scanner, load_case)
        self._variables = self._evaluator.variables
        self._outputs = ["mpc"]
        self._literals: dict[int, tuple[Value, int]] = {}
        self._statement_starts: dict[str, int] = {}
        try:
            with np.errstate(all="ignore"):
                self._run()
        except InputError:
            raise
        except ValueError as error:
            self._scanner.fail(str(error))

    @property
    def fields(self) -> dict[str, Any]:
        struct = self._variables.get(self._outputs[0])
        if isinstance(struct, dict):
            return struct
        # Format version 1 returns each table on its own.
        return self._variables

    @property
    def output(self) -> str:
        return self._outputs[0]

    def column_names(self, field: str) -> tuple[str, ...]:
        """The names in a `%column_names%` comment just above the field."""
        text, end = self._scanner.text, self._statement_starts.get(field, 0)
        for line in reversed(text[max(0, end - 8192) : end].splitlines()):
            if header := _COLUMN_NAMES.match(line):
                return tuple(header[1].replace(",", " ").split())
            if line.strip() and not line.lstrip().startswith("%"):
                break
        return ()

    def line_of(self, field: str, row: int) -> int | None:
        """The line of a table's row, unless later statements have changed the table."""
        if id(self.fields.get(field)) not in self._literals:
            return None
        self._scanner.jump(self._literals[id(self.fields[field])][1])
        self._evaluator.row_by_row, self._evaluator.row_starts = True, []
        try:
            with np.errstate(all="ignore"):
                self._evaluator.expression()
            return self._scanner.line_at(self._evaluator.row_starts[row])
        except (ValueError, IndexError):
            return None

    def _run(self) -> None:
        scanner = self._scanner
        self._skip_separators()
        if scanner.accept("function"):
            self._outputs = self._name_list() if scanner.token.text == "[" else [scanner.name()]
            scanner.expect("=")
            while scanner.token.kind not in ("newline", "eof") and scanner.token.text not in (";", ","):
                scanner.advance()
        self._block()
        while any(scanner.accept(word) for word in ("return", "end", "endfunction")):
            self._skip_separators()
        if scanner.token.kind != "eof":
            scanner.unexpected("the end of the file")

    def _skip_separators(self) -> None:
        while self._scanner.token.text in (";", ",", "\n"):
            self._scanner.advance()

    def _block(self) -> None:
        scanner = self._scanner
        self._skip_separators()
        while scanner.token.text not in ("", "return", "endfunction", "endfor", *_BRANCH_ENDS):
            if scanner.accept("if"):
                with self._evaluator.nested():
                    self._conditional()
            elif scanner.accept("for"):
                with self._evaluator.nested():
                    self._loop()
            elif scanner.accept("define_constants"):
                for constants in _INDEX_FUNCTIONS.values():
                    self._variables.update({name: scalar(number) for name, number in constants.items()})
            elif scanner.token.text == "[":
                self._index_names()
            else:
                self._assignment()
            if scanner.token.text not in (";", ",", "\n", ""):
                scanner.unexpected("the end of the statement")
            self._skip_separators()

    def _conditional(self) -> None:
        taken, keyword = False, "if"
        while keyword not in ("end", "endif"):
            if not taken and (keyword == "else" or self._condition()):
                taken = True
                self._block()
            else:
                self._skip_branch()
            if self._scanner.token.text not in _BRANCH_ENDS:
                self._scanner.unexpected("the 'end' of an 'if'")
            keyword = self._scanner.advance().text

    def _loop(self) -> None:
        scanner = self._scanner
        name = scanner.name()
        scanner.expect("=")
        columns, body = numeric(self._evaluator.expression()).T, scanner.token.start
        if not columns.size:
            self._skip_branch()
        for column in columns if columns.size else ():
            self._variables[name] = column[:, None].copy()
            scanner.jump(body)
            self._block()
            self._looped += scanner.token.start - body + 1
            if self._looped > MOST_LOOPED_CHARACTERS:
                scanner.fail(
                    f"loops run through more than the limit of {MOST_LOOPED_CHARACTERS:,} characters"
                )
        if not (scanner.accept("end") or scanner.accept("endfor")):
            scanner.unexpected("the 'end' of a 'for'")

    def _condition(self) -> bool:
        test = numeric(self._evaluator.expression())
        return bool(test.size and test.all())

    def _skip_branch(self) -> None:
        blocks = brackets = 0
        while (word := self._scanner.token.text) and (
            blocks or brackets or word not in (*_BRANCH_ENDS, "endfor")
        ):
            brackets += (word in ("(", "[", "{")) - (word in (")", "]", "}"))
            if not brackets:
                blocks += (word in _BLOCK_OPENERS) - (word in ("end", "endif", "endfor", "endwhile"))
            self._scanner.advance()

    def _name_list(self) -> list[str]:
        self._scanner.expect("[")
        names: list[str] = []
        while not (names and self._scanner.accept("]")):
            names.append("~" if self._scanner.accept("~") else self._scanner.name())
            self._scanner.accept(",")
        return names

    def _index_names(self) -> None:
        names = self._name_list()
        self._scanner.expect("=")
        numbers = _INDEX_FUNCTIONS.get(self._scanner.token.text, {}).values()
        if len(names) > len(numbers):
            self._scanner.unexpected(f"one of {', '.join(_INDEX_FUNCTIONS)} with {len(names)} outputs")
        self._scanner.advance()
        if self._scanner.accept("("):
            self._scanner.expect(")")
        self._variables.update(zip(names, map(scalar, numbers), strict=False))

    def _assignment(self) -> None:
        scanner, start = self._scanner, self._scanner.token.start
        holder: dict[str, Any] = self._variables
        name = scanner.name() if scanner.token.kind == "name" else self._not_understood(start)
        while scanner.accept("."):
            if not isinstance(holder.setdefault(name, {}), dict):
                scanner.fail(f"{name} is not a struct")
            # Structs are values: another variable may hold the same one.
            self._evaluator.budget.spend(len(holder[name]))
            holder[name] = dict(holder[name])
            holder, name = holder[name], scanner.name()
        if scanner.token.text == "(" and name in holder:
            target = numeric(holder[name])
            subscripts = self._evaluator.subscripts(target)
            scanner.expect("=")
            value = numeric(self._evaluator.expression())
            holder[name] = values.assigned(target, subscripts, value, self._evaluator.budget)
            return
        if not scanner.accept("="):
            self._not_understood(start)
        first = scanner.token
        holder[name] = self._evaluator.expression()
        self._statement_starts.setdefault(name, start)
        if first.text == "[":
            self._literals[id(holder[name])] = (holder[name], first.start)

    def _not_understood(self, start: int) -> str:
        statement = self._scanner.text[start : start + 60].partition("\n")[0].strip()
        self._scanner.fail(f"the statement {statement!r} is outside the supported part of MATLAB", start)
