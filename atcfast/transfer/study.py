"""A study: the transfer to maximise, and the model and limits to do it under."""

from __future__ import annotations

import dataclasses
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from atcfast._base import checks as check
from atcfast._base.checks import BranchName, Name, naming
from atcfast._base.restorable import Restorable
from atcfast.errors import InputError
from atcfast.io.settings_file import read_settings
from atcfast.transfer.contingency import (
    Contingency,
    Flowgate,
    checked_contingencies,
    checked_flowgates,
    plain_data,
)
from atcfast.transfer.scopes import Side, checked_band, checked_deviation, checked_monitor, checked_subsystems

ATC_MODELS = ("ac", "linear", "linear-lossless", "dc")
FLOW_ONLY_MODELS = ("dc-loss", "dc-reactive", "dc-shunt")
RATINGS = ("A", "B", "C")
CONTINGENCY_RATINGS = (*RATINGS, "emergency")
RULES = ("planning",)
CHOICES = {
    "model": ATC_MODELS,
    "dispatch": ("optimal", "proportional"),
    "sink_moves": ("gen", "load"),
    "maximize": ("transfer", "interface", "delivered"),
    "flow_limit": ("mva", "mw", "current", "as-rated"),
    "rating": RATINGS,
    "voltage_setpoints": ("fixed", "free"),
    "existing_violations": ("ignore", "block", "hold"),
    "scenario_violations": ("block", "hold"),
    "islanding": ("skip", "study"),
    "balance": ("slack", "room"),
    "solver": ("linear-opf", "sqp"),
    "converters": ("held", "free-power", "free"),
}

_PLANNING = {
    "dispatch": "proportional",
    "contingencies": ("n-1", "units"),
    "islanding": "study",
    "contingency_rating": "emergency",
    "flow_limit": "as-rated",
    "cutoff": 0.03,
    "voltage_cutoff": 0.01,
    "existing_violations": "hold",
    "scenario_violations": "hold",
}
_RULED_KEYS = frozenset({*_PLANNING, "pv_to_pq"})


@dataclass(frozen=True)
class Study(Restorable):
    """Everything that defines an ATC apart from the grid. docs/studies.md explains each key.

    What can be checked without a case is checked here; an Engine checks the rest.
    """

    source: str
    sink: str
    model: str = "ac"
    _: KW_ONLY
    dispatch: str = "optimal"
    participation: Mapping[Name, float] | None = None
    sink_moves: str = "gen"
    interface: Sequence[BranchName] | str | None = None
    maximize: str = "transfer"
    etc_mw: float | None = None
    trm_mw: float = 0.0
    cbm_mw: float = 0.0
    flow_limit: str = "mva"
    rating: str = "A"
    voltage_band: tuple[float, float] | None = None
    branch_ratings: Mapping[BranchName, float] = field(default_factory=dict)
    pmax_mw: Mapping[Name, float] = field(default_factory=dict)
    reactive_limits: bool = False
    voltage_setpoints: str = "fixed"
    existing_violations: str = "ignore"
    cutoff: float = 0.0
    contingencies: (
        Sequence[Name | Sequence[Name] | Contingency | Mapping[str, Any]] | Contingency | str | None
    ) = None
    contingency_rating: str | None = None
    solver: str = "linear-opf"
    converters: str = "held"
    free_setpoints: Sequence[str] = ()
    rules: str | None = None
    pv_to_pq: bool = False
    scenario_violations: str = "block"
    voltage_cutoff: float = 0.0
    angle_limits: bool = False
    balance: str = "slack"
    islanding: str = "skip"
    contingency_voltage_band: tuple[float, float] | None = None
    voltage_deviation: tuple[float, float] | None = None
    screen: bool = True
    subsystems: Mapping[str, Any] = field(default_factory=dict)
    monitor: Sequence[Mapping[str, Any]] | None = None
    flowgates: Sequence[Flowgate | Mapping[str, Any]] = ()
    skip_missing: bool = False

    def __new__(cls, *_values: Any, **keys: Any) -> Study:
        check.check_keys(keys, STUDY_KEYS, "study")
        study = super().__new__(cls)
        # Only here can a key that is given at its default be told from one that is left to the rules.
        study.__dict__["_left_to_rules"] = _RULED_KEYS - keys.keys() if _values or keys else frozenset()
        return study

    def __post_init__(self) -> None:
        if self.model in FLOW_ONLY_MODELS:
            raise InputError(f"model {self.model} is a power flow only; ATC needs {', '.join(ATC_MODELS)}")
        for key in STUDY_KEYS:
            object.__setattr__(self, key, _normalised(key, getattr(self, key)))
        for key, value in self._rule_defaults().items():
            if key in self.__dict__["_left_to_rules"]:
                object.__setattr__(self, key, value)
        if self.pv_to_pq and (reason := self._against_pv_to_pq()):
            raise InputError(f"pv_to_pq cannot go with {reason}")
        if self.participation is not None and self.dispatch != "proportional":
            raise InputError("participation factors need dispatch = 'proportional'")
        if self.maximize == "interface" and self.interface is None:
            raise InputError("maximize = 'interface' needs an interface")
        sink_kind = Side.parse("sink", self.sink).kind
        if self.interface == "sink" and sink_kind in ("bus", "gen"):
            raise InputError(
                f"interface = 'sink' needs a sink of areas or zones, or a subsystem, not {self.sink}"
            )
        if self.sink_moves == "load" and sink_kind == "gen":
            raise InputError(f"sink_moves = 'load' needs a sink of areas, zones or buses, not {self.sink}")

    def _rule_defaults(self) -> dict[str, Any]:
        return {} if self.rules is None else _PLANNING | {"pv_to_pq": not self._against_pv_to_pq()}

    def _against_pv_to_pq(self) -> str:
        if self.model != "ac":
            return f"model {self.model!r}, whose equations cannot switch: it needs model 'ac'"
        if self.reactive_limits:
            return "reactive_limits, which stops the transfer at the limit where pv_to_pq carries on"
        if self.voltage_setpoints == "free":
            return "free voltage set points, since a unit lets go of a fixed one: use reactive_limits"
        return ""

    def __hash__(self) -> int:
        return hash((self.source, self.sink, self.model))

    def __repr__(self) -> str:
        return f"Study({', '.join(f'{key}={value!r}' for key, value in self.changed_keys().items())})"

    def replace(self, **keys: Any) -> Study:
        """A key that was never given follows the rules of the new study."""
        kept = {key: getattr(self, key) for key in STUDY_KEYS if key not in self.__dict__["_left_to_rules"]}
        return type(self)(**(kept | keys))

    def to_dict(self) -> dict[str, Any]:
        """Every key as plain JSON data, from which `Study(**data)` gives this study again."""
        return {key: plain_data(getattr(self, key)) for key in STUDY_KEYS}

    def changed_keys(self) -> dict[str, Any]:
        """The source, sink and model, and whatever else in `to_dict()` is not at its rules' default."""
        defaults = Study(self.source, self.sink).to_dict() | {
            key: plain_data(value) for key, value in self._rule_defaults().items()
        }
        return {
            key: value
            for key, value in self.to_dict().items()
            if key in ("source", "sink", "model") or value != defaults[key]
        }


STUDY_KEYS = tuple(entry.name for entry in dataclasses.fields(Study))


def load_study(path: str | os.PathLike[str], **overrides: Any) -> Study:
    """Read a TOML file of Study keys. Keyword arguments take precedence over the file."""
    settings = read_settings(path, STUDY_KEYS, "study")
    with naming(path):
        for key, value in settings.items():
            if key not in overrides:
                _normalised(key, value)
        for key in ("source", "sink"):
            if key not in settings and key not in overrides:
                raise InputError(f"the study has no {key}")
    return Study(**(settings | overrides))


def _normalised(key: str, value: Any) -> Any:
    """The checked, canonical form of one key's value."""
    if key in CHOICES:
        return check.choice(key, value, CHOICES[key])
    match key, value:
        case "source" | "sink", _:
            return str(Side.parse(key, value))
        case "trm_mw" | "cbm_mw", _:
            return check.number(key, value, 0)
        case "cutoff" | "voltage_cutoff", _:
            return check.number(key, value, 0, 1)
        case "reactive_limits" | "pv_to_pq" | "angle_limits" | "screen" | "skip_missing", _:
            return check.flag(key, value)
        case "subsystems", _:
            return checked_subsystems({} if value is None else value)
        case "flowgates", _:
            return checked_flowgates(() if value is None else value)
        case "branch_ratings", _:
            return checked_ratings({} if value is None else value)
        case "pmax_mw", _:
            return _by_unit(key, {} if value is None else value, -math.inf)
        case "free_setpoints", _:
            return _setpoints(() if value is None else value)
        case _, None:
            return None
        case "participation", _:
            return _by_unit(key, value, 0) or None
        case "etc_mw", _:
            return check.number(key, value)
        case "contingency_rating", _:
            return check.choice(key, value, CONTINGENCY_RATINGS)
        case "rules", _:
            return check.choice(key, value, RULES)
        case "voltage_deviation", _:
            return checked_deviation(key, value)
        case "voltage_band" | "contingency_voltage_band", _:
            return checked_band(key, value)
        case "monitor", _:
            return checked_monitor(value)
        case "interface", _:
            return _interface(value)
        case "contingencies", _:
            return checked_contingencies(value)
    raise AssertionError(key)


def _by_unit(key: str, value: object, low: float) -> dict[Name, float]:
    return {
        check.element(key, unit): check.number(f"{key} of unit {unit}", amount, low)
        for unit, amount in check.table(key, value, "numbers by unit").items()
    }


def checked_ratings(value: object) -> dict[BranchName, float]:
    return {
        check.element("branch_ratings", branch): (
            0.0 if rating == math.inf else check.number(f"branch_ratings of {branch}", rating, 0)
        )
        for branch, rating in check.table("branch_ratings", value, "ratings by branch").items()
    }


def _interface(value: object) -> tuple[BranchName, ...] | str:
    if isinstance(value, str) and value.strip().lower() == "sink":
        return "sink"
    branches = check.items("interface", value, "branches, or 'sink'")
    if not branches:
        raise InputError("interface lists no branch")
    return tuple(check.element("interface", branch) for branch in branches)


def _setpoints(value: object) -> tuple[str, ...]:
    setpoints = []
    for item in check.items("free_setpoints", value, "set points such as 'p:2'"):
        match = re.fullmatch(r"(p|q|vdc|vac):([1-9]\d*)", str(item).lower().replace(" ", ""))
        if match is None:
            raise InputError(
                f"free_setpoints: {item!r} must be p, q, vdc or vac and a converter, as in 'p:2'"
            )
        setpoints.append(match[0])
    return tuple(dict.fromkeys(setpoints))
