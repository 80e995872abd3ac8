"""The profile likelihood of the observed data, searched with far more care than a simulated data set's."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from egi.methods.sexratio.model.fitting import Fits, Modes, as_modes, fit_at
from egi.methods.sexratio.model.inputs import Population
from egi.methods.sexratio.model.margin import K_at, log_margin

_POINTS = 120
_SMALLEST_LOG_MARGIN = -9.0
_NEIGHBOURS = np.array([0, -8, -2, -1, 1, 2, 8])  # the points, counted from its own, whose fits a point starts from


class ProfileAlongK(NamedTuple):
    K: np.ndarray  # rising, from just above the edge to the largest K
    fits: Fits  # with a row for each K
    best_K: float
    best: Fits  # with one row

    def deviance(self, K: np.ndarray, nll: np.ndarray) -> np.ndarray:
        """The left deviance (Annex B) of fits at `K`: 2 [ln L(K̂) - ln L(K)] below the estimate K̂, and else zero."""
        two_sided = np.maximum(2 * (nll - self.best.nll[0]), 0.0)
        return np.where(self.best_K > K, two_sided, 0.0)


def grid(population: Population, points: int, smallest_log_margin: float) -> np.ndarray:
    """Values of K from just above the edge to the largest, even in ln(1 - edge / K)."""
    largest = population.model.hunt.largest_K
    top = float(log_margin(largest, population.edge))
    bottom = min(smallest_log_margin, top - 1)
    K = K_at(np.linspace(bottom, top, points), population.edge)
    K[-1] = largest  # exactly
    return K


def fit_observed(population: Population, K: np.ndarray, modes: Modes | None = None) -> Fits:
    """Careful fits to the observed data, with a row for each K. They begin at `modes`, or else at cold starts."""
    sets = np.zeros(len(K), np.int64)
    return fit_at(population.model, population.observed, sets, np.array(K, float), modes, careful=True)


def _profile_values(population: Population) -> np.ndarray:
    """Two grids merged, so that the points are dense both near the edge and among large values of K."""
    largest = population.model.hunt.largest_K
    even_in_margin = grid(population, _POINTS, _SMALLEST_LOG_MARGIN)
    even_in_log = np.geomspace(population.edge, largest, _POINTS // 2)
    K = np.union1d(even_in_margin, even_in_log)
    is_distinct = np.append(np.diff(K) > 1e-9 * largest, True)
    return K[is_distinct]


def _best_K(population: Population, K: np.ndarray, nll: np.ndarray) -> float:
    """The grid's lowest point, or a clearly lower one between its two neighbours."""
    lowest = int(nll.argmin())
    bracket = K[max(lowest - 1, 0)], K[min(lowest + 1, len(K) - 1)]
    refined = minimize_scalar(
        lambda value: fit_observed(population, np.array([value])).nll[0], bounds=bracket, method="bounded"
    )
    return float(refined.x if refined.fun < nll[lowest] - 1e-9 else K[lowest])


def profile(population: Population) -> ProfileAlongK:
    """-ln L of the observed data at every feasible K, with the selectivities and each σ refitted, and its minimum."""
    K = _profile_values(population)
    fits = fit_observed(population, K)
    if population.model.has_several_modes:
        # A mode that was missed at one K has often been found at another nearby.
        neighbours = np.clip(np.arange(len(K))[:, None] + _NEIGHBOURS, 0, len(K) - 1)
        fits = fit_observed(population, K, as_modes(population.model, fits.theta[neighbours]))
    best_K = _best_K(population, K, fits.nll)
    return ProfileAlongK(K, fits, best_K, fit_observed(population, np.array([best_K])))
