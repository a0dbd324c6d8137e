"""Elements that fail together."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from atcfast._base import checks as check
from atcfast._base.checks import Name, naming
from atcfast.case import Case
from atcfast.case.scenarios import OUTAGE_KINDS, element_index
from atcfast.errors import InputError

_MEMBERS = dict(zip(OUTAGE_KINDS, ("branches", "units", "converters", "dc_branches"), strict=True))


@dataclass(frozen=True)
class OutageGroup:
    """With probability `rate` all of these are out, besides whatever their own rates take out."""

    rate: float
    _: KW_ONLY
    branches: Sequence[Name] = ()
    units: Sequence[Name] = ()
    converters: Sequence[int] = ()
    dc_branches: Sequence[int] = ()
    name: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", str(self.name))
        with naming(self._place):
            object.__setattr__(self, "rate", check.number("rate", self.rate, 0, 1))
            for kind, key in _MEMBERS.items():
                read = check.element if kind in ("branch", "gen") else check.row
                object.__setattr__(
                    self, key, tuple(read(key, each) for each in check.items(key, getattr(self, key), "rows"))
                )
            if not any(getattr(self, key) for key in _MEMBERS.values()):
                raise InputError("it lists no element")

    @property
    def _place(self) -> str:
        return f"outage group {self.name!r}" if self.name else "an outage group"

    def _rows(self, case: Case) -> list[list[int]]:
        """From 0, for each of OUTAGE_KINDS."""
        with naming(self._place):
            branches = {row for name in self.branches for row in case.names.branches(name)}
            others = (
                {element_index(case, kind, name) for name in getattr(self, _MEMBERS[kind])}
                for kind in OUTAGE_KINDS[1:]
            )
            return [sorted(rows) for rows in (branches, *others)]
