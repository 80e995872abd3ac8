"""The integral over μ, and the percentile of the limit.

The nodes are placed in t = √(μ / 0.05), because a small limit depends on small μ. The rule is Clenshaw and Curtis's,
with n intervals and nodes at x = -cos θ for θ = π k / n. Those are sparsest in the middle, where most limits are
decided, so t is a cubic in x that draws them in. The node k = 0 has no weight, so 16 intervals fill one block of lanes,
and each doubling of n keeps all the nodes so far.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.fft import dct

from egi.compiled.cache import gives_arrays, inline
from egi.compiled.lanes import WIDTH, Lanes, empty, flat_view
from egi.methods.management.model.cla.posterior import LARGEST_MU, NO_WEIGHT, Data

LEVELS = 8
"""Level n has 2ⁿ blocks of lanes."""

_MOST_NODES = WIDTH * 2 ** (LEVELS - 1)
# A limit below this share of the latest estimate is held to the same absolute error as one of this size.
_SMALL_LIMIT = 2e-4
# A node with more of the posterior than this stands on a peak that the nodes are too sparse to show.
_LARGEST_PROBABILITY = 0.35
# t is linear in x + _CUBIC x³.
_CUBIC = 0.6


def _angles() -> np.ndarray:
    """θ by [node], in the order in which the nodes are added."""
    angles = [np.arange(1, WIDTH + 1) / WIDTH]
    for level in range(1, LEVELS):
        intervals = WIDTH * 2**level
        angles.append(np.arange(1, intervals, 2) / intervals)
    return np.pi * np.concatenate(angles)


def _rules() -> np.ndarray:
    """The weights of an integral over μ, by [level, node]."""
    rules = np.zeros((LEVELS, _MOST_NODES))
    for level in range(LEVELS):
        intervals = WIDTH * 2**level
        chebyshev_integrals = np.zeros(intervals + 1)
        chebyshev_integrals[::2] = 2 / (1 - np.arange(0, intervals + 1, 2) ** 2)
        weights = dct(chebyshev_integrals, type=1) / intervals
        weights[-1] /= 2
        k = np.rint(_ANGLE[:intervals] * intervals / np.pi).astype(int)
        rules[level, :intervals] = weights[k] * _STRETCH[:intervals]
    return rules


def _last_terms() -> np.ndarray:
    """By [level, node], what turns the terms of the integral into those of the integrand's last Chebyshev term."""
    factors = np.zeros((LEVELS, _MOST_NODES))
    for level in range(LEVELS):
        intervals = WIDTH * 2**level
        used = slice(intervals)
        weights = np.cos(intervals * _ANGLE[used]) * np.pi / intervals
        factors[level, used] = weights * _STRETCH[used] / _RULE[level, used]
    factors[:, WIDTH - 1] /= 2  # the end of the range, θ = π
    return factors


_ANGLE = _angles()
_X = -np.cos(_ANGLE)
_ROOT = (1 + (_X + _CUBIC * _X**3) / (1 + _CUBIC)) / 2  # t
_STRETCH = _ROOT * (1 + 3 * _CUBIC * _X**2)  # in proportion to dμ / dx
_RULE = _rules()
_LAST_TERM = _last_terms()


class _Integrals(NamedTuple):
    """Over K, for each μ. Weights are in units of exp(log_scale)."""

    mu: Any
    log_scale: Any
    total: Any  # the whole weight
    below: Any  # the weight below the limit that was last tried
    rise: Any  # the derivative of that


class Rates(NamedTuple):
    by_block: _Integrals  # as lanes
    by_node: _Integrals  # the same, as plain numbers
    share: np.ndarray  # [node]: turns a node's weights into posterior probabilities


class Percentile(NamedTuple):
    limit: float  # for a slope of 1
    leeway: float  # the error in probability that would use up the tolerance


@gives_arrays
def new_rates(levels: int) -> Rates:
    room = empty((5, 2 ** (levels - 1)))
    plain = flat_view(room).reshape(5, -1)
    by_block = _Integrals(room[0], room[1], room[2], room[3], room[4])
    by_node = _Integrals(plain[0], plain[1], plain[2], plain[3], plain[4])
    for node in range(len(by_node.mu)):
        by_node.mu[node] = LARGEST_MU * _ROOT[node] ** 2
    return Rates(by_block, by_node, np.empty(len(by_node.mu)))


@inline
def share_posterior(rates: Rates, level: int) -> None:
    """Fill in `share`, once every block of the level has its `log_scale` and `total`."""
    nodes = WIDTH * 2**level
    integrals = rates.by_node
    largest = NO_WEIGHT
    for node in range(nodes):
        largest = max(largest, integrals.log_scale[node])
    evidence = 0.0
    for node in range(nodes):
        rates.share[node] = _RULE[level, node] * math.exp(max(integrals.log_scale[node] - largest, -200.0))
        evidence += rates.share[node] * integrals.total[node]
    for node in range(nodes):
        rates.share[node] /= evidence


@inline
def probability_of(rates: Rates, level: int, weights: np.ndarray) -> float:
    """The integral over μ of `weights[node]`."""
    probability = 0.0
    for node in range(WIDTH * 2**level):
        probability += rates.share[node] * weights[node]
    return probability


@inline
def may_matter(rates: Rates, level: int, block: int) -> bool:
    """Whether any node of the level before has weight, among or beside those of a new block."""
    earlier_nodes = WIDTH * 2 ** (level - 1)
    spacing = math.pi / earlier_nodes
    first = _ANGLE[block * WIDTH] - spacing
    last = _ANGLE[(block + 1) * WIDTH - 1] + spacing
    probability = 0.0
    for node in range(earlier_nodes):
        if first < _ANGLE[node] < last:
            probability += rates.share[node] * rates.by_node.total[node]
    return probability > 1e-10


def percentile_search(weight_below: Callable[[Any, int, float], tuple[Lanes, Lanes]]) -> Any:
    """Compile the search for one way of integrating over K.

    `weight_below(table, block, x)` gives each lane's weight of L ≤ x, for x ≥ 0, and its derivative in x.
    """

    @inline
    def search(data: Data, table: Any, rates: Rates, level: int, percentile: float, tolerance: float) -> Percentile:
        """Newton's method within a bracket, once it is known that the limit is not zero."""
        stock = math.exp(data.log_estimate[-1])
        low = 0.0
        high = np.inf
        x = 0.0
        density = 0.0
        for _ in range(200):
            for block in range(2**level):
                rates.by_block.below[block], rates.by_block.rise[block] = weight_below(table, block, x)
            shortfall = percentile - probability_of(rates, level, rates.by_node.below)
            density = probability_of(rates, level, rates.by_node.rise)

            if x == 0:
                if shortfall <= 0:
                    # The limit stays zero while the probability of zero stays above the percentile.
                    return Percentile(0.0, -0.1 * shortfall + tolerance * _SMALL_LIMIT * stock * density)
                x = 0.002 * stock
                continue

            if shortfall > 0:
                low = x
            else:
                high = x
            step = shortfall / density
            # The error left after a step is about its square.
            if step * step < 0.01 * tolerance * x * x:
                x += step
                break
            if low < x + step < min(high, 8 * x):
                x += step
            else:
                x = min(0.5 * (low + high), 8 * x)
        return Percentile(x, tolerance * max(x, _SMALL_LIMIT * stock) * density)

    return search


@inline
def ripple(rates: Rates, level: int, percentile: float) -> float:
    """The size of the last three Chebyshev terms of the integrand, P(L ≤ limit, μ) - percentile × P(μ).

    That is about the error of a rule with half the nodes. It is infinite if the nodes are too sparse to tell.
    """
    nodes = WIDTH * 2**level
    integrals = rates.by_node
    last = 0.0
    second_last = 0.0
    third_last = 0.0
    for node in range(nodes):
        if rates.share[node] * integrals.total[node] > _LARGEST_PROBABILITY:
            return np.inf
        excess = rates.share[node] * (integrals.below[node] - percentile * integrals.total[node])
        term = excess * _LAST_TERM[level, node]
        # At a node, cos (n - j) θ = cos n θ × cos j θ.
        cosine = -_X[node]
        last += term
        second_last += term * cosine
        third_last += term * (2 * cosine**2 - 1)
    return math.sqrt((last**2 + second_last**2 + third_last**2) / 3)
