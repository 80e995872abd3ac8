"""One iteration of sequential quadratic programming (Nocedal and Wright 2006, Numerical Optimization, chapter 18).

The objective f and the constraints c are known at the points of a stencil about x. Differences give their gradients and
the Hessian H of the Lagrangian f - λᵀc. The Newton step p then solves

    minimise  ∇fᵀ p + ½ pᵀ H p   such that  c + ∇cᵀ p ≥ 0,  and x + p is within the bounds.

A model evaluates a batch of points almost as fast as one. So in place of a line search, the step is offered together
with damped and rescaled versions of it, and the caller takes the best.

Throughout, `values` is by [point, column]. Column 0 is the objective, and the others are constraints that must not be
negative; the last `equalities` of them must be zero. `bounds` is by [lower or upper, coordinate].
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.short_loops import helper, kernel
from egi.inference.quadratic import cholesky, dot, solve_programme

_LONGEST_STEP = 2.0  # in any one coordinate
_LEAST_DAMPING = 1e-5
_ON_BOUND = 1e-8
# After the full step come ever more damped ones. Each aims to remove this share of any violation of the constraints.
_SHARES_REMOVED = np.array([1.0, 1.0, 1.0, 1.0, 0.5, 0.2, 0.05, 0.01])
# Last come these multiples of the full step.
_MULTIPLES = np.array([2.0, 0.5, 0.25, 0.1, 0.03, 0.005, 0.0005])


class NewtonSteps(NamedTuple):
    """The points to try next, and the local model of the problem that they came from."""

    points: np.ndarray  # [trial, coordinate]; the first is the full Newton step
    gain: float  # -∇fᵀ p: the fall in the objective that the full step promises, to first order
    solvable: bool  # the linearised constraints can all be met
    curvatures: np.ndarray  # [coordinate]: the magnitude of the Hessian's diagonal
    gradients: np.ndarray  # [column, coordinate]
    factor: np.ndarray  # the Cholesky factor of the Hessian, lightly damped


class _Linearised(NamedTuple):
    """Constraints in the form slack + normals p ≥ 0, with normals of length 1.

    The rows are each constraint; then each equality again, reversed; then the lower and upper bound of each coordinate.
    """

    normals: np.ndarray  # [row, coordinate]
    slack: np.ndarray  # [row]
    lengths: np.ndarray  # what each row before the bounds was divided by; negative where it is reversed
    first_equality: int


def stencil(size: int) -> np.ndarray:
    """The offsets [point, coordinate] at which to take differences, in units of each coordinate's width.

    They are the centre; a step up each axis; a step down each axis; and a step up each pair of axes.
    """
    axes = np.eye(size)
    first, second = np.tril_indices(size, -1)
    return np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


@helper
def _derivatives(values: np.ndarray, widths: np.ndarray, multipliers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From `values` on the stencil, the gradients [column, coordinate] and the Hessian of the Lagrangian."""
    size = len(widths)
    points, columns = values.shape
    rise = np.empty(points)  # of the Lagrangian, from the centre
    for point in range(points):
        rise[point] = values[point, 0] - values[0, 0]
        for row in range(columns - 1):
            rise[point] -= multipliers[row] * (values[point, 1 + row] - values[0, 1 + row])

    gradients = np.empty((columns, size))
    hessian = np.empty((size, size))
    pair = 1 + 2 * size
    for i in range(size):
        up = 1 + i
        down = 1 + size + i
        for column in range(columns):
            gradients[column, i] = (values[up, column] - values[down, column]) / (2 * widths[i])
        hessian[i, i] = (rise[up] + rise[down]) / (widths[i] * widths[i])
        for j in range(i):
            hessian[i, j] = (rise[pair] - rise[up] - rise[1 + j]) / (widths[i] * widths[j])
            hessian[j, i] = hessian[i, j]
            pair += 1
    return gradients, hessian


@helper
def _linearise(
    x: np.ndarray, bounds: np.ndarray, centre: np.ndarray, gradients: np.ndarray, equalities: int
) -> _Linearised:
    """The constraints about x, where the columns have the values `centre`."""
    size = len(x)
    count = len(centre) - 1
    first_bound = count + equalities
    normals = np.zeros((first_bound + 2 * size, size))
    slack = np.empty(first_bound + 2 * size)
    lengths = np.empty(first_bound)
    for row in range(first_bound):
        is_reversed = row >= count
        column = 1 + row - equalities if is_reversed else 1 + row
        length = max(np.sqrt(dot(gradients[column], gradients[column])), 1e-6)
        lengths[row] = -length if is_reversed else length
        slack[row] = centre[column] / lengths[row]
        for i in range(size):
            normals[row, i] = gradients[column, i] / lengths[row]
    for i in range(size):
        row = first_bound + 2 * i
        normals[row, i] = 1.0
        slack[row] = min(x[i] - bounds[0, i], _LONGEST_STEP)
        normals[row + 1, i] = -1.0
        slack[row + 1] = min(bounds[1, i] - x[i], _LONGEST_STEP)
    return _Linearised(normals, slack, lengths, count - equalities)


@helper
def _take_step(x: np.ndarray, bounds: np.ndarray, step: np.ndarray, multiple: float, point: np.ndarray) -> None:
    """Write x + multiple × step to `point`: within the bounds, and exactly on one that the step all but reaches."""
    for i in range(len(x)):
        point[i] = x[i] + multiple * step[i]
        if point[i] < bounds[0, i] + _ON_BOUND:
            point[i] = bounds[0, i]
        elif point[i] > bounds[1, i] - _ON_BOUND:
            point[i] = bounds[1, i]


@helper
def _decouple_bounded(
    x: np.ndarray, bounds: np.ndarray, gradients: np.ndarray, multipliers: np.ndarray, hessian: np.ndarray
) -> None:
    """Take out of the Hessian each coordinate that is pressed against a bound, so that it calls for no damping."""
    for i in range(len(x)):
        slope = gradients[0, i]  # of the Lagrangian
        for row in range(len(multipliers)):
            slope -= multipliers[row] * gradients[1 + row, i]
        if (x[i] <= bounds[0, i] and slope > 0) or (x[i] >= bounds[1, i] and slope < 0):
            curvature = abs(hessian[i, i])
            for j in range(len(x)):
                hessian[i, j] = 0.0
                hessian[j, i] = 0.0
            hessian[i, i] = max(curvature, 1.0)


@helper
def _augment(
    constraints: _Linearised, multipliers: np.ndarray, weight: float, gradient: np.ndarray, hessian: np.ndarray
) -> None:
    """Add ½ weight × (slack + normal p)² to the quadratic model for each active constraint.

    This is the augmented Lagrangian. It makes the curvature across those constraints positive, so that only the
    curvature along them can call for damping.
    """
    normals = constraints.normals
    for row in range(len(multipliers)):
        is_equality = row >= constraints.first_equality
        if multipliers[row] != 0 or is_equality:
            miss = constraints.slack[row] if is_equality else min(constraints.slack[row], 0.0)
            for i in range(len(gradient)):
                gradient[i] += weight * miss * normals[row, i]
                for j in range(len(gradient)):
                    hessian[i, j] += weight * normals[row, i] * normals[row, j]


@helper
def _convex_factor(hessian: np.ndarray, factor: np.ndarray) -> float:
    """A damping μ that makes H + μ I safely positive definite. `factor` gets the Cholesky factor of that."""
    damping = _LEAST_DAMPING
    while not cholesky(hessian, 0.5 * damping, factor) and damping < 1e30:
        damping *= 3
    cholesky(hessian, damping, factor)
    return damping


@helper
def _meets(constraints: _Linearised, step: np.ndarray) -> bool:
    for row in range(len(constraints.lengths)):
        remaining = constraints.slack[row] + dot(constraints.normals[row], step)
        if not remaining > -1e-6:
            return False
    return True


@helper
def _update_multipliers(
    constraints: _Linearised, row_multipliers: np.ndarray, solvable: bool, multipliers: np.ndarray
) -> None:
    """From the multipliers of the rows, those of the constraints. They are zero if the rows could not be met."""
    count = len(multipliers)
    if not solvable:
        for row in range(count):
            multipliers[row] = 0.0
        return
    lengths = constraints.lengths
    for row in range(count):
        multipliers[row] = row_multipliers[row] / lengths[row]
    for row in range(count, len(lengths)):
        multipliers[constraints.first_equality + row - count] += row_multipliers[row] / lengths[row]


@helper
def _damping_range(hessian: np.ndarray, gradient: np.ndarray, step: np.ndarray, least: float) -> tuple[float, float]:
    """A damping that shortens `step` a little, and one that leaves about a thirtieth of it or less."""
    curvature = 0.0
    for i in range(len(step)):
        curvature += step[i] * dot(hessian[i], step)
    length = max(np.sqrt(dot(step, step)), 1e-12)
    light = 0.3 * max(curvature / length**2, least)
    heavy = max(30 * np.sqrt(dot(gradient, gradient)) / length, 100 * light)
    return light, heavy


@helper
def _ease(constraints: _Linearised, share: float, eased: np.ndarray) -> None:
    """Write to `eased` the slacks that ask for only this share of each violation to be removed."""
    for row in range(len(eased)):
        eased[row] = constraints.slack[row]
        is_bound = row >= len(constraints.lengths)
        if not is_bound and (eased[row] < 0 or row >= constraints.first_equality):
            eased[row] *= share


@kernel
def _newton_steps(
    x: np.ndarray, bounds: np.ndarray, values: np.ndarray, widths: np.ndarray, multipliers: np.ndarray, equalities: int
) -> tuple:
    size = len(x)
    gradients, hessian = _derivatives(values, widths, multipliers)
    gradient = gradients[0]
    constraints = _linearise(x, bounds, values[0], gradients, equalities)
    normals = constraints.normals

    # Make the quadratic model convex.
    curvatures = np.empty(size)
    augmented_gradient = np.empty(size)
    greatest_curvature = 1.0
    for i in range(size):
        augmented_gradient[i] = gradient[i]
        curvatures[i] = abs(hessian[i, i])
        greatest_curvature = max(greatest_curvature, curvatures[i])
    _decouple_bounded(x, bounds, gradients, multipliers, hessian)
    _augment(constraints, multipliers, 10 * greatest_curvature, augmented_gradient, hessian)
    factor = np.zeros((size, size))
    least_damping = _convex_factor(hessian, factor)

    # The full step.
    damped_count = len(_SHARES_REMOVED)
    points = np.empty((1 + damped_count + len(_MULTIPLES), size))
    full_step = np.empty(size)
    row_multipliers = np.empty(len(normals))
    solve_programme(factor, augmented_gradient, normals, constraints.slack, full_step, row_multipliers)
    _take_step(x, bounds, full_step, 1.0, points[0])
    for i in range(size):
        full_step[i] = points[0, i] - x[i]
    solvable = _meets(constraints, full_step)
    _update_multipliers(constraints, row_multipliers, solvable, multipliers)
    gain = -dot(gradient, full_step)

    # Steps with H + μ I in place of H, as in the Levenberg-Marquardt method, for μ in a geometric series.
    light, heavy = _damping_range(hessian, gradient, full_step, least_damping)
    step = np.empty(size)
    eased = np.empty(len(normals))
    for trial in range(damped_count):
        damping = light * (heavy / light) ** (trial / (damped_count - 1))
        cholesky(hessian, least_damping + damping, factor)
        share = _SHARES_REMOVED[trial]
        _ease(constraints, share, eased)
        solve_programme(factor, gradient if share < 1 else augmented_gradient, normals, eased, step, row_multipliers)
        _take_step(x, bounds, step, 1.0, points[1 + trial])

    for trial in range(len(_MULTIPLES)):
        _take_step(x, bounds, full_step, _MULTIPLES[trial], points[1 + damped_count + trial])
    cholesky(hessian, least_damping + 0.1 * light, factor)
    return points, gain, solvable, curvatures, gradients, factor


def newton_steps(
    x: np.ndarray, bounds: np.ndarray, values: np.ndarray, widths: np.ndarray, multipliers: np.ndarray, equalities: int
) -> NewtonSteps:
    """The points to try after x, given the finite `values` at x + stencil × `widths`.

    `multipliers` holds the constraints' Lagrange multipliers from the last iteration, or zeros. It is updated in place.
    """
    return NewtonSteps(*_newton_steps(x, bounds, values, widths, multipliers, equalities))


@kernel
def second_order_correction(
    x: np.ndarray,
    bounds: np.ndarray,
    centre: np.ndarray,
    gradients: np.ndarray,
    factor: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    equalities: int,
) -> np.ndarray:
    """Move each trial point as little as possible, back to where the linearised constraints said that it would be.

    A straight step along a curved constraint leaves it, and would be refused for that alone (the Maratos effect).
    `centre` holds the values at x, and `values` those at `points`. `gradients` and `factor` are of the `NewtonSteps`
    that gave the points. Returns the moved points, by [trial, coordinate].
    """
    size = len(x)
    count = len(centre) - 1
    corrected = np.empty(points.shape)
    no_gradient = np.zeros(size)
    step = np.empty(size)
    excess = np.zeros(len(centre))  # of each constraint over what it should be
    row_multipliers = np.empty(count + equalities + 2 * size)
    for trial in range(len(points)):
        for i in range(size):
            step[i] = points[trial, i] - x[i]
        for column in range(1, len(centre)):
            expected = centre[column] + dot(gradients[column], step)
            if column <= count - equalities:
                expected = min(expected, 0.0)  # an inequality need only be met
            excess[column] = values[trial, column] - expected
        constraints = _linearise(points[trial], bounds, excess, gradients, equalities)
        solve_programme(factor, no_gradient, constraints.normals, constraints.slack, step, row_multipliers)
        _take_step(points[trial], bounds, step, 1.0, corrected[trial])
    return corrected
