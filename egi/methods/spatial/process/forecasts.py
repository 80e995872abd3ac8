"""Residuals one step ahead: each observation against what the parameters and the earlier observations predict.

Residuals about the fitted path are no test of a model with process error, since the errors have been bent to fit them.
These are independent and standard normal if the model is right, as far as its Gaussian approximation holds.
"""

import numpy as np
from scipy.linalg import block_diag

from egi.methods.spatial.process.model import StochasticModel
from egi.methods.spatial.process.smoothing import Smoother

_NO_INFORMATION = 1e-7  # of a point's own precision


def _innovations(precision: np.ndarray, score: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Of normal errors e, each standardised given those before it, from their precision Q and the `score` Q e.

    The last is score / √Q, given all the others. Eliminating it leaves the same problem for the rest. A point whose
    precision is below `least` has no prediction, and gets NaN.

    >>> precision = np.linalg.inv([[1.0, 0.6], [0.6, 1.0]])
    >>> _innovations(precision, precision @ [1.0, 1.0], np.zeros(2)).round(3)
    array([1. , 0.5])
    """
    precision = precision.copy()
    score = score.copy()
    found = np.full(len(score), np.nan)
    for last in reversed(range(len(score))):
        pivot = precision[last, last]
        if pivot > least[last]:
            found[last] = score[last] / np.sqrt(pivot)
            shares = precision[:last, last] / pivot
            score[:last] -= shares * score[last]
            precision[:last, :last] -= np.outer(shares, precision[last, :last])
    return found


def one_step_residuals(model: StochasticModel, values: np.ndarray) -> np.ndarray:
    """For each of `model.data.points()`, under the one parameter set `values`. An index's first point only sets its q.

    With W the precision of the observations' noise, S the covariance of ln N given all of them, and r their residuals
    about the likeliest path, the precision of noise and process error together is W - W S W, and its score is W r.
    """
    years = model.data.points().year
    if not len(years):
        return np.empty(0)
    sets = values[None, : len(model.parameters)]
    smoother = Smoother(model, surveys_count_double=False)
    knots = len(smoother.knots)
    smoothed = smoother.smooth(sets, contrasts=np.eye(knots, knots + 1))
    spreads = smoothed.spreads[0, np.searchsorted(smoother.knots, years)]  # [point, knot]

    trajectories = model.trajectories_of(sets, smoothed.vectors, smoother.knots)
    by_kind = [kind.log_errors(trajectories, False) for kind in model.data.kinds if len(kind.points().year)]
    noise_precision = block_diag(*(one.precision[0] for one in by_kind))
    score = noise_precision @ np.concatenate([one.residuals[0] for one in by_kind])
    explained = noise_precision @ spreads
    precision = noise_precision - explained @ explained.T

    order = np.argsort(years, kind="stable")
    least = _NO_INFORMATION * noise_precision.diagonal()[order] + 1e-12
    residuals = np.empty(len(years))
    residuals[order] = _innovations(precision[np.ix_(order, order)], score[order], least)
    return residuals
