"""A simulated survey with lognormal error, of any number of areas."""

import numpy as np
from scipy.special import ndtri

from egi.methods.common.truth import SurveyDraws, Surveyed, SurveyError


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
