"""The likelihoods of surveys and indices, written out from their definitions with scipy's densities and quadrature."""

import numpy as np
from scipy.integrate import quad
from scipy.stats import multivariate_normal


def covariance(sd, correlation, added_variance=0.0):
    return correlation * np.outer(sd, sd) + added_variance * np.eye(len(sd))


def nll(residuals, covariance):
    return -multivariate_normal(cov=covariance).logpdf(residuals)


def nll_with_level_integrated(residuals, covariance):
    """The density of `residuals` - ln q, integrated over ln q."""
    density = multivariate_normal(cov=covariance)
    middle = residuals.mean()
    grid = middle + np.linspace(-3, 3, 601)
    log_densities = density.logpdf(residuals - grid[:, None])
    peak = log_densities.max()
    at = grid[log_densities.argmax()]
    area, _ = quad(lambda log_q: np.exp(density.logpdf(residuals - log_q) - peak), at - 8, at + 8, points=[at])
    return -peak - np.log(area)


def above_perfect_fit(likelihood, residuals, covariance, own_covariance):
    """egi leaves out the constants, which are the -ln L of a perfect fit with no parameter acting on the variance."""
    return likelihood(residuals, covariance) - likelihood(0 * residuals, own_covariance)
