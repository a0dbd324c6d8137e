"""A network's lines, transformers and boundary lines as branches.

In pypowsybl each has its ratio at its first end, then a shunt, then its impedance in ohm at the second end's
voltage, and a second shunt. That is a case's branch too, but for shunts that differ between the ends.
"""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from typing import Any

from atcfast.columns import Bus
from atcfast.io.building import CaseBuilder, listed
from atcfast.io.powsybl.buses import Buses, Row, add_shunt, ohm_per_pu
from atcfast.io.powsybl.ratings import RatedEnd, Ratings
from atcfast.io.powsybl.tables import Element, NetworkTables

_NEGLIGIBLE_PU = 1e-10
_WINDINGS = {"1": "ONE", "2": "TWO", "3": "THREE"}


@dataclass
class Circuit:
    """In ohm and siemens."""

    impedance: complex
    shunts: tuple[complex, complex]
    charging: float  # the part of the shunts' susceptance, at each end, that trips with the branch
    ratio: float = 1.0  # of the voltage behind the first end to that at it
    shift_deg: float = 0.0
    is_transformer: bool = False

    @property
    def open_admittance(self) -> complex:
        """Seen from the second end while the first is open."""
        return self.shunts[0] / (1 + self.shunts[0] * self.impedance)


class Branches:
    def __init__(self, tables: NetworkTables, buses: Buses, builder: CaseBuilder) -> None:
        self._buses, self._ratings = buses, Ratings(tables)
        self._rows: list[Row] = []
        self._scales: list[list[float]] = []
        self._names: list[str] = []
        self._aliases: list[str] = []
        self._with_bus_shunts: list[str] = []
        self.boundary_buses: dict[str, Row] = {}  # by the id of a connected line that ends at one alone
        for line in tables.rows("lines"):
            start, end = (buses.terminal(line, side)[0][Bus.BASE_KV] for side in "12")
            self._add_two_ended(line, _line(line, end / start))
        for transformer in tables.rows("2_windings_transformers"):
            self._add_two_ended(transformer, _winding(transformer, ""))
        for transformer in tables.rows("3_windings_transformers"):
            self._add_three_windings(transformer)
        self._add_boundary_lines(tables)
        self._ratings.leave_notes(builder)
        if moved := listed(tables.titles(dict.fromkeys(self._with_bus_shunts))):
            builder.note(f"iron losses and uneven charging are bus shunts, which stay after a trip: {moved}")

    def _add_two_ended(self, element: Element, circuit: Circuit) -> None:
        (start, is_start_on), (end, is_end_on) = (self._buses.terminal(element, side) for side in "12")
        if is_start_on and not is_end_on:  # It still draws its charging.
            end = self._buses.add_beside(start, f"{element.id} open end", end[Bus.BASE_KV])
        if is_end_on and not is_start_on:
            start = self._buses.add_beside(end, f"{element.id} open end", start[Bus.BASE_KV])
        self._add(element, "", (start, end), ("ONE", "TWO"), circuit, is_start_on or is_end_on)

    def _add_three_windings(self, element: Element) -> None:
        terminals = [self._buses.terminal(element, side) for side in _WINDINGS]
        star = self._buses.add_beside(terminals[0][0], f"{element.id} star", element.rated_u0, is_star=True)
        for (side, limit_side), (bus, is_on) in zip(_WINDINGS.items(), terminals, strict=True):
            circuit = _winding(element, side)
            if not is_on and any(each for _, each in terminals):  # Its iron is still magnetised.
                add_shunt(star, circuit.open_admittance * ohm_per_pu(star))
            self._add(element, f"_w{side}", (bus, star), (limit_side, ""), circuit, is_on)

    def _add_boundary_lines(self, tables: NetworkTables) -> None:
        """A tie line is two of them, with the boundary node between."""
        nodes: dict[str, Row] = {}
        for line in tables.rows("boundary_lines"):
            bus, is_on = self._buses.terminal(line)
            if (key := line.tie_line_id or line.id) not in nodes:
                name = line.pairing_key or f"{line.id} boundary"
                nodes[key] = self._buses.add_beside(bus, name, bus[Bus.BASE_KV])
            if is_on and not line.paired:
                self.boundary_buses[line.id] = nodes[key]
            # With all of its shunt at the near end, the flow is exact where the limit is.
            circuit = Circuit(complex(line.r, line.x), (complex(line.g, line.b), 0j), line.b)
            if not is_on and line.paired:  # The other half still charges it.
                add_shunt(nodes[key], circuit.open_admittance * ohm_per_pu(bus))
            self._add(line, "", (bus, nodes[key]), ("NONE", ""), circuit, is_on)

    def _add(
        self,
        element: Element,
        suffix: str,
        ends: tuple[Row, Row],
        limit_sides: tuple[str, str],
        circuit: Circuit,
        is_on: bool,
    ) -> None:
        start, end = ends
        base_ohm = ohm_per_pu(end)
        impedance, charging = circuit.impedance / base_ohm, circuit.charging * base_ohm
        tap = end[Bus.BASE_KV] / (circuit.ratio * start[Bus.BASE_KV])
        if is_on and start is end:  # Short-circuited by a closed switch, so a shunt.
            ratio = cmath.rect(1 / tap, math.radians(circuit.shift_deg))
            add_shunt(start, (circuit.shunts[0] / tap**2 + circuit.shunts[1]) * base_ohm)
            add_shunt(start, abs(ratio - 1) ** 2 / impedance if impedance else 0j)
            is_on = False
        rest = [shunt * base_ohm - 1j * charging for shunt in circuit.shunts]
        if is_on and max(map(abs, rest)) > _NEGLIGIBLE_PU:
            add_shunt(start, rest[0] / tap**2)
            add_shunt(end, rest[1])
            self._with_bus_shunts += [element.id] * (limit_sides[0] != "NONE")
        rated = [RatedEnd(side, bus[Bus.BASE_KV]) for side, bus in zip(limit_sides, ends, strict=True)]
        normal, emergency, scales = self._ratings.of(element.id, rated)
        numbers = start[Bus.NUMBER], end[Bus.NUMBER]
        shown_tap = tap if circuit.is_transformer or not math.isclose(tap, 1) else 0.0
        self._rows.append(
            [
                *numbers,
                impedance.real,
                impedance.imag,
                2 * charging,
                normal,
                emergency,
                0.0,
                shown_tap,
                -circuit.shift_deg,
                float(is_on),
            ]
        )
        self._scales.append(scales)
        self._names.append(element.id.strip() + suffix)
        self._aliases.append(element.name)

    def fields(self) -> dict[str, Any]:
        return {
            "branch": self._rows,
            "current_scale": self._scales,
            "branch_names": self._names,
            "branch_aliases": self._aliases if any(self._aliases) else (),
        }


def _line(line: Element, nominal_ratio: float) -> Circuit:
    """Where a line joins two nominal voltages, its shunts may only stand in for their ratio."""
    impedance, shunts, ratio = (
        complex(line.r, line.x),
        (complex(line.g1, line.b1), complex(line.g2, line.b2)),
        1.0,
    )
    if impedance and nominal_ratio != 1:
        series, scaled = 1 / impedance, 1 / (impedance * nominal_ratio)
        others = (series + shunts[0]) / nominal_ratio**2 - scaled, series + shunts[1] - scaled
        if sum(map(abs, others)) < sum(map(abs, shunts)):
            impedance, shunts, ratio = 1 / scaled, others, nominal_ratio
    return Circuit(impedance, shunts, sum(shunts).imag / 2, ratio)


def _winding(element: Element, side: str) -> Circuit:
    r, x, g, b = (getattr(element, f"{part}{side}_at_current_tap") for part in "rxgb")
    ratio, shift = getattr(element, f"rho{side}"), getattr(element, f"alpha{side}")
    return Circuit(complex(r, x), (complex(g, b), 0j), 0.0, ratio, shift, is_transformer=True)
