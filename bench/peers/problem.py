"""The transfer problem in a form that no solver owns: a copy of the grid per outage, and shared moves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from .flows import Flow, unknowns
from .grid import QMAX, QMIN, VMAX, VMIN, Array, Grid
from .question import Moves, Outage, Question, meters, ratings, side_moves


class Limits(NamedTuple):
    """Bounds in per unit, numbered by branch, then by bus for voltage, then by bus for reactive output."""

    rating: Array
    low: Array
    high: Array
    apparent: bool  # whether a rating bounds |S| rather than |P|

    @classmethod
    def of(cls, grid: Grid, question: Question, after_outage: bool) -> Limits:
        letter = (after_outage and question.contingency_rating) or question.rating
        has_voltages = question.model != "dc"
        floating = grid.bus_on & ~grid.holds_voltage
        watched = np.r_[floating, grid.holds_voltage & question.reactive_limits] & has_voltages
        v_low, v_high = voltage_band(grid, question)
        low = np.r_[v_low, grid.per_bus(grid.gen[:, QMIN]) / grid.base_mva]
        high = np.r_[v_high, grid.per_bus(grid.gen[:, QMAX]) / grid.base_mva]
        return cls(
            ratings(grid, question, letter),
            np.where(watched, low, -np.inf),
            np.where(watched, high, np.inf),
            has_voltages and question.flow_limit == "mva",
        )

    def excess(self, flow: Flow) -> Array:
        """By how much each limit is broken; negative where it holds."""
        ends = np.array([flow.s_from, flow.s_to])
        loading = np.abs(ends if self.apparent else ends.real).max(axis=0)
        value = np.r_[flow.vm, flow.bus_gen_q]
        return np.r_[loading - self.rating, np.maximum(self.low - value, value - self.high)]

    def without(self, limits: Array, flow: Flow) -> Limits:
        """Each of these loses the side on which `flow` breaks it."""
        wide, above = self.widened(limits, np.inf), np.r_[flow.vm, flow.bus_gen_q] > self.high
        return wide._replace(
            low=np.where(above, self.low, wide.low), high=np.where(above, wide.high, self.high)
        )

    def widened(self, limits: Array, by: Array | float) -> Limits:
        margin = np.zeros(len(self.rating) + len(self.low))
        margin[limits] = by
        branches, buses = np.split(margin, [len(self.rating)])
        return Limits(self.rating + branches, self.low - buses, self.high + buses, self.apparent)


def voltage_band(grid: Grid, question: Question) -> tuple[Array, Array]:
    if question.voltage_band is None:
        return grid.bus[:, VMIN], grid.bus[:, VMAX]
    return np.full(grid.n, question.voltage_band[0]), np.full(grid.n, question.voltage_band[1])


class State(NamedTuple):
    """The intact grid or one outage, at zero transfer."""

    outage: Outage
    flow: Flow
    limits: Limits


class Point(NamedTuple):
    """A solution: the moves' values, and the intact grid's voltages (no magnitudes in the DC model)."""

    moves: Array
    va: Array
    vm: Array


@dataclass(frozen=True, eq=False)
class Problem:
    """Variables are the moves, then each state's angles and magnitudes. The intact state comes first."""

    question: Question
    grid: Grid  # with every unit at its zero-transfer output
    states: tuple[State, ...]

    @cached_property
    def sides(self) -> tuple[Moves, Moves]:
        return side_moves(self.grid, self.question)

    @cached_property
    def moves(self) -> Moves:
        source, sink = self.sides
        return Moves(
            sp.hstack([source.units, sink.units], "csr"),
            sp.hstack([source.loads, sink.loads], "csr"),
            np.r_[source.room, sink.room],
        )

    @cached_property
    def rise(self) -> Array:
        """The weights that sum the moves to the transfer."""
        return (np.arange(len(self.moves.room)) < len(self.sides[0].room)).astype(float)

    @cached_property
    def meters(self) -> Array:
        return meters(self.grid, self.question)

    @property
    def frees_setpoints(self) -> bool:
        return self.question.voltage_setpoints == "free" and self.question.model != "dc"

    def voltage_bounds(self, state: State) -> tuple[Array, Array]:
        """Bounds on a state's angles and magnitudes."""
        grid, n = self.grid, self.grid.n
        free, present = unknowns(grid), np.hstack([state.flow.va, state.flow.vm])
        low = np.where(free, np.hstack([np.full(n, -np.inf), state.limits.low[:n]]), present)
        high = np.where(free, np.hstack([np.full(n, np.inf), state.limits.high[:n]]), present)
        if self.frees_setpoints:
            band_low, band_high = voltage_band(grid, self.question)
            low[n:] = np.where(grid.holds_voltage, np.minimum(low[n:], band_low), low[n:])
            high[n:] = np.where(grid.holds_voltage, np.maximum(high[n:], band_high), high[n:])
        return low, high

    def balance_bounds(self, state: State) -> tuple[Array, Array]:
        """Bounds on each bus's P, then Q, into the network, less what the moves inject there."""
        grid, n = self.grid, self.grid.n
        fixed = np.hstack([grid.injection.real, grid.injection.imag])
        binds = unknowns(grid)
        if not state.outage:  # where nothing can move, the slack's balance would repeat the others
            movers = abs(self.moves.injection(grid)) @ (self.moves.room > 0) > 0
            binds[:n] |= grid.is_reference & np.isin(grid.island, grid.island[movers])
        low = np.hstack([np.full(n, -np.inf), state.limits.low[n:] - grid.load.imag])
        high = np.hstack([np.full(n, np.inf), state.limits.high[n:] - grid.load.imag])
        return np.where(binds, fixed, low), np.where(binds, fixed, high)

    def point(self, x: Array) -> Point:
        count, n = len(self.moves.room), self.grid.n
        return Point(
            *np.split(x[: count + n * (1 if self.question.model == "dc" else 2)], [count, count + n])
        )

    def dispatched(self, point: Point) -> Grid:
        grid = self.grid
        return replace(
            grid,
            gen_p=grid.gen_p + self.moves.units @ point.moves,
            load=grid.load + self.moves.loads @ point.moves,
            setpoint=point.vm[grid.gen_bus] if self.frees_setpoints else grid.setpoint,
        )
