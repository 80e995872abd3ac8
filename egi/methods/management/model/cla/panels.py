"""The integral over K for sixteen values of μ, by adaptive quadrature in s = ln(K / K_min - 1).

The range of s is cut into panels of five evenly spaced points, through which the density and the limit are quartics.
Each lane has its own panels, in no order, and halves its worst one until the error is small.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays, inline
from egi.compiled.elementary import log
from egi.compiled.lanes import Lanes, at_least, at_most, bits_of, empty, on_stack, splat, where
from egi.methods.management.model.cla import posterior, quartic
from egi.methods.management.model.cla.posterior import NO_WEIGHT, NODES, Data, Outcomes, PathsByK, Span, exp_or_zero
from egi.methods.management.model.cla.quartic import POINTS, absolute

_LAST = POINTS - 1
_YEARS_FOR_A_PANEL = 25
_MOST_LOW_PANELS = 48
_POINTS_OF_HALVES = POINTS + NODES
_MOST_PANELS = 200


class _Nodes(NamedTuple):
    """Room for the NODES new points of one panel."""

    paths: PathsByK
    outcomes: Outcomes
    log_density: Lanes  # of the posterior in s, up to a constant


class Panels(NamedTuple):
    """For each block of sixteen values of μ. Densities are relative to the largest in their lane."""

    in_use: np.ndarray  # [block]: how many of its panels are in use
    log_scale: Lanes  # [block]: the log of that largest density
    start: Lanes  # [block, panel], in s
    step: Lanes  # [block, panel]: from point to point
    density: Lanes  # [block, panel, point]
    limit: Lanes  # [block, panel, point]
    weight: Lanes  # [block, panel]
    error: Lanes  # [block, panel]: of the weight below any limit
    nodes: _Nodes


@gives_arrays
def new_panels(blocks: int) -> Panels:
    paths = posterior.paths_in(empty((posterior.PATH_FIELDS, NODES)))
    return Panels(
        in_use=np.zeros(blocks, np.int64),
        log_scale=empty((blocks,)),
        start=empty((blocks, _MOST_PANELS)),
        step=empty((blocks, _MOST_PANELS)),
        density=empty((blocks, _MOST_PANELS, POINTS)),
        limit=empty((blocks, _MOST_PANELS, POINTS)),
        weight=empty((blocks, _MOST_PANELS)),
        error=empty((blocks, _MOST_PANELS)),
        nodes=_Nodes(paths, posterior.new_outcomes(NODES), empty((NODES,))),
    )


@inline
def _weigh(data: Data, mu: Lanes, K_min: Lanes, first: Lanes, step: Lanes, nodes: _Nodes) -> None:
    """Fill in the nodes at s = first + j × step."""
    outcomes = nodes.outcomes
    for j in range(NODES):
        posterior.start_path(nodes.paths, j, mu, K_min, first + j * step, splat(1.0))
    posterior.weigh(data, mu, nodes.paths, outcomes, NODES, 0)
    for j in range(NODES):
        nodes.log_density[j] = outcomes.exponent[j] + log(outcomes.factor[j] * outcomes.prior[j])


@inline
def _weight_and_error(density: Lanes, limit: Lanes, step: Lanes) -> tuple[Lanes, Lanes]:
    """Of one panel, from its [point]s. The size of a quartic's last terms stands for that of the terms left out."""
    curve = quartic.through(density)
    weight = step * (4.0 * curve.constant + (16 / 3) * curve.square + (64 / 5) * curve.fourth)
    error = step * (absolute(curve.fourth) + 0.1 * absolute(curve.cube))

    # An error in the limit moves weight from one side of the percentile to the other.
    rise = absolute(limit[_LAST] - limit[0]) + 1e-300
    misplaced = at_most(absolute(quartic.through(limit).fourth) / rise, 1.0)
    return weight, error + where(limit[_LAST] > 0.0, weight * misplaced, 0.0)


@inline
def _rescale(panels: Panels, block: int, nodes: _Nodes) -> Lanes:
    """Keep densities relative to the largest so far, which may be among the new nodes. Returns the factor used."""
    previous = panels.log_scale[block]
    largest = previous
    for j in range(NODES):
        largest = at_least(largest, nodes.log_density[j])
    panels.log_scale[block] = largest
    factor = exp_or_zero(previous - largest)
    for panel in range(panels.in_use[block]):
        panels.weight[block, panel] *= factor
        panels.error[block, panel] *= factor
        for point in range(POINTS):
            panels.density[block, panel, point] *= factor
    return factor


@inline
def _append(panels: Panels, block: int, start: Lanes, step: Lanes, density: Lanes, limit: Lanes) -> None:
    panel = panels.in_use[block]
    panels.in_use[block] += 1
    panels.start[block, panel] = start
    panels.step[block, panel] = step
    for point in range(POINTS):
        panels.density[block, panel, point] = density[point]
        panels.limit[block, panel, point] = limit[point]
    weight, error = _weight_and_error(density, limit, step)
    panels.weight[block, panel] = weight
    panels.error[block, panel] = error


@inline
def _lay_first_panels(data: Data, mu: Lanes, span: Span, panels: Panels, block: int) -> None:
    """Over the whole span: several below the likely values of s, one across them, and one above."""
    # After a long history, stocks that barely survive can make a second, narrow peak. It takes more panels to see it.
    low_panels = min(2 + len(data.catches) // _YEARS_FOR_A_PANEL, _MOST_LOW_PANELS)
    low_width = (span.likely - 1.5 - span.lowest) * (1 / low_panels)

    nodes = panels.nodes
    density = on_stack(POINTS)
    limit = on_stack(POINTS)
    # Each panel starts where the one before ends. At the very start the stock has as good as died out.
    density[_LAST] = splat(0.0)
    limit[_LAST] = splat(0.0)
    panels.in_use[block] = 0
    panels.log_scale[block] = splat(0.5 * NO_WEIGHT)
    start = span.lowest
    for panel in range(low_panels + 2):
        if panel < low_panels:
            end = start + low_width
        elif panel == low_panels:
            end = span.likely + 2.0
        else:
            end = span.highest
        step = (end - start) * (1 / NODES)
        _weigh(data, mu, span.K_min, start + step, step, nodes)
        density[0] = density[_LAST] * _rescale(panels, block, nodes)
        limit[0] = limit[_LAST]
        for j in range(NODES):
            density[j + 1] = exp_or_zero(nodes.log_density[j] - panels.log_scale[block])
            limit[j + 1] = nodes.outcomes.limit[j]
        _append(panels, block, start, step, density, limit)
        start = end


@inline
def _halve_worst_panel(data: Data, mu: Lanes, K_min: Lanes, panels: Panels, block: int) -> None:
    """In each lane, the lower half takes the panel's place and the upper half goes at the end."""
    worst = splat(0.0)
    largest_error = splat(-1.0)
    start = splat(0.0)
    step = splat(0.0)
    for panel in range(panels.in_use[block]):
        is_worse = panels.error[block, panel] > largest_error
        largest_error = where(is_worse, panels.error[block, panel], largest_error)
        worst = where(is_worse, panel, worst)
        start = where(is_worse, panels.start[block, panel], start)
        step = where(is_worse, 0.5 * panels.step[block, panel], step)

    nodes = panels.nodes
    _weigh(data, mu, K_min, start + step, 2.0 * step, nodes)
    _rescale(panels, block, nodes)

    # The nine points of the two halves: the panel's own are the even ones, and the new nodes are the odd ones.
    density = on_stack(_POINTS_OF_HALVES)
    limit = on_stack(_POINTS_OF_HALVES)
    for panel in range(panels.in_use[block]):
        is_worst = absolute(worst - panel) < 0.5
        for point in range(POINTS):
            density[2 * point] = where(is_worst, panels.density[block, panel, point], density[2 * point])
            limit[2 * point] = where(is_worst, panels.limit[block, panel, point], limit[2 * point])
    for j in range(NODES):
        density[2 * j + 1] = exp_or_zero(nodes.log_density[j] - panels.log_scale[block])
        limit[2 * j + 1] = nodes.outcomes.limit[j]

    weight, error = _weight_and_error(density, limit, step)
    for panel in range(panels.in_use[block]):
        is_worst = absolute(worst - panel) < 0.5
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
def integrate(data: Data, mu: Lanes, tolerance: float, panels: Panels, block: int) -> None:
    """Fill one block of `panels`, until each lane's error is within `tolerance` of its weight."""
    span = posterior.span_of(data, mu)
    _lay_first_panels(data, mu, span, panels, block)
    while panels.in_use[block] < _MOST_PANELS:
        weight = splat(0.0)
        error = splat(0.0)
        for panel in range(panels.in_use[block]):
            weight += panels.weight[block, panel]
            error = at_least(error, panels.error[block, panel])
        if not bits_of(error > tolerance * weight):
            break
        _halve_worst_panel(data, mu, span.K_min, panels, block)


@inline
def total_weight(panels: Panels, block: int) -> Lanes:
    total = splat(0.0)
    for panel in range(panels.in_use[block]):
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
    for panel in range(panels.in_use[block]):
        last_limit = panels.limit[block, panel, _LAST]
        below += where(last_limit <= x, panels.weight[block, panel], 0.0)
        is_cut = (panels.limit[block, panel, 0] <= x) & (last_limit > x)
        step = where(is_cut, panels.step[block, panel], step)
        for point in range(POINTS):
            density[point] = where(is_cut, panels.density[block, panel, point], density[point])
            limit[point] = where(is_cut, panels.limit[block, panel, point], limit[point])

    # The two points between which the limit is x.
    left = splat(-2.0)
    left_limit = limit[0]
    rise = limit[1] - limit[0]
    for point in range(1, _LAST):
        is_below = limit[point] <= x
        left = where(is_below, point - 2.0, left)
        left_limit = where(is_below, limit[point], left_limit)
        rise = where(is_below, limit[point + 1] - limit[point], rise)
    u, gradient = quartic.crossing(quartic.through(limit), x, left, left_limit, rise)

    density_curve = quartic.through(density)
    below += step * (quartic.antiderivative(density_curve, u) - quartic.antiderivative(density_curve, splat(-2.0)))
    return below, step * quartic.value(density_curve, u) / gradient
