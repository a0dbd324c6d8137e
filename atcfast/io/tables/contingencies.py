"""A list of contingencies from a table."""

from __future__ import annotations

import os
import re
from pathlib import Path

from atcfast.case import Case
from atcfast.io.tables.elements import FROM_HEADERS, BranchEnds, Elements, cell_text, id_headers
from atcfast.io.tables.table import NoHeaderError, PathName, Table, is_blank, plain, read_table, split_unit
from atcfast.io.text import read_text

_BRANCH_HEADERS = (*id_headers("branch"), "branch outages", "branch outage", "outages", "outage")
_NAME_HEADERS = ("contingency", "contingencies", "contingency name", "contingency id", "name", "label")
_KNOWN = {*_BRANCH_HEADERS, *FROM_HEADERS, "contingency", "contingencies"}
_BARE_OUTAGE = re.compile(r"\d+(-\d+(:\d+)?)?( ?\+ ?\d+(-\d+(:\d+)?)?)*")


def read_contingencies(path: PathName, case: Case | None = None) -> list[list[int | str]]:
    """The outages in a table, each a list of branches, as `Study(contingencies=...)` takes them.

    With a case, every branch is checked and given as its row from 1, and may go by its name.
    """
    table, elements = _table(path), Elements(case)
    if (column := table.find(*id_headers("gen"))) is not None and not all(
        map(is_blank, table.column(column))
    ):
        raise table.error(
            "contingencies are outages of branches; units go in a scenario table", column=column
        )
    listing, naming = table.find(*_BRANCH_HEADERS), table.find(*_NAME_HEADERS)
    ends = BranchEnds.of(table)
    if listing is None and ends is None:
        listing, naming = table.find("contingency", "contingencies"), None
    names = (
        [""] * len(table.rows)
        if naming is None
        else ["" if is_blank(c) else plain(c) for c in table.column(naming)]
    )
    if ends is not None:
        cells: list[object] = list(ends.labels(table, elements, names))
    elif listing is not None:
        cells = table.column(listing)
    else:
        raise table.error("a 'from bus' column needs a 'to bus' column")
    outages: dict[str | int, list[int | str]] = {}
    for row, cell in enumerate(cells):
        with table.at(row):
            branches = [elements.branch(text) for text in elements.split("branch", cell)]
        if not branches:
            raise table.error("this row names no branch", row)
        if any(names) and not names[row]:
            raise table.error("this row has no name, so its contingency is unclear", row, naming)
        outages.setdefault(names[row] or row, []).extend(branches)
    return list(outages.values())


def _table(path: PathName) -> Table:
    try:
        expected = "a 'branch' column, or 'from bus' and 'to bus'"
        return read_table(path, lambda header: split_unit(header)[0] in _KNOWN, expected)
    except NoHeaderError:
        if Path(path).suffix.lower() not in (".csv", ".txt", ""):
            raise
        # A bare list, one outage to a line, needs no header.
        lines = {
            number: line.partition("#")[0].strip()
            for number, line in enumerate(read_text(path).split("\n"), 1)
        }
        lines = {number: line for number, line in lines.items() if line}
        if not lines or not all(_BARE_OUTAGE.fullmatch(cell_text(line)) for line in lines.values()):
            raise
        return Table(os.fspath(path), ["branch"], [[line] for line in lines.values()], list(lines), ",")
