"""What one ATC calculation returns, and the raw arrays of many."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from atcfast._base.arrays import Floats, Ints
from atcfast._base.kernels import kernels
from atcfast._base.presentable import Presentable

if TYPE_CHECKING:
    from atcfast.case import Case
    from atcfast.powerflow.result import PowerFlow
    from atcfast.transfer.study import Study

# A status code is an index into this tuple.
STATUSES = tuple(status.name for status in kernels.Status)


@dataclass(frozen=True)
class Limit:
    """One limit, in the intact grid or after an outage.

    `kind` is "branch", "voltage" or "reactive", or on the DC side "dc-voltage", "dc-branch",
    "converter-p", "converter-q", "converter-voltage", "converter-current" or "modulation". `element` is
    the bus's number, or the row of the branch or converter counted from 1.
    """

    kind: str
    element: int
    name: str  # such as "branch 16-21" or "voltage at bus 7 after outage of 2-3"
    unit: str
    value: float
    bound: float
    outage: tuple[int, ...] = ()  # rows of the opened branches
    shadow_price: float = 0.0  # MW gained per unit by which the bound is relaxed

    def __str__(self) -> str:
        return self.name


@dataclass(frozen=True)
class Limiter:
    """A branch, with or without an outage, ranked by the transfer at which it would reach its rating."""

    branch: int
    branch_name: str
    outage: tuple[int, ...]
    outage_name: str
    transfer_mw: float
    sensitivity: float  # change in flow per MW of the result's dispatch
    flow_before_mw: float  # at zero transfer, after the outage; MVA under MVA limits
    flow_after_mw: float  # at the limit point, after the outage
    rating_mw: float


@dataclass(frozen=True)
class Verification:
    """The exact AC power flow of the intact grid at a result's dispatch, against the monitored limits."""

    converged: bool
    worst_loading_percent: float
    worst_branch: Limit | None
    worst_voltage: Limit | None  # the bus nearest to, or furthest past, its band
    violations: tuple[Limit, ...]
    flow: PowerFlow | None = field(repr=False)


@dataclass(frozen=True, eq=False)
class AtcResult(Presentable):
    """The transfer capability of one state.

    `limited_by` is "limit" (see `limits`), "source" or "sink" when that side ran out of room,
    "collapse" when no power flow solves beyond this point, or "" when there is no limit point.
    """

    case: Case = field(repr=False)
    study: Study = field(repr=False)
    status: str
    atc_mw: float
    ttc_mw: float
    etc_mw: float
    transfer_mw: float
    limited_by: str
    limits: tuple[Limit, ...]
    load_lost_mw: float
    reactive_violations: int  # units outside their reactive range at the limit point
    gen_change_mw: Floats = field(repr=False)
    load_change_mw: Floats = field(repr=False)
    ignored_limits: Sequence[Limit] = field(repr=False)
    skipped_contingencies: tuple[tuple[int, ...], ...] = field(repr=False)
    limiters: tuple[Limiter, ...] = field(repr=False)
    flow: PowerFlow | None = field(repr=False)  # the limit point, in the study's model
    verification: Verification | None = field(default=None, repr=False)


class Outcomes(NamedTuple):
    """One entry per scenario, as the kernels write them."""

    status_code: Ints  # uint8
    limit_code: Ints  # int64; TransferSolver.limit_name spells it out
    atc_mw: Floats
    ttc_mw: Floats
    etc_mw: Floats
    transfer_mw: Floats
    load_lost_mw: Floats

    @classmethod
    def empty(cls, count: int) -> Outcomes:
        return cls._make(np.empty(count, RECORD[name]) for name in cls._fields)


RECORD = np.dtype(list(zip(Outcomes._fields, ["u1", "<i8", *["<f8"] * 5], strict=True)))
