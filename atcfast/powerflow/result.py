"""The solved state of a grid."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from atcfast._base.arrays import Bools, Floats, Ints
from atcfast._base.presentable import Presentable

if TYPE_CHECKING:
    from atcfast.case import Case


@dataclass(frozen=True, eq=False)
class DcFlow:
    """The DC side of an AC/DC state, in the row order of the case's DC tables."""

    vdc_pu: Floats
    p_from_mw: Floats
    p_to_mw: Floats
    converter_p_mw: Floats  # into the AC grid
    converter_q_mvar: Floats
    converter_p_dc_mw: Floats  # into the DC grid
    converter_loss_mw: Floats
    converter_vm_pu: Floats  # behind the reactor
    converter_va_deg: Floats
    converter_current_pu: Floats
    modulation_index: Floats


@dataclass(frozen=True, eq=False)
class PowerFlow(Presentable):
    """Voltages, flows and outputs in the case's row order; a batch has scenarios on the first axis.

    Elements that are out of service or cut off read 0. A scenario of a batch that has no solution
    reads NaN, and is False in `converged`.
    """

    case: Case = field(repr=False)
    model: str
    converged: bool | Bools
    iterations: int | Ints
    vm_pu: Floats
    va_deg: Floats
    p_from_mw: Floats
    q_from_mvar: Floats
    p_to_mw: Floats
    q_to_mvar: Floats
    gen_p_mw: Floats
    gen_q_mvar: Floats
    dc: DcFlow | None = None
