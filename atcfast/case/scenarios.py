"""Operating states: one in the user's terms, and many as checked arrays for the kernels."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from atcfast._base import checks as check
from atcfast._base.arrays import Floats, Ints, read_only
from atcfast._base.checks import BranchName, Name, naming
from atcfast.case.grid import Case
from atcfast.columns import Bus
from atcfast.errors import InputError

OUTAGE_KINDS = ("branch", "gen", "converter", "dc_branch")
ELEMENT_NAMES = {"branch": "branch", "gen": "unit", "converter": "converter", "dc_branch": "DC branch"}

OutageLists = Iterable[Iterable[BranchName]]


def element_count(case: Case, kind: str) -> int:
    """How many rows the case has of one of the OUTAGE_KINDS."""
    if kind in ("branch", "gen"):
        return case.n_branch if kind == "branch" else case.n_gen
    if case.dc is None:
        return 0
    return case.dc.n_converter if kind == "converter" else case.dc.n_branch


def element_index(case: Case, kind: str, name: object) -> int:
    """The 0-based row of an element that the user names."""
    if kind == "branch":
        return case.branch_index(check.element("branch", name))
    if kind == "gen":
        return case.gen_index(check.element("unit", name))
    row, count = check.row(ELEMENT_NAMES[kind], name), element_count(case, kind)
    if row > count:
        raise InputError(f"there is no {ELEMENT_NAMES[kind]} {row}: the case has {count}")
    return row - 1


@dataclass(frozen=True, eq=False)
class Scenario:
    """One state of a grid, as a change to its case.

    `load_mw` has an entry per bus, and `gen_mw` one per unit, NaN where the output is not given.
    Outages are rows counted from 1; a branch or unit may also be named, as in "16-21".
    """

    load_mw: Floats | None = None
    gen_mw: Floats | None = None
    branch_outages: Sequence[BranchName] = ()
    gen_outages: Sequence[Name] = ()
    converter_outages: Sequence[int] = ()
    dc_branch_outages: Sequence[int] = ()

    def __post_init__(self) -> None:
        for key, element in (("load_mw", "bus"), ("gen_mw", "unit")):
            if getattr(self, key) is not None:
                values = _floats(key, getattr(self, key)).copy()
                if values.ndim != 1:
                    raise InputError(f"{key} must have one value per {element}, not shape {values.shape}")
                object.__setattr__(self, key, read_only(values))
        for kind in OUTAGE_KINDS:
            key, read = f"{kind}_outages", check.element if kind in ("branch", "gen") else check.row
            names = () if getattr(self, key) is None else check.items(key, getattr(self, key), "rows")
            object.__setattr__(self, key, tuple(read(key, name) for name in names))


@dataclass(frozen=True, eq=False)
class ScaledRows:
    """Scenarios by elements: element e has `offset[e] + weight[e] * columns[:, source[e]]`.

    Only the rows that are asked for are made, so that a long table of a large grid takes little memory.
    """

    columns: Floats
    source: Ints
    weight: Floats
    offset: Floats

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.columns), len(self.source)

    def __len__(self) -> int:
        return len(self.columns)

    def __getitem__(self, index: Any) -> Floats:
        rows, *elements = index if isinstance(index, tuple) else (index,)
        values = np.take(self.columns[rows], self.source, axis=-1) * self.weight
        if self.offset.any():
            values += self.offset
        return np.asarray(values[..., *elements])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Floats:
        return np.asarray(self[:], dtype=dtype)


class Outages(NamedTuple):
    """Scenario i loses `rows[offsets[i]:offsets[i + 1]]`, which count from 0, ascending and distinct."""

    offsets: Ints  # int64
    rows: Ints  # int32

    @classmethod
    def none(cls, count: int) -> Outages:
        return cls(np.zeros(count + 1, dtype=np.int64), np.zeros(0, dtype=np.int32))

    def part(self, start: int, stop: int) -> Outages:
        offsets = self.offsets[start : stop + 1]
        return Outages(offsets - offsets[0], self.rows[offsets[0] : offsets[-1]])


@dataclass(frozen=True, eq=False)
class ScenarioBatch:
    """Scenarios that fit one case. Make them with `build` or `of`, which do the checking."""

    count: int
    load_mw: Floats | ScaledRows | None  # the kernels take arrays, as `part` gives
    gen_mw: Floats | ScaledRows | None
    branch_outages: Outages
    gen_outages: Outages
    converter_outages: Outages
    dc_branch_outages: Outages

    @classmethod
    def build(
        cls,
        case: Case,
        *,
        load_mw: ArrayLike | None = None,
        gen_mw: ArrayLike | None = None,
        branch_outages: OutageLists | None = None,
        gen_outages: OutageLists | None = None,
        converter_outages: OutageLists | None = None,
        dc_branch_outages: OutageLists | None = None,
        by_blocks: bool = False,
    ) -> ScenarioBatch:
        """Every argument that is given has one entry per scenario."""

        def checked(given: Any, as_array: Callable[[Case, ArrayLike], Floats]) -> Floats | ScaledRows | None:
            if by_blocks and isinstance(given, ScaledRows):
                as_array(case, given[:1])  # its reader has checked the values
                return given
            return None if given is None else as_array(case, given)

        loads, outputs = checked(load_mw, _loads), checked(gen_mw, _outputs)
        lists = (branch_outages, gen_outages, converter_outages, dc_branch_outages)
        outages = {
            kind: _outages(case, kind, given)
            for kind, given in zip(OUTAGE_KINDS, lists, strict=True)
            if given is not None
        }
        counts = {
            key: len(rows) for key, rows in (("load_mw", loads), ("gen_mw", outputs)) if rows is not None
        }
        counts |= {f"{kind}_outages": len(given.offsets) - 1 for kind, given in outages.items()}
        if not counts:
            raise InputError("no scenarios: give load_mw, gen_mw or lists of outages")
        if len(set(counts.values())) > 1:
            sizes = ", ".join(f"{key} has {count}" for key, count in counts.items())
            raise InputError(f"the numbers of scenarios differ: {sizes}")
        count = next(iter(counts.values()))
        return cls(count, loads, outputs, *(outages.get(kind, Outages.none(count)) for kind in OUTAGE_KINDS))

    @classmethod
    def of(cls, case: Case, scenario: Scenario) -> ScenarioBatch:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenario must be a Scenario, not {type(scenario).__name__}")
        for key, element, count in (("load_mw", "bus", case.n_bus), ("gen_mw", "unit", case.n_gen)):
            if (values := getattr(scenario, key)) is not None:
                check.one_per(key, len(values), element, count)
        outages = []
        for kind in OUTAGE_KINDS:
            with naming(f"{kind}_outages"):
                rows = sorted(
                    {element_index(case, kind, name) for name in getattr(scenario, f"{kind}_outages")}
                )
            outages.append(Outages(np.array([0, len(rows)], dtype=np.int64), np.array(rows, dtype=np.int32)))
        loads = None if scenario.load_mw is None else _loads(case, scenario.load_mw[None])
        outputs = None if scenario.gen_mw is None else _outputs(case, scenario.gen_mw[None])
        return cls(1, loads, outputs, *outages)

    @property
    def outages(self) -> tuple[Outages, ...]:
        """In the order of OUTAGE_KINDS."""
        return self.branch_outages, self.gen_outages, self.converter_outages, self.dc_branch_outages

    def rows_in(self, size_bytes: int) -> int:
        """How many scenarios fit."""
        widths = (rows.shape[1] for rows in (self.load_mw, self.gen_mw) if rows is not None)
        return max(1, size_bytes // max(8 * sum(widths), 1))

    def part(self, start: int, stop: int) -> ScenarioBatch:
        return ScenarioBatch(
            stop - start,
            None if self.load_mw is None else self.load_mw[start:stop],
            None if self.gen_mw is None else self.gen_mw[start:stop],
            *(outages.part(start, stop) for outages in self.outages),
        )

    def scenario(self, index: int) -> Scenario:
        return Scenario(
            None if self.load_mw is None else self.load_mw[index],
            None if self.gen_mw is None else self.gen_mw[index],
            *((outages.part(index, index + 1).rows + 1).tolist() for outages in self.outages),
        )


def _floats(key: str, values: Any) -> Floats:
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        return np.asarray(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"{key} must be a rectangular array of real numbers") from error


def _matrix(key: str, values: ArrayLike, width: int, elements: str) -> Floats:
    matrix = _floats(key, values)
    if matrix.ndim != 2 or matrix.shape[1] != width:
        raise InputError(f"{key} must have shape (scenarios, {width} {elements}), not {matrix.shape}")
    return matrix


def _loads(case: Case, values: ArrayLike) -> Floats:
    loads = _matrix("load_mw", values, case.n_bus, "buses")
    if not np.isfinite(loads).all():
        scenario, bus = np.argwhere(~np.isfinite(loads))[0]
        value = "NaN" if np.isnan(loads[scenario, bus]) else "infinite"
        raise InputError(f"load_mw is {value} at bus {int(case.bus[bus, Bus.NUMBER])} in scenario {scenario}")
    return loads


def _outputs(case: Case, values: ArrayLike) -> Floats:
    outputs = _matrix("gen_mw", values, case.n_gen, "units")
    if np.isinf(outputs).any():
        scenario, unit = np.argwhere(np.isinf(outputs))[0]
        raise InputError(f"gen_mw is infinite for unit {unit + 1} in scenario {scenario}")
    return outputs


def _outages(case: Case, kind: str, given: OutageLists) -> Outages:
    key, size = f"{kind}_outages", element_count(case, kind)
    lists = [
        names if type(names) in (list, tuple) else check.items(f"{key}[{index}]", names, "rows")
        for index, names in enumerate(check.items(key, given, "lists, one per scenario"))
    ]
    owners = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), dtype=np.int64, count=len(lists)))

    def index_of(name: object, owner: int) -> int:
        with naming(f"{key}[{owner}]"):
            return element_index(case, kind, name)

    # Plain rows skip the general look-up, since an enumeration brings millions of them.
    rows = [
        name - 1 if type(name) is int and 0 < name <= size else index_of(name, owners[position])
        for position, name in enumerate(itertools.chain.from_iterable(lists))
    ]
    owners, distinct = np.divmod(np.unique(owners * size + np.array(rows, dtype=np.int64)), max(size, 1))
    offsets = np.searchsorted(owners, np.arange(len(lists) + 1))
    return Outages(offsets.astype(np.int64), distinct.astype(np.int32))
