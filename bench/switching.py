"""Line switching: the four schemes of Zhang et al. (2022), solved centrally and area by area.

The grids are divided into three areas, and their ratings cut until they are congested. With switching each
area may open one line. Every solve is long enough to be timed once.
"""

from __future__ import annotations

import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from atcfast.case import Case
from atcfast.switching.least_cost import switch_for_cost
from atcfast.switching.study import METHODS, SwitchingStudy

from .measuring import DisagreementError, Settings, agree
from .results import Figure, Measurement, Timing
from .workloads import case_named


class _Setting(NamedTuple):
    rating_scale: float
    renewables: dict[int, float]  # MW available by bus, a plant in each area


_SETTINGS = {
    "case24_ieee_rts": _Setting(0.6, {3: 100, 14: 100, 17: 150}),
    "pglib_opf_case118_ieee": _Setting(0.8, {15: 100, 54: 150, 92: 100}),
}
CASES = tuple(_SETTINGS)
QUICK_CASES = ("case24_ieee_rts",)
_PAPERS_GROWTH = 2.5
_CENTRAL_SECONDS = 60


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    case, setting = case_named(name), _SETTINGS[name]
    plain = SwitchingStudy(areas=3, max_open_per_area=0, rating_scale=setting.rating_scale, gap=1e-4)
    switch_for_cost(case, plain)  # loads the solvers, and assembles the network
    schemes = {
        "1 all closed": plain,
        "2 renewables": plain.replace(renewables=setting.renewables),
        "3 switching": plain.replace(max_open_per_area=1),
        "4 both": plain.replace(max_open_per_area=1, renewables=setting.renewables),
    }
    for scheme, study in list(schemes.items())[: settings.size(4, 2)]:
        studies = {method: study.replace(method=method) for method in METHODS}
        studies["central"] = study.replace(time_limit_s=_CENTRAL_SECONDS)
        if study is plain and not settings.quick:
            frozen = plain.replace(method="cascade", penalty_growth=_PAPERS_GROWTH, max_iterations=300)
            studies[f"cascade, beta {_PAPERS_GROWTH}"] = frozen
        yield from _compared(name, case, scheme, studies)


def _compared(
    name: str, case: Case, scheme: str, studies: dict[str, SwitchingStudy]
) -> Iterator[Measurement]:
    """The first study is the central one."""
    optimum = None
    for label, study in studies.items():
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "with penalty_growth")  # the row is there to show that
            result = switch_for_cost(case, study)
        seconds = time.perf_counter() - start
        optimum = result.cost if optimum is None else optimum
        if study.penalty_growth == 1:
            if not result.converged:
                raise DisagreementError(f"scheme {scheme}: {label} did not converge")
            agree(
                f"scheme {scheme}: {label}", result.cost, optimum, 1e-2 if study.max_open_per_area else 1e-3
            )
        figures = (
            Figure("cost, $/h", f"{result.cost:,.2f}"),
            Figure("above central", f"{result.cost / optimum - 1:z.3%}"),
            Figure("iterations", None if study.method == "central" else result.iterations),
            Figure("open", " ".join(result.opened_names)),
            Figure("gap", None if result.gap is None else f"{result.gap:.3%}"),
            Figure("status", "" if result.status == "ok" else result.status),
        )
        yield Measurement(f"{scheme}: {label}", name, Timing(seconds, seconds, seconds), figures=figures)
