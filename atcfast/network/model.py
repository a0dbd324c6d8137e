"""Everything that follows from a case alone, made on first use and kept as long as the case."""

from __future__ import annotations

import copy
import threading
import warnings
from collections.abc import Callable, Hashable
from typing import Any, TypeVar, cast

import numpy as np
import scipy.sparse as sp

from atcfast._base.arrays import Bools, Complexes, Floats, Ints, read_only
from atcfast._base.kernels import kernels
from atcfast.case import Case
from atcfast.columns import Bus, Gen
from atcfast.errors import AtcfastWarning, InputError
from atcfast.network.admittance import Admittance
from atcfast.network.control_groups import control_groups
from atcfast.network.converters import dc_model
from atcfast.network.factorisation import SymmetricFactor
from atcfast.network.layout import Layout, fixed_injection, lay_out, reactive_per_load
from atcfast.network.topology import Topology

COMPILED_MODELS = {model.name.replace("_", "-"): model for model in kernels.Model}
_MOST_POSTPONED_PIVOTS = 200

_Value = TypeVar("_Value")


def network_of(case: Case) -> Network:
    if not isinstance(case, Case):
        raise InputError(f"expected a Case, as load_case returns, not {type(case).__name__}")
    if "_network" not in case.__dict__:
        case.__dict__["_network"] = Network(case)
    return cast(Network, case.__dict__["_network"])


class Network:
    def __init__(self, case: Case) -> None:
        self.case = case
        self.topology = Topology.of(case)
        self.island = self.topology.island
        self.bridges: Bools = read_only(self.topology.branch_is_live & (self.topology.cycle_labels == 0))
        self.admittance = Admittance.of(case, self.topology.branch_is_live)
        self._cache: dict[Hashable, Any] = {}
        self._lock = threading.RLock()
        self._warn_of_dead_load()

        # A tie to ground at any one bus of each island makes the DC matrix regular.
        grounded = self.island < 0
        grounded[np.unique(self.island, return_index=True)[1]] = True
        factor = SymmetricFactor(self.admittance.dc_matrix(grounded.astype(float)))
        self._lay_out(np.asarray(factor.order))

        self.slack_units: Ints = read_only(self.grid.slack_units)
        self.reference_buses: Ints = read_only(case.gen_bus_index[self.slack_units])
        self.dc_factor = DcFactor(factor, self.island, self.reference_buses)
        equations = self.grid.equations
        is_pinned = np.isin(2 * self.layout.bus_nodes + 1, ~equations[equations < 0])
        self.holds_voltage: Bools = read_only(is_pinned & (self.island >= 0))

    def _warn_of_dead_load(self) -> None:
        dead = self.case.bus[self.case.bus_in_service & (self.island < 0)]
        if dead[:, Bus.PD].any():
            first = int(dead[dead[:, Bus.PD] != 0][0, Bus.NUMBER])
            warnings.warn(
                f"{dead[:, Bus.PD].sum():g} MW of load, first at bus {first}, is left out: "
                "no regulating unit is connected to it",
                AtcfastWarning,
                stacklevel=2,
            )

    def _lay_out(self, order: Ints) -> None:
        """The kernels pivot on the diagonal. Where that cancels, as between a line and a series capacitor
        of the same reactance, the bus waits until its neighbours have been eliminated."""
        self._dc, self._control_groups = dc_model(self.case), control_groups(self.case, self.topology)
        for _ in range(_MOST_POSTPONED_PIVOTS):
            self._order = order
            self.layout = self._layout_for(False)
            self.grid = kernels.Grid(self.layout)
            if self.case.dc is not None or (self.admittance.dc_b >= 0).all():
                return
            weak = (
                self.layout.bus_nodes[order]
                == kernels.FlowModel(self.grid, kernels.Model.linear, []).weak_node
            )
            if not weak[:-1].any():
                return
            order = np.r_[order[~weak], order[weak]]

    def _layout_for(self, pv_to_pq: bool) -> Layout:
        return lay_out(
            self.case, self.topology, self.admittance, self._dc, self._control_groups, self._order, pv_to_pq
        )

    def with_units(self, gen: Floats) -> Network:
        """That of the case with other outputs, which shares this one's order and repeats no warning."""
        other = copy.copy(self)
        other.case = self.case.replace(gen=gen)
        other.case.__dict__["_network"] = other
        other._cache, other._lock = {}, threading.RLock()
        other.layout = other._layout_for(False)
        other.grid = kernels.Grid(other.layout)
        return other

    def cached(self, key: Hashable, build: Callable[[], _Value]) -> _Value:
        if key not in self._cache:
            with self._lock:
                if key not in self._cache:
                    self._cache[key] = build()
        return cast(_Value, self._cache[key])

    def flow_model(self, model: str, pv_to_pq: bool = False) -> kernels.FlowModel:
        """The kernels' factorised form of one of the COMPILED_MODELS."""
        return self.cached(("flow model", model, pv_to_pq), lambda: self._make_flow_model(model, pv_to_pq))

    def check_model(self, model: str) -> None:
        if self.case.dc is not None and model != "ac":
            raise InputError(f"model {model!r} has no converters: a case with a DC grid needs model 'ac'")

    def _make_flow_model(self, model: str, pv_to_pq: bool) -> kernels.FlowModel:
        self.check_model(model)
        grid = kernels.Grid(self._layout_for(True)) if pv_to_pq else self.grid
        guesses = self._first_guesses(grid) if model == "ac" else []
        compiled = kernels.FlowModel(grid, COMPILED_MODELS[model], guesses)
        self._check_pivots(compiled.weak_node, f"the {model} model's matrix")
        return compiled

    def _check_pivots(self, weak_node: int, what: str) -> None:
        if weak_node >= 0:
            groups = self.layout.groups
            nodes = [weak_node, *groups.regulated[groups.node == weak_node]]
            number = self.case.bus[np.isin(self.layout.bus_nodes, nodes), Bus.NUMBER]
            raise InputError(f"{what} is singular at bus {int(number[0])}: check the impedances there")

    def _first_guesses(self, grid: kernels.Grid) -> list[Floats]:
        """The stored voltages; then flat ones at the DC model's angles, with the slack's surplus spread
        over the loads as losses would be; then a flat start."""
        case, layout, y = self.case, self.layout, self.admittance
        injection = self.injections(case.bus[None, :, Bus.PD], None)[0].real - y.shunt.real
        np.add.at(injection, layout.dc.ac_bus, layout.dc.p_set * layout.dc.live)
        load = np.maximum(case.bus[:, Bus.PD], 0) + 1e-9
        surplus, whole = (
            np.bincount(self.island + 1, values)[self.island + 1] for values in (injection, load)
        )
        injection += self.shift_injection() - surplus * load / whole
        reference = np.deg2rad(case.bus[self.reference_buses, Bus.VA])[self.island]
        stored = np.where(case.bus[:, Bus.VM] > 0, case.bus[:, Bus.VM], 1.0)

        equations, setpoints = grid.equations, grid.setpoints
        pinned = ~equations[equations < 0]
        guesses = []
        for angle, voltage in (
            (np.deg2rad(case.bus[:, Bus.VA]), stored),
            (reference + self.dc_factor.solve(injection), 1.0),
            (reference, 1.0),
        ):
            x = np.zeros(2 * layout.node_count)
            x[2 * layout.bus_nodes], x[2 * layout.bus_nodes + 1] = angle, voltage
            x[2 * layout.dc_bus_nodes + 1] = layout.dc.bus_v
            x[pinned] = setpoints[pinned]
            guesses.append(x)
        return guesses

    def at_buses(self, bus_rows: Ints) -> sp.csr_array:
        """The matrix that sums values per element, on the last axis, at each element's bus."""
        count = len(bus_rows)
        return sp.csr_array((np.ones(count), (np.arange(count), bus_rows)), shape=(count, self.case.n_bus))

    def has_unit(self, units: Bools) -> Bools:
        """Per bus, whether one of these units is there."""
        return np.isin(np.arange(self.case.n_bus), self.case.gen_bus_index[units])

    def shift_injection(self) -> Floats:
        """Per bus, the injections by which the DC model stands in for the phase shifts."""
        y = self.admittance
        return np.asarray((y.dc_b * y.shift_rad) @ (self.at_buses(y.from_index) - self.at_buses(y.to_index)))

    def unit_outputs(self, gen_mw: Floats | None) -> Floats:
        """The given outputs, and the case's where they are NaN; 0 for a unit that is not live."""
        scheduled = self.case.gen[:, Gen.PG]
        outputs = scheduled if gen_mw is None else np.where(np.isnan(gen_mw), scheduled, gen_mw)
        return np.where(self.topology.unit_is_live, outputs, 0.0)

    def injections(self, load_mw: Floats, gen_mw: Floats | None) -> Complexes:
        """Scenarios x buses, in pu. Regulating units add no Q, and the slack its scheduled output."""
        per_mw, fixed = self.cached("injections", self._injection_terms)
        injection = load_mw * per_mw
        injection += fixed
        outputs = self.unit_outputs(gen_mw) / self.case.base_mva
        injection.real += outputs @ self.cached("units", lambda: self.at_buses(self.case.gen_bus_index))
        return np.asarray(injection)

    def _injection_terms(self) -> tuple[Complexes, Complexes]:
        case, is_live = self.case, self.island >= 0
        per_mw = -(1 + 1j * reactive_per_load(case)) / case.base_mva
        return np.asarray(per_mw * is_live, dtype=complex), fixed_injection(case, self.topology) * is_live

    def factorize(self, matrix: sp.sparray) -> BusFactor:
        """Any matrix on the bus graph's pattern: one row per bus, or rows 2i and 2i + 1 for bus i."""
        entries = sp.coo_array(matrix)
        entries.eliminate_zeros()
        block = entries.shape[0] // self.case.n_bus
        compiled = kernels.BusFactor(self.grid, block, entries.row, entries.col, entries.data)
        self._check_pivots(compiled.weak_node, "the model's matrix")
        return BusFactor(compiled, block**2 * self.grid.factor_blocks)


class BusFactor:
    def __init__(self, compiled: kernels.BusFactor, entries: int) -> None:
        self._compiled = compiled
        self.entries = entries

    def solve(self, right_sides: Floats, threads: int = 1) -> Floats:
        """One right-hand side per row, solved in SIMD lanes."""
        return self._compiled.solve(right_sides, threads)

    def solve_with_losses(self, injections: Floats, resistances: Floats) -> tuple[Floats, Ints]:
        """The DC angles at which each branch draws its loss, and the rounds they took; -1 where none do."""
        angles = np.zeros(injections.shape)
        return angles, self._compiled.solve_with_losses(injections, resistances, angles)


class DcFactor:
    """The DC model's angles, with each island's reference bus at 0 and taking up the balance."""

    def __init__(self, factor: SymmetricFactor, island: Ints, reference_buses: Ints) -> None:
        self.backend = factor.backend
        self._factor = factor
        self._reference = np.where(island < 0, np.arange(len(island)), reference_buses[island])
        self._collect = sp.csr_array(
            (np.ones(len(island)), (self._reference, np.arange(len(island)))), shape=(len(island),) * 2
        )

    def solve(self, injections: Floats) -> Floats:
        """Injections are in pu, with the buses on the first axis."""
        angles = self._factor.solve(injections - self._collect @ injections)
        return angles - angles[self._reference]
