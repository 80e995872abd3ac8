"""The benchmark's peer for the Catch Limit Algorithm: a compiled scalar program that works as the IWC's does.

Gauss-Legendre rules in (μ, ln K, b), split at D = 0.54, are doubled from 8 points until the limit moves by less than
0.0001 K; the percentile is found by a root search, which integrates afresh up to each trial limit.
"""

import numba
import numpy as np

_compiled = numba.njit(fastmath=True, error_model="numpy")
_RULES = [np.array(np.polynomial.legendre.leggauss(points)) for points in (8, 16, 32, 64, 128)]


@_compiled
def _run(catches, mu, K, path):
    """Fills `path`, and returns D and dD / d ln K; zeros for a stock that dies out."""
    depletion, response, growth, per_K = 1.0, 0.0, 1.4184 * mu, 1 / K
    for year in range(len(catches)):
        path[year], crowding, taken = depletion * K, growth * depletion * depletion, catches[year] * per_K
        depletion, response = (
            depletion * (1 + growth - crowding) - taken,
            response * (1 + growth - 3 * crowding) + taken,
        )
        if depletion <= 0:
            return 0.0, 0.0
    return depletion, response


@_compiled
def _solve(catches, mu, low, high, wanted, is_limit, path):
    """The ln K at which D, or else L, is as wanted: Newton's method within a bracket."""
    x = (low + high) / 2
    for _ in range(100):
        D, slope = _run(catches, mu, np.exp(x), path)
        gap = D - wanted
        if is_limit:
            size = 3 * mu * np.exp(x)
            gap, slope = size * D * (D - 0.54) - wanted, size * (D * (D - 0.54) + slope * (2 * D - 0.54))
        low, high = (x, high) if gap < 0 else (low, x)
        step = -gap / slope if slope > 0 else 1e9
        if abs(step) < 1e-7 or high - low < 1e-7:
            break
        x = x + step if low < x + step < high else (low + high) / 2
    return x


@_compiled
def _mass(catches, at, logs, precisions, mu, low, high, rule, path):
    total = 0.0
    for j in range(rule.shape[1]):
        D, slope = _run(catches, mu, np.exp(low + (high - low) * (rule[0, j] + 1) / 2), path)
        first = second = over_bias = 0.0
        for i in range(len(at) if D > 0 else 0):
            residual = logs[i] - np.log(path[at[i]])
            first, second = first + precisions[i] * residual, second + precisions[i] * residual * residual
        for k in range(rule.shape[1] if D > 0 else 0):
            log_b = rule[2, k]
            over_bias += rule[1, k] * np.exp(-(second - 2 * log_b * first + log_b * log_b * precisions[-1]) / 32)
        total += rule[1, j] * slope * over_bias
    return total * (high - low)


@_compiled
def _limit(catches, at, logs, precisions, percentile, rule, guess):
    mus, path, ends = 0.025 * (rule[0] + 1), np.empty(len(catches)), np.empty((rule.shape[1], 2))
    whole = protected = 0.0
    for m, mu in enumerate(mus):
        low, high = np.log(0.5 * catches.max()), np.log(3 * catches.sum())
        middle = _solve(catches, mu, low, high, 0.54, False, path)
        ends[m] = middle, max(middle, logs.max()) + 4.5
        least = _solve(catches, mu, low, middle, 1e-3, False, path)
        protected += rule[1, m] * _mass(catches, at, logs, precisions, mu, least, middle, rule, path)
        whole += rule[1, m] * _mass(catches, at, logs, precisions, mu, middle, ends[m, 1], rule, path)
    wanted = percentile * (whole + protected) - protected
    x, before, gap_before = guess, 0.0, -wanted
    for _ in range(40 if wanted > 0 else 0):
        gap = -wanted
        for m, mu in enumerate(mus):
            top = _solve(catches, mu, ends[m, 0], ends[m, 1], x, True, path)
            gap += rule[1, m] * _mass(catches, at, logs, precisions, mu, ends[m, 0], top, rule, path)
        x, before, gap_before = min(max(x - gap * (x - before) / (gap - gap_before), x / 4), 4 * x), x, gap
        if abs(x - before) < 1e-4 * x:
            break
    return x if wanted > 0 else 0.0


_RULES = [np.vstack([rule, np.log(1.6667 * (rule[0] + 1) / 2)]) for rule in _RULES]


def limit(
    catches: np.ndarray, at: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, percentile: float, K: float
) -> float:
    data, found = (catches, at, np.log(estimates), np.append(cvs**-2, (cvs**-2).sum()), percentile), -np.inf
    for rule in _RULES:
        found, before = _limit(*data, rule, found if found > 0 else 0.005 * estimates[-1]), found
        if abs(found - before) < 1e-4 * K:
            break
    return found
