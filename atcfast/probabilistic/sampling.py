"""An Uncertainty fitted to one case, as the compiled sampler."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Bools, Floats, Ints
from atcfast._base.checks import naming
from atcfast._base.kernels import kernels
from atcfast.case import Case
from atcfast.case.scenarios import OUTAGE_KINDS, Outages, ScenarioBatch
from atcfast.columns import Bus, Gen
from atcfast.errors import InputError
from atcfast.probabilistic.renewables import Solar, Wind
from atcfast.probabilistic.uncertainty import Uncertainty

MOST_SAMPLES = 2**62


class LoadArea(NamedTuple):
    sigma: float
    buses: list[int]
    bus_sigma: list[float]


class WindSite(NamedTuple):
    units: Ints
    capacity_mw: Floats
    shape: float
    scale: float
    speeds: tuple[float, ...]
    shares: tuple[float, ...]
    cubic: bool


class SolarSite(NamedTuple):
    units: Ints
    capacity_mw: Floats
    alpha: float
    beta: float


class SamplerModel(NamedTuple):
    """csrc/sweep/sampler.hpp describes the fields."""

    load_mw: Floats
    system_sigma: float
    areas: list[LoadArea]
    wind: list[WindSite]
    solar: list[SolarSite]
    outage_rates: list[Floats]


class Sampler:
    """Sample i depends on the case, the uncertainty, the seed and i, and on nothing else."""

    def __init__(self, case: Case, uncertainty: Uncertainty, seed: int) -> None:
        if not isinstance(uncertainty, Uncertainty):
            raise InputError(f"uncertainty must be an Uncertainty, not {type(uncertainty).__name__}")
        self.case, self.uncertainty = case, uncertainty
        self.seed = check.integer("seed", seed, 0, 2**64 - 1)
        areas = _load_areas(case, uncertainty)
        rates = [uncertainty.outage_rates(case, kind) * _in_service(case, kind) for kind in OUTAGE_KINDS]
        self.is_constant = not (areas or uncertainty.sites or any(kind.any() for kind in rates))
        sited = [unit for site in uncertainty.sites for unit in _capacities(case, site)[0].tolist()]
        for unit in (unit for unit, count in Counter(sited).items() if count > 1):
            raise InputError(f"unit {case.titles.unit(unit)} is listed twice among the wind and solar units")
        model = SamplerModel(
            load_mw=case.bus[:, Bus.PD],
            system_sigma=uncertainty.system_load_sigma,
            areas=areas,
            wind=[_wind_site(case, site) for site in uncertainty.wind],
            solar=[SolarSite(*_capacities(case, site), site.alpha, site.beta) for site in uncertainty.solar],
            outage_rates=rates,
        )
        self.compiled = kernels.Sampler(model, self.seed)

    def __reduce__(self) -> tuple[Any, ...]:
        return Sampler, (self.case, self.uncertainty, self.seed)

    def batch(self, start: int, count: int) -> ScenarioBatch:
        start = check.integer("start", start, 0, MOST_SAMPLES)
        count = check.integer("count", count, 0, MOST_SAMPLES - 1)
        drawn = self.compiled.samples(start, count)
        outages = (Outages(kind.offsets, kind.rows) for kind in drawn.outages)
        return ScenarioBatch(count, drawn.load_mw, drawn.gen_mw, *outages)


def _in_service(case: Case, kind: str) -> Bools:
    if kind in ("branch", "gen"):
        return case.branch_in_service if kind == "branch" else case.gen_in_service
    if case.dc is None:
        return np.zeros(0, dtype=bool)
    return case.dc.converter_in_service if kind == "converter" else case.dc.branch_in_service


def _load_areas(case: Case, uncertainty: Uncertainty) -> list[LoadArea]:
    """Each area's sigma, its buses with load, and theirs. Without area errors one area does for all."""
    area_of_bus = case.bus[:, Bus.AREA].astype(np.int64)
    given = uncertainty.area_load_sigma
    by_area = dict.fromkeys(np.unique(area_of_bus).tolist(), 0.0 if isinstance(given, Mapping) else given)
    if isinstance(given, Mapping):
        with naming("area_load_sigma"):
            by_area.update({case.names.group("area", area): sigma for area, sigma in given.items()})
    bus_sigmas = uncertainty.bus_sigmas(case)
    loaded = (case.bus[:, Bus.PD] != 0) & case.bus_in_service
    groups: list[tuple[float, Bools]] = []
    if any(by_area.values()):
        groups = [(sigma, loaded & (area_of_bus == area)) for area, sigma in by_area.items()]
    elif uncertainty.system_load_sigma or bus_sigmas[loaded].any():
        groups = [(0.0, loaded)]
    return [
        LoadArea(sigma, np.flatnonzero(buses).tolist(), bus_sigmas[buses].tolist()) for sigma, buses in groups
    ]


def _capacities(case: Case, site: Wind | Solar) -> tuple[Ints, Floats]:
    with naming(type(site).__name__.lower()):
        units = np.array([case.gen_index(row) for row in site.units])
        capacity_mw = case.gen[units, Gen.PMAX]
        if site.capacity_mw is not None:
            capacity_mw = np.full(units.size, site.capacity_mw)
        for unit, capacity in zip(units, capacity_mw, strict=True):
            if not case.gen_in_service[unit]:
                raise InputError(f"unit {unit + 1} is out of service")
            if not np.isfinite(capacity):
                raise InputError(f"unit {unit + 1} has no finite Pmax: give capacity_mw")
    return units, capacity_mw


def _wind_site(case: Case, site: Wind) -> WindSite:
    speeds, shares = zip(*site.points, strict=True)
    cubic = site.power_curve is None and site.ramp == "cubic"
    return WindSite(*_capacities(case, site), site.shape, site.scale, speeds, shares, cubic)
