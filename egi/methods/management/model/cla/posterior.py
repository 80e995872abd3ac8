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
from egi.compiled.lanes import Lanes, at_least, bits_of, empty, on_stack, splat, square_root, where

GROWTH = 1.4184
LARGEST_MU = 0.05
LARGEST_BIAS = 1.6667
PROTECTION = 0.54
DOWNWEIGHT = 16.0

NODES = 4
"""The values of K that are projected together, so that no year's arithmetic waits for the year before."""

NO_WEIGHT = -1e30
"""The log density of a stock that dies out."""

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


class Nodes(NamedTuple):
    """Lanes by [node]. `weigh` is given s, and fills in the rest."""

    s: Lanes
    K: Lanes
    depletion: Lanes  # D
    response: Lanes  # dD / d ln K
    # Sums over the surveys, with e = ln estimate - ln P and σ the CV.
    over_sd: Lanes  # Σ e / σ
    over_variance: Lanes  # Σ e / σ²
    squares: Lanes  # Σ e² / σ²
    log_density: Lanes  # of the posterior in s, up to a constant
    limit: Lanes  # L for a slope of 1; negative where D < 0.54


@gives_arrays
def new_nodes() -> Nodes:
    shape = (NODES,)
    return Nodes(
        s=empty(shape),
        K=empty(shape),
        depletion=empty(shape),
        response=empty(shape),
        over_sd=empty(shape),
        over_variance=empty(shape),
        squares=empty(shape),
        log_density=empty(shape),
        limit=empty(shape),
    )


@inline
def smallest_K(catches: np.ndarray, mu: Lanes) -> tuple[Lanes, Lanes]:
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
def _project(data: Data, mu: Lanes, nodes: Nodes) -> None:
    """Run the model at each K, and sum the residuals of the surveys on the way.

    With g = 1.4184 μ, the stock is counted as y = √g P / K, which makes a year cheapest: y' = y (1 + g - y²) - √g C / K.
    """
    growth = GROWTH * mu
    root_growth = square_root(growth)
    y = on_stack(NODES)
    response = on_stack(NODES)  # dy / d ln K
    one_whale = on_stack(NODES)  # in the units of y
    whales_per_y = on_stack(NODES)
    for j in range(NODES):
        y[j] = root_growth
        response[j] = splat(0.0)
        one_whale[j] = root_growth / nodes.K[j]
        whales_per_y[j] = 1.0 / one_whale[j]
        nodes.over_sd[j] = splat(0.0)
        nodes.over_variance[j] = splat(0.0)
        nodes.squares[j] = splat(0.0)

    surveys = len(data.survey_at)
    year = 0
    for survey in range(surveys + 1):
        stop = data.survey_at[survey] if survey < surveys else len(data.catches)
        while year < stop:
            catch = data.catches[year]
            for j in range(NODES):
                taken = catch * one_whale[j]
                multiplier = (1.0 + growth) - y[j] * y[j]
                response[j] = response[j] * (3.0 * multiplier - 2.0 * (1.0 + growth)) + taken
                y[j] = y[j] * multiplier - taken
            year += 1
        if survey < surveys:
            per_sd = data.per_sd[survey]
            for j in range(NODES):
                residual = (data.log_estimate[survey] - log(y[j] * whales_per_y[j])) * per_sd
                nodes.over_sd[j] += residual
                nodes.over_variance[j] += residual * per_sd
                nodes.squares[j] += residual * residual

    per_root_growth = 1.0 / root_growth
    for j in range(NODES):
        nodes.depletion[j] = y[j] * per_root_growth
        nodes.response[j] = response[j] * per_root_growth


@inline
def _normal_probability(z: Lanes) -> tuple[Lanes, Lanes]:
    """Φ(z) as factor × exp(exponent), which cannot underflow."""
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
def weigh(data: Data, mu: Lanes, K_min: Lanes, nodes: Nodes) -> None:
    """The posterior density and the limit at each of `nodes.s`.

    With H the inverse covariance of the log estimates, h = 1'H1, m = 1'He / h, Q = e'He - h m² and v = 16 / h, the bias
    integrates to exp(m - Q / 32) Φ((ln 1.6667 - m - v) / √v). The prior multiplies that by dD / ds.
    """
    for j in range(NODES):
        nodes.K[j] = K_min * (1.0 + exp(nodes.s[j]))
    _project(data, mu, nodes)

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

    for j in range(NODES):
        K = nodes.K[j]
        D = nodes.depletion[j]
        m = (nodes.over_variance[j] - shared * ones_over_sd * nodes.over_sd[j]) * (scale / h)
        Q = scale * (nodes.squares[j] - shared * nodes.over_sd[j] * nodes.over_sd[j]) - h * m * m
        factor, exponent = _normal_probability((math.log(LARGEST_BIAS) - v - m) * (1 / math.sqrt(v)))
        prior = nodes.response[j] * (K - K_min) / K
        log_density = m - Q * (0.5 / DOWNWEIGHT) + exponent + log(factor * prior)
        # Once a stock has died out, the equation can swing anywhere.
        survives = (D > 0.0) & (D < 2.0) & (log_density > NO_WEIGHT)
        nodes.log_density[j] = where(survives, log_density, NO_WEIGHT)
        nodes.limit[j] = where(survives, mu * (D - PROTECTION) * D * K, 0.0)
