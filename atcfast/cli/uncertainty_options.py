"""The flags that describe an Uncertainty."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from atcfast.case import Case
    from atcfast.probabilistic.uncertainty import Uncertainty

_FLAGS = {
    "load_sigma": "each load's own relative error, such as 0.03",
    "area_load_sigma": "a further error that the loads of an area share",
    "system_load_sigma": "a further error that all loads share",
    "branch_outage_rate": "the probability that a branch is out",
    "gen_outage_rate": "the same for a unit",
    "converter_outage_rate": "the same for an HVDC converter",
    "dc_branch_outage_rate": "the same for a DC line",
}


def add_uncertainty(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("uncertainty", "Flags override the uncertainty file.").add_argument
    add("--uncertainty", metavar="FILE", help="a TOML file of uncertainty keys, with wind and solar units")
    for key, meaning in _FLAGS.items():
        add(f"--{key.replace('_', '-')}", type=float, metavar="X", help=meaning)
    add("--outage-rates", nargs="+", metavar="FILE", help="tables of rates; the rates above cover the rest")


def read_uncertainty(args: argparse.Namespace, case: Case) -> Uncertainty:
    from atcfast.probabilistic.uncertainty import Uncertainty, load_uncertainty

    keys = {key: getattr(args, key) for key in _FLAGS if getattr(args, key) is not None}
    uncertainty = (
        Uncertainty(**keys) if args.uncertainty is None else load_uncertainty(args.uncertainty, **keys)
    )
    return _with_tables(uncertainty, args.outage_rates, case) if args.outage_rates else uncertainty


def _with_tables(uncertainty: Uncertainty, paths: list[str], case: Case) -> Uncertainty:
    from atcfast.case.scenarios import OUTAGE_KINDS
    from atcfast.io.tables.outage_rates import read_outage_rates

    unlisted = {f"{kind}_rate": uncertainty.outage_rates(case, kind) for kind in OUTAGE_KINDS}
    rates = read_outage_rates(paths, case, **unlisted)
    kinds = [kind for kind in OUTAGE_KINDS if getattr(rates, kind) is not None]
    return uncertainty.replace(**{f"{kind}_outage_rate": getattr(rates, kind) for kind in kinds})
