"""The single and double outages of a grid, with their probabilities.

Elements fail independently, so a state's probability is the intact grid's times the odds
rate / (1 - rate) of each element that is out (Zheng, Zhou and Li, equation 1). Everything here works
in odds, which do not underflow on a large grid. Elements are sorted by falling odds, so the pairs above
any bound are one run of partners per element, and can be counted and streamed without being listed.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from atcfast._base.arrays import Floats, Ints

NONE = -1  # fills the unused places of a state


class OutageStates:
    """A state is a row of two positions in the sorted elements. Rates are 0 for what is not in service."""

    def __init__(
        self,
        branch_rate: Floats,
        gen_rate: Floats,
        order: int,
        min_probability: float = 0,
        groups: Sequence[tuple[float, Sequence[int], Sequence[int]]] = (),
    ) -> None:
        """A group is a rate, with its branches and its units from 0. It counts as one more element."""
        rate = np.concatenate([branch_rate, gen_rate, [group[0] for group in groups]])
        self._n_branch = len(branch_rate)
        self._members = [[row] for row in range(len(rate) - len(groups))]
        self._members += [
            [*branches, *(self._n_branch + row for row in units)] for _, branches, units in groups
        ]
        self._order = order
        self._always_out = np.flatnonzero(rate == 1).tolist()
        uncertain = np.flatnonzero((rate > 0) & (rate < 1))
        uncertain = uncertain[np.argsort(-rate[uncertain], kind="stable")]
        self.intact_probability = float(np.exp(np.log1p(-rate[uncertain]).sum()))
        self._min_odds = min_probability / max(self.intact_probability, np.finfo(float).tiny)
        self._elements = uncertain
        self._odds = rate[uncertain] / (1 - rate[uncertain])

    @property
    def count(self) -> int:
        """The number of outage states, the intact grid not among them."""
        return len(self.singles()) + self.count_pairs()

    @staticmethod
    def intact() -> Ints:
        return np.full((1, 2), NONE, dtype=np.int32)

    def singles(self) -> Ints:
        states = np.full((np.count_nonzero(self._odds >= self._min_odds), 2), NONE, dtype=np.int32)
        states[:, 0] = np.arange(len(states))
        return states

    def count_pairs(self, low: float = 0, high: float = np.inf) -> int:
        return int((self._partners_end(low) - self._partners_end(high)).sum())

    def pairs(self, block: int, low: float = 0, high: float = np.inf) -> Iterator[Ints]:
        """Yield the pairs with low <= odds < high, at most `block` at a time."""
        start = self._partners_end(high)
        offsets = np.concatenate([[0], np.cumsum(self._partners_end(low) - start)])
        for done in range(0, offsets[-1], block):
            serial = np.arange(done, min(done + block, offsets[-1]))
            first = np.searchsorted(offsets, serial, side="right") - 1
            yield np.column_stack([first, start[first] + serial - offsets[first]]).astype(np.int32)

    def likeliest_pair(self, high: float) -> float:
        """The greatest odds below `high` that a pair has."""
        return float((self._odds * np.append(self._odds, 0.0)[self._partners_end(high)]).max(initial=0))

    def odds(self, states: Ints) -> Floats:
        """Each state's probability over the intact grid's."""
        return np.append(self._odds, 1.0)[states].prod(axis=1)

    def rows(self, states: Ints) -> tuple[list[list[int]], list[list[int]]]:
        """The branches and the units that are out in each state, as rows counted from 1."""
        split = self._n_branch
        outages = [
            sorted(
                {
                    member
                    for element in (*self._always_out, *pair)
                    if element != NONE
                    for member in self._members[element]
                }
            )
            for pair in np.append(self._elements, NONE)[states].tolist()
        ]
        return (
            [[element + 1 for element in out if element < split] for out in outages],
            [[element + 1 - split for element in out if element >= split] for out in outages],
        )

    def _partners_end(self, bound: float) -> Ints:
        """Element i pairs at odds of `bound` or more with the elements from i + 1 up to this position."""
        following = np.arange(1, len(self._odds) + 1)
        if self._order < 2:
            return following
        with np.errstate(over="ignore"):
            least_partner = max(bound, self._min_odds) / self._odds
        return np.maximum(following, np.searchsorted(-self._odds, -least_partner, side="right"))
