"""The rules that are one formula of the surveys. Each array is by replicate."""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from egi.methods.management.model.evidence import Estimates

DISCOUNT = 0.9


class Pooled(NamedTuple):
    abundance: np.ndarray
    cv: np.ndarray


def pooled(surveys: Estimates, discount: float) -> Pooled:
    """N = exp(Σ w ln N / Σ w) and CV = √(Σ w² CV²) / Σ w, with w = discount^d / CV² at d years before the latest.

    With a discount of 0 only the latest year counts.
    """
    by_age = discount ** (surveys.years[-1] - surveys.years)
    counted = np.flatnonzero(by_age)
    cvs = surveys.cvs.take(counted, axis=1)
    weights = by_age[counted] / cvs**2
    total_weight = weights.sum(axis=1)
    with np.errstate(divide="ignore"):  # an estimate of zero makes the mean zero
        logarithms = np.log(surveys.values.take(counted, axis=1))
    abundance = np.exp((weights * logarithms).sum(axis=1) / total_weight)
    return Pooled(abundance, np.sqrt(((weights * cvs) ** 2).sum(axis=1)) / total_weight)


def interim_limit(estimate: Pooled, need: float) -> np.ndarray:
    """min(need, 0.02 N exp(-1.645 CV)).

    >>> interim_limit(Pooled(np.array([16_609]), np.array([0.428])), need=np.inf).round(1)
    array([164.3])
    """
    return np.minimum(need, 0.02 * estimate.abundance * np.exp(-1.645 * estimate.cv))


def potential_removal(estimate: Pooled, max_growth: float, recovery_factor: float, percentile: float) -> np.ndarray:
    """N_min R_max F_r / 2, with N_min = N exp(z √ln(1 + CV²)) and z the normal deviate of the percentile.

    >>> potential_removal(Pooled(np.array([10_000]), np.array([0.2])), 0.04, 0.5, percentile=0.2).round(1)
    array([84.6])
    """
    z = -0.842 if percentile == 0.2 else ndtri(percentile)  # the rule itself is written with the rounded value
    minimum_abundance = estimate.abundance * np.exp(z * np.sqrt(np.log1p(estimate.cv**2)))
    return 0.5 * minimum_abundance * max_growth * recovery_factor


def cascade_shares(area_surveys: list[Estimates]) -> np.ndarray:
    """By [replicate, area], in proportion to exp(Σ w ln a / Σ w) over its own surveys, with w = 0.9^age / CV²."""
    sizes = np.column_stack([pooled(surveys, DISCOUNT).abundance for surveys in area_surveys])
    return sizes / sizes.sum(axis=1, keepdims=True)
