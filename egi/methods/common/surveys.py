"""The errors of simulated surveys: lognormal, over any number of areas, and Poisson in the number of sightings."""

import numpy as np
from scipy.special import ndtri, pdtr

from egi.methods.common.truth import SurveyDraws, Surveyed, SurveyError

_LARGEST_POISSON_MEAN = 70  # from here up, the IWC's programs take the mean itself


def lognormal_survey(whales: np.ndarray, log_sd: np.ndarray, error: SurveyError, draws: SurveyDraws | None) -> Surveyed:
    """Estimates of `whales[replicate, area]`, whose total is N exp(σ z), with σ = `log_sd[replicate]`.

    A sum of lognormal estimates would be neither lognormal nor unbiased. So the total is drawn first, and then shared
    among the areas in proportion to N_k exp(s σ z_k). The factor s = Σ N_k / √(Σ N_k²) is how much less precise equally
    precise areas are than their sum, and z = Σ N_k z_k / √(Σ N_k²) makes the total err with its areas.
    """
    total = whales.sum(axis=1)
    root_sum_of_squares = np.hypot.reduce(whales, axis=1)
    area_factor = total / root_sum_of_squares
    total_cv = np.full(len(whales), error.cv)
    area_cvs = np.broadcast_to((error.cv * area_factor)[:, None], whales.shape)
    if draws is None:
        return Surveyed(total, total_cv, whales, area_cvs)

    area_errors = ndtri(draws.by_area)
    total_error = (whales / root_sum_of_squares[:, None] * area_errors).sum(axis=1)
    estimate = total * np.exp(log_sd * total_error)
    if error.is_mean_unbiased:
        estimate *= np.exp(-(log_sd**2) / 2)
    seen = whales * np.exp((area_factor * log_sd)[:, None] * area_errors)
    shares = seen / seen.sum(axis=1, keepdims=True)
    return Surveyed(estimate, total_cv, estimate[:, None] * shares, area_cvs)


def sightings_made(uniform: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Poisson about `expected`, unless that is large."""
    counted = poisson_quantile(uniform, np.minimum(expected, _LARGEST_POISSON_MEAN))
    return np.where(expected < _LARGEST_POISSON_MEAN, counted, expected)


def poisson_quantile(share: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """By inversion, so that every rule meets the same random numbers.

    >>> poisson_quantile(np.array([0.1, 0.5, 0.99]), np.array([1.0, 40.0, 40.0]))
    array([ 0., 40., 55.])
    """
    z = ndtri(share)
    count = np.maximum(np.round(mean + np.sqrt(mean) * z + (z * z - 1) / 6), 0)  # Cornish and Fisher's guess
    while True:
        too_low = pdtr(count, mean) < share
        too_high = (count > 0) & (pdtr(np.maximum(count - 1, 0), mean) >= share)
        if not (too_low | too_high).any():
            return count
        count = count + too_low - too_high
