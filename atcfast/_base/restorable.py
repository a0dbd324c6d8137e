"""Lets a dataclass open a pickle from before it had all of its fields."""

from __future__ import annotations

import dataclasses
from typing import Any


class Restorable:
    def __setstate__(self, state: dict[str, Any]) -> None:
        for entry in dataclasses.fields(self):  # type: ignore[arg-type]
            if entry.default_factory is not dataclasses.MISSING:
                self.__dict__[entry.name] = entry.default_factory()
        self.__dict__.update(state)
