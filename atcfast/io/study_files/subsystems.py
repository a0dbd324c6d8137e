"""PSS/E's .sub files."""

from __future__ import annotations

from typing import Any

from atcfast.case.identity import folded
from atcfast.io.study_files.statements import SELECTOR_WORDS, Statements


def read_subsystems(file: Statements) -> dict[str, Any]:
    subsystems: dict[str, Any] = {}
    seen: set[str] = set()
    for _ in file.of_file():
        file.expect("SUBSYSTEM", "SYSTEM")
        name = file.name("the subsystem's name")
        if folded(name) in seen:
            raise file.error(f"an earlier subsystem is also named {name!r}")
        seen.add(folded(name))
        subsystems[name] = _subsystem(file, name)
    return {"subsystems": subsystems}


class _Selectors:
    """Those of one kind add up."""

    def __init__(self) -> None:
        self.by_kind: dict[str, list[Any]] = {}

    def read(self, file: Statements) -> None:
        key, item = file.selector()
        self.by_kind.setdefault(key, []).append(item)

    def each_kind(self) -> list[dict[str, Any]]:
        return [
            {key: items} if key != "kv" else _any_of([{"kv": span} for span in items])
            for key, items in self.by_kind.items()
        ]


def _any_of(scopes: list[dict[str, Any]]) -> dict[str, Any]:
    return scopes[0] if len(scopes) == 1 else {"any_of": scopes}


def _subsystem(file: Statements, name: str) -> dict[str, Any]:
    start, loose, joins, keys = file.line, _Selectors(), list[dict[str, Any]](), dict[str, Any]()
    for _ in file.of_block(f"subsystem {name!r}", shares_lines=True):
        if file.sees(*SELECTOR_WORDS):
            loose.read(file)
        elif file.take("JOIN"):
            joins.append(_join(file))
        elif file.take("EXCEPT"):
            if "scale" not in keys or "not_scaled" in keys:
                raise file.error("EXCEPT belongs once after SCALE ALL")
            keys["not_scaled"] = _any_of(_block(file, "EXCEPT").each_kind())
        elif file.sees("SCALE", "ADD", "PARTICIPATE"):
            if keys.keys() & {"scale", "participate"}:
                raise file.error(f"subsystem {name!r} already says how its units move")
            keys |= _scaling(file)
        else:
            raise file.unexpected("a selector such as AREA, or JOIN, SCALE, PARTICIPATE or END")
    if len(loose.by_kind) > 1:
        kinds = " and ".join(map(str.upper, loose.by_kind))
        file.warn(f"{kinds} add up in subsystem {name!r}; put them in a JOIN for the buses they share", start)
    scopes = loose.each_kind() + joins
    return (_any_of(scopes) if scopes or "participate" not in keys else {}) | keys


def _block(file: Statements, what: str) -> _Selectors:
    selectors = _Selectors()
    for _ in file.of_block(what, shares_lines=True):
        selectors.read(file)
    if not selectors.by_kind:
        raise file.error(f"{what} has no selector")
    return selectors


def _join(file: Statements) -> dict[str, Any]:
    if file.has_more and not file.sees(*SELECTOR_WORDS, "END"):
        file.name("the group's name")
    return {key: value for scope in _block(file, "JOIN").each_kind() for key, value in scope.items()}


def _scaling(file: Statements) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if (verb := file.expect("SCALE", "ADD", "PARTICIPATE")) != "PARTICIPATE":
        file.expect("ALL")
        manner = file.expect(*(("GENERATORS",) if verb == "ADD" else ("GENERATION", "FOR")))
        if manner == "FOR":
            file.expect("EXPORT", "IMPORT")
        keys["scale"] = "output" if manner == "GENERATION" else "room"
    if file.take("INCLUDE"):
        keys["include_offline"] = bool(file.expect("OFFLINE"))
    if verb == "PARTICIPATE":
        keys["participate"] = []
        for _ in file.of_block("PARTICIPATE", shares_lines=True):
            key, item = file.selector()
            keys["participate"].append(
                {key: item if key == "kv" else [item], "weight": file.number("a weight")}
            )
        if not keys["participate"]:
            raise file.error("PARTICIPATE lists nothing")
    return keys
