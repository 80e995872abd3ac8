"""Solve for the sizes (K of each area) that give stated abundances in stated years.

After a bottleneck, abundance changes thousands of times faster than K does, so the values of K that fit the data are a
thin curved sheet. Abundance itself, the anchor, is a coordinate in which that sheet is wide and nearly flat.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from egi.compiled.cache import helper, kernel

Abundance = Callable[[np.ndarray], np.ndarray]
"""From parameter sets to [set, size]. It must carry on smoothly below zero, where the catches overdraw the stock."""

SEARCHING, SOLVED, OUT_OF_RANGE, FAILED = range(4)
_MOST_ROUNDS = 60  # enough to bisect one size down to rounding error
_FIRST_RADIUS = 0.7


class Solution(NamedTuple):
    sets: np.ndarray
    status: np.ndarray
    slopes: np.ndarray  # [set, anchor, size]: of the anchor against ln size


class _Searches(NamedTuple):
    sets: np.ndarray
    status: np.ndarray
    slopes: np.ndarray
    targets: np.ndarray
    width: np.ndarray  # of the differences that the latest probes took; 0 if they took none
    error: np.ndarray  # the latest relative error
    radius: np.ndarray
    step: np.ndarray  # [set, size]: the latest step in ln size
    bracket: np.ndarray  # [set, 2]: sizes known to be too small and too large, if there is only one


@helper
def _eliminate(system: np.ndarray) -> None:
    """Gauss-Jordan elimination of [matrix | right side], with pivoting. The solution is left in the last column."""
    size = len(system)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        scale = 1.0 / system[pivot, k]
        for j in range(k, size + 1):
            kept = system[pivot, j] * scale
            system[pivot, j] = system[k, j]
            system[k, j] = kept
        for i in range(size):
            weight = system[i, k]
            for j in range(k, size + 1 if i != k else k):
                system[i, j] -= weight * system[k, j]


@helper
def _move(
    searches: _Searches, s: int, sizes: np.ndarray, limits: np.ndarray, gap: np.ndarray, system: np.ndarray
) -> int:
    """One Newton step on (abundance - target) / K, which stays regular where abundance passes through zero."""
    count, longest, turn = len(sizes), 0.0, 0.0
    for k in range(count):
        for j in range(count):
            system[k, j] = searches.slopes[s, k, j]
        # A stock that has overshot K on its way back falls as K rises. The root is not that way.
        system[k, k] = system[k, k] - gap[k] if system[k, k] > gap[k] or count > 1 else searches.targets[s, k]
        system[k, count] = -gap[k]
    _eliminate(system)
    for k in range(count):
        if not abs(system[k, count]) < 1e300:
            system[k, count] = -_FIRST_RADIUS if gap[k] > 0 else _FIRST_RADIUS
        longest = max(longest, abs(system[k, count]))
        turn += system[k, count] * searches.step[s, k]
    before = 0.0
    for k in range(count):
        before = max(before, abs(searches.step[s, k]))
    # A long step back the way it came is a cycle, which only a shorter one can break.
    searches.radius[s] = (
        0.6 * before if turn < 0 and longest > 0.6 * before else min(2 * searches.radius[s], _FIRST_RADIUS)
    )
    pressed = False
    for k in range(count):
        now = searches.sets[s, sizes[k]]
        size = now * np.exp(system[k, count] * min(1.0, searches.radius[s] / (longest + 1e-300)))
        if count == 1:
            searches.bracket[s, 1 if gap[0] > 0 else 0] = now
            if not searches.bracket[s, 0] <= size <= searches.bracket[s, 1]:
                size = 0.5 * (searches.bracket[s, 0] + min(searches.bracket[s, 1], 3 * now))
        size = min(max(size, limits[0, k]), limits[1, k])
        pressed = pressed or (size == now and abs(system[k, count]) == longest and longest > 1e-3)
        searches.sets[s, sizes[k]], searches.step[s, k] = size, np.log(size / now)
    return OUT_OF_RANGE if pressed else SEARCHING


@kernel
def _advance(
    searches: _Searches, sizes: np.ndarray, limits: np.ndarray, tolerance: float, reuse: bool, found: np.ndarray
) -> np.ndarray:
    """Take in the abundances `found` at the last probes, if any, move each search on, and return the next probes."""
    count, row, wanted = len(sizes), 0, 0
    gap, system = np.empty(count), np.empty((count, count + 1))
    for s in range(len(searches.sets)):
        if searches.status[s] == SEARCHING and len(found):
            width, error, steepest, stiffest = searches.width[s], 0.0, 1.0, 1.0
            for k in range(count):
                gap[k] = found[row, k] - searches.targets[s, k] if abs(found[row, k]) < 1e300 else -1e300
                error = max(error, abs(gap[k]) / searches.targets[s, k])
                for j in range(count):
                    if width:
                        searches.slopes[s, k, j] = (found[row + 1 + j, k] - found[row, k]) / width
                    stiffest = max(stiffest, abs(searches.slopes[s, k, j]) / searches.targets[s, k])
                    steepest = max(steepest, abs(searches.slopes[s, k, j]) / (searches.sets[s, sizes[j]] + abs(gap[k])))
            row += 1 + (count if width else 0)
            at_rounding = error < min(1e-13 * stiffest, 1e-3) and error > 0.3 * searches.error[s]
            if error < max(tolerance, min(1e-15 * stiffest, 1e-4)) or at_rounding:
                searches.status[s] = SOLVED
            else:
                searches.status[s] = _move(searches, s, sizes, limits, gap, system)
            old_slopes_serve = reuse and (error < 0.03 * searches.error[s] or error < 1e-13 * stiffest) and error < 0.3
            searches.width[s], searches.error[s] = (
                0.0 if old_slopes_serve else 3e-8 / np.sqrt(min(steepest, 1e11)),
                error,
            )
        if searches.status[s] == SEARCHING:
            wanted += 1 + (count if searches.width[s] else 0)
    probes, row = np.empty((wanted, searches.sets.shape[1])), 0
    for s in range(len(searches.sets)):
        if searches.status[s] == SEARCHING:
            for probe in range(1 + (count if searches.width[s] else 0)):
                for i in range(probes.shape[1]):
                    probes[row, i] = searches.sets[s, i]
                if probe:
                    probes[row, sizes[probe - 1]] *= 1 + searches.width[s]
                row += 1
    return probes


def solve(
    abundance: Abundance,
    sets: np.ndarray,
    sizes: np.ndarray,
    targets: np.ndarray,
    limits: np.ndarray,
    tolerance: float,
    slopes: np.ndarray | None = None,
) -> Solution:
    """Move the columns `sizes` of each set, within `limits[lower or upper, size]`, until `abundance` meets `targets`.

    Given `slopes` from nearby, they are used for as long as they serve; otherwise those returned are the solution's.
    """
    count, size = targets.shape
    searches = _Searches(
        sets=sets.copy(),
        status=np.zeros(count, np.int64),
        slopes=np.zeros((count, size, size)) + (0.0 if slopes is None else slopes),
        targets=np.ascontiguousarray(targets),
        width=np.full(count, 1e-8 if slopes is None else 0.0),
        error=np.full(count, np.inf),
        radius=np.full(count, _FIRST_RADIUS),
        step=np.zeros((count, size)),
        bracket=np.zeros((count, 2)) + np.array([0.0, np.inf]),
    )
    found = np.empty((0, size))
    for _ in range(_MOST_ROUNDS):
        probes = _advance(searches, sizes, limits, tolerance, slopes is not None, found)
        if not len(probes):
            break
        found = abundance(probes)
    return Solution(searches.sets, np.where(searches.status == SEARCHING, FAILED, searches.status), searches.slopes)
