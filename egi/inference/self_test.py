"""Refit data simulated from a known truth, and see whether the estimates and the profile intervals find it."""

from typing import NamedTuple

import numpy as np

from egi.inference.fitting import best_of, fit, hop
from egi.inference.model import Model, bounds_of, estimated, names
from egi.inference.optimise import Minimum
from egi.inference.uncertainty import uncertainty

_PAST = np.array([1.02, 1.2])  # multiples of the move that should just reach the truth


class TrueValues(NamedTuple):
    values: np.ndarray
    tracked: dict[str, float]  # the estimated parameters, and the model's quantities
    valleys: np.ndarray  # [tracked, parameter]: the way that raises each by 1 at least cost in likelihood
    extra_starts: int


class Refit(NamedTuple):
    estimate: np.ndarray
    covered: np.ndarray
    converged: bool


def _tracked(model: Model, sets: np.ndarray, quantities: np.ndarray) -> np.ndarray:
    return np.hstack([sets[:, estimated(model)], quantities])


def truth_at(model: Model, best: Minimum, has_rivals: bool) -> TrueValues:
    steps = np.diag(1e-7 * (np.abs(best.x) + 1e-3))
    sets = np.vstack([best.x, best.x + steps])
    tracked = _tracked(model, sets, model.evaluate(sets).quantities)
    slopes = np.nan_to_num((tracked[1:] - tracked[0]).T / steps.diagonal())
    covariance = np.nan_to_num(uncertainty(model, best).covariance)
    loose = [i for i in estimated(model) if not covariance[i, i]]
    covariance[loose, loose] = 1e-12
    valleys = slopes @ covariance
    valleys /= np.maximum((valleys * slopes).sum(axis=1, keepdims=True), 1e-300)
    labels = [*(names(model)[i] for i in estimated(model)), *model.quantities]
    return TrueValues(best.x, dict(zip(labels, tracked[0], strict=True)), valleys, 2 * has_rivals)


def refit(model: Model, start: np.ndarray, extra_starts: int, rng: np.random.Generator) -> Minimum:
    """A fit to simulated data: from `start`, and from elsewhere too if asked or if that fails."""
    fits = [fit(model, start, tolerance=1e-6)]
    for _ in range(max(extra_starts, 0 if fits[0].converged else 2) if estimated(model) else 0):
        fits.append(fit(model, hop(model, start, rng), tolerance=1e-6))
    return best_of(fits)


def recover(model: Model, truth: TrueValues, rise: float, rng: np.random.Generator) -> Refit:
    """An interval holds the truth if a fit within `rise` of the best reaches it, so most need no search."""
    best, true = refit(model, truth.values, truth.extra_starts, rng), np.array(list(truth.tracked.values()))
    (estimate,), free = _tracked(model, best.x[None], model.evaluate(best.x[None]).quantities), estimated(model)
    guesses = (best.x + _PAST[:, None, None] * (true - estimate)[:, None] * truth.valleys).reshape(-1, len(best.x))
    guesses[:, free] = np.clip(guesses[:, free], *bounds_of(model, free))
    nll, margins, quantities = model.evaluate(guesses)
    good = ((nll.sum(axis=1) <= best.value + rise) & (margins.min(axis=1, initial=1) >= 0))[:, None]
    covered = (good & ((_tracked(model, guesses, quantities) - true) * (true - estimate) >= 0)).any(axis=0)
    converged = best.converged
    for i, (name, value) in enumerate(truth.tracked.items()):
        if not covered[i]:
            held = fit(model, truth.values, {name: value}, tolerance=1e-4, enough=best.value + rise)
            covered[i], converged = held.value <= best.value + rise, converged and held.converged
    return Refit(estimate, covered, converged)
