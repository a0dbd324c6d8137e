"""A study's options, and what they mean on a grid."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from .grid import AREA, FROM, NUMBER, PMAX, PMIN, RATE_A, TO, ZONE, Array, Grid, selector, shares

Outage = tuple[int, ...]


@dataclass(frozen=True)
class Question:
    """The keys of a study, with their defaults. Rows count from 1, and nothing is validated."""

    source: str
    sink: str
    model: str = "ac"
    dispatch: str = "optimal"
    participation: Mapping[int, float] | None = None
    sink_moves: str = "gen"
    interface: Sequence[int | str] | str | None = None
    maximize: str = "transfer"
    etc_mw: float | None = None
    trm_mw: float = 0.0
    cbm_mw: float = 0.0
    flow_limit: str = "mva"
    rating: str = "A"
    voltage_band: Sequence[float] | None = None
    branch_ratings: Mapping[Any, float] = field(default_factory=dict)
    pmax_mw: Mapping[Any, float] = field(default_factory=dict)
    reactive_limits: bool = False
    voltage_setpoints: str = "fixed"
    existing_violations: str = "ignore"
    cutoff: float = 0.0
    contingencies: Sequence[Any] | str | None = None
    contingency_rating: str | None = None


def find_branch(grid: Grid, name: int | str) -> tuple[int, bool]:
    """A branch's row from 0, and whether its name starts at the from end."""
    if "-" not in str(name):
        return int(name) - 1, True
    ends, _, circuit = str(name).partition(":")
    first, second = map(int, ends.split("-"))
    forward = (grid.branch[:, FROM] == first) & (grid.branch[:, TO] == second)
    backward = (grid.branch[:, FROM] == second) & (grid.branch[:, TO] == first)
    row = np.flatnonzero(forward | backward)[int(circuit or 1) - 1]
    return int(row), bool(forward[row])


def find_side(grid: Grid, text: str) -> tuple[Array, Array]:
    """Masks of a side's buses and of its units."""
    kind, _, listed = text.partition(":")
    numbers = [int(number) for number in listed.split(",")]
    if kind == "gen":
        units = np.isin(np.arange(len(grid.gen)) + 1, numbers)
        return np.isin(np.arange(grid.n), grid.gen_bus[units]), units
    buses = np.isin(grid.bus[:, {"area": AREA, "zone": ZONE, "bus": NUMBER}[kind]], numbers)
    return buses, buses[grid.gen_bus]


def ratings(grid: Grid, question: Question, letter: str) -> Array:
    rating = grid.branch[:, RATE_A + "ABC".index(letter)].copy()
    for name, value in question.branch_ratings.items():
        rating[find_branch(grid, name)[0]] = value
    return np.where(rating > 0, rating / grid.base_mva, np.inf)


def outages(grid: Grid, question: Question) -> list[Outage]:
    if question.contingencies == "n-1":
        return [(int(row),) for row in np.flatnonzero(grid.branch_on)]
    groups = ([item] if isinstance(item, int | str) else item for item in question.contingencies or ())
    return [tuple(sorted(find_branch(grid, name)[0] for name in group)) for group in groups]


def meters(grid: Grid, question: Question) -> Array:
    """The interface's weights on the active flows into the from ends, then into the to ends."""
    weights = np.zeros((2, len(grid.branch)))
    if question.interface == "sink":
        inside = find_side(grid, question.sink)[0]
        weights[0] -= inside[grid.from_bus] & ~inside[grid.to_bus]
        weights[1] -= inside[grid.to_bus] & ~inside[grid.from_bus]
    else:
        for name in question.interface or ():
            row, at_from = find_branch(grid, name)
            weights[0 if at_from else 1, row] += 1
    return weights


class Moves(NamedTuple):
    """The columns of one side. Each runs from 0 to its room and moves one unit of active power in all."""

    units: sp.csr_array  # units x columns
    loads: sp.csr_array  # buses x columns
    room: Array

    def injection(self, grid: Grid) -> sp.csr_array:
        return sp.csr_array(selector(grid.gen_bus, grid.n).T @ self.units - self.loads)


def _unit_moves(grid: Grid, question: Question, members: Array, sign: int) -> Moves:
    bound = grid.gen[:, PMAX if sign > 0 else PMIN] / grid.base_mva
    room = np.where(members & grid.gen_on, np.maximum(sign * (bound - grid.gen_p), 0), 0)
    if question.dispatch == "optimal":
        columns, room = selector(np.flatnonzero(members), len(members)).T, room[members]
    else:
        factor = np.zeros(len(members))
        for row, value in (question.participation or {}).items():
            factor[int(row) - 1] = value
        share = shares(factor * (room > 0) if factor[members].any() else room)
        columns = sp.csr_array(share[:, None])
        room = np.array([min(room[share > 0] / share[share > 0], default=0.0)])
    return Moves(sp.csr_array(sign * columns), sp.csr_array((grid.n, len(room))), room)


def side_moves(grid: Grid, question: Question) -> tuple[Moves, Moves]:
    """How the source and the sink may move from a grid whose units stand at their zero-transfer outputs."""
    source = _unit_moves(grid, question, find_side(grid, question.source)[1], +1)
    buses, units = find_side(grid, question.sink)
    if question.sink_moves == "gen":
        return source, _unit_moves(grid, question, units, -1)
    growth = grid.load * (buses & grid.bus_on & (grid.load.real > 0))
    loads = sp.csr_array(growth[:, None] / (growth.real.sum() or 1.0))
    return source, Moves(sp.csr_array((len(units), 1)), loads, np.array([np.inf if growth.any() else 0.0]))


def is_cut_off(grid: Grid, question: Question) -> bool:
    sink_buses, sink_units = find_side(grid, question.sink)
    sink = sink_units & grid.gen_on
    if question.sink_moves == "load":
        sink = sink_buses & grid.bus_on & (grid.load.real > 0)
    return not (sink.any() and (find_side(grid, question.source)[1] & grid.gen_on).any())
