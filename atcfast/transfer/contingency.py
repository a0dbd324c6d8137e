"""Contingencies as a study lists them. `outages` finds them in a case."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from atcfast._base import checks as check
from atcfast._base.checks import BranchName, naming
from atcfast.errors import InputError

EVERY_BRANCH, EVERY_UNIT = "n-1", "units"
_OTHER_ELEMENT = re.compile(r"(gen|bus):(.*)", re.IGNORECASE)


@dataclass(frozen=True)
class Contingency:
    """Events that happen together. Units go by row; buses, loads and shunts by their bus's number."""

    name: str
    _: KW_ONLY
    branches: Sequence[BranchName] = ()
    units: Sequence[int] = ()
    buses: Sequence[int] = ()
    loads: Sequence[int] = ()
    shunts: Sequence[int] = ()
    load_change_mw: Mapping[int, float] = field(default_factory=dict)  # at constant power factor
    gen_change_mw: Mapping[int, float] = field(default_factory=dict)
    shunt_change_mvar: Mapping[int, float] = field(default_factory=dict)  # at 1 pu; a capacitor's is positive

    def __new__(cls, *_values: Any, **keys: Any) -> Contingency:
        check.check_keys(keys, _KEYS, "contingency")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"a contingency's name must be text, not {self.name!r}")
        with naming(f"contingency {self.name!r}"):
            for key in _KEYS[1:]:
                object.__setattr__(self, key, _events(key, getattr(self, key)))
            if not any(getattr(self, key) for key in _KEYS[1:]):
                raise InputError("it changes nothing")

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        keys = (f", {key}={getattr(self, key)!r}" for key in _KEYS[1:] if getattr(self, key))
        return f"Contingency({self.name!r}{''.join(keys)})"

    def to_dict(self) -> dict[str, Any]:
        """The keys that are in use, as plain JSON data."""
        values = ((key, getattr(self, key)) for key in _KEYS[1:])
        return {"name": self.name} | {
            key: {str(at): amount for at, amount in value.items()}
            if isinstance(value, Mapping)
            else list(value)
            for key, value in values
            if value
        }


_KEYS = tuple(entry.name for entry in dataclasses.fields(Contingency))

# A keyword, elements that trip together, or a Contingency.
Item = str | tuple[BranchName, ...] | Contingency


def _events(key: str, value: object) -> Any:
    def element(name: object) -> BranchName:
        if key == "branches":
            return check.branch(key, name)
        return check.row(key, name) if key in ("units", "gen_change_mw") else _bus_number(key, name)

    if "change" not in key:
        return tuple(dict.fromkeys(map(element, check.items(key, value, "elements"))))
    return {
        element(at): check.number(f"{key} of {at}", amount)
        for at, amount in check.table(key, value, "amounts by element").items()
    }


def _bus_number(key: str, name: object) -> int:
    return check.integer(
        f"{key}: a bus", int(name) if isinstance(name, str) and name.strip().isdecimal() else name, 0
    )


def split_element(name: BranchName) -> tuple[str, BranchName]:
    """Its kind, which is "branch", "gen" or "bus", and what names it among those."""
    match = _OTHER_ELEMENT.fullmatch(name) if isinstance(name, str) else None
    if match is None:
        return "branch", name
    kind = match[1].lower()
    return kind, check.row(kind, match[2]) if kind == "gen" else _bus_number(kind, match[2])


def checked_contingencies(value: object) -> tuple[Item, ...] | str | None:
    is_lone = isinstance(value, Contingency) or (
        isinstance(value, str) and (_keyword(value) or _OTHER_ELEMENT.match(value))
    )
    given = [value] if is_lone else check.items("contingencies", value, "outages, or 'n-1'")
    items = tuple(_item(position, item) for position, item in enumerate(given, 1))
    return EVERY_BRANCH if items == (EVERY_BRANCH,) else items or None


def _keyword(item: object) -> str:
    word = item.strip().lower() if isinstance(item, str) else ""
    return word if word in (EVERY_BRANCH, EVERY_UNIT) else ""


def _item(position: int, item: Any) -> Item:
    if isinstance(item, Contingency):
        return item
    if isinstance(item, Mapping):
        if "name" not in item:
            raise InputError(f"contingencies: outage {position} has no name")
        return Contingency(**{str(key): value for key, value in item.items()})
    names = tuple(item) if check.is_list(item) else (item,)
    if not names:
        raise InputError(f"contingencies: outage {position} lists no branch")
    if len(names) == 1 and _keyword(names[0]):
        return _keyword(names[0])
    written = [check.branch("contingencies", name) for name in names]
    with naming("contingencies"):
        elements = [split_element(name) for name in written]
    return tuple(name if kind == "branch" else f"{kind}:{name}" for kind, name in elements)
