"""The integral over K for sixteen values of μ, on a grid whose paths can be carried from one review to the next.

The nodes are at s = centre + width × sinh z for evenly spaced z: close together at the posterior's peak, and far apart
in its tails. The variable of integration is the number of the node.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.cache import gives_arrays, inline
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import (
    WIDTH,
    Lanes,
    at_least,
    at_most,
    by_lane,
    empty,
    gather,
    on_stack,
    splat,
    square_root,
    where,
)
from egi.methods.management.model.cla import posterior, quartic
from egi.methods.management.model.cla.posterior import NO_WEIGHT, Data, Outcomes, PathsByK, exp_or_zero
from egi.methods.management.model.cla.quartic import POINTS, absolute

_SCOUTS = 16
_SCOUT_WIDTH = 1.5
_LEAST_WIDTH = 0.3
_NEGLIGIBLE = 1e-5
# The posterior is steepest below its mean, where the bias meets its bound. Nodes are closest this many widths below.
_STEEPEST = 0.75
# Above its mean it has a long tail, which falls as exp(-2 s). The grid covers at least this much of s there.
_UPPER_TAIL = 6.5
# The estimates of error are those of cruder rules. These shares of them cover the errors that are seen in
# experiments/cla_accuracy.py.
_SHARE_OF_RIPPLE = 0.25
_SHARE_OF_LAST_TERM = 0.125
# A rise in density by this factor from one node to the next is not resolved.
_CLIFF = 2000.0


class GridInK(NamedTuple):
    """For each block of sixteen values of μ. Weights are relative to a scale of their lane's own."""

    density: Lanes  # [block, node]
    limit: Lanes  # [block, node]
    trapezoids: Lanes  # [block, node]: the weight below the node, by the trapezoid rule
    error_of_total: Lanes  # [block]
    error: Lanes  # [block]: of the weight below the limit that was last tried
    # Room to work in.
    outcomes: Outcomes
    nearest: Lanes  # [1]
    offsets: np.ndarray  # [lane]
    # Views of the arrays above as plain numbers, so that each lane can read its own node.
    plain_density: np.ndarray
    plain_limit: np.ndarray
    plain_trapezoids: np.ndarray
    plain_nearest: np.ndarray


@gives_arrays
def new_grid(blocks: int, nodes: int) -> GridInK:
    density = empty((blocks, nodes))
    limit = empty((blocks, nodes))
    trapezoids = empty((blocks, nodes))
    nearest = empty((1,))
    return GridInK(
        density=density,
        limit=limit,
        trapezoids=trapezoids,
        error_of_total=empty((blocks,)),
        error=empty((blocks,)),
        outcomes=posterior.new_outcomes(nodes),
        nearest=nearest,
        offsets=np.empty(WIDTH, np.int64),
        plain_density=by_lane(density),
        plain_limit=by_lane(limit),
        plain_trapezoids=by_lane(trapezoids),
        plain_nearest=by_lane(nearest),
    )


class _Layout(NamedTuple):
    """The first and last s, and the centre and width of the sinh."""

    low: Lanes
    high: Lanes
    centre: Lanes
    width: Lanes


@inline
def _arcsinh(x: Lanes) -> Lanes:
    return log(x + square_root(x * x + 1.0))


@inline
def _start_paths(paths: PathsByK, nodes: int, mu: Lanes, K_min: Lanes, layout: _Layout, places: Lanes) -> None:
    """Their values of s go in `places[node]`."""
    first = _arcsinh((layout.low - layout.centre) / layout.width)
    last = _arcsinh((layout.high - layout.centre) / layout.width)
    step = (last - first) * (1 / (nodes - 1))
    ratio = exp(step)
    exp_z = exp(first)
    for node in range(nodes):
        sinh = 0.5 * (exp_z - 1.0 / exp_z)
        cosh = exp_z - sinh
        places[node] = layout.centre + layout.width * sinh
        posterior.start_path(paths, node, mu, K_min, places[node], layout.width * cosh * step)
        exp_z *= ratio


@inline
def _largest_exponent(outcomes: Outcomes, nodes: int) -> Lanes:
    largest = splat(0.5 * NO_WEIGHT)
    for node in range(nodes):
        largest = at_least(largest, outcomes.exponent[node])
    return largest


@inline
def _layout_from_scouts(outcomes: Outcomes, places: Lanes) -> _Layout:
    """Centred near the posterior mean of s, and ending at the scouts beyond which there is as good as no weight."""
    log_scale = _largest_exponent(outcomes, _SCOUTS)
    weights = on_stack(_SCOUTS)
    total = splat(0.0)
    moment = splat(0.0)
    for node in range(_SCOUTS):
        weights[node] = outcomes.prior[node] * outcomes.factor[node] * exp_or_zero(outcomes.exponent[node] - log_scale)
        total += weights[node]
        moment += weights[node] * places[node]
    mean = moment / total

    squares = splat(0.0)
    below = splat(0.0)
    low = places[0]
    high = places[0]
    for node in range(_SCOUTS):
        squares += weights[node] * (places[node] - mean) * (places[node] - mean)
        high = where(total - below > _NEGLIGIBLE * total, places[node], high)
        below += weights[node]
        low = where(below < _NEGLIGIBLE * total, places[node], low)
    width = at_least(square_root(squares / total), _LEAST_WIDTH)
    return _Layout(low, at_least(high, mean + _UPPER_TAIL), mean - _STEEPEST * width, width)


@inline
def lay(data: Data, mu: Lanes, paths: PathsByK, grid: GridInK, block: int) -> None:
    """Start the paths where these data put the posterior, which a few scouts find first."""
    span = posterior.span_of(data, mu)
    places = grid.density[block]  # not in use until `tabulate`
    everywhere = _Layout(span.lowest, span.highest, span.likely, splat(_SCOUT_WIDTH))
    _start_paths(paths, _SCOUTS, mu, span.K_min, everywhere, places)
    posterior.weigh(data, mu, paths, grid.outcomes, _SCOUTS, 0)
    layout = _layout_from_scouts(grid.outcomes, places)
    _start_paths(paths, len(paths.K), mu, span.K_min, layout, places)


@inline
def tabulate(grid: GridInK, block: int) -> tuple[Lanes, Lanes]:
    """Fill in one block from `grid.outcomes`. Returns the log of each lane's scale, and its whole weight."""
    outcomes = grid.outcomes
    nodes = len(outcomes.limit)
    log_scale = _largest_exponent(outcomes, nodes)
    total = splat(0.0)
    alternating = splat(0.0)
    likelihood = splat(0.0)
    beyond = splat(0.0)
    cliffs = splat(0.0)
    previous_density = splat(0.0)
    previous_depletion = splat(0.0)
    for node in range(nodes):
        likelihood = outcomes.factor[node] * exp_or_zero(outcomes.exponent[node] - log_scale)
        density = likelihood * outcomes.prior[node]
        grid.density[block, node] = density
        grid.limit[block, node] = outcomes.limit[node]
        grid.trapezoids[block, node] = total + 0.5 * density
        total += density
        alternating = density - alternating
        # Precise surveys make the bound on the bias a cliff, which could be anywhere between two nodes.
        cliffs += where(density > _CLIFF * previous_density, 0.5 * density, 0.0)
        previous_density = density
        # The prior is uniform in D, so the first survivor has a prior weight of D below it, and the last 1 - D above.
        beyond = where(previous_depletion > 0.0, beyond, likelihood * outcomes.depletion[node])
        previous_depletion = outcomes.depletion[node]
    beyond += likelihood * (1.0 - previous_depletion)
    # The alternating sum is the error of a grid with every second node.
    grid.error_of_total[block] = beyond + cliffs + _SHARE_OF_RIPPLE * absolute(alternating)
    return log_scale, total


@inline
def _find_nearest(grid: GridInK, block: int, x: float) -> None:
    """Point `grid.offsets` at each lane's node whose limit is nearest x, but two or more from the ends."""
    nodes = grid.limit.shape[1]
    nearest = splat(2.0)
    for node in range(3, nodes - 2):
        is_passed = grid.limit[block, node - 1] + grid.limit[block, node] <= 2 * x
        nearest = where(is_passed, node, nearest)
    grid.nearest[0] = nearest
    for lane in range(WIDTH):
        grid.offsets[lane] = (block * nodes + int(grid.plain_nearest[0, lane])) * WIDTH + lane


@inline
def weight_below(grid: GridInK, block: int, x: float) -> tuple[Lanes, Lanes]:
    """Each lane's weight of L ≤ x, for x ≥ 0, and its derivative in x. Where L is positive, it rises with s."""
    _find_nearest(grid, block, x)
    density = on_stack(POINTS)
    limit = on_stack(POINTS)
    for point in range(POINTS):
        density[point] = gather(grid.plain_density, grid.offsets, (point - 2) * WIDTH)
        limit[point] = gather(grid.plain_limit, grid.offsets, (point - 2) * WIDTH)
    density_curve = quartic.through(density)
    limit_curve = quartic.through(limit)

    is_after = limit[2] <= x
    left = where(is_after, 0.0, -1.0)
    left_limit = where(is_after, limit[2], limit[1])
    rise = at_least(where(is_after, limit[3], limit[2]) - left_limit, 1e-100)
    u, gradient = quartic.crossing(limit_curve, x, left, left_limit, rise)

    # Euler and Maclaurin's correction to the trapezoid rule is -f' / 12 + f‴ / 720.
    below = gather(grid.plain_trapezoids, grid.offsets, 0)
    below += density_curve.cube * (6 / 720) - density_curve.linear * (1 / 12)
    below += quartic.antiderivative(density_curve, u)
    density_there = quartic.value(density_curve, u)

    # The size of a quartic's last term stands for that of the terms left out.
    misplaced = at_most(absolute(limit_curve.fourth) / gradient, 1.0)
    error = _SHARE_OF_LAST_TERM * (absolute(density_curve.fourth) + absolute(density_there) * misplaced)

    # Where x is off the grid, the cut is left at the last node but one. The weight past that is in doubt.
    is_off_grid = (limit[1] > x) | (limit[3] <= x)
    unseen = where(is_after, density[4] + 0.5 * density[3], density[0] + 0.5 * density[1])
    grid.error[block] = grid.error_of_total[block] + where(is_off_grid, 2.0 * unseen, error)
    return below, where(is_off_grid, 0.0, density_there / gradient)
