"""Power flow and ATC of an AC/DC grid from scratch, on the full-size problem."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from . import acdc_program as col
from .acdc_program import AcDcProgram, DcTables, Meters, Quantities, Solution, Unknowns
from .grid import PMAX, QMAX, QMIN, VA, VM, Array, Grid, rebalanced, surviving_part
from .problem import voltage_band
from .question import Question, find_side, is_cut_off, meters, ratings, side_moves

BROKEN_BY = 1e-6
_ACCURATE = {"tol": 1e-9, "bound_relax_factor": 1e-10, "max_iter": 400, "mu_strategy": "adaptive"}


class AcDcAnswer(NamedTuple):
    status: str
    transfer_mw: float = 0.0
    ttc_mw: float = 0.0
    etc_mw: float = 0.0
    point: Solution | None = None


class _Bands(NamedTuple):
    """Lower and upper limits, each an array of two rows. The fields from `from_squared` on are Quantities."""

    vm: Array
    slack_q: Array
    vdc: Array
    p: Array
    q: Array
    from_squared: Array
    to_squared: Array
    valve_v: Array
    current: Array
    modulation: Array
    line_current: Array


def _band(low: Any, high: Any, watched: Array) -> Array:
    return np.array([np.where(watched, low, -np.inf), np.where(watched, high, np.inf)])


def _pieces(dc: DcTables) -> Array:
    line = dc.branch[dc.branch[:, col.LINE_STATUS] > 0]
    ends = dc.rows(line[:, col.LINE_FROM]), dc.rows(line[:, col.LINE_TO])
    return connected_components(sp.coo_array((np.ones(len(line)), ends), (len(dc.bus),) * 2), directed=False)[
        1
    ]


class AcDcReference:
    """A study on a PYPOWER-style case that also has busdc, convdc, branchdc and dcpol.

    `study` takes the keys of a study file, but not contingencies. An interface is "sink" or AC branches.
    """

    def __init__(
        self,
        ppc: Mapping[str, Any],
        converters: str = "held",
        free_setpoints: Sequence[str] = (),
        **study: Any,
    ) -> None:
        self.question, self.grid = (
            Question(**{"source": "gen:0", "sink": "gen:0", **study}),
            Grid.from_ppc(ppc),
        )
        for row, pmax in self.question.pmax_mw.items():
            self.grid.gen[int(row) - 1, PMAX] = pmax
        bus, converter, branch = (np.array(ppc[key], dtype=float) for key in ("busdc", "convdc", "branchdc"))
        converter = np.pad(converter, ((0, 0), (0, 36 - converter.shape[1])))
        self.dc = DcTables(bus, converter, branch.reshape(-1, 9), int(ppc["dcpol"]))
        self._ac_bus = np.argmax(converter[:, [col.AT_AC]] == self.grid.bus[:, 0], axis=1)
        self._dc_bus = self.dc.rows(converter[:, col.AT_DC])
        unset = converter[:, col.VDC_SET] == 0
        converter[unset, col.VDC_SET] = bus[self._dc_bus[unset], col.DC_V]
        yields = (converter[:, col.TYPE_AC] == 2) & self.grid.holds_voltage[self._ac_bus]
        converter[yields, col.TYPE_AC], converter[yields, col.Q_SET] = 1, 0

        self._free_q = np.full(len(converter), converters == "free")
        self._free_p = self._free_q | ((converters == "free-power") & (converter[:, col.TYPE_DC] != 2))
        for quantity, row in (entry.split(":") for entry in free_setpoints):
            (self._free_p if quantity in ("p", "vdc") else self._free_q)[int(row) - 1] = True
        self.program: AcDcProgram | None = None  # the one that ran last
        self._program_key = b""
        self._dropped: list[Array] = []
        self.base = self._flow(self.grid, self.dc, None)
        if self.base is not None and self.question.existing_violations == "ignore":
            self._dropped = [excess > BROKEN_BY for excess in self._excess(self.grid, self.dc, self.base)]

    def _program(self, grid: Grid, dc: DcTables, injection: sp.csr_array) -> AcDcProgram:
        """Samples that differ only in their loads share one program."""
        parts = (grid.branch_on, grid.bus_on, dc.converter, dc.branch, injection.indices, injection.data)
        key = b"".join(part.tobytes() for part in parts)
        if self.program is None or key != self._program_key:
            signs = np.zeros(len(dc.converter))
            if self.question.interface == "sink":
                inside = find_side(grid, self.question.sink)[0][self._ac_bus]
                piece = _pieces(self.dc)[self._dc_bus]
                signs[inside & np.isin(piece, piece[~inside])] = 1
            weights = Meters(meters(grid, self.question), np.zeros((2, len(dc.branch))), signs)
            self.program = AcDcProgram(
                grid, dc, injection, weights, self.question.flow_limit == "mva", **_ACCURATE
            )
            self._program_key = key
        return self.program

    def _moves(self, grid: Grid) -> tuple[sp.csr_array, Array, Array]:
        """What each move injects, its room, and whether it belongs to the source."""
        source, sink = side_moves(grid, self.question)
        injection = sp.csr_array(sp.hstack([source.injection(grid), sink.injection(grid)]), dtype=complex)
        return (
            injection,
            np.r_[source.room, sink.room],
            np.r_[np.ones(len(source.room)), np.zeros(len(sink.room))],
        )

    def _dead(self, dc: DcTables) -> Array:
        piece = _pieces(dc)
        return ~np.isin(piece, piece[self._dc_bus[dc.converter[:, col.STATUS] > 0]])

    def _held(self, grid: Grid, dc: DcTables, count: int) -> Unknowns:
        """The value of every variable that a power flow holds, and NaN for the others."""
        c, base = dc.converter.T, grid.base_mva
        on = c[col.STATUS] > 0
        holds_vac, holds_vdc = on & (c[col.TYPE_AC] == 2), on & (c[col.TYPE_DC] == 2)
        vm = np.where(grid.holds_voltage | ~grid.bus_on, grid.held_voltage, np.nan)
        vm[self._ac_bus[holds_vac]] = c[col.VAC_SET, holds_vac]
        vdc = np.where(self._dead(dc), 1.0, np.nan)
        vdc[self._dc_bus[holds_vdc]] = c[col.VDC_SET, holds_vdc]
        anchored = grid.is_reference | ~grid.bus_on
        return Unknowns(
            np.zeros(count),
            np.where(anchored, np.radians(grid.bus[:, VA]), np.nan),
            vm,
            np.where(anchored, np.nan, 0),
            np.where(grid.holds_voltage | ~grid.bus_on, np.nan, 0),
            vdc,
            np.where(on & (c[col.TYPE_DC] != 1), np.nan, on * c[col.P_SET] / base),
            np.where(holds_vac, np.nan, on * c[col.Q_SET] / base),
            np.where(on & (c[col.TYPE_DC] == 3), c[col.PDC_SET] / base, np.nan),
            *np.full((4, len(on)), np.nan),
        )

    def _flow(self, grid: Grid, dc: DcTables, near: Solution | None) -> Solution | None:
        injection = self._moves(grid)[0]
        held = self._held(grid, dc, injection.shape[1])
        zeros, ones = np.zeros(len(dc.converter)), np.ones(len(dc.converter))
        ac_start = (np.radians(grid.bus[:, VA]), grid.bus[:, VM], np.zeros(grid.n), np.zeros(grid.n))
        start = Unknowns(
            held.moves, *ac_start, dc.bus[:, col.DC_V], zeros + 0.01, zeros, zeros, *(ones, zeros) * 2
        )
        low, high = (Unknowns(*(np.where(np.isnan(v), side, v) for v in held)) for side in (-np.inf, np.inf))
        sizes = [band.shape[1] for band in self._bands(grid, dc)[5:]]
        unlimited = [Quantities(*(np.full(size, side) for size in sizes)) for side in (-np.inf, np.inf)]
        return self._program(grid, dc, injection).run(
            grid.injection,
            np.zeros(len(held.moves) + 1),
            near.x if near else start,
            (low, high),
            (unlimited[0], unlimited[1]),
            self._dead(dc),
        )

    def _bands(self, grid: Grid, dc: DcTables) -> _Bands:
        c, line, base = dc.converter.T, dc.branch.T, grid.base_mva
        on = c[col.STATUS] > 0
        floats = np.isnan(self._held(grid, dc, 0).vm)
        rating = ratings(grid, self.question, self.question.rating)
        line_rating = line[col.LINE_RATE + "ABC".index(self.question.rating)] / base
        q_low, q_high = (grid.per_bus(grid.gen[:, column]) / base for column in (QMIN, QMAX))
        branch_end = _band(-np.inf, rating**2, grid.branch_on)
        bands = _Bands(
            _band(*voltage_band(grid, self.question), floats),
            _band(q_low, q_high, grid.holds_voltage & self.question.reactive_limits),
            _band(dc.bus[:, col.DC_VMIN], dc.bus[:, col.DC_VMAX], ~self._dead(dc)),
            _band(-c[col.PAC_MAX] / base, -c[col.PAC_MIN] / base, on),
            _band(-c[col.QAC_MAX] / base, -c[col.QAC_MIN] / base, on),
            branch_end,
            branch_end,
            _band(c[col.VC_MIN], c[col.VC_MAX], on),
            _band(-np.inf, c[col.I_MAX], on & (c[col.I_MAX] > 0)),
            _band(c[col.M_MIN], np.where(c[col.M_MAX] > 0, c[col.M_MAX], np.inf), on),
            _band(-line_rating, line_rating, (line[col.LINE_STATUS] > 0) & (line_rating > 0)),
        )
        if not self._dropped:
            return bands
        dropped = list(self._dropped)
        dropped[5] = dropped[6] = dropped[5] | dropped[6]  # a branch's two ends are one limit
        return _Bands(*(_band(low, high, ~gone) for (low, high), gone in zip(bands, dropped, strict=True)))

    def _excess(self, grid: Grid, dc: DcTables, point: Solution) -> list[Array]:
        values = (point.x.vm, point.x.slack_q, point.x.vdc, point.x.p, point.x.q, *point.watched)
        bands = self._bands(grid, dc)
        return [
            np.maximum(low - value, value - high) for (low, high), value in zip(bands, values, strict=True)
        ]

    def _without(self, grid: Grid, converters: Sequence[int], lines: Sequence[int]) -> DcTables:
        """Where nobody is left to hold the DC voltage, the converter rated for the most current does."""
        dc = self.dc._replace(converter=self.dc.converter.copy(), branch=self.dc.branch.copy())
        c = dc.converter.T
        c[col.STATUS, [row - 1 for row in converters]] = 0
        c[col.STATUS, ~grid.bus_on[self._ac_bus]] = 0
        dc.branch[[row - 1 for row in lines], col.LINE_STATUS] = 0
        piece = _pieces(dc)[self._dc_bus]
        for label in np.unique(piece):
            rows = np.flatnonzero((piece == label) & (c[col.STATUS] > 0))
            if len(rows) and (c[col.TYPE_DC, rows] == 1).all():
                c[col.TYPE_DC, rows[np.argmax(np.where(c[col.I_MAX] > 0, c[col.I_MAX], np.inf)[rows])]] = 2
        return dc

    def atc(
        self,
        load_mw: Array | None = None,
        branch_outages: Sequence[int] = (),
        converter_outages: Sequence[int] = (),
        dc_branch_outages: Sequence[int] = (),
        **start: Array,
    ) -> AcDcAnswer:
        """One scenario, with rows counted from 1. `start` sets some Unknowns, to reach another optimum."""
        changed = self.grid.with_loads(load_mw).without([row - 1 for row in branch_outages])
        kept = surviving_part(self.grid, changed)
        if is_cut_off(kept, self.question):
            return AcDcAnswer("islanded")
        dc = self._without(kept, converter_outages, dc_branch_outages)
        grid = rebalanced(self.grid, kept, np.zeros(len(kept.gen), dtype=bool))
        if grid is None:
            return AcDcAnswer("unbalanced")
        zero = self._flow(grid, dc, self.base)
        if zero is None:
            return AcDcAnswer("diverged")
        if max(excess.max(initial=-np.inf) for excess in self._excess(grid, dc, zero)) > BROKEN_BY:
            return AcDcAnswer("violated")
        gen_p = grid.gen_p.copy()
        gen_p[grid.slack_units] += zero.x.slack_p[grid.gen_bus[grid.slack_units]]
        return self._maximize(replace(grid, gen_p=gen_p), dc, zero._replace(x=zero.x._replace(**start)))

    def _maximize(self, grid: Grid, dc: DcTables, zero: Solution) -> AcDcAnswer:
        injection, room, rise = self._moves(grid)
        bands, held = self._bands(grid, dc), self._held(grid, dc, len(room))
        on, kind = dc.converter[:, col.STATUS] > 0, dc.converter[:, col.TYPE_DC]
        # A converter that has taken over the DC voltage has no power set point left to free.
        free_p = on & self._free_p & ((kind == self.dc.converter[:, col.TYPE_DC]) | self._free_q)
        free_q = on & self._free_q
        # On an island that no move or free set point reaches, only losses change: the slack takes them.
        piece = _pieces(dc)[self._dc_bus]
        steered = np.r_[injection.real.nonzero()[0], self._ac_bus[on & np.isin(piece, piece[free_p])]]
        held.slack_p[grid.is_reference & np.isin(grid.island, grid.island[steered])] = 0
        held.p[free_p] = held.droop_p[free_p] = held.q[free_q] = np.nan
        held.vdc[self._dc_bus[free_p & (kind == 2)]] = np.nan
        buses = self._ac_bus[free_q & (dc.converter[:, col.TYPE_AC] == 2)]
        if self.question.voltage_setpoints == "free":
            buses = np.r_[buses, np.flatnonzero(grid.holds_voltage)]
        band_low, band_high = voltage_band(grid, self.question)
        bands.vm[:, buses] = np.minimum(band_low, held.vm)[buses], np.maximum(band_high, held.vm)[buses]
        held.vm[buses] = np.nan

        bounds, limits = [], []
        for side, (beyond, moves) in enumerate(((-np.inf, held.moves), (np.inf, room))):
            limit = {name: band[side] for name, band in bands._asdict().items()}
            free = (np.where(np.isnan(v), limit.get(name, beyond), v) for name, v in held._asdict().items())
            bounds.append(Unknowns(*free)._replace(moves=moves))
            limits.append(Quantities(*(limit[name] for name in Quantities._fields)))
        weights = np.r_[0 * rise, 1.0] if self.question.maximize == "interface" else np.r_[rise, 0.0]
        point = self._program(grid, dc, injection).run(
            grid.injection, weights, zero.x, (bounds[0], bounds[1]), (limits[0], limits[1]), self._dead(dc)
        )
        if point is None:
            return AcDcAnswer("failed", np.nan, np.nan, np.nan)
        transfer = float(rise @ point.x.moves) * grid.base_mva
        if self.question.interface is None:
            return AcDcAnswer("ok", transfer, transfer, 0.0, point)
        return AcDcAnswer(
            "ok", transfer, point.interface * grid.base_mva, zero.interface * grid.base_mva, point
        )
