"""One Newton step within bounds, for WIDTH small problems at once.

Each problem has one lane of the processor's vectors (see `egi.compiled.lanes`), so the code cannot branch on a value:
it chooses with `where`, and keeps a flag as 0 or 1 to multiply by.
"""

import numpy as np

from egi.compiled.cache import inline
from egi.compiled.lanes import Lanes, at_least, at_most, bits_of, splat, where

_AT_BOUND = 1e-9


@inline
def _magnitude(x: Lanes) -> Lanes:
    return at_least(x, -x)


@inline
def _packed(i: int, j: int) -> int:
    """Where entry [i, j], with j ≤ i, lies in a lower triangle that is stored row after row."""
    return i * (i + 1) // 2 + j


@inline
def _solve(
    size: int, gradient: Lanes, hessian: Lanes, free: Lanes, radius: Lanes, factor: Lanes, step: Lanes
) -> tuple[Lanes, Lanes]:
    """Solve hessian × step = -gradient for the free parameters, by factoring the Hessian as L D Lᵀ.

    `factor` gets L below its diagonal, 1 / D on it, and (L D)ᵀ above it. Each pivot of D is made positive, and large
    enough to keep its part of the step within `radius`. Well-determined directions then still get a full Newton step,
    while flat ones move with caution. Returns the predicted gain, and the length of the longest of those parts.
    """
    gain = splat(0.0)
    length = splat(0.0)
    # Factor row by row, and solve L D y = -gradient on the way.
    for i in range(size):
        right_side = -gradient[i] * free[i]
        pivot = hessian[_packed(i, i)] * free[i]
        for j in range(i):
            entry = hessian[_packed(i, j)] * free[i] * free[j]
            for k in range(j):
                entry -= factor[k, i] * factor[j, k]
            factor[j, i] = entry
            factor[i, j] = entry * factor[j, j]
            pivot -= entry * factor[i, j]
            right_side -= entry * step[j]
        pivot_times_radius = at_least(_magnitude(pivot) * radius, _magnitude(right_side))
        factor[i, i] = radius / at_least(pivot_times_radius, 1e-30)
        step[i] = right_side * factor[i, i]
        gain += 0.5 * right_side * step[i]
        length = at_least(length, _magnitude(step[i]))
    # Solve Lᵀ step = y.
    for i in range(size - 2, -1, -1):
        for j in range(i + 1, size):
            step[i] -= factor[j, i] * step[j]
    return gain, length


@inline
def _leaves_bounds(value: Lanes, direction: Lanes, lower: float, upper: float) -> Lanes:
    """In which lanes the value is on a bound, and a move in `direction` would cross it."""
    on_lower = value <= lower + _AT_BOUND
    on_upper = value >= upper - _AT_BOUND
    return (on_lower & (direction < 0.0)) | (on_upper & (direction > 0.0))


@inline
def bounded_step(
    size: int,
    point: Lanes,
    gradient: Lanes,
    hessian: Lanes,
    bounds: np.ndarray,
    radius: Lanes,
    work: tuple[Lanes, Lanes, Lanes],
    trial: Lanes,
) -> tuple[Lanes, Lanes, Lanes]:
    """Write to `trial` the point that a Newton step from `point` leads to. Parameters pressed on a bound stay there.

    `point`, `gradient` and `trial` are by [parameter], of which there are `size`. `hessian` is a lower triangle, row
    after row. `bounds` is by [lower or upper, parameter], and `radius` limits the step. `work` is scratch space, by
    [parameter], [parameter, parameter] and [parameter].

    Returns the full step's predicted gain, its length, and the share of it that was taken.
    """
    free, factor, step = work
    for i in range(size):
        is_pressed = _leaves_bounds(point[i], -gradient[i], bounds[0, i], bounds[1, i])
        free[i] = where(is_pressed, 0.0, 1.0)

    # The step may push other parameters out of their bounds. Hold those too, and solve again.
    gain = splat(0.0)
    length = splat(0.0)
    for _ in range(size + 1):
        gain, length = _solve(size, gradient, hessian, free, radius, factor, step)
        lanes_pushed_out = 0
        for i in range(size):
            is_pushed_out = _leaves_bounds(point[i], step[i], bounds[0, i], bounds[1, i])
            free[i] = where(is_pushed_out, 0.0, free[i])
            lanes_pushed_out |= bits_of(is_pushed_out)
        if not lanes_pushed_out:
            break

    # Stop at the first bound: clipping one of two tightly coupled parameters would leave their valley.
    share = splat(1.0)
    for i in range(size):
        room = where(step[i] > 0.0, bounds[1, i] - point[i], point[i] - bounds[0, i])
        distance = _magnitude(step[i])
        share = where(distance * share > room, room / distance, share)
    for i in range(size):
        trial[i] = at_most(at_least(point[i] + share * step[i], bounds[0, i]), bounds[1, i])
    return gain, length, share
