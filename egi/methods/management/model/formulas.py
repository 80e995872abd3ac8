"""The rules that are one formula of the surveys, for `estimates[replicate, survey]` in rising years."""

import numpy as np

from egi.compiled.cache import helper, kernel

DISCOUNT = 0.9


@helper
def _weighted(years_before: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, discount: float) -> tuple[float, float]:
    """N = exp(Σ w ln N / Σ w) and CV = √(Σ discount^2d / CV²) / Σ w, with w = discount^d / CV² at d years before."""
    weights = logs = squares = 0.0
    for i in range(len(estimates)):
        weight = discount ** float(years_before[i] - years_before[-1]) / cvs[i] ** 2
        if weight > 0:
            weights, logs, squares = (
                weights + weight,
                logs + weight * np.log(estimates[i]),
                squares + (weight * cvs[i]) ** 2,
            )
    return np.exp(logs / weights), np.sqrt(squares) / weights


@kernel
def pooled_estimates(years_before: np.ndarray, estimates: np.ndarray, cvs: np.ndarray, discount: float) -> np.ndarray:
    """By [N or CV, replicate]. With a discount of 0 only the latest year counts."""
    pooled = np.empty((2, len(estimates)))
    for row in range(len(estimates)):
        pooled[0, row], pooled[1, row] = _weighted(years_before, estimates[row], cvs[row], discount)
    return pooled


@kernel
def interim_limits(pooled: np.ndarray, need: float) -> np.ndarray:
    """min(need, 0.02 N exp(-1.645 CV))."""
    limits = np.empty(pooled.shape[1])
    for row in range(len(limits)):
        limits[row] = min(need, 0.02 * pooled[0, row] * np.exp(-1.645 * pooled[1, row]))
    return limits


@kernel
def potential_removals(pooled: np.ndarray, max_growth: float, recovery_factor: float) -> np.ndarray:
    """N_min R_max F_r / 2, with N_min = N exp(-0.842 √ln(1 + CV²))."""
    limits = np.empty(pooled.shape[1])
    for row in range(len(limits)):
        smallest = pooled[0, row] * np.exp(-0.842 * np.sqrt(np.log1p(pooled[1, row] ** 2)))
        limits[row] = 0.5 * smallest * max_growth * recovery_factor
    return limits
