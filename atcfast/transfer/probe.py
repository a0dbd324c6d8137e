"""The kernels' AC state of one scenario, in the form that the SQP solver steers."""

from __future__ import annotations

from typing import Any

import numpy as np

from atcfast._arrays import Floats, Ints


class CompiledProbe:
    """A limit's key is its position among those that the kernels track, which only grow in number."""

    def __init__(self, compiled: Any) -> None:
        self._compiled = compiled
        self._read()

    def _read(self) -> None:
        self.lower, self.upper, self._objective, self._gradient, kinds, self._excess, rows = (
            self._compiled.read()
        )
        self._is_balance, self._rows = kinds.astype(bool), rows.reshape(len(kinds), len(self.lower))

    def move_to(self, moves: Floats) -> bool:
        solved = bool(self._compiled.move_to(moves))
        if solved:
            self._read()
        return solved

    def objective(self) -> tuple[float, Floats]:
        return self._objective, self._gradient

    def balances(self) -> tuple[Floats, Floats]:
        return self._excess[self._is_balance], self._rows[self._is_balance]

    def near_limits(self, margin: float) -> Ints:
        self._compiled.survey()
        self._read()
        return np.flatnonzero(~self._is_balance & (self._excess > -margin))

    def limits(self, keys: Ints) -> tuple[Floats, Floats]:
        return self._excess[keys], self._rows[keys]
