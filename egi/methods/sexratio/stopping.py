"""Whether an outer data set rejects the tested K, and when no further inner data set could change that.

Of n inner deviances, k are at least as large as the outer one, and K is rejected if k ≤ `most_exceeding(n, level)`.
Each inner data set still to come may add to both k and n, to n alone, or to neither if its catches are not possible.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from egi.inference.confidence import most_exceeding

_ANNEX_LEVEL = 0.98  # Annex D tabulates it


def reported_levels(levels: Sequence[float]) -> list[float]:
    """Every level at which a report gives a rate of rejection: the trial's own and Annex D's, highest first."""
    return sorted({*levels, _ANNEX_LEVEL}, reverse=True)


class InnerTally(NamedTuple):
    """The inner data sets so far. The arrays have one shape, with a number for each outer data set."""

    exceeding: np.ndarray  # k
    counted: np.ndarray  # n
    remaining: np.ndarray  # those that have not been simulated

    def _most_allowed(self, level: float) -> np.ndarray:
        """The largest k that can reject in the end, which is when every remaining data set is counted."""
        return most_exceeding(self.counted + self.remaining, level)

    def is_tested(self, level: float) -> np.ndarray:
        """Whether n is large enough to reject anything."""
        return most_exceeding(self.counted, level) >= 0

    def is_rejected(self, level: float) -> np.ndarray:
        """Whether K is rejected even if every remaining deviance exceeds the outer one, which is the worst case."""
        return self.exceeding + self.remaining <= self._most_allowed(level)

    def is_decided(self, level: float) -> np.ndarray:
        """Whether `is_tested` and `is_rejected` are as they would be after all the remaining data sets."""
        allowed = self._most_allowed(level)
        is_accepted = self.is_tested(level) & (self.exceeding > allowed)
        return is_accepted | self.is_rejected(level) | (allowed < 0)

    def likely_need(self, level: float) -> np.ndarray:
        """About how many more data sets will take k past what is allowed, at its rate so far."""
        shortfall = self._most_allowed(level) + 1 - self.exceeding
        return shortfall * (self.counted + 1) / (self.exceeding + 1)


def still_wanted(tally: InnerTally, deviance: np.ndarray, levels: Sequence[float]) -> np.ndarray:
    """How many more inner data sets to simulate before looking again. It is 0 once every level is decided."""
    wanted = np.zeros(len(deviance))
    for level in levels:
        # No deviance is negative, so an outer one of zero is never rejected. It only has to count as tested.
        is_open = ~tally.is_decided(level) & ~((deviance == 0) & tally.is_tested(level))
        # The rate so far is uncertain, and to ask for too few costs only another look.
        cautious_need = np.clip(0.7 * tally.likely_need(level), 1, 2 * tally.counted + 1)
        wanted = np.maximum(wanted, np.where(is_open, cautious_need, 0))
    return np.ceil(wanted).astype(int)
