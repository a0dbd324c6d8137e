"""The DC tables of a MATPOWER file, in the layouts of PowerModelsACDC and MatACDC."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from atcfast._base.arrays import Floats
from atcfast.case.dc_grid import Converter, DcBus, DcControl, DcGrid
from atcfast.errors import AtcfastWarning, InputError


class _Format(NamedTuple):
    fields: tuple[str, str]  # both names are in use; we write the first
    columns: list[str]
    layouts: list[list[str]]  # what a table without a %column_names% line may hold, told apart by width
    defaults: Mapping[str, float]  # for the columns that may be left out


_BUS_COLUMNS = ["busdc_i", "grid", "Pdc", "Vdc", "basekVdc", "Vdcmax", "Vdcmin", "Cdc"]
_BRANCH_COLUMNS = ["fbusdc", "tbusdc", "r", "l", "c", "rateA", "rateB", "rateC", "status"]
_CONVERTER_HEADER = (
    "busdc_i busac_i type_dc type_ac P_g Q_g islcc Vtar rtf xtf transformer tm bf filter rc xc reactor "
    "basekVac Vmmax Vmmin Imax status LossA LossB LossCrec LossCinv droop Pdcset Vdcset dVdcset "
    "Pacmax Pacmin Qacmax Qacmin Mmax Mmin"
)
_CONVERTER_COLUMNS = _CONVERTER_HEADER.split()
# MatACDC names a converter's AC bus in the DC bus table, and has no switches or power ranges.
_MATACDC_BUS = ["busdc_i", "busac_i", *_BUS_COLUMNS[1:]]
_MATACDC_CONVERTER = [
    name
    for name in _CONVERTER_COLUMNS[:30]
    if name not in ("busac_i", "islcc", "transformer", "tm", "filter", "reactor")
]

_BUS = _Format(("busdc", "dcbus"), _BUS_COLUMNS, [_BUS_COLUMNS], {"grid": 1, "Pdc": 0, "Cdc": 0})
_BRANCH = _Format(
    ("branchdc", "dcbranch"), _BRANCH_COLUMNS, [_BRANCH_COLUMNS], {"l": 0, "c": 0, "rateB": 0, "rateC": 0}
)
_CONVERTER = _Format(
    ("convdc", "dcconv"),
    _CONVERTER_COLUMNS,
    [_CONVERTER_COLUMNS, _CONVERTER_COLUMNS[:34], _MATACDC_CONVERTER, _MATACDC_CONVERTER[:20]],
    dict.fromkeys(("islcc", "droop", "Pdcset", "Vdcset", "dVdcset", "Mmax", "Mmin"), 0.0)
    | dict.fromkeys(("transformer", "tm", "filter", "reactor"), 1.0)
    | {"Pacmax": np.inf, "Pacmin": -np.inf, "Qacmax": np.inf, "Qacmin": -np.inf},
)

_LABEL_COLUMNS = ("area", "zone")  # no effect on any result
_REFUSED_COLUMNS = {
    "acq_droop": "AC voltage droop",
    "conv_confi": "poles modelled one by one",
    "line_confi": "poles modelled one by one",
}
_REFUSED_FIELDS = {"gendc": "DC generators", "pfc": "DC power flow controllers"}
_CANDIDATE_FIELDS = ("busdc_ne", "convdc_ne", "branchdc_ne")
_BASE_FIELDS = ("baseMVAac", "baseMVAdc")
_POLE_FIELDS = ("dcpol", "pol")

# Every field that `read_dc_grid` accounts for.
DC_FIELDS = frozenset(
    (
        *_BUS.fields,
        *_CONVERTER.fields,
        *_BRANCH.fields,
        *_REFUSED_FIELDS,
        *_CANDIDATE_FIELDS,
        *_BASE_FIELDS,
        *_POLE_FIELDS,
    )
)


def read_dc_grid(
    fields: Mapping[str, Any], where: str, column_names: Mapping[str, Sequence[str]] | None = None
) -> DcGrid | None:
    """The DC grid in a case's fields, or None if it has no DC tables.

    `column_names` gives, by field, the words of the `%column_names%` line above it.
    """
    try:
        return _read(fields, where, column_names or {})
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def format_dc_grid(dc: DcGrid) -> str:
    """The DC tables as lines of a MATPOWER file."""
    converter = dc.converter
    if not converter[:, Converter.MMAX :].any():
        converter = converter[:, : Converter.MMAX]
    lines = [f"mpc.dcpol = {dc.poles};"]
    for layout, table in ((_BUS, dc.bus), (_CONVERTER, converter), (_BRANCH, dc.branch)):
        lines += ["", "%column_names% " + " ".join(layout.columns[: table.shape[1]])]
        lines.append(f"mpc.{layout.fields[0]} = [")
        lines += ["\t" + "\t".join(map(_format_number, row)) + ";" for row in table.tolist()]
        lines.append("];")
    return "\n".join(lines) + "\n"


def _format_number(value: float) -> str:
    return repr(value).removesuffix(".0").replace("inf", "Inf")


def _read(fields: Mapping[str, Any], where: str, column_names: Mapping[str, Sequence[str]]) -> DcGrid | None:
    for name, what in _REFUSED_FIELDS.items():
        if _matrix(fields, name).size:
            raise InputError(f"{name} holds {what}, which are not modelled")
    if candidates := [name for name in _CANDIDATE_FIELDS if name in fields]:
        _warn(f"{where}: the expansion candidates in {', '.join(candidates)} are not part of the grid read")

    converter = _columns(fields, _CONVERTER, column_names)
    is_matacdc = bool(converter) and "busac_i" not in converter
    bus = _columns(fields, _BUS._replace(layouts=[_MATACDC_BUS]) if is_matacdc else _BUS, column_names)
    branch = _columns(fields, _BRANCH, column_names)
    if not (bus or converter or branch):
        return None
    if not bus:
        raise InputError("the case has converters or DC branches, but no busdc table")
    for name in _BASE_FIELDS:
        base = _matrix(fields, name)
        if base.size and not np.array_equal(base, _matrix(fields, "baseMVA")):
            raise InputError(f"{name} differs from baseMVA: give the DC tables on the case's own MVA base")
    if is_matacdc and "busac_i" in bus:
        ac_bus_of = dict(zip(bus.get("busdc_i", ()), bus.pop("busac_i"), strict=False))
        converter["busac_i"] = np.array([ac_bus_of.get(number, 0) for number in converter.get("busdc_i", ())])

    bus_table = _table(bus, _BUS, where)
    converter_table = _table(converter, _CONVERTER, where)
    if is_matacdc:
        # There a bus's Pdc is a result, the converter's own power, and its Vdc is the set point.
        bus_table[np.isin(bus_table[:, DcBus.NUMBER], converter_table[:, Converter.DC_BUS]), DcBus.PD] = 0
        converter_table[converter_table[:, Converter.TYPE_DC] != DcControl.DROOP, Converter.VDC_SET] = 0
    poles: Any = next((_matrix(fields, name) for name in _POLE_FIELDS if name in fields), np.array([2]))
    if poles.size != 1:
        raise InputError("dcpol must be one number, 1 or 2")
    return DcGrid(bus_table, converter_table, _table(branch, _BRANCH, where), poles.item())


def _warn(message: str) -> None:
    warnings.warn(message, AtcfastWarning, stacklevel=2)


def _matrix(fields: Mapping[str, Any], name: str) -> Floats:
    try:
        matrix = np.atleast_2d(np.asarray(fields.get(name, ()), dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a matrix of numbers") from None
    if matrix.ndim != 2:
        raise InputError(f"{name} must be a matrix of numbers")
    return matrix


def _columns(
    fields: Mapping[str, Any], layout: _Format, column_names: Mapping[str, Sequence[str]]
) -> dict[str, Floats]:
    """A table's columns by name; none if it is absent or empty."""
    present = [name for name in layout.fields if _matrix(fields, name).size]
    if not present:
        return {}
    if len(present) > 1:
        raise InputError(f"both {present[0]} and {present[1]} are given: keep one")
    name = present[0]
    matrix = _matrix(fields, name)
    width = matrix.shape[1]
    if header := column_names.get(name):
        if len(header) != width:
            raise InputError(f"{name} has {width} columns, but its %column_names% line names {len(header)}")
        spelling = {known.lower(): known for known in layout.columns}
        header = [spelling.get(word.lower(), word) for word in header]
        if len(set(header)) != width:
            raise InputError(f"the %column_names% line of {name} repeats a name")
    else:
        header = next((names for names in layout.layouts if len(names) == width), None)
        if header is None and layout is _BUS and width == len(_BUS_COLUMNS) + 1:
            header = [*_BUS_COLUMNS, "area"]
        if header is None:
            widths = " or ".join(str(len(names)) for names in layout.layouts)
            raise InputError(f"{name} has {width} columns: it needs {widths}, or a %column_names% line")
    return dict(zip(header, matrix.T, strict=True))


def _table(columns: dict[str, Floats], layout: _Format, where: str) -> Floats:
    name = layout.fields[0]
    if not columns:
        return np.zeros((0, len(layout.columns)))
    if missing := [key for key in layout.columns if key not in columns and key not in layout.defaults]:
        raise InputError(f"{name} lacks the columns {', '.join(missing)}")
    unread = [key for key in columns if key not in (*layout.columns, *_LABEL_COLUMNS) and columns[key].any()]
    for key in unread:
        if key in _REFUSED_COLUMNS:
            row = np.flatnonzero(columns[key])[0] + 1
            raise InputError(f"row {row} of {name} asks for {_REFUSED_COLUMNS[key]} ({key}): not supported")
    if unread:
        _warn(f"{where}: the columns {', '.join(unread)} of {name} are not read")
    rows = len(next(iter(columns.values())))
    return np.column_stack(
        [columns[key] if key in columns else np.full(rows, layout.defaults[key]) for key in layout.columns]
    ).astype(np.float64)
