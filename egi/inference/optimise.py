"""Minimise a function that is cheap to evaluate in batches, within bounds and smooth constraints.

The method is sequential quadratic programming (see `steps`). Of the points that an iteration offers, it takes the one
with the lowest ℓ1 merit function (Nocedal and Wright 2006, Numerical Optimization, chapter 18):

    merit = objective + penalty × the summed violation of the constraints.
"""

from collections.abc import Callable
from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from egi.compiled.short_loops import kernel
from egi.inference import steps

Function = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points [point, coordinate] and the parameters of a point nearby, to values and parameters for each point.

The values are by [point, column]: the objective, and then constraints that must not be negative. The parameters are
what the coordinates stand for. The optimiser only hands them back, so that a function which has to solve for them can
start from nearby.
"""

FEASIBLE = 1e-7  # the greatest summed violation that counts as none
_STALLED_GAIN = 2e-4  # a descent that can find no lower point has converged if it expects no more than this
_MOST_SLOW_ITERATIONS = 3  # in a row
_MOST_CORRECTED = 8  # trial points an iteration
_FIRST_CURVATURE = 100.0  # assumed until it has been measured
_LEAST_PENALTY = 10.0
_FEASIBILITY_FIRST = 1e8  # a penalty beside which the objective hardly counts
_stencil = cache(steps.stencil)


class Minimum(NamedTuple):
    """The end of a fit."""

    x: np.ndarray  # the parameter set
    value: float  # infinite if no feasible point was found
    converged: bool  # with an infinite value: the search ended where the constraints are violated least
    on_edge: bool  # a constraint, not a bound, stopped the search


class Goal(NamedTuple):
    """What a descent must meet, and when it may stop."""

    equalities: int = 0  # how many of the last constraints must be zero
    tolerance: float = 1e-9  # of the gain that a further step promises
    enough: float = -np.inf  # stop at the first feasible value below this
    iterations: int = 100
    noise: float = 1e-13  # the rounding error of the objective


class Descent(NamedTuple):
    """Where a descent stopped, and why."""

    parameters: np.ndarray
    values: np.ndarray  # the objective, and then the constraints
    feasible: bool
    converged: bool
    finished: bool  # more iterations would not help


class _Trials(NamedTuple):
    """The points that one iteration has tried. Each array is by trial first."""

    points: np.ndarray
    values: np.ndarray
    parameters: np.ndarray
    violations: np.ndarray
    merits: np.ndarray


@kernel
def _violation(values: np.ndarray, equalities: int) -> float:
    """How far the constraints in one point's `values[column]` are from being met, summed. NaN if any of them is."""
    total = 0.0
    for column in range(1, len(values)):
        is_equality = column >= len(values) - equalities
        if is_equality or not values[column] >= 0:
            total += abs(values[column])
    return total


@kernel
def _violations_and_merits(values: np.ndarray, penalty: float, equalities: int) -> tuple[np.ndarray, np.ndarray]:
    """Of each point of `values[point, column]`. A merit that would be NaN is infinite."""
    violations = np.empty(len(values))
    merits = np.empty(len(values))
    for point in range(len(values)):
        violations[point] = _violation(values[point], equalities)
        merit = values[point, 0] + penalty * violations[point]
        merits[point] = np.inf if np.isnan(merit) else merit
    return violations, merits


def widths_for(curvatures: np.ndarray, noise: float) -> np.ndarray:
    """Widths for finite differences that raise the objective well above its rounding error `noise`, and no further.

    `curvatures` holds the magnitude of the second derivative along each coordinate.
    """
    rise = min(max(1e4 * noise, 1e-6), 1e-2)
    widest = 0.3 * sqrt(rise)
    return np.minimum(np.sqrt(rise / (curvatures + 1e-30)), widest) + 1e-8


def _next_penalty(penalty: float, newton: steps.NewtonSteps, multipliers: np.ndarray, violation: float) -> float:
    """A penalty above every multiplier, and high enough for the full step to lower the merit. It falls only slowly."""
    above_multipliers = 2 * max(map(abs, multipliers.tolist()), default=0.0)
    above_cost = -2 * newton.gain / max(violation, FEASIBLE)
    needed = max(_LEAST_PENALTY, above_multipliers, above_cost)
    if newton.solvable or violation < FEASIBLE:
        return max(needed, sqrt(needed * penalty))
    return max(_FEASIBILITY_FIRST, needed)


def _scored(points: np.ndarray, values: np.ndarray, parameters: np.ndarray, penalty: float, equalities: int) -> _Trials:
    violations, merits = _violations_and_merits(values, penalty, equalities)
    return _Trials(points, values, parameters, violations, merits)


def _worth_correcting(trials: _Trials, violation: float) -> np.ndarray:
    """The trials to move back to the constraints. There are none if the full step did well enough as it is."""
    full_step_violation = trials.violations[0]
    if full_step_violation > FEASIBLE:
        is_beaten = trials.merits.argmin() != 0
        if is_beaten or full_step_violation > 0.01 * violation:
            return np.flatnonzero(np.isfinite(trials.merits) & (trials.violations > FEASIBLE))[:_MOST_CORRECTED]
    return np.empty(0, int)


def _with_more(
    trials: _Trials, points: np.ndarray, values: np.ndarray, parameters: np.ndarray, penalty: float, equalities: int
) -> _Trials:
    return _scored(
        np.concatenate([trials.points, points]),
        np.concatenate([trials.values, values]),
        np.concatenate([trials.parameters, parameters]),
        penalty,
        equalities,
    )


def descend(function: Function, x: np.ndarray, parameters: np.ndarray, bounds: np.ndarray, goal: Goal) -> Descent:
    """Descend from the point `x`, which stands for `parameters`, within `bounds[lower or upper, coordinate]`.

    It has converged when the quadratic model about the point, exact to second order, promises no further gain.
    A failure raises nothing: the result's flags tell of it.
    """
    stencil = _stencil(len(x))
    equalities = goal.equalities
    widths = widths_for(np.full(len(x), _FIRST_CURVATURE), goal.noise)
    penalty = _LEAST_PENALTY
    multipliers = None
    slow_iterations = 0
    for _ in range(goal.iterations):
        # Look around x. The stencil's first point is x itself.
        stencil_values, stencil_parameters = function(x + stencil * widths, parameters)
        centre = stencil_values[0]
        parameters = stencil_parameters[0]
        violation = _violation(centre, equalities)
        feasible = violation < FEASIBLE
        if not len(x) or (feasible and centre[0] < goal.enough):
            return Descent(parameters, centre, feasible, converged=True, finished=True)
        if not np.isfinite(stencil_values).all():
            feasible = feasible and bool(np.isfinite(centre[0]))
            return Descent(parameters, centre, feasible, converged=False, finished=True)

        # Make the quadratic model.
        if multipliers is None:
            multipliers = np.zeros(len(centre) - 1)
        newton = steps.newton_steps(x, bounds, stencil_values, widths, multipliers, equalities)
        if feasible and newton.solvable and abs(newton.gain) < max(goal.tolerance, 10 * goal.noise):
            return Descent(parameters, centre, feasible=True, converged=True, finished=True)
        widths = widths_for(newton.curvatures, goal.noise)
        penalty = _next_penalty(penalty, newton, multipliers, violation)

        # Try its steps.
        trials = _scored(newton.points, *function(newton.points, parameters), penalty, equalities)
        astray = _worth_correcting(trials, violation)
        if len(astray):
            corrected = steps.second_order_correction(
                x,
                bounds,
                centre,
                newton.gradients,
                newton.factor,
                trials.points[astray],
                trials.values[astray],
                equalities,
            )
            trials = _with_more(trials, corrected, *function(corrected, parameters), penalty, equalities)
        best = trials.merits.argmin()

        # Stop if they lead nowhere.
        achieved = centre[0] + penalty * violation - trials.merits[best]
        is_still_infeasible = not newton.solvable and trials.violations[best] > 0.995 * violation
        is_slow = achieved < 1e-7 if feasible else is_still_infeasible
        slow_iterations = slow_iterations + 1 if is_slow else 0
        if not achieved > goal.noise or slow_iterations >= _MOST_SLOW_ITERATIONS:
            converged = abs(newton.gain) < _STALLED_GAIN if feasible else not newton.solvable
            return Descent(parameters, centre, feasible, converged, finished=True)

        x = trials.points[best]
        parameters = trials.parameters[best]
        centre = trials.values[best]
        if trials.violations[best] < FEASIBLE and centre[0] < goal.enough:
            return Descent(parameters, centre, feasible=True, converged=True, finished=True)
    feasible = _violation(centre, equalities) < FEASIBLE
    return Descent(parameters, centre, feasible, converged=False, finished=False)


def hessian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """The second derivatives at `x` of each column of `function`, by [coordinate, coordinate, column].

    They are central differences, with a step hᵢ of `widths[i]` along coordinate i:

        [f(x + hᵢ + hⱼ) - f(x + hᵢ - hⱼ) - f(x - hᵢ + hⱼ) + f(x - hᵢ - hⱼ)] / (4 |hᵢ| |hⱼ|).
    """
    size = len(x)
    along_i = np.diag(widths)[:, None]
    along_j = np.diag(widths)[None, :]
    corners = [x + along_i + along_j, x + along_i - along_j, x - along_i + along_j, x - along_i - along_j]
    up_up, up_down, down_up, down_down = function(np.reshape(corners, (-1, size))).reshape(4, size, size, -1)
    return (up_up - up_down - down_up + down_down) / (4 * np.outer(widths, widths))[..., None]
