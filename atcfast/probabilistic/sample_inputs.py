"""What the first samples of a run drew, in brief: outages, areas' loads and sites' outputs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from atcfast._base.arrays import Floats, Ints
from atcfast.case import Case
from atcfast.case.scenarios import ELEMENT_NAMES, OUTAGE_KINDS, ScaledRows, ScenarioBatch, element_count
from atcfast.case.titles import Labels
from atcfast.columns import Bus
from atcfast.io.building import listed
from atcfast.probabilistic.sampling import Sampler
from atcfast.runs.blocks import MOST_BLOCK_BYTES

_MOST_AMOUNTS = 20_000_000  # numbers; past that, a history's units are left out


class _Amount(NamedTuple):
    kind: str
    name: str
    key: str  # of the batch's values, whose `members` it sums
    members: Ints


class SampleInputs:
    """`outages` has a column for each element, kind after kind, and then for each group."""

    def __init__(self, sampler: Sampler, count: int) -> None:
        self._sampler = sampler
        sizes = [element_count(sampler.case, kind) for kind in OUTAGE_KINDS]
        self._starts = np.cumsum([0, *sizes])
        wanted = list(_amounts(sampler, _MOST_AMOUNTS // count))
        self.amount_names = [(each.kind, each.name) for each in wanted]
        self.amounts: Floats = np.empty((count, len(wanted)))
        blocks, step = [], sampler.batch(0, 1).rows_in(MOST_BLOCK_BYTES)
        for start in range(0, count, step):
            batch = sampler.batch(start, min(step, count - start))
            for column, each in enumerate(wanted):
                self.amounts[start : start + step, column] = batch.values[each.key][:, each.members].sum(
                    axis=1
                )
            blocks.append(_outage_matrix(batch, sizes))
        self.outages = self._with_groups(sparse.csr_array(sparse.vstack(blocks)))

    def _with_groups(self, elements: sparse.csr_array) -> sparse.csr_array:
        """Where all of a group's members are out, it takes their place."""
        groups = self._sampler.groups
        if not groups:
            return elements
        members = sparse.lil_array((len(groups), elements.shape[1]))
        for number, group in enumerate(groups):
            columns = [
                start + row for start, rows in zip(self._starts, group.rows, strict=False) for row in rows
            ]
            members[[number] * len(columns), columns] = 1
        members = members.tocsr()
        is_out = sparse.csr_array(elements @ members.T)
        is_out.data = 1.0 * (is_out.data == members.sum(axis=1)[is_out.indices])
        return sparse.csr_array(sparse.hstack([elements - (is_out @ members).minimum(1), is_out]))

    def describe(self, column: int) -> tuple[str, int, str, str]:
        """Its kind, its row from 1, its name and its title."""
        place, case = int(np.searchsorted(self._starts, column, side="right")) - 1, self._sampler.case
        row = column - int(self._starts[place])
        if place < len(OUTAGE_KINDS):
            return OUTAGE_KINDS[place], row + 1, *outage_names(case, [[]] * place + [[row]])[0]
        names = outage_names(case, self._sampler.groups[row].rows)
        own = self._sampler.uncertainty.outage_groups[row].name
        name, title = (own or " + ".join(each) for each in zip(*names, strict=True))
        return "group", row + 1, name, title


def outage_names(case: Case, rows: Sequence[Sequence[int]]) -> list[tuple[str, str]]:
    """The name and title of each, from their rows by kind."""

    def spelt(by: Labels, kind: str, row: int) -> str:
        name = by.branch(row) if kind == "branch" else by.unit(row) if kind == "gen" else row + 1
        return f"{ELEMENT_NAMES[kind]} {name}"

    return [
        (spelt(Labels(case), kind, row), spelt(case.titles, kind, row))
        for kind, its_rows in zip(OUTAGE_KINDS, rows, strict=False)
        for row in its_rows
    ]


def _outage_matrix(batch: ScenarioBatch, sizes: list[int]) -> sparse.csr_array:
    parts = [
        sparse.csr_array((np.ones(len(each.rows)), each.rows, each.offsets), shape=(batch.count, size))
        for each, size in zip(batch.outages, sizes, strict=True)
        if size
    ]
    return sparse.csr_array(sparse.hstack(parts))


def _amounts(sampler: Sampler, most: int) -> Iterator[_Amount]:
    case, uncertainty = sampler.case, sampler.uncertainty
    if sampler.batch(0, 1).load_mw is not None:
        for area in np.unique(case.bus[case.bus_in_service, Bus.AREA]).tolist():
            buses = np.flatnonzero(case.bus_in_service & (case.bus[:, Bus.AREA] == area))
            yield _Amount("load", f"area {case.titles.group('area', int(area))}", "load_mw", buses)
    is_sited = np.zeros(case.n_gen, dtype=bool)
    for site, units in zip(uncertainty.sites, sampler.site_units, strict=True):
        is_sited[units] = True
        names = listed(list(map(case.titles.unit, units.tolist())), 2)
        yield _Amount("output", f"{type(site).__name__.lower()} at unit {names}", "gen_mw", units)
    for kind, key in ("output", "gen_mw"), ("pmax", "pmax_mw"):
        if sampler.history is not None and isinstance(rows := getattr(sampler.history, key), ScaledRows):
            is_always_given = ~np.any(np.isnan(rows.columns), axis=0)[rows.source]
            units = np.flatnonzero(is_always_given & ~is_sited)
            for unit in units.tolist() if len(units) <= most else ():
                yield _Amount(kind, f"unit {case.titles.unit(unit)}", key, np.array([unit]))
