"""Refit data simulated from a known truth, and see whether the estimates and the profile intervals find it.

The *tracked* values are the estimated parameters, and then the model's quantities.
"""

from typing import NamedTuple

import numpy as np

from egi.inference.fitting import best_of, fit, hop
from egi.inference.model import Evaluation, Model, bounds_of, estimated, names
from egi.inference.optimise import Minimum
from egi.inference.uncertainty import uncertainty

_TOLERANCE = 1e-6  # of a refit
_EXTRA_STARTS = 2  # of a refit that failed, or whose likelihood has several good optima
_OVERSHOOTS = np.array([1.02, 1.2])  # multiples of the move that should just reach the truth


class TrueValues(NamedTuple):
    """The truth that data are simulated from."""

    values: np.ndarray  # its parameter set
    tracked: dict[str, float]
    directions: np.ndarray  # [tracked, parameter]: the move that raises each by 1 at least cost in likelihood
    extra_starts: int


class Refit(NamedTuple):
    """The outcome for one simulated data set."""

    estimate: np.ndarray  # [tracked]
    covered: np.ndarray  # [tracked]: the profile interval holds the truth
    converged: bool  # every fit behind these did


def _tracked(model: Model, sets: np.ndarray, evaluation: Evaluation) -> np.ndarray:
    """By [set, tracked]."""
    return np.hstack([sets[:, estimated(model)], evaluation.quantities])


def truth_at(model: Model, best: Minimum, has_rivals: bool) -> TrueValues:
    """Take the fit `best` as the truth. `has_rivals` says that other optima fit the real data about as well.

    With C the parameters' covariance and g the gradient of a tracked value, its direction is C g / (gᵀ C g).
    """
    widths = 1e-7 * (np.abs(best.x) + 1e-3)
    sets = np.vstack([best.x, best.x + np.diag(widths)])
    tracked = _tracked(model, sets, model.evaluate(sets))
    gradients = np.nan_to_num((tracked[1:] - tracked[0]).T / widths)  # [tracked, parameter]

    covariance = np.nan_to_num(uncertainty(model, best).covariance)
    for i in estimated(model):
        if covariance[i, i] == 0:  # it has no standard error, but must still be able to move
            covariance[i, i] = 1e-12
    directions = gradients @ covariance
    directions /= np.maximum((directions * gradients).sum(axis=1, keepdims=True), 1e-300)

    labels = [names(model)[i] for i in estimated(model)] + list(model.quantities)
    extra_starts = _EXTRA_STARTS if has_rivals else 0
    return TrueValues(best.x, dict(zip(labels, tracked[0], strict=True)), directions, extra_starts)


def refit(model: Model, start: np.ndarray, extra_starts: int, rng: np.random.Generator) -> Minimum:
    """A quick fit to simulated data: from the set `start`, and from other starts too if asked or if that fails."""
    fits = [fit(model, start, tolerance=_TOLERANCE)]
    if not fits[0].converged:
        extra_starts = max(extra_starts, _EXTRA_STARTS)
    if estimated(model):
        for _ in range(extra_starts):
            fits.append(fit(model, hop(model, start, rng), tolerance=_TOLERANCE))
    return best_of(fits)


def _is_within(evaluation: Evaluation, cut_off: float) -> np.ndarray:
    """By set, whether it is feasible and has a -ln L of at most `cut_off`."""
    is_feasible = evaluation.margins.min(axis=1, initial=1) >= 0
    return is_feasible & (evaluation.nll.sum(axis=1) <= cut_off)


def _plainly_covered(
    model: Model, truth: TrueValues, best: Minimum, estimate: np.ndarray, cut_off: float
) -> np.ndarray:
    """For each tracked value, whether a simple guess reaches or passes the truth with a -ln L of at most `cut_off`."""
    true = np.array(list(truth.tracked.values()))
    miss = true - estimate
    guesses = best.x + _OVERSHOOTS[:, None, None] * miss[:, None] * truth.directions  # [overshoot, tracked, parameter]
    guesses = guesses.reshape(-1, len(best.x))
    free = estimated(model)
    guesses[:, free] = np.clip(guesses[:, free], *bounds_of(model, free))

    evaluation = model.evaluate(guesses)
    is_within = _is_within(evaluation, cut_off)
    reaches_truth = (_tracked(model, guesses, evaluation) - true) * miss >= 0  # [guess, tracked]
    return (is_within[:, None] & reaches_truth).any(axis=0)


def recover(model: Model, truth: TrueValues, rise: float, rng: np.random.Generator) -> Refit:
    """Fit a model whose data were simulated from `truth`, and say which profile intervals hold the truth.

    An interval holds it if any feasible set within `rise` of the best -ln L reaches it, so no limit has to be found.
    The truth itself or a guess shows that for most tracked values. For each of the rest, one fit is made with it held
    at the truth.
    """
    best = refit(model, truth.values, truth.extra_starts, rng)
    sets = np.array([best.x, truth.values])
    evaluation = model.evaluate(sets)
    estimate, _ = _tracked(model, sets, evaluation)
    cut_off = best.value + rise
    _, truth_is_within = _is_within(evaluation, cut_off)
    if truth_is_within:
        return Refit(estimate, np.ones(len(estimate), bool), best.converged)

    covered = _plainly_covered(model, truth, best, estimate, cut_off)
    converged = best.converged
    for i, (name, value) in enumerate(truth.tracked.items()):
        if not covered[i]:
            at_truth = fit(model, truth.values, {name: value}, tolerance=1e-4, enough=cut_off)
            covered[i] = at_truth.value <= cut_off
            converged = converged and at_truth.converged
    return Refit(estimate, covered, converged)
