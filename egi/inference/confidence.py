"""Confidence curves from simulated deviances, and the lower limits they give (Annex B of the workshop report).

A value of a parameter is tested by simulating data sets with that value as the truth, and ranking the observed deviance
among theirs. With n simulated deviances, of which k are at least as large as the observed one,

    p = (1 + k) / (1 + n),

and the value is rejected when p ≤ 1 - level. This Monte Carlo test never rejects more often than it should, however
small n is. A simulated deviance that is not finite comes from a failed fit, and is not counted in n.
"""

from typing import NamedTuple

import numpy as np

_ROUNDING = 1e-12  # a curve that is within this of the level has reached it


class LowerLimit(NamedTuple):
    """A lower confidence limit, and what may be wrong with it."""

    value: float
    error: float  # Monte Carlo standard error
    crossings: int  # how often the curve clearly crosses the level; 1 if all is well
    is_floor: bool  # not even the smallest value tried is rejected
    is_ceiling: bool  # every value tried is rejected


def share_error(share: np.ndarray | float, count: np.ndarray | float) -> np.ndarray:
    """The binomial standard error of a share of `count` cases: √(share (1 - share) / count). NaN if there are none.

    A share of 0 or 1 is treated as half a case away, so that it has an error too.
    """
    count = np.where(np.asarray(count) > 0, count, np.nan)
    half_a_case = 0.5 / count
    share = np.clip(share, half_a_case, 1 - half_a_case)
    return np.sqrt(share * (1 - share) / count)


def confidence(observed: np.ndarray, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The confidence curve: the share of `simulated[value, replicate]` at or below `observed[value]`; and n."""
    count = np.isfinite(simulated).sum(axis=-1)
    at_or_below = (simulated <= observed[..., None]).sum(axis=-1)
    return at_or_below / np.where(count > 0, count, np.nan), count


def not_exceeding(observed: np.ndarray, simulated: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """1 - p for each deviance `observed[value]` among `simulated[value, replicate]`; and n."""
    count = np.isfinite(simulated).sum(axis=-1)
    below = (simulated < observed[..., None]).sum(axis=-1)
    return below / np.where(count > 0, count + 1, np.nan), count


def percentile(observed: float, simulated: np.ndarray) -> float:
    """The share of simulated deviances strictly below the observed one. NaN if either is lacking."""
    count = np.isfinite(simulated).sum()
    if count == 0 or not np.isfinite(observed):
        return np.nan
    return (simulated < observed).sum() / count


def most_exceeding(count: np.ndarray | int, level: np.ndarray | float) -> np.ndarray:
    """The largest k at which a value is rejected, when n is `count`. Negative if n is too small for the level.

    >>> [int(most_exceeding(count, 0.95)) for count in (18, 19, 1000)]
    [-1, 0, 49]
    """
    return np.floor((1 - level) * (count + 1) + 1e-9).astype(int) - 1


def fewest_for(level: float) -> int:
    """The fewest simulated deviances with which anything can be rejected.

    >>> fewest_for(0.95)
    19
    """
    return int(np.ceil(1 / (1 - level) - 1e-9)) - 1


def critical_values(simulated: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """For each level, the deviance above which a value is rejected. NaN if too few were simulated to reject any."""
    largest_first = np.sort(simulated[np.isfinite(simulated)])[::-1]
    rank = most_exceeding(len(largest_first), levels)
    return np.append(largest_first, np.nan)[rank]  # a rank of -1 picks the NaN


def _first_crossing(values: np.ndarray, curve: np.ndarray, level: float) -> float:
    """Where the curve first falls below the level, by linear interpolation. If it never does, the last value."""
    not_rejected = np.flatnonzero(curve < level - _ROUNDING)
    if not len(not_rejected):
        return float(values[-1])
    first = not_rejected[0]
    if first == 0:
        return float(values[0])
    return float(np.interp(level, [curve[first], curve[first - 1]], [values[first], values[first - 1]]))


def lower_limit(
    values: np.ndarray, observed: np.ndarray, curve: np.ndarray, count: np.ndarray, level: float
) -> LowerLimit:
    """The smallest value that is not rejected, which is the cautious choice if the curve crosses the level often.

    Args:
        values: the values that were tested, in rising order.
        observed: the observed deviance at each. Where it is zero, the value is at or above the estimate.
        curve: 1 - p at each, as from `not_exceeding`.
        count: n at each.
        level: the confidence level.

    The limit's error is how far the crossing moves when the level moves by its own binomial standard error.
    """
    # Never reject a value that is at or above the estimate, or whose test failed.
    can_be_rejected = (observed > 0) & np.isfinite(curve)
    curve = np.where(can_be_rejected, curve, np.fmin(curve, 0.5))
    rejected = curve >= level - _ROUNDING
    limit = _first_crossing(values, curve, level)

    count_at_limit = max(np.interp(limit, values, count), 1)
    level_error = float(share_error(level, count_at_limit))
    higher_limit = _first_crossing(values, curve, level - level_error)
    lesser_limit = _first_crossing(values, curve, min(level + level_error, 1 - _ROUNDING))

    # Noise makes a flat curve cross again and again; only excursions clear of it count.
    is_clear = np.abs(curve - level) > level_error
    is_clear[0] = True
    return LowerLimit(
        value=limit,
        error=(higher_limit - lesser_limit) / 2,
        crossings=int(np.count_nonzero(np.diff(rejected[is_clear]))),
        is_floor=not rejected[0],
        is_ceiling=bool(rejected.all()),
    )
