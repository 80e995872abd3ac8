"""A mixture of multivariate t distributions, fitted to a sample, for a Markov chain to propose from.

In d dimensions and with ν degrees of freedom, its density is proportional to

    Σ weight / |L| × (1 + δ / ν)^(-(ν + d) / 2),   where δ = |L⁻¹ (x - mean)|²,

summed over the components. L is the Cholesky factor of a component's scale matrix.
"""

from typing import NamedTuple

import numpy as np

from egi.compiled.elementary import exp, log
from egi.compiled.lanes import WIDTH, Lanes, at_least, by_lane, empty, splat
from egi.compiled.short_loops import inline, kernel

_DEGREES = 5.0  # ν; with lighter tails a chain now and then sticks for thousands of steps
_DEFENSIVE_WEIGHT = 0.04
_DEFENSIVE_SCALE = 1.6


class Mixture(NamedTuple):
    """Make one with `from_factors` or `fit_mixture`."""

    weights: np.ndarray  # [component]
    means: np.ndarray  # [component, dimension]
    factors: np.ndarray  # [component, dimension, dimension]: L
    inverses: np.ndarray  # L⁻¹

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, by [draw, dimension]: mean + L z √(ν / χ²), where z is standard normal."""
        components = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.means.shape[1]))
        points *= np.sqrt(_DEGREES / rng.chisquare(_DEGREES, count))[:, None]
        return _coloured(points, components, _plain(self.means), _plain(self.factors))

    def log_density(self, points: np.ndarray) -> np.ndarray:
        """The log density of `points[point, dimension]`, up to a constant."""
        return _log_density(_plain(points), _plain(self.means), _plain(self.inverses), _log_heights(self))


def _plain(array: np.ndarray) -> np.ndarray:
    """A copy in the usual form. A read-only array, as the store gives, would have a kernel compiled a second time."""
    return np.array(array, float, order="C")


@kernel
def _coloured(noise: np.ndarray, components: np.ndarray, means: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """mean + L z for each row z of `noise[draw, dimension]`, with the mean and the L of that draw's component."""
    points = np.empty(noise.shape)
    for draw, component in enumerate(components):
        for i in range(noise.shape[1]):
            from_mean = 0.0
            for j in range(i + 1):
                from_mean += factors[component, i, j] * noise[draw, j]
            points[draw, i] = means[component, i] + from_mean
    return points


def _log_heights(mixture: Mixture) -> np.ndarray:
    """ln(weight / |L|), by component."""
    log_determinants = np.log(mixture.inverses.diagonal(axis1=1, axis2=2)).sum(axis=1)
    return np.log(mixture.weights) + log_determinants


@inline
def _squared_distance(point: Lanes, mean: np.ndarray, inverse: np.ndarray, centred: Lanes) -> Lanes:
    """δ from one component, whose `inverse` is lower triangular. `centred[dimension]` is room for x - mean."""
    total = splat(0.0)
    for i in range(len(point)):
        centred[i] = point[i] - mean[i]
        whitened = splat(0.0)
        for j in range(i + 1):
            whitened += inverse[i, j] * centred[j]
        total += whitened * whitened
    return total


@kernel
def _log_density(points: np.ndarray, means: np.ndarray, inverses: np.ndarray, log_heights: np.ndarray) -> np.ndarray:
    """As the logarithm of the sum of exp(`_log_terms`), for WIDTH points at a time."""
    count, size = points.shape
    point = empty((size,))
    centred = empty((size,))
    terms = empty((len(means),))
    log_sum = empty((1,))
    point_by_lane = by_lane(point)
    log_sum_by_lane = by_lane(log_sum)
    result = np.empty(count)
    for first in range(0, count, WIDTH):
        lanes = min(WIDTH, count - first)
        for lane in range(WIDTH):
            for i in range(size):
                point_by_lane[i, lane] = points[first + min(lane, lanes - 1), i]
        largest = splat(-np.inf)
        for component in range(len(means)):
            distance = _squared_distance(point, means[component], inverses[component], centred)
            terms[component] = log_heights[component] - (_DEGREES + size) / 2 * log(1.0 + distance * (1 / _DEGREES))
            largest = at_least(terms[component], largest)
        total = splat(0.0)
        for component in range(len(means)):
            total += exp(terms[component] - largest)
        log_sum[0] = largest + log(total)
        for lane in range(lanes):
            result[first + lane] = log_sum_by_lane[0, lane]
    return result


def _squared_distances(mixture: Mixture, points: np.ndarray) -> np.ndarray:
    """δ, by [component, point]."""
    components, size = mixture.means.shape
    # The inverses are stacked, so that one matrix product serves all the components.
    whitened = (mixture.inverses.reshape(-1, size) @ points.T).reshape(components, size, -1)
    whitened -= mixture.inverses @ mixture.means[:, :, None]
    return np.einsum("cdn,cdn->cn", whitened, whitened)


def _log_terms(mixture: Mixture, distances: np.ndarray) -> np.ndarray:
    """The logarithm of each component's term in the density, by [component, point]."""
    size = mixture.means.shape[1]
    return _log_heights(mixture)[:, None] - (_DEGREES + size) / 2 * np.log(1 + distances / _DEGREES)


def from_factors(weights: np.ndarray, means: np.ndarray, factors: np.ndarray) -> Mixture:
    """The mixture with these components. The weights need not sum to 1."""
    return Mixture(weights / weights.sum(), means, factors, np.linalg.inv(factors))


def covariance_of(points: np.ndarray) -> np.ndarray:
    """The covariance of `points[point, dimension]`, with its diagonal raised a shade to keep it positive definite."""
    covariance = np.atleast_2d(np.cov(points.T))
    return covariance + np.diag(1e-9 * covariance.diagonal() + 1e-20)


def _improved(mixture: Mixture, points: np.ndarray, covariance: np.ndarray, rounds: int) -> Mixture:
    """After rounds of expectation-maximisation for a mixture of t distributions (Peel and McLachlan 2000)."""
    size = points.shape[1]
    transposed = np.ascontiguousarray(points.T)
    for _ in range(rounds):
        # Expectation: the chance that each point belongs to each component, and the point's weight there.
        distances = _squared_distances(mixture, points)
        terms = _log_terms(mixture, distances)
        membership = np.exp(terms - terms.max(axis=0))  # [component, point]
        membership /= membership.sum(axis=0)
        weights = membership * (_DEGREES + size) / (_DEGREES + distances)

        # Maximisation: each component's weighted mean and scatter.
        members = membership.sum(axis=1) + 1e-9
        means = weights @ points / (weights.sum(axis=1, keepdims=True) + 1e-12)
        scatter = np.empty((len(means), size, size))
        for component, mean in enumerate(means):  # one at a time, so that the arrays stay in the processor's cache
            centred = transposed - mean[:, None]  # [dimension, point]
            scatter[component] = (centred * weights[component]) @ centred.T
        # A few imagined points, with half the overall covariance, keep a small component from collapsing.
        scales = (scatter + 0.5 * size * covariance) / (members + size)[:, None, None]
        mixture = from_factors(members, means, np.linalg.cholesky(scales))
    return mixture


def _with_defensive_component(mixture: Mixture, points: np.ndarray, covariance: np.ndarray) -> Mixture:
    """A wide copy of the whole sample is added, so that no region is proposed too rarely (Hesterberg 1995)."""
    return from_factors(
        np.append(mixture.weights * (1 - _DEFENSIVE_WEIGHT), _DEFENSIVE_WEIGHT),
        np.vstack([mixture.means, points.mean(axis=0)]),
        np.concatenate([mixture.factors, _DEFENSIVE_SCALE * np.linalg.cholesky(covariance)[None]]),
    )


def fit_mixture(points: np.ndarray, components: int, rounds: int, rng: np.random.Generator) -> Mixture:
    """Fit this many components to `points[point, dimension]`, in `rounds` rounds from random starts.

    The result has one component more. That last one is wide and is not fitted.
    """
    covariance = covariance_of(points)
    chosen = points[rng.choice(len(points), components, replace=False)]
    means = (chosen + points.mean(axis=0)) / 2
    factors = np.tile(0.8 * np.linalg.cholesky(covariance), (components, 1, 1))
    start = from_factors(np.ones(components), means, factors)
    return _with_defensive_component(_improved(start, points, covariance, rounds), points, covariance)


def refit_mixture(points: np.ndarray, earlier: Mixture, rounds: int) -> Mixture:
    """As `fit_mixture`, but starting from the fitted components of an earlier result."""
    covariance = covariance_of(points)
    start = Mixture(earlier.weights[:-1], earlier.means[:-1], earlier.factors[:-1], earlier.inverses[:-1])
    return _with_defensive_component(_improved(start, points, covariance, rounds), points, covariance)
