"""The IWC's Catch Limit Algorithm: a percentile of the posterior of L = slope × μ (D - 0.54) P_T.

The model is P' = P - C + 1.4184 μ P (1 - (P / K)²) from P = K, and D = P_T / K. The priors are uniform: μ on 0 to 0.05,
D on 0 to 1, and the survey bias b on 0 to 1.6667. The likelihood has a sixteenth of its usual weight.

Lanes hold Gauss-Legendre nodes in μ. For each, a grid is even in s = ln(K / K_min - 1), K_min being the smallest K that
survives the catches: after a long protection D rises from 0 to 1 within a tiny range of K, but over several units of s.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from egi.compiled.cache import gives_arrays, helper, inline, kernel
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, at_least, at_most, bits_of, by_lane, empty, splat, where

GROWTH, LARGEST_MU, LARGEST_BIAS, PROTECTION, DOWNWEIGHT = 1.4184, 0.05, 1.6667, 0.54, 16.0
_SCOUTS = 16
_NEGLIGIBLE = math.log(2e-4)
# exp(x²) erfc(x) / t as a polynomial in t = 1 / (1 + x / 2), good to 1e-6.
_T = (1 + np.cos(np.pi * (np.arange(200) + 0.5) / 200)) / 2
_SCALED_TAIL = np.polyfit(_T, erfcx(2 / _T - 2) / _T, 9).round(9)


class Tuning(NamedTuple):
    percentile: float
    slope: float
    survey_correlation: float


class Quadrature(NamedTuple):
    mu: np.ndarray  # [block, lane]
    weights: np.ndarray
    nodes: int  # in s

    @classmethod
    def of(cls, blocks: int, nodes: int) -> "Quadrature":
        """In the root of μ, because a small limit depends on small μ."""
        places, weights = np.polynomial.legendre.leggauss(blocks * WIDTH)
        root = (places + 1) / 2
        return cls((LARGEST_MU * root**2).reshape(blocks, WIDTH), (weights * root).reshape(blocks, WIDTH), nodes)


class _Surveys(NamedTuple):
    at: np.ndarray  # years since the first catch
    log_estimate: np.ndarray
    per_sd: np.ndarray
    correlation: float


class _Grid(NamedTuple):
    """By node in s. The last three sum over the surveys, of e = ln estimate - ln(P / K)."""

    per_K: Lanes
    stretch: Lanes  # d ln K / ds
    depletion: Lanes
    response: Lanes  # dD / d ln K
    log_weight: Lanes
    over_sd: Lanes
    over_variance: Lanes
    squares: Lanes


@gives_arrays
def _new_grid(nodes: int) -> _Grid:
    room = empty((8, nodes))
    return _Grid(room[0], room[1], room[2], room[3], room[4], room[5], room[6], room[7])


@inline
def _smallest_K(catches: np.ndarray, growth: Lanes) -> tuple[Lanes, Lanes]:
    """The K that leaves nothing, and dP_T / dK there. Newton's method rises to it from the K of uncrowded growth."""
    K, shrink, slope = splat(0.0), 1.0 / (1.0 + growth), splat(1.0)
    for year in range(len(catches) - 1, -1, -1):
        K = (K + catches[year]) * shrink
    for _ in range(60):
        whales, slope, per_K = K, splat(1.0), 1.0 / K
        for catch in catches:
            depletion = at_least(whales * per_K, 0.0)
            crowding = growth * depletion * depletion
            slope = slope * (1.0 + growth - 3.0 * crowding) + 2.0 * crowding * depletion
            whales = whales * (1.0 + growth - crowding) - catch
        K -= whales / slope
        # Being short by a hundredth of the grid's least depletion does no harm, and the last step leaves far less.
        if not bits_of((whales < -2e-4 * K) & (whales < -1e-13 * K * slope)):
            break
    return K, slope


@inline
def _project(catches: np.ndarray, surveys: _Surveys, growth: Lanes, grid: _Grid, nodes: int) -> None:
    """D' = D (1 + g (1 - D²)) - C / K at each node, with its derivative and the sums over surveys."""
    for j in range(nodes):
        grid.depletion[j] = splat(1.0)
        grid.response[j] = grid.over_sd[j] = grid.over_variance[j] = grid.squares[j] = splat(0.0)
    year = 0
    for i in range(len(surveys.at) + 1):
        stop = surveys.at[i] if i < len(surveys.at) else len(catches)
        for j in range(0, nodes if stop > year else 0, 2):  # two nodes at once, so that neither waits for itself
            a, da, b, db = grid.depletion[j], grid.response[j], grid.depletion[j + 1], grid.response[j + 1]
            for t in range(year, stop):
                a, da = _one_year(a, da, growth, catches[t] * grid.per_K[j])
                b, db = _one_year(b, db, growth, catches[t] * grid.per_K[j + 1])
            grid.depletion[j], grid.response[j], grid.depletion[j + 1], grid.response[j + 1] = a, da, b, db
        year = max(year, stop)
        for j in range(nodes if i < len(surveys.at) else 0):
            scaled = (surveys.log_estimate[i] - log(grid.depletion[j])) * surveys.per_sd[i]
            grid.over_sd[j] += scaled
            grid.over_variance[j] += scaled * surveys.per_sd[i]
            grid.squares[j] += scaled * scaled


@inline
def _one_year(depletion: Lanes, response: Lanes, growth: Lanes, taken: Lanes) -> tuple[Lanes, Lanes]:
    crowding = growth * depletion * depletion
    return depletion * (1.0 + growth - crowding) - taken, response * (1.0 + growth - 3.0 * crowding) + taken


@inline
def _weigh(surveys: _Surveys, grid: _Grid, nodes: int) -> None:
    """With H the inverse covariance, h = 1'H1, m = 1'He / h, Q = e'He - h m² and v = 16 / h, the bias integrates to
    exp(m - Q / 32) Φ((ln 1.6667 - m - v) / √v). The prior multiplies that by dD / ds.
    """
    ones = ones_squared = 0.0
    for per_sd in surveys.per_sd:
        ones, ones_squared = ones + per_sd, ones_squared + per_sd * per_sd
    rho = surveys.correlation
    shared, scale = rho / (1 + (len(surveys.at) - 1) * rho), 1 / (1 - rho)
    h = scale * (ones_squared - shared * ones * ones)
    for j in range(nodes):
        m = (grid.over_variance[j] - shared * ones * grid.over_sd[j]) * (scale / h)
        Q = scale * (grid.squares[j] - shared * grid.over_sd[j] * grid.over_sd[j]) - h * m * m
        m += log(grid.per_K[j])
        x = (math.log(LARGEST_BIAS) - DOWNWEIGHT / h - m) * math.sqrt(h / (2 * DOWNWEIGHT))
        t, tail = 1.0 / (1.0 + 0.5 * at_least(x, -x)), splat(0.0)
        for coefficient in _SCALED_TAIL:
            tail = tail * t + coefficient
        tail *= 0.5 * t
        factor = where(x < 0.0, tail, 1.0 - tail * exp(-x * x)) * grid.response[j] * grid.stretch[j]
        weight = m - Q * (0.5 / DOWNWEIGHT) - where(x < 0.0, x * x, 0.0) + log(factor)
        grid.log_weight[j] = where(grid.depletion[j] > 0.0, weight, -1e9)


@inline
def _fill(
    catches: np.ndarray,
    surveys: _Surveys,
    growth: Lanes,
    least: Lanes,
    low: Lanes,
    step: Lanes,
    grid: _Grid,
    nodes: int,
) -> Lanes:
    """Weigh the nodes s = low + j × step. Returns the largest log weight."""
    gap, ratio, top = exp(low), exp(step), splat(-1e9)
    for j in range(nodes):
        grid.per_K[j] = 1.0 / (least * (1.0 + gap))
        grid.stretch[j], gap = gap * least * grid.per_K[j], gap * ratio
    _project(catches, surveys, growth, grid, nodes)
    _weigh(surveys, grid, nodes)
    for j in range(nodes):
        top = at_least(top, grid.log_weight[j])
    return top


@inline
def _tabulate(grid: _Grid, nodes: int, step: Lanes, top: Lanes, per_unit_L: Lanes, curves: Lanes) -> None:
    """`curves[0 to 3, node]`: L, the weight up to the node, and the slope of each for one step."""
    limit, limit_slope, below, density = curves[0], curves[1], curves[2], curves[3]
    for j in range(nodes):
        depletion, size = grid.depletion[j], per_unit_L / grid.per_K[j]
        limit[j] = size * depletion * (depletion - PROTECTION)
        limit_slope[j] = (limit[j] + size * grid.response[j] * (2.0 * depletion - PROTECTION)) * grid.stretch[j] * step
        density[j] = exp(grid.log_weight[j] - top) * step
    # The trapezoid rule with Euler and Maclaurin's correction; below the grid, the weight falls as exp(s) or faster.
    total = density[0] / at_least(grid.log_weight[1] - grid.log_weight[0], step) + (density[1] - density[0]) * (1 / 12)
    for j in range(nodes):
        rise = (
            0.5 * (density[j + 1] - density[j - 1])
            if 0 < j < nodes - 1
            else density[max(j, 1)] - density[max(j, 1) - 1]
        )
        below[j] = total - rise * (1 / 12)
        total += 0.5 * (density[j] + density[min(j + 1, nodes - 1)])


@inline
def _cubic(first: float, second: float, first_slope: float, second_slope: float, t: float) -> tuple[float, float]:
    """Hermite's interpolation across one step, and its slope."""
    bend, twist = (
        3 * (second - first) - 2 * first_slope - second_slope,
        first_slope + second_slope - 2 * (second - first),
    )
    return first + t * (first_slope + t * (bend + t * twist)), first_slope + t * (2 * bend + 3 * t * twist)


@helper
def _weight_below(curves: np.ndarray, shares: np.ndarray, x: float) -> tuple[float, float]:
    """The posterior weight of L ≤ x, for x ≥ 0, and its derivative. `curves[block, curve, node, lane]`."""
    total, slope, last = 0.0, 0.0, curves.shape[2] - 1
    for block in range(len(curves)):
        own = curves[block]
        for lane in range(WIDTH):
            if not own[0, 0, lane] <= x < own[0, last, lane]:
                total += shares[block, lane] * own[2, last, lane] * (own[0, last, lane] <= x)
                continue
            j, above = 0, last
            while above - j > 1:
                middle = (j + above) // 2
                j, above = (middle, above) if own[0, middle, lane] <= x else (j, middle)
            t = (x - own[0, j, lane]) / (own[0, above, lane] - own[0, j, lane])
            limit, rate = _cubic(own[0, j, lane], own[0, above, lane], own[1, j, lane], own[1, above, lane], t)
            t = min(max(t + (x - limit) / rate, 0.0), 1.0)
            weight, density = _cubic(own[2, j, lane], own[2, above, lane], own[3, j, lane], own[3, above, lane], t)
            total, slope = total + shares[block, lane] * weight, slope + shares[block, lane] * density / rate
    return total, slope


@helper
def _percentile_of(curves: np.ndarray, shares: np.ndarray, percentile: float, guess: float) -> float:
    """Newton's method within a bracket."""
    wanted, low, high, x = percentile * _weight_below(curves, shares, np.inf)[0], 0.0, np.inf, guess
    if not _weight_below(curves, shares, 0.0)[0] < wanted:
        return 0.0
    for _ in range(100):
        weight, slope = _weight_below(curves, shares, x)
        low, high = (x, high) if weight < wanted else (low, x)
        step = (wanted - weight) / slope
        if abs(step) < 1e-4 * x:
            return x + step
        x = x + step if low < x + step < min(high, 8 * x) else min(0.5 * (low + high), 8 * x)
    return x


@kernel
def _limits(
    catches: np.ndarray,
    survey_at: np.ndarray,
    estimates: np.ndarray,
    cvs: np.ndarray,
    correlation: float,
    percentile: float,
    slope: float,
    quadrature: Quadrature,
) -> np.ndarray:
    """For each row of `catches[row, year]`, which has a catch, and of `estimates[row, survey]` in rising years.

    `survey_at` counts years from the first column of catches. One estimate of zero makes the limit zero.
    """
    blocks, nodes, limits = len(quadrature.mu), quadrature.nodes, np.zeros(len(catches))
    grid, curves, single = _new_grid(nodes), empty((blocks, 4, nodes)), empty((2,))
    single_by_lane, shares = by_lane(single), np.empty((blocks, WIDTH))
    surveys = _Surveys(survey_at.copy(), np.empty(len(survey_at)), np.empty(len(survey_at)), correlation)
    for row in range(len(catches)):
        smallest, largest, heaviest = np.inf, 0.0, -np.inf
        first_catch = np.argmax(catches[row] != 0)
        history = catches[row, first_catch:]
        for i in range(len(survey_at)):
            surveys.at[i] = survey_at[i] - first_catch
            surveys.log_estimate[i], surveys.per_sd[i] = np.log(estimates[row, i]), 1 / cvs[row, i]
            smallest, largest = min(smallest, estimates[row, i]), max(largest, estimates[row, i])
        if smallest <= 0:
            continue
        for block in range(blocks):
            for lane in range(WIDTH):
                single_by_lane[0, lane] = quadrature.mu[block, lane]
            mu = single[0]
            least, steepness = _smallest_K(history, GROWTH * mu)
            # From a stock far below both K and every estimate, to one far above.
            low = log(at_least(at_most(0.02 * smallest / least, 0.02) / steepness, 1e-12))
            high = log(150.0 * (1.0 + largest / least))
            # Each pass narrows the range to where the weight is. The last has all the nodes.
            for count in (_SCOUTS, nodes):
                step = (high - low) * (1 / (count - 1))
                top = _fill(history, surveys, GROWTH * mu, least, low, step, grid, count)
                first, start = splat(np.inf), low
                for j in range(count):
                    matters, place = grid.log_weight[j] > top + _NEGLIGIBLE, start + j * step
                    first, high = (
                        at_most(first, where(matters, place - step, np.inf)),
                        where(matters, place + 0.5 * step, high),
                    )
                low = at_least(first, start)
            _tabulate(grid, nodes, step, top, slope * mu, curves[block])
            single[1] = top
            for lane in range(WIDTH):
                shares[block, lane], heaviest = single_by_lane[1, lane], max(heaviest, single_by_lane[1, lane])
        for block in range(blocks):
            for lane in range(WIDTH):
                shares[block, lane] = quadrature.weights[block, lane] * np.exp(shares[block, lane] - heaviest)
        limits[row] = _percentile_of(by_lane(curves), shares, percentile, 0.002 * slope * estimates[row, -1])
    return limits


_quadrature = cache(Quadrature.of)


def nominal_limits(
    catches: np.ndarray, survey_at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, tuning: Tuning, finely: bool
) -> np.ndarray:
    """The limit of each row of `catches[row, year]`, `estimates[row, survey]` and `cvs[row, survey]`."""
    catches = np.array(catches, dtype=float, order="C")
    survey_at = np.array(survey_at, dtype=np.int64)
    if catches.shape[1] == 0:
        catches = np.zeros((len(catches), 1))
        survey_at += 1
    catches[~catches.any(axis=1), -1] = 1.0
    return _limits(
        catches,
        survey_at,
        np.array(estimates, dtype=float, order="C"),
        np.array(cvs, dtype=float, order="C"),
        float(tuning.survey_correlation),
        float(tuning.percentile),
        float(tuning.slope),
        _quadrature(4, 400) if finely else _quadrature(1, 48),
    )
