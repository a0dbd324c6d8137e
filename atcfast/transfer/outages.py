"""A study's contingencies, found in a case and laid out for the kernels."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from atcfast._base.arrays import Floats, Ints
from atcfast._base.checks import naming
from atcfast.case import Case
from atcfast.case.extra_tables import bus_rows
from atcfast.columns import Bus
from atcfast.network.model import Network
from atcfast.transfer.contingency import EVERY_BRANCH, EVERY_UNIT, Contingency, Item, split_element


class Change(NamedTuple):
    """What is in this row becomes `scale` times what it was, plus the MW and Mvar."""

    row: int
    scale: float = 1.0
    mw: float = 0.0
    mvar: float = 0.0


class Outage(NamedTuple):
    """Rows count from 0. Only a `Contingency` has a name."""

    branches: tuple[int, ...] = ()
    units: tuple[int, ...] = ()
    buses: tuple[int, ...] = ()
    loads: tuple[Change, ...] = ()
    outputs: tuple[Change, ...] = ()
    shunts: tuple[Change, ...] = ()
    name: str = ""

    def label(self, case: Case) -> str:
        """Empty where the branches' own labels say it all."""
        if self.name or not (self.units or self.buses):
            return self.name
        buses = (f"bus {case.bus[row, Bus.NUMBER]:.0f}" for row in self.buses)
        return " and ".join(
            [*map(case.branch_label, self.branches), *(f"unit {row + 1}" for row in self.units), *buses]
        )


def resolve_outages(case: Case, items: Any) -> tuple[Outage, ...]:
    """`items` is a study's `contingencies`."""
    with naming("contingencies"):
        found = [
            outage
            for item in ((items,) if isinstance(items, str) else items or ())
            for outage in _outages(case, item)
        ]
    return tuple(dict.fromkeys(found))


def _outages(case: Case, item: Item) -> Iterator[Outage]:
    if item == EVERY_BRANCH:
        yield from map(Outage, _every_branch(case))
    elif item == EVERY_UNIT:
        yield from (Outage(units=(row,)) for row in np.flatnonzero(case.gen_in_service).tolist())
    elif isinstance(item, Contingency):
        with naming(repr(item.name)):
            outage = _named(case, item)
        yield outage
    else:
        rows: dict[str, set[int]] = {"branch": set(), "gen": set(), "bus": set()}
        for kind, name in map(split_element, item):
            rows[kind].add(getattr(case, f"{kind}_index")(name))
        yield Outage(*(tuple(sorted(each)) for each in rows.values()))  # type: ignore[arg-type]


def _every_branch(case: Case) -> list[tuple[int, ...]]:
    """A three-winding transformer's windings trip as one."""
    is_star = np.zeros(case.n_bus, dtype=bool)
    if case.star_buses is not None:
        is_star[bus_rows(case.bus, case.star_buses[:, 0])] = True
    star = np.where(is_star[case.to_index], case.to_index, case.from_index)
    owner = np.where(is_star[star], -1 - star, np.arange(case.n_branch)).tolist()
    groups: dict[int, list[int]] = {}
    for row in np.flatnonzero(case.branch_in_service).tolist():
        groups.setdefault(owner[row], []).append(row)
    return [tuple(rows) for rows in groups.values()]


def _named(case: Case, item: Contingency) -> Outage:
    loads = {case.bus_index(bus): Change(case.bus_index(bus), 0.0) for bus in item.loads}
    for bus, mw in item.load_change_mw.items():
        row = case.bus_index(bus)
        loads[row] = loads.get(row, Change(row))._replace(mw=mw)
    shunts = [Change(case.bus_index(bus), 0.0) for bus in item.shunts]
    shunts += [Change(case.bus_index(bus), mvar=mvar) for bus, mvar in item.shunt_change_mvar.items()]
    return Outage(
        tuple(sorted({case.branch_index(name) for name in item.branches})),
        tuple(sorted(map(case.gen_index, item.units))),
        tuple(sorted({case.bus_index(bus) for bus in item.buses})),
        tuple(loads.values()),
        tuple(Change(case.gen_index(row), mw=mw) for row, mw in item.gen_change_mw.items()),
        tuple(shunts),
        item.name,
    )


class Events(NamedTuple):
    """A row per event; csrc/network/contingency.hpp describes them."""

    contingency: Ints
    element: Ints
    scale: Floats
    p: Floats
    q: Floats


class KernelContingencies(NamedTuple):
    count: int  # type: ignore[assignment]
    branches: Events
    units: Events
    nodes: Events
    loads: Events
    outputs: Events
    shunts: Events


def lay_out_outages(network: Network, outages: Sequence[Outage]) -> KernelContingencies:
    """What is not live is left out."""
    layout, base = network.layout, network.case.base_mva
    nodes = np.where(network.island >= 0, layout.bus_nodes, -1)
    units = np.where(network.topology.unit_is_live, np.arange(network.case.n_gen), -1)

    def events(kind: str, places: Ints) -> Events:
        rows = [
            (position, *(event if isinstance(event, Change) else (event, 0.0, 0.0, 0.0)))
            for position, outage in enumerate(outages)
            for event in getattr(outage, kind)
        ]
        table = np.array(rows, dtype=np.float64).reshape(-1, 5)
        element = places[table[:, 1].astype(np.int64)]
        position, _, scale, mw, mvar = table[element >= 0].T
        return Events(position.astype(np.int64), element[element >= 0], scale, mw / base, mvar / base)

    kinds = {
        "branches": layout.branch_slots,
        "units": units,
        "buses": nodes,
        "loads": nodes,
        "outputs": units,
        "shunts": nodes,
    }
    return KernelContingencies(len(outages), *(events(kind, places) for kind, places in kinds.items()))
