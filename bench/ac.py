"""An `ac` sample with the default options, beside IPOPT on the full AC problem."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .measuring import Settings, timed_in_turn
from .results import Measurement
from .workloads import Sampling, replay

CASES = ("case39", "case_ACTIVSg2000")
QUICK_CASES = ("case39",)
_TARGETS = {"case39": 500, "case_ACTIVSg2000": 1000}
_PEER_SAMPLES = {"case39": 100, "case_ACTIVSg2000": 10}


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    from .peers.replay import WarmIpopt

    ours = Sampling(name, "ac", settings)
    peer = WarmIpopt(ours.case.to_ppc(), **ours.keys)
    count = min(ours.samples, settings.size(_PEER_SAMPLES[name], 4))
    difference = ours.agree_with(peer, count)
    time, peer_time = timed_in_turn(
        [(ours.run, ours.samples), (partial(replay, peer.recording()), count)], settings
    )
    yield Measurement(
        "ac sample",
        name,
        time,
        "IPOPT",
        peer_time,
        _TARGETS[name],
        difference,
        buses=ours.case.n_bus,
        figures=ours.figures,
    )
