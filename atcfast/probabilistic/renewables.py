"""Units whose output follows the weather."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass

from atcfast._base import checks as check
from atcfast.errors import InputError


@dataclass(frozen=True)
class Wind:
    """Units, by row, that see one wind speed: Weibull with this `shape`, and `scale` in m/s.

    Output rises from 0 at `cut_in` to capacity at `rated`, along a "linear" or "cubic" `ramp`, and stops at
    `cut_out`. A `power_curve` of (speed, share of capacity) points replaces those four. Each unit's
    capacity is `capacity_mw`, or else its Pmax.
    """

    units: Sequence[int | str]
    shape: float
    scale: float
    _: KW_ONLY
    cut_in: float = 3.0
    rated: float = 12.0
    cut_out: float = 25.0
    ramp: str = "linear"
    power_curve: Sequence[tuple[float, float]] | None = None
    capacity_mw: float | None = None

    def __post_init__(self) -> None:
        _normalise_site(self, "wind", ("shape", "scale"))
        for key in ("cut_in", "rated", "cut_out"):
            object.__setattr__(self, key, check.number(f"wind {key}", getattr(self, key), 0, 1e6))
        if not self.cut_in < self.rated <= self.cut_out:
            speeds = f"{self.cut_in:g}, {self.rated:g}, {self.cut_out:g}"
            raise InputError(f"wind speeds must rise from cut_in through rated to cut_out, not {speeds}")
        object.__setattr__(self, "ramp", check.choice("wind ramp", self.ramp, ("linear", "cubic")))
        if self.power_curve is not None:
            object.__setattr__(self, "power_curve", _curve(self.power_curve))

    @property
    def points(self) -> Sequence[tuple[float, float]]:
        return self.power_curve or ((self.cut_in, 0.0), (self.rated, 1.0), (self.cut_out, 1.0))


@dataclass(frozen=True)
class Solar:
    """Units, by row, that run at one share of their capacity: Beta with these `alpha` and `beta`.

    Each unit's capacity is `capacity_mw`, or else its Pmax.
    """

    units: Sequence[int | str]
    alpha: float
    beta: float
    _: KW_ONLY
    capacity_mw: float | None = None

    def __post_init__(self) -> None:
        _normalise_site(self, "solar", ("alpha", "beta"))


def _normalise_site(site: Wind | Solar, kind: str, parameters: Sequence[str]) -> None:
    key = f"{kind} units"
    units = tuple(check.element(key, unit) for unit in check.items(key, site.units, "units"))
    if not units:
        raise InputError(f"{key} is empty")
    object.__setattr__(site, "units", units)
    for name in parameters:
        check.positive(f"{kind} {name}", getattr(site, name))
        object.__setattr__(site, name, check.number(f"{kind} {name}", getattr(site, name), 1e-6, 1e9))
    if site.capacity_mw is not None:
        object.__setattr__(site, "capacity_mw", check.number(f"{kind} capacity_mw", site.capacity_mw, 0))


def _curve(given: object) -> tuple[tuple[float, float], ...]:
    key, what = "wind power_curve", "[speed, share of capacity] points"
    pairs = [check.items(key, point, what) for point in check.items(key, given, what)]
    if len(pairs) < 2 or any(len(pair) != 2 for pair in pairs):
        raise InputError(f"{key} must be two or more {what}")
    points = tuple(
        (check.number(f"{key}: a speed", speed, 0), check.number(f"{key}: a share of capacity", share, 0, 1))
        for speed, share in pairs
    )
    if any(first[0] >= second[0] for first, second in itertools.pairwise(points)):
        raise InputError(f"{key}: the speeds must rise")
    return points
