"""A model's posterior as a target for the sampler.

It is sampled in the model's own parameters, or, after a bottleneck, with reference abundances in place of the sizes
(see `transform`). Here `rows` are values of the sampled parameters, by [point, sampled parameter].
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtr, ndtri

from egi.inference import size_solver
from egi.inference.model import Model, bounds_of, sampled, whole_sets
from egi.inference.target import Bounded, Target
from egi.inference.transform import BOTTLENECK_SENSITIVITY, reference_years, sensitivities, size_limits
from egi.inference.warmup import tempered_sample

_TOLERANCE = 1e-4  # the relative error allowed in a reference abundance
_LARGEST_LOG = 30  # of an abundance or a size, far out in the proposal's tails
_FEATURES_A_DIMENSION = 4


def log_prior(model: Model, rows: np.ndarray) -> np.ndarray:
    """Σ ln prior for each row, up to a constant."""
    density = np.zeros(len(rows))
    for column, index in enumerate(sampled(model)):
        parameter = model.parameters[index]
        if parameter.prior and parameter.prior.distribution != "uniform":
            density += parameter.prior.log_density(rows[:, column], parameter.lower, parameter.upper)
    return density


def log_posterior(model: Model, rows: np.ndarray) -> np.ndarray:
    """ln L + Σ ln prior for each row, up to a constant. It is minus infinity where the row is infeasible."""
    evaluation = model.evaluate(whole_sets(model, rows))
    density = log_prior(model, rows) - evaluation.nll.sum(axis=1)
    is_feasible = (evaluation.margins >= 0).all(axis=1)
    return np.where(is_feasible & np.isfinite(density), density, -np.inf)


def plain_target(model: Model) -> Bounded:
    """The posterior in the model's own parameters."""
    lower, upper = bounds_of(model, sampled(model))
    return Bounded(partial(log_posterior, model), lower, upper)


def _sampled_sizes(model: Model) -> tuple[list[int], list[int]]:
    """Where the sampled sizes are among the model's sizes, and where they are among the columns of a row."""
    indices = sampled(model)
    areas = [area for area, index in enumerate(model.sizes) if index in indices]
    columns = [indices.index(model.sizes[area]) for area in areas]
    return areas, columns


def _features(probits: np.ndarray) -> np.ndarray:
    """The terms [point, feature] of the regression that guesses the sizes: 1, and four powers of each Φ(probit)."""
    shares = ndtr(probits)
    return np.hstack([np.ones((len(shares), 1)), np.sqrt(shares), shares, shares**2, shares**3])


@dataclass
class AbundanceTarget:
    """The posterior, with the probit z of each sampled size standing for that area's reference abundance N:

        ln N = centre + spread × z.

    The sizes K are solved for. The density is multiplied by the Jacobian |dK / d ln N| = Π K × Π N / |dN / d ln K|, so
    the prior stays the one that was stated for K.
    """

    model: Model
    years: np.ndarray  # [size]: the reference years
    centre: np.ndarray  # [sampled size]
    spread: np.ndarray  # [sampled size]
    guess: np.ndarray  # [feature, sampled size]: ln K is about `_features` times this
    solves: int = 0  # how many points have been solved for
    failures: int = 0  # for how many of them the solver gave up

    @property
    def size(self) -> int:
        return len(sampled(self.model))

    def _solve(self, probits: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The rows, and the log Jacobian of each. That is minus infinity if no sizes within the bounds serve."""
        model = self.model
        indices = sampled(model)
        areas, columns = _sampled_sizes(model)
        lower, upper = bounds_of(model, indices)
        limits = np.ascontiguousarray(size_limits(model)[:, areas])
        size_probits = probits[:, columns]
        targets = np.exp(np.clip(self.centre + self.spread * size_probits, -_LARGEST_LOG, _LARGEST_LOG))

        rows = lower + (upper - lower) * ndtr(probits)
        guesses = np.exp(np.minimum(_features(probits) @ self.guess, _LARGEST_LOG))
        # If several sizes give one abundance, the largest holds nearly all the prior. A solve from above finds it.
        rows[:, columns] = np.clip(np.maximum(guesses, targets), *limits)

        def abundance(sets: np.ndarray) -> np.ndarray:
            return np.ascontiguousarray(model.abundance_in(sets, self.years)[:, areas])

        sizes = np.array(model.sizes)[areas]
        found = size_solver.solve(abundance, whole_sets(model, rows), sizes, targets, limits, _TOLERANCE)
        rows = found.sets[:, indices]
        self.solves += len(rows)
        self.failures += int((found.status == size_solver.FAILED).sum())

        with np.errstate(all="ignore"):
            log_jacobian = np.log(rows[:, columns] * targets).sum(axis=1) - np.linalg.slogdet(found.slopes).logabsdet
        is_in_bounds = ((lower <= rows) & (rows <= upper)).all(axis=1)
        is_usable = (found.status == size_solver.SOLVED) & is_in_bounds & np.isfinite(log_jacobian)
        # The sampler multiplies by a standard normal density in every probit. These probits are linear, and need none.
        log_jacobian += 0.5 * (size_probits**2).sum(axis=1)
        return rows, np.where(is_usable, log_jacobian, -np.inf)

    def natural(self, probits: np.ndarray) -> np.ndarray:
        rows, _ = self._solve(probits)
        return rows

    def at(self, probits: np.ndarray) -> np.ndarray:
        rows, density = self._solve(probits)
        usable = np.flatnonzero(np.isfinite(density))
        density[usable] += log_posterior(self.model, rows[usable])
        return density


def _pilot_target(model: Model, values: np.ndarray, paths: np.ndarray, sensitivity: np.ndarray) -> AbundanceTarget:
    """A wide target about the parameter set `values`, whose `paths` and `sensitivity` are by [year, size].

    Its reference years are the first in which abundance is sensitive to K, which is before any recovery.
    """
    areas, _ = _sampled_sizes(model)
    is_sensitive = sensitivity >= 0.5 * sensitivity.max(axis=0)
    years = is_sensitive.argmax(axis=0)
    centre = np.log(np.maximum(paths[years[areas], areas], 1))
    guess = np.zeros((1 + _FEATURES_A_DIMENSION * len(sampled(model)), len(areas)))
    guess[0] = np.log(values[list(model.sizes)])[areas]
    return AbundanceTarget(model, years, centre, spread=np.full(len(areas), 2.0), guess=guess)


def _ridge_regression(features: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Coefficients [feature, response], shrunk slightly toward the mean response. The first feature is 1."""
    mean = responses.mean(axis=0)
    penalty = 1e-3 * np.eye(features.shape[1])
    coefficients = np.linalg.solve(features.T @ features + penalty, features.T @ (responses - mean))
    coefficients[0] += mean
    return coefficients


def _fitted_target(model: Model, rows: np.ndarray, paths: np.ndarray, sensitivity: np.ndarray) -> AbundanceTarget:
    """The target that suits a pilot sample, whose `paths` and `sensitivity` are by [row, year, size].

    Its reference years are ones in which abundance is still sensitive to K all over the posterior.
    """
    areas, columns = _sampled_sizes(model)
    share_of_peak = sensitivity / np.maximum(sensitivity.max(axis=1, keepdims=True), 1e-9)
    assured_share = np.quantile(share_of_peak, 0.01, axis=0)  # [year, size]
    years = reference_years(model, assured_share >= 0.6 * assured_share.max(axis=0))

    log_abundance = np.log(np.maximum(paths[:, years[areas], areas], 1e-9))
    centre = log_abundance.mean(axis=0)
    spread = np.maximum(2.5 * log_abundance.std(axis=0), 1.5)

    lower, upper = bounds_of(model, sampled(model))
    probits = ndtri(np.clip((rows - lower) / (upper - lower), 1e-15, 1 - 1e-15))
    probits[:, columns] = (log_abundance - centre) / spread
    guess = _ridge_regression(_features(probits), np.log(rows[:, columns]))
    return AbundanceTarget(model, years, centre, spread, guess)


def choose_target(model: Model, optima: np.ndarray, generator: Callable[[], np.random.Generator]) -> Target:
    """An `AbundanceTarget` if a bottleneck makes the posterior a narrow ridge, and otherwise the plain target.

    `optima[set, parameter]` holds the best fit and any that rival it. If one of them has a bottleneck, a pilot sample
    is drawn, with the random numbers of `generator()`. That raises EgiError if almost nothing is feasible.
    """
    areas, _ = _sampled_sizes(model)
    if not areas:
        return plain_target(model)
    paths, sensitivity = sensitivities(model, optima)
    peaks = sensitivity.max(axis=(1, 2))
    if peaks.max() <= BOTTLENECK_SENSITIVITY:
        return plain_target(model)

    narrowest = peaks.argmax()
    pilot = _pilot_target(model, optima[narrowest], paths[narrowest], sensitivity[narrowest])
    rows = pilot.natural(tempered_sample(pilot, generator()))
    paths, sensitivity = sensitivities(model, whole_sets(model, rows))
    if np.quantile(sensitivity.max(axis=(1, 2)), 0.95) <= BOTTLENECK_SENSITIVITY:
        return plain_target(model)
    return _fitted_target(model, rows, paths, sensitivity)


def pressed_on_bounds(model: Model, rows: np.ndarray) -> np.ndarray:
    """By [lower or upper, parameter], the share of draws within a twentieth of the 95% interval's width of the bound.

    It is about 0.05 for a posterior that is flat up to the bound, and 0.01 for a normal one cut at two deviations.
    """
    lower, upper = bounds_of(model, sampled(model))
    low, high = np.quantile(rows, [0.025, 0.975], axis=0)
    reach = 0.05 * (high - low)
    near_lower = (rows <= lower + reach).mean(axis=0)
    near_upper = (rows >= upper - reach).mean(axis=0)
    return np.array([near_lower, near_upper])
