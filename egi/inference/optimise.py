"""Minimise a function that is cheap to evaluate in batches, within bounds and smooth constraints."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from egi.inference import steps

Function = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points [n, coordinate] and the label of a point nearby, to values [n, 1 + constraints] and labels [n, ...].

The values are the objective, then constraints that must not be negative. A label is whatever the caller knows a point
by: a model's parameters, where the coordinates are something else.
"""

FEASIBLE = 1e-7
_STALLED_GAIN = 2e-4  # a search that can find no lower point has converged if it expects no more than this
_stencil = cache(steps.stencil)


class Minimum(NamedTuple):
    x: np.ndarray
    value: float  # infinite if no feasible point was found
    converged: bool  # with an infinite value: the search ended where the constraints are violated least
    on_edge: bool  # a constraint, not a bound, stopped the search


class Goal(NamedTuple):
    equalities: int = 0  # how many of the last constraints must be zero
    tolerance: float = 1e-9  # of the gain that a further step promises
    enough: float = -np.inf  # stop at the first feasible value below this
    iterations: int = 100
    noise: float = 1e-13  # the rounding error of the objective


class Descent(NamedTuple):
    label: np.ndarray
    values: np.ndarray
    feasible: bool
    converged: bool
    finished: bool  # more iterations would not help


def violation(values: np.ndarray, equalities: int) -> np.ndarray:
    """The summed shortfall of the constraints, along the last axis."""
    shortfall = -np.minimum(values[..., 1:], 0).sum(axis=-1)
    return shortfall + np.maximum(values[..., -equalities:], 0).sum(axis=-1) if equalities else shortfall


def widths_for(bends: np.ndarray, noise: float) -> np.ndarray:
    """Difference steps that raise the objective well above its rounding error, and no further."""
    rise = np.clip(1e4 * noise, 1e-6, 1e-2)
    return np.minimum(np.sqrt(rise / (bends + 1e-30)), 0.3 * np.sqrt(rise)) + 1e-8


def descend(function: Function, x: np.ndarray, label: np.ndarray, bounds: np.ndarray, goal: Goal) -> Descent:
    """Newton's method under constraints, with the Hessian from differences and a fan of damped steps tried at once.

    It has converged when the quadratic model about the point, exact to second order, promises no further gain.
    """
    stencil, equalities = _stencil(len(x)), goal.equalities
    widths, penalty, prices, crawling = widths_for(np.full(len(x), 100.0), goal.noise), 10.0, np.empty(0), 0
    for _ in range(goal.iterations):
        around, labels = function(x + stencil * widths, label)
        centre, shortfall = around[0], float(violation(around[0], equalities))
        label, feasible = labels[0], shortfall < FEASIBLE
        if not len(x) or (feasible and centre[0] < goal.enough):
            return Descent(label, centre, feasible, True, True)
        if not np.isfinite(around).all():
            return Descent(label, centre, feasible and bool(np.isfinite(centre[0])), False, True)
        prices = prices if len(prices) else np.zeros(len(centre) - 1)
        points, gain, solvable, bends, slopes, factor = steps.fan(x, bounds, around, widths, prices, equalities)
        if feasible and solvable and abs(gain) < max(goal.tolerance, 10 * goal.noise):
            return Descent(label, centre, True, True, True)
        widths = widths_for(bends, goal.noise)
        wanted = max(10.0, 2 * np.abs(prices).max(initial=0), -2 * gain / max(shortfall, FEASIBLE))
        penalty = max(wanted, np.sqrt(wanted * penalty)) if solvable or feasible else max(1e8, wanted)

        values, labels = function(points, label)
        shortfalls = violation(values, equalities)
        merits = np.nan_to_num(values[:, 0] + penalty * shortfalls, nan=np.inf, posinf=np.inf, copy=False)
        if shortfalls[0] > FEASIBLE and (merits.argmin() or shortfalls[0] > 0.01 * shortfall):
            usable = np.flatnonzero(np.isfinite(merits) & (shortfalls > FEASIBLE))[:8]
            mended = steps.mend(x, bounds, centre, slopes, factor, points[usable], values[usable], equalities)
            if len(mended):
                more = mended, *function(mended, label)
                points, values, labels = map(np.concatenate, zip((points, values, labels), more, strict=True))
                shortfalls = violation(values, equalities)
                merits = np.nan_to_num(values[:, 0] + penalty * shortfalls, nan=np.inf, posinf=np.inf, copy=False)
        best = merits.argmin()
        achieved = centre[0] + penalty * shortfall - merits[best]
        if feasible:
            crawling = crawling + 1 if achieved < 1e-7 else 0
        else:
            crawling = crawling + 1 if not solvable and shortfalls[best] > 0.995 * shortfall else 0
        if not achieved > goal.noise or crawling >= 3:
            return Descent(label, centre, feasible, abs(gain) < _STALLED_GAIN if feasible else not solvable, True)
        x, label, centre = points[best], labels[best], values[best]
        if shortfalls[best] < FEASIBLE and centre[0] < goal.enough:
            return Descent(label, centre, True, True, True)
    return Descent(label, centre, bool(violation(centre, equalities) < FEASIBLE), False, False)


def hessian(function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Central second differences of each column of `function`, by [coordinate, coordinate, column]."""
    moves = np.diag(widths)
    corners = [x + a * moves[:, None] + b * moves[None, :] for a, b in ((1, 1), (1, -1), (-1, 1), (-1, -1))]
    values = function(np.reshape(corners, (-1, len(x)))).reshape(4, len(x), len(x), -1)
    return (values[0] - values[1] - values[2] + values[3]) / (4 * np.outer(widths, widths))[..., None]
