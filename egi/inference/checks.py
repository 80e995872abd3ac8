"""The statistics that review panels ask for, and Monte Carlo errors for correlated draws."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import comb
from typing import NamedTuple

import numpy as np

from egi.inference.confidence import share_error

_BATCHES = 20


def mohns_rho(peeled: np.ndarray, full: np.ndarray) -> np.ndarray:
    """Retrospective bias (Mohn 1999): the mean over peels of (peeled - full) / full.

    Both are by [peel, ...], and are estimates for the peel's last year: from the peel's own fit, and from all the data.

    >>> float(mohns_rho(np.array([110.0, 240.0]), np.array([100.0, 200.0])).round(3))
    0.15
    """
    return ((peeled - full) / full).mean(axis=0)


def mase(observed: np.ndarray, predicted: np.ndarray, previous: np.ndarray) -> float:
    """The mean absolute scaled error (Hyndman and Koehler 2006), on the log scale.

        MASE = mean |ln(observed / predicted)| / mean |ln(observed / previous)|

    Below 1, the predictions do better than repeating the previous observation. NaN if that makes no error.
    """
    naive_error = np.abs(np.log(observed / previous)).mean()
    if naive_error == 0:
        return np.nan
    return float(np.abs(np.log(observed / predicted)).mean() / naive_error)


class _SignRuns(NamedTuple):
    """The runs of like sign in a series of residuals."""

    runs: int
    chances: np.ndarray  # of at most 2, 3, ... runs, were the signs in random order; empty if all signs are alike

    @property
    def chance(self) -> float:
        """Of as few runs as there are."""
        return float(self.chances[self.runs - 2]) if len(self.chances) else np.nan


def _orders_with(runs: int, positives: int, negatives: int) -> int:
    """How many orders of the signs have exactly this many runs.

    The sign that comes first has half the runs, rounded up. n signs are cut into r runs in C(n - 1, r - 1) ways.
    """
    first_runs = (runs + 1) // 2
    second_runs = runs // 2
    positive_first = comb(positives - 1, first_runs - 1) * comb(negatives - 1, second_runs - 1)
    negative_first = comb(negatives - 1, first_runs - 1) * comb(positives - 1, second_runs - 1)
    return positive_first + negative_first


def _sign_runs(residuals: np.ndarray) -> _SignRuns:
    is_positive = residuals[residuals != 0] > 0
    total = len(is_positive)
    positives = int(is_positive.sum())
    negatives = total - positives
    if not positives or not negatives:
        return _SignRuns(min(total, 1), np.empty(0))
    runs = 1 + int(np.count_nonzero(np.diff(is_positive)))
    orders = [_orders_with(count, positives, negatives) for count in range(2, total + 1)]
    all_orders = comb(total, positives)
    return _SignRuns(runs, np.array([so_far / all_orders for so_far in accumulate(orders)]))


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The number of runs of like sign, and the exact chance of so few (Wald and Wolfowitz 1940).

    Residuals of zero are left out. The chance is NaN unless both signs occur.
    """
    found = _sign_runs(residuals)
    return found.runs, found.chance


def runs_test_of_all(series: Sequence[np.ndarray]) -> float:
    """The chance that any of these independent series would have a runs test as extreme as the worst of them has.

        p = 1 - Π (1 - pᵢ),

    where pᵢ is the largest p-value that series i could have without exceeding the worst one. A warning at 5% of this is
    false 5% of the time at most, however many series there are. NaN if no series can be tested.
    """
    tests = [test for test in map(_sign_runs, series) if len(test.chances)]
    if not tests:
        return np.nan
    worst = min(test.chance for test in tests)
    as_extreme = np.array([test.chances[test.chances <= worst].max(initial=0) for test in tests])
    return float(1 - np.prod(1 - as_extreme))


def rank_chance(observed: float, simulated: np.ndarray) -> float:
    """The two-sided Monte Carlo p-value of a statistic: 2 (1 + k) / (1 + n), and at most 1.

    Of the n finite simulated values, k lie at or beyond the observed one, on whichever side has fewer.
    """
    usable = simulated[np.isfinite(simulated)]
    as_extreme = min((usable >= observed).sum(), (usable <= observed).sum())
    return min(2 * (1 + as_extreme) / (len(usable) + 1), 1.0)


def batch_error(draws: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The standard error of a statistic of `draws[draw, ...]`, which are in chain order, by the method of batch means.

    It is the standard deviation of the statistic over 20 consecutive batches, divided by √20. NaN with only one draw.
    """
    if len(draws) < 2:
        return np.full_like(statistic(draws), np.nan)
    batches = np.array_split(draws, min(_BATCHES, len(draws)))
    values = np.array([statistic(batch) for batch in batches])
    return values.std(axis=0, ddof=1) / np.sqrt(len(batches))


def correlated_share_error(events: np.ndarray) -> np.ndarray:
    """The standard error of the share of draws in which something happened. `events[draw, ...]` is in chain order.

    It is never less than if the draws were independent.
    """
    from_batches = batch_error(events, lambda batch: batch.mean(axis=0))
    if_independent = share_error(events.mean(axis=0), len(events))
    return np.fmax(from_batches, if_independent)


def quantile_error(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The standard errors [share, ...] of the quantiles Q(p) of n independent draws, `values[draw, ...]`.

        error = √(p (1 - p) / n) × dQ/dp

    The slope is taken between the quantiles two such binomial errors either side of p. NaN with only one draw.
    """
    reach = 2 * np.sqrt(shares * (1 - shares) / len(values))
    low = np.clip(shares - reach, 0, 1)
    high = np.clip(shares + reach, 0, 1)
    spread = np.quantile(values, high, axis=0) - np.quantile(values, low, axis=0)
    if len(values) < 2:
        return np.full_like(spread, np.nan)
    return (spread.T * reach / (2 * (high - low))).T


def evenly_spaced(total: int, most: int) -> np.ndarray:
    """The indices of at most `most` of `total` draws, spread evenly.

    >>> evenly_spaced(10, 4)
    array([0, 2, 5, 7])
    """
    count = min(total, most)
    return np.arange(count) * total // count
