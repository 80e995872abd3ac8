"""The integral over K for sixteen values of μ, by adaptive quadrature in s = ln(K / K_min - 1).

The range of s is cut into panels of five evenly spaced points, through which the density and the limit are quartics.
Each lane has its own panels, in no order, and halves its worst one until the error is small.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays, inline
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, at_most, bits_of, empty, on_stack, splat, where
from egi.methods.management.model.cla.posterior import NO_WEIGHT, NODES, Data, Nodes, smallest_K, weigh

POINTS = NODES + 1
_LAST = POINTS - 1
_FIRST_PANELS = 4
_FIRST_EDGES = _FIRST_PANELS + 1
_POINTS_OF_HALVES = POINTS + NODES
_MOST_PANELS = 160
# K / K_min - 1 can be no smaller than this, or rounding would decide whether the stock survives.
_SMALLEST_GAP = 1e-14


class Panels(NamedTuple):
    """For each block of sixteen values of μ. Densities are relative to the largest in their lane."""

    count: np.ndarray  # [block]
    log_scale: Lanes  # [block]: the log of that largest density
    start: Lanes  # [block, panel], in s
    step: Lanes  # [block, panel]: from point to point
    density: Lanes  # [block, panel, point]
    limit: Lanes  # [block, panel, point]
    weight: Lanes  # [block, panel]
    error: Lanes  # [block, panel]: of the weight below any limit


@gives_arrays
def new_panels(blocks: int) -> Panels:
    return Panels(
        count=np.zeros(blocks, np.int64),
        log_scale=empty((blocks,)),
        start=empty((blocks, _MOST_PANELS)),
        step=empty((blocks, _MOST_PANELS)),
        density=empty((blocks, _MOST_PANELS, POINTS)),
        limit=empty((blocks, _MOST_PANELS, POINTS)),
        weight=empty((blocks, _MOST_PANELS)),
        error=empty((blocks, _MOST_PANELS)),
    )


class _Quartic(NamedTuple):
    """The coefficients of the powers of u, through five points at u = -2, -1, 0, 1 and 2."""

    constant: Lanes
    linear: Lanes
    square: Lanes
    cube: Lanes
    fourth: Lanes


@inline
def _quartic_through(points: Lanes) -> _Quartic:
    middle = points[2]
    near_rise = points[3] - points[1]
    far_rise = points[4] - points[0]
    near_bend = points[3] + points[1] - 2.0 * middle
    far_bend = points[4] + points[0] - 2.0 * middle
    return _Quartic(
        middle,
        (8.0 * near_rise - far_rise) * (1 / 12),
        (16.0 * near_bend - far_bend) * (1 / 24),
        (far_rise - 2.0 * near_rise) * (1 / 12),
        (far_bend - 4.0 * near_bend) * (1 / 24),
    )


@inline
def _value(q: _Quartic, u: Lanes) -> Lanes:
    return q.constant + u * (q.linear + u * (q.square + u * (q.cube + u * q.fourth)))


@inline
def _derivative(q: _Quartic, u: Lanes) -> Lanes:
    return q.linear + u * (2.0 * q.square + u * (3.0 * q.cube + u * 4.0 * q.fourth))


@inline
def _antiderivative(q: _Quartic, u: Lanes) -> Lanes:
    return u * (q.constant + u * (0.5 * q.linear + u * (q.square * (1 / 3) + u * (0.25 * q.cube + u * 0.2 * q.fourth))))


@inline
def _absolute(x: Lanes) -> Lanes:
    return at_least(x, -x)


@inline
def _weight_and_error(density: Lanes, limit: Lanes, step: Lanes) -> tuple[Lanes, Lanes]:
    """Of one panel, from its [point]s. The size of a quartic's last terms stands for that of the terms left out."""
    curve = _quartic_through(density)
    weight = step * (4.0 * curve.constant + (16 / 3) * curve.square + (64 / 5) * curve.fourth)
    error = step * (_absolute(curve.fourth) + 0.1 * _absolute(curve.cube))

    # An error in the limit moves weight from one side of the percentile to the other.
    rise = _absolute(limit[_LAST] - limit[0]) + 1e-300
    misplaced = at_most(_absolute(_quartic_through(limit).fourth) / rise, 1.0)
    return weight, error + where(limit[_LAST] > 0.0, weight * misplaced, 0.0)


@inline
def _rescale(panels: Panels, block: int, nodes: Nodes) -> Lanes:
    """Keep densities relative to the largest so far, which may be among the new nodes. Returns the factor used."""
    previous = panels.log_scale[block]
    largest = previous
    for j in range(NODES):
        largest = at_least(largest, nodes.log_density[j])
    panels.log_scale[block] = largest
    factor = _exp_or_zero(previous - largest)
    for panel in range(panels.count[block]):
        panels.weight[block, panel] *= factor
        panels.error[block, panel] *= factor
        for point in range(POINTS):
            panels.density[block, panel, point] *= factor
    return factor


@inline
def _exp_or_zero(x: Lanes) -> Lanes:
    """Nothing that small matters, and arithmetic near the least double is slow."""
    return where(x > -60.0, exp(x), 0.0)


@inline
def _append(panels: Panels, block: int, start: Lanes, step: Lanes, density: Lanes, limit: Lanes) -> None:
    panel = panels.count[block]
    panels.count[block] += 1
    panels.start[block, panel] = start
    panels.step[block, panel] = step
    for point in range(POINTS):
        panels.density[block, panel, point] = density[point]
        panels.limit[block, panel, point] = limit[point]
    weight, error = _weight_and_error(density, limit, step)
    panels.weight[block, panel] = weight
    panels.error[block, panel] = error


@inline
def _lay_first_panels(
    data: Data, mu: Lanes, K_min: Lanes, steepness: Lanes, nodes: Nodes, panels: Panels, block: int
) -> None:
    """From a stock far below both K and every estimate, to one far above."""
    least_estimate = np.inf
    greatest_estimate = -np.inf
    mean_estimate = 0.0
    for log_estimate in data.log_estimate:
        least_estimate = min(least_estimate, log_estimate)
        greatest_estimate = max(greatest_estimate, log_estimate)
        mean_estimate += log_estimate / len(data.log_estimate)
    log_K_min = log(K_min)
    lowest = log(1e-5 / steepness) + at_most(least_estimate - log_K_min, 0.0)
    lowest = at_least(lowest, np.log(_SMALLEST_GAP))
    highest = 8.0 + at_least(greatest_estimate - log_K_min, 0.0)
    likely = at_least(mean_estimate - log_K_min - 0.5, lowest + 6.0)

    edges = on_stack(_FIRST_EDGES)
    edges[0] = lowest
    edges[1] = lowest + 0.65 * (likely - 1.5 - lowest)
    edges[2] = likely - 1.5
    edges[3] = likely + 2.0
    edges[4] = highest

    density = on_stack(POINTS)
    limit = on_stack(POINTS)
    # Each panel starts where the one before ends. At the very start the stock has as good as died out.
    density[_LAST] = splat(0.0)
    limit[_LAST] = splat(0.0)
    panels.count[block] = 0
    panels.log_scale[block] = splat(0.5 * NO_WEIGHT)
    for panel in range(_FIRST_PANELS):
        step = (edges[panel + 1] - edges[panel]) * (1 / NODES)
        for j in range(NODES):
            nodes.s[j] = edges[panel] + (j + 1) * step
        weigh(data, mu, K_min, nodes)
        density[0] = density[_LAST] * _rescale(panels, block, nodes)
        limit[0] = limit[_LAST]
        for j in range(NODES):
            density[j + 1] = _exp_or_zero(nodes.log_density[j] - panels.log_scale[block])
            limit[j + 1] = nodes.limit[j]
        _append(panels, block, edges[panel], step, density, limit)


@inline
def _halve_worst_panel(data: Data, mu: Lanes, K_min: Lanes, nodes: Nodes, panels: Panels, block: int) -> None:
    """In each lane, the lower half takes the panel's place and the upper half goes at the end."""
    worst = splat(0.0)
    largest_error = splat(-1.0)
    start = splat(0.0)
    step = splat(0.0)
    for panel in range(panels.count[block]):
        is_worse = panels.error[block, panel] > largest_error
        largest_error = where(is_worse, panels.error[block, panel], largest_error)
        worst = where(is_worse, panel, worst)
        start = where(is_worse, panels.start[block, panel], start)
        step = where(is_worse, 0.5 * panels.step[block, panel], step)

    for j in range(NODES):
        nodes.s[j] = start + (2 * j + 1) * step
    weigh(data, mu, K_min, nodes)
    _rescale(panels, block, nodes)

    # The nine points of the two halves: the panel's own are the even ones, and the new nodes are the odd ones.
    density = on_stack(_POINTS_OF_HALVES)
    limit = on_stack(_POINTS_OF_HALVES)
    for panel in range(panels.count[block]):
        is_worst = _absolute(worst - panel) < 0.5
        for point in range(POINTS):
            density[2 * point] = where(is_worst, panels.density[block, panel, point], density[2 * point])
            limit[2 * point] = where(is_worst, panels.limit[block, panel, point], limit[2 * point])
    for j in range(NODES):
        density[2 * j + 1] = _exp_or_zero(nodes.log_density[j] - panels.log_scale[block])
        limit[2 * j + 1] = nodes.limit[j]

    weight, error = _weight_and_error(density, limit, step)
    for panel in range(panels.count[block]):
        is_worst = _absolute(worst - panel) < 0.5
        panels.step[block, panel] = where(is_worst, step, panels.step[block, panel])
        panels.weight[block, panel] = where(is_worst, weight, panels.weight[block, panel])
        panels.error[block, panel] = where(is_worst, error, panels.error[block, panel])
        for point in range(POINTS):
            panels.density[block, panel, point] = where(is_worst, density[point], panels.density[block, panel, point])
            panels.limit[block, panel, point] = where(is_worst, limit[point], panels.limit[block, panel, point])

    for point in range(POINTS):
        density[point] = density[_LAST + point]
        limit[point] = limit[_LAST + point]
    _append(panels, block, start + NODES * step, step, density, limit)


@inline
def integrate(data: Data, mu: Lanes, tolerance: float, nodes: Nodes, panels: Panels, block: int) -> None:
    """Fill one block of `panels`, until each lane's error is within `tolerance` of its weight."""
    K_min, steepness = smallest_K(data.catches, mu)
    _lay_first_panels(data, mu, K_min, steepness, nodes, panels, block)
    while panels.count[block] < _MOST_PANELS:
        weight = splat(0.0)
        error = splat(0.0)
        for panel in range(panels.count[block]):
            weight += panels.weight[block, panel]
            error = at_least(error, panels.error[block, panel])
        if not bits_of(error > tolerance * weight):
            break
        _halve_worst_panel(data, mu, K_min, nodes, panels, block)


@inline
def total_weight(panels: Panels, block: int) -> Lanes:
    total = splat(0.0)
    for panel in range(panels.count[block]):
        total += panels.weight[block, panel]
    return total


@inline
def weight_below(panels: Panels, block: int, x: float) -> tuple[Lanes, Lanes]:
    """Each lane's weight of L ≤ x, for x ≥ 0, and its derivative in x. Where L is positive, it rises with s."""
    density = on_stack(POINTS)
    limit = on_stack(POINTS)
    for point in range(POINTS):
        density[point] = splat(0.0)
        limit[point] = splat(point)

    # Whole panels below x are added up, and the one that x cuts is picked out.
    below = splat(0.0)
    step = splat(0.0)
    for panel in range(panels.count[block]):
        last_limit = panels.limit[block, panel, _LAST]
        below += where(last_limit <= x, panels.weight[block, panel], 0.0)
        is_cut = (panels.limit[block, panel, 0] <= x) & (last_limit > x)
        step = where(is_cut, panels.step[block, panel], step)
        for point in range(POINTS):
            density[point] = where(is_cut, panels.density[block, panel, point], density[point])
            limit[point] = where(is_cut, panels.limit[block, panel, point], limit[point])

    # Where the limit is x: by a straight line between two points, and then by Newton's method between the same two.
    left = splat(-2.0)
    left_limit = limit[0]
    rise = limit[1] - limit[0]
    for point in range(1, _LAST):
        is_below = limit[point] <= x
        left = where(is_below, point - 2.0, left)
        left_limit = where(is_below, limit[point], left_limit)
        rise = where(is_below, limit[point + 1] - limit[point], rise)
    limit_curve = _quartic_through(limit)
    u = left + (x - left_limit) / rise
    for _ in range(2):
        gradient = at_least(_derivative(limit_curve, u), 0.1 * rise)
        u += (x - _value(limit_curve, u)) / gradient
        u = at_most(at_least(u, left), left + 1.0)

    density_curve = _quartic_through(density)
    below += step * (_antiderivative(density_curve, u) - _antiderivative(density_curve, splat(-2.0)))
    return below, step * _value(density_curve, u) / gradient
