"""One iteration of sequential quadratic programming: derivatives from a stencil, and a fan of steps to try.

`values[point]` holds the objective and then the constraints, which must not be negative; the last `equalities` of them
must be zero.
"""

import numpy as np

from egi.compiled.cache import helper, kernel
from egi.inference.quadratic import cholesky, dot, solve_programme

LONGEST_STEP = 2.0
_LEAST_DAMPING = 1e-5
# The first steps of a fan are ever more damped, and mend less of any violation; the rest are multiples of the first.
_MENDED = np.array([1.0, 1.0, 1.0, 1.0, 1.0, 0.5, 0.2, 0.05, 0.01])
_MULTIPLES = np.array([2.0, 0.5, 0.25, 0.1, 0.03, 0.005, 0.0005])


def stencil(size: int) -> np.ndarray:
    """The centre; a step up, then down, each axis; and a step up each pair of axes."""
    axes = np.eye(size)
    first, second = np.tril_indices(size, -1)
    return np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


@helper
def _derivatives(values: np.ndarray, widths: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The slope of every column, and the Hessian of the Lagrangian."""
    size, columns = len(widths), values.shape[1]
    slopes, curve, rise = np.empty((columns, size)), np.empty((size, size)), np.empty(len(values))
    for point in range(len(values)):
        rise[point] = values[point, 0] - values[0, 0]
        for row in range(columns - 1):
            rise[point] -= prices[row] * (values[point, 1 + row] - values[0, 1 + row])
    pair = 2 * size + 1
    for i in range(size):
        for column in range(columns):
            slopes[column, i] = (values[1 + i, column] - values[1 + size + i, column]) / (2 * widths[i])
        curve[i, i] = (rise[1 + i] + rise[1 + size + i]) / (widths[i] * widths[i])
        for j in range(i):
            curve[i, j] = curve[j, i] = (rise[pair] - rise[1 + i] - rise[1 + j]) / (widths[i] * widths[j])
            pair += 1
    return slopes, curve


@helper
def _linear_constraints(
    x: np.ndarray, bounds: np.ndarray, values: np.ndarray, slopes: np.ndarray, equalities: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Unit normals, slacks and the lengths they were divided by: each constraint, each equality reversed, the box."""
    size, count = len(x), len(values) - 1
    normals, slack = np.zeros((count + equalities + 2 * size, size)), np.empty(count + equalities + 2 * size)
    lengths = np.empty(count + equalities)
    for row in range(count + equalities):
        column, sign = (1 + row, 1.0) if row < count else (1 + row - equalities, -1.0)
        lengths[row] = sign * max(np.sqrt(dot(slopes[column], slopes[column])), 1e-6)
        slack[row] = values[column] / lengths[row]
        for i in range(size):
            normals[row, i] = slopes[column, i] / lengths[row]
    for i in range(size):
        row = count + equalities + 2 * i
        normals[row, i], slack[row] = 1.0, min(x[i] - bounds[0, i], LONGEST_STEP)
        normals[row + 1, i], slack[row + 1] = -1.0, min(bounds[1, i] - x[i], LONGEST_STEP)
    return normals, slack, lengths


@helper
def _place(x: np.ndarray, bounds: np.ndarray, step: np.ndarray, multiple: float, point: np.ndarray) -> None:
    """Within the box, and exactly on a bound that the step all but reaches."""
    for i in range(len(x)):
        point[i] = x[i] + multiple * step[i]
        if point[i] < bounds[0, i] + 1e-8:
            point[i] = bounds[0, i]
        elif point[i] > bounds[1, i] - 1e-8:
            point[i] = bounds[1, i]


@helper
def _convex_factor(curve: np.ndarray, factor: np.ndarray) -> float:
    """The damping that makes the Hessian safely positive definite; `factor` gets its Cholesky factor."""
    damping = _LEAST_DAMPING
    while not cholesky(curve, 0.5 * damping, factor) and damping < 1e30:
        damping *= 3
    cholesky(curve, damping, factor)
    return damping


@kernel
def fan(
    x: np.ndarray, bounds: np.ndarray, values: np.ndarray, widths: np.ndarray, prices: np.ndarray, equalities: int
) -> tuple:
    """From the values on a stencil about x, the points to try; the first is the full Newton step.

    `prices` holds the constraints' multipliers, and is updated. Also returns the full step's predicted gain, whether
    the linear constraints can all be met, and the slopes and the curvature that `mend` needs.
    """
    size, count = len(x), len(prices)
    slopes, curve = _derivatives(values, widths, prices)
    normals, slack, lengths = _linear_constraints(x, bounds, values[0], slopes, equalities)
    slope, bends, stiffness = np.empty(size), np.empty(size), 1.0
    for i in range(size):
        slope[i] = pull = slopes[0, i]
        bends[i] = abs(curve[i, i])
        stiffness = max(stiffness, bends[i])
        for row in range(count):
            pull -= prices[row] * slopes[1 + row, i]
        # Only the curvature along the bounds and constraints that hold need be positive.
        if (x[i] <= bounds[0, i] and pull > 0) or (x[i] >= bounds[1, i] and pull < 0):
            for j in range(size):
                curve[i, j] = curve[j, i] = 0.0
            curve[i, i] = max(bends[i], 1.0)
    for row in range(count):
        if prices[row] != 0 or row >= count - equalities:
            for i in range(size):
                slope[i] += (
                    10 * stiffness * min(slack[row], 0.0 if row < count - equalities else np.inf) * normals[row, i]
                )
                for j in range(size):
                    curve[i, j] += 10 * stiffness * normals[row, i] * normals[row, j]

    points, factor = np.empty((len(_MENDED) + len(_MULTIPLES), size)), np.zeros((size, size))
    full, step, found, eased = np.empty(size), np.empty(size), np.empty(len(slack)), np.empty(len(slack))
    least = _convex_factor(curve, factor)
    solve_programme(factor, slope, normals, slack, full, found)
    _place(x, bounds, full, 1.0, points[0])
    solvable, bend = True, 0.0
    for i in range(size):
        full[i] = points[0, i] - x[i]
    for row in range(len(lengths)):
        solvable = solvable and slack[row] + dot(normals[row], full) > -1e-6
    for row in range(count):
        prices[row] = found[row] / lengths[row] if solvable else 0.0
    for row in range(count, len(lengths) if solvable else 0):
        prices[row - equalities] += found[row] / lengths[row]
    for i in range(size):
        bend += full[i] * dot(curve[i], full)
    gain = -dot(slopes[0], full)

    length = max(np.sqrt(dot(full, full)), 1e-12)
    low = 0.3 * max(bend / length**2, least)
    high = max(30 * np.sqrt(dot(slopes[0], slopes[0])) / length, 100 * low)
    for trial in range(1, len(_MENDED)):
        cholesky(curve, least + low * (high / low) ** ((trial - 1) / (len(_MENDED) - 2)), factor)
        for row in range(len(slack)):
            is_violated = row < len(lengths) and (slack[row] < 0 or row >= count - equalities)
            eased[row] = slack[row] * (_MENDED[trial] if is_violated else 1.0)
        solve_programme(factor, slopes[0] if _MENDED[trial] < 1 else slope, normals, eased, step, found)
        _place(x, bounds, step, 1.0, points[trial])
    for trial in range(len(_MULTIPLES)):
        _place(x, bounds, full, _MULTIPLES[trial], points[len(_MENDED) + trial])
    cholesky(curve, least + 0.1 * low, factor)
    return points, gain, solvable, bends, slopes, factor


@kernel
def mend(
    x: np.ndarray,
    bounds: np.ndarray,
    centre: np.ndarray,
    slopes: np.ndarray,
    factor: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    equalities: int,
) -> np.ndarray:
    """The second-order correction: bring each point back to where the straight-line constraints said it would be."""
    size, count = len(x), len(centre) - 1
    mended, level, step = np.empty(points.shape), np.zeros(size), np.empty(size)
    excess, found = np.zeros(len(centre)), np.empty(count + equalities + 2 * size)
    for trial in range(len(points)):
        for i in range(size):
            step[i] = points[trial, i] - x[i]
        for column in range(1, len(centre)):
            expected = centre[column] + dot(slopes[column], step)
            excess[column] = values[trial, column] - (expected if column > count - equalities else min(expected, 0.0))
        normals, slack, _ = _linear_constraints(points[trial], bounds, excess, slopes, equalities)
        solve_programme(factor, level, normals, slack, step, found)
        _place(points[trial], bounds, step, 1.0, mended[trial])
    return mended
