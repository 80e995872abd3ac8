"""The statistics that review panels ask for, and Monte Carlo errors for correlated draws."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import comb

import numpy as np

from egi.inference.confidence import share_error

_BATCHES = 20


def mohns_rho(peeled: np.ndarray, full: np.ndarray) -> np.ndarray:
    """The mean over peels (first axis) of (peel's estimate - full estimate) / full estimate, in each peel's last year.

    >>> float(mohns_rho(np.array([110.0, 240.0]), np.array([100.0, 200.0])).round(3))
    0.15
    """
    return ((peeled - full) / full).mean(axis=0)


def mase(observed: np.ndarray, predicted: np.ndarray, previous: np.ndarray) -> float:
    """Mean absolute error of the predictions over that of repeating the previous observation, on the log scale."""
    naive = np.abs(np.log(observed / previous)).mean()
    return float(np.abs(np.log(observed / predicted)).mean() / naive) if naive else np.nan


def _runs_and_chances(residuals: np.ndarray) -> tuple[int, np.ndarray]:
    """The number of runs of like sign, and the chance of at most 2, 3, ... runs if the signs were in random order."""
    signs = residuals[residuals != 0] > 0
    above, below = int(signs.sum()), int((~signs).sum())

    def orders(count: int) -> int:
        more, fewer = (count + 1) // 2 - 1, count // 2 - 1
        return comb(above - 1, more) * comb(below - 1, fewer) + comb(above - 1, fewer) * comb(below - 1, more)

    counts = accumulate(orders(count) for count in range(2, len(signs) + 1 if above and below else 0))
    runs = int(np.count_nonzero(np.diff(signs))) + bool(len(signs))
    return runs, np.array([count / comb(above + below, above) for count in counts])


def runs_test(residuals: np.ndarray) -> tuple[int, float]:
    """The number of runs of like sign, and the exact chance of so few (Wald and Wolfowitz). NaN if it cannot tell."""
    runs, chances = _runs_and_chances(residuals)
    return runs, float(chances[runs - 2]) if len(chances) else np.nan


def runs_test_of_all(series: Sequence[np.ndarray]) -> float:
    """The chance that any of these series would have a runs test as extreme as the worst of them has.

    A warning at 5% of this is false 5% of the time at most, however many series there are.
    """
    tests = [test for test in map(_runs_and_chances, series) if len(test[1])]
    if not tests:
        return np.nan
    worst = min(chances[runs - 2] for runs, chances in tests)
    return float(1 - np.prod([1 - chances[chances <= worst].max(initial=0) for _, chances in tests]))


def rank_chance(observed: float, simulated: np.ndarray) -> float:
    """The two-sided Monte Carlo p-value of a statistic."""
    usable = simulated[np.isfinite(simulated)]
    return min(2 * (1 + min((usable >= observed).sum(), (usable <= observed).sum())) / (len(usable) + 1), 1.0)


def batch_error(draws: np.ndarray, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """The standard error of a statistic of draws in chain order (first axis), from its spread over batches."""
    if len(draws) < 2:
        return np.full_like(statistic(draws), np.nan)
    values = np.array([statistic(batch) for batch in np.array_split(draws, min(_BATCHES, len(draws)))])
    return values.std(axis=0, ddof=1) / np.sqrt(len(values))


def correlated_share_error(events: np.ndarray) -> np.ndarray:
    """The error of the share of draws in which something happened; never less than if the draws were independent."""
    return np.fmax(batch_error(events, lambda batch: batch.mean(axis=0)), share_error(events.mean(axis=0), len(events)))


def quantile_error(values: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The standard error of quantiles of independent draws (first axis), from how far apart their neighbours lie."""
    step = 2 * np.sqrt(shares * (1 - shares) / len(values))
    low, high = np.clip(shares - step, 0, 1), np.clip(shares + step, 0, 1)
    spread = np.quantile(values, high, axis=0) - np.quantile(values, low, axis=0)
    return (spread.T * step / (2 * (high - low))).T if len(values) > 1 else np.full_like(spread, np.nan)


def evenly_spaced(total: int, most: int) -> np.ndarray:
    count = min(total, most)
    return np.arange(count) * total // count
