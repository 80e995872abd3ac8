"""Solve for the sizes (the K of each area) that give stated abundances in stated years.

For each parameter set this finds the K at which N(K) = target, by Newton's method in ln K on

    g(K) = (N(K) - target) / K,

which stays regular where abundance passes through zero. Steps are kept within a trust radius, and a lone size is kept
within a bracket too. All the sets are solved together: each round asks the model once for the abundances at a batch of
probes. A set's probes are itself and, if it needs new slopes, one copy for each size with that size slightly raised.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from egi.compiled.short_loops import inline, kernel

Abundance = Callable[[np.ndarray], np.ndarray]
"""From parameter sets to [set, size]. It must carry on smoothly below zero, where the catches overdraw the stock."""

# The status of a set.
SEARCHING = 0
SOLVED = 1
OUT_OF_RANGE = 2  # the solution lies beyond the limits
FAILED = 3  # the rounds ran out

_MOST_ROUNDS = 60  # enough to bisect one size down to rounding error
_WIDEST_RADIUS = 0.7  # in ln size
_FIRST_WIDTH = 1e-8
_HUGE = 1e300  # a number that is not smaller has overflowed, or is NaN


class Solution(NamedTuple):
    sets: np.ndarray  # [set, parameter], with the sizes where the solver left them
    status: np.ndarray  # [set]: SOLVED, OUT_OF_RANGE or FAILED
    slopes: np.ndarray  # [set, abundance, size]: d abundance / d ln size


class _Solves(NamedTuple):
    """The state of the solve for each set. Every array is by set first."""

    sets: np.ndarray
    status: np.ndarray
    slopes: np.ndarray
    targets: np.ndarray  # [set, size]
    width: np.ndarray  # the relative rise of a size in the latest probes; 0 if the old slopes were kept
    error: np.ndarray  # the largest relative error of an abundance, at the latest probes
    radius: np.ndarray  # the longest step allowed, in ln size
    step: np.ndarray  # [set, size]: the latest step, in ln size
    too_small: np.ndarray  # the bracket of a lone size
    too_large: np.ndarray


@inline
def _eliminate(system: np.ndarray) -> None:
    """Gauss-Jordan elimination of [matrix | right side], with pivoting. The solution is left in the last column."""
    size = len(system)
    for k in range(size):
        pivot = k
        for i in range(k + 1, size):
            if abs(system[i, k]) > abs(system[pivot, k]):
                pivot = i
        # Swap the pivot's row into place, scaled to begin with 1.
        scale = 1.0 / system[pivot, k]
        for j in range(k, size + 1):
            scaled = system[pivot, j] * scale
            system[pivot, j] = system[k, j]
            system[k, j] = scaled
        for i in range(size):
            if i != k:
                weight = system[i, k]
                for j in range(k, size + 1):
                    system[i, j] -= weight * system[k, j]


@inline
def _newton_step(solves: _Solves, s: int, gap: np.ndarray, system: np.ndarray, step: np.ndarray) -> None:
    """Write to `step` the solution of (slopes - diag(gap)) step = -gap, which is Newton's step on g in ln size."""
    count = len(gap)
    for k in range(count):
        for j in range(count):
            system[k, j] = solves.slopes[s, k, j]
        if system[k, k] > gap[k] or count > 1:
            system[k, k] -= gap[k]
        else:
            # A stock that has overshot K on its way back falls as K rises. The root is not that way.
            system[k, k] = solves.targets[s, k]
        system[k, count] = -gap[k]
    _eliminate(system)
    for k in range(count):
        if abs(system[k, count]) < _HUGE:
            step[k] = system[k, count]
        else:
            step[k] = -_WIDEST_RADIUS if gap[k] > 0 else _WIDEST_RADIUS


@inline
def _longest(step: np.ndarray) -> float:
    longest = 0.0
    for k in range(len(step)):
        longest = max(longest, abs(step[k]))
    return longest


@inline
def _next_radius(radius: float, step: np.ndarray, last_step: np.ndarray) -> float:
    """A long step back the way it came is a cycle, which only a shorter one can break. Otherwise the radius grows."""
    alignment = 0.0
    for k in range(len(step)):
        alignment += step[k] * last_step[k]
    shorter = 0.6 * _longest(last_step)
    if alignment < 0 and _longest(step) > shorter:
        return shorter
    return min(2 * radius, _WIDEST_RADIUS)


@inline
def _within_bracket(solves: _Solves, s: int, size: float, gap: float, proposed: float) -> float:
    """Narrow a lone size's bracket to `size`. Returns `proposed` if it is inside, and otherwise bisects."""
    if gap > 0:
        solves.too_large[s] = size
    else:
        solves.too_small[s] = size
    if solves.too_small[s] <= proposed <= solves.too_large[s]:
        return proposed
    return 0.5 * (solves.too_small[s] + min(solves.too_large[s], 3 * size))


@inline
def _move(solves: _Solves, s: int, sizes: np.ndarray, limits: np.ndarray, gap: np.ndarray, step: np.ndarray) -> int:
    """Take as much of `step` as the radius and the limits allow. Returns the set's new status."""
    solves.radius[s] = _next_radius(solves.radius[s], step, solves.step[s])
    longest = _longest(step)
    share = min(1.0, solves.radius[s] / (longest + 1e-300))
    status = SEARCHING
    for k in range(len(sizes)):
        before = solves.sets[s, sizes[k]]
        after = before * np.exp(step[k] * share)
        if len(sizes) == 1:
            after = _within_bracket(solves, s, before, gap[k], after)
        after = min(max(after, limits[0, k]), limits[1, k])
        # The size that most needs to move cannot.
        if after == before and abs(step[k]) == longest and longest > 1e-3:
            status = OUT_OF_RANGE
        solves.sets[s, sizes[k]] = after
        solves.step[s, k] = np.log(after / before)
    return status


@inline
def _read_probes(solves: _Solves, s: int, found: np.ndarray, row: int, gap: np.ndarray) -> float:
    """Take in the abundances of one set's probes, which begin at `found[row]`. Returns the largest relative error.

    `gap` gets abundance - target, and the slopes are renewed if the probes include differences.
    """
    error = 0.0
    for k in range(len(gap)):
        abundance = found[row, k]
        gap[k] = abundance - solves.targets[s, k] if abs(abundance) < _HUGE else -_HUGE
        error = max(error, abs(gap[k]) / solves.targets[s, k])
        if solves.width[s]:
            for j in range(len(gap)):
                solves.slopes[s, k, j] = (found[row + 1 + j, k] - abundance) / solves.width[s]
    return error


@inline
def _amplification(solves: _Solves, s: int) -> float:
    """How many times a relative error in a size, such as its rounding, is magnified in an abundance. At least 1."""
    count = solves.targets.shape[1]
    largest = 1.0
    for k in range(count):
        for j in range(count):
            largest = max(largest, abs(solves.slopes[s, k, j]) / solves.targets[s, k])
    return largest


@inline
def _difference_width(solves: _Solves, s: int, sizes: np.ndarray, gap: np.ndarray) -> float:
    """The relative rise in a size from which to take slopes. Steeper abundances bend sooner, and need a smaller one."""
    steepest = 1.0
    for k in range(len(sizes)):
        for j in range(len(sizes)):
            steepest = max(steepest, abs(solves.slopes[s, k, j]) / (solves.sets[s, sizes[j]] + abs(gap[k])))
    return 3e-8 / np.sqrt(min(steepest, 1e11))


@inline
def _is_solved(error: float, last_error: float, amplification: float, tolerance: float) -> bool:
    """Whether the error is within the tolerance, or as small as rounding lets it be."""
    if error < max(tolerance, min(1e-15 * amplification, 1e-4)):
        return True
    is_near_rounding = error < min(1e-13 * amplification, 1e-3)
    has_stopped_falling = error > 0.3 * last_error
    return is_near_rounding and has_stopped_falling


@inline
def _old_slopes_serve(error: float, last_error: float, amplification: float) -> bool:
    is_falling_fast = error < 0.03 * last_error
    is_near_rounding = error < 1e-13 * amplification
    return (is_falling_fast or is_near_rounding) and error < 0.3


@inline
def _probe_count(solves: _Solves, s: int) -> int:
    if solves.status[s] != SEARCHING:
        return 0
    return 1 + solves.targets.shape[1] if solves.width[s] else 1


@inline
def _write_probes(solves: _Solves, sizes: np.ndarray, probes: np.ndarray) -> None:
    row = 0
    for s in range(len(solves.sets)):
        for probe in range(_probe_count(solves, s)):
            for i in range(probes.shape[1]):
                probes[row, i] = solves.sets[s, i]
            if probe > 0:
                probes[row, sizes[probe - 1]] *= 1 + solves.width[s]
            row += 1


@kernel
def _advance(
    solves: _Solves, sizes: np.ndarray, limits: np.ndarray, tolerance: float, may_keep_slopes: bool, found: np.ndarray
) -> np.ndarray:
    """Take in the abundances `found` at the last probes, if any, move each set on, and return the next probes."""
    count = len(sizes)
    gap = np.empty(count)
    step = np.empty(count)
    system = np.empty((count, count + 1))
    row = 0
    probe_count = 0
    for s in range(len(solves.sets)):
        if solves.status[s] == SEARCHING and len(found):
            error = _read_probes(solves, s, found, row, gap)
            row += _probe_count(solves, s)
            amplification = _amplification(solves, s)
            if may_keep_slopes and _old_slopes_serve(error, solves.error[s], amplification):
                solves.width[s] = 0.0
            else:
                solves.width[s] = _difference_width(solves, s, sizes, gap)
            if _is_solved(error, solves.error[s], amplification, tolerance):
                solves.status[s] = SOLVED
            else:
                _newton_step(solves, s, gap, system, step)
                solves.status[s] = _move(solves, s, sizes, limits, gap, step)
            solves.error[s] = error
        probe_count += _probe_count(solves, s)
    probes = np.empty((probe_count, solves.sets.shape[1]))
    _write_probes(solves, sizes, probes)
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
    """Move the sizes of each parameter set until `abundance` meets `targets`.

    Args:
        abundance: gives the abundances [set, size] of any parameter sets.
        sets: [set, parameter], with a first guess at each size. It is not changed.
        sizes: which of the parameters are the sizes.
        targets: [set, size], the positive abundances wanted.
        limits: [lower or upper, size], the range to search.
        tolerance: the relative error allowed in an abundance.
        slopes: [abundance, size], d abundance / d ln size at a set nearby. They are used for as long as they serve.
            Without them, slopes are taken in every round, so that those returned are the solution's own.

    A set that cannot be solved raises nothing: its status tells of it.
    """
    count, size_count = targets.shape
    has_slopes = slopes is not None
    solves = _Solves(
        sets=sets.copy(),
        status=np.full(count, SEARCHING, np.int64),
        slopes=np.zeros((count, size_count, size_count)),
        targets=np.ascontiguousarray(targets),
        width=np.full(count, 0.0 if has_slopes else _FIRST_WIDTH),
        error=np.full(count, np.inf),
        radius=np.full(count, _WIDEST_RADIUS),
        step=np.zeros((count, size_count)),
        too_small=np.zeros(count),
        too_large=np.full(count, np.inf),
    )
    if has_slopes:
        solves.slopes[:] = slopes
    found = np.empty((0, size_count))
    for _ in range(_MOST_ROUNDS):
        probes = _advance(solves, sizes, limits, tolerance, has_slopes, found)
        if not len(probes):
            break
        found = abundance(probes)
    status = np.where(solves.status == SEARCHING, FAILED, solves.status)
    return Solution(solves.sets, status, solves.slopes)
