"""An AC/DC sample beside IPOPT.

IPOPT is timed on its optimisation alone, warm-started from the unchanged case's solution and multipliers.
Its zero-transfer power flow and all set-up are left out; our time includes both.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

from atcfast import Engine, Study, load_case
from atcfast.columns import Bus

from .measuring import Settings, agree, timed_in_turn
from .results import Figure, Measurement

CASES = QUICK_CASES = ("case39_hvdc",)
_SOURCE, _SINK = "area:2", "area:1"
_LOAD_SIGMA = 0.03
_TARGET_RATIO = 100


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    for scheme in ("held", "free-power", "free"):
        yield _measure(name, scheme, settings)


def _measure(name: str, scheme: str, settings: Settings) -> Measurement:
    from .peers.acdc import AcDcReference
    from .peers.replay import IPOPT_OPTIONS, IPOPT_WARM_START

    case = load_case(name)
    assert case.dc is not None
    engine = Engine(case, Study(_SOURCE, _SINK, converters=scheme))
    count = settings.size(full=4000, quick=200)
    loads = case.bus[:, Bus.PD] * np.random.default_rng(1).normal(1, _LOAD_SIGMA, (count, case.n_bus))
    ours = engine.sweep(load_mw=loads)
    compared = np.flatnonzero(ours.status == "ok")[: settings.size(full=40, quick=4)]

    dc = {
        "busdc": case.dc.bus,
        "convdc": case.dc.converter,
        "branchdc": case.dc.branch,
        "dcpol": case.dc.poles,
    }
    peer = AcDcReference(case.to_ppc() | dc, converters=scheme, source=_SOURCE, sink=_SINK)
    peer.atc()
    assert peer.program is not None
    first: Any = peer.program.solver(**IPOPT_OPTIONS)(**peer.program.last_arguments)
    start = {"x0": first["x"], "lam_x0": first["lam_x"], "lam_g0": first["lam_g"]}
    warm = peer.program.solver(expand=True, **IPOPT_OPTIONS, **IPOPT_WARM_START)
    calls: list[Callable[[], Any]] = []
    for sample in compared:
        peer.atc(loads[sample])
        calls.append(partial(warm, **(peer.program.last_arguments | start)))

    def replay() -> list[float]:
        return [-float(call()["f"]) * case.base_mva for call in calls]

    difference = agree("transfer_mw", ours.transfer_mw[compared], replay(), relative=1e-3, absolute=0.05)
    time, peer_time = timed_in_turn(
        [(partial(engine.sweep, load_mw=loads), count), (replay, len(calls))], settings
    )
    return Measurement(
        f"converters {scheme}",
        name,
        time,
        "IPOPT",
        peer_time,
        _TARGET_RATIO,
        difference,
        figures=(Figure("ok, %", 100 * float(np.mean(ours.status == "ok"))),),
    )
