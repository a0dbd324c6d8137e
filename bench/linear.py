"""A `linear` sample, beside HiGHS on the two full-size LPs."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from .measuring import Settings, timed_in_turn
from .results import Measurement
from .workloads import Sampling, replay

CASES = ("case39", "case_ACTIVSg2000")
QUICK_CASES = ("case39",)
_TARGETS = {"case39": 20, "case_ACTIVSg2000": 60}
_PEER_SAMPLES = {"case39": 300, "case_ACTIVSg2000": 40}


def measure(name: str, settings: Settings) -> Iterator[Measurement]:
    from .peers.replay import WarmHighs

    # An outage makes HiGHS factorise its basis again, so the run without any shows it at its best.
    for work, outages in (("linear sample", True), ("linear sample, no outages", False)):
        ours = Sampling(name, "linear", settings, outages)
        peer = WarmHighs(ours.case.to_ppc(), **ours.keys)
        count = min(ours.samples, settings.size(_PEER_SAMPLES[name], 16))
        difference = ours.agree_with(peer, count)
        time, peer_time = timed_in_turn(
            [(ours.run, ours.samples), (partial(replay, peer.recording()), count)], settings
        )
        yield Measurement(
            work,
            name,
            time,
            "HiGHS",
            peer_time,
            _TARGETS[name],
            difference,
            buses=ours.case.n_bus,
            figures=ours.figures,
        )
