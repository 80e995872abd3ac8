"""The population model, the likelihood and the prior of the Catch Limit Algorithm. Each lane holds one value of μ.

K is placed by s = ln(K / K_min - 1), K_min being the smallest K that survives the catches. After a long protection D
rises from 0 to 1 within a tiny range of K, but over several units of s.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import erfcx

from egi.compiled.cache import gives_arrays, inline
from egi.compiled.elementary import exp, log
from egi.compiled.lanes import Lanes, at_least, at_most, bits_of, empty, on_stack, splat, square_root, where

GROWTH = 1.4184
LARGEST_MU = 0.05
LARGEST_BIAS = 1.6667
PROTECTION = 0.54
DOWNWEIGHT = 16.0

NODES = 4
"""The values of K that are projected together, so that no year's arithmetic waits for the year before."""

NO_WEIGHT = -1e30
"""The log density of a stock that dies out."""

# K / K_min - 1 can be no smaller than this, or rounding would decide whether the stock survives.
_SMALLEST_GAP = 1e-14

# exp(x²) erfc(x) / t as a polynomial in t = 1 / (1 + x / 2), good to 1e-6.
_T = (1 + np.cos(np.pi * (np.arange(200) + 0.5) / 200)) / 2
_SCALED_TAIL = np.polyfit(_T, erfcx(2 / _T - 2) / _T, 9).round(9)


class Data(NamedTuple):
    """One stock's catches and surveys."""

    catches: np.ndarray  # [year], from the first catch
    survey_at: np.ndarray  # [survey]: years since the first catch
    log_estimate: np.ndarray  # [survey]
    per_sd: np.ndarray  # [survey]: 1 / CV
    correlation: float


class Span(NamedTuple):
    """The values of s to search: from a stock far below both K and every estimate, to one far above."""

    K_min: Lanes
    lowest: Lanes
    likely: Lanes
    highest: Lanes


class PathsByK(NamedTuple):
    """Lanes by [node]: the model's path for each K, as far as the latest survey.

    With g = 1.4184 μ the stock is counted as y = √g P / K, so that a year is just y' = y (1 + g - y²) - √g C / K.
    """

    K: Lanes
    spacing: Lanes  # the derivative of ln K in the variable of integration
    y: Lanes
    response: Lanes  # dy / d ln K
    # Sums over the surveys, with e = ln estimate - ln P and σ the CV.
    over_sd: Lanes  # Σ e / σ
    over_variance: Lanes  # Σ e / σ²
    squares: Lanes  # Σ e² / σ²


PATH_FIELDS = len(PathsByK._fields)
FIXED_FIELDS = PathsByK._fields.index("y")  # those before it never change


class Outcomes(NamedTuple):
    """Lanes by [node]: what each path gives in the year of the limit.

    The likelihood is factor × exp(exponent), which cannot underflow. A stock that dies out has a factor of zero.
    """

    depletion: Lanes  # D
    prior: Lanes  # the derivative of D in the variable of integration
    factor: Lanes
    exponent: Lanes
    limit: Lanes  # L for a slope of 1; negative where D < 0.54


@gives_arrays
def paths_in(room: Lanes) -> PathsByK:
    """Views of `room[field, node]`."""
    return PathsByK(room[0], room[1], room[2], room[3], room[4], room[5], room[6])


@gives_arrays
def new_outcomes(nodes: int) -> Outcomes:
    room = empty((5, nodes))
    return Outcomes(room[0], room[1], room[2], room[3], room[4])


@gives_arrays
def data_of(
    catches: np.ndarray, survey_at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, correlation: float
) -> Data:
    """From one row's history, which has some catch."""
    first_catch = 0
    while catches[first_catch] == 0:
        first_catch += 1
    # Until the first catch the stock is at K.
    survey_at = np.maximum(survey_at - first_catch, 0)
    return Data(catches[first_catch:], survey_at, np.log(estimates), 1 / cvs, correlation)


@inline
def _smallest_K(catches: np.ndarray, mu: Lanes) -> tuple[Lanes, Lanes]:
    """The K that leaves nothing, and dP_T / dK there. Newton's method rises to it from the K of uncrowded growth."""
    growth = GROWTH * mu
    discount = 1.0 / (1.0 + growth)
    K = splat(0.0)
    for year in range(len(catches) - 1, -1, -1):
        K = (K + catches[year]) * discount

    steepness = splat(1.0)
    for _ in range(200):
        per_K = 1.0 / K
        whales = K
        steepness = splat(1.0)
        for catch in catches:
            depletion = at_least(whales * per_K, 0.0)
            crowding = growth * depletion * depletion
            steepness = steepness * (1.0 + growth - 3.0 * crowding) + 2.0 * crowding * depletion
            whales = whales * (1.0 + growth - crowding) - catch
        K -= whales / steepness
        # The step just taken leaves about the square of this shortfall.
        is_short = whales < -2e-4 * K
        can_move = whales < -1e-15 * K * steepness
        if not bits_of(is_short & can_move):
            break
    return K, steepness


@inline
def span_of(data: Data, mu: Lanes) -> Span:
    K_min, steepness = _smallest_K(data.catches, mu)
    least_estimate = np.inf
    greatest_estimate = -np.inf
    mean_estimate = 0.0
    for log_estimate in data.log_estimate:
        least_estimate = min(least_estimate, log_estimate)
        greatest_estimate = max(greatest_estimate, log_estimate)
        mean_estimate += log_estimate / len(data.log_estimate)

    log_K_min = log(K_min)
    lowest = log(1e-5 / steepness) + at_most(least_estimate - log_K_min, 0.0)
    lowest = at_least(lowest, math.log(_SMALLEST_GAP))
    likely = at_least(mean_estimate - log_K_min - 0.5, lowest + 6.0)
    highest = 8.0 + at_least(greatest_estimate - log_K_min, 0.0)
    return Span(K_min, lowest, likely, highest)


@inline
def start_path(paths: PathsByK, node: int, mu: Lanes, K_min: Lanes, s: Lanes, s_spacing: Lanes) -> None:
    """At K, before any catch. `s_spacing` is the derivative of s in the variable of integration."""
    gap = exp(s)
    paths.K[node] = K_min * (1.0 + gap)
    paths.spacing[node] = s_spacing * gap / (1.0 + gap)
    paths.y[node] = square_root(GROWTH * mu)
    paths.response[node] = splat(0.0)
    paths.over_sd[node] = splat(0.0)
    paths.over_variance[node] = splat(0.0)
    paths.squares[node] = splat(0.0)


@inline
def _run_years(data: Data, start: int, stop: int, growth: Lanes, one_whale: Lanes, y: Lanes, response: Lanes) -> None:
    """Move `y[node]` and `response[node]` on, for one set of NODES paths. A stock that dies out stays at zero."""
    for year in range(start, stop):
        catch = data.catches[year]
        for j in range(NODES):
            taken = catch * one_whale[j]
            multiplier = (1.0 + growth) - y[j] * y[j]
            response[j] = response[j] * (3.0 * multiplier - 2.0 * (1.0 + growth)) + taken
            y[j] = at_least(y[j] * multiplier - taken, 0.0)


@inline
def _project(data: Data, mu: Lanes, paths: PathsByK, outcomes: Outcomes, nodes: int, surveys_done: int) -> None:
    """Take the paths through the later surveys, and leave them at the last. Only `outcomes` sees the years after it."""
    growth = GROWTH * mu
    root_growth = square_root(growth)
    per_root_growth = 1.0 / root_growth
    y = on_stack(NODES)
    response = on_stack(NODES)
    one_whale = on_stack(NODES)  # in the units of y

    for first in range(0, nodes, NODES):
        for j in range(NODES):
            y[j] = paths.y[first + j]
            response[j] = paths.response[first + j]
            one_whale[j] = root_growth / paths.K[first + j]

        year = data.survey_at[surveys_done - 1] if surveys_done else 0
        for survey in range(surveys_done, len(data.survey_at)):
            _run_years(data, year, data.survey_at[survey], growth, one_whale, y, response)
            year = data.survey_at[survey]
            per_sd = data.per_sd[survey]
            for j in range(NODES):
                whales = y[j] * per_root_growth * paths.K[first + j]
                residual = (data.log_estimate[survey] - log(whales)) * per_sd
                paths.over_sd[first + j] += residual
                paths.over_variance[first + j] += residual * per_sd
                paths.squares[first + j] += residual * residual
        for j in range(NODES):
            paths.y[first + j] = y[j]
            paths.response[first + j] = response[j]

        _run_years(data, year, len(data.catches), growth, one_whale, y, response)
        for j in range(NODES):
            outcomes.depletion[first + j] = y[j] * per_root_growth
            outcomes.prior[first + j] = response[j] * per_root_growth * paths.spacing[first + j]


@inline
def _normal_probability(z: Lanes) -> tuple[Lanes, Lanes]:
    """Φ(z) as factor × exp(exponent), which cannot underflow."""
    if not bits_of(z < 5.0):  # then it is 1, as nearly as the polynomial could say
        return splat(1.0), splat(0.0)
    x = at_least(z, -z) * math.sqrt(0.5)
    t = 1.0 / (1.0 + 0.5 * x)
    polynomial = splat(0.0)
    for coefficient in _SCALED_TAIL:
        polynomial = polynomial * t + coefficient
    scaled_tail = 0.5 * t * polynomial
    factor = where(z < 0.0, scaled_tail, 1.0 - scaled_tail * exp(-x * x))
    exponent = where(z < 0.0, -x * x, 0.0)
    return factor, exponent


@inline
def weigh(data: Data, mu: Lanes, paths: PathsByK, outcomes: Outcomes, nodes: int, surveys_done: int) -> None:
    """Fill in `outcomes` for the first `nodes` paths, which have been through `surveys_done` surveys already.

    With H the inverse covariance of the log estimates, h = 1'H1, m = 1'He / h, Q = e'He - h m² and v = 16 / h, the bias
    integrates to exp(m - Q / 32) Φ((ln 1.6667 - m - v) / √v).
    """
    _project(data, mu, paths, outcomes, nodes, surveys_done)

    # For a common correlation, a'Hb = scale × (Σ a b / σ² - shared × Σ a / σ × Σ b / σ).
    scale = 1 / (1 - data.correlation)
    shared = data.correlation / (1 + (len(data.per_sd) - 1) * data.correlation)
    ones_over_sd = 0.0
    ones_over_variance = 0.0
    for per_sd in data.per_sd:
        ones_over_sd += per_sd
        ones_over_variance += per_sd * per_sd
    h = scale * (ones_over_variance - shared * ones_over_sd * ones_over_sd)
    v = DOWNWEIGHT / h

    for node in range(nodes):
        over_sd = paths.over_sd[node]
        m = (paths.over_variance[node] - shared * ones_over_sd * over_sd) * (scale / h)
        Q = scale * (paths.squares[node] - shared * over_sd * over_sd) - h * m * m
        factor, exponent = _normal_probability((math.log(LARGEST_BIAS) - v - m) * (1 / math.sqrt(v)))
        D = outcomes.depletion[node]
        outcomes.factor[node] = where(D > 0.0, factor, 0.0)
        outcomes.exponent[node] = where(D > 0.0, m - Q * (0.5 / DOWNWEIGHT) + exponent, NO_WEIGHT)
        outcomes.limit[node] = mu * (D - PROTECTION) * D * paths.K[node]


@inline
def exp_or_zero(x: Lanes) -> Lanes:
    """A weight below exp(-60) does not matter, and arithmetic near the least double is slow."""
    return where(x > -60.0, exp(at_least(x, -60.0)), 0.0)
