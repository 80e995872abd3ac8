"""Interpolation through five evenly spaced points, in each lane."""

from typing import NamedTuple

from egi.compiled.cache import inline
from egi.compiled.lanes import Lanes, at_least, at_most

POINTS = 5


class Quartic(NamedTuple):
    """The coefficients of the powers of u, through five points at u = -2, -1, 0, 1 and 2."""

    constant: Lanes
    linear: Lanes
    square: Lanes
    cube: Lanes
    fourth: Lanes


@inline
def through(points: Lanes) -> Quartic:
    middle = points[2]
    near_rise = points[3] - points[1]
    far_rise = points[4] - points[0]
    near_bend = points[3] + points[1] - 2.0 * middle
    far_bend = points[4] + points[0] - 2.0 * middle
    return Quartic(
        middle,
        (8.0 * near_rise - far_rise) * (1 / 12),
        (16.0 * near_bend - far_bend) * (1 / 24),
        (far_rise - 2.0 * near_rise) * (1 / 12),
        (far_bend - 4.0 * near_bend) * (1 / 24),
    )


@inline
def value(q: Quartic, u: Lanes) -> Lanes:
    return q.constant + u * (q.linear + u * (q.square + u * (q.cube + u * q.fourth)))


@inline
def derivative(q: Quartic, u: Lanes) -> Lanes:
    return q.linear + u * (2.0 * q.square + u * (3.0 * q.cube + u * 4.0 * q.fourth))


@inline
def antiderivative(q: Quartic, u: Lanes) -> Lanes:
    return u * (q.constant + u * (0.5 * q.linear + u * (q.square * (1 / 3) + u * (0.25 * q.cube + u * 0.2 * q.fourth))))


@inline
def absolute(x: Lanes) -> Lanes:
    return at_least(x, -x)


@inline
def crossing(q: Quartic, x: float, left: Lanes, left_value: Lanes, rise: Lanes) -> tuple[Lanes, Lanes]:
    """Where the curve is x, and its gradient there. It rises past x by `rise`, from u = `left` to the next point."""
    u = at_most(at_least(left + (x - left_value) / rise, left), left + 1.0)
    gradient = rise
    for _ in range(2):  # Newton's method
        gradient = at_least(derivative(q, u), 0.1 * rise)
        u += (x - value(q, u)) / gradient
        u = at_most(at_least(u, left), left + 1.0)
    return u, gradient
