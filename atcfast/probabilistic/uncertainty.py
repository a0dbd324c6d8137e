"""What is uncertain about a grid: its loads, its weather and its outages."""

from __future__ import annotations

import dataclasses
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Floats
from atcfast._base.checks import naming
from atcfast.case import Case
from atcfast.case.scenarios import ELEMENT_NAMES, NUMBERED_KINDS, OUTAGE_KINDS, element_count, element_index
from atcfast.errors import InputError
from atcfast.io.settings_file import read_settings
from atcfast.probabilistic.copula import checked_correlation
from atcfast.probabilistic.history import History, checked_history
from atcfast.probabilistic.outage_groups import OutageGroup
from atcfast.probabilistic.renewables import Solar, Wind

# One value for all, a value per row of the case, or values for the named elements and 0 for the rest.
PerElement = float | Sequence[float] | Floats | Mapping[Any, float]

_RECORDS = {
    "wind": (Wind, "wind site"),
    "solar": (Solar, "solar site"),
    "outage_groups": (OutageGroup, "group"),
}


@dataclass(frozen=True, kw_only=True)
class Uncertainty:
    """The distribution that a Monte Carlo run draws from. docs/probabilistic.md has the formulas.

    A load's relative error is the sum of three normal errors: its own (`load_sigma`), its area's
    (`area_load_sigma`) and the system's (`system_load_sigma`). An outage rate is the probability that
    an element is out, independently of all others. Each sample starts from a row of `history`, if any.
    """

    load_sigma: PerElement = 0.0
    area_load_sigma: float | Mapping[int, float] = 0.0
    system_load_sigma: float = 0.0
    wind: Sequence[Wind] = ()
    solar: Sequence[Solar] = ()
    branch_outage_rate: PerElement = 0.0
    gen_outage_rate: PerElement = 0.0
    converter_outage_rate: PerElement = 0.0
    dc_branch_outage_rate: PerElement = 0.0
    site_correlation: float | Sequence[Sequence[float]] = 0.0
    outage_groups: Sequence[OutageGroup] = ()
    history: Any = None
    history_numbered: str | None = None

    def __new__(cls, *_values: Any, **keys: Any) -> Uncertainty:
        check.check_keys(keys, UNCERTAINTY_KEYS, "uncertainty")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for key in UNCERTAINTY_KEYS:
            object.__setattr__(self, key, _normalised(key, getattr(self, key)))
        object.__setattr__(
            self, "site_correlation", checked_correlation(self.site_correlation, len(self.sites))
        )
        seen: set[int | str] = set()
        for unit in (unit for site in self.sites for unit in site.units):
            if unit in seen:
                raise InputError(f"unit {unit} is listed twice among the wind and solar units")
            seen.add(unit)

    def __hash__(self) -> int:
        return hash((self.system_load_sigma, self.wind, self.solar))

    @property
    def sites(self) -> tuple[Wind | Solar, ...]:
        return (*self.wind, *self.solar)

    def _has_outages(self) -> bool:
        rates = (getattr(self, f"{kind}_outage_rate") for kind in OUTAGE_KINDS)
        by_element = (list(each.values()) if isinstance(each, Mapping) else each for each in rates)
        return bool(self.outage_groups) or any(map(np.any, by_element))

    def replace(self, **keys: Any) -> Uncertainty:
        return dataclasses.replace(self, **keys)

    def to_dict(self) -> dict[str, Any]:
        """Every key as plain data, from which `Uncertainty(**data)` gives this uncertainty again."""
        history = self.history.plain() if isinstance(self.history, History) else self.history
        return dataclasses.asdict(self.replace(history=None)) | {"history": history}

    def bus_sigmas(self, case: Case) -> Floats:
        """`load_sigma` for each bus of the case."""
        return _by_row(case, "load_sigma", self.load_sigma, "bus")

    def outage_rates(self, case: Case, kind: str) -> Floats:
        """The rate of each row of the case; `kind` is "branch", "gen", "converter" or "dc_branch"."""
        key = f"{kind}_outage_rate"
        return _by_row(case, key, getattr(self, key), kind)


UNCERTAINTY_KEYS = tuple(entry.name for entry in dataclasses.fields(Uncertainty))


def load_uncertainty(path: str | os.PathLike[str], **overrides: Any) -> Uncertainty:
    """Read a TOML file of Uncertainty keys. Keyword arguments take precedence over the file."""
    settings = read_settings(path, UNCERTAINTY_KEYS, "uncertainty")
    with naming(path):
        uncertainty = Uncertainty(**{key: value for key, value in settings.items() if key not in overrides})
    if isinstance(uncertainty.history, tuple):  # The file's paths start at its own folder.
        uncertainty = uncertainty.replace(history=[Path(path).parent / each for each in uncertainty.history])
    return uncertainty.replace(**overrides)


def _normalised(key: str, value: Any) -> Any:
    if key in _RECORDS:
        kind, noun = _RECORDS[key]
        return tuple(_record(kind, noun, each) for each in check.items(key, value, f"{noun}s"))
    if key == "history":
        return checked_history(value)
    if key == "history_numbered":
        return value if value is None else check.choice(key, value, NUMBERED_KINDS)
    if key == "site_correlation":  # checked once the sites are
        return value
    if isinstance(value, Mapping) and key != "system_load_sigma":
        return {_element(key, name): _share(f"{key} of {name}", share) for name, share in value.items()}
    if hasattr(value, "index") and hasattr(value, "to_numpy"):
        raise InputError(f"{key}: a pandas index is ambiguous; pass .to_numpy() for rows, or .to_dict()")
    if check.is_list(value) and key not in ("system_load_sigma", "area_load_sigma"):
        return tuple(_share(f"{key} of row {row}", share) for row, share in enumerate(value, 1))
    return _share(key, value)


def _element(key: str, name: object) -> int | str:
    if key in ("branch_outage_rate", "gen_outage_rate"):
        return check.element(key, name)
    if key.endswith("_rate"):
        return check.row(key, name)
    return check.numbered(key, name)


def _share(key: str, value: object) -> float:
    share = check.number(key, value)
    if not 0 <= share <= 1:
        hint = f" ({share:g}% is {share / 100:g})" if 1 < share <= 100 else ""
        raise InputError(f"{key} must be between 0 and 1, not {share:g}{hint}")
    return share


def _record(kind: Any, noun: str, given: object) -> Any:
    if isinstance(given, kind):
        return given
    keys = check.table(f"each {noun}", given, f"keys, or a {kind.__name__}")
    fields = dataclasses.fields(kind)
    check.check_keys(keys, [entry.name for entry in fields], noun.removesuffix(" site"))
    for entry in fields:
        if entry.default is dataclasses.MISSING and entry.name not in keys:
            raise InputError(f"a {noun} has no {entry.name}")
    return kind(**keys)


def _by_row(case: Case, key: str, value: PerElement, kind: str) -> Floats:
    count = case.n_bus if kind == "bus" else element_count(case, kind)
    if isinstance(value, float):
        return np.full(count, value)
    if isinstance(value, Mapping):
        values = np.zeros(count)
        with naming(key):
            for name, share in value.items():
                values[case.bus_index(name) if kind == "bus" else element_index(case, kind, name)] = share
        return values
    values = np.array(value, dtype=np.float64)
    check.one_per(key, len(values), ELEMENT_NAMES.get(kind, kind), count)
    return values
