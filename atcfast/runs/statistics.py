"""Statistics of more values than fit in memory: each function takes them a chunk at a time."""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from atcfast._base import checks as check
from atcfast._base.arrays import Bools, Floats, Ints

Chunks = Callable[[], Iterator[Floats]]  # every call starts a new pass over the values

MOST_SORTED = 1 << 23
_BINS = 1 << 16
_NEGLIGIBLE_UNSEEN = 0.2  # of Student's half width, which then rests on some 25 events or more


class Moments(NamedTuple):
    size: int = 0
    mean: float = math.nan
    squares: float = 0.0  # of the deviations from the mean
    low: float = math.nan
    high: float = math.nan

    @classmethod
    def of(cls, chunks: Chunks) -> Moments:
        moments = cls()
        for values in chunks():
            moments = moments.including(values)
        return moments

    def including(self, values: Floats) -> Moments:
        """Chan's pairwise update, which loses no digits to a large mean."""
        if not values.size:
            return self
        low, high = float(values.min()), float(values.max())
        mean = min(max(float(values.mean()), low), high)
        squares = float(np.square(values - mean).sum())
        if not self.size:
            return Moments(values.size, mean, squares, low, high)
        size, shift = self.size + values.size, mean - self.mean
        return Moments(
            size,
            self.mean + shift * values.size / size,
            self.squares + squares + shift**2 * self.size * values.size / size,
            min(self.low, low),
            max(self.high, high),
        )

    @property
    def deviation(self) -> float:
        return math.sqrt(self.squares / (self.size - 1)) if self.size > 1 else math.nan

    def half_width(
        self, confidence: float, has_rare_events: bool = False, was_watched: bool = False
    ) -> float:
        """Of the two-sided interval for the mean: Student's, unless that may have missed rare events.

        A mean that is off by d through events of size R would have d R more variance than the sample shows.
        As in Wilson's interval, the half width d then solves d = t sqrt((variance + d R) / size). R is as far
        as a value can fall, which is to 0, or has risen. A 0 in the sample shows that such events exist.
        A sample that `was_watched` until its interval was tight is likelier to lack them.
        """
        from scipy.special import stdtrit

        if self.size < 2:
            return math.nan
        score = float(stdtrit(self.size - 1, (1 + confidence) / 2))
        student = score * self.deviation / math.sqrt(self.size)
        reach = max(self.mean, self.high - self.mean) if has_rare_events or self.low == 0 else 0.0
        unseen = score**2 * reach / (2 * self.size)
        return (
            unseen + math.hypot(unseen, student)
            if was_watched or unseen > _NEGLIGIBLE_UNSEEN * student
            else student
        )


def risk(confidence: float) -> float:
    """The quantile level that is exceeded with this probability."""
    return round(1 - check.confidence(confidence), 15)


def quantiles(chunks: Chunks, size: int, levels: Floats) -> Floats:
    """Exact, and interpolated between neighbours as numpy.quantile does."""
    if not size or not levels.size:
        return np.full(levels.shape, np.nan)
    positions = levels * (size - 1)
    lower = positions.astype(np.int64)
    ranks = np.concatenate([lower, np.minimum(lower + 1, size - 1)])
    below, above = np.split(_ranked(chunks, size, ranks), 2)
    return below + (above - below) * (positions - lower)


def quantile_interval(chunks: Chunks, size: int, level: float, confidence: float) -> tuple[float, float]:
    """Between two order statistics, for any distribution. Past the sample's ends lie 0 and infinity."""
    from scipy.special import betainc

    if not size:
        return math.nan, math.nan

    def at_most(count: int) -> float:
        """The chance that no more samples than this fall below the true quantile."""
        return float(betainc(size - count, count + 1, 1 - level))

    tails = (1 - confidence) / 2, (1 + confidence) / 2
    first, last = (bisect.bisect(range(size), tail, key=at_most) for tail in tails)
    low, high = _ranked(chunks, size, np.clip([first - 1, last], 0, size - 1)).tolist()
    return low if first else 0.0, high if last < size else math.inf


def tail_mean(chunks: Chunks, size: int, share: float) -> float:
    """The mean of the lowest `share` of the values. The one on the border counts in part."""
    if not size:
        return math.nan
    border = tail_border(chunks, size, share)
    return border - sum(float((border - values).clip(0).sum()) for values in chunks()) / (share * size)


def tail_border(chunks: Chunks, size: int, share: float) -> float:
    return float(_ranked(chunks, size, np.array([max(math.ceil(share * size - 1e-9) - 1, 0)]))[0])


def _ranked(chunks: Chunks, size: int, ranks: Ints) -> Floats:
    """The values at these places in sorted order. Too many to sort are first narrowed by a histogram."""
    if size <= MOST_SORTED:
        values = np.concatenate(list(chunks()))
        values.sort()
        return values[ranks]
    _, _, _, low, high = Moments.of(chunks)
    if low == high:
        return np.full(ranks.size, low)

    def bins_of(values: Floats) -> Ints:
        return ((values - low) / (high - low) * (_BINS - 1)).astype(np.intp)

    def only(kept: Bools) -> Chunks:
        return lambda: (values[kept[bins_of(values)]] for values in chunks())

    counts = np.zeros(_BINS, dtype=np.int64)
    for values in chunks():
        counts += np.bincount(bins_of(values), minlength=_BINS)
    bins = np.searchsorted(np.cumsum(counts), ranks, side="right")
    # The thin bins share one pass. A crowded one, often a single repeated value, is narrowed on its own.
    groups = np.where(counts[bins] * ranks.size <= MOST_SORTED, -1, bins)
    found = np.empty(ranks.size)
    for group in np.unique(groups):
        wanted = groups == group
        kept = np.isin(np.arange(_BINS), bins[wanted])
        dropped_before = np.cumsum(np.where(kept, 0, counts))[bins[wanted]]
        found[wanted] = _ranked(only(kept), int(counts[kept].sum()), ranks[wanted] - dropped_before)
    return found


class StoppingRule:
    """Finds where the confidence interval of a growing sample's mean first becomes tight enough.

    It looks at every STRIDE-th sample, so the place does not depend on the blocks that they arrive in.
    """

    STRIDE = 1000

    def __init__(self, tolerance: float, confidence: float, has_rare_events: bool = False) -> None:
        self._tolerance, self._confidence, self._has_rare_events = tolerance, confidence, has_rare_events
        self._moments = Moments()
        self._pending = np.zeros(0)
        self.met = False

    def take(self, values: Floats) -> int:
        """How many of these next values belong to the sample; NaN counts as a sample without a value."""
        earlier = self._pending.size
        pending = np.concatenate([self._pending, values])
        for stop in range(self.STRIDE, pending.size + 1, self.STRIDE):
            stride = pending[stop - self.STRIDE : stop]
            self._moments = self._moments.including(stride[~np.isnan(stride)])
            if (
                self._moments.half_width(self._confidence, self._has_rare_events, was_watched=True)
                <= self._tolerance
            ):
                self.met = True
                return stop - earlier
        self._pending = pending[pending.size - pending.size % self.STRIDE :]
        return values.size
