"""Confidence curves from simulated deviances, and the lower limits they give (Annex B of the workshop report)."""

from typing import NamedTuple

import numpy as np


class LowerLimit(NamedTuple):
    value: float
    error: float  # Monte Carlo standard error
    crossings: int
    is_floor: bool  # not even the smallest value tried is rejected
    is_ceiling: bool  # every value tried is rejected


def share_error(share: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
    """The binomial standard error of a share. One of 0 or 1 is treated as half a case away, so it has an error too."""
    count = np.where(np.asarray(count) > 0, count, np.nan)
    held = np.clip(share, 0.5 / count, 1 - 0.5 / count)
    return np.sqrt(held * (1 - held) / count)


def confidence(observed: np.ndarray, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The share of `simulated[value, replicate]` at or below each observed deviance, and how many had a deviance."""
    count = np.isfinite(simulated).sum(axis=-1)
    return (simulated <= observed[..., None]).sum(axis=-1) / np.where(count, count, np.nan), count


def percentile(observed: float, simulated: np.ndarray) -> float:
    """The share of simulated deviances strictly below the observed one."""
    count = np.isfinite(simulated).sum()
    return (simulated < observed).sum() / count if count and np.isfinite(observed) else np.nan


def most_exceeding(count: np.ndarray | int, level: np.ndarray | float) -> np.ndarray:
    """A value is rejected when (1 + simulated deviances at least as large) / (count + 1) is at most 1 - level.

    This is the most such deviances that a rejection allows: negative if `count` is too small for the level.

    >>> [int(most_exceeding(count, 0.95)) for count in (18, 19, 1000)]
    [-1, 0, 49]
    """
    return np.floor((1 - level) * (count + 1) + 1e-9).astype(int) - 1


def fewest_for(level: float) -> int:
    """The fewest simulated deviances with which anything can be rejected."""
    return int(np.ceil(1 / (1 - level) - 1e-9)) - 1


def critical_values(simulated: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the deviance above which a value is rejected. NaN if too few were simulated to reject any."""
    falling = np.append(np.sort(simulated[np.isfinite(simulated)])[::-1], np.nan)
    return falling[most_exceeding(len(falling) - 1, levels)]


def not_exceeding(observed: np.ndarray, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """One less the p-value of each observed deviance among `simulated[value, replicate]`, and how many had one."""
    count = np.isfinite(simulated).sum(axis=-1)
    return (simulated < observed[..., None]).sum(axis=-1) / np.where(count, count + 1, np.nan), count


def _first_crossing(values: np.ndarray, curve: np.ndarray, level: float) -> float:
    kept = np.flatnonzero(curve < level - 1e-12)
    if not len(kept) or kept[0] == 0:
        return float(values[0 if len(kept) else -1])
    i = kept[0]
    return float(np.interp(level, [curve[i], curve[i - 1]], [values[i], values[i - 1]]))


def lower_limit(
    values: np.ndarray, observed: np.ndarray, curve: np.ndarray, count: np.ndarray, level: float
) -> LowerLimit:
    """The smallest of the rising `values` that is not rejected, which is the cautious choice among several crossings.

    `curve` is one less the p-value.
    A value whose observed deviance is zero is at or above the estimate and is never rejected. The error is how far
    the crossing moves when the level moves by its own standard error.
    """
    curve = np.where((observed > 0) & np.isfinite(curve), curve, np.fmin(curve, 0.5))
    rejected = curve >= level - 1e-12
    value = _first_crossing(values, curve, level)
    shift = float(share_error(level, max(np.interp(value, values, count), 1)))
    spread = _first_crossing(values, curve, level - shift) - _first_crossing(
        values, curve, min(level + shift, 1 - 1e-12)
    )
    # Noise makes a flat curve cross again and again; only excursions clear of it count.
    clear = rejected[(np.abs(curve - level) > shift) | (np.arange(len(curve)) == 0)]
    return LowerLimit(value, spread / 2, int(np.count_nonzero(np.diff(clear))), not rejected[0], bool(rejected.all()))
