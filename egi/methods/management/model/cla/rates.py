"""The integral over μ, and the percentile of the limit.

The rule is Clenshaw and Curtis's, in t = √(μ / 0.05) because a small limit depends on small μ. With n intervals its
nodes are t = (1 - cos θ) / 2 at θ = π k / n. The node k = 0 has no weight, so 16 intervals fill one block of lanes, and
each doubling of n keeps all the nodes so far.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from egi.compiled.cache import gives_arrays, helper, inline, kernel
from egi.compiled.elementary import exp
from egi.compiled.lanes import WIDTH, Lanes, empty, flat_view, splat
from egi.methods.management.model.cla.posterior import LARGEST_MU, NO_WEIGHT, Data, Nodes, new_nodes
from egi.methods.management.model.cla.sizes import Panels, integrate, new_panels, total_weight, weight_below

_LEVELS = 8
_MOST_BLOCKS = 2 ** (_LEVELS - 1)
_MOST_NODES = WIDTH * _MOST_BLOCKS
# A limit below this share of the latest estimate is held to the same absolute error as one of this size.
_SMALL_LIMIT = 2e-4
# The share of the error that one panel in K may have.
_PANEL_SHARE = 0.1
# A node with more of the posterior than this stands on a peak that the nodes are too sparse to show.
_LARGEST_PROBABILITY = 0.35


def _angles() -> np.ndarray:
    """θ by [node], in the order in which the nodes are added."""
    angles = [np.arange(1, WIDTH + 1) / WIDTH]
    for level in range(1, _LEVELS):
        intervals = WIDTH * 2**level
        angles.append(np.arange(1, intervals, 2) / intervals)
    return np.pi * np.concatenate(angles)


def _rules() -> np.ndarray:
    """The weights of an integral over μ, by [level, node]."""
    rules = np.zeros((_LEVELS, _MOST_NODES))
    for level in range(_LEVELS):
        intervals = WIDTH * 2**level
        chebyshev_integrals = np.zeros(intervals + 1)
        chebyshev_integrals[::2] = 2 / (1 - np.arange(0, intervals + 1, 2) ** 2)
        weights = dct(chebyshev_integrals, type=1) / intervals
        weights[-1] /= 2
        k = np.rint(_ANGLE[:intervals] * intervals / np.pi).astype(int)
        rules[level, :intervals] = weights[k] * _ROOT[:intervals]  # dμ / dt is in proportion to t
    return rules


_ANGLE = _angles()
_ROOT = (1 - np.cos(_ANGLE)) / 2
_RULE = _rules()


class _Rates(NamedTuple):
    """Lanes by [block]."""

    mu: Lanes
    share: Lanes  # turns a lane's weights into posterior probabilities
    total: Lanes  # the lane's whole weight
    below: Lanes  # its weight below the limit that was last tried
    rise: Lanes  # the derivative of that


@gives_arrays
def _new_rates() -> _Rates:
    shape = (_MOST_BLOCKS,)
    rates = _Rates(empty(shape), empty(shape), empty(shape), empty(shape), empty(shape))
    mu = _by_node(rates.mu)
    for node in range(_MOST_NODES):
        mu[node] = LARGEST_MU * _ROOT[node] ** 2
    return rates


@gives_arrays
def _by_node(blocks: Lanes) -> np.ndarray:
    """A view of lanes by [block] as plain numbers by [node]."""
    return flat_view(blocks).reshape(-1)


@helper
def _add_level(data: Data, level: int, tolerance: float, nodes: Nodes, panels: Panels, rates: _Rates) -> None:
    """Integrate over K at the values of μ that this level adds, and then share the posterior among all so far."""
    blocks = 2**level
    for block in range(blocks // 2, blocks):
        if level < 2 or _may_matter(rates, level, block):
            integrate(data, rates.mu[block], tolerance, nodes, panels, block)
        else:
            panels.count[block] = 0
            panels.log_scale[block] = splat(NO_WEIGHT)
        rates.total[block] = total_weight(panels, block)

    log_scale = _by_node(panels.log_scale)
    largest = NO_WEIGHT
    for node in range(blocks * WIDTH):
        largest = max(largest, log_scale[node])
    for block in range(blocks):
        rates.share[block] = exp(panels.log_scale[block] - largest)

    share = _by_node(rates.share)
    total = _by_node(rates.total)
    evidence = 0.0
    for node in range(blocks * WIDTH):
        share[node] *= _RULE[level, node]
        evidence += share[node] * total[node]
    for block in range(blocks):
        rates.share[block] *= 1 / evidence


@helper
def _may_matter(rates: _Rates, level: int, block: int) -> bool:
    """Whether any node of the level before has weight, among or beside those of a new block."""
    earlier_nodes = WIDTH * 2 ** (level - 1)
    spacing = math.pi / earlier_nodes
    first = _ANGLE[block * WIDTH] - spacing
    last = _ANGLE[(block + 1) * WIDTH - 1] + spacing
    share = _by_node(rates.share)
    total = _by_node(rates.total)
    probability = 0.0
    for node in range(earlier_nodes):
        if first < _ANGLE[node] < last:
            probability += share[node] * total[node]
    return probability > 1e-10


@helper
def _probability_below(panels: Panels, rates: _Rates, level: int, x: float) -> tuple[float, float]:
    """The posterior probability of L ≤ x, for x ≥ 0, and its derivative."""
    for block in range(2**level):
        rates.below[block], rates.rise[block] = weight_below(panels, block, x)
    share = _by_node(rates.share)
    below = _by_node(rates.below)
    rise = _by_node(rates.rise)
    probability = 0.0
    density = 0.0
    for node in range(WIDTH * 2**level):
        probability += share[node] * below[node]
        density += share[node] * rise[node]
    return probability, density


@helper
def _percentile_of(
    panels: Panels, rates: _Rates, level: int, percentile: float, guess: float, tolerance: float
) -> tuple[float, float]:
    """The limit and the posterior density there, by Newton's method within a bracket."""
    probability, density = _probability_below(panels, rates, level, 0.0)
    if probability >= percentile:
        return 0.0, density
    low = 0.0
    high = np.inf
    x = guess
    for _ in range(100):
        probability, density = _probability_below(panels, rates, level, x)
        if probability < percentile:
            low = x
        else:
            high = x
        step = (percentile - probability) / density
        if abs(step) < tolerance * x:
            return x + step, density
        if low < x + step < min(high, 8 * x):
            x += step
        else:
            x = min(0.5 * (low + high), 8 * x)
    return x, density


@helper
def _ripple(rates: _Rates, level: int, percentile: float) -> float:
    """How much the integrand P(L ≤ x, μ) - percentile × P(μ) ripples in θ, at the three highest frequencies."""
    share = _by_node(rates.share)
    total = _by_node(rates.total)
    below = _by_node(rates.below)
    frequency = WIDTH * 2**level
    squares = 0.0
    for lower in range(3):
        amplitude = 0.0
        for node in range(WIDTH * 2**level):
            excess = share[node] * (below[node] - percentile * total[node])
            amplitude += excess * math.cos((frequency - lower) * _ANGLE[node])
        squares += amplitude * amplitude
    return math.sqrt(squares / 3)


@helper
def _is_spread(rates: _Rates, level: int) -> bool:
    share = _by_node(rates.share)
    total = _by_node(rates.total)
    largest = 0.0
    for node in range(WIDTH * 2**level):
        largest = max(largest, share[node] * total[node])
    return largest <= _LARGEST_PROBABILITY


@helper
def _limit(data: Data, percentile: float, tolerance: float, nodes: Nodes, panels: Panels, rates: _Rates) -> float:
    """Double the nodes in μ until the fastest ripple that they can show would not move the limit by `tolerance`."""
    size = math.exp(data.log_estimate[-1])
    panel_tolerance = _PANEL_SHARE * tolerance * min(percentile, 1 - percentile)
    limit = 0.0
    for level in range(_LEVELS):
        _add_level(data, level, panel_tolerance, nodes, panels, rates)
        guess = limit if limit > 0 else 0.002 * size
        limit, density = _percentile_of(panels, rates, level, percentile, guess, tolerance)
        allowed = tolerance * max(limit, _SMALL_LIMIT * size) * density
        if limit == 0:
            # The limit stays zero while the probability of zero stays above the percentile.
            allowed = 0.1 * (_probability_below(panels, rates, level, 0.0)[0] - percentile)
        if _is_spread(rates, level) and _ripple(rates, level, percentile) <= allowed:
            break
    return limit


@kernel
def limits_by_row(
    catches: np.ndarray,
    survey_at: np.ndarray,
    estimates: np.ndarray,
    cvs: np.ndarray,
    correlation: float,
    percentile: float,
    tolerance: float,
) -> np.ndarray:
    """The limit for a slope of 1, by [row]. Each row of `catches[row, year]` has some catch."""
    nodes = new_nodes()
    panels = new_panels(_MOST_BLOCKS)
    rates = _new_rates()
    limits = np.zeros(len(catches))
    for row in range(len(catches)):
        if estimates[row].min() <= 0:
            continue
        first_catch = 0
        while catches[row, first_catch] == 0:
            first_catch += 1
        data = Data(
            catches[row, first_catch:], survey_at - first_catch, np.log(estimates[row]), 1 / cvs[row], correlation
        )
        limits[row] = _limit(data, percentile, tolerance, nodes, panels, rates)
    return limits
