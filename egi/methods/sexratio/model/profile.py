"""The profile likelihood of the observed data, searched with far more care than a simulated data set's."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from egi.methods.sexratio.model.deviance import K_at, position
from egi.methods.sexratio.model.fitting import Fits, as_modes, fit_at
from egi.methods.sexratio.model.inputs import Population

_POINTS = 120
_NEAREST_EDGE = -9.0


class ProfileAlongK(NamedTuple):
    K: np.ndarray
    fits: Fits
    best_K: float
    best: Fits

    def deviance(self, K: np.ndarray, nll: np.ndarray) -> np.ndarray:
        """The left deviance (Annex B)."""
        return np.where(self.best_K > K, np.maximum(2 * (nll - self.best.nll[0]), 0.0), 0.0)


def grid(population: Population, points: int, nearest: float) -> np.ndarray:
    """Values of K from just above the edge to the largest, even in ln(1 - edge / K)."""
    largest = population.model.hunt.largest_K
    top = float(position(largest, population.edge))
    K = K_at(np.linspace(min(nearest, top - 1), top, points), population.edge)
    K[-1] = largest
    return K


def fit_observed(population: Population, K: np.ndarray) -> Fits:
    model, sets, K = population.model, np.zeros(len(K), np.int64), np.array(K, float)
    return fit_at(model, population.observed, sets, K, careful=True)


def profile(population: Population) -> ProfileAlongK:
    model, largest = population.model, population.model.hunt.largest_K
    K = np.union1d(grid(population, _POINTS, _NEAREST_EDGE), np.geomspace(population.edge, largest, _POINTS // 2))
    K = K[np.append(np.diff(K) > 1e-9 * largest, True)]
    fits = fit_observed(population, K)
    if model.has_several_modes:
        neighbours = np.clip(np.arange(len(K))[:, None] + np.array([0, -8, -2, -1, 1, 2, 8]), 0, len(K) - 1)
        starts = as_modes(model, fits.theta[neighbours])
        fits = fit_at(model, population.observed, np.zeros(len(K), np.int64), K, starts, careful=True)
    at = int(fits.nll.argmin())
    bracket = K[max(at - 1, 0)], K[min(at + 1, len(K) - 1)]
    refined = minimize_scalar(
        lambda k: fit_observed(population, np.array([k])).nll[0], bounds=bracket, method="bounded"
    )
    best_K = float(refined.x if refined.fun < fits.nll[at] - 1e-9 else K[at])
    return ProfileAlongK(K, fits, best_K, fit_observed(population, np.array([best_K])))
